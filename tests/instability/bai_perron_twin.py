"""Bai-Perron in plain NumPy: every block by least squares, every partition by enumeration."""

import functools
import itertools

import numpy as np
from scipy.linalg import block_diag, toeplitz


def long_run(scores, lags):
    scores = scores - scores.mean(axis=0)
    n = len(scores)
    if lags is not None:
        return scores.T @ toeplitz(np.maximum(1 - np.arange(n) / (lags + 1), 0)) @ scores / n
    rho = np.sum(scores[1:] * scores[:-1], axis=0) / np.sum(scores[:-1] ** 2, axis=0)
    s4 = np.mean((scores[1:] - rho * scores[:-1]) ** 2, axis=0) ** 2
    alpha = np.sum(4 * rho**2 * s4 / (1 - rho) ** 8) / np.sum(s4 / (1 - rho) ** 4)
    a = 1.2 * np.pi * np.arange(1, n) / (1.3221 * (n * alpha) ** 0.2)
    return scores.T @ toeplitz(np.append(1, 3 * (np.sin(a) / a - np.cos(a)) / a**2)) @ scores / n


def best_edges(y, z, k, shortest):
    @functools.cache
    def ssr(first, stop):
        return np.linalg.lstsq(z[first:stop], y[first:stop])[1][0]

    inner = itertools.combinations(range(shortest, len(y) - shortest + 1), k)
    allowed = [e for cuts in inner if min(np.diff(e := (0, *cuts, len(y)))) >= shortest]
    return min(allowed, key=lambda edges: sum(ssr(*block) for block in itertools.pairwise(edges)))


def fit(y, z, edges, hac, lags, omega=None):
    (n, q), k = z.shape, len(edges) - 2
    blocks = [slice(*block) for block in itertools.pairwise(edges)]
    coef = np.array([np.linalg.lstsq(z[b], y[b])[0] for b in blocks])
    residual = y - np.sum(z * np.repeat(coef, np.diff(edges), axis=0), axis=1)
    scores, variance, moment = z * residual[:, None], np.mean(residual**2), z.T @ z / n
    if omega is None:
        omega = long_run(scores, lags) if hac else variance * moment

    def covariance(b, meat):
        bread = np.linalg.inv(z[b].T @ z[b])
        return len(z[b]) * bread @ meat @ bread if hac else variance * bread

    own = [covariance(b, long_run(scores[b], lags)) for b in blocks]
    found = {"coef": coef, "se": np.sqrt([np.diag(v) for v in own]), "ssr": n * variance}
    if k:
        jumps, contrast = np.diff(coef, axis=0), np.kron(np.diff(np.eye(k + 1), axis=0), np.eye(q))
        spread = contrast @ block_diag(*[covariance(b, omega) for b in blocks]) @ contrast.T
        wald = jumps.ravel() @ np.linalg.solve(spread, jumps.ravel())
        found["f"] = wald * (n - (k + 1) * q) / (n * k)
        found["date_scale"] = [d @ omega @ d / (d @ moment @ d) ** 2 for d in jumps]
    return {**found, "omega": omega}


def sequential(y, z, edges, shortest, hac, lags):
    regimes = [(y[a:b], z[a:b]) for a, b in itertools.pairwise(edges) if b - a >= 2 * shortest]
    stats = [fit(*data, best_edges(*data, 1, shortest), hac, lags)["f"] for data in regimes]
    return max(stats, default=np.nan)
