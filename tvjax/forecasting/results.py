"""What `backtest` and its tests return."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.errors import InputError, listing, warn
from tvjax.forecasting import scores
from tvjax.kernels.status import Status, status_unless
from tvjax.report.base import Result
from tvjax.report.text import Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LOSSES = {"squared": "RMSFE", "crps": "CRPS"}
_FEWEST_ORIGINS = 4
_STEPS_IN_TABLE = 4


class ForecastTest(Result):
    """A test of forecasts: arrays are (step, variable), or (variable,) for directions.

    Attributes
    ----------
    stat, pvalue : NaN where `status` is not 0.
    ratio : from `compare`, the RMSFE or CRPS over the other backtest's.
    hit_rate : from `direction_test`, the share of directions called correctly.
    names : of the variables.
    name, null : what is tested.
    """

    stat: Any
    pvalue: Any
    names: tuple[str, ...] = eqx.field(static=True)
    name: str = eqx.field(static=True)
    null: str = eqx.field(static=True)
    _reading: str = eqx.field(static=True)
    _failure: str = eqx.field(static=True)
    ratio: Any = None
    hit_rate: Any = None

    @property
    def ok(self) -> Any:
        """Whether each entry has a statistic."""
        return np.isfinite(self.stat)

    @property
    def status(self) -> Any:
        """Each entry's `tvjax.Status` code."""
        return status_unless(self.ok, Status.NOT_FINITE)

    def tidy(self) -> pd.DataFrame:
        """One row per variable and, for a comparison, horizon."""
        if self.ratio is None:
            columns = {"variable": self.names, "hit_rate": self.hit_rate}
        else:
            steps, variables = np.indices(self.stat.shape).reshape(2, -1)
            columns = {"horizon": steps + 1, "variable": np.array(self.names)[variables]}
            columns["ratio"] = self.ratio.ravel()
        return pd.DataFrame({**columns, "stat": self.stat.ravel(), "pvalue": self.pvalue.ravel()})

    def _title(self) -> str:
        return self.name

    def _batch_shape(self) -> tuple[int, ...]:
        return ()

    def _facts(self) -> dict[str, str]:
        return {"Null": self.null}

    def _failures(self) -> list[str]:
        failed = np.array(self.names)[~np.atleast_2d(self.ok).all(axis=0)]
        if not len(failed):
            return []
        return [f"There is no statistic for {listing(failed)}: {self._failure}."]

    def _notes(self) -> list[str]:
        return [self._reading, *self._failures()]

    def _table(self, *, horizon: Any = None, digits: int = 3) -> Table:  # type: ignore[override]
        digits = options.digits(digits)
        if self.ratio is None:
            if horizon is not None:
                raise InputError("horizon does not apply to directions, which are one step ahead.")
            rows = [
                [name, number(hits, digits), number(stat, digits), f"{pvalue:.4f}"]
                for name, hits, stat, pvalue in self.tidy().itertuples(index=False)
            ]
            return Table(["", "hit rate", "stat", "pvalue"], rows)
        steps = steps_shown(horizon, len(self.stat))
        rows = [
            [
                name,
                *(
                    f"{self.ratio[h - 1, i]:.{digits}f} ({self.pvalue[h - 1, i]:.3f})"
                    for h in steps
                ),
            ]
            for i, name in enumerate(self.names)
        ]
        return Table(["", *(f"h={h}" for h in steps)], rows, caption="Ratios (p-values)")


class BacktestResult(Result):
    """Out-of-sample forecasts and their scores.

    Attributes
    ----------
    medians : (origin, step, variable), the point forecasts.
    scores : (origin, step, variable), the CRPS of each forecast.
    names : of the variables.
    window : the training rows of a rolling backtest; None if the sample expands.
    """

    medians: Any
    scores: Any
    _observed: Any
    names: tuple[str, ...] = eqx.field(static=True)
    window: int | None = eqx.field(static=True)
    _calendar: Calendar = eqx.field(static=True)  # of `_observed`: from the first origin on
    _concerns: tuple[str, ...] = eqx.field(static=True)

    @property
    def origins(self) -> pd.Index:
        """The last training date of each forecast."""
        return self._calendar.index[: len(self.scores)]

    @property
    def actuals(self) -> Any:
        """What was observed, (origin, step, variable)."""
        origins, steps = np.indices(self.scores.shape[:2])
        return self._observed[origins + steps + 1]

    @property
    def errors(self) -> Any:
        """Actual minus median, (origin, step, variable)."""
        return self.actuals - self.medians

    @property
    def rmsfe(self) -> Any:
        """The root mean squared forecast error, (step, variable)."""
        return np.sqrt(np.mean(self.errors**2, axis=0))

    @property
    def crps(self) -> Any:
        """The mean continuous ranked probability score, (step, variable)."""
        return self.scores.mean(axis=0)

    @property
    def ok(self) -> Any:
        """Whether each origin's draws were all finite."""
        return np.isfinite(self.scores).all(axis=(1, 2))

    @property
    def status(self) -> Any:
        """Each origin's `tvjax.Status` code."""
        return status_unless(self.ok, Status.NOT_FINITE)

    def compare(self, other: "BacktestResult", loss: str = "squared") -> ForecastTest:
        """Diebold and Mariano's (1995) test of equal `loss`, "squared" or "crps".

        A negative statistic favours this backtest. P-values are two-sided and fixed-b
        (Coroneo and Iacone 2020). They are too small at long horizons, where forecasts overlap.
        """
        loss = options.choice("loss", loss, list(LOSSES))
        self._require_comparable(other)
        self._require_origins("compare")
        with np.errstate(all="ignore"):
            stat, pvalue = scores.diebold_mariano(self._losses(loss) - other._losses(loss))
            ratio = self._mean_loss(loss) / other._mean_loss(loss)
        count, horizon = self.scores.shape[:2]
        width = scores.bartlett_width(count)
        reading = (
            f"A ratio below one favours this backtest over the other. P-values are two-sided and "
            f"fixed-b, from {count} origins and a Bartlett width of {width}."
        )
        if horizon > 1:
            reading += " Forecasts overlap beyond one step, which makes p-values too small"
            reading += f", seriously so from about h={width}." if horizon >= width else "."
        test = ForecastTest(
            stat,
            pvalue,
            self.names,
            f"Diebold-Mariano test: {LOSSES[loss]}",
            "equal expected loss",
            reading,
            "the difference in loss is constant or not finite",
            ratio=ratio,
        )
        warn(test._failures())
        return test

    def direction_test(self) -> ForecastTest:
        """Pesaran and Timmermann's (1992) one-sided test that one-step rises are predicted.

        A rise is a value above the last one observed.
        """
        self._require_origins("direction_test")
        last = self._observed[: len(self.scores)]
        stat, pvalue, hits = scores.pesaran_timmermann(
            self.medians[:, 0] - last, self.actuals[:, 0] - last
        )
        test = ForecastTest(
            stat,
            pvalue,
            self.names,
            "Pesaran-Timmermann test",
            "predicted and actual rises are independent",
            f"P-values are one-sided, from {len(last)} one-step changes.",
            "the forecasts or the data always rise, never rise or are not finite",
            hit_rate=hits,
        )
        warn(test._failures())
        return test

    def tidy(self) -> pd.DataFrame:
        """One row per origin, horizon and variable; `date` is the date forecast."""
        origins, steps, variables = np.indices(self.scores.shape).reshape(3, -1)
        return pd.DataFrame(
            {
                "origin": self._calendar.index[origins],
                "date": self._calendar.index[origins + steps + 1],
                "horizon": steps + 1,
                "variable": np.array(self.names)[variables],
                "actual": self.actuals.ravel(),
                "median": self.medians.ravel(),
                "error": self.errors.ravel(),
                "crps": self.scores.ravel(),
            }
        )

    def plot(
        self, variables: Any = None, *, horizon: int = 1, ax: Any = None, color: Any = None
    ) -> "Figure":
        """Draw the median forecasts made `horizon` steps earlier against what was observed."""
        from tvjax.report import plots

        step = options.whole_number("horizon", horizon, 1, self.scores.shape[1])
        columns = options.columns("variables", variables, self.names)
        dates = self._calendar.index[step : step + len(self.scores)]
        figure, axes = plots.panels(len(columns), plots.columns_for(len(columns)), ax, wide=True)
        marker = "o" if len(dates) == 1 else None
        for panel, column in zip(axes, columns, strict=True):
            x = plots.path_axis(panel, dates, "date")
            actual, median = self.actuals[:, step - 1, column], self.medians[:, step - 1, column]
            panel.plot(x, actual, color="black", linewidth=1, marker=marker, label="actual")
            panel.plot(x, median, color=color, marker=marker, label=f"median, h={step}")
            panel.set_title(plots.literal(self.names[column]), fontsize="medium")
            panel.margins(x=0)
        plots.legend(figure, axes, outside=ax is None)
        return figure

    def _losses(self, loss: str) -> np.ndarray:
        return self.errors**2 if loss == "squared" else self.scores

    def _mean_loss(self, loss: str) -> np.ndarray:
        return self.rmsfe if loss == "squared" else self.crps

    def _origin_names(self) -> list[str]:
        return self._calendar.names(np.arange(len(self.scores)))

    def _span(self) -> str:
        names = self._origin_names()
        return f"{len(names)}, from {names[0]} to {names[-1]}"

    def _require_origins(self, method: str) -> None:
        if len(self.scores) < _FEWEST_ORIGINS:
            raise InputError(
                f"{method}() needs at least {_FEWEST_ORIGINS} origins, and this backtest has "
                f"{len(self.scores)}. Start it earlier."
            )

    def _require_comparable(self, other: object, name: str = "other") -> None:
        if not isinstance(other, BacktestResult):
            raise InputError(f"{name} must be a backtest's result; got a {type(other).__name__}.")
        if self.names != other.names:
            odd = sorted(set(self.names) ^ set(other.names))
            cause = f"only one has {listing(odd)}" if odd else "their order is not the same"
            raise InputError(f"{name}'s variables differ: {cause}. Run both on the same y.")
        remedy = "Run both with the same y, start and horizon."
        if self._origin_names() != other._origin_names():
            raise InputError(
                f"{name}'s origins ({other._span()}) differ from these ({self._span()}). {remedy}"
            )
        if self.scores.shape != other.scores.shape:
            raise InputError(
                f"{name}'s horizon is {other.scores.shape[1]}, not {self.scores.shape[1]}. {remedy}"
            )
        if not np.allclose(self._observed, other._observed, rtol=1e-6, atol=0):
            raise InputError(f"{name} was scored against different values of y. {remedy}")

    def _title(self) -> str:
        return "Backtest"

    def _batch_shape(self) -> tuple[int, ...]:
        return ()

    def _facts(self) -> dict[str, str]:
        return {
            "Origins": self._span(),
            "Horizon": str(self.scores.shape[1]),
            "Training": "expanding" if self.window is None else f"rolling, {self.window} rows",
        }

    def _table(self, *, horizon: Any = None, digits: int = 3) -> Table:  # type: ignore[override]
        digits = options.digits(digits)
        steps = steps_shown(horizon, self.scores.shape[1])
        columns = {
            f"{label} h={step}": [number(x, digits) for x in self._mean_loss(loss)[step - 1]]
            for loss, label in LOSSES.items()
            for step in steps
        }
        return Table(["", *columns], list(zip(self.names, *columns.values(), strict=True)))

    def _notes(self) -> list[str]:
        notes, names = [], self._origin_names()
        if warned := [i for i, concern in enumerate(self._concerns) if concern]:
            notes.append(
                f"The model warned at {len(warned)} of {len(names)} origins, first at "
                f"{names[warned[0]]}: {self._concerns[warned[0]]}"
            )
        if failed := [names[i] for i in np.flatnonzero(~self.ok)]:
            notes.append(
                f"Some draws from {listing(failed)} are not finite, so their scores and the "
                "averages over them are NaN."
            )
        return notes


def steps_shown(horizon: Any, most: int) -> list[int]:
    """The steps asked for; by default, the first and evenly spaced ones up to the last."""
    if horizon is None:
        later = np.linspace(0, most, _STEPS_IN_TABLE)[1:].round().clip(1).astype(int).tolist()
        return sorted({1, *(later if most > _STEPS_IN_TABLE else range(1, most + 1))})
    return options.whole_numbers("horizon", horizon, 1, most)
