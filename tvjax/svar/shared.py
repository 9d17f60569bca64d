"""What the VAR estimators' public functions have in common: checks, notes and a residual test."""

from typing import Any

import numpy as np

from tvjax.data import options
from tvjax.data.context import Context, Smoothing
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Inputs
from tvjax.data.limits import check_memory
from tvjax.errors import InputError
from tvjax.report.fit import which_dates
from tvjax.report.hypothesis import HypothesisTest, checked_test
from tvjax.svar import diagnostics_core

_FEWER_DATES = "Estimate at fewer dates with at, use fewer lags or a shorter horizon"


def check_var(
    inputs: Inputs, variables: tuple[str, ...], lags: int, smoothing: Smoothing
) -> np.ndarray:
    """Refuse a VAR in the arguments `variables` that cannot be fitted. Return its usable rows."""
    rows, count = len(inputs.calendar), sum(map(inputs.width, variables))
    powers, others = smoothing.degree + 1, 1 + inputs.width("exog")
    terms = powers * (count * lags + others)
    most = (rows - count - powers * others) // (powers * count + 1)
    model = f"a VAR in {count} variables with lags={lags}"
    remedy = f"These {rows} rows allow at most lags={most}." if 1 <= most < lags else ""
    check_rows(rows - lags, terms + count, model, remedy or "Use more data or fewer variables.")
    cells = smoothing.date_count(rows) * terms * (terms + 4 * count) + 8 * terms * (rows + terms)
    check_memory(8 * cells, "This VAR", _FEWER_DATES)
    if not inputs.concrete:
        return np.arange(rows) >= lags

    current, exog = Columns.of(inputs, *variables), Columns.of(inputs, "exog")
    design = current.lagged(lags) + exog + current
    used = design.complete & (inputs.weights > 0)
    remedy = "A gap also removes the rows that use it as a lag. Fill the gaps, or use fewer lags."
    check_rows(used.sum(), terms + count, model, remedy)
    (exog + current).check_independent(used)
    design.check_independent(used)
    return used


def check_horizon(horizon: Any, dates: int, rows: int, count: int, shocks: int = 1) -> int:
    """A horizon whose responses and influence terms fit in memory."""
    horizon = options.whole_number("horizon", horizon)
    steps = horizon + 1
    cells = dates * steps * count * (count + 8 * shocks) + rows * steps * (steps + 4 * count)
    check_memory(8 * cells, f"Responses to horizon={horizon}", _FEWER_DATES)
    return horizon


def thin_windows(context: Context, n_eff: Any, ok: Any, terms: int) -> list[str]:
    """A note if some fit has more coefficients in an equation than effective rows."""
    terms *= context.sample.smoother.degree + 1
    thin = np.asarray(ok) & (np.asarray(n_eff) < terms)
    if not context.varying or not thin.any():
        return []
    return [
        f"At {which_dates(context, thin)} there are fewer effective rows than the {terms} "
        "coefficients of an equation, and standard errors are too small. Widen the bandwidth."
    ]


def portmanteau_test(context: Context, lags: int, order: Any) -> HypothesisTest:
    """Test the residuals of the VAR in y for serial correlation up to `order`."""
    order = options.whole_number("order", order, 1, len(context.calendar) - lags - 1)
    if order <= lags:
        raise InputError(f"order={order} must be more than the VAR's lags={lags}.")
    fields = context.run_by_date(diagnostics_core.portmanteau, lags=lags, order=order)
    test = HypothesisTest(
        **fields,
        df=len(context.names("y")) ** 2 * (order - lags),
        name="Portmanteau test",
        null=f"no residual autocorrelation up to lag {order}",
        context=context,
        caveat="The test over-rejects when the VAR has many coefficients for its effective rows.",
    )
    return checked_test(test)
