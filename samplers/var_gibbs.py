"""One Gibbs sweep of the Bayesian VAR with stochastic volatility, as a pure function."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from tvjax.kernels.compiling import own_settings
from tvjax.kernels.keys import split
from tvjax.kernels.linalg import small_cholesky
from tvjax.samplers.priors import Scales
from tvjax.samplers.regressions import draw_a_matrix, draw_coefficients
from tvjax.samplers.var_model import VarData, VarPrior
from tvjax.samplers.variates import inverse_wishart
from tvjax.samplers.volatility import draw_walk, linearise, shear_walk


class VarState(NamedTuple):
    """y(t) = coefs x(t) + u(t), where A u(t) has log variances h(t), whose steps are N(0, Φ).

    `log_volatility` holds h from date 0, before the first row. With constant volatility it has
    one date, and `phi` is zero.
    """

    coefs: Float[Array, "n k"]
    a_matrix: Float[Array, "n n"]
    log_volatility: Float[Array, "n dates"]
    phi: Float[Array, "n n"]
    scales: Scales


@own_settings()
def start_state(data: VarData, prior: VarPrior) -> VarState:
    """Zero coefficients, and uncorrelated shocks of constant size."""
    count, rows = data.y.shape
    identity = jnp.eye(count, dtype=data.y.dtype)
    return VarState(
        coefs=jnp.zeros((count, len(data.x)), data.y.dtype),
        a_matrix=identity,
        log_volatility=jnp.tile(prior.log_scale[:, None], 1 + rows * prior.stochastic),
        phi=prior.step_scale * prior.stochastic * identity,
        scales=prior.shrinkage.start(prior.blocks),
    )


@own_settings()
def sweep(
    key: Array, state: VarState, data: VarData, prior: VarPrior, gain: ArrayLike = 0.0
) -> VarState:
    """Draw the coefficients, A, the shrinkage, the volatilities and Φ, each given the rest.

    `gain` tunes the shrinkage prior's Metropolis steps, and must be zero after warm-up.
    """
    keys, dtype = split(key, 4), data.y.dtype
    shrinkage, blocks = prior.shrinkage, prior.blocks
    of_coefs, of_impact = prior.log_variances(shrinkage.log_variance(state.scales, blocks))
    precisions = jnp.exp(-state.log_volatility[:, -data.y.shape[1] :]) * data.present
    coefs, log_squares = draw_coefficients(
        keys[0], state.coefs, data.y, data.x, data.products, state.a_matrix, precisions, of_coefs
    )
    residuals, log_squares = data.y - coefs @ data.x, log_squares.ravel()
    if prior.stochastic:
        a_matrix, more = draw_a_matrix(keys[1], residuals, precisions, of_impact)
        log_squares = jnp.concatenate([log_squares, more])
        walk = prior.log_scale, prior.start_variance, prior.step_scale
        log_volatility, phi = draw_volatility(keys[2], a_matrix @ residuals, state, data, *walk)
    else:
        a_matrix, log_volatility, phi = (
            *_draw_covariance(keys[1], residuals, data, prior),
            state.phi,
        )
    relative = (log_squares - prior.base)[prior.shrunk]
    scales = shrinkage.update(keys[3], state.scales, relative, blocks, jnp.asarray(gain, dtype))
    return VarState(coefs, a_matrix, log_volatility, phi, scales)


def draw_volatility(
    key: Array,
    shocks: Float[Array, "n T"],
    state: VarState,
    data: VarData,
    log_scale: Float[Array, " n"],
    start_variance: float,
    step_scale: float,
) -> tuple[Float[Array, "n dates"], Float[Array, "n n"]]:
    """Draw the mixture components, then h, then Φ: the order of Del Negro and Primiceri (2015)."""
    keys, centre, count = split(key, 4), log_scale[:, None], len(shocks)
    before = state.log_volatility[:, 1:]
    observed, precisions = linearise(keys[0], shocks, before, centre, data.floor)
    # The prior of h(0) acts as one more observation, of zero.
    first = ((0, 0), (1, 0))
    observed = jnp.pad(observed, first)
    precisions = jnp.pad(precisions * data.present, first, constant_values=1 / start_variance)
    path = draw_walk(keys[1], observed, precisions, state.phi, data.walk)
    log_volatility = centre + shear_walk(
        keys[3], path, observed, precisions, state.phi, step_scale, data.walk
    )
    steps = jnp.diff(log_volatility) * data.present
    scale = step_scale * jnp.eye(count, dtype=shocks.dtype) + steps @ steps.T
    return log_volatility, inverse_wishart(
        keys[2], (count + 2 + data.count).astype(shocks.dtype), scale
    )


def _draw_covariance(
    key: Array, residuals: Array, data: VarData, prior: VarPrior
) -> tuple[Array, Array]:
    """Draw a constant Σ, and return it as A and the log variances."""
    df = (len(residuals) + 2 + data.count).astype(residuals.dtype)
    sigma = inverse_wishart(key, df, jnp.diag(jnp.exp(prior.log_scale)) + residuals @ residuals.T)
    root = small_cholesky(sigma)[1]
    own = jnp.diagonal(root)[:, None]
    return jnp.tril(root / own), -2 * jnp.log(own)


def kept(state: VarState, prior: VarPrior) -> dict[str, Array]:
    """What is stored of a state, in the layout of `bvar_sv`'s result."""
    count, dated = len(state.coefs), state.log_volatility[:, int(prior.stochastic) :]
    return {
        "coefs": state.coefs[:, 1:].reshape(count, -1, count).swapaxes(0, 1),
        "intercept": state.coefs[:, 0],
        "a_matrix": state.a_matrix,
        "phi": state.phi,
        "log_volatility": dated.T,
        **prior.shrinkage.hyper(state.scales),
    }
