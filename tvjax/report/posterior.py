"""Results that are draws from a posterior or a predictive distribution."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.limits import check_memory
from tvjax.data.precision import array_library
from tvjax.report.bands import Bands
from tvjax.report.dated import DatedEstimates
from tvjax.report.text import Table, number

Axes = tuple[tuple[str, tuple], ...]


class Posterior(DatedEstimates):
    """Draws of some quantity. Tables and plots show medians, and bands are quantiles.

    Attributes
    ----------
    draws : (chain, draw, ...).
    """

    draws: Any
    _name: str = eqx.field(static=True)
    _labels: Axes = eqx.field(static=True)
    _calendar: Calendar | None = eqx.field(static=True, default=None, kw_only=True)

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables."""
        return dict(self._labels).get("variable", ())

    @property
    def median(self) -> Any:
        """The median over all chains and draws."""
        return self._xp.median(self._pooled, axis=self._draw_axis)

    @property
    def mean(self) -> Any:
        """The mean over all chains and draws."""
        return self._pooled.mean(axis=self._draw_axis)

    @property
    def se(self) -> Any:
        """The standard deviation over all chains and draws."""
        return self._pooled.std(axis=self._draw_axis)

    @property
    def _xp(self) -> Any:
        return array_library(self.draws)

    @property
    def _draw_axis(self) -> int:
        return len(self._batch_shape())

    @property
    def _pooled(self) -> Any:
        draws, axis = self._xp.asarray(self.draws), self._draw_axis
        return draws.reshape(*draws.shape[:axis], -1, *draws.shape[axis + 2 :])

    def bands(
        self, level: float = 0.9, kind: str = "pointwise", *, draws: int = 10_000, key: Any = 0
    ) -> Bands:
        """Equal-tailed credible bands, with `lower` and `upper` shaped like `median`.

        "sup_t" widens the quantiles until the share `level` of whole paths, over horizons or
        dates, lies inside (Montiel Olea and Plagborg-Møller 2019). Nothing is simulated, so
        `draws` and `key`, which other results' bands take, have no effect.
        """
        level, kind = options.share("level", level), options.choice("kind", kind, self._BAND_KINDS)
        xp, axis, pooled, names = self._xp, self._draw_axis, self._pooled, list(dict(self._labels))
        names = ["date"] * self._has_dates() + names
        over = next((name for name in ("horizon", "date") if name in names), None)
        over, tail = None if kind == "pointwise" else over, (1 - level) / 2
        along = axis + 1 + names.index(over) if over else 0
        if over is None or kind == "bonferroni":
            tail /= pooled.shape[along] if over else 1
            lower, upper = xp.quantile(
                pooled, xp.asarray([tail, 1 - tail], pooled.dtype), axis=axis
            )
            return Bands(lower, upper, None, None, level, kind, over)
        # The sorted draws, and four arrays of their ranks.
        needed = pooled.size * (pooled.dtype.itemsize + 4 * 8)
        check_memory(needed, "A sup-t band of these draws", "Use kind='bonferroni', or fewer draws")
        count, ordered = pooled.shape[axis], xp.sort(pooled, axis=axis)
        ranks = xp.argsort(xp.argsort(pooled, axis=axis), axis=axis)
        varies = xp.ptp(pooled, axis=axis, keepdims=True) > 0
        depth = xp.where(varies, xp.minimum(ranks, count - 1 - ranks), count // 2).min(
            axis=along, keepdims=True
        )
        cut = xp.take(xp.sort(depth, axis=axis), xp.asarray([int((1 - level) * count)]), axis=axis)
        cut = xp.minimum(cut, int(tail * (count - 1)))
        lower, upper = (
            xp.take_along_axis(ordered, at, axis).squeeze(axis) for at in (cut, count - 1 - cut)
        )
        return Bands(lower, upper, None, None, level, kind, over)

    def _batch_shape(self) -> tuple[int, ...]:
        return self.draws.shape[: self.draws.ndim - 2 - len(self._labels) - self._has_dates()]

    def _title(self) -> str:
        return self._name

    def _facts(self) -> dict[str, str]:
        chains, draws = self.draws.shape[:2]
        return {
            "Draws": f"{draws} in each of {chains} chains",
            "Shown": "medians and standard deviations",
        }

    def _values(self) -> tuple[Any, Any]:
        return self.median, self.se

    def _axes(self) -> dict[str, pd.Index]:
        return {name: pd.Index(labels) for name, labels in self._labels}

    def _date_axis(self) -> Calendar | None:
        return self._calendar

    def _take_dates(self, positions: np.ndarray) -> Self:
        assert self._calendar is not None
        draws = self._xp.take(self._xp.asarray(self.draws), positions, self._draw_axis + 2)
        return dataclasses.replace(self, draws=draws, _calendar=self._calendar.part(positions))

    def _coefficient_table(self, level: float, digits: int) -> Table:
        grid = self._grid().with_bands(self.bands(level))
        rows = [
            [
                title,
                *(number(float(value), digits) for value in grid.pick(**positions).arrays.values()),
            ]
            for title, positions in grid.series()
        ]
        return Table(
            ["", "median", "std. dev.", f"{100 * level:g}% low", f"{100 * level:g}% high"], rows
        )


class PosteriorResponses(Posterior):
    """Draws of impulse responses, (chain, draw, [date,] horizon + 1, variable[, shock])."""

    @property
    def irf(self) -> Any:
        """The median responses."""
        return self.median

    @property
    def irf_draws(self) -> Any:
        """The responses of all chains, with the draw first."""
        return self._pooled


def response_labels(horizon: int, names: tuple[str, ...], first: int = 0) -> Axes:
    """The labels of draws by horizon, from `first`, and by variable."""
    return ("horizon", tuple(range(first, horizon + 1))), ("variable", names)


def medians_table(names: Sequence[str], columns: dict[str, Any], digits: int) -> Table:
    """A row for each variable, from columns of draws that are each (chain, draw, variable)."""
    cells = [
        [
            f"{number(middle, digits)} ({number(spread, digits)})"
            for middle, spread in zip(np.median(c, (0, 1)), np.std(c, (0, 1)), strict=True)
        ]
        for c in columns.values()
    ]
    rows = list(zip(names, *cells, strict=True))
    return Table(["", *columns], rows, caption="Posterior medians (standard deviations)")
