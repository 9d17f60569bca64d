"""Random walks of a few series, drawn with elementwise arithmetic so that `vmap` is cheap."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from tvjax.kernels.keys import normal, split
from tvjax.kernels.products import short_product


def draw_short_walk(
    key: Array,
    observed: Float[Array, "n T"],
    precisions: Float[Array, "n T"],
    step_root: Float[Array, "n n"],
    start_variance: ArrayLike,
    step_variances: Float[Array, " T"] | None = None,
) -> Float[Array, "n T+1"]:
    """Draw a walk from date 0, given noisy observations of it from date 1.

    It starts from N(0, `start_variance` I). The step into each date has the covariance whose
    factor is `step_root`, times that date's `step_variances`. A precision of zero is a gap.
    This is Durbin and Koopman's (2002) simulation smoother, one observation at a time.
    """
    (count, rows), dtype = observed.shape, observed.dtype
    sizes = jnp.ones(rows, dtype) if step_variances is None else step_variances
    step_cov, identity = short_product(step_root, step_root.T), np.eye(count, dtype=dtype)
    noise = normal(key, (2 * rows + 1, count), dtype)
    start = jnp.sqrt(jnp.asarray(start_variance, dtype)) * noise[0]
    steps = short_product(noise[1 : rows + 1], step_root.T) * jnp.sqrt(sizes)[:, None]
    seen = precisions.T > 0
    errors = noise[rows + 1 :] * lax.rsqrt(jnp.where(seen, precisions.T, 1))
    perturbed = jnp.where(seen, observed.T - errors, 0)

    # The filter starts from a draw of the prior, and is pushed along by that draw's steps.
    def forward(state: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple, tuple]:
        value, precision, step, size = now
        mean, cov, gains, surprises = state[0] + step, state[1] + size * step_cov, [], []
        for i in range(count):
            weight = precision[i] / (1 + cov[i, i] * precision[i])
            surprises.append(weight * (value[i] - mean[i]))
            gains.append(weight * cov[i])
            mean, cov = mean + surprises[-1] * cov[i], cov - gains[-1][:, None] * cov[i]
        return (mean, cov), (jnp.stack(gains), jnp.stack(surprises))

    def backward(score: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        for i in reversed(range(count)):
            score += identity[i] * (now[1][i] - jnp.sum(now[0][i] * score))
        return score, score

    first = start, jnp.asarray(start_variance * identity, dtype)
    filtered = lax.scan(forward, first, (perturbed, precisions.T, steps, sizes))[1]
    score, scores = lax.scan(backward, jnp.zeros_like(start), filtered, reverse=True)
    steps += short_product(scores, step_cov) * sizes[:, None]
    return _from_steps(start + start_variance * score, steps).T


def draw_separate_walks(
    key: Array,
    observed: Float[Array, "n T"],
    precisions: Float[Array, "n T"],
    step_deviations: Float[Array, " n"],
    start_variance: float,
) -> Float[Array, "n T+1"]:
    """`draw_short_walk` for walks with independent steps."""

    def one(key: Array, values: Array, weights: Array, size: Array) -> Array:
        return draw_short_walk(key, values[None], weights[None], size[None, None], start_variance)

    keys = split(key, len(observed))
    return jax.vmap(one)(keys, observed, precisions, step_deviations)[:, 0]


def draw_drifting_coefficients(
    key: Array,
    y: Float[Array, " T"],
    x: Float[Array, "T k"],
    precisions: Float[Array, " T"],
    step_variances: Float[Array, " k"],
    start_variance: float,
) -> Float[Array, "T+1 k"]:
    """The same smoother, for a regression whose coefficients are independent walks from date 0."""
    (rows, terms), seen = x.shape, precisions > 0
    noise, identity = normal(key, (rows + 1, terms + 1), x.dtype), np.eye(terms, dtype=x.dtype)
    start, steps = start_variance**0.5 * noise[0, 1:], noise[1:, 1:] * jnp.sqrt(step_variances)
    perturbed = y - noise[1:, 0] * lax.rsqrt(jnp.where(seen, precisions, 1))

    def forward(state: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple, tuple]:
        value, row, precision, step = now
        mean, cov = state[0] + step, state[1] + identity * step_variances
        reach = jnp.sum(cov * row, axis=1)
        weight = precision / (1 + jnp.sum(reach * row) * precision)
        surprise = weight * (value - jnp.sum(mean * row))
        state = mean + surprise * reach, cov - weight * (reach[:, None] * reach)
        return state, (weight * reach, surprise)

    def backward(score: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        score += now[2] * (now[1] - jnp.sum(now[0] * score))
        return score, score

    first = start, jnp.asarray(start_variance * identity)
    filtered = lax.scan(forward, first, (perturbed, x, precisions, steps))[1]
    score, scores = lax.scan(backward, jnp.zeros_like(start), (*filtered, x), reverse=True)
    return _from_steps(start + start_variance * score, steps + scores * step_variances)


def _from_steps(start: Float[Array, " n"], steps: Float[Array, "T n"]) -> Float[Array, "T+1 n"]:
    later = lax.scan(lambda level, step: (level + step,) * 2, start, steps)[1]
    return jnp.concatenate([start[None], later])
