"""Random variates for Gibbs samplers. Scales are drawn in logs, so that none underflows."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float

from tvjax.kernels.compiling import own_settings
from tvjax.kernels.keys import fold_in, quick, split
from tvjax.kernels.linalg import unbatched_on_cpu

_MOST_ROUNDS = 200  # only parameters that are not finite are rejected this often


def uniform(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Uniform on the open interval (0, 1)."""
    return jax.random.uniform(quick(key), shape, dtype, minval=jnp.finfo(dtype).eps / 4)


def _by_rejection(
    propose: Callable[[Array], tuple[Array, Array]], key: Array, like: Array
) -> Array:
    """Keep each entry's first accepted proposal. Whole arrays are proposed, which vectorises."""

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, kept = state
        value, accepted = propose(fold_in(key, count))
        return count + 1, jnp.where(jnp.isnan(kept) & accepted, value, kept)

    def unfinished(state: tuple[Array, Array]) -> Array:
        return (jnp.isnan(state[1]) & jnp.isfinite(like)).any() & (state[0] < _MOST_ROUNDS)

    return lax.while_loop(unfinished, attempt, (jnp.int32(0), jnp.full_like(like, jnp.nan)))[1]


@own_settings()
def log_gamma(key: Array, shape: Array) -> Array:
    """The log of a gamma variate of rate one for each `shape` (Marsaglia and Tsang 2000)."""
    small = shape < 1
    centre = shape + small - 1 / 3
    spread = lax.rsqrt(9 * centre)

    def propose(key: Array) -> tuple[Array, Array]:
        first, second, boost = uniform(key, (3, *shape.shape), shape.dtype)
        gaussian = np.sqrt(2).astype(shape.dtype) * lax.erf_inv(2 * first - 1)
        log_cube = 3 * jnp.log1p(spread * gaussian)
        accepted = jnp.log(second) < gaussian**2 / 2 + centre * (log_cube - jnp.expm1(log_cube))
        return jnp.log(centre) + log_cube + jnp.where(small, jnp.log(boost) / shape, 0), accepted

    return _by_rejection(propose, key, shape)


@own_settings()
def log_gig(key: Array, p: ArrayLike, log_a: ArrayLike, log_b: Array) -> Array:
    """The log of x with density ∝ x^(p-1) exp(-(a x + b / x) / 2), by Devroye's (2014) method.

    About its mode, log x has the concave log density -U(e^z - 1 - z) - V(e^-z - 1 + z). It is
    drawn under a flat top and two tangents. U and V are held in logs, since either may underflow.
    """
    p, log_a, log_b = jnp.broadcast_arrays(
        *(jnp.asarray(v, log_b.dtype) for v in (p, log_a, log_b))
    )
    order, log_product, log_two = jnp.abs(p), log_a + log_b, float(np.log(2))
    log_order = jnp.log(order)
    log_u = jnp.logaddexp(jnp.logaddexp(2 * log_order, log_product) / 2, log_order) - log_two
    log_v = log_product - 2 * log_two - log_u
    u, v = jnp.exp(log_u), jnp.exp(log_v)

    def excess(scale: Array, log_scale: Array, z: Array) -> tuple[Array, Array]:
        """scale (e^z - 1 - z) and its derivative, without cancellation near zero."""
        series = scale * z * z / 2 * (1 + z / 3 * (1 + z / 4 * (1 + z / 5 * (1 + z / 6))))
        value = jnp.where(jnp.abs(z) < 0.03, series, jnp.exp(log_scale + z) - scale * (1 + z))
        return value, value + scale * z

    def drop(z: Array) -> tuple[Array, Array]:
        """How far the log density is below its peak, and the derivative of that."""
        up, down = excess(u, log_u, z), excess(v, log_v, -z)
        return up[0] + down[0], up[1] - down[1]

    def tail(side: int, steep: Array, flat: Array) -> tuple[Array, Array]:
        """Where the tangent near a drop of one meets the flat top, and its length scale."""
        at_one = u * float(np.exp(side) - 1 - side) + v * float(np.exp(-side) - 1 + side)
        touch = jnp.where(at_one > 2, steep, jnp.where(at_one < 0.5, flat, 1))
        depth, slope = drop(side * touch)
        return touch - depth / (side * slope), 1 / (side * slope)

    right, right_scale = tail(1, jnp.sqrt(2 / (u + v)), log_two - log_u)
    flat = jnp.minimum(1 / order, jnp.logaddexp(log_two, -log_v))
    left, left_scale = tail(-1, jnp.sqrt(4 / (3.1 * v + order)), flat)

    def propose(key: Array) -> tuple[Array, Array]:
        place, test = uniform(key, (2, *p.shape), p.dtype)
        total = left_scale + left + right + right_scale
        # In a tail, the envelope's mass beyond a point is its height there times the scale.
        before, after = place * total, (1 - place) * total
        log_height = jnp.log(jnp.minimum(1, jnp.minimum(before / left_scale, after / right_scale)))
        z = jnp.where(before < left_scale, left_scale * log_height, before - left_scale) - left
        z = jnp.where(after < right_scale, right - right_scale * log_height, z)
        return z, jnp.log(test) + log_height <= -drop(z)[0]

    z = _by_rejection(propose, key, left + right)
    return jnp.where(p < 0, log_b - z - log_two - log_u, z + log_two + log_u - log_a)


def bartlett_factor(
    normals: Float[Array, "n n"], log_gammas: Float[Array, " n"]
) -> Float[Array, "n n"]:
    """The lower root of a standard Wishart draw. Entry i of `log_gammas` has shape (df - i) / 2."""
    return jnp.tril(normals, -1) + jnp.diag(jnp.sqrt(2 * jnp.exp(log_gammas)))


def inverse_wishart(key: Array, df: Array, scale: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """A draw with density ∝ |X|^(-(df + n + 1) / 2) exp(-tr(scale X⁻¹) / 2), after Bartlett."""
    count, (first, second) = len(scale), split(key)
    log_squares = log_gamma(first, (df - jnp.arange(count, dtype=scale.dtype)) / 2)
    factor = bartlett_factor(
        jax.random.normal(quick(second), scale.shape, scale.dtype), log_squares
    )

    def root(pair: tuple[Array, Array]) -> Array:
        return solve_triangular(pair[0], jnp.linalg.cholesky(pair[1]).T, lower=True)

    transposed = unbatched_on_cpu(root)((factor, scale))
    return transposed.T @ transposed
