"""`read_table`: a file as it was saved, to a frame that the estimators take."""

import csv
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.errors import EstimationWarning, InputError, listing, unknown, warn
from tvjax.reading import binary, files
from tvjax.reading.frames import as_frame
from tvjax.reading.layout import NoTable
from tvjax.reading.options import Body, Reading
from tvjax.reading.stata import read_stata
from tvjax.reading.text import read_text

_FREQUENCIES = ("D", "B", "W", "M", "Q", "Y")
_READERS = {
    "text": read_text,
    "stata": read_stata,
    "parquet": binary.read_parquet,
    "matlab": binary.read_matlab,
}
_FEWEST_ROWS_OF_DATA = 5  # a shorter sheet without dates is taken for notes


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    date: Any = None,
    dayfirst: bool | None = None,
    missing: Any = None,
    start: Any = None,
    freq: str | None = None,
    unit: str | None = None,
    pivot: str | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, Stata, MATLAB or Parquet, also gzipped or alone in a zip file.

    Titles, notes, dates, decimal marks and missing values are recognised. If the file could mean
    two things, the error names the option that settles it.

    Parameters
    ----------
    sheet : a workbook's sheet, by name or position from 0; or a MATLAB variable.
    date : the column of dates, or a list of the year's and the month's or quarter's. False reads
        a file without dates, such as a cross-section.
    dayfirst : whether 01/02/2020 is the first of February.
    missing : further numbers or words that mean no value, such as -999.
    start : the first row's date, for a file that has none.
    freq : "M", "Q" or "Y" for periods; "D", "B" (weekdays) or "W" for time stamps.
    unit : in a long file, the column of countries or firms. By default it is found if dates repeat.
    pivot : in a long file, the column whose labels become columns.
    header : the line that holds the names, counting from 1.
    delimiter, decimal, encoding : of a text file. A blank as the delimiter means any run of them.

    Returns
    -------
    DataFrame
        Floats, and any columns of text, on a sorted `PeriodIndex` named "date"; on a
        `DatetimeIndex` if dates are daily or irregular; or, for a panel, on (unit, date).
        `attrs` records what was inferred (`notes`), the lines left out (`skipped`), further
        `header_rows`, FRED-MD's `transform_codes` and Stata's `value_labels`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name; got a {type(path).__name__}.")
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter.encode()) == 1):
        raise InputError(f"delimiter must be one character; got {delimiter!r}.")
    if unit is not None and unit == pivot:
        raise InputError("unit and pivot must be different columns.")
    if start is not None and date is not None:
        raise InputError("Give date for a file with dates, or start for one without; not both.")
    reading = Reading(
        sheet=sheet,
        date=date,
        dayfirst=None if dayfirst is None else options.flag("dayfirst", dayfirst),
        missing=_declared(missing),
        start=start,
        freq=None if freq is None else options.choice("freq", str(freq).upper(), _FREQUENCIES),
        unit=unit,
        pivot=pivot,
        header=None if header is None else options.whole_number("header", header, 1),
        delimiter=delimiter,
        decimal=None if decimal is None else options.choice("decimal", decimal, (".", ",")),
        encoding=encoding,
    )
    kind = "file"
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")  # of styles, and of the readers' own guesses
            warnings.simplefilter("always", EstimationWarning)
            raw, kind = files.contents(Path(path).expanduser())
            if sheet is not None and kind not in ("excel", "matlab"):
                raise InputError("sheet is for Excel and MATLAB files, and this is neither.")
            if kind == "excel":
                body, reading = _of_workbook(raw, reading)
            else:
                body = _READERS[kind](raw, reading)
            frame = as_frame(body, reading)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    except (PermissionError, csv.Error, pd.errors.ParserError) as error:
        raise InputError(f"{os.fspath(path)}: It cannot be read: {_one_line(error)}") from None
    except Exception as error:  # each reader has its own many ways to fail on damaged bytes
        cause = f"{type(error).__name__}: {_one_line(error)}"
        raise InputError(f"{os.fspath(path)}: It is damaged or no table ({cause}).") from error
    frame.attrs = {"format": kind, **reading.found}
    reading.concerns += dict.fromkeys(str(one.message) for one in caught)
    warn(reading.concerns)
    frame.attrs["notes"] += reading.concerns
    return frame


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:200]


def _declared(missing: Any) -> tuple:
    several = isinstance(missing, Sequence | set | np.ndarray) and not isinstance(missing, str)
    codes = () if missing is None else missing if several else [missing]
    return tuple(c.strip() if isinstance(c, str) else options.scalar("missing", c) for c in codes)


def _of_workbook(raw: bytes, reading: Reading) -> tuple[Body, Reading]:
    sheets = binary.sheets(raw)
    names = list(sheets)
    if isinstance(reading.sheet, str) and reading.sheet not in names:
        raise unknown("sheet", reading.sheet, names)
    if reading.sheet is not None:
        names = [names[options.column("sheet", reading.sheet, names)]]
    tables: dict[str, Any] = {}
    for name in names:
        own = reading.fresh()
        own.found["sheet"] = name
        try:
            body = binary.read_sheet(sheets[name](), own)
            if (
                len(names) == 1
                or len(body.cells) >= _FEWEST_ROWS_OF_DATA
                or _is_dated(body, reading)
            ):
                tables[name] = body, own
        except NoTable:
            continue
        except binary.BeyondSheet:
            raise
        except InputError as error:
            tables[name] = InputError(f"In the sheet {name!r}: {error}")
    if not tables:
        raise InputError(f"There is no table of numbers in {listing(map(repr, names))}.")
    if len(tables) > 1:
        raise InputError(
            f"Several sheets hold data: {listing(map(repr, tables), 12)}. Pass sheet=."
        )
    ((name, found),) = tables.items()
    if isinstance(found, InputError):
        raise found
    if others := [other for other in names if other != name]:
        found[1].note(f"Skipped sheets without data: {listing(map(repr, others))}.")
    return found


def _is_dated(body: Body, reading: Reading) -> bool:
    try:
        return len(as_frame(body, reading.fresh())) > 1
    except InputError:
        return False
