"""A few series from a dynamic factor model, for which no finite VAR is exact.

Samples are NumPy float64, or in the caller's precision under `jit`, `vmap` or `grad`.
"""

import functools
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike
from jaxtyping import Float

from tvjax.data import options
from tvjax.errors import InputError
from tvjax.kernels.compiling import compiled, self_contained
from tvjax.kernels.doubling import companion
from tvjax.kernels.keys import normal
from tvjax.kernels.lags import recurse
from tvjax.kernels.linalg import small_cholesky, spd_inverse
from tvjax.simulation.shared import run_design

BURN_IN = 200
_MOST_FILTER_STEPS = 10_000


class FactorModel(eqx.Module):
    """Series x = `loadings` f + v, where the factors f follow a VAR and each v its own AR."""

    names: tuple[str, ...] = eqx.field(static=True)
    loadings: Float[Array, "series factors"]
    factor_coefs: Float[Array, "lags factors factors"]
    factor_sigma: Float[Array, "factors factors"]
    idiosyncratic_coefs: Float[Array, "series own_lags"]
    idiosyncratic_sd: Float[Array, " series"]


class FactorSample(eqx.Module):
    """Series `y`, the standard normal policy `shock`, a noisy `proxy` for it, and true responses.

    `irf` is the response to `shock`, and so the truth whether the shock is observed or measured
    by the proxy. `recursive_irf` is the response to the policy variable's orthogonalised
    innovation, given the whole past of `y` and nothing else. Both shocks have unit variance.
    """

    y: Float[Array, "rows series"]
    shock: Float[Array, " rows"]
    proxy: Float[Array, " rows"]
    irf: Float[Array, "steps series"]
    recursive_irf: Float[Array, "steps series"]


@self_contained
def dynamic_factor(
    key: int | Array,
    model: FactorModel,
    series: Sequence[str | int],
    *,
    policy: str | int = options.FIRST,
    rows: int = 250,
    horizon: int = 20,
    proxy_noise: ArrayLike = 1.0,
) -> FactorSample:
    """Simulate the design of Flores (2022, section 3.4), with Gaussian errors.

    The policy shock is the combination of the factors' errors with the largest impact on the
    policy variable.

    Parameters
    ----------
    key : JAX key or int
    model : FactorModel
        From `calibrate_factor_model`.
    series : names or positions in the model
        The columns of `y`, in their recursive order: government spending goes first for a
        fiscal shock, and the funds rate last for a monetary one.
    policy : the name of the policy variable, or its position in `series`.
    rows, horizon : int
    proxy_noise : scalar
        The standard deviation of the white noise that the proxy adds to the shock.

    Returns
    -------
    FactorSample
    """
    if not isinstance(model, FactorModel):
        raise InputError(
            f"model must come from calibrate_factor_model; got {type(model).__name__}."
        )
    chosen = np.array(options.columns("series", series, model.names))
    if len(set(chosen)) < len(chosen):
        raise InputError(f"series names a column twice; got {series!r}.")
    core = functools.partial(
        _dynamic_factor,
        policy=options.column("policy", policy, [model.names[i] for i in chosen]),
        rows=options.whole_number("rows", rows, 1),
        horizon=options.whole_number("horizon", horizon),
    )
    own = model.loadings, model.idiosyncratic_coefs, model.idiosyncratic_sd
    common = model.factor_coefs, model.factor_sigma, options.scalar("proxy_noise", proxy_noise)
    return run_design(core, key, *(values[chosen] for values in own), *common)


def _forecast_covariance(transition: Array, noise: Array, observe: Array) -> Array:
    """The covariance of the state's one-step error in the steady-state Kalman filter."""
    tolerance = 16 * jnp.finfo(noise.dtype).eps

    def step(state: tuple) -> tuple:
        count, last, _ = state
        link = last @ observe.T
        updated = last - link @ spd_inverse(observe @ link)[0] @ link.T
        new = transition @ updated @ transition.T + noise
        return count + 1, (new + new.T) / 2, jnp.abs(new - last).max() > tolerance * new.max()

    start = 0, noise + jnp.eye(len(noise), dtype=noise.dtype), True
    return lax.while_loop(lambda state: state[2] & (state[0] < _MOST_FILTER_STEPS), step, start)[1]


@compiled
def _dynamic_factor(
    key: Array,
    loadings: Array,
    own_coefs: Array,
    own_sd: Array,
    factor_coefs: Array,
    factor_sigma: Array,
    proxy_noise: Array,
    *,
    policy: int,
    rows: int,
    horizon: int,
) -> FactorSample:
    count, factors = loadings.shape
    identity = jnp.eye(count, dtype=loadings.dtype)
    transition = block_diag(companion(factor_coefs), companion(own_coefs.T[:, None] * identity))
    size, own_start = len(transition), len(factor_coefs) * factors
    current = np.r_[:factors, own_start : own_start + count]
    place = jnp.eye(size, dtype=loadings.dtype)[current]
    observe = jnp.hstack([loadings, identity]) @ place
    factor_root = small_cholesky(factor_sigma)[0]
    impact = place.T @ block_diag(factor_root, jnp.diag(own_sd))

    direction = loadings[policy] @ factor_root
    direction /= jnp.linalg.norm(direction)
    noise = normal(key, (BURN_IN + rows, factors + count + 1), loadings.dtype)
    shock = noise[BURN_IN:, :factors] @ direction

    def observed(forcing: Array) -> Array:
        start = jnp.zeros((1, *forcing.shape[1:]), forcing.dtype)
        return jnp.einsum("vs,tsm->mtv", observe, recurse(transition[None], start, forcing))

    link = _forecast_covariance(transition, impact @ impact.T, observe) @ observe.T
    innovation = observe @ link
    recursive = link @ spd_inverse(innovation)[0] @ small_cholesky(innovation)[0][:, policy]
    impulses = jnp.stack([impact[:, :factors] @ direction, recursive], axis=1)
    irf, recursive_irf = observed(jnp.pad(impulses[None], ((0, horizon), (0, 0), (0, 0))))
    y = observed((noise[:, :-1] @ impact.T)[..., None])[0, BURN_IN:]
    return FactorSample(y, shock, shock + proxy_noise * noise[BURN_IN:, -1], irf, recursive_irf)
