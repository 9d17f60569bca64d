"""A command's files, and the columns that it names."""

import contextlib
import dataclasses
import os
import re
from typing import Any

import numpy as np
import pandas as pd
import typer

import tvjax
from tvjax import transforms
from tvjax.data.indexes import is_dated, stamps_of
from tvjax.data.spelling import iso_label, period_named
from tvjax.errors import InputError, listing, unknown

_FUNCTIONS: dict[str, Any] = {
    "log": transforms.log,
    "diff": transforms.diff,
    "growth": transforms.growth,
    "lag": transforms.lag,
    "lead": transforms.lead,
}
_POOLING = ("sum", "mean", "last")
_CALL = re.compile(r"(\w+)\((.*)\)", re.DOTALL)
_SCALED = re.compile(r"(-?\d+\.?\d*)\s*\*(.+)", re.DOTALL)
_WITH_SHEETS = (".xlsx", ".xlsm", ".xls", ".mat")


def split(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


class Columns:
    """The tables of a command. A column is a name, or an expression such as 100*log(gdp)."""

    def __init__(self, source: Any) -> None:
        self.source = source
        self.tables = {name: self._read(name) for name in source.files}

    def _read(self, name: str) -> pd.DataFrame:
        if name.startswith("dataset:") and not os.path.exists(name):
            return tvjax.datasets.load(name.removeprefix("dataset:"))
        options = dataclasses.asdict(self.source)
        for own in ("files", "first", "last"):
            del options[own]
        if len(self.source.files) > 1 and not name.lower().endswith(_WITH_SHEETS):
            options["sheet"] = None
        if "#" in name and not os.path.exists(name):
            name, options["sheet"] = name.rsplit("#", 1)
        if (date := options["date"]) is not None:
            options["date"] = False if date.lower() == "none" else split(date)
        options["delimiter"] = {"\\t": "\t", "tab": "\t"}.get(
            options["delimiter"], options["delimiter"]
        )
        table = tvjax.read_table(name, **options)
        skipped = list(table.attrs.get("skipped", ()))
        notes = [f"Skipped line{'s' * (len(skipped) > 1)} {listing(skipped)}."] * bool(skipped)
        for note in [*notes, *table.attrs["notes"]]:
            typer.echo(f"{name}: {note}")
        return table

    def frame(self, flag: str, given: list[str] | None, *, needed: bool = False) -> Any:
        """The columns, over the sample asked for; None if none is named."""
        if not given:
            if needed:
                known = listing((n for table in self.tables.values() for n in table), 12)
                raise InputError(f"{flag} is needed. The columns are {known}.")
            return None
        texts = [one for text in given for one in ([text] if self._homes(text) else split(text))]
        series = [self._series(flag, text).rename(text) for text in texts]
        for text, one in zip(texts, series, strict=True):
            if one.index.nlevels != series[0].index.nlevels or _kind(one) != _kind(series[0]):
                raise InputError(
                    f"{texts[0]} is {_kind(series[0])} and {text} is {_kind(one)}. Convert the "
                    "more frequent with sum(), mean() or last(), such as sum(NAME, Q)."
                )
        panel = series[0].index.nlevels > 1
        frame = self._within(pd.concat(series, axis=1, sort=not panel))
        # Rows at the ends that have no value, such as those that a difference uses up, go.
        filled = frame.notna().any(axis=1).to_numpy()
        if not filled.any():
            raise InputError(f"{flag} has no value in the sample.")
        dates = frame.index.get_level_values(-1)
        return frame[(dates >= dates[filled].min()) & (dates <= dates[filled].max())]

    def _within(self, frame: pd.DataFrame) -> pd.DataFrame:
        dates, kept = frame.index.get_level_values(-1), np.ones(len(frame), bool)
        for flag, text in (("--from", self.source.first), ("--to", self.source.last)):
            if text is None:
                continue
            period = period_named(text, dates, flag) if is_dated(dates) else None
            if period is None:
                period = _minute(text, dates, flag)
            stamps = stamps_of(dates)
            kept &= stamps >= period.start_time if flag == "--from" else stamps <= period.end_time
        return frame[kept]

    def _homes(self, name: str) -> list[str]:
        return [file for file, table in self.tables.items() if name in table.columns]

    def _series(self, flag: str, text: str) -> pd.Series:
        if homes := self._homes(text):
            if len(homes) > 1:
                number = list(self.tables).index(homes[0]) + 1
                raise InputError(
                    f"{text!r} is in {listing(homes)}. Add the file's number: {number}:{text}."
                )
            return self.tables[homes[0]][text]
        number_text, _, name = text.partition(":")
        for number, table in enumerate(self.tables.values(), 1):
            if number_text == str(number) and name in table.columns:
                return table[name]
        if scaled := _SCALED.fullmatch(text):
            inner = self._series(flag, scaled[2].strip())
            return float(scaled[1]) * inner if inner.dtype.kind == "f" else inner
        if call := _CALL.fullmatch(text):
            return self._called(flag, call[1], call[2].strip())
        raise unknown(flag, text, [name for table in self.tables.values() for name in table])

    def _called(self, flag: str, function: str, inside: str) -> pd.Series:
        name, *rest = [inside] if self._homes(inside) else split(inside)
        if function not in (known := [*_FUNCTIONS, *_POOLING, "fred"]):
            raise unknown(f"{flag}'s function", function, known)
        series = self._series(flag, name)
        if function in _POOLING and len(rest) <= 1:
            dated = (table.index.get_level_values(-1) for table in self.tables.values())
            own = [index.freqstr[0] for index in dated if isinstance(index, pd.PeriodIndex)]
            freq = rest[0].upper() if rest else max(own, key="MQY".find, default="M")
            return transforms.aggregate(series, freq, function)
        if function in ("log", "fred") and not rest:
            return transforms.log(series) if function == "log" else transforms.fred_md(series)
        if function in ("log", "fred") or len(rest) > 1 or not all(map(str.isdigit, rest)):
            raise InputError(f"{flag}: {function}({inside}) has arguments that it does not take.")
        return _FUNCTIONS[function](series, *map(int, rest))


def _minute(text: str, dates: pd.Index, flag: str) -> pd.Period:
    """A date with a time of day."""
    with contextlib.suppress(ValueError):
        if is_dated(dates) and (period := pd.Period(iso_label(text, dates, flag))) is not pd.NaT:
            return period
    raise InputError(
        f"{flag} needs dated rows, and a date such as 1990Q1 or 1990-01; got {text!r}."
    )


def _kind(series: pd.Series) -> str:
    dates = series.index.get_level_values(-1)
    kind = "daily or irregular" if isinstance(dates, pd.DatetimeIndex) else "undated"
    if getattr(dates, "tz", None):
        kind = "zoned"
    if isinstance(dates, pd.PeriodIndex):
        kind = {"M": "monthly", "Q": "quarterly", "Y": "yearly"}.get(dates.freqstr[0], "daily")
    return f"a {kind} panel" if series.index.nlevels > 1 else kind
