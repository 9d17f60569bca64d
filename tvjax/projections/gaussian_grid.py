"""Starting values from a grid of peak times and half-lives. The peaks have a closed form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.linalg import safe_divide
from tvjax.projections.gaussian_curve import LARGEST_PEAK, Problem, bells

WIDTHS = 16
_MOST_ALIKE = 0.99


class Grid(NamedTuple):
    """Every term on the grid, with the peak time varying fastest.

    `units` are the whitened terms divided by their `norms`. A term's height is its peak times
    its norm, and a curve's score is its inner product with a unit.
    """

    params: Float[Array, "points size"]
    units: Float[Array, "points steps"]
    norms: Float[Array, " points"]

    @staticmethod
    def of(problem: Problem, sides: int) -> "Grid":
        """Peak times in steps of a half, and log-spaced half-lives for each of 1 or 2 `sides`."""
        (first, last), horizon = problem.span, len(problem.root) - 1
        times = jnp.arange(2 * horizon + 1, dtype=problem.root.dtype) / 2
        squeeze = jnp.where(last - first < horizon, (last - first) / horizon, 1)
        times = jnp.minimum(first + times * squeeze, last)
        widths = jnp.linspace(problem.log_widths[0], problem.log_widths[1], WIDTHS)
        *log_widths, time = (
            a.ravel() for a in jnp.meshgrid(*[widths] * sides, times, indexing="ij")
        )
        params = jnp.stack([jnp.ones_like(time), time, *log_widths], axis=1)
        whitened = problem.whiten(bells(params, problem.horizons)[0].T).T
        norms = jnp.linalg.norm(whitened, axis=1)
        return Grid(params, safe_divide(whitened, norms[:, None]), norms)

    @property
    def times(self) -> int:
        """The number of peak times."""
        return 2 * self.units.shape[1] - 1

    def terms(self, points: Array, heights: Array) -> Array:
        """The parameters of some grid points."""
        return self.params[points].at[..., 0].set(safe_divide(heights, self.norms[points]))


def _height(score: Array, norm: Array) -> Array:
    return jnp.clip(score, -LARGEST_PEAK * norm, LARGEST_PEAK * norm)


def _gain(score: Array, norm: Array) -> Array:
    """How far one term lowers the sum of squares."""
    height = _height(score, norm)
    return height * (2 * score - height)


def _best_optima(profile: Array, count: int, allowed: Array | bool = True) -> Array:
    """The flat positions of the highest local maxima, and then of the highest other points."""
    window = (3,) * profile.ndim
    around = lax.reduce_window(profile, -jnp.inf, lax.max, window, (1,) * profile.ndim, "SAME")
    ranked = jnp.where(profile >= around, profile, profile - 2 * jnp.abs(profile.max()))
    return lax.top_k(jnp.where(allowed, ranked, -jnp.inf).ravel(), count)[1]


def best_terms(grid: Grid, whitened: Float[Array, "steps batch"]) -> Float[Array, "batch size"]:
    """The best single term for each of a batch of curves."""
    gains = _gain(whitened.T @ grid.units.T, grid.norms).reshape(whitened.shape[1], -1, grid.times)
    # On a CPU, argmax is several times slower than max, so it sees only short vectors.
    widths = gains.max(axis=2).argmax(axis=1)
    times = jnp.take_along_axis(gains, widths[:, None, None], axis=1)[:, 0].argmax(axis=1)
    points = widths * grid.times + times
    scores = jnp.sum(grid.units[points] * whitened.T, axis=1)
    return grid.terms(points, _height(scores, grid.norms[points]))


def term_starts(grid: Grid, whitened: Float[Array, " steps"], count: int) -> Array:
    """Single terms at the `count` best local optima in the peak time, and in the half-lives."""
    scores = grid.units @ whitened
    gains = _gain(scores, grid.norms).reshape(-1, grid.times)
    times = _best_optima(gains.max(axis=0), count)
    widths = _best_optima(gains.max(axis=1).reshape((WIDTHS,) * (grid.params.shape[1] - 2)), count)
    by_time = gains.argmax(axis=0)[times] * grid.times + times
    points = jnp.concatenate([by_time, widths * grid.times + gains.argmax(axis=1)[widths]])
    return grid.terms(points, _height(scores[points], grid.norms[points]))


def _pair(scores: tuple, norms: tuple, cosine: Array) -> tuple[Array, Array, Array]:
    """How far two terms lower the sum of squares, and their heights."""
    distinct = jnp.abs(cosine) < _MOST_ALIKE
    first = (scores[0] - cosine * scores[1]) / jnp.where(distinct, 1 - cosine**2, 1)
    first = _height(first, norms[0])
    rest = scores[1] - cosine * first
    second = _height(rest, norms[1])
    gain = first * (2 * scores[0] - first) + second * (2 * rest - second)
    return jnp.where(distinct, gain, -1), first, second


def pair_starts(
    grid: Grid, cosines: Float[Array, "points points"], whitened: Array, count: int
) -> Float[Array, "count 2 3"]:
    """Pairs of terms at the `count` best local optima in their two peak times."""
    times, scores = grid.times, grid.units @ whitened

    def keep_best(best: Array, block: tuple[Array, Array, Array]) -> tuple[Array, None]:
        score, norm, cosine = block
        gains = _pair((score[:, None], scores), (norm[:, None], grid.norms), cosine)[0]
        return jnp.maximum(best, gains), None

    blocks = (scores.reshape(-1, times), grid.norms.reshape(-1, times))
    cosine_blocks = cosines.reshape(WIDTHS, times, -1)
    best = lax.scan(keep_best, jnp.full_like(cosine_blocks[0], -1), (*blocks, cosine_blocks))[0]
    profile = best.reshape(times, WIDTHS, times).max(axis=1)
    if count == 1:
        chosen = profile.argmax()[None]
    else:
        ordered = jnp.tri(times, dtype=bool)
        chosen = _best_optima(jnp.maximum(profile, profile.T), count, ordered)

    def best_widths(position: Array) -> Array:
        offsets = jnp.arange(WIDTHS) * times
        one, two = jnp.meshgrid(offsets + position // times, offsets + position % times)
        one, two = jnp.append(one, two), jnp.append(two, one)  # a bound makes the order matter
        gains, *heights = _pair(
            (scores[one], scores[two]), (grid.norms[one], grid.norms[two]), cosines[one, two]
        )
        at = gains.argmax()
        return grid.terms(jnp.stack([one[at], two[at]]), jnp.stack(heights)[:, at])

    return jax.vmap(best_widths)(chosen)
