"""The array mathematics of the GMM stability tests, Q for drift and J for invalid moments."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.distributions import chi2_tail
from tvjax.kernels.hac import bartlett_covariance, moving_sums
from tvjax.kernels.keys import quick
from tvjax.kernels.linalg import fixed_eigh, spd_inverse
from tvjax.kernels.orthogonal import has_full_rank, orthonormaliser
from tvjax.kernels.status import Status, blank_failed, first_failure
from tvjax.kernels.triangles import inverse_root_or_identity
from tvjax.kernels.windows import Sample, Window
from tvjax.moments.gmm_core import local_moments, moment_rotation, whole_sample
from tvjax.moments.local_gmm import Problem

_DATES_PER_BLOCK = 64


class _Scores(NamedTuple):
    """Each row's moments and their Jacobian at the constant fit, rotated."""

    terms: Float[Array, "q rows"]
    slopes: Float[Array, "q k rows"]


class _Local(NamedTuple):
    """A window's whitening matrix, and an orthonormal basis of its whitened Jacobian."""

    root: Float[Array, "q q"]
    jacobian: Float[Array, "q k"]
    basis: Float[Array, "q k"]
    ok: Array


def _scores(sample: Sample, problem: Problem, theta: Array) -> tuple[_Scores, Array, Array]:
    """The scores, the normalised row weights and the rotation."""
    whole = whole_sample(sample, problem)
    rotation = moment_rotation(whole, theta)
    terms, *slopes = (rotation @ part for part in whole.terms_and_slopes(theta))
    return _Scores(terms, jnp.stack(slopes, axis=1)), whole.window.weights, rotation


def _local(scores: _Scores, weights: Array, hac_lags: int, center: bool = False) -> _Local:
    terms = scores.terms - center * (scores.terms @ weights)[:, None]
    cov = bartlett_covariance(terms * weights, hac_lags)
    floor = jnp.finfo(cov.dtype).eps * jnp.sum(weights**2)
    root, ok = inverse_root_or_identity(cov, jnp.sum(weights > 0) > len(cov), floor)
    jacobian = root @ (scores.slopes @ weights)
    return _Local(
        root, jacobian, jacobian @ orthonormaliser(jacobian), ok & has_full_rank(jacobian)
    )


def _status(constant: dict[str, Array], dates: Array) -> Array:
    return first_failure((dates > 0, Status.SINGULAR_COVARIANCE), after=constant["status"][0])


@compiled
def bootstrap(
    sample: Sample, problem: Problem, constant: dict[str, Array], key: Array, *, draws: int
) -> dict[str, Array]:
    """Q and J, each averaged over dates, with multiplier-bootstrap p-values."""
    smoother, rows = sample.smoother, len(sample.weights)
    scores, weights, _ = _scores(sample, problem, constant["params"][0])
    hac_lags, dtype = smoother.hac_lags, weights.dtype
    signs = jnp.sign(
        jax.random.uniform(quick(key), (draws, rows + hac_lags), jnp.float32) - 0.5 + 2**-25
    )
    multipliers = moving_sums(signs.astype(dtype), hac_lags)[:, hac_lags : rows + hac_lags]
    # A draw re-estimates the constant parameters, to first order.
    whole = _local(scores, weights, hac_lags)
    bread = orthonormaliser(whole.jacobian) @ whole.basis.T @ whole.root
    shifts = (bread @ scores.terms * weights) @ multipliers.T
    # The sample itself is draw zero: all multipliers one, and no shift.
    multipliers = jnp.pad(multipliers.T, ((0, 0), (1, 0)), constant_values=1)
    shifts = jnp.pad(shifts, ((0, 0), (1, 0)))

    # Neighbouring dates share one slice of the rows, so that a block is one matrix product.
    length = min(rows, smoother.length + _DATES_PER_BLOCK)
    inside = dataclasses.replace(smoother, length=length)

    def block_totals(first: Array) -> tuple[Array, Array]:
        start = jnp.clip(first - (smoother.length - 1) // 2, 0, rows - length)
        near, near_weights = jax.tree.map(
            lambda a: lax.dynamic_slice_in_dim(a, start, length, -1), (scores, weights)
        )
        near_multipliers = lax.dynamic_slice_in_dim(multipliers, start, length)

        def at_date(date: Array) -> tuple[Array, Array]:
            window = inside.window((date - start).astype(dtype), near_weights)
            local = _local(near, window.weights, hac_lags)
            means = (
                local.root @ near.terms * window.weights
            ) @ near_multipliers - local.jacobian @ shifts
            drift = jnp.sum((local.basis.T @ means) ** 2, axis=0)
            counted = local.ok & (date < rows)
            return jnp.where(
                counted, jnp.stack([drift, jnp.sum(means**2, axis=0) - drift]), 0
            ), counted

        stats, counted = jax.vmap(at_date)(first + jnp.arange(_DATES_PER_BLOCK))
        return stats.sum(axis=0), counted.sum()

    item_bytes = dtype.itemsize * _DATES_PER_BLOCK * len(scores.terms) * (length + draws)
    totals, counts = chunked_map(
        block_totals, jnp.arange(0, rows, _DATES_PER_BLOCK), item_bytes=item_bytes
    )
    stats = totals.sum(axis=0) / jnp.maximum(counts.sum(), 1)
    pvalue = jnp.mean((stats >= stats[:, :1]).astype(dtype), axis=1)
    fields = blank_failed(_status(constant, counts.sum()), {"stat": stats[:, 0], "pvalue": pvalue})
    return {**fields, "dates": counts.sum()}


@compiled
def asymptotic(
    sample: Sample, problem: Problem, constant: dict[str, Array], path: dict[str, Array]
) -> dict[str, Array]:
    """Bai's (2022) statistics (3.12) and (3.14), from the constant and the local CUE fits."""
    sample, problem, constant, path = lax.stop_gradient((sample, problem, constant, path))
    smoother, rows, theta = sample.smoother, len(sample.weights), constant["params"][0]
    scores, weights, rotation = _scores(sample, problem, theta)
    hac_lags, dtype, (count, parameters) = smoother.hac_lags, weights.dtype, scores.slopes.shape[:2]
    positions, local_at = jnp.arange(rows, dtype=dtype), local_moments(sample, problem)
    item_bytes = dtype.itemsize * smoother.length * count * (count + parameters + 2)

    def projection(window: Window | None) -> tuple[Array, Array]:
        near = scores if window is None else jax.tree.map(window.take, scores)
        local = _local(near, weights if window is None else window.weights, hac_lags, center=True)
        onto = near.slopes @ (weights if window is None else window.weights)
        return onto @ orthonormaliser(local.jacobian) @ local.basis.T @ local.root, local.ok

    def at_date(item: tuple[Array, Array]) -> tuple[Array, ...]:
        local = local_at(item[0])
        mean, jacobian = local.mean_and_jacobian(item[1])
        values, vectors = fixed_eigh(local.covariance(item[1]))
        root = (vectors * lax.rsqrt(values)) @ vectors.T
        basis = root @ jacobian @ orthonormaliser(root @ jacobian)
        residual_maker = (root - basis @ basis.T @ root) / jnp.sqrt(local.window.n_eff)
        return root @ mean, residual_maker, *projection(local.window)

    errors, makers, projections, ok = chunked_map(
        at_date, (positions, path["params"]), item_bytes=item_bytes
    )
    ok &= path["status"] == 0
    used = jnp.where(ok, weights, 0)
    both = jnp.where(ok[:, None, None, None], jnp.stack([projections, makers], axis=1), 0)
    both = jnp.moveaxis(both, 0, -1)

    def averaged(position: Array) -> tuple[Array, Array]:
        window = smoother.window(position, used)
        projected, maker = window.take(both) @ window.weights
        return projected, maker * jnp.sqrt(window.n_eff)

    projected, maker = chunked_map(averaged, positions, item_bytes=item_bytes)
    own = jax.vmap(problem.moments)(path["params"], sample.series["data"])
    loadings = (projection(None)[0] - projected, maker)
    terms = (scores.terms.T, own)
    totals = (own @ rotation.T - scores.terms.T, errors)

    def statistic(loading: Array, term: Array, total: Array) -> tuple[Array, Array]:
        influence = jnp.einsum("tab,tb->ta", loading, term)
        influence, total = (
            jnp.where(used[:, None] > 0, used[:, None] * a, 0) for a in (influence, total)
        )
        precision, invertible = spd_inverse(influence.T @ influence)
        return total.sum(axis=0) @ precision @ total.sum(axis=0), invertible

    (q, q_ok), (j, j_ok) = map(statistic, loadings, terms, totals)
    pvalue = jnp.stack([chi2_tail(q, count), chi2_tail(j, max(count - parameters, 1))])
    invertible = q_ok & (j_ok | (count == parameters))
    status = first_failure(
        (invertible, Status.SINGULAR_COVARIANCE), after=_status(constant, ok.sum())
    )
    return {
        **blank_failed(status, {"stat": jnp.stack([q, j]), "pvalue": pvalue}),
        "dates": ok.sum(),
    }
