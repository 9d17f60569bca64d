"""Speed and mixing of the Bayesian VAR on the G7 data: python -m benchmarks.speed_bvar [--long]

By default, it times one warm chain of each prior against a NumPy sampler of the horseshoe model,
and larger simulated systems. `--long` runs 10,000 sweeps of each prior and reports their mixing.
"""

import argparse
import dataclasses
import time
import warnings
from functools import partial

import numpy as np

import tvjax
from benchmarks import harness, numpy_bvar, table
from tvjax.bayes import bvar_run
from tvjax.report import convergence

LAGS, SWEEPS = 4, 400
PRIORS = ("horseshoe", "ng", "ngg")
TABLE_1_3 = {
    "horseshoe": "1.002, 1.002, 1.046",
    "ng": "1.002, 1.002, 1.077",
    "ngg": "1.008, 1.004, 1.069",
}


def fit(y, **options):
    warnings.simplefilter("ignore", tvjax.EstimationWarning)  # most of these chains are short
    return tvjax.bvar_sv(y, lags=LAGS, progress=False, **options)


def start(y, chains=1, **options):
    return fit(y, num_warmup=0, num_samples=1, num_chains=chains, **options)


def milliseconds(job, sweeps):
    begun = time.perf_counter()
    answer = job()
    return 1000 * (time.perf_counter() - begun) / sweeps, answer


def chain_time(run, sweeps):
    """Milliseconds per sweep of a warm run, storing every draw, and the coefficient draws."""
    spent, (_, draws) = milliseconds(partial(bvar_run.sample, run, 0, sweeps, False), sweeps)
    return spent, draws["coefs"]


def one_chain(y):
    return fit(y, num_warmup=0, num_samples=SWEEPS, num_chains=1).ok


def operations(count=21, dates=183):
    """Each equation's Gram matrix and Cholesky factor; the rest of a sweep adds little."""
    terms = 1 + LAGS * count
    return SWEEPS * count * (dates * terms * (terms + 1) + terms**3 / 3)


def rows():
    g7 = tvjax.datasets.load("g7")
    runs = {prior: start(g7, prior=prior).extend(200)._run for prior in PRIORS}
    run = runs["horseshoe"]
    baseline = partial(numpy_bvar.sample, run.series, run.prior.blocks.member, lags=LAGS)
    baseline = partial(
        harness.with_threads, partial(baseline, warmup=SWEEPS // 4, draws=3 * SWEEPS // 4), 1
    )
    # The machine's speed drifts, so the contestants take turns.
    rounds = [
        {"NumPy": milliseconds(baseline, SWEEPS)}
        | {p: chain_time(r, SWEEPS) for p, r in runs.items()}
        for _ in range(3)
    ]
    times = {name: np.median([one[name][0] for one in rounds]) for name in rounds[0]}
    ours = rounds[0]["horseshoe"][1][0] * run.units / run.units[:, None]
    theirs = rounds[0]["NumPy"][1][:, :, 1:].reshape(-1, 21, LAGS, 21).swapaxes(1, 2)
    agreement = np.corrcoef(ours.mean(axis=0).ravel(), theirs.mean(axis=0).ravel())[0, 1]
    if agreement < 0.95:
        raise SystemExit(f"The posterior means have a correlation of only {agreement:.3f}.")
    warm, peer = (SWEEPS * times[name] / 1000 for name in ("horseshoe", "NumPy"))
    found = dataclasses.replace(harness.measure(partial(one_chain, g7)), warm=warm)
    longer = harness.measure(partial(one_chain, np.random.default_rng(0).normal(size=(1870, 21))))
    yield table.Row("`bvar_sv`", found, "NumPy", peer, longer, operations=operations())

    times["horseshoe, 4 chains, per chain"] = chain_time(start(g7, 4)._run, SWEEPS // 2)[0] / 4
    for count in (40, 60):
        y = np.random.default_rng(0).normal(size=(187, count))
        run = start(y, countries=np.arange(count) // 4).extend(20)._run
        times[f"horseshoe, {count} variables"] = chain_time(run, 60)[0]
    for name, spent in times.items():
        yield table.Extra("sweeps", ("Sampler", "Milliseconds a sweep"), [name, f"{spent:.1f}"])


def mixing(g7, cases):
    for prior, dtype in cases:
        start(g7, 2, prior=prior, dtype=dtype)
        options = {"num_warmup": 1000, "num_samples": 9000, "num_chains": 2, "thinning": 5}
        spent, found = milliseconds(partial(fit, g7, prior=prior, dtype=dtype, **options), 1000)
        groups = {name: getattr(found, name) for name in ("coefs", "a_matrix", "phi")}
        table = convergence.table(groups)
        rhat = ", ".join(f"{value:.3f}" for value in table.mean_rhat)
        rate = ", ".join(f"{value / spent:.1f}" for value in table.median_ess)
        print(
            f"{prior}, {dtype}: all finite {found.ok.all()}; mean R-hat of B, A, Φ {rhat} (Bai: "
            f"{TABLE_1_3[prior]}); median effective draws a second {rate}; {spent:.0f} s",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", action="store_true")
    parser.add_argument("--priors", nargs="+", default=PRIORS, choices=PRIORS)
    parser.add_argument("--dtypes", nargs="+", default=("float64", "float32"))
    chosen = parser.parse_args()
    print(harness.describe_machine(), end="\n\n")
    g7 = tvjax.datasets.load("g7")
    if chosen.long:
        mixing(g7, [(prior, dtype) for dtype in chosen.dtypes for prior in chosen.priors])
    else:
        table.show(rows())


if __name__ == "__main__":
    main()
