"""The two bootstraps of `svar_lp`. Each gives draws of `statistics` minus their estimates.

Draws run along the last axis. The first axis is where the cores' shares are joined.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from tvjax.kernels.bands import normal_draws
from tvjax.kernels.batching import batch_size_for, chunked_map, map_batches
from tvjax.kernels.compiling import compiled
from tvjax.kernels.doubling import rough_largest_root
from tvjax.kernels.keys import fold_in, quick, split
from tvjax.kernels.lags import recurse
from tvjax.kernels.linalg import safe_divide, safe_sqrt
from tvjax.kernels.products import short_product
from tvjax.projections.svar_lp_fit import (
    Gaps,
    Parameters,
    ReducedForm,
    SvarLpSpec,
    block_sums,
    reduced_form,
    response_status,
)
from tvjax.projections.svar_lp_responses import (
    extend,
    impacts,
    perturbed,
    scaled,
    single,
    statistics,
)
from tvjax.projections.svar_lp_smoothing import smoothed

_BIAS_ROUNDS, _BIAS_DRAWS = 3, 100
_FEWEST_IN_BATCH = 250  # a narrower product wastes its time on reading the influence terms


def summed_influence(fit: ReducedForm, spec: SvarLpSpec) -> Parameters:
    """Moving sums of the influence terms. Their products are the Bartlett covariances."""
    return Parameters(*(block_sums(terms, fit.block, spec.hac_lags) for terms in fit.influence))


@compiled
def wild_draws(
    numbers: Int[Array, " draws"],
    key: Array,
    estimates: Parameters,
    sums: Parameters,
    centre: Array,
    *,
    spec: SvarLpSpec,
) -> Float[Array, "1 entries n draws"]:
    """Shao's (2010) dependent wild bootstrap, with the moving sums on the influence terms."""
    rows, dtype = sums.gamma.shape[-1], centre.dtype

    def batch(numbers: Array) -> Array:
        normals = jax.lax.optimization_barrier(normal_draws(key, numbers, rows, dtype).T)
        changes = Parameters(*(terms @ normals for terms in sums))
        return statistics(perturbed(estimates, changes), spec) - centre[..., None]

    count = len(numbers)
    fitting = batch_size_for(count, (sums.dynamics.size // rows + rows) * dtype.itemsize)
    batches = max(1, count // max(fitting, _FEWEST_IN_BATCH))
    padded = jnp.pad(numbers, (0, -count % batches)).reshape(batches, -1)
    draws = jax.lax.map(jax.checkpoint(batch, prevent_cse=False), padded)
    return jnp.moveaxis(draws, 0, 2).reshape(1, *centre.shape, -1)[..., :count]


@compiled
def factored_draws(
    numbers: Int[Array, " draws"],
    key: Array,
    fit: ReducedForm,
    sums: Parameters,
    centre: Array,
    *,
    spec: SvarLpSpec,
) -> Float[Array, "1 entries n draws"]:
    """`wild_draws`, with each draw's impact applied to the leverage before the sum over rows.

    That takes about 2n operations for each row, horizon and draw, in place of n².
    """
    rows, dtype = len(fit.weights), centre.dtype
    estimates = fit.estimates._replace(dynamics=fit.estimates.dynamics[:0])
    by_horizon = tuple(part[: spec.horizon] for part in (fit.estimates.dynamics, *fit.factors))
    summed = functools.partial(block_sums, block=fit.block, hac_lags=spec.hac_lags)

    def batch(numbers: Array) -> Array:
        normals = normal_draws(key, numbers, sums.gamma.shape[-1], dtype)
        (multipliers,) = jax.linear_transpose(summed, normals[:, :rows])(normals)
        normals, multipliers = jax.lax.optimization_barrier((normals.T, multipliers.T))
        changes = Parameters(*(terms @ normals for terms in sums))
        impact, cholesky = impacts(perturbed(estimates, changes), spec)
        shock = jax.lax.optimization_barrier(scaled(impact, spec))

        def respond(horizon: tuple[Array, ...]) -> Array:
            projection, errors, leverage = horizon
            moved = errors @ (short_product(leverage.T, shock) * multipliers)
            return short_product(projection, shock) + moved

        later = jax.lax.map(respond, by_horizon)
        found = jnp.concatenate([shock[None], later, (impact - cholesky)[None]])
        return jnp.moveaxis(found - centre[..., None], -1, 0)

    # Equal batches of whole vector registers: about 64 draws of 500 rows on a CPU.
    size = batch_size_for(len(numbers), 8 * rows * dtype.itemsize)
    size = min(len(numbers), size + -size % 8)
    return jnp.moveaxis(map_batches(batch, numbers, size), 0, -1)[None]


def _spread(estimates: Parameters, sums: Parameters, spec: SvarLpSpec) -> tuple[Array, Array]:
    """The statistics, and standard errors from how far each row's influence moves them."""
    centre = statistics(single(estimates), spec)
    moves = statistics(perturbed(estimates, sums), spec) - centre
    return centre[..., 0], safe_sqrt(jnp.sum(moves**2, axis=-1))


def _not_explosive(coefs: Array) -> Array:
    """Shrink all roots in proportion until none is outside the unit circle."""
    powers = np.arange(1, len(coefs) + 1, dtype=coefs.dtype)[:, None, None]
    return coefs / jnp.maximum(rough_largest_root(coefs), 1) ** powers


def _refit(
    key: Array, coefs: Array, fit: ReducedForm, gaps: Gaps, z: Array | None, spec: SvarLpSpec
) -> ReducedForm:
    """The reduced form of a sample from the VAR `coefs`, with the data's gaps.

    Residuals are drawn in circular blocks with their instrument and weight, which keeps
    volatility clustering. Random signs remove the sample's chance serial correlation.
    """
    lags, count, _ = coefs.shape
    used = fit.weights > 0
    row = jnp.arange(len(used), dtype=jnp.int32)
    starts, signs = jax.random.uniform(quick(key), (2, len(used)), jnp.float32)
    starts = (starts * fit.nobs[0]).astype(jnp.int32)
    picks = (starts[row // fit.block] + row % fit.block) % jnp.maximum(fit.nobs[0], 1)
    sources = jnp.nonzero(used, size=len(used))[0][picks]
    signs = jnp.where(signs < 0.5, -1, 1).astype(coefs.dtype)

    # No drift is simulated: a drift fitted to a random walk would hide much of the bias.
    start = jnp.zeros((lags, count, 1), coefs.dtype)
    path = recurse(coefs, start, (fit.residuals[:, sources] * signs).T[..., None])
    y = jnp.where(gaps.rows[:, None], jnp.nan, jnp.concatenate([start, path])[..., 0])
    if z is not None:
        z = z[lags:]
        if spec.identify == "proxy":
            seen = jnp.where(jnp.isnan(z), 0, fit.weights)
            z = z - safe_divide(seen @ jnp.nan_to_num(z), seen.sum())
        z = jnp.pad(z[sources] * (signs if spec.identify == "proxy" else 1), (lags, 0))
    weights = jnp.pad(jnp.where(used, fit.weights[sources], 0), (lags, 0))
    return reduced_form(y, gaps, z, weights, spec)


@compiled
def unbiased_coefs(key: Array, fit: ReducedForm, gaps: Gaps, *, spec: SvarLpSpec) -> Array:
    """The lag matrices whose simulated estimates average to the actual ones (Kilian 1998)."""
    # Draws use the keys folded from 0 up, so the last one is free.
    keys = split(fold_in(key, np.uint32(2**32 - 1)), _BIAS_DRAWS)
    item_bytes = 4 * len(gaps.rows) * fit.coefs[:, 0].size * fit.coefs.dtype.itemsize

    def correct(coefs: Array, _: None) -> tuple[Array, None]:
        def estimate(key: Array) -> Array:
            return _refit(key, coefs, fit, gaps, None, spec).coefs

        mean = chunked_map(estimate, keys, item_bytes=item_bytes).mean(axis=0)
        return _not_explosive(coefs + fit.coefs - mean), None

    return jax.lax.scan(correct, _not_explosive(fit.coefs), length=_BIAS_ROUNDS)[0]


@compiled
def recursive_draws(
    numbers: Int[Array, " draws"],
    key: Array,
    coefs: Array,
    fit: ReducedForm,
    gaps: Gaps,
    z: Array | None,
    *,
    spec: SvarLpSpec,
) -> Float[Array, "1 entries n draws"]:
    """Studentised errors of refits on samples from the VAR `coefs`, in the estimate's units."""
    centre, spread = _spread(fit.estimates, summed_influence(fit, spec), spec)
    responses = extend(coefs[..., None], centre[:1, :, None], spec.horizon)[..., 0]
    truth = jnp.concatenate([responses, centre[-1:]])

    def draw(number: Array) -> Array:
        refit = _refit(fold_in(key, number), coefs, fit, gaps, z, spec)
        refit = smoothed(refit, spec) if spec.smooth else refit
        values, own_spread = _spread(refit.estimates, summed_influence(refit, spec), spec)
        errors = safe_divide(values - truth, own_spread) * spread
        status = response_status(refit, spec)
        return jnp.where(jnp.append(status, status[0])[:, None] == 0, errors, jnp.nan)

    cells = spec.lp_horizon * coefs[0].size * (len(gaps.rows) + spec.smooth * coefs.size)
    errors = chunked_map(draw, numbers, item_bytes=3 * cells * coefs.dtype.itemsize)
    return jnp.moveaxis(errors, 0, -1)[None]
