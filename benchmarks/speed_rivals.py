"""Speed of the forecasting rivals on the G7 data: python -m benchmarks.speed_rivals

It times the country VARs' backtest against a NumPy sampler that loops over countries and origins,
and then a sweep of every model. It needs the data sets `g7` and `g7_trade`.
"""

import time
import warnings
from functools import partial

import numpy as np

import tvjax
from benchmarks import harness, numpy_cvar
from benchmarks.replicate_g7 import models

HORIZON, WARMUP, DRAWS, FIRST_ROW, ORIGINS = 12, 250, 250, 120, 24
# Bai's (2022) Table 1.4, with one lag, in milliseconds a sweep.
PUBLISHED = {"MIN": 39.3, "SSSS": 207.7, "HS": 36.7, "NG": 32.4, "NGG": 42.7}


def with_tvjax(panel):
    warnings.simplefilter("ignore", tvjax.EstimationWarning)  # the chains are short
    countries = np.arange(panel.shape[1]).repeat(panel.shape[2])
    model = tvjax.models.cvar(countries, num_warmup=WARMUP, num_samples=DRAWS, num_chains=1)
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
    return 1000 * (min(seconds(300), seconds(300)) - seconds(0)) / 300


def main():
    print(harness.describe_machine(), end="\n\n")
    y = tvjax.datasets.load("g7")
    panel = y.to_numpy().reshape(7, -1, 3).swapaxes(0, 1)[: FIRST_ROW + ORIGINS + HORIZON - 1]
    ours = harness.measure(partial(with_tvjax, panel), repeats=3)
    theirs = harness.measure(
        partial(harness.with_threads, partial(with_numpy, panel), 1), repeats=1
    )
    gap = harness.check_agreement(ours.answer, theirs.answer, tolerance=0.1)
    print(f"{ORIGINS} origins, {WARMUP + DRAWS} sweeps. The CRPS differ by at most {gap:.1%}.\n")
    header = ["", "First call (s)", "Warm call (s)", "Peak (GB)", "Against tvjax"]
    rows = [
        [name, one.first, one.warm, one.peak_gb, one.warm / ours.warm]
        for name, one in (("tvjax", ours), ("NumPy", theirs))
    ]
    print(harness.markdown_table(header, rows), end="\n\n")

    warnings.simplefilter("ignore", tvjax.EstimationWarning)
    rows = [
        [name, sweep_time(y, name), sweep_time(y, name, lags=1), PUBLISHED[name]]
        if name in PUBLISHED
        else [name, sweep_time(y, name), "", ""]
        for name in models()
    ]
    print("Two chains, one on each core.\n")
    print(harness.markdown_table(["Model", "ms a sweep", "With one lag", "Published"], rows))


if __name__ == "__main__":
    main()
