"""Which dates of a kernel fit have no usable row at or near them.

The kernel's weights sum to one wherever it is centred. So such a date gets the estimate of the
nearest rows, with a standard error that does not show how far away they are.
"""

import math
from collections.abc import Mapping

import numpy as np

from tvjax.data.context import Context
from tvjax.errors import listing

# A kernel's standard deviation, in bandwidths. The Gaussian's is one, and serves for a custom one.
_SPREADS = {"epanechnikov": 5**-0.5, "triangular": 6**-0.5, "uniform": 3**-0.5}
_ALWAYS_NEAR = 6  # rows, so that a year of months can be left out under any bandwidth
_MOST_SPANS = 3


def unsupported(
    context: Context, positions: np.ndarray, lags: Mapping[str, int]
) -> tuple[np.ndarray, str]:
    """Which `positions` lie outside the usable rows or deep in a gap, and the cause in words.

    `lags` says how many lags of each data argument a row needs.
    """
    present = _present(context)
    if all(known.all() for known in present.values()):
        return np.zeros(len(positions), bool), ""
    usable = _usable(present, lags)
    if usable.all() or not usable.any():
        return np.zeros(len(positions), bool), ""
    flagged = _far(context, positions, np.flatnonzero(usable))
    if not flagged.any():
        return flagged, ""
    rows = np.clip(np.round(positions[flagged]), 0, len(usable) - 1).astype(int)
    causes = []
    for argument, known in present.items():
        lacking = ~_with_lags(known, lags.get(argument, 0))[rows]
        columns = np.flatnonzero(lacking.reshape(-1, known.shape[-1]).any(axis=0))
        causes += [_cause(context, argument, column) for column in columns.tolist()]
    spans = _spans(context, usable, rows)
    return flagged, f"{listing(dict.fromkeys(causes), 3)}, and the data cover {spans}"


def _present(context: Context) -> dict[str, np.ndarray]:
    """Where each data argument has a value, as (rows, units, columns). A series is one unit."""
    sample, rows = context.sample, len(context.calendar)
    known = {name: ~np.isnan(np.asarray(values)) for name, values in sample.series.items()}
    known["weights"] = np.asarray(sample.weights)[..., None] > 0
    return {name: a.reshape(rows, -1, a.shape[-1]) for name, a in known.items() if a.size}


def _with_lags(known: np.ndarray, lags: int) -> np.ndarray:
    """Also without the rows that lag a gap. The lags that open the sample are no gap."""
    if not lags:
        return known
    gaps = np.cumsum(~known & np.logical_or.accumulate(known), axis=0)
    before = np.pad(gaps, ((lags + 1, 0), (0, 0), (0, 0)))[: len(gaps)]
    return known & (gaps == before)


def _usable(present: dict[str, np.ndarray], lags: Mapping[str, int]) -> np.ndarray:
    """The rows that have every input: in a panel, for at least two units."""
    rows, units = present["weights"].shape[:2]
    complete = np.ones((rows, units), bool)
    for argument, known in present.items():
        if not known.all():
            complete &= _with_lags(known, lags.get(argument, 0)).all(axis=2)
    return complete.sum(axis=1) >= min(2, units)


def _far(context: Context, positions: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Whether each position is too far from the row numbers `usable`."""
    smoother, rows = context.sample.smoother, len(context.calendar)
    spread = float(np.asarray(smoother.bandwidth))
    if isinstance(smoother.kernel, str):
        spread *= _SPREADS.get(smoother.kernel, 1)
    following = np.searchsorted(usable, positions)
    neighbours = usable[np.clip([following - 1, following], 0, len(usable) - 1)]
    distance = np.abs(neighbours - positions).min(axis=0)

    # What lags and leads cost at either end: 13 of 120 quarters, or 25 of 400 months.
    few = 1.25 * math.sqrt(rows)
    early, late = positions < usable[0] - 0.5, positions > usable[-1] + 0.5
    lost = np.where(early, usable[0], rows - 1 - usable[-1])
    outside = (lost > few) | (distance > max(3 * spread, _ALWAYS_NEAR))
    deep = distance > max(min(spread / 2, few), _ALWAYS_NEAR)
    return np.where(early | late, outside, deep)


def _cause(context: Context, argument: str, column: int) -> str:
    if argument == "weights":
        return "weights are zero"
    name = context.names(argument)[column]
    return f"column {name} of {argument} is missing" if name.isdigit() else f"{name} is missing"


def _spans(context: Context, usable: np.ndarray, flagged_rows: np.ndarray) -> str:
    """The span of the usable rows, split at the gaps that hold `flagged_rows`."""
    rows = np.flatnonzero(usable)
    cuts = np.unique(np.searchsorted(rows, flagged_rows))
    parts = [part for part in np.split(rows, cuts) if len(part)]
    spans = [" to ".join(context.calendar.names(part[[0, -1]])) for part in parts]
    return listing(spans, _MOST_SPANS)
