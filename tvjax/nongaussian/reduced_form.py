"""The least-squares VAR that every grid point starts from."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.compiling import compiled
from tvjax.kernels.lags import lag_matrix
from tvjax.kernels.linalg import rank_tolerance
from tvjax.kernels.orthogonal import orthonormaliser
from tvjax.kernels.status import Status, first_failure


class WhitenedVar(eqx.Module):
    """A VAR on centred, orthonormal lags. Rows that a gap touches are zero throughout.

    Attributes
    ----------
    used : 1 for each row in use, else 0.
    residuals, regressors : with time as the last axis.
    slopes : (equation, regressor).
    whitener : the regressors are the centred lags times this matrix.
    cov : the residuals' mean outer product.
    """

    used: Array
    residuals: Array
    regressors: Array
    slopes: Array
    whitener: Array
    cov: Array
    status: Array


def rows_needed(variables: int, lags: int, n_splines: int) -> int:
    """More rows than scores: with fewer, the statistic is the number of rows whatever the data."""
    return max(variables * (variables * (lags + 1) + 1), n_splines) + 2


@compiled
def fit_var(y: Float[Array, "T k"], *, lags: int, n_splines: int) -> WhitenedVar:
    """Fit by least squares. A failure leaves harmless values."""
    count = y.shape[1]
    columns = jnp.concatenate([lag_matrix(y, lags), y], axis=1)[lags:]
    used = ~jnp.isnan(columns).any(axis=1, keepdims=True)
    rows = jnp.maximum(used.sum(dtype=y.dtype), 1)
    columns = jnp.where(used, columns, 0)
    for _ in range(2):  # the second pass removes the first one's rounding error
        columns = jnp.where(used, columns - columns.sum(axis=0) / rows, 0)

    # A column that the earlier ones explain has a zero on this diagonal.
    triangle = orthonormaliser(columns)
    independent, whitener = jnp.diagonal(triangle) > 0, triangle[:-count, :-count]
    regressors, current = (columns[:, :-count] @ whitener).T, columns[:, -count:].T
    slopes = current @ regressors.T
    slopes += (current - slopes @ regressors) @ regressors.T
    residuals = current - slopes @ regressors
    cov = residuals @ residuals.T / rows
    left = (jnp.diagonal(triangle)[-count:] ** 2 * rows) * jnp.diagonal(cov)
    distinct = independent[-count:] & (left * rank_tolerance(y.dtype) < 1)
    status = first_failure(
        (rows >= rows_needed(count, lags, n_splines), Status.TOO_FEW_ROWS),
        (jnp.isfinite(cov).all(), Status.NOT_FINITE),
        (independent[:-count].all(), Status.SINGULAR_DESIGN),
        (distinct.all(), Status.SINGULAR_COVARIANCE),
    )
    cov = jnp.where(status == 0, cov, jnp.eye(count, dtype=y.dtype))
    used = used[:, 0].astype(y.dtype)
    return WhitenedVar(used, residuals, regressors, slopes, whitener, cov, status)
