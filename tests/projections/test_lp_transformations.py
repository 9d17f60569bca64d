"""`lp` under jit, vmap and grad, in float32, and its coverage."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvjax
from benchmarks.coverage_lp import coverage
from tests.transforms import assert_lowers_for_accelerators, central_difference, compilations

RNG = np.random.default_rng(0)
Z = RNG.normal(size=90)
X = Z + RNG.normal(size=90)
Y = np.column_stack([X.cumsum() / 3, X]) + RNG.normal(size=(90, 2))
Y[40, 0] = np.nan
pytestmark = pytest.mark.filterwarnings("ignore:Weak instrument", "ignore:The outcomes share")


def path(y, bandwidth=25.0, z=Z):
    return tvjax.lp(y, X, z=z, horizon=2, lags=1, bandwidth=bandwidth, at=[5, 50], hac_lags=1)


def total(y, bandwidth):
    fit = path(y, bandwidth)
    return fit.irf.sum() + fit.se.sum() + fit.strength.sum() / 100


def test_gradients_equal_finite_differences_and_lower(x64):
    by_data, by_bandwidth = jax.jit(jax.grad(total, (0, 1)))(Y, 25.0)
    direction = RNG.normal(size=Y.shape)
    expected = central_difference(lambda y: total(y, 25.0), Y, direction)
    assert_allclose(np.sum(by_data * direction), expected, rtol=1e-6)
    assert_allclose(by_bandwidth, central_difference(lambda h: total(Y, h), 25.0), rtol=1e-6)
    assert_lowers_for_accelerators(jax.grad(total), Y, 25.0)


def test_a_degenerate_replication_fails_alone(x64):
    batch = jax.jit(jax.vmap(lambda z: path(Y, z=z)))(np.stack([Z, 0 * Z]))
    assert_allclose(batch.replication(0).se, path(Y).se, rtol=1e-9)
    assert not batch.ok[1].any() and np.isnan(batch.irf[1]).all()
    assert batch.nobs.shape == (2, 3)


@pytest.mark.parametrize("difference", [False, True])
def test_duplicate_lags_are_dropped_under_tracing_too(x64, difference):
    def recursive(y):
        return tvjax.lp(y, y[:, 1], horizon=2, lags=2, difference=difference)

    traced, concrete = jax.jit(recursive)(Y), recursive(Y)
    assert_allclose(traced.irf, concrete.irf, rtol=1e-9)
    assert_allclose(traced.se, concrete.se, rtol=1e-9, atol=1e-14)


def test_new_data_gaps_and_bandwidths_do_not_compile_again():
    path(Y)
    gappy = np.where(RNG.uniform(size=Y.shape) < 0.05, np.nan, Y)
    with compilations() as compiled:
        assert path(gappy, 31.0).ok.all()
    assert not compiled


def test_float32_in_log_levels():
    rng = np.random.default_rng(1)
    x = rng.normal(size=400)
    y = 450 + np.cumsum(0.2 + rng.normal(size=(400, 3)) + x[:, None], axis=0)
    double, single = (
        tvjax.lp(y, x, horizon=12, lags=12, bandwidth=120, u=[0.1, 0.9], dtype=dtype)
        for dtype in ("float64", "float32")
    )
    assert single.irf.dtype == np.float32
    assert np.max(abs(single.irf - double.irf) / double.se) < 0.003
    assert_allclose(single.se, double.se, rtol=1e-3)


@pytest.mark.usefixtures("optimised")
def test_bands_cover(x64):
    rates = coverage(rows=400, horizon=4, samples=1000, relevance=1.0, draws=4000)
    assert all(0.85 < rate < 0.94 for rate in rates.values()), rates
