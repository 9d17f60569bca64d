"""Müller and Petalas's (2010) steps in plain NumPy, and the Gaussian model behind them."""

import numpy as np
from scipy.signal import lfilter

SCALES = range(0, 51, 5)


def long_run(x, lags):
    total = x.T @ x
    for lag in range(1, lags + 1):
        total += (1 - lag / (lags + 1)) * (x[lag:].T @ x[:-lag] + x[:-lag].T @ x[lag:])
    return total / len(x)


def one_scale(x, precision, c):
    """The path's gap from the constant estimate, qLL, the log weight and κ."""
    (rows, k), t = x.shape, np.arange(1, len(x) + 1)
    if c == 0:
        return 0 * x, 0, 0, np.ones(rows)
    r = 1 - c / rows
    z, decay = lfilter([1, -1], [1, -r], x, axis=0), r ** (t - 1.0)
    z -= np.outer(decay, decay @ z) / (decay @ decay)
    b = lfilter([1, -1], [1, -r], z[::-1], axis=0)[::-1]
    qll = np.sum((r * b - x) @ precision * x)
    volume = np.log(rows * (1 - r**2) * r ** (rows - 1) / (1 - r ** (2 * rows)))
    kappa = 1 + np.exp(2 * c) + np.exp(2 * c * t / rows) + np.exp(2 * c * (1 - t / rows))
    return x - r * b, qll, (k * volume - qll) / 2, c * kappa / (2 * np.exp(2 * c) - 2)


def paths(theta, x, scales=SCALES, lags=0):
    """The path, its covariance by date, the scales' weights and qLL(10)."""
    noise = long_run(x, lags)
    precision = np.linalg.inv(noise)
    found = [one_scale(x, precision, c) for c in scales]
    gaps, _, logs, kappas = map(np.array, zip(*found, strict=True))
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = np.tensordot(weights, gaps, 1)
    spread = (gaps - mean).transpose(1, 2, 0)
    cov = (weights @ kappas)[:, None, None] * noise / len(x) + (spread * weights) @ spread.mT
    return theta + mean, cov, weights, one_scale(x, precision, 10)[1]


def influence(y, x, z=None):
    """Two-stage least squares with an intercept, and the rows' influence times their number."""
    x = np.column_stack([np.ones(len(y)), x])
    z = x if z is None else np.column_stack([np.ones(len(y)), z])
    fitted = z @ np.linalg.lstsq(z, x)[0]
    theta = np.linalg.solve(fitted.T @ x, fitted.T @ y)
    return theta, len(y) * (fitted * (y - x @ theta)[:, None]) @ np.linalg.inv(fitted.T @ fitted)


def regression(y, x, z=None, drifting=slice(None), **options):
    """The path of the `drifting` coefficients, its standard errors, the weights and qLL."""
    theta, terms = influence(y, x, z)
    path, cov, *rest = paths(theta[drifting], terms[:, drifting], **options)
    return path, np.sqrt(np.diagonal(cov, axis1=1, axis2=2)), *rest


def dense(theta, x, c):
    """The posterior mean and s.d. of a random walk with a diffuse level, seen as theta + x."""
    rows, differences = len(x), np.diff(np.eye(len(x)), axis=0)
    inverse = np.linalg.inv(np.eye(rows) + (rows / c) ** 2 * differences.T @ differences)
    return theta + inverse @ x, np.sqrt(np.outer(np.diag(inverse), np.diag(long_run(x, 0))))
