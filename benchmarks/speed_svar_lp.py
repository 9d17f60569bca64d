"""Speed and memory of `svar_lp` against NumPy: `python -m benchmarks.speed_svar_lp`."""

import warnings
from functools import partial

import jax
import numpy as np

import tvjax
from benchmarks import harness, numpy_svar_lp
from tvjax.kernels.bands import normal_draws

VARIABLES, ROWS = 6, 515
OPTIONS = {"lags": 12, "horizon": 60, "draws": 2000}
HEADER = ("lp_horizon", "", "First call (s)", "Warm call (ms)", "Peak (GB)", "Against tvjax")


def simulate():
    """A persistent VAR(1), and a count that raises the variance of its first shock."""
    rng = np.random.default_rng(0)
    z, shocks = rng.poisson(1.0, ROWS).astype(float), rng.normal(size=(ROWS, VARIABLES))
    shocks[:, 0] *= np.sqrt(0.2 + z)
    y = shocks @ np.linalg.cholesky(0.7 * np.eye(VARIABLES) + 0.3).T
    for row in range(1, ROWS):
        y[row] += 0.9 * y[row - 1]
    return y, z


def fit(y, z, **options):
    """Responses, standard errors and the upper sup-t band."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tvjax.EstimationWarning)
        result = tvjax.svar_lp(y, z, identify="heteroskedasticity", **OPTIONS, **options)
    return result.irf, result.se, result.bands(kind="sup_t").upper


def compare(lp_horizon, forms):
    """Rows of the table. NumPy is timed with its own generator, and checked with tvjax's draws."""
    y, z = simulate()
    ours = harness.measure(partial(fit, y, z, lp_horizon=lp_horizon), repeats=15)
    rows = ROWS - OPTIONS["lags"]
    length = rows + numpy_svar_lp.block_length(rows) - 1
    normals = np.asarray(normal_draws(jax.random.key(0), np.arange(OPTIONS["draws"]), length, "f"))
    named = {"tvjax": ours}
    for form in forms:
        job = partial(numpy_svar_lp.svar_lp, y, z, **OPTIONS, lp_horizon=lp_horizon, form=form)
        harness.check_agreement(ours.answer, job(normals=normals), tolerance=1e-9)
        threads = harness.fastest({form: job})[1]
        best = partial(harness.with_threads, job, threads)
        named[f"NumPy ({form}, BLAS threads: {threads})"] = harness.measure(best, repeats=9)
    for name, found in named.items():
        yield lp_horizon, name, found.first, 1e3 * found.warm, found.peak_gb, found.warm / ours.warm


if __name__ == "__main__":
    print(harness.describe_machine())
    print(f"\n{VARIABLES} variables, {ROWS} rows, {OPTIONS}, a sup-t band\n")
    table = [*compare(60, numpy_svar_lp.FORMS[:1]), *compare(12, numpy_svar_lp.FORMS)]
    print(harness.markdown_table(HEADER, table))
