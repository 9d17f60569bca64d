"""The semiparametric score test of Hoesch (2021), and the responses at each tested value."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.batching import batch_size_for, map_batches
from tvjax.kernels.compiling import compiled
from tvjax.kernels.distributions import chi2_tail
from tvjax.kernels.lags import moving_average
from tvjax.kernels.linalg import rank_tolerance, safe_sqrt, spd_inverse
from tvjax.kernels.products import short_product
from tvjax.kernels.status import Status, first_failure
from tvjax.nongaussian.elimination import regress_last
from tvjax.nongaussian.impacts import ImpactModel, invert
from tvjax.nongaussian.reduced_form import WhitenedVar
from tvjax.nongaussian.scores import regressor_pairs, score_gram

_NEGLIGIBLE_INFORMATION = 1e-12  # as a share of the trace of the tested parameters' block
_CACHES_PER_BATCH = 2  # the elimination's many small steps need long batches more than a cache


class ScoreSpec(eqx.Module):
    """The options that shape the test."""

    lags: int = eqx.field(static=True)
    one_step: bool = eqx.field(static=True)
    n_splines: int = eqx.field(static=True)


class _Nuisance(NamedTuple):
    """A batch's scales, and its departures from the least-squares slopes and constants."""

    sigma: Float[Array, "batch scales"]
    shift: Float[Array, "k batch regressors+1"]
    status: Array


class _Scored(NamedTuple):
    """The scores' Gram matrix at some nuisance values, and what follows from it."""

    impact: Array
    slopes: Array
    gram: Array
    stat: Array
    df: Array
    step: Array
    status: Array


def point_bytes(variables: int, lags: int, rows: int) -> int:
    """A rough count of the working memory that one grid point needs."""
    dense = variables * (variables + 1) + 1
    return 8 * (rows * dense * (variables + 2) + 2 * (variables**2 * lags + dense) ** 2)


def _scorer(
    var: WhitenedVar, model: ImpactModel, spec: ScoreSpec
) -> Callable[[Any], tuple[_Nuisance, _Scored]]:
    """A function from a batch of tested values to their final nuisance values and scores."""
    count, pairs, spreads = len(var.cov), regressor_pairs(var), jnp.sqrt(jnp.diagonal(var.cov))
    design = jnp.concatenate([var.regressors, var.used[None]])
    sloped, coefficients = count * len(var.regressors), count * len(design)

    def structure(alpha: Any, sigma: Array, stage: Array) -> tuple[Array, ...]:
        impact, slopes = model.linearised(alpha, sigma, stage)
        finite = jnp.isfinite(impact).all() & jnp.isfinite(slopes).all()
        impact, slopes = jnp.where(finite, impact, 0), jnp.where(finite, slopes, 0)
        unmixing, regular = invert(impact, spreads)
        loadings = -jax.vmap(short_product, (None, 0))(unmixing, slopes)
        return impact, slopes, unmixing, loadings, regular

    @jax.jit  # traced once, for its shapes and for the loop below
    def score(alphas: Any, at: _Nuisance, stage: Array) -> _Scored:
        impact, slopes, unmixing, loadings, regular = lax.optimization_barrier(
            jax.vmap(structure, (0, 0, None))(alphas, at.sigma, stage)
        )
        residuals = var.residuals[:, None]
        if spec.one_step:
            residuals = residuals - at.shift @ design
        shocks = lax.optimization_barrier(_mix(unmixing, residuals))
        gram, fitted = score_gram(var, pairs, shocks, loadings, spec.n_splines)
        diagonal, nuisance = jnp.diagonal(gram).T, coefficients + at.sigma.shape[1]
        floors = rank_tolerance(gram.dtype) * diagonal[:-1]
        least = _NEGLIGIBLE_INFORMATION * diagonal[nuisance:-1].sum(axis=0)
        explained, kept, step = regress_last(gram, floors.at[nuisance:].max(least), nuisance)
        stat, df = explained[nuisance:].sum(axis=0), kept[nuisance:].sum(axis=0, dtype=jnp.int32)
        status = first_failure(
            (regular, Status.SINGULAR_IMPACT),
            (jnp.isfinite(diagonal).all(axis=0), Status.NOT_FINITE),
            (fitted & kept[:nuisance].all(axis=0), Status.SINGULAR_COVARIANCE),
            after=at.status,
        )
        return _Scored(impact, slopes, gram, stat, df, step, status)

    def update(at: _Nuisance, scored: _Scored) -> _Nuisance:
        batch, step = len(at.sigma), jnp.where(scored.status == 0, scored.step, 0)
        parts = step[:sloped].reshape(count, -1, batch), step[sloped:coefficients, None]
        shift = _mix(scored.impact, jnp.concatenate(parts, axis=1).swapaxes(1, 2))
        return _Nuisance(at.sigma + step[coefficients:].T, shift, scored.status)

    def run(alphas: Any) -> tuple[_Nuisance, _Scored]:
        sigma = jax.vmap(model.scale, (0, None))(alphas, var.cov)
        shift = jnp.zeros((count, len(sigma), len(design)), sigma.dtype)
        at = _Nuisance(sigma, shift, jnp.broadcast_to(var.status, len(sigma)))
        first = jnp.zeros((), jnp.int32)
        if not spec.one_step:
            return at, score(alphas, at, first)

        # As a loop, the two evaluations of the scores are compiled once.
        def stage(state: tuple[_Nuisance, _Scored], number: Array) -> tuple[tuple, None]:
            scored = score(alphas, state[0], number)
            moved = update(state[0], scored)
            at = jax.tree.map(lambda new, old: jnp.where(number == 0, new, old), moved, state[0])
            return (at, scored), None

        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(score, alphas, at, first))
        return lax.scan(stage, (at, blank), jnp.arange(2, dtype=jnp.int32))[0]

    return run


def _mix(matrices: Float[Array, "batch k k"], series: Float[Array, "k batch n"]) -> Array:
    first, *rest = (matrices[:, :, i].T[..., None] * series[i] for i in range(len(series)))
    return sum(rest, first)


def _over_batches(function: Callable[[Any], Any], points: Any, item_bytes: int) -> Any:
    """Apply a function of a whole batch to all `points`, a batch at a time."""
    count = len(jax.tree.leaves(points)[0])
    size = batch_size_for(count, item_bytes // _CACHES_PER_BATCH)
    if 4 < size < count:
        size -= size % 4  # whole vector registers
    return map_batches(function, points, size)


@compiled
def statistics(
    grid: Float[Array, "points tested"], var: WhitenedVar, model: ImpactModel, *, spec: ScoreSpec
) -> dict[str, Array]:
    """The statistic, its degrees of freedom, p-value and status at each point."""
    run = _scorer(var, model, spec)

    def batch(alphas: Array) -> tuple[Array, Array, Array]:
        scored = run(alphas)[1]
        return scored.stat, scored.df, scored.status

    item_bytes = point_bytes(len(var.cov), spec.lags, len(var.used))
    stat, df, status = _over_batches(batch, grid, item_bytes)
    status = first_failure((jnp.isfinite(stat), Status.NOT_FINITE), after=status)
    ok = status == 0
    informed = ok & (df > 0)
    pvalue = jnp.where(informed, chi2_tail(jnp.where(informed, stat, 1), jnp.maximum(df, 1)), 1)
    stat, pvalue = (jnp.where(ok, value, jnp.nan) for value in (stat, pvalue))
    return {"stat": stat, "df": jnp.where(ok, df, 0), "pvalue": pvalue, "status": status}


@compiled
def responses(
    points: Any,
    var: WhitenedVar,
    model: ImpactModel,
    *,
    spec: ScoreSpec,
    horizon: int,
    cumulative: bool,
) -> tuple[Array, Array]:
    """Each point's responses, and their standard errors given that point. NaN where it fails."""
    count, width = var.slopes.shape

    def respond(impact: Array, slopes: Array) -> Array:
        coefs = (slopes @ var.whitener.T).reshape(count, spec.lags, count).swapaxes(0, 1)
        irf = jax.vmap(short_product, (0, None))(moving_average(coefs, horizon), impact)
        return irf.cumsum(axis=0) if cumulative else irf

    def one(alpha: Any, sigma: Array, shift: Array, scored: _Scored) -> tuple[Array, Array]:
        def moved(step: Array) -> tuple[Array, Array]:
            own, scales = step[: count * width].reshape(count, width), step[count * width :]
            impact = scored.impact + jnp.tensordot(scales, scored.slopes[: len(sigma)], 1)
            irf = respond(impact, var.slopes + shift[:, :-1] + scored.impact @ own)
            return irf, irf

        still = jnp.zeros(count * width + len(sigma), sigma.dtype)
        jacobian, irf = jax.jacfwd(moved, has_aux=True)(still)
        ok = scored.status == 0
        if spec.one_step:
            nuisance = len(still) + count
            inverse, regular = spd_inverse(scored.gram[:nuisance, :nuisance])
            kept = jnp.r_[: count * width, count * (width + 1) : nuisance]
            cov, ok = inverse[kept][:, kept], ok & regular
        else:
            cov = _least_squares_cov(var, scored.impact, model.scale_slopes(alpha, var.cov))
        se = safe_sqrt(((jacobian @ cov) * jacobian).sum(axis=-1))
        return jnp.where(ok, irf, jnp.nan), jnp.where(ok, se, jnp.nan)

    run = _scorer(var, model, spec)

    def batch(alphas: Any) -> tuple[Array, Array]:
        at, scored = run(alphas)
        axes: Any = _Scored(0, 0, -1, 0, 0, -1, 0)  # type: ignore[arg-type]
        return jax.vmap(one, (0, 0, 1, axes))(alphas, at.sigma, at.shift, scored)

    item_bytes = point_bytes(count, spec.lags, len(var.used))
    return _over_batches(batch, points, item_bytes + 16 * (horizon + 1) * count**3 * width)


def _least_squares_cov(var: WhitenedVar, impact: Array, scale_slopes: Array) -> Array:
    """The sandwich covariance of the slopes and scales, whose inefficiency I⁻¹ would hide."""
    residuals, rows = var.residuals, var.used.sum()
    shocks = invert(impact, jnp.sqrt(jnp.diagonal(var.cov)))[0] @ residuals
    slopes = (shocks[:, None] * var.regressors).reshape(-1, len(var.used))
    surprises = residuals[:, None] * residuals - var.cov[..., None] * var.used
    influence = jnp.concatenate([slopes, jnp.tensordot(scale_slopes, surprises, 2) / rows])
    return influence @ influence.T


@compiled
def tabulate(grid: Array, var: WhitenedVar, model: ImpactModel, *, spec: ScoreSpec) -> dict:
    """All that `responses` asks of the model, at each point of the grid."""
    run = _scorer(var, model, spec)

    def one(alpha: Array, updated: Array) -> dict[str, Array]:
        scale = model.scale(alpha, var.cov)
        both = jnp.stack([scale, updated])
        impact, slopes = jax.vmap(model.linearised, (None, 0, None))(alpha, both, 0)
        scale_slopes = model.scale_slopes(alpha, var.cov)
        return {"scale": scale, "scale_slopes": scale_slopes, "impact": impact, "slopes": slopes}

    item_bytes = point_bytes(len(var.cov), spec.lags, len(var.used))
    return _over_batches(
        lambda alphas: jax.vmap(one)(alphas, run(alphas)[0].sigma), grid, item_bytes
    )
