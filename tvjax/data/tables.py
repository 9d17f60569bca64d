"""Labelled data of other libraries as pandas objects, and pandas objects in a model's order.

No other library is imported: an object of one is known by the name of its module.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from tvjax.data.dates import is_date_name
from tvjax.data.indexes import coded_dates, holds_dates, is_numeric
from tvjax.errors import InputError, listing

_VARIABLES = ("variable", "variables", "series")  # otherwise an array's last dimension holds them


def is_pandas(value: object) -> bool:
    """Whether `value` carries an index."""
    return isinstance(value, pd.Series | pd.DataFrame)


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_table(value: object) -> bool:
    """Whether `value` is a polars or Arrow table, which has named columns and no index."""
    names = ("DataFrame", "Table", "RecordBatch")
    return _library(value) in ("polars", "pyarrow") and type(value).__name__ in names


def as_pandas(value: Any, argument: str, *, long: bool = False) -> Any:
    """Polars, Arrow or xarray data that label their rows, as a pandas object on those labels.

    Anything else is returned as it is. With `long`, an array's second dimension holds units.
    """
    if is_table(value):
        frame = _indexed(value.to_pandas(), argument)
        return value if frame is None else frame
    if _library(value) == "xarray" and hasattr(value, "coords"):
        return _of_xarray(value, argument, long)
    if _library(value) == "polars" and type(value).__name__ == "LazyFrame":
        raise InputError(f"{argument} is a polars LazyFrame. Call .collect() first.")
    return value


def _indexed(frame: pd.DataFrame, argument: str) -> pd.DataFrame | None:
    """A table on its column of dates, and on its column of units if the dates repeat."""
    columns = {name: pd.Index(frame[name]) for name in frame}
    dated = [name for name, labels in columns.items() if holds_dates(labels)]
    if len(dated) > 1:
        raise InputError(f"{argument} has several columns of dates, {listing(dated)}. Keep one.")
    if not dated:
        for name, labels in columns.items():
            if len(columns) > 1 and is_date_name(name) and _codes_dates(labels):
                raise InputError(
                    f"Column {name!r} of {argument} could be its dates or a variable. For dates, "
                    f"give it a date type or pass .to_pandas().set_index({name!r}); for a "
                    "variable, rename it."
                )
        return None
    (date,) = dated
    if columns[date].is_unique:
        return frame.set_index(date)
    units = [name for name, labels in columns.items() if name != date and not is_numeric(labels)]
    if len(units) != 1:
        raise InputError(
            f"{argument} has duplicate dates, and no one column of text that tells their rows "
            f"apart. Keep one row per date, or pass .to_pandas().set_index([unit, {date!r}])."
        )
    return frame.set_index([units[0], date])


def _codes_dates(labels: pd.Index) -> bool:
    numbers = pd.to_numeric(labels.dropna(), errors="coerce")
    return len(numbers) > 0 and coded_dates(numbers, years=True) is not None


def _of_xarray(value: Any, argument: str, long: bool) -> Any:
    for name, coordinate in list(value.coords.items()):
        if coordinate.ndim != 1 or name in value.indexes or _has_dates(value, coordinate.dims[0]):
            continue
        labels = coordinate.to_index()
        named = is_date_name(str(name)) and coordinate.dims[0] not in value.indexes
        if holds_dates(labels) or (named and labels.is_unique and _codes_dates(labels)):
            value = value.swap_dims({coordinate.dims[0]: name})
    dims = list(value.sizes)
    dated = [dim for dim in dims if _has_dates(value, dim)]
    dated = dated or [dim for dim in dims if dim in value.indexes and is_date_name(str(dim))]
    is_array = not hasattr(value, "data_vars")
    if is_array and not (dated or (dims and dims[0] in value.indexes)):
        return value
    if len(dated) > 1 or not 0 < len(dims) <= 2 + is_array:
        raise InputError(
            f"{argument} has the dimensions {listing(dims)}. It needs one of dates, and at most "
            "one of units and one of variables. Select from the others with .sel()."
        )
    dims = sorted(dims, key=lambda dim: (dim not in dated, dim in _VARIABLES))
    value = value.reset_coords(drop=True).transpose(*dims)
    if not is_array:
        return value.to_dataframe(dims)
    if len(dims) == 3:
        return value.to_dataset(dims[2]).to_dataframe(dims[:2])
    return value.to_series() if long else value.to_pandas()


def _has_dates(value: Any, dim: Any) -> bool:
    return dim in value.indexes and holds_dates(value.indexes[dim])


def column_name(label: object) -> str:
    """A column's label as the name that results give it."""
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def by_label(value: Any, names: Sequence[str], argument: str) -> Any:
    """A Series, or a square frame, with its entries in the order of `names`.

    Anything without labels, which includes pandas' default row numbers, is returned as it is.
    """
    value = as_pandas(value, argument)
    if not is_pandas(value):
        return value
    for axis, labels in enumerate(value.axes):
        given = list(map(column_name, labels))
        if sorted(given) == sorted(names):
            value = value.take([given.index(name) for name in names], axis=axis)
        elif list(labels) != list(range(len(labels))):
            raise InputError(
                f"{argument} is labelled {listing(given)}, and should be labelled "
                f"{listing(names)}. Rename its entries, or pass .to_numpy() to match by position."
            )
    return value
