"""Time-varying parameters from a constant fit, with no kernel and no bandwidth."""

from typing import Any

import numpy as np

from tvjax.data.design import Columns
from tvjax.data.inputs import as_array
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, has_tracers
from tvjax.errors import InputError, warn
from tvjax.kernels.compiling import self_contained
from tvjax.moments.gmm import GmmResult
from tvjax.moments.regress import RegressionResult
from tvjax.paths import core
from tvjax.paths.results import ParameterPath, QllTest
from tvjax.paths.smoother import QLL_SCALE
from tvjax.projections.lp_results import LpResult
from tvjax.svar.iv import SvarIvResult


@self_contained
def parameter_path(fit: Any, *, scales: Any = range(0, 51, 5), at: Any = None) -> ParameterPath:
    """Müller and Petalas's (2010) paths: what Stata's `tvpreg` calls time-varying.

    The parameters follow a random walk, whose steps have covariance c²/T times that of the
    constant estimate. Each scale c has equal prior weight.

    Parameters
    ----------
    fit : a result of `regress`, `gmm`, `lp` or `svar_iv`, without a bandwidth. Its `hac_lags`
        apply here too.
    scales : the values of c, below the number of rows. Zero is no drift.
    at : the dates to report; by default every row after the initial lags.
    """
    if not isinstance(fit, RegressionResult | GmmResult | LpResult | SvarIvResult):
        kind = type(fit).__name__
        raise InputError(f"fit must be a result of regress, gmm, lp or svar_iv; got a {kind}.")
    context = fit.context
    if context.varying:
        raise InputError(
            "fit is already time-varying, and parameter_path starts from constant parameters. "
            "Pass fit.constant(), or fit without a bandwidth."
        )
    if isinstance(scales, range):
        count = (scales.stop - scales.start) // scales.step
        check_memory(32 * len(context.calendar) * count, "These scales", "Use fewer")
    scales = as_array(list(scales) if isinstance(scales, range) else scales, "scales").reshape(-1)
    if not scales.size or not (has_tracers(scales) or np.all((scales >= 0) & (scales < np.inf))):
        raise InputError("scales must hold at least one number, and each must be zero or more.")
    first = fit._spec.lags if isinstance(fit, LpResult | SvarIvResult) else 0
    rows = len(context.calendar)
    dates = np.arange(first, rows) if at is None else context.calendar.locate(at, "at")
    if np.any(dates % 1):
        raise InputError(f"at must name whole rows; got {at!r}.")
    dates, size = np.unique(dates).astype(np.int32), _parameter_count(fit)
    cells = (4 * rows * size + 3 * len(dates) * np.size(fit.se)) * (len(scales) + 1)
    check_memory(8 * cells, "These paths", "Use fewer scales, or fewer dates with at")
    if not has_tracers(fit) and not fit._batch_shape():
        _check_rows(fit, size, 0 if has_tracers(scales) else scales.max())

    where = cast(scales, context.dtype), dates
    if isinstance(fit, RegressionResult):
        found = context.run(core.of_regression, *where, intercept=fit.intercept)
    elif isinstance(fit, GmmResult):
        if fit._is_loaded():
            raise InputError(
                "parameter_path needs the moment function, and a saved result holds no code. "
                "Fit the model again."
            )
        found = context.run(core.of_gmm, *where, fit._problem, (fit._alpha, fit._bread, fit.status))
    else:
        smoothed = core.of_projections if isinstance(fit, LpResult) else core.of_svar
        found = context.run(smoothed, *where, context.extras["size"], spec=fit._spec)
    responses = isinstance(fit, LpResult | SvarIvResult)
    result = ParameterPath(
        params=None if responses else found["path"],
        irf=found["path"] if responses else None,
        se=found["se"],
        status=found["status"],
        scales=where[0],
        scale_weights=found["scale_weights"],
        qll=QllTest(found["qll"], found["pvalue"], fit.names if isinstance(fit, LpResult) else ()),
        _fit=fit,
        _calendar=context.calendar.part(dates),
    )
    if not has_tracers(result):
        warn(result._failures())
    return result


def _parameter_count(fit: Any) -> int:
    """At most how many parameters are smoothed together."""
    names = fit.context.names
    if isinstance(fit, SvarIvResult):
        count = len(fit.names) + fit._spec.internal
        return (
            fit._spec.lags * count**2 + count * (count + 1) // 2 + count * (not fit._spec.internal)
        )
    if isinstance(fit, LpResult):
        return 1 + len(names("state"))
    return len(fit.names)


def _check_rows(fit: Any, size: int, largest: float) -> None:
    sample, calendar = fit.context.sample, fit.context.calendar
    used = np.asarray(sample.weights) > 0
    for name, values in sample.series.items():
        if not isinstance(fit, SvarIvResult):
            used &= ~np.isnan(values).any(axis=1)
        elif name != "z" or fit._spec.internal:
            own = Columns(np.asarray(values), list(fit.context.names(name)))
            used &= (own if name == "exog" else own + own.lagged(fit._spec.lags)).complete
    count = int(np.min(fit.nobs) if isinstance(fit, LpResult) else used.sum())
    if max(largest, QLL_SCALE) >= count:
        raise InputError(
            f"scales, and the qLL test's {QLL_SCALE:g}, must be below the {count} rows in use; "
            f"the largest is {max(largest, QLL_SCALE):g}. Use smaller scales, or more data."
        )
    if isinstance(fit, SvarIvResult):
        if size >= count:
            raise InputError(
                f"This VAR's reduced form has {size} parameters, and their paths need more than "
                f"its {count} rows. Use fewer variables or lags, or a kernel path with bandwidth=."
            )
        if len(missing := np.flatnonzero(used & np.isnan(sample.series["z"][:, 0]))):
            raise InputError(
                f"z is missing at {calendar.name(missing[0])}, and a path needs it on every row of "
                "the VAR. Fit on the instrument's span, or use a kernel path with bandwidth=."
            )
