"""What the kernel VARs' results have in common: a note on thin windows, and a residual test."""

from typing import Any

import numpy as np

from tvjax.data import options
from tvjax.data.context import Context
from tvjax.errors import InputError
from tvjax.report.fit import which_dates
from tvjax.report.hypothesis import HypothesisTest, checked_test
from tvjax.svar import diagnostics_core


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
