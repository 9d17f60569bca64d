"""What has changed in tvjax's numbers since 0.2.0, for folders that cannot tell.

A checkpoint of 0.2.0 does not record the user's code. If its pieces do not come out as stored,
either that code changed or tvjax did, and this table is the evidence. Later checkpoints record
the code, so later releases need no entry.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

# Facts about a job, which stand in the table beside the words of its code.
REPLICATED = "a study's replications"
STILL_SERIES = "a series that often does not move"
ONLY_FAILURES = "only numbers that stood for a failure differ"
_SKIPPED_DATES = "an index that skips dates"
_OTHER_DATES = "an index whose dates were not recognised"

_SAMPLERS = "bvar_sv|VarGibbs|ar_sv|cfavar|cvar|factor_panel|gvar|ssss|ucsv"
_HUGE = 1e12
_FEWEST_DATES = 12


class _Revision(NamedTuple):
    """A change that can touch a job with all of `signs`. A sign lists its alternatives."""

    signs: tuple[str, ...]
    change: str


_REVISIONS = (
    _Revision(("factor_panel",), "factor_panel's intercepts were corrected"),
    _Revision(
        (STILL_SERIES,),
        "the volatility of a series that often does not move was kept from collapsing, as it may "
        "have in those pieces",
    ),
    _Revision((REPLICATED, _SAMPLERS), "the volatility sampler was corrected"),
    _Revision(("panel_regress", "pooled", "z"), "the pooled Hausman test was corrected"),
    _Revision(("weights", _SKIPPED_DATES), "weights were corrected where the data skip a date"),
    _Revision((_OTHER_DATES,), "more kinds of index have been matched by date"),
    _Revision((ONLY_FAILURES,), "failed and degenerate fits have been reported differently"),
)


def changes_touching(words: frozenset[str]) -> list[str]:
    """The changes that can touch a job with these words and facts."""
    return [
        one.change
        for one in _REVISIONS
        if not any(words.isdisjoint(sign.split("|")) for sign in one.signs)
    ]


def facts_of(index: pd.Index) -> list[str]:
    """What the table needs to know of the index of some data."""
    if len(index) < _FEWEST_DATES or isinstance(index, pd.MultiIndex):
        return []
    if isinstance(index, pd.DatetimeIndex):
        skips = index.inferred_freq is None
    elif isinstance(index, pd.PeriodIndex):
        skips = bool(np.ptp(index.asi8) >= len(index))
    elif index.dtype.kind in "iu":
        skips = bool(index.max() - index.min() >= len(index))
    else:
        return [_OTHER_DATES]
    return [_SKIPPED_DATES] if skips else []


def is_degenerate(values: np.ndarray) -> np.ndarray:
    """Where floats are NaN, infinite, zero or a division by rounding error."""
    return ~(abs(values) < _HUGE) | (values == 0)
