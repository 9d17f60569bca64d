"""Writing a table in the many forms in which people save it."""

import csv
import gzip
import io

import numpy as np
import pandas as pd

# For each frequency, how a period p or a day is written.
DATES = {
    "M": {
        "1975M01": lambda p: f"{p.year}M{p.month:02}",
        "1979m7": lambda p: f"{p.year}m{p.month}",
        "196307": lambda p: f"{p.year}{p.month:02}",
        "1975-01": str,
        "01/1975": lambda p: f"{p.month:02}/{p.year}",
        "1975:1": lambda p: f"{p.year}:{p.month}",
        "Jan-75": lambda p: p.strftime("%b-%y"),
        "January 1975": lambda p: p.strftime("%B %Y"),
        "1975 JAN": lambda p: p.strftime("%Y %b").upper(),
        "decimal": lambda p: f"{p.year + (p.month - 1) / 12:.3f}",
    },
    "Q": {
        "1965Q3": str,
        "1965:Q3": lambda p: f"{p.year}:Q{p.quarter}",
        "Q3 1965": lambda p: f"Q{p.quarter} {p.year}",
        "3Q65": lambda p: f"{p.quarter}Q{p.year % 100:02}",
        "1965:3": lambda p: f"{p.year}:{p.quarter}",
        "1965-III": lambda p: f"{p.year}-{['I', 'II', 'III', 'IV'][p.quarter - 1]}",
        "2015.5": lambda p: f"{p.year + (p.quarter - 1) / 4:g}",
        "1965.3": lambda p: f"{p.year}.{p.quarter}",
    },
    "Y": {"1990": lambda p: str(p.year)},
    "B": {},
}
DAYS = {
    "ISO": "%Y-%m-%d",
    "midnight": "%Y-%m-%d 00:00:00",
    "month first": "%m/%d/%Y",
    "day first": "%d.%m.%Y",
    "compact": "%Y%m%d",
    "Stata": "%d%b%Y",
    "spelt": "%b %d, %Y",
    "serial": None,
}


def day_text(day, form):
    return day.strftime(DAYS[form]) if DAYS[form] else str((day - pd.Timestamp("1899-12-30")).days)


def table(seed, freq, rows=30, columns=3):
    rng = np.random.default_rng(seed)
    first = f"{rng.integers(1950, 1990)}-{rng.integers(1, 13):02}-01"
    if freq == "B":
        index = pd.DatetimeIndex(pd.bdate_range(first, periods=rows, unit="us"), freq=None)
    else:
        index = pd.period_range(first, periods=rows, freq=freq)
    values = (rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(0, 7, columns)).round(2)
    values[rng.random(values.shape) < 0.1] = np.nan
    return pd.DataFrame(values, index.rename("date"), ["gdp", "Prix_é", "rate%"][:columns])


def cells(frame, form, *, end=False, decimal=".", group="", missing=""):
    """The header and the rows, as text."""

    def date(label):
        if form == "two columns":
            return [str(label.year), str(label.month if label.freqstr == "M" else label.quarter)]
        if form in DAYS:
            is_period = isinstance(label, pd.Period)
            return [
                day_text(
                    label.to_timestamp(how="se"[end]).normalize() if is_period else label, form
                )
            ]
        return [DATES[label.freqstr[0]][form](label)]

    def number(value):
        marks = str.maketrans({",": group, ".": decimal})
        return missing if np.isnan(value) else f"{value:,.2f}".translate(marks)

    parts = ["date"]
    if form == "two columns":
        parts = ["Year", "Month" if frame.index.freqstr == "M" else "Quarter"]
    rows = [
        [*date(label), *map(number, row)]
        for label, row in zip(frame.index, frame.to_numpy(), strict=True)
    ]
    return [*parts, *frame.columns], rows


def dressed(header, rows, extras):
    """With some of the things that surround real tables."""
    labels = len(header) - sum(name in ("gdp", "Prix_é", "rate%") for name in header)
    rows = rows[::-1] if "newest first" in extras else list(rows)
    if "empty rows" in extras:
        rows[5:5] = [[""] * len(header), []]
    under = [[*[""] * labels, *["percent"] * (len(header) - labels)]] * ("units" in extras)
    under += [["Transform:", *[""] * (labels - 1), *["5"] * (len(header) - labels)]] * (
        "codes" in extras
    )
    above = [["Table 1. National accounts"], ["Last updated", "2020-03-01"], []] * (
        "titles" in extras
    )
    below = [[], ["Source: the statistical office, 2020"], ["1) Provisional"]] * ("notes" in extras)
    lines = [*above, header, *under, *rows, *below]
    return [["", *line, ""] for line in lines] if "empty columns" in extras else lines


def as_bytes(lines, delimiter=",", encoding="utf-8", newline="\n", zipped=False):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=newline).writerows(lines)
    raw = text.getvalue().encode(encoding)
    return gzip.compress(raw) if zipped else raw
