"""BFGS in one loop, with one evaluation a step, so that it stays cheap under `vmap`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

_SUFFICIENT_FALL = 1e-4
_SHORTEST_STEP = 1e-9


class Search(NamedTuple):
    """The best point so far, and how many evaluations it took."""

    point: Float[Array, " n"]
    value: Float[Array, ""]
    gradient: Float[Array, " n"]
    inverse_hessian: Float[Array, "n n"]
    length: Float[Array, ""]
    steps: Array

    def is_flat(self, tolerance: ArrayLike) -> Array:
        """Whether no entry of the gradient exceeds `tolerance`."""
        return jnp.max(jnp.abs(self.gradient)) <= tolerance


def minimise(
    objective: Callable[[Array], Array],
    start: Float[Array, " n"],
    inverse_hessian: Float[Array, "n n"],
    tolerance: ArrayLike,
    max_steps: ArrayLike,
) -> Search:
    """Descend from `start` until the gradient is within `tolerance`, or no step helps.

    The objective marks a point as out of bounds by returning NaN. The result has no derivative.
    """
    rounding = 16 * jnp.finfo(start.dtype).eps

    def step(now: Search) -> Search:
        first = now.steps == 0
        move = jnp.where(first, 0, -now.length * (now.inverse_hessian @ now.gradient))
        value, gradient = jax.value_and_grad(objective)(now.point + move)
        slope, change = now.gradient @ move, gradient - now.gradient
        curvature = move @ change
        # Where the fall is lost in rounding, the slope decides (Hager and Zhang 2005).
        level = (value <= now.value + rounding * jnp.abs(now.value)) & (curvature < -1.9 * slope)
        falls = (value <= now.value + _SUFFICIENT_FALL * slope) | level
        accepted = first | (falls & jnp.isfinite(curvature))

        learns = accepted & ~first & (curvature > -1e-8 * slope)
        scaled, turned = move / curvature, now.inverse_hessian @ change
        other = (curvature + change @ turned) / 2 * scaled - turned
        update = scaled[:, None] * other + other[:, None] * scaled

        parabola = -slope / (2 * (value - now.value - slope))
        shorter = now.length * jnp.where(jnp.isfinite(parabola), jnp.clip(parabola, 0.1, 0.5), 0.4)
        longer = jnp.where(first | learns, jnp.minimum(1, 4 * now.length), 3 * now.length)
        return Search(
            jnp.where(accepted, now.point + move, now.point),
            jnp.where(accepted, value, now.value),
            jnp.where(accepted, gradient, now.gradient),
            now.inverse_hessian + jnp.where(learns, update, 0),
            jnp.where(accepted, longer, shorter),
            now.steps + 1,
        )

    def unfinished(now: Search) -> Array:
        moving = jnp.isfinite(now.value) & (now.length > _SHORTEST_STEP)
        return (now.steps == 0) | (moving & ~now.is_flat(tolerance) & (now.steps < max_steps))

    zero = jnp.zeros((), start.dtype)
    first = Search(start, zero, 0 * start, inverse_hessian, zero + 1, jnp.int32(0))
    return jax.lax.while_loop(unfinished, step, first)
