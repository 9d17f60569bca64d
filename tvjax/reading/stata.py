"""Stata files. A value with a label stays a number, unless the label is what the column means."""

import io
import re
from typing import Any

import pandas as pd

from tvjax.data.dates import is_date_name, written
from tvjax.errors import listing
from tvjax.reading.binary import of_frame
from tvjax.reading.numbers import is_missing
from tvjax.reading.options import Body, Reading

_NO_ANSWER = re.compile(
    r"(?i)\b(missing|refus(ed|al)|unknown|(don.?t|do not|not) know|no (answer|data|response)"
    r"|not (applicable|available|asked|reported))"
)
_A_REAL_ZERO = ("none", "null", "-")  # as a label, these name a quantity and not its absence


def read_stata(raw: bytes, reading: Reading) -> Body:
    """Stata's dates become time stamps. The labels of variables and of values are recorded."""
    with pd.read_stata(io.BytesIO(raw), iterator=True, convert_categoricals=False) as reader:
        labels = {name: label for name, label in reader.variable_labels().items() if label}
        frame = reader.read()
        tables = reader.value_labels()
        # A set of labels need not have its variable's name, and only this list links the two.
        links = dict(zip(frame, getattr(reader, "_lbllist", frame), strict=True))
    value_labels = {
        name: {int(value): text for value, text in tables[link].items()}
        for name, link in links.items()
        if link in tables and frame[name].dtype.kind in "fiu"
    }
    reading.found |= {"labels": labels} if labels else {}
    reading.found |= {"value_labels": value_labels} if value_labels else {}
    for name, texts in value_labels.items():
        frame[name] = _meant(frame[name], texts, reading)
    body = of_frame(frame, reading)
    body.value_labels = {
        i: value_labels[name]
        for i, name in enumerate(body.names)
        if name in value_labels and frame[name].dtype.kind == "f"
    }
    return body


def _meant(column: pd.Series, labels: dict[int, str], reading: Reading) -> Any:
    """The numbers, without those that are declared missing; or the labels, if they are dates."""
    name, present = str(column.name), set(column.dropna().unique())
    used = {value: text.strip() for value, text in labels.items() if value in present}
    if used and len(used) == len(present):
        dated = is_date_name(name) or reading.date == name
        if all(written(text) or (dated and text.isdigit()) for text in used.values()):
            return column.map(used)
    absent = [value for value, text in used.items() if text in reading.missing]
    declared = [*absent, *reading.missing]
    doubtful = [
        f"{value} ({text!r})"
        for value, text in used.items()
        if _means_no_value(text) and value not in declared and str(value) not in declared
    ]
    if doubtful and name not in (reading.unit, reading.pivot):
        reading.concerns.append(
            f"{name!r} holds {listing(doubtful)}, which is read as a number. If it means no value, "
            "pass the number or its label as missing=."
        )
    return column.astype(float).mask(column.isin(absent))


def _means_no_value(label: str) -> bool:
    usual = label and is_missing(label) and label.lower() not in _A_REAL_ZERO
    return bool(usual or _NO_ANSWER.search(label))
