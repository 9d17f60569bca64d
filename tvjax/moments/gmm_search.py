"""The search for a GMM estimate at one date, and its retries from solved neighbours.

Nothing here is differentiated: `gmm_core` derives gradients from the first-order conditions.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.orthogonal import has_full_rank, orthonormaliser
from tvjax.kernels.products import short_product
from tvjax.kernels.solvers import Linearise, Solution, linearised, search
from tvjax.kernels.status import Status, first_failure
from tvjax.moments.local_gmm import LocalMoments

MOST_STEPS = 200
_MOST_ITERATIONS = 200
_MOST_RETRIES = 6
_MOST_ROUNDING = 0.5  # a bound on the relative error, which is a few times the error itself


class Found(NamedTuple):
    """One date's search.

    `last` holds the mean and Jacobian times `root`, the root of the last weight matrix, as it
    applies to rotated moments. `cov` is their covariance at the estimate.
    """

    first: Array
    first_at_bound: Array
    last: Solution
    root: Array
    cov: Array
    status: Array


class Start(NamedTuple):
    """Where a date's first and last steps begin. A NaN `last` follows on from the step before."""

    first: Array
    last: Array
    skip: Array


def weighted(local: LocalMoments, root: Array, *, fused: bool = False) -> Linearise:
    """The residuals and Jacobian under a fixed weight matrix, whose root takes raw moments."""

    def linearise(alpha: Array) -> tuple[Array, Array]:
        mean, jacobian = local.mean_and_jacobian(alpha, fused=fused)
        return jnp.sum(root * mean, axis=1), short_product(root, jacobian)

    return linearise


def effective_weighting(local: LocalMoments) -> str:
    """With as many moments as parameters, updating the weights further changes nothing."""
    problem = local.problem
    exact = len(local.rotation) == len(problem.init)
    return "two_step" if exact and problem.weighting != "identity" else problem.weighting


def solve_date(local: LocalMoments, start: Start, noise: Array) -> Found:
    """Run the weighting scheme. `noise` is the size of the first step's smallest moment."""
    problem, weighting = local.problem, effective_weighting(local)
    limits, eps = problem.limits(local.window.degree), jnp.finfo(noise.dtype).eps
    first_root, rotation = local.stacked(problem.first_root), local.stacked(local.rotation)
    exact = len(first_root) == len(start.first)
    stages = {"identity": 1, "iterated": _MOST_ITERATIONS}.get(weighting, 2)
    floor = eps**0.6  # in standard errors
    enough = local.window.count > len(first_root)

    def restart(alpha: Array) -> Array:
        return jnp.where(jnp.isnan(start.last), alpha, start.last)

    def stage(carry: tuple[Array, Array, Found]) -> tuple[Array, Array, Found]:
        number, _, before = carry
        first = number == 0
        root, invertible = local.whitener(before.cov)
        begin = jnp.where(
            (number == 1) & (weighting != "cue"), restart(before.last.x), before.last.x
        )
        last = search(
            weighted(local, jnp.where(first, first_root, root @ rotation), fused=True),
            begin,
            *limits,
            max_steps=MOST_STEPS,
            floor=floor * jnp.where(first, noise / jnp.sqrt(local.window.n_eff), 1),
            skip=~_continues(carry, stages) | ~(first | invertible),
        )
        # Only a two-step estimate depends on how well the first step was solved.
        excused = first & (stages > 1) & (exact or weighting == "iterated")
        status = first_failure(
            (first | invertible, Status.SINGULAR_COVARIANCE),
            (last.converged | excused, Status.NOT_CONVERGED),
        )
        change = last.x - before.last.x
        settled = jnp.linalg.norm(last.jacobian @ change) <= jnp.sqrt(eps)
        settled |= jnp.all(jnp.abs(change) <= eps ** (2 / 3) * jnp.abs(last.x))
        found = Found(
            jnp.where(first, last.x, before.first),
            jnp.where(first, last.at_bound, before.first_at_bound),
            last,
            jnp.where(first, first_root, root),
            local.covariance(last.x, fused=True),
            status,
        )
        return number + 1, settled & ~first, found

    false, nowhere = jnp.zeros((), bool), jnp.zeros(start.first.shape, bool)
    jacobian = jnp.zeros((len(first_root), len(start.first)), noise.dtype)
    unsolved = Solution(start.first, jacobian[:, 0], jacobian, false, nowhere, jnp.int32(0))
    status = first_failure((enough & ~start.skip, Status.TOO_FEW_ROWS))
    carry = (
        jnp.int32(0),
        false,
        Found(start.first, nowhere, unsolved, first_root, first_root, status),
    )
    _, settled, found = lax.while_loop(lambda carry: _continues(carry, stages), stage, carry)

    if weighting == "cue":
        found = _update_continuously(local, found, restart(found.last.x), floor)
    solved = settled if weighting == "iterated" else True
    spread = jnp.sqrt(jnp.sum((found.root @ found.cov) * found.root, axis=1))
    spread = jnp.where(spread > 0, spread, 1)
    status = first_failure(
        (solved, Status.NOT_CONVERGED),
        (~found.last.at_bound.any(), Status.AT_BOUND),
        (has_full_rank(found.last.jacobian / spread[:, None]), Status.UNIDENTIFIED),
        (noise.dtype != jnp.float32 or _survives_rounding(local, found), Status.UNIDENTIFIED),
        after=found.status,
    )
    return found._replace(status=status)


def _survives_rounding(local: LocalMoments, found: Found) -> Bool[Array, ""]:
    """Whether the weighted Jacobian is more than rounding error in every direction.

    Weights magnify the differences between moments that are nearly collinear, as those of data
    far from zero are. In float32 the errors in those differences can pass for full rank.
    """
    root = found.root @ local.stacked(local.rotation)
    sizes = jnp.abs(root) @ jnp.abs(local.mean_and_jacobian(found.last.x, fused=True)[1])
    relative = sizes @ jnp.abs(orthonormaliser(found.last.jacobian))
    return jnp.finfo(root.dtype).eps * relative.max() < _MOST_ROUNDING


def _continues(carry: tuple[Array, Array, Found], stages: int) -> Bool[Array, ""]:
    number, settled, found = carry
    return (number < stages) & ~settled & (found.status == 0)


def _update_continuously(local: LocalMoments, found: Found, start: Array, floor: Array) -> Found:
    limits = local.problem.limits(local.window.degree)
    criterion, skip = linearised(local.updated_residuals), found.status != 0
    last = search(criterion, start, *limits, max_steps=MOST_STEPS, floor=floor, skip=skip)
    cov = local.covariance(last.x)
    root, invertible = local.whitener(cov)
    residuals, jacobian = weighted(local, root @ local.stacked(local.rotation))(last.x)
    status = first_failure(
        (last.converged, Status.NOT_CONVERGED),
        (invertible, Status.SINGULAR_COVARIANCE),
        after=found.status,
    )
    last = last._replace(residuals=residuals, jacobian=jacobian)
    return found._replace(last=last, root=root, cov=cov, status=status)


def solve_with_retries(
    solve_all: Callable[[Start], Found],
    positions: Float[Array, " dates"],
    start: Array,
    init: Array,
) -> Found:
    """Solve every date from `start`, and those that fail again from elsewhere.

    A retry starts from the nearest solved date: first before, then after, and with its slopes
    only in the first two retries. Where there is no such date it starts from `init`.
    """
    count = len(positions)
    order = jnp.argsort(positions)
    rank, places = jnp.argsort(order), jnp.arange(count)
    is_level = jnp.arange(len(start)) < len(init)
    init = jnp.pad(init, (0, len(start) - len(init)))

    def curable(status: Array) -> Array:
        return (status == Status.NOT_CONVERGED) | (status == Status.UNIDENTIFIED)

    def attempt(carry: tuple[Array, Array, Found]) -> tuple[Array, Array, Found]:
        number, idle, found = carry
        solved = (found.status == 0)[order]
        before = lax.cummax(jnp.where(solved, places, -1))
        after = lax.cummin(jnp.where(solved, places, count), reverse=True)
        nearest = jnp.where(number % 2 == 1, before, after)[rank]
        exists = ((nearest >= 0) & (nearest < count))[:, None]
        neighbour, kept = order[jnp.clip(nearest, 0, count - 1)], is_level | (number <= 2)
        first = jnp.where(
            exists, found.first[neighbour] * kept, jnp.where(number == 0, start, init)
        )
        last = jnp.where(exists, found.last.x[neighbour] * kept, jnp.nan)
        wanted = curable(found.status)
        new = solve_all(Start(first, last, ~wanted))
        better = (number == 0) | (wanted & ((new.status == 0) | (new.status == Status.AT_BOUND)))
        found = jax.vmap(lambda b, *pair: jax.tree.map(lambda *ab: jnp.where(b, *ab), *pair))(
            better, new, found
        )
        return number + 1, jnp.where(better.any(), 0, idle + 1), found

    def continues(carry: tuple[Array, Array, Found]) -> Array:
        number, idle, found = carry
        return (number <= _MOST_RETRIES) & (idle < 4) & curable(found.status).any()

    starts = jnp.broadcast_to(start, (count, len(start)))
    solve_all = jax.jit(solve_all)  # traced once, for its shapes and for the loop
    shapes = jax.eval_shape(solve_all, Start(starts, starts, jnp.zeros(count, bool)))
    blank = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
    blank = blank._replace(status=blank.status + int(Status.NOT_CONVERGED))
    return lax.while_loop(continues, attempt, (jnp.int32(0), jnp.int32(0), blank))[2]
