"""What is computed from each posterior draw of a VAR: forecasts, responses and stability."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.lags import recurse
from tvjax.kernels.linalg import small_cholesky

_SQUARINGS = 11


def unit_lower_inverse(a_matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Forward substitution, which keeps the zeros above the diagonal exact."""
    identity = jnp.eye(len(a_matrix), dtype=a_matrix.dtype)

    def fill(row: Array, inverse: Array) -> Array:
        return inverse.at[row].add(-(a_matrix - identity)[row] @ inverse)

    return lax.fori_loop(1, len(a_matrix), fill, identity)


@compiled
def forecast_paths(
    draws: dict[str, Array], history: Float[Array, "lags n"], key: Array, *, horizon: int
) -> Float[Array, "draws horizon n"]:
    """One simulated path per draw, from `history`, newest first. Volatility moves too."""
    count, dtype = history.shape[1], history.dtype

    def path(item: tuple[Array, dict[str, Array]]) -> Array:
        number, draw = item
        noise = jax.random.normal(jax.random.fold_in(key, number), (2, horizon, count), dtype)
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
        forcing = jnp.zeros((horizon + 1, *impact.shape), impact.dtype).at[0].set(impact)
        path = recurse(item[0], jnp.zeros((lags, *impact.shape), impact.dtype), forcing)
        return jnp.cumsum(path, axis=0) if cumulative else path

    item_bytes = coefs.dtype.itemsize * count * (count * lags + (horizon + lags) * len(shocks))
    return chunked_map(responses, (coefs, a_matrix, sizes), item_bytes=item_bytes)


@compiled
def largest_roots(coefs: Float[Array, "draws lags n n"]) -> Float[Array, " draws"]:
    """The spectral radius of each companion matrix, to about 0.001.

    It is the growth rate of the matrix's powers between 1,024 and 2,048. Repeated squaring is
    several times as fast as an eigenvalue routine, and runs on any back end.
    """
    lags, count = coefs.shape[1:3]
    shift = jnp.eye((lags - 1) * count, lags * count, dtype=coefs.dtype)

    def square(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        power = state[0] @ state[0]
        size = jnp.maximum(jnp.abs(power).max(), jnp.finfo(power.dtype).tiny)
        log_size = 2 * state[1] + jnp.log(size)
        return (power / size, log_size), log_size

    def radius(one: Array) -> Array:
        companion = jnp.concatenate([one.swapaxes(0, 1).reshape(count, -1), shift])
        logs = lax.scan(square, (companion, jnp.zeros((), one.dtype)), length=_SQUARINGS)[1]
        return jnp.exp((logs[-1] - logs[-2]) / 2 ** (_SQUARINGS - 1))

    return chunked_map(radius, coefs, item_bytes=16 * coefs.dtype.itemsize * (lags * count) ** 2)
