"""What is computed from each posterior draw of a VAR: forecasts and responses."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.keys import fold_in, quick
from tvjax.kernels.lags import impulse_responses, recurse
from tvjax.kernels.linalg import small_cholesky
from tvjax.kernels.triangles import unit_lower_inverse


@compiled
def forecast_paths(
    draws: dict[str, Array], history: Float[Array, "lags n"], key: Array, *, horizon: int
) -> Float[Array, "draws horizon n"]:
    """One simulated path per draw, from `history`, newest first. Volatility moves too."""
    count, dtype = history.shape[1], history.dtype

    def path(item: tuple[Array, dict[str, Array]]) -> Array:
        number, draw = item
        noise = jax.random.normal(quick(fold_in(key, number)), (2, horizon, count), dtype)
        log_variance = draw["log_volatility"]
        if "phi" in draw:
            log_variance += jnp.cumsum(noise[0], axis=0) @ small_cholesky(draw["phi"])[0].T
        errors = (jnp.exp(log_variance / 2) * noise[1]) @ unit_lower_inverse(draw["a_matrix"]).T
        return recurse(draw["coefs"], history[..., None], (draw["intercept"] + errors)[..., None])[
            ..., 0
        ]

    item_bytes = dtype.itemsize * count * (count * (len(history) + 4) + 4 * horizon)
    return chunked_map(path, (jnp.arange(len(draws["coefs"])), draws), item_bytes=item_bytes)


@compiled
def recursive_responses(
    coefs: Array, a_matrix: Array, sizes: Array, shocks: Array, *, horizon: int, cumulative: bool
) -> Float[Array, "draws steps n shocks"]:
    """Responses to the `shocks`, columns of A⁻¹, each of the size in `sizes` (draws, n)."""
    lags, count = coefs.shape[1:3]

    def responses(item: tuple[Array, Array, Array]) -> Array:
        impact = (unit_lower_inverse(item[1]) * item[2])[:, shocks]
        path = impulse_responses(item[0], impact, horizon)
        return jnp.cumsum(path, axis=0) if cumulative else path

    item_bytes = coefs.dtype.itemsize * count * (count * lags + (horizon + lags) * len(shocks))
    return chunked_map(responses, (coefs, a_matrix, sizes), item_bytes=item_bytes)
