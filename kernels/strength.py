"""How strongly instruments identify all of a regression's coefficients together."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from tvjax.kernels.hac import bartlett_covariance
from tvjax.kernels.linalg import (
    fixed_eigh,
    safe_divide,
    small_cholesky,
    smallest_eigenvector,
    spd_inverse,
)
from tvjax.kernels.windows import Window


def exact_share(dtype: DTypeLike) -> float:
    """A first stage that leaves less than this share of a regressor's variance is exact."""
    return float(jnp.finfo(dtype).eps) ** 0.5 / 10


def infinite_if_exact(statistic: Any) -> Any:
    """An F statistic, or infinity where its variance is rounding error. NumPy gives NumPy."""
    xp = np if isinstance(statistic, np.ndarray) else jnp
    return xp.where(statistic * jnp.finfo(statistic.dtype).eps > 1, np.inf, statistic)


def rank_statistic(
    regressors: Float[Array, "k T"],
    instruments: Float[Array, "q T"],
    window: Window,
    hac_lags: int,
) -> Float[Array, ""]:
    """Kleibergen and Paap's (2006) Wald statistic over the number of excluded instruments.

    It tests the combination of regressors that the instruments explain least, so it is small
    when two regressors share one first stage. With one endogenous regressor it is the robust
    first-stage F. Regressors that are their own instruments need no marking: they are fitted
    exactly. In a local polynomial, the test concerns the first stage's level coefficients.
    """
    count, levels = len(regressors), len(instruments)
    x, z, weights = window.take(regressors), window.expand(instruments), window.weights
    inverse = spd_inverse((z * weights) @ z.T)[0]
    slopes = inverse @ ((z * weights) @ x.T)
    errors, first_stage = x - slopes.T @ z, slopes[:levels]
    unexplained = (errors * weights) @ errors.T
    total = first_stage.T @ spd_inverse(inverse[:levels, :levels])[0] @ first_stage + unexplained

    # In this basis the regressors have unit variance, and `left` is each one's unexplained share.
    identity = jnp.eye(count, dtype=x.dtype)
    ok = spd_inverse(total)[1]
    basis = small_cholesky(jnp.where(ok, total, identity))[1]
    left, first_stage = basis @ unexplained @ basis.T, first_stage @ basis.T
    weakest = smallest_eigenvector(-left)
    exogenous = jnp.sum(fixed_eigh(left)[0] < exact_share(x.dtype))

    # The Wald statistic is what remains after the best mix of the other combinations' first
    # stages is taken out. Noise added along those changes nothing, but keeps `noise` invertible.
    influence = (inverse[:levels] @ z) * (weights * (weakest @ basis @ errors))
    noise = bartlett_covariance(influence, hac_lags)
    others = first_stage - jnp.outer(first_stage @ weakest, weakest)
    noise += safe_divide(jnp.trace(noise), jnp.sum(first_stage**2)) * (others @ others.T)
    information = first_stage.T @ spd_inverse(noise)[0] @ first_stage
    wald = safe_divide(1, weakest @ spd_inverse(information)[0] @ weakest)
    excluded = jnp.maximum(levels - exogenous, 1).astype(x.dtype)
    return jnp.where(exogenous == count, jnp.inf, infinite_if_exact(wald / excluded))
