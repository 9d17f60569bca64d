"""Speed and memory of `svar_lp` against NumPy: `python -m benchmarks.speed_svar_lp`."""

import warnings
from functools import partial

import jax
import numpy as np

import tvjax
from benchmarks import harness, numpy_svar_lp, table
from tvjax.kernels.bands import normal_draws

VARIABLES, ROWS = 6, 515
OPTIONS = {"lags": 12, "horizon": 60, "draws": 2000}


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
        result = tvjax.svar_lp(y, z, identify="heteroskedasticity", **OPTIONS | options)
    return result.irf, result.se, result.bands(kind="sup_t").upper


def rows():
    """NumPy is timed with its own generator, and checked with tvjax's draws."""
    y, z = simulate()
    used = ROWS - OPTIONS["lags"]
    length = used + numpy_svar_lp.block_length(used) - 1
    normals = np.asarray(normal_draws(jax.random.key(0), np.arange(OPTIONS["draws"]), length, "f"))
    for name, last in {"`svar_lp`": 60, "`svar_lp`, `lp_horizon=12`": 12}.items():
        ours, larger = (
            harness.measure(partial(fit, y, z, lp_horizon=last, draws=times * OPTIONS["draws"]))
            for times in (1, 10)
        )
        job = partial(numpy_svar_lp.svar_lp, y, z, **OPTIONS, lp_horizon=last)
        jobs = {form: partial(job, form=form) for form in numpy_svar_lp.FORMS}
        form, threads = harness.fastest(jobs)
        harness.check_agreement(ours.answer, jobs[form](normals=normals), tolerance=1e-9)
        theirs = harness.measure_peer(jobs[form], threads)
        yield table.Row(name, ours, "NumPy", theirs.warm, larger, "draws")


if __name__ == "__main__":
    table.show(rows())
