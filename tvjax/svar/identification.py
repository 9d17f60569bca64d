"""Impact vectors from an instrument or a recursive ordering, with each row's influence."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from tvjax.kernels.linalg import rank_tolerance, safe_divide, safe_sqrt, small_cholesky
from tvjax.kernels.status import Status, first_failure
from tvjax.svar.reduced_form import LocalVar

# A covariance of two rows, about their own means, has influence terms that are all zero.
_FEWEST_INSTRUMENT_ROWS = 2.5


class Impact(eqx.Module):
    """A vector proportional to a shock's impact, and each row's influence on it."""

    vector: Float[Array, " n"]
    influence: Float[Array, "n rows"]
    status: Int[Array, ""]


def external_impact(fit: LocalVar, instrument: Float[Array, " T"]) -> Impact:
    """The covariance of the residuals with the instrument, over the rows that have it."""
    weights, residuals = fit.window.weights, fit.residuals
    z = fit.window.take(instrument)
    observed = ~jnp.isnan(z) & (weights != 0)
    z, share = jnp.where(observed, z, 0), jnp.where(observed, weights, 0)
    share = safe_divide(share, share.sum())
    centred = z - share @ z
    products = (residuals - (residuals @ share)[:, None]) * centred
    covariance = products @ share

    # Residuals are estimated: a row also moves the covariance through the slopes.
    design = fit.window.expand(fit.model.regression.regressors)
    explained = (fit.solution.inverse @ (design @ (share * centred))) @ design
    influence = share * (products - covariance[:, None]) - weights * explained * residuals

    tolerance = rank_tolerance(z.dtype)
    variance = share @ centred**2
    varies = variance > tolerance**2 * (share @ z**2)
    spread = jnp.sum(share**2) * _FEWEST_INSTRUMENT_ROWS < 1
    related = covariance @ fit.precision @ covariance > tolerance**2 * variance
    status = first_failure((varies & spread & related, Status.NO_INSTRUMENT), after=fit.status)
    return Impact(covariance, influence, status)


def covariance_norm(fit: LocalVar, impact: Impact) -> tuple[Array, Float[Array, " rows"]]:
    """sqrt(g' Σ⁻¹ g), the instrument's covariance with a unit-variance shock, and its influence."""
    direction = fit.precision @ impact.vector
    square = impact.vector @ direction
    norm = safe_sqrt(square)
    through_sigma = fit.window.weights * ((direction @ fit.residuals) ** 2 - square)
    return norm, safe_divide(direction @ impact.influence - through_sigma / 2, norm)


def recursive_impact(fit: LocalVar, column: int | Array) -> Impact:
    """A column of the lower Cholesky factor of Σ."""
    count = len(fit.sigma)
    identity = jnp.eye(count, dtype=fit.sigma.dtype)
    factor, _ = small_cholesky(jnp.where(fit.status == 0, fit.sigma, identity))
    shocks = factor.T @ fit.precision @ fit.residuals
    # dP = P tril(P⁻¹ dΣ P⁻ᵀ) with the diagonal halved, and dΣ = w (uu' - Σ).
    own = identity[column]
    lower = (jnp.arange(count) > column) + own / 2
    change = lower[:, None] * (shocks * shocks[column] - own[:, None])
    return Impact(factor[:, column], factor @ change * fit.window.weights, fit.status)
