"""Confidence bands: simulated sup-t critical values and Anderson-Rubin sets."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float, Int

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.hac import moving_sums
from tvjax.kernels.keys import fold_in, normal
from tvjax.kernels.linalg import psd_sqrt, safe_divide, safe_sqrt
from tvjax.kernels.windows import Window

INTERVAL, TWO_RAYS, WHOLE_LINE, EMPTY = range(4)

_BISECTIONS = 32
_MULTIPLIER_BYTES = 2**27


def normal_draws(key: Array, draws: Int[Array, " draws"], size: int, dtype: DTypeLike) -> Array:
    """A row of `size` standard normals for each draw number, whatever the batch or precision."""
    return jax.vmap(lambda i: normal(fold_in(key, i), (size,), dtype))(draws)


def quantile(values: Float[Array, "*batch draws"], level: ArrayLike) -> Float[Array, "*batch"]:
    """The smallest value with a share `level` at or below it. Counting beats sorting on a CPU."""
    # The nudge keeps a product such as 0.9 * 10000 from rounding up to the next count.
    needed = level * values.shape[-1] * (1 - 4 * jnp.finfo(values.dtype).eps)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        enough = jnp.sum((values <= middle[..., None]).astype(jnp.float32), axis=-1) >= needed
        return jnp.where(enough, low, middle), jnp.where(enough, middle, high)

    return jax.lax.fori_loop(0, _BISECTIONS, halve, (values.min(-1), values.max(-1)))[1]


def sup_t_value(
    cov: Float[Array, "k k"], normals: Float[Array, "draws k"], level: ArrayLike
) -> Float[Array, ""]:
    """The quantile of max |t| over entries with positive variance. It has no gradient."""
    cov = jax.lax.stop_gradient(cov)
    scale = safe_divide(1, safe_sqrt(jnp.diagonal(cov)))
    root = psd_sqrt(cov * scale * scale[:, None])
    return quantile(jnp.max(jnp.abs(root @ normals.T), axis=0), level)


@compiled
def sup_t_over_horizons(
    cov: Float[Array, "*series steps steps"], key: Array, level: Array, *, draws: int
) -> Float[Array, "*series"]:
    """`sup_t_value` for each of a stack of covariances, from the same draws. NaN counts as zero."""
    steps = cov.shape[-1]
    normals = normal_draws(key, jnp.arange(draws), steps, cov.dtype)
    matrices = jnp.where(jnp.isnan(cov), 0, cov).reshape(-1, steps, steps)
    values = chunked_map(
        lambda one: sup_t_value(one, normals, level), matrices, item_bytes=normals.nbytes
    )
    return values.reshape(cov.shape[:-2])


def sup_t_over_dates(
    influence_at: Callable[[Array], tuple[Window, Float[Array, "k rows"]]],
    positions: Float[Array, " dates"],
    key: Array,
    level: ArrayLike,
    *,
    rows: int,
    hac_lags: int,
    draws: int,
) -> Float[Array, " k"]:
    """The quantile of each parameter's max |t| over dates. It has no gradient.

    `influence_at` gives a date's window and influence terms, which are zero if the date
    failed. One Gaussian multiplier per row serves all dates, so that draws have the Bartlett
    covariance across dates and no dates-by-dates matrix is formed.
    """
    dtype = positions.dtype
    parameters = jax.eval_shape(influence_at, positions[0])[1].shape[0]
    draw_bytes = (rows + parameters) * dtype.itemsize
    blocks = -(-draws * draw_bytes // _MULTIPLIER_BYTES)
    size = -(-draws // blocks)

    def block_maxima(numbers: Array) -> Array:
        multipliers = normal_draws(key, numbers, rows + hac_lags, dtype)

        def update(largest: Array, position: Array) -> tuple[Array, None]:
            window, influence = jax.lax.stop_gradient(influence_at(position))
            sums = moving_sums(influence, hac_lags)
            unit = safe_divide(sums, jnp.linalg.norm(sums, axis=-1, keepdims=True))
            return jnp.maximum(largest, jnp.abs(window.take(multipliers, hac_lags) @ unit.T)), None

        return jax.lax.scan(update, jnp.zeros((size, parameters), dtype), positions)[0]

    numbers = jnp.arange(blocks * size).reshape(blocks, size)
    maxima = chunked_map(block_maxima, numbers, item_bytes=size * draw_bytes)
    return quantile(maxima.reshape(-1, parameters)[:draws].T, level)


@compiled
def anderson_rubin(
    estimate: Array, se: Array, covariance: Array, variance: Array, critical: ArrayLike
) -> tuple[Array, Array, Array]:
    """Invert the test of N - λd = 0 for the ratio `estimate` = N/d.

    `variance` is var(d)/d², `covariance` is cov(estimate, d)/d, and `critical` is the χ²(1)
    quantile. Returns the lower and upper ends and the shape. Two rays are (-inf, lower] and
    [upper, inf). An estimate with zero `se` is fixed by construction and gets a point; a NaN
    estimate gets NaN ends and the empty shape.
    """
    # With gap = estimate - λ, the set is curvature gap² - 2 tilt gap - constant <= 0.
    curvature, tilt, constant = 1 - critical * variance, critical * covariance, critical * se**2
    discriminant = tilt**2 + curvature * constant
    pivot = tilt + jnp.where(tilt < 0, -1, 1) * safe_sqrt(discriminant)  # no cancellation
    near = estimate + safe_divide(constant, pivot)
    unbounded = jnp.where(pivot > 0, -jnp.inf, jnp.inf)
    far = jnp.where(curvature == 0, unbounded, estimate - safe_divide(pivot, curvature))

    shape = jnp.where(curvature >= 0, INTERVAL, jnp.where(discriminant > 0, TWO_RAYS, WHOLE_LINE))
    shape = jnp.where(jnp.isnan(estimate), EMPTY, jnp.where(se == 0, INTERVAL, shape))
    lower = jnp.where(shape == WHOLE_LINE, -jnp.inf, jnp.minimum(near, far))
    upper = jnp.where(shape == WHOLE_LINE, jnp.inf, jnp.maximum(near, far))
    return jnp.where(se == 0, estimate, lower), jnp.where(se == 0, estimate, upper), shape
