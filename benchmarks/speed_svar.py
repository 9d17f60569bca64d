"""Speed and memory of `svar_iv` against a NumPy loop: `python -m benchmarks.speed_svar`."""

import warnings
from functools import partial

import numpy as np

import tvjax
from benchmarks import harness, numpy_svar, table

VARIABLES, ROWS = 6, 600
OPTIONS = {"lags": 13, "horizon": 48, "bandwidth": 150}


def simulate(rows):
    """A stable, persistent VAR(1), and a strong instrument for its first shock."""
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(rows, VARIABLES))
    slopes = 0.8 * np.eye(VARIABLES) + 0.1 * np.eye(VARIABLES, k=-1)
    y = shocks @ np.linalg.cholesky(0.7 * np.eye(VARIABLES) + 0.3).T
    for row in range(1, rows):
        y[row] += slopes @ y[row - 1]
    return y, shocks[:, 0] + rng.normal(size=rows)


def fit(y, z, **options):
    """Responses and standard errors at every date."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # short windows at the sample's ends draw warnings
        result = tvjax.svar_iv(y, z, **OPTIONS, **options)
    return np.asarray(result.irf), np.asarray(result.se)


def operations():
    """At each date: the Gram matrix, its inverse, the residuals and the influence terms."""
    count, steps, rows = VARIABLES, OPTIONS["horizon"], ROWS - OPTIONS["lags"]
    terms = 1 + count * OPTIONS["lags"]
    per_row = (terms + count) ** 2 + 2 * terms * (count + steps)
    per_row += steps * count * (4 * count + steps + 5)
    return rows * (rows * per_row + terms**3)


def rows():
    y, z = simulate(ROWS)
    loop = partial(numpy_svar.svar_iv, y, z, **OPTIONS)
    trial = range(ROWS // 2, ROWS // 2 + 40)
    form, threads = harness.fastest({f: partial(loop, form=f, at=trial) for f in numpy_svar.FORMS})
    ours = harness.measure(partial(fit, y, z))
    theirs = harness.measure_peer(partial(loop, form=form), threads)
    harness.check_agreement(ours.answer, theirs.answer, tolerance=1e-9)
    larger = harness.measure(partial(fit, *simulate(10 * ROWS)))
    yield table.Row("`svar_iv`", ours, "NumPy", theirs.warm, larger, operations=operations())
    short, long = (
        harness.measure(partial(fit, *simulate(count), kernel="epanechnikov"))
        for count in (ROWS, 10 * ROWS)
    )
    yield table.Row("`svar_iv`, Epanechnikov", short, larger=long)


if __name__ == "__main__":
    table.show(rows())
