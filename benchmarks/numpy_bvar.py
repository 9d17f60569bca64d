"""A NumPy and LAPACK sampler of the horseshoe VAR with stochastic volatility: the speed baseline.

Gram matrices come from BLAS's symmetric update, and the volatilities from one banded Cholesky
factorisation. `y` is already standardised.
"""

import numpy as np
from scipy.linalg import blas, lapack

from tvjax.samplers.volatility import MIXTURE

WEIGHTS, MEANS, VARIANCES = np.array(MIXTURE).T


def _regression(rng, x, weights, right, variance):
    """Draw from a Gaussian posterior; `x` is (k, T)."""
    scale = np.sqrt(variance)
    rooted = x * np.sqrt(weights)
    precision = blas.dsyrk(1.0, rooted.T, trans=1, lower=1)
    precision *= scale
    precision *= scale[:, None]
    precision.flat[:: len(x) + 1] += 1
    factor = lapack.dpotrf(precision, lower=1, overwrite_a=1, clean=0)[0]
    half = blas.dtrsv(factor, scale * right, lower=1) + rng.standard_normal(len(x))
    return scale * blas.dtrsv(factor, half, lower=1, trans=1)


def draw_volatility(rng, shocks, h, phi_inverse):
    """Draw h, (T + 1, n), through its banded precision."""
    dates, count = h.shape
    logs = np.log(shocks.T**2 + 1e-8)
    odds = (logs - h[1:]).ravel() - MEANS[:, None]
    odds *= odds
    odds *= -0.5 / VARIANCES[:, None]
    odds += np.log(WEIGHTS / np.sqrt(VARIANCES))[:, None]
    odds = np.cumsum(np.exp(odds, out=odds), axis=0)
    picked = (odds < rng.random(logs.size) * odds[-1]).sum(axis=0)
    precisions = np.append(np.full(count, 0.1), 1 / VARIANCES[picked])
    right = precisions * np.append(np.zeros(count), logs.ravel() - MEANS[picked])

    # Entry [t, j, d] is the precision d rows below the diagonal, in the column of h[t, j].
    column, below = np.arange(count)[:, None], np.arange(count)[:, None] + np.arange(2 * count)
    entries = phi_inverse[below % count, column]
    own, later = entries * (below < count), entries * (below // count == 1)
    band = np.empty((dates, count, 2 * count))
    band[:], band[0], band[-1] = 2 * own - later, own - later, own
    band = band.reshape(-1, 2 * count).T
    band[0] += precisions
    factor = lapack.dpbtrf(band, lower=1, overwrite_ab=1)[0]
    half = blas.dtbsv(2 * count - 1, factor, right, lower=1) + rng.standard_normal(h.size)
    return blas.dtbsv(2 * count - 1, factor, half, lower=1, trans=1).reshape(h.shape)


def draw_regressions(rng, y, x, coefs, a, precisions, variance):
    """Update `coefs` and `a` in place, and return the residuals."""
    count = len(y)
    fitted, weights = coefs @ x, (a**2).T @ precisions
    shocks = a @ (y - fitted)
    for j, prior in enumerate(variance[: coefs.size].reshape(coefs.shape)):
        target = a[j:, j] @ (precisions[j:] * shocks[j:]) + weights[j] * fitted[j]
        coefs[j] = _regression(rng, x, weights[j], x @ target, prior)
        shocks[j:] -= np.outer(a[j:, j], coefs[j] @ x - fitted[j])
    residuals = y - coefs @ x
    for i in range(1, count):
        prior = variance[coefs.size + i * (i - 1) // 2 :][:i]
        right = -residuals[:i] @ (precisions[i] * residuals[i])
        a[i, :i] = _regression(rng, residuals[:i], precisions[i], right, prior)
    return residuals


def draw_step_precision(rng, h):
    """Draw the inverse of Φ."""
    rows, count = len(h) - 1, h.shape[1]
    steps = np.diff(h, axis=0)
    bartlett = np.tril(rng.standard_normal((count, count)), -1)
    bartlett[np.diag_indices(count)] = np.sqrt(rng.chisquare(count + 2 + rows - np.arange(count)))
    root = blas.dtrsm(
        1.0,
        np.linalg.cholesky(0.01 * np.eye(count) + steps.T @ steps),
        bartlett,
        lower=1,
        trans_a=1,
    )
    return root @ root.T


def sample(y, member, *, lags, warmup, draws, seed=0):
    """Return the coefficients, (draw, equation, regressor). `member` is each one's block."""
    rng, count = np.random.default_rng(seed), y.shape[1]
    x = np.vstack([np.ones(len(y) - lags), *(y[lags - lag : -lag].T for lag in range(1, lags + 1))])
    y, (terms, rows) = np.ascontiguousarray(y[lags:].T), x.shape
    coefs, a, h = np.zeros((count, terms)), np.eye(count), np.zeros((rows + 1, count))
    phi_inverse, free, sizes = 100 * np.eye(count), np.tril_indices(count, -1), np.bincount(member)
    local, shared, kept = np.ones(len(member)), np.full(len(sizes), 0.1), []

    for sweep in range(warmup + draws):
        variance, precisions = local * shared[member], np.exp(-h[1:].T)
        residuals = draw_regressions(rng, y, x, coefs, a, precisions, variance)

        halves = np.append(coefs, a[free]) ** 2 / 2
        first, second = rng.standard_exponential((2, len(member)))
        local = (first / (1 + 1 / local) + halves / shared[member]) / second
        rate = rng.standard_exponential(len(sizes)) / (1 + 1 / shared)
        shared = (rate + np.bincount(member, halves / local)) / rng.gamma((sizes + 1) / 2)

        h = draw_volatility(rng, a @ residuals, h, phi_inverse)
        phi_inverse = draw_step_precision(rng, h)
        if sweep >= warmup:
            kept.append(coefs.copy())
    return np.array(kept)
