"""Dates of weight zero in a projection, whose rows also reach other dates by leads and lags."""

import dataclasses
from typing import Any

import numpy as np

from tvjax.data import options
from tvjax.data.design import Columns
from tvjax.data.inputs import Inputs
from tvjax.data.precision import array_library
from tvjax.errors import InputError

_REACHES = ("shocks", "outcomes", "everywhere")


def checked_reach(zero_weights: Any, weights: Any) -> str | None:
    """The option `zero_weights`, or None if it was left out."""
    if zero_weights is None:
        return None
    reach = options.choice("zero_weights", zero_weights, _REACHES)
    if weights is None:
        raise InputError("zero_weights has no effect without weights. Pass weights, or drop it.")
    return reach


def blanked(inputs: Inputs, *arguments: str) -> Inputs:
    """`inputs` with a gap in these arguments at each date of weight zero."""
    series = dict(inputs.series)
    for name in filter(series.__contains__, arguments):
        xp = array_library(series[name], inputs.weights)
        series[name] = xp.where(inputs.weights[:, None] == 0, np.nan, series[name])
    return dataclasses.replace(inputs, series=series)


def kept_as_outcomes(inputs: Inputs, used: np.ndarray, lags: int) -> list[str]:
    """A sentence on the dates of weight zero that are leads of the rows `used`, (steps, T)."""
    reached = np.zeros(used.shape[1], bool)
    for step in range(1, len(used)):
        reached[step:] |= used[step, :-step]
    kept = np.flatnonzero(reached & (inputs.weights == 0) & Columns.of(inputs, "y").complete)
    if not len(kept):
        return []
    first, last = inputs.calendar.names(kept[[0, -1]])
    dates = first if len(kept) == 1 else f"{len(kept)} dates from {first} to {last}"
    as_lags = ", and can be lags of later ones" if lags else ""
    return [
        f"Zero weights drop only the shocks at {dates}: the values there are still outcomes of "
        f"earlier shocks{as_lags}. Pass zero_weights='outcomes' to remove them as outcomes, "
        "'everywhere' to remove them as lags too, or 'shocks' to keep them."
    ]
