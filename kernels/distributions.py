"""Upper tail probabilities of the reference distributions that tests use."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike


def chi2_tail(stat: Array, df: float | Array) -> Array:
    """P(χ²(df) > stat)."""
    return special.gammaincc(jnp.asarray(df / 2, stat.dtype), jnp.maximum(stat, 0) / 2)


def f_tail(stat: Array, df: float, residual_df: Array) -> Array:
    """P(F(df, residual_df) > stat), differentiable in the statistic and in `residual_df`."""
    return _beta_tail(residual_df / 2, df / 2, residual_df / (residual_df + df * stat))


def _beta_tail(a: Array, b: ArrayLike, x: Array) -> Array:
    # JAX has no derivative of betainc in a, so it is supplied by a central difference. The
    # added term is zero in value.
    fixed, point = jax.lax.stop_gradient((a, x))
    step = fixed * jnp.finfo(a.dtype).eps ** (1 / 4)
    rise = special.betainc(fixed + step, b, point) - special.betainc(fixed - step, b, point)
    return special.betainc(fixed, b, x) + rise / (2 * step) * (a - fixed)
