"""Reproduce figures for time-varying GMM: python -m benchmarks.replicate_gmm

Prints each target beside our value, and exits with 1 if any is outside its tolerance. Flores (2022)
states neither his paths nor his bandwidth, so the MA(1) design is ours. Bai (2022) does not state
the endogeneity: 1 fits his least-squares column and serves for Table 3.1, and the tests use 0.8.
Hall's data come from `tvjax.datasets`.
"""

import argparse
import functools
import math
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import tvjax
from benchmarks.coverage_gmm import (
    iv_moments,
    iv_rows,
    ma1_moments,
    replicate,
    stability_pvalues,
)
from benchmarks.harness import markdown_table
from tvjax import designs

CRITICAL = 1.959964
FOOTNOTE = (
    "Targets come from a separate implementation of the same formulas, except gretl's. "
    "Monte Carlo errors are in parentheses."
)


class Figure(NamedTuple):
    name: str
    target: float
    tolerance: float
    ours: float
    error: float | None = None
    published: str = ""

    @property
    def passed(self) -> bool:
        return bool(abs(self.ours - self.target) <= self.tolerance)

    def cells(self) -> list[str]:
        ours = f"{self.ours:.5g}" if self.error is None else f"{self.ours:.3f} ({self.error:.3f})"
        target = [f"{self.target:g}", f"{self.tolerance:.2g}"]
        return [self.name, self.published, *target, ours, "pass" if self.passed else "FAIL"]


def report(figures: list[Figure]) -> int:
    """Print the figures, and return the exit code."""
    header = ["Figure", "Published", "Target", "Tolerance", "tvjax", ""]
    print(f"\n{markdown_table(header, [figure.cells() for figure in figures])}")
    return 0 if all(figure.passed for figure in figures) else 1


def mean_and_error(outcomes: np.ndarray) -> tuple[float, float]:
    return outcomes.mean(), outcomes.std(ddof=1) / math.sqrt(len(outcomes))


def moving_average(replications: int) -> list[Figure]:
    """Local linear MA(1): 1,000 rows, Epanechnikov kernel, bandwidth 300, 3 HAC lags."""
    at = np.array([99, 499, 899, 999])

    def errors(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        sample = designs.drifting_ma1(key)
        data = jnp.column_stack([sample.y, jnp.append(jnp.nan, sample.y[:-1])])
        smoothing = {"bandwidth": 300.0, "kernel": "epanechnikov", "degree": 1, "hac_lags": 3}
        fit = tvjax.gmm(ma1_moments, data, np.array([0.0, 1.0]), at=at, **smoothing)
        return (fit.params - sample.params[at])[:, 0], fit.se[:, 0]

    gaps, se = replicate(errors, 2 * replications)
    print(f"MA(1): {np.isnan(gaps).mean():.2%} of dates failed; they count as misses in coverage.")
    coverage, accuracy = [], []
    targets = [(0.95, 0.089), (0.95, 0.050), (0.94, 0.068), (0.93, 0.127)]
    for row, gap, width, (share, rmse) in zip(at, gaps.T, CRITICAL * se.T, targets, strict=True):
        place = f"u = {(row + 1) / 1000:g}"
        inside = mean_and_error(np.abs(gap) <= width)
        coverage.append(Figure(f"MA(1) coverage, {place}", share, 0.03, *inside))
        square, error = mean_and_error(gap[np.isfinite(gap)] ** 2)
        root = math.sqrt(square)
        accuracy.append(Figure(f"MA(1) RMSE, {place}", rmse, 0.1 * rmse, root, error / (2 * root)))
    return coverage + accuracy


def printed_error(
    data: jax.Array, slope: jax.Array, date: jax.Array, bandwidth: float, hac_lags: int
) -> jax.Array:
    """The standard error from Bai's (3.7), which centres on the whole sample's mean."""
    weights = jnp.exp(-(((jnp.arange(len(data)) - date) / bandwidth) ** 2) / 2)
    values = jax.vmap(iv_moments, (None, 0))(slope, data)
    scores = weights[:, None] * (values - values.mean(axis=0))
    sums = sum(jnp.pad(scores, ((lag, hac_lags - lag), (0, 0))) for lag in range(hac_lags + 1))
    jacobian = (weights * data[:, 1]) @ data[:, 2:]
    return (jacobian @ jnp.linalg.solve(sums.T @ sums / (hac_lags + 1), jacobian)) ** -0.5


def bai_estimates(replications: int) -> list[Figure]:
    """Table 3.1 at 750 rows and bandwidth sqrt(750), on every 30th of Bai's interior dates."""
    rows, hac_lags = 750, 2
    bandwidth = math.sqrt(rows)
    at = np.arange(int(bandwidth), rows - int(bandwidth), 30)

    def errors(key: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        sample = designs.random_walk_iv(key, rows=rows, endogeneity=1.0)
        data = iv_rows(sample)
        smoothing = {"bandwidth": bandwidth, "hac_lags": hac_lags, "at": at}
        fit = tvjax.gmm(iv_moments, data, np.zeros(1), weighting="cue", **smoothing)
        printed = jax.lax.map(
            lambda pair: printed_error(data, *pair, bandwidth, hac_lags), (fit.params, at)
        )
        return jnp.abs(fit.params - sample.params[at])[:, 0], fit.se[:, 0], printed

    gaps, se, printed = replicate(errors, replications)
    print(f"CUE: {np.isnan(gaps).mean():.2%} of dates failed; they count as misses in coverage.")
    root, error = mean_and_error(np.sqrt(np.nanmean(gaps**2, axis=1)))
    print(f"Its root mean squared error has no target: {root:.3f} ({error:.3f}); published 0.178.")
    deviation = mean_and_error(np.nanmean(gaps, axis=1))
    ours, his = (mean_and_error(np.mean(gaps <= CRITICAL * s, axis=1)) for s in (se, printed))
    return [
        Figure("Bai's Table 3.1, CUE mean absolute error", 0.133, 0.015, *deviation, "0.130"),
        Figure("Its coverage", 0.75, 0.03, *ours),
        Figure("Its coverage with the errors of (3.7)", 0.80, 0.03, *his, "0.82"),
    ]


def bai_tests(replications: int) -> list[Figure]:
    """Bootstrap tests at 5% in Bai's designs: 400 rows, bandwidth 20."""

    def rejections(design: int, count: int) -> list[tuple[float, float]]:
        simulate = functools.partial(designs.random_walk_iv, rows=400, design=design)
        return [mean_and_error(p <= 0.05) for p in stability_pvalues(simulate, count).T]

    size = rejections(2, replications)
    return [
        Figure("Q size, design 2", 0.054, 0.025, *size[0]),
        Figure("J size, design 2", 0.044, 0.025, *size[1]),
        Figure("Q power, design 1", 0.97, 0.12, *rejections(1, replications // 2)[0]),
        Figure("J power, design 4", 0.77, 0.12, *rejections(4, replications // 2)[1]),
    ]


def bai_printed_tests(replications: int) -> list[Figure]:
    """Table 3.2 at 750 rows and bandwidth sqrt(750). It has no target, and takes ten minutes."""
    published = {1: (0.75, 0.12), 2: (0.11, 0.12), 3: (0.87, 0.88), 4: (0.64, 0.87)}
    for design, theirs in published.items():
        simulate = functools.partial(designs.random_walk_iv, rows=750, design=design)
        pvalues = stability_pvalues(simulate, 2 * replications // 5, "asymptotic")
        q, j = np.mean(pvalues <= 0.05, axis=0)
        print(f"Design {design}: Q and J reject {q:.3f} and {j:.3f}; published {theirs}.")
    return []


def hall_euler(_: int = 0) -> list[Figure]:
    """The gretl user's guide: iterated GMM, with a constant and two lags as instruments."""

    def moments(theta: jax.Array, row: jax.Array) -> jax.Array:
        return (theta[0] * row[0] ** -theta[1] * row[1] - 1) * jnp.append(1.0, row[2:])

    hall = tvjax.datasets.load("hall_euler")[["consumption_ratio", "ew_return"]]
    data = np.hstack([hall.shift(lag) for lag in range(3)])
    fit = tvjax.gmm(moments, data, [0.5, 0.5], weighting="iterated", center=False)
    targets = {"discount factor": 0.9916, "risk aversion": 1.344, "J": 11.81}
    pairs = zip(targets.items(), [*fit.params, fit.j_test.stat], strict=True)
    return [
        Figure(f"Euler equation in gretl, {name}", target, target / 1000, ours, None, f"{target}")
        for (name, target), ours in pairs
    ]


def main() -> int:
    studies = hall_euler, moving_average, bai_estimates, bai_tests
    usual = [study.__name__ for study in studies]
    parts = {study.__name__: study for study in (*studies, bai_printed_tests)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=usual)
    arguments = parser.parse_args()
    code = report([one for name in arguments.parts for one in parts[name](arguments.replications)])
    print(f"\n{FOOTNOTE}")
    return code


if __name__ == "__main__":
    sys.exit(main())
