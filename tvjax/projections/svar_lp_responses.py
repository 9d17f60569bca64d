"""From the reduced form to structural responses, for a batch of parameters on the last axis.

The matrices are tiny and the batch is long, so products are written as elementwise arithmetic,
which vectorises along the batch.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.linalg import safe_divide, safe_sqrt, spd_inverse
from tvjax.kernels.stacked import times
from tvjax.projections.svar_lp_fit import Parameters, SvarLpSpec

Pair = tuple[Array, Array]


def _multiply(left: Float[Array, "n n batch"], right: Float[Array, "... n n batch"]) -> Array:
    first, *rest = (left[:, j, None] * right[..., j, None, :, :] for j in range(len(left)))
    return sum(rest, first)


def single(parameters: Parameters) -> Parameters:
    """`parameters` as a batch of one."""
    return Parameters(*(field[..., None] for field in parameters))


def perturbed(estimates: Parameters, changes: Parameters) -> Parameters:
    """Add a batch of changes. Σ gains a second-order term that keeps it positive definite."""
    sigma, gamma, dynamics = single(estimates)
    relative = _multiply(spd_inverse(estimates.sigma)[0][..., None], changes.sigma)
    sigma = sigma + changes.sigma + _multiply(changes.sigma, relative) / 4
    return Parameters(sigma, gamma + changes.gamma, dynamics + changes.dynamics)


def impacts(parameters: Parameters, spec: SvarLpSpec) -> tuple[Array, Array]:
    """The shock's impact, and the Cholesky column that it is compared with; each (n, batch)."""
    sigma, gamma, _ = parameters
    count = len(gamma)
    index = jnp.arange(count)[:, None]

    def eliminate(state: Pair, pivot: Array) -> tuple[Pair, Pair]:
        matrix, vector = state
        scale = safe_divide(1, safe_sqrt(matrix[pivot, pivot]))
        column, entry = jnp.where(index >= pivot, matrix[pivot] * scale, 0), vector[pivot] * scale
        return (matrix - column[:, None] * column, vector - column * entry), (column, entry)

    columns, whitened = jax.lax.scan(eliminate, (sigma, gamma), jnp.arange(count))[1]
    cholesky = columns[spec.shock]
    if spec.identify == "cholesky":
        return cholesky, cholesky
    sign = jnp.where(gamma[spec.shock] < 0, -1, 1)
    return safe_divide(sign * gamma, safe_sqrt(jnp.sum(whitened**2, axis=0))), cholesky


def scaled(impact: Float[Array, "n batch"], spec: SvarLpSpec) -> Float[Array, "n batch"]:
    """The impact of a one-s.d. shock, in the scale that was asked for."""
    return safe_divide(impact, impact[spec.shock]).at[spec.shock].set(1) if spec.unit else impact


def implied_coefs(projections: Float[Array, "lags n n batch"]) -> Array:
    """The lag matrices of the VAR whose first moving-average matrices are `projections`."""
    # A loop's state is stored once. Unrolled, XLA would recompute each product for every use.
    lags = len(projections)

    def remove(remainder: Array, _: None) -> tuple[Array, Array]:
        later = remainder[1:] - _multiply(remainder[0], projections[: len(remainder) - 1])
        return jnp.pad(later, [(0, 1)] + [(0, 0)] * 3), remainder[0]

    # The second half of the steps needs only half of the remainder.
    remainder, first = jax.lax.scan(remove, projections, length=lags // 2)
    rest = lags - lags // 2
    return jnp.concatenate([first, jax.lax.scan(remove, remainder[:rest], length=rest)[1]])


def extend(coefs: Array, known: Float[Array, "steps n batch"], horizon: int) -> Array:
    """Continue the responses `known` to `horizon` by the VAR's recursion."""

    def push(pending: Array, newest: Array) -> Array:
        """Entry l of `pending` is what the responses so far add to the one l + 1 steps on."""
        return jnp.pad(pending[1:], ((0, 1), (0, 0), (0, 0))) + times(coefs, newest)

    pending = jnp.zeros((len(coefs), *known.shape[1:]), known.dtype)
    pending = jax.lax.scan(lambda p, new: (push(p, new), None), pending, known[-len(coefs) :])[0]
    steps = horizon + 1 - len(known)
    later = jax.lax.scan(lambda p, _: (push(p, p[0]), p[0]), pending, length=steps)[1]
    return jnp.concatenate([known, later])


def propagate(dynamics: Array, impact: Float[Array, "n batch"], spec: SvarLpSpec) -> Array:
    """Responses to `impact`, shaped (horizon + 1, n, batch)."""
    if spec.smooth:
        return extend(dynamics, impact[None], spec.horizon)
    known = jnp.concatenate([impact[None], times(dynamics[: spec.horizon], impact)])
    if spec.horizon <= spec.lp_horizon:
        return known
    return extend(implied_coefs(dynamics[: spec.lags]), known, spec.horizon)


def statistics(parameters: Parameters, spec: SvarLpSpec) -> Float[Array, "entries n batch"]:
    """The responses, followed by the impact's gap from the Cholesky column."""
    impact, cholesky = impacts(parameters, spec)
    path = propagate(parameters.dynamics, scaled(impact, spec), spec)
    return jnp.concatenate([path, (impact - cholesky)[None]])
