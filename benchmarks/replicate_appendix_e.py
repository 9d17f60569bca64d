"""Three estimators of drifting responses: python -m benchmarks.replicate_appendix_e

Braun, Kapetanios and Marcellino's (2025) Appendix E shows one sample of a bivariate VAR whose
impact matrix breaks halfway. This repeats it, for the error, coverage and run time.
"""

import argparse
import time
import warnings

import numpy as np

import tvjax
from benchmarks.harness import markdown_table

ROWS, HORIZON = 500, 12
COEFS = np.array([[0.8, -0.05], [0.2, 0.7]])
IMPACTS = np.array([[[0.1, 0.2], [1, 1]], [[0.5, 0.4], [-1, 1]]])
DATES = (np.arange(1, 8) * ROWS) // 8 - 1
AWAY = np.array([0, 1, 5, 6])  # at least a quarter of the sample from the break


def simulate(key):
    """z is 0.2 times the first shock plus 0.1 times noise, rescaled."""
    coefs, impact = np.tile(COEFS, (ROWS, 1, 1, 1)), IMPACTS.repeat(ROWS // 2, axis=0)
    return tvjax.designs.simulate_svar(key, coefs, impact, relevance=0.8**0.5, horizon=HORIZON)


def kernel(y, z, key):
    return tvjax.svar_iv(y, z, lags=1, horizon=HORIZON, bandwidth=ROWS**0.5, at=DATES)


def path(y, z, key, largest=50):
    fit = tvjax.svar_iv(y, z, lags=1, horizon=HORIZON)
    return tvjax.parameter_path(fit, scales=np.linspace(0, largest, 11), at=DATES)


def varx(y, z, key):
    """At the anchor a one-s.d. shock moves the second variable by one."""
    sweeps = {"num_warmup": 300, "num_samples": 700, "num_chains": 1, "progress": False}
    where = {"anchor": DATES[1], "shock": 1, "at": DATES}
    return tvjax.tvp_varx(y, z, lags=1, horizon=HORIZON, key=key, **where, **sweeps)


ESTIMATORS = {
    "Kernel, H = √T": kernel,
    "Path, c up to 50": path,
    "Path, c up to 5": lambda *data: path(*data, largest=5),
    "VAR-X": varx,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    samples = [simulate(key) for key in range(parser.parse_args().replications)]
    warnings.simplefilter("ignore", tvjax.EstimationWarning)  # failed dates are counted
    truth, rows = samples[0].irf[DATES], []
    for name, estimate in ESTIMATORS.items():
        found, seconds = [], []
        for key, sample in enumerate(samples):
            begun = time.perf_counter()
            fit = estimate(sample.y, sample.z, key)
            seconds.append(time.perf_counter() - begun)
            bands = fit.bands(0.9)
            found.append((fit.irf, bands.lower, bands.upper))
        irf, lower, upper = np.swapaxes(found, 0, 1)
        covered = (lower <= truth) & (truth <= upper)
        cells = [np.nanmean((irf - truth)[:, dates] ** 2) ** 0.5 for dates in (AWAY, [2, 4], [3])]
        cells += [covered[:, dates].mean() for dates in (AWAY, [2, 4], [3])]
        cells += [np.nanmedian((upper - lower)[:, AWAY]), np.isnan(irf).mean()]
        rows.append([name, *(f"{x:.3f}" for x in cells), f"{np.median(seconds):.3f}"])
    header = [
        f"{what}, {where}" for what in ("RMSE", "90% bands") for where in ("away", "near", "at")
    ]
    print(markdown_table(["", *header, "Median width, away", "Failed", "Seconds"], rows))


if __name__ == "__main__":
    main()
