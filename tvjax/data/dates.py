"""Dates as people write them, in a file, an index or an argument."""

import calendar
import dataclasses
import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvjax.errors import InputError

_MONTHS = {name[:3].lower(): i for i, name in enumerate(
    ["", "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
)}  # fmt: skip
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_NAME = r"(?P<m>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
_NAME += r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
_YEAR, _SHORT, _GAP = r"(?P<y>[12]\d{3})", r"'?(?P<y>[12]\d{3}|\d\d)", r"[-:/._, ]{0,2}"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_ZONE = r"(?P<zone>z|utc|[-+]\d\d:?\d\d)?"
_TIME = rf"(?:[t ](?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?{_ZONE})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
# "either" has its day and month in an unknown order; "part" is a month or a quarter.
_FORMS = [
    (kind, re.compile(pattern, re.ASCII))
    for kind, pattern in [
        ("day", rf"{_YEAR}([-/.])(?P<m>\d\d?)\2(?P<d>\d\d?){_TIME}"),
        ("either", rf"(?P<m>\d\d?)([-/.]) ?(?P<d>\d\d?)\2 ?{_SHORT}{_TIME}"),
        ("quarter", rf"{_YEAR}{_GAP}q0?(?P<m>[1-4])"),
        ("quarter", rf"{_YEAR}{_GAP}(?P<m>iv|i{{1,3}})"),
        ("quarter", rf"q(?P<m>[1-4]){_GAP}{_SHORT}"),
        ("quarter", rf"(?P<m>[1-4])q{_GAP}{_SHORT}"),
        ("quarter", rf"(?P<y>\d\d){_GAP}q(?P<m>[1-4])"),
        ("month", rf"{_YEAR}{_GAP}m(?P<m>\d\d?)"),
        ("month", rf"{_NAME}{_GAP}{_SHORT}"),
        ("month", rf"{_YEAR}{_GAP}{_NAME}"),
        ("part", rf"{_YEAR}[-:/](?P<m>\d\d?)"),
        ("part", rf"(?P<m>\d\d?)[-/]{_YEAR}"),
        ("day", rf"{_WEEKDAY}{_DAY}{_GAP}{_NAME}{_GAP}{_SHORT}{_TIME}"),
        ("day", rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}[-/., ]{{1,2}}{_SHORT}{_TIME}"),
        ("day", rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_TIME}"),
    ]
]
_DATE_NAME = re.compile(
    r"(?i)(sas|obs|observation|ref|cal|trade)?[-_ ]?(dates?([-_ /(].*|num.*|str.*)?|datum|fecha"
    r"|datetime|timestamp|time([-_ ]?period)?|period|year|yr|month|quarter|qtr|day|y+q+|y+m+d*)"
)
_EXCEL_ORIGIN, _MATLAB_OFFSET = np.datetime64("1899-12-30"), 693_960
_YEARS_AHEAD = 10
_MONTH_EDGE_DAYS = 4  # a month's first or last business day is this close to its edge

FIRST_YEAR, LAST_YEAR = 1200, 2299  # numbers between these may be years
LEAST_FILLED = 0.5  # a sparser integer or daily index is a list of labels, not a calendar


class Written(NamedTuple):
    """One date's fields. A quarter's number is in `month`."""

    kind: str
    year: int
    month: int = 1
    day: int = 1
    time: str = ""
    zone: str = ""


@dataclasses.dataclass
class DateOptions:
    """What is known of some dates before they are read."""

    dayfirst: bool | None = None
    freq: str | None = None

    def note(self, text: str) -> None:
        """Be told of something that was inferred."""


class NotDate(InputError):
    """One cell of a column of dates is not one."""

    def __init__(self, position: int) -> None:
        super().__init__()
        self.position = position


class UnclearOrder(InputError):
    """Dates could have the day or the month first."""

    def __init__(self, example: str) -> None:
        self.cause = (
            f"Dates such as {example} could have the day or the month first, and no other date "
            "says which."
        )
        super().__init__(f"{self.cause} Pass dayfirst=True or dayfirst=False.")


def is_date_name(name: str) -> bool:
    """Whether a column's name says that it holds dates."""
    return bool(_DATE_NAME.fullmatch(name))


def written(text: str) -> Written | None:
    """Trimmed text as a date, unless it is a plain number."""
    lowered = text.lower().lstrip("'")
    for kind, form in _FORMS if 4 <= len(text) <= 48 else ():
        if found := form.fullmatch(lowered):
            parts = found.groupdict()
            month = parts["m"]
            number = int(month) if month.isdigit() else _ROMAN.get(month) or _MONTHS[month[:3]]
            day, time = int(parts.get("d") or 1), parts.get("time") or ""
            return Written(kind, int(parts["y"]), number, day, time, parts.get("zone") or "")
    return None


def from_numbers(values: np.ndarray, named: bool) -> list[Written] | None:
    """Years, yyyymm, yyyymmdd, decimal years, or Excel's or MATLAB's day counts.

    Unless the column is `named` as dates, they must also be evenly spaced.
    """
    if not len(values) or not np.all(np.isfinite(values) & (values > 0) & (values < 3e7)):
        return None
    whole, low, high = np.floor(values + 1e-6).astype(int), values.min(), values.max()
    fraction, steps = values - whole, np.diff(np.unique(values))
    exact, kind = bool(np.all(np.abs(fraction) < 1e-6)), "part"
    if low >= FIRST_YEAR and high < LAST_YEAR + 1:
        year, day = whole, 1 + 0 * whole
        kind, month = ("year", day) if exact else _fractions(fraction)
    elif exact and low > 120_000 and high < 230_000:
        year, month, day = whole // 100, whole % 100, 1 + 0 * whole
    elif exact and low > 1.2e7:
        kind, year, month, day = "day", whole // 10_000, whole // 100 % 100, whole % 100
    elif exact and named and low > 18_000 and high < 22_000 and set(whole % 10) == {1, 2, 3, 4}:
        kind, year, month, day = "quarter", whole // 10, whole % 10, 1 + 0 * whole
    else:
        days = whole - _MATLAB_OFFSET * (low > 600_000)
        # A count of rows is not a count of days, and a day count is seldom before 1930.
        monthly = len(steps) > 1 and np.median(steps) >= 28
        if not exact or days.max() > 80_000 or not (days.min() > 10_000 or low > 6e5 or monthly):
            return None
        stamps = pd.DatetimeIndex(_EXCEL_ORIGIN + days.astype("timedelta64[D]"))
        if not named and not (monthly and frequency_of(stamps.unique().sort_values())):
            return None
        return [Written("day", one.year, one.month, one.day) for one in stamps]
    if not kind or month.min() < 1 or month.max() > 12 or day.min() < 1 or day.max() > 31:
        return None
    if not named and kind != "day":
        per_year = 1 if kind == "year" else 4 if month.max() <= 4 else 12
        gaps = np.diff(np.unique(year * per_year + month))
        if not len(gaps) or np.mean(gaps == gaps.min()) < 0.8 or gaps.min() > max(per_year, 5):
            return None
    return [Written(kind, *fields) for fields in np.column_stack([year, month, day]).tolist()]


def _fractions(fraction: np.ndarray) -> tuple[str, np.ndarray]:
    """1965.25 is the second quarter; so is 1965.2, where no fraction is beyond .4."""
    rules = [("quarter", 4, 1, 4, 1e-3), ("quarter", 10, 0, 4, 1e-3), ("month", 100, 0, 12, 1e-2)]
    for kind, count, first, last, tolerance in [*rules, ("month", 12, 1, 12, 0.09)]:
        number = np.round(fraction * count).astype(int) + first
        near = np.abs(fraction * count + first - number).max() < tolerance
        if near and number.min() >= 1 and number.max() <= last:
            return kind, number
    return "", fraction


def as_index(dates: list[Written], reading: DateOptions) -> pd.Index:
    """Distinct dates as periods, or as time stamps if they are daily or irregular."""
    return at_frequency(*as_stamps(dates, reading), reading)


def as_stamps(dates: list[Written], reading: DateOptions) -> tuple[pd.DatetimeIndex, str | None]:
    """The moment at which each date opens; and their frequency, if they are written as periods."""
    kinds = [one.kind for one in dates]
    year, month, day = np.array([one[1:4] for one in dates]).T
    year = with_centuries(year, datetime.date.today().year + _YEARS_AHEAD, reading)
    if (either := np.equal(kinds, "either")).any():
        swap = either & _day_is_first(year[either], month[either], day[either], reading)
        month, day = np.where(swap, day, month), np.where(swap, month, day)
    # The first to fourth months of several years in a row can only be quarters.
    cycles = set(month) == {1, 2, 3, 4} and len(set(year)) > 1 and reading.freq != "M"
    as_quarters = month.max() <= 4 and (cycles or (reading.freq == "Q" and len(set(month % 3)) > 1))
    same = {"either": "day", "part": "quarter" if as_quarters else "month"}
    kinds = [same.get(kind, kind) for kind in kinds]
    if len(set(kinds)) > 1:
        raise NotDate(next(i for i, kind in enumerate(kinds) if kind != kinds[0]))
    month = 3 * month - 2 if kinds[0] == "quarter" else month
    for i, (y, m, d) in enumerate(zip(year.tolist(), month.tolist(), day.tolist(), strict=True)):
        if not (1 <= m <= 12 and (1 <= d <= 28 or 1 <= d <= calendar.monthrange(y, m)[1])):
            raise NotDate(i)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    stamps = pd.DatetimeIndex((months + (day - 1).astype("timedelta64[D]")).astype("M8[us]"))
    if any(one.time for one in dates):
        clock = pd.to_datetime(
            [one.time or "0:00" for one in dates], format="mixed", errors="coerce"
        )
        if clock.hasnans:
            raise NotDate(int(np.argmax(clock.isna())))
        stamps += clock - clock.normalize()
    if all(one.zone for one in dates):
        stamps = _zoned(stamps, [one.zone for one in dates], reading)
    return stamps, {"year": "Y", "quarter": "Q", "month": "M"}.get(kinds[0])


def _zoned(clock: pd.DatetimeIndex, zones: list[str], reading: DateOptions) -> pd.DatetimeIndex:
    """Times in their zone. Midnights, and days with several offsets, stay as written."""
    start = "2000-01-01 00:00"
    offsets = {zone: pd.Timestamp(start + zone.upper()).utcoffset() for zone in set(zones)}
    if clock.is_normalized:
        return clock
    if len(set(offsets.values())) == 1:
        return clock.tz_localize(datetime.timezone(offsets[zones[0]]))
    if not is_intraday(clock):
        return clock
    reading.note("The times have several offsets, so they are converted to UTC.")
    return (clock - pd.to_timedelta([offsets[zone] for zone in zones])).tz_localize("UTC")


def is_intraday(stamps: pd.DatetimeIndex) -> bool:
    """Whether the stamps have several times on the average day."""
    clock = stamps.tz_localize(None).unique()
    return len(clock) >= 2 * clock.normalize().nunique()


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
    filled = step * len(gaps) / gaps.sum() >= LEAST_FILLED
    return "D" if filled and (step % 7 == 0 or stamps.day_of_week.nunique() == 7) else None


def at_frequency(stamps: pd.DatetimeIndex, least: str | None, reading: DateOptions) -> pd.Index:
    """`least` is the frequency in which the dates were written, if they were periods."""
    if stamps.tz is not None and reading.freq not in ("M", "Q", "Y") and is_intraday(stamps):
        return stamps.as_unit("us")
    stamps, freq = stamps.tz_localize(None).as_unit("us"), reading.freq
    if freq is None:
        distinct = stamps.unique().sort_values()
        freq = frequency_of(distinct) if len(distinct) > 2 or least is None else least
        freq = least if least in ("Q", "Y") else freq
    return stamps.to_period(freq) if freq in ("M", "Q", "Y") else stamps


def with_centuries(year: np.ndarray, latest: int, reading: DateOptions) -> np.ndarray:
    """Two-digit years run without a break, and end no later than `latest`."""
    if not (short := year < 100).any():
        return year
    seen = np.unique(year[short])
    last = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
    end = latest - (latest - last) % 100
    year = np.where(short, end - (last - year) % 100, year)
    reading.note(f"Two-digit years are taken to run from {year[short].min()} to {end}.")
    return year


def _day_is_first(
    year: np.ndarray, first: np.ndarray, second: np.ndarray, reading: DateOptions
) -> Any:
    if reading.dayfirst is not None or np.array_equal(first, second):
        return bool(reading.dayfirst)
    if max(first.max(), second.max()) > 12:
        found = np.sum(first > 12) > np.sum(second > 12)
    elif len(set(year)) > 1 and (np.ptp(first) == 0) != (np.ptp(second) == 0):
        found = np.ptp(first) == 0  # the same day of each month, not the first days of each year
    elif reading.freq in ("M", "Q") and (np.ptp(first) == 0) != (np.ptp(second) == 0):
        found = np.ptp(first) == 0
    else:
        i = int(np.argmax(first != second))
        raise UnclearOrder(f"{first[i]}/{second[i]}/{year[i]}")
    reading.note(f"Dates have the {'day' if found else 'month'} first.")
    return found
