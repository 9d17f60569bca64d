"""The structural VAR whose responses are local projections."""

from typing import Any

import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.context import valid_weights
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.data.var_checks import check_instrument
from tvjax.errors import InputError, warn
from tvjax.kernels.compiling import self_contained
from tvjax.projections import svar_lp_core
from tvjax.projections.svar_lp_fit import SvarLpSpec, trend_columns
from tvjax.projections.svar_lp_results import SvarLpResult
from tvjax.projections.zero_weights import blanked, checked_reach, kept_as_outcomes

_IDENTIFICATIONS = ("heteroskedasticity", "proxy", "cholesky")
_HIGHEST_TREND = 10
_FEWEST_DRAWS = 20


@self_contained
def svar_lp(
    y: Data,
    z: Data | None = None,
    *,
    lags: int,
    horizon: int,
    identify: str,
    shock: int | str = options.FIRST,
    scale: str = "sd",
    size: Any = 1.0,
    trend: int = 0,
    lp_horizon: int | None = None,
    smooth: bool = False,
    bootstrap: str = "wild",
    draws: int = 2000,
    key: Any = 0,
    weights: Data | None = None,
    zero_weights: str | None = None,
    hac_lags: int | None = None,
    dtype: DTypeLike | None = None,
) -> SvarLpResult:
    """Structural responses by local projections, with joint bands (Gafarov et al. 2024).

    The variables may have unit roots, be cointegrated or trend; no pretest is needed.

    Parameters
    ----------
    y : the VAR's variables.
    z : one instrument. It may cover a shorter span; zeros are data.
    lags, horizon : the VAR's order, and the last horizon.
    identify : "heteroskedasticity" if z moves the variance of this shock alone; "proxy" if z is
        correlated with this shock alone; "cholesky" to use the order of y, and no z.
    shock : the name or position in y of a variable that the shock raises on impact. With
        "cholesky" it picks the column.
    scale : "sd" for a one-s.d. shock; "unit" for one that moves the variable `shock` by one.
    size : multiplies the responses.
    trend : the degree of the polynomial in time; 0 is a constant.
    lp_horizon : the last horizon that is projected, at least `lags`. Later ones follow the
        recursion of a VAR. By default all are projected.
    smooth : report the responses of the VAR that is nearest to the projections.
    bootstrap : "wild" is the paper's dependent wild bootstrap. "recursive" refits the model on
        samples from a bias-corrected VAR, and studentises. It is slower, and covers better
        with persistent data and a few hundred rows. The estimate is the same.
    draws, key : the bootstrap's draws and their seed. `draws=0` gives the estimate alone.
    weights : a multiplier per row, for the regressions whose shock is dated at that row.
    zero_weights : "shocks", "outcomes" or "everywhere": what a date of weight zero is removed
        from, as in `lp`.
    hac_lags : the Bartlett lags; by default one less than 0.75 times the cube root of the rows.
    dtype : "float32" to give up double precision.
    """
    identify = options.choice("identify", identify, _IDENTIFICATIONS)
    if identify == "cholesky" and z is not None:
        raise InputError("identify='cholesky' uses no instrument. Drop z, or choose another.")
    if identify != "cholesky" and z is None:
        raise InputError(f"identify={identify!r} needs an instrument. Pass z, or use 'cholesky'.")
    inputs = align({"y": y, "z": z}, weights)
    reach = checked_reach(zero_weights, weights)
    if reach == "everywhere":
        inputs = blanked(inputs, "y")
    excluded = inputs.weights == 0 if reach == "outcomes" else np.zeros(len(inputs.calendar), bool)
    if z is not None:
        inputs.require_one_column("z", "Fit each instrument in turn, or combine them first.")
    lags, horizon = options.whole_number("lags", lags, 1), options.whole_number("horizon", horizon)
    last = max(horizon, lags) if lp_horizon is None else lp_horizon
    if hac_lags is not None:
        hac_lags = options.whole_number("hac_lags", hac_lags, 0, len(inputs.calendar) - 1)
    spec = SvarLpSpec(
        lags=lags,
        horizon=horizon,
        lp_horizon=options.whole_number("lp_horizon", last, lags),
        identify=identify,
        shock=options.column("shock", shock, inputs.names["y"]),
        unit=options.choice("scale", scale, ("sd", "unit")) == "unit",
        trend=options.whole_number("trend", trend, 0, _HIGHEST_TREND),
        smooth=options.flag("smooth", smooth),
        hac_lags=hac_lags,
        recursive=options.choice("bootstrap", bootstrap, ("wild", "recursive")) == "recursive",
    )
    draws, size = options.whole_number("draws", draws), options.scalar("size", size)
    if 0 < draws < _FEWEST_DRAWS:
        raise InputError(f"draws must be at least {_FEWEST_DRAWS}, or 0 for none; got {draws}.")
    used = _check_sample(inputs, spec, excluded, "horizon" if lp_horizon is None else "lp_horizon")
    _check_memory(inputs, spec, draws)

    dtype = choose_dtype(dtype, (inputs.series, inputs.weights))
    instrument = None if z is None else cast(inputs.series["z"][:, 0], dtype)
    data = cast(inputs.series["y"], dtype), instrument, cast(valid_weights(inputs.weights), dtype)
    size, key = cast(size, dtype), options.random_key(key)
    fields = evaluate(
        svar_lp_core.estimate, dtype, *data, excluded, size, key, spec=spec, draws=draws
    )
    result = SvarLpResult._of(fields, size, inputs.names["y"], inputs.calendar, spec)
    if not has_tracers(result):
        concerns = result._notes()
        if reach is None and not inputs.weights.all():
            by_horizon = np.broadcast_to(used, (spec.lp_horizon + 1, len(used)))
            concerns += kept_as_outcomes(inputs, by_horizon, lags)
        warn(concerns)
    return result


def _check_memory(inputs: Inputs, spec: SvarLpSpec, draws: int) -> None:
    rows, count = len(inputs.calendar), inputs.width("y")
    projected = spec.lp_horizon * count**2
    cells = 4 * projected * rows + 5 * (draws + count) * (spec.horizon + 2) * count
    cells += 4 * spec.smooth * projected * (spec.lags * count**2 + spec.lp_horizon)
    check_memory(8 * cells, "This svar_lp", "Use fewer draws or variables, or a shorter horizon")


def _check_sample(inputs: Inputs, spec: SvarLpSpec, excluded: Any, argument: str) -> np.ndarray:
    """Refuse data on which some regression cannot run, and return the VAR's rows.

    `argument` set the last projection.
    """
    rows, count, lags = len(inputs.calendar), inputs.width("y"), spec.lags
    needed = 2 + spec.trend + count * (lags + 1)
    model = f"a projection to horizon {lags} in {count} variables with lags={lags}"
    most = (rows - 2 - spec.trend - count) // (count + 2)
    remedy = f"These {rows} rows allow at most lags={most}." if most >= 1 else "Use more data."
    check_rows(rows - 2 * lags, needed, model, remedy)
    used, present = np.arange(rows) >= lags, np.ones(rows, bool)
    if inputs.concrete:
        current = Columns.of(inputs, "y")
        powers = [f"power {power} of the trend" for power in range(1, spec.trend + 1)]
        trend = Columns(trend_columns(rows, spec.trend), powers)
        design = trend + current.lagged(lags) + current
        used, present = design.complete & (inputs.weights > 0), current.complete & ~excluded

    # Entry h counts the usable rows whose lead h exists.
    counts = np.append(np.correlate(present * 1.0, used * 1.0, "full")[rows - 1 :], 0)
    remedy = "A gap also removes the rows that use it as a lag. Fill the gaps, or use fewer lags."
    check_rows(int(counts[: lags + 1].min()), needed, model, remedy)
    longest = int(np.argmax(counts < needed)) - 1
    if spec.lp_horizon > longest:
        raise InputError(
            f"{argument}={spec.lp_horizon} is too long: each projection needs {needed} usable "
            f"rows. The largest feasible {argument} is {longest}. A recursion can go further: "
            "set lp_horizon below horizon."
        )
    if not inputs.concrete:
        return used
    (trend + current).check_independent(used)
    design.check_independent(used)
    if "z" in inputs.series:
        check_instrument(inputs, used)
    return used
