"""Bartlett (Newey-West) sums of influence terms, with rows on the last axis.

With weights 1 - l/(L+1), the Bartlett sum is the plain sum of products of moving sums over
L+1 rows. Written so, it is positive semi-definite and costs one matrix product.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

_LONGEST_SHIFTED_SUM = 8  # a few shifted copies fuse into one pass; many do not


def moving_sums(terms: Float[Array, "*batch rows"], lags: int) -> Float[Array, "*batch sums"]:
    """All `rows + lags` sums of `lags + 1` adjacent terms, over sqrt(lags + 1)."""
    if lags == 0:
        return terms
    others = terms.ndim - 1
    padded = jnp.pad(terms / math.sqrt(lags + 1), [(0, 0)] * others + [(lags, lags)])
    if lags > _LONGEST_SHIFTED_SUM:
        span = (1,) * others + (lags + 1,)
        return jax.lax.reduce_window(padded, 0.0, jax.lax.add, span, (1,) * terms.ndim, "VALID")
    length = terms.shape[-1] + lags
    return sum((padded[..., i : i + length] for i in range(1, lags + 1)), padded[..., :length])


def bartlett_variance(terms: Float[Array, "*batch rows"], lags: int) -> Float[Array, "*batch"]:
    """The variance of the sum of `terms` over rows."""
    sums = moving_sums(terms, lags)
    return jnp.sum(sums * sums, axis=-1)


def bartlett_covariance(
    terms: Float[Array, "*batch k rows"], lags: int
) -> Float[Array, "*batch k k"]:
    """The covariance matrix of the k sums of `terms` over rows."""
    sums = moving_sums(terms, lags)
    return jnp.einsum("...ar,...br->...ab", sums, sums)
