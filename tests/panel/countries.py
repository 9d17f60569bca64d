"""One small panel, as arrays and as a long frame, so that the tests share compilations."""

import numpy as np
import pandas as pd

import tvjax

ROWS, UNITS, BANDWIDTH = 30, 12, 5.0
DATES = pd.period_range("2000Q1", periods=ROWS, freq="Q", name="date")
NAMES = pd.Index([f"country {letter}" for letter in "ABCDEFGHIJKL"], name="country")
REGRESSORS, INSTRUMENTS = ["slack", "energy"], ["orders", "credit", "oil"]
CONSTANT_POOLED = {"estimator": "pooled", "first_stage": "pooled", "bandwidth": None}


def balanced(seed=0):
    """y, two regressors of which the first is endogenous, and three instruments."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(ROWS, UNITS, 3)) + np.array([1.0, 0, -2])
    loadings = np.array([[1.0, 0], [0.6, -0.5], [0, 1]]) + 0.2 * rng.normal(size=(UNITS, 3, 2))
    noise = 0.5 * rng.normal(size=(ROWS, UNITS, 2))
    x = np.einsum("tip,ipk->tik", z, loadings) + noise
    slopes = np.linspace([1, -1], [2, 0], ROWS)[:, None] + 0.3 * rng.normal(size=(UNITS, 2))
    errors = noise[..., 0] + 0.5 * rng.normal(size=(ROWS, UNITS)) + rng.normal(size=UNITS)
    return np.sum(x * slopes, axis=-1) + errors, x, z


def unbalanced(seed=0):
    """A late entry, an early exit, a long gap, a date that all skip, and a hole in each input."""
    y, x, z = balanced(seed)
    y[:14, 0] = y[15:, 1] = y[10:19, 2] = y[21] = np.nan
    y[4, 5] = x[7, 6, 1] = z[25, 7, 2] = np.nan
    return y, x, z


def long_frame(y, x, z):
    """Sorted by country and date, without the rows at which y is missing."""
    values = np.dstack([y, x, z]).swapaxes(0, 1).reshape(ROWS * UNITS, -1)
    index = pd.MultiIndex.from_product([NAMES, DATES])
    return pd.DataFrame(values, index, ["prices", *REGRESSORS, *INSTRUMENTS]).dropna(
        subset="prices"
    )


def fit_arrays(y, x, z, **options):
    return tvjax.panel_regress(y, x, z=z, **{"bandwidth": BANDWIDTH, **options})


def fit_frame(frame, **options):
    return fit_arrays(frame["prices"], frame[REGRESSORS], frame[INSTRUMENTS], **options)


def assert_close(actual, expected, tolerance=1e-8):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance / 100, strict=True)


def assert_same_tests(fit, other, tolerance=1e-8):
    assert_close(fit.hausman.stat, other.hausman.stat, tolerance)
    assert_close(fit.j_test.stat, other.j_test.stat, tolerance)


def assert_same_fit(fit, other, tolerance=1e-8):
    assert np.isfinite(other.se).any()
    for field in ("params", "cov", "unit_params", "strength"):
        assert_close(getattr(fit, field), getattr(other, field), tolerance)
    assert_same_tests(fit, other, tolerance)
