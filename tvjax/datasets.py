"""Data sets: small bundled tables, and the papers' own data."""

import os
from pathlib import Path

import pandas as pd

from tvjax.data.catalogue import CATALOGUE, Dataset
from tvjax.data.downloads import fetch
from tvjax.errors import InputError, listing, unknown

__all__ = ["available", "load"]

_BUNDLED = Path(__file__).parent / "data" / "bundled"


def available() -> pd.DataFrame:
    """List the data sets that `load` knows.

    Returns
    -------
    DataFrame
        A row per data set: `name`, `description`, and `bundled`, which is true if it needs
        neither a download nor `TVJAX_DATA`.
    """
    rows = [(name, entry.description, entry.bundled) for name, entry in CATALOGUE.items()]
    return pd.DataFrame(rows, columns=["name", "description", "bundled"])


def load(name: str) -> pd.DataFrame:
    """Load a data set.

    A bundled data set comes with the package. Any other is read from the folder that the
    environment variable `TVJAX_DATA` names. If that is not set, the authors' files are
    downloaded once, checked against their SHA-256 and kept in the user's cache folder.

    Parameters
    ----------
    name : str
        One of the names in `available()`.

    Returns
    -------
    DataFrame
        Float columns on a `PeriodIndex` named "date", or for a cross-section on its countries
        or the numbers that order it. A panel is indexed by country and date, and forecasts by
        horizon and date, with a column of periods named `target_quarter`.
        `.attrs` holds `name`, `description`, `source` and `credit`.

    Raises
    ------
    InputError
        If the name is unknown, or a file is missing and cannot be downloaded.

    Examples
    --------
    >>> load("military_news").columns.tolist()
    ['spending', 'gdp', 'news', 'unemployment']
    """
    if not isinstance(name, str) or name not in CATALOGUE:
        raise unknown("name", name, CATALOGUE)
    entry = CATALOGUE[name]
    if entry.convert is None:
        frame = _read_tables(_BUNDLED, entry)
    elif setting := os.environ.get("TVJAX_DATA"):
        frame = _read_user_folder(setting, name, entry)
    else:
        frame = entry.convert(*[fetch(remote) for remote in entry.originals])
    frame = _as_floats(frame, entry).rename_axis(
        entry.index if entry.unit is None else [entry.unit, entry.index]
    )
    frame.attrs.update(
        name=name, description=entry.description, source=entry.source, credit=entry.credit
    )
    return frame


def _as_floats(frame: pd.DataFrame, entry: Dataset) -> pd.DataFrame:
    if not entry.quarters:
        return frame.astype(float)
    return frame.astype({name: float for name in frame if name not in entry.quarters})


def _read_user_folder(setting: str, name: str, entry: Dataset) -> pd.DataFrame:
    folder = Path(setting).expanduser()
    remedy = "or unset TVJAX_DATA to download the authors' files."
    missing = [file for file in entry.tables if not (folder / file).is_file()]
    if missing:
        raise InputError(
            f"{name!r} needs {listing(missing)}, which TVJAX_DATA={setting!r} does not hold. "
            f"Point it at the folder that does, {remedy}"
        )
    try:
        return _read_tables(folder, entry)
    except ValueError as error:
        raise InputError(
            f"{name!r} cannot be read from TVJAX_DATA={setting!r}: {error}. "
            f"Replace the file, {remedy}"
        ) from error


def _read_tables(folder: Path, entry: Dataset) -> pd.DataFrame:
    """Join the entry's tables on the rows of the first."""
    if entry.read is not None:
        return entry.read(*(folder / file for file in entry.tables))
    first, *others = [
        _read_table(folder / file, columns, entry) for file, columns in entry.tables.items()
    ]
    return first.assign(**{column: other[column] for other in others for column in other})


def _read_table(path: Path, columns: dict[str, str] | None, entry: Dataset) -> pd.DataFrame:
    try:
        wanted = None if columns is None else [*filter(None, [entry.unit]), entry.index, *columns]
        table = pd.read_csv(path, usecols=wanted)
        if entry.index not in table:
            raise ValueError(f"no {entry.index!r} column")
        labels = table.pop(entry.index)
        if entry.index == "country":
            table.index = pd.Index(labels)
        elif entry.frequency is None:
            table.index = pd.Index(labels, dtype=float)
        else:
            table.index = pd.PeriodIndex(labels, freq=entry.frequency)
        if entry.unit is not None:
            table = table.set_index(entry.unit, append=True).swaplevel()
        if columns is not None:
            table = table[list(columns)].rename(columns=columns)
        quarters = {name: pd.PeriodIndex(table[name], freq="Q") for name in entry.quarters}
        return _as_floats(table.assign(**quarters), entry)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path.name} is not in the expected layout ({error})") from error
