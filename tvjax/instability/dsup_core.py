"""The D-sup statistics of Hoesch (2021, chapter 1), for a regression and for any moments."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.instability.nulls import mean_score
from tvjax.kernels.compiling import compiled
from tvjax.kernels.linalg import rank_tolerance, safe_divide, safe_sqrt
from tvjax.kernels.local_moments import pair_list
from tvjax.kernels.long_run import andrews_bandwidth, long_run_covariance
from tvjax.kernels.orthogonal import has_full_rank, orthonormaliser
from tvjax.kernels.partitions import Score, best_edges, block_scores, cumulative
from tvjax.kernels.solvers import least_squares
from tvjax.kernels.status import Status, blank_failed, first_failure
from tvjax.kernels.triangles import inverse_root_or_identity
from tvjax.moments.local_gmm import Problem


def _wald_score(sums: Sequence[Array], *, controls: int, tested: int) -> Array:
    """m |b|², from a block's length m and the upper triangle of Z'(Z, y), controls first.

    A column that the earlier ones explain within the block gets a coefficient of zero.
    """
    count, size = sums[0], controls + tested
    cross = dict(zip(pair_list(size + 1)[:-1], sums[1:], strict=True))
    least = rank_tolerance(count.dtype) * count
    inverses = []
    for pivot in range(size):
        inverses.append(1 / jnp.where(cross[pivot, pivot] > least, cross[pivot, pivot], jnp.inf))
        for row in range(pivot + 1, size):
            share = cross[pivot, row] * inverses[pivot]
            for column in range(row, size + 1):
                cross[row, column] -= share * cross[pivot, column]
    slopes: dict[int, Array] = {}
    for row in reversed(range(controls, size)):
        explained = sum(cross[row, column] * slope for column, slope in slopes.items())
        slopes[row] = (cross[row, size] - explained) * inverses[row]
    return count * sum(slope**2 for slope in slopes.values())


def _search(
    score: Score, terms: Array, status: Array, first_row: Array, shortest: int, most_breaks: int
) -> dict[str, Array]:
    """The best partitions by `score`, which takes a block's length and its sums of `terms`."""
    rows = terms.shape[1]
    status = first_failure((jnp.isfinite(terms).all(), Status.NOT_FINITE), after=status)
    terms = jnp.where(status == 0, terms, 0)
    sums = cumulative(jnp.pad(terms, ((1, 0), (0, 0)), constant_values=1))
    edges = best_edges(score, sums, shortest=shortest, most_breaks=most_breaks)
    unbroken = np.array([[0] + [rows] * (most_breaks + 1)], np.int32)
    edges = jnp.concatenate([unbroken, edges])
    blocks = block_scores(score, sums, edges[:, :-1], edges[:, 1:])
    sup_stats = blocks[1:].sum(axis=1)
    per_break = sup_stats / jnp.arange(1, most_breaks + 1, dtype=sup_stats.dtype)
    best = jnp.argmax(per_break).astype(jnp.int32)
    block_of_row = jnp.sum(edges[:, 1:, None] <= jnp.arange(rows), axis=1)
    paths = jnp.take_along_axis(blocks, block_of_row, axis=1)
    fields = {"stat": per_break[best], "sup_stats": sup_stats, "paths": paths}
    inner = edges[1:, 1:-1]
    return {
        **blank_failed(status, fields),
        "breaks": jnp.where((inner < rows) & (status == 0), inner - 1 + first_row, -1),
        "n_breaks": jnp.where(status == 0, best + 1, 0),
    }


def _lag_span(terms: Array, hac_lags: int | None) -> dict[str, Array]:
    """The automatic bandwidth of the covariance, if it has one."""
    if hac_lags is not None:
        return {}
    return {"bandwidth": andrews_bandwidth(terms, jnp.ones(terms.shape[1], bool))}


@compiled
def regression(
    y: Float[Array, " rows"],
    x: Float[Array, "rows p"],
    controls: Float[Array, "rows _"],
    first_row: Array,
    *,
    intercept: bool,
    form: str,
    hac_lags: int | None,
    shortest: int,
    most_breaks: int,
) -> dict[str, Array]:
    """The test that x's coefficients are zero throughout."""
    rows, tested = x.shape
    raw = design = jnp.column_stack([controls, x])
    finite, magnitude = jnp.isfinite(raw).all() & jnp.isfinite(y).all(), jnp.mean(y**2)
    if intercept:
        ones = jnp.ones_like(y)
        raw, design = (jnp.column_stack([ones, z]) for z in (raw, raw - raw.mean(axis=0)))
        y = y - y.mean()
    # The statistics are the same in this basis, in which Q is the identity.
    basis = (design @ orthonormaliser(design)).T * rows**0.5
    w, partialled = basis[:-tested], basis[-tested:]
    u = y - (w @ y / rows) @ w
    variance = jnp.mean(u**2)
    u = safe_divide(u, safe_sqrt(variance))
    cov = long_run_covariance(partialled * u, hac_lags, bandwidth_from=raw.T * u)
    root, regular = inverse_root_or_identity(cov)
    eps = jnp.finfo(y.dtype).eps
    noisy = (variance > (20 * eps) ** 2 * magnitude) & (jnp.diagonal(cov).min() > (20 * eps) ** 2)
    status = first_failure(
        (finite, Status.NOT_FINITE),
        (has_full_rank(design), Status.SINGULAR_DESIGN),
        (regular & noisy, Status.SINGULAR_COVARIANCE),
    )
    search = (status, first_row, shortest, most_breaks)
    if form == "lm":
        return _search(mean_score, root @ partialled * u, *search) | _lag_span(raw.T * u, hac_lags)
    # Regressors multiplied by a root of V have coefficients that are already standardised.
    columns = jnp.concatenate([w, root @ cov @ partialled, u[None]])
    left, right = np.transpose(pair_list(len(columns))[:-1])
    score = functools.partial(_wald_score, controls=len(w), tested=tested)
    return _search(score, columns[left] * columns[right], *search) | _lag_span(raw.T * u, hac_lags)


@compiled
def moments(
    problem: Problem,
    data: Float[Array, "rows columns"],
    first_row: Array,
    *,
    tested: tuple[int, ...],
    hac_lags: int | None,
    shortest: int,
    most_breaks: int,
) -> dict[str, Array]:
    """The LM test that the `tested` parameters equal their starting values throughout."""
    free = np.setdiff1d(np.arange(len(problem.init)), tested)

    def terms(theta: Array) -> Float[Array, "moments rows"]:
        return jax.vmap(problem.moments, (None, 0), 1)(theta, data)

    def mean(theta: Array) -> Array:
        return terms(theta).mean(axis=1)

    def refit(theta: Array, root: Array) -> tuple[Array, Array]:
        found = least_squares(lambda at: root @ mean(theta.at[free].set(at)), theta[free])
        return theta.at[free].set(found.x), found.converged

    def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple]:
        theta, converged = refit(*carry) if len(free) else (carry[0], jnp.array(True))
        root, regular = inverse_root_or_identity(long_run_covariance(terms(theta), hac_lags))
        return (theta, root), (converged, regular)

    (theta, root), (converged, regular) = lax.scan(
        step, (problem.init, problem.first_root), length=2 if len(free) else 1
    )
    slopes = (root @ jax.jacfwd(mean)(theta))[:, np.append(free, tested)]
    # These columns are an orthonormal basis for the rows of C in the paper's equation (1.18).
    directions = (slopes @ orthonormaliser(slopes))[:, len(free) :]
    status = first_failure(
        (jnp.isfinite(terms(problem.init)).all(), Status.NOT_FINITE),
        (regular.all(), Status.SINGULAR_COVARIANCE),
        (has_full_rank(slopes), Status.UNIDENTIFIED),
        (converged.all(), Status.NOT_CONVERGED),
    )
    scores = directions.T @ root @ terms(theta)
    found = _search(mean_score, scores, status, first_row, shortest, most_breaks)
    return found | _lag_span(terms(theta), hac_lags)
