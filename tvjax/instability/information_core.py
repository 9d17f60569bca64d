"""Surprises split into what forecasts explain and what they leave."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from tvjax.kernels.compiling import compiled
from tvjax.kernels.linalg import safe_divide
from tvjax.kernels.orthogonal import orthonormaliser


@compiled
def split_surprises(
    surprise: Float[Array, " meetings"],
    forecasts: Float[Array, "meetings k"],
    members: Bool[Array, "subsamples meetings"],
    month: Int[Array, " meetings"],
    *,
    months: int,
) -> dict[str, Array]:
    """Least squares in each subsample, with the fit and the residual summed by `month`."""

    def fit(member: Array) -> tuple[Array, Array]:
        weights = member.astype(surprise.dtype)
        shares = weights / weights.sum()
        design = weights[:, None] * (forecasts - shares @ forecasts)
        centred = weights * (surprise - shares @ surprise)
        basis = design @ orthonormaliser(design)
        residual = centred - basis @ (centred @ basis)
        return residual, safe_divide(jnp.sum((centred - residual) ** 2), centred @ centred)

    residuals, r_squared = jax.vmap(fit)(members)
    residual = residuals.sum(axis=0)
    return {
        "instrument": jax.ops.segment_sum(residual, month, months),
        "information": jax.ops.segment_sum(surprise - residual, month, months),
        "r_squared": r_squared,
    }
