"""Three countries of two variables, and a process for each model. All share their shapes."""

import functools
import warnings

import numpy as np
import pandas as pd

import tvjax
from tvjax import models

ROWS, COUNTRIES = 240, ["A", "B", "C"]
COLUMNS = pd.MultiIndex.from_product([COUNTRIES, ["gdp", "prices"]], names=["country", "series"])
SHARES = np.array([[0, 0.8, 0.2], [0.5, 0, 0.5], [0.1, 0.9, 0]])
TRADE = pd.DataFrame(SHARES * [[1], [0.4], [70]], COUNTRIES, COUNTRIES)
OWN = np.array([[0.5, 0.3], [0.0, 0.6]])
IMPACT = np.kron(np.eye(3), [[1, 0], [0.5, 1]])
SWEEPS = {"num_warmup": 50, "num_samples": 150, "num_chains": 1}
BUILDERS = {
    "cvar": functools.partial(models.cvar, lags=1),
    "cvar_h": functools.partial(models.cvar, lags=1, prior="minnesota_ng"),
    "cfavar": functools.partial(models.cfavar, max_factors=2, lags=1),
    "gvar": functools.partial(models.gvar, trade_weights=TRADE, lags=1),
    "factor_panel": functools.partial(models.factor_panel, lags=1),
    "ssss": models.ssss,
    "ar_sv": functools.partial(models.ar_sv, {"gdp": 1, "prices": 2}),
    "ucsv": models.ucsv,
}


def frame(values):
    return pd.DataFrame(values, pd.period_range("1960Q1", periods=len(values), freq="Q"), COLUMNS)


def simulate(coefs, impact=IMPACT, intercept=0.2, seed=0):
    """A VAR(1) whose shocks' s.d. falls from 1 to 0.5 at mid-sample."""
    sizes = np.where(np.arange(ROWS) < ROWS / 2, 1, 0.5)[:, None]
    y = intercept + sizes * np.random.default_rng(seed).normal(size=(ROWS, 6)) @ impact.T
    for row in range(1, ROWS):
        y[row] += coefs @ y[row - 1]
    return frame(y)


Y = simulate(np.kron(np.eye(3), OWN))


def model(name, **options):
    return BUILDERS[name](**{"countries": "country", **SWEEPS, **options})


def fit(name, y=Y, key=0, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chains have not mixed", tvjax.EstimationWarning)
        return model(name, **options)(y, key=key)


shared_fit = functools.cache(fit)


def assert_recovers(draws, truth, widest):
    """The truth is within four posterior s.d., and those are narrow enough to matter."""
    mean, spread = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))
    assert np.all(np.abs(mean - truth) <= 4 * spread + 1e-12)
    assert spread.max() < widest
