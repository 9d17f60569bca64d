"""Forecasts from a VAR."""

from typing import Any

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.context import Context
from tvjax.data.future import rows_after
from tvjax.data.inputs import Data, align, as_columns
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, has_tracers
from tvjax.data.tables import as_pandas, column_name, is_pandas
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
    exog = as_pandas(exog, "exog")
    if isinstance(exog, pd.Series) and sorted(map(column_name, exog.index)) == sorted(names):
        exog = exog.to_frame().T  # one row of a frame
    values, given = as_columns(exog, "exog")
    rows = rows_after(context.calendar, exog.index, horizon, "exog") if is_pandas(exog) else None
    values = align({"exog": exog if rows is None else values[rows]}).series["exog"]
    if values.shape != (horizon, len(names)):
        raise InputError(f"{wanted}; got shape {values.shape}.")
    if not has_tracers(values) and np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise InputError(f"{wanted}; {given[column]!r} is missing at horizon {row + 1}.")
    if set(given) == set(names):
        return values[:, [given.index(name) for name in names]]
    labelled_frame = isinstance(exog, pd.DataFrame) and context.calendar.labelled
    if labelled_frame or (_are_own(given) and _are_own(names)):
        raise InputError(f"{wanted}; got {listing(given)}. Rename them, or pass .to_numpy().")
    return values


def _are_own(names: tuple[str, ...]) -> bool:
    """Whether columns came with names, and were not given them by their position."""
    return names not in (("exog",), tuple(f"exog{i}" for i in range(len(names))))
