"""Small dense algebra that reports failure as data."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Bool, Float

from tvjax.kernels.custom_rules import custom_jvp
from tvjax.kernels.targets import on_cpu

In = TypeVar("In")
Out = TypeVar("Out")

_LARGEST_SWEEP = 32
_LARGEST_ELIMINATION = 12  # beyond this size, a LAPACK call per matrix is faster


def rank_tolerance(dtype: DTypeLike) -> float:
    """The relative size below which a direction is rounding error: 2e-12, or 6e-6 in float32."""
    return float(jnp.finfo(dtype).eps) ** 0.75


def safe_sqrt(value: Array) -> Array:
    """The square root, with value and gradient zero where `value` is not positive."""
    zero = value <= 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, value)))


def safe_divide(numerator: ArrayLike, denominator: Array) -> Array:
    """The quotient, with value and gradient zero where `denominator` is zero."""
    zero = denominator == 0
    return jnp.where(zero, 0, numerator / jnp.where(zero, 1, denominator))


def unbatched_on_cpu(function: Callable[[In], Out]) -> Callable[[In], Out]:
    """Make `vmap` loop over `function` on a CPU. The result cannot be differentiated.

    A batched LAPACK call blocks one of XLA's threads until the others have done its work.
    When there are as many such calls at once as threads, the program hangs.
    """
    if on_cpu():
        return jax.custom_batching.sequential_vmap(function)
    return function


def transposed_product(left: Float[Array, "k m"], right: Float[Array, "k n"]) -> Array:
    """`left.T @ right`. On a CPU, a product that absorbs the transpose is up to 5 times slower."""
    return jnp.matmul(jax.lax.optimization_barrier(left.T), right, precision="highest")


def small_cholesky(matrix: Float[Array, "k k"]) -> tuple[Float[Array, "k k"], Float[Array, "k k"]]:
    """The lower Cholesky factor and its inverse, by row elimination, which needs no LAPACK."""
    count = len(matrix)
    index = jnp.arange(count)[:, None]

    def eliminate(pivot: Array, rows: Array) -> Array:
        row = rows[pivot] / jnp.sqrt(rows[pivot, pivot])
        below = jnp.where(index > pivot, row[:count, None], 0)
        return jnp.where(index == pivot, row, rows - below * row)

    augmented = jnp.concatenate([matrix, jnp.eye(count, dtype=matrix.dtype)], axis=1)
    rows = jax.lax.fori_loop(0, count, eliminate, augmented)
    return jnp.tril(rows[:, :count].T), rows[:, count:]


def spd_inverse(
    matrix: Float[Array, "k k"], floor: ArrayLike = 0.0
) -> tuple[Float[Array, "k k"], Bool[Array, ""]]:
    """Invert a positive definite matrix, or return zeros and False.

    The matrix counts as singular if a diagonal entry is at most `floor`, or if the other
    columns explain some column up to `rank_tolerance`. The second test ignores units.
    """
    inverse = _spd_inverse(matrix, jnp.asarray(floor, matrix.dtype))
    return inverse, inverse[0, 0] > 0


@custom_jvp
def _spd_inverse(matrix: Array, floor: Array) -> Array:
    diagonal = jnp.diagonal(matrix)
    scale = jax.lax.rsqrt(diagonal)
    scaled = matrix * scale * scale[:, None]
    if len(matrix) <= _LARGEST_ELIMINATION:
        root = small_cholesky(scaled)[1]
    else:
        root = unbatched_on_cpu(_inverse_cholesky)(scaled)
    inverse = transposed_product(root, root)
    independent = jnp.diagonal(inverse) * rank_tolerance(matrix.dtype) < 1
    ok = jnp.all(independent & (diagonal > floor))
    return jnp.where(ok, inverse * scale * scale[:, None], 0)


@_spd_inverse.defjvp
def _spd_inverse_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    inverse = _spd_inverse(*primals)
    left = jnp.matmul(inverse, tangents[0], precision="highest")
    return inverse, -jnp.matmul(left, inverse, precision="highest")


def spd_inverses(
    matrices: Float[Array, "k k batch"], floor: ArrayLike = 0.0
) -> tuple[Float[Array, "k k batch"], Bool[Array, " batch"]]:
    """`spd_inverse` for a batch on the last axis, along which a CPU vectorises.

    `floor` broadcasts against (k, batch).
    """
    count = len(matrices)
    diagonal = jnp.diagonal(matrices).T
    floor = jnp.broadcast_to(floor, diagonal.shape)
    if count > _LARGEST_SWEEP:
        return jax.vmap(spd_inverse, -1, -1)(matrices, floor)
    index, least = jnp.arange(count)[:, None], rank_tolerance(matrices.dtype) * diagonal

    def sweep(pivot: Array, swept: Array) -> Array:
        """Goodnight's (1979) sweep, which ends at minus the inverse, or at zero on a bad pivot."""
        row, own = swept[pivot], index == pivot
        reciprocal = 1 / jnp.where(row[pivot] > least[pivot], row[pivot], jnp.inf)
        row = jnp.where(own, -1, row)
        return jnp.where(own[:, None] | own, 0, swept) - row[:, None] * (row * reciprocal)

    inverse = -jax.lax.fori_loop(0, count, sweep, matrices, unroll=count == 1)
    ok = jnp.all((jnp.diagonal(inverse).T > 0) & (diagonal > jnp.maximum(floor, 0)), axis=0)
    return jnp.where(ok, inverse, 0), ok


def _inverse_cholesky(matrix: Array) -> Array:
    factor = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    return solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)


def fixed_eigh(matrix: Float[Array, "k k"]) -> tuple[Float[Array, " k"], Float[Array, "k k"]]:
    """A symmetric matrix's eigenvalues, lowest first, and its eigenvectors, with no gradient."""
    return unbatched_on_cpu(lambda one: tuple(jnp.linalg.eigh(one)))(jax.lax.stop_gradient(matrix))


def psd_sqrt(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """The symmetric square root of a covariance matrix, which may be singular; no gradient."""
    values, vectors = fixed_eigh(matrix)
    return (vectors * safe_sqrt(values)) @ vectors.T


def smallest_eigenvector(matrix: Float[Array, "k k"]) -> Float[Array, " k"]:
    """A symmetric matrix's lowest eigenvector, differentiable even if other eigenvalues tie."""
    fixed = jax.lax.stop_gradient(matrix)
    values, vectors = fixed_eigh(matrix)
    # Zero in value; its derivative is first-order perturbation theory.
    turn = safe_divide(vectors.T @ ((matrix - fixed) @ vectors[:, 0]), values[0] - values)
    return vectors[:, 0] + vectors @ turn
