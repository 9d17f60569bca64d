"""The results of the D-sup tests, and tables of their critical values."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.precision import array_library, has_tracers
from tvjax.errors import InputError, unknown
from tvjax.kernels.status import Status
from tvjax.report.base import Result
from tvjax.report.text import Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIZES = (0.1, 0.05, 0.025, 0.01)

_FAILURES = {
    Status.NOT_FINITE: "the data or the moments are missing or infinite in some row",
    Status.SINGULAR_DESIGN: "the regressors are collinear",
    Status.SINGULAR_COVARIANCE: "the scores are constant or collinear",
    Status.UNIDENTIFIED: "the parameters are not identified under the null",
    Status.NOT_CONVERGED: "the solver did not converge, so try other starting values",
}


def _percent(size: float) -> str:
    return f"{100 * size:g}%"


def _statistic_names(most_breaks: int) -> list[str]:
    return ["D-sup", *(f"sup({k})" for k in range(1, most_breaks + 1))]


class DsupCriticalValues(Result):
    """Simulated critical values of the D-sup test.

    Attributes
    ----------
    dsup : (size,)
    sup : (size, K), for the statistics with 1 to K breaks.
    sizes : the rejection rates under the null.
    """

    dsup: Any
    sup: Any
    sizes: tuple[float, ...] = eqx.field(static=True)
    facts: tuple[tuple[str, str], ...] = eqx.field(static=True)

    def _title(self) -> str:
        return "Critical values of the D-sup test"

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.dsup)[:-1]

    def _facts(self) -> dict[str, str]:
        return dict(self.facts)

    def _table(self, *, digits: int = 4) -> Table:  # type: ignore[override]
        digits = options.digits(digits)
        rows = [
            [_percent(size), *(number(value, digits) for value in values)]
            for size, values in zip(self.sizes, self._values(), strict=True)
        ]
        return Table(["size", *_statistic_names(self.sup.shape[1])], rows)

    def _values(self) -> np.ndarray:
        return np.column_stack([self.dsup, self.sup])

    def tidy(self) -> pd.DataFrame:
        """One row per `size` and `statistic`, with its `critical_value`."""
        self._require_single("tidy")
        labels = [list(self.sizes), _statistic_names(self.sup.shape[1])]
        index = pd.MultiIndex.from_product(labels, names=["size", "statistic"])
        return pd.DataFrame({"critical_value": self._values().ravel()}, index).reset_index()

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the critical values of sup(k) against k, with a line for each size."""
        from tvjax.report import plots

        self._require_single("plot")
        figure, (panel,) = plots.panels(1, 1, ax)
        counts = np.arange(1, self.sup.shape[1] + 1)
        for size, values in zip(self.sizes, np.asarray(self.sup), strict=True):
            panel.plot(counts, values, marker="o", label=_percent(size))
        panel.set(xticks=counts, xlabel="breaks, k", ylabel="critical value of sup(k)")
        plots.legend(figure, [panel], outside=ax is None)
        return figure


class DsupTest(Result):
    """A test that some parameters have their null values at every date.

    Attributes
    ----------
    stat : the largest of sup(k) / k. NaN if `status` is not 0.
    sup_stats : (K,), sup(k): the highest sum of block scores with k = 1 to K breaks.
    pvalue, sup_pvalue : their p-values; None with `draws=0`.
    critical_values : a `DsupCriticalValues` from the same draws; None with `draws=0`.
    n_breaks : the k that gives `stat`. It is no estimate of the number of breaks.
    breaks : (K, K). Row k - 1 lists the last rows of the first k blocks, padded with -1.
        Rows count from the start of the data as given.
    paths : (K + 1, dates), each date's block score with 0 to K breaks.
    """

    stat: Any
    sup_stats: Any
    pvalue: Any
    sup_pvalue: Any
    critical_values: DsupCriticalValues | None
    n_breaks: Any
    breaks: Any
    paths: Any
    status: Any
    calendar: Calendar = eqx.field(static=True)
    first_row: int = eqx.field(static=True)
    name: str = eqx.field(static=True)
    facts: tuple[tuple[str, str], ...] = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether there is a statistic."""
        return self.status == 0

    @property
    def dates(self) -> pd.Index:
        """The labels of the rows in use, along which the paths run."""
        return self.calendar.index

    @property
    def path(self) -> Any:
        """Each date's block score, in the partition that gives `stat`."""
        return self.path_at(self.n_breaks)

    def path_at(self, k: Any) -> Any:
        """Each date's block score in the best partition with `k` breaks, from 0 to K."""
        xp = array_library(self, k)
        if has_tracers(k) or (np.ndim(k) and np.shape(k) == self._batch_shape()):
            k = xp.asarray(k)
        else:
            k = np.asarray(self._count(k))
        index = xp.broadcast_to(k, self._batch_shape())[..., None, None]
        return xp.take_along_axis(xp.asarray(self.paths), index, axis=-2)[..., 0, :]

    def break_dates(self, k: int | None = None) -> pd.Index:
        """The last dates of the first `k` blocks; by default in the partition that gives `stat`."""
        self._require_single("break_dates")
        return self.dates[self._last_rows(self._count(k))]

    def _count(self, k: Any) -> int:
        most = np.shape(self.sup_stats)[-1]
        return options.whole_number("k", self.n_breaks if k is None else k, 0, most)

    def _last_rows(self, k: int) -> np.ndarray:
        rows = np.asarray(self.breaks)[k - 1, :k]
        return rows[rows >= 0] - self.first_row

    def _title(self) -> str:
        return self.name

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.stat)

    def _facts(self) -> dict[str, str]:
        return dict(self.facts)

    def _failures(self) -> list[str]:
        if self.status == 0:
            return []
        return [f"There is no statistic: {_FAILURES[Status(int(self.status))]}."]

    def _notes(self) -> list[str]:
        return [*self._failures(), *self.notes]

    def _table(self, *, digits: int = 4) -> Table:  # type: ignore[override]
        digits, frame = options.digits(digits), self.tidy()
        columns = {"": list(frame["statistic"]), "stat": [number(x, digits) for x in frame["stat"]]}
        if self.critical_values is not None:
            columns["5% critical value"] = [number(x, digits) for x in frame["critical_value"]]
            columns["pvalue"] = [f"{x:.4f}" for x in frame["pvalue"]]
        columns["blocks end at"] = [
            ", ".join(self.calendar.names(self._last_rows(k))) for k in frame["n_breaks"]
        ]
        return Table(list(columns), list(zip(*columns.values(), strict=True)))

    def tidy(self) -> pd.DataFrame:
        """A row for D-sup and for each sup(k), with any `pvalue` and 5% `critical_value`."""
        self._require_single("tidy")
        most = len(self.sup_stats)
        columns = {
            "statistic": _statistic_names(most),
            "n_breaks": np.append(self.n_breaks, np.arange(1, most + 1)),
            "stat": np.append(self.stat, self.sup_stats),
        }
        if self.critical_values is not None:
            columns["critical_value"] = self.critical_values._values()[SIZES.index(0.05)]
            columns["pvalue"] = np.append(self.pvalue, self.sup_pvalue)
        return pd.DataFrame(columns)

    def plot(
        self, k: int | None = None, *, size: float = 0.05, ax: Any = None, color: Any = None
    ) -> "Figure":
        """Draw the block scores with `k` breaks, and their sum over k against its critical value.

        D-sup rejects at `size` (0.1, 0.05, 0.025 or 0.01) if that line lies above the dashed one
        for any k. A single block has no critical value.
        """
        from tvjax.report import plots

        self._require_single("plot")
        k, size = self._count(k), options.share("size", size)
        if size not in SIZES:
            raise unknown("size", size, SIZES)
        if not self.ok:
            raise InputError(f"plot() has nothing to draw. {self._failures()[0]}")
        figure, (panel,) = plots.panels(1, 1, ax)
        x, path, ends = (
            plots.path_axis(panel, self.dates, "date"),
            self.path_at(k),
            self._last_rows(k),
        )
        (line,) = panel.step(x, path, where="pre", color=color, label="block score")
        panel.fill_between(x, path, step="pre", color=line.get_color(), alpha=0.2, linewidth=0)
        if k:
            panel.axhline(
                self.sup_stats[k - 1] / k, color="black", linewidth=1, label="sum / breaks"
            )
        if k and self.critical_values is not None:
            critical = self.critical_values.dsup[SIZES.index(size)]
            label = f"{_percent(size)} critical value"
            panel.axhline(critical, color="0.35", linewidth=1, linestyle="--", label=label)
        for end in ends:
            panel.axvline(x[end], color="0.6", linewidth=0.7, linestyle=":")
        top = panel.secondary_xaxis("top")
        names = [plots.literal(name) for name in self.calendar.names(ends)]
        top.set_xticks(panel.convert_xunits(x[ends]), names, rotation=90, fontsize="x-small")
        top.spines["top"].set_visible(False)
        panel.margins(x=0)
        panel.set_ylim(bottom=0)
        panel.set_title(plots.literal(self.name), fontsize="medium")
        plots.legend(figure, [panel], outside=ax is None)
        return figure
