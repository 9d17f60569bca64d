"""Müller and Petalas's (2010) smoother of influence terms, and Elliott and Müller's (2006) qLL.

With T rows in use, row t's influence times T is a noisy reading of the parameters' distance from
their constant estimate. They follow a random walk whose steps have c²/T² times that noise's
covariance. Rows that are not in use are skipped.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.hac import bartlett_covariance
from tvjax.kernels.least_squares import whiten
from tvjax.kernels.linalg import spd_inverse

QLL_SCALE = 10.0
_NODES, _REACH = 1024, 30.0  # of the p-value's integral, and the s.d. to which it is accurate


class Smoothed(NamedTuple):
    """Each scale's `gaps` from the constant estimate, and its posterior weight.

    A date's covariance is `inflation` times the constant estimate's, plus that of the gaps.
    """

    gaps: Float[Array, "dates scales m"]
    weights: Float[Array, " scales"]
    inflation: Float[Array, " dates"]
    qll: Array
    pvalue: Array
    ok: Array

    def centred(self) -> tuple[Float[Array, "dates m"], Float[Array, "dates scales m"]]:
        """The mean gap, and each scale's distance from it."""
        mean = jnp.sum(self.weights[:, None] * self.gaps, axis=1)
        return mean, self.gaps - mean[:, None]


def _gaps(x: Float[Array, "T k"], count: Array, scales: Array) -> Float[Array, "T scales k"]:
    """Each scale's path, from the first `count` rows of `x`. Scale zero has a path of zeros."""
    root, rows = (1 - scales / count)[:, None], jnp.arange(len(x), dtype=x.dtype)[:, None, None]
    inside, start = rows < count, jnp.zeros((len(scales), x.shape[1]), x.dtype)

    def accumulate(pushes: Array, reverse: bool) -> Array:
        return lax.scan(lambda a, push: (root * a + push,) * 2, start, pushes, reverse=reverse)[1]

    z = accumulate(jnp.diff(x, axis=0, prepend=0)[:, None], False) * inside
    decay = root**rows * inside
    z -= decay * jnp.sum(decay * z, axis=0) / jnp.sum(decay**2, axis=0)
    back = accumulate(-jnp.diff(z, axis=0, append=0), True)
    return jnp.where(scales[:, None] > 0, x[:, None] - root * back, 0)


def smooth(
    influence: Float[Array, "k T"],
    used: Bool[Array, " T"],
    scales: Float[Array, " scales"],
    dates: Array,
    *,
    hac_lags: int,
) -> Smoothed:
    """The parameters' paths at the rows `dates`."""
    dtype, rows = influence.dtype, len(used)
    count, size = used.sum().astype(dtype), jnp.asarray(len(influence), dtype)
    rank = jnp.cumsum(used) - 1
    order = jnp.full(rows, rows).at[jnp.where(used, rank, rows)].set(jnp.arange(rows), mode="drop")

    def packed(terms: Array) -> Array:
        return terms.T.at[order].get(mode="fill", fill_value=0)

    # The statistic ignores the parameters' basis, so it uses a well-conditioned one.
    white = whiten(influence.T, used, False)[0]
    noise = bartlett_covariance(white, hac_lags) / count
    precision, ok = spd_inverse(noise)
    x, tested = packed(white), jnp.append(scales, jnp.asarray(QLL_SCALE, dtype))
    qll = -jnp.sum(_gaps(x, count, tested) * (x @ precision)[:, None], axis=(0, 2))

    moving = scales > 0
    c = jnp.where(moving, scales, 1)
    log_root = jnp.log1p(-c / count)
    volume = jnp.log(count * jnp.expm1(2 * log_root) / jnp.expm1(2 * count * log_root))
    log_weights = jnp.where(moving, size * (volume + (count - 1) * log_root) - qll[:-1], 0) / 2
    weights = jnp.exp(log_weights - log_weights.max())
    weights /= weights.sum()

    # A date without a row keeps the last path before it, while the walk's variance goes on growing.
    nearest = jnp.maximum(rank[dates], 0)
    share, idle = ((nearest + 1) / count)[:, None], jnp.abs(dates - order[nearest])[:, None]
    ends = jnp.exp(-2 * c * share) + jnp.exp(-2 * c * (1 - share))
    kappa = c * (1 + jnp.exp(-2 * c) + ends) / (-2 * jnp.expm1(-2 * c)) + idle * c**2 / count
    return Smoothed(
        _gaps(count * packed(influence), count, scales)[nearest],
        weights,
        jnp.where(moving, kappa, 1).astype(dtype) @ weights,
        qll[-1],
        qll_pvalue(qll[-1], size, len(influence)),
        ok & (tested.max() < count),
    )


@functools.cache
def _null(most: int) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Nodes, the log characteristic function there, and the mean and s.d. for one parameter."""
    shares = QLL_SCALE**2 / (QLL_SCALE**2 + (np.pi * np.arange(1, 10**4)) ** 2)
    mean, spread = (QLL_SCALE / np.tanh(QLL_SCALE) - 1) / 2, np.sqrt(2 * np.sum(shares**2))
    nodes = (np.arange(_NODES) + 0.5) * 2 * np.pi / (2.5 * _REACH * spread * np.sqrt(most))

    def log_sinh_ratio(w: np.ndarray) -> np.ndarray:
        return w + np.log(1 - np.exp(-2 * w)) - np.log(w)

    log_product = log_sinh_ratio(QLL_SCALE * np.sqrt(1 - 2j * nodes))
    log_cf = (log_sinh_ratio(np.array(QLL_SCALE)) - log_product) / 2 - 1j * nodes * mean
    return nodes, log_cf, float(mean), float(spread)


def qll_pvalue(stat: Array, size: Array, most: int) -> Array:
    """The chance of a statistic this low, with `size` stable parameters out of at `most`.

    In the limit, minus the statistic is the sum over j of χ²(size) c²/(c² + π²j²). Its
    characteristic function has a closed form, which is inverted by Gil-Pelaez's formula.
    """
    nodes, log_cf, mean, spread = _null(most)
    nodes, real, imaginary, steps = (
        part.astype(stat.dtype)
        for part in (nodes, log_cf.real, log_cf.imag, np.pi * (np.arange(_NODES) + 0.5))
    )
    reach = _REACH * spread * jnp.sqrt(size)
    excess = jnp.clip(-stat - size * mean, -reach, reach)
    terms = jnp.exp(size * real) * jnp.sin(size * imaginary - nodes * excess) / steps
    return jnp.clip(0.5 + terms.sum(), 0, 1)
