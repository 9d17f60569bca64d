"""Excel, Parquet and MATLAB files."""

import functools
import io
import itertools
import pickle
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvjax.data.dates import is_date_name, written
from tvjax.errors import InputError, listing, unknown
from tvjax.reading.files import check_size, size_limit
from tvjax.reading.layout import Layout, head_is_full
from tvjax.reading.numbers import settle_mark, text_of
from tvjax.reading.options import Body, Reading

_CELL_BYTES = 8
_MATLAB_SECONDS = 60
_MOST_SHEET_ROWS = 2**20
_WIDEST_GAP = 32  # empty columns
_LAST_EXCEL_DAY = 2_958_465


class BeyondSheet(InputError):
    """A workbook has a cell where no spreadsheet could put one."""


def sheets(raw: bytes) -> dict[str, Callable[[], Iterable[Any]]]:
    """For each visible sheet of a workbook, a function that gives its rows."""
    if not zipfile.is_zipfile(io.BytesIO(raw)):
        import xlrd  # type: ignore[import-untyped]

        old = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)
        return {sheet.name: functools.partial(_old_rows, sheet) for sheet in old.sheets()}
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    return {sheet.title: functools.partial(_rows, sheet) for sheet in book.worksheets}


def _rows(sheet: Any) -> Iterator[Any]:
    """openpyxl gives an empty row for each one that a sheet skips, however many that is."""
    sheet.reset_dimensions()  # some programs write wrong ones
    rows = sheet.iter_rows(values_only=True)
    yield from itertools.islice(rows, _MOST_SHEET_ROWS)
    if next(rows, None) is not None:
        raise BeyondSheet(
            f"{sheet.title!r} has a cell below row {_MOST_SHEET_ROWS:,}, where a sheet ends. Copy "
            "the table to a new workbook, or save it as text."
        )


def _old_rows(sheet: Any) -> Iterator[Any]:
    import xlrd

    def value(kind: int, cell: Any) -> Any:
        if kind == xlrd.XL_CELL_DATE and 0 <= cell <= _LAST_EXCEL_DAY:
            moment = xlrd.xldate_as_datetime(cell, sheet.book.datemode)
            return moment if cell >= 1 else moment.time()
        if kind == xlrd.XL_CELL_BOOLEAN:
            return bool(cell)
        return None if kind == xlrd.XL_CELL_ERROR or cell == "" else cell

    for row in range(sheet.nrows):
        yield tuple(map(value, sheet.row_types(row), sheet.row_values(row)))


def read_sheet(rows: Iterable[Any], reading: Reading) -> Body:
    """The table in a sheet."""
    filled, stored = {}, 0
    for line, row in enumerate(rows, 1):
        if row and row.count(None) < len(row):
            filled[line], stored = row, stored + len(row)
            check_size(_CELL_BYTES * stored, "A sheet's cells")
    filled = _without_far_gaps(filled)
    width = max(map(len, filled.values()), default=0)
    check_size(_CELL_BYTES * width * len(filled), "A sheet's cells")
    head: list[list[str]] = []
    lines: list[int] = []
    for line, row in filled.items():
        if lines and line > lines[-1] + 1:
            head, lines = [*head, [""] * width], [*lines, line - 1]
        head.append([*map(text_of, row), *[""] * (width - len(row))])
        lines.append(line)
        if head_is_full(head, width * len(head)):
            break
    layout = Layout.of(head, lines, reading)
    cells = pd.DataFrame(list(filled.values()), list(filled), dtype=object)
    body = layout.body(cells.loc[lines[layout.start] :], reading)
    measured = [i for i, kind in enumerate(layout.kinds) if kind == "number" and i != layout.key]
    texts = (text_of(c) for i in measured for c in body.cells[i].unique() if isinstance(c, str))
    body.decimal, body.place = reading.decimal or settle_mark(texts, ""), "row"
    return body


def _without_far_gaps(rows: dict[int, Any]) -> dict[int, Any]:
    """The rows without the empty columns that are far to the right of any cell."""
    if (width := max(map(len, rows.values()), default=0)) <= _WIDEST_GAP:
        return rows
    used = {i for row in rows.values() for i, cell in enumerate(row) if cell is not None}
    if len(used) + _WIDEST_GAP >= width:
        return rows
    kept = sorted({i + step for i in {0, *used} for step in range(_WIDEST_GAP)})
    return {line: [row[i] for i in kept if i < len(row)] for line, row in rows.items()}


def of_frame(frame: pd.DataFrame, reading: Reading) -> Body:
    """The table in a frame that another library read."""
    frame = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex), allow_duplicates=True)
    names = [
        " ".join(map(text_of, n)).strip() if isinstance(n, tuple) else text_of(n) for n in frame
    ]
    cells = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
    return Body(cells, ["" if n == "index" else n for n in names], reading.decimal or ".", "row")


def read_parquet(raw: bytes, reading: Reading) -> Body:
    """An index that pandas stored is read like any column."""
    from pyarrow import parquet

    about = parquet.read_metadata(io.BytesIO(raw))
    stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    check_size(max(stored, _CELL_BYTES * about.num_rows * about.num_columns), "Its table")
    return of_frame(pd.read_parquet(io.BytesIO(raw), use_threads=False), reading)


def _matlab_variables(raw: bytes) -> dict[str, np.ndarray]:
    """SciPy's reader can crash the interpreter on a damaged file, so it runs in its own process."""
    script = [sys.executable, "-P", str(Path(__file__).with_name("matlab_process.py"))]
    try:
        done = subprocess.run(
            [*script, str(size_limit())], input=raw, capture_output=True, timeout=_MATLAB_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"It is damaged: reading took over {_MATLAB_SECONDS} seconds.") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rsplit("\n", 1)[-1]
        raise InputError(f"It is damaged, or not a MATLAB file ({cause or 'the reader crashed'}).")
    size, variables = pickle.loads(done.stdout)
    check_size(size, "Its variables")
    return variables


def read_matlab(raw: bytes, reading: Reading) -> Body:
    """Vectors and matrices that have one length, side by side."""
    if raw.startswith(b"MATLAB 7.3"):
        raise InputError("It is in MATLAB's HDF5 format. In MATLAB, save it again with -v7.")
    variables = _matlab_variables(raw)
    numeric = {n: v for n, v in variables.items() if v.dtype.kind == "f" and len(v) > 1}
    dates = [
        name
        for name, value in variables.items()
        if value.shape[1] == 1
        and len(value) > 1
        and (is_date_name(name.split(".")[-1]) or written(text_of(value[0, 0])))
    ]
    if reading.sheet is not None:
        numeric = {n: v for n, v in numeric.items() if reading.sheet in (n, n.split(".")[0])}
        if not numeric:
            raise unknown("sheet", reading.sheet, variables)
    lengths = {len(value) for value in numeric.values()}
    lengths = lengths & {len(variables[name]) for name in dates} or lengths
    if len(lengths) != 1:
        shapes = listing(f"{name} ({len(value)} rows)" for name, value in numeric.items())
        raise InputError(
            f"Its variables differ in length: {shapes}. Name one with sheet=."
            if lengths
            else "It holds no vector or matrix of numbers."
        )
    (rows,) = lengths
    columns: dict[str, np.ndarray] = {}
    lists = [v[:, 0] for n, v in variables.items() if v.dtype.kind == "O" and n not in dates]
    for name, value in variables.items():
        if len(value) != rows or (value.dtype.kind == "f" and name not in (*numeric, *dates)):
            reading.note(f"Skipped the variable {name}, of shape {value.shape}.")
            continue
        labels = (
            [name] if value.shape[1] == 1 else [f"{name}_{i + 1}" for i in range(value.shape[1])]
        )
        fitting = [one for one in lists if len(one) == value.shape[1] > 1]
        alone = sum(other.shape == value.shape for other in numeric.values()) == 1
        if len(fitting) == 1 and alone and len(set(fitting[0]) - set(columns)) == value.shape[1]:
            labels = list(fitting[0])
            reading.note(f"The columns of {name} are named by the one list of that length.")
        columns |= dict(zip(labels, value.T, strict=True))
    frame = pd.DataFrame(columns)
    short = [name.split(".")[-1] if name in variables else name for name in frame]
    return of_frame(
        frame.set_axis(short, axis=1) if len(set(short)) == len(short) else frame, reading
    )
