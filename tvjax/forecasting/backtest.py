"""Refitting a model at each origin, and scoring its forecasts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tvjax.data import options
from tvjax.data.inputs import Data
from tvjax.data.padding import padded_to
from tvjax.data.precision import has_tracers
from tvjax.errors import InputError, warn
from tvjax.forecasting.history import History
from tvjax.forecasting.origins import PROTOCOL, Origins
from tvjax.forecasting.results import BacktestResult
from tvjax.forecasting.resuming import folder_of, stored_outcomes
from tvjax.kernels.compiling import is_tracing
from tvjax.report.progress import progress_bar, quiet_progress


def backtest(
    model: Callable[..., Any],
    y: Data,
    *,
    start: Any,
    horizon: int,
    key: Any = 0,
    window: int | None = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> BacktestResult:
    """Refit `model` at each origin on the rows up to it, and score its forecasts.

    Parameters
    ----------
    model : `model(y_train, key=key).forecast(horizon, key=key).draws` must be
        (chain, draw, step, variable), as for `functools.partial(tvjax.bvar_sv, lags=2)` or
        `tvjax.models.cvar()`.
    y : wide columns, an array, or a long panel, which is indexed by date and country or has a
        column named "country". The model gets its training rows in the same form, though
        polars and xarray data reach it as pandas.
    start : the first date forecast; a row number for an array. Training ends the row before.
    horizon : the steps forecast. Only origins whose whole horizon is observed are used.
    key : each origin's keys come from this one and the origin's row alone.
    window : train on this many rows, rolling. By default the sample expands.
    checkpoint : a folder or an address. Each origin is written there, and a later run picks them
        up. That run fits two again to check the model, or all if its code or settings changed.
    progress : show a bar. By default, only for a long run in a terminal or notebook.
    """
    if is_tracing() or has_tracers((y, key)):
        raise InputError("backtest() needs values. Call it outside jit, vmap and grad.")
    if not callable(model):
        raise InputError(
            f"model must be a function, to be called as {PROTOCOL}; got a "
            f"{type(model).__name__}. Try functools.partial(tvjax.bvar_sv, lags=2)."
        )
    horizon, key = options.whole_number("horizon", horizon, 1), options.random_key(key)
    history = History.of(y)
    rows = history.first_rows(start, horizon)
    if window is not None and (window := options.whole_number("window", window, 1)) > rows[0]:
        raise InputError(
            f"window={window} is longer than the {rows[0]} rows before start. Shorten it, or "
            "start later."
        )

    origins = Origins(model, history, horizon, window, key)
    with (
        folder_of(checkpoint, origins) as folder,
        progress_bar(len(rows), "origin", progress) as bar,
        quiet_progress(),
        padded_to(window or int(rows[-1])),
    ):
        size = origins.batch_size(rows.tolist())
        stored = {} if folder is None else stored_outcomes(folder, origins, size)
        pending = [row for row in rows.tolist() if row not in stored]
        bar.update(len(rows) - len(pending))
        for row, outcome in origins.outcomes(pending, size):
            stored[row] = outcome
            if folder is not None:
                folder.write(row, row + 1, outcome)
            bar.update()

    outcomes = [stored[row] for row in rows.tolist()]
    result = BacktestResult(
        medians=np.stack([outcome.median for outcome in outcomes]),
        scores=np.stack([outcome.score for outcome in outcomes]),
        _observed=history.values[rows[0] - 1 : rows[-1] + horizon],
        names=history.names,
        window=window,
        _calendar=history.calendar.part(np.arange(rows[0] - 1, rows[-1] + horizon)),
        _concerns=tuple(outcome.concern for outcome in outcomes),
    )
    warn(result._notes())
    return result
