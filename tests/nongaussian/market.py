"""One sample and one grid for most tests, so that they share compiled programs."""

import functools

import numpy as np
import pandas as pd

import tvjax
from tests.nongaussian import twin

ROWS, LAGS, HORIZON = 186, 2, 4
TRUTH = np.array([-0.6, 0.4])
GRID = np.stack(np.meshgrid([-3, -1, -0.6, -0.1], [0.05, 0.3, 0.4, 2]), axis=-1).reshape(-1, 2)


def simulate(impact, seed=0):
    """A VAR with intercepts, lags across variables, and skewed shocks."""
    count, random = len(impact), np.random.default_rng(seed)
    y = 1 + (random.gamma(3, size=(ROWS, count)) - 3) / 3**0.5 @ impact.T
    for row in range(2, ROWS):
        y[row] += 0.4 * y[row - 1] + 0.2 * np.roll(y[row - 1], 1) - 0.2 * y[row - 2]
    return y


Y = simulate(twin.market_impact(TRUTH, np.array([1.0, 0.7])))
FRAME = pd.DataFrame(Y, pd.period_range("1970Q1", periods=ROWS, freq="Q"), ["price", "quantity"])


def fit_market(y=FRAME, grid=GRID, **options):
    options = {"lags": LAGS, "horizon": HORIZON, "model": "supply_demand", **options}
    return tvjax.nongaussian_svar(y, grid=grid, **options)


@functools.cache
def shared_fit():
    return fit_market()


def assert_close(found, expected, tolerance=1e-8):
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
