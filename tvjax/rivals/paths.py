"""From a rival's draws to one VAR in all its series, and to simulated paths."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.keys import fold_in, quick
from tvjax.kernels.lags import recurse
from tvjax.kernels.linalg import small_cholesky, unbatched_on_cpu
from tvjax.kernels.products import chain_product
from tvjax.kernels.triangles import unit_lower_inverse

Draw = dict[str, Array]


class Layout(eqx.Module):
    """Regressor r of a system is `weights[system, r]` times the series, `lags[r]` rows earlier.

    Series i is the outcome of equation `places[i]`, counting through all the systems.
    """

    weights: Float[Array, "systems regressors series"]
    lags: tuple[int, ...] = eqx.field(static=True)
    places: tuple[int, ...] = eqx.field(static=True)


def _by_series(values: Float[Array, "systems equations ..."], layout: Layout) -> Array:
    return values.reshape(-1, *values.shape[2:])[np.array(layout.places)]


def _solved(
    draw: Draw, layout: Layout, errors: Float[Array, "systems equations steps"]
) -> tuple[Float[Array, "lags n n"], Float[Array, "n steps"]]:
    """The stacked systems' lag matrices, and their intercepts plus `errors`, solved for y(t)."""
    coefs, pushes = draw["coefs"], draw["intercept"][..., None] + errors
    if "factor_coefs" in draw:
        count = draw["factor_coefs"].shape[1]
        coefs = coefs.at[:, -count:].set(draw["factor_coefs"])
        pushes = pushes.at[:, -count:].set(errors[:, -count:])
    lags, count = np.array(layout.lags), len(layout.places)
    by_lag = [
        coefs[..., lags == lag] @ layout.weights[:, lags == lag] for lag in range(max(lags) + 1)
    ]
    wide = _by_series(jnp.concatenate([*by_lag, pushes], axis=2), layout)
    now, wide = wide[:, :count], wide[:, count:]
    if 0 in layout.lags:
        matrix = jnp.eye(count, dtype=now.dtype) - now
        wide = unbatched_on_cpu(jnp.linalg.inv)(matrix) @ wide
    lagged, pushes = jnp.split(wide, [max(lags) * count], axis=1)
    return lagged.reshape(count, -1, count).swapaxes(0, 1), pushes


def _draw_bytes(layout: Layout, horizon: int) -> int:
    count = len(layout.places)
    return 4 * layout.weights.dtype.itemsize * count * (count * (max(layout.lags) + 1) + horizon)


@compiled
def reduced_form(draws: Draw, layout: Layout) -> tuple[Array, Array]:
    """Each draw's lag matrices, (lag, equation, variable), and intercepts."""

    def one(draw: Draw) -> tuple[Array, Array]:
        coefs, pushes = _solved(draw, layout, jnp.zeros_like(draw["intercept"][..., None]))
        return coefs, pushes[:, 0]

    return chunked_map(one, draws, item_bytes=_draw_bytes(layout, 1))


def _errors(a_matrix: Array, phi: Array, log_variance: Array, noise: Array) -> Array:
    """One system's future errors, (equation, step). Padding has a zero on Φ's diagonal."""
    root = small_cholesky(phi + jnp.diag(jnp.diagonal(phi) == 0))[0]
    log_variance = log_variance[:, None] + chain_product(root, jnp.cumsum(noise[0], axis=1))
    shocks = jnp.where(jnp.diagonal(phi)[:, None] == 0, 0, jnp.exp(log_variance / 2) * noise[1])
    return chain_product(unit_lower_inverse(a_matrix), shocks)


@compiled
def system_paths(
    draws: Draw,
    layout: Layout,
    history: Float[Array, "lags n"],
    factor_root: Float[Array, "systems r r"] | None,
    key: Array,
    *,
    horizon: int,
) -> Float[Array, "draws horizon n"]:
    """One simulated path per draw, from `history`, newest first. Volatility moves too."""

    def path(item: tuple[Array, Draw]) -> Array:
        number, draw = item
        systems, count = draw["intercept"].shape
        shape = systems, 2, count, horizon
        noise = jax.random.normal(quick(fold_in(key, number)), shape, history.dtype)
        errors = jax.vmap(_errors)(
            draw["a_matrix"], draw["phi"], draw["last_log_volatility"], noise
        )
        if factor_root is not None:
            last = factor_root.shape[1]
            errors = errors.at[:, -last:].set(factor_root @ noise[:, 1, -last:])
        coefs, pushes = _solved(draw, layout, errors)
        return recurse(coefs, history[..., None], pushes.T[..., None])[..., 0]

    items = jnp.arange(len(draws["coefs"])), draws
    return chunked_map(path, items, item_bytes=_draw_bytes(layout, horizon))


@compiled
def trend_paths(draws: Draw, key: Array, *, horizon: int) -> Float[Array, "draws horizon n"]:
    """The same for trends in noise."""

    def path(item: tuple[Array, Draw]) -> Array:
        number, draw = item
        shape, dtype = (2, horizon, *draw["omega"].shape), draw["omega"].dtype
        noise = jax.random.normal(quick(fold_in(key, number)), shape, dtype)
        log_variance = draw["last_log_volatility"] + draw["omega"] * jnp.cumsum(noise[0], axis=0)
        shocks = jnp.exp(log_variance / 2) * noise[1]
        return draw["last_trend"] + jnp.cumsum(shocks[..., 1], axis=0) + shocks[..., 0]

    items = jnp.arange(len(draws["omega"])), draws
    return chunked_map(path, items, item_bytes=64 * horizon * draws["omega"][0].size)
