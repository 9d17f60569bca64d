"""Random variates against SciPy's distributions, and against quadrature where SciPy's underflow."""

import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

from tvjax.samplers import log_gamma, log_gig
from tvjax.samplers.variates import inverse_wishart

DRAWS = 10_000
LEAST_P_VALUE = 1e-4
both_precisions = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def gig_draws(p, log_a, log_b, dtype):
    arguments = (np.full(DRAWS, value, dtype) for value in (p, log_a, log_b))
    draws = np.asarray(jax.jit(log_gig)(jax.random.key(0), *arguments))
    assert draws.dtype == dtype and np.isfinite(draws).all()
    return draws.astype(float)


@both_precisions
def test_gig_follows_scipy(x64, dtype):
    levels = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
    orders, pairs = [-20, -0.5, -0.1, 0, 0.4, 1, 8], [(2, 0.01), (0.3, 1), (40, 25)]
    for p, (a, b) in itertools.product(orders, pairs):
        quantiles = np.exp(np.quantile(gig_draws(p, np.log(a), np.log(b), dtype), levels))
        found = stats.geninvgauss.cdf(quantiles, p, np.sqrt(a * b), scale=np.sqrt(b / a))
        assert np.all(abs(found - levels) < 4 * np.sqrt(levels * (1 - levels) / DRAWS)), (p, a, b)


@both_precisions
@pytest.mark.parametrize("log_b", [np.log(1e-300), -5000.0, 0.0, 12.0])
def test_gig_is_finite_and_right_in_extreme_cases(x64, dtype, log_b):
    for p, log_a in itertools.product([0, 1e-8, -1e-8, 1e-3, -0.499, 0.5, -800], [0.7, -300.0]):
        draws = gig_draws(p, log_a, log_b, dtype)
        margin = np.ptp(draws) / 2
        grid = np.linspace(draws.min() - margin, draws.max() + margin, 40_001)
        with np.errstate(over="ignore"):
            height = p * grid - (np.exp(log_a + grid) + np.exp(log_b - grid)) / 2
        mass = integrate.cumulative_trapezoid(np.exp(height - height.max()), grid, initial=0)
        ranks = np.interp(draws, grid, mass / mass[-1])
        assert stats.kstest(ranks, "uniform").pvalue > LEAST_P_VALUE, (p, log_a)


@both_precisions
@pytest.mark.parametrize("shape", [1e-8, 1e-3, 0.3, 0.999, 1, 2.5, 900, 1e5])
def test_log_gamma_follows_scipy(x64, dtype, shape):
    draws = np.asarray(jax.jit(log_gamma)(jax.random.key(1), np.full(DRAWS, shape, dtype)))
    assert draws.dtype == dtype and np.isfinite(draws).all()
    assert stats.kstest(draws.astype(float), stats.loggamma(shape).cdf).pvalue > LEAST_P_VALUE
    error = np.sqrt(special.polygamma(1, shape) / DRAWS)
    assert abs(draws.mean(dtype=float) - special.digamma(shape)) < 4 * error


def test_inverse_wishart_follows_scipy(x64):
    scale = np.array([[2.0, 0.9, -0.3], [0.9, 1.0, 0.1], [-0.3, 0.1, 0.5]])
    draw = jax.jit(jax.vmap(inverse_wishart, (0, None, None)))
    for df in (3.0, 5.0, 40.0):
        found = np.asarray(draw(jax.random.split(jax.random.key(2), DRAWS), df, scale))
        expected = stats.invwishart.rvs(df, scale, DRAWS, random_state=0)
        for statistic in (np.asarray, np.linalg.det):
            test = stats.ks_2samp(statistic(found), statistic(expected), method="asymp")
            assert np.min(test.pvalue) > LEAST_P_VALUE
