"""Sentences on the responses that have no estimate while others have."""

import numpy as np
import pandas as pd

from tvjax.data.context import Context
from tvjax.data.design import Columns
from tvjax.data.inputs import Inputs
from tvjax.errors import listing
from tvjax.kernels.status import Status, reason_in_sample
from tvjax.projections.design import LpSpec
from tvjax.projections.lp_checks import controls_of, usable_rows
from tvjax.report.fit import which_dates

_LOST_IN_ROUNDING = (
    "rounding error hides the residuals. Use float64, or take out the outcome's level or trend"
)


def which_horizons(flagged: np.ndarray) -> str:
    """The flagged horizons, with each run of them as its two ends."""
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False)).reshape(-1, 2)
    runs = listing(a if a == b - 1 else f"{a} to {b - 1}" for a, b in edges)
    return f"horizon {runs}" if flagged.sum() == 1 else f"horizons {runs}"


def which_responses(flagged: np.ndarray, axes: dict[str, pd.Index]) -> str:
    """The horizons that are flagged, and the variables and states unless all of them are."""
    words = []
    for place, (axis, labels) in enumerate(axes.items()):
        some = np.moveaxis(flagged, place, 0).reshape(len(labels), -1).any(axis=1)
        if axis == "horizon":
            words.append(which_horizons(np.asarray(some)))
        elif not some.all():
            link = "in the state" if axis == "state" else "of"
            words.append(f"{link} {listing(map(repr, labels[some]))}")
    return " ".join(words)


def failed_responses(
    context: Context, spec: LpSpec, status: np.ndarray, axes: dict[str, pd.Index]
) -> list[str]:
    """A sentence for each reason in `status`, which is (date, horizon, variable[, state])."""
    found = []
    for code in map(Status, np.unique(status[status != 0])):
        flagged = status == code
        where, reason = which_responses(flagged.any(axis=0), axes), reason_in_sample(code)
        if context.varying:
            where, reason = f"{where}, at {which_dates(context, flagged)}", code.reason
        if code == Status.SINGULAR_COVARIANCE:
            reason, advice = _LOST_IN_ROUNDING, ""
        else:
            advice = _advice(context, spec, np.argwhere(flagged)[0])
        found.append(f"No estimate at {where}: {reason}.{advice}")
    return found


def _advice(context: Context, spec: LpSpec, place: np.ndarray) -> str:
    """What to do about the failed response at `place`, naming any column that is constant there."""
    sample, step = context.sample, place[1]
    series = {name: np.asarray(values) for name, values in sample.series.items()}
    inputs = Inputs(series, dict(context.columns), np.asarray(sample.weights), context.calendar)
    rows = usable_rows(inputs, spec, spec.horizon + 1)[-1 if spec.common_sample else step]
    if len(place) > 3:
        rows = rows & (series["state"][:, 0] != place[3])
    design = Columns.of(inputs, "x", "z") + controls_of(inputs, spec)
    values = design.values[rows]
    constant = np.flatnonzero(np.all(values == values[:1], axis=0))
    if len(values) > 1 and len(constant):
        return (
            f" On the rows of horizon {step}, there is no variation in "
            f"{listing((design.names[i] for i in constant), 3)}. Shorten horizon, or replace a "
            "dummy by zero weights."
        )
    if context.varying:
        return " Widen the bandwidth, or shorten horizon."
    return " Shorten horizon, or use fewer regressors."
