"""Forecasts from a VAR."""

from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.context import Context
from tvjax.data.inputs import Data, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, has_tracers
from tvjax.errors import InputError, listing, warn
from tvjax.kernels.status import Status
from tvjax.report.estimates import Estimates
from tvjax.svar import var_core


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
        frame = super().tidy(level, kind, **simulation)
        if self.dates is not None:
            frame.insert(0, "date", self.dates.take(frame["horizon"] - 1))
        return frame

    def _title(self) -> str:
        return f"VAR forecasts from {self._calendar.name(len(self._calendar) - 1)}"

    def _notes(self) -> list[str]:
        return [] if self.ok else [f"No forecast: {Status(int(self.status)).reason}."]

    def _values(self) -> tuple[Any, Any]:
        return self.mean, self.se

    def _axes(self) -> dict[str, pd.Index]:
        horizons = pd.RangeIndex(1, self.mean.shape[-2] + 1)
        return {"horizon": horizons, "variable": pd.Index(self.names)}


def forecast_var(context: Context, lags: int, horizon: int, exog: Data | None) -> Forecast:
    """Forecast from the fit at the last row."""
    horizon = options.whole_number("horizon", horizon, 1)
    calendar, names, y = context.calendar, context.names("y"), context.sample.series["y"]
    check_memory(32 * horizon * len(names) ** 2, f"horizon={horizon}", "Use a shorter horizon")
    if y.ndim == 2:
        context = context.moved([len(calendar) - 1])
        if not has_tracers(y) and np.isnan(y[-lags:]).any():
            row, column = np.argwhere(np.isnan(y[-lags:]))[-1]
            raise InputError(
                f"A forecast starts from the last {lags} rows, and {names[column]!r} is missing "
                f"at {calendar.name(len(y) - lags + row)}. End the sample earlier, or fill it."
            )
    future = cast(_future_exog(context, horizon, exog), context.dtype)
    fields = context.run(var_core.forecast, future, lags=lags)
    result = Forecast(**fields, names=names, _calendar=calendar)
    if not has_tracers(result):
        warn(result._notes())
    return result


def _future_exog(context: Context, horizon: int, exog: Data | None) -> Any:
    names = context.names("exog")
    if exog is None and not names:
        return np.zeros((horizon, 0))
    if not names:
        raise InputError("exog was given, but the VAR was fitted without any.")
    wanted = f"exog must hold the next {horizon} rows of {listing(names)}, with no gaps"
    if exog is None:
        raise InputError(f"{wanted}.")
    inputs = align({"exog": exog})
    values, given = inputs.series["exog"], inputs.names["exog"]
    if values.shape != (horizon, len(names)) or (inputs.concrete and np.isnan(values).any()):
        raise InputError(f"{wanted}; got shape {values.shape}.")
    if set(given) == set(names):
        return values[:, [given.index(name) for name in names]]
    if isinstance(exog, pd.DataFrame) and context.calendar.labelled:
        raise InputError(f"{wanted}; got {listing(given)}.")
    return values
