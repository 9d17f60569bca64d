"""Data arguments of any kind, as float columns on one calendar."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from tvjax.data.calendar import Calendar
from tvjax.data.indexes import label_text
from tvjax.data.precision import has_tracers
from tvjax.data.tables import as_pandas, column_name, is_pandas, is_table
from tvjax.errors import InputError, listing

Data = Any
"""A pandas, polars or xarray object, or a NumPy or JAX array with time as its first axis."""


@dataclasses.dataclass(frozen=True)
class Inputs:
    """Each argument as (rows, columns) with NaN at gaps: NumPy float64 unless it is traced."""

    series: dict[str, Any]
    names: dict[str, tuple[str, ...]]
    weights: Any
    calendar: Calendar

    @property
    def concrete(self) -> bool:
        """Whether the values can be looked at."""
        return not has_tracers((self.series, self.weights))

    def width(self, argument: str) -> int:
        """How many columns an argument has; zero if it was left out."""
        return len(self.names.get(argument, ()))

    def describe(self, argument: str) -> list[str]:
        """An argument's columns, as an error message names them."""
        names = self.names.get(argument, ())
        return [argument if name == argument else f"{argument}[{name!r}]" for name in names]

    def require_one_column(self, argument: str, remedy: str) -> None:
        """Refuse an argument that is not a single series."""
        if self.width(argument) != 1:
            raise InputError(
                f"{argument} must be one series; got {self.width(argument)} columns. {remedy}"
            )


def align(
    arguments: dict[str, Data | None], weights: Data | None = None, *, ties: bool = False
) -> Inputs:
    """Put the arguments on the calendar of the first pandas one, leaving out any that is None.

    The first argument is required. Arrays are matched by position to the rows as given. With
    `ties`, an index of floats, such as distances, may repeat a value.
    """
    first = next(iter(arguments))
    if arguments[first] is None:
        raise InputError(f"{first} is None. Pass a pandas object or an array.")
    given = {name: as_pandas(value, name) for name, value in arguments.items() if value is not None}
    weights = as_pandas(weights, "weights")
    everything = given if weights is None else {**given, "weights": weights}
    tables = {name: as_columns(value, name) for name, value in everything.items()}
    lead = next((name for name, value in given.items() if is_pandas(value)), first)
    rows = len(tables[lead][0])
    if ties and is_pandas(given[lead]) and _has_tied_floats(index := given[lead].index):
        by_position = np.argsort(index.to_numpy(), kind="stable")
        calendar = Calendar(index[by_position])
    elif is_pandas(given[lead]):
        calendar, by_position = Calendar.with_sources(given[lead].index, lead)
    else:
        calendar, by_position = Calendar.of_rows(rows), np.arange(rows)

    series = {}
    for name, (values, names) in tables.items():
        by_date = calendar.labelled and is_pandas(everything[name])
        if by_date and not everything[name].index.identical(given[lead].index):
            sources = _by_date(calendar, everything[name].index, name, lead)
        elif len(values) == rows:
            sources = by_position
        else:
            raise InputError(
                f"{name} has {len(values)} rows and {lead} has {rows}. Pad the shorter one with "
                "NaN, or pass both as pandas objects so that they are matched by date."
            )
        series[name] = spread_rows(values, sources)
        check_values(
            series[name], name, names, lambda rows: f"at {calendar.name(int(rows.argmax()))}"
        )

    row_weights = np.ones(len(calendar))
    if weights is not None:
        row_weights = _row_weights(series.pop("weights"), by_position >= 0, calendar)
    return Inputs(series, {name: tables[name][1] for name in series}, row_weights, calendar)


def _has_tied_floats(index: pd.Index) -> bool:
    return pd.api.types.is_float_dtype(index.dtype) and not index.is_unique and not index.hasnans


def _by_date(calendar: Calendar, index: pd.Index, name: str, lead: str) -> np.ndarray:
    sources = calendar.sources(index, name)
    if sources.max() < 0:
        raise InputError(
            f"{name} ({label_text(index[0])} to {label_text(index[-1])}) has no date in common "
            f"with {lead} ({calendar.span})."
        )
    return sources


def as_columns(value: Data, argument: str) -> tuple[Any, tuple[str, ...]]:
    """An argument's values as a matrix, and its column names."""
    names: tuple[str, ...] = ()
    value = value.to_pandas() if is_table(value) else value
    if isinstance(value, pd.Series):
        names = (argument if value.name is None else str(value.name),)
        values = _numbers(value, argument, names[0])[:, None]
    elif isinstance(value, pd.DataFrame):
        names = tuple(map(column_name, value.columns))
        if len(set(names)) < len(names):
            repeated = sorted({name for name in names if names.count(name) > 1})
            raise InputError(
                f"{argument} has several columns named {listing(map(repr, repeated))}."
            )
        if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in value.dtypes):
            values = value.to_numpy(np.float64)
        else:
            parts = [_numbers(value.iloc[:, i], argument, name) for i, name in enumerate(names)]
            values = np.column_stack(parts)
    else:
        values = as_array(value, argument)
    if values.ndim not in (1, 2) or values.size == 0:
        raise InputError(
            f"{argument} must have time as its first axis, at most one more axis, and some data; "
            f"got shape {values.shape}."
        )
    values = values.reshape(len(values), -1)
    count = values.shape[1]
    numbered = (argument,) if count == 1 else tuple(f"{argument}{i}" for i in range(count))
    return values, names or numbered


def _numbers(column: pd.Series, argument: str, name: str) -> np.ndarray:
    real = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
    if pd.api.types.infer_dtype(column, skipna=True) in real:
        return column.to_numpy(np.float64, na_value=np.nan)
    present = column.dropna()
    odd = present[pd.to_numeric(present.astype(str), errors="coerce").isna().to_numpy()]
    odd = odd if len(odd) else present
    example = f": it holds {odd.iloc[0]!r} at {label_text(odd.index[0])}" if len(odd) else ""
    raise InputError(
        f"Column {name!r} of {argument} is not numeric{example}. Drop it, make it the index if it "
        "holds the dates, or convert it with pandas.to_numeric."
    )


def as_array(value: Data, argument: str) -> Any:
    """Real numbers of any shape: NumPy float64 unless they are traced."""
    if has_tracers(value):
        return jnp.asarray(value)
    try:
        values = np.asanyarray(value)
        if values.dtype.kind in "cUSMm" or (
            values.dtype.kind == "O" and any(isinstance(item, str) for item in values.flat)
        ):
            raise TypeError(f"it holds {values.dtype.name} values")
        values = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{argument} is not numeric ({error}). Pass a pandas object or a real array."
        ) from None
    return np.asarray(np.ma.filled(values, np.nan))


def spread_rows(values: Any, sources: np.ndarray) -> Any:
    """Copy each row to its place in the calendar."""
    if has_tracers(values):
        if np.array_equal(sources, np.arange(len(values))):
            return values
        return jnp.where(sources[:, None] >= 0, values[sources], jnp.nan)
    spread = values[sources]
    spread[sources < 0] = np.nan
    return spread


def check_values(
    values: Any, argument: str, names: tuple[str, ...], place: Callable[[np.ndarray], str]
) -> None:
    """Refuse an infinity or an empty column. Columns are last; `place` says where a mask is set."""
    if has_tracers(values) or np.isfinite(values).all():
        return
    for name, column in zip(names, np.moveaxis(values, -1, 0), strict=True):
        where = argument if name == argument else f"Column {name!r} of {argument}"
        if np.isinf(column).any():
            raise InputError(
                f"{where} is infinite {place(np.isinf(column))}. Correct the value, or set it to "
                "NaN to make it a gap."
            )
        if np.isnan(column).all():
            raise InputError(f"{where} has no value in the sample. Drop it.")


def _row_weights(values: Any, present: np.ndarray, calendar: Calendar) -> Any:
    if values.shape[1] != 1:
        raise InputError(f"weights must hold one number per row; got {values.shape[1]} columns.")
    # A date that the lead skips needs no weight, yet other arguments may have data there.
    traced, rows = has_tracers(values), np.arange(len(present))
    known = present if traced else present | ~np.isnan(values[:, 0])
    weights = values[:, 0] if known.all() else values[np.maximum.accumulate(rows * known), 0]
    if traced:
        return weights
    if not (weights >= 0).all():
        row = int(np.argmin(weights >= 0))
        raise InputError(
            f"weights is {'missing' if np.isnan(weights[row]) else 'negative'} at "
            f"{calendar.name(row)}. Every row needs a weight of zero or more."
        )
    if not weights.any():
        raise InputError("weights are all zero, so no row is left.")
    return weights
