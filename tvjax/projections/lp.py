"""Local projections (Jordà 2005), constant or time-varying (Flores 2022)."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.context import Bandwidth, Smoothing
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import array_library, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.windows import Kernel
from tvjax.projections import lp_core
from tvjax.projections.design import LpSpec
from tvjax.projections.lp_results import LpResult
from tvjax.report.checks import checked


def lp(
    y: Data,
    x: Data,
    *,
    horizon: int,
    lags: int,
    z: Data | None = None,
    controls: Data | None = None,
    lagged: Data | None = None,
    cumulative: bool = False,
    difference: bool = False,
    multiplier: bool = False,
    state: Data | None = None,
    size: Any = 1.0,
    common_sample: bool = False,
    bandwidth: Bandwidth = None,
    kernel: Kernel = "gaussian",
    degree: int = 0,
    at: Any = None,
    u: Any = None,
    weights: Data | None = None,
    hac_lags: int = 0,
    dtype: DTypeLike | None = None,
) -> LpResult:
    """Responses of `y` to `x`, from one regression per horizon.

    Row t regresses y(t+h) on x(t), an intercept, `controls` and lags. Kernel and `weights`
    attach to t, the date of the shock.

    Parameters
    ----------
    y : the responses, one series or several.
    x : the shock or treatment, one series.
    horizon, lags : the last horizon, and how many lags of `lagged` to control for.
    z : instruments for x alone. They may cover a shorter span.
    controls : further regressors, which enter at t as given.
    lagged : the series to lag. By default y, x and z, with exact duplicates once.
    cumulative : explain y(t) + ... + y(t+h).
    difference : explain y(t+h) - y(t-1). The default lags of y are then lags of its changes.
    multiplier : regress cumulated y on cumulated x, instrumented by z (Ramey and Zubairy 2018).
    state : an indicator or a weight from 0 to 1, known at t: lag it yourself. Every coefficient
        is estimated for the state at one and at zero.
    size : multiplies the responses.
    common_sample : use only the rows that every horizon can use.
    bandwidth, kernel, degree, at, u, weights, hac_lags, dtype : as in `regress`. Here "cv"
        chooses the bandwidth that best predicts the constant fit's scores for the responses.
    """
    smoothing = Smoothing(bandwidth, kernel, degree, at, u, hac_lags, dtype)
    multiplier = options.flag("multiplier", multiplier)
    spec = LpSpec(
        horizon=options.whole_number("horizon", horizon),
        lags=options.whole_number("lags", lags),
        cumulative=options.flag("cumulative", cumulative) or multiplier,
        difference=options.flag("difference", difference),
        multiplier=multiplier,
        common_sample=options.flag("common_sample", common_sample),
    )
    if multiplier and (z is None or spec.difference):
        raise InputError(
            "multiplier=True needs an instrument z, since future x is endogenous, and cannot be "
            "combined with difference=True."
        )
    if lagged is not None and spec.lags == 0:
        raise InputError("lagged has no effect with lags=0. Pass it as controls to use it at t.")
    given = {"y": y, "x": x, "z": z, "controls": controls, "lagged": lagged, "state": state}
    inputs = align(given, weights)
    inputs.require_one_column("x", "Pass other regressors as controls.")
    if state is not None:
        _check_state(inputs)
    if lagged is None and spec.lags:
        inputs, unchecked = _with_default_lags(inputs, spec.difference)
        spec = dataclasses.replace(spec, drop_copies=unchecked)
    _check_design(inputs, spec, smoothing)
    context = smoothing.context(
        inputs,
        first_row=spec.lags,
        cross_validate=functools.partial(lp_core.cross_validate, spec=spec),
        size=options.scalar("size", size),
    )
    return checked(LpResult._of(context, spec))


def _check_state(inputs: Inputs) -> None:
    inputs.require_one_column("state", "Pass an indicator, or a weight from 0 to 1.")
    values = inputs.series["state"]
    if not has_tracers(values) and (outside := np.abs(values[:, 0] - 0.5) > 0.5).any():
        row = int(np.argmax(outside))
        raise InputError(
            f"state must lie from 0 to 1, and is {values[row, 0]:g} at {inputs.calendar.name(row)}."
        )


def _with_default_lags(inputs: Inputs, difference: bool) -> tuple[Inputs, bool]:
    """Add the series "lagged". Also return whether copies remain, as they do under tracing."""
    arguments = [name for name in ("y", "x", "z") if name in inputs.series]
    blocks = [inputs.series[name] for name in arguments]
    names = [column for name in arguments for column in inputs.names[name]]
    traced, y = has_tracers(blocks), blocks[0]
    xp = array_library(blocks)
    if difference:
        blocks[0] = xp.diff(y, axis=0, prepend=xp.full_like(y[:1], np.nan))
        names[: y.shape[1]] = [f"change in {name}" for name in inputs.names["y"]]
    columns = xp.concatenate(blocks, axis=1)
    if not traced:
        seen, kept = list(y.T) if difference else [], []
        for place, column in enumerate(columns.T):
            if not any(np.array_equal(column, other, equal_nan=True) for other in seen):
                seen.append(column)
                kept.append(place)
        columns, names = columns[:, kept], [names[place] for place in kept]
    series, labels = {**inputs.series, "lagged": columns}, {**inputs.names, "lagged": tuple(names)}
    return dataclasses.replace(inputs, series=series, names=labels), traced


def _check_design(inputs: Inputs, spec: LpSpec, smoothing: Smoothing) -> None:
    rows, count, steps = len(inputs.calendar), inputs.width("y"), spec.horizon + 1
    copies = (smoothing.degree + 1) * (1 + inputs.width("state"))
    lagged = 1 if spec.drop_copies else inputs.width("lagged")
    terms = copies * (1 + max(1, inputs.width("z")) + inputs.width("controls") + spec.lags * lagged)
    model, remedy = f"a projection with {terms} coefficients", "Use fewer lags or more data."
    check_rows(rows - spec.lags, terms + 1, model, remedy)
    dates = smoothing.date_count(rows)
    shown = min(steps, rows)
    cells = shown * (dates * shown * count * copies + 8 * rows * count + 2 * terms * (rows + terms))
    check_memory(
        16 * cells, "This projection", "Estimate at fewer dates with at, or to a shorter horizon"
    )

    if not inputs.concrete:
        _check_horizon(rows - spec.lags - np.arange(shown), spec, terms)
        return
    others = Columns.of(inputs, "controls") + Columns.of(inputs, "lagged").lagged(spec.lags)
    complete = (others + Columns.of(inputs, "x", "z", "state")).complete & (inputs.weights > 0)
    used = _usable(inputs, complete, spec, shown)
    check_rows(
        used[0].sum(), terms + 1, model, f"Gaps also remove the rows that lag them. {remedy}"
    )
    _check_horizon(used.sum(axis=1), spec, terms)
    first = used[-1 if spec.common_sample else 0]
    for argument in ("x", "z")[: 1 + bool(inputs.width("z"))]:
        design = others + Columns.of(inputs, argument)
        design.check_independent(first)
        if inputs.width("state"):
            state = Columns.of(inputs, "state")
            names = [f"{name} times the state" for name in design.names]
            (design + state + Columns(design.values * state.values, names)).check_independent(first)


def _usable(inputs: Inputs, complete: np.ndarray, spec: LpSpec, steps: int) -> np.ndarray:
    """The rows that each horizon can use, (steps, T)."""
    known = Columns.of(inputs, *("y", "x")[: 1 + spec.multiplier]).complete
    if spec.difference:
        complete = complete & np.append(False, known[:-1])
    padded = np.append(known, np.zeros(steps - 1, bool))
    leads = np.lib.stride_tricks.sliding_window_view(padded, len(known))
    if spec.cumulative or spec.common_sample:
        leads = np.logical_and.accumulate(leads)
    return leads & complete


def _check_horizon(counts: np.ndarray, spec: LpSpec, terms: int) -> None:
    short = np.flatnonzero(counts <= terms)
    if len(short):
        raise InputError(
            f"horizon={spec.horizon} is too long for the sample: horizon {short[0]} has "
            f"{max(counts[short[0]], 0)} usable rows for {terms} coefficients. The largest "
            f"feasible horizon is {short[0] - 1}."
        )
