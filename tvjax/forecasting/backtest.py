"""Refitting a model at each origin, and scoring its forecasts."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from tvjax.data import options
from tvjax.data.inputs import Data
from tvjax.data.padding import padded_to
from tvjax.data.precision import has_tracers
from tvjax.errors import EstimationWarning, InputError, listing, warn
from tvjax.forecasting import scores
from tvjax.forecasting.history import History
from tvjax.forecasting.results import BacktestResult
from tvjax.kernels.compiling import compiled, is_tracing
from tvjax.report.progress import progress_bar, quiet_progress
from tvjax.storage.checkpoints import Checkpoint, alike, digest

_PROTOCOL = "model(y_train, key=key).forecast(horizon, key=key)"


class Outcome(NamedTuple):
    """One origin's medians and CRPS, each (step, variable), and its model's warnings."""

    median: np.ndarray
    score: np.ndarray
    concern: str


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
        (chain, draw, step, variable), as for `functools.partial(tvjax.bvar_sv, lags=2)`.
    y : wide columns, an array, or a long panel, which is indexed by date and country or has a
        column named "country". The model gets its training rows in the same form.
    start : the first date forecast; a row number for an array. Training ends the row before.
    horizon : the steps forecast. Only origins whose whole horizon is observed are used.
    key : each origin's keys come from this one and the origin's row alone.
    window : train on this many rows, rolling. By default the sample expands.
    checkpoint : a folder. Each origin is written there, and a later run picks them up. That run
        fits one origin again, to check that the model is the same.
    progress : show a bar. By default, only for a long run in a terminal or notebook.
    """
    if is_tracing() or has_tracers((y, key)):
        raise InputError("backtest() needs values. Call it outside jit, vmap and grad.")
    if not callable(model):
        raise InputError(
            f"model must be a function, to be called as {_PROTOCOL}; got a "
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

    folder, stored = None, {}
    if checkpoint is not None:
        identity = {"kind": "backtest", "key": digest(key), "data": digest(history.values)}
        folder = Checkpoint(checkpoint, identity | {"horizon": horizon, "window": window})
        stored = {
            row: Outcome(arrays[0], arrays[1], str(arrays[2]))
            for row, _, arrays in folder.pieces()
            if [array.shape for array in arrays] == [(horizon, len(history.names))] * 2 + [()]
        }

    def outcome_at(row: int) -> Outcome:
        try:
            return score_origin(model, history, row, horizon, window, key)
        except Exception as error:
            error.add_note(f"In the backtest, training up to {history.calendar.name(row - 1)}.")
            raise

    outcomes = []
    with (
        progress_bar(len(rows), "origin", progress) as bar,
        quiet_progress(),
        padded_to(window or int(rows[-1])),
    ):
        if folder is not None and stored:
            # Failed origins look the same under any model.
            first = min(stored, key=lambda row: (np.isnan(stored[row].score).all(), row))
            if not all(map(alike, outcome_at(first)[:2], stored[first][:2])):
                raise folder.refusal("model")
        for row in rows.tolist():
            outcomes.append(stored[row] if row in stored else outcome_at(row))
            if folder is not None and row not in stored:
                folder.write(row, row + 1, outcomes[-1])
            bar.update()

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


def score_origin(
    model: Callable[..., Any],
    history: History,
    row: int,
    horizon: int,
    window: int | None,
    key: Any,
) -> Outcome:
    """Train before `row` and score the forecasts from it on. No other origin has any bearing."""
    fit_key, forecast_key = _origin_keys(key, np.uint32(row))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EstimationWarning)
        fit = model(history.rows(0 if window is None else row - window, row), key=fit_key)
        if not callable(getattr(fit, "forecast", None)):
            raise InputError(
                f"model returned a {type(fit).__name__}, which has no forecast method. "
                f"A backtest calls {_PROTOCOL}."
            )
        draws = _pooled_draws(fit.forecast(horizon, key=forecast_key), horizon, history.names)
    concerns = []
    for one in caught:
        if issubclass(one.category, EstimationWarning):
            concerns.append(str(one.message))
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    with np.errstate(invalid="ignore", over="ignore"):
        found = np.median(draws, axis=0), scores.crps(draws, history.values[row : row + horizon])
    median, score = (np.where(np.isfinite(values), values, np.nan) for values in found)
    return Outcome(median, score, " ".join(concerns))


@compiled
def _origin_keys(key: Array, row: ArrayLike) -> tuple[Array, Array]:
    if not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.wrap_key_data(key)
    fit_key, forecast_key = jax.random.split(jax.random.fold_in(key, row))
    return fit_key, forecast_key


def _pooled_draws(forecast: Any, horizon: int, names: tuple[str, ...]) -> np.ndarray:
    if not hasattr(forecast, "draws"):
        raise InputError(
            f"model's forecast, a {type(forecast).__name__}, has no draws. {_PROTOCOL}.draws "
            "must be an array of (chain, draw, step, variable)."
        )
    draws = np.asarray(forecast.draws, np.float64)
    if draws.shape[2:] != (horizon, len(names)) or not draws.size:
        raise InputError(
            f"model's forecast has draws of shape {draws.shape}. They must be (chain, draw, "
            f"{horizon}, {len(names)}): a path of every column of y for each draw."
        )
    own = tuple(getattr(forecast, "names", names))
    if own != names and set(own) == set(names):
        raise InputError(
            f"model forecasts {listing(own)}, but y holds {listing(names)}. Put the columns of y "
            "in the model's order."
        )
    return draws.reshape(-1, horizon, len(names))
