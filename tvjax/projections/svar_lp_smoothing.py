"""Minimum-distance smoothing: the VAR whose responses are nearest to the projections."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tvjax.kernels.derivatives import with_derivative
from tvjax.kernels.lags import moving_average, stack_lags
from tvjax.kernels.least_squares import whiten
from tvjax.kernels.linalg import safe_divide, safe_sqrt, spd_inverse
from tvjax.kernels.status import Status, first_failure
from tvjax.projections.svar_lp_fit import ReducedForm, SvarLpSpec, block_sums, response_status

_RELATIVE_GAIN = 1e-8
_MOST_STEPS = 500
_STEP_LENGTHS = 2.0 ** np.arange(1, -15, -1)


def smoothed(fit: ReducedForm, spec: SvarLpSpec) -> ReducedForm:
    """`fit` with lag matrices, and their influence terms, in place of the projections."""
    target, terms = fit.estimates.dynamics, fit.influence.dynamics
    sums = block_sums(terms, fit.block, spec.hac_lags)
    scale = safe_divide(1, safe_sqrt(jnp.sum(sums**2, axis=-1)))
    coefs, converged = _search(*jax.lax.stop_gradient((fit.coefs, target, scale)))
    coefs = with_derivative(coefs, _newton_step, coefs, target, scale)

    basis, to_coefs = _whitened_jacobian(coefs, scale)
    inverse, identified = spd_inverse(basis @ basis.T)
    scaled = (terms * scale[..., None]).reshape(scale.size, -1)
    influence = (to_coefs @ (inverse @ (basis @ scaled))).reshape(*coefs.shape, -1)
    checks = (identified, Status.UNIDENTIFIED), (converged, Status.NOT_CONVERGED)
    return fit._replace(
        estimates=fit.estimates._replace(dynamics=coefs),
        influence=fit.influence._replace(dynamics=influence),
        status=first_failure(*checks, after=response_status(fit, spec)[0]),
    )


def _gaps(coefs: Array, target: Array, scale: Array) -> Array:
    return ((target - moving_average(coefs, len(target))[1:]) * scale).ravel()


def _distance(coefs: Array, target: Array, scale: Array) -> Array:
    return jnp.sum(_gaps(coefs, target, scale) ** 2)


def _whitened_jacobian(coefs: Array, scale: Float[Array, "steps n n"]) -> tuple[Array, Array]:
    """`whiten` applied to the derivative of the scaled responses in the lag matrices."""
    steps = len(scale)
    responses = moving_average(coefs, steps - 1)
    # The derivative of C(h)[a, b] in A(l)[i, j] is the sum over s of C(s)[a, i] C(h-l-s)[j, b].
    sums = jnp.einsum("sai,msjb->mabij", responses, stack_lags(responses, np.arange(steps), 0))
    jacobian = jnp.moveaxis(stack_lags(sums, np.arange(len(coefs)), 0), 1, 3)
    scaled = jacobian.reshape(scale.size, -1) * scale.reshape(-1, 1)
    return whiten(scaled, jnp.ones(scale.size, bool), False)


def _search(start: Array, target: Array, scale: Array) -> tuple[Array, Array]:
    """Gauss-Newton, taking the best of several step lengths. Returns the end and its success."""
    tolerance = max(_RELATIVE_GAIN, float(jnp.finfo(start.dtype).eps))
    lengths = _STEP_LENGTHS.astype(start.dtype)[:, None, None, None]

    def advance(state: tuple) -> tuple:
        coefs, distance, steps, _ = state
        basis, to_coefs = _whitened_jacobian(coefs, scale)
        step = to_coefs @ (basis @ _gaps(coefs, target, scale)) / scale.size
        trials = coefs + lengths * step.reshape(coefs.shape)
        distances = jax.vmap(_distance, (0, None, None))(trials, target, scale)
        best = jnp.argmin(jnp.where(jnp.isnan(distances), jnp.inf, distances))
        gain = distance - distances[best]
        coefs = jnp.where(gain > 0, trials[best], coefs)
        return coefs, distances[best], steps + 1, gain > tolerance * distance

    state = (start, _distance(start, target, scale), 0, True)
    coefs, _, _, moving = jax.lax.while_loop(lambda s: s[3] & (s[2] < _MOST_STEPS), advance, state)
    return coefs, jnp.logical_not(moving)


def _newton_step(coefs: Array, target: Array, scale: Array) -> Array:
    """`coefs`, with the derivative in the data that the first-order condition implies."""
    fixed = jax.lax.stop_gradient((target, scale))
    to_coefs = _whitened_jacobian(coefs, fixed[1])[1]

    def distance(move: Array, target: Array, scale: Array) -> Array:
        return _distance(coefs + (to_coefs @ move).reshape(coefs.shape), target, scale)

    origin = jnp.zeros(coefs.size, coefs.dtype)
    inverse = spd_inverse(jax.hessian(distance)(origin, *fixed))[0]
    slope = jax.grad(distance)(origin, target, scale)
    step = to_coefs @ (inverse @ (slope - jax.lax.stop_gradient(slope)))
    return coefs - step.reshape(coefs.shape)
