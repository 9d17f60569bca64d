"""Mean-group and pooled regression on a panel, constant or time-varying."""

from typing import Any

import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.context import Bandwidth, Smoothing
from tvjax.data.design import Columns
from tvjax.data.inputs import Data, Inputs
from tvjax.data.limits import check_memory
from tvjax.data.panels import align_panel
from tvjax.data.precision import cast
from tvjax.errors import InputError
from tvjax.kernels.windows import Kernel, Sample
from tvjax.panel import core
from tvjax.panel.results import PanelResult
from tvjax.report.checks import checked

_ESTIMATORS = ("mean_group", "pooled")


def panel_regress(
    y: Data,
    x: Data | None,
    *,
    z: Data | None = None,
    estimator: str = "mean_group",
    intercept: bool = True,
    first_stage: str = "mean_group",
    first_stage_bandwidth: Any = None,
    endogenous: Any = None,
    min_obs: Any = None,
    bandwidth: Bandwidth = None,
    kernel: Kernel = "gaussian",
    degree: int = 0,
    at: Any = None,
    u: Any = None,
    weights: Data | None = None,
    hac_lags: int = 0,
    dtype: DTypeLike | None = None,
) -> PanelResult:
    """Estimate the mean coefficients of a panel whose units each have their own (Bai, 2022).

    Standard errors come from the dispersion across units, which are assumed independent.

    Parameters
    ----------
    y, x, z : long pandas objects indexed by unit and date, in any row order, or arrays shaped
        (dates, units[, columns]). `z` lists every instrument, exogenous regressors included.
        A pandas `x` or `z` indexed by date alone is common to all units.
    estimator, first_stage : "mean_group" or "pooled".
    intercept : add a constant, first, to the regressors and to the instruments.
    first_stage_bandwidth : by default, `bandwidth`.
    endogenous : the columns of `x` that Hausman's test compares; by default, all.
    min_obs : a unit is used at a date if its weights, with a kernel that peaks at one, sum to
        at least this. By default, one more than the number of instruments or regressors.
    bandwidth, kernel, at, u, dtype : as in `regress`. "cv" leaves out one date at a time.
    weights : a multiplier for each date, or for each unit-date.
    degree, hac_lags : must be zero.
    """
    smoothing = Smoothing(bandwidth, kernel, degree, at, u, hac_lags, dtype)
    if smoothing.degree:
        raise InputError("panel_regress fits local constants only. Leave degree at 0.")
    if smoothing.hac_lags:
        raise InputError(
            "panel_regress takes no hac_lags: its variances across units already allow serial "
            "correlation. Leave it at 0."
        )
    inputs, units = align_panel({"y": y, "x": x, "z": z}, weights)
    intercept = options.flag("intercept", intercept)
    _check(inputs, intercept, smoothing)
    instrumented = {"endogenous": endogenous, "first_stage_bandwidth": first_stage_bandwidth}
    for name, value in instrumented.items():
        if z is None and value is not None:
            raise InputError(f"{name} needs instruments. Pass z, or leave it out.")
    if first_stage_bandwidth is not None:
        if bandwidth is None:
            raise InputError("first_stage_bandwidth needs a bandwidth for the second stage too.")
        first_stage_bandwidth = options.scalar(
            "first_stage_bandwidth", first_stage_bandwidth, positive=True
        )
    tested = sorted(set(options.columns("endogenous", endogenous, inputs.names.get("x", ()))))
    spec = core.PanelSpec(
        options.choice("estimator", estimator, _ESTIMATORS) == "pooled",
        options.choice("first_stage", first_stage, _ESTIMATORS) == "pooled",
        intercept,
        tuple(column + intercept for column in tested),
    )
    fewest = max(inputs.width("x"), inputs.width("z")) + intercept + 1
    min_obs = options.scalar("min_obs", fewest if min_obs is None else min_obs, positive=True)
    extras = {"min_obs": min_obs, "first_stage_bandwidth": first_stage_bandwidth}

    def choose(sample: Sample) -> Any:
        own = {
            name: v if v is None else cast(v, sample.weights.dtype) for name, v in extras.items()
        }
        return core.cross_validate(sample, own, spec=spec)

    context = smoothing.context(inputs, cross_validate=choose, **extras)
    return checked(PanelResult._of(context, units, spec))


def _check(inputs: Inputs, intercept: bool, smoothing: Smoothing) -> None:
    inputs.require_one_column("y", "Fit each outcome in turn, or use jax.vmap.")
    regressors, instruments = inputs.width("x"), inputs.width("z")
    if regressors == 0 and (instruments or not intercept):
        problem = "z has nothing to instrument" if instruments else "intercept is False"
        raise InputError(f"x is None and {problem}. Pass the regressors.")
    if 0 < instruments < regressors:
        raise InputError(
            f"There are fewer instruments than regressors: z has {instruments} columns for the "
            f"{regressors} of x. List every instrument in z, exogenous regressors included."
        )
    rows, units = inputs.weights.shape
    columns = 2 * regressors + instruments + 3
    cells = units * (rows * columns**2 + smoothing.date_count(rows) * columns) + rows**2
    check_memory(8 * cells, "This panel", "Use fewer units, dates or columns")
    if not inputs.concrete:
        return
    long = {name: block.reshape(rows * units, -1) for name, block in inputs.series.items()}
    used = inputs.weights.ravel() > 0
    for block in long.values():
        used &= ~np.isnan(block @ np.ones(block.shape[1]))
    if not used.any():
        raise InputError("No unit-date has a value in every input and a positive weight.")
    for argument in long.keys() - {"y"}:
        Columns(long[argument], inputs.describe(argument)).check_independent(
            used, intercept=intercept
        )
