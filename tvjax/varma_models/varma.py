"""The public VARMA estimator."""

import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.design import Columns, check_rows
from tvjax.data.indexes import as_dates
from tvjax.data.inputs import Data, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, choose_dtype, evaluate
from tvjax.data.tables import as_pandas, is_pandas
from tvjax.data.trimming import trimmed
from tvjax.errors import InputError
from tvjax.kernels.compiling import self_contained
from tvjax.report.checks import checked
from tvjax.varma_models import estimation
from tvjax.varma_models.results import VarmaResult


@self_contained
def varma(
    y: Data,
    *,
    ar: int,
    ma: int,
    intercept: bool = True,
    max_steps: int = 2000,
    dtype: DTypeLike | None = None,
) -> VarmaResult:
    """Fit y(t) = c + Σ A(i) y(t-i) + u(t) + Σ M(j) u(t-j) by exact Gaussian likelihood.

    The model is stationary and invertible, and its coefficients are otherwise free, so they need
    not be identified. The signs are those of statsmodels' `VARMAX`.

    Parameters
    ----------
    y : (rows, variables), stationary. Incomplete rows at the ends are left out, and a gap
        inside the sample is refused.
    ar, ma : the numbers of lags of `y` and of the errors.
    intercept : whether there is a constant.
    max_steps : the most evaluations of the likelihood.
    dtype : float64 by default.

    Returns
    -------
    VarmaResult
        With `ar_coefs`, `ma_coefs`, `sigma`, `loglik`, `irf(horizon)`, `responses(horizon)` and
        `forecast(horizon)`.
    """
    ar, ma = options.whole_number("ar", ar), options.whole_number("ma", ma)
    if not ar + ma:
        raise InputError("ar and ma are both 0, which leaves no dynamics. Set at least one.")
    max_steps = options.whole_number("max_steps", max_steps, 1, 2**31 - 1)
    y = as_pandas(y, "y")
    given = align({"y": y})
    in_order = not is_pandas(y) or given.calendar.index.equals(as_dates(y.index, "y"))
    sample = trimmed(given)
    inputs, rows, count = sample.inputs, len(sample.inputs.calendar), given.width("y")
    orders = estimation.Orders(count, ar, ma, options.flag("intercept", intercept))
    model = f"a VARMA({ar}, {ma}) in {count} variables"
    needed = (count + 1) * (ar + ma) + count + 2 + 3 * count * bool(ma)
    check_rows(rows, needed, model, "Use more data, fewer lags or fewer variables.")
    cells = 4 * orders.free**2 + 8 * rows * count**2 * (max(ar, ma) + 4 * ma + 1)
    check_memory(8 * cells, model.replace("a", "A", 1), "Use fewer lags or variables")
    if inputs.concrete:
        current = Columns.of(inputs, "y")
        design = current.lagged(ar) + current
        current.check_independent(current.complete, intercept=orders.intercept)
        design.check_independent(design.complete, intercept=orders.intercept)

    precision = choose_dtype(dtype, inputs.series)
    values = cast(inputs.series["y"], precision)
    result = VarmaResult(
        **evaluate(estimation.fit, precision, values, np.int32(max_steps), orders=orders),
        _y=values,
        names=inputs.names["y"],
        _has_intercept=orders.intercept,
        _calendar=inputs.calendar,
        _given_rows=(sample.first, len(given.calendar) if in_order else 0),
    )
    return checked(result)
