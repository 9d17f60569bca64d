"""Results that hold estimates with standard errors: their bands, frames, tables and plots."""

import abc
import math
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.limits import check_memory
from tvjax.data.precision import array_library, cast
from tvjax.errors import InputError
from tvjax.report.bands import Bands, normal_critical
from tvjax.report.base import Result
from tvjax.report.grid import PATH_AXES, Grid, round_horizons, spread
from tvjax.report.text import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWS = 10**6
_DATES_IN_TABLE, _DATES_IN_PLOT = 5, 3


class Estimates(Result):
    """Responses over horizons or named parameters, constant or by date.

    A subclass supplies `_values` and `_axes`. It offers more kinds of band by listing them in
    `_BAND_KINDS` and supplying `_sup_t` or `_other_bands`.
    """

    _BAND_KINDS: ClassVar[tuple[str, ...]] = ("pointwise", "bonferroni")

    @abc.abstractmethod
    def _values(self) -> tuple[Any, Any]:
        """The estimates and their standard errors."""

    @abc.abstractmethod
    def _axes(self) -> dict[str, pd.Index]:
        """The name and labels of each axis of the estimates, other than the date."""

    def _sup_t(self, key: Any, level: float, draws: int) -> Any:
        """Simulated critical values that broadcast against the estimates."""
        raise NotImplementedError

    def _other_bands(self, kind: str, level: float) -> Bands:
        raise NotImplementedError

    def _has_dates(self) -> bool:
        return False

    def _date_labels(self) -> tuple[pd.Index, list[str]]:
        """The dates, and their spelling in headings."""
        raise NotImplementedError

    def _take_dates(self, positions: np.ndarray) -> Self:
        raise NotImplementedError

    def _find_dates(self, at: Any) -> np.ndarray:
        raise InputError("at needs a time-varying result; this one has no dates.")

    def _constant_twin(self) -> "Estimates":
        raise InputError("constant=True needs a time-varying result; this one has no dates.")

    def _batch_shape(self) -> tuple[int, ...]:
        shape = np.shape(self._values()[0])
        return shape[: len(shape) - len(self._axes()) - self._has_dates()]

    def bands(
        self, level: float = 0.9, kind: str = "pointwise", *, draws: int = 10_000, key: Any = 0
    ) -> Bands:
        """Confidence bands, with `lower` and `upper` shaped like the estimates.

        Parameters
        ----------
        level : the coverage, between 0 and 1.
        kind : "pointwise"; "bonferroni" or "sup_t", which hold jointly over the horizons of a
            response or over the dates of a parameter path; or a kind that the estimator adds.
        draws, key : the simulation behind "sup_t".
        """
        level = options.share("level", level)
        kind = options.choice("kind", kind, self._BAND_KINDS)
        if kind not in ("pointwise", "bonferroni", "sup_t"):
            return self._other_bands(kind, level)
        estimate, se = self._values()
        axes, critical = self._axes(), cast(normal_critical(level), se.dtype)
        over = "horizon" if "horizon" in axes else "date" if self._has_dates() else None
        over = None if kind == "pointwise" else over
        if over is not None and kind == "bonferroni":
            count = len(axes[over]) if over in axes else se.shape[-1 - len(axes)]
            critical = cast(normal_critical(1 - (1 - level) / count), se.dtype)
        elif over is not None:
            draws = options.whole_number("draws", draws, 100, _MOST_DRAWS)
            width = len(axes[over]) if over in axes else math.prod(map(len, axes.values()))
            check_memory(32 * draws * width, f"A sup-t band from {draws:,} draws", "Use fewer")
            simulated = self._sup_t(options.random_key(key), level, draws)
            # Simulation error must not make a joint band narrower than a pointwise one.
            critical = array_library(simulated).maximum(simulated, critical)
        lower, upper = estimate - critical * se, estimate + critical * se
        return Bands(lower, upper, critical, None, level, kind, over)

    def _grid(self) -> Grid:
        estimate, se = self._values()
        arrays = {"estimate": np.asarray(estimate), "se": np.asarray(se)}
        if not self._has_dates():
            return Grid(arrays, self._axes())
        dates, names = self._date_labels()
        return Grid(arrays, {"date": dates, **self._axes()}, names)

    def tidy(self, level: float = 0.9, kind: str = "pointwise", **simulation: Any) -> pd.DataFrame:
        """One row per estimate, with its labels, `std_error`, `conf_low` and `conf_high`.

        An Anderson-Rubin set that is two rays has infinite `conf_low` and `conf_high`, and the
        gap between the rays in `excluded_low` and `excluded_high`.
        """
        self._require_single("tidy")
        frame = self._grid().with_bands(self.bands(level, kind, **simulation)).frame()
        return frame.assign(level=level, band=kind)

    def _at_dates(self, at: Any, most: int) -> Self:
        if at is not None:
            return self._take_dates(self._find_dates(at))
        if not self._has_dates():
            return self
        return self._take_dates(spread(len(self._values()[0]), most))

    def _horizons(self, horizon: Any) -> list[int]:
        if "horizon" not in self._axes():
            raise InputError("horizon needs responses; this result has parameters.")
        labels = self._axes()["horizon"]
        chosen = options.whole_numbers("horizon", horizon, labels[0], labels[-1])
        return [h - labels[0] for h in chosen]

    def _table(  # type: ignore[override]
        self, *, at: Any = None, horizon: Any = None, level: float = 0.9, digits: int = 4
    ) -> Table:
        level, digits = options.share("level", level), options.digits(digits)
        grid, caption = self._at_dates(at, _DATES_IN_TABLE)._grid(), "Estimates (standard errors)"
        if horizon is not None:
            return grid.take("horizon", self._horizons(horizon)).table("horizon", caption, digits)
        if "horizon" in grid.axes:
            shown = round_horizons(len(grid.axes["horizon"]))
            return grid.take("horizon", shown).table("horizon", caption, digits)
        if self._has_dates():
            return grid.table("date", caption, digits)
        return self._coefficient_table(level, digits)

    def _coefficient_table(self, level: float, digits: int) -> Table:
        return self._grid().with_bands(self.bands(level)).coefficient_table(level, digits)

    def _narrowed(self, grid: Grid, variables: Any, shocks: Any) -> Grid:
        """Keep the chosen entries of the first and second axes that name series."""
        axes = [axis for axis in grid.axes if axis not in PATH_AXES]
        for i, (argument, chosen) in enumerate({"variables": variables, "shocks": shocks}.items()):
            if chosen is None:
                continue
            if i >= len(axes):
                raise InputError(f"{argument} selects nothing in this result.")
            grid = grid.take(axes[i], options.columns(argument, chosen, grid.names(axes[i])))
        return grid

    def plot(
        self,
        at: Any = None,
        *,
        horizon: Any = None,
        variables: Any = None,
        shocks: Any = None,
        level: float = 0.9,
        kind: str = "pointwise",
        constant: bool = False,
        overlay: bool = False,
        ax: Any = None,
        color: Any = None,
        label: str | None = None,
        **simulation: Any,
    ) -> "Figure":
        """Draw the estimates with their bands, and return the figure.

        Responses are drawn over horizons, a column of panels per date; with `horizon`, and for
        parameters, the estimates are drawn over time.

        Parameters
        ----------
        at : the dates to show. For responses, three across the sample by default.
        horizon : one horizon or several, to follow over time.
        variables, shocks : names or positions of the series to show; all by default.
        level, kind : as in `bands`. Unbounded sets are hatched out to the panel's edge.
        constant : also draw the constant-parameter fit, dashed.
        overlay : draw all dates or horizons in one panel per series.
        ax : axes to draw on, one per panel; one per series implies `overlay`.
        color, label : of the line, to tell several results on the same axes apart.
        """
        from tvjax.report import plots

        self._require_single("plot")
        by_horizon = "horizon" in self._axes() and horizon is None
        shown = self._at_dates(at, _DATES_IN_PLOT) if by_horizon or at is not None else self
        # Bands can take long, so mistakes in the other choices are refused first.
        if horizon is not None and not self._has_dates():
            raise InputError("horizon follows a response over time; this fit has no dates.")
        horizons, whole = None if horizon is None else self._horizons(horizon), shown._grid()
        self._narrowed(whole, variables, shocks)
        bands = shown.bands(level, kind, **simulation)
        grids = [whole.with_bands(bands)]
        grids += [self._constant_twin()._grid()] if constant else []
        grids = [self._narrowed(grid, variables, shocks) for grid in grids]
        if horizons is not None:
            grids = [grid.take("horizon", horizons) for grid in grids]
        along = "horizon" if by_horizon else "date" if self._has_dates() else None
        style = plots.Style(color, label, overlay, bands.name)
        return plots.estimates(grids[0], grids[1] if constant else None, along, style, ax)

    def plot_heatmap(
        self, variables: Any = None, *, shocks: Any = None, ax: Any = None, cmap: Any = "RdBu_r"
    ) -> "Figure":
        """Draw responses by date and horizon as colours, a panel per variable."""
        from tvjax.report import plots

        self._require_single("plot_heatmap")
        if "horizon" not in self._axes() or not self._has_dates():
            raise InputError("plot_heatmap() needs time-varying responses. Fit with a bandwidth.")
        return plots.heatmap(self._narrowed(self._grid(), variables, shocks), ax, cmap)
