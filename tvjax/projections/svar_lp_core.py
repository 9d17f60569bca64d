"""The whole computation of `svar_lp`: the estimate, its draws, and what follows from them."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvjax.data.precision import array_library
from tvjax.kernels.batching import across_cores
from tvjax.kernels.compiling import compiled
from tvjax.kernels.doubling import rough_largest_root
from tvjax.kernels.linalg import safe_divide, safe_sqrt, spd_inverse
from tvjax.kernels.status import Status, blank_failed, first_failure
from tvjax.projections import svar_lp_draws as bootstraps
from tvjax.projections import svar_lp_responses as responses
from tvjax.projections.svar_lp_fit import (
    Gaps,
    Parameters,
    ReducedForm,
    SvarLpSpec,
    reduced_form,
    response_status,
)
from tvjax.projections.svar_lp_smoothing import smoothed

_ONE_SD = (1 + math.erf(0.5**0.5)) / 2


def estimate(
    y: Array,
    z: Array | None,
    weights: Array,
    excluded: Array,
    size: Array,
    key: Array,
    *,
    spec: SvarLpSpec,
    draws: int,
) -> dict[str, Any]:
    """The fields of the result. `irf_draws` has its draws last; `gap` is the Cholesky test's.

    The rows that are `excluded` are no projection's outcome.
    """
    fields, fit, sums, centre, gaps = _fit(y, z, weights, excluded, size, spec=spec)
    if not draws:
        return fields
    if spec.recursive:
        coefs = bootstraps.unbiased_coefs(key, fit, gaps, spec=spec)
        core, others = bootstraps.recursive_draws, (key, coefs, fit, gaps, z)
    elif spec.factored:
        core, others = bootstraps.factored_draws, (key, fit, sums, centre)  # type: ignore[assignment]
    else:
        core, others = bootstraps.wild_draws, (key, fit.estimates, sums, centre)  # type: ignore[assignment]
    run = functools.partial(core, spec=spec)
    numbers = np.arange(draws, dtype=np.uint32)
    shares = across_cores(lambda part: run(part, *others), numbers, others)
    return fields | _summarise(shares, fields["irf"], size, draws=draws)


@compiled
def _summarise(shares: Array, irf: Array, size: Array, *, draws: int) -> dict[str, Array]:
    """Standard errors are half the distance between the draws' 16% and 84% quantiles."""
    errors = jnp.concatenate(list(shares), axis=-1)[..., :draws]
    low, high = _select(errors, (_rank(1 - _ONE_SD, draws), _rank(_ONE_SD, draws)))
    se = (high - low) / 2
    return {
        "se": jnp.where(jnp.isnan(irf), jnp.nan, jnp.abs(size) * se[:-1]),
        "irf_draws": irf[..., None] + size * errors[:-1],
        "gap_se": se[-1],
        "gap_errors": errors[-1].T,
    }


def _rank(level: float, count: int) -> int:
    return max(math.ceil(level * count - 1e-9), 1)


def _select(values: Array, ranks: tuple[int, int]) -> list[Array]:
    """Two order statistics along the last axis, found bit by bit. NaN counts as largest.

    Counting beats sorting, and unlike bisection on values it is not misled by explosive draws.
    Values that agree in float32 are treated as tied.
    """
    rounded = jax.lax.stop_gradient(values).astype(jnp.float32)
    bits = jax.lax.bitcast_convert_type(rounded, jnp.uint32)
    keys = jnp.where(bits >> 31, ~bits, bits | np.uint32(2**31))
    keys = jnp.where(jnp.isnan(rounded), np.uint32(2**32 - 1), keys)

    def decide(found: list[Array], bit: Array) -> tuple[list[Array], None]:
        below = [(keys < (one | bit)[..., None]).astype(jnp.int32) for one in found]
        zeros, last = [np.int32(0)] * 2, (keys.ndim - 1,)
        counts = jax.lax.reduce(below, zeros, lambda a, b: [a[0] + b[0], a[1] + b[1]], last)
        pairs = zip(found, counts, ranks, strict=True)
        return [jnp.where(count < rank, one | bit, one) for one, count, rank in pairs], None

    start = [jnp.zeros(keys.shape[:-1], jnp.uint32)] * 2
    found = jax.lax.scan(decide, start, 1 << jnp.arange(32, dtype=jnp.uint32)[::-1])[0]
    return [jnp.max(jnp.where(keys == one[..., None], values, -jnp.inf), axis=-1) for one in found]


@compiled
def _fit(
    y: Array, z: Array | None, weights: Array, excluded: Array, size: Array, *, spec: SvarLpSpec
) -> tuple[dict[str, Array], ReducedForm, Parameters, Array, Gaps]:
    missing = jnp.isnan(y).any(axis=1)
    gaps = Gaps(missing, missing | excluded)
    fit = reduced_form(y, gaps, z, weights, spec)
    fit = smoothed(fit, spec) if spec.smooth else fit
    sigma, gamma, dynamics = fit.estimates
    sums, one = bootstraps.summed_influence(fit, spec), responses.single(fit.estimates)

    impact, cholesky = responses.impacts(one, spec)
    reduced = responses.propagate(one.dynamics, jnp.eye(len(sigma), dtype=y.dtype), spec)
    explained = jnp.cumsum((reduced @ impact[:, 0]) ** 2, axis=0)
    total = jnp.cumsum(jnp.sum(reduced @ sigma * reduced, axis=-1), axis=0)
    irf, gap = reduced @ responses.scaled(impact, spec)[:, 0], (impact - cholesky)[:, 0]
    fields = {
        "irf": size * irf,
        "fevd": safe_divide(explained, total),
        "sigma": sigma,
        "reduced_irf": reduced,
    }
    if z is not None:
        stat = safe_divide(gamma[spec.shock], safe_sqrt(jnp.sum(sums.gamma[spec.shock] ** 2)))
        pvalue = jax.lax.erfc(jnp.abs(stat) / math.sqrt(2))
        fields |= {"gamma": gamma, "gap": gap, "relevance": stat, "relevance_pvalue": pvalue}
    if spec.smooth:
        fields["largest_root"] = rough_largest_root(dynamics)
    elif spec.horizon > spec.lp_horizon:
        coefs = responses.implied_coefs(one.dynamics[: spec.lags])
        fields["largest_root"] = rough_largest_root(coefs[..., 0])
    by_horizon = response_status(fit, spec)
    status = first_failure(
        (spd_inverse(sigma)[1], Status.SINGULAR_COVARIANCE),
        (jnp.isfinite(total).all(), Status.NOT_FINITE),
        (impact[spec.shock, 0] > 0, Status.UNIDENTIFIED),
        after=by_horizon[0],
    )
    fields = {**blank_failed(status, fields), "nobs": fit.nobs, "hac_lags": fit.block - 1}
    ok = (by_horizon == 0)[:, None]
    fields |= {
        "irf": jnp.where(ok, fields["irf"], jnp.nan),
        "reduced_irf": jnp.where(ok[..., None], fields["reduced_irf"], jnp.nan),
        "fevd": jnp.where(jnp.cumsum(~ok, axis=0) == 0, fields["fevd"], jnp.nan),
        "status": jnp.where(status == 0, by_horizon.max(), status),
        "impact_status": status,
    }
    if "largest_root" in fields:
        fields["largest_root"] = jnp.where(ok[-1, 0], fields["largest_root"], jnp.nan)
    centre = jnp.concatenate([jnp.where(ok, irf, jnp.nan), gap[None]])
    centre = jnp.where(status == 0, centre, jnp.nan)
    # Only the recursive bootstrap reads the influence terms again, and they are large.
    fit = fit if spec.recursive else fit._replace(influence=None)  # type: ignore[arg-type]
    sums = sums._replace(dynamics=sums.dynamics[:0]) if spec.factored else sums
    return fields, fit, sums, centre, gaps


def quantile(values: Any, level: float, axis: int) -> Any:
    """The smallest value with a share `level` at or below it. NaN counts as largest."""
    library = array_library(values)
    ordered = library.sort(library.moveaxis(values, axis, -1))
    return ordered[..., _rank(level, ordered.shape[-1]) - 1]


def absolute_t(errors: Any, se: Any) -> Any:
    """|errors| / se, and zero for an entry that is fixed by construction."""
    library = array_library(se)
    ratios = abs(errors)
    ratios *= library.where(se == 0, 0, 1 / library.where(se == 0, 1, se))
    return ratios


def cholesky_test(gap: Any, errors: Any, se: Any) -> tuple[Any, Any]:
    """The largest |t| of `gap`, and the share of draws that reach it. Failed draws count."""
    stat = absolute_t(gap, se).max()
    reached = ~(absolute_t(errors, se).max(axis=1) < stat)
    return stat, reached.mean(dtype=se.dtype) + 0 * stat
