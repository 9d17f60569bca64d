"""Speed of the forecasting rivals on the G7 data: python -m benchmarks.speed_rivals

It times the country VARs' backtest against a NumPy sampler that loops over countries and origins,
and then a sweep of every model. It needs the data sets `g7` and `g7_trade`.
"""

import time
import warnings
from functools import partial

import numpy as np

import tvjax
from benchmarks import harness, numpy_cvar, table
from benchmarks.replicate_g7 import models

HORIZON, WARMUP, DRAWS, FIRST_ROW, ORIGINS = 12, 250, 250, 120, 24
# Bai's (2022) Table 1.4, with one lag, in milliseconds a sweep.
PUBLISHED = {"MIN": 39.3, "SSSS": 207.7, "HS": 36.7, "NG": 32.4, "NGG": 42.7}


def with_tvjax(panel, times):
    warnings.simplefilter("ignore", tvjax.EstimationWarning)  # the chains are short
    countries = np.arange(panel.shape[1]).repeat(panel.shape[2])
    warmup = times * (WARMUP + DRAWS) - DRAWS
    model = tvjax.models.cvar(countries, num_warmup=warmup, num_samples=DRAWS, num_chains=1)
    y = panel.reshape(len(panel), -1)
    return tvjax.backtest(model, y, start=FIRST_ROW, horizon=HORIZON, progress=False).crps


def with_numpy(panel):
    rows = range(FIRST_ROW, FIRST_ROW + ORIGINS)
    return numpy_cvar.backtest(panel, rows, horizon=HORIZON, lags=4, warmup=WARMUP, draws=DRAWS)


def sweep_time(y, name, **options):
    """Milliseconds for a sweep of one chain, from the gap between a long run and a short one."""

    def seconds(sweeps):
        model = models(num_warmup=sweeps, num_samples=4, num_chains=2, **options)[name]
        begun = time.perf_counter()
        model(y, key=0, progress=False)
        return time.perf_counter() - begun

    seconds(0)
    return 1000 * (seconds(300) - seconds(0)) / 300


def rows():
    y = tvjax.datasets.load("g7")
    panel = y.to_numpy().reshape(7, -1, 3).swapaxes(0, 1)[: FIRST_ROW + ORIGINS + HORIZON - 1]
    ours, larger = (harness.measure(partial(with_tvjax, panel, times)) for times in (1, 10))
    theirs = harness.measure_peer(partial(with_numpy, panel), 1)
    harness.check_agreement(ours.answer, theirs.answer, tolerance=0.1)
    yield table.Row("`backtest` of `cvar`", ours, "NumPy", theirs.warm, larger, "sweeps")

    warnings.simplefilter("ignore", tvjax.EstimationWarning)
    header = ("Model", "As in the study", "With one lag", "Bai (2022), one lag")
    for name in models():
        more = [sweep_time(y, name, lags=1), PUBLISHED[name]] if name in PUBLISHED else []
        cells = [f"{value:.1f}" for value in (sweep_time(y, name), *more)]
        yield table.Extra("models", header, [name, *cells, "-", "-"][:4])


if __name__ == "__main__":
    table.show(rows())
