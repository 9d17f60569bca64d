"""Least squares on small matrices by modified Gram-Schmidt.

It keeps the accuracy of a QR factorisation, and unlike LAPACK it vectorises over a batch.
Results do not depend on the scale of a column. A column that the earlier ones explain up to
rounding is passed over, and gets a zero coefficient.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.linalg import rank_tolerance, safe_divide, safe_sqrt

_MOST_UNROLLED = 6


def _negligible(dtype: jnp.dtype) -> float:
    return float(20 * jnp.finfo(dtype).eps) ** 2


def _sweep(vectors: Float[Array, "n m"], count: int) -> tuple[Array, Array, Array]:
    """Make each vector orthogonal to those of the first `count` that precede it.

    Returns each one's coefficients on the first `count` original vectors, and its squared norm
    before and after.
    """
    total, length = vectors.shape
    before = jnp.sum(vectors**2, axis=1)
    tracked = jnp.concatenate([vectors, jnp.eye(total, count, dtype=vectors.dtype)], axis=1)
    least = _negligible(vectors.dtype) * before

    def remove(index: Array, rows: Array) -> Array:
        products = jnp.sum(rows[:, :length] * rows[index, :length], axis=1)
        pivot = jnp.where(products[index] > least[index], products[index], jnp.inf)
        shares = jnp.where(jnp.arange(total) > index, products / pivot, 0)
        return rows - shares[:, None] * rows[index]

    rows = lax.fori_loop(0, count, remove, tracked, unroll=count <= _MOST_UNROLLED)
    return rows[:, length:], before, jnp.sum(rows[:, :length] ** 2, axis=1)


def least_squares_step(
    jacobian: Float[Array, "m k"], residuals: Float[Array, " m"], penalty: Float[Array, " k"]
) -> Float[Array, " k"]:
    """The step s that minimises |residuals + jacobian s|² + |penalty * s|²."""
    count = len(penalty)
    columns = jnp.concatenate([jacobian.T, residuals[None]])
    ridge = jnp.eye(count + 1, count, dtype=penalty.dtype) * penalty
    return _sweep(jnp.concatenate([columns, ridge], axis=1), count)[0][count]


def orthonormaliser(matrix: Float[Array, "m k"]) -> Float[Array, "k k"]:
    """The upper triangle R⁻¹, which makes the columns of `matrix @ R⁻¹` orthonormal or zero."""
    coefficients, before, after = _sweep(matrix.T, matrix.shape[1])
    kept = after > _negligible(matrix.dtype) * before
    return safe_divide(coefficients.T, safe_sqrt(jnp.where(kept, after, 0)))


def has_full_rank(matrix: Float[Array, "m k"]) -> Bool[Array, ""]:
    """Whether no column is explained by the earlier ones up to `rank_tolerance`, in squares."""
    _, before, after = _sweep(lax.stop_gradient(matrix).T, matrix.shape[1])
    return jnp.all(after > rank_tolerance(matrix.dtype) * before)
