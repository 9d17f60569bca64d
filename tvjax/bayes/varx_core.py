"""The array mathematics around the VAR-X's sampler: its data, and each draw's responses."""

import jax
import jax.numpy as jnp
from jax import Array

from tvjax.kernels.ar1 import residual_squares
from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.doubling import largest_roots
from tvjax.kernels.lags import lag_matrix
from tvjax.kernels.least_squares import complete_rows
from tvjax.kernels.products import short_product
from tvjax.samplers.varx import VarxData


@compiled
def standardised(
    y: Array, z: Array, step_variance: Array, rows: Array, *, lags: int
) -> tuple[VarxData, Array]:
    """The sampler's data, and the s.d. of each variable and then of the instrument."""
    series = jnp.concatenate([y, z], axis=1)
    units = jnp.nanstd(series, axis=0)
    y, z = jnp.split((series - jnp.nanmean(series, axis=0)) / units, [y.shape[1]], axis=1)
    x = jnp.concatenate([jnp.ones_like(z), lag_matrix(y, lags), z], axis=1)[lags:]
    present = complete_rows(y[lags:], x)
    y, x = (jnp.where(present[:, None], part, 0) for part in (y[lags:], x))
    squares = residual_squares(x[:, 1 : 1 + y.shape[1]], y, present[:, None].astype(y.dtype))
    noise_scale = squares / (present.sum() - 2)
    return VarxData(y, x, present, noise_scale, step_variance, rows - lags), units


@compiled
def responses(coefs: Array, units: Array, *, horizon: int, shock: int, every: int) -> dict:
    """From (draw, date, equation, regressor), whose last date is the anchor."""
    dates, count = coefs.shape[1] - 1, coefs.shape[2]
    impacts = coefs[:, -1, shock, -1] * units[shock]

    def one(item: tuple[Array, Array]) -> Array:
        def respond(own: Array) -> Array:
            """`lags.impulse_responses`, with a product that fuses across dates and draws."""

            def step(state: Array, _: None) -> tuple[Array, Array]:
                new = short_product(own[:, 1:-1], state[:, None])[:, 0]
                return jnp.concatenate([new, state[:-count]]), state[:count]

            start = jnp.pad(own[:, -1], (0, own.shape[1] - 2 - count))
            return jax.lax.scan(step, start, length=horizon + 1)[1]

        return jax.vmap(respond)(item[0][:-1]) * units[:-1] / item[1]

    item_bytes = coefs.dtype.itemsize * dates * count * (coefs.shape[3] + 2 * horizon)
    slopes = coefs[::every, :-1, :, 1:-1]
    roots = largest_roots(slopes.reshape(len(slopes) * dates, count, -1, count).swapaxes(1, 2))
    return {
        "draws": chunked_map(one, (coefs, impacts), item_bytes=item_bytes),
        "anchor_impact": impacts / units[-1],
        "explosive_share": jnp.mean(roots.reshape(-1, dates) > 1, axis=0, dtype=coefs.dtype),
    }
