"""Reading one date that an argument names, and writing new dates as an index writes its own."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import dates
from tvjax.data.indexes import is_dated, stamps_of
from tvjax.errors import InputError

_CODED = re.compile(r"\d{6}(\d\d)?")
_ISO_MONTH = re.compile(r"\d{4}-\d\d")
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


def iso_label(label: Any, sample: pd.Index, argument: str) -> Any:
    """Text in any form of date, respelt so that pandas reads it; any other label as it is.

    The dates of the `sample` settle the century, and whether 1990:3 is a month or a quarter.
    """
    if not isinstance(label, str):
        return label
    text = " ".join(label.split())
    coded = _CODED.fullmatch(text) and dates.from_numbers(np.array([int(text)]), named=True)
    if (one := coded[0] if coded else dates.written(text)) is None:
        return text
    letter = sample.freqstr[0] if isinstance(sample, pd.PeriodIndex) else ""
    kind, year, month, day = one[:4]
    if year < 100:
        latest = (sample.min().year + sample.max().year) // 2 + 50
        (year,) = dates.with_centuries(np.array([year]), latest, dates.DateOptions())
    is_month = coded or month > 4 or _ISO_MONTH.fullmatch(text)
    if kind == "part" and letter == "Q" and not is_month:
        if ":" not in text and month > 1 and f"0{month}" not in re.split("[-/]", text):
            raise InputError(
                f"{argument}={label!r} could be a month or a quarter. Write {year}Q{month} or "
                f"{year}-{month:02}."
            )
        kind = "quarter" if ":" in text else kind
    if kind == "either" and (month > 12 or (month == 1 and day <= 12 and letter in ("M", "Q"))):
        month, day = day, month
    elif kind == "either" and day <= 12 and day != month and not (day == 1 and letter):
        raise InputError(
            f"{argument}={label!r} could have the day or the month first. Write "
            f"{year}-{month:02}-{day:02} or {year}-{day:02}-{month:02}."
        )
    if kind == "quarter":
        return f"{year}Q{month}"
    if kind in ("month", "part"):
        return f"{year}-{month:02}"
    return f"{year}-{month:02}-{day:02} {one.time}{one.zone.upper()}".strip()


def period_named(label: Any, sample: pd.Index, argument: str) -> pd.Period | None:
    """The year, quarter, month or day that a label names; None if it names an instant or no date.

    A year or quarter is the sample's own, which may be fiscal, if the sample has that frequency.
    """
    if isinstance(label, pd.Period):
        return label
    if isinstance(label, np.datetime64) or type(label) is datetime.date:
        label = str(label)
    if not isinstance(text := iso_label(label, sample, argument), str) or ":" in text:
        return None
    try:
        period = pd.Period(text)
    except (ValueError, OverflowError):
        return None
    if period is pd.NaT:
        return None
    own = isinstance(sample, pd.PeriodIndex) and sample.freqstr[0] == period.freqstr[0]
    return pd.Period(text, sample.freq) if own else period


def labels_like(periods: pd.PeriodIndex, model: pd.Index, own: pd.PeriodIndex) -> pd.Index:
    """`periods`, spelt as `model` spells its `own`."""
    if not is_dated(model):
        return _numbers_like(periods, model, own)
    if isinstance(model, pd.PeriodIndex) and model.freq == periods.freq:
        return periods
    stamps = _stamps_like(periods, stamps_of(model), own)
    if isinstance(model, pd.PeriodIndex):
        return stamps.to_period(model.freq)
    summer = np.ones(len(stamps), bool)
    stamps = stamps.tz_localize(model.tz, ambiguous=summer, nonexistent="shift_forward")
    return stamps.as_unit(model.unit)


def _stamps_like(
    periods: pd.PeriodIndex, model: pd.DatetimeIndex, own: pd.PeriodIndex
) -> pd.DatetimeIndex:
    """Stamps in the same month of their period, on the same day of it and at the same time."""
    days, time = model.to_numpy().astype("M8[D]"), model[-1] - model[-1].normalize()
    if periods.freqstr == "D":
        return periods.to_timestamp() + time
    months = days.astype("M8[M]")
    later = months[-1].astype(int) - own[-1].asfreq("M", "start").ordinal
    wanted = (periods.asfreq("M", "start").asi8 + later).astype("M8[M]")
    usual = int(np.bincount(model.day).argmax())
    rule = np.argmax((_days_of(months, usual) == days).sum(axis=1))
    return pd.DatetimeIndex(_days_of(wanted, usual)[rule].astype("M8[us]")) + time


def _days_of(months: np.ndarray, day: int) -> np.ndarray:
    """Each month's last day, its `day`, and its last and first weekdays."""
    first, last = months.astype("M8[D]"), (months + _MONTH).astype("M8[D]") - _DAY
    return np.stack([
        last,
        np.minimum(first + (day - 1) * _DAY, last),
        np.busday_offset(last, 0, roll="backward"),
        np.busday_offset(first, 0, roll="forward"),
    ])  # fmt: skip


def _numbers_like(periods: pd.PeriodIndex, model: pd.Index, own: pd.PeriodIndex) -> pd.Index:
    """Numbers in the code that is a constant away from `model`, or most nearly so."""
    errors = model.to_numpy(np.float64) - _codes(own)
    best = np.argmin(np.ptp(errors, axis=1).round(9) + 1e-9 * np.abs(errors[:, 0]).clip(max=1))
    numbers = _codes(periods)[best] + np.median(errors[best])
    return pd.Index(numbers.round() if model.dtype.kind in "iu" else numbers).astype(model.dtype)


def _codes(periods: pd.PeriodIndex) -> np.ndarray:
    """Each way to write the first or the last day of the periods as a number."""
    codes = []
    for edge in ("start", "end"):
        days = periods.asfreq("D", edge)
        year, quarter, month, day = np.array([days.year, days.quarter, days.month, days.day], float)
        codes += [year + (month - 1) / 12, year + month / 100, year + quarter / 10]
        codes += [10 * year + quarter, 100 * year + month, 10_000 * year + 100 * month + day]
        codes += [days.asi8]
    return np.array(codes, np.float64)
