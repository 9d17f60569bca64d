"""Gaussian draws of a VAR's coefficients and of its contemporaneous matrix. Rows are last."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from tvjax.kernels.keys import normal
from tvjax.kernels.linalg import unbatched_on_cpu
from tvjax.kernels.local_moments import pair_places, pair_products


def _log_scales(packed: Float[Array, "n pairs"], log_variance: Float[Array, "n k"]) -> Array:
    """The scales that give each posterior precision a unit diagonal.

    They are found in logs, so that prior variances may be as small or as large as they like.
    """
    diagonal = packed[:, pair_places(log_variance.shape[1]).diagonal()]
    return -jnp.logaddexp(-log_variance, jnp.log(diagonal)) / 2


def gaussian_draw(inputs: tuple[Array, Array, Array]) -> Array:
    """From a precision P, a vector b and standard normals, a draw from N(P⁻¹b, P⁻¹)."""
    precision, right, noise = inputs
    # The matrix is symmetric, and its transpose is already in LAPACK's column order.
    factor = lax.linalg.cholesky(precision.T, symmetrize_input=False)
    half = solve_triangular(factor, right, lower=True)
    return solve_triangular(factor, half + noise, lower=True, trans=1)


def _standardised_draw(inputs: tuple[Array, Array, Array, Array]) -> Array:
    """Draw β / scale, where β ~ N(P⁻¹ right, P⁻¹) and P is `packed` plus the prior's precision."""
    packed, scale, right, noise = inputs
    gram = packed.at[pair_places(len(right))].get(mode="promise_in_bounds")
    precision = jnp.where(np.eye(len(right), dtype=bool), 1, gram * scale * scale[:, None])
    return gaussian_draw((precision, scale * right, noise))


def _with_log_squares(standardised: Array, log_scales: Array) -> tuple[Array, Array]:
    """β, and a log β² that is right even where β underflows."""
    size = jnp.where(standardised == 0, jnp.finfo(log_scales.dtype).eps, jnp.abs(standardised))
    return jnp.exp(log_scales) * standardised, 2 * (log_scales + jnp.log(size))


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
    packed = weights @ products
    log_scales, noise = _log_scales(packed, log_variance), normal(key, coefs.shape, coefs.dtype)

    def equation(shocks: Array, own: tuple[Array, ...]) -> tuple[Array, Array]:
        loading, weight, before, gram, scale, normals = own
        target = loading @ (precisions * shocks) + weight * before
        drawn = unbatched_on_cpu(_standardised_draw)((gram, scale, x @ target, normals))
        return shocks - loading[:, None] * ((scale * drawn) @ x - before), drawn

    by_equation = (a_matrix.T, weights, fitted, packed, jnp.exp(log_scales), noise)
    return _with_log_squares(
        lax.scan(equation, a_matrix @ (y - fitted), by_equation)[1], log_scales
    )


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
    free, pairs = np.tril_indices(count, -1), pair_places(count)
    packed = precisions @ pair_products(residuals)
    right = -jnp.take_along_axis(packed, pairs, axis=1)
    # A prior variance of zero pins the elements on and above the diagonal.
    log_prior = jnp.full((count, count), -jnp.inf, residuals.dtype).at[free].set(log_variance)
    log_scales, noise = _log_scales(packed, log_prior), normal(key, (count, count), residuals.dtype)
    drawn = jax.vmap(unbatched_on_cpu(_standardised_draw))(
        (packed, jnp.exp(log_scales), right, noise)
    )
    rows, log_squares = _with_log_squares(drawn, log_scales)
    return jnp.eye(count, dtype=rows.dtype) + rows, log_squares[free]
