"""Which months, quarters or years some more frequent data cover only in part."""

import numpy as np
import pandas as pd

from tvjax.data.dates import LEAST_FILLED, frequency_of
from tvjax.data.indexes import stamps_of

PER_YEAR = {"M": 12, "Q": 4, "Y": 1}
_LONGEST_CLOSURE = 4  # days: a weekend, with a holiday on either side
_FEWEST_TRADING_DAYS, _LEAST_TRADED = 10, 0.8  # the second is a share of the weekdays


def partial_periods(
    values: np.ndarray, index: pd.Index, span: pd.PeriodIndex, how: str
) -> np.ndarray:
    """For each period of `span` and each column, whether rows that `how` needs are lacking."""
    stamps, (own, step) = stamps_of(index), spacing(index)
    if (part := own or _one_in_each(stamps, span.freqstr[0])) in PER_YEAR:
        return _lacking_months(values, stamps.to_period(part), step, span, how)
    return _lacking_days(stamps, own, step, span, how)[:, None]


def spacing(index: pd.Index) -> tuple[str | None, int]:
    """The rows' frequency and step: "B" for trading days, and None for events."""
    if isinstance(index, pd.PeriodIndex) and index.freqstr[0] in PER_YEAR:
        return index.freqstr[0], 1
    days = stamps_of(index).normalize().unique().sort_values()
    if (own := frequency_of(days)) is None:
        weekdays = np.busday_count(days[0].date(), days[-1].date())
        return "B" if len(days) >= max(_FEWEST_TRADING_DAYS, _LEAST_TRADED * weekdays) else None, 1
    gaps = np.diff(days.to_period(own).asi8)
    step = int(np.gcd.reduce(gaps))
    if own == "D":
        return own if len(days) > 2 else None, step
    # A few events can fall on like days of their months by chance.
    at_edges = days.is_month_start.all() or days.is_month_end.all()
    unbroken = gaps.sum() * LEAST_FILLED <= len(gaps) * step
    same_day = days.day.nunique() == 1
    regular = (unbroken or same_day) if len(days) > 3 else (unbroken and same_day and step == 1)
    return own if at_edges or regular else None, step if len(days) > 3 else 1


def _one_in_each(stamps: pd.DatetimeIndex, freq: str) -> str | None:
    """The part of `freq` that always has one row, on no fixed day, as for a release calendar."""
    for part in ("M", "Q"):
        steps = np.diff(np.sort(stamps.to_period(part).asi8))
        if PER_YEAR[part] > PER_YEAR[freq] and len(steps) >= 3 and np.all(steps == 1):
            return part
    return None


def _lacking_months(
    values: np.ndarray, own: pd.PeriodIndex, step: int, span: pd.PeriodIndex, how: str
) -> np.ndarray:
    """For each period and column, whether a month or quarter that `how` needs has no value."""
    seen = pd.DataFrame(~np.isnan(values), own).groupby(level=0).any()
    if how == "last":
        seen = seen[(seen.index + step).asfreq(span.freq) != seen.index.asfreq(span.freq)]
    counts = seen.groupby(seen.index.asfreq(span.freq)).sum().reindex(span, fill_value=0)
    parts = PER_YEAR[own.freqstr[0]] // PER_YEAR[span.freqstr[0]]
    return counts.to_numpy() < (1 if how == "last" else parts if parts % step else parts // step)


def _lacking_days(
    stamps: pd.DatetimeIndex, own: str | None, step: int, span: pd.PeriodIndex, how: str
) -> np.ndarray:
    """For each period, whether daily or weekly rows leave out a part of it that `how` needs."""
    if own is None:
        return np.zeros(len(span), bool)
    days = np.unique(stamps.to_period("D").asi8)
    first, last = span.asfreq("D", "start").asi8, span.asfreq("D", "end").asi8
    since, until = np.searchsorted(days, first), np.searchsorted(days, last, side="right")
    slack = _LONGEST_CLOSURE if own == "B" else step - 1
    if own == "B":  # a market may close for long, so only the ends of the data tell
        early = (last - days[-1] > slack) | (since == until)
        return early if how == "last" else early | (days[0] - first > slack)
    if how == "last":
        return last - days[until - 1] > slack
    return until - since < (last - days[0]) // step - (first - 1 - days[0]) // step
