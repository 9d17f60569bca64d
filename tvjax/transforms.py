"""The usual preparation of series. It follows the calendar, and stays within a panel's units."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.dates import LEAST_FILLED, frequency_of
from tvjax.data.indexes import as_dates, dates_of, label_text, stamps_of
from tvjax.data.inputs import as_columns, spread_rows
from tvjax.data.panels import PanelIndex, counted_dates, full_calendar, is_long
from tvjax.data.spelling import period_named
from tvjax.data.stock_watson import TRANSFORM_CODES
from tvjax.data.tables import as_pandas, is_pandas
from tvjax.errors import InputError, listing, warn

__all__ = ["aggregate", "diff", "fred_md", "growth", "lag", "lead", "log"]

Periods = int | Sequence[int]

_PER_YEAR = {"M": 12, "Q": 4, "Y": 1}
_LONGEST_CLOSURE = 4  # days: a weekend, with a holiday on either side
_FEWEST_TRADING_DAYS, _LEAST_TRADED = 10, 0.8  # the second is a share of the weekdays
_FRED_CODES = TRANSFORM_CODES | {7: (0, 1)}  # code 7 differences growth


def lag(data: Any, periods: Periods = 1) -> Any:
    """The same unit's value `periods` dates earlier; NaN where that date is absent.

    Parameters
    ----------
    data : a Series or DataFrame indexed by date, or by unit and date, in any row order.
    periods : a number, which keeps the names, or several, which give columns such as `x_lag2`.
    """
    return _moved(data, periods, "lag")


def lead(data: Any, periods: Periods = 1) -> Any:
    """The same unit's value `periods` dates later. The arguments are those of `lag`."""
    return _moved(data, periods, "lead")


def diff(data: Any, periods: Periods = 1) -> Any:
    """The change over `periods` dates within each unit. The arguments are those of `lag`."""
    return _moved(data, periods, "diff")


def log(data: Any) -> Any:
    """Natural logs. A value of zero or less is refused, where NumPy would make it a gap."""
    data = _labelled(data, "log")
    values, names = as_columns(data, "data")
    if (values <= 0).any():
        row, column = np.argwhere(values <= 0)[0]
        raise InputError(
            f"{names[column]} is {values[row, column]:g} at {label_text(data.index[row])}, which "
            "has no log. Use its level or its difference."
        )
    return _like(data, np.log(values))


def growth(data: Any, periods: int = 1, *, annualize: bool = True) -> Any:
    """100 times the change in logs over `periods` dates; by default at an annual rate.

    With quarterly data that is 400 times the change over one quarter, or 100 times that over four.
    """
    periods = options.whole_number("periods", periods, 1)
    data = _labelled(data, "growth")
    change = 100 * diff(log(data), periods)
    if not options.flag("annualize", annualize):
        return change
    dates = PanelIndex.of(data.index, "data").dates if is_long(data) else data.index
    calendar = full_calendar(counted_dates(dates, "data"), "data").periods
    if calendar is None or calendar.freqstr[0] not in _PER_YEAR or len(calendar) < 2:
        raise InputError(
            "An annual rate needs monthly, quarterly or yearly dates. Pass annualize=False."
        )
    step = int(calendar.asi8[1] - calendar.asi8[0])
    return change * _PER_YEAR[calendar.freqstr[0]] / (step * periods)


def fred_md(data: Any, codes: Mapping[str, int] | None = None) -> Any:
    """Make each series stationary by its FRED-MD code (McCracken and Ng 2016).

    1 is the level, 2 and 3 its first and second differences, 4 the log, 5 and 6 its first and
    second differences, and 7 the change in x(t)/x(t-1) - 1.

    Parameters
    ----------
    codes : by column. By default those that `read_table` found in the file.
    """
    data = _labelled(data, "fred_md")
    codes = data.attrs.get("transform_codes", {}) if codes is None else codes
    values, names = as_columns(data, "data")
    if odd := [name for name in names if codes.get(name) not in _FRED_CODES]:
        raise InputError(f"There is no transform code from 1 to 7 for {listing(odd)}. Pass codes=.")
    table, chosen = pd.DataFrame(values, data.index, names), np.array([codes[n] for n in names])
    values = values.copy()
    for code in np.unique(chosen):
        part, (logged, differences) = table.loc[:, chosen == code], _FRED_CODES[code]
        part = part / lag(part) - 1 if code == 7 else log(part) if logged else part
        for _ in range(differences):
            part = diff(part)
        values[:, chosen == code] = part
    return _like(data, values)


def aggregate(data: Any, freq: str, how: str = "sum", *, start: Any = None, end: Any = None) -> Any:
    """Daily or other frequent values, by month, quarter or year.

    Parameters
    ----------
    data : a Series or DataFrame indexed by date. A day may appear more than once.
    freq : "M", "Q" or "Y".
    how : "sum", "mean" or "last". In a sum of events, such as policy surprises, a period with no
        event is zero, and one whose events all lack a value is NaN. A sum of months or quarters
        is NaN unless it has them all. Any other result for part of a period warns.
    start, end : the first and last periods; by default those of the data. A year stands for all
        of its months or quarters.
    """
    data = _labelled(data, "aggregate")
    freq = options.choice("freq", freq, list(_PER_YEAR))
    how, values = options.choice("how", how, ("sum", "mean", "last")), as_columns(data, "data")[0]
    index = _row_dates(data.index)
    stamps = stamps_of(index)
    own, step = _spacing(index)
    if _PER_YEAR.get(own or "", np.inf) < _PER_YEAR[freq]:
        raise InputError(f"freq={freq!r} is more frequent than the data, which cannot be split.")
    periods = stamps.to_period(freq)
    first = periods.min() if start is None else _edge(start, "start", periods)
    last = periods.max() if end is None else _edge(end, "end", periods)
    span = pd.period_range(first, last, name="date")
    if not len(span):
        raise InputError(f"start={start!r} and end={end!r} leave no period.")
    groups = pd.DataFrame(values, periods).iloc[stamps.argsort(kind="stable")].groupby(level=0)
    if how != "sum":
        found = groups.agg(how).reindex(span)
    elif own in _PER_YEAR:
        found = groups.sum(min_count=1).reindex(span)
    else:
        found = groups.sum(min_count=1).reindex(span, fill_value=0.0)
    if (parts := own or _one_in_each(stamps, freq)) in _PER_YEAR:
        partial = _lacking_months(values, stamps.to_period(parts), step, span, how)
    else:
        partial = _lacking_days(stamps, own, step, span, how)[:, None]
    if how == "sum" and own in _PER_YEAR:
        found = found.mask(partial)
    elif (partial := (partial & found.notna().to_numpy()).any(axis=1)).any():
        warn([
            f"The data cover only part of {listing(span[partial])}, so the {how} there is not "
            "that of the whole period. Leave it out with start= or end=, or fill the gap."
        ])  # fmt: skip
    return _like(data, found.to_numpy(), span)


def _row_dates(index: pd.Index) -> pd.Index:
    plain = not isinstance(index, pd.MultiIndex) and not index.hasnans
    if not plain or (dates := dates_of(as_dates(index, "data"))) is None:
        raise InputError("aggregate needs data whose every row is indexed by a date alone.")
    return dates


def _edge(label: Any, edge: str, periods: pd.PeriodIndex) -> pd.Period:
    """The period in which a label starts or ends."""
    label = str(label) if isinstance(label, numbers.Integral) else label
    named = period_named(label, periods, edge)
    try:
        found = (
            pd.Period(label, periods.freq) if named is None else named.asfreq(periods.freq, edge)
        )
    except (TypeError, ValueError):
        found = pd.NaT
    if found is pd.NaT:
        raise InputError(f"start and end must be dates; got {edge}={label!r}.")
    return found


def _spacing(index: pd.Index) -> tuple[str | None, int]:
    """The rows' frequency and step: "B" for trading days, and None for events."""
    if isinstance(index, pd.PeriodIndex) and index.freqstr[0] in _PER_YEAR:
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
        if _PER_YEAR[part] > _PER_YEAR[freq] and len(steps) >= 3 and np.all(steps == 1):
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
    parts = _PER_YEAR[own.freqstr[0]] // _PER_YEAR[span.freqstr[0]]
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


def _labelled(data: Any, kind: str) -> Any:
    if not is_pandas(data := as_pandas(data, "data")):
        raise InputError(
            f"{kind} follows the calendar, so data must be a Series or a DataFrame, or polars or "
            "xarray data with dates."
        )
    return data


def _like(data: Any, values: np.ndarray, index: pd.Index | None = None) -> Any:
    index = data.index if index is None else index
    if isinstance(data, pd.Series):
        return pd.Series(values[:, 0], index, name=data.name)
    return pd.DataFrame(values, index, data.columns)


def _rows_by_date(data: Any) -> np.ndarray:
    """For each date of the calendar and each unit, the row of `data` that holds it, or -1."""
    if not is_long(data):
        dates = counted_dates(data.index, "data")
        return full_calendar(dates, "data").sources(dates, "data")[:, None]
    index = PanelIndex.of(data.index, "data")
    return index.sources(full_calendar(index.dates, "data"), index.units, "data")


def _moved(data: Any, periods: Periods, kind: str) -> Any:
    data = _labelled(data, kind)
    several = np.ndim(periods) > 0
    steps = [options.whole_number("periods", step) for step in np.atleast_1d(periods).tolist()]
    if not steps:
        raise InputError("periods is empty. Give at least one.")
    values, names = as_columns(data, "data")
    grid = _rows_by_date(data)
    dates, units = np.nonzero(grid >= 0)
    blocks, empty = [], []
    for step in steps:
        wanted = dates + (step if kind == "lead" else -step)
        inside = (wanted >= 0) & (wanted < len(grid))
        sources = np.empty(len(values), np.int64)
        sources[grid[dates, units]] = np.where(inside, grid[wanted % len(grid), units], -1)
        empty += [step] if step < len(grid) and sources.max() < 0 else []
        moved = spread_rows(values, sources)
        blocks.append(values - moved if kind == "diff" else moved)
    if empty:
        warn([f"No two rows of a unit are {empty[0]} dates apart. Do all units share a calendar?"])
    if several:
        columns = [f"{name}_{kind}{step}" for step in steps for name in names]
        return pd.DataFrame(np.hstack(blocks), data.index, columns)
    return _like(data, blocks[0])
