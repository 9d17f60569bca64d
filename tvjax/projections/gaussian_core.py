"""Minimum-distance fits of Gaussian terms to curves, and to normal draws around them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from tvjax.kernels.bands import normal_draws
from tvjax.kernels.batching import across_cores, batch_size_for, chunked_map, map_batches
from tvjax.kernels.compiling import compiled
from tvjax.kernels.linalg import fixed_eigh, safe_divide, safe_sqrt, small_cholesky, spd_inverse
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.targets import on_cpu
from tvjax.projections import gaussian_newton
from tvjax.projections.gaussian_curve import Problem, curve, differentiated, polish
from tvjax.projections.gaussian_grid import WIDTHS, Grid, best_terms, pair_starts, term_starts

_TERM_STARTS, _PAIR_STARTS = 3, 12
_UNSETTLED_AT_ONCE = 8
_ROUNDING = 1e-3  # a correlation matrix with an eigenvalue below minus this is not one

Fields = dict[str, Array]


@dataclasses.dataclass(frozen=True)
class BasisSpec:
    """The options that fix the shape of the computation."""

    n_basis: int
    asymmetric: bool
    weighting: str

    @property
    def size(self) -> int:
        """The parameters of one term."""
        return 3 + self.asymmetric

    def search_bytes(self, steps: int) -> int:
        """Roughly the memory of one curve's grid search."""
        points = WIDTHS * 2 * steps
        return 8 * points * (points if self.n_basis > 1 else steps * WIDTHS**self.asymmetric)


class Prepared(NamedTuple):
    """A curve, and the roots of its weighting matrix and covariance; zero where not `known`."""

    raw: Float[Array, " steps"]
    root: Float[Array, "steps ..."]
    spread: Float[Array, "steps steps"] | None
    known: Bool[Array, " steps"]

    def problem(self, widths: Array) -> Problem:
        """The problem of fitting the curve, or a draw around it."""
        ends = jnp.stack([self.known.argmax(), len(self.raw) - 1 - self.known[::-1].argmax()])
        return Problem(self.root, jnp.log(widths), ends.astype(self.raw.dtype))


def fit_and_refit(
    curves: Float[Array, "curves steps"],
    covs: Float[Array, "curves steps steps"] | None,
    status: Int[Array, " curves"],
    widths: Float[Array, " 2"],
    shrinkage: Array,
    key: Array,
    numbers: Int[Array, " draws"],
    *,
    spec: BasisSpec,
) -> tuple[Fields, Fields | None]:
    """Fit each curve, and refit its draws with these numbers, whose axis comes first.

    A curve whose `status` is a failure is fitted to its horizons that are not NaN. It keeps that
    status if any are.
    """
    fields, prepared, fitted = _estimate(curves, covs, status, widths, shrinkage, spec=spec)
    if not len(numbers):
        return fields, None
    shared = (prepared, fitted, widths, shrinkage, key)
    return fields, across_cores(lambda some: _refit(some, *shared, spec=spec), numbers, shared)


@compiled
def _estimate(
    curves: Array,
    covs: Array | None,
    status: Array,
    widths: Array,
    shrinkage: Array,
    *,
    spec: BasisSpec,
) -> tuple[Fields, Prepared, Array]:
    def one(item: tuple) -> tuple[Fields, Prepared, Array]:
        raw, cov, inherited = item
        prepared, status = _prepare(raw, cov, inherited, spec)
        problem = prepared.problem(widths)
        fields = _fit(problem, prepared.raw[None], widths, shrinkage, _global_search(problem, spec))
        fields = {name: field[0] for name, field in fields.items()}
        at_bound, converged = fields.pop("at_bound"), fields.pop("converged")
        status = first_failure((converged, Status.NOT_CONVERGED), after=status)
        fitted = status == 0
        fields = {
            "irf": jnp.where(fitted & prepared.known, fields["irf"], jnp.nan),
            "params": jnp.where(fitted, fields["params"], jnp.nan),
            "at_bound": at_bound & fitted,
            "status": jnp.where(fitted & ~prepared.known.all(), inherited, status),
        }
        return fields, prepared, fitted

    item_bytes = spec.search_bytes(curves.shape[1])
    return chunked_map(one, (curves, covs, status), item_bytes=item_bytes)


@compiled
def _refit(
    numbers: Array,
    prepared: Prepared,
    fitted: Array,
    widths: Array,
    shrinkage: Array,
    key: Array,
    *,
    spec: BasisSpec,
) -> Fields:
    normals = normal_draws(key, numbers, prepared.raw.shape[1], widths.dtype)

    def one(item: tuple) -> Fields:
        own, ok = item
        problem, draws = own.problem(widths), own.raw + normals @ own.spread.T
        fields = _fit(problem, draws, widths, shrinkage, _draw_search(problem, spec))
        shown = (ok & own.known)[None]
        return {
            "raw": jnp.where(shown, draws, jnp.nan),
            "irf": jnp.where(shown, fields["irf"], jnp.nan),
            "params": jnp.where(ok, fields["params"], jnp.nan),
            "converged": fields["converged"] & ok,
        }

    fields = lax.map(jax.checkpoint(one, prevent_cse=False), (prepared, fitted))
    return {name: field.swapaxes(0, 1) for name, field in fields.items()}


def _prepare(
    raw: Array, cov: Array | None, inherited: Array, spec: BasisSpec
) -> tuple[Prepared, Array]:
    """A curve that is ready to fit, and its status. If it failed, harmless values stand in."""
    known, weighting = (inherited == 0) | ~jnp.isnan(raw), spec.weighting
    status = jnp.where(known.sum() < spec.n_basis * spec.size, inherited, 0)
    pairs = known[:, None] & known[None]
    finite = jnp.isfinite(raw).all(where=known)
    if cov is not None:
        finite &= jnp.isfinite(cov).all(where=pairs)
    status = first_failure((finite, Status.NOT_FINITE), after=status)
    raw = jnp.where((status == 0) & known, raw, 0)
    counted = known | (status != 0)
    root = counted.astype(raw.dtype)
    if cov is None:
        return Prepared(raw, root, None, counted), status
    eye = jnp.eye(len(raw), dtype=raw.dtype)
    cov = jnp.where((status == 0) & pairs, (cov + cov.T) / 2, eye)
    se = safe_sqrt(jnp.diagonal(cov))
    inverse_se = safe_divide(1, se)
    correlation = cov * inverse_se * inverse_se[:, None]
    values, vectors = fixed_eigh(correlation)
    usable = (values[0] > -_ROUNDING) & (jnp.diagonal(cov) >= 0).all()
    if weighting != "identity":
        usable &= (se > 0).all()
        root *= jnp.where(usable, inverse_se * lax.stop_gradient(jnp.max(root * se)), 1)
    if weighting == "optimal":
        usable &= spd_inverse(lax.stop_gradient(correlation))[1]
        root = small_cholesky(jnp.where(usable, correlation, eye))[1] * root
    status = first_failure((usable, Status.SINGULAR_COVARIANCE), after=status)

    # The symmetric root, which a singular matrix has too. `turn` is zero, with its derivative.
    rounding = len(raw) * jnp.finfo(raw.dtype).eps * values[-1]
    roots = safe_sqrt(jnp.where(values > rounding, values, 0))
    change = vectors.T @ (correlation - lax.stop_gradient(correlation)) @ vectors
    turn = safe_divide(change, roots + roots[:, None])
    spread = jnp.where(counted, se, 0)[:, None] * (vectors @ (jnp.diag(roots) + turn) @ vectors.T)
    return Prepared(raw, root, spread, counted), status


Search = Callable[[Float[Array, "batch steps"]], tuple[Array, Array]]
"""A function from curves to their parameters, and whether each search converged."""


def _fit(problem: Problem, raws: Array, widths: Array, shrinkage: Array, search: Search) -> Fields:
    """Fit a batch of curves, each in units of its largest entry."""
    scale = jnp.max(jnp.abs(raws), axis=1, keepdims=True)
    targets = safe_divide(raws, scale)
    params, converged = search(lax.stop_gradient(targets))
    if params.shape[1] > 1:
        params = jnp.take_along_axis(params, jnp.argsort(params[..., 1:2], axis=1), axis=1)
    at_bound = problem.on_bound(params).any(axis=-1)
    params = differentiated(problem, targets, params, converged & (scale[:, 0] > 0))

    half_lives = jnp.exp(params[..., 2:])
    half_lives += lax.stop_gradient(jnp.clip(half_lives, *widths) - half_lives)  # rounding only
    natural = [params[..., :1] * scale[..., None], params[..., 1:2], half_lives]
    return {
        "irf": shrinkage * scale * curve(params, problem.horizons) + (1 - shrinkage) * raws,
        "params": jnp.concatenate(natural, axis=-1),
        "at_bound": at_bound,
        "converged": converged,
    }


def _global_search(problem: Problem, spec: BasisSpec) -> Search:
    problem = lax.stop_gradient(problem)
    if spec.n_basis > 1:
        return jax.vmap(_several_terms(problem, spec, _PAIR_STARTS))
    grid = Grid.of(problem, spec.size - 2)

    def one(target: Array) -> tuple[Array, Array]:
        starts = term_starts(grid, problem.whiten(target[:, None])[:, 0], _TERM_STARTS)
        return _best_polished(problem, target, starts[:, None])

    return jax.vmap(one)


def _best_polished(problem: Problem, target: Array, starts: Array) -> tuple[Array, Array]:
    params, costs, converged = jax.vmap(lambda start: polish(problem, target, start))(starts)
    # Among starts that reach the same minimum, one that is known to have converged wins.
    winner = jnp.argmin(costs * jnp.where(converged, 1, 1 + jnp.finfo(costs.dtype).eps ** 0.5))
    return params[winner], converged[winner]


def _several_terms(problem: Problem, spec: BasisSpec, starts: int) -> Callable[[Array], tuple]:
    """Search over pairs of terms; then add one term at a time; then free the two sides."""
    grid = Grid.of(problem, 1)
    cosines = grid.units @ grid.units.T

    def extended(target: Array, params: Array) -> Array:
        rest = problem.whiten((target - curve(params, problem.horizons))[:, None])
        return jnp.concatenate([params, best_terms(grid, rest)])

    def one(target: Array) -> tuple[Array, Array]:
        pairs = pair_starts(grid, cosines, problem.whiten(target[:, None])[:, 0], starts)
        params, converged = _best_polished(problem, target, pairs)
        # Two terms that cancel can be a poor start for three, so a greedy sum competes with them.
        greedy = extended(target, extended(target, params[:0]))
        for _ in range(spec.n_basis - 2):
            greedy = extended(target, greedy)
            rivals = jnp.stack([extended(target, params), greedy])
            params, converged = _best_polished(problem, target, rivals)
        if spec.asymmetric:
            start = jnp.concatenate([params, params[:, 2:]], axis=1)
            params, _, converged = polish(problem, target, start)
        return params, converged

    return one


def _draw_search(problem: Problem, spec: BasisSpec) -> Search:
    """Polish only each draw's best grid point."""
    problem, steps = lax.stop_gradient(problem), len(problem.root)
    if spec.n_basis > 1:
        one = _several_terms(problem, spec, 1)
        return lambda targets: chunked_map(one, targets, item_bytes=32 * WIDTHS * steps**2)
    grid = Grid.of(problem, spec.size - 2)

    def start(targets: Array) -> Array:
        return best_terms(grid, problem.whiten(targets.T))

    def descend(targets: Array, starts: Array) -> tuple[Array, Array]:
        params, settled = gaussian_newton.settle(problem, targets.T, starts.T)
        return params.T[:, None], settled

    def search(targets: Array) -> tuple[Array, Array]:
        starts = _in_batches(start, targets, item_bytes=16 * len(grid.norms))
        found = _in_batches(descend, targets, starts, item_bytes=320 * steps)
        return _polish_unsettled(problem, targets, *found)

    return search


def _in_batches(function: Callable[..., Any], *arrays: Array, item_bytes: int) -> Any:
    """`chunked_map` for a function that takes a whole batch."""
    size = batch_size_for(len(arrays[0]), item_bytes)
    return map_batches(lambda batch: function(*batch), arrays, size)


def _polish_unsettled(
    problem: Problem, targets: Array, params: Array, settled: Array
) -> tuple[Array, Array]:
    """Gather the curves that have not settled, and finish them with the general solver."""
    count = len(targets)
    size = _UNSETTLED_AT_ONCE if on_cpu() else count
    queue = jnp.nonzero(~settled, size=-(-count // size) * size, fill_value=count)[0]

    def finish(batch: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = lax.dynamic_slice_in_dim(queue, batch * size, size)
        found, _, converged = jax.vmap(polish, (None, 0, 0, 0))(
            problem, targets[rows], params[rows], rows == count
        )
        return state[0].at[rows].set(found, mode="drop"), state[1].at[rows].set(
            converged, mode="drop"
        )

    return lax.fori_loop(0, -(-jnp.sum(~settled) // size), finish, (params, settled))
