"""Speed of exact-likelihood VARMA fits: python -m benchmarks.speed_varma

The peers are statsmodels' VARMAX, allowed enough iterations to converge, and drvarma's C engine.
Each job fits several samples, since the number of steps varies.
"""

import warnings
from functools import partial

import numpy as np

import tvjax
from benchmarks import harness, table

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


def rows():
    jobs = [("statsmodels", with_statsmodels, 2, 250), ("drvarma", with_drvarma, 1, 300)]
    for peer, fit, ar, count in jobs:
        small, large = ([simulate(s, ar, n) for s in range(SAMPLES)] for n in (count, 10 * count))
        theirs = harness.measure_peer(partial(fit_all, fit, small, ar), 1)
        ours, larger = (
            harness.measure(partial(fit_all, with_tvjax, y, ar)) for y in (small, large)
        )
        harness.check_agreement(ours.answer, theirs.answer, tolerance=1e-4)
        print(f"Least gain in log likelihood on {peer}: {min(ours.answer - theirs.answer):.0e}.")
        yield table.Row(f"`varma`, five ({ar}, 1) fits", ours, peer, theirs.warm, larger)


if __name__ == "__main__":
    table.show(rows())
