"""From a table's cells to a frame of numbers on sorted dates, wide or long."""

from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import label_text
from tvjax.errors import InputError, listing
from tvjax.reading.files import check_size
from tvjax.reading.indexing import row_dates
from tvjax.reading.numbers import as_numbers, likely_code, marks_of, text_of
from tvjax.reading.options import Body, Reading

_UNIT_NAMES = ("id", "unit", "country", "firm", "state", "region", "ifs", "code")
_MOST_UNKNOWN_CODES = 3  # with more distinct words than this, a column is text


def as_frame(body: Body, reading: Reading) -> pd.DataFrame:
    """Read the dates and the numbers, and index the rows."""
    if body.cells.empty:
        raise InputError("It has no rows of data.")
    index, spent = row_dates(body, reading)
    if spent:
        reading.found["date"] = [body.names[i] for i in spent]
    chosen = {"unit": reading.unit, "pivot": reading.pivot}
    labels = [options.column(k, name, body.names) for k, name in chosen.items() if name is not None]
    columns: dict[str, Any] = {}
    for i, name in enumerate(body.names):
        if i in spent:
            continue
        values = _texts(body.cells[i]) if i in labels else _values(body, i, reading)
        if not name and not _is_wanted(values, body, i, reading):
            continue
        if (name := name or f"column {i + 1}") in columns:
            raise InputError(f"Two columns are named {name!r}. Rename one, or pass header=.")
        columns[name] = values
    if not any(values.dtype.kind == "f" for values in columns.values()):
        raise InputError("It has no column of numbers beside its dates.")
    frame = pd.DataFrame(columns, index if reading.date is False else index.rename("date"))
    keys = [body.names[i] or f"column {i + 1}" for i in labels]
    return _arranged(frame, keys or _unit_of(frame, reading), body, reading)


def _texts(column: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(column.to_numpy(object))
    return np.array([*map(text_of, distinct), ""], object)[codes]


def _values(body: Body, position: int, reading: Reading) -> np.ndarray:
    """A column's numbers, or its text if it is a column of labels."""
    column, name = body.cells[position], body.names[position] or f"column {position + 1}"
    values, odd, decorated = as_numbers(column, body.decimal or ".", reading.missing)
    if odd.any():
        words, numbers = column[odd].map(text_of), np.sum(~np.isnan(values))
        unique = words.unique()
        few = numbers and (numbers >= odd.sum() or len(unique) <= _MOST_UNKNOWN_CODES)
        if not few and not marks_of(unique[0]):
            return _texts(column)
        word, line = words.iloc[0], words.index[0]
        remedy = f"If it means no value, pass missing={word!r}."
        if marks_of(word):
            remedy = f"The other numbers have {body.decimal!r} as their decimal mark: see decimal=."
        raise InputError(f"On {body.place} {line}, {name!r} holds {word!r}, not a number. {remedy}")
    if decorated:
        reading.note(f"Percent signs, currency signs or flags are dropped from {name!r}.")
    for code in reading.missing:
        if not isinstance(code, str) or "." in marks_of(code):
            number = float(code.replace(",", "")) if isinstance(code, str) else code
            values = np.where(np.isclose(values, number, rtol=1e-7, atol=0), np.nan, values)
    if (code := likely_code(values)) is not None:
        reading.concerns.append(
            f"{name!r} holds {code:g}, far from its other values. If that means no value, pass "
            f"missing={code:g}."
        )
    return values


def _is_wanted(values: np.ndarray, body: Body, position: int, reading: Reading) -> bool:
    """Whether a column without a name holds data, and not nothing or the rows' numbers."""
    filled = ~np.isnan(values) if values.dtype.kind == "f" else values != ""
    if not filled.any():
        return False
    if not any(body.names):
        return True
    if values.dtype.kind == "f" and values[0] in (0, 1) and np.all(np.diff(values) == 1):
        reading.note(f"Skipped column {position + 1}, which numbers the rows.")
        return False
    if values.dtype.kind == "f" and not any(body.names[position:]):
        raise InputError(
            f"On {body.place} {body.cells.index[np.argmax(filled)]} there are more numbers than "
            "the header has names. Name the column, or quote numbers that hold the delimiter."
        )
    if 2 * filled.sum() < len(filled) and values.dtype.kind != "f":
        reading.note(f"Skipped the remarks in column {position + 1}, which has no name.")
        return False
    return True


def _unit_of(frame: pd.DataFrame, reading: Reading) -> list[str]:
    """If dates repeat, the first column of labels that tells their rows apart."""
    if frame.index.is_unique:
        return []
    labels = [n for n in frame if frame[n].dtype.kind != "f" or n.lower() in _UNIT_NAMES]
    codes = pd.factorize(frame.index)[0]
    for name in labels:
        own, units = pd.factorize(frame[name], use_na_sentinel=False)
        # Remarks that happen to differ on a repeated date are not units.
        sizes = np.bincount(own)
        if (
            pd.Index(codes * len(units) + own).is_unique
            and np.median(sizes) > 1
            and "" not in units
        ):
            reading.note(f"Dates repeat, so it is read as a panel of {name!r}.")
            if frame[name].dtype.kind == "f":
                frame[name] = _texts(frame[name])
            return [name]
    return []


def _arranged(frame: pd.DataFrame, keys: list[str], body: Body, reading: Reading) -> pd.DataFrame:
    """Rows by date, within units in their order of appearance."""
    ranks = [pd.factorize(frame[key])[0] for key in keys]
    when = frame.index.to_numpy() if reading.date is False else frame.index.asi8
    order = np.lexsort([when, *ranks[::-1]])
    repeats = np.all([np.diff(values[order]) == 0 for values in (when, *ranks)], axis=0)
    if repeats.any():
        pair = order[np.argmax(repeats) + np.arange(2)]
        texts = [name for name in frame if frame[name].dtype.kind != "f" and name not in keys]
        remedy = "Remove one; or, in a long file, name the column that tells them apart with unit="
        raise InputError(
            f"{label_text(frame.index[pair[0]])} appears on {body.place}s "
            f"{' and '.join(map(str, body.cells.index[pair]))}. {remedy} or pivot="
            + (
                f", or two with both. Columns of text: {listing(map(repr, texts))}."
                if texts
                else "."
            )
        )
    if np.any(np.diff(order) < 0):
        reading.note("The rows are sorted by date.")
        frame = frame.iloc[order]
    if reading.pivot is not None:
        return _pivoted(frame, keys, reading)
    return frame.set_index(keys, append=True).swaplevel() if keys else frame


def _pivoted(frame: pd.DataFrame, keys: list[str], reading: Reading) -> pd.DataFrame:
    """A column for each label of the last key, and for each column of numbers."""
    *unit, pivot = keys
    measured = [name for name in frame if frame[name].dtype.kind == "f"]
    if dropped := [name for name in frame if name not in (*measured, *keys)]:
        reading.note(f"Pivoting leaves out the text in {listing(map(repr, dropped))}.")
    rows = frame.set_index(unit, append=True).swaplevel().index if unit else frame.index
    places, index = rows.factorize(sort=not unit)
    columns, labels = pd.factorize(frame[pivot])
    check_size(8 * len(index) * len(labels) * len(measured), "Pivoted, it")
    values = np.full((len(index), len(labels), len(measured)), np.nan)
    values[places, columns] = frame[measured].to_numpy()
    names = [f"{a} {b}" if measured[1:] else a for a in labels for b in measured]
    wide = pd.DataFrame(values.reshape(len(index), -1), index.set_names(rows.names), names)
    if unit:
        units = pd.factorize(wide.index.get_level_values(0))[0]
        wide = wide.iloc[np.lexsort([wide.index.get_level_values(1).asi8, units])]
    return wide
