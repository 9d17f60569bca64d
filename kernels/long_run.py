"""Long-run covariances, with a Bartlett or an automatic quadratic spectral kernel."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from tvjax.kernels.filtering import filter_lags, with_filter
from tvjax.kernels.hac import bartlett_covariance
from tvjax.kernels.linalg import safe_divide

_SERIES_TERMS = 8  # of the quadratic spectral kernel's, which is then exact for angles below one


def _centred(terms: Array, used: Array) -> Array:
    terms = jnp.where(used, terms, 0)
    return jnp.where(
        used, terms - terms.sum(axis=1, keepdims=True) / used.sum(dtype=terms.dtype), 0
    )


def andrews_bandwidth(terms: Float[Array, "k rows"], used: Bool[Array, " rows"]) -> Array:
    """Andrews's (1991) quadratic spectral bandwidth, from an AR(1) in each centred term."""
    terms, pairs = _centred(terms, used), used[1:] & used[:-1]
    before, after = terms[:, :-1] * pairs, terms[:, 1:] * pairs
    rho = safe_divide(jnp.sum(before * after, axis=1), jnp.sum(before**2, axis=1))
    noise = jnp.sum((after - rho[:, None] * before) ** 2, axis=1)
    weights = (safe_divide(noise, noise.max()) / (1 - rho) ** 2) ** 2
    alpha = safe_divide(jnp.sum(weights * 4 * rho**2 / (1 - rho) ** 4), weights.sum())
    return 1.3221 * (used.sum(dtype=terms.dtype) * jnp.maximum(alpha, 1e-20)) ** 0.2


def long_run_covariance(
    terms: Float[Array, "k rows"],
    hac_lags: int | None,
    *,
    used: Bool[Array, " rows"] | None = None,
    bandwidth_from: Float[Array, "_ rows"] | None = None,
) -> Float[Array, "k k"]:
    """The long-run covariance of one row's terms, centred, over a stretch of `used` rows.

    With `hac_lags` None the kernel is the quadratic spectral, and its bandwidth comes from
    `bandwidth_from`, by default the terms themselves.
    """
    rows, dtype = terms.shape[1], terms.dtype
    used = jnp.ones(rows, bool) if used is None else used
    centred, count = _centred(terms, used), used.sum(dtype=dtype)
    if hac_lags is not None:
        return bartlett_covariance(centred, hac_lags) / count
    bandwidth = andrews_bandwidth(terms if bandwidth_from is None else bandwidth_from, used)
    angle = jnp.asarray(1.2 * np.pi * np.abs(filter_lags(rows)), dtype) / bandwidth
    far = jnp.where(angle < 1, 1, angle)
    series = jnp.ones_like(angle)
    for n in range(_SERIES_TERMS, 1, -1):
        series = 1 - angle**2 / (2 * n * (2 * n + 3)) * series
    # Centred terms sum to zero, so a constant can be taken off the kernel. Left on a kernel that
    # is nearly flat over the sample, it would bury the rest in rounding error.
    level = (bandwidth > rows).astype(dtype)
    closed = 3 * (jnp.sin(far) / far - jnp.cos(far)) / far**2
    kernel = jnp.where(angle < 1, (1 - level) - angle**2 / 10 * series, closed - level)
    smoothed = with_filter(lambda apply: apply(kernel[None])[0], centred)
    product = centred @ smoothed.T
    return (product + product.T) / (2 * count)
