"""Least squares and two-stage least squares, constant or time-varying."""

import functools
from typing import Any, Self

import equinox as eqx
import pandas as pd
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.context import Bandwidth, Context, Smoothing
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast
from tvjax.errors import InputError
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.windows import Kernel
from tvjax.moments import regress_core
from tvjax.report.checks import checked
from tvjax.report.fit import InstrumentedFit


class RegressionResult(InstrumentedFit):
    """What `regress` returns.

    Attributes
    ----------
    params, se : ([date,] k), with the intercept first.
    cov : ([date,] k, k).
    strength : ([date]) Kleibergen and Paap's (2006) rank statistic as an F; None without `z`,
        and infinite if every regressor is among the instruments.
    """

    params: Any
    se: Any
    cov: Any
    intercept: bool = eqx.field(static=True)

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients."""
        return ("intercept",) * self.intercept + self.context.names("x")

    def _title(self) -> str:
        method = "two-stage least squares" if self._is_instrumented() else "least squares"
        return f"Time-varying {method}" if self.context.varying else method.capitalize()

    def _facts(self) -> dict[str, str]:
        facts = {"Outcome": self.context.names("y")[0]}
        if self.strength is not None:
            facts["Instruments"] = ", ".join(self.context.names("z"))
        return facts | super()._facts()

    def _values(self) -> tuple[Any, Any]:
        return self.params, self.se

    def _axes(self) -> dict[str, pd.Index]:
        return {"parameter": pd.Index(self.names)}

    def _sup_t(self, key: Any, level: float, draws: int) -> Any:
        core, context = regress_core.sup_t_values, self.context
        return context.run(
            core, key, cast(level, context.dtype), intercept=self.intercept, draws=draws
        )

    def _refit(self, context: Context) -> Self:
        return self._of(context, self.intercept)

    @classmethod
    def _of(cls, context: Context, intercept: bool) -> Self:
        fields = context.run_by_date(regress_core.estimate, intercept=intercept)
        return cls(**{"strength": None, **fields}, context=context, intercept=intercept)


@self_contained
def regress(
    y: Data,
    x: Data | None,
    *,
    z: Data | None = None,
    intercept: bool = True,
    bandwidth: Bandwidth = None,
    kernel: Kernel = "gaussian",
    degree: int = 0,
    at: Any = None,
    u: Any = None,
    weights: Data | None = None,
    hac_lags: int = 0,
    dtype: DTypeLike | None = None,
) -> RegressionResult:
    """Regress `y` on `x`, by two-stage least squares if there are instruments.

    Parameters
    ----------
    y : one series.
    x : the regressors; None for a mean alone.
    z : every instrument, exogenous regressors included.
    intercept : add a constant, first, to the regressors and to the instruments.
    bandwidth : in rows: row j has weight K((j - t) / bandwidth) at date t. None gives constant
        parameters and no date axis. "cv" chooses it from the data, here by leaving one row out.
    kernel : "gaussian", "epanechnikov", "triangular", "uniform", or a function of the distance.
    degree : the order of the local polynomial.
    at : where to estimate: index labels for pandas input, row numbers for arrays.
    u : instead of `at`, fractions of the sample, at row u T - 1 of T.
    weights : a multiplier for each row. Zero drops the row.
    hac_lags : the Bartlett lags of the covariance; 0 is White's estimator.
    dtype : "float32" to opt out of float64.
    """
    smoothing = Smoothing(bandwidth, kernel, degree, at, u, hac_lags, dtype)
    intercept = options.flag("intercept", intercept)
    inputs = align({"y": y, "x": x, "z": z}, weights)
    _check(inputs, intercept, smoothing)
    choose = functools.partial(regress_core.cross_validate, intercept=intercept)
    context = smoothing.context(inputs, cross_validate=choose)
    return checked(RegressionResult._of(context, intercept))


def _check(inputs: Inputs, intercept: bool, smoothing: Smoothing) -> None:
    inputs.require_one_column("y", "Fit each outcome in turn, or use jax.vmap.")
    regressors, instruments = inputs.width("x"), inputs.width("z")
    if regressors + intercept == 0:
        raise InputError("There is nothing to estimate: x is None and intercept is False.")
    if 0 < instruments < regressors:
        raise InputError(
            f"z has {instruments} columns for the {regressors} of x. List every instrument in z, "
            "exogenous regressors included."
        )
    rows, powers = len(inputs.calendar), smoothing.degree + 1
    terms = powers * (max(regressors, instruments) + intercept)
    model, remedy = f"a regression with {terms} coefficients", "Use fewer regressors or more data."
    check_rows(rows, terms + 1, model, remedy)
    dates = smoothing.date_count(rows)
    cells = dates * (regressors + intercept) ** 2 + 8 * terms * (rows + terms)
    if isinstance(smoothing.bandwidth, str):
        cells += 32 * rows
    check_memory(16 * cells, "This regression", "Estimate at fewer dates with at")
    if inputs.concrete:
        used = Columns.of(inputs, "y", "x", "z").complete & (inputs.weights > 0)
        check_rows(used.sum(), terms + 1, model, remedy)
        for argument in ("x", "z"):
            Columns.of(inputs, argument).check_independent(used, intercept=intercept)
