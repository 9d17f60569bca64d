"""Reproduce Bai's (2022) Tables 2.1 to 2.4: python -m benchmarks.replicate_panel

Prints each target beside our value, and exits with 1 if any is outside its tolerance. MAD is the
mean over replications of the median absolute error over dates. Coverage is of the coefficient at
each date in the second half, at 95%. The Hausman test is at the middle date, at 5%. The published
IV figures use formulas that tvjax corrects, so those formulas are run too, on the same samples.
"""

import argparse
import functools
import sys
from typing import Any

import jax
import numpy as np

import tvjax
from benchmarks.coverage_panel import CRITICAL, ESTIMATORS, printed_formulas
from benchmarks.harness import markdown_table
from benchmarks.replicate_gmm import Figure, mean_and_error
from tvjax import designs

FOOTNOTE = (
    "Targets come from a separate implementation of the same formulas. "
    "Monte Carlo errors are in parentheses."
)
# For units, rows and the bandwidth's exponent, the published figure and the target of the mean
# group's MAD, its coverage and the pooled MAD.
LEAST_SQUARES = {
    (50, 100, 0.5): [(0.193, 0.192), (0.756, 0.759), (0.193, 0.192)],
    (50, 200, 0.4): [(0.150, 0.152), (0.865, 0.863), (0.151, 0.154)],
    (500, 50, 0.7): [(0.280, 0.277), (0.190, 0.191), (0.278, 0.275)],
}
# The published figure, the tolerance, and the targets of the corrected and the printed formulas.
INSTRUMENTED = {
    "2.2 IV MAD": (0.333, 0.035, 0.31, 0.335),
    "2.3 IV coverage": (0.896, 0.03, 0.85, 0.892),
    "2.4 Hausman size": (0.081, 0.04, 0.08, 0.072),
    "2.4 Hausman power": (0.571, 0.07, 0.67, 0.556),
}


def figure(
    name: str, published: float, target: float, tolerance: float, outcomes: np.ndarray
) -> Figure:
    return Figure(name, target, tolerance, *mean_and_error(outcomes), f"{published:.3f}")


def median_error(params: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.median(np.abs(params - truth), axis=(1, 2))


def coverage(params: np.ndarray, se: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return (np.abs(params - truth) <= CRITICAL * se)[:, truth.shape[1] // 2 :].mean(axis=(1, 2))


def least_squares(units: int, rows: int, exponent: float, replications: int) -> list[Figure]:
    """One cell of Table 2.1."""

    def paths(key: jax.Array) -> tuple[jax.Array, ...]:
        sample = designs.random_walk_panel(key, rows=rows, units=units, regressor="independent")
        options = {"intercept": False, "bandwidth": rows**exponent}
        mean_group, pooled = (
            tvjax.panel_regress(sample.y, sample.x, estimator=name, **options)
            for name in ESTIMATORS
        )
        return sample.params, mean_group.params, mean_group.se, pooled.params

    truth, params, se, pooled = tvjax.monte_carlo(paths, replications=replications)
    cell = f"N = {units}, T = {rows}, H = T^{exponent}"
    mad, covered, pooled_mad = LEAST_SQUARES[units, rows, exponent]
    return [
        figure(f"2.1 mean-group MAD; {cell}", *mad, 0.01, median_error(params, truth)),
        figure("Its coverage", *covered, 0.025, coverage(params, se, truth)),
        figure("Pooled MAD", *pooled_mad, 0.01, median_error(pooled, truth)),
    ]


def instrumented(replications: int) -> list[Figure]:
    """Tables 2.2 to 2.4 for the mean group, with 50 units, 100 rows and bandwidth 10."""
    bandwidth, middle = 10.0, 49
    regress = functools.partial(tvjax.panel_regress, intercept=False, bandwidth=bandwidth)

    def paths(key: jax.Array, regressor: str) -> tuple[Any, ...]:
        sample = designs.random_walk_panel(key, rows=100, units=50, regressor=regressor)
        iv = regress(sample.y, sample.x, z=sample.z)
        return sample, regress(sample.y, sample.x).params, (iv.params, iv.se, iv.hausman.stat)

    def printed(samples: designs.PanelSample) -> list[np.ndarray]:
        every = slice(None)
        data = zip(samples.y, samples.x, samples.z, strict=True)
        fits = [printed_formulas(*one, bandwidth, every, every)[:3] for one in data]
        return [np.stack(values) for values in zip(*fits, strict=True)]

    (samples, ols, ours), (null_samples, _, null_ours) = (
        tvjax.monte_carlo(functools.partial(paths, regressor=name), replications=replications)
        for name in ("endogenous", "exogenous")
    )
    truth = samples.params
    name = "2.2 least-squares MAD, endogenous x; N = 50, T = 100, H = 10"
    figures = [figure(name, 0.586, 0.574, 0.035, median_error(ols, truth))]
    versions = {"": (ours, null_ours), ", as printed": (printed(samples), printed(null_samples))}
    for i, (suffix, ((params, se, hausman), (*_, null_hausman))) in enumerate(versions.items()):
        rejected = [stat[:, middle] > CRITICAL**2 for stat in (null_hausman, hausman)]
        outcomes = [median_error(params, truth), coverage(params, se, truth), *rejected]
        for name, values in zip(INSTRUMENTED, outcomes, strict=True):
            published, tolerance, *targets = INSTRUMENTED[name]
            figures.append(figure(name + suffix, published, targets[i], tolerance, values))
    return figures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    replications = parser.parse_args().replications
    figures = [one for cell in LEAST_SQUARES for one in least_squares(*cell, replications)]
    figures += instrumented(replications)
    header = ["Table and figure", "Published", "Target", "Tolerance", "tvjax", ""]
    print(f"{markdown_table(header, [one.cells() for one in figures])}\n\n{FOOTNOTE}")
    return 0 if all(one.passed for one in figures) else 1


if __name__ == "__main__":
    sys.exit(main())
