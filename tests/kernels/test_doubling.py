"""Recursions by repeated squaring, against SciPy and plain loops."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

from tvjax.kernels import doubling

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
COEFS = 0.3 * RNG.normal(size=(2, 2, 2))


def autocovariances(coefs, sigma):
    weights = [np.eye(2), *np.asarray(coefs)]
    return [sum(a @ sigma @ b.T for a, b in zip(weights[lag:], weights, strict=False))
            for lag in range(3)]  # fmt: skip


@pytest.mark.parametrize("backend", ["cpu", "gpu"], indirect=["backend"])
def test_the_inverse_filter_and_its_transpose_equal_a_dense_solve(backend):
    forcing = RNG.normal(size=(11, 2, 1))
    dense = np.eye(22) + sum(np.kron(np.eye(11, k=-lag), c) for lag, c in enumerate(COEFS, 1))

    def both(forcing):
        solved, pull = jax.vjp(lambda f: doubling.inverse_filter(COEFS, f), forcing)
        return solved, pull(forcing)[0]

    for ours, matrix in zip(jax.jit(both)(forcing), [dense, dense.T], strict=True):
        assert_allclose(ours.ravel(), np.linalg.solve(matrix, forcing.ravel()), atol=1e-12)


def test_the_stationary_covariance_is_scipys_and_needs_stability():
    solve, transition = jax.jit(doubling.stationary_covariance), np.array([[0.999, 1], [0, -0.5]])
    assert_allclose(solve(transition, np.eye(2)), solve_discrete_lyapunov(transition, np.eye(2)))
    assert np.isnan(solve(1.002 * transition, np.eye(2))).all()


@pytest.mark.parametrize("scale", [0.0, 1.0, 8.0])
def test_the_largest_root_is_the_largest_eigenvalue(scale):
    matrix = np.vstack([np.hstack(scale * COEFS), np.eye(2, 4)])
    expected = np.abs(np.linalg.eigvals(matrix)).max()
    assert jax.jit(doubling.largest_root)(scale * COEFS) == pytest.approx(expected, rel=1e-6)
    assert jax.jit(doubling.rough_largest_root)(scale * COEFS) == pytest.approx(expected, rel=1e-4)
    assert doubling.largest_roots(scale * COEFS[None])[0] == pytest.approx(expected, rel=2e-3)


def test_the_twin_is_invertible_and_has_the_same_autocovariances():
    coefs, sigma = 8 * COEFS, np.array([[1.0, 0.3], [0.3, 2.0]])
    twin, variance = jax.jit(doubling.invertible_twin)(coefs, sigma)
    root = jax.jit(doubling.largest_root)
    assert root(-coefs) > 1 > root(-twin)
    assert_allclose(autocovariances(twin, variance), autocovariances(coefs, sigma), atol=1e-9)
