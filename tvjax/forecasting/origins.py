"""Fitting and scoring a backtest's origins. No origin has any bearing on another."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from tvjax.data.inputs import Data
from tvjax.errors import EstimationWarning, InputError, listing
from tvjax.forecasting import scores
from tvjax.forecasting.history import History
from tvjax.kernels.compiling import compiled
from tvjax.kernels.keys import typed_key

PROTOCOL = "model(y_train, key=key).forecast(horizon, key=key)"


class Outcome(NamedTuple):
    """One origin's medians and CRPS, each (step, variable), and its model's warnings."""

    median: np.ndarray
    score: np.ndarray
    concern: str


@dataclasses.dataclass(frozen=True)
class Origins:
    """An origin is named by the first row that it forecasts.

    The models of `tvjax.models` fit several origins at once; any other is called for each.
    """

    model: Any
    history: History
    horizon: int
    window: int | None
    key: Any

    def batch_size(self, rows: list[int]) -> int:
        """How many origins to fit at once, so that `rows` split evenly."""
        if not hasattr(self.model, "_fit_origins"):
            return 1
        most = self.model._most_at_once(self._prepared(rows[0]))
        return -(-len(rows) // -(-len(rows) // most))

    def outcomes(self, rows: list[int], size: int) -> Iterator[tuple[int, Outcome]]:
        """Each of `rows` in turn, with its outcome."""
        for first in range(0, len(rows), size):
            batch = rows[first : first + size]
            # A shorter last batch would compile again.
            full = batch + batch[-1:] * (size - len(batch))
            keys = [_origin_keys(self.key, np.uint32(row)) for row in full]
            if hasattr(self.model, "_fit_origins"):
                problems = [self._prepared(row) for row in full]
                fits = self.model._fit_origins(problems, [pair[0] for pair in keys])
            else:
                fits = [functools.partial(self.model, self._training(batch[0]), key=keys[0][0])]
            for row, fit, (_, key) in zip(batch, fits, keys, strict=False):
                with self._naming(row):
                    outcome = self._scored(fit, row, key)
                yield row, outcome

    def _training(self, row: int) -> Data:
        return self.history.rows(0 if self.window is None else row - self.window, row)

    def _prepared(self, row: int) -> Any:
        with self._naming(row):
            return self.model._prepare(self._training(row))

    @contextlib.contextmanager
    def _naming(self, row: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            last = self.history.calendar.name(row - 1)
            error.add_note(f"In the backtest, training up to {last}.")
            raise

    def _scored(self, fitted: Callable[[], Any], row: int, key: Array) -> Outcome:
        history, horizon = self.history, self.horizon
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EstimationWarning)
            fit = fitted()
            if not callable(getattr(fit, "forecast", None)):
                raise InputError(
                    f"model returned a {type(fit).__name__}, which has no forecast method. "
                    f"A backtest calls {PROTOCOL}."
                )
            draws = _pooled_draws(fit.forecast(horizon, key=key), horizon, history.names)
        concerns = []
        for one in caught:
            if issubclass(one.category, EstimationWarning):
                concerns.append(str(one.message))
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
        with np.errstate(invalid="ignore", over="ignore"):
            actual = history.values[row : row + horizon]
            found = np.median(draws, axis=0), scores.crps(draws, actual)
        median, score = (np.where(np.isfinite(values), values, np.nan) for values in found)
        return Outcome(median, score, " ".join(concerns))


@compiled
def _origin_keys(key: Array, row: ArrayLike) -> tuple[Array, Array]:
    fit_key, forecast_key = jax.random.split(jax.random.fold_in(typed_key(key), row))
    return fit_key, forecast_key


def _pooled_draws(forecast: Any, horizon: int, names: tuple[str, ...]) -> np.ndarray:
    if not hasattr(forecast, "draws"):
        raise InputError(
            f"model's forecast, a {type(forecast).__name__}, has no draws. {PROTOCOL}.draws "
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
