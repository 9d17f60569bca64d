"""Newton's method for one Gaussian term, on a whole batch of curves at once.

A noisy curve leaves large residuals, on which Levenberg-Marquardt converges only linearly. With
the exact Hessian, a grid start needs about four steps. Every quantity is a vector over the batch,
so the small algebra vectorises. Curves that do not settle are left to the general solver.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.local_moments import pair_list
from tvjax.kernels.products import fused_sums
from tvjax.projections.gaussian_curve import LOG_2, Problem

_MOST_STEPS = 16

Triangle = dict[tuple[int, int], Array]


def _expand(
    problem: Problem, targets: Array, params: Array
) -> tuple[Array, list[Array], Triangle, Triangle]:
    """The sum of squares, and of half of it the gradient, Gauss-Newton matrix and Hessian."""
    peak, time, *rates = *params[:2], *jnp.exp(-params[2:])
    gap = problem.horizons[:, None] - time
    rate = jnp.where(gap < 0, rates[0], rates[-1])
    distance = gap * rate
    bell = jnp.exp(-LOG_2 * distance**2)
    values = peak * bell

    # The derivatives of log(bell), by the position of the parameter.
    stretch = 2 * LOG_2 * distance**2
    sides = [stretch] if len(rates) == 1 else [stretch * (gap < 0), stretch * (gap >= 0)]
    first = dict(enumerate([2 * LOG_2 * distance * rate, *sides], 1))
    second = {(1, 1): -2 * LOG_2 * rate**2} | {(i, i): -2 * first[i] for i in first if i > 1}
    second |= {(i, 1): -2 * first[1] * (first[i] > 0) for i in first if i > 1}

    residuals = problem.whiten(values - targets)
    weighted = problem._replace(root=problem.root.T).whiten(residuals)
    slopes = [problem.whiten(slope) for slope in (bell, *(values * d for d in first.values()))]
    pairs = sorted((j, i) for i, j in pair_list(len(params)))
    bends = [
        values * (first[i] * first[j] + second.get((i, j), 0)) if j else bell * first[i]
        for i, j in pairs[1:]
    ]
    terms = [residuals**2, *(slope * residuals for slope in slopes)]
    terms += [slopes[i] * slopes[j] for i, j in pairs] + [weighted * bend for bend in bends]
    cost, *sums = fused_sums(terms, 0)

    gradient, sums = sums[: len(params)], sums[len(params) :]
    gauss = dict(zip(pairs, sums, strict=False))
    extra = dict(zip(pairs[1:], sums[len(pairs) :], strict=True))
    return cost, gradient, gauss, {pair: gauss[pair] + extra.get(pair, 0) for pair in pairs}


def _solve(matrix: Triangle, right: list[Array], held: list[Array]) -> tuple[Array, Array]:
    """Solve for the entries not held, by elimination; and is the matrix positive definite?"""
    size, matrix, right = len(right), dict(matrix), list(right)
    inverses, definite = [], jnp.ones_like(held[0])
    for pivot in range(size):
        definite &= held[pivot] | (matrix[pivot, pivot] > 0)
        inverses.append(jnp.where(held[pivot], 0, 1 / matrix[pivot, pivot]))
        for i in range(pivot + 1, size):
            share = matrix[i, pivot] * inverses[pivot]
            right[i] -= share * right[pivot]
            for j in range(pivot + 1, i + 1):
                matrix[i, j] -= share * matrix[j, pivot]
    for i in reversed(range(size)):
        right[i] = (right[i] - sum(matrix[j, i] * right[j] for j in range(i + 1, size))) * inverses[
            i
        ]
    return jnp.stack(right), definite


def settle(
    problem: Problem, targets: Float[Array, "steps batch"], starts: Float[Array, "size batch"]
) -> tuple[Float[Array, "size batch"], Bool[Array, " batch"]]:
    """Descend from `starts`. Returns the best points, and which are strict local minima."""
    lower, upper = (bound[:, None] for bound in problem.bounds((len(starts),)))
    eps = jnp.finfo(targets.dtype).eps
    smallest = eps ** (1 / 3) / 4  # the error after such a step is about its square

    def advance(state: tuple) -> tuple:
        count, best, least, trial, done = state
        cost, gradient, gauss, hessian = _expand(problem, targets, trial)
        held = [
            ((x <= low) & (slope >= 0)) | ((x >= high) & (slope <= 0)) | (gauss[i, i] == 0)
            for i, (x, slope, low, high) in enumerate(
                zip(trial, gradient, lower, upper, strict=True)
            )
        ]
        newton, definite = _solve(hessian, gradient, held)
        step = jnp.where(definite, newton, _solve(gauss, gradient, held)[0])
        length = jnp.max(jnp.abs(step), axis=0)
        ahead = jnp.clip(trial - step / jnp.maximum(length, 1), lower, upper)
        accept = ~done & (cost <= least * (1 + 16 * eps)) & jnp.isfinite(length)
        arrived = accept & definite & (length < smallest)
        following = jnp.where(accept, ahead, best + (trial - best) / 4)
        best = jnp.where(arrived, ahead, jnp.where(accept, trial, best))
        return count + 1, best, jnp.where(accept, cost, least), following, done | arrived

    unknown = jnp.full_like(starts[0], jnp.inf)
    state = (0, starts, unknown, starts, jnp.zeros(unknown.shape, bool))
    _, best, _, _, done = lax.while_loop(
        lambda state: (state[0] < _MOST_STEPS) & ~state[-1].all(), advance, state
    )
    return best, done
