"""What `parameter_path` returns."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.kernels.status import Status, reason_in_sample
from tvjax.projections.failures import which_responses
from tvjax.report.base import Result
from tvjax.report.dated import DatedEstimates
from tvjax.report.estimates import Estimates
from tvjax.report.fit import Fit, value_range
from tvjax.report.text import Table, number

_REASONS = {
    Status.SINGULAR_COVARIANCE: "the influence terms are collinear, as with a dummy for one row",
    Status.NO_INSTRUMENT: "the instrument is missing on some rows",
}


class QllTest(Result):
    """Elliott and Müller's (2006) test that all parameters are constant. It rejects when low.

    Attributes
    ----------
    stat, pvalue : for `lp`, (horizon + 1, variable). They test each response, and not the
        controls' coefficients; NaN where a regression fits exactly.
    """

    stat: Any
    pvalue: Any
    _responses: tuple[str, ...] = eqx.field(static=True)  # none, unless there is a test for each

    def tidy(self) -> pd.DataFrame:
        """One row, or one per variable and horizon."""
        self._require_single("tidy")
        frame = pd.DataFrame({"stat": np.ravel(self.stat), "pvalue": np.ravel(self.pvalue)})
        if self._responses:
            steps, variables = np.indices(self.stat.shape).reshape(2, -1)
            frame.insert(0, "horizon", steps)
            frame.insert(0, "variable", np.array(self._responses)[variables])
        return frame

    def _title(self) -> str:
        return "qLL test of constant parameters"

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.stat)[: -2 if self._responses else None]

    def _table(self, *, digits: int = 4) -> Table:  # type: ignore[override]
        digits, frame = options.digits(digits), self.tidy()
        rows = [
            [" h=".join(map(str, labels)), number(stat, digits), f"{pvalue:.4f}"]
            for *labels, stat, pvalue in frame.itertuples(index=False)
        ]
        return Table(["", "stat", "pvalue"], rows)


class ParameterPath(DatedEstimates):
    """A constant fit's estimates as paths, which lead with a date axis.

    Attributes
    ----------
    params, irf : whichever the fit has; the other is None.
    se : posterior standard deviations, which include the uncertainty about the scale.
    status : why a date has no estimate, as a `tvjax.Status` code; 0 if it has one.
    scales, scale_weights : the amounts of drift, and their posterior weights. For `lp` the
        weights are (horizon + 1, variable, scale).
    qll : the test of constant parameters.
    """

    params: Any
    irf: Any
    se: Any
    status: Any
    scales: Any
    scale_weights: Any
    qll: QllTest
    _fit: Fit
    _calendar: Calendar = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether each date has an estimate."""
        return self.status == 0

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters or of the responses."""
        return self._fit.names  # type: ignore[attr-defined]

    def constant(self) -> Fit:
        """The fit behind the paths."""
        return self._fit

    def _constant_twin(self) -> Estimates:
        return self._fit

    def _values(self) -> tuple[Any, Any]:
        return self.irf if self.params is None else self.params, self.se

    def _axes(self) -> dict[str, pd.Index]:
        return self._fit._axes()

    def _date_axis(self) -> Calendar:
        return self._calendar

    def _take_dates(self, positions: np.ndarray) -> Self:
        where = (slice(None),) * len(self._batch_shape()) + (positions,)
        dated = {name: getattr(self, name) for name in ("params", "irf", "se", "status")}
        taken = {name: values[where] for name, values in dated.items() if values is not None}
        return dataclasses.replace(self, **taken, _calendar=self._calendar.part(positions))

    def _title(self) -> str:
        return f"{self._fit._title()}: Müller-Petalas paths"

    def _facts(self) -> dict[str, str]:
        return self._fit._facts() | {
            "Dates": f"{np.sum(self.ok)} of {len(self.ok)} estimated",
            "Mean scale": f"{value_range(self.scale_weights @ self.scales)}, on a grid from "
            + value_range(self.scales),
            "qLL test": f"{value_range(self.qll.stat)}, p {value_range(self.qll.pvalue)}",
        }

    def _failures(self) -> list[str]:
        status, names, found = np.asarray(self.status), self._date_labels()[1], []
        for code in map(Status, np.unique(status[status != 0])):
            failed = np.flatnonzero(status == code)
            span = f"between {names[failed[0]]} and {names[failed[-1]]}"
            reason = _REASONS.get(code, reason_in_sample(code))
            where = f"{len(failed)} of {len(status)} dates ({span})"
            if self.irf is not None and not (missing := np.isnan(self.irf[failed[0]])).all():
                where = f"{which_responses(missing, self._axes())}, at {where}"
            found.append(f"No estimate at {where}: {reason}.")
        return found

    def _notes(self) -> list[str]:
        notes = self._failures()
        if len(self.scales) > 1 and np.any(self.scale_weights[..., np.argmax(self.scales)] > 0.5):
            notes.append("The largest scale has most of the weight, so the grid limits the drift.")
        return notes
