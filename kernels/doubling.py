"""Linear recursions solved by repeated squaring, in a logarithmic number of steps.

None needs an eigendecomposition, which does not lower for TPUs.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.lags import delayed
from tvjax.kernels.linalg import safe_divide, spd_inverse
from tvjax.kernels.products import chain_product, short_product
from tvjax.kernels.targets import on_cpu

_MOST_SQUARINGS = 26  # settles a root as large as 1 - 1e-6
_ROUGH_SQUARINGS, _FEWEST_SQUARINGS = 16, 11
_MOST_REDUCTIONS = 40


def companion(coefs: Float[Array, "lags n n"]) -> Float[Array, "state state"]:
    """The matrix with `coefs` down its first block column and identities above the diagonal."""
    lags, count, _ = coefs.shape
    shift = jnp.eye(lags * count, (lags - 1) * count, dtype=coefs.dtype)
    return jnp.concatenate([coefs.reshape(lags * count, count), shift], axis=1)


def _accumulate(transition: Array, forcing: Float[Array, "T n columns"], reverse: bool) -> Array:
    """Run x(t) = transition x(t-1) + forcing(t), which drives and shows the first n states."""
    rows, count, columns = forcing.shape
    rest = (0, len(transition) - count)
    if on_cpu():  # where a small loop compiles to one quick kernel

        def step(state: Array, push: Array) -> tuple[Array, Array]:
            state = short_product(transition, state) + jnp.pad(push, (rest, (0, 0)))
            return state, state[:count]

        start = jnp.zeros((len(transition), columns), forcing.dtype)
        return lax.scan(step, start, forcing, reverse=reverse)[1]
    states = jnp.pad(forcing, ((0, 0), rest, (0, 0)))
    for level in range((rows - 1).bit_length()):
        states += transition @ delayed(states, -(2**level) if reverse else 2**level)
        transition = transition @ transition
    return states[:, :count]


def inverse_filter(
    coefs: Float[Array, "lags n n"], forcing: Float[Array, "T n columns"]
) -> Float[Array, "T n columns"]:
    """Solve x(t) + sum over l of coefs[l-1] x(t-l) = forcing(t), from a zero start."""
    if not len(coefs):
        return forcing
    transition = companion(-lax.stop_gradient(coefs))
    return lax.custom_linear_solve(
        lambda x: sum((matrix @ delayed(x, lag) for lag, matrix in enumerate(coefs, 1)), x),
        forcing,
        lambda _, right: _accumulate(transition, right, False),
        lambda _, right: _accumulate(transition.T, right, True),
    )


def stationary_covariance(
    transition: Float[Array, "n n"], noise: Float[Array, "n n"]
) -> Float[Array, "n n"]:
    """Solve P = transition P transition' + noise; NaN unless the transition is stable."""
    tiny = jnp.finfo(noise.dtype).eps

    def solve(power: Array, total: Array) -> Array:
        def unsettled(state: tuple) -> Array:
            size = jnp.sum(state[1] ** 2)
            return (state[0] < _MOST_SQUARINGS) & (size > tiny) & (size < 1 / tiny)

        def double(state: tuple) -> tuple:
            count, power, total = state
            return (
                count + 1,
                chain_product(power, power),
                total + chain_product(power, total, power.T),
            )

        _, power, total = lax.while_loop(unsettled, double, (0, power, total))
        return jnp.where(jnp.sum(power**2) <= tiny, total, jnp.nan)

    fixed = lax.stop_gradient(transition)
    return lax.custom_linear_solve(
        lambda total: total - chain_product(transition, total, transition.T),
        noise,
        lambda _, right: solve(fixed, right),
        lambda _, right: solve(fixed.T, right),
    )


def largest_root(coefs: Float[Array, "lags n n"]) -> Float[Array, ""]:
    """The largest modulus among the companion matrix's eigenvalues. It has no gradient.

    It is good to 1e-6, which a search near the unit circle needs. The two forms below square
    fewer times, since they run once for each of thousands of draws.
    """
    if not len(coefs):
        return jnp.zeros((), coefs.dtype)

    def square(_: int, state: tuple) -> tuple:
        power, logarithm, weight = state
        size = jnp.sum(jnp.abs(power))
        power = safe_divide(power, size)
        return chain_product(power, power), logarithm + weight * jnp.log(size), weight / 2

    one = jnp.ones((), coefs.dtype)
    start = companion(lax.stop_gradient(coefs)), 0 * one, one
    return jnp.exp(lax.fori_loop(0, _MOST_SQUARINGS, square, start)[1])


def _growth_terms(coefs: Float[Array, "lags n n"], squarings: int) -> Float[Array, " terms"]:
    """Terms 0 to k sum to log(largest entry of the companion matrix's power 2^k) / 2^k."""
    lags, count, _ = coefs.shape
    shift = jnp.eye((lags - 1) * count, lags * count, dtype=coefs.dtype)
    matrix = lax.stop_gradient(jnp.concatenate([coefs.swapaxes(0, 1).reshape(count, -1), shift]))

    def scaled(power: Array) -> tuple[Array, Array]:
        size = jnp.abs(power).max()
        return power / jnp.maximum(size, jnp.finfo(power.dtype).tiny), jnp.log(size)

    start, first = scaled(matrix)
    later = lax.scan(lambda power, _: scaled(power @ power), start, length=squarings)[1]
    return jnp.append(first, later) * (0.5 ** np.arange(squarings + 1)).astype(coefs.dtype)


def rough_largest_root(coefs: Float[Array, "lags n n"]) -> Float[Array, ""]:
    """`largest_root` to about 1e-4."""
    return jnp.exp(_growth_terms(coefs, _ROUGH_SQUARINGS).sum())


@compiled
def largest_roots(coefs: Float[Array, "draws lags n n"]) -> Float[Array, " draws"]:
    """Each draw's `largest_root` to about 0.001: the growth between powers 1,024 and 2,048."""
    lags, count = coefs.shape[1:3]

    def radius(one: Array) -> Array:
        terms = _growth_terms(one, _FEWEST_SQUARINGS)
        return jnp.exp(terms.sum() + terms[-1])

    return chunked_map(radius, coefs, item_bytes=16 * coefs.dtype.itemsize * (lags * count) ** 2)


def invertible_twin(
    coefs: Float[Array, "lags n n"], sigma: Float[Array, "n n"]
) -> tuple[Float[Array, "lags n n"], Float[Array, "n n"]]:
    """The invertible moving average with the same autocovariances, and its error covariance.

    Stacked `lags` dates at a time the process is an MA(1), whose innovation covariance cyclic
    reduction finds (Meini 2002), also when a root is on the unit circle.
    """
    lags, count, _ = coefs.shape
    size = lags * count
    weights = jnp.concatenate([jnp.eye(count, dtype=sigma.dtype)[None], coefs])
    shifts = np.stack([np.eye(2 * lags, k=-lag, dtype=sigma.dtype) for lag in range(lags + 1)])
    toeplitz = jnp.einsum("lst,lab->satb", shifts, weights).reshape(2 * size, 2 * size)
    own, before = toeplitz[:size, :size], toeplitz[size:, :size]
    noise = jnp.kron(jnp.eye(lags, dtype=sigma.dtype), sigma)
    variance = own @ noise @ own.T + before @ noise @ before.T

    def reduce(state: tuple) -> tuple:
        steps, link, middle, found = state
        inverse = spd_inverse(middle)[0]
        forward, backward = link @ inverse @ link.T, link.T @ inverse @ link
        return steps + 1, link @ inverse @ link, middle - forward - backward, found - forward

    def linked(state: tuple) -> Array:
        return (state[0] < _MOST_REDUCTIONS) & (jnp.sum(state[1] ** 2) > 0)

    found = lax.while_loop(linked, reduce, (0, before @ noise @ own.T, variance, variance))[3]
    innovation = found[:count, :count]
    columns = jnp.concatenate([found[count:, :count], coefs[-1] @ sigma])
    return (columns @ spd_inverse(innovation)[0]).reshape(coefs.shape), innovation
