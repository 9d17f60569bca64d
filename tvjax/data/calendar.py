"""The sample's calendar: one label per row, in order, with skipped dates put back as rows."""

import dataclasses
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tvjax.data.dates import LEAST_FILLED, frequency_of, is_intraday
from tvjax.data.indexes import (
    are_years,
    as_dates,
    coded_dates,
    dates_of,
    is_dated,
    is_numeric,
    label_text,
    stamps_of,
)
from tvjax.data.limits import check_memory
from tvjax.data.matching import label_sources, on_clock_of
from tvjax.data.spelling import iso_label, labels_like, period_named
from tvjax.errors import InputError

_FREQUENCY_NAMES = {"Y": "annual", "Q": "quarterly", "M": "monthly", "W": "weekly", "D": "daily"}
_MOST_ROWS = 10**8
_ROUNDED_YEARS = 0.005  # a decimal year this near to a label is that label


@dataclasses.dataclass(frozen=True, eq=False)
class Calendar:
    """Row labels. `periods` is set if they are dates on a regular grid.

    Numbers that code dates, such as 199001, stay in `index`. Without pandas input `labelled` is
    False, and `index` holds the row numbers. Calendars compare and hash by value, so that a result
    can carry one through `jit`.
    """

    index: pd.Index
    periods: pd.PeriodIndex | None = None
    labelled: bool = True

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Calendar)
            and (self.labelled, self.index.name) == (other.labelled, other.index.name)
            and self.index.dtype == other.index.dtype
            and self.index.equals(other.index)
        )

    def __hash__(self) -> int:
        return hash((len(self.index), self.labelled))

    def __len__(self) -> int:
        return len(self.index)

    @staticmethod
    def of_rows(count: int) -> "Calendar":
        """The calendar of plain arrays."""
        return Calendar(pd.RangeIndex(count), labelled=False)

    @staticmethod
    def of_index(index: pd.Index, argument: str) -> "Calendar":
        """The calendar that runs from the first to the last label of `index`."""
        return Calendar._of(checked_index(index, argument), index, argument)

    @staticmethod
    def with_sources(index: pd.Index, argument: str) -> tuple["Calendar", np.ndarray]:
        """The calendar of `index`, and for each of its rows the position in `index`, or -1."""
        labels = checked_index(index, argument)
        calendar = Calendar._of(labels, index, argument)
        if labels.equals(calendar.index):
            return calendar, np.arange(len(calendar))
        return calendar, labels.get_indexer(calendar.index)

    @staticmethod
    def _of(index: pd.Index, given: pd.Index, argument: str) -> "Calendar":
        if is_dated(index):
            return _dated(index.sort_values(), argument)
        if isinstance(index, pd.TimedeltaIndex | pd.IntervalIndex):
            return Calendar(index.sort_values())
        if not is_numeric(index):
            return Calendar(index)
        if (coded := _coded(index, argument)) is not None:
            return coded
        if not index.is_monotonic_increasing:
            if index.name is None and given.inferred_type not in ("string", "categorical"):
                raise InputError(
                    f"The index of {argument} is unnamed numbers out of order, so the order of "
                    "the rows is unclear. Call .sort_index() to follow the index, or "
                    ".reset_index(drop=True) to keep the rows as they stand."
                )
            index = index.sort_values()
        if len(index) > 1 and (pd.api.types.is_integer_dtype(index.dtype) or are_years(index)):
            values = index.to_numpy(np.int64)
            grid = range(values[0], values[-1] + 1, np.gcd.reduce(np.diff(values)))
            if len(index) < len(grid) <= len(index) / LEAST_FILLED:
                return Calendar(pd.Index(np.array(grid), name=index.name))
        return Calendar(index)

    def sources(self, index: pd.Index, argument: str) -> np.ndarray:
        """For each row, the position in `index` of the same date, or -1."""
        if index is self.index or (index.dtype == self.index.dtype and index.equals(self.index)):
            return np.arange(len(self))
        index = checked_index(index, argument)
        if (
            len(index) <= 2
            and self.periods is not None
            and is_numeric(index)
            and is_numeric(self.index)
        ):
            # Too few to show their code: 1995.0 may be a year, a quarter or a month.
            distances = np.abs(np.subtract.outer(self.index.to_numpy(float), index.to_numpy(float)))
            return np.where(distances.min(axis=1) < _ROUNDED_YEARS, distances.argmin(axis=1), -1)
        by_date = is_dated(index) or is_dated(self.index) or self.periods is not None
        if by_date or (is_numeric(index) and coded_dates(index) is not None):
            sample, dates = self.dated_twin(), dates_of(index)
            if sample is not None and dates is not None:
                return sample._date_sources(dates, argument)
        if is_dated(index) != is_dated(self.index):
            dated, other = ("is", "is not") if is_dated(index) else ("is not", "is")
            raise InputError(
                f"{argument} {dated} indexed by dates and the sample {other}. Give both the "
                "same kind of index, or pass .to_numpy() to match rows by position."
            )
        return label_sources(index, self.index, argument)

    def dated_twin(self) -> "Calendar | None":
        """The same rows labelled by dates, if they are dates or numbers that code them."""
        if is_dated(self.index):
            return self
        dates = dates_of(self.index) if self.periods is None else self.periods
        if dates is None or not self.labelled:
            return None
        return Calendar(dates, dates if isinstance(dates, pd.PeriodIndex) else None)

    def _date_sources(self, index: pd.Index, argument: str) -> np.ndarray:
        index = on_clock_of(index, self.index, argument, regular=self.periods is not None)
        own = _dated(index.sort_values(), argument)
        coarse = own._is_coarse() or self._is_coarse()
        both_regular = own.periods is not None and self.periods is not None
        # One or two stamps do not show their spacing, but periods state theirs.
        stated = isinstance(index, pd.PeriodIndex) and index.freqstr[0] in "YQM"
        known = len(index) > 2 or (stated and index.freq != getattr(self.periods, "freq", None))
        if (coarse or both_regular) and own.frequency != self.frequency and known:
            raise InputError(
                f"The dates of {argument} are {own.frequency}, but the sample's are "
                f"{self.frequency}. Resample or reindex {argument} to the sample's frequency."
            )
        if self.periods is not None:
            keys = _as_periods(index, self.periods.freq)
            return checked_index(keys, argument).get_indexer(self.periods)
        if getattr(index, "tz", None) and getattr(self.index, "tz", None):
            return index.get_indexer(self.index)
        return stamps_of(index).get_indexer(stamps_of(self.index))

    @property
    def frequency(self) -> str:
        """The spacing of the dates, in words."""
        if self.periods is None:
            return "irregular"
        code = self.periods.freqstr
        step = int(np.diff(self.periods.asi8[:2]).sum())
        name = _FREQUENCY_NAMES.get(code.split("-")[0], code)
        if "-" in code and not code.endswith("-DEC"):
            name = f"{name} ({code})"
        return name if step <= 1 else "weekly" if (code, step) == ("D", 7) else f"{name} x{step}"

    def _is_coarse(self) -> bool:
        return self.periods is not None and self.periods.freqstr[0] in "YQM"

    def locate(self, labels: object, argument: str) -> np.ndarray:
        """The row numbers of one label or several."""
        several = isinstance(labels, Iterable) and not isinstance(labels, str | bytes)
        items = list(labels) if several and np.ndim(labels) != 0 else [labels]  # type: ignore
        if not items:
            raise InputError(f"{argument} is empty. Name at least one date.")
        return np.array([self._row(item, argument) for item in items], np.float64)

    def edges(self, label: Any, argument: str) -> tuple[float, float]:
        """The first and last rows that a label covers, as a year covers its months."""
        label = _plain(label)
        if (sample := self.dated_twin()) is not None:
            # Among decimal years, 2001 is a year and 2001.0 is its first row.
            year = not is_dated(self.index) and isinstance(label, int) and label < 10_000
            named = period_named(str(label) if year else label, sample._dates(), argument)
            if named is not None and len(rows := sample._rows_in(named)):
                return float(rows[0]), float(rows[-1])
        row = self._row(label, argument)
        return row, row

    def _dates(self) -> pd.Index:
        return self.index if self.periods is None else self.periods

    def _rows_in(self, period: pd.Period) -> np.ndarray:
        rows = stamps_of(self.index).to_period("D") if self.periods is None else self.periods
        first, last = (period.asfreq(rows.freq, edge).ordinal for edge in ("start", "end"))
        return np.flatnonzero((first <= rows.asi8) & (rows.asi8 <= last))

    def _row(self, label: Any, argument: str) -> float:
        label = _plain(label)
        number = isinstance(label, numbers.Real) and not isinstance(label, bool)
        if not self.labelled:
            if number and 0 <= label <= len(self) - 1:
                return float(label)
            raise InputError(
                f"{argument}={label!r} is not a row number from 0 to {len(self) - 1}. "
                "Dates can be named only for pandas input."
            )
        try:
            row = self._find(label, number, argument)
        except InputError:
            raise
        except (KeyError, ValueError, TypeError, OverflowError):
            row = None
        if not isinstance(row, int | np.integer):
            raise InputError(
                f"{argument}={label!r} is not in the sample's index, which runs from "
                f"{self.span}. With pandas input, give index "
                "labels and not row numbers."
            )
        return float(row)

    def _find(self, label: Any, number: bool, argument: str) -> object:
        if not is_dated(self.index):
            return self._find_label(label, number, argument)
        if number and not (self.periods is not None and self.periods.freqstr[0] == "Y"):
            return None
        label = iso_label(str(label) if number else label, self._dates(), argument)
        if self.periods is not None and isinstance(label, str | pd.Period):
            return self.periods.get_loc(pd.Period(label, self.periods.freq))
        stamp = label.start_time if isinstance(label, pd.Period) else pd.Timestamp(label)
        if stamp is pd.NaT:
            return None
        zone = getattr(self.index, "tz", None)
        if zone and stamp.tz and (instant := stamp.tz_convert(zone)) in self.index:
            return self.index.get_loc(instant)
        if self.periods is not None:
            return self.periods.get_loc(stamp.tz_localize(None).to_period(self.periods.freq))
        if zone and stamp.tz and stamp != stamp.normalize():
            return None
        return stamps_of(self.index).get_loc(stamp.tz_localize(None))

    def _find_label(self, label: Any, number: bool, argument: str) -> object:
        if not number and (sample := self.dated_twin()) is not None:
            if not (isinstance(label, str) and label.replace(".", "", 1).isdigit()):
                return sample._find(label, number, argument)
            label = float(label)
        if self.periods is not None:
            distances = np.abs(self.index.to_numpy(np.float64) - label)
            return distances.argmin() if distances.min() < _ROUNDED_YEARS else None
        found = self.index.get_loc(label)
        return found.start if isinstance(found, slice) else found  # the first of any ties

    def labels(self, positions: np.ndarray) -> pd.Index:
        """The label at each position; the nearest one, for a position between rows."""
        positions = np.asarray(positions, np.float64)
        rows = np.clip(np.floor(positions + 0.5), 0, len(self) - 1).astype(np.int64)
        if self.labelled:
            return self.index[rows]
        return pd.Index(rows if np.array_equal(rows, positions) else positions)

    def names(self, positions: np.ndarray) -> list[str]:
        """The labels at `positions`, spelt for a message or a heading."""
        if not self.labelled:
            return [f"row {position:.7g}" for position in np.asarray(positions, np.float64)]
        calendar = Calendar(self._dates()) if is_dated(self.index) else self
        return list(map(label_text, calendar.labels(positions)))

    def name(self, position: float) -> str:
        """One position's name."""
        return self.names(np.array([position]))[0]

    @property
    def span(self) -> str:
        """The first and last names, as a summary gives them."""
        return f"{self.name(0)} to {self.name(len(self) - 1)}"

    def part(self, rows: np.ndarray) -> "Calendar":
        """The calendar of some rows. Row numbers become labels."""
        index = self.index[rows] if self.labelled else self.index[rows].rename("row")
        return Calendar(index, None if self.periods is None else self.periods[rows])

    def following(self, count: int) -> pd.Index | None:
        """The `count` labels after the last, if the calendar has a fixed step."""
        return None if (ahead := self.ahead(count)) is None else ahead.index

    def ahead(self, count: int) -> "Calendar | None":
        """The calendar of the `count` rows after the last, if this one has a fixed step."""
        steps, index = np.arange(1, count + 1), self.index
        if self.periods is not None and len(self) > 1:
            last = self.periods.asi8[-2:]
            ahead = pd.PeriodIndex.from_ordinals(
                last[1] + steps * np.diff(last), freq=self.periods.freq
            )
            return Calendar(labels_like(ahead, index, self.periods), ahead)
        hours = isinstance(index, pd.DatetimeIndex) and is_intraday(index)
        if (
            hours
            or pd.api.types.is_integer_dtype(index.dtype)
            or (is_numeric(index) and are_years(index))
        ):
            gaps = (index[1:] - index[:-1]).unique()
            if len(gaps) == 1:
                return Calendar(pd.Index(index[-1] + gaps.repeat(count) * steps).rename(None))
        return None


def checked_index(index: pd.Index, argument: str) -> pd.Index:
    """Read dates in any storage or spelling, and refuse an index that is no calendar."""
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            f"{argument} has a MultiIndex. Index it by date alone, for example with .xs() "
            "or .unstack()."
        )
    index = as_dates(index, argument)
    if not index.is_unique:
        label = label_text(index[index.duplicated()][0])
        raise InputError(f"{argument} has duplicate dates: {label} repeats. Keep one row per date.")
    return index


def _plain(label: Any) -> Any:
    return label.item() if getattr(label, "dtype", np.dtype("O")).kind in "iufb" else label


def _as_periods(index: pd.Index, freq: object) -> pd.PeriodIndex:
    if isinstance(index, pd.PeriodIndex) and index.dtype == pd.PeriodDtype(freq):
        return index
    return stamps_of(index).to_period(freq)


def _coded(index: pd.Index, argument: str) -> Calendar | None:
    """The calendar of numbers that code dates, if they do."""
    if (dates := coded_dates(index)) is None:
        return None
    order = checked_index(dates, argument).argsort()
    index, dates = index[order], dates[order]
    if (periods := _dated(dates, argument).periods) is None:
        return Calendar(index)
    return _filled(index, _as_periods(dates, periods.freq), periods)


def _dated(index: pd.Index, argument: str) -> Calendar:
    if isinstance(index, pd.PeriodIndex) and index.freqstr != "D":
        periods, step = index, index.freq.n
    else:
        freq = frequency_of(stamps_of(index))
        if freq is None:
            return Calendar(index)
        periods = _as_periods(index, freq)
        step = np.gcd.reduce(np.diff(periods.asi8))
    ordinals = periods.asi8
    count = (ordinals[-1] - ordinals[0]) // step + 1
    if count == len(index):
        return Calendar(index, periods)
    if count > _MOST_ROWS:
        raise InputError(f"The dates of {argument} span {count} periods. Check the first and last.")
    check_memory(64 * count, f"The calendar of {argument}", "Check its first and last dates")
    grid = pd.PeriodIndex.from_ordinals(ordinals[0] + step * np.arange(count), freq=periods.freq)
    return _filled(index, periods, grid)


def _filled(index: pd.Index, periods: pd.PeriodIndex, grid: pd.PeriodIndex) -> Calendar:
    """The calendar of `grid`. Rows that `index` skips get labels spelt like its own."""
    if len(index) == len(grid):
        return Calendar(index, grid)
    labels = pd.Series(labels_like(grid, index, periods))
    labels.iloc[grid.get_indexer(periods)] = index
    return Calendar(pd.Index(labels).rename(index.name), grid)
