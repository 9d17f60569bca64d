"""Point forecasts with standard errors."""

from typing import Any

import equinox as eqx
import pandas as pd

from tvjax.data.calendar import Calendar
from tvjax.kernels.status import Status
from tvjax.report.estimates import Estimates


class Forecast(Estimates):
    """Forecasts for the rows after the sample.

    Attributes
    ----------
    mean, se : (horizon, variable), from horizon 1. `se` counts future shocks, and not the
        error in the coefficients or their further drift.
    """

    mean: Any
    se: Any
    status: Any
    names: tuple[str, ...] = eqx.field(static=True)
    _calendar: Calendar = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether there is a forecast."""
        return self.status == 0

    @property
    def dates(self) -> pd.Index | None:
        """The dates forecast; None if the sample's labels have no fixed step."""
        return self._calendar.following(self.mean.shape[-2])

    def tidy(self, level: float = 0.9, kind: str = "pointwise", **simulation: Any) -> pd.DataFrame:
        """One row per variable and horizon, with the date forecast."""
        return with_dates(super().tidy(level, kind, **simulation), self.dates)

    def _title(self) -> str:
        return f"VAR forecasts from {self._calendar.name(len(self._calendar) - 1)}"

    def _notes(self) -> list[str]:
        return [] if self.ok else [f"No forecast: {Status(int(self.status)).reason}."]

    def _values(self) -> tuple[Any, Any]:
        return self.mean, self.se

    def _axes(self) -> dict[str, pd.Index]:
        horizons = pd.RangeIndex(1, self.mean.shape[-2] + 1)
        return {"horizon": horizons, "variable": pd.Index(self.names)}


def with_dates(frame: pd.DataFrame, dates: pd.Index | None) -> pd.DataFrame:
    """Put the date forecast, if `dates` are known, first in a frame whose horizons start at 1."""
    if dates is not None:
        frame.insert(0, "date", dates.take(frame["horizon"] - 1))
    return frame
