"""The array mathematics of local projections: responses, robust sets and every coefficient."""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from tvjax.kernels.bands import EMPTY, anderson_rubin
from tvjax.kernels.batching import across_cores, chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.cross_validation import smooth_bandwidth
from tvjax.kernels.hac import bartlett_covariance, bartlett_variance, moving_sums
from tvjax.kernels.linalg import safe_divide, safe_sqrt, spd_inverse
from tvjax.kernels.products import small_gram
from tvjax.kernels.robust_sets import overidentified_set
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.windows import Sample, Smoother
from tvjax.projections.design import LpSpec, Projection
from tvjax.projections.local_fit import (
    LocalProjection,
    combine,
    cross,
    effective_rows,
    local_projections,
)

Out = TypeVar("Out")


def _map(
    function: Callable[[LocalProjection], Out],
    projection: Projection,
    sample: Sample,
    positions: Array,
    extra: int = 0,
) -> Out:
    """Apply `function` to the fit at each position. It needs `extra` arrays per horizon."""
    smoother, (steps, count, _) = sample.smoother, projection.outcomes.shape
    fit_at = local_projections(projection, smoother, len(positions))
    terms = (smoother.degree + 1) * len(projection.controls)
    cells = steps * (terms * terms + smoother.length * (count + extra))
    item_bytes = positions.dtype.itemsize * cells
    return chunked_map(
        lambda position: function(fit_at(position)), positions, item_bytes=item_bytes
    )


def _states(sample: Sample) -> int:
    return 2 if "state" in sample.series else 1


def reported(values: Array, axis: int, sample: Sample, spec: LpSpec) -> Array:
    """Keep the level coefficients of the shocks along `axis`: one, two, or their difference."""
    first = lax.slice_in_dim(values, 0, 1, axis=axis)
    if spec.state_gap:
        return first - lax.slice_in_dim(values, 1, 2, axis=axis)
    return lax.slice_in_dim(values, 0, _states(sample), axis=axis)


def response_status(fit: LocalProjection, spec: LpSpec) -> Int[Array, "steps n s"]:
    """Why each reported response has no estimate. A difference needs both states."""
    status = overall_status(fit.status, 1)[:, None] if spec.state_gap else fit.status
    lost = (fit.resolved[..., None], Status.SINGULAR_COVARIANCE)
    return first_failure(lost, after=status[:, None])


def overall_status(status: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """The lowest code of a failure, or zero if there is none."""
    lowest = jnp.where(status == 0, status.max(), status).min(axis)
    return jnp.where(status.any(axis), lowest, 0)


def _influence(
    fit: LocalProjection, sample: Sample, spec: LpSpec
) -> Float[Array, "n s steps rows"]:
    leverage = reported(fit.leverage, 1, sample, spec) * fit.weights
    return (fit.residuals[:, :, None] * leverage[:, None]).transpose(1, 2, 0, 3)


def _reduced_form(fit: LocalProjection, block: Array, states: int) -> tuple[Array, Array]:
    """Level coefficients on the instruments, (steps, m, state, r), and their influence terms."""
    assert fit.instruments is not None and fit.instruments_inverse is not None
    z = fit.instruments.rest
    leverage = combine(fit.instruments_inverse, z)
    coefs = cross(block, leverage, fit.weights)
    errors = (block - combine(coefs, z)) * fit.weights
    levels = z.shape[1] // (fit.window.degree + 1)
    shape = (*block.shape[:2], states, levels // states)
    influence = errors[:, :, None] * leverage[:, None, :levels]
    return coefs[..., :levels].reshape(shape), influence.reshape(*shape, -1)


def _first_stage(fit: LocalProjection, states: int) -> tuple[Array, Array]:
    """Each state's shock on that state's instruments, (steps, state, r), and influence terms."""
    own = np.arange(states)
    coefs, influence = _reduced_form(fit, fit.shocks.rest[:, :states], states)
    return coefs[:, own, own], influence[:, own, own]


def _strength(fit: LocalProjection, sample: Sample) -> Float[Array, "steps states"]:
    def robust_f(coefs: Array, influence: Array) -> Array:
        precision, noisy = spd_inverse(bartlett_covariance(influence, sample.smoother.hac_lags))
        return jnp.where(noisy, coefs @ precision @ coefs / len(coefs), jnp.nan)

    assert fit.own_instrument is not None
    found = jax.vmap(jax.vmap(robust_f))(*_first_stage(fit, _states(sample)))
    return jnp.where(fit.status == 0, jnp.where(fit.own_instrument, jnp.inf, found), jnp.nan)


def one_state(values: Array, axis: int) -> Array:
    """Drop a state axis of length one."""
    return values.squeeze(axis) if values.shape[axis] == 1 else values


def estimate(sample: Sample, positions: Array, size: Array, *, spec: LpSpec) -> dict[str, Array]:
    """Responses, their covariance over horizons and the first stage's strength at each position."""
    return across_cores(
        lambda share: _estimate(sample, share, size, spec=spec), positions, (sample, size)
    )


@compiled
def _estimate(sample: Sample, positions: Array, size: Array, *, spec: LpSpec) -> dict[str, Array]:
    projection = Projection.prepare(sample, spec)

    def at_date(fit: LocalProjection) -> dict[str, Array]:
        irf = size * reported(fit.slopes, 2, sample, spec)
        sums = moving_sums(_influence(fit, sample, spec), sample.smoother.hac_lags)
        cov = size**2 * jax.vmap(jax.vmap(small_gram))(sums)
        se = safe_sqrt(jnp.diagonal(cov, axis1=-2, axis2=-1)).transpose(2, 0, 1)
        finite = jnp.isfinite(irf) & jnp.isfinite(se)
        status = first_failure((finite, Status.NOT_FINITE), after=response_status(fit, spec))
        ok = status == 0
        by_curve = ok.transpose(1, 2, 0)
        cov = jnp.where(by_curve[..., None] & by_curve[..., None, :], cov, jnp.nan)
        fields = {
            "irf": one_state(jnp.where(ok, irf, jnp.nan), 2),
            "se": one_state(jnp.where(ok, se, jnp.nan), 2),
            "cov": one_state(cov, 1),
            "irf_status": one_state(status, 2),
            "status": overall_status(status),
            "n_eff": effective_rows(fit),
            "nobs": projection.used.sum(axis=1),
        }
        if fit.instruments is not None:
            fields["strength"] = one_state(_strength(fit, sample), 1)
        return fields

    return _map(at_date, projection, sample, positions)


@compiled
def robust_sets(
    sample: Sample, positions: Array, size: Array, critical: Array, *, spec: LpSpec
) -> tuple[Array, Array, Array]:
    """Anderson-Rubin sets for the responses: their ends and shapes."""
    projection, states = Projection.prepare(sample, spec), _states(sample)
    hac_lags, instruments = sample.smoother.hac_lags, sample.series["z"].shape[1]

    def one_set(a: Array, on_a: Array, b: Array, on_b: Array, guess: Array, exact: Array) -> tuple:
        """The λ for which the reduced form a is λ times the first stage b."""
        on_a, on_b = (moving_sums(terms, hac_lags) for terms in (on_a, on_b))
        if instruments > 1:
            return overidentified_set(a, on_a, b, on_b, critical, guess, exact)
        ratio, relative = safe_divide(a[0], b[0]), safe_divide(on_b[0], b[0])
        on_ratio = jnp.where(exact, 0, safe_divide(on_a[0], b[0]) - ratio * relative)
        moments = (safe_sqrt(on_ratio @ on_ratio), on_ratio @ relative, relative @ relative)
        return anderson_rubin(jnp.where(exact, guess, ratio), *moments, critical)

    def at_date(fit: LocalProjection) -> tuple[Array, Array, Array]:
        by_variable = jax.vmap(jax.vmap(one_set, (0, 0, 0, 0, 0, None)), (0, 0, None, None, 0, 0))
        ends = jax.vmap(by_variable)(
            *_reduced_form(fit, size * fit.outcomes.rest, states),
            *_first_stage(fit, states),
            size * fit.slopes[..., :states],
            (size == 0) | ~fit.residuals.any(axis=-1),
        )
        lower, upper, shape = (one_state(part, 2) for part in ends)
        ok = one_state(response_status(fit, spec), 2) == 0
        return (
            jnp.where(ok, lower, jnp.nan),
            jnp.where(ok, upper, jnp.nan),
            jnp.where(ok, shape, EMPTY),
        )

    extra = 4 * instruments * states * projection.outcomes.shape[1]
    return _map(at_date, projection, sample, positions, extra)


@compiled
def coefficients(sample: Sample, positions: Array, *, spec: LpSpec) -> dict[str, Array]:
    """Every level coefficient and its standard error, (steps, coefficient, variable).

    The shocks come first, then the controls.
    """
    projection, states = Projection.prepare(sample, spec), _states(sample)
    count, to_original = len(projection.controls), projection.to_original
    spec = dataclasses.replace(spec, state_gap=False)

    def at_date(fit: LocalProjection) -> dict[str, Array]:
        # What the controls explain of the shocks and outcomes, before and within the window.
        of_shocks = fit.shocks.coefs[..., :count].at[:, :states].add(projection.shock_fit)
        of_outcomes = fit.outcomes.coefs[..., :count] + projection.outcome_fit
        others = (of_outcomes - fit.slopes @ of_shocks) @ to_original.T
        leverage = fit.controls_inverse[:, :count] @ fit.window.expand(projection.controls)
        leverage = to_original @ (leverage - of_shocks.mT @ fit.leverage)
        leverage = jnp.concatenate([fit.leverage[:, :states], leverage], axis=1) * fit.weights

        def variance(residuals: Array) -> Array:
            return bartlett_variance(leverage * residuals[:, None], sample.smoother.hac_lags)

        se = safe_sqrt(lax.map(variance, fit.residuals.swapaxes(0, 1))).transpose(1, 2, 0)
        params = jnp.concatenate([fit.slopes[..., :states], others], axis=-1).mT
        status = response_status(fit, spec)
        state_of = np.append(np.arange(states), np.arange(count) * states // count)
        ok = (status == 0).mT[:, state_of]
        return {
            "params": jnp.where(ok, params, jnp.nan),
            "se": jnp.where(ok, se, jnp.nan),
            "status": overall_status(status),
            "n_eff": effective_rows(fit),
        }

    return _map(at_date, projection, sample, positions, 3 * count)


@compiled
def rows_used(sample: Sample, _: Array, *, spec: LpSpec) -> Array:
    """Whether each row enters each horizon's regression, (steps, T)."""
    return Projection.prepare(sample, spec).used


@compiled
def cross_validate(sample: Sample, *, spec: LpSpec) -> tuple[Array, Array, Array]:
    """Choose the bandwidth that best predicts the constant fit's scores for the responses.

    Horizons share most of their information, so their losses are averaged and not summed.
    Responses that have no estimate are left out.
    """
    sample = lax.stop_gradient(sample)
    projection, hac_lags = Projection.prepare(sample, spec), sample.smoother.hac_lags
    constant = Smoother.constant(len(sample.weights), hac_lags)
    fit = local_projections(projection, constant, 1)(jnp.zeros((), sample.weights.dtype))
    influence, weights = _influence(fit, sample, spec), fit.window.weights
    ok = response_status(fit, spec).transpose(1, 2, 0) == 0
    steps = ok.sum(axis=-1, keepdims=True).astype(weights.dtype)
    spread = jnp.where(ok, safe_sqrt(bartlett_variance(influence, hac_lags) * steps), 0)
    scores = safe_divide(influence, spread[..., None] * weights[None, None, None]).reshape(
        -1, len(weights)
    )
    return smooth_bandwidth(jnp.where(ok.any(), scores, jnp.nan), weights, sample.smoother)
