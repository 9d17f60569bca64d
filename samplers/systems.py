"""A small system of regressions with stochastic volatility, such as one country's VAR.

Systems of different sizes share a batch by padding. A coefficient whose log prior variance is
minus infinity is pinned at zero, and an equation that is not `active` is ignored.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from tvjax.kernels.keys import split
from tvjax.kernels.linalg import small_cholesky
from tvjax.kernels.products import short_product
from tvjax.samplers.gibbs_kernel import GibbsKernel
from tvjax.samplers.priors import Blocks, Prior
from tvjax.samplers.regressions import draw_a_matrix, draw_coefficients
from tvjax.samplers.short_walks import draw_separate_walks, draw_short_walk
from tvjax.samplers.var_gibbs import VarState
from tvjax.samplers.var_model import IMPACT_VARIANCE, VarData
from tvjax.samplers.variates import inverse_wishart, log_gamma
from tvjax.samplers.volatility import linearise

START_VARIANCE, STEP_SCALE = 10.0, 0.01


class SystemPrior(eqx.Module):
    """The priors of a system.

    Each coefficient has log variance `base`, plus that of `shrinkage` if it is a member of one
    of the `blocks`; the others' block is one past the last. h(0) ~ N(`log_scale`, 10). A's
    elements are N(0, 10) and Φ ~ IW(n + 2, 0.01 I), unless there are `separate_steps`: then A
    is the identity, and Φ is diagonal with inverse-gamma entries of this shape and scale.
    """

    base: Float[Array, "n k"]
    log_scale: Float[Array, " n"]
    active: Bool[Array, " n"]
    shrinkage: Prior | None = None
    blocks: Blocks | None = None
    separate_steps: tuple[float, float] | None = eqx.field(static=True, default=None)


def first_state(data: VarData, log_scale: Array, scales: dict[str, Array]) -> VarState:
    """Zero coefficients, and uncorrelated shocks of constant size."""
    (count, rows), dtype = data.y.shape, data.y.dtype
    identity, level = jnp.eye(count, dtype=dtype), jnp.tile(log_scale[:, None], 1 + rows)
    coefs = jnp.zeros((count, len(data.x)), dtype)
    return VarState(coefs, identity, level, STEP_SCALE * identity, scales)


def system_sweep(
    key: Array, state: VarState, data: VarData, prior: SystemPrior, gain: ArrayLike = 0.0
) -> VarState:
    """Draw the coefficients, A, the volatilities, Φ and the shrinkage, each given the rest."""
    keys, log_variance, scales = split(key, 6), prior.base, state.scales
    shrinkage, blocks, dtype = prior.shrinkage, prior.blocks, data.y.dtype
    if shrinkage is not None and blocks is not None:
        shrunk = blocks.member < len(blocks.sizes)
        extra = jnp.where(shrunk, shrinkage.log_variance(scales, blocks), 0)
        log_variance += extra.reshape(log_variance.shape)
    seen = prior.active[:, None] & data.present
    precisions = jnp.where(seen, jnp.exp(-state.log_volatility[:, 1:]), 0)
    a_matrix = state.a_matrix
    coefs, log_squares = draw_coefficients(
        keys[0], state.coefs, data.y, data.x, data.products, a_matrix, precisions, log_variance
    )
    if shrinkage is not None and blocks is not None:
        relative = jnp.where(shrunk, (log_squares - prior.base).ravel(), 0)
        scales = shrinkage.update(keys[1], scales, relative, blocks, jnp.asarray(gain, dtype))

    shocks, both = data.y - coefs @ data.x, prior.active[:, None] & prior.active
    if prior.separate_steps is None:
        free = both[np.tril_indices(len(both), -1)]
        of_impact = jnp.where(free, float(np.log(IMPACT_VARIANCE)), -jnp.inf).astype(dtype)
        a_matrix = draw_a_matrix(keys[2], shocks, precisions, of_impact)[0]
        shocks = short_product(a_matrix, shocks)
    centre = prior.log_scale[:, None]
    observed, weights = linearise(keys[3], shocks, state.log_volatility[:, 1:], centre, data.floor)
    if prior.separate_steps is None:
        root = small_cholesky(state.phi)[0]
        path = draw_short_walk(keys[4], observed, weights * seen, root, START_VARIANCE)
    else:
        sizes = jnp.sqrt(jnp.diagonal(state.phi))
        path = draw_separate_walks(keys[4], observed, weights * seen, sizes, START_VARIANCE)
    phi = _draw_step_cov(keys[5], jnp.diff(path) * seen, data.count, prior.separate_steps)
    # The leading block of an IW(n + 2) is an IW(its size + 2), so padding changes nothing.
    phi = jnp.where(both, phi, STEP_SCALE * jnp.eye(len(phi), dtype=dtype))
    return VarState(coefs, a_matrix, centre + path, phi, scales)


def _draw_step_cov(
    key: Array, steps: Float[Array, "n T"], rows: Array, separate: tuple[float, float] | None
) -> Float[Array, "n n"]:
    count, rows = len(steps), rows.astype(steps.dtype)
    if separate is None:
        scale = STEP_SCALE * jnp.eye(count, dtype=steps.dtype) + steps @ steps.T
        return inverse_wishart(key, count + 2 + rows, scale)
    gammas = jnp.exp(log_gamma(key, jnp.full(count, separate[0] + rows / 2)))
    return jnp.diag((separate[1] + jnp.sum(steps**2, axis=1) / 2) / gammas)


def kept_of_system(state: VarState, data: VarData) -> dict[str, Array]:
    """What is stored of any system's state. The intercept is the first regressor."""
    return {
        "intercept": state.coefs[:, 0],
        "coefs": state.coefs[:, 1:],
        "a_matrix": state.a_matrix,
        "phi": state.phi,
        "log_volatility": state.log_volatility[:, 1:].T,
        "last_log_volatility": state.log_volatility[:, data.count],
    }


class SystemGibbs(GibbsKernel):
    """`MCMC(SystemGibbs(), ...).run(key, data, prior)`, with a `VarData` and a `SystemPrior`."""

    def start(self, *args: Any) -> VarState:
        data, prior = args[:2]
        scales = {} if prior.shrinkage is None else prior.shrinkage.start(prior.blocks)
        return first_state(data, prior.log_scale, scales)

    def sweep(self, key: Array, position: Any, gain: Array, *args: Any) -> VarState:
        return system_sweep(key, position, args[0], args[1], gain)

    def kept(self, position: Any, *args: Any) -> dict[str, Array]:
        shrinkage = args[1].shrinkage
        hyper = {} if shrinkage is None else shrinkage.hyper(position.scales)
        return kept_of_system(position, args[0]) | hyper
