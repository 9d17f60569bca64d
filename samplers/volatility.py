"""Log variances that follow a random walk with correlated steps. Time is the last axis."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Float

from tvjax.kernels.linalg import fixed_eigh
from tvjax.samplers.variates import uniform

# Omori, Chib, Shephard and Nakajima's (2007) mixture for log χ²(1): weight, mean and variance.
MIXTURE = (
    (0.00609, 1.92677, 0.11265),
    (0.04775, 1.34744, 0.17788),
    (0.13057, 0.73504, 0.26768),
    (0.20674, 0.02266, 0.40611),
    (0.22715, -0.85173, 0.62699),
    (0.18842, -1.97278, 0.98583),
    (0.12047, -3.46788, 1.57469),
    (0.05591, -5.55246, 2.54498),
    (0.01575, -8.68384, 4.16591),
    (0.00115, -14.65, 7.33342),
)

_MOST_ITERATIONS = 1000


class RandomWalk(eqx.Module):
    """The cosine basis, which diagonalises a random walk's precision.

    The walk may be shorter than the arrays that hold it. The basis is zero beyond its end.
    """

    cosines: Float[Array, "dates frequencies"]
    stiffness: Float[Array, " frequencies"]

    @staticmethod
    def of(dates: Array | int, room: int, dtype: DTypeLike) -> "RandomWalk":
        """The basis for `dates` points, in arrays of length `room`."""
        index = jnp.arange(room)
        inside, length = index < dates, jnp.asarray(dates, dtype)
        turns = ((2 * index[:, None] + 1) * index % (4 * dates)).astype(dtype)
        cosines = jnp.cos(np.pi / 2 * turns / length) * jnp.sqrt(
            jnp.where(index == 0, 1, 2) / length
        )
        stiffness = 4 * jnp.sin(np.pi / 2 * index.astype(dtype) / length) ** 2
        return RandomWalk(cosines * (inside & inside[:, None]), stiffness * inside)


def draw_mixture(key: Array, errors: Array) -> tuple[Array, Array]:
    """Draw the component behind each log χ²(1) error. Returns its mean and its precision."""

    def log_weight(weight: float, mean: float, variance: float) -> Array:
        return float(np.log(weight / np.sqrt(variance))) - (errors - mean) ** 2 * (0.5 / variance)

    # The last component has the fattest tails, so odds against it cannot overflow.
    widest = log_weight(*MIXTURE[-1])
    odds = [jnp.exp(log_weight(*component) - widest) for component in MIXTURE[:-1]]
    left = uniform(key, errors.shape, errors.dtype) * (1 + sum(odds)) - 1
    means, precisions = (jnp.full_like(errors, v) for v in (MIXTURE[-1][1], 1 / MIXTURE[-1][2]))
    for share, (_, mean, variance) in zip(odds, MIXTURE, strict=False):
        means, precisions = (
            jnp.where(left > 0, mean, means),
            jnp.where(left > 0, 1 / variance, precisions),
        )
        left -= share
    return means, precisions


def draw_walk(
    key: Array,
    observed: Float[Array, "n dates"],
    precisions: Float[Array, "n dates"],
    step_cov: Float[Array, "n n"],
    walk: RandomWalk,
) -> Float[Array, "n dates"]:
    """Draw a random walk with a flat prior on its level, given noisy observations of it.

    The right-hand side is perturbed so that solving for the mean gives an exact draw. Conjugate
    gradients solve it in the cosine basis and the eigenvectors of `step_cov`, where the walk's
    precision is diagonal, to 1e-8 of a posterior standard deviation (3e-4 in float32).
    """
    variances, vectors = fixed_eigh(step_cov)
    prior, dtype = walk.stiffness / variances[:, None], observed.dtype
    dates = 1 + jnp.sum(walk.stiffness > 0, dtype=dtype)
    diagonal = prior + ((vectors**2).T @ precisions.sum(axis=1) / dates)[:, None]
    turn_back, cosines_back = vectors.T, walk.cosines.T

    def to_time(spectrum: Array) -> Array:
        return vectors @ (spectrum @ cosines_back)

    def to_spectrum(series: Array) -> Array:
        return turn_back @ (series @ walk.cosines)

    first, second = jax.random.normal(key, (2, *observed.shape), dtype)
    right = (
        to_spectrum(precisions * observed + jnp.sqrt(precisions) * first) + jnp.sqrt(prior) * second
    )

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, solution, residual, direction, size = state
        image = prior * direction + to_spectrum(precisions * to_time(direction))
        length = size / jnp.vdot(direction, image)
        residual -= length * image
        scaled = residual / diagonal
        new_size = jnp.vdot(residual, scaled)
        return (
            count + 1,
            solution + length * direction,
            residual,
            scaled + new_size / size * direction,
            new_size,
        )

    tolerance = jnp.finfo(dtype).eps * observed.size
    start = (
        jnp.int32(0),
        jnp.zeros_like(right),
        right,
        right / diagonal,
        jnp.vdot(right, right / diagonal),
    )
    end = lax.while_loop(lambda s: (s[-1] > tolerance) & (s[0] < _MOST_ITERATIONS), iterate, start)
    return jnp.where(end[-1] <= tolerance, to_time(end[1]), jnp.nan)
