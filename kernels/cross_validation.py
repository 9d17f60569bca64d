"""Out-of-sample loss of a local regression over a grid of bandwidths."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.filtering import Filter, filter_lags, with_filter
from tvjax.kernels.least_squares import Regression
from tvjax.kernels.linalg import spd_inverse
from tvjax.kernels.windows import Smoother, kernel_weights

_GRID_POINTS = 21
_AVERAGED_GRID_POINTS = 25
_FOURIER_ROUNDING = 200  # a transformed sum under this many eps of the largest counts as zero


def choose_bandwidth(
    regression: Regression,
    smoother: Smoother,
    *,
    first_row: int,
    one_sided: bool,
    error_variance: Float[Array, " n"] | float = 1.0,
) -> tuple[Float[Array, " grid"], Float[Array, " grid"], Float[Array, ""]]:
    """Return the grid, from the root of the sample size to its size, the losses and the best.

    One-sided, the later half of the usable rows are each predicted from the rows before them.
    Otherwise every usable row is predicted from all the others. The loss is the mean of the
    squared errors over `error_variance`, summed over outcomes. The choice has no gradient.
    """
    regression, error_variance = lax.stop_gradient((regression, error_variance))
    weights, rows = regression.weights, len(regression.weights)
    dtype, calendar = weights.dtype, jnp.arange(rows)
    grid = jnp.asarray((rows - first_row) ** np.linspace(0.5, 1, _GRID_POINTS), dtype)

    usable = weights != 0
    most, count = rows - first_row, usable.sum()
    if one_sided:
        most, count = (most + 1) // 2, (count + 1) // 2
    targets = rows - 1 - jnp.nonzero(usable[::-1], size=most)[0]
    solve = regression.solver(windows=most * _GRID_POINTS, length=rows)

    def squared_error(item: tuple[Array, Array]) -> Array:
        bandwidth, target = item
        known = calendar < target if one_sided else calendar != target
        local = dataclasses.replace(smoother, bandwidth=bandwidth, length=rows)
        solution = solve(local.window((target - one_sided).astype(dtype), weights * known))
        levels = solution.local[: len(regression.regressors)]
        error = regression.outcomes[:, target] - regression.regressors[:, target] @ levels
        return jnp.where(solution.status == 0, jnp.sum(error**2 / error_variance), jnp.inf)

    pairs = (jnp.repeat(grid, most), jnp.tile(targets, _GRID_POINTS))
    item_bytes = regression.solve_bytes(smoother.degree, rows)
    errors = chunked_map(squared_error, pairs, item_bytes=item_bytes).reshape(_GRID_POINTS, most)
    loss = jnp.sum(jnp.where(jnp.arange(most) < count, errors, 0), axis=1) / count
    loss = jnp.where(jnp.isnan(loss), jnp.inf, loss)
    return grid, loss, jnp.where(jnp.isfinite(loss.min()), grid[jnp.argmin(loss)], jnp.nan)


def smooth_bandwidth(
    series: Float[Array, "k T"], weights: Float[Array, " T"], smoother: Smoother
) -> tuple[Float[Array, " grid"], Float[Array, " grid"], Float[Array, ""]]:
    """Return a grid, the loss of predicting `series` by a local polynomial, and a bandwidth.

    Each row is predicted without the rows within `hac_lags` of it. The series must be scaled so
    that the loss, a weighted mean of squared errors, is a deviance. The bandwidth averages the
    grid in logs with weights exp(-loss / 2), which varies less than the minimiser does.
    """
    rows, dtype, powers = len(weights), weights.dtype, np.arange(smoother.degree + 1)
    grid = jnp.asarray(np.geomspace(np.sqrt(rows) / 2, rows, _AVERAGED_GRID_POINTS), dtype)
    used = weights > 0
    series = jnp.where(used, series, 0)
    offsets = -jnp.asarray(filter_lags(rows), dtype)
    summed = jnp.concatenate([weights[None], series * weights])
    omitted = (jnp.abs(offsets) <= smoother.hac_lags) | (jnp.abs(offsets) >= rows)

    def loss_at(apply: Filter, bandwidth: Array) -> Array:
        kernel = jnp.where(omitted, 0, kernel_weights(smoother.kernel, offsets, bandwidth))
        distance = jnp.where(kernel > 0, offsets / bandwidth, 0)
        filters = jnp.stack([kernel * distance**power for power in range(2 * powers[-1] + 1)])
        sums = apply(filters)
        noise = _FOURIER_ROUNDING * jnp.finfo(dtype).eps * jnp.abs(sums[:, 0]).max(axis=1)

        def predict(local: Array) -> tuple[Array, Array]:
            inverse, ok = spd_inverse(local[powers[:, None] + powers, 0], noise[2 * powers])
            return inverse[0] @ local[powers, 1:], ok

        predicted, ok = jax.vmap(predict, 2, (1, 0))(sums)
        errors = jnp.where(ok, jnp.sum((series - predicted) ** 2, axis=0), jnp.inf)
        return jnp.sum(jnp.where(used, weights * errors, 0))

    def losses(apply: Filter) -> Array:
        item_bytes = 64 * len(offsets) * len(summed) * len(powers)
        return chunked_map(functools.partial(loss_at, apply), grid, item_bytes=item_bytes)

    loss = with_filter(losses, summed)
    loss = jnp.where(jnp.isnan(loss), jnp.inf, loss)
    return grid, loss, jnp.exp(jax.nn.softmax(-loss / 2) @ jnp.log(grid))
