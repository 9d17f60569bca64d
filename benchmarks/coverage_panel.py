"""Coverage and size for `panel_regress`: python -m benchmarks.coverage_panel

The design is `designs.heterogeneous_panel`: 60 rows, two exogenous regressors with heterogeneous
slopes, four instruments, a Gaussian kernel and bandwidth 8. Bands are at 95% and tests at 5%.
Pointwise rates are averaged over all dates, and coverage over both slopes. A failed date counts
as a miss and as a rejection. The second table sets Bai's (2022) printed formulas beside ours.
Exits with 1 if a figure with a target is outside it. Only those for 50 units have targets: 17
units show what to expect of a panel of countries.
"""

import argparse
import functools
import sys
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import chi2

import tvjax
from benchmarks.coverage_gmm import rate
from benchmarks.harness import markdown_table
from tvjax import designs

ROWS, BANDWIDTH, SLOPE, DRIFT = 60, 8.0, 3.0, 0.5
MIDDLE = ROWS // 2 - 1
LEVEL, CRITICAL, TEST_SIZE = 0.95, 1.959964, 0.05
COVERAGE_TARGET, SIZE_TARGET = (0.91, 0.975), (0.02, 0.08)
ESTIMATORS = ("mean_group", "pooled")
FIGURES = {
    "Pointwise coverage": COVERAGE_TARGET,
    "Sup-t coverage": COVERAGE_TARGET,
    "Hausman size": SIZE_TARGET,
    "J size": SIZE_TARGET,
    "Drifting slopes: coverage of the smoothed path": COVERAGE_TARGET,
    "Drifting slopes: coverage of the slope at that date": None,
    "Hausman size, with a regressor that is its own instrument": SIZE_TARGET,
    "The same, with `endogenous` naming the other regressor": SIZE_TARGET,
}


class Printed(NamedTuple):
    """Bai's mean-group IV at each date."""

    params: np.ndarray
    se: np.ndarray
    hausman: np.ndarray
    j: np.ndarray


def kernel_weights(rows: int, bandwidth: float) -> np.ndarray:
    """Gaussian weights by date and row, which sum to one at each date."""
    weights = np.exp(-(((np.arange(rows) - np.arange(rows)[:, None]) / bandwidth) ** 2) / 2)
    return weights / weights.sum(axis=1, keepdims=True)


def printed_formulas(
    y: np.ndarray, x: np.ndarray, z: np.ndarray, bandwidth: float, tested: slice, at: Any
) -> Printed:
    """Equations (2.17), (2.23) and (2.24) as printed. No intercept is added."""
    every_date, units = kernel_weights(len(y), bandwidth), y.shape[1]
    weights = every_date[at]

    def local(weights: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.tensordot(weights, left[..., None] * right[..., None, :], 1)

    def mean_group(regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gram = local(weights, regressors, regressors)
        own = np.linalg.solve(gram, local(weights, regressors, y[..., None]))[..., 0]
        gaps = own - own.mean(axis=1, keepdims=True)
        return own.mean(axis=1), gaps.swapaxes(1, 2) @ gaps / units**2

    def quadratic(vector: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return np.sum(vector * np.linalg.solve(matrix, vector[..., None])[..., 0], axis=1)

    zz, zx = local(every_date, z, z), local(every_date, z, x)
    iv, iv_cov = mean_group(z @ np.linalg.solve(zz, zx).mean(axis=1))
    ols, ols_cov = mean_group(x)
    moments = (local(weights, z, y[..., None]) - zx[at] @ iv[:, None, :, None]).mean(axis=1)
    return Printed(
        params=iv,
        se=np.sqrt(np.diagonal(iv_cov, axis1=1, axis2=2)),
        hausman=quadratic((iv - ols)[:, tested], (iv_cov - ols_cov)[:, tested, tested]),
        j=units * quadratic(moments[..., 0], zz[at].mean(axis=1)),
    )


def rejections(test: Any) -> jax.Array:
    return jnp.mean(~(test.pvalue > TEST_SIZE))


def outcomes(key: jax.Array, units: int, estimator: str) -> jax.Array:
    """One replication's rates, in the order of `FIGURES`."""
    simulate = functools.partial(designs.heterogeneous_panel, key, rows=ROWS, units=units)
    regress = functools.partial(tvjax.panel_regress, estimator=estimator, bandwidth=BANDWIDTH)

    def inside(bands: Any, target: jax.Array) -> jax.Array:
        return ((bands.lower <= target) & (target <= bands.upper))[:, 1:]

    sample = simulate()
    fit = regress(sample.y, sample.x, z=sample.z)
    joint = fit.bands(LEVEL, "sup_t", draws=500, key=jax.random.fold_in(key, 1))

    drifting = simulate(drift=DRIFT)
    bands = regress(drifting.y, drifting.x, z=drifting.z).bands(LEVEL)
    smoothed = kernel_weights(ROWS, BANDWIDTH) @ drifting.params

    with_second_regressor = jnp.dstack([sample.x[..., 1:], sample.z])
    own_instrument = functools.partial(regress, sample.y, sample.x, z=with_second_regressor)
    rates = [
        inside(fit.bands(LEVEL), sample.params).mean(),
        inside(joint, sample.params).all(axis=0).mean(),
        rejections(fit.hausman),
        rejections(fit.j_test),
        inside(bands, smoothed).mean(),
        inside(bands, drifting.params).mean(),
        rejections(own_instrument().hausman),
        rejections(own_instrument(endogenous=[0]).hausman),
    ]
    return jnp.stack(rates)


def coverage_table(replications: int) -> tuple[str, list[str]]:
    """The table, and the figures that miss their targets."""
    header, rows, missed = ["IV"], [[name] for name in FIGURES], []
    for units in (17, 50):
        for estimator in ESTIMATORS:
            study = functools.partial(outcomes, units=units, estimator=estimator)
            rates = tvjax.monte_carlo(study, replications=replications)
            header.append(f"{estimator.replace('_', ' ').capitalize()}, N = {units}")
            for row, target, column in zip(rows, FIGURES.values(), rates.T, strict=True):
                row.append(rate(column))
                if units == 50 and target and not target[0] <= column.mean() <= target[1]:
                    missed.append(f"{row[0]} ({header[-1]}) is outside {target}.")
    return markdown_table(header, rows), missed


def changed_outcomes(y: Any, x: Any) -> list[Any]:
    """The outcome as simulated, with mean slopes of zero, with 10 x1 added, and times 10."""
    return [y, y - SLOPE * x.sum(axis=-1), y + 10 * x[..., 0], 10 * y]


def evidence(slope: np.ndarray, se: np.ndarray, hausman: np.ndarray, j: np.ndarray) -> dict:
    """Summarise arrays by replication and changed outcome."""
    critical = chi2.isf(TEST_SIZE, 2)
    return {
        "Mean standard error": f"{se[:, 0].mean():.3f}",
        "Standard deviation of the estimate": f"{slope[:, 0].std(ddof=1):.3f}",
        "Coverage": rate(np.abs(slope[:, 0] - SLOPE) <= CRITICAL * se[:, 0]),
        "Adding 10x to y: largest error in the slope's shift": (
            f"{np.abs(slope[:, 2] - slope[:, 0] - 10).max():.2g}"
        ),
        "Hausman size": rate(hausman[:, 0] > critical),
        "Hausman size, mean slopes of zero": rate(hausman[:, 1] > critical),
        "Negative Hausman statistics there": rate(hausman[:, 1] < 0),
        "J size": rate(j[:, 0] > critical),
        "J size, y times 10": rate(j[:, 3] > critical),
    }


def corrections_table(replications: int) -> str:
    """The printed formulas and ours on the same samples."""

    def ours(key: jax.Array) -> tuple[Any, ...]:
        sample = designs.heterogeneous_panel(key, rows=ROWS, slope=SLOPE)

        def statistics(y: jax.Array) -> jax.Array:
            fit = tvjax.panel_regress(y, sample.x, z=sample.z, bandwidth=BANDWIDTH, at=[MIDDLE])
            return jnp.hstack([fit.params[:, 1], fit.se[:, 1], fit.hausman.stat, fit.j_test.stat])

        changed = jnp.stack(changed_outcomes(sample.y, sample.x))
        return jax.lax.map(statistics, changed), sample.y, sample.x, sample.z

    def printed(y: np.ndarray, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        x, z = (np.dstack([np.ones_like(y), columns]) for columns in (x, z))
        fit = printed_formulas(y, x, z, BANDWIDTH, slice(1, None), [MIDDLE])
        return np.hstack([fit.params[:, 1], fit.se[:, 1], fit.hausman, fit.j])

    corrected, *samples = tvjax.monte_carlo(ours, replications=replications)
    original = [
        [printed(changed, x, z) for changed in changed_outcomes(y, x)]
        for y, x, z in zip(*samples, strict=True)
    ]
    left, right = (evidence(*np.moveaxis(values, -1, 0)) for values in (original, corrected))
    header = ["Mean-group IV, N = 50, middle date", "As printed", "tvjax"]
    return markdown_table(header, [[name, left[name], right[name]] for name in left])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    replications = parser.parse_args().replications
    table, missed = coverage_table(replications)
    print(table, flush=True)
    print(f"\n{corrections_table(replications)}\n\nMonte Carlo errors are in parentheses.")
    for miss in missed:
        print(f"FAIL: {miss}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
