"""Out-of-sample loss of a local regression over a grid of bandwidths."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.least_squares import Regression
from tvjax.kernels.windows import Smoother

_GRID_POINTS = 21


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
