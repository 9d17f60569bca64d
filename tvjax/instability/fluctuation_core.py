"""Test statistics from rolling regressions, and their simulated null."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.hac import bartlett_covariance
from tvjax.kernels.keys import fold_in, normal
from tvjax.kernels.linalg import rank_tolerance, safe_sqrt, spd_inverse
from tvjax.kernels.orthogonal import has_full_rank, orthonormaliser
from tvjax.kernels.partitions import cumulative
from tvjax.kernels.status import Status, blank_failed, first_failure


def _fit(table: Float[Array, "rows columns"], tested: int, lags: int) -> dict[str, Array]:
    """Regress the last column on the others. Report on the `tested` columns just before it."""
    design, y = table[:, :-1], table[:, -1]
    triangle = orthonormaliser(design)
    basis = design @ triangle
    residuals = y - basis @ (y @ basis)
    weights = triangle[-tested:] @ basis.T
    covariance = bartlett_covariance(weights * residuals, lags)
    rounding = rank_tolerance(y.dtype) ** 2 * jnp.mean(y**2) * jnp.sum(weights**2, axis=1)
    precision, invertible = spd_inverse(covariance, rounding)
    status = first_failure(
        (jnp.isfinite(table).all(), Status.NOT_FINITE),
        (has_full_rank(design), Status.SINGULAR_DESIGN),
    )
    return {
        "coef": weights @ y,
        "variance": jnp.diagonal(covariance),
        "precision": precision,
        "invertible": invertible,
        "status": status,
    }


@compiled
def rolling_statistics(
    y: Float[Array, "rows 1"],
    x: Float[Array, "rows tested"],
    controls: Float[Array, "rows _"],
    *,
    window: int,
    intercept: bool,
    lags: int,
    full: bool,
    greater: bool,
) -> dict[str, Array]:
    """Each window's coefficients on `x`, with their t statistic, or Wald if there are several."""
    rows, tested = x.shape
    table = jnp.concatenate([controls, x, y], axis=1)
    if intercept:
        table = jnp.concatenate([jnp.ones_like(y), table - jnp.nanmean(table, axis=0)], axis=1)
    whole = _fit(table, tested, lags) if full else None

    def one(start: Array) -> dict[str, Array]:
        fit = _fit(jax.lax.dynamic_slice_in_dim(table, start, window), tested, lags)
        spread, scale = (fit, 1.0) if whole is None else (whole, rows / window)
        coef, precision = fit["coef"], spread["precision"] / scale
        path = coef[0] * safe_sqrt(precision[0, 0]) if tested == 1 else coef @ precision @ coef
        status = first_failure(
            (spread["invertible"], Status.SINGULAR_COVARIANCE), after=fit["status"]
        )
        se = safe_sqrt(scale * spread["variance"])
        return blank_failed(status, {"path": path, "coef": coef, "se": se})

    item_bytes = 6 * window * table.shape[1] * table.dtype.itemsize
    found = chunked_map(one, jnp.arange(rows - window + 1), item_bytes=item_bytes)
    largest = jnp.max(found["path"] if greater else jnp.abs(found["path"]))
    return {**found, "stat": jnp.where(found["status"].any(), jnp.nan, largest)}


@compiled
def null_draws(
    numbers: Array, key: Array, *, tested: int, rows: int, window: int
) -> Float[Array, "draws 2"]:
    """The largest two-sided and one-sided statistics, from window sums of normals."""

    def one(number: Array) -> Array:
        normals = normal(fold_in(key, number), (tested, rows), jnp.float32)
        totals = cumulative(normals)
        sums = (totals[:, window:] - totals[:, :-window]) / window**0.5
        wald = jnp.sum(sums**2, axis=0).max()
        return jnp.stack([jnp.sqrt(wald) if tested == 1 else wald, sums[0].max()])

    return chunked_map(one, numbers, item_bytes=24 * tested * rows)
