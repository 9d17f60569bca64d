"""Coverage of Gaussian-basis bands and intervals: python -m benchmarks.coverage_gaussian

Estimates are exactly normal around a true curve at 21 horizons, with a known covariance, so any
shortfall is the band's own. Errors are AR(1) over horizons, and their size grows from 0.15 to 0.3
against a curve of height one.
"""

import numpy as np

import tvjax
from benchmarks import harness

HORIZONS, REPLICATIONS, DRAWS, AT_ONCE = np.arange(21.0), 1000, 200, 100
KINDS = ("pointwise", "mse", "sup_t", "max_mse")


def _bell(time: float, half_life: float) -> np.ndarray:
    return np.exp2(-(((HORIZONS - time) / half_life) ** 2))


TRUTHS = {
    "Gaussian": _bell(8, 4),
    "skewed hump": HORIZONS / 4 * np.exp(1 - HORIZONS / 4),
    "geometric decay": 0.8**HORIZONS,
    "two humps": _bell(4, 2) + 0.6 * _bell(14, 3),
    "damped cycle": 0.9**HORIZONS * np.cos(HORIZONS / 2.5),
}


def study(truth: np.ndarray, correlation: float, seed: int) -> tuple[list[object], np.ndarray]:
    """A row of the table, and how often intervals cover the true curve's best-fitting term."""
    se, rng = 0.15 * (1 + HORIZONS / 20), np.random.default_rng(seed)
    cov = np.outer(se, se) * correlation ** np.abs(HORIZONS - HORIZONS[:, None])
    covs, truth = np.stack([cov] * AT_ONCE), truth[:, None]
    target = tvjax.gaussian_basis(truth.repeat(AT_ONCE, 1), covs, draws=0).parameters().params
    hits: dict[str, list] = {kind: [] for kind in (*KINDS, "parameters")}
    widths = []
    for key in range(REPLICATIONS // AT_ONCE):
        estimates = truth + rng.multivariate_normal(0 * se, cov, AT_ONCE).T
        fit = tvjax.gaussian_basis(estimates, covs, draws=DRAWS, key=key)
        bands = {kind: fit.bands(kind=kind, draws=2000, key=key) for kind in KINDS}
        for kind, band in (bands | {"parameters": fit.parameters().bands()}).items():
            aim = target if kind == "parameters" else truth
            hits[kind].append((band.lower <= aim) & (aim <= band.upper))
        default = bands["pointwise"]
        widths.append(np.mean(default.upper - default.lower) / np.mean(2 * default.critical * se))
    covered = {kind: np.hstack(found) for kind, found in hits.items()}
    row: list[object] = []
    for kind in KINDS[:2]:
        row.append(f"{covered[kind].mean():.3f} ({covered[kind].mean(axis=1).min():.2f})")
    row += [covered[kind].all(axis=0).mean() for kind in KINDS[2:]]
    return [*row, np.mean(widths)], covered["parameters"].mean(axis=1)


def main() -> None:
    """Print the coverage of 90% bands, and stop if the default's is outside 0.89 to 0.95."""
    rows = []
    for name, truth in TRUTHS.items():
        for correlation in (0.5, 0.9):
            row, parameters = study(truth, correlation, len(rows))
            rows.append([name, correlation, *row, ", ".join(f"{p:.2f}" for p in parameters)])
    header = ["Truth", "Correlation", "pointwise (worst)", "mse (worst)", "sup_t", "max_mse"]
    print(harness.markdown_table([*header, "Width", "Peak, time, half-life"], rows))
    if not all(0.89 <= float(str(row[2]).split()[0]) <= 0.95 for row in rows):
        raise SystemExit("The default band's coverage is outside 0.89 to 0.95.")


if __name__ == "__main__":
    main()
