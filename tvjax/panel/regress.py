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
from tvjax.data.precision import cast, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.windows import Kernel, Sample
from tvjax.panel import core
from tvjax.panel.own_instruments import untested
from tvjax.panel.results import PanelResult
from tvjax.report.checks import checked

_ESTIMATORS = ("mean_group", "pooled")


@self_contained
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
    endogenous : the columns of `x` that Hausman's test compares; by default all, or for
        the pooled estimator all that are not among the instruments.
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
    pooled_first_stage = options.choice("first_stage", first_stage, _ESTIMATORS) == "pooled"
    _check_size(inputs, smoothing, pooled_first_stage)
    _check(inputs, intercept)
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
    pooled = options.choice("estimator", estimator, _ESTIMATORS) == "pooled"
    if pooled and z is not None and endogenous is None and len(tested) > 1:
        # Pooled, the two estimates can differ in only as many directions as are instrumented.
        sides = inputs.series["x"], inputs.series["z"]
        tested = [] if has_tracers(sides) else np.flatnonzero(~untested(*sides, intercept)).tolist()
    spec = core.PanelSpec(
        pooled,
        pooled_first_stage,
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


def _check_size(inputs: Inputs, smoothing: Smoothing, pooled_first_stage: bool) -> None:
    """Count the units' sums of products, and the matrices of kernel weights by row and date.

    The copies of those are measured peaks, which include what XLA's matrix products allocate.
    """
    (rows, units), instruments = inputs.weights.shape, inputs.width("z")
    dates, columns = smoothing.date_count(rows), 2 * inputs.width("x") + instruments + 3
    copies = 2 if instruments and pooled_first_stage else 1
    cells: float = units * (copies * rows * columns**2 + dates * columns)
    remedy = "Use fewer units, dates or columns"
    if isinstance(smoothing.bandwidth, str):
        cells += 5 * rows**2
    elif smoothing.bandwidth is not None and instruments:  # the first stage is fitted at every row
        cells += rows * (1.2 * rows + 3.3 * dates)
    else:
        cells += 3.3 * rows * dates
        if dates > units * columns**2:
            remedy = "Estimate at fewer dates with at"
    check_memory(8 * cells, "This panel", remedy)


def _check(inputs: Inputs, intercept: bool) -> None:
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
