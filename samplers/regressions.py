"""Gaussian draws of a VAR's coefficients and of its contemporaneous matrix. Rows are last."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from tvjax.kernels.linalg import unbatched_on_cpu


def row_products(x: Float[Array, "k T"]) -> Float[Array, "T pairs"]:
    """Each row's distinct products, from which any weighted Gram matrix is one product away."""
    first, second = np.triu_indices(len(x))
    return (x[first] * x[second]).T


def _pairs(count: int) -> np.ndarray:
    first, second = np.triu_indices(count)
    pair = np.empty((count, count), np.int32)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    return pair


def _draw(inputs: tuple[Array, Array, Array, Array]) -> tuple[Array, Array]:
    """Draw β ~ N(P⁻¹ right, P⁻¹), where P is a packed Gram matrix plus the prior's precision.

    Returns β and log β². The system is scaled to a unit diagonal in logs, so that the prior
    variances may be as small or as large as they like, and log β² is right even if β underflows.
    """
    packed, log_variance, right, noise = inputs
    pairs = _pairs(len(right))
    log_scale = -jnp.logaddexp(-log_variance, jnp.log(packed[pairs.diagonal()])) / 2
    scale = jnp.exp(log_scale)
    precision = jnp.where(np.eye(len(right), dtype=bool), 1, packed[pairs] * scale * scale[:, None])
    factor = lax.linalg.cholesky(precision, symmetrize_input=False)
    half = solve_triangular(factor, scale * right, lower=True)
    standard = solve_triangular(factor, half + noise, lower=True, trans=1)
    size = jnp.where(standard == 0, jnp.finfo(right.dtype).eps, jnp.abs(standard))
    return scale * standard, 2 * (log_scale + jnp.log(size))


def draw_coefficients(
    key: Array,
    coefs: Float[Array, "n k"],
    y: Float[Array, "n T"],
    x: Float[Array, "k T"],
    products: Float[Array, "T pairs"],
    a_matrix: Float[Array, "n n"],
    precisions: Float[Array, "n T"],
    log_variance: Float[Array, "n k"],
) -> tuple[Float[Array, "n k"], Float[Array, "n k"]]:
    """Draw each equation given all the others (Carriero, Chan, Clark and Marcellino 2022).

    `a_matrix @ (y - coefs @ x)` are independent shocks with these `precisions`. An equation's
    coefficients enter its own shock and every later one, and all of those inform its draw.
    Returns the coefficients and the logs of their squares.
    """
    weights, fitted = (a_matrix**2).T @ precisions, coefs @ x
    noise = jax.random.normal(key, coefs.shape, coefs.dtype)

    def equation(shocks: Array, own: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        loading, weight, before, packed, log_prior, normals = own
        target = loading @ (precisions * shocks) + weight * before
        drawn = unbatched_on_cpu(_draw)((packed, log_prior, x @ target, normals))
        return shocks - loading[:, None] * (drawn[0] @ x - before), drawn

    by_equation = (a_matrix.T, weights, fitted, weights @ products, log_variance, noise)
    return lax.scan(equation, a_matrix @ (y - fitted), by_equation)[1]


def draw_a_matrix(
    key: Array,
    residuals: Float[Array, "n T"],
    precisions: Float[Array, "n T"],
    log_variance: Float[Array, " free"],
) -> tuple[Float[Array, "n n"], Float[Array, " free"]]:
    """Draw the unit lower triangle that makes the residuals independent (Cogley and Sargent 2005).

    Row i regresses residual i on minus the earlier ones. Returns the matrix, and the logs of the
    squares of its free elements, row by row.
    """
    count = len(residuals)
    free, pairs = np.tril_indices(count, -1), _pairs(count)
    packed = precisions @ row_products(residuals)
    right = -jnp.take_along_axis(packed, pairs, axis=1)
    # A prior variance of zero pins the elements on and above the diagonal.
    log_prior = jnp.full((count, count), -jnp.inf, residuals.dtype).at[free].set(log_variance)
    noise = jax.random.normal(key, (count, count), residuals.dtype)
    rows, log_squares = jax.vmap(unbatched_on_cpu(_draw))((packed, log_prior, right, noise))
    return jnp.eye(count, dtype=rows.dtype) + rows, log_squares[free]
