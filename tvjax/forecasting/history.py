"""The data of a backtest: numbers on a calendar to score, and the user's own form to train on."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from tvjax.data.calendar import Calendar
from tvjax.data.countries import by_country
from tvjax.data.inputs import Data, align
from tvjax.data.tables import as_pandas
from tvjax.errors import InputError


@dataclasses.dataclass(frozen=True)
class History:
    """`values` is (row, variable). `sources` is (row, country): places in `given`, or NaN."""

    given: Any
    values: np.ndarray
    sources: np.ndarray
    names: tuple[str, ...]
    calendar: Calendar

    @staticmethod
    def of(y: Data) -> "History":
        """Read wide pandas data, an array or a long panel."""
        y = as_pandas(y, "y")
        frame = isinstance(y, pd.DataFrame)
        named = frame and ("country" in y.index.names or "country" in list(y.columns))
        country = "country" if named else None
        inputs = align({"y": by_country(y, country)[0]})
        values = inputs.series["y"]
        if not isinstance(y, pd.Series | pd.DataFrame):
            y, sources = values.reshape(np.shape(y)), np.arange(len(values))[:, None]
        else:
            # Row numbers take the same route as the data, so they land on the same dates.
            places = pd.DataFrame({"place": np.arange(len(y))}, y.index)
            if named and "country" in list(y.columns):
                places = places.assign(**{c: y[c].array for c in ("date", "country") if c in y})
            sources = align({"y": by_country(places, country)[0]}).series["y"]
        return History(y, values, sources, inputs.names["y"], inputs.calendar)

    def rows(self, first: int, stop: int) -> Data:
        """A copy of these calendar rows in the form given, by country and then by date."""
        places = self.sources[first:stop].T.ravel()
        places = places[~np.isnan(places)].astype(int)
        if isinstance(self.given, np.ndarray):
            return self.given[places]
        return self.given.iloc[places].copy()

    def first_rows(self, start: Any, horizon: int) -> np.ndarray:
        """For each origin whose whole horizon is observed, the first row that it forecasts."""
        calendar, name = self.calendar, self.calendar.name
        several = np.ndim(start) > 0
        found = calendar.locate(start, "start") if several else calendar.edges(start, "start")[:1]
        if len(found) != 1 or found[0] < 1 or found[0] % 1:
            raise InputError(
                f"start must be one date or whole row after {name(0)}, which leaves rows to "
                f"train on; got {start!r}."
            )
        first, missing = int(found[0]), np.isnan(self.values)
        stop = int(np.flatnonzero(~missing.any(axis=1)).max(initial=-1)) + 1
        if first + horizon > stop:
            raise InputError(
                f"horizon={horizon} from start={name(first)} needs more than the "
                f"{max(stop - first, 0)} complete rows that are left. Start earlier, or use a "
                "shorter horizon."
            )
        if missing[first - 1 : stop].any():
            row, column = np.argwhere(missing[first - 1 : stop])[0]
            raise InputError(
                f"y[{self.names[column]!r}] is missing at {name(first - 1 + row)}, so forecasts "
                "there cannot be scored. Fill the gap, or start later."
            )
        return np.arange(first, stop - horizon + 1)
