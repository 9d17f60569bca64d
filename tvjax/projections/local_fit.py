"""A local projection at one date, for all horizons at once.

The controls are partialled out first, which leaves a regression on the shock alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from tvjax.kernels.linalg import rank_tolerance, safe_divide, spd_inverses
from tvjax.kernels.local_moments import local_gram
from tvjax.kernels.products import short_product
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.windows import Smoother, Window
from tvjax.projections.design import Projection

_SPARE_RAGGED_ROWS = 4


class Partialled(NamedTuple):
    """A block's residuals on the controls, its coefficients, and its mean squares before."""

    rest: Float[Array, "steps m rows"]
    coefs: Float[Array, "steps m terms"]
    size: Float[Array, "steps m"]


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


def combine(coefs: Float[Array, "steps a b"], block: Float[Array, "steps b rows"]) -> Array:
    """`coefs @ block` at each horizon."""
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


def local_projections(
    projection: Projection, smoother: Smoother, windows: int
) -> Callable[[Array], LocalProjection]:
    """Return a function that fits one position, out of about `windows`."""
    grams_of = _grams_by_horizon(projection, smoother, windows)
    dtype, count = projection.weights.dtype, len(projection.controls)
    tolerance, eps = rank_tolerance(dtype), jnp.finfo(dtype).eps

    def inverses(matrices: Array, floor: Array) -> tuple[Array, Array]:
        inverse, ok = spd_inverses(jnp.moveaxis(matrices, 0, -1), floor.T)
        return jnp.moveaxis(inverse, -1, 0), ok.all()

    def fit_at(position: Array) -> LocalProjection:
        window = smoother.window(position, projection.weights)
        weights = (window.take(projection.used) * window.weights)[:, None]
        design = window.expand(projection.controls)
        levels = jnp.arange(len(design)) < count  # whitened, so of mean square one
        inverse, independent = spd_inverses(grams_of(window), eps * levels[:, None])
        inverse = jnp.moveaxis(inverse, -1, 0)

        def partial_out(block: Array, expand: bool) -> Partialled:
            block = jax.vmap(window.expand)(block) if expand else window.take(block)
            weighted = block * weights
            sums = jnp.einsum("hmr,kr->hmk", weighted, design)
            coefs = jnp.sum(sums[:, :, None] * inverse[:, None], axis=-1)
            rest = block - jnp.einsum("hmk,kr->hmr", coefs, design)
            return Partialled(rest, coefs, lax.stop_gradient(jnp.sum(weighted * block, axis=-1)))

        shocks, outcomes = (
            partial_out(projection.shocks, True),
            partial_out(projection.outcomes, False),
        )
        instruments, projector, fitted, instrumented = None, None, shocks.rest, True
        bread, varies = inverses(cross(fitted, fitted, weights), tolerance * shocks.size)
        identified = varies
        if projection.instruments is not None:
            instruments = partial_out(projection.instruments, True)
            z = instruments.rest
            projector, instrumented = inverses(cross(z, z, weights), tolerance * instruments.size)
            fitted = combine(combine(cross(shocks.rest, z, weights), projector), z)
            bread, identified = inverses(cross(fitted, fitted, weights), tolerance * shocks.size)
        leverage = combine(bread, fitted)
        slopes = cross(outcomes.rest, leverage, weights)
        residuals = outcomes.rest - combine(slopes, shocks.rest)
        # An outcome that is one of the regressors, as at horizon 0, is fitted exactly.
        left = jnp.sum(lax.stop_gradient(residuals**2 * weights), axis=-1)
        exact = left <= (100 * eps) ** 2 * projection.outcome_scale
        terms = len(design) + (shocks if instruments is None else instruments).rest.shape[1]
        terms -= (window.degree + 1) * projection.absent.sum()
        status = first_failure(
            (jnp.all(jnp.sum(weights > 0, axis=-1) > terms), Status.TOO_FEW_ROWS),
            (independent.all() & varies, Status.SINGULAR_DESIGN),
            (instrumented, Status.NO_INSTRUMENT),
            (identified, Status.UNIDENTIFIED),
        )
        residuals = jnp.where(exact[..., None], 0, residuals)
        return LocalProjection(
            window,
            weights,
            inverse,
            shocks,
            instruments,
            projector,
            outcomes,
            slopes,
            leverage,
            residuals,
            status,
        )

    return fit_at


def effective_rows(fit: LocalProjection) -> Array:
    """The effective number of rows at horizon 0."""
    return safe_divide(jnp.sum(fit.weights[0]) ** 2, jnp.sum(fit.weights[0] ** 2))
