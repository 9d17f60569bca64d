"""The sample's calendar: one label per row, in order, with skipped dates put back as rows."""

import dataclasses
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tvjax.errors import InputError

_DAY_OR_MONTH = re.compile(r"\d{4}-\d{2}(-\d{2})?")
_QUARTER = re.compile(r"\d{4}Q[1-4]")
_FREQUENCY_NAMES = {"Y": "annual", "Q": "quarterly", "M": "monthly", "W": "weekly", "D": "daily"}
_LEAST_FILLED = 0.5  # a sparser integer or daily index is a list of labels, not a calendar
_MONTH_EDGE_DAYS = 4  # a month's first or last business day is this close to its edge
_MOST_ROWS = 10**8


@dataclasses.dataclass(frozen=True, eq=False)
class Calendar:
    """Row labels. `periods` is set if they are dates on a regular grid.

    Without pandas input `labelled` is False, and `index` holds the row numbers. Calendars
    compare and hash by value, so that a result can carry one through `jit`.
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
        index = _checked(index, argument)
        if is_dated(index):
            return _dated(index.sort_values(), argument)
        if not pd.api.types.is_numeric_dtype(index.dtype):
            return Calendar(index)
        if not index.is_monotonic_increasing:
            if index.name is None:
                raise InputError(
                    f"The index of {argument} is unnamed numbers out of order, so the order of "
                    "the rows is unclear. Call .sort_index() to follow the index, or "
                    ".reset_index(drop=True) to keep the rows as they stand."
                )
            index = index.sort_values()
        if pd.api.types.is_integer_dtype(index.dtype) and len(index) > 1:
            values = index.to_numpy(np.int64)
            grid = range(values[0], values[-1] + 1, np.gcd.reduce(np.diff(values)))
            if len(index) < len(grid) <= len(index) / _LEAST_FILLED:
                return Calendar(pd.Index(np.array(grid), name=index.name))
        return Calendar(index)

    def sources(self, index: pd.Index, argument: str) -> np.ndarray:
        """For each row, the position in `index` of the same date, or -1."""
        if index is self.index or (index.dtype == self.index.dtype and index.equals(self.index)):
            return np.arange(len(self))
        index = _checked(index, argument)
        if is_dated(index) != is_dated(self.index):
            dated, other = ("is", "is not") if is_dated(index) else ("is not", "is")
            raise InputError(
                f"{argument} {dated} indexed by dates and the sample {other}. Give both the "
                "same kind of index, or pass .to_numpy() to match rows by position."
            )
        if not is_dated(index):
            return index.get_indexer(self.index)
        own = _dated(index.sort_values(), argument)
        coarse = own._is_coarse() or self._is_coarse()
        both_regular = own.periods is not None and self.periods is not None
        if (coarse or both_regular) and own.frequency != self.frequency and len(index) > 2:
            raise InputError(
                f"The dates of {argument} are {own.frequency}, but the sample's are "
                f"{self.frequency}. Resample or reindex {argument} to the sample's frequency."
            )
        if self.periods is None:
            return stamps_of(index).get_indexer(stamps_of(self.index))
        keys = _as_periods(index, self.periods.freq)
        return _checked(keys, argument).get_indexer(self.periods)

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

    def _row(self, label: Any, argument: str) -> float:
        label = label.item() if getattr(label, "dtype", np.dtype("O")).kind in "iufb" else label
        number = isinstance(label, numbers.Real) and not isinstance(label, bool)
        if not self.labelled:
            if number and 0 <= label <= len(self) - 1:
                return float(label)
            raise InputError(
                f"{argument}={label!r} is not a row number from 0 to {len(self) - 1}. "
                "Dates can be named only for pandas input."
            )
        try:
            row = self._find(label, number)
        except (KeyError, ValueError, TypeError, OverflowError):
            row = None
        if not isinstance(row, int | np.integer):
            raise InputError(
                f"{argument}={label!r} is not in the sample's index, which runs from "
                f"{self.span}. With pandas input, give index "
                "labels and not row numbers."
            )
        return float(row)

    def _find(self, label: Any, number: bool) -> object:
        if not is_dated(self.index):
            found = self.index.get_loc(label)
            return found.start if isinstance(found, slice) else found  # the first of any ties
        if number and not (self.periods is not None and self.periods.freqstr[0] == "Y"):
            return None
        if self.periods is None:
            stamp = label.start_time if isinstance(label, pd.Period) else pd.Timestamp(label)
            return stamps_of(self.index).get_loc(stamp.tz_localize(None))
        label = str(label) if number else label
        return self.periods.get_loc(pd.Period(label, self.periods.freq))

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
        calendar = self if self.periods is None else Calendar(self.periods)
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
        steps = np.arange(1, count + 1)
        if self.periods is not None and len(self) > 1:
            last = self.periods.asi8[-2:]
            ahead = pd.PeriodIndex.from_ordinals(
                last[1] + steps * np.diff(last), freq=self.periods.freq
            )
            return ahead if isinstance(self.index, pd.PeriodIndex) else _like(ahead, self.index)
        if pd.api.types.is_integer_dtype(self.index.dtype):
            gaps = np.unique(np.diff(self.index))
            return pd.Index(self.index[-1] + steps * gaps[0]) if len(gaps) == 1 else None
        return None


def label_text(label: object) -> str:
    """A label as it should be printed: a date without its midnight, a number without noise."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.strftime("%Y-%m-%d")
    return f"{label:.6g}" if isinstance(label, float) else str(label)


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are periods or time stamps."""
    return isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)


def _checked(index: pd.Index, argument: str) -> pd.Index:
    """Read dates that are held as objects or ISO text, and refuse an index that is no calendar."""
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            f"{argument} has a MultiIndex. Index it by date alone, for example with .xs() "
            "or .unstack()."
        )
    if index.hasnans:
        row = int(np.argmax(index.isna()))
        raise InputError(f"The index of {argument} has no label at row {row}. Drop or date it.")
    index = as_dates(index, argument)
    if not index.is_unique:
        label = label_text(index[index.duplicated()][0])
        raise InputError(f"{argument} has duplicate dates: {label} repeats. Keep one row per date.")
    return index


def as_dates(index: pd.Index, argument: str) -> pd.Index:
    """Dates that are held as objects or ISO text, as a dated index; any other index as it is."""
    if is_dated(index) or pd.api.types.is_numeric_dtype(index.dtype):
        return index
    kind = index.inferred_type
    if kind == "string":
        _check_one_frequency(index, argument)
    try:
        if all(isinstance(label, pd.Period) for label in index):
            return pd.PeriodIndex(index)
        if kind == "string" and all(map(_QUARTER.fullmatch, index)):
            return pd.PeriodIndex(index, freq="Q")
        if kind in ("date", "datetime") or (
            kind == "string" and all(map(_DAY_OR_MONTH.fullmatch, index))
        ):
            return pd.DatetimeIndex(index)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The dates of {argument} are invalid or of mixed frequency: {error}"
        ) from None
    return index


def _check_one_frequency(texts: pd.Index, argument: str) -> None:
    """Refuse quarters among months or days, which would otherwise pass for plain labels."""
    quarters = [text for text in texts if _QUARTER.fullmatch(str(text))]
    others = [text for text in texts if _DAY_OR_MONTH.fullmatch(str(text))] if quarters else []
    if others and len(quarters) + len(others) == len(texts):
        raise InputError(
            f"The dates of {argument} are of mixed frequency: {quarters[0]!r} is a quarter and "
            f"{others[0]!r} is not. Resample the rows to one frequency."
        )


def stamps_of(index: pd.Index) -> pd.DatetimeIndex:
    """Periods or time stamps as stamps without a zone. A period becomes its start."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)


def _as_periods(index: pd.Index, freq: object) -> pd.PeriodIndex:
    if isinstance(index, pd.PeriodIndex) and index.freq == freq:
        return index
    return stamps_of(index).to_period(freq)


def frequency_of(stamps: pd.DatetimeIndex) -> str | None:
    """The period that sorted time stamps stand for, or None for trading days and other events."""
    if len(stamps) < 2:
        return None
    days = stamps.day.to_numpy()
    months = np.diff(stamps.year.to_numpy() * 12 + stamps.month.to_numpy())
    to_end = stamps.days_in_month.to_numpy() - days
    if np.all(months > 0) and (np.ptp(days) < _MONTH_EDGE_DAYS or to_end.max() < _MONTH_EDGE_DAYS):
        step = np.gcd.reduce(months)
        return "Y" if step % 12 == 0 else "Q" if step % 3 == 0 else "M"
    gaps = np.diff(stamps.to_period("D").asi8)
    if gaps.min() == 0:
        return None
    step = np.gcd.reduce(gaps)
    filled = step * len(gaps) / gaps.sum() >= _LEAST_FILLED
    return "D" if filled and (step % 7 == 0 or stamps.day_of_week.nunique() == 7) else None


def _dated(index: pd.Index, argument: str) -> Calendar:
    if isinstance(index, pd.PeriodIndex) and index.freqstr != "D":
        periods, step = index, index.freq.n
    else:
        freq = frequency_of(stamps_of(index))
        if freq is None:
            return Calendar(index)
        periods = index if isinstance(index, pd.PeriodIndex) and freq == "D" else None
        periods = stamps_of(index).to_period(freq) if periods is None else periods
        step = np.gcd.reduce(np.diff(periods.asi8))
    ordinals = periods.asi8
    count = (ordinals[-1] - ordinals[0]) // step + 1
    if count == len(index):
        return Calendar(index, periods)
    if count > _MOST_ROWS:
        raise InputError(f"The dates of {argument} span {count} periods. Check the first and last.")
    grid = pd.PeriodIndex.from_ordinals(ordinals[0] + step * np.arange(count), freq=periods.freq)
    if isinstance(index, pd.PeriodIndex):
        return Calendar(grid.rename(index.name), grid)
    stamps = pd.Series(_like(grid, index))
    stamps.iloc[grid.get_indexer(periods)] = index
    return Calendar(pd.DatetimeIndex(stamps, name=index.name), grid)


def _like(periods: pd.PeriodIndex, model: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Time stamps at the start or the end of each period, whichever `model` is nearer."""
    first = model[0].tz_localize(None)
    period = first.to_period(periods.freq)
    late = first - period.start_time > period.end_time - first
    stamps = periods.to_timestamp(how="end" if late else "start").normalize()
    return stamps.as_unit(model.unit).tz_localize(model.tz)
