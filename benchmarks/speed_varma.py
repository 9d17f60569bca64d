"""Speed of exact-likelihood VARMA fits: python -m benchmarks.speed_varma

The peers are statsmodels' VARMAX, allowed enough iterations to converge, and drvarma's C engine
(pip install drvarma). Each job fits several samples, since the number of steps varies.
"""

import importlib.util
import warnings
from functools import partial

import numpy as np

import tvjax
from benchmarks import harness

AR = np.array(
    [
        [[0.5, 0.1, 0.0], [0.2, 0.4, 0.1], [0.0, 0.2, 0.3]],
        [[-0.3, 0.0, 0.1], [0.0, -0.3, 0.0], [0.1, 0.0, -0.3]],
    ]
)
MA = np.array([[0.5, 0.0, 0.1], [0.1, 0.4, 0.0], [0.0, 0.2, 0.5]])
IMPACT = np.array([[1.0, 0, 0], [0.3, 1, 0], [0.2, 0.4, 1]])
SAMPLES = 5


def simulate(seed, ar, rows):
    errors = np.random.default_rng(seed).normal(size=(rows + 100, 3)) @ IMPACT.T
    y = np.zeros_like(errors)
    for t in range(2, len(y)):
        y[t] = 0.5 + sum(AR[i] @ y[t - 1 - i] for i in range(ar)) + errors[t] + MA @ errors[t - 1]
    return y[100:]


def with_tvjax(y, ar):
    return tvjax.varma(y, ar=ar, ma=1).loglik


def with_statsmodels(y, ar):
    from statsmodels.tsa.statespace.varmax import VARMAX

    warnings.simplefilter("ignore")  # the import turns its own warnings back on
    return VARMAX(y, order=(ar, 1)).fit(maxiter=1000, disp=False, cov_type="none").llf


def with_drvarma(y, ar):
    from drvarma._engine import estimate_w

    return estimate_w(y, p=ar, q=1, include_mean=True)["logelf"]


def fit_all(fit, samples, ar):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array([fit(y, ar) for y in samples])


def main():
    print(harness.describe_machine(), end="\n\n")
    jobs = [("statsmodels", with_statsmodels, 2, 250, 1), ("drvarma", with_drvarma, 1, 300, 7)]
    table = []
    for peer, fit, ar, rows, repeats in jobs:
        if importlib.util.find_spec(peer) is None:
            print(f"{peer} is not installed.")
            continue
        samples = [simulate(seed, ar, rows) for seed in range(SAMPLES)]
        job = partial(harness.with_threads, partial(fit_all, fit, samples, ar), 1)
        theirs = harness.measure(job, repeats=repeats)
        ours = harness.measure(partial(fit_all, with_tvjax, samples, ar), repeats=31)
        harness.check_agreement(ours.answer, theirs.answer, tolerance=1e-4)
        times = [1000 * job.warm / SAMPLES for job in (ours, theirs)]
        gain = f"{np.min(ours.answer - theirs.answer):.0e}"
        name = f"VARMA({ar}, 1), {rows} rows"
        table.append([name, peer, *times, times[1] / times[0], ours.first, ours.peak_gb, gain])
    header = ["Job", "Peer", "tvjax (ms)", "Peer (ms)", "Ratio", "First call (s)", "Peak (GB)"]
    print(harness.markdown_table([*header, "Least gain in log likelihood"], table))


if __name__ == "__main__":
    main()
