"""A local projection at one date, for all horizons at once.

The controls are partialled out first, which leaves a regression on the shock alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from tvjax.kernels.linalg import rank_tolerance, safe_divide, spd_inverses
from tvjax.kernels.local_moments import local_cross, local_gram
from tvjax.kernels.products import short_product
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.windows import Smoother, Window
from tvjax.projections.design import Projection

_SPARE_RAGGED_ROWS = 4
# The shares of an outcome's changes that rounding may hide in a fit that passes for exact.
_HIDDEN_BY_DATA, _HIDDEN_BY_SOLVING = 0.03, 1e-4


class Partialled(NamedTuple):
    """A block's residuals on the controls, and its coefficients."""

    rest: Float[Array, "steps m rows"]
    coefs: Float[Array, "steps m terms"]


class LocalProjection(NamedTuple):
    """One date's fit. Shocks and instruments are stacked by power of the distance, level first.

    A row's influence on `slopes` is its `leverage` times its weight and its residual. Each
    horizon and state has its own `status`, and harmless values if it failed. An outcome is
    `resolved` unless rounding error may hide its residuals. `own_instrument` marks the shocks that
    the instruments fit exactly.
    """

    window: Window
    weights: Float[Array, "steps 1 rows"]
    controls_inverse: Float[Array, "steps terms terms"]
    shocks: Partialled
    instruments: Partialled | None
    instruments_inverse: Float[Array, "steps r r"] | None
    outcomes: Partialled
    slopes: Float[Array, "steps n shocks"]
    leverage: Float[Array, "steps shocks rows"]
    residuals: Float[Array, "steps n rows"]
    resolved: Bool[Array, "steps n"]
    own_instrument: Bool[Array, "steps states"] | None
    status: Int[Array, "steps states"]


def cross(left: Array, right: Array, weights: Array) -> Float[Array, "steps a b"]:
    """Weighted sums over rows of the products of two blocks, at each horizon."""
    if left.shape[1] == 1 or right.shape[1] == 1:
        return jnp.sum((left * weights)[:, :, None] * right[:, None], axis=-1)
    return (left * weights) @ right.mT


def combine(coefs: Float[Array, "steps a b"], block: Float[Array, "_ b rows"]) -> Array:
    """`coefs @ block` at each horizon. A block of length one serves them all."""
    if len(block) == 1:
        return jax.vmap(short_product, (0, None))(coefs, block[0])
    return jax.vmap(short_product)(coefs, block)


def _grams_by_horizon(
    projection: Projection, smoother: Smoother, windows: int
) -> Callable[[Window], Float[Array, "terms terms steps"]]:
    """Return a function from a window to the controls' Gram matrix at every horizon.

    Most rows serve all horizons, and are summed once. Unless there are many gaps, only a few
    ragged rows near the end are added horizon by horizon.
    """
    controls, used = projection.controls, projection.used
    common = used.all(axis=0)
    ragged = used.any(axis=0) & ~common
    gram_of = local_gram(controls, windows=windows, length=smoother.length)
    room = min(len(common), len(used) + _SPARE_RAGGED_ROWS)
    rows = jnp.nonzero(ragged, size=room)[0]
    masks = (used[:, rows] & (jnp.arange(room) < ragged.sum())).astype(controls.dtype)

    def few(window: Window) -> Array:
        places = rows - (0 if window.start is None else window.start)
        inside = (places >= 0) & (places < len(window.weights))
        places = jnp.where(inside, places, 0)
        part = Window(None, inside * window.weights[places], window.distance[places], window.degree)
        design = part.expand(controls[:, rows])
        return jnp.einsum("ar,br,hr->abh", design * part.weights, design, masks)

    def many(window: Window) -> Array:
        design, masks = window.expand(controls), window.take(used & ragged) * window.weights
        return jnp.einsum("ar,br,hr->abh", design, design, masks)

    def grams(window: Window) -> Array:
        shared = Window(
            window.start, window.weights * window.take(common), window.distance, window.degree
        )
        absent = jnp.diag(jnp.tile(projection.absent, window.degree + 1).astype(controls.dtype))
        return (gram_of(shared) + absent)[..., None] + lax.cond(
            ragged.sum() <= room, few, many, window
        )

    return grams


def _product(left: Float[Array, "a b steps"], right: Float[Array, "b c steps"]) -> Array:
    """A matrix product at each horizon. Horizons are last, where a CPU vectorises."""
    return jax.vmap(short_product, -1, -1)(left, right)


def _stacked(sums: Float[Array, "powers a b steps"], degree: int) -> Float[Array, "_ _ steps"]:
    """Cross-products of two blocks that are each stacked by power, from those of each power."""
    powers = range(degree + 1)
    return jnp.concatenate([jnp.concatenate([sums[i + j] for j in powers], 1) for i in powers])


def _inverses(
    matrices: Float[Array, "k k steps"], floor: Array, degree: int, sound: Array
) -> tuple[Float[Array, "k k steps"], Bool[Array, "states steps"]]:
    """`spd_inverses` for terms stacked by power and then by state, with each state's success.

    A state that fails, or is not `sound` already, gets zeros and is left out of the other's block.
    """
    if len(sound) == 1:
        inverse, ok = spd_inverses(matrices, floor)
        return inverse, ok[None] & sound
    a, b = np.arange(len(matrices)).reshape(degree + 1, 2, -1).swapaxes(0, 1).reshape(2, -1)
    first, first_ok = spd_inverses(matrices[a][:, a], jnp.where(sound[0], floor[a], jnp.inf))
    gain = _product(matrices[b][:, a], first)
    least = jnp.maximum(floor[b], rank_tolerance(floor.dtype) * lax.stop_gradient(matrices[b, b]))
    second, second_ok = spd_inverses(
        matrices[b][:, b] - _product(gain, matrices[a][:, b]), jnp.where(sound[1], least, jnp.inf)
    )
    corner = -_product(second, gain)
    top = jnp.concatenate([first - _product(gain.swapaxes(0, 1), corner), corner.swapaxes(0, 1)], 1)
    inverse = jnp.concatenate([top, jnp.concatenate([corner, second], 1)])
    back = np.argsort(np.append(a, b))
    return inverse[back][:, back], jnp.stack([first_ok, second_ok])


def _exact_fits(
    unexplained: Float[Array, "steps n"], *, data: Array, solving: Array, moves: Array
) -> tuple[Array, Array]:
    """Which outcomes are fitted exactly, and for which the precision is enough to tell.

    An outcome that is one of the regressors, as at horizon 0, leaves only rounding error. That is
    in proportion to the mean squares `data` and `solving`; `moves` is that of its changes.
    """
    data, solving = (rank_tolerance(moves.dtype) ** 2 * size for size in (data, solving))
    exact = unexplained < data + jnp.minimum(solving, _HIDDEN_BY_SOLVING**2 * moves)
    telling = (data < _HIDDEN_BY_DATA**2 * moves) | (moves == 0)
    return exact, jnp.where(exact, telling, ~(unexplained < solving))


def local_projections(
    projection: Projection, smoother: Smoother, windows: int
) -> Callable[[Array], LocalProjection]:
    """Return a function that fits one position, out of about `windows`.

    Estimates come from cross-products alone. Arrays over rows are needed for influence terms.
    """
    dtype, count, used = projection.weights.dtype, len(projection.controls), projection.used
    tolerance, eps, degree = rank_tolerance(dtype), jnp.finfo(dtype).eps, smoother.degree
    instruments = (
        projection.shocks[:, :0] if projection.instruments is None else projection.instruments
    )
    blocks = (projection.shocks, instruments, projection.outcomes)
    targets = jnp.concatenate([block * used[:, None] for block in blocks], axis=1)
    # Where the shocks, instruments and outcomes are, once the targets are stacked by power.
    edges = np.cumsum([0, *(block.shape[1] for block in blocks)])
    places = np.arange((degree + 1) * edges[-1]).reshape(degree + 1, -1)
    x, z, y = (
        places[:, : edges[1]].ravel(),
        places[:, edges[1] : edges[2]].ravel(),
        places[0, edges[2] :],
    )
    scales = (projection.shock_scale, projection.instrument_scale)
    # What is left of a shock or instrument that the controls explain. Only levels are held to it.
    rounding = jnp.concatenate(
        [jnp.broadcast_to(scale, (len(used), scale.shape[1])).T for scale in scales]
    )
    rounding = jnp.pad(tolerance**2 * rounding, ((0, places.size - len(rounding)), (0, 0)))
    states, fitted_on = len(projection.members), z if len(z) else x
    terms = (degree + 1) * (count - projection.absent.sum()) + len(fitted_on)
    needed = jnp.where(projection.separate, terms // states, terms).astype(dtype)
    grams_of = _grams_by_horizon(projection, smoother, windows)
    with_controls, with_targets = (
        local_cross(targets, other, windows=windows, length=smoother.length)
        for other in (projection.controls[None], targets)
    )

    def fit_at(position: Array) -> LocalProjection:
        window = smoother.window(position, projection.weights)
        design = window.expand(projection.controls)
        levels = jnp.arange(len(design)) < count  # whitened, so of mean square one
        members = window.take(projection.members) & (window.weights > 0)
        enough = members.astype(dtype) @ window.take(used).astype(dtype).T > needed
        floor = eps * levels[:, None].astype(dtype)
        grams = grams_of(window)
        inverse, independent = _inverses(grams, floor, degree, enough)
        inflation = lax.stop_gradient(jnp.diagonal(inverse) * jnp.diagonal(grams)).T
        inflation = inflation.reshape(degree + 1, states, -1, len(used)).max(axis=(0, 2))
        independent &= tolerance * inflation < 1
        sums, raw = (_stacked(moments(window), degree) for moments in (with_controls, with_targets))
        coefs = _product(sums, inverse)
        if dtype == jnp.float32:  # an explicit inverse loses digits that one refinement restores
            coefs += _product(sums - _product(coefs, grams), inverse)
        left = raw - _product(coefs, sums.swapaxes(0, 1))
        squares = lax.stop_gradient(jnp.diagonal(raw).T)
        # Large coefficients that cancel magnify the rounding error in what is `left`.
        sizes = lax.stop_gradient(jnp.diagonal(grams).T)
        magnified = jnp.sum(lax.stop_gradient(coefs) ** 2 * sizes[None], axis=1)
        least = tolerance * jnp.maximum(squares, magnified) + rounding

        bread, varies = _inverses(left[x][:, x], least[x], degree, independent)
        projector, loading, instrumented, identified, own = None, bread, varies, varies, None
        if len(z):
            projector, instrumented = _inverses(left[z][:, z], least[z], degree, varies)
            first_stage = _product(left[x][:, z], projector)
            predicted = _product(first_stage, left[z][:, x])
            bread, identified = _inverses(predicted, least[x], degree, instrumented)
            loading = _product(bread, first_stage)
            own = (jnp.diagonal(left[x][:, x] - predicted) <= least[x].T)[:, :states]
        slopes = _product(left[y][:, fitted_on], loading.swapaxes(0, 1))

        def rest(block: Array, which: np.ndarray) -> Partialled:
            local = jax.vmap(window.expand)(block) if which is not y else window.take(block)
            fit = jnp.moveaxis(coefs[which], -1, 0)
            return Partialled(local - combine(fit, design[None]), fit)

        shocks, outcomes = rest(projection.shocks, x), rest(projection.outcomes, y)
        others = rest(instruments, z) if len(z) else None
        explained = slopes * (2 * left[y][:, x] - _product(slopes, left[x][:, x]))
        slopes, weights = jnp.moveaxis(slopes, -1, 0), window.take(used) * window.weights
        residuals = outcomes.rest - combine(slopes, shocks.rest)
        # Cross-products spare a pass over the rows, but have half the digits: too few in float32.
        unexplained, spread = (left[y, y] - explained.sum(axis=1)).T, least[y].T / tolerance**2
        if dtype == jnp.float32:
            unexplained, spread = jnp.sum(residuals**2 * weights[:, None], axis=-1), squares[y].T
        # The level is good to a few units in the last place, a sixteenth of the tolerance.
        exact, resolved = _exact_fits(
            unexplained,
            data=spread + projection.outcome_scale / 16**2,
            solving=8 * (jnp.where(independent, inflation, 0).max(axis=0)[None] * magnified[y]).T,
            moves=(window.take(projection.moves) @ window.weights)[None],
        )

        def holds(ok: Array) -> Array:
            return (ok & (projection.separate | ok.all(axis=0, keepdims=True))).T

        return LocalProjection(
            window=window,
            weights=weights[:, None],
            controls_inverse=jnp.moveaxis(inverse, -1, 0),
            shocks=shocks,
            instruments=others,
            instruments_inverse=None if projector is None else jnp.moveaxis(projector, -1, 0),
            outcomes=outcomes,
            slopes=slopes,
            leverage=combine(jnp.moveaxis(loading, -1, 0), (others or shocks).rest),
            residuals=jnp.where(exact[..., None], 0, residuals),
            resolved=resolved,
            own_instrument=own,
            status=first_failure(
                (holds(enough), Status.TOO_FEW_ROWS),
                (holds(varies), Status.SINGULAR_DESIGN),
                (holds(instrumented), Status.NO_INSTRUMENT),
                (holds(identified), Status.UNIDENTIFIED),
            ),
        )

    return fit_at


def effective_rows(fit: LocalProjection) -> Array:
    """The effective number of rows at horizon 0."""
    return safe_divide(jnp.sum(fit.weights[0]) ** 2, jnp.sum(fit.weights[0] ** 2))
