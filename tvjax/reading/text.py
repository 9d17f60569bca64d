"""Delimited text: its encoding, its delimiter and its cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tvjax.errors import InputError
from tvjax.reading.layout import Layout, head_is_full, kind_of
from tvjax.reading.numbers import MISSING, decimal_mark, settle_mark, text_of
from tvjax.reading.options import Body, Reading

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = (";", "\t", ",", "|", " ")
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 60, 400
_MOST_CELLS_PER_BYTE = 20  # short rows are padded to the longest
_MOST_BLANKS, _MOST_EMPTY_LINES = 2**14, 2**20  # a sheet has no more columns, or rows
_NARROW = 50  # with fewer columns, pandas is quicker in chunks
_PART = r"Q[1-4]|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec"
_SPLIT_DATE = re.compile(rf"(?im)^ *(?:({_PART}) (\d{{4}})|(\d{{4}}) ({_PART}))(?= )")


def _utf8(raw: bytes, reading: Reading) -> bytes:
    """The file in UTF-8, with plain line ends."""
    encoding = reading.encoding or next((n for m, n in _MARKS.items() if raw.startswith(m)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        if encoding is None and not raw.isascii():
            try:
                raw.decode()
            except UnicodeDecodeError:
                encoding = "cp1252"
                reading.note("The text is not UTF-8, and is read as Western Windows (cp1252).")
        if encoding is not None:
            raw = raw.decode(encoding).removeprefix("\ufeff").encode()
    except (LookupError, UnicodeError) as error:
        raise InputError(f"It is not text in {encoding} ({error}). Pass encoding=.") from None
    if b"\0" in raw:
        raise InputError("It is neither text nor an Excel, Stata, MATLAB or Parquet file.")
    reading.found["encoding"] = encoding or "utf-8"
    if b"\r" in raw:
        raw = re.sub(rb"\r+\n|\r", b"\n", raw) if b"\r\r" in raw else raw.replace(b"\r\n", b"\n")
        raw = raw.replace(b"\r", b"\n")
    return raw.removesuffix(b"\x1a")


def _rows(lines: Iterator[str], delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")


def _lines(raw: bytes) -> Iterator[str]:
    return (line.decode() for line in io.BytesIO(raw))


def _delimiter(raw: bytes, reading: Reading) -> str:
    """The one that leaves the most cells as numbers or dates, and the fewest as something else."""
    lines = [line for line in raw[: 2**18].decode(errors="ignore").split("\n") if line.strip()]
    lines = [line[:_SNIFFED_CHARACTERS] for line in lines[:: 1 + len(lines) // _SNIFFED_LINES]]

    def score(delimiter: str) -> float:
        total = 0.0
        for line in lines:
            row = next(_rows(iter([line.strip(" ")]), delimiter))
            kinds = [kind_of(text_of(cell), reading) for cell in row if cell.strip()]
            total += 1 - kinds.count("word") / len(kinds) if kinds else 0
        return total

    present = [one for one in _DELIMITERS if any(one in line for line in lines)]
    return present[0] if len(present) == 1 else max(present, key=score, default=",")


def _with_tabs(raw: bytes) -> bytes:
    """Blank-separated cells, separated by tabs. A date such as "Q3 1965" stays one cell."""
    text = _SPLIT_DATE.sub(lambda found: "-".join(filter(None, found.groups())), raw.decode())
    lines = (line.strip() for line in text.replace("\t", " ").split("\n"))
    return "\n".join("\t".join(re.findall(r'"[^"]*"|[^ ]+', line)) for line in lines).encode()


def read_text(raw: bytes, reading: Reading) -> Body:
    """The table in a text file. Clean columns go through pandas' parser alone."""
    raw = _utf8(raw, reading)
    if b"\n" * 64 in raw and b"\n" * _MOST_EMPTY_LINES in raw:  # the first search is quicker
        raise InputError(f"It has {_MOST_EMPTY_LINES:,} empty lines in a row. Remove them.")
    reading.found["delimiter"] = given = reading.delimiter or _delimiter(raw, reading)
    raw, delimiter = (_with_tabs(raw), "\t") if given == " " else (raw, given)
    reader, cells = _rows(_lines(raw), delimiter), 0
    rows: list[list[str]] = []
    lines = [1]
    for row in reader:
        rows.append([text_of(cell) if cell else cell for cell in row])
        lines.append(reader.line_num + 1)
        if head_is_full(rows, cells := cells + len(row)):
            break
    if rows and max(row.count("") for row in rows) > _MOST_BLANKS + np.median(list(map(len, rows))):
        raise _one_long_line(max(map(len, rows)))
    layout = Layout.of(rows, lines, reading)
    first, width, offset = lines[layout.start], len(layout.names), 0
    for _ in range(first - 1):
        offset = raw.index(b"\n", offset) + 1
    raw = raw[offset:]

    dated = {0, layout.key}
    measured = [i for i, kind in enumerate(layout.kinds) if kind == "number" and i not in dated]
    seen = (row[i] for row in rows[layout.start :] for i in measured if i < len(row))
    mark = reading.decimal or decimal_mark(seen)[0]
    ends, cuts = (
        np.count_nonzero(np.frombuffer(raw, np.uint8) == ord(c)) for c in "\n" + delimiter
    )
    count = ends + (not raw.endswith(b"\n"))
    even = b'"' not in raw and cuts == count * (width - 1)
    lengths = None if even else np.array([len(row) for row in _rows(_lines(raw), delimiter)])
    width = max(width, 0 if lengths is None else int(lengths.max()))
    if width * count > _MOST_CELLS_PER_BYTE * len(raw) + 10**5:
        raise _one_long_line(width)
    numeric = {*measured, *(i for i, kind in enumerate(layout.kinds) if kind == "blank")}
    numeric = numeric - dated if mark else set()
    repeating = "category" if "word" in layout.kinds else object
    table = pd.read_csv(
        io.BytesIO(raw),
        sep=delimiter,
        header=None,
        names=range(width),
        index_col=False,
        dtype={i: repeating for i in range(width) if i not in numeric},
        # A label, such as Namibia's NA, is never missing.
        na_values=dict.fromkeys(numeric, MISSING) if "word" in layout.kinds else MISSING,
        keep_default_na=False,
        decimal=mark or ".",
        skipinitialspace=delimiter != "\t",
        skip_blank_lines=False,
        low_memory=width < _NARROW,
    )
    table.index += first
    body = layout.body(table, reading)
    if lengths is not None and len(lengths) == len(table):
        own = lengths[body.cells.index - first]
        names = len(np.trim_zeros(np.array([bool(name) for name in layout.names]), "b"))
        _check_lengths(own, body.cells.index, names, given, reading)
    if mark is None:
        columns = [i for i, kind in enumerate(layout.kinds) if kind == "number"]
        columns = columns if reading.start is not None or reading.date is False else measured
        texts = (text_of(cell) for i in columns for cell in body.cells[i].unique())
        mark = settle_mark(texts, given)
    reading.found["decimal"] = body.decimal = mark
    return body


def _one_long_line(width: int) -> InputError:
    return InputError(f"One line has {width:,} cells, and most have far fewer. It is no table.")


def _check_lengths(
    lengths: np.ndarray, lines: pd.Index, names: int, delimiter: str, reading: Reading
) -> None:
    """A short row may lack its last cells, or one in the middle, which would shift the rest."""
    usual = np.bincount(lengths).argmax() if len(lengths) else 0
    if delimiter == " " and len(lengths) and (names > usual or np.ptp(lengths)):
        odd = int(np.argmax(lengths != max(usual, names)))
        raise InputError(
            f"Line {lines[odd]} has {lengths[odd]} cells where {max(usual, names)} are expected, "
            "and blanks do not show which is missing. Write NA for missing values, and quote "
            "names that hold blanks."
        )
    if len(short := lines[lengths < (names or usual)]):
        reading.concerns.append(
            f"{len(short)} lines, first line {short[0]}, have fewer cells than the header. Their "
            "last values are taken as missing; check that the file is whole."
        )
