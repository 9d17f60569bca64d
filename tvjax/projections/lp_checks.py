"""Which rows a local projection can use, and what its input must satisfy."""

import dataclasses

import numpy as np

from tvjax.data.context import Smoothing
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Inputs
from tvjax.data.limits import check_memory
from tvjax.data.precision import has_tracers
from tvjax.errors import InputError, listing
from tvjax.projections.design import LpSpec

_NOTABLE_LOSS = 0.05  # of a regression's rows; differencing one column costs fewer


def check_state(inputs: Inputs) -> None:
    """Refuse a state that is not one series from 0 to 1."""
    inputs.require_one_column("state", "Pass an indicator, or a weight from 0 to 1.")
    values = inputs.series["state"]
    if not has_tracers(values) and (outside := np.abs(values[:, 0] - 0.5) > 0.5).any():
        row = int(np.argmax(outside))
        raise InputError(
            f"state must lie from 0 to 1, and is {values[row, 0]:g} at {inputs.calendar.name(row)}."
        )


def check_design(inputs: Inputs, spec: LpSpec, smoothing: Smoothing) -> None:
    """Refuse a projection that is too large, has too few rows, or is collinear on impact."""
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
    others, used = controls_of(inputs, spec), usable_rows(inputs, spec, shown)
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


def controls_of(inputs: Inputs, spec: LpSpec) -> Columns:
    """The regressors other than the intercept and the shock."""
    return Columns.of(inputs, "controls") + Columns.of(inputs, "lagged").lagged(spec.lags)


def usable_rows(inputs: Inputs, spec: LpSpec, steps: int) -> np.ndarray:
    """The rows that each of the first `steps` horizons can use, (steps, T)."""
    complete = Columns.of(inputs, "controls", "x", "z", "state").complete & (inputs.weights > 0)
    seen = Columns.of(inputs, "lagged").complete
    for lag in range(1, spec.lags + 1):
        complete[:lag] = False
        complete[lag:] &= seen[:-lag]
    known = Columns.of(inputs, *("y", "x")[: 1 + spec.multiplier]).complete
    if spec.difference:
        complete = complete & np.append(False, known[:-1])
    padded = np.append(known, np.zeros(steps - 1, bool))
    leads = np.lib.stride_tricks.sliding_window_view(padded, len(known))
    if spec.cumulative or spec.common_sample:
        leads = np.logical_and.accumulate(leads)
    return leads & complete


def short_outcomes(inputs: Inputs, spec: LpSpec, default_lags: bool) -> list[str]:
    """A sentence on the outcomes whose gaps cost another outcome a notable share of its rows."""
    gaps, steps = np.isnan(inputs.series["y"]), spec.horizon + 1
    if np.all(gaps == gaps[:, :1]):
        return []

    def rows_with(columns: list[int]) -> np.ndarray:
        series = {**inputs.series, "y": inputs.series["y"][:, columns]}
        if default_lags:
            y = np.diff(series["y"], axis=0, prepend=np.nan) if spec.difference else series["y"]
            series["lagged"] = np.hstack([y, Columns.of(inputs, "x", "z").values])
        counts = usable_rows(dataclasses.replace(inputs, series=series), spec, steps).sum(axis=1)
        return np.full(steps, counts[-1]) if spec.common_sample else counts

    every, names = list(range(gaps.shape[1])), inputs.names["y"]
    shared, alone = rows_with(every), np.array([rows_with([column]) for column in every])
    loss = 1 - shared / alone
    longest, step = map(int, np.unravel_index(loss.argmax(), loss.shape))
    own, lost = alone[longest, step], alone[longest, step] - shared[step]
    if lost <= max(_NOTABLE_LOSS * own, spec.lags + 2):
        return []
    costs = np.array([own - rows_with([longest, column])[step] for column in every])
    short = listing(repr(names[i]) for i in np.argsort(-costs) if costs[i] > costs.max() / 4)
    lags = " Lags of every column of y are controls unless lagged says otherwise."
    return [
        f"The outcomes share one sample, so values missing from {short} cost {names[longest]!r} "
        f"{lost} of its {own} rows at horizon {step}. To use them, fit {short} in a separate call."
        + (lags if default_lags else "")
    ]


def _check_horizon(counts: np.ndarray, spec: LpSpec, terms: int) -> None:
    short = np.flatnonzero(counts <= terms)
    if len(short):
        raise InputError(
            f"horizon={spec.horizon} is too long for the sample: horizon {short[0]} has "
            f"{max(counts[short[0]], 0)} usable rows for {terms} coefficients. The largest "
            f"feasible horizon is {short[0] - 1}."
        )
