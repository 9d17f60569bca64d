"""A sum of Gaussian terms, and the problem of fitting it to a curve.

The parameters are an array (term, 3 or 4): the peak, its time, and the log of one half-life or
of two, for the rise and the decay.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels import solvers
from tvjax.kernels.derivatives import differentiable_if, with_derivative

LOG_2 = math.log(2)
# In units of the curve's largest entry. It stops two terms from cancelling without limit.
LARGEST_PEAK = 5.0
_MOST_STEPS = 1000


class Problem(NamedTuple):
    """What the fits of a curve and of its draws share.

    The weighting matrix is `root.T @ root`; a vector stands for a diagonal `root`. `span` holds
    the first and last horizons that have an estimate, which bound the peak times.
    """

    root: Float[Array, "steps ..."]
    log_widths: Float[Array, " 2"]
    span: Float[Array, " 2"]

    @property
    def horizons(self) -> Float[Array, " steps"]:
        """0 to H."""
        return jnp.arange(len(self.root), dtype=self.root.dtype)

    def whiten(self, columns: Float[Array, "steps n"]) -> Float[Array, "steps n"]:
        """Columns whose plain inner products are the weighted ones."""
        return self.root[:, None] * columns if self.root.ndim == 1 else self.root @ columns

    def bounds(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The lower and upper bounds of parameters of this shape."""
        peaks = jnp.array([-LARGEST_PEAK, LARGEST_PEAK], self.root.dtype)
        rows = [peaks, self.span, *[self.log_widths] * (shape[-1] - 2)]
        lower, upper = jnp.stack(rows, axis=1)
        return jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)

    def on_bound(self, params: Array) -> Bool[Array, "..."]:
        """Which parameters equal one of their bounds."""
        lower, upper = self.bounds(params.shape)
        return (params <= lower) | (params >= upper)


def bells(params: Float[Array, "*batch size"], horizons: Array) -> tuple[Array, Array, Array]:
    """Terms of height one, (*batch, steps); distances in half-lives; and inverse half-lives."""
    gap, rates = horizons - params[..., 1:2], jnp.exp(-params[..., 2:])
    rate = jnp.where(gap < 0, rates[..., :1], rates[..., -1:])
    return jnp.exp(-LOG_2 * (gap * rate) ** 2), gap * rate, rate


def curve(params: Float[Array, "*batch terms size"], horizons: Array) -> Array:
    """The sum of the terms at each horizon."""
    return jnp.sum(params[..., :1] * bells(params, horizons)[0], axis=-2)


def _linearised(problem: Problem, target: Array, shape: tuple[int, ...]) -> solvers.Linearise:
    def linearise(flat: Array) -> tuple[Array, Array]:
        params = flat.reshape(shape)
        bell, distance, rate = bells(params, problem.horizons)
        values = params[:, :1] * bell
        pull = 2 * LOG_2 * values * distance
        sides = (
            [distance] if shape[1] == 3 else [distance * (distance < 0), distance * (distance > 0)]
        )
        slopes = jnp.stack([bell, pull * rate, *(pull * side for side in sides)], axis=1)
        gaps = values.sum(axis=0) - target
        return problem.whiten(gaps[:, None])[:, 0], problem.whiten(slopes.reshape(len(flat), -1).T)

    return linearise


def polish(
    problem: Problem, target: Array, start: Array, skip: Array | bool = False
) -> tuple[Array, Array, Array]:
    """The local minimum from `start`, its weighted sum of squares, and whether it was reached."""
    lower, upper = problem.bounds(start.shape)
    # A curve that the terms fit exactly leaves only rounding error to compare steps with.
    floor = 4 * jnp.finfo(target.dtype).eps * jnp.linalg.norm(problem.whiten(target[:, None]))
    found = solvers.search(
        _linearised(problem, target, start.shape),
        start.ravel(),
        lower.ravel(),
        upper.ravel(),
        max_steps=_MOST_STEPS,
        floor=floor,
        skip=skip,
    )
    # The search's last step goes unchecked, so its own residuals are only a prediction.
    params = found.x.reshape(start.shape)
    gaps = problem.whiten((curve(params, problem.horizons) - target)[:, None])
    return params, jnp.sum(gaps**2), found.converged


def differentiated(problem: Problem, targets: Array, params: Array, converged: Array) -> Array:
    """A batch of minima, with the derivatives that their first-order conditions imply."""
    return with_derivative(params, _implicit, problem, targets, params, converged)


def _implicit(problem: Problem, targets: Array, minima: Array, converged: Array) -> Array:
    def one(target: Array, params: Array, ok: Array) -> Array:
        live, target = differentiable_if(ok, (problem, target))
        lower, upper = live.bounds(params.shape)
        held = lax.stop_gradient(problem).on_bound(params)
        flat = (array.ravel() for array in (params, held, lower, upper))
        found = solvers.at_minimum(_linearised(live, target, params.shape), *flat)
        return differentiable_if(ok, found.reshape(params.shape))

    return jax.vmap(one)(targets, minima, converged)
