"""The fluctuation test: was a coefficient, or a mean loss difference, ever other than zero?"""

import math
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Data, align
from tvjax.data.precision import array_library, cast, choose_dtype, evaluate, has_tracers
from tvjax.data.trimming import trimmed
from tvjax.errors import InputError, listing, warn
from tvjax.instability import nulls
from tvjax.instability.fluctuation_core import null_draws, rolling_statistics
from tvjax.instability.regimes import check_varies
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.status import Status
from tvjax.report.base import Result
from tvjax.report.text import Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIZES_IN_TABLE = (0.1, 0.05, 0.01)
_OVER_REJECTION = {
    "window": "This test over-rejects in short windows: at a nominal 5%, about 20% of the time "
    "for one slope with 256 rows and a window of 60, and more often for several. "
    "variance='full' comes closer.",
    "full": "This test over-rejects in short windows: at a nominal 5%, about 9% of the time "
    "for one slope with 256 rows and a window of 60.",
}


class FluctuationTest(Result):
    """The result of `fluctuation_test`.

    Attributes
    ----------
    stat, pvalue : of the largest statistic on the path. `pvalue` is None with `draws=0`.
    path : (windows,), t statistics for one tested column and Wald statistics for several.
    coef, se : (windows, tested), the coefficients and their standard errors.
    status : (windows,). If a window failed, its values and `stat` are NaN.
    null_draws : (draws,), the simulated null of `stat`, in ascending order.
    """

    stat: Any
    pvalue: Any
    path: Any
    coef: Any
    se: Any
    status: Any
    null_draws: Any
    names: tuple[str, ...] = eqx.field(static=True)
    window: int = eqx.field(static=True)
    hac_lags: int = eqx.field(static=True)
    variance: str = eqx.field(static=True)
    alternative: str = eqx.field(static=True)
    _calendar: Calendar = eqx.field(static=True)
    _sample_notes: tuple[str, ...] = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether each window has a statistic."""
        return self.status == 0

    @property
    def params(self) -> Any:
        """`coef`, under the name that other results use."""
        return self.coef

    @property
    def dates(self) -> pd.Index:
        """The middle of each window; for an even window, the earlier of its two middle rows."""
        return self._calendar.index[self._middles]

    @property
    def _middles(self) -> np.ndarray:
        return np.arange(len(self._calendar) - self.window + 1) + (self.window - 1) // 2

    def critical_value(self, size: float = 0.05) -> Any:
        """The value that `stat` exceeds exactly when `pvalue` is at most `size`."""
        size = options.share("size", size)
        if not (rank := self._rank(size)):
            raise InputError(
                f"A critical value at size={size:g} needs more simulation. Run the test with "
                f"draws={math.ceil(1 / size)} or more."
            )
        return self.null_draws[..., -rank]

    def _rank(self, size: float) -> int:
        draws = self.null_draws.shape[-1]
        return min(math.floor(size * (draws + 1) + 1e-9), draws)

    def _title(self) -> str:
        return "Fluctuation test"

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.stat)

    def _facts(self) -> dict[str, str]:
        calendar, greater = self._calendar, self.alternative == "greater"
        source = "each window" if self.variance == "window" else "the whole sample"
        statistic = "Wald" if len(self.names) > 1 else "t" if greater else "|t|"
        facts = {
            "Null": f"{listing(self.names)}: zero at every date",
            "Alternative": f"{'positive' if greater else 'not zero'} at some date",
            "Sample": f"{calendar.span}, {len(calendar)} rows",
            "Window": f"{self.window} rows, dated at its middle",
            "Variance": f"Newey-West with {self.hac_lags} lags, from {source}",
            "Statistic": f"the largest {statistic}",
        }
        if np.isfinite(self.stat):
            peak = np.argmax(self.path if greater else np.abs(self.path))
            facts["Statistic"] += f", at {calendar.name(self._middles[peak])}"
        return facts

    def _failures(self) -> list[str]:
        failed = np.flatnonzero(self.status)
        if not len(failed):
            return []
        return [
            f"There is no statistic, because {len(failed)} of {len(self.status)} windows failed, "
            f"first at {self._calendar.name(self._middles[failed[0]])}: "
            f"{Status(int(self.status[failed[0]])).reason}. Use a longer window."
        ]

    def _notes(self) -> list[str]:
        return [*self._failures(), *self._sample_notes, _OVER_REJECTION[self.variance]]

    def _table(self, *, digits: int = 4) -> Table:  # type: ignore[override]
        digits = options.digits(digits)
        cells = {"stat": number(float(self.stat), digits)}
        if self.pvalue is not None:
            cells["pvalue"] = f"{float(self.pvalue):.4f}"
        for size in filter(self._rank, _SIZES_IN_TABLE):
            cells[f"{size:.0%} critical"] = number(float(self.critical_value(size)), digits)
        return Table(list(cells), [list(cells.values())], stubs=0)

    def tidy(self) -> pd.DataFrame:
        """One row per window and tested column, with the window's statistic as `path`."""
        self._require_single("tidy")
        count = len(self.names)
        return pd.DataFrame(
            {
                "date": self.dates.repeat(count),
                "term": list(self.names) * len(self.path),
                "estimate": np.ravel(self.coef),
                "std_error": np.ravel(self.se),
                "path": np.repeat(np.asarray(self.path), count),
            }
        )

    def plot(
        self, *, size: float = 0.05, ax: Any = None, color: Any = None, label: str | None = None
    ) -> "Figure":
        """Draw the path, with dashed lines at the critical value of the test of this `size`."""
        from tvjax.report import plots

        self._require_single("plot")
        size, single = options.share("size", size), len(self.names) == 1
        critical = None if self.pvalue is None else float(self.critical_value(size))
        figure, (panel,) = plots.panels(1, 1, ax)
        panel.plot(
            plots.path_axis(panel, self.dates, "date"),
            self.path,
            color=color,
            label=None if label is None else plots.literal(label),
            marker="o" if len(self.path) < 20 else None,
        )
        panel.axhline(0, **plots.GUIDE)
        if critical is not None:
            dashed: dict[str, Any] = {"color": "0.35", "linewidth": 1, "linestyle": "--"}
            panel.axhline(critical, label=f"{100 * size:g}% critical value", **dashed)
            if single and self.alternative == "two_sided":
                panel.axhline(-critical, **dashed)
        panel.margins(x=0)
        panel.set_title(plots.literal(listing(self.names, 3)), fontsize="medium")
        panel.set_ylabel("t statistic" if single else "Wald statistic")
        plots.legend(figure, [panel], outside=ax is None)
        return figure


def _window(window: int, rows: int, coefficients: int) -> int:
    window = options.whole_number("window", window, 1)
    check_rows(rows, coefficients + 2, "this regression", "Use more rows or fewer regressors.")
    if window > rows:
        raise InputError(
            f"window={window} is longer than the sample. The largest feasible window is {rows}."
        )
    if window < coefficients + 2:
        raise InputError(
            f"window={window} is too short for the regression's coefficients and their variance. "
            f"The smallest feasible window is {coefficients + 2}."
        )
    return window


@self_contained
def fluctuation_test(
    y: Data,
    x: Data | None = None,
    *,
    window: int,
    controls: Data | None = None,
    intercept: bool = True,
    hac_lags: int | None = None,
    variance: str = "window",
    alternative: str = "two_sided",
    draws: int = 10_000,
    key: Any = 0,
    dtype: DTypeLike | None = None,
) -> FluctuationTest:
    """Test that the coefficients of `x` are zero in every window of a rolling regression.

    This compares forecasts (Giacomini and Rossi 2010), and tests their rationality (Rossi and
    Sekhposyan 2016) or an information advantage (Hoesch, Rossi and Sekhposyan 2023).

    Parameters
    ----------
    y : (rows,), such as a loss difference or a forecast error.
    x : (rows, tested). Row t explains row t of `y`. If None, the intercept is tested.
    window : the number of rows in each regression.
    controls : regressors whose coefficients are not tested.
    intercept : whether to add an untested constant to `x`. To test one along with other columns,
        put it in `x` and pass False.
    hac_lags : Bartlett lags; by default the fourth root of `window`, rounded down.
    variance : "window" estimates it in each window; "full" once, from the whole sample, which
        over-rejects less if the variance is stable.
    alternative : "two_sided", or "greater" for one tested column.
    draws, key : the simulation of the null, which `draws=0` skips.
    dtype : float64 by default.

    Returns
    -------
    FluctuationTest
        With `stat`, `pvalue`, `path`, `dates` and `critical_value(size)`.
    """
    full = options.choice("variance", variance, ("window", "full")) == "full"
    greater = options.choice("alternative", alternative, ("two_sided", "greater")) == "greater"
    intercept = options.flag("intercept", intercept)
    draws = options.whole_number("draws", draws, 0, nulls.MOST_DRAWS)
    sample = trimmed(align({"y": y, "x": x, "controls": controls}))
    inputs, rows = sample.inputs, len(sample.inputs.calendar)
    inputs.require_one_column("y", "To compare forecasts, pass the difference of their losses.")
    names = inputs.names.get("x", ("mean" if controls is None else "intercept",))
    if greater and len(names) > 1:
        raise InputError(
            f"alternative='greater' needs one column in x; got {len(names)}. Move the others to "
            "controls."
        )
    constant, intercept = intercept or x is None, intercept and x is not None
    window = _window(window, rows, len(names) + inputs.width("controls") + intercept)
    lags = math.isqrt(math.isqrt(window)) if hac_lags is None else hac_lags
    lags = options.whole_number("hac_lags", lags, 0, window - 1)
    precision = choose_dtype(dtype, inputs.series)
    if inputs.concrete:
        Columns.of(inputs, "controls", "x", "y").check_independent(
            np.ones(rows, bool), intercept=constant
        )
        check_varies(inputs, ("x", "controls"), window, intercept=constant, what="window")

    series = {"x": np.ones((rows, 1)), "controls": np.empty((rows, 0)), **inputs.series}
    found = evaluate(
        rolling_statistics,
        precision,
        *(cast(series[name], precision) for name in ("y", "x", "controls")),
        window=window,
        intercept=intercept,
        lags=lags,
        full=full,
        greater=greater,
    )
    null, pvalue = np.empty(0), None
    if draws:
        both = nulls.simulated(null_draws, draws, key, tested=len(names), rows=rows, window=window)
        null = np.sort(both[:, int(greater)])
        pvalue = nulls.pvalue(found["stat"], null)
    xp = array_library(found)
    test = FluctuationTest(
        **found,
        pvalue=pvalue,
        null_draws=xp.asarray(null, precision),
        names=names,
        window=window,
        hac_lags=lags,
        variance=variance,
        alternative=alternative,
        _calendar=inputs.calendar,
        _sample_notes=tuple(sample.notes),
    )
    if not has_tracers(test):
        warn(test._failures())
    return test
