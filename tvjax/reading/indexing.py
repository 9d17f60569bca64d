"""Finding a table's dates."""

from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import dates, options
from tvjax.errors import InputError, listing
from tvjax.reading.numbers import as_numbers, factorized, text_of
from tvjax.reading.options import Body, Reading

_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo", "mm"),
    "quarter": ("quarter", "qtr", "q"),
    "period": ("period",),
    "day": ("day", "dd"),
}
_SAMPLED = 20


def row_dates(body: Body, reading: Reading) -> tuple[pd.Index, list[int]]:
    """Each row's date, and the columns that gave it."""
    names, rows = body.names, len(body.cells)
    if reading.date is False:
        return pd.RangeIndex(rows), []
    if reading.date is not None:
        given = reading.date if isinstance(reading.date, list | tuple) else [reading.date]
        chosen = [options.column("date", one, names) for one in given]
        if not 1 <= len(chosen) <= 3:
            raise InputError("date must name one column, or the year's, the month's and the day's.")
        index = (
            _of_parts(body, chosen, reading) if chosen[1:] else _of_column(body, chosen[0], reading)
        )
        if index is None:
            shown = listing(map(text_of, body.cells[chosen[0]].iloc[:3]))
            raise InputError(f"date={reading.date!r} holds {shown}, which are not dates.")
        return index, chosen

    worded = [
        i for i, kind in body.cells.dtypes.items() if kind.kind != "f" and _is_worded(body.cells[i])
    ]
    if reading.start is not None:
        if worded:
            raise InputError(
                f"start is for a file without dates, and {names[worded[0]]!r} has them."
            )
        return _counted(rows, reading), []
    parts = {
        part: i
        for i, name in enumerate(names)
        for part, own in _PARTS.items()
        if name.lower() in own
    }
    within = next((parts[p] for p in ("month", "quarter", "period") if p in parts), None)
    if not worded and "year" in parts and within is not None and _is_part(body.cells[within]):
        chosen = [parts["year"], within, *([parts["day"]] if "day" in parts else [])]
        return _of_parts(body, chosen, reading), chosen

    named = [i for i, name in enumerate(names) if dates.is_date_name(name)]
    preferred = [i for i in worded if i in named] or worded
    first = next(
        (i for i in range(len(names)) if any(map(text_of, body.cells[i].iloc[:_SAMPLED]))), 0
    )
    candidates = preferred or named or [first]
    found = {i: index for i in candidates if (index := _of_column(body, i, reading)) is not None}
    if not preferred and len(found) > 1 and parts.get("year") in found:
        del found[parts["year"]]
    if not found:
        raise InputError(
            "No column holds dates. Name one with date=; or give the first row's date and the "
            "frequency, such as start='1960Q1' or start='1960-01', freq='M'; or pass date=False."
        )
    index = next(iter(found.values()))
    if not all(index.equals(other) for other in found.values()):
        shown = listing(repr(names[i]) for i in found)
        raise InputError(f"Several columns hold dates: {shown}. Choose one with date=.")
    copies = [i for i in named if i not in found and body.cells[i].dtype.kind == "f"]
    return index, [*found, *(i for i in copies if index.equals(_of_column(body, i, reading)))]


def _counted(rows: int, reading: Reading) -> pd.Index:
    start = text_of(reading.start)
    fields = dates.written(start) or (
        start.isdigit() and dates.from_numbers(np.array([int(start)]), True)
    )
    if not fields:
        raise InputError(f"start={reading.start!r} is not a date.")
    first = dates.as_index(fields if isinstance(fields, list) else [fields], reading)
    if isinstance(first, pd.PeriodIndex):
        return pd.period_range(first[0], periods=rows)
    if reading.freq is None:
        raise InputError(f"start={reading.start!r} does not show the frequency. Pass freq= too.")
    return pd.date_range(
        first[0], periods=rows, freq={"W": "7D"}.get(reading.freq, reading.freq), unit="us"
    )


def _is_worded(column: pd.Series) -> bool:
    """Whether a column mostly holds dates that are not plain numbers."""
    if column.dtype.kind in "fiub":
        return False
    texts = list(filter(None, map(text_of, column.iloc[:_SAMPLED])))
    return 2 * sum(dates.written(text) is not None for text in texts) > len(texts)


def _is_part(column: pd.Series) -> bool:
    texts = map(text_of, column.iloc[:_SAMPLED])
    return all(len(text) <= 3 or text.isalpha() for text in texts)


def _of_column(body: Body, position: int, reading: Reading) -> pd.Index | None:
    column, name = body.cells[position], body.names[position]
    if isinstance(column.dtype, pd.PeriodDtype) and not column.hasnans and reading.freq is None:
        periods = pd.PeriodIndex(column)
        if periods.freqstr[0] in "MQY":
            return periods
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M" and not column.hasnans:
        return dates.at_frequency(pd.DatetimeIndex(column), None, reading)
    codes, distinct = factorized(column)
    if codes.min() < 0:
        codes, distinct = np.where(codes < 0, len(distinct), codes), np.r_[distinct, [None]]
    if _is_worded(column):
        if (stamps := _all_iso(distinct)) is not None:
            return dates.at_frequency(stamps, None, reading).take(codes)
        fields: Any = [dates.written(text_of(cell)) for cell in distinct]
    else:
        named = dates.is_date_name(name) or reading.date is not None
        cells = pd.Series([c.replace(",", ".") if isinstance(c, str) else c for c in distinct])
        values = as_numbers(cells, ".", ())[0]
        known = ~np.isnan(values)
        parsed = dates.from_numbers(values[known], named)
        if parsed is None:
            return None
        fields = [
            parsed[i - 1] if own else None for i, own in zip(known.cumsum(), known, strict=True)
        ]
    return _checked(fields, codes, list(distinct), body, reading)


def _all_iso(cells: np.ndarray) -> pd.DatetimeIndex | None:
    """The cells as time stamps, if all are whole ISO dates. This is much the quickest way."""
    for pattern in ("%Y-%m-%d", "%Y-%m-%d %H:%M:%S"):
        try:
            stamps = pd.to_datetime(cells, format=pattern)
        except (TypeError, ValueError):
            continue
        return None if stamps.hasnans else stamps
    return None


def _of_parts(body: Body, chosen: list[int], reading: Reading) -> pd.Index:
    """A year that is written once stands for the rows under it."""
    year, within, *day = (body.cells[i].astype(object).map(text_of) for i in chosen)
    year = year.replace("", None).ffill().fillna("")
    name = body.names[chosen[1]].lower()
    letter = "Q" if name in _PARTS["quarter"] else "M" if name in _PARTS["month"] else ":"
    texts = year + within.where(~within.str.isdigit(), letter + within)
    if day:
        texts = year + "-" + within + "-" + day[0]
    codes, distinct = pd.factorize(texts.to_numpy(object))
    return _checked(list(map(dates.written, distinct)), codes, list(distinct), body, reading)


def _checked(
    fields: list, codes: np.ndarray, cells: list, body: Body, reading: Reading
) -> pd.Index:
    try:
        if None in fields:
            raise dates.NotDate(fields.index(None))
        return dates.as_index(fields, reading).take(codes)
    except dates.NotDate as error:
        line = body.cells.index[np.argmax(codes == error.position)]
        text, usual = text_of(cells[error.position]), text_of(cells[error.position == 0 and -1])
        fault = f"{text!r} is not a date like {usual!r}" if text else "there is no date"
        raise InputError(f"On {body.place} {line}, {fault}. Correct or remove it.") from None
