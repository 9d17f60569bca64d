"""Tests at one date, with variances taken across units."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.distributions import chi2_tail
from tvjax.kernels.linalg import fixed_eigh, rank_tolerance, small_cholesky, spd_inverse
from tvjax.kernels.status import Status, first_failure
from tvjax.panel.sums import unit_product


def hausman(
    gap: Float[Array, " m"],
    gap_influence: Float[Array, "m N"],
    influence: Float[Array, "m N"],
    units: Array,
    status: Array,
) -> tuple[Array, Array]:
    """The Wald statistic of the gap between two estimates, and its status.

    The gap's own variance is used, since under heterogeneity neither estimate is efficient.
    """
    floor = rank_tolerance(gap.dtype) * jnp.sum(influence**2, axis=1)
    inverse, ok = spd_inverse(gap_influence @ gap_influence.T, floor)
    checks = (units > len(gap), Status.TOO_FEW_UNITS), (ok, Status.SINGULAR_COVARIANCE)
    return gap @ inverse @ gap, first_failure(*checks, after=status)


def j_test(
    sums: Float[Array, "p k+1 N"],
    params: Float[Array, " k"],
    used: Bool[Array, " N"],
    status: Array,
) -> tuple[Array, Array]:
    """Hansen's J, clustered by unit, from the instruments' sums with regressors and outcome."""
    moments = unit_product(sums, jnp.append(-params, 1)[:, None, None])[:, 0] * used
    weight, regular = spd_inverse(moments @ moments.T)
    slope, total = sums[:, :-1] @ used.astype(sums.dtype), moments.sum(axis=1)
    bread, identified = spd_inverse(slope.T @ weight @ slope)
    rest = total - slope @ (bread @ (slope.T @ (weight @ total)))
    return rest @ weight @ rest, first_failure(
        (used.sum() > len(sums), Status.TOO_FEW_UNITS),
        (regular, Status.SINGULAR_COVARIANCE),
        (identified, Status.UNIDENTIFIED),
        after=status,
    )


def with_pvalue(stat: Array, status: Array, df: int) -> tuple[Array, Array, Array]:
    """The statistic and its χ² p-value, NaN where the test failed, and the status."""
    pvalue = chi2_tail(jnp.where(status == 0, stat, 1), df)
    return jnp.where(status == 0, stat, jnp.nan), jnp.where(status == 0, pvalue, jnp.nan), status


def rank_statistic(
    coefs: Float[Array, "p k"],
    gaps: Float[Array, "p k N"],
    gram: Float[Array, "p p"],
    used: Bool[Array, " N"],
) -> Float[Array, ""]:
    """Kleibergen and Paap's (2006) statistic for the first stage's rank, as an F; no gradient.

    `gaps` are the units' influence terms on `coefs`, and `gram` is the instruments' Gram matrix.
    """
    coefs, gaps, gram = lax.stop_gradient((coefs, gaps, gram))
    count, df = used.sum().astype(coefs.dtype), len(coefs) - coefs.shape[1] + 1
    root = small_cholesky(jnp.where(count > 0, gram, jnp.eye(len(gram), dtype=gram.dtype)))[0].T
    scaled = root @ coefs
    weakest = fixed_eigh(scaled.T @ scaled)[1][:, :1]
    spare = fixed_eigh(scaled @ scaled.T)[1][:, :df].T @ root
    value = spare @ coefs @ weakest[:, 0]
    terms = spare @ (unit_product(gaps, weakest[..., None])[:, 0] * used)
    inverse, ok = spd_inverse(terms @ terms.T)
    wald = jnp.where(ok, value @ inverse @ value * count * (count - 1), jnp.inf)
    return jnp.where(count > df, wald / df, jnp.nan)
