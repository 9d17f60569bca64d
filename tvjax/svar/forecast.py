"""Forecasts from a VAR."""

from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.context import Context
from tvjax.data.inputs import Data, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, has_tracers
from tvjax.errors import InputError, listing
from tvjax.report.checks import checked
from tvjax.report.forecast import Forecast
from tvjax.svar import var_core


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
    return checked(result)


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
