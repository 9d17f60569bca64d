"""The array mathematics of mean-group and pooled estimation (Bai, 2022, chapter 2).

Units are the first axis here and dates the last, along which the small solves vectorise.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from tvjax.kernels.bands import sup_t_over_dates
from tvjax.kernels.compiling import compiled
from tvjax.kernels.linalg import safe_divide, safe_sqrt, spd_inverses
from tvjax.kernels.stacked import spd_solves, square_solves, stacked_product, times
from tvjax.kernels.status import Status, first_failure
from tvjax.kernels.strength import exact_share
from tvjax.kernels.windows import Sample, Smoother, Window
from tvjax.panel import statistics
from tvjax.panel.own_instruments import untested
from tvjax.panel.statistics import errors, gram, over_units
from tvjax.panel.sums import ONE, Pairs, Panel, Y, kernel_matrix, prepare

_GRID_POINTS = 25


@dataclasses.dataclass(frozen=True)
class PanelSpec:
    """The options that shape the computation.

    `tested` are the coefficients in Hausman's test. If there are none, as for a pooled fit to
    traced data, it takes the regressors that are not their own instruments.
    """

    pooled: bool
    pooled_first_stage: bool
    intercept: bool
    tested: tuple[int, ...]


def _enough(sums: Array, min_obs: Array) -> Array:
    return sums[0] >= min_obs * (1 - 16 * jnp.finfo(sums.dtype).eps)


class _FirstStage(NamedTuple):
    """The panel with x-hat among its columns, at `fitted`, and the first stage's state by row."""

    panel: Panel
    fitted: np.ndarray
    ok: Bool[Array, " rows"] | None = None
    strength: Float[Array, " rows"] | None = None
    singular: Bool[Array, "N rows"] | None = None


def _first_stage(panel: Panel, smoother: Smoother, extras: dict, spec: PanelSpec) -> _FirstStage:
    """Fit the common first stage at every row. Rows where it fails get no weight."""
    if panel.z is None:
        return _FirstStage(panel, panel.x)
    if smoother.bandwidth is not None and extras["first_stage_bandwidth"] is not None:
        smoother = dataclasses.replace(smoother, bandwidth=extras["first_stage_bandwidth"])
    skip, (_, count, rows) = int(spec.intercept), panel.columns.shape
    x, z = panel.x[skip:], panel.z
    pairs = Pairs.of((z, z), (z, x))

    def for_unit(sums: Array) -> tuple[Array, Array, Array]:
        own, regular = spd_solves(sums, pairs.places(z, z, x))
        enough = _enough(sums, extras["min_obs"])
        own = sums[pairs.places(z, z, x)] if spec.pooled_first_stage else own
        return own * (enough & regular), enough & regular, enough & ~regular

    positions = jnp.arange(1 if smoother.bandwidth is None else rows, dtype=panel.weights.dtype)
    kernel = kernel_matrix(smoother, positions, rows)
    own, used, singular = pairs.map(for_unit, panel, kernel)
    units = used.sum(axis=0).astype(own.dtype)
    coefs = over_units(own) * safe_divide(1, units)
    if spec.pooled_first_stage:
        inverse = spd_inverses(coefs[:, : len(z)])[0]
        coefs = stacked_product(inverse, coefs[:, len(z) :])
        systems = [own[:, :, np.r_[: len(z), len(z) + i]] for i in range(len(x))]
        gaps = [times(inverse, errors(one, coefs[:, i])) for i, one in enumerate(systems)]
        influence = jnp.stack(gaps, axis=2)
    else:
        influence = own - coefs
    fitted = sum(coefs[i] * panel.columns[:, j, None] for i, j in enumerate(z))
    weights, regressors = panel.weights * (units > 1), panel.columns[:, x]
    squares = jnp.stack([(regressors - fitted) ** 2, regressors**2]) * weights[:, None]
    unexplained, total = squares.sum(axis=(1, 2)) @ kernel
    exact = unexplained < exact_share(total.dtype) * total
    # The instruments are whitened, and the constant needs no instrument.
    strength = statistics.rank_statistic(coefs[skip:], influence[:, skip:], used, exact)
    columns = jnp.concatenate([panel.columns, fitted], axis=1)
    extended = panel._replace(columns=columns, weights=weights)
    places = np.r_[ONE[:skip], count : count + len(x)]
    return _FirstStage(extended, places, units > 1, strength, singular)


class _Mean(NamedTuple):
    params: Float[Array, "k dates"]
    influence: Float[Array, "N k dates"]  # their outer products sum to the covariance
    ok: Bool[Array, " dates"] | bool


def _average(systems: Float[Array, "N k _ dates"], used: Bool[Array, "N dates"]) -> _Mean:
    """Solve the mean over units of slope @ params = target, given side by side, zero if unused.

    With the target alone, the slope is the identity.
    """
    count, size = used.sum(axis=0).astype(systems.dtype), systems.shape[1]
    mean = over_units(systems) * safe_divide(1, count)
    scale = safe_divide(1, safe_sqrt(count * (count - 1)))
    if systems.shape[2] == 1:
        return _Mean(mean[:, 0], (systems[:, :, 0] - mean[:, 0]) * (used * scale)[:, None], True)
    identity = jnp.broadcast_to(jnp.eye(size, dtype=mean.dtype)[..., None], mean[:, 1:].shape)
    entries = jnp.hstack([mean[:, :size], identity]).reshape(2 * size**2, -1)
    inverse, ok = square_solves(entries, np.arange(len(entries)).reshape(size, -1), few=True)
    params = times(inverse, mean[:, size])
    return _Mean(params, times(inverse * scale, errors(systems, params)), ok)


class _Fit(NamedTuple):
    mean: _Mean
    status: Int[Array, " dates"]
    by_unit: dict[str, Array]


def _second_stage(
    stage: _FirstStage, kernel: Array, min_obs: Array, spec: PanelSpec, *, report: bool = False
) -> _Fit:
    """The mean coefficients at each column of `kernel`; to `report`, with what the tests need."""
    panel, x, fitted = stage.panel, stage.panel.x, stage.fitted
    xy, z = np.r_[x, Y], panel.z
    spare = [(z, xy)] if report and z is not None and len(z) > len(x) else []
    pairs = Pairs.of((fitted, fitted), (fitted, xy), (x, xy), *spare)

    def for_unit(sums: Array) -> dict[str, Array]:
        own, varies = spd_solves(sums, pairs.places(x, xy))
        plain = system = sums[pairs.places(x, xy)] if spec.pooled else own
        solved = instrumented = varies
        if z is not None:
            system, instrumented = spd_solves(sums, pairs.places(fitted, fitted, xy))
            system = sums[pairs.places(fitted, xy)] if spec.pooled else system
            own, solved = square_solves(sums, pairs.places(fitted, xy))
        status = first_failure(
            (_enough(sums, min_obs), Status.TOO_FEW_ROWS),
            (varies, Status.SINGULAR_DESIGN),
            (instrumented, Status.NO_INSTRUMENT),
        )
        used = status == 0
        found = {"status": status.astype(jnp.int8), "system": system * used}
        if report:
            own = times(panel.basis[..., None], own[:, 0] + panel.shift[:, None])
            found["params"] = jnp.where(used & solved, own, jnp.nan)
            found |= {} if z is None else {"least_squares": plain * used}
            found |= {"moments": sums[pairs.places(*spare[0])] * used} if spare else {}
        return found

    by_unit = pairs.map(for_unit, panel, kernel)
    used = by_unit["status"] == 0
    mean = _average(by_unit["system"], used)
    status = first_failure(
        (used.sum(axis=0) > 1, Status.TOO_FEW_UNITS),
        (mean.ok, Status.UNIDENTIFIED),
        (jnp.isfinite(mean.params).all(axis=0), Status.NOT_FINITE),
    )
    return _Fit(mean, status, by_unit)


@compiled
def estimate(sample: Sample, positions: Array, extras: dict, *, spec: PanelSpec) -> dict[str, Any]:
    """The mean coefficients, each unit's own, and the tests at each position."""
    stage = _first_stage(prepare(sample, spec.intercept), sample.smoother, extras, spec)
    panel, kernel = stage.panel, kernel_matrix(sample.smoother, positions, len(sample.weights))
    mean, status, by_unit = _second_stage(stage, kernel, extras["min_obs"], spec, report=True)
    used, basis = by_unit["status"] == 0, panel.basis[..., None]
    units, cov = used.sum(axis=0), gram(times(basis, mean.influence))
    variances = jnp.diagonal(cov).T
    values = {
        "params": times(basis, mean.params + panel.shift[:, None]),
        "cov": cov,
        "se": safe_sqrt(variances),
        "unit_params": by_unit["params"],
    }
    fields: dict[str, Any] = dict.fromkeys(["strength", "_hausman", "_j_test", "_first_stage"])
    if stage.ok is not None and stage.strength is not None and stage.singular is not None:
        nearest = jnp.clip(jnp.round(positions).astype(jnp.int32), 0, len(stage.ok) - 1)
        values["strength"] = stage.strength[nearest]
        fields["_first_stage"] = stage.ok[nearest], stage.singular[:, nearest].T
        tested, left_out = np.array(spec.tested), None
        if not spec.tested:
            tested = np.arange(spec.intercept, len(basis))
            sides = lax.stop_gradient((sample.series["x"], sample.series["z"]))
            left_out = untested(*sides, spec.intercept).astype(basis.dtype)
        other = _average(by_unit["least_squares"], used)
        gap = times(basis[tested], mean.params - other.params)
        terms = times(basis[tested], mean.influence - other.influence)
        fields["_hausman"] = statistics.hausman(
            gap, terms, variances[tested], units, status, left_out
        )
    if "moments" in by_unit:
        fields["_j_test"] = statistics.j_test(by_unit["moments"], mean.params, units, status)
    for name, value in values.items():
        fields[name] = jnp.moveaxis(jnp.where(status == 0, value, jnp.nan), -1, 0)
    weights = kernel * panel.weights.max(axis=0)[:, None]
    n_eff = safe_divide(weights.sum(axis=0) ** 2, jnp.sum(weights**2, axis=0))
    counts = {"n_units": units, "n_eff": n_eff, "unit_status": by_unit["status"].T}
    return {**fields, **counts, "status": status}


@compiled
def sup_t_values(
    sample: Sample,
    positions: Array,
    extras: dict,
    key: Array,
    level: Array,
    *,
    spec: PanelSpec,
    draws: int,
) -> Float[Array, " k"]:
    """Critical values for bands that hold over all dates, from one multiplier per unit."""
    sample, extras = lax.stop_gradient((sample, extras))
    stage = _first_stage(prepare(sample, spec.intercept), sample.smoother, extras, spec)
    kernel = kernel_matrix(sample.smoother, positions, len(sample.weights))
    mean, status, _ = _second_stage(stage, kernel, extras["min_obs"], spec)
    influence = jnp.where(status == 0, times(stage.panel.basis[..., None], mean.influence), 0).T
    every = jnp.ones_like(sample.weights[0])
    return sup_t_over_dates(
        lambda date: (Window(None, every, every, 0), influence[date.astype(jnp.int32)]),
        jnp.arange(len(positions), dtype=positions.dtype),
        key,
        level,
        rows=len(every),
        hac_lags=0,
        draws=draws,
    )


@compiled
def cross_validate(sample: Sample, extras: dict, *, spec: PanelSpec) -> tuple[Array, Array, Array]:
    """Choose the bandwidth by predicting each date's outcomes from the other dates."""
    sample, extras = lax.stop_gradient((sample, extras))
    panel, rows = prepare(sample, spec.intercept), len(sample.weights)
    dates = jnp.arange(rows, dtype=sample.weights.dtype)
    grid = jnp.asarray(np.geomspace(1, rows / 2, _GRID_POINTS), dates.dtype)

    def loss_at(bandwidth: Array) -> Array:
        smoother = dataclasses.replace(sample.smoother, bandwidth=bandwidth)
        stage = _first_stage(panel, smoother, extras, spec)
        others = kernel_matrix(smoother, dates, rows) * (dates[:, None] != dates)
        mean, status, _ = _second_stage(stage, others, extras["min_obs"], spec)
        x, fitted = (stage.panel.columns[:, side] for side in (panel.x, stage.fitted))
        # The outcome column holds y - x'shift, and the prediction is x-hat'(params + shift).
        misses = (x - fitted) * panel.shift[:, None] - fitted * mean.params
        misses = panel.columns[:, Y[0]] + misses.sum(axis=1)
        loss = jnp.sum(panel.weights * misses**2) / panel.weights.sum()
        ok = status == 0 if stage.ok is None else (status == 0) & stage.ok
        ok |= over_units(panel.weights) == 0
        return jnp.where(ok.all() & jnp.isfinite(loss), loss, jnp.inf)

    loss = lax.map(loss_at, grid)
    return grid, loss, jnp.where(jnp.isfinite(loss.min()), grid[jnp.argmin(loss)], jnp.nan)
