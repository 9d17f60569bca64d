"""A local projection at one date, for all horizons at once.

The controls are partialled out first, which leaves a regression on the shock alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from tvjax.kernels.linalg import rank_tolerance, safe_divide, spd_inverses
from tvjax.kernels.local_moments import local_cross, local_gram
from tvjax.kernels.products import short_product
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.windows import Smoother, Window
from tvjax.projections.design import Projection

_SPARE_RAGGED_ROWS = 4


class Partialled(NamedTuple):
    """A block's residuals on the controls, and its coefficients."""

    rest: Float[Array, "steps m rows"]
    coefs: Float[Array, "steps m terms"]


class LocalProjection(NamedTuple):
    """One date's fit. Shocks and instruments are stacked by power of the distance, level first.

    A row's influence on `slopes` is its `leverage` times its weight and its residual.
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
    status: Int[Array, ""]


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
    grams_of = _grams_by_horizon(projection, smoother, windows)
    with_controls, with_targets = (
        local_cross(targets, other, windows=windows, length=smoother.length)
        for other in (projection.controls[None], targets)
    )

    def fit_at(position: Array) -> LocalProjection:
        window = smoother.window(position, projection.weights)
        design = window.expand(projection.controls)
        levels = jnp.arange(len(design)) < count  # whitened, so of mean square one
        inverse, independent = spd_inverses(grams_of(window), eps * levels[:, None])
        sums, raw = (_stacked(moments(window), degree) for moments in (with_controls, with_targets))
        coefs = _product(sums, inverse)
        left = raw - _product(coefs, sums.swapaxes(0, 1))
        least = tolerance * lax.stop_gradient(jnp.diagonal(raw).T)

        bread, varies = spd_inverses(left[x][:, x], least[x])
        projector, loading, instrumented, identified, used_for_x = None, bread, varies, varies, x
        if len(z):
            projector, instrumented = spd_inverses(left[z][:, z], least[z])
            first_stage = _product(left[x][:, z], projector)
            bread, identified = spd_inverses(_product(first_stage, left[z][:, x]), least[x])
            loading, used_for_x = _product(bread, first_stage), z
        slopes = _product(left[y][:, used_for_x], loading.swapaxes(0, 1))
        # An outcome that is one of the regressors, as at horizon 0, is fitted exactly.
        explained = slopes * (2 * left[y][:, x] - _product(slopes, left[x][:, x]))
        noise = least[y] + (100 * eps) ** 2 * projection.outcome_scale.T
        exact = left[y, y] - explained.sum(axis=1) <= noise

        def rest(block: Array, which: np.ndarray) -> Partialled:
            local = jax.vmap(window.expand)(block) if which is not y else window.take(block)
            own = jnp.moveaxis(coefs[which], -1, 0)
            return Partialled(local - combine(own, design[None]), own)

        shocks, outcomes = rest(projection.shocks, x), rest(projection.outcomes, y)
        others = rest(instruments, z) if len(z) else None
        slopes, weights = jnp.moveaxis(slopes, -1, 0), window.take(used) * window.weights
        terms = len(design) + len(used_for_x) - (degree + 1) * projection.absent.sum()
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
            residuals=jnp.where(
                exact.T[..., None], 0, outcomes.rest - combine(slopes, shocks.rest)
            ),
            status=first_failure(
                (
                    jnp.all(window.take(used).astype(dtype) @ (window.weights > 0) > terms),
                    Status.TOO_FEW_ROWS,
                ),
                (jnp.all(independent & varies), Status.SINGULAR_DESIGN),
                (instrumented.all(), Status.NO_INSTRUMENT),
                (identified.all(), Status.UNIDENTIFIED),
            ),
        )

    return fit_at


def effective_rows(fit: LocalProjection) -> Array:
    """The effective number of rows at horizon 0."""
    return safe_divide(jnp.sum(fit.weights[0]) ** 2, jnp.sum(fit.weights[0] ** 2))
