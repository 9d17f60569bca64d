"""Log variances that follow a random walk with correlated steps. Time is the last axis."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float

from tvjax.kernels.keys import normal, quick, split
from tvjax.kernels.lags import delayed
from tvjax.kernels.linalg import fixed_eigh, unbatched_on_cpu
from tvjax.kernels.targets import by_target
from tvjax.samplers.regressions import gaussian_draw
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

_LOG_OFFSET = 1e-8  # of s², added to a squared shock before its log is taken
_BLOCK = 16  # dates whose recursion is one matrix product
_MOST_ITERATIONS = 1000
_SHEARS = 4  # series moved in a sweep
_SQUARED_TOLERANCE = 1e-12


class RandomWalk(eqx.Module):
    """The dates of a random walk, which may be shorter than the arrays that hold it."""

    inside: Float[Array, " dates"]

    @staticmethod
    def of(dates: Array | int, room: int, dtype: DTypeLike) -> "RandomWalk":
        """A walk over the first `dates` places of `room`."""
        return RandomWalk((jnp.arange(room) < dates).astype(dtype))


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


def linearise(
    key: Array, shocks: Array, log_variance: Array, centre: ArrayLike, floor: ArrayLike = 0.0
) -> tuple[Array, Array]:
    """The shocks as Gaussian observations of `log_variance` - `centre`, and their precisions.

    Adding `floor` to a squared shock is exactly a prior factor exp(-floor / 2v) on its variance v.
    """
    logs = jnp.log(shocks**2 + _LOG_OFFSET * jnp.exp(centre) + floor)
    means, precisions = draw_mixture(key, logs - log_variance)
    return logs - means - centre, precisions


def draw_walk(
    key: Array,
    observed: Float[Array, "n dates"],
    precisions: Float[Array, "n dates"],
    step_cov: Float[Array, "n n"],
    walk: RandomWalk,
) -> Float[Array, "n dates"]:
    """Draw a random walk with a flat prior on its level, given noisy observations of it.

    The right-hand side is perturbed, so that solving for the mean gives an exact draw. Along the
    eigenvectors of `step_cov` the walks are independent, and only the observations couple them.
    Conjugate gradients, preconditioned by the uncoupled walks, solve for the draw to 1e-6 of a
    posterior standard deviation (3e-4 in float32) in about a dozen iterations.
    """
    variances, vectors = fixed_eigh(step_cov)
    (count, dates), dtype, turn = observed.shape, observed.dtype, vectors.T
    noise = normal(key, (2, dates, count), dtype).mT
    first, second, observed, precisions, inside = (
        jnp.pad(values, ((0, 0), (0, -dates % _BLOCK)))
        for values in (*noise, observed, precisions, walk.inside[None])
    )
    precisions = jnp.where(inside > 0, precisions, 1)
    links = inside.at[:, 0].set(0) / variances[:, None]  # the precision of the step into each date
    solve_uncoupled = _tridiagonal_solver(turn**2 @ precisions, links)

    def differenced_back(steps: Array) -> Array:
        return steps - delayed(steps, -1, axis=1)

    def multiply(z: Array) -> Array:
        steps = z - delayed(z, 1, axis=1)
        return differenced_back(links * steps) + turn @ (precisions * (vectors @ z))

    right = turn @ (precisions * observed + jnp.sqrt(precisions) * first)
    right += differenced_back(jnp.sqrt(links) * second)

    def iterate(state: tuple) -> tuple:
        count, solution, residual, direction, size = state
        image = multiply(direction)
        length = size / jnp.vdot(direction, image)
        residual -= length * image
        scaled = solve_uncoupled(residual)
        new_size = jnp.vdot(residual, scaled)
        return (
            count + 1,
            solution + length * direction,
            residual,
            scaled + new_size / size * direction,
            new_size,
        )

    tolerance = max(_SQUARED_TOLERANCE, float(jnp.finfo(dtype).eps)) * count * dates
    scaled = solve_uncoupled(right)
    start = (jnp.int32(0), jnp.zeros_like(right), right, scaled, jnp.vdot(right, scaled))
    end = lax.while_loop(lambda s: (s[-1] > tolerance) & (s[0] < _MOST_ITERATIONS), iterate, start)
    return jnp.where(end[-1] <= tolerance, (inside * (vectors @ end[1]))[:, :dates], jnp.nan)


def shear_walk(
    key: Array,
    path: Float[Array, "n dates"],
    observed: Float[Array, "n dates"],
    precisions: Float[Array, "n dates"],
    step_cov: Float[Array, "n n"],
    step_scale: float,
    walk: RandomWalk,
) -> Float[Array, "n dates"]:
    """Add to a few series a constant and multiples of the others, with `step_cov` moving along.

    A path and the covariance of its steps pin each other down, so alternating between them mixes
    slowly. This move changes both, and leaves the path's prior density as it was. Under an
    inverse-Wishart prior of scale `step_scale` I the multiples are Gaussian, so it is an exact
    generalised Gibbs step (Liu and Sabatti 2000). The caller must draw the covariance afresh.
    """
    count, (first, second) = len(path), split(key)
    moves = min(count, _SHEARS)
    series = (jax.random.randint(quick(first), (), 0, count, jnp.int32) + jnp.arange(moves)) % count
    variances, vectors = fixed_eigh(step_cov)

    def shear(state: tuple[Array, Array], move: tuple[Array, Array]) -> tuple[tuple, None]:
        (path, inverse), (i, noise) = state, move
        own = jnp.arange(count) == i
        regressors = jnp.where(own[:, None], walk.inside, path)
        weighted = regressors * precisions[i]
        precision = weighted @ regressors.T + jnp.diag(step_scale * inverse[i, i] * ~own)
        right = weighted @ (observed[i] - path[i]) + step_scale * inverse[i] * ~own
        multiples = unbatched_on_cpu(gaussian_draw)((precision, right, noise))
        inverse -= jnp.outer(multiples * ~own, inverse[i])
        inverse -= jnp.outer(inverse[:, i], multiples * ~own)
        return (path.at[i].add(multiples @ regressors), inverse), None

    start = (path, (vectors / variances) @ vectors.T)
    return lax.scan(shear, start, (series, normal(second, (moves, count), path.dtype)))[0][0]


def _least_carry(dtype: DTypeLike) -> Array:
    """The least factor whose product over a block can be squared without underflow.

    A TPU's float64 has only float32's exponents, so every accelerator is held to those.
    """

    def within(exponents: DTypeLike) -> Callable[[], Array]:
        return lambda: jnp.asarray(float(jnp.finfo(exponents).tiny) ** (1 / (3 * _BLOCK)), dtype)

    return by_target(cpu=within(dtype), other=within(np.float32))()


def _tridiagonal_solver(
    own: Float[Array, "n dates"], links: Float[Array, "n dates"]
) -> Callable[[Array], Array]:
    """Return a solver for n independent walks with these observation and step precisions.

    The recursion x(t) = c(t) x(t-1) + r(t) is a cumulative sum of r / p, times p, where p is the
    running product of c. It restarts in each block of dates, and c has a floor, so that p cannot
    underflow. Where the floor binds the solve is inexact, which a preconditioner may be.
    """

    def filtered(before: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        information = now[0] + now[1] * before / (now[1] + before)
        return information, information

    pivots = lax.scan(filtered, own[:, 0], (own.T, links.T))[1].T + delayed(links, -1, axis=1)
    floor = _least_carry(own.dtype)
    carries = jnp.maximum(links * delayed(1 / pivots, 1, axis=1), floor).reshape(-1, _BLOCK)
    ones = np.tri(_BLOCK, dtype=own.dtype)
    products = jnp.exp(jnp.log(carries) @ ones.T)
    inverses, middle = 1 / products, products**2 / pivots.reshape(-1, _BLOCK)
    across = products[:, -1].reshape(len(own), -1).T

    def forward(before: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        return block[0] * (before + block[1]), before

    def backward(after: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        return block[0] * after + block[1], block[0] * after

    def carried(step: Callable, totals: Array, *, reverse: bool) -> Array:
        blocks = across, totals.reshape(len(own), -1).T
        found = lax.scan(step, jnp.zeros_like(across[0]), blocks, reverse=reverse)[1]
        return found.T.reshape(-1, 1)

    def solve(right: Array) -> Array:
        sums = (right.reshape(-1, _BLOCK) * inverses) @ ones.T
        sums = ((sums + carried(forward, sums[:, -1], reverse=False)) * middle) @ ones
        sums += carried(backward, sums[:, 0], reverse=True)
        return (sums * inverses).reshape(own.shape)

    return solve
