"""The result of a hypothesis test, constant or by date."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.context import Context
from tvjax.data.precision import has_tracers
from tvjax.errors import InputError, warn
from tvjax.report.base import Result
from tvjax.report.fit import dates_of, failures, find_dates
from tvjax.report.grid import spread
from tvjax.report.text import Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DATES_IN_TABLE = 10


class HypothesisTest(Result):
    """A test statistic and its p-value, with a date axis if the fit has one.

    Attributes
    ----------
    stat, pvalue : NaN where `status` is not 0.
    df : the degrees of freedom of the χ², or of the F's numerator.
    residual_df : those of the F's denominator; None for a χ².
    name, null : what is tested.
    """

    stat: Any
    pvalue: Any
    status: Any
    df: int | None = eqx.field(static=True)
    name: str = eqx.field(static=True)
    null: str = eqx.field(static=True)
    residual_df: Any = None
    context: Context | None = None
    caveat: str = eqx.field(static=True, default="")

    @property
    def ok(self) -> Any:
        """Whether each date has a statistic."""
        return self.status == 0

    @property
    def dates(self) -> pd.Index | None:
        """The labels of the date axis, if there is one."""
        return None if self.context is None else dates_of(self.context)

    def _dated_context(self) -> Context | None:
        return self.context if self.context is not None and self.context.varying else None

    def _title(self) -> str:
        return self.name

    def _batch_shape(self) -> tuple[int, ...]:
        shape = np.shape(self.stat)
        return shape if self._dated_context() is None else shape[:-1]

    def _facts(self) -> dict[str, str]:
        facts = {"Null": self.null}
        if self.df is not None:
            family = "chi-squared" if self.residual_df is None else "F"
            facts["Distribution"] = f"{family}, {self.df} degrees of freedom"
        return facts

    def _failures(self) -> list[str]:
        return [] if self.context is None else failures(self.context, self.status)

    def _notes(self) -> list[str]:
        return self._failures() + ([self.caveat] if self.caveat else [])

    def _table(self, *, at: Any = None, digits: int = 4) -> Table:  # type: ignore[override]
        digits, context = options.digits(digits), self._dated_context()
        if context is None and at is not None:
            raise InputError("at needs a time-varying result; this one has no dates.")
        shown, names = np.array([0]), [""]
        if context is not None:
            shown = (
                spread(len(self.stat), _DATES_IN_TABLE) if at is None else find_dates(context, at)
            )
            names = context.calendar.names(np.asarray(context.positions)[shown])
        values = self.tidy().drop(columns="date", errors="ignore").iloc[shown]
        rows = [
            [name, *(f"{x:.4f}" if c == "pvalue" else number(x, digits) for c, x in row.items())]
            for name, (_, row) in zip(names, values.iterrows(), strict=True)
        ]
        return Table(["", *values.columns], rows)

    def tidy(self) -> pd.DataFrame:
        """One row per date, with `stat`, `pvalue` and any `residual_df`."""
        self._require_single("tidy")
        values = {"stat": self.stat, "pvalue": self.pvalue, "residual_df": self.residual_df}
        columns = {name: np.atleast_1d(v) for name, v in values.items() if v is not None}
        return pd.DataFrame(columns if self.dates is None else {"date": self.dates, **columns})

    def plot(self, *, size: float = 0.05, ax: Any = None, color: Any = None) -> "Figure":
        """Draw the p-value over time, against the test's `size`."""
        from tvjax.report import plots

        self._require_single("plot")
        if self.dates is None:
            raise InputError("plot() needs a test by date. Fit with a bandwidth.")
        title, size = f"{self.name}: p-value", options.share("size", size)
        return plots.statistic(self.dates, np.asarray(self.pvalue), title, size, ax, color)


def checked_test(test: HypothesisTest) -> HypothesisTest:
    """Warn once if a concrete test failed at some date, and return it."""
    if not has_tracers(test):
        warn(test._failures())
    return test
