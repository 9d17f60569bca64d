"""What `varma` returns, and the responses, coefficients and forecasts made from it."""

import math
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.design import Columns
from tvjax.data.inputs import Data, align, as_array
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, evaluate, has_tracers
from tvjax.data.tables import as_pandas, by_label, is_pandas
from tvjax.errors import InputError, listing, warn
from tvjax.kernels.bands import sup_t_over_horizons
from tvjax.kernels.status import Status
from tvjax.report.base import Result
from tvjax.report.checks import refuse_batch
from tvjax.report.estimates import Estimates
from tvjax.report.forecast import Forecast
from tvjax.report.text import Table
from tvjax.varma_models import inference
from tvjax.varma_models.estimation import BOUNDARY, Orders
from tvjax.varma_models.likelihood import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_PROXY_ROWS = 3


class _Derived(Estimates):
    se: Any
    status: Any
    names: tuple[str, ...] = eqx.field(static=True)
    robust: bool = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether the fit is an interior maximum."""
        return self.status == 0

    def _facts(self) -> dict[str, str]:
        return {"Covariance": "sandwich" if self.robust else "observed information"}

    def _notes(self) -> list[str]:
        if not self.ok:
            return [f"There are no standard errors: {Status(int(self.status)).reason}."]
        if np.isnan(self.se).any():
            return [
                "There are no standard errors: the likelihood is flat in some direction, so the "
                "coefficients are not identified. Lower ar or ma."
            ]
        return []

    def _checked(self) -> Any:
        if not has_tracers(self) and not self._batch_shape():
            warn(self._notes())
        return self


class VarmaResponses(_Derived):
    """Responses to one shock.

    Attributes
    ----------
    irf, se : (horizon + 1, variable). `se` is NaN unless the fit is an interior maximum.
    cov : (variable, horizon + 1, horizon + 1).
    """

    irf: Any
    cov: Any
    shock: str = eqx.field(static=True)

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t")

    def _title(self) -> str:
        return "VARMA responses"

    def _facts(self) -> dict[str, str]:
        return {"Shock": self.shock} | super()._facts()

    def _values(self) -> tuple[Any, Any]:
        return self.irf, self.se

    def _axes(self) -> dict[str, pd.Index]:
        return {"horizon": pd.RangeIndex(self.irf.shape[-2]), "variable": pd.Index(self.names)}

    def _sup_t(self, key: Any, level: float, draws: int) -> Any:
        refuse_batch(self, "A sup-t band")
        dtype = self.cov.dtype
        return evaluate(sup_t_over_horizons, dtype, self.cov, key, cast(level, dtype), draws=draws)


class VarmaCoefficients(_Derived):
    """The coefficients of each equation.

    Attributes
    ----------
    params, se : (term, equation): the intercept, each lag of every variable, then each lag of
        every error. `se` is NaN unless the fit is an interior maximum.
    """

    params: Any
    terms: tuple[str, ...] = eqx.field(static=True)

    def _title(self) -> str:
        return "VARMA coefficients"

    def _values(self) -> tuple[Any, Any]:
        return self.params, self.se

    def _axes(self) -> dict[str, pd.Index]:
        return {"parameter": pd.Index(self.terms), "equation": pd.Index(self.names)}


class VarmaForecast(Forecast):
    """A VARMA's forecasts. `se` counts future shocks, and what is unknown of past ones."""

    def _title(self) -> str:
        return super()._title().replace("VAR", "VARMA", 1)


class VarmaResult(Result):
    """What `varma` returns.

    Attributes
    ----------
    ar_coefs, ma_coefs : (lag, equation, variable).
    intercept, mean : (variable,), the equations' constant and the process's mean.
    sigma : (variable, variable), the covariance of the errors.
    loglik : the exact Gaussian log likelihood of all rows.
    largest_roots : (2,), the largest autoregressive and moving-average inverse roots, in modulus.
    status : `ROOT_ON_BOUNDARY` and `NOT_CONVERGED` keep the estimates, without standard errors.
    steps : how many times the likelihood was evaluated.
    """

    ar_coefs: Any
    ma_coefs: Any
    intercept: Any
    mean: Any
    sigma: Any
    loglik: Any
    largest_roots: Any
    status: Any
    steps: Any
    _y: Any
    names: tuple[str, ...] = eqx.field(static=True)
    _has_intercept: bool = eqx.field(static=True)
    _calendar: Calendar = eqx.field(static=True)
    # The first row in use, and how many were given: 0 if they were not in the calendar's order.
    _given_rows: tuple[int, int] = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether the fit is an interior maximum."""
        return self.status == 0

    @property
    def dates(self) -> pd.Index:
        """The labels of the rows in use."""
        return self._calendar.index

    @property
    def residuals(self) -> Any:
        """The one-step prediction errors, (rows, variable)."""
        return self._run(inference.prediction_errors, self._y)

    @property
    def aic(self) -> Any:
        """Akaike's criterion, -2 `loglik` + 2 for each parameter. Lower is better."""
        return self._criterion(2)

    @property
    def bic(self) -> Any:
        """Schwarz's criterion."""
        return self._criterion(math.log(len(self._calendar)))

    @property
    def hqic(self) -> Any:
        """Hannan and Quinn's criterion."""
        return self._criterion(2 * math.log(math.log(len(self._calendar))))

    def _criterion(self, penalty: float) -> Any:
        return penalty * self._orders.free - 2 * self.loglik

    @property
    def _orders(self) -> Orders:
        lags = self.ar_coefs.shape[-3], self.ma_coefs.shape[-3]
        return Orders(len(self.names), *lags, self._has_intercept)

    def _run(self, core: Any, *arguments: Any, **static: Any) -> Any:
        def run(*values: Any) -> Any:
            return core(*values, **static)

        for _ in self._batch_shape():
            run = jax.vmap(run)
        model = Model(self.mean, self.ar_coefs, self.ma_coefs, self.sigma)
        return evaluate(run, self.sigma.dtype, model, *arguments)

    def _horizon(self, horizon: int, least: int = 0, width: int = 1) -> int:
        horizon = options.whole_number("horizon", horizon, least)
        cells = horizon * len(self.names) ** 2 * width
        check_memory(32 * cells, f"horizon={horizon}", "Use a shorter horizon")
        return horizon

    def psi(self, horizon: int) -> Any:
        """The moving-average matrices, (horizon + 1, variable, error)."""
        return self._run(inference.psi, horizon=self._horizon(horizon))

    def _identify(self, shock: Any, z: Data | None, scale: str) -> tuple[Any, dict[str, Any]]:
        unit = options.choice("scale", scale, ("sd", "unit")) == "unit"
        settings = {"shock": options.column("shock", shock, self.names), "unit": unit}
        if z is None:
            return None, settings
        refuse_batch(self, "A proxy")
        (first, given), rows = self._given_rows, len(self._calendar)
        if is_pandas(z := as_pandas(z, "z")) and self._calendar.labelled:
            inputs, first = align({"y": pd.Series(0.0, self.dates), "z": z}), 0
        elif not given:
            raise InputError(
                "z is an array, and the rows of y were sorted by date or had dates skipped, so "
                "the two cannot be matched by position. Pass z as a Series with its dates."
            )
        else:
            inputs = align({"y": np.zeros(given), "z": z.to_numpy() if is_pandas(z) else z})
        inputs.require_one_column("z", "A proxy measures one shock.")
        values = inputs.series["z"][first : first + rows]
        if inputs.concrete:
            proxy = Columns(values, inputs.describe("z"))
            if (common := proxy.complete.sum()) < _FEWEST_PROXY_ROWS:
                raise InputError(f"z has only {common} values in the sample. Use a longer proxy.")
            proxy.check_independent(proxy.complete)
        return cast(values[:, 0], self.sigma.dtype), settings

    def irf(
        self,
        horizon: int,
        *,
        shock: str | int = options.FIRST,
        z: Data | None = None,
        scale: str = "sd",
    ) -> Any:
        """The responses to one shock, as an array (horizon + 1, variable).

        Parameters
        ----------
        shock : the variable whose recursive shock this is. Put an observed shock first in `y`.
        z : a proxy, which identifies the shock instead. It may cover fewer dates.
        scale : "sd" for a one-s.d. shock, or "unit" for one that moves `shock` by 1 on impact.
        """
        z, settings = self._identify(shock, z, scale)
        return self._run(inference.response, self._y, z, horizon=self._horizon(horizon), **settings)

    def responses(
        self,
        horizon: int,
        *,
        shock: str | int = options.FIRST,
        z: Data | None = None,
        scale: str = "sd",
        robust: bool = False,
    ) -> VarmaResponses:
        """`irf`, with standard errors, bands, tables and plots.

        The errors come from the observed information, which assumes Gaussian shocks. With
        `robust`, and always with a proxy, they come from the sandwich, which does not.
        """
        z, settings = self._identify(shock, z, scale)
        robust = options.flag("robust", robust) or z is not None
        horizon = self._horizon(horizon, width=self._orders.free + self._horizon(horizon))
        self._check_hessian()
        fields = self._run(
            inference.responses,
            self._y,
            z,
            self.status,
            orders=self._orders,
            horizon=horizon,
            robust=robust,
            **settings,
        )
        name = self.names[settings["shock"]]
        source = f"recursive, to {name}" if z is None else "by proxy"
        size = f"moves {name} by one on impact" if settings["unit"] else "one standard deviation"
        return VarmaResponses(
            **fields, status=self.status, names=self.names, robust=robust, shock=f"{source}; {size}"
        )._checked()

    def _check_hessian(self) -> None:
        orders = self._orders
        state = orders.count * max(orders.ar, orders.ma, 1)
        cells = orders.free * state * (len(self._calendar) * orders.count + 4 * state)
        remedy = "Use fewer lags or variables, or tvjax.var if there are no moving-average terms"
        check_memory(48 * cells, "This model's standard errors", remedy)

    def _terms(self) -> tuple[str, ...]:
        orders = self._orders
        lags = [
            f"{name}{kind} lag {lag}"
            for kind, count in (("", orders.ar), (" error", orders.ma))
            for lag in range(1, count + 1)
            for name in self.names
        ]
        return (*["intercept"] * orders.intercept, *lags)

    def _coefficients(self, robust: bool = False) -> VarmaCoefficients:
        self._check_hessian()
        fields = self._run(
            inference.coefficients, self._y, self.status, orders=self._orders, robust=robust
        )
        return VarmaCoefficients(
            **fields, status=self.status, names=self.names, robust=robust, terms=self._terms()
        )

    def coefficients(self, *, robust: bool = False) -> VarmaCoefficients:
        """The coefficients with standard errors; `robust` is as in `responses`."""
        return self._coefficients(options.flag("robust", robust))._checked()

    def forecast(self, horizon: int) -> VarmaForecast:
        """Forecasts for horizons 1 to `horizon`, given the estimates."""
        fields = self._run(inference.forecast, self._y, horizon=self._horizon(horizon, 1))
        status = self.status * (self.loglik != self.loglik)  # only a fit that is NaN has none
        return VarmaForecast(**fields, status=status, names=self.names, _calendar=self._calendar)

    def loglik_at(self, ar_coefs: Any, ma_coefs: Any, intercept: Any, sigma: Any) -> Any:
        """The exact log likelihood of the same rows at other parameters, of any orders.

        It is NaN unless the model is stationary and `sigma` positive definite.
        """
        refuse_batch(self, "loglik_at()")
        count, dtype = len(self.names), self.sigma.dtype
        intercept = by_label(intercept, self.names, "intercept")
        sigma = by_label(sigma, self.names, "sigma")
        given = {"ar_coefs": ar_coefs, "ma_coefs": ma_coefs, "intercept": intercept, "sigma": sigma}
        arrays = [cast(as_array(value, name), dtype) for name, value in given.items()]
        for name, array, axes in zip(given, arrays, (3, 3, 1, 2), strict=True):
            if array.ndim != axes or set(array.shape[-2:]) != {count}:
                shape = ", ".join(["lags", str(count), str(count)][-axes:])
                raise InputError(f"{name} must have shape ({shape}); got {array.shape}.")
        return evaluate(inference.likelihood_at, dtype, *arrays, self._y)

    def _title(self) -> str:
        return f"VARMA({self._orders.ar}, {self._orders.ma}) by exact likelihood"

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.loglik)

    def _facts(self) -> dict[str, str]:
        calendar, rows = self._calendar, len(self._calendar)
        left_out = self._given_rows[1] - rows
        return {
            "Variables": listing(self.names, 12),
            "Sample": f"{calendar.span}, {rows} rows"
            + (f" ({left_out} incomplete rows at the ends are left out)" if left_out else ""),
            "Log likelihood": f"{self.loglik:.3f}, after {self.steps} evaluations",
            "Criteria": f"AIC {self.aic:.2f}, BIC {self.bic:.2f}, HQ {self.hqic:.2f}",
            "Largest roots": "AR {:.4f}, MA {:.4f}".format(*self.largest_roots),
        }

    def _notes(self) -> list[str]:
        notes, status = self._persistence(), Status(int(self.status))
        if status == Status.NOT_CONVERGED:
            notes += [
                f"The search did not converge in {self.steps} evaluations, and there are no "
                "standard errors. With more lags than the data need, the likelihood has a long "
                "ridge: lower ar or ma, or else raise max_steps."
            ]
        elif status == Status.ROOT_ON_BOUNDARY:
            sides = zip(("autoregressive", "moving-average"), self.largest_roots, strict=True)
            which = " and ".join(side for side, root in sides if root >= BOUNDARY)
            notes += [
                f"The maximum is on the boundary, with a unit {which} root, so there are no "
                "standard errors. The orders may be too high, or a series differenced too often."
            ]
        elif status:
            notes += [f"There is no estimate: {status.reason}."]
        return notes

    def _persistence(self) -> list[str]:
        """Advice for series that Dickey and Fuller's (1979) 10% test cannot call stationary."""
        y = np.asarray(self._y, np.float64)
        before = y[:-1] - y[:-1].mean(axis=0)
        with np.errstate(all="ignore"):
            slope = np.sum(before * y[1:], axis=0) / np.sum(before**2, axis=0)
        flagged = np.flatnonzero(slope > max(1 - 11.2 / len(y), 0.9))
        if not len(flagged):
            return []
        return [
            f"{listing(self.names[i] for i in flagged)} may not be stationary (first "
            f"autocorrelation up to {slope[flagged].max():.3f}), as this likelihood assumes. Take "
            "first differences, or use tvjax.var for levels."
        ]

    def _table(self, *, level: float = 0.9, digits: int = 4) -> Table:  # type: ignore[override]
        level = options.share("level", level)
        return self._coefficients()._table(level=level, digits=digits)

    def tidy(self, level: float = 0.9) -> pd.DataFrame:
        """One row per coefficient, with its standard error and interval."""
        self._require_single("tidy")
        level = options.share("level", level)
        return self._coefficients().tidy(level)

    def plot(
        self,
        horizon: int = 20,
        *,
        shock: str | int = options.FIRST,
        z: Data | None = None,
        scale: str = "sd",
        **choices: Any,
    ) -> "Figure":
        """Draw `responses`; other keywords go to their `plot`."""
        self._require_single("plot")
        return self.responses(horizon, shock=shock, z=z, scale=scale).plot(**choices)
