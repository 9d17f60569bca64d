"""The array mathematics of time-varying GMM: estimates, their covariance and their derivatives."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.bands import sup_t_over_dates
from tvjax.kernels.batching import across_cores, chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.cross_validation import smooth_bandwidth
from tvjax.kernels.derivatives import differentiable_if, with_derivative
from tvjax.kernels.distributions import chi2_tail
from tvjax.kernels.least_squares import whiten
from tvjax.kernels.linalg import safe_sqrt
from tvjax.kernels.orthogonal import orthonormaliser
from tvjax.kernels.solvers import at_minimum, linearised, search
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.windows import Sample, Window
from tvjax.moments.gmm_search import (
    MOST_STEPS,
    Found,
    Start,
    effective_weighting,
    solve_date,
    solve_with_retries,
    weighted,
)
from tvjax.moments.local_gmm import LocalMoments, Problem, usable_rows


def local_moments(
    sample: Sample, problem: Problem, rotation: Array | None = None
) -> Callable[[Array], LocalMoments]:
    """A function from a position to the moments around it."""
    (data, weights), smoother = usable_rows(sample), sample.smoother
    turn = jnp.eye(len(problem.first_root), dtype=weights.dtype) if rotation is None else rotation

    def at(position: Array) -> LocalMoments:
        window = smoother.window(position, weights)
        return LocalMoments.of(problem, data, window, turn, smoother.hac_lags)

    return at


def whole_sample(sample: Sample, problem: Problem, rotation: Array | None = None) -> LocalMoments:
    """The moments of the constant-parameter model."""
    return local_moments(sample.constant(), problem, rotation)(jnp.zeros(()))


def moment_rotation(whole: LocalMoments, theta: Array) -> Float[Array, "q q"]:
    """The matrix that makes the moments at `theta` orthonormal over the sample, if one does."""
    rotation = whiten(whole.terms(theta).T, whole.window.weights > 0, False)[1].T
    return lax.stop_gradient(jnp.where(rotation[0, 0] != 0, rotation, whole.rotation))


def estimate(sample: Sample, positions: Array, problem: Problem) -> dict[str, Array]:
    """Estimates, covariances and J tests at each position."""
    return across_cores(
        lambda share: _estimate(sample, share, problem), positions, (sample, problem)
    )


@compiled
def _estimate(sample: Sample, positions: Array, problem: Problem) -> dict[str, Array]:
    found, fields, rotation = _search(*lax.stop_gradient((sample, positions, problem)))
    fields = with_derivative(fields, _differentiable, sample, positions, problem, found, rotation)

    alpha = fields["alpha"].reshape(len(positions), sample.smoother.degree + 1, -1)
    count, variance = alpha.shape[-1], jnp.diagonal(fields["cov"], axis1=1, axis2=2)
    finite = jnp.isfinite(variance).all(axis=1) & jnp.isfinite(fields["criterion"])
    status = first_failure((finite, Status.NOT_FINITE), after=found.status)
    located = (status == 0) | (status == Status.AT_BOUND)

    def where(ok: Array, value: Array, otherwise: float = np.nan) -> Array:
        return jnp.where(ok.reshape(-1, *[1] * (value.ndim - 1)), value, otherwise)

    alpha, se = where(located, alpha), where(status == 0, safe_sqrt(variance).reshape(alpha.shape))
    weights, smoother = usable_rows(sample)[1], sample.smoother
    out = {
        "params": alpha[:, 0],
        "se": se[:, 0],
        "cov": where(status == 0, fields["cov"][:, :count, :count]),
        "status": status,
        "n_eff": fields["n_eff"],
        "alpha": alpha.reshape(len(positions), -1),
        "bread": fields["bread"],
    }
    if smoother.bandwidth is not None:
        scale = (len(weights) / smoother.bandwidth) ** np.arange(1, smoother.degree + 1)[:, None]
        out["derivatives"] = where(located, where(located, alpha[:, 1:], 0) * scale)
        out["derivatives_se"] = where(status == 0, where(status == 0, se[:, 1:], 0) * scale)
    df = (len(problem.first_root) - count) * (smoother.degree + 1)
    if df and problem.weighting != "identity":
        out["j_stat"] = where(located, fields["criterion"])
        out["j_pvalue"] = where(status == 0, chi2_tail(where(status == 0, out["j_stat"], 1), df))
    return out


def _date_bytes(sample: Sample, problem: Problem) -> int:
    """The working memory of one date's pass over its rows."""
    smoother, data = sample.smoother, sample.series["data"]
    moments, terms = len(problem.first_root), (smoother.degree + 1) * len(problem.init)
    per_row = moments * (smoother.degree + 1) * (terms if problem.weighting == "cue" else 1)
    return data.dtype.itemsize * smoother.length * (data.shape[1] + per_row)


def _pilot(sample: Sample, problem: Problem) -> tuple[Array, Array, Array]:
    """The constant first-step fit, the size of its smallest moment and the moments' rotation."""
    whole = whole_sample(sample, problem)
    pilot = search(
        weighted(whole, problem.first_root),
        problem.init,
        *problem.limits(0),
        max_steps=3 * MOST_STEPS,
    )
    start = jnp.where(pilot.converged, pilot.x, problem.init)
    noise = jnp.sqrt(jnp.min((problem.first_root @ whole.terms(start)) ** 2 @ whole.window.weights))
    rotation = whole.rotation if problem.weighting == "identity" else moment_rotation(whole, start)
    return start, noise, rotation


def _search(sample: Sample, positions: Array, problem: Problem) -> tuple[Found, dict, Array]:
    (start, noise, rotation), degree = _pilot(sample, problem), sample.smoother.degree
    local_at, item_bytes = local_moments(sample, problem, rotation), _date_bytes(sample, problem)

    def solve_all(starts: Start) -> Found:
        def solve(item: tuple[Array, Start]) -> Found:
            return solve_date(local_at(item[0]), item[1], noise)

        return chunked_map(solve, (positions, starts), item_bytes=item_bytes)

    def finish(item: tuple[Array, Found]) -> dict[str, Array]:
        position, found = item
        last = found.last
        return _fields(
            local_at(position), last.x, last.residuals, last.jacobian, found.root, found.cov
        )

    found = solve_with_retries(
        solve_all, positions, jnp.pad(start, (0, degree * len(start))), problem.init
    )
    return found, chunked_map(finish, (positions, found), item_bytes=item_bytes), rotation


@compiled
def minima_from(
    sample: Sample, positions: Array, problem: Problem, firsts: Array, lasts: Array
) -> tuple[Float[Array, "dates terms"], Float[Array, "dates k"]]:
    """Each date's first step, and its level or NaN, from given starts for those two steps.

    NaN in `firsts` stands for the usual start.
    """
    start, noise, rotation = _pilot(sample, problem)
    local_at = local_moments(sample, problem, rotation)
    usual = jnp.pad(start, (0, firsts.shape[1] - len(start)))

    def solve(item: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        position, first, last = item
        begin = Start(jnp.where(jnp.isnan(first), usual, first), last, jnp.array(False))
        found = solve_date(local_at(position), begin, noise)
        return found.first, jnp.where(found.status == 0, found.last.x[: len(start)], jnp.nan)

    return lax.map(solve, (positions, firsts, lasts))


def _fields(
    local: LocalMoments, alpha: Array, residuals: Array, jacobian: Array, root: Array, cov: Array
) -> dict[str, Array]:
    """The sandwich. `bread` takes the raw stacked mean to the level's error, up to sign."""
    basis = orthonormaliser(jacobian)
    bread = basis @ (jacobian @ basis).T @ root
    return {
        "alpha": alpha,
        "cov": bread @ cov @ bread.T,
        "criterion": residuals @ residuals,
        "bread": bread[: len(local.problem.init)] @ local.stacked(local.rotation),
        "n_eff": local.window.n_eff,
    }


def _differentiable(
    sample: Sample, positions: Array, problem: Problem, found: Found, rotation: Array
) -> dict[str, Array]:
    """The fields again, as functions of the inputs through each step's first-order condition."""
    local_at = local_moments(sample, problem, rotation)

    def at_date(item: tuple[Array, Found]) -> dict[str, Array]:
        position, found = item
        ok = (found.status == 0) | (found.status == Status.AT_BOUND)
        local = differentiable_if(ok, local_at(position))
        weighting, turn = effective_weighting(local), local.stacked(rotation)
        limits = local.problem.limits(local.window.degree)

        def root_at(alpha: Array) -> Array:
            return local.whitener(local.covariance(alpha))[0]

        root = local.stacked(local.problem.first_root)
        if weighting == "two_step" and len(rotation) == len(problem.init):
            root = found.root  # the estimate does not depend on it
        elif weighting == "two_step":
            root = root_at(
                at_minimum(weighted(local, root), found.first, found.first_at_bound, *limits)
            )
        condition = {
            "iterated": lambda alpha: weighted(local, root_at(alpha) @ turn)(alpha),
            "cue": linearised(local.updated_residuals),
        }.get(weighting, weighted(local, root @ turn))
        alpha = at_minimum(condition, found.last.x, found.last.at_bound, *limits)
        cov = local.covariance(alpha)
        root = local.whitener(cov)[0] if weighting in ("iterated", "cue") else root
        fields = _fields(local, alpha, *weighted(local, root @ turn)(alpha), root, cov)
        return {**differentiable_if(ok, fields), "n_eff": local_at(position).window.n_eff}

    return chunked_map(at_date, (positions, found), item_bytes=8 * _date_bytes(sample, problem))


@compiled
def sup_t_values(
    sample: Sample,
    positions: Array,
    problem: Problem,
    fits: tuple[Array, Array, Array],
    key: Array,
    level: Array,
    *,
    draws: int,
) -> Float[Array, " k"]:
    """Critical values for bands over all dates, from each date's `alpha`, `bread` and status."""
    return _sup_t(
        sample,
        influence_of(sample, problem),
        (positions, *lax.stop_gradient(fits)),
        key,
        level,
        draws,
    )


@compiled
def influence_terms(
    sample: Sample, positions: Array, problem: Problem, fits: tuple[Array, Array, Array]
) -> Float[Array, "dates k window"]:
    """Each date's influence terms, from which bands follow without the moment function."""
    influence = influence_of(sample, problem)
    return chunked_map(
        lambda date: influence(*date)[1],
        (positions, *fits),
        item_bytes=_date_bytes(sample, problem),
    )


@compiled
def stored_sup_t_values(
    sample: Sample, positions: Array, terms: Array, key: Array, level: Array, *, draws: int
) -> Float[Array, " k"]:
    """`sup_t_values` from `influence_terms`."""

    def influence(position: Array, own: Array) -> tuple[Window, Array]:
        return sample.smoother.window(position, sample.weights), own

    return _sup_t(sample, influence, (positions, terms), key, level, draws)


def influence_of(sample: Sample, problem: Problem) -> Callable[..., tuple[Window, Array]]:
    local_at = local_moments(sample, problem)

    def at(position: Array, alpha: Array, bread: Array, status: Array) -> tuple[Window, Array]:
        local = local_at(position)
        return local.window, jnp.where(status == 0, bread @ local.influence(alpha), 0)

    return at


def _sup_t(
    sample: Sample,
    influence: Callable[..., tuple[Window, Array]],
    by_date: tuple[Array, ...],
    key: Array,
    level: Array,
    draws: int,
) -> Float[Array, " k"]:
    """`influence` takes one date's entry of each of `by_date`, whose first is the positions."""

    def influence_at(number: Array) -> tuple[Window, Array]:
        return influence(*(array[number.astype(jnp.int32)] for array in by_date))

    numbers = jnp.arange(len(by_date[0]), dtype=by_date[0].dtype)
    rows, hac_lags = len(sample.weights), sample.smoother.hac_lags
    return sup_t_over_dates(
        influence_at, numbers, key, level, rows=rows, hac_lags=hac_lags, draws=draws
    )


def constant_estimate(sample: Sample, problem: Problem, weighting: str) -> dict[str, Array]:
    """The constant fit under another weighting, with a date axis of length one."""
    last: Any = np.array([len(sample.weights) - 1], sample.weights.dtype)
    return _estimate(sample.constant(), last, dataclasses.replace(problem, weighting=weighting))


def cross_validate(sample: Sample, problem: Problem) -> tuple[Array, Array, Array]:
    """Choose the bandwidth that best predicts the scores of the constant two-step fit."""
    return _smooth_scores(sample, problem, constant_estimate(sample, problem, "two_step")["params"])


@compiled
def _smooth_scores(sample: Sample, problem: Problem, params: Array) -> tuple[Array, Array, Array]:
    sample, problem, (theta,) = lax.stop_gradient((sample, problem, params))
    whole = whole_sample(sample, problem, moment_rotation(whole_sample(sample, problem), theta))
    root = whole.whitener(whole.covariance(theta))[0] @ whole.rotation
    jacobian = weighted(whole, root)(theta)[1]
    scores = (jacobian @ orthonormaliser(jacobian)).T @ root @ whole.terms(theta)
    return smooth_bandwidth(scores, whole.window.weights, sample.smoother)


@compiled
def probe(sample: Sample, problem: Problem, thetas: Float[Array, "n k"]) -> Array:
    """Every row's moments and their derivatives at each of `thetas`, as (n, 1 + k, q, T)."""
    whole = whole_sample(sample, problem)
    return jax.vmap(lambda theta: jnp.stack(whole.terms_and_slopes(theta)))(thetas)
