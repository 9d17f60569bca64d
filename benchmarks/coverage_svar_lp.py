"""Coverage of `svar_lp`'s 90% bands: `python -m benchmarks.coverage_svar_lp [STUDY ...]`."""

import argparse
import warnings

import numpy as np

import tvjax
from benchmarks import harness
from tvjax.designs import cointegrated_var, trending_var

# The design, its rows and horizon, and the bootstraps to compare.
STUDIES = {
    "cointegrated": (cointegrated_var, 250, 12, ("wild", "recursive")),
    "trending": (trending_var, 250, 12, ("wild", "recursive")),
    "long": (cointegrated_var, 2000, 8, ("wild",)),
}
DRAWS = {"wild": 500, "recursive": 250}
HEADER = ("Design", "Rows", "Horizon", "Bootstrap", "Sup-t", "By variable", "Pointwise", "Width")


def replicate(seed, design, rows, horizon, bootstrap):
    """By variable: whether the sup-t band covers, the share of pointwise ones, and its width."""
    sample = design(seed, rows=rows, horizon=horizon)
    model = {"lags": 2, "horizon": horizon, "identify": "heteroskedasticity"}
    # The draws must not share a key with the sample.
    draws = {"bootstrap": bootstrap, "draws": DRAWS[bootstrap], "key": 2**32 + seed}
    fit = tvjax.svar_lp(sample.y, sample.z, **model, **draws)
    joint, single = fit.bands(kind="sup_t"), fit.bands()
    inside = [(band.lower <= sample.irf) & (sample.irf <= band.upper) for band in (joint, single)]
    return inside[0].all(axis=0), inside[1].mean(axis=0), (joint.upper - joint.lower).mean(axis=0)


def study(name, seeds):
    """A row of the table for each bootstrap."""
    design, rows, horizon, bootstraps = STUDIES[name]
    for bootstrap in bootstraps:
        found = np.array([replicate(seed, design, rows, horizon, bootstrap) for seed in seeds])
        joint, pointwise, width = found.mean(axis=0)
        error = found[:, 0].mean(axis=1).std() / np.sqrt(len(seeds))
        shares = f"{joint.mean():.3f} ± {error:.3f}", ", ".join(f"{x:.3f}" for x in joint)
        yield design.__name__, rows, horizon, bootstrap, *shares, pointwise.mean(), width.mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--replications", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=10_000)
    given = parser.parse_args()
    warnings.simplefilter("ignore", tvjax.EstimationWarning)  # some samples' instrument is weak
    seeds = range(given.first_seed, given.first_seed + given.replications)
    table = [row for name in given.studies for row in study(name, seeds)]
    print(harness.markdown_table(HEADER, table))
