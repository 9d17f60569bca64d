"""What `nongaussian_test` and `nongaussian_svar` return."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.precision import array_library, cast, has_tracers
from tvjax.errors import InputError, warn
from tvjax.kernels.status import Status, reason_in_sample
from tvjax.nongaussian import core
from tvjax.nongaussian.edges import on_edge
from tvjax.nongaussian.impacts import ImpactModel
from tvjax.nongaussian.reduced_form import WhitenedVar
from tvjax.nongaussian.sweep import envelope, over_grid
from tvjax.report.bands import Bands, normal_critical
from tvjax.report.base import Result
from tvjax.report.estimates import Estimates
from tvjax.report.text import Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVELS = (0.67, 0.9, 0.95)
_REASONS = {
    Status.SINGULAR_IMPACT: "the impact matrix is singular or not finite",
    Status.SINGULAR_COVARIANCE: "the residuals, splines or nuisance scores are collinear",
}
_SET_ADVICE = {
    Status.EMPTY_SET: "is empty: the test accepts no point of the grid. Widen or refine the "
    "grid; if that does not help, the data reject the model.",
    Status.AT_GRID_EDGE: "touches the edge of the grid, so it may go on beyond it. Widen the "
    "grid, unless that edge is a restriction that you mean to impose.",
}


def _reason(code: int) -> str:
    return _REASONS.get(Status(code), reason_in_sample(code))


def _parameter_names(model: str, count: int) -> tuple[str, ...]:
    if model == "supply_demand":
        return "demand elasticity", "supply elasticity"
    stem = "angle" if model == "rotation" else "alpha"
    return (stem,) if count == 1 else tuple(f"{stem} {i}" for i in range(count))


def _method(model: str, spec: core.ScoreSpec) -> str:
    nuisance = "one-step" if spec.one_step else "least-squares"
    return f"{model}, {nuisance} nuisance estimates, {spec.n_splines} splines"


class ScoreTest(Result):
    """What `nongaussian_test` returns.

    Attributes
    ----------
    stat, pvalue : the χ² statistic and its p-value; NaN if `status` is not 0.
    df : the rank of the efficient information. If it is 0, `pvalue` is 1.
    status : why there is no statistic, as a `tvjax.Status` code; 0 if there is one.
    alpha : the value under the null.
    nobs : the rows in use.
    """

    stat: Any
    df: Any
    pvalue: Any
    status: Any
    alpha: Any
    nobs: Any
    model: str = eqx.field(static=True)
    _spec: core.ScoreSpec = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether there is a statistic."""
        return self.status == 0

    def tidy(self) -> pd.DataFrame:
        """One row, with `stat`, `df` and `pvalue`."""
        self._require_single("tidy")
        columns = ("stat", "df", "pvalue")
        return pd.DataFrame({name: np.atleast_1d(getattr(self, name)) for name in columns})

    def _title(self) -> str:
        return "Semiparametric score test in a non-Gaussian SVAR"

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.stat)

    def _facts(self) -> dict[str, str]:
        values = zip(_parameter_names(self.model, len(self.alpha)), self.alpha, strict=True)
        return {
            "Null": ", ".join(f"{name} = {float(value):g}" for name, value in values),
            "Model": _method(self.model, self._spec),
            "Sample": f"{int(self.nobs)} rows (lags: {self._spec.lags})",
        }

    def _table(self, *, digits: int = 4) -> Table:  # type: ignore[override]
        stat = number(float(self.stat), options.digits(digits))
        row = ["", stat, str(int(self.df)), f"{float(self.pvalue):.4f}"]
        return Table(["", "stat", "df", "pvalue"], [row])

    def _notes(self) -> list[str]:
        return [] if self.ok else [f"No statistic: {_reason(int(self.status))}."]


class NonGaussianSvarResult(Estimates):
    """What `nongaussian_svar` returns.

    Attributes
    ----------
    grid : (points, entries of alpha).
    stat, df, pvalue, status : (points,), the score test at each. A point that failed has NaN,
        and belongs to no confidence set.
    alpha : the point with the smallest statistic.
    irf : (horizon + 1, variable, shock), the responses to unit-variance shocks at `alpha`.
    se : their standard errors if `alpha` were known. For inference use `bands`, which allow for
        every value that the test accepts.
    nobs : the rows in use.
    """

    grid: Any
    stat: Any
    df: Any
    pvalue: Any
    status: Any
    alpha: Any
    irf: Any
    se: Any
    nobs: Any
    _var: WhitenedVar
    _model: ImpactModel
    names: tuple[str, ...] = eqx.field(static=True)
    cumulative: bool = eqx.field(static=True)
    _calendar: Calendar = eqx.field(static=True)
    _spec: core.ScoreSpec = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether each point has a statistic."""
        return self.status == 0

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the entries of alpha."""
        return _parameter_names(self._model.name, self.grid.shape[-1])

    def confidence_set(self, level: float = 0.9) -> Any:
        """A mask of the grid's points that the test accepts."""
        return self.pvalue >= 1 - options.share("level", level)

    def set_status(self, level: float = 0.9) -> Any:
        """`Status.EMPTY_SET`, `Status.AT_GRID_EDGE` or `Status.OK`; codes for a batch of fits."""
        accepted = self.confidence_set(level)
        if has_tracers(self.grid):
            raise InputError("set_status() needs the grid's values. Close over the grid.")
        grids, angles = np.asarray(self.grid), self._model.name == "rotation"
        edges = [on_edge(grid, angles=angles) for grid in grids.reshape(-1, *grids.shape[-2:])]
        xp = array_library(accepted)
        touches = (accepted & np.reshape(edges, grids.shape[:-1])).any(axis=-1)
        code = xp.where(touches, int(Status.AT_GRID_EDGE), int(Status.OK))
        code = xp.where(accepted.any(axis=-1), code, int(Status.EMPTY_SET))
        return code if has_tracers(code) or code.ndim else Status(int(code))

    def projections(self, level: float = 0.9) -> pd.DataFrame:
        """Each entry's `estimate`, and its range over the set: `conf_low` to `conf_high`.

        The ranges hold jointly. They are NaN if the set is empty, and span any holes in it.
        """
        self._require_single("projections")
        points = pd.DataFrame(np.asarray(self.grid)[np.asarray(self.confidence_set(level))])
        ends = {"conf_low": points.min().to_numpy(), "conf_high": points.max().to_numpy()}
        index = pd.Index(self.parameter_names, name="parameter")
        return pd.DataFrame({"estimate": np.asarray(self.alpha), **ends}, index)

    def bands(  # type: ignore[override]
        self,
        level: float = 0.9,
        kind: str = "pointwise",
        *,
        bonferroni: bool = True,
        progress: bool | None = None,
    ) -> Bands:
        """Pointwise bands: the envelope of the intervals at every point that the test accepts.

        Parameters
        ----------
        level : the coverage, between 0 and 1.
        bonferroni : split the error rate between the set and the intervals, which guarantees
            the coverage. False spends all of it on each, as Hoesch (2021) does.
        progress : whether to show a bar.
        """
        if isinstance(kind, bool):  # bands(level, bonferroni)
            kind, bonferroni = "pointwise", kind
        level = options.share("level", level)
        options.choice("kind", kind, ("pointwise",))
        each = 1 - (1 - level) / 2 if options.flag("bonferroni", bonferroni) else level
        critical = cast(normal_critical(each), self.irf.dtype)
        lower, upper = self._envelope(each, critical, progress)
        if not has_tracers(self) and not self._batch_shape():
            warn(self._set_notes(each, " behind these bands"))
        return Bands(lower, upper, critical, None, level, "pointwise")

    def _envelope(self, level: float, critical: Any, progress: bool | None) -> tuple[Any, Any]:
        if self._batch_shape():
            fits = map(self.replication, range(len(self.irf)))
            lower, upper = zip(
                *(fit._envelope(level, critical, progress) for fit in fits), strict=True
            )
            xp = array_library(lower)
            return xp.stack(lower), xp.stack(upper)
        table = self._model.table
        # The table's rows travel as the points, so the model keeps none of them.
        model = self._model if table is None else dataclasses.replace(self._model, table={})
        shape: Any = {
            "spec": self._spec,
            "horizon": len(self.irf) - 1,
            "cumulative": self.cumulative,
        }
        responses = functools.partial(core.responses, var=self._var, model=model, **shape)
        points = self.grid if table is None else table
        return envelope(responses, points, self.confidence_set(level), critical, self.irf, progress)

    def plot_set(self, levels: Any = _LEVELS, ax: Any = None) -> "Figure":
        """Draw the confidence sets, and return the figure.

        With one parameter this is the p-value along the grid. With more, each pair has a panel
        that shows the sets' projections on it; `ax` then holds one axes per pair.
        """
        from tvjax.nongaussian.plots import confidence_sets

        self._require_single("plot_set")
        levels = sorted({options.share("levels", one) for one in np.atleast_1d(levels)})
        if not levels:
            raise InputError("levels is empty. Name at least one.")
        grid, pvalue, best = map(np.asarray, (self.grid, self.pvalue, self.alpha))
        return confidence_sets(grid, pvalue, best, self.parameter_names, levels, ax)

    def _for_saving(self) -> Self:
        if self._model.functions is None:
            return self
        return dataclasses.replace(self, _model=ImpactModel("custom", table=self._tabulated()))

    def _tabulated(self) -> dict[str, Any]:
        if has_tracers(self):
            raise InputError("This result is traced. Call save() outside jit, vmap and grad.")
        if self._batch_shape():
            tables = [self.replication(i)._tabulated() for i in range(len(self.irf))]
            return jax.tree.map(lambda *leaves: np.stack(leaves), *tables)
        rows = functools.partial(core.tabulate, var=self._var, model=self._model, spec=self._spec)
        return over_grid(rows, np.asarray(self.grid), None)

    def _values(self) -> tuple[Any, Any]:
        return self.irf, self.se

    def _axes(self) -> dict[str, pd.Index]:
        shocks = [f"shock {i}" for i in range(len(self.names))]
        return {
            "horizon": pd.RangeIndex(self.irf.shape[-3]),
            "variable": pd.Index(self.names),
            "shock": pd.Index(
                ["demand", "supply"] if self._model.name == "supply_demand" else shocks
            ),
        }

    def _title(self) -> str:
        return "SVAR identified by non-Gaussian shocks"

    def _facts(self) -> dict[str, str]:
        calendar, accepted = self._calendar, int(self.confidence_set().sum())
        return {
            "Variables": f"{', '.join(self.names)} (lags: {self._spec.lags})",
            "Model": _method(self._model.name, self._spec),
            "Responses": ("cumulative, " if self.cumulative else "") + "to one-s.d. shocks",
            "Sample": f"{calendar.span} ({int(self.nobs)} rows in the VAR)",
            "90% set": f"{accepted:,} of {len(self.grid):,} points ({self.set_status().name})",
        }

    def _table(self, **choices: Any) -> Table:
        caption = "Responses at the best point (standard errors that take it as known)"
        return dataclasses.replace(super()._table(**choices), caption=caption)

    def _more_tables(self) -> list[Table]:
        ranges = [self.projections(level).to_numpy() for level in _LEVELS]
        rows = [
            [name, number(ranges[0][i, 0]), *(_range_text(*ends[i, 1:]) for ends in ranges)]
            for i, name in enumerate(self.parameter_names)
        ]
        header = ["", "best point", *(f"{100 * level:g}% set" for level in _LEVELS)]
        return [Table(header, rows, caption="Ranges of the confidence sets")]

    def _set_notes(self, level: float, which: str = "") -> list[str]:
        status = self.set_status(level)
        if status == Status.OK:
            return []
        return [f"The {100 * level:g}% confidence set{which} {_SET_ADVICE[status]}"]

    def _notes(self) -> list[str]:
        status, notes = np.asarray(self.status), []
        for code in np.unique(status[status != 0]):
            failed = np.flatnonzero(status == code)
            first = ", ".join(f"{value:g}" for value in np.asarray(self.grid)[failed[0]])
            notes.append(
                f"No statistic at {len(failed):,} of {len(status):,} grid points, first at "
                f"({first}): {_reason(int(code))}."
            )
        return notes + self._set_notes(0.9)


def _range_text(low: float, high: float) -> str:
    return "empty" if np.isnan(low) else f"{number(low, 3)} to {number(high, 3)}"
