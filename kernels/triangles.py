"""Small triangular inverses, written out because batched LAPACK calls can hang."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.linalg import rank_tolerance, small_cholesky


def unit_lower_inverse(a_matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Forward substitution, which keeps the zeros above the diagonal exact."""
    identity = jnp.eye(len(a_matrix), dtype=a_matrix.dtype)

    def fill(row: Array, inverse: Array) -> Array:
        return inverse.at[row].add(-(a_matrix - identity)[row] @ inverse)

    return lax.fori_loop(1, len(a_matrix), fill, identity)


def upper_inverse(upper: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Back substitution."""
    rows: list[Array] = []
    identity = jnp.eye(len(upper), dtype=upper.dtype)
    for i in reversed(range(len(upper))):
        known = upper[i, i + 1 :] @ jnp.stack(rows) if rows else 0
        rows.insert(0, (identity[i] - known) / upper[i, i])
    return jnp.stack(rows)


def inverse_root(
    cov: Float[Array, "n n"], floor: Array | float = 0.0
) -> tuple[Array, Bool[Array, ""]]:
    """A matrix that whitens `cov`, and whether `cov` is clearly positive definite."""
    diagonal = jnp.diagonal(cov)
    scale = lax.rsqrt(diagonal)
    root = small_cholesky(cov * scale * scale[:, None])[1]
    independent = jnp.sum(root**2, axis=0) * rank_tolerance(cov.dtype) < 1
    return root * scale, jnp.all(independent & (diagonal > floor))


def inverse_root_or_identity(
    cov: Float[Array, "n n"], usable: Array | bool = True, floor: Array | float = 0.0
) -> tuple[Float[Array, "n n"], Bool[Array, ""]]:
    """`inverse_root`, or the identity if it fails or is not `usable`, so gradients stay finite."""
    ok = inverse_root(lax.stop_gradient(cov), floor)[1] & usable
    return inverse_root(jnp.where(ok, cov, jnp.eye(len(cov), dtype=cov.dtype)))[0], ok
