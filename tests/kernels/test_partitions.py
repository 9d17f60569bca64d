"""The dynamic programme against enumeration, and the long-run covariance against its definition."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import spherical_jn

from tvjax.instability.nulls import mean_score
from tvjax.kernels.long_run import long_run_covariance
from tvjax.kernels.partitions import best_edges, best_totals, cumulative


@pytest.mark.parametrize(
    ("rows", "shortest", "most"), [(23, 3, 4), (24, 6, 3), (17, 1, 3), (31, 7, 1), (29, 5, 2)]
)
def test_the_best_partitions_equal_enumeration(x64, rows, shortest, most):
    @jax.jit
    def solve(terms):
        options = {"shortest": shortest, "most_breaks": most}
        return tuple(f(mean_score, cumulative(terms), **options) for f in (best_totals, best_edges))

    for seed in range(5):
        scores = np.random.default_rng(seed).normal(size=(2, rows))
        totals, edges = solve(np.vstack([np.ones(rows), scores]))
        for breaks in range(1, most + 1):
            candidates = {
                (0, *inner, rows): sum(
                    np.sum(b.sum(axis=1) ** 2) / b.shape[1] for b in np.split(scores, inner, axis=1)
                )
                for inner in itertools.combinations(range(1, rows), breaks)
                if np.diff([0, *inner, rows]).min() >= shortest
            }
            best = max(candidates, key=candidates.get)
            assert tuple(edges[breaks - 1]) == best + (rows,) * (most - breaks)
            assert_allclose(totals[breaks - 1], candidates[best])


def test_the_quadratic_spectral_covariance_equals_its_double_sum(x64):
    terms = np.random.default_rng(0).normal(size=(2, 90)).cumsum(axis=1) / 5 + [[1], [0]]
    used = (np.arange(90) >= 10) & (np.arange(90) < 80)
    x = terms[:, used] - terms[:, used].mean(axis=1, keepdims=True)
    rho = np.sum(x[:, 1:] * x[:, :-1], axis=1) / np.sum(x[:, :-1] ** 2, axis=1)
    noise = np.mean((x[:, 1:] - rho[:, None] * x[:, :-1]) ** 2, axis=1) ** 2
    alpha = np.sum(4 * rho**2 * noise / (1 - rho) ** 8) / np.sum(noise / (1 - rho) ** 4)
    angle = (
        1.2
        * np.pi
        * (np.subtract.outer(range(70), range(70)) + np.eye(70))
        / (1.3221 * (70 * alpha) ** 0.2)
    )
    kernel = np.where(np.eye(70), 1, 3 * spherical_jn(1, abs(angle)) / abs(angle))
    found = jax.jit(lambda t: long_run_covariance(t, None, used=used))(terms)
    assert_allclose(found, x @ kernel @ x.T / 70, rtol=1e-9)
