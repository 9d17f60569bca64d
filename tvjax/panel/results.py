"""What `panel_regress` returns."""

from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.context import Context
from tvjax.data.indexes import label_text
from tvjax.data.precision import cast, has_tracers
from tvjax.errors import listing
from tvjax.kernels.status import Status
from tvjax.panel import core
from tvjax.panel.own_instruments import untested
from tvjax.report.fit import InstrumentedFit, value_range, which_dates
from tvjax.report.hypothesis import HypothesisTest
from tvjax.report.text import Summary, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REASONS = {
    Status.TOO_FEW_ROWS: "too few observations",
    Status.SINGULAR_DESIGN: "no variation, or collinearity, in the regressors",
    Status.NO_INSTRUMENT: "no variation, or collinearity, in the fitted regressors",
}
_UNITS_IN_TABLE = 10
_TRACED_CAVEAT = (
    "The statistic and its p-value leave out any regressor that is among the instruments. With "
    "traced data, df and the null cannot, unless endogenous names the others."
)


class PanelResult(InstrumentedFit):
    """The mean coefficients of a panel, and each unit's own.

    Attributes
    ----------
    params, se : ([date,] k), with the intercept first.
    cov : ([date,] k, k).
    unit_params : ([date,] units, k), NaN where a unit is not used.
    unit_status : ([date,] units) why a unit is not used, as a `tvjax.Status` code; 0 if it is.
    n_units : ([date]) how many units are used.
    strength : ([date]) Kleibergen and Paap's (2006) rank statistic for the first stage, as an F
        with its variance taken across units. It has no gradient. None without `z`, infinite if
        every regressor is among the instruments, and NaN if the first stage does not vary by unit.
    """

    params: Any
    se: Any
    cov: Any
    unit_params: Any
    unit_status: Any
    n_units: Any
    _hausman: Any
    _j_test: Any
    _first_stage: Any
    _units: Calendar = eqx.field(static=True)
    _spec: core.PanelSpec = eqx.field(static=True)

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients."""
        return ("intercept",) * self._spec.intercept + self.context.names("x")

    @property
    def units(self) -> pd.Index:
        """The labels of the unit axis, sorted."""
        return self._units.index

    @property
    def hausman(self) -> HypothesisTest | None:
        """The test that least squares and IV estimate the same thing; None without `z`."""
        if self._hausman is None:
            return None
        columns, caveat = self._tested()
        tested = [self.names[column] for column in columns]
        return HypothesisTest(
            self._hausman[0],
            self._hausman[1],
            self._hausman[2],
            df=len(tested),
            name="Hausman test",
            null=f"{listing(tested)} {'is' if len(tested) == 1 else 'are'} exogenous",
            context=self.context,
            caveat=caveat,
        )

    def _tested(self) -> tuple[list[int], str]:
        """The coefficients in Hausman's test, and any caveat about them."""
        columns, skip = list(self._spec.tested), int(self._spec.intercept)
        sides = [self.context.sample.series[name] for name in "xz"]
        if has_tracers(sides):
            every = list(range(skip, len(self.names)))
            return (columns, "") if columns else (every, _TRACED_CAVEAT)
        x, z = (np.asarray(a).reshape(-1, *a.shape[-3:]) for a in sides)  # a batch, or one fit
        if not columns:
            kept = ~np.all([untested(*one, bool(skip)) for one in zip(x, z, strict=True)], axis=0)
            return (np.flatnonzero(kept) + skip).tolist(), ""
        left_out = untested(x[0], z[0], bool(skip))
        own = [self.names[column] for column in columns if left_out[column - skip]]
        if not own:
            return columns, ""
        return columns, (
            f"Hausman's test includes {listing(own)}, which z lists as exogenous, and may then "
            "reject too rarely. Name the other regressors in endogenous."
        )

    @property
    def j_test(self) -> HypothesisTest | None:
        """The test of over-identifying restrictions; None without any."""
        if self._j_test is None:
            return None
        return HypothesisTest(
            self._j_test[0],
            self._j_test[1],
            self._j_test[2],
            df=len(self.context.names("z")) - len(self.context.names("x")),
            name="J test",
            null="the over-identifying restrictions hold",
            context=self.context,
        )

    @property
    def dropped_units(self) -> pd.DataFrame:
        """Each unit that is left out, with the reason, the count of dates and their span."""
        self._require_single("dropped_units")
        status, rows = np.atleast_2d(self.unit_status), []
        dates = [None] if self.dates is None else self.dates
        for unit in np.flatnonzero(status.any(axis=0)):
            for code, reason in _REASONS.items():
                if len(where := np.flatnonzero(status[:, unit] == code)):
                    span = dates[where[0]], dates[where[-1]]
                    rows.append((self.units[unit], reason, len(where), *span))
        return pd.DataFrame(rows, columns=["unit", "reason", "dates", "first", "last"])

    def tidy_units(self) -> pd.DataFrame:
        """Each unit's own coefficients, as a long frame."""
        self._require_single("tidy_units")
        axes = {"unit": self.units, "parameter": pd.Index(self.names)}
        axes = axes if self.dates is None else {"date": self.dates, **axes}
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return pd.DataFrame({"estimate": np.ravel(self.unit_params)}, index).reset_index()

    def plot(self, at: Any = None, *, units: bool = True, **choices: Any) -> "Figure":
        """Draw the mean coefficients with their bands, over each unit's own unless `units=False`.

        The other arguments are those of every result's `plot`.
        """
        from tvjax.report import plots

        units = options.flag("units", units)
        figure = InstrumentedFit.plot(self, at, **choices)
        if units and self.dates is not None:
            shown = self if at is None else self.select(at)
            columns = options.columns("variables", choices.get("variables"), self.names)
            axes = figure.axes if choices.get("ax") is None else np.ravel(choices["ax"])
            for panel, column in zip(axes, columns, strict=True):
                plots.backdrop(panel, shown.dates, np.asarray(shown.unit_params)[..., column])
        return figure

    def summary(self, **choices: Any) -> Summary:
        """What was estimated, the estimates, the units left out and what the intervals cover."""
        self._require_single("summary")
        covers = (
            "Intervals cover the smoothed path, a kernel average of the mean coefficient over "
            "nearby dates, not the coefficient at that date. They measure the dispersion across "
            "units and leave out smoothing bias, so use a smaller bandwidth as the number of "
            "units grows."
            if self.context.varying
            else "Intervals cover the mean coefficient across units, from their dispersion."
        )
        caveats = [test.caveat for test in self._tests() if test.caveat]
        tables = [self._table(**choices), *self._more_tables()]
        return self._summary(tables, [*self._notes(), *caveats, covers])

    def _title(self) -> str:
        method = "IV" if self._is_instrumented() else "least squares"
        title = f"{'pooled' if self._spec.pooled else 'mean-group'} panel {method}"
        return f"Time-varying {title}" if self.context.varying else title[0].upper() + title[1:]

    def _tests(self) -> list[HypothesisTest]:
        return [test for test in (self.hausman, self.j_test) if test is not None]

    def _facts(self) -> dict[str, str]:
        facts = {"Outcome": self.context.names("y")[0]}
        fewest, most = np.min(self.n_units), np.max(self.n_units)
        used = most if fewest == most else f"{fewest} to {most}"
        facts["Units"] = f"{used} of {len(self.units)} used"
        if self.strength is not None:
            width = self.context.extras["first_stage_bandwidth"]
            own = f", bandwidth {float(width):.4g}" if width and self.context.varying else ""
            facts["Instruments"] = ", ".join(self.context.names("z"))
            facts["First stage"] = (
                "pooled" if self._spec.pooled_first_stage else "mean group"
            ) + own
        facts |= super()._facts() | {"Covariance": "across units, assumed independent"}
        for test in self._tests():
            facts[test.name] = (
                f"{value_range(test.stat)} on {test.df} df, p {value_range(test.pvalue)}"
            )
        return facts

    def _more_tables(self) -> list[Table]:
        dropped = self.dropped_units
        if dropped.empty:
            return []
        shown = dropped.sort_values("dates", ascending=False, kind="stable")[:_UNITS_IN_TABLE]
        shown = shown if self.context.varying else shown[["unit", "reason"]]
        rest = ", of which dropped_units lists all" if len(shown) < len(dropped) else ""
        rows = [list(map(label_text, row)) for row in shown.itertuples(index=False)]
        return [Table(list(shown.columns), rows, 2, f"Units left out{rest}")]

    def _notes(self) -> list[str]:
        notes, status = super()._notes(), np.atleast_2d(self.unit_status)
        for code, reason in _REASONS.items():
            # A unit that enters late or leaves early is no cause for concern.
            flagged = status == code
            flagged = flagged.all(axis=0) if code == Status.TOO_FEW_ROWS else flagged.any(axis=0)
            if flagged.any():
                units = listing(map(label_text, self.units[flagged]))
                partly = "" if status[:, flagged].all() else " at some dates"
                notes.append(f"Units dropped{partly} for {reason}: {units}.")
        if np.any(np.asarray(self.status) == Status.TOO_FEW_UNITS):
            notes.append(
                "A unit is used where its weights, times a kernel that peaks at one, sum to "
                f"min_obs={float(self.context.extras['min_obs']):g}. Widen the bandwidth, scale "
                "up the weights, or lower min_obs."
            )
        return notes + self._first_stage_notes() + self._test_notes()

    def _first_stage_notes(self) -> list[str]:
        if self._first_stage is None:
            return []
        notes, (ok, singular) = [], map(np.asarray, self._first_stage)
        if (flagged := np.atleast_2d(singular).any(axis=0)).any():
            units = listing(map(label_text, self.units[flagged]))
            notes.append(
                "Units left out of the first stage, at some or all dates, for no variation, or "
                f"collinearity, in the instruments: {units}."
            )
        if np.any(np.isnan(self.strength) & ok & self.ok):
            notes.append(
                "The instruments' strength is not known at some or all dates: the units are too "
                "few, or share one first stage, as when x and z are common to them. Check that "
                "stage with tvjax.regress."
            )
        if self.context.varying and not ok.all():
            notes.append(
                f"The first stage has too few units at {which_dates(self.context, ~ok)}, so those "
                "rows are not used. A wider first_stage_bandwidth may restore them."
            )
        return notes

    def _test_notes(self) -> list[str]:
        if all(np.all(test[2] == self.status) for test in (self._hausman, self._j_test) if test):
            return []
        notes, tests = [], self._tests()
        if not self._is_instrumented():
            tests = tests[1:]
            notes.append(
                "No Hausman test: every regressor is among the instruments, so the fit is least "
                "squares. Leave the endogenous ones out of z."
            )
        for test in tests:
            own = np.where(self.ok, test.status, 0)
            for code in np.unique(own[own != 0]):
                dated = self.context.varying
                where = f" at {which_dates(self.context, own == code)}" if dated else ""
                notes.append(f"No {test.name}{where}: {Status(code).reason}. {test.caveat}".strip())
        return notes

    def _values(self) -> tuple[Any, Any]:
        return self.params, self.se

    def _axes(self) -> dict[str, pd.Index]:
        return {"parameter": pd.Index(self.names)}

    def _sup_t(self, key: Any, level: float, draws: int) -> Any:
        context, level = self.context, cast(level, self.context.dtype)
        return context.run(
            core.sup_t_values, context.extras, key, level, spec=self._spec, draws=draws
        )

    def _refit(self, context: Context) -> Self:
        return self._of(context, self._units, self._spec)

    @classmethod
    def _of(cls, context: Context, units: Calendar, spec: core.PanelSpec) -> Self:
        fields = context.run_by_date(core.estimate, context.extras, spec=spec)
        return cls(**fields, context=context, _units=units, _spec=spec)
