"""Speed and memory of `nongaussian_svar` against NumPy: `python -m benchmarks.speed_nongaussian`.

With `--million`, it also times a fit on a million points.
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import linalg, special

import tvjax
from benchmarks import harness, table

ROWS, LAGS, SPLINES = 186, 8, 4


def labour_data():
    """Wage and employment growth if `TVJAX_DATA` has them; else a simulation of the same shape."""
    path = Path(os.environ.get("TVJAX_DATA", "")) / "labor_bh_quarterly.csv"
    if path.exists():
        return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2))
    y = np.random.default_rng(0).standard_t(5, (ROWS, 2)) @ np.array([[0.5, 0.15], [-0.4, 0.2]])
    for row in range(1, ROWS):
        y[row] += 0.4 * y[row - 1]
    return y


def elasticities(side):
    """A square grid of negative demand and positive supply elasticities."""
    steps = np.arange(1, side + 1) * 2 / side
    return np.stack(np.meshgrid(-steps, steps), axis=-1).reshape(-1, 2)


def fit(y, side):
    """The statistics and p-values. The call also finds the best point's responses."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tvjax.EstimationWarning)
        grid = elasticities(side)
        found = tvjax.nongaussian_svar(y, lags=LAGS, horizon=20, grid=grid, model="supply_demand")
    return found.stat, found.pvalue


def density_scores(shocks):
    """Both shocks' spline estimates at once."""
    rows, ordered = shocks.shape[1], np.sort(shocks)
    rank, share = divmod(0.05 * (rows - 1), 1)
    rank, reach = int(rank), np.log(np.log(rows))
    low = (1 - share) * ordered[:, rank] + share * ordered[:, rank + 1] - reach
    high = (1 - share) * ordered[:, -1 - rank] + share * ordered[:, -2 - rank] + reach
    low, high = np.maximum(low, ordered[:, 0]), np.minimum(high, ordered[:, -1])
    step = ((high - low) / (SPLINES + 3))[:, None]
    offset = ((shocks - low[:, None]) / step)[:, None] - np.arange(2, SPLINES + 2)[:, None]
    outer = np.maximum(2 - np.abs(offset), 0)
    inner = np.maximum(outer - 1, 0)
    basis = outer * outer * outer - 4 * inner * inner * inner
    slopes = (np.sign(offset) * (outer * outer - 4 * inner * inner)).sum(axis=2) * 3 / step
    return (np.linalg.solve(basis @ basis.swapaxes(1, 2), slopes[..., None]) * basis).sum(axis=1)


def score_columns(alpha, sigma, residuals, lagged):
    """The impact matrix; and the scores of the slopes, constants, scales and alpha, then ones."""
    impact = np.array([[1, -1], [alpha[1], -alpha[0]]]) * sigma / (alpha[1] - alpha[0])
    shocks = (residuals[1] - alpha[:, None] * residuals[0]) / sigma[:, None]
    density, square, rows = density_scores(shocks), shocks * shocks, shocks.shape[1]
    third = (square * shocks).sum(axis=1, keepdims=True) / rows
    fourth = (square * square).sum(axis=1, keepdims=True) / rows - 1
    excess, gap = square - 1, fourth - third**2
    location, spread = (fourth * shocks - third * excess) / gap, 2 * (third * shocks - excess) / gap
    tested = impact[0, :, None] * spread + impact[0, ::-1, None] * density * shocks[::-1]
    slopes = (-density[:, None] * lagged).reshape(-1, rows)
    rest = -spread / sigma[:, None], -tested / sigma[:, None], np.ones((1, rows))
    return impact, np.concatenate([slopes, location, *rest])


def numpy_fit(y, side):
    """The same statistics, a point at a time. The VAR is fitted once, and derivatives by hand."""
    lagged = np.hstack([y[LAGS - lag : -lag] for lag in range(1, LAGS + 1)])
    lagged = np.ascontiguousarray((lagged - lagged.mean(axis=0)).T)
    design = np.vstack([lagged, np.ones(len(y) - LAGS)])
    residuals = y[LAGS:].T - np.linalg.lstsq(design.T, y[LAGS:])[0].T @ design
    cov, sloped, stats = residuals @ residuals.T / residuals.shape[1], 2 * len(lagged), []
    for alpha in elasticities(side):
        sigma = np.sqrt(alpha**2 * cov[0, 0] - 2 * alpha * cov[0, 1] + cov[1, 1])
        impact, scores = score_columns(alpha, sigma, residuals, lagged)
        nuisance = scores[:-3]
        step = linalg.lapack.dposv(nuisance @ nuisance.T, nuisance.sum(axis=1))[1]
        fitted = step[:sloped].reshape(2, -1) @ lagged + step[sloped:-2, None]
        scores = score_columns(alpha, sigma + step[-2:], residuals - impact @ fitted, lagged)[1]
        last = np.linalg.cholesky(scores @ scores.T)[-1, -3:-1]
        stats.append(last @ last)
    return np.array(stats), special.chdtrc(2, stats)


def rows():
    y = labour_data()
    ours, larger = (harness.measure(partial(fit, y, side)) for side in (100, 316))
    threads = harness.fastest({"NumPy": partial(numpy_fit, y, 10)})[1]
    theirs = harness.measure_peer(partial(numpy_fit, y, 100), threads)
    harness.check_agreement(ours.answer, theirs.answer, tolerance=1e-8)
    yield table.Row("`nongaussian_svar`", ours, "NumPy", theirs.warm, larger, "points")
    if "--million" in sys.argv:
        yield table.Row("A million points", harness.measure(partial(fit, y, 1000)))


if __name__ == "__main__":
    table.show(rows())
