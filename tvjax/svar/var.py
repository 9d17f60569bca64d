"""The reduced-form VAR, constant or time-varying, and its recursive responses."""

import dataclasses
import functools
from typing import Any, Self

import equinox as eqx
import pandas as pd
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.context import Bandwidth, Context, Smoothing
from tvjax.data.inputs import Data, align
from tvjax.data.precision import cast
from tvjax.data.var_checks import check_coefficient_band, check_horizon, check_var
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.windows import Kernel
from tvjax.report.checks import checked
from tvjax.report.fit import Fit
from tvjax.report.forecast import Forecast
from tvjax.report.hypothesis import HypothesisTest
from tvjax.report.text import lag_names
from tvjax.svar import var_core
from tvjax.svar.forecast import forecast_var
from tvjax.svar.shared import portmanteau_test, thin_windows


class _VarFit(Fit):
    se: Any
    lags: int = eqx.field(static=True)

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables."""
        return self.context.names("y")

    def _lags(self) -> dict[str, int]:
        return {"y": self.lags}

    def _facts(self) -> dict[str, str]:
        return {"Variables": f"{', '.join(self.names)} (lags: {self.lags})"} | super()._facts()


class VarResponses(_VarFit):
    """Responses to one-s.d. shocks, identified recursively in the order of the columns.

    Attributes
    ----------
    irf, se : ([date,] horizon + 1, variable, shock).
    """

    irf: Any
    cumulative: bool = eqx.field(static=True)

    def _title(self) -> str:
        title = f"{'time-varying ' * self.context.varying}{'cumulative ' * self.cumulative}"
        return f"{title}recursive responses".capitalize()

    def _values(self) -> tuple[Any, Any]:
        return self.irf, self.se

    def _axes(self) -> dict[str, pd.Index]:
        names = pd.Index(self.names)
        return {"horizon": pd.RangeIndex(self.irf.shape[-3]), "variable": names, "shock": names}

    def _options(self) -> dict[str, Any]:
        return {"lags": self.lags, "horizon": self.irf.shape[-3] - 1, "cumulative": self.cumulative}

    def _sup_t(self, key: Any, level: float, draws: int) -> Any:
        context, core = self.context, var_core.response_sup_t
        return context.run_by_date(
            core, key, cast(level, context.dtype), draws=draws, **self._options()
        )

    def _refit(self, context: Context) -> Self:
        return self._of(context, **self._options())

    @classmethod
    def _of(cls, context: Context, *, lags: int, horizon: int, cumulative: bool) -> Self:
        fields = context.run_by_date(
            var_core.responses,
            context.extras["size"],
            lags=lags,
            horizon=horizon,
            cumulative=cumulative,
        )
        return cls(**fields, context=context, lags=lags, cumulative=cumulative)


class VarResult(_VarFit):
    """What `var` returns.

    Attributes
    ----------
    params, se : ([date,] regressor, equation): the intercept, lag 1 of every variable, lag 2
        and so on, then `exog`. Bands and tables have this layout.
    sigma : ([date,] n, n), the residual covariance, with no degrees-of-freedom correction.
    """

    params: Any
    sigma: Any

    @property
    def coefs(self) -> Any:
        """The lag matrices, ([date,] lag, equation, variable)."""
        return self._lag_block(self.params)

    @property
    def coefs_se(self) -> Any:
        """The standard errors of `coefs`."""
        return self._lag_block(self.se)

    @property
    def intercept(self) -> Any:
        """The intercepts, ([date,] equation)."""
        return self.params[..., 0, :]

    @property
    def intercept_se(self) -> Any:
        """The standard errors of `intercept`."""
        return self.se[..., 0, :]

    @property
    def exog_coefs(self) -> Any:
        """The coefficients on `exog`, ([date,] equation, column)."""
        return self.params[..., 1 + self.lags * len(self.names) :, :].swapaxes(-1, -2)

    def irf(self, horizon: int, *, cumulative: bool = False, size: Any = 1.0) -> VarResponses:
        """Responses to shocks of `size` s.d., identified by the Cholesky factor of `sigma`."""
        context, count = self.context, len(self.names)
        dates = context.positions.shape[-1]
        horizon = check_horizon(horizon, dates, len(context.calendar), count, shocks=count)
        extras = {"size": cast(options.scalar("size", size), context.dtype)}
        return VarResponses._of(
            dataclasses.replace(context, extras=extras),
            lags=self.lags,
            horizon=horizon,
            cumulative=options.flag("cumulative", cumulative),
        )

    def forecast(self, horizon: int, *, exog: Data | None = None) -> Forecast:
        """Forecast the next `horizon` rows from the fit at the last row, whatever `at` was.

        `exog` holds those rows of the exogenous regressors, if the VAR has any. With dates it
        is matched by date, and may hold other rows too.
        """
        return forecast_var(self.context, self.lags, horizon, exog)

    def portmanteau(self, order: int) -> HypothesisTest:
        """Test the residuals for serial correlation up to `order`."""
        return portmanteau_test(self.context, self.lags, order)

    def _lag_block(self, stacked: Any) -> Any:
        count = len(self.names)
        block = stacked[..., 1 : 1 + self.lags * count, :]
        return block.reshape(*block.shape[:-2], self.lags, count, count).swapaxes(-1, -2)

    def _title(self) -> str:
        return f"{'Time-varying ' * self.context.varying}VAR"

    def _notes(self) -> list[str]:
        terms = self.params.shape[-2]
        return super()._notes() + thin_windows(self.context, self.n_eff, self.ok, terms)

    def _values(self) -> tuple[Any, Any]:
        return self.params, self.se

    def _axes(self) -> dict[str, pd.Index]:
        lagged = lag_names(self.names, self.lags)
        regressors = ["intercept", *lagged, *self.context.names("exog")]
        return {"parameter": pd.Index(regressors), "equation": pd.Index(self.names)}

    def _sup_t(self, key: Any, level: float, draws: int) -> Any:
        context, core = self.context, var_core.coefficient_sup_t
        coefficients = self.se.shape[-2] * self.se.shape[-1]
        check_coefficient_band(coefficients, context.sample.smoother.length, draws)
        return context.run(core, key, cast(level, context.dtype), lags=self.lags, draws=draws)

    def _refit(self, context: Context) -> Self:
        return self._of(context, self.lags)

    @classmethod
    def _of(cls, context: Context, lags: int) -> Self:
        return cls(**context.run_by_date(var_core.estimate, lags=lags), context=context, lags=lags)


@self_contained
def var(
    y: Data,
    *,
    lags: int,
    exog: Data | None = None,
    bandwidth: Bandwidth = None,
    kernel: Kernel = "gaussian",
    degree: int = 0,
    at: Any = None,
    u: Any = None,
    weights: Data | None = None,
    hac_lags: int = 0,
    dtype: DTypeLike | None = None,
) -> VarResult:
    """Fit a vector autoregression with an intercept, by least squares.

    Parameters
    ----------
    y : the variables.
    lags : the order.
    exog : further regressors, which enter as given.
    bandwidth, kernel, degree, at, u, weights, hac_lags, dtype : as in `regress`. Here "cv"
        minimises the error of one-step forecasts over the later half of the sample.
    """
    smoothing = Smoothing(bandwidth, kernel, degree, at, u, hac_lags, dtype)
    lags = options.whole_number("lags", lags, 1)
    inputs = align({"y": y, "exog": exog}, weights)
    check_var(inputs, ("y",), lags, smoothing)
    choose = functools.partial(var_core.cross_validate, lags=lags)
    context = smoothing.context(inputs, first_row=lags, cross_validate=choose)
    return checked(VarResult._of(context, lags))
