"""Small nonlinear least squares with bounds: Levenberg-Marquardt, differentiated implicitly.

Everything is plain array arithmetic, so a solve can be mapped over thousands of problems, and
one that fails leaves the others and their gradients alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from tvjax.kernels import programs
from tvjax.kernels.derivatives import differentiable_if
from tvjax.kernels.orthogonal import least_squares_step, orthonormaliser

Linearise = Callable[[Array], tuple[Float[Array, " m"], Float[Array, "m k"]]]
"""A function from a point to the residuals there and their Jacobian."""

_FIRST_DAMPING = 1e-3  # steps are undamped until one disappoints
_STALLED_DAMPING = 1e12
_STEPS_BEFORE_STRETCHING = 10


class Solution(NamedTuple):
    """Where a search ended. `at_bound` marks the entries that a bound holds back."""

    x: Float[Array, " k"]
    residuals: Float[Array, " m"]
    jacobian: Float[Array, "m k"]
    converged: Bool[Array, ""]
    at_bound: Bool[Array, " k"]
    steps: Int[Array, ""]


class _State(NamedTuple):
    best: Solution
    trial: Array
    damping: Array
    growth: Array  # the factor by which the next rejection raises the damping
    stretch: Array
    scale: Array  # the largest norm that each column of the Jacobian has had
    done: Array


def least_squares(
    residuals: Callable[[Array], Array],
    start: Float[Array, " k"],
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    max_steps: int = 200,
) -> Solution:
    """Minimise the sum of squared `residuals` within bounds.

    `x` is differentiable in the bounds and in whatever `residuals` closes over. Its derivative
    is zero if the search did not converge.
    """
    start = jnp.asarray(start, jnp.result_type(float, start))
    low = jnp.full_like(start, -jnp.inf if lower is None else lower)
    high = jnp.full_like(start, jnp.inf if upper is None else upper)
    traced = jax.make_jaxpr(lambda x: residuals(x))(start)
    closure = programs.constants(traced)

    def closing_over(values: list) -> Linearise:
        return linearised(lambda x: programs.run(traced, values, x)[0])

    values, *limits = lax.stop_gradient((closure, start, low, high))
    found = search(closing_over(values), *limits, max_steps=max_steps)
    live = closing_over(differentiable_if(found.converged, closure))
    x = at_minimum(live, found.x, found.at_bound, low, high)
    return found._replace(x=differentiable_if(found.converged, x))


def linearised(residuals: Callable[[Array], Array]) -> Linearise:
    """Residuals with their Jacobian, by forward differentiation."""
    return lambda x: jax.jacfwd(lambda at: (residuals(at),) * 2, has_aux=True)(x)[::-1]


def search(
    linearise: Linearise,
    start: Float[Array, " k"],
    lower: Float[Array, " k"],
    upper: Float[Array, " k"],
    *,
    max_steps: int,
    floor: ArrayLike = 0.0,
    skip: ArrayLike = False,
) -> Solution:
    """The Levenberg-Marquardt iteration. None of its inputs may carry a derivative.

    It stops when a Gauss-Newton step would move the residuals by under sqrt(eps) of their norm
    or by under `floor`, or would not move `x`. No test depends on the units of `x`. With `skip`
    it does nothing, so that it holds up no other item of a batch.
    """
    start = jnp.clip(start, lower, upper)
    linearise = jax.jit(linearise)  # traced once, for its shapes and for the loop
    blank = (jnp.zeros(s.shape, s.dtype) for s in jax.eval_shape(linearise, start))
    zero, false = jnp.zeros((), start.dtype), jnp.zeros((), bool)
    nowhere = jnp.zeros(start.shape, bool)
    first = Solution(start, next(blank), next(blank), false, nowhere, jnp.int32(0))
    state = _State(first, start, zero, zero + 2, zero + 1, jnp.zeros_like(start), false | skip)

    def advance(state: _State) -> _State:
        state = _judge(state, *linearise(state.trial))
        return _propose(state, start, lower, upper, floor)

    return lax.while_loop(lambda s: ~s.done & (s.best.steps < max_steps), advance, state).best


def _judge(state: _State, residuals: Array, jacobian: Array) -> _State:
    """Accept or reject the trial point, and adapt the damping (Nielsen 1999)."""
    best, eps = state.best, jnp.finfo(residuals.dtype).eps
    step = state.trial - best.x
    change = jnp.sum(best.jacobian * step, axis=1)
    cost, new_cost = jnp.sum(best.residuals**2) / 2, jnp.sum(residuals**2) / 2
    slope, curvature = -jnp.sum(best.residuals * change), jnp.sum(change**2)
    predicted = slope - curvature / (2 * state.stretch)
    # Near the minimum, a difference of costs is rounding error. The mean slope is not.
    new_slope = -jnp.sum(residuals * jnp.sum(jacobian * step, axis=1))
    blurred = jnp.maximum(predicted, jnp.abs(cost - new_cost)) < eps ** (1 / 3) * cost
    actual = jnp.where(blurred, (slope + new_slope) / 2, cost - new_cost)
    gain = actual / predicted

    first = best.steps == 0
    finite = jnp.isfinite(new_cost) & jnp.isfinite(jnp.sum(jacobian**2))
    accept = finite & (first | ((predicted > 0) & (gain > 1e-4)))
    eased = state.damping * jnp.maximum(0.1, 1 - (2 * gain - 1) ** 3)
    damping = jnp.where(accept, eased, state.damping * state.growth)
    damping = jnp.where((damping == 0) & ~(accept & (gain > 0.5)), _FIRST_DAMPING, damping)
    damping = jnp.where(first | (~accept & (state.stretch > 1)), state.damping, damping)
    # Where large residuals flatten the cost, Gauss-Newton creeps. Lengthen its steps to match.
    flatness = 2 * (slope - actual) / curvature
    creeping = accept & (flatness < 0.5) & (best.steps >= _STEPS_BEFORE_STRETCHING)
    stretch = jnp.where(creeping, 1 / jnp.maximum(flatness, 0.25 / state.stretch), 1)

    best = best._replace(
        x=jnp.where(accept, state.trial, best.x),
        residuals=jnp.where(accept, residuals, best.residuals),
        jacobian=jnp.where(accept, jacobian, best.jacobian),
        steps=best.steps + 1,
    )
    growth = jnp.where(accept, 2, 2 * state.growth)
    return _State(best, state.trial, damping, growth, stretch, state.scale, first & ~finite)


def _propose(state: _State, start: Array, lower: Array, upper: Array, floor: ArrayLike) -> _State:
    """Test the best point for convergence, and choose the next trial point."""
    x, residuals, jacobian = state.best[:3]
    eps = jnp.finfo(x.dtype).eps
    gradient = jnp.sum(jacobian * residuals[:, None], axis=0)
    held = ((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0))
    free = jnp.where(held, 0, jacobian)
    norms = jnp.linalg.norm(free, axis=0)
    scale = jnp.maximum(state.scale, norms)
    penalties = jnp.stack([jnp.zeros_like(scale), jnp.sqrt(state.damping) * scale])
    full, damped = jax.vmap(least_squares_step, (None, None, 0))(free, residuals, penalties)

    size, reach = jnp.linalg.norm(residuals), jnp.linalg.norm(norms * x)
    change = jnp.sum(free * full, axis=1)
    gain, move = jnp.linalg.norm(change), jnp.linalg.norm(norms * full)
    least_move = eps ** (2 / 3) * reach + eps * jnp.linalg.norm(norms * start)
    exact = (gain <= jnp.sqrt(eps) * size + floor) | (move <= least_move)
    # At a minimum with a singular Jacobian, only the gradient vanishes.
    cosine = jnp.max(jnp.abs(gradient) / jnp.where(norms > 0, norms * size, jnp.inf))
    close = (gain <= eps**0.25 * size + 100 * floor) | (move <= jnp.sqrt(eps) * reach)
    close |= cosine <= 10 * jnp.sqrt(eps)
    trial = jnp.clip(x + state.stretch * damped, lower, upper)
    stalled = (state.damping > jnp.where(close, 1e3, _STALLED_DAMPING)) | jnp.all(trial == x)
    converged = ~state.done & (exact | (stalled & close) | (cosine <= eps**0.8))

    # The last step is too small to need checking, and gains a digit or more.
    best = state.best._replace(
        x=jnp.where(exact, jnp.clip(x + full, lower, upper), x),
        residuals=jnp.where(exact, residuals + change, residuals),
        converged=converged,
        at_bound=held,
    )
    return state._replace(
        best=best, trial=trial, scale=scale, done=state.done | converged | stalled
    )


def at_minimum(
    linearise: Linearise,
    x: Float[Array, " k"],
    at_bound: Bool[Array, " k"],
    lower: Float[Array, " k"],
    upper: Float[Array, " k"],
) -> Float[Array, " k"]:
    """Return the minimiser `x`, with the derivative that its first-order condition implies."""
    x = lax.stop_gradient(x)
    bound = jnp.where(x <= lower, lower, upper)
    # In this fixed basis the condition is as well conditioned as the Jacobian, not its square.
    basis = orthonormaliser(jnp.where(at_bound, 0, lax.stop_gradient(linearise(x)[1])))

    def condition(point: Array) -> Array:
        residuals, jacobian = linearise(jnp.where(at_bound, bound, point))
        return residuals @ (jacobian @ basis)

    def solve_tangent(linear: Callable[[Array], Array], right: Array) -> Array:
        matrix = jax.jacfwd(linear)(jnp.zeros_like(x))
        inverse_factor = orthonormaliser(matrix)
        return inverse_factor @ (right @ (matrix @ inverse_factor))

    return jnp.where(
        at_bound, bound, lax.custom_root(condition, x, lambda _, at: at, solve_tangent)
    )
