"""What an index holds: dates in any storage or spelling, numbers that code dates, or labels."""

import re

import numpy as np
import pandas as pd

from tvjax.data import dates
from tvjax.errors import InputError

_DAY_OR_MONTH = re.compile(r"\d{4}-\d{2}(-\d{2})?")
_ISO_DAY = re.compile(r"\d{4}-\d{2}-\d{2}")
_NUMBER = re.compile(r"\d+([.,]\d+)?")
_YEAR = re.compile(r"(?<!\d)(?:1[6-9]|20)\d\d(?!\d)")
_CONVERT = "Convert them with pandas.to_datetime or pandas.PeriodIndex."
_SAMPLED = 20
_LEAST_DAY_COUNT = 10_000


def label_text(label: object) -> str:
    """A label as it should be printed: a date without its midnight, a number without noise."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.strftime("%Y-%m-%d")
    return f"{label:.6g}" if isinstance(label, float) else str(label)


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are periods or time stamps."""
    return isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)


def is_numeric(index: pd.Index) -> bool:
    """Whether the labels are numbers."""
    return pd.api.types.is_numeric_dtype(index.dtype)


def stamps_of(index: pd.Index) -> pd.DatetimeIndex:
    """Periods or time stamps as stamps without a zone. A period becomes its start."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)


def unwrapped(index: pd.Index) -> pd.Index:
    """Labels that are held as categories, by Arrow or as objects, in pandas' own types."""
    if isinstance(index, pd.CategoricalIndex) and not index.hasnans:
        return unwrapped(index.categories).take(index.codes).rename(index.name)
    if isinstance(index.dtype, pd.ArrowDtype):
        return pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if index.dtype == object and index.inferred_type in (
        "integer",
        "floating",
        "mixed-integer-float",
        "decimal",
    ):
        return pd.to_numeric(index)
    return index


def holds_dates(index: pd.Index) -> bool:
    """Whether most labels are dates, by their type or spelling. Plain numbers do not count."""
    if isinstance(index, pd.MultiIndex):
        return False
    if is_dated(index := unwrapped(index.dropna()[:_SAMPLED])):
        return True
    if is_numeric(index):
        return False
    found = [isinstance(label, pd.Period) or _written(label) is not None for label in index]
    return 2 * sum(found) > len(found)


def as_dates(index: pd.Index, argument: str) -> pd.Index:
    """Dates in any storage or spelling as a dated index, or as numbers if they are written so.

    Any other labels are returned as they are.
    """
    if index.hasnans:
        row = int(np.argmax(index.isna()))
        raise InputError(f"The index of {argument} has no label at row {row}. Drop or date it.")
    plain = unwrapped(index)
    if (
        is_dated(plain)
        or is_numeric(plain)
        or isinstance(plain, pd.TimedeltaIndex | pd.IntervalIndex)
    ):
        return plain
    kind = plain.inferred_type
    try:
        if all(isinstance(label, pd.Period) for label in plain):
            return pd.PeriodIndex(plain)
        if kind in ("date", "datetime", "datetime64") or (
            kind == "string" and all(map(_ISO_DAY.fullmatch, plain))
        ):
            return pd.DatetimeIndex(plain)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The dates of {argument} are invalid or of mixed frequency: {error}"
        ) from None
    texts = [" ".join(str(label).split()) for label in plain]
    if all(map(_NUMBER.fullmatch, texts)):
        numbers = pd.to_numeric(
            pd.Index([text.replace(",", ".") for text in texts], name=index.name)
        )
        return index if coded_dates(numbers, years=True) is None else numbers
    fields = list(map(dates.written, texts))
    if 2 * fields.count(None) < len(fields) and not _count_other_periods(fields, "part"):
        return _read(fields, texts, argument).rename(index.name)
    _refuse_falling_years(texts, argument)
    return index


def _written(label: object) -> dates.Written | None:
    return dates.written(" ".join(str(label).split()))


def _count_other_periods(fields: list, kind: str) -> bool:
    """Whether the numbers after the years are half-years, weeks, or next years as in 1990/91."""
    if len(fields) < 3 or any(one is None or one.kind != kind for one in fields):
        return False
    years, numbers = np.array([(one.year, one.month) for one in fields]).T
    halves = set(numbers) == {1, 2} and np.ptp(years) > 0
    return bool(halves or np.mean(numbers > 12) > 0.5 or np.all(numbers == (years + 1) % 100))


def _read(fields: list, texts: list[str], argument: str) -> pd.Index:
    options = dates.DateOptions()
    try:
        if None in fields:
            raise dates.NotDate(fields.index(None))
        stamps, written_as = dates.as_stamps(fields, options)
    except dates.UnclearOrder as error:
        raise InputError(f"In the index of {argument}: {error.cause} {_CONVERT}") from None
    except dates.NotDate as error:
        odd = texts[error.position]
        usual = next((t for t, one in zip(texts, fields, strict=True) if one and t != odd), odd)
        raise InputError(
            f"The dates of {argument} are invalid or of mixed frequency: {odd!r} is not a date "
            f"like {usual!r}. Correct or drop that row, or resample the rows to one frequency."
        ) from None
    if written_as is None or (written_as == "M" and all(map(_DAY_OR_MONTH.fullmatch, texts))):
        return stamps
    return dates.at_frequency(stamps, written_as, options)


def _refuse_falling_years(texts: list[str], argument: str) -> None:
    """Dates in an unknown form are taken in the order given, unless that is plainly backwards."""
    found = [_YEAR.search(text) for text in texts]
    years = [int(year[0]) for year in found if year]
    if len(years) < max(len(texts), 2) or max(np.diff(years)) > 0:
        return
    if years[0] > years[-1] or (
        texts[0].startswith(str(years[0])) and texts == sorted(texts)[::-1]
    ):
        raise InputError(
            f"The labels of {argument} run backwards in time, from {texts[0]!r} to "
            f"{texts[-1]!r}, in a form that is not read as dates. Reverse the rows with "
            ".iloc[::-1], or give them a DatetimeIndex or a PeriodIndex."
        )


def are_years(numbers: pd.Index) -> bool:
    """Whether numbers are all whole, and could be years."""
    within = numbers.min() >= dates.FIRST_YEAR and numbers.max() <= dates.LAST_YEAR
    return bool(within and np.all(numbers.to_numpy(np.float64) % 1 == 0))


def coded_dates(numbers: pd.Index, *, years: bool = False) -> pd.Index | None:
    """The dates that numbers such as 199001, 19900131 or 1990.25 stand for, if they do.

    Whole years count only with `years`, since they are a calendar as they are.
    """
    if numbers.min() < dates.FIRST_YEAR or (not years and are_years(numbers)):
        return None
    values, options = numbers.to_numpy(np.float64), dates.DateOptions()
    fields = dates.from_numbers(values, named=True)
    if fields is None or _count_other_periods(fields, "quarter"):
        return None
    try:
        found = dates.as_index(fields, options).rename(numbers.name)
    except dates.NotDate:
        return None
    if fields[0].kind == "day":
        # Any count could be one of days, so it must be named as dates or fall on the months.
        counted = values.max() < 1e7
        named = dates.is_date_name(name := str(numbers.name)) and "dat" in name.lower()
        monthly = isinstance(found, pd.PeriodIndex) and values.min() > _LEAST_DAY_COUNT
        return found if not counted or named or (monthly and len(found) > 2) else None
    steps = np.diff(np.unique(found.asi8))
    if len(steps) and np.gcd.reduce(steps) * len(steps) < dates.LEAST_FILLED * steps.sum():
        return None
    return found


def dates_of(index: pd.Index) -> pd.Index | None:
    """A dated index as it is, or the dates or years that numbers stand for; otherwise None."""
    if is_dated(index):
        return index
    return coded_dates(index, years=True) if is_numeric(index) else None
