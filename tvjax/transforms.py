"""Lags, leads and differences that follow the calendar and stay within a panel's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.inputs import as_columns, is_pandas, spread_rows
from tvjax.data.panels import PanelIndex, counted_dates, full_calendar, is_long
from tvjax.errors import InputError, warn

__all__ = ["diff", "lag", "lead"]

Periods = int | Sequence[int]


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


def _rows_by_date(data: Any) -> np.ndarray:
    """For each date of the calendar and each unit, the row of `data` that holds it, or -1."""
    if not is_long(data):
        dates = counted_dates(data.index, "data")
        return full_calendar(dates, "data").sources(dates, "data")[:, None]
    index = PanelIndex.of(data.index, "data")
    return index.sources(full_calendar(index.dates, "data"), index.units, "data")


def _moved(data: Any, periods: Periods, kind: str) -> Any:
    if not is_pandas(data):
        raise InputError(f"{kind} follows the calendar, so data must be a Series or a DataFrame.")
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
    if isinstance(data, pd.Series):
        return pd.Series(blocks[0][:, 0], data.index, name=data.name)
    return pd.DataFrame(blocks[0], data.index, data.columns)
