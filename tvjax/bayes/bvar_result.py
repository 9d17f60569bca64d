"""What `bvar_sv` returns."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from tvjax.bayes import posterior_core
from tvjax.bayes.bvar_run import Run, sample
from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.limits import check_memory
from tvjax.data.precision import array_library, cast, evaluate
from tvjax.data.stand_ins import NamedPrior
from tvjax.errors import InputError
from tvjax.kernels.status import Status, status_unless
from tvjax.report import convergence, series_notes
from tvjax.report.bands import Bands
from tvjax.report.base import Result
from tvjax.report.checks import checked, refuse_batch
from tvjax.report.posterior import Posterior, PosteriorResponses, medians_table, response_labels
from tvjax.report.simulated_forecast import SimulatedForecast, explosive_draws
from tvjax.report.text import Table, lag_names
from tvjax.samplers.priors import Minnesota
from tvjax.storage.registry import is_registered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIELDS = ("coefs", "intercept", "a_matrix", "phi", "log_volatility")


class BvarResult(Result):
    """Posterior draws, in the units of y. Every array leads with (chain, draw).

    Attributes
    ----------
    coefs : (lag, equation, variable).
    intercept : (n,).
    a_matrix : (n, n), the unit lower triangle A that makes the residuals independent.
    log_volatility : (rows after the lags, n), the log *variances* of A times the residuals.
    phi : (n, n), the covariance of their steps; zero with constant volatility.
    hyper : the prior's global parameters, each (block,), on the standardised scale.
    names, countries : of the variables.
    """

    coefs: Any
    intercept: Any
    a_matrix: Any
    phi: Any
    log_volatility: Any
    hyper: dict[str, Any]
    _y: Any
    _run: Run
    names: tuple[str, ...] = eqx.field(static=True)
    countries: tuple[str, ...] | None = eqx.field(static=True)
    _calendar: Calendar = eqx.field(static=True)

    @property
    def blocks(self) -> tuple[str, ...]:
        """The names of the prior's blocks, in the order of `hyper`'s last axis."""
        return self._run.prior.block_names

    @property
    def dates(self) -> pd.Index:
        """The dates of `log_volatility`."""
        return self._calendar.index[self._lags :]

    @property
    def ok(self) -> Any:
        """Whether each draw is finite."""
        xp = array_library(self.coefs)
        return xp.isfinite(self.intercept + self.log_volatility[..., -1, :]).all(axis=-1)

    @property
    def status(self) -> Any:
        """Each draw's `tvjax.Status` code."""
        return status_unless(self.ok, Status.NOT_FINITE)

    @property
    def explosive(self) -> Any:
        """Whether each draw has a root outside the unit circle. Such draws are kept."""
        return explosive_draws(self.coefs)

    @property
    def rhat(self) -> dict[str, Any]:
        """The split R-hat of every parameter, by field; NaN for a fixed one."""
        return {name: convergence.measures(draws)[0] for name, draws in self._groups().items()}

    @property
    def ess(self) -> dict[str, Any]:
        """The effective sample size of every parameter, by field."""
        return {name: convergence.measures(draws)[1] for name, draws in self._groups().items()}

    def diagnostics(self) -> pd.DataFrame:
        """The mean and worst split R-hat and the median and worst effective size, by field."""
        return convergence.table(self._groups())

    def extend(self, num_samples: int, *, progress: bool | None = None) -> Self:
        """Continue every chain for `num_samples` sweeps. The result equals one longer run."""
        self._require_single("extend")
        if isinstance(self._run.prior.shrinkage, NamedPrior):
            raise InputError(
                f"extend() needs the prior {self._prior_name()}, and a saved result holds no "
                "code. Run bvar_sv again; with checkpoint=, a later run continues the chains."
            )
        run, draws = sample(self._run, 0, num_samples, progress, stored=self.coefs.shape[1])
        draws = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), self._draws(), draws)
        return checked(dataclasses.replace(self, **draws, _run=run))

    def forecast(self, horizon: int, *, key: Any = 0) -> SimulatedForecast:
        """Simulate one path of `horizon` rows for each draw, with volatility moving too."""
        refuse_batch(self, "forecast()")
        horizon, (chains, count, variables) = (
            options.whole_number("horizon", horizon, 1),
            self.intercept.shape,
        )
        check_memory(
            16 * chains * count * horizon * variables, f"horizon={horizon}", "Use a shorter horizon"
        )
        draws = {name: getattr(self, name) for name in _FIELDS[: 3 + self._run.prior.stochastic]}
        draws["log_volatility"] = self.log_volatility[:, :, -1]
        draws = {name: value.reshape(-1, *value.shape[2:]) for name, value in draws.items()}
        arguments = (draws, self._y[::-1][: self._lags], options.random_key(key))
        paths = evaluate(
            posterior_core.forecast_paths, self.coefs.dtype, *arguments, horizon=horizon
        )
        return SimulatedForecast._of(
            paths.reshape(chains, count, horizon, variables),
            self.names,
            self._y,
            self.coefs,
            self._calendar,
        )

    def irf(
        self,
        horizon: int,
        *,
        shock: Any = None,
        at: Any = None,
        cumulative: bool = False,
        size: Any = 1.0,
    ) -> PosteriorResponses:
        """Responses to shocks of `size` s.d., identified recursively in the order of the columns.

        `shock` names one variable or several; all by default. The s.d. is that at the date `at`,
        or by default that of the mean log volatility.
        """
        refuse_batch(self, "irf()")
        horizon, shocks = (
            options.whole_number("horizon", horizon),
            options.columns("shock", shock, self.names),
        )
        leading, dtype = self.intercept.shape[:2], self.coefs.dtype
        cells = self.intercept.size * (horizon + 1) * len(shocks)
        check_memory(24 * cells, "These responses", "Choose some shocks with shock=")
        log_variance = (
            self.log_volatility.mean(axis=2)
            if at is None
            else self.log_volatility[:, :, self._row(at)]
        )
        sizes = cast(options.scalar("size", size), dtype) * float(np.e) ** (log_variance / 2)
        draws = (
            value.reshape(-1, *value.shape[2:]) for value in (self.coefs, self.a_matrix, sizes)
        )
        static = {"horizon": horizon, "cumulative": options.flag("cumulative", cumulative)}
        paths = evaluate(
            posterior_core.recursive_responses, dtype, *draws, np.array(shocks), **static
        )
        axes = (
            *response_labels(horizon, self.names),
            ("shock", tuple(self.names[i] for i in shocks)),
        )
        return PosteriorResponses(
            paths.reshape(*leading, *paths.shape[1:]), "Recursive responses", axes
        )

    def volatility(self) -> Posterior:
        """The standard deviation of each variable's own shock, by date."""
        dates = self._calendar.part(np.arange(self._lags, len(self._calendar)))
        deviations = float(np.e) ** (self.log_volatility / 2)
        return Posterior(
            deviations, "Shock volatility", (("variable", self.names),), _calendar=dates
        )

    def influence(self) -> pd.DataFrame:
        """How much each country's lags matter in each country's equations.

        An entry is the posterior mean of the absolute coefficients, between variables scaled by
        their AR(1) residual s.d., summed over lags and averaged over pairs of variables. Without
        `countries`, each variable stands alone.
        """
        self._require_single("influence")
        scale = np.asarray(self._run.spread)
        sizes = np.abs(self.coefs).mean(axis=(0, 1)).sum(axis=0) * scale / scale[:, None]
        labels = list(self.countries or self.names)
        frame = pd.DataFrame(sizes, labels, labels).groupby(level=0, sort=False).mean()
        return frame.T.groupby(level=0, sort=False).mean().T.rename_axis(index="to", columns="from")

    def bands(self, level: float = 0.9) -> Bands:
        """Credible intervals, shaped like one draw of `coefs`."""
        axes = (
            ("lag", tuple(range(1, self._lags + 1))),
            ("equation", self.names),
            ("variable", self.names),
        )
        return Posterior(self.coefs, "", axes).bands(level)

    def tidy(self, level: float = 0.9) -> pd.DataFrame:
        """One row per intercept and lag coefficient; `estimate` is the posterior median."""
        self._require_single("tidy")
        lagged = lag_names(self.names, self._lags)
        stacked = np.swapaxes(self.coefs, -1, -2).reshape(
            *self.coefs.shape[:2], -1, len(self.names)
        )
        draws = np.concatenate([self.intercept[:, :, None], stacked], axis=2)
        return Posterior(
            draws, "", (("parameter", ("intercept", *lagged)), ("equation", self.names))
        ).tidy(level)

    def to_arviz(self) -> Any:
        """The draws as ArviZ's container, with named dimensions. It needs the `arviz` extra.

        The dimension of the variables is "variable" in ArviZ 0.x, and "series" from 1.0 on.
        """
        self._require_single("to_arviz")
        try:
            import arviz
        except ImportError:
            raise InputError("to_arviz() needs ArviZ: pip install 'tvjax[arviz]'.") from None
        modern = int(arviz.__version__.split(".")[0]) >= 1
        variable = "series" if modern else "variable"  # a name that its summary uses itself
        square = ["equation", variable]
        dims = dict(
            zip(
                _FIELDS,
                (["lag", *square], square[:1], square, square, ["date", variable]),
                strict=True,
            )
        )
        dims |= {name: ["block"] for name in self.hyper}
        coords = {"lag": np.arange(1, self._lags + 1), "block": list(self.blocks)}
        coords |= dict.fromkeys(square, list(self.names))  # noqa: RUF024
        coords["date"] = (
            self.dates.to_timestamp() if isinstance(self.dates, pd.PeriodIndex) else self.dates
        )
        posterior = {name: np.asarray(draws) for name, draws in self._groups().items()}
        if modern:
            return arviz.from_dict({"posterior": posterior}, coords=coords, dims=dims)
        return arviz.from_dict(posterior=posterior, coords=coords, dims=dims)

    def plot(
        self, variables: Any = None, *, level: float = 0.9, ax: Any = None, color: Any = None
    ) -> "Figure":
        """Draw each shock's volatility over time."""
        self._require_single("plot")
        return self.volatility().plot(variables=variables, level=level, ax=ax, color=color)

    def plot_trace(self, variables: Any = 0, *, ax: Any = None) -> "Figure":
        """Draw each chain's path for a variable's own first lag, last volatility and its Φ."""
        from tvjax.report import posterior_plots

        self._require_single("plot_trace")
        series = {}
        for i in options.columns("variables", variables, self.names):
            series[f"{self.names[i]}: own first lag"] = self.coefs[:, :, 0, i, i]
            series[f"{self.names[i]}: last log variance"] = self.log_volatility[:, :, -1, i]
            if self._run.prior.stochastic:
                series[f"{self.names[i]}: variance of its steps"] = self.phi[:, :, i, i]
        return posterior_plots.traces(series, ax)

    def plot_influence(self, *, ax: Any = None, cmap: Any = "Blues") -> "Figure":
        """Draw `influence()`: which countries matter to which."""
        from tvjax.report import posterior_plots

        return posterior_plots.matrix(self.influence(), "Mean absolute coefficient", ax, cmap)

    @property
    def _lags(self) -> int:
        return self._run.lags

    def _prior_name(self) -> str:
        prior: Any = self._run.prior.shrinkage
        return prior.name if isinstance(prior, NamedPrior) else type(prior).__name__

    def _for_saving(self) -> Self:
        """With the name of a user's own prior in place of its code and the chains' state."""
        if is_registered(type(self._run.prior.shrinkage)):
            return self
        named: Any = NamedPrior(self._prior_name())
        prior = dataclasses.replace(self._run.prior, shrinkage=named)
        run = dataclasses.replace(self._run, prior=prior, state=None)
        return dataclasses.replace(self, _run=run)

    def _row(self, at: Any) -> int:
        rows = self._calendar.locate(at, "at") - self._lags
        if len(rows) != 1 or rows[0] < 0:
            raise InputError(f"at must be one date from {self._calendar.name(self._lags)} on.")
        return int(rows[0])

    def _draws(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*_FIELDS, "hyper")}

    def _groups(self) -> dict[str, Any]:
        self._require_single("diagnostics")
        return {**{name: getattr(self, name) for name in _FIELDS}, **self.hyper}

    def _screening(self) -> pd.DataFrame:
        return convergence.table({name: getattr(self, name) for name in _FIELDS}, screen=True)

    def _batch_shape(self) -> tuple[int, ...]:
        return self.intercept.shape[:-3]

    def _title(self) -> str:
        kind = "stochastic" if self._run.prior.stochastic else "constant"
        return f"Bayesian VAR with {kind} volatility"

    def _facts(self) -> dict[str, str]:
        calendar, (chains, draws, count) = self._calendar, self.intercept.shape
        rows = len(calendar)
        where = f" in {len(set(self.countries))} countries" if self.countries else ""
        return {
            "Variables": f"{count}{where} (lags: {self._lags})",
            "Sample": f"{calendar.span} ({rows} rows)",
            "Prior": f"{self._prior_name()}, {len(self.blocks)} blocks",
            "Draws": f"{draws} in each of {chains} chains, thinned by {self._run.thinning}",
            "Explosive draws": f"{np.mean(self.explosive):.1%}, kept",
        }

    def _table(self, *, digits: int = 3) -> Table:  # type: ignore[override]
        digits = options.digits(digits)
        own = np.diagonal(self.coefs, axis1=3, axis2=4)
        columns = {
            "intercept": self.intercept,
            "own lag 1": own[:, :, 0],
            "own lags, summed": own.sum(axis=2),
            "last shock s.d.": np.exp(self.log_volatility[:, :, -1] / 2),
        }
        return medians_table(self.names, columns, digits)

    def _more_tables(self) -> list[Table]:
        return [convergence.summary_table(self._screening())]

    def _notes(self) -> list[str]:
        notes = convergence.failures(self.ok) or convergence.concerns(self._screening())
        if isinstance(self._run.prior.shrinkage, Minnesota):
            notes = series_notes.far_from_zero(self.names, self._y) + notes
        if not self._run.prior.stochastic:
            return notes
        steps = np.diagonal(self.phi, axis1=2, axis2=3)
        return [
            *series_notes.floored(self.names, self._y[self._lags :]),
            *series_notes.runaway(self.names, steps, self.log_volatility[:, -1]),
            *notes,
        ]
