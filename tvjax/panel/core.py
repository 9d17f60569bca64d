"""The array mathematics of mean-group and pooled estimation (Bai, 2022, chapter 2).

Units are the last axis throughout, so that their small solves vectorise. Each row's products
are formed once, and every unit's local sums at every date are then one matrix product.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.bands import sup_t_over_dates
from tvjax.kernels.compiling import compiled
from tvjax.kernels.least_squares import whiten
from tvjax.kernels.linalg import safe_divide, safe_sqrt, spd_inverses
from tvjax.kernels.orthogonal import square_solves
from tvjax.kernels.status import Status, blank_failed, first_failure
from tvjax.kernels.windows import Sample, Smoother, Window
from tvjax.panel import statistics
from tvjax.panel.sums import Products, kernel_row, unit_product

_GRID_POINTS = 25


@dataclasses.dataclass(frozen=True)
class PanelSpec:
    """The options that shape the computation. `tested` are the coefficients in Hausman's test."""

    pooled: bool
    pooled_first_stage: bool
    intercept: bool
    tested: tuple[int, ...]


class _Panel(NamedTuple):
    """The data in a well-conditioned basis, zero at gaps. Coefficients are `basis @ (b + shift)`.

    `columns` stacks a constant, the outcome, the regressors and the instruments; `x` and `z`
    say which rows of it those are.
    """

    columns: Float[Array, "columns T N"]
    weights: Float[Array, "T N"]
    basis: Float[Array, "k k"]
    shift: Float[Array, " k"]
    x: np.ndarray
    z: np.ndarray | None


_ONE, _Y = np.array([0]), np.array([1])


def _prepare(sample: Sample, intercept: bool) -> _Panel:
    shape = sample.weights.shape
    flat = {name: block.reshape(-1, block.shape[-1]) for name, block in sample.series.items()}
    used = sample.weights.ravel() > 0
    for block in flat.values():
        used &= ~jnp.isnan(block).any(axis=1)
    x, basis = whiten(flat.get("x", flat["y"][:, :0]), used, intercept)
    if intercept:  # whitening may have flipped the constant's sign
        x, basis = x.at[0].set(used.astype(x.dtype)), basis.at[0, 0].set(1)
    y = jnp.where(used, flat["y"][:, 0], 0)
    shift = lax.stop_gradient(x @ y) / jnp.maximum(used.sum(), 1)
    blocks = [used[None].astype(y.dtype), (y - shift @ x)[None], x[int(intercept) :]]
    if "z" in flat:
        blocks.append(whiten(flat["z"], used, intercept)[0][int(intercept) :])
    edges = np.cumsum([len(block) for block in blocks])
    rows = [np.r_[_ONE[: int(intercept)], a:b] for a, b in itertools.pairwise(edges[1:])]
    weights = jnp.where(used.reshape(shape), sample.weights, 0)
    columns = jnp.concatenate(blocks).reshape(-1, *shape)
    return _Panel(columns, weights, basis, shift, rows[0], rows[1] if "z" in flat else None)


def _enough(total_weight: Array, min_obs: Array) -> Array:
    return total_weight >= min_obs * (1 - 16 * jnp.finfo(total_weight.dtype).eps)


def _first_stage(
    panel: _Panel, smoother: Smoother, min_obs: Array, spec: PanelSpec
) -> tuple[Float[Array, "_ p k"], Bool[Array, " _"], Float[Array, " _"]]:
    """The common first stage at every row, whether it exists, and its strength."""
    assert panel.z is not None
    x, z, rows = panel.x, panel.z, len(panel.weights)
    products = Products.of(panel.columns, panel.weights, [(_ONE, _ONE), (z, z), (z, x)])

    def at_row(sums: Array) -> tuple[Array, ...]:
        gram, cross = products.block(sums, z, z), products.block(sums, z, x)
        inverse, regular = spd_inverses(gram)
        used = regular & _enough(products.block(sums, _ONE, _ONE)[0, 0], min_obs)
        share = safe_divide(used, used.sum().astype(sums.dtype))
        mean_gram = gram @ share
        if spec.pooled_first_stage:
            inverse = spd_inverses(mean_gram[..., None])[0]
        own = unit_product(inverse, cross)
        coefs = own @ share
        gaps = own - coefs[..., None]
        if spec.pooled_first_stage:
            gaps = own - unit_product(inverse, unit_product(gram, coefs[..., None]))
        return coefs, used.sum() > 1, statistics.rank_statistic(coefs, gaps, mean_gram, used)

    positions = jnp.arange(1 if smoother.bandwidth is None else rows, dtype=min_obs.dtype)
    return products.map(at_row, lambda position: kernel_row(smoother, position, rows), positions)


class _Stage(NamedTuple):
    """The second stage's data. `fitted` says which rows of the columns hold x-hat."""

    panel: _Panel
    fitted: np.ndarray
    strength: Array | None
    first_stage_ok: Array | bool


def _second_stage(sample: Sample, extras: dict, spec: PanelSpec, panel: _Panel) -> _Stage:
    if panel.z is None:
        return _Stage(panel, panel.x, None, True)
    smoother, skip = sample.smoother, int(spec.intercept)
    if smoother.bandwidth is not None and extras["first_stage_bandwidth"] is not None:
        smoother = dataclasses.replace(smoother, bandwidth=extras["first_stage_bandwidth"])
    coefs, ok, strength = _first_stage(panel, smoother, extras["min_obs"], spec)
    fitted = sum(coefs[:, i, skip:].T[..., None] * panel.columns[j] for i, j in enumerate(panel.z))
    count = len(panel.columns)
    places = np.r_[_ONE[:skip], count : count + len(panel.x) - skip]
    extended = panel._replace(
        columns=jnp.concatenate([panel.columns, fitted]), weights=panel.weights * ok[:, None]
    )
    return _Stage(extended, places, strength, ok)


class _Solution(NamedTuple):
    params: Float[Array, " k"]
    influence: Float[Array, "k N"]  # their outer products sum to the covariance
    ok: Bool[Array, ""]


def _average(system: Float[Array, "k k+1 N"], used: Bool[Array, " N"]) -> _Solution:
    """Solve the mean over units of slope @ params = target, given side by side."""
    count, size = used.sum().astype(system.dtype), len(system)
    mean = system @ safe_divide(used, count)
    identity = jnp.eye(size, dtype=system.dtype)
    inverse, ok = square_solves(mean[:, :size, None], identity[..., None])
    params = inverse[..., 0] @ mean[:, size]
    errors = unit_product(system, jnp.append(-params, 1)[:, None, None])
    scale = safe_divide(used, safe_sqrt(count * (count - 1)))
    return _Solution(params, unit_product(inverse, errors)[:, 0] * scale, ok[0])


class _Local(NamedTuple):
    main: _Solution
    least_squares: _Solution
    system: Float[Array, "k k+1 N"]
    unit_status: Array
    status: Array


def _local_fits(
    stage: _Stage, min_obs: Array, spec: PanelSpec, *more: tuple[np.ndarray, np.ndarray]
) -> tuple[Products, Callable[[Array], _Local]]:
    """The products that the fit needs, with `more`, and the fit as a function of their sums."""
    panel, x, fitted = stage.panel, stage.panel.x, stage.fitted
    xy = np.r_[x, _Y]
    pairs = [(_ONE, _ONE), (fitted, fitted), (fitted, xy), (x, xy), *more]
    products = Products.of(panel.columns, panel.weights, pairs)

    def fit(sums: Array) -> _Local:
        sides = [x] if panel.z is None else [x, fitted]
        systems = [products.block(sums, side, xy) for side in sides]
        inverses = [spd_inverses(products.block(sums, side, side)) for side in sides]
        unit_status = first_failure(
            (_enough(products.block(sums, _ONE, _ONE)[0, 0], min_obs), Status.TOO_FEW_ROWS),
            (inverses[0][1], Status.SINGULAR_DESIGN),
            (inverses[-1][1], Status.NO_INSTRUMENT),
        )
        used = unit_status == 0
        solutions = [
            _average(system if spec.pooled else unit_product(inverse, system), used)
            for system, (inverse, _) in zip(systems, inverses, strict=True)
        ]
        status = first_failure(
            (used.sum() > 1, Status.TOO_FEW_UNITS), (solutions[-1].ok, Status.UNIDENTIFIED)
        )
        return _Local(solutions[-1], solutions[0], systems[-1], unit_status, status)

    return products, fit


def _kernel_rows(sample: Sample) -> Callable[[Array], Array]:
    return lambda position: kernel_row(sample.smoother, position, len(sample.weights))


@compiled
def estimate(sample: Sample, positions: Array, extras: dict, *, spec: PanelSpec) -> dict[str, Any]:
    """The mean coefficients, each unit's own, and the tests at each position."""
    stage = _second_stage(sample, extras, spec, _prepare(sample, spec.intercept))
    panel, size = stage.panel, len(stage.panel.x)
    spare = 0 if panel.z is None else len(panel.z) - size
    more = [(panel.z, np.r_[panel.x, _Y])] if panel.z is not None and spare else []
    products, fit = _local_fits(stage, extras["min_obs"], spec, *more)

    def at_date(sums: Array) -> dict[str, Any]:
        local = fit(sums)
        used, influence = local.unit_status == 0, panel.basis @ local.main.influence
        params, cov = panel.basis @ (local.main.params + panel.shift), influence @ influence.T
        finite = jnp.isfinite(cov).all() & jnp.isfinite(params).all()
        status = first_failure((finite, Status.NOT_FINITE), after=local.status)
        own, solved = square_solves(local.system[:, :size], local.system[:, size:])
        own = unit_product(panel.basis[..., None], own + panel.shift[:, None, None])[:, 0]
        fields = {"params": params, "cov": cov, "se": safe_sqrt(jnp.diagonal(cov))}
        fields["unit_params"] = jnp.where(used & solved, own, jnp.nan).T
        fields = blank_failed(status, fields)
        fields |= {"n_units": used.sum(), "unit_status": local.unit_status.astype(jnp.int8)}
        if panel.z is not None:
            rows, other = panel.basis[np.array(spec.tested)], local.least_squares
            fields["_hausman"] = statistics.hausman(
                rows @ (local.main.params - other.params),
                rows @ (local.main.influence - other.influence),
                rows @ local.main.influence,
                used.sum(),
                status,
            )
        if more:
            moments = products.block(sums, *more[0])
            fields["_j_test"] = statistics.j_test(moments, local.main.params, used, status)
        return fields

    fields = products.map(at_date, _kernel_rows(sample), positions)
    for name, df in {
        "_hausman": len(spec.tested),
        "_j_test": spare,
    }.items():
        fields[name] = statistics.with_pvalue(*fields[name], df) if name in fields else None
    kernel = jax.vmap(_kernel_rows(sample))(positions) * panel.weights.max(axis=1)
    fields["n_eff"] = safe_divide(kernel.sum(axis=1) ** 2, jnp.sum(kernel**2, axis=1))
    fields["strength"] = None
    if stage.strength is not None:
        nearest = jnp.clip(jnp.round(positions).astype(jnp.int32), 0, len(stage.strength) - 1)
        fields["strength"] = jnp.where(fields["status"] == 0, stage.strength[nearest], jnp.nan)
    return fields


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
    stage = _second_stage(sample, extras, spec, _prepare(sample, spec.intercept))
    products, fit = _local_fits(stage, extras["min_obs"], spec)

    def influence_at(sums: Array) -> Array:
        local = fit(sums)
        return jnp.where(local.status == 0, stage.panel.basis @ local.main.influence, 0)

    influence = products.map(influence_at, _kernel_rows(sample), positions)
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
    panel, rows = _prepare(sample, spec.intercept), len(sample.weights)
    dates = jnp.arange(rows, dtype=sample.weights.dtype)
    grid = jnp.asarray(np.geomspace(1, rows / 2, _GRID_POINTS), dates.dtype)

    def loss_at(bandwidth: Array) -> Array:
        trial = sample.with_smoother(dataclasses.replace(sample.smoother, bandwidth=bandwidth))
        stage = _second_stage(trial, extras, spec, panel)
        products, fit = _local_fits(stage, extras["min_obs"], spec)

        def at_date(sums: Array) -> tuple[Array, Array]:
            local = fit(sums)
            return local.main.params, local.status == 0

        others = lambda date: _kernel_rows(trial)(date) * (dates != date)  # noqa: E731
        params, ok = products.map(at_date, others, dates)
        x, fitted = panel.columns[panel.x], stage.panel.columns[stage.fitted]
        # The outcome column holds y - x'shift, and the prediction is x-hat'(params + shift).
        errors = panel.columns[1] + jnp.einsum("k,ktn->tn", panel.shift, x - fitted)
        errors -= jnp.einsum("tk,ktn->tn", params, fitted)
        predicted = (ok & stage.first_stage_ok) | (panel.weights.sum(axis=1) == 0)
        loss = jnp.sum(panel.weights * errors**2) / panel.weights.sum()
        return jnp.where(predicted.all() & jnp.isfinite(loss), loss, jnp.inf)

    loss = lax.map(loss_at, grid)
    return grid, loss, jnp.where(jnp.isfinite(loss.min()), grid[jnp.argmin(loss)], jnp.nan)
