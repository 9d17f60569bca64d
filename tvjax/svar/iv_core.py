"""The array mathematics of the instrumental-variable SVAR."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tvjax.kernels.bands import normal_draws, sup_t_value
from tvjax.kernels.batching import across_cores
from tvjax.kernels.compiling import compiled
from tvjax.kernels.hac import bartlett_variance, moving_sums
from tvjax.kernels.linalg import safe_divide, safe_sqrt
from tvjax.kernels.status import Status, blank_failed, first_failure
from tvjax.kernels.windows import Sample
from tvjax.svar.identification import Impact, covariance_norm, external_impact, recursive_impact
from tvjax.svar.reduced_form import KernelVar, LocalVar


@dataclasses.dataclass(frozen=True)
class IvSpec:
    """The static options of `svar_iv`. `shock` is a position in y."""

    lags: int
    horizon: int
    internal: bool
    unit: bool
    shock: int
    cumulative: bool


class _Anchor(NamedTuple):
    """The divisor at the anchor date; `relative` has moving sums of its relative influence."""

    position: Array
    divisor: Array
    relative: Array
    ok: Array


class _Responses(NamedTuple):
    """Responses N/d at one date, with influence terms as moving sums.

    A row's influence on `irf` is `blocks - irf * (its entry of outside)`. Only an anchored
    divisor has an `outside` part, because its rows need not lie in this date's window.
    """

    irf: Float[Array, "steps n"]
    blocks: list[Float[Array, "_ n sums"]]
    relative: Float[Array, " sums"]  # influence on log d, in this window
    divisor_variance: Array  # of log d
    outside: bool
    free: Array  # False where the normalisation fixes the response
    impact: Impact
    status: Array


def _impact(fit: LocalVar, sample: Sample, spec: IvSpec) -> Impact:
    if spec.internal:
        return recursive_impact(fit, 0)
    return external_impact(fit, sample.series["z"][:, 0])


def _usable_divisor(impact: Impact, divisor: Array) -> Array:
    return first_failure((divisor != 0, Status.UNIDENTIFIED), after=impact.status)


def _anchor(
    model: KernelVar, sample: Sample, position: Array | None, spec: IvSpec
) -> _Anchor | None:
    if position is None:
        return None
    fit = model.at(position)
    impact, entry = _impact(fit, sample, spec), spec.shock + spec.internal
    divisor = impact.vector[entry]
    relative = fit.window.place(safe_divide(impact.influence[entry], divisor), len(sample.weights))
    sums = moving_sums(relative, sample.smoother.hac_lags)
    return _Anchor(position, divisor, sums, _usable_divisor(impact, divisor) == 0)


def _responses(
    fit: LocalVar, sample: Sample, anchor: _Anchor | None, spec: IvSpec, calls: int
) -> _Responses:
    impact, entry = _impact(fit, sample, spec), spec.shock + spec.internal
    hac_lags = sample.smoother.hac_lags
    if anchor is not None:
        divisor, on_divisor = anchor.divisor, jnp.zeros_like(fit.window.weights)
    elif spec.unit:
        divisor, on_divisor = impact.vector[entry], impact.influence[entry]
    elif spec.internal:
        divisor, on_divisor = jnp.ones_like(fit.position), jnp.zeros_like(fit.window.weights)
    else:
        divisor, on_divisor = covariance_norm(fit, impact)

    anchor_ok = True if anchor is None else anchor.ok
    status = first_failure((anchor_ok, Status.ANCHOR_FAILED), after=impact.status)
    status = first_failure((divisor != 0, Status.UNIDENTIFIED), after=status)
    reciprocal = safe_divide(1, jnp.where(status == 0, divisor, 0))
    vector = impact.vector * reciprocal
    on_vector = (impact.influence - vector[:, None] * on_divisor) * reciprocal
    irf, blocks = fit.responses(vector, on_vector, cumulative=spec.cumulative, calls=calls)

    if anchor is None:
        relative = moving_sums(on_divisor * reciprocal, hac_lags)
        variance, normalised = relative @ relative, jnp.asarray(spec.unit)
    else:
        relative = fit.window.take(anchor.relative, hac_lags)
        variance, normalised = anchor.relative @ anchor.relative, fit.position == anchor.position
    free = jnp.ones(irf.shape, bool).at[0, entry].set(~normalised)
    sums = [moving_sums(block, hac_lags) for block in blocks]
    outside = anchor is not None
    return _Responses(
        jnp.where(free, irf, 1), sums, relative, variance, outside, free, impact, status
    )


def estimate(
    sample: Sample, positions: Array, size: Array, anchor_position: Array | None, *, spec: IvSpec
) -> dict[str, Array]:
    """Responses, standard errors and diagnostics at each position."""
    return across_cores(
        lambda share: _estimate(sample, share, size, anchor_position, spec=spec),
        positions,
        (sample, size, anchor_position),
    )


@compiled
def _estimate(
    sample: Sample, positions: Array, size: Array, anchor_position: Array | None, *, spec: IvSpec
) -> dict[str, Array]:
    model = KernelVar.prepare(sample, spec.lags, with_instrument=spec.internal)
    anchor = _anchor(model, sample, anchor_position, spec)
    entry, own = spec.shock + spec.internal, slice(int(spec.internal), None)

    def at_date(fit: LocalVar) -> dict[str, Array]:
        found = _responses(fit, sample, anchor, spec, len(positions))
        irf, impact = found.irf, found.impact
        variance = jnp.concatenate([jnp.sum(block * block, axis=-1) for block in found.blocks])
        covariance = jnp.concatenate([block @ found.relative for block in found.blocks])
        if found.outside:
            variance += irf * (irf * found.divisor_variance - 2 * covariance)
            covariance -= irf * found.divisor_variance
        noise = bartlett_variance(impact.influence[entry], sample.smoother.hac_lags)
        fields = {
            "irf": size * irf[:, own],
            "se": jnp.abs(size) * safe_sqrt(jnp.where(found.free, variance, 0))[:, own],
            "divisor_covariance": size * jnp.where(found.free, covariance, 0)[:, own],
            "divisor_variance": found.divisor_variance,
            "strength": safe_divide(impact.vector[entry] ** 2, noise),
        }
        if not spec.internal:
            fields["alpha"] = covariance_norm(fit, impact)[0]
            fields["fevd"] = _variance_shares(fit, safe_divide(impact.vector, fields["alpha"]))
        finite = jnp.all(jnp.isfinite(irf) & jnp.isfinite(variance))
        status = first_failure((finite, Status.NOT_FINITE), after=found.status)
        return {**blank_failed(status, fields), "n_eff": fit.window.n_eff}

    return model.map(at_date, positions, spec.horizon)


def _variance_shares(fit: LocalVar, impact: Array) -> Array:
    total = jnp.sum((fit.ma @ fit.sigma) * fit.ma, axis=-1)
    return safe_divide(jnp.cumsum((fit.ma @ impact) ** 2, axis=0), jnp.cumsum(total, axis=0))


@compiled
def sup_t_values(
    sample: Sample,
    positions: Array,
    anchor_position: Array | None,
    key: Array,
    level: Array,
    *,
    spec: IvSpec,
    draws: int,
) -> Float[Array, "dates 1 n"]:
    """Critical values for bands that hold over all horizons, by date and variable."""
    model = KernelVar.prepare(sample, spec.lags, with_instrument=spec.internal)
    anchor = _anchor(model, sample, anchor_position, spec)
    normals = normal_draws(key, jnp.arange(draws), spec.horizon + 1, positions.dtype)

    def at_date(fit: LocalVar) -> Array:
        found = _responses(fit, sample, anchor, spec, len(positions))
        sums = jnp.concatenate(found.blocks)
        cov = jnp.einsum("hir,gir->ihg", sums, sums)
        if found.outside:
            irf = found.irf.T
            shift = (sums @ found.relative).T - irf * found.divisor_variance / 2
            cross = irf[:, :, None] * shift[:, None]
            cov -= cross + cross.mT
        cov = jnp.where(found.free.T[:, :, None] & found.free.T[:, None], cov, 0)
        own = cov[int(spec.internal) :]
        return jax.lax.map(lambda one: sup_t_value(one, normals, level), own)[None]

    return model.map(at_date, positions, spec.horizon)


@compiled
def structural_shocks(sample: Sample, positions: Array, *, lags: int) -> Float[Array, " dates"]:
    """The unit-variance shock at each whole-numbered position, from that row's own fit."""
    model = KernelVar.prepare(sample, lags)

    def shocks_in_window(fit: LocalVar) -> Array:
        impact = external_impact(fit, sample.series["z"][:, 0])
        direction = safe_divide(fit.precision @ impact.vector, covariance_norm(fit, impact)[0])
        known = (impact.status == 0) & (fit.window.weights != 0)
        return jnp.where(known, direction @ fit.residuals, jnp.nan)

    def own_shock(fit: LocalVar) -> Array:
        start = 0 if fit.window.start is None else fit.window.start
        return shocks_in_window(fit)[fit.position.astype(jnp.int32) - start]

    if sample.smoother.bandwidth is None:
        return shocks_in_window(model.at(positions[0]))
    return model.map(own_shock, positions)
