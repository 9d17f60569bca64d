"""Dating and testing several breaks in a regression (Bai and Perron 1998, 2003)."""

from typing import Any

import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.design import Columns
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.precision import array_library, cast, choose_dtype, evaluate, has_tracers
from tvjax.data.trimming import trimmed
from tvjax.errors import InputError, warn
from tvjax.instability import nulls
from tvjax.instability.bai_perron_core import find_breaks
from tvjax.instability.bai_perron_results import SIZE, BreaksResult, concerns
from tvjax.instability.regimes import check_varies, regime_length
from tvjax.instability.search_memory import check_search
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.status import Status


@self_contained
def bai_perron(
    y: Data,
    x: Data | None = None,
    *,
    intercept: bool = True,
    max_breaks: int = 5,
    trim: float = 0.15,
    cov: str = "iid",
    hac_lags: int | None = None,
    draws: int = 10_000,
    key: Any = 0,
    dtype: DTypeLike | None = None,
) -> BreaksResult:
    """Date the breaks in a regression by least squares, and test how many there are.

    Every coefficient changes at each break. Incomplete rows at the ends are left out.

    Parameters
    ----------
    y : the outcome, one series.
    x : the regressors; row t explains row t of `y`. Without them, the mean of `y` breaks.
    intercept : whether to add a constant.
    max_breaks : the most breaks that are considered.
    trim : the shortest regime, as a share of the rows.
    cov : "iid", or "hac" for errors that are serially correlated or heteroskedastic.
    hac_lags : Bartlett lags for "hac". None is the quadratic spectral kernel with Andrews's
        (1991) bandwidth.
    draws, key : the simulated null distribution, which is remembered. 0 draws skips p-values.
    dtype : "float64", the default outside `jit`, or "float32".
    """
    intercept = options.flag("intercept", intercept)
    hac = options.choice("cov", cov, ("iid", "hac")) == "hac"
    draws = options.whole_number("draws", draws, 0, nulls.MOST_DRAWS)
    trim = options.share("trim", trim)
    max_breaks = options.whole_number("max_breaks", max_breaks, 1)
    given = align({"y": y, "x": x})
    given.require_one_column("y", "Date the breaks of one series at a time.")
    terms = ("intercept",) * intercept + given.names.get("x", ())
    if not terms:
        raise InputError("With intercept=False and no x, nothing can break. Pass x.")
    sample = trimmed(given)
    inputs, rows = sample.inputs, len(sample.inputs.calendar)
    shortest = regime_length(rows, trim, max_breaks, least=len(terms) + 1)
    if hac_lags is not None:
        if not hac:
            raise InputError("hac_lags has no effect with cov='iid'. Pass cov='hac'.")
        hac_lags = options.whole_number("hac_lags", hac_lags, 0, shortest - 1)
    # Each regime of each partition is split at every row, with its sums of products under "hac".
    pairs = (len(terms) + 1) * (len(terms) + 2) // 2
    splits = max_breaks * (max_breaks + 1) // 2 * (pairs if hac else 2)
    check_search(rows, shortest, max_breaks, splits + 8 * pairs, draws)
    check_varies(inputs, ("x",), shortest, intercept=intercept, what="regime")

    if inputs.concrete:  # exact faults need no search; those of rounding show in its status
        _name_the_cause(inputs, Status.SINGULAR_COVARIANCE, intercept, np.dtype(np.float64))
    dtype = choose_dtype(dtype, inputs.series)
    columns = [np.ones((1, rows), dtype)] * intercept
    columns += [] if x is None else [cast(inputs.series["x"].T, dtype)]
    design = array_library(columns).concatenate(columns)
    outcome = cast(inputs.series["y"][:, 0], dtype)
    fields = evaluate(
        find_breaks,
        dtype,
        outcome,
        design,
        shortest=shortest,
        most_breaks=max_breaks,
        hac=hac,
        hac_lags=hac_lags,
    )
    traced = has_tracers(fields)
    xp = array_library(fields)
    if not traced and fields["status"]:
        _name_the_cause(inputs, Status(int(fields["status"])), intercept, dtype)
    if rows < len(given.calendar):
        ends = (sample.first, sample.dropped_after)
        fields["path"] = xp.pad(fields["path"], ends, constant_values=np.nan)
        fields["breaks"] = xp.where(fields["breaks"] < 0, -1, fields["breaks"] + sample.first)
    if draws:
        best = nulls.partition_null(len(terms), trim, max_breaks, draws, key)
        fields |= _tests(fields, (best[:, 1:] - best[:, :1]) / np.arange(1, max_breaks + 1))
    result = BreaksResult(
        **fields,
        y=outcome,
        design=design,
        calendar=given.calendar,
        terms=terms,
        first=sample.first,
        shortest=shortest,
        cov=cov,
        hac_lags=hac_lags,
        draws=draws,
        sample_notes=tuple(sample.notes),
    )
    if not traced:
        warn(concerns(fields["status"], fields["ssr"]))
    return result


def _name_the_cause(inputs: Inputs, status: Status, intercept: bool, dtype: np.dtype) -> None:
    """Refuse columns that are dependent over the whole sample. Only a failed fit pays for this."""
    used, regressors = np.ones(len(inputs.calendar), bool), Columns.of(inputs, "x")
    regressors.check_independent(used, intercept=intercept, dtype=dtype)
    if status != Status.SINGULAR_COVARIANCE:
        return
    try:
        Columns.of(inputs, "x", "y").check_independent(used, intercept=intercept, dtype=dtype)
    except InputError:
        raise InputError(
            "y is constant, or the regressors fit it exactly, so no break can improve the fit. "
            "Check that y varies and is not among the columns of x."
        ) from None


def _tests(fields: dict[str, Any], null: np.ndarray) -> dict[str, Any]:
    """P-values and critical values, from draws of sup F with 1, 2, ... breaks."""
    sup_f, largest = fields["sup_f"], null.max(axis=1)
    # The best of l + 1 regimes is the largest of l + 1 independent one-break statistics.
    regimes = np.arange(1, len(sup_f) + 1, dtype=sup_f.dtype)
    one_regime = nulls.pvalue(fields["sequential"], null[:, 0])
    critical = {
        "critical": np.quantile(largest, 1 - SIZE),
        "sup_f_critical": np.quantile(null, 1 - SIZE, axis=0),
        "sequential_critical": np.quantile(null[:, 0], (1 - SIZE) ** (1 / regimes)),
    }
    return {
        "pvalue": nulls.pvalue(sup_f.max(), largest),
        "sup_f_pvalue": nulls.pvalue(sup_f, null),
        "sequential_pvalue": 1 - (1 - one_regime) ** regimes,
        **{name: cast(value, sup_f.dtype) for name, value in critical.items()},
    }
