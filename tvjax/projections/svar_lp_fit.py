"""The reduced form behind `svar_lp`: projections, Σ and γ, with their influence terms."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from tvjax.kernels.hac import moving_sums
from tvjax.kernels.lags import lag_matrix
from tvjax.kernels.least_squares import complete_rows, whiten
from tvjax.kernels.linalg import (
    rank_tolerance,
    safe_divide,
    safe_sqrt,
    spd_inverse,
)
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.triangles import upper_inverse


@dataclasses.dataclass(frozen=True)
class SvarLpSpec:
    """The options that fix the shape of the computation."""

    lags: int
    horizon: int
    lp_horizon: int
    identify: str
    shock: int
    unit: bool
    trend: int
    smooth: bool
    hac_lags: int | None
    recursive: bool

    @property
    def factored(self) -> bool:
        """Whether draws need only each projection's product with the impact, and not all of it."""
        return not (self.smooth or self.recursive) and 0 < self.horizon <= self.lp_horizon


class Parameters(NamedTuple):
    """What the responses depend on. A last axis, if any, runs over rows or draws.

    `dynamics` holds the projections at horizons 1 and up or, once smoothed, the lag matrices.
    """

    sigma: Float[Array, "n n *batch"]
    gamma: Float[Array, " n *batch"]
    dynamics: Float[Array, "steps n n *batch"]


class Gaps(NamedTuple):
    """The rows of y that hold a NaN, and those that cannot be a projection's outcome."""

    rows: Bool[Array, " T"]
    leads: Bool[Array, " T"]


class ReducedForm(NamedTuple):
    """The estimates, their influence terms, and the VAR. Rows start after the first lags.

    `weights` sum to one, and are zero on incomplete rows. `block` is the Bartlett bandwidth.
    A row's influence on a projection is the outer product of its two `factors`. `status` is
    the VAR's and the instrument's; each projection has its own in `projected`.
    """

    estimates: Parameters
    influence: Parameters
    factors: tuple[Float[Array, "steps n rows"], Float[Array, "steps n rows"]]
    coefs: Float[Array, "lags n n"]
    residuals: Float[Array, "n rows"]
    weights: Float[Array, " rows"]
    nobs: Array
    block: Array
    status: Array
    projected: Int[Array, " steps"]


def response_status(fit: ReducedForm, spec: SvarLpSpec) -> Int[Array, " horizons"]:
    """Why each horizon has no response. A recursion or a smoothed path needs every projection."""
    own = jnp.pad(fit.projected, (1, 0))
    horizons = np.arange(spec.horizon + 1)
    direct = own[np.minimum(horizons, spec.lp_horizon)]
    status = jnp.where((horizons <= spec.lp_horizon) & (not spec.smooth), direct, own.max())
    return jnp.where(fit.status == 0, status, fit.status)


def longest_block(rows: int, hac_lags: int | None) -> int:
    """The Bartlett bandwidth if all `rows` are complete."""
    return max(1, int(0.75 * rows ** (1 / 3) + 0.5 - 1e-9)) if hac_lags is None else hac_lags + 1


def block_sums(terms: Array, block: Array, hac_lags: int | None) -> Array:
    """`moving_sums` over `block` rows. By default that length depends on the gaps in the data."""
    if hac_lags is not None:
        return moving_sums(terms, hac_lags)
    rows = terms.shape[-1]
    lags = longest_block(rows, None) - 1
    padded = jnp.pad(terms, [(0, 0)] * (terms.ndim - 1) + [(lags, lags)])
    taps = (jnp.arange(lags + 1) < block) / jnp.sqrt(block.astype(terms.dtype))
    first, *rest = (taps[i] * padded[..., lags - i : 2 * lags + rows - i] for i in range(lags + 1))
    return sum(rest, first)


def trend_columns(rows: int, degree: int) -> np.ndarray:
    """Legendre polynomials of time, without the constant."""
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, rows), degree)[:, 1:]


def reduced_form(
    y: Array, gaps: Gaps, z: Array | None, weights: Array, spec: SvarLpSpec
) -> ReducedForm:
    """Fit the VAR and the projections."""
    lags, count = spec.lags, y.shape[1]
    trend = jnp.asarray(trend_columns(len(y), spec.trend)[lags:], y.dtype)
    design = jnp.concatenate([trend, lag_matrix(y, lags)[lags:], y[lags:]], axis=1)
    weights = jnp.where(complete_rows(design), weights[lags:], 0)
    used = weights > 0
    weights = safe_divide(weights, weights.sum())
    # The change of basis is triangular, so the first columns still span the VAR's regressors.
    basis, to_original = whiten(design, used, True)
    gram = (basis[:-count] * weights) @ basis.T
    inverse, regular = spd_inverse(gram[:, :-count])
    slopes = inverse @ gram[:, -count:]
    corner = jnp.where(regular, to_original[-count:, -count:], jnp.eye(count, dtype=y.dtype))
    units = upper_inverse(corner)
    residuals = units.T @ (basis[-count:] - slopes.T @ basis[:-count])
    original = (to_original[:-count, :-count] @ slopes - to_original[:-count, -count:]) @ units
    coefs = original[1 + spec.trend :].reshape(lags, count, count).swapaxes(1, 2)

    products = residuals[:, None] * residuals
    sigma = (residuals * weights) @ residuals.T
    gamma, gamma_terms, instrumented = sigma[0] * 0, residuals * 0, jnp.asarray(True)
    if z is not None:
        regressors = basis[:-count]
        gamma, gamma_terms, instrumented = _instrument(
            z[lags:], residuals, weights, regressors, inverse, spec
        )
    projections, errors, leverage, nobs, solved = _projections(
        y[lags:], gaps.leads[lags:], basis, corner, weights, spec.lp_horizon
    )
    terms = errors[:, :, None] * leverage[:, None]
    status = first_failure(
        (used.sum() > len(basis), Status.TOO_FEW_ROWS),
        (regular, Status.SINGULAR_DESIGN),
        (instrumented, Status.NO_INSTRUMENT),
    )
    block = jnp.asarray(longest_block(len(weights), spec.hac_lags), jnp.int32)
    if spec.hac_lags is None:
        # Counting thresholds keeps a tie, as at 216 rows, the same in either precision.
        steps = np.arange(1, longest_block(len(weights), None))
        block = 1 + jnp.sum(used.sum() > (4 * steps + 2) ** 3 // 27, dtype=jnp.int32)
    return ReducedForm(
        Parameters(sigma, gamma, projections),
        Parameters((products - sigma[..., None]) * weights, gamma_terms, terms),
        (errors, leverage),
        coefs,
        residuals,
        weights,
        jnp.concatenate([used.sum(dtype=jnp.int32)[None], nobs]),
        block,
        status,
        first_failure((nobs > len(basis), Status.TOO_FEW_ROWS), (solved, Status.SINGULAR_DESIGN)),
    )


def _instrument(
    z: Array, residuals: Array, weights: Array, regressors: Array, inverse: Array, spec: SvarLpSpec
) -> tuple[Array, Array, Array]:
    """γ, its influence terms, and whether the instrument varies."""
    seen = ~jnp.isnan(z) & (weights > 0)
    total = jnp.sum(jnp.where(seen, weights, 0))
    share, z = safe_divide(jnp.where(seen, weights, 0), total), jnp.where(seen, z, 0)
    centred = jnp.where(seen, z - share @ z, 0)
    varies = share @ centred**2 > rank_tolerance(z.dtype) ** 2 * (share @ z**2)
    if spec.identify == "proxy":
        gamma = residuals @ (share * centred)
        # Estimating the VAR moves γ through the part of z that its regressors explain.
        news = centred - (inverse @ (regressors @ (weights * centred))) @ regressors
        return (
            gamma,
            residuals * news * safe_divide(weights, total) - jnp.outer(gamma, share),
            varies,
        )
    products = residuals * residuals[spec.shock]
    summands = (products - (products @ share)[:, None]) * centred
    gamma = summands @ share
    return gamma, (summands - gamma[:, None]) * share, varies


def _projections(
    y: Array, missing: Array, basis: Array, corner: Array, weights: Array, last: int
) -> tuple[Array, Array, Array, Array, Array]:
    """Coefficients on y(t) at horizons 1 to `last`; errors, leverage, row counts and success.

    `corner` takes the coefficients of the last columns of `basis` to those of y(t).
    """
    count, horizons = y.shape[1], jnp.arange(1, last + 1)

    def leads(series: Array, fill: float) -> Array:
        padded = jnp.concatenate([series, jnp.full((*series.shape[:-1], last), fill, y.dtype)], -1)
        return jax.vmap(lambda h: jax.lax.dynamic_slice_in_dim(padded, h, len(y), -1))(horizons)

    kept = leads((~missing).astype(y.dtype), 0) * weights
    # Regressing the change since t adds the identity to the coefficients, and keeps its digits.
    filled = jnp.where(missing, 0, y.T)
    changes = leads(filled, 0) - filled
    moments = (changes * kept[:, None]) @ basis.T
    selector = jnp.pad(corner, ((0, 0), (len(basis) - count, 0)))

    def each_in_turn() -> tuple[Array, Array, Array]:
        def solve(horizon: tuple[Array, Array]) -> tuple[Array, Array, Array]:
            inverse, ok = spd_inverse((basis * horizon[0]) @ basis.T)
            return horizon[1] @ inverse, selector @ inverse, ok

        return jax.lax.map(solve, (kept, moments))

    def downdated() -> tuple[Array, Array, Array]:
        """Without gaps each horizon loses one more row, and the inverse gains one outer product."""
        inverse, ok = spd_inverse((basis * weights) @ basis.T)
        lost = (basis * safe_sqrt(weights))[:, : -last - 1 : -1].T

        def remove(state: tuple[Array, Array], row: Array) -> tuple[tuple, tuple]:
            direction = state[0] @ row
            left = 1 - row @ direction
            regular = state[1] & (left > rank_tolerance(y.dtype))
            gain = jnp.where(regular, direction * jax.lax.rsqrt(jnp.where(regular, left, 1)), 0)
            return (state[0] + jnp.outer(gain, gain), regular), (gain, regular)

        gains, solved = jax.lax.scan(remove, (inverse, ok), lost)[1]
        so_far = np.tri(last, dtype=y.dtype)[:, None]
        slopes = moments @ inverse + (so_far * (moments @ gains.T)) @ gains
        rows = selector @ inverse + (so_far * (selector @ gains.T)) @ gains
        return slopes, rows, solved

    slopes, rows, ok = jax.lax.cond(missing.any(), each_in_turn, downdated)
    errors = (changes - slopes @ basis) * kept[:, None]
    coefficients = slopes @ selector.T + jnp.eye(count, dtype=y.dtype)
    nobs = jnp.sum(kept > 0, axis=1, dtype=jnp.int32)
    return coefficients, errors, rows @ basis, nobs, ok
