"""Speed and memory of `svar_iv` against a NumPy loop: `python -m benchmarks.speed_svar`."""

import warnings
from functools import partial

import numpy as np

import tvjax
from benchmarks import harness, numpy_svar

VARIABLES, ROWS = 6, 600
OPTIONS = {"lags": 13, "horizon": 48, "bandwidth": 150}
SCALING_ROWS = (600, 2400, 6000)
COLUMNS = ("First call (s)", "Warm call (s)", "Peak memory (GB)")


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


def headline():
    """Print both implementations' costs and the ratio of their warm calls."""
    y, z = simulate(ROWS)
    loop = partial(numpy_svar.svar_iv, y, z, **OPTIONS)
    trial = range(ROWS // 2, ROWS // 2 + 40)
    form, threads = harness.fastest({f: partial(loop, form=f, at=trial) for f in numpy_svar.FORMS})
    best = partial(harness.with_threads, partial(loop, form=form), threads)
    ours, baseline = harness.measure(partial(fit, y, z)), harness.measure(best, repeats=3)
    gap = harness.check_agreement(ours.answer, baseline.answer, tolerance=1e-9)

    named = {"tvjax": ours, f"NumPy loop ({form}, BLAS threads: {threads})": baseline}
    rows = [(name, found.first, found.warm, found.peak_gb) for name, found in named.items()]
    print(f"\n{VARIABLES} variables, {ROWS} rows, {len(ours.answer[0])} dates, {OPTIONS}\n")
    print(harness.markdown_table(("", *COLUMNS), rows))
    print(f"\ntvjax is {baseline.warm / ours.warm:.1f} times as fast. Largest gap: {gap:.0e}.\n")


def scaling():
    """Print how costs grow with the rows, under a compact kernel and a fixed bandwidth."""
    table = []
    for rows in SCALING_ROWS:
        found = harness.measure(partial(fit, *simulate(rows), kernel="epanechnikov"), repeats=3)
        per_date = 1000 * found.warm / len(found.answer[0])
        table.append((rows, found.first, found.warm, found.peak_gb, per_date))
    print(harness.markdown_table(("Rows (Epanechnikov)", *COLUMNS, "Per date (ms)"), table))


if __name__ == "__main__":
    print(harness.describe_machine())
    headline()
    scaling()
