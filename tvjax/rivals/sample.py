"""A rival's training rows, with each column's country and scale."""

import dataclasses
from typing import Any

import numpy as np

from tvjax.data.calendar import Calendar
from tvjax.data.design import check_rows
from tvjax.data.inputs import Data
from tvjax.data.padding import padded_length
from tvjax.data.precision import array_library, cast, choose_dtype
from tvjax.data.series import check_series, labelled_series
from tvjax.errors import InputError, listing
from tvjax.kernels.ar1 import residual_spread

_FEWEST_ROWS = 4


@dataclasses.dataclass(frozen=True)
class Sample:
    """`values` is (row, variable), and `groups` holds each country's columns.

    `xp` is NumPy, or jax.numpy if the values are traced.
    """

    values: Any
    names: tuple[str, ...]
    groups: dict[str, list[int]]
    calendar: Calendar
    standardize: bool
    dtype: np.dtype
    xp: Any

    @staticmethod
    def of(y: Data, countries: Any, lags: int, standardize: bool, dtype: Any) -> "Sample":
        """Read wide or long data, and refuse gaps and short samples."""
        inputs, labels = labelled_series(y, countries)
        values, names = inputs.series["y"], inputs.names["y"]
        remedy = "Use fewer lags or more data."
        check_rows(len(values) - lags, _FEWEST_ROWS, f"a model with lags={lags}", remedy)
        if inputs.concrete:
            check_series(inputs, jointly=False)
        groups: dict[str, list[int]] = {}
        for column, label in enumerate(labels or [""] * len(names)):
            groups.setdefault(label, []).append(column)
        xp, dtype = array_library(values), choose_dtype(dtype, inputs.series)
        return Sample(values, names, groups, inputs.calendar, standardize, dtype, xp)

    @property
    def variables(self) -> list[str]:
        """Each column's name without its country's."""
        homes = {i: country for country, columns in self.groups.items() for i in columns}
        return [name.replace(homes[i], "", 1).strip(" _.:,") for i, name in enumerate(self.names)]

    def scales(self, series: Any) -> tuple[Any, Any]:
        """What to divide each column of `series` by, and its log s² after that.

        A column of zeros is padding, and has a scale of one.
        """
        xp, padding = self.xp, (series == 0).all(axis=0)
        stand_in = np.cos(np.arange(len(series)) ** 2).reshape(-1, *[1] * (series.ndim - 1))
        spread = xp.where(padding, 1, residual_spread(xp.where(padding, stand_in, series), xp))
        units = spread if self.standardize else xp.ones_like(spread)
        return units, 2 * xp.log(spread / units)

    def padded(self, values: Any) -> Any:
        """(system, row, ...) in the working precision, with a backtest's padding after the rows."""
        more = padded_length(len(self.values)) - len(self.values)
        widths = [(0, 0), (0, more), *[(0, 0)] * (values.ndim - 2)]
        return cast(self.xp.pad(values, widths), self.dtype)

    def require_countries(self, model: str) -> None:
        """Refuse a single country."""
        if len(self.groups) < 2:
            raise InputError(
                f"{model} needs at least two countries, and y has one. Label the columns with "
                "countries=, or pass a frame indexed by date and country."
            )

    def table(self, model: str) -> np.ndarray:
        """The columns as (country, variable), for a model that pairs variables by position."""
        self.require_countries(model)
        variables = self.variables
        (first, expected), *others = (
            (country, [variables[i] for i in columns]) for country, columns in self.groups.items()
        )
        for country, own in others:
            if len(own) != len(expected) or (own != expected and sorted(own) == sorted(expected)):
                raise InputError(
                    f"{model} needs the same variables in the same order in every country, but "
                    f"{first} has {listing(expected)} and {country} has {listing(own)}."
                )
        return np.array(list(self.groups.values()))
