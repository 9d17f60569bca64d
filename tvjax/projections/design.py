"""A local projection's variables on the calendar, in a well-conditioned basis."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.lags import lag_matrix, stack_lags
from tvjax.kernels.least_squares import complete_rows, whiten
from tvjax.kernels.windows import Sample


@dataclasses.dataclass(frozen=True)
class LpSpec:
    """The static options of `lp`.

    With `drop_copies`, a column of the series "lagged" that repeats an earlier one is left out.
    With `state_gap`, the first state's response less the second's is reported.
    """

    horizon: int
    lags: int
    cumulative: bool
    difference: bool
    multiplier: bool
    common_sample: bool
    drop_copies: bool = False
    state_gap: bool = False


def outcomes(y: Float[Array, "T n"], spec: LpSpec) -> Float[Array, "T steps n"]:
    """What is explained at each horizon, dated by the shock; NaN where a lead is missing."""
    leads = stack_lags(y, -np.arange(spec.horizon + 1), np.nan)
    if spec.difference:
        leads -= lag_matrix(y, 1)[:, None]
    return jnp.cumsum(leads, axis=1) if spec.cumulative else leads


def _copies(columns: Float[Array, "T m"], others: Float[Array, "T _"]) -> Bool[Array, "m _"]:
    a, b = columns[:, :, None], others[:, None]
    return jnp.all((a == b) | (jnp.isnan(a) & jnp.isnan(b)), axis=0)


def _controls(sample: Sample, spec: LpSpec) -> tuple[Float[Array, "T k"], Bool[Array, " k"]]:
    """The controls and lags, and which of them are copies, which are set to zero."""
    y = sample.series["y"]
    controls, lagged = (sample.series.get(name, y[:, :0]) for name in ("controls", "lagged"))
    copy = jnp.zeros(lagged.shape[1], bool)
    if spec.drop_copies:
        copy = jnp.tril(_copies(lagged, lagged), -1).any(axis=1)
        if spec.difference:  # `zero_weights` may have blanked y, and not its copy
            blanked = jnp.isnan(y).all(axis=1) & (sample.weights == 0)
            copy |= _copies(jnp.where(blanked[:, None], jnp.nan, lagged), y).any(axis=1)
    block = jnp.concatenate([controls, lag_matrix(jnp.where(copy, 0, lagged), spec.lags)], axis=1)
    return block, jnp.pad(jnp.tile(copy, spec.lags), (controls.shape[1], 0))


class Projection(eqx.Module):
    """Every horizon's regression, with rows last and zeros on the rows that it does not use.

    `controls` are orthonormal over the sample, or zero where `absent`. The shocks, instruments
    and outcomes have their constant fit on the controls taken out, which changes no response.
    With a state, controls, shocks and instruments come twice: times it, and times one minus it.
    Shocks and instruments have a leading axis of length one, unless they change with the horizon.

    The scales are mean squares of the data as given, which set the size of their rounding error.
    `moves` are the squared changes in y. States are `separate` if no row is in both, and then
    `members` marks the rows of each; otherwise every row informs both.
    """

    controls: Float[Array, "k T"]
    absent: Bool[Array, " k"]
    to_original: Float[Array, "k k"]
    shocks: Float[Array, "_ states T"]
    instruments: Float[Array, "1 r T"] | None
    outcomes: Float[Array, "steps n T"]
    shock_fit: Float[Array, "_ states k"]
    outcome_fit: Float[Array, "steps n k"]
    shock_scale: Float[Array, "_ states"]
    instrument_scale: Float[Array, "1 r"]
    outcome_scale: Float[Array, "steps n"]
    moves: Float[Array, "n T"]
    separate: Bool[Array, ""]
    members: Bool[Array, "states T"]
    used: Bool[Array, "steps T"]
    weights: Float[Array, " T"]

    @staticmethod
    def prepare(sample: Sample, spec: LpSpec) -> "Projection":
        """Build leads and lags on the calendar, then leave out the rows with gaps."""
        y, x = sample.series["y"], sample.series["x"]
        z, state = sample.series.get("z"), sample.series.get("state")
        block, absent = _controls(sample, spec)
        leads = outcomes(y, spec)
        shocks = outcomes(x, spec) if spec.multiplier else x[:, None]
        complete = complete_rows(block, x, z, state) & (sample.weights > 0)
        used = complete[:, None] & ~jnp.isnan(leads).any(axis=2) & ~jnp.isnan(shocks[..., 0])
        if spec.common_sample:
            used &= used.all(axis=1, keepdims=True)
        ever = used.any(axis=1)

        def by_state(columns: Array) -> Array:
            columns = jnp.where(jnp.isnan(columns), 0, columns)
            if state is None:
                return columns
            share = jnp.where(ever, state[:, 0], 0).reshape(-1, *[1] * (columns.ndim - 1))
            return jnp.concatenate([share * columns, (1 - share) * columns], axis=-1)

        if state is None:
            controls, to_original = whiten(block, ever, True, absent)
            absent = jnp.pad(absent, (1, 0))
            separate, members = jnp.asarray(True), ever[None]
        else:
            absent = jnp.tile(jnp.pad(absent, (1, 0)), 2)
            block = by_state(jnp.pad(block, ((0, 0), (1, 0)), constant_values=1))
            controls, to_original = whiten(block, ever, False, absent)
            ends = jnp.stack([state[:, 0] == 1, state[:, 0] == 0])
            separate = jnp.all(ends.any(axis=0) | ~ever)
            members = ends | ~separate

        on_controls = lax.stop_gradient(controls.T) / jnp.maximum(ever.sum(), 1).astype(y.dtype)

        def less_fit(columns: Float[Array, "T steps m"], rows: Array) -> tuple[Array, Array, Array]:
            """The residuals, the coefficients and the scale."""
            rows = rows.T[:, None]
            count = jnp.maximum(rows.sum(axis=-1, keepdims=True), 1).astype(y.dtype)
            columns = jnp.where(rows, columns.transpose(1, 2, 0), 0)
            fixed = lax.stop_gradient(columns)
            # Uncentred, the zeros on unused rows would leave a share of the level in the residuals.
            mean = fixed.sum(axis=-1, keepdims=True) / count
            centred = jnp.where(rows, columns - mean, 0)
            fit = lax.stop_gradient(centred) @ on_controls
            rest = jnp.where(rows, centred - fit @ controls, 0)
            level = mean * on_controls.sum(axis=0)[None, None]
            return rest, fit + level, jnp.sum(fixed**2, axis=-1) / count[..., 0]

        shock_rows = used if spec.multiplier else ever[:, None]
        shocks, shock_fit, shock_scale = less_fit(by_state(shocks), shock_rows)
        residuals, outcome_fit, outcome_scale = less_fit(leads, used)
        instruments, instrument_scale = None, shock_scale[:1, :0]
        if z is not None:
            instruments, _, instrument_scale = less_fit(by_state(z[:, None]), ever[:, None])
        levels = lax.stop_gradient(y)
        if spec.difference:
            outcome_scale += jnp.nanmean(levels**2, axis=0, keepdims=True)
        changes = (levels - lag_matrix(levels, 1)).T
        return Projection(
            controls=controls,
            absent=absent,
            to_original=to_original,
            shocks=shocks,
            instruments=instruments,
            outcomes=residuals,
            shock_fit=shock_fit,
            outcome_fit=outcome_fit,
            shock_scale=shock_scale,
            instrument_scale=instrument_scale,
            outcome_scale=outcome_scale,
            moves=jnp.where(jnp.isfinite(changes), changes, 0) ** 2,
            separate=separate,
            members=members,
            used=used.T,
            weights=jnp.where(ever, sample.weights, 0),
        )
