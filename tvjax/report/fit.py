"""The results of estimators that take the smoothing keywords."""

import abc
import dataclasses
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
import pandas as pd

from tvjax.data.context import Context, CrossValidation
from tvjax.data.precision import has_tracers
from tvjax.errors import InputError, listing
from tvjax.kernels.status import Status
from tvjax.kernels.strength import infinite_if_exact
from tvjax.report.estimates import Estimates
from tvjax.report.support import unsupported
from tvjax.report.text import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WEAK_INSTRUMENT = 10.0


class Fit(Estimates):
    """A fit at each date, or a constant one. A subclass's arrays all lead with the date axis.

    Attributes
    ----------
    status : why a date has no estimate, as a `tvjax.Status` code; 0 if it has one.
    n_eff : the effective number of rows, one over the sum of squared weights.
    context : the data and smoothing behind the fit. It is not part of the stable interface.
    """

    status: Any
    n_eff: Any
    context: Context

    @abc.abstractmethod
    def _refit(self, context: Context) -> Self:
        """The same estimator, with the same options, on another context."""

    @property
    def ok(self) -> Any:
        """Whether each date has an estimate."""
        return self.status == 0

    @property
    def bandwidth(self) -> Any:
        """The bandwidth, as given or as cross-validated; None for a constant fit."""
        return self.context.sample.smoother.bandwidth

    @property
    def cv(self) -> CrossValidation | None:
        """The `grid` and `loss` behind `bandwidth="cv"`."""
        return self.context.cv

    @property
    def dates(self) -> pd.Index | None:
        """The labels of the date axis: row numbers for array input, None for a constant fit."""
        return dates_of(self.context)

    def select(self, at: Any) -> Self:
        """The result at some of its dates."""
        return self._take_dates(self._find_dates(at))

    def constant(self) -> Self:
        """The same model fitted with constant parameters."""
        return self._refit(self.context.without_bandwidth())

    def _has_dates(self) -> bool:
        return self.context.varying

    def _date_labels(self) -> tuple[pd.Index, list[str]]:
        return self.dates, self.context.calendar.names(np.asarray(self.context.positions))

    def _constant_twin(self) -> Estimates:
        return self.constant() if self._has_dates() else super()._constant_twin()

    def _find_dates(self, at: Any) -> np.ndarray:
        if not self._has_dates():
            return super()._find_dates(at)
        return find_dates(self.context, at)

    def _take_dates(self, positions: np.ndarray) -> Self:
        where = (slice(None),) * len(self._batch_shape()) + (positions,)

        def is_context(node: Any) -> bool:
            return isinstance(node, Context)

        def take(node: Any) -> Any:
            if is_context(node):
                return dataclasses.replace(node, positions=node.positions[where])
            return node[where]

        fit = self if has_tracers(self) else jax.device_get(self)
        return jax.tree.map(take, fit, is_leaf=is_context)

    def tidy(self, level: float = 0.9, kind: str = "pointwise", **simulation: Any) -> pd.DataFrame:
        frame = super().tidy(level, kind, **simulation)
        n_eff = np.atleast_1d(self.n_eff)
        return frame.assign(n_eff=np.repeat(n_eff, len(frame) // len(n_eff)))

    tidy.__doc__ = Estimates.tidy.__doc__

    def _facts(self) -> dict[str, str]:
        calendar, smoother = self.context.calendar, self.context.sample.smoother
        rows = len(calendar)
        facts = {"Sample": f"{calendar.span} ({rows} rows)"}
        if self.context.varying:
            kernel = smoother.kernel if isinstance(smoother.kernel, str) else "custom"
            chosen = "" if self.cv is None else " (cross-validated)"
            facts["Smoothing"] = (
                f"{kernel} kernel, bandwidth {float(self.bandwidth):.4g}{chosen}, "
                f"degree {smoother.degree}"
            )
            facts["Dates"] = f"{np.sum(self.ok)} of {len(self.ok)} estimated"
        facts["Effective rows"] = value_range(self.n_eff)
        lags = smoother.hac_lags
        facts["Covariance"] = f"Newey-West, {lags} lags" if lags else "White (HC0)"
        return facts

    def _notes(self) -> list[str]:
        if not self.context.varying:
            return self._failures()
        return self._failures() + self._support_notes() + self._grid_notes()

    def _failures(self) -> list[str]:
        return failures(self.context, self.status)

    def _lags(self) -> dict[str, int]:
        """How many lags of each data argument a row needs."""
        return {}

    def _support_notes(self) -> list[str]:
        flagged, cause = unsupported(self.context, np.asarray(self.context.positions), self._lags())
        if not flagged.any():
            return []
        return [
            f"No usable row is at or near {which_dates(self.context, flagged)}: {cause}. Any "
            "estimate there is borrowed from other dates, which its standard error does not "
            "show. Choose dates that the data cover with at."
        ]

    def _grid_notes(self) -> list[str]:
        if self.cv is None:
            return []
        grid, loss = np.asarray(self.cv.grid), np.asarray(self.cv.loss)
        if not np.isfinite(loss.min()) or loss.min() < min(loss[0], loss[-1]):
            return []
        found = (
            f"Cross-validation does best at the edge of its grid, {grid[0]:.4g} to {grid[-1]:.4g}"
        )
        if loss[-1] <= loss[0]:
            return [
                f"{found}: the widest bandwidth. The data show little change over time, so "
                "compare with constant(), or give a bandwidth."
            ]
        return [
            f"{found}: the narrowest bandwidth, so a narrower one may predict better. Look for "
            "a break or for serially correlated errors, or give a bandwidth."
        ]


class InstrumentedFit(Fit):
    """A fit that may use instruments, whose `strength` is then a robust F statistic."""

    strength: Any

    def plot_strength(self, *, ax: Any = None, color: Any = None) -> "Figure":
        """Draw the instrument's strength over time, against the usual threshold of 10."""
        from tvjax.report import plots

        self._require_single("plot_strength")
        if self.strength is None or not self._has_dates():
            raise InputError("plot_strength() needs a time-varying fit with an instrument.")
        values = np.fmin.reduce(self._shown_strength().reshape(len(self.strength), -1), axis=1)
        return plots.statistic(
            self.dates, values, "Instrument strength", WEAK_INSTRUMENT, ax, color
        )

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if self.strength is not None:
            facts["Instrument strength"] = value_range(self._shown_strength())
        if self.strength is not None and not self._is_instrumented():
            facts["Instrument strength"] += " (every regressor is among the instruments)"
        return facts

    def _shown_strength(self) -> np.ndarray:
        """`strength`, in which a file from an earlier release may hold rounding error for inf."""
        return infinite_if_exact(np.asarray(self.strength))

    def _is_instrumented(self) -> bool:
        """False without instruments, and if they fit every regressor exactly: least squares."""
        if self.strength is None:
            return False
        strength = self._shown_strength()
        return bool(np.isfinite(strength).any() or np.isnan(strength).all())

    def _weakness_advice(self) -> str:
        return "Standard errors are unreliable there."

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self.strength is None or not np.any(weak := np.asarray(self.strength) < WEAK_INSTRUMENT):
            return notes
        lowest = number(float(np.nanmin(self.strength)), 3)
        where = f" at {which_dates(self.context, weak)}" if self._has_dates() else ""
        found = f"Weak instrument: strength is below {WEAK_INSTRUMENT:g}{where}, down to {lowest}."
        return [*notes, f"{found} {self._weakness_advice()}"]


def dates_of(context: Context) -> pd.Index | None:
    """The labels of a context's dates, which every item of a batch must share."""
    if not context.varying:
        return None
    if has_tracers(context.positions):
        raise InputError("Dates are not known under tracing. Look them up outside jit or vmap.")
    positions = np.asarray(context.positions)
    positions = positions.reshape(-1, positions.shape[-1])
    if np.any(positions != positions[0]):
        raise InputError("The items of this batch have different dates. Use .replication(i).")
    return context.calendar.labels(positions[0])


def find_dates(context: Context, at: Any) -> np.ndarray:
    """Where the dates `at` are among those that were estimated."""
    calendar, dates = context.calendar, dates_of(context)
    assert dates is not None
    rows = calendar.locate(at, "at")
    own = np.asarray(context.positions).reshape(-1, len(dates))[0]
    values, places = np.unique(own, return_index=True)
    nearest = places[np.searchsorted((values[:-1] + values[1:]) / 2, rows)]
    missed = np.abs(own[nearest] - rows) > (0.5 if calendar.labelled else 1e-3)
    if missed.any():
        raise InputError(
            f"at names {listing(calendar.names(rows[missed]))}, where this fit has no estimate. "
            f"Its dates are {listing(calendar.names(own), 3)}."
        )
    return nearest


def which_dates(context: Context, flagged: np.ndarray) -> str:
    """How many dates are flagged, and the first and last of them."""
    flagged = np.asarray(flagged.reshape(len(flagged), -1).any(axis=1))
    positions = np.asarray(context.positions)[flagged]
    first, last = context.calendar.names(np.array([positions.min(), positions.max()]))
    span = first if first == last else f"between {first} and {last}"
    return f"{flagged.sum()} of {len(flagged)} dates ({span})"


def failures(context: Context, status: Any) -> list[str]:
    """A sentence for each reason that some date failed."""
    status, found = np.asarray(status), []
    for code in np.unique(status[status != 0]):
        where = f" at {which_dates(context, status == code)}" if context.varying else ""
        missing = "standard errors" if code == Status.AT_BOUND else "estimate"
        found.append(f"No {missing}{where}: {Status(code).reason}.")
    return found


def value_range(values: Any) -> str:
    """The lowest and highest of `values`, ignoring NaN."""
    values = np.ravel(values)
    values = values[~np.isnan(values)]
    if not len(values):
        return "not available"
    low, high = number(float(values.min())), number(float(values.max()))
    return low if low == high else f"{low} to {high}"
