"""Kernel weights and standard errors from their definitions, in plain NumPy.

Row j's influence on an estimate is m_j times the estimate's derivative in that row's weight
m_j. It is taken here by a complex step, so the twins need no formula for any standard error,
only an estimate that is analytic in the weights.
"""

import numpy as np

STEP = 1e-30

KERNELS = {
    "gaussian": lambda v: np.exp(-0.5 * v**2),
    "epanechnikov": lambda v: np.maximum(1 - v**2, 0),
    "triangular": lambda v: np.maximum(1 - np.abs(v), 0),
    "uniform": lambda v: (np.abs(v) <= 1) * 1.0,
}


def distances(rows, centre, bandwidth):
    """(j - t) / H for every row, and zeros for a constant fit."""
    return np.zeros(rows) if bandwidth is None else (np.arange(rows) - centre) / bandwidth


def local_weights(multipliers, distance, kernel):
    weights = multipliers * np.asarray(KERNELS.get(kernel, kernel)(distance))
    return weights / weights.sum()


def interact(columns, distance, degree):
    """The columns times each power of the distance, the level block first."""
    return np.hstack([columns * distance[:, None] ** power for power in range(degree + 1)])


def weighted_fit(x, y, weights):
    weighted = x.T * weights
    return np.linalg.solve(weighted @ x, weighted @ y)


def influence(estimate, multipliers):
    """Each row's influence on each array in the dict `estimate(multipliers)`, rows first."""
    steps = np.eye(len(multipliers))
    moved = [estimate(multipliers * (1 + 1j * STEP * step)) for step in steps]
    return {name: np.array([np.imag(row[name]) for row in moved]) / STEP for name in moved[0]}


def bartlett(rows, hac_lags):
    gaps = np.abs(np.subtract.outer(np.arange(rows), np.arange(rows)))
    return np.maximum(1 - gaps / (hac_lags + 1), 0)


def covariance(first, second, hac_lags):
    """Covariances, element by element, from two arrays of influence terms."""
    return np.einsum("j...,jk,k...->...", first, bartlett(len(first), hac_lags), second)


def standard_error(terms, hac_lags):
    return np.sqrt(covariance(terms, terms, hac_lags))


def covariance_matrix(terms, hac_lags):
    return terms.T @ bartlett(len(terms), hac_lags) @ terms


def sup_t_coverage(terms, hac_lags, critical):
    """P(max |t| <= critical) over the columns of `terms` that vary, from 100,000 draws."""
    matrix = covariance_matrix(terms, hac_lags)
    varies = np.diag(matrix) > 1e-20
    scale = np.sqrt(np.diag(matrix)[varies])
    correlation = matrix[np.ix_(varies, varies)] / np.outer(scale, scale)
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(np.zeros(len(scale)), correlation, 100_000, method="eigh")
    return np.mean(np.abs(draws).max(axis=1) <= critical)


def centres(rows, first, bandwidth, at=None, u=None):
    """The rows, possibly fractional, at which a fit is reported."""
    if bandwidth is None:
        return np.zeros(1)
    if u is not None:
        return np.atleast_1d(u) * rows - 1
    return np.arange(first, rows) if at is None else np.atleast_1d(at)


def stack_dates(fits, bandwidth):
    """One dict of arrays from a dict per date; a constant fit has no date axis."""
    if bandwidth is None:
        return fits[0]
    return {name: np.array([fit[name] for fit in fits]) for name in fits[0]}
