"""Scores of forecasts and tests of them. Arrays lead with the draw or the origin.

This is NumPy: the arrays are small and new shapes are common, so compiling would not pay.
"""

import functools
import math

import numpy as np
from scipy.special import ndtr

_MOST_EIGENVALUES = 1000
_NODES = 128


def crps(draws: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of the draws' empirical distribution.

    It is summed as quantile losses, which are all positive, so explosive draws cancel nothing.
    """
    gaps = np.sort(draws, axis=0) - actual
    levels = (np.arange(len(gaps)) + 0.5) / len(gaps)
    return 2 * np.mean(gaps * ((gaps > 0) - levels.reshape(-1, *[1] * actual.ndim)), axis=0)


def bartlett_width(origins: int) -> int:
    """The m of the weights 1 − j/m."""
    return math.isqrt(origins)


def diebold_mariano(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The statistic for a zero mean and its two-sided p-value; NaN where nothing varies."""
    count, width = len(differences), bartlett_width(len(differences))
    with np.errstate(all="ignore"):
        scaled = differences / np.abs(differences).max(axis=0)
        centred = scaled - scaled.mean(axis=0)
        variance = np.sum(centred**2, axis=0)
        for lag in range(1, width):
            variance += 2 * (1 - lag / width) * np.sum(centred[lag:] * centred[:-lag], axis=0)
        varies = np.ptp(scaled, axis=0) > math.sqrt(np.finfo(scaled.dtype).eps)
        stat = np.where(varies, scaled.sum(axis=0) / np.sqrt(variance), np.nan)
    return stat, fixed_b_pvalue(stat, count, width)


def fixed_b_pvalue(stat: np.ndarray, count: int, width: int) -> np.ndarray:
    """P(|t| > |stat|) for the mean of `count` normal terms over its Bartlett standard error.

    t is Z / √(Σ λ_k χ²_k) with independent terms, and tends to Kiefer and Vogelsang's (2005)
    limit at b = width / count. Craig's (1991) form of the normal tail turns the probability
    into the mean of Π (1 + λ_k stat² / sin²θ)^−½ over θ from 0 to π/2.
    """
    eigenvalues, squares = _variance_eigenvalues(count, width), np.square(stat)[..., None]
    nodes, weights = _quadrature()
    total = np.zeros(np.shape(stat))
    for sine, weight in zip(np.sin(np.pi * (nodes + 1) / 4), weights / 2, strict=True):
        total += weight * np.exp(-np.log1p(squares * eigenvalues / sine**2).sum(axis=-1) / 2)
    return np.minimum(total, 1.0)


@functools.cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(_NODES)


@functools.lru_cache(maxsize=16)
def _variance_eigenvalues(count: int, width: int) -> np.ndarray:
    """Of the variance estimate as a quadratic form. A long sample is coarsened at the same b."""
    size = min(count, _MOST_EIGENVALUES)
    places = np.arange(size) / size
    weights = np.maximum(1 - np.abs(places[:, None] - places) * count / width, 0)
    weights -= weights.mean(axis=0)
    weights -= weights.mean(axis=1, keepdims=True)
    return np.linalg.eigvalsh(weights / size)[1:]  # centring makes the first zero


def pesaran_timmermann(
    predicted: np.ndarray, actual: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From predicted and actual changes: the statistic, its one-sided p-value and the hit rate.

    The statistic is NaN where either always rises or never does.
    """
    count, known = len(actual), np.isfinite(predicted).all(axis=0)
    p, q = np.mean(predicted > 0, axis=0), np.mean(actual > 0, axis=0)
    hits = np.where(known, np.mean((predicted > 0) == (actual > 0), axis=0), np.nan)
    variance = 4 * p * q * (1 - p) * (1 - q) * (count - 1) / count**2
    stat = (hits - p * q - (1 - p) * (1 - q)) / np.sqrt(np.where(variance > 0, variance, np.nan))
    return stat, ndtr(-stat), hits
