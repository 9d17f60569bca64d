"""Moment models that take a user's series and need no starting values."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.context import Bandwidth, Smoothing
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.data.tables import as_pandas
from tvjax.errors import InputError, unknown
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.windows import Kernel
from tvjax.moments import ready_models_core as core
from tvjax.moments.gmm import GmmResult, fit_moments
from tvjax.moments.problem import WEIGHTINGS

_MA1_HAC_LAGS = 3
_SDF_TITLE = "linear discount factor"
_GROSS = (0.5, 2.0)  # where the median of a gross return or growth rate lies
# A mean is refused beyond this many standard deviations, and this many naive standard errors.
_MEAN_DEVIATIONS, _MEAN_ERRORS = 0.25, 8.0


class Keywords(TypedDict, total=False):
    """The keywords that every ready model passes on to `tvjax.gmm`."""

    weighting: str
    center: bool
    bandwidth: Bandwidth
    kernel: Kernel
    degree: int
    at: Any
    u: Any
    weights: Data | None
    hac_lags: int
    dtype: DTypeLike | None


@self_contained
def ma1(y: Data, **keywords: Unpack[Keywords]) -> GmmResult:
    """Fit y(t) = e(t) + theta e(t-1) from its variance and first autocovariance.

    The parameters are `theta`, from -1 to 1, and `sigma2`, the variance of e.

    Parameters
    ----------
    y : one series with mean zero.
    **keywords : `weighting`, `center` and the smoothing keywords of `tvjax.gmm`. These moments
        are serially correlated, so `hac_lags` defaults to 3.
    """
    keywords.setdefault("hac_lags", _MA1_HAC_LAGS)
    call = _Call.of({"y": y}, keywords)
    _check_innovations(call, 1, "an MA(1)")
    bounds = (np.array([-1.0, 0.0]), np.array([1.0, np.inf]))
    problem = call.prepare(core.ma1_problem)
    return call.fit("MA(1)", core.ma1_moments, problem, ["theta", "sigma2"], 1, bounds)


@self_contained
def arch(
    y: Data, *, order: int = 1, fourth_moment: bool = False, **keywords: Unpack[Keywords]
) -> GmmResult:
    """Fit the conditional variance v(t) = omega + alpha1 y(t-1)^2 + ... of a series.

    The moments are y(t)^2 - v(t) times a constant and the lagged squares. The parameters are not
    restricted to be positive. Standard errors need a finite eighth moment, which a normal ARCH(1)
    has for alpha1 below 0.31.

    Parameters
    ----------
    y : one series with mean zero.
    order : the number of lagged squares.
    fourth_moment : add y(t)^4 - 3 v(t)^2, which holds if y is conditionally normal.
    **keywords : `weighting`, `center` and the smoothing keywords of `tvjax.gmm`.
    """
    order = options.whole_number("order", order, 1)
    fourth_moment = options.flag("fourth_moment", fourth_moment)
    call, title = _Call.of({"y": y}, keywords), f"ARCH({order})"
    _check_innovations(call, order, f"an {title}")
    problem = call.prepare(core.arch_problem, order=order, fourth_moment=fourth_moment)
    moments = core.gaussian_arch_moments if fourth_moment else core.linear_moments
    names = ["omega", *(f"alpha{lag}" for lag in range(1, order + 1))]
    return call.fit(title, moments, problem, names, order)


@self_contained
def euler(
    growth: Data,
    returns: Data,
    *,
    lags: int = 2,
    instruments: Data | None = None,
    **keywords: Unpack[Keywords],
) -> GmmResult:
    """Fit the consumption Euler equation with power utility (Hansen and Singleton, 1982).

    Each asset's error, `discount` * growth^(-`risk_aversion`) * return - 1, is uncorrelated with
    a constant and the lagged instruments. The first step is nonlinear two-stage least squares.

    Parameters
    ----------
    growth : gross growth of real consumption, C(t) / C(t-1).
    returns : gross real returns from t-1 to t, a column per asset.
    lags : lags 1 to `lags` of the instruments are used.
    instruments : series to lag in place of `growth` and `returns`.
    **keywords : `weighting`, `center` and the smoothing keywords of `tvjax.gmm`.
    """
    lags = options.whole_number("lags", lags, 1)
    call = _Call.of({"growth": growth, "returns": returns}, keywords, instruments=instruments)
    inputs, model = call.inputs, f"this Euler equation with lags={lags}"
    inputs.require_one_column("growth", "Pass the assets as returns.")
    lagged = ("growth", "returns") if instruments is None else ("instruments",)
    count = inputs.width("returns") * (1 + lags * sum(map(inputs.width, lagged)))
    call.require_rows(len(inputs.calendar) - lags, count, model)
    if inputs.concrete:
        present, past = Columns.of(inputs, "growth", "returns"), Columns.of(inputs, *lagged)
        _check_gross(inputs, present)
        used = call.used(present + past.lagged(lags), count, model)
        Columns.of(inputs, "returns").check_independent(used, intercept=False)
        past.lagged(lags).check_independent(used)
    problem = call.prepare(core.euler_problem, lags=lags)
    moments = core.EulerMoments(inputs.width("returns"))
    return call.fit("Euler equation", moments, problem, ["discount", "risk_aversion"], lags)


@self_contained
def gravity(
    flows: Data, x: Data, *, order: Data | None = None, **keywords: Unpack[Keywords]
) -> GmmResult:
    """Fit E[flows] = exp(intercept + x theta) by Poisson pseudo maximum likelihood.

    With a bandwidth, which counts rows, the parameters vary along the order of the rows.

    Parameters
    ----------
    flows : trade in levels. Zeros are data.
    x : the regressors, in logs where elasticities are wanted.
    order : a series, such as distance, that sorts the rows and labels the path. Ties keep their
        order. By default the rows follow their index.
    **keywords : `weighting`, `center` and the smoothing keywords of `tvjax.gmm`.
    """
    flows = as_pandas(flows, "flows")
    if order is not None and isinstance(flows, pd.Series | pd.DataFrame):
        # `order` settles the order of the rows, so an unnamed index may be shuffled.
        flows = flows.rename_axis("row") if flows.index.names == [None] else flows
    call = _Call.of({"flows": flows, "x": x}, keywords, ties=True, order=order)
    if order is not None:
        call = dataclasses.replace(call, inputs=_sorted(call.inputs))
    inputs, model = call.inputs, "this gravity equation"
    inputs.require_one_column("flows", "Stack the flows in one column.")
    count = 1 + inputs.width("x")
    call.require_rows(len(inputs.calendar), count, model)
    if inputs.concrete:
        used = call.used(Columns.of(inputs, "flows", "x"), count, model)
        _check_flows(inputs, used)
        Columns.of(inputs, "x").check_independent(used)
    problem, names = call.prepare(core.gravity_problem), ["intercept", *inputs.names["x"]]
    return call.fit("gravity equation", core.poisson_moments, problem, names)


@self_contained
def linear_iv(
    y: Data, x: Data, z: Data, *, intercept: bool = True, **keywords: Unpack[Keywords]
) -> GmmResult:
    """Fit a linear equation whose error is uncorrelated with the instruments.

    The first step has the weight matrix of two-stage least squares on the whole sample.

    Parameters
    ----------
    y : one series.
    x : the regressors.
    z : every instrument, exogenous regressors included.
    intercept : add a constant, first, to the regressors and to the instruments.
    **keywords : `weighting`, `center` and the smoothing keywords of `tvjax.gmm`.
    """
    intercept = options.flag("intercept", intercept)
    call = _Call.of({"y": y, "x": x, "z": z}, keywords)
    inputs, model = call.inputs, "this equation"
    inputs.require_one_column("y", "Fit each outcome in turn, or use jax.vmap.")
    _require_as_many(inputs, "z", "x", "List every instrument, exogenous regressors included.")
    count = intercept + inputs.width("z")
    call.require_rows(len(inputs.calendar), count, model)
    if inputs.concrete:
        used = call.used(Columns.of(inputs, "y", "x", "z"), count, model)
        _check_variation(inputs, used)
        for argument in ("x", "z"):
            Columns.of(inputs, argument).check_independent(used, intercept=intercept)
    problem = call.prepare(core.linear_iv_problem, intercept=intercept)
    names = ["intercept"] * intercept + list(inputs.names["x"])
    return call.fit("linear IV", core.linear_moments, problem, names)


@self_contained
def linear_sdf(returns: Data, factors: Data, **keywords: Unpack[Keywords]) -> GmmResult:
    """Fit the stochastic discount factor 1 - factors theta, which gives excess returns price zero.

    theta holds the prices of risk, in the inverse of the factors' units. Without a bandwidth,
    `weighting="identity"` minimises the distance that `hansen_jagannathan` reports.

    Parameters
    ----------
    returns : excess returns, a column per test asset.
    factors : a column per factor, dated like the returns.
    **keywords : `weighting`, `center` and the smoothing keywords of `tvjax.gmm`.
    """
    call = _Call.of({"returns": returns, "factors": factors}, keywords)
    inputs, model = call.inputs, "this discount factor"
    _require_as_many(inputs, "returns", "factors", "Add test assets or drop factors.")
    count = inputs.width("returns")
    call.require_rows(len(inputs.calendar), count, model)
    if inputs.concrete:
        used = call.used(Columns.of(inputs, "returns", "factors"), count, model)
        Columns.of(inputs, "returns").check_independent(used, intercept=False)
        # A constant factor would price everything, with a discount factor of zero.
        Columns.of(inputs, "factors").check_independent(used)
    problem = call.prepare(core.sdf_problem)
    return call.fit(_SDF_TITLE, core.sdf_moments, problem, inputs.names["factors"])


@self_contained
def hansen_jagannathan(fit: GmmResult) -> Any:
    """The Hansen and Jagannathan (1997) distance of a fit from `linear_sdf`.

    It is sqrt(e' M^-1 e), where e is the mean pricing error and M the second moments of the
    returns, both over the whole sample with the fit's `weights`. A time-varying fit prices each
    row with that row's estimate, so it must cover every row; the distance is NaN if one failed.
    """
    if not isinstance(fit, GmmResult) or fit._model != _SDF_TITLE:
        raise InputError("fit must be a result of tvjax.models.linear_sdf.")
    context = fit.context
    if context.varying and context.positions.shape[-1] < len(context.calendar):
        raise InputError(
            "fit lacks estimates at some rows, and the distance needs all of them. Fit again "
            "without at or u."
        )
    return context.run(core.pricing_distance, fit.params)[()]


@dataclasses.dataclass(frozen=True)
class _Call:
    """One call of a ready model: its aligned series and its checked keywords."""

    inputs: Inputs
    smoothing: Smoothing
    weighting: str
    center: bool

    @staticmethod
    def of(
        series: dict[str, Data], keywords: Keywords, *, ties: bool = False, **optional: Data | None
    ) -> "_Call":
        for name in keywords:
            if name not in Keywords.__annotations__:
                raise unknown("keyword", name, Keywords.__annotations__)
        for name, value in series.items():
            if value is None:
                raise InputError(f"{name} is None. Pass a pandas object or an array.")
        smoothing = Smoothing(
            bandwidth=keywords.get("bandwidth"),
            kernel=keywords.get("kernel", "gaussian"),
            degree=keywords.get("degree", 0),
            at=keywords.get("at"),
            u=keywords.get("u"),
            hac_lags=keywords.get("hac_lags", 0),
            dtype=keywords.get("dtype"),
        )
        inputs = align(series | optional, keywords.get("weights"), ties=ties)
        return _Call(
            inputs, smoothing, keywords.get("weighting", "two_step"), keywords.get("center", True)
        )

    def require_rows(self, rows: int, moments: int, model: str) -> None:
        needed = moments * (self.smoothing.degree + 1) + 1
        check_rows(rows, needed, model, "Use a smaller model or more data.")

    def used(self, columns: Columns, moments: int, model: str) -> np.ndarray:
        """The rows that are complete and have weight, which must be enough for the moments."""
        used = columns.complete & (self.inputs.weights > 0)
        self.require_rows(used.sum(), moments, model)
        return used

    def prepare(self, problem: Callable[..., core.Problem], **static: object) -> core.Problem:
        options.choice("weighting", self.weighting, WEIGHTINGS)
        self.smoothing.check(self.inputs)
        series, weights = self.inputs.series, self.inputs.weights
        dtype = choose_dtype(None, (series, weights))
        series = {name: cast(values, dtype) for name, values in series.items()}
        return evaluate(problem, dtype, series, cast(weights, dtype), **static)

    def fit(
        self,
        title: str,
        moments: Callable,
        problem: core.Problem,
        names: Sequence[str],
        first_row: int = 0,
        bounds: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> GmmResult:
        data, init, weight_matrix = (a if has_tracers(a) else np.asarray(a) for a in problem)
        columns = ("an input",) * data.shape[1]  # as a warning about missing rows names them
        return fit_moments(
            moments,
            dataclasses.replace(self.inputs, series={"data": data}, names={"data": columns}),
            init,
            self.smoothing,
            weighting=self.weighting,
            bounds=bounds,
            weight_matrix=weight_matrix,
            center=self.center,
            names=tuple(names),
            first_row=first_row,
            title=title,
        )


def _require_as_many(inputs: Inputs, argument: str, other: str, remedy: str) -> None:
    if inputs.width(argument) < inputs.width(other):
        raise InputError(
            f"{argument} has {inputs.width(argument)} columns for the {inputs.width(other)} of "
            f"{other}. {remedy}"
        )


def _check_variation(inputs: Inputs, used: np.ndarray) -> None:
    if np.ptp(inputs.series["y"][used]) == 0:
        raise InputError("y is constant on the rows in use, so there is nothing to estimate.")


def _check_innovations(call: _Call, lags: int, model: str) -> None:
    """Refuse a series that is too short for `lags`, or plainly not of mean zero."""
    inputs = call.inputs
    inputs.require_one_column("y", "Fit each series in turn, or use jax.vmap.")
    call.require_rows(len(inputs.calendar) - lags, lags + 1, model)
    if not inputs.concrete:
        return
    y = Columns.of(inputs, "y")
    used = call.used(y + y.lagged(lags), lags + 1, model)
    _check_variation(inputs, used)
    mean, deviation = y.values[used].mean(), y.values[used].std()
    if abs(mean) > deviation * max(_MEAN_DEVIATIONS, _MEAN_ERRORS / np.sqrt(used.sum())):
        raise InputError(
            f"y has mean {mean:.3g} and standard deviation {deviation:.3g}, but {model} has mean "
            "zero. Subtract the mean, or difference the series."
        )


def _check_gross(inputs: Inputs, columns: Columns) -> None:
    remedy = "Pass gross rates, such as 1.02 for 2%."
    for name, values in zip(columns.names, columns.values.T, strict=True):
        if np.any(values <= 0):
            row = int(np.argmax(values <= 0))
            raise InputError(
                f"{name} is {values[row]:.3g} at {inputs.calendar.name(row)}. {remedy}"
            )
        if not _GROSS[0] < (median := np.nanmedian(values)) < _GROSS[1]:
            raise InputError(f"{name} has median {median:.3g}. {remedy}")


def _check_flows(inputs: Inputs, used: np.ndarray) -> None:
    flows = np.where(used, inputs.series["flows"][:, 0], 0)
    if flows.min() < 0:
        raise InputError(
            f"flows is negative at {inputs.calendar.name(int(flows.argmin()))}. Pass flows in "
            "levels, not logs."
        )
    if flows.max() == 0:
        raise InputError("flows is zero on every row in use, so there is nothing to estimate.")


def _sorted(inputs: Inputs) -> Inputs:
    """The rows sorted and labelled by the series "order"."""
    inputs.require_one_column("order", "Pass the one series that sorts the rows.")
    series, names = dict(inputs.series), dict(inputs.names)
    order, (label,) = series.pop("order")[:, 0], names.pop("order")
    if has_tracers(order):
        raise InputError("order labels the path, so it cannot be traced. Close over it.")
    unplaced = np.isnan(order)
    if not has_tracers(series["flows"]):
        lost = unplaced & ~np.isnan(series["flows"][:, 0])
        if lost.any():
            raise InputError(
                f"order is missing at {inputs.calendar.name(int(lost.argmax()))}, so that flow "
                "has no place. Fill it in, or drop the row."
            )
    rows = np.argsort(order, kind="stable")[: np.sum(~unplaced)]
    series = {name: values[rows] for name, values in series.items()}
    return Inputs(series, names, inputs.weights[rows], Calendar(pd.Index(order[rows], name=label)))
