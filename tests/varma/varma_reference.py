"""Simulated data, and statsmodels' state-space models as the reference."""

import functools
import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.varmax import VARMAX

import tvjax

ROWS, HORIZON = 200, 4
AR = np.array([[0.6, 0.2], [-0.1, 0.5]])
MA = np.array([[0.4, 0.0], [0.2, 0.3]])
IMPACT = np.array([[1.0, 0.0], [0.5, 0.8]])
MEAN = np.array([1.0, -2.0])


def simulate(seed, ar=AR, ma=MA):
    """A VARMA(1,1), and a noisy proxy for its first shock."""
    shocks = np.random.default_rng(seed).normal(size=(50 + ROWS, 3))
    errors, y = shocks[:, :2] @ IMPACT.T, np.zeros((50 + ROWS, 2))
    for t in range(1, len(y)):
        y[t] = ar @ y[t - 1] + errors[t] + ma @ errors[t - 1]
    return MEAN + y[50:], shocks[50:, 0] + shocks[50:, 2]


Y, PROXY = simulate(0)
FRAME = pd.DataFrame(Y, pd.period_range("1970Q1", periods=ROWS, freq="Q"), ["gdp", "rate"])


@functools.cache
def fitted():
    return tvjax.varma(FRAME, ar=1, ma=1)


def state_space(y, ar, ma, intercept=True):
    """A tolerance of zero keeps the filter from switching to its steady state."""
    options = {"trend": "c" if intercept else "n", "tolerance": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if y.shape[1] == 1:
            return SARIMAX(y, order=(ar, 0, ma), **options)
        return VARMAX(y, order=(ar, ma), **options)


def pack(ar_coefs, ma_coefs, intercept, sigma):
    """statsmodels' parameter vector; `intercept` is None if there is none."""
    lags = [np.ravel(coefs.swapaxes(0, 1)) for coefs in (ar_coefs, ma_coefs)]
    scale = np.linalg.cholesky(sigma)[np.tril_indices(len(sigma))] if len(sigma) > 1 else sigma[0]
    return np.concatenate([[] if intercept is None else intercept, *lags, scale])


def params_of(fit, intercept=True):
    return pack(fit.ar_coefs, fit.ma_coefs, fit.intercept if intercept else None, fit.sigma)
