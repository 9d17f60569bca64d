"""Likelihood and GMM tests of a bivariate rotation, which assume that it is identified."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from tvjax.kernels.compiling import compiled
from tvjax.kernels.distributions import chi2_tail
from tvjax.kernels.linalg import rank_tolerance, safe_divide, small_cholesky
from tvjax.kernels.status import Status, blank_failed, first_failure

TESTS = ("t_lm", "t_lr", "pseudo_lr", "gmm")
FEWEST_ROWS = 10
MAX_STEPS = 200

# A point is the turn away from the null's angle, then each shock's tail weight: one over its
# degrees of freedom, in which the likelihood is close to quadratic.
_LOWER = np.array([-np.inf, 1 / 200, 1 / 200])
_UPPER = np.array([np.inf, 1 / 4.01, 1 / 4.01])
_LONGEST_MOVE = 0.1  # short enough for a search to stay in the basin where it starts
_FIRST_TAIL, _PSEUDO_TAIL = 1 / 8, 1 / 5


_Expansion = tuple[Array, Array, Array]  # a function's value, gradient and Hessian


class _Search(NamedTuple):
    point: Array
    value: Array
    direction: Array
    inverse_hessian: Array
    length: Array
    converged: Array
    steps: Array


def _descend(
    expand: Callable[[Array], _Expansion], start: Array, free: Bool[Array, " n"], max_steps: Array
) -> _Search:
    """Projected Newton steps in the `free` entries, down to the nearest minimum."""
    count, eps = len(start), jnp.finfo(start.dtype).eps
    lower, upper = (bound[:count].astype(start.dtype) for bound in (_LOWER, _UPPER))
    identity = jnp.eye(count, dtype=start.dtype)

    def step(now: _Search) -> _Search:
        point = jnp.clip(now.point + now.length * now.direction, lower, upper)
        value, gradient, hessian = expand(point)
        moving = free & ~jnp.where(gradient > 0, point <= lower, point >= upper)
        pairs = moving & moving[:, None]
        hessian = jnp.where(pairs, hessian, identity)
        root = small_cholesky(hessian)[1]
        convex = jnp.isfinite(root).all()
        downhill = identity / (jnp.abs(jnp.diagonal(hessian)) + eps)
        inverse = jnp.where(
            pairs, jnp.where(convex, (root[..., None] * root[:, None]).sum(0), downhill), 0
        )
        direction = -(inverse * gradient).sum(1)
        converged = convex & (-(direction * gradient).sum() <= eps**1.25)
        length = jnp.where(convex, 1, 2 * jnp.maximum(now.length, 1))
        length = jnp.minimum(length, _LONGEST_MOVE / jnp.abs(direction).max())
        taken = _Search(point, value, direction, inverse, length, converged, now.steps + 1)
        refused = now._replace(length=now.length / 2, steps=now.steps + 1)
        falls = value <= now.value + 16 * eps * (1 + jnp.abs(now.value))
        return jax.tree.map(functools.partial(jnp.where, falls), taken, refused)

    zero = jnp.zeros((), start.dtype)
    first = _Search(start, zero + jnp.inf, 0 * start, identity, zero, jnp.bool(False), jnp.int32(0))
    return jax.lax.while_loop(lambda now: ~now.converged & (now.steps < max_steps), step, first)


def _turned(shocks: Float[Array, "2 rows"], angle: Array) -> Float[Array, "2 rows"]:
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return jnp.stack([cos * shocks[0] + sin * shocks[1], cos * shocks[1] - sin * shocks[0]])


def _with_derivatives(function: Callable[[Array], Array], point: Array) -> _Expansion:
    """An elementwise function and its first two derivatives."""
    one = jnp.ones_like(point)
    (value, slope), (_, bend) = jax.jvp(lambda x: jax.jvp(function, (x,), (one,)), (point,), (one,))
    return value, slope, bend


def _log_peak(df: Array) -> Array:
    """The log of a unit-variance t density at zero, over the normal's.

    A difference of log-gammas loses four digits at 200 degrees of freedom. This is their
    asymptotic series eight steps up, brought back by the recurrence, and is exact to 1e-13.
    """
    half = df / 2
    far = half + 8
    series = 0 * far
    for coefficient in (-31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8):
        series = series / far**2 + coefficient
    back = jnp.log1p(0.5 / (half + jnp.arange(8, dtype=df.dtype)[:, None])).sum(0)
    return jnp.log1p(9 / (half - 1)) / 2 + series / far - back


def _t_loss(shocks: Array, rows: Array, point: Array) -> _Expansion:
    """Minus the mean log likelihood, up to a constant. A row of zeros is a gap.

    The derivatives are written out, so that one logarithm per shock and row serves them all.
    """
    df, turned = 1 / point[1:], _turned(shocks, point[0])
    motion, square = jnp.stack([turned[1], -turned[0]]), turned**2
    width = df[:, None] - 2
    weight = 1 / (width + square)
    shrinkage = square * weight / width
    terms = [
        jnp.log1p(square / width),
        shrinkage,
        shrinkage * (1 / width + weight),
        weight * turned * motion,
        weight * (weight * (width - square) * motion**2 - square),
        weight**2 * turned * (square - 3) * motion,
    ]
    spread, shrunk, shrunk_bend, turn, turn_bend, mixed = (term.sum(1) / rows for term in terms)
    peak, peak_slope, peak_bend = _with_derivatives(_log_peak, df)
    df_slope = (spread - (df + 1) * shrunk) / 2 - peak_slope
    df_bend = (df + 1) / 2 * shrunk_bend - shrunk - peak_bend
    gradient = jnp.append(((df + 1) * turn).sum(), -(df**2) * df_slope)
    top = jnp.append(((df + 1) * turn_bend).sum(), -(df**2) * mixed)
    tails = jnp.diag(df**3 * (df * df_bend + 2 * df_slope))
    hessian = jnp.vstack([top, jnp.column_stack([top[1:], tails])])
    return ((df + 1) / 2 * spread - peak).sum(), gradient, hessian


def _likelihood_tests(shocks: Array, rows: Array, max_steps: Array) -> tuple[Array, Array]:
    """The statistics of `t_lm`, `t_lr` and `pseudo_lr`, and whether their searches converged."""
    fixed = functools.partial(_t_loss, jax.lax.stop_gradient(shocks), rows)

    def fit(last: Array, stage: tuple[Array, Array]) -> tuple[Array, _Search]:
        start, free = stage
        found = _descend(fixed, jnp.where(jnp.isnan(start), last, start), free, max_steps)
        return found.point, found

    # One loop compiles the search once: the null, the alternative from there, and the pseudo fit.
    starts = jnp.array(
        [[0, _FIRST_TAIL, _FIRST_TAIL], [np.nan] * 3, [0, _PSEUDO_TAIL, _PSEUDO_TAIL]], shocks.dtype
    )
    free = jnp.array([[0, 1, 1], [1, 1, 1], [1, 0, 0]], bool)
    fits = jax.lax.scan(fit, starts[0], (starts, free))[1]
    points = jnp.vstack([fits.point, starts[2]])
    losses, gradients, _ = jax.vmap(functools.partial(_t_loss, shocks, rows))(points)
    null, alternative, pseudo, pseudo_null = losses

    # A minimum's value needs no derivative of its place, but the score does: a last Newton step
    # supplies it.
    point = points[0] - (fits.inverse_hessian[0] * gradients[0]).sum(1)
    df = 1 / point[1:, None]
    density_score = -(df + 1) * shocks / (df - 2 + shocks**2)
    score = density_score[0] * shocks[1] - density_score[1] * shocks[0]
    lm = safe_divide(score.sum() ** 2, (score**2).sum())
    stats = jnp.stack([lm, 2 * rows * (null - alternative), 2 * rows * (pseudo_null - pseudo)])
    return stats, fits.converged.at[1].set(fits.converged[:2].all())


def _moment_waves(shocks: Float[Array, "2 rows"], rows: Array) -> Float[Array, "4 5"]:
    """The mean moments after a turn, as coefficients on 1, and cos and sin of 2 and 4 times it."""
    first, second = shocks
    total, gap, product = first**2 + second**2, first**2 - second**2, 2 * first * second
    terms = total, gap, product, total * gap, total * product, gap * product, product**2 - gap**2
    total, gap, product, total_gap, total_product, gap_product, contrast = (
        term.sum() / rows for term in terms
    )
    waves = [
        [total - 2, gap, product, 0, 0],
        [total - 2, -gap, -product, 0, 0],
        [0, product, -gap, 0, 0],
        [0, total_product / 2, -total_gap / 2, gap_product / 2, contrast / 4],
    ]
    return jnp.array(waves, shocks.dtype) / 2


def _gmm_test(shocks: Array, used: Array, max_steps: Array) -> tuple[Array, Array, Array]:
    """The statistic, whether its search converged, and whether the moments have full rank."""
    rows = jnp.maximum(used.sum(), 1)
    first, second = shocks
    moments = jnp.stack([first**2 - used, second**2 - used, first * second, first**3 * second])
    centred = moments - used * moments.sum(1, keepdims=True) / rows
    covariance = (centred[:, None] * centred).sum(-1) / rows
    pivots = jnp.diagonal(small_cholesky(jax.lax.stop_gradient(covariance))[0]) ** 2
    regular = (pivots > rank_tolerance(shocks.dtype) * (moments**2).sum(1) / rows).all()
    root = small_cholesky(jnp.where(regular, covariance, jnp.eye(4, dtype=shocks.dtype)))[1]

    waves = (root[..., None] * _moment_waves(shocks, rows)).sum(1)

    def loss(waves: Array, angle: Array) -> Array:
        cos, sin = jnp.cos(2 * angle), jnp.sin(2 * angle)
        basis = jnp.array([1, cos, sin, cos**2 - sin**2, 2 * cos * sin], waves.dtype)
        return ((waves * basis).sum(1) ** 2).sum()

    fixed = functools.partial(loss, jax.lax.stop_gradient(waves))

    def expand(point: Array) -> _Expansion:
        value, slope, bend = _with_derivatives(fixed, point[0])
        return value, slope[None], bend[None, None]

    null = jnp.zeros(1, shocks.dtype)
    found = _descend(expand, null, jnp.ones(1, bool), max_steps)
    fall = loss(waves, null[0]) - loss(waves, found.point[0])
    return rows * fall, found.converged, regular


@compiled
def rival_statistics(
    whitened: Float[Array, "rows 2"], angle: Float[Array, ""], max_steps: Array
) -> dict[str, dict[str, Array]]:
    """Each test's `stat`, `pvalue` and `status`. A row with NaN is a gap."""
    present = ~jnp.isnan(whitened).any(axis=1)
    used = present.astype(whitened.dtype)
    shocks = _turned(jnp.where(present, whitened.T, 0), angle)
    finite = jnp.isfinite((shocks**8).sum())
    shocks = jnp.where(finite, shocks, 0)
    gmm, gmm_converged, regular = _gmm_test(shocks, used, max_steps)
    stats, converged = _likelihood_tests(shocks, jnp.maximum(used.sum(), 1), max_steps)
    status = first_failure(
        (used.sum() >= FEWEST_ROWS, Status.TOO_FEW_ROWS),
        (finite, Status.NOT_FINITE),
        (regular, Status.SINGULAR_COVARIANCE),
        (jnp.append(converged, gmm_converged), Status.NOT_CONVERGED),
    )
    stats = jnp.maximum(jnp.append(stats, gmm), 0)  # a search only descends, up to rounding
    found = blank_failed(status, {"stat": stats, "pvalue": chi2_tail(stats, 1.0)})
    return {name: {k: v[i] for k, v in found.items()} for i, name in enumerate(TESTS)}
