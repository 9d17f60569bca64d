"""The residual size of each column's AR(1) with an intercept, which puts series on one scale."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float


def residual_spread(series: Any, xp: Any = jnp) -> Any:
    """The residual s.d., for series with time first and no gaps. `xp` may be NumPy."""
    before, after = (part - part.mean(axis=0) for part in (series[:-1], series[1:]))
    slopes = xp.sum(before * after, axis=0) / xp.sum(before**2, axis=0)
    return xp.sqrt(xp.sum((after - slopes * before) ** 2, axis=0) / (len(after) - 2))


def residual_squares(
    before: Float[Array, "T n"], after: Float[Array, "T n"], weights: Float[Array, "T _"]
) -> Float[Array, " n"]:
    """The weighted sum of squared residuals. A row without weight may hold NaN."""

    def total(values: Array) -> Array:
        return jnp.sum(weights * values, axis=0)

    known = (jnp.where(weights != 0, part, 0) for part in (before, after))
    before, after = (part - total(part) / weights.sum(axis=0) for part in known)
    return total((after - before * total(before * after) / total(before**2)) ** 2)
