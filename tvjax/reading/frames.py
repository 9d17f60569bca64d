"""From a table's cells to a frame of numbers on sorted dates, wide or long."""

from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.indexes import label_text
from tvjax.errors import InputError, listing
from tvjax.reading.files import check_size
from tvjax.reading.indexing import row_dates
from tvjax.reading.numbers import PLAIN, as_numbers, factorized, likely_codes, marks_of, text_of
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
    kinds = body.cells.dtypes
    rest = [i for i in range(len(body.names)) if i not in spent]
    clean = {i for i, kind in kinds.items() if kind.kind == "f" and body.names[i]}
    as_text = labels if reading.pivot is None else [*labels, *_codes(body, rest, labels)]
    others = {
        i: _labels(body, i) if i in as_text else _values(body, i, reading)
        for i in rest
        if i in as_text or i not in clean
    }
    rest = [i for i in rest if body.names[i] or _is_wanted(others[i], body, i, reading)]
    names = pd.Index([body.names[i] or f"column {i + 1}" for i in rest])
    if names.has_duplicates:
        repeated = names[names.duplicated()][0]
        raise InputError(f"Two columns are named {repeated!r}. Rename one, or pass header=.")
    worded = np.array([i in others and others[i].dtype.kind != "f" for i in rest], bool)
    if worded.all():
        raise InputError("It has no column of numbers beside its dates.")
    measured = np.array(rest)[~worded]
    ready = np.array([i not in others for i in measured])
    values = np.empty((len(index), len(measured)), order="F")
    values[:, ready] = body.cells[measured[ready]].to_numpy(np.float64, na_value=np.nan)
    for place in np.flatnonzero(~ready):
        values[:, place] = others[measured[place]]
    _apply_codes(values, names[~worded], reading)
    index = index if reading.date is False else index.rename("date")
    frame = pd.DataFrame(values, index, names[~worded], copy=False)
    for place in np.flatnonzero(worded):
        frame.insert(int(place), names[place], others[rest[place]])
    keys = [body.names[i] or f"column {i + 1}" for i in labels]
    frame = _arranged(frame, keys or _unit_of(frame, body, reading), body, reading)
    texts = [name for name in names[worded] if name in frame.columns and reading.pivot is None]
    return frame.astype(dict.fromkeys(texts, str)) if texts else frame


def _texts(column: pd.Series) -> Any:
    """The cells as trimmed labels, in their order of appearance."""
    codes, distinct = factorized(column)
    places, labels = pd.factorize(np.array([*map(text_of, distinct), *[""] * int(codes.min() < 0)]))
    return pd.Categorical.from_codes(places[codes], labels.tolist(), validate=False)


def _labels(body: Body, position: int) -> Any:
    """A column as labels, with words in place of the numbers that stand for them."""
    column, words = body.cells[position], body.value_labels.get(position)
    return _texts(column.map(lambda value: words.get(value, value)) if words else column)


def _is_coded(body: Body, position: int) -> bool:
    """Whether every number in a column stands for a word."""
    words = body.value_labels.get(position)
    return words is not None and body.cells[position].dropna().isin(list(words)).all()


def _codes(body: Body, columns: list[int], keys: list[int]) -> list[int]:
    """The columns of codes, which are not pivoted if there are other numbers to pivot."""
    numeric = [i for i in columns if i not in keys and body.cells[i].dtype.kind in "fiu"]
    coded = [i for i in numeric if _is_coded(body, i)]
    return coded if len(coded) < len(numeric) else []


def _values(body: Body, position: int, reading: Reading) -> Any:
    """A column's numbers, or its text if it is a column of labels."""
    column, name = body.cells[position], body.names[position] or f"column {position + 1}"
    values, odd, decorated = as_numbers(column, body.decimal or ".", reading.missing)
    if odd.any():
        first, numbers = int(np.argmax(odd)), np.sum(~np.isnan(values))
        word, line = text_of(column.iloc[first]), column.index[first]
        few = numbers and (numbers >= odd.sum() or column[odd].nunique() <= _MOST_UNKNOWN_CODES)
        if not few and not marks_of(word):
            return _texts(column)
        remedy = f"Correct it, or if it means no value, pass missing={word!r}."
        if marks_of(word):
            remedy = f"The other numbers have {body.decimal!r} as their decimal mark: see decimal=."
        raise InputError(f"On {body.place} {line}, {name!r} holds {word!r}, not a number. {remedy}")
    if decorated:
        reading.note(f"Percent signs, currency signs or flags are dropped from {name!r}.")
    return values


def _apply_codes(values: np.ndarray, names: pd.Index, reading: Reading) -> None:
    """Blank the numbers that were declared missing, and warn of others that look like codes."""
    for code in reading.missing:
        if not isinstance(code, str) or PLAIN.fullmatch(code := code.replace(",", ".")):
            values[np.isclose(values, float(code), rtol=1e-7, atol=0)] = np.nan
    found = likely_codes(values)
    for code in sorted(set(found.values())):
        where = listing(repr(names[i]) for i in sorted(found) if found[i] == code)
        reading.concerns.append(
            f"{code:g} is far from the other values of {where}. If it means no value, pass "
            f"missing={code:g}."
        )


def _is_wanted(values: Any, body: Body, position: int, reading: Reading) -> bool:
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


def _unit_of(frame: pd.DataFrame, body: Body, reading: Reading) -> list[str]:
    """If dates repeat, the first column of labels that tells their rows apart."""
    if isinstance(frame.index, pd.RangeIndex) or pd.Index(frame.index.asi8).is_unique:
        return []
    coded = {body.names[i]: i for i in body.value_labels}
    named = (*_UNIT_NAMES, *(name.lower() for name, i in coded.items() if _is_coded(body, i)))
    labels = [n for n in frame if frame[n].dtype.kind != "f" or n.lower() in named]
    codes = pd.factorize(frame.index.asi8)[0]
    for name in labels:
        own, units = pd.factorize(frame[name], use_na_sentinel=False)
        # Remarks that happen to differ on a repeated date are not units.
        sizes = np.bincount(own)
        if (
            pd.Index(own * (codes.max() + 1) + codes).is_unique
            and np.median(sizes) > 1
            and "" not in units
        ):
            reading.note(f"Dates repeat, so it is read as a panel of {name!r}.")
            if frame[name].dtype.kind == "f":
                frame[name] = _labels(body, coded[name]) if name in coded else _texts(frame[name])
            return [name]
    return []


def _arranged(frame: pd.DataFrame, keys: list[str], body: Body, reading: Reading) -> pd.DataFrame:
    """Rows by date, within units in their order of appearance."""
    ranks = [pd.factorize(frame[key])[0] for key in keys]
    when = frame.index.to_numpy() if reading.date is False else frame.index.asi8
    rising = np.diff(when) > 0
    for rank in ranks:
        rising = np.where(np.diff(rank) == 0, rising, np.diff(rank) > 0)
    if rising.all() and len(keys) < 2:
        return _indexed(frame, keys, reading)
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
    return _indexed(frame, keys, reading)


def _with_units(frame: pd.DataFrame, unit: str) -> pd.Index:
    (dates, distinct), units = frame.index.factorize(sort=True), frame[unit].array
    levels, codes = [units.categories, distinct], [units.codes, dates]
    return pd.MultiIndex(levels, codes, names=[unit, frame.index.name], verify_integrity=False)


def _indexed(frame: pd.DataFrame, keys: list[str], reading: Reading) -> pd.DataFrame:
    if reading.pivot is not None:
        return _pivoted(frame, keys, reading)
    return frame.drop(columns=keys).set_axis(_with_units(frame, keys[0])) if keys else frame


def _pivoted(frame: pd.DataFrame, keys: list[str], reading: Reading) -> pd.DataFrame:
    """A column for each label of the last key, and for each column of numbers."""
    *unit, pivot = keys
    measured = [name for name in frame if frame[name].dtype.kind == "f"]
    if dropped := [name for name in frame if name not in (*measured, *keys)]:
        reading.note(f"Pivoting leaves out the text in {listing(map(repr, dropped))}.")
    rows = _with_units(frame, unit[0]) if unit else frame.index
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
