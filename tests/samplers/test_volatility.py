"""The mixture and the random walk against their exact conditional laws."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tvjax.kernels import targets
from tvjax.samplers.volatility import (
    MIXTURE,
    RandomWalk,
    _tridiagonal_solver,
    draw_mixture,
    draw_walk,
)

WEIGHTS, MEANS, VARIANCES = np.transpose(MIXTURE)
DRAWS = 10_000


def test_the_mixture_is_close_to_log_chi_squared():
    grid = np.linspace(-25, 4, 500)
    found = stats.norm.cdf(grid[:, None], MEANS, np.sqrt(VARIANCES)) @ WEIGHTS
    assert_allclose(found, stats.chi2.cdf(np.exp(grid), 1), atol=3e-4)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_components_follow_bayes_rule(x64, dtype):
    for error in (-200, -18, -6, -1, 0.5, 2.5, 8, 60):
        errors = np.full(DRAWS, error, dtype)
        means, precisions = jax.device_get(jax.jit(draw_mixture)(jax.random.key(0), errors))
        chosen = abs(means[:, None] - MEANS).argmin(axis=1)
        assert_allclose([means, 1 / precisions], [MEANS[chosen], VARIANCES[chosen]], rtol=1e-6)
        logs = np.log(WEIGHTS) + stats.norm.logpdf(error, MEANS, np.sqrt(VARIANCES))
        odds = np.exp(logs - logs.max())
        least, most = stats.binom.interval(1 - 1e-5, DRAWS, odds / odds.sum())
        counts = np.bincount(chosen, minlength=len(MIXTURE))
        assert np.all((least <= counts) & (counts <= most)), error


@jax.jit
def walks(observed, precisions, step_cov, dates):
    walk = RandomWalk.of(dates, observed.shape[1], observed.dtype)
    keys = jax.random.split(jax.random.key(0), DRAWS)
    return jax.vmap(lambda key: draw_walk(key, observed, precisions, step_cov, walk))(keys)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("dates", [8, 5], ids=["whole", "padded"])
def test_the_walk_is_the_dense_gaussian(x64, dtype, dates):
    rng = np.random.default_rng(0)
    observed = rng.normal(2, 3, (3, 8))
    precisions = rng.choice(1 / VARIANCES, (3, 8)) * (np.arange(8) < dates)
    step_cov = np.array([[0.5, 0.2, -0.05], [0.2, 0.1, 0], [-0.05, 0, 0.04]])
    draws = np.asarray(walks(*(v.astype(dtype) for v in (observed, precisions, step_cov)), dates))
    assert draws.dtype == dtype and np.isfinite(draws).all()

    difference, weights = np.diff(np.eye(dates), axis=0), precisions[:, :dates].ravel()
    precision = np.kron(np.linalg.inv(step_cov), difference.T @ difference) + np.diag(weights)
    mean = np.linalg.solve(precision, weights * observed[:, :dates].ravel())
    standard = (draws[:, :, :dates].reshape(DRAWS, -1) - mean) @ np.linalg.cholesky(precision)
    identity = np.eye(3 * dates)
    assert abs(standard.mean(axis=0)).max() < 4 / np.sqrt(DRAWS)
    errors = (standard.T @ standard / DRAWS - identity) / np.sqrt((1 + identity) / DRAWS)
    assert abs(errors).max() < 4.5


def test_the_preconditioner_solves_each_walk_across_blocks(x64):
    rng = np.random.default_rng(0)
    own, right = rng.uniform(0.1, 9, (3, 48)), rng.normal(size=(3, 48))
    links = np.outer([1e-3, 1, 1e6], np.arange(48) > 0)
    found = jax.jit(lambda: _tridiagonal_solver(own, links)(right))()
    difference = np.diff(np.eye(48), axis=0)
    for i in range(3):
        precision = links[i, 1] * difference.T @ difference + np.diag(own[i])
        assert_allclose(found[i], np.linalg.solve(precision, right[i]), rtol=1e-8)


@pytest.mark.parametrize("variance", [1e-4, 1, 1e6])
def test_float32_finds_the_same_walk_whatever_the_size_of_its_steps(x64, variance):
    rng = np.random.default_rng(0)
    inputs = rng.normal(2, 3, (2, 50)), rng.choice(1 / VARIANCES, (2, 50)), np.diag([variance, 0.1])
    double, single = (
        jax.jit(draw_walk)(
            jax.random.key(0), *(v.astype(dtype) for v in inputs), RandomWalk.of(37, 50, dtype)
        )
        for dtype in (np.float64, np.float32)
    )
    assert_allclose(single, double, atol=5e-3, equal_nan=False)


def test_an_accelerator_finds_the_same_walk_within_float32_s_exponents(x64):
    rng = np.random.default_rng(0)
    inputs = rng.normal(2, 3, (2, 50)), rng.choice(1 / VARIANCES, (2, 50)), np.diag([1e6, 0.1])
    inputs = jax.random.key(0), *inputs, RandomWalk.of(37, 50, np.float64)
    own, links = np.full((1, 48), 9.0), 1e-6 * (np.arange(48) > 0)[None]

    def held_by_the_solver():
        cells = _tridiagonal_solver(own, links).__closure__
        return [cell.cell_contents for cell in cells if isinstance(cell.cell_contents, jax.Array)]

    expected = jax.jit(draw_walk)(*inputs)
    with targets.assume("tpu"):
        assert_allclose(jax.jit(draw_walk)(*inputs), expected, atol=1e-4, equal_nan=False)
        held = np.concatenate(jax.jit(held_by_the_solver)(), axis=None)
    assert np.finfo(np.float32).tiny < held.min() and held.max() < np.finfo(np.float32).max
