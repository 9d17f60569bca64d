"""The usual preparation of series. It follows the calendar, and stays within a panel's units."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.indexes import as_dates, dates_of, label_text, stamps_of
from tvjax.data.inputs import as_columns, spread_rows
from tvjax.data.panels import PanelIndex, counted_dates, full_calendar, is_long
from tvjax.data.part_periods import PER_YEAR, partial_periods, spacing
from tvjax.data.spelling import period_named
from tvjax.data.stock_watson import TRANSFORM_CODES
from tvjax.data.tables import as_pandas, is_pandas
from tvjax.errors import InputError, listing, warn

__all__ = ["aggregate", "diff", "fred_md", "growth", "lag", "lead", "log"]

Periods = int | Sequence[int]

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
    if calendar is None or calendar.freqstr[0] not in PER_YEAR or len(calendar) < 2:
        raise InputError(
            "An annual rate needs monthly, quarterly or yearly dates. Pass annualize=False."
        )
    step = int(calendar.asi8[1] - calendar.asi8[0])
    return change * PER_YEAR[calendar.freqstr[0]] / (step * periods)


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
    freq = options.choice("freq", freq, list(PER_YEAR))
    how, values = options.choice("how", how, ("sum", "mean", "last")), as_columns(data, "data")[0]
    index = _row_dates(data.index)
    stamps = stamps_of(index)
    own = spacing(index)[0]
    if PER_YEAR.get(own or "", np.inf) < PER_YEAR[freq]:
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
    elif own in PER_YEAR:
        found = groups.sum(min_count=1).reindex(span)
    else:
        found = groups.sum(min_count=1).reindex(span, fill_value=0.0)
    partial = partial_periods(values, index, span, how)
    if how == "sum" and own in PER_YEAR:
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
