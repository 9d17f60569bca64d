"""Multi-country VARs whose priors tie equations together, so that all are drawn at once.

The errors are those of the Bayesian VAR: A's elements are N(0, 10), and the log variances follow
a random walk.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from tvjax.kernels.keys import normal, split
from tvjax.kernels.linalg import spd_inverse, unbatched_on_cpu
from tvjax.kernels.local_moments import pair_places
from tvjax.samplers.gibbs_kernel import GibbsKernel
from tvjax.samplers.priors import Scales
from tvjax.samplers.regressions import draw_a_matrix, gaussian_draw
from tvjax.samplers.systems import START_VARIANCE, STEP_SCALE, first_state, kept_of_system
from tvjax.samplers.var_gibbs import VarState, draw_volatility
from tvjax.samplers.var_model import IMPACT_VARIANCE, INTERCEPT_VARIANCE, VarData
from tvjax.samplers.variates import uniform

SLAB, SPIKE = 4.0, 0.01  # the variances of the stochastic search


def _precisions(state: VarState, data: VarData) -> Float[Array, "n T"]:
    return jnp.exp(-state.log_volatility[:, 1:]) * data.present


def _with_new_errors(
    key: Array, coefs: Array, scales: Scales, state: VarState, data: VarData, log_scale: Array
) -> VarState:
    (first, second), residuals = split(key), data.y - coefs @ data.x
    free = jnp.full(len(coefs) * (len(coefs) - 1) // 2, np.log(IMPACT_VARIANCE), coefs.dtype)
    a_matrix = draw_a_matrix(first, residuals, _precisions(state, data), free)[0]
    walk = log_scale, START_VARIANCE, STEP_SCALE
    log_volatility, phi = draw_volatility(second, a_matrix @ residuals, state, data, *walk)
    return VarState(coefs, a_matrix, log_volatility, phi, scales)


class FactorPrior(eqx.Module):
    """The coefficients are `loadings` weighted by independent normal factors.

    With `intercept_variances`, each equation's intercept has a normal term of its own besides.
    """

    loadings: Float[Array, "factors n k"]
    variances: Float[Array, " factors"]
    log_scale: Float[Array, " n"]
    intercept_variances: Float[Array, " n"] | None = None


class FactorGibbs(GibbsKernel):
    """The sampler of Canova and Ciccarelli's (2009) VAR, given a `VarData` and a `FactorPrior`."""

    def start(self, data: VarData, prior: FactorPrior) -> VarState:
        return first_state(data, prior.log_scale, {"factors": jnp.zeros_like(prior.variances)})

    def sweep(
        self, key: Array, position: Any, gain: Array, data: VarData, prior: FactorPrior
    ) -> VarState:
        first, second = split(key)
        weights, a_matrix = jnp.sqrt(_precisions(position, data)), position.a_matrix
        turned = (a_matrix @ prior.loadings).reshape(-1, len(data.x))
        design = (turned @ data.x).reshape(len(prior.variances), -1) * weights.ravel()
        precision = design @ design.T + jnp.diag(1 / prior.variances)
        outcomes = weights * (a_matrix @ data.y)
        right = design @ outcomes.ravel()
        if prior.intercept_variances is not None:
            # The intercepts' regressors are A's columns at every date, so sums over dates suffice.
            cross = jnp.sum(design.reshape(-1, *weights.shape) * weights[None], axis=2) @ a_matrix
            own = a_matrix.T @ (jnp.sum(weights**2, axis=1, keepdims=True) * a_matrix)
            own += jnp.diag(1 / prior.intercept_variances)
            precision = jnp.block([[precision, cross], [cross.T, own]])
            right = jnp.concatenate([right, jnp.sum(weights * outcomes, axis=1) @ a_matrix])
        noise = normal(first, right.shape, right.dtype)
        drawn = unbatched_on_cpu(gaussian_draw)((precision, right, noise))
        factors, intercepts = jnp.split(drawn, [len(prior.variances)])
        coefs = jnp.tensordot(factors, prior.loadings, 1)
        if prior.intercept_variances is not None:
            coefs = coefs.at[:, 0].add(intercepts)
        scales = {"factors": factors}
        return _with_new_errors(second, coefs, scales, position, data, prior.log_scale)

    def kept(self, position: Any, data: VarData, prior: FactorPrior) -> dict[str, Array]:
        return kept_of_system(position, data) | position.scales


class SearchPrior(eqx.Module):
    """Spikes and slabs on blocks of a one-lag VAR. Intercepts are N(0, 100 exp `log_scale`).

    `places[i, j]` holds the places, among the flattened coefficients, of country j's lags in
    country i's equations.
    """

    places: Int[Array, "countries countries entries"]
    log_scale: Float[Array, " n"]


def own_precision(different: Float[Array, "countries countries"]) -> Array:
    """The prior precision, across countries, of any one entry of their own-lag matrices."""
    identity = jnp.eye(len(different), dtype=different.dtype)
    ties = (different / SLAB + (1 - different) / SPIKE) * (1 - identity)
    return identity * (ties.sum(axis=1) + 1 / SLAB) - ties


class SearchGibbs(GibbsKernel):
    """The sampler of the specification search, given a `VarData` and a `SearchPrior`."""

    def start(self, data: VarData, prior: SearchPrior) -> VarState:
        slabs = 1 - jnp.eye(len(prior.places), dtype=data.y.dtype)
        return first_state(data, prior.log_scale, {"dependent": slabs, "different": slabs})

    def sweep(
        self, key: Array, position: Any, gain: Array, data: VarData, prior: SearchPrior
    ) -> VarState:
        keys = split(key, 4)
        flat = _joint_draw(keys[0], position, data, prior)
        blocks, identity = flat[prior.places], np.eye(len(prior.places), dtype=bool)
        log_odds = jnp.sum(blocks**2 * (1 / SPIKE - 1 / SLAB) + float(np.log(SPIKE / SLAB)), 2) / 2
        dependent = (_logistic(keys[1], log_odds) < log_odds) & ~identity
        own = jnp.diagonal(blocks).T
        scales = {
            "dependent": dependent.astype(flat.dtype),
            "different": _draw_differences(keys[2], own, position.scales["different"]),
        }
        coefs = flat.reshape(position.coefs.shape)
        return _with_new_errors(keys[3], coefs, scales, position, data, prior.log_scale)

    def kept(self, position: Any, data: VarData, prior: SearchPrior) -> dict[str, Array]:
        return kept_of_system(position, data) | position.scales


def _logistic(key: Array, like: Array) -> Array:
    return jax.scipy.special.logit(uniform(key, like.shape, like.dtype))


def _joint_draw(key: Array, state: VarState, data: VarData, prior: SearchPrior) -> Array:
    """All the coefficients. The data's precision is the sum over dates of Σ⁻¹ ⊗ xx′."""
    (count, terms), a_matrix, weights = state.coefs.shape, state.a_matrix, _precisions(state, data)
    pairs = (a_matrix.T[:, None] * a_matrix.T).reshape(-1, count)
    packed = (pairs @ (weights @ data.products)).reshape(count, count, -1)
    rows = np.arange(count)[:, None, None]
    precision = packed[rows[..., None], rows[:, 0], pair_places(terms)[:, None]]
    precision = precision.reshape(count * terms, -1)

    dependent, own = state.scales["dependent"], jnp.diagonal(prior.places).T
    foreign = (dependent / SLAB + (1 - dependent) / SPIKE) * ~np.eye(len(own), dtype=bool)
    intercepts = np.arange(count) * terms
    precision = precision.at[intercepts, intercepts].add(
        jnp.exp(-prior.log_scale) / INTERCEPT_VARIANCE
    )
    precision = precision.at[prior.places, prior.places].add(foreign[..., None])
    ties = own_precision(state.scales["different"])[..., None]
    precision = precision.at[own[:, None], own].add(ties)
    right = ((a_matrix.T @ (weights * (a_matrix @ data.y))) @ data.x.T).ravel()
    noise = normal(key, right.shape, right.dtype)
    return unbatched_on_cpu(gaussian_draw)((precision, right, noise))


def _draw_differences(
    key: Array, own: Float[Array, "countries entries"], different: Array
) -> Float[Array, "countries countries"]:
    """Each pair's indicator in turn. It changes the prior's determinant, by a rank-one update."""
    first, second = np.triu_indices(len(own), 1)
    distances = jnp.sum((own[first] - own[second]) ** 2, axis=1)

    def pair(cov: Array, item: tuple) -> tuple[Array, Array]:
        i, j, before, distance, noise = item
        tie, direction = before / SLAB + (1 - before) / SPIKE, cov[i] - cov[j]
        variance = direction[i] - direction[j]
        untied = variance / (1 - tie * variance)
        volume = own.shape[1] * (jnp.log1p(untied / SLAB) - jnp.log1p(untied / SPIKE))
        after = (2 * noise < volume + distance * (1 / SPIKE - 1 / SLAB)).astype(cov.dtype)
        change = (after - before) * (1 / SLAB - 1 / SPIKE)
        return cov - change / (1 + change * variance) * jnp.outer(direction, direction), after

    items = (first, second, different[first, second], distances, _logistic(key, distances))
    drawn = lax.scan(pair, spd_inverse(own_precision(different))[0], items)[1]
    upper = jnp.zeros_like(different).at[first, second].set(drawn)
    return upper + upper.T
