"""What fitting a rival returns."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.limits import check_memory
from tvjax.data.precision import array_library, evaluate
from tvjax.errors import InputError
from tvjax.kernels.status import Status, status_unless
from tvjax.report import convergence, series_notes
from tvjax.report.bands import Bands
from tvjax.report.base import Result
from tvjax.report.checks import refuse_batch
from tvjax.report.posterior import Posterior, medians_table
from tvjax.report.simulated_forecast import SimulatedForecast, explosive_draws
from tvjax.report.text import Table, lag_name
from tvjax.rivals import paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCREENED = ("coefs", "intercept", "a_matrix", "phi", "last_trend", "last_log_volatility")


class RivalForecast(SimulatedForecast):
    """Draws from a rival's predictive distribution, (chain, draw, horizon, variable)."""

    @property
    def explosive_share(self) -> Any:
        """The share of draws whose coefficients are explosive."""
        return self._coefs.explosive.mean(axis=(-2, -1))


class RivalFit(Result):
    """Posterior draws of one of `tvjax.models`' forecasting models, in the units of y.

    A model is a set of systems, such as countries. Smaller ones are padded: their spare
    equations and regressors have the name "", and coefficients of zero.

    Attributes
    ----------
    draws : a dict of arrays that lead with (chain, draw, system). `coefs` goes on with
        (equation, regressor); `intercept` with (equation,); `a_matrix` and `phi` with
        (equation, equation); and `log_volatility`, a log variance, with (date, equation). Each
        model's docstring names its other entries.
    details : what the model chose from the data, by system.
    names : of the variables.
    systems : their names.
    equations, regressors : their names, for each system.
    """

    draws: dict[str, Any]
    details: dict[str, Any]
    _series: Any
    _layout: paths.Layout | None  # None for trends in noise
    names: tuple[str, ...] = eqx.field(static=True)
    systems: tuple[str, ...] = eqx.field(static=True)
    equations: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    regressors: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    _name: str = eqx.field(static=True)
    _calendar: Calendar = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether each (chain, draw) is finite."""
        last = self.draws["last_log_volatility"]
        return array_library(last).isfinite(last).all(axis=(-2, -1))

    @property
    def status(self) -> Any:
        """Each draw's `tvjax.Status` code."""
        return status_unless(self.ok, Status.NOT_FINITE)

    @property
    def explosive(self) -> Any:
        """Whether each draw has a root outside the unit circle. Such draws are kept."""
        if self._layout is None:
            return np.zeros(self.ok.shape, bool)
        return explosive_draws(self.reduced_form()[0])

    def reduced_form(self) -> tuple[Any, Any]:
        """The one VAR that forecasts all systems: `coefs` and `intercept`, as in `bvar_sv`.

        Its variables are those of y, and then any factors, country by country.
        """
        if self._layout is None:
            raise InputError("A trend in noise has no reduced form with a finite number of lags.")
        draws, leading = self._pooled("reduced_form")
        cells = len(draws["coefs"]) * len(self._layout.places) ** 2 * max(self._layout.lags)
        check_memory(16 * cells, "The reduced form", "Keep fewer draws with thinning")
        found = evaluate(paths.reduced_form, self._series.dtype, draws, self._layout)
        coefs, intercept = (part.reshape(*leading, *part.shape[1:]) for part in found)
        return coefs, intercept

    def forecast(self, horizon: int, *, key: Any = 0) -> RivalForecast:
        """Simulate one path of `horizon` rows for each draw, with volatility moving too."""
        horizon, key = options.whole_number("horizon", horizon, 1), options.random_key(key)
        (draws, leading), count = self._pooled("forecast"), len(self.names)
        cells = leading[0] * leading[1] * horizon * self._series.shape[1]
        check_memory(16 * cells, f"horizon={horizon}", "Use a shorter horizon")
        core: Any = paths.trend_paths
        model: tuple = ()
        if self._layout is not None:
            history = self._series[::-1][: max(self._layout.lags)]
            core, model = (
                paths.system_paths,
                (self._layout, history, self.details.get("factor_root")),
            )
        found = evaluate(core, self._series.dtype, draws, *model, key, horizon=horizon)
        return RivalForecast._of(
            found[..., :count].reshape(*leading, horizon, count),
            self.names,
            self._series[:, :count],
            self,
            self._calendar,
        )

    def volatility(self) -> Posterior:
        """The standard deviation of each variable's own shock, by date."""
        values = self.draws["log_volatility"]
        own = values[..., 0].swapaxes(-1, -2)
        if self._layout is not None:
            own = values.swapaxes(-2, -3).reshape(*own.shape[:-1], -1)[..., self._places()]
        return self._by_date(float(np.e) ** (own / 2), "Shock volatility")

    def trend(self) -> Posterior:
        """Each variable's trend, by date. Only `ucsv` has one."""
        if "trend" not in self.draws:
            raise InputError("trend() needs a fit of tvjax.models.ucsv.")
        return self._by_date(self.draws["trend"].swapaxes(-1, -2), "Trend")

    def diagnostics(self) -> pd.DataFrame:
        """The mean and worst split R-hat and the median and worst effective size, by field."""
        self._require_single("diagnostics")
        return convergence.table(self.draws)

    def bands(self, level: float = 0.9) -> Bands:
        """Credible intervals for the parameters, in the order of `tidy`."""
        return self._parameters()[0].bands(level)

    def tidy(self, level: float = 0.9) -> pd.DataFrame:
        """One row per equation and parameter; `estimate` is the posterior median."""
        self._require_single("tidy")
        posterior, labels = self._parameters()
        frame = posterior.tidy(level).drop(columns="parameter")
        return pd.concat([pd.DataFrame(labels, columns=["equation", "parameter"]), frame], axis=1)

    def plot(
        self, variables: Any = None, *, level: float = 0.9, ax: Any = None, color: Any = None
    ) -> "Figure":
        """Draw each shock's volatility over time, or each trend if there are trends."""
        self._require_single("plot")
        shown = self.trend() if self._layout is None else self.volatility()
        return shown.plot(variables=variables, level=level, ax=ax, color=color)

    def _places(self) -> np.ndarray:
        assert self._layout is not None
        return np.array(self._layout.places[: len(self.names)])

    def _by_date(self, values: Any, name: str) -> Posterior:
        rows = len(self._calendar)
        dates = self._calendar.part(np.arange(rows - values.shape[-2], rows))
        return Posterior(values, name, (("variable", self.names),), _calendar=dates)

    def _pooled(self, method: str) -> tuple[dict[str, Any], tuple[int, ...]]:
        refuse_batch(self, f"{method}()")
        wanted = (name for name in (*_SCREENED, "omega", "factor_coefs") if name in self.draws)
        draws = {name: self.draws[name].reshape(-1, *self.draws[name].shape[2:]) for name in wanted}
        return draws, self.ok.shape

    def _parameters(self) -> tuple[Posterior, list[tuple[str, str]]]:
        xp = array_library(self.draws)
        if self._layout is None:
            values, kinds = abs(self.draws["omega"]), ("noise", "trend")
            labels = [(name, f"|omega| of the {kind}") for name in self.names for kind in kinds]
        else:
            values = xp.concatenate([self.draws["intercept"][..., None], self.draws["coefs"]], -1)
            labels = [
                (equation, term)
                for equations, terms in zip(self.equations, self.regressors, strict=True)
                for equation in equations
                for term in ("intercept", *terms)
            ]
        named = np.flatnonzero([all(label) for label in labels])
        values = values.reshape(*self.ok.shape, -1)[..., named]
        posterior = Posterior(values, "", (("parameter", tuple(range(len(named)))),))
        return posterior, [labels[i] for i in named]

    def _screening(self) -> pd.DataFrame:
        groups = {name: self.draws[name] for name in _SCREENED if name in self.draws}
        return convergence.table(groups, screen=True)

    def _batch_shape(self) -> tuple[int, ...]:
        return self.draws["last_log_volatility"].shape[:-4]

    def _title(self) -> str:
        return self._name

    def _facts(self) -> dict[str, str]:
        calendar, (chains, draws) = self._calendar, self.ok.shape
        systems = f" in {len(self.systems)} systems" if len(self.systems) > 1 else ""
        return {
            "Variables": f"{len(self.names)}{systems}",
            "Sample": f"{calendar.span} ({len(calendar)} rows)",
            "Draws": f"{draws} in each of {chains} chains",
        }

    def _table(self, *, digits: int = 3) -> Table:  # type: ignore[override]
        digits = options.digits(digits)
        last = np.exp(self.draws["last_log_volatility"] / 2)
        if self._layout is None:
            columns = {"last trend": self.draws["last_trend"], "last noise s.d.": last[..., 0]}
            columns["last trend step s.d."] = last[..., 1]
        else:
            posterior, labels = self._parameters()
            columns = {
                title: posterior.draws[..., [labels.index((n, term(n))) for n in self.names]]
                for title, term in (("intercept", lambda _: "intercept"), ("own lag 1", _first_lag))
            }
            columns["last s.d."] = last.reshape(*self.ok.shape, -1)[..., self._places()]
        return medians_table(self.names, columns, digits)

    def _more_tables(self) -> list[Table]:
        return [convergence.summary_table(self._screening())]

    def _notes(self) -> list[str]:
        first = 0 if self._layout is None else max(self._layout.lags)
        y = self._series[:, : len(self.names)]
        return [
            *series_notes.far_from_zero(self.names, y),
            *series_notes.floored(self.names, y[first:]),
            *self._runaway(),
            *(convergence.failures(self.ok) or convergence.concerns(self._screening())),
        ]

    def _runaway(self) -> list[str]:
        if self._layout is None:
            steps = np.max(self.draws["omega"] ** 2, axis=-1)
        else:
            steps = np.diagonal(self.draws["phi"], axis1=-2, axis2=-1)
            steps = steps.reshape(*self.ok.shape, -1)[..., self._places()]
        return series_notes.runaway(self.names, steps)


def _first_lag(name: str) -> str:
    return lag_name(name, 1)
