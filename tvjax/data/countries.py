"""Several countries' series as wide columns, with the country of each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tvjax.data.indexes import holds_dates, label_text, unwrapped
from tvjax.data.inputs import Data
from tvjax.data.tables import as_pandas, by_label, column_name
from tvjax.errors import InputError, unknown


def by_country(
    y: Data, countries: str | Sequence[Any] | None
) -> tuple[Data, tuple[str, ...] | None]:
    """Return `y` with one column per country and variable, and the country of each column.

    `countries` labels the columns of wide data, or names where a frame holds its countries: a
    column, or a level of either index. A frame with two index levels is long, and needs no name.
    """
    y = as_pandas(y, "y")
    frame = isinstance(y, pd.DataFrame)
    if countries is None and frame and y.index.nlevels == 2:
        return _widened(y, _country_level(y.index))
    if countries is None:
        return y, None
    if not isinstance(countries, str):
        if not np.iterable(countries):
            raise InputError(f"countries must hold a label for each column; got {countries!r}.")
        if frame and isinstance(countries, pd.Series | Mapping):
            names = list(map(column_name, y.columns))
            countries = by_label(pd.Series(countries), names, "countries")
        return y, tuple(map(str, countries))
    if not frame:
        raise InputError(
            "countries names a column or level, so y must be a DataFrame. "
            "For an array, list a country for each column."
        )
    if y.columns.nlevels > 1 and countries in y.columns.names:
        return y, tuple(map(str, y.columns.get_level_values(countries)))
    if countries in y.columns:
        y = (
            y.set_index(["date", countries])
            if "date" in y.columns
            else y.set_index(countries, append=True)
        )
    if y.index.nlevels != 2 or countries not in y.index.names:
        raise unknown("countries", countries, [*filter(None, y.index.names), *y.columns])
    return _widened(y, y.index.names.index(countries))


def _country_level(index: pd.MultiIndex) -> int:
    def is_time(level: pd.Index) -> bool:
        return level.inferred_type != "string" or all(label[:4].isdigit() for label in level)

    times = list(map(holds_dates, index.levels))
    if sum(times) != 1:
        times = [is_time(unwrapped(level)) for level in index.levels]
    if sum(times) != 1:
        raise InputError(
            f"y has index levels {list(index.names)}, and it is unclear which holds the countries. "
            "Name it with countries=."
        )
    return times.index(False)


def _widened(y: pd.DataFrame, level: int) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if not y.index.is_unique:
        repeated = y.index[y.index.duplicated()][0]
        raise InputError(
            f"y has duplicate dates: {label_text(repeated[1 - level])} repeats for "
            f"{repeated[level]}."
        )
    order = y.index.get_level_values(level).unique()
    wide = pd.concat({country: y.xs(country, level=level) for country in order}, axis=1, sort=False)
    return wide, tuple(str(country) for country in order for _ in y.columns)
