"""Speed and memory of a time-varying GMM path: python -m benchmarks.speed_gmm

The model is an exponential regression with an endogenous regressor: 2 parameters and 4 moments,
local-linear and two-step, at every date. The baseline calls `scipy.optimize.least_squares` twice
per date on vectorised NumPy moments, over that date's window alone.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

import tvjax
from benchmarks import harness, table

ROWS, BANDWIDTH, HAC_LAGS = 2000, 150, 2
TOLERANCES = {"xtol": 1e-10, "ftol": 1e-12, "gtol": 1e-12}


def simulate(rows):
    """Columns y, x and four instruments, the first a constant."""
    rng = np.random.default_rng(0)
    z, (shock, noise) = rng.normal(size=(rows, 3)), rng.normal(size=(2, rows))
    x = 0.4 * z.sum(axis=1) + 0.4 * shock
    wave = np.sin(2 * np.pi * np.arange(rows) / ROWS)
    y = np.exp(0.2 + (0.5 + 0.2 * wave) * x) + 0.3 * shock + 0.4 * noise
    return np.column_stack([y, x, np.ones(rows), z])


def moments(theta, row):
    return row[2:] * (row[0] - jnp.exp(theta[0] + theta[1] * row[1]))


def with_tvjax(data):
    fit = tvjax.gmm(
        moments,
        data,
        [0.0, 0.0],
        bandwidth=BANDWIDTH,
        kernel="epanechnikov",
        degree=1,
        hac_lags=HAC_LAGS,
    )
    return fit.params, fit.se


def with_scipy(data, method, analytic=False, dates=None):
    """The same estimates. With `analytic`, the solver is given a Jacobian derived by hand."""
    y, x, z = data[:, 0], data[:, 1], data[:, 2:].T
    start = least_squares(lambda t: z @ (y - np.exp(t[0] + t[1] * x)), [0.0, 0.0], **TOLERANCES).x
    dates = range(len(y)) if dates is None else dates
    found = [_one_date(y, x, z, date, [*start, 0, 0], method, analytic) for date in dates]
    return tuple(np.array(part) for part in zip(*found, strict=True))


def _one_date(y, x, z, date, start, method, analytic):
    near = slice(max(date - BANDWIDTH + 1, 0), min(date + BANDWIDTH, len(y)))
    distance = (np.arange(near.start, near.stop) - date) / BANDWIDTH
    weights = (1 - distance**2) / np.sum(1 - distance**2)
    y, x, z = y[near], x[near], np.vstack([z[:, near], z[:, near] * distance])
    design = np.column_stack([np.ones_like(x), x, distance, distance * x])

    def solve(root, alpha):
        loading = root @ (z * weights)

        def jacobian(a):
            return -(loading * np.exp(design @ a)) @ design

        options = {"jac": jacobian if analytic else "2-point", "method": method, **TOLERANCES}
        alpha = least_squares(lambda a: loading @ (y - np.exp(design @ a)), alpha, **options).x
        terms = z * (y - np.exp(design @ alpha))
        terms = (terms - (terms @ weights)[:, None]) * weights
        cov = terms @ terms.T
        for lag in range(1, HAC_LAGS + 1):
            cross = (1 - lag / (HAC_LAGS + 1)) * terms[:, lag:] @ terms[:, :-lag].T
            cov += cross + cross.T
        return alpha, cov, jacobian(alpha)

    alpha, cov, _ = solve(np.eye(8), start)
    root = solve_triangular(np.linalg.cholesky(cov), np.eye(8), lower=True, check_finite=False)
    alpha, cov, jacobian = solve(root, alpha)
    bread = np.linalg.solve(jacobian.T @ jacobian, jacobian.T @ root)
    return alpha[:2], np.sqrt(np.diag(bread @ cov @ bread.T))[:2]


def operations():
    """Two steps of three Gauss-Newton iterations and a HAC matrix, on 8 moments and 4 unknowns."""
    iteration, hac = 2 * 8 * (1 + 4) + 30, 8 * (8 + 1 + HAC_LAGS)
    return ROWS * (2 * BANDWIDTH - 1) * 2 * (3 * iteration + hac)


def rows():
    data = simulate(ROWS)
    ours, larger = (harness.measure(partial(with_tvjax, d)) for d in (data, simulate(10 * ROWS)))
    numerical, by_hand = (
        harness.measure_peer(partial(with_scipy, data, "lm", analytic), 1)
        for analytic in (False, True)
    )
    for theirs in (numerical, by_hand):
        harness.check_agreement(ours.answer, theirs.answer, tolerance=1e-5)
    yield table.Row("`gmm`", ours, "SciPy", numerical.warm, larger, operations=operations())
    yield table.Row("`gmm`, against a Jacobian by hand", ours, "SciPy", by_hand.warm, larger)


if __name__ == "__main__":
    table.show(rows())
