"""Small dense algebra that reports failure as data."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Bool, Float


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


def spd_inverse(
    matrix: Float[Array, "k k"], floor: ArrayLike = 0.0
) -> tuple[Float[Array, "k k"], Bool[Array, ""]]:
    """Invert a positive definite matrix, or return zeros and False.

    The matrix counts as singular if a diagonal entry is at most `floor`, or if the other
    columns explain some column up to `rank_tolerance`. The second test ignores units.
    """
    inverse = _spd_inverse(matrix, jnp.asarray(floor, matrix.dtype))
    return inverse, inverse[0, 0] > 0


@jax.custom_jvp
def _spd_inverse(matrix: Array, floor: Array) -> Array:
    diagonal = jnp.diagonal(matrix)
    scale = jax.lax.rsqrt(diagonal)
    factor = jax.lax.linalg.cholesky(matrix * scale * scale[:, None], symmetrize_input=False)
    root = solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)
    inverse = jnp.matmul(root.T, root, precision="highest")
    independent = jnp.diagonal(inverse) * rank_tolerance(matrix.dtype) < 1
    ok = jnp.all(independent & (diagonal > floor))
    return jnp.where(ok, inverse * scale * scale[:, None], 0)


@_spd_inverse.defjvp
def _spd_inverse_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    inverse = _spd_inverse(*primals)
    left = jnp.matmul(inverse, tangents[0], precision="highest")
    return inverse, -jnp.matmul(left, inverse, precision="highest")


def psd_sqrt(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """The symmetric square root of a covariance matrix, which may be singular."""
    values, vectors = jnp.linalg.eigh(matrix)
    return (vectors * safe_sqrt(values)) @ vectors.T


def smallest_eigenvector(matrix: Float[Array, "k k"]) -> Float[Array, " k"]:
    """A symmetric matrix's lowest eigenvector, differentiable even if other eigenvalues tie."""
    fixed = jax.lax.stop_gradient(matrix)
    values, vectors = jnp.linalg.eigh(fixed)
    # Zero in value; its derivative is first-order perturbation theory.
    turn = safe_divide(vectors.T @ ((matrix - fixed) @ vectors[:, 0]), values[0] - values)
    return vectors[:, 0] + vectors @ turn
