"""Break dates, their tests and intervals, and the coefficients of each regime."""

import functools
import math
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.precision import array_library, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.linalg import rank_tolerance
from tvjax.kernels.status import Status
from tvjax.report.base import Result
from tvjax.report.estimates import Estimates
from tvjax.report.text import Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIZE = 0.05


@functools.cache
def _date_quantile(level: float) -> float:
    """The c with P(|argmax W(s) - |s|/2| < c) = level, from Bai's (1997) distribution function."""
    from scipy.optimize import brentq
    from scipy.special import log_ndtr, ndtr

    def excess(c: float) -> float:
        root = math.sqrt(c)
        tail = (c + 5) / 2 * ndtr(-root / 2) - math.sqrt(c / (2 * math.pi)) * math.exp(-c / 8)
        return 2 * (tail - 1.5 * math.exp(c + log_ndtr(-1.5 * root))) - (1 - level)

    return float(brentq(excess, 0, 1000))


def concerns(status: Any, ssr: Any) -> list[str]:
    """Why a fit failed, or should not be taken at face value."""
    if status == Status.SINGULAR_DESIGN:
        return ["No estimate: the regressors are collinear within a regime. Raise trim."]
    if status == Status.SINGULAR_COVARIANCE:
        return ["No estimate: the residuals have a singular covariance in some regime."]
    if status:
        return ["No estimate: the data are missing or overflow. Fill or rescale them."]
    if ssr.min() <= rank_tolerance(ssr.dtype) * ssr[0]:
        return ["The breaks fit y exactly, so BIC, the tests and the errors reflect rounding only."]
    return []


class RegimeEstimates(Estimates):
    """Each regime's coefficients, with the break dates taken as known.

    Attributes
    ----------
    coef, se : (term, regime).
    edges : (regime + 1,), each regime's first row, and then the row after the last regime.
    """

    coef: Any
    se: Any
    edges: Any
    calendar: Calendar = eqx.field(static=True)
    terms: tuple[str, ...] = eqx.field(static=True)
    errors: str = eqx.field(static=True)

    @property
    def params(self) -> Any:
        """`coef`, under the name that other results use."""
        return self.coef

    @property
    def names(self) -> tuple[str, ...]:
        """`terms`, under the name that other results use."""
        return self.terms

    def _title(self) -> str:
        return "Coefficients by regime"

    def _facts(self) -> dict[str, str]:
        return {"Standard errors": self.errors}

    def _values(self) -> tuple[Any, Any]:
        return self.coef, self.se

    def _axes(self) -> dict[str, pd.Index]:
        names = [f"regime {i + 1}" for i in range(self.coef.shape[-1])]
        if not has_tracers(self.edges) and self.edges.ndim == 1:
            edges = np.asarray(self.edges)
            spans = zip(*map(self.calendar.names, (edges[:-1], edges[1:] - 1)), strict=True)
            names = [f"{first} to {last}" for first, last in spans]
        return {"term": pd.Index(self.terms), "regime": pd.Index(names)}


class BreaksResult(Result):
    """The best dates for each number of breaks up to K, and tests of that number.

    Rows are counted from 0 in the data as given. P-values and critical values are None with
    `draws=0`. If `status` is not 0, statistics are NaN and `breaks` is -1.

    Attributes
    ----------
    breaks : (K, K); row k - 1 holds the last rows of the first k regimes, padded with -1.
    ssr, bic : (K + 1,), with 0 to K breaks.
    sup_f, sup_f_pvalue : (K,), the tests of no break against 1 to K.
    stat, pvalue : UDmax, the largest `sup_f`.
    sequential, sequential_pvalue : (K,); entry l tests l breaks against l + 1. It is NaN if no
        regime is long enough to split.
    critical, sup_f_critical, sequential_critical : the three tests' 5% critical values.
    n_breaks, n_breaks_bic : the number chosen by the sequential tests at 5%, and by BIC.
    path : (rows,), the F statistic for one break after each row; NaN near the ends.
    coef, se : (K + 1, term, regime), with 0 to K breaks, padded with NaN.
    date_scale : (K, K), the rows per unit of Bai's (1997) limit distribution of each date.
    y, design : the outcome (n,) and the regressors (term, n) on the rows in use.
    """

    breaks: Any
    ssr: Any
    bic: Any
    sup_f: Any
    sequential: Any
    path: Any
    coef: Any
    se: Any
    date_scale: Any
    status: Any
    y: Any
    design: Any
    calendar: Calendar = eqx.field(static=True)
    terms: tuple[str, ...] = eqx.field(static=True)
    first: int = eqx.field(static=True)
    shortest: int = eqx.field(static=True)
    cov: str = eqx.field(static=True)
    hac_lags: int | None = eqx.field(static=True)
    draws: int = eqx.field(static=True)
    sample_notes: tuple[str, ...] = eqx.field(static=True)
    pvalue: Any = None
    sup_f_pvalue: Any = None
    sequential_pvalue: Any = None
    critical: Any = None
    sup_f_critical: Any = None
    sequential_critical: Any = None

    @property
    def ok(self) -> Any:
        """Whether there is a fit."""
        return self.status == 0

    @property
    def params(self) -> Any:
        """`coef`, under the name that other results use."""
        return self.coef

    @property
    def names(self) -> tuple[str, ...]:
        """`terms`, under the name that other results use."""
        return self.terms

    @property
    def stat(self) -> Any:
        """UDmax, the largest `sup_f`."""
        return self.sup_f.max(axis=-1)

    @property
    def n_breaks_bic(self) -> Any:
        """The number of breaks with the lowest BIC; 0 if the fit failed."""
        return self.bic.argmin(axis=-1) * (self.status == 0)

    @property
    def n_breaks(self) -> Any:
        """How many sequential tests reject at 5% before one does not; None with `draws=0`."""
        if self.sequential_pvalue is None:
            return None
        return (self.sequential_pvalue <= SIZE).cumprod(axis=-1).sum(axis=-1)

    @property
    def _stop(self) -> int:
        return self.first + self.y.shape[-1]

    def _count(self, k: int | None) -> int:
        if k is not None:
            return options.whole_number("k", k, 0, self.breaks.shape[-1])
        if has_tracers(self) or self._batch_shape():
            raise InputError("k, the number of breaks, must be given for a batch or inside jit.")
        return int(self.n_breaks_bic if self.n_breaks is None else self.n_breaks)

    def _require_fit(self, method: str) -> None:
        self._require_single(method)
        if self.status:
            cause = concerns(self.status, self.ssr)[0]
            raise InputError(f"{method}() has nothing to show. {cause}")

    def _rows(self, k: int) -> Any:
        return self.breaks[..., max(k - 1, 0), :k]

    def break_dates(self, k: int | None = None) -> pd.Index:
        """The last date before each of `k` breaks.

        Here and in the other methods, `k` defaults to `n_breaks`, or with `draws=0` to
        `n_breaks_bic`.
        """
        self._require_fit("break_dates")
        return self.calendar.labels(self._rows(self._count(k)))

    def intervals(self, k: int | None = None, level: float = 0.9) -> Any:
        """The first and last row (k, 2) of each date's confidence interval (Bai 1997)."""
        k, quantile = self._count(k), _date_quantile(options.share("level", level))
        xp = array_library(self)
        rows, scale = self._rows(k)[..., None], self.date_scale[..., max(k - 1, 0), :k, None]
        reach = xp.ceil(quantile * xp.fmin(scale, self._stop / quantile)).astype(rows.dtype)
        ends = xp.clip(rows + reach * np.array([-1, 1], np.int32), self.first, self._stop - 1)
        return xp.where(rows < 0, -1, ends)

    def regimes(self, k: int | None = None) -> RegimeEstimates:
        """The coefficients and standard errors of the k + 1 regimes."""
        k = self._count(k)
        xp = array_library(self)
        if xp is np and not self._batch_shape():
            self._require_fit("regimes")
        widths = [(0, 0)] * len(self._batch_shape()) + [(1, 1)]
        edges = xp.pad(self._rows(k) + 1, widths, constant_values=(self.first, self._stop))
        coef, se = (values[..., k, :, : k + 1] for values in (self.coef, self.se))
        return RegimeEstimates(coef, se, edges, self.calendar, self.terms, self._errors())

    def tidy(self) -> pd.DataFrame:
        """A row per number of breaks: the fit, and the tests against none and against one fewer."""
        self._require_single("tidy")
        names = ["sup_f", "sup_f_pvalue", "sequential", "sequential_pvalue"]
        tests = {n: np.append(np.nan, v) for n in names if (v := getattr(self, n)) is not None}
        counts = range(len(self.ssr))
        dates = [() if self.status else tuple(self.break_dates(k)) for k in counts]
        fit = {"ssr": np.asarray(self.ssr), "bic": np.asarray(self.bic)}
        return pd.DataFrame({"n_breaks": counts, **fit, **tests, "dates": dates})

    def _title(self) -> str:
        return "Bai-Perron breaks"

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.status)

    def _errors(self) -> str:
        if self.cov == "iid":
            return "iid, one variance for all regimes"
        if self.hac_lags is None:
            return "HAC, quadratic spectral"
        return f"HAC, {self.hac_lags} Bartlett lags"

    def _facts(self) -> dict[str, str]:
        start, end = self.calendar.names(np.array([self.first, self._stop - 1]))
        facts = {
            "Sample": f"{start} to {end}, {len(self.y)} rows",
            "Breaking": ", ".join(self.terms),
            "Shortest regime": f"{self.shortest} rows",
            "Covariance": self._errors(),
        }
        if self.status:
            return facts
        facts["UDmax"], facts["Breaks"] = number(float(self.stat)), f"{self.n_breaks_bic} by BIC"
        if self.draws:
            facts["UDmax"] += f", p-value {float(self.pvalue):.4f} from {self.draws:,} draws"
            facts["Breaks"] = f"{self.n_breaks} by sequential tests at 5%, {facts['Breaks']}"
        return facts

    def _notes(self) -> list[str]:
        notes = [*self.sample_notes, *concerns(self.status, self.ssr)]
        if self.cov == "hac":
            notes.append("With HAC errors the tests over-reject in samples of a few hundred rows.")
        else:
            notes.append("The tests over-reject if the errors are persistent: see cov='hac'.")
        return notes

    def _table(self, *, digits: int = 4) -> Table:  # type: ignore[override]
        digits = options.digits(digits)
        values = self.tidy().drop(columns=["n_breaks", "dates"])
        heads = {"ssr": "SSR", "bic": "BIC", "sup_f": "sup F", "sequential": "F(k|k-1)"}

        def cell(column: str, value: float) -> str:
            if math.isnan(value):
                return ""
            if column == "bic":
                return f"{value:.2f}"
            return number(value, digits) if column in heads else f"{value:.4f}"

        rows = [[str(k), *(cell(*item) for item in row.items())] for k, row in values.iterrows()]
        return Table(["breaks", *(heads.get(column, "p-value") for column in values)], rows)

    def _more_tables(self) -> list[Table]:
        if self.status:
            return []
        k = self._count(None)
        spans = np.column_stack([self._rows(k), self.intervals(k)])
        rows = [[str(i + 1), *self.calendar.names(span)] for i, span in enumerate(spans)]
        dates = Table(["break", "last date before", "90% from", "90% to"], rows)
        return [dates] * bool(k) + [self.regimes(k)._table()]

    def plot(
        self, k: int | None = None, *, level: float = 0.9, ax: Any = None, color: Any = None
    ) -> "Figure":
        """Draw y with its fit and the dates of `k` breaks, above the one-break F statistic.

        `level` is the coverage of the dates' intervals, and `ax` holds two axes.
        """
        from tvjax.report import plots

        self._require_fit("plot")
        k, used = self._count(k), np.arange(self.first, self._stop)
        breaks, intervals = np.asarray(self._rows(k)), np.asarray(self.intervals(k, level))
        figure, (top, bottom) = plots.panels(2, 1, ax)
        if ax is None:
            figure.set_figwidth(7.5)
            bottom.sharex(top)
        x, _ = (plots.path_axis(panel, self.calendar.index, "date") for panel in (top, bottom))
        coef = np.asarray(self.coef)[k, :, np.searchsorted(breaks, used)]
        top.plot(x[used], self.y, color="0.65", linewidth=0.7, label="data")
        fitted = np.sum(coef * np.asarray(self.design).T, axis=1)
        (line,) = top.plot(x[used], fitted, color=color, linewidth=1.2, label="fit")
        bottom.plot(x[used], np.asarray(self.path)[used], color=line.get_color())
        label = f"{100 * level:g}% interval"
        for row, (low, high) in zip(breaks, intervals, strict=True):
            top.axvspan(x[low], x[high], color="C1", alpha=0.2, linewidth=0, label=label)
            for panel in (top, bottom):
                panel.axvline(x[row], color="C1", linewidth=1)
        if self.draws:
            guide: dict[str, Any] = plots.GUIDE | {"linestyle": "--"}
            bottom.axhline(float(self.sup_f_critical[0]), label="5% critical value", **guide)
        title = f"Breaks after {', '.join(self.calendar.names(breaks))}" if k else "No break"
        top.set_title(plots.literal(title), fontsize="medium", wrap=True)
        bottom.set_title("F statistic for one break", fontsize="medium")
        bottom.set_ylim(bottom=0)
        plots.legend(figure, [top, bottom], outside=ax is None)
        return figure
