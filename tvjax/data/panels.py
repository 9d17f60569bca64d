"""Panel arguments, long or as arrays, on one grid of dates by units."""

import dataclasses
import re
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from tvjax.data.calendar import Calendar
from tvjax.data.indexes import as_dates, coded_dates, holds_dates, is_dated, label_text, unwrapped
from tvjax.data.inputs import (
    Data,
    Inputs,
    as_array,
    as_columns,
    check_values,
    spread_rows,
)
from tvjax.data.limits import check_memory
from tvjax.data.precision import has_tracers
from tvjax.data.tables import as_pandas, is_pandas
from tvjax.errors import InputError, listing

_DATE_NAMES = re.compile(r"(date|time|period|year|yr|quarter|qtr|month|week|day|wave|t)s?")
_DATE_TEXT = re.compile(r"(?<!\d)(?:1[6-9]|20)\d\d|\d[-/qQmM]\d|[A-Za-z]{3}-\d\d$")
_LEAST_CODED_DATE = 10_000  # such as 19901 for a quarter or 199001 for a month
_UNIT_NAMES = re.compile(r"(unit|id|i|entity|country|state|region|firm|bank|sector|individual)s?")


@dataclasses.dataclass(frozen=True)
class PanelIndex:
    """A long index's sorted dates and units, and where each of its rows lies among them."""

    dates: pd.Index
    units: pd.Index
    date_codes: np.ndarray
    unit_codes: np.ndarray

    @staticmethod
    def of(index: pd.MultiIndex, argument: str) -> "PanelIndex":
        """Tell the two levels apart, and refuse missing or repeated labels."""
        if index.nlevels != 2:
            raise InputError(
                f"{argument} has {index.nlevels} index levels, {listing(map(repr, index.names))}. "
                "A panel needs two: the unit and the date."
            )
        levels = [_level(index, number, argument) for number in range(2)]
        which = _date_level([labels for labels, _ in levels], argument)
        (dates, date_codes), (units, unit_codes) = levels[which], levels[1 - which]
        dates, date_codes = _shared_dates(dates, date_codes, unit_codes, argument)
        (dates, date_codes), (units, unit_codes) = (
            _in_order(dates, date_codes),
            _in_order(units, unit_codes),
        )
        cells = pd.Index(date_codes * len(units) + unit_codes)
        if not cells.is_unique:
            row = int(np.argmax(cells.duplicated()))
            raise InputError(
                f"{argument} has duplicate unit-dates: unit {label_text(units[unit_codes[row]])} "
                f"repeats at {label_text(dates[date_codes[row]])}. Keep one row for each."
            )
        return PanelIndex(dates, units, date_codes, unit_codes)

    def sources(self, calendar: Calendar, units: pd.Index, argument: str) -> np.ndarray:
        """For each date and unit of a grid, the row that holds it, or -1."""
        rows = np.full((len(self.dates) + 1, len(self.units) + 1), -1)
        rows[self.date_codes, self.unit_codes] = np.arange(len(self.date_codes))
        return rows[np.ix_(calendar.sources(self.dates, argument), self.units.get_indexer(units))]


def counted_dates(dates: pd.Index, argument: str) -> pd.Index:
    """Dates, with years or counts that are held as floats or text turned into integers."""
    dates = as_dates(dates, argument)
    if is_dated(dates):
        return dates
    numbers = pd.Index(pd.to_numeric(dates, errors="coerce"), name=dates.name)
    if numbers.hasnans:
        raise InputError(
            f"The dates of {argument}, such as {dates[numbers.isna()][0]!r}, are text whose order "
            "is unclear. Convert them with pandas.to_datetime or pandas.PeriodIndex."
        )
    return numbers.astype(np.int64) if np.all(numbers.to_numpy() % 1 == 0) else numbers


def full_calendar(dates: pd.Index, argument: str) -> Calendar:
    """The calendar of `counted_dates`, in which every skipped number is a gap."""
    counts = pd.api.types.is_integer_dtype(dates.dtype) and len(dates) > 1 and dates.is_unique
    if not counts or coded_dates(dates) is not None:
        return Calendar.of_index(dates, argument)
    values = np.sort(dates.to_numpy())
    steps = np.diff(values)
    if values[0] >= _LEAST_CODED_DATE and np.ptp(steps) > 0:
        raise InputError(
            f"The dates of {argument}, such as {values[0]}, are unevenly spaced numbers, so their "
            "calendar is unclear. Convert them with pandas.to_datetime or pandas.PeriodIndex."
        )
    step = np.gcd.reduce(steps)
    check_memory(64 * (values[-1] - values[0]) // step, "This calendar", "Check the dates")
    return Calendar(pd.Index(np.arange(values[0], values[-1] + 1, step), name=dates.name))


def _shared_dates(
    dates: pd.Index, codes: np.ndarray, unit_codes: np.ndarray, argument: str
) -> tuple[pd.Index, np.ndarray]:
    """Merge the labels that units give to one date, such as a month's first and last day."""
    dates = counted_dates(dates, argument)
    coded = None if is_dated(dates) else coded_dates(dates)
    if not (meant := dates if coded is None else coded).is_unique:
        dates, codes = dates[~meant.duplicated()], pd.factorize(meant)[0][codes]
    if not isinstance(dates, pd.DatetimeIndex):
        return dates, codes
    numbers, months = pd.factorize(dates.tz_localize(None).to_period("M"))
    if len(months) < len(dates) and pd.Index(unit_codes * len(months) + numbers[codes]).is_unique:
        return months.to_timestamp().rename(dates.name), numbers[codes]
    return dates, codes


def _level(index: pd.MultiIndex, number: int, argument: str) -> tuple[pd.Index, np.ndarray]:
    """The labels that a level uses, and each row's position among them."""
    codes, name = index.codes[number], index.names[number]
    used = np.flatnonzero(np.bincount(codes + 1)[1:])
    labels = index.levels[number][used]
    if codes.min() < 0 or labels.hasnans:
        raise InputError(
            f"Index level {number if name is None else repr(name)} of {argument} has a missing "
            "label. Drop that row, or label it."
        )
    return unwrapped(labels).rename(name), np.searchsorted(used, codes)


def _date_level(levels: list[pd.Index], argument: str) -> int:
    """By type if one level holds dates, else by name, else the one level that could hold them."""
    names = [str(level.name).lower() for level in levels]
    clues = (
        list(map(holds_dates, levels)),
        [bool(_DATE_NAMES.fullmatch(name)) for name in names],
        [not _UNIT_NAMES.fullmatch(name) for name in names],
        [pd.api.types.is_numeric_dtype(lv.dtype) or _may_be_dates(lv) for lv in levels],
    )
    for clue in clues:
        if sum(clue) == 1:
            return clue.index(True)
    first, second = (repr(level.name) for level in levels)
    raise InputError(
        f"The index levels of {argument}, {first} and {second}, cannot be told apart: either "
        "could be the date. Name them, as in .rename_axis(['unit', 'date']), or convert the "
        "dates to pandas periods."
    )


def _may_be_dates(labels: pd.Index) -> bool:
    return bool(labels.astype(str).str.contains(_DATE_TEXT).all())


def _in_order(labels: pd.Index, codes: np.ndarray) -> tuple[pd.Index, np.ndarray]:
    try:
        order = labels.argsort()
    except TypeError:  # numbers mixed with text
        order = labels.astype(str).argsort()
    return labels[order], np.argsort(order)[codes]


def is_long(value: object) -> bool:
    """Whether `value` is a pandas object with several index levels."""
    return is_pandas(value) and isinstance(value.index, pd.MultiIndex)  # type: ignore[attr-defined]


def align_panel(arguments: dict[str, Data | None], weights: Data | None) -> tuple[Inputs, Calendar]:
    """Return each argument as (dates, units, columns) with NaN at gaps, and the units' labels.

    The first argument sets the grid. Its weights come back as (dates, units).
    """
    arguments = {name: as_pandas(value, name, long=True) for name, value in arguments.items()}
    lead, weights = next(iter(arguments)), as_pandas(weights, "weights", long=True)
    if arguments[lead] is None:
        raise InputError(f"{lead} is None. Pass a long pandas object or an array.")
    grid = _Grid.of(arguments[lead], lead)
    if len(grid.units) < 2:
        raise InputError(
            f"{lead} has a single unit, {label_text(grid.units.index[0])}. A panel needs at least "
            "two, since its standard errors compare them. For one series, use tvjax.regress."
        )
    series, names = {}, {}
    for name, value in arguments.items():
        if value is not None:
            series[name], names[name] = grid.place(value, name)
            check_values(series[name], name, names[name], grid.cell)
    return Inputs(series, names, grid.weights(weights), grid.calendar), grid.units


@dataclasses.dataclass(frozen=True)
class _Grid:
    """Dates by units. With long input, `rows` holds the lead argument's row for each cell."""

    calendar: Calendar
    units: Calendar
    lead: str
    index: pd.MultiIndex | None = None
    rows: Any = None

    @staticmethod
    def of(value: Data, lead: str) -> "_Grid":
        if is_long(value):
            if not len(value):
                raise InputError(f"{lead} has no rows.")
            own = PanelIndex.of(value.index, lead)
            calendar = full_calendar(own.dates, lead)
            check_memory(64 * len(calendar) * len(own.units), "This panel", "Use fewer dates")
            rows = own.sources(calendar, own.units, lead)
            return _Grid(calendar, Calendar(own.units), lead, value.index, rows)
        if is_pandas(value):
            raise InputError(
                f"{lead} has one index level, and a panel needs the unit and the date. Call "
                ".set_index([unit, date]) on a long frame, or .stack() on a wide one."
            )
        shape = as_array(value, lead).shape
        if len(shape) not in (2, 3) or 0 in shape:
            raise InputError(f"{lead} must be shaped (dates, units); got shape {shape}.")
        return _Grid(Calendar.of_rows(shape[0]), Calendar.of_rows(shape[1]), lead)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.calendar), len(self.units)

    def place(self, value: Data, argument: str) -> tuple[Any, tuple[str, ...]]:
        """An argument on the grid, and its column names."""
        if is_pandas(value):
            sources = self._sources(value.index, argument)
        else:
            value = as_array(value, argument)
            if value.shape[:2] == self.shape and value.ndim <= 3:
                values, names = as_columns(value.reshape(np.prod(self.shape), -1), argument)
                return values.reshape(*self.shape, -1), names
            if self.index is None or value.shape[:1] != self.index.shape:
                raise InputError(
                    f"{argument} has shape {value.shape}, and {self.lead} has {self.shape[0]} "
                    f"dates and {self.shape[1]} units. Shape it (dates, units, columns)."
                )
            sources = self.rows
        values, names = as_columns(value, argument)
        return spread_rows(values, sources.ravel()).reshape(*self.shape, -1), names

    def _sources(self, index: pd.Index, argument: str) -> np.ndarray:
        if self.index is None:
            raise InputError(
                f"{argument} is a pandas object and {self.lead} is an array, so their units "
                "cannot be matched. Pass both as long pandas objects, or both as arrays."
            )
        if not isinstance(index, pd.MultiIndex):  # a series that all units share
            if not index.isin(self.calendar.index).any() and index.isin(self.units.index).any():
                raise InputError(
                    f"{argument} is indexed by unit alone. Index it by date, or by unit and date, "
                    f"as {argument}.reindex({self.lead}.index, level=unit) does."
                )
            index = counted_dates(index, argument)
            sources = np.broadcast_to(self.calendar.sources(index, argument)[:, None], self.shape)
        elif index.names == self.index.names and index.equals(self.index):
            return self.rows
        else:
            own = PanelIndex.of(index, argument)
            sources = own.sources(self.calendar, self.units.index, argument)
        if not np.any((sources >= 0) & (self.rows >= 0)):
            raise InputError(f"{argument} has no unit-date in common with {self.lead}.")
        return sources

    def cell(self, flagged: np.ndarray) -> str:
        """The first flagged cell, in words."""
        row, unit = np.argwhere(flagged)[0]
        return f"for unit {label_text(self.units.index[unit])} at {self.calendar.name(row)}"

    def weights(self, value: Data | None) -> Any:
        """A weight for each cell, from one per date or one per unit-date."""
        if value is None:
            return np.ones(self.shape)
        if not is_pandas(value) and np.shape(value) == self.shape[:1]:
            value = as_array(value, "weights")[:, None] * np.ones(self.shape, np.float32)
        values, names = self.place(value, "weights")
        if len(names) != 1:
            raise InputError(f"weights must hold one number per row; got {len(names)} columns.")
        values = values[..., 0]
        if has_tracers(values):
            return values if self.rows is None else jnp.where(self.rows >= 0, values, 0)
        values = values if self.rows is None else np.where(self.rows >= 0, values, 0)
        if np.any(bad := ~((values >= 0) & (values < np.inf))):
            raise InputError(
                f"weights is missing, negative or infinite {self.cell(bad)}. Every row needs a "
                "weight of zero or more."
            )
        if not values.any():
            raise InputError("weights are all zero, so no row is left.")
        return values
