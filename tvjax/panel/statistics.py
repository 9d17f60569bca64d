"""Tests by date, with variances taken across units. Units lead, and dates are the last axis."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.distributions import chi2_tail
from tvjax.kernels.linalg import fixed_eigh, rank_tolerance, spd_inverses
from tvjax.kernels.local_moments import pair_places
from tvjax.kernels.stacked import stacked_product, times
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.strength import infinite_if_exact


def _verdict(stat: Array, df: int | Array, status: Array) -> tuple[Array, Array, Array]:
    pvalue = chi2_tail(jnp.where(status == 0, stat, 1), df)
    return jnp.where(status == 0, stat, jnp.nan), jnp.where(status == 0, pvalue, jnp.nan), status


def over_units(values: Array) -> Array:
    """The sum over units."""
    return values.sum(axis=0)


def gram(terms: Float[Array, "N k dates"]) -> Float[Array, "k k dates"]:
    """The sum over units of the terms' outer products."""
    first, second = np.triu_indices(terms.shape[1])
    sums = [over_units(terms[:, a] * terms[:, b]) for a, b in zip(first, second, strict=True)]
    return jnp.stack(sums)[pair_places(terms.shape[1])]


def errors(systems: Float[Array, "N a k+1 dates"], params: Float[Array, "k dates"]) -> Array:
    """Each unit's last column, less its other columns times `params`."""
    return systems[:, :, -1] - times(systems[:, :, :-1], params)


def _quadratic(vectors: Array, weight: Array) -> Array:
    return jnp.sum(vectors * times(weight, vectors), axis=0)


def hausman(
    gap: Float[Array, "m dates"],
    gap_influence: Float[Array, "N m dates"],
    variances: Float[Array, "m dates"],
    units: Array,
    status: Array,
    left_out: Float[Array, " m"] | None = None,
) -> tuple[Array, Array, Array]:
    """The Wald test of the gap between two estimates, one of which has these `variances`.

    The gap's own variance is used, since under heterogeneity neither estimate is efficient.
    `left_out` is one for each entry that is not to be tested, and otherwise zero.
    """
    df: int | Array = len(gap)
    cov = gram(gap_influence)
    if left_out is not None:
        kept, df = (1 - left_out)[:, None], len(gap) - left_out.sum()
        gap, cov = gap * kept, cov * kept * kept[:, None] + jnp.diag(left_out)[..., None]
        variances *= kept
    weight, ok = spd_inverses(cov, rank_tolerance(gap.dtype) * variances)
    checks = (units > df, Status.TOO_FEW_UNITS), (ok, Status.SINGULAR_COVARIANCE)
    return _verdict(_quadratic(gap, weight), df, first_failure(*checks, after=status))


def j_test(
    systems: Float[Array, "N p k+1 dates"], params: Array, units: Array, status: Array
) -> tuple[Array, Array, Array]:
    """Hansen's J, clustered by unit, from the instruments' sums with regressors and outcome."""
    weight, regular = spd_inverses(gram(errors(systems, params)))
    system = over_units(systems)
    slope, total = system[:, :-1], errors(system[None], params)[0]
    weighted = stacked_product(slope.swapaxes(0, 1), weight)
    bread, identified = spd_inverses(stacked_product(weighted, slope))
    rest = total - times(slope, times(bread, times(weighted, total)))
    status = first_failure(
        (units > len(total), Status.TOO_FEW_UNITS),
        (regular, Status.SINGULAR_COVARIANCE),
        (identified, Status.UNIDENTIFIED),
        after=status,
    )
    return _verdict(_quadratic(rest, weight), len(total) - len(params), status)


def rank_statistic(
    coefs: Float[Array, "p k dates"],
    gaps: Float[Array, "N p k dates"],
    used: Bool[Array, "N dates"],
    exact: Bool[Array, " dates"],
) -> Float[Array, " dates"]:
    """Kleibergen and Paap's (2006) statistic for the first stage's rank, as an F; no gradient.

    `gaps` are the units' influence terms on `coefs`, which link whitened columns. It is infinite
    where the first stage is `exact`, and else NaN if the units' terms do not vary.
    """
    coefs, gaps = lax.stop_gradient((coefs, gaps))
    count, df = used.sum(axis=0).astype(coefs.dtype), len(coefs) - coefs.shape[1] + 1

    def weakest_directions(one: Array) -> tuple[Array, Array]:
        return fixed_eigh(one.T @ one)[1][:, 0], fixed_eigh(one @ one.T)[1][:, :df].T

    weakest, spare = jax.vmap(weakest_directions, -1, -1)(coefs)
    variance = gram(times(gaps, weakest) * used[:, None])
    variance = stacked_product(stacked_product(spare, variance), spare.swapaxes(0, 1))
    weight, ok = spd_inverses(variance)
    wald = _quadratic(times(spare, times(coefs, weakest)), weight) * count * (count - 1)
    measured = ok & (count > df) & jnp.isfinite(infinite_if_exact(wald / df))
    return jnp.where(exact, jnp.inf, jnp.where(measured, wald / df, jnp.nan))
