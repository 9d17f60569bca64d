"""Local projections (Jordà 2005), constant or time-varying (Flores 2022)."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.context import Bandwidth, Smoothing
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.precision import array_library, has_tracers
from tvjax.errors import InputError, warn
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.windows import Kernel
from tvjax.projections import lp_core
from tvjax.projections.design import LpSpec
from tvjax.projections.lp_checks import check_design, check_state, short_outcomes, usable_rows
from tvjax.projections.lp_results import LpResult
from tvjax.projections.zero_weights import blanked, checked_reach, kept_as_outcomes


@self_contained
def lp(
    y: Data,
    x: Data,
    *,
    horizon: int,
    lags: int,
    z: Data | None = None,
    controls: Data | None = None,
    lagged: Data | None = None,
    cumulative: bool = False,
    difference: bool = False,
    multiplier: bool = False,
    state: Data | None = None,
    size: Any = 1.0,
    common_sample: bool = False,
    bandwidth: Bandwidth = None,
    kernel: Kernel = "gaussian",
    degree: int = 0,
    at: Any = None,
    u: Any = None,
    weights: Data | None = None,
    zero_weights: str | None = None,
    hac_lags: int = 0,
    dtype: DTypeLike | None = None,
) -> LpResult:
    """Responses of `y` to `x`, from one regression per horizon.

    Row t regresses y(t+h) on x(t), an intercept, `controls` and lags. Kernel and `weights`
    attach to t, the date of the shock.

    Parameters
    ----------
    y : the responses, one series or several.
    x : the shock or treatment, one series.
    horizon, lags : the last horizon, and how many lags of `lagged` to control for.
    z : instruments for x alone. They may cover a shorter span.
    controls : further regressors, which enter at t as given.
    lagged : the series to lag. By default y, x and z, with exact duplicates once.
    cumulative : explain y(t) + ... + y(t+h).
    difference : explain y(t+h) - y(t-1). The default lags of y are then lags of its changes.
    multiplier : regress cumulated y on cumulated x, instrumented by z (Ramey and Zubairy 2018).
    state : an indicator or a weight from 0 to 1, known at t: lag it yourself. Every coefficient
        is estimated for the state at one and at zero.
    size : multiplies the responses.
    common_sample : use only the rows that every horizon can use.
    zero_weights : what a date of weight zero is removed from. "shocks" drops its own row;
        "outcomes" also each row whose outcome involves it; "everywhere" also those that have it
        as a lag. The default is "shocks", with a warning if that leaves it in an outcome.
    bandwidth, kernel, degree, at, u, weights, hac_lags, dtype : as in `regress`. Here "cv"
        chooses the bandwidth that best predicts the constant fit's scores for the responses.
    """
    smoothing = Smoothing(bandwidth, kernel, degree, at, u, hac_lags, dtype)
    multiplier = options.flag("multiplier", multiplier)
    spec = LpSpec(
        horizon=options.whole_number("horizon", horizon),
        lags=options.whole_number("lags", lags),
        cumulative=options.flag("cumulative", cumulative) or multiplier,
        difference=options.flag("difference", difference),
        multiplier=multiplier,
        common_sample=options.flag("common_sample", common_sample),
    )
    if multiplier and (z is None or spec.difference):
        raise InputError(
            "multiplier=True needs an instrument z, since future x is endogenous, and cannot be "
            "combined with difference=True."
        )
    if lagged is not None and spec.lags == 0:
        raise InputError("lagged has no effect with lags=0. Pass it as controls to use it at t.")
    reach = checked_reach(zero_weights, weights)
    given = {"y": y, "x": x, "z": z, "controls": controls, "lagged": lagged, "state": state}
    inputs = align(given, weights)
    inputs.require_one_column("x", "Pass other regressors as controls.")
    if state is not None:
        check_state(inputs)
    if reach == "everywhere":
        inputs = blanked(inputs, "y", "x", "z", "lagged")
    default_lags = lagged is None and spec.lags > 0
    if default_lags:
        inputs, unchecked = _with_default_lags(inputs, spec.difference)
        spec = dataclasses.replace(spec, drop_copies=unchecked)
    if reach == "outcomes":
        inputs = blanked(inputs, "y")
    check_design(inputs, spec, smoothing)
    context = smoothing.context(
        inputs,
        first_row=spec.lags,
        cross_validate=functools.partial(lp_core.cross_validate, spec=spec),
        size=options.scalar("size", size),
    )
    result = LpResult._of(context, spec)
    if not has_tracers(result):
        concerns = result._notes() + short_outcomes(inputs, spec, default_lags)
        if reach is None and not inputs.weights.all():
            used = usable_rows(inputs, spec, spec.horizon + 1)
            concerns += kept_as_outcomes(inputs, used, spec.lags)
        warn(concerns)
    return result


def _with_default_lags(inputs: Inputs, difference: bool) -> tuple[Inputs, bool]:
    """Add the series "lagged". Also return whether copies remain, as they do under tracing."""
    arguments = [name for name in ("y", "x", "z") if name in inputs.series]
    blocks = [inputs.series[name] for name in arguments]
    names = [column for name in arguments for column in inputs.names[name]]
    traced, y = has_tracers(blocks), blocks[0]
    xp = array_library(blocks)
    if difference:
        blocks[0] = xp.diff(y, axis=0, prepend=xp.full_like(y[:1], np.nan))
        names[: y.shape[1]] = [f"change in {name}" for name in inputs.names["y"]]
    columns = xp.concatenate(blocks, axis=1)
    if not traced:
        seen, kept = list(y.T) if difference else [], []
        for place, column in enumerate(columns.T):
            if not any(np.array_equal(column, other, equal_nan=True) for other in seen):
                seen.append(column)
                kept.append(place)
        columns, names = columns[:, kept], [names[place] for place in kept]
    series, labels = {**inputs.series, "lagged": columns}, {**inputs.names, "lagged": tuple(names)}
    return dataclasses.replace(inputs, series=series, names=labels), traced
