"""The Wald test that a vector of estimates is zero, for any leading axes."""

import jax.numpy as jnp
from jax import Array

from tvjax.kernels.compiling import compiled
from tvjax.kernels.distributions import chi2_tail
from tvjax.kernels.linalg import spd_inverse
from tvjax.kernels.status import Status, first_failure


@compiled
def wald_test(estimate: Array, cov: Array, status: Array) -> dict[str, Array]:
    """The test that `estimate` is zero, over its entries that have any variance."""

    def one(estimate: Array, cov: Array, status: Array) -> tuple[Array, Array, Array]:
        fixed = jnp.diagonal(cov) == 0
        precision, ok = spd_inverse(jnp.where(status == 0, cov, 0) + jnp.diag(fixed))
        status = first_failure((ok & ~fixed.all(), Status.SINGULAR_COVARIANCE), after=status)
        estimate = jnp.where(fixed | (status != 0), 0, estimate)
        stat = jnp.where(status == 0, estimate @ precision @ estimate, 1)
        pvalue = chi2_tail(stat, jnp.maximum(jnp.sum(~fixed), 1))
        return (
            jnp.where(status == 0, stat, jnp.nan),
            jnp.where(status == 0, pvalue, jnp.nan),
            status,
        )

    found = jnp.vectorize(one, signature="(h),(h,h),()->(),(),()")(estimate, cov, status)
    return dict(zip(("stat", "pvalue", "status"), found, strict=True))
