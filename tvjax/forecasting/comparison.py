"""Several backtests side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.errors import InputError, listing, warn
from tvjax.forecasting import scores
from tvjax.forecasting.results import LOSSES, BacktestResult, steps_shown
from tvjax.report.base import Result
from tvjax.report.text import Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def compare_backtests(
    backtests: Mapping[str, BacktestResult], *, benchmark: str | None = None
) -> "BacktestComparison":
    """Compare backtests that share their origins, horizon and data.

    Parameters
    ----------
    backtests : the results of `backtest`, by the models' names.
    benchmark : the model that the others are measured against; by default the first.
    """
    if not isinstance(backtests, Mapping) or len(backtests) < 2:
        raise InputError("backtests must be a dict from names to at least two backtests.")
    names = tuple(map(str, backtests))
    chosen = options.choice("benchmark", names[0] if benchmark is None else str(benchmark), names)
    results = tuple(backtests.values())
    for name, result in zip(names, results, strict=True):
        if not isinstance(result, BacktestResult):
            kind = type(result).__name__
            raise InputError(f"backtests[{name!r}] must be a backtest's result; got a {kind}.")
    base = results[names.index(chosen)]
    for name, result in zip(names, results, strict=True):
        base._require_comparable(result, name)
    base._require_origins("compare_backtests")
    comparison = BacktestComparison(results, names, chosen)
    warn(comparison._failures())
    return comparison


class BacktestComparison(Result):
    """What `compare_backtests` returns. A `loss` is "squared", for RMSFE, or "crps".

    `by` groups variables, such as one series across countries: it is a label for each variable,
    or a function of a variable's name.

    Attributes
    ----------
    backtests : in the order of `models`.
    models, benchmark : names.
    """

    backtests: tuple[BacktestResult, ...]
    models: tuple[str, ...] = eqx.field(static=True)
    benchmark: str = eqx.field(static=True)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables."""
        return self._base.names

    def ratios(self, loss: str = "squared") -> np.ndarray:
        """RMSFE or CRPS over the benchmark's, (model, step, variable). Below one is better."""
        means = self._means(loss)
        with np.errstate(all="ignore"):
            return means / means[self.models.index(self.benchmark)]

    def pvalues(self, loss: str = "squared") -> np.ndarray:
        """Those of `BacktestResult.compare` against the benchmark, whose own are NaN."""
        with np.errstate(all="ignore"):
            return np.stack([scores.diebold_mariano(gaps)[1] for gaps in self._gaps(loss)])

    def wins(self, loss: str = "squared", *, horizon: Any = None, by: Any = None) -> pd.DataFrame:
        """For how many steps and variables each model is the best, by group. Ties win for each.

        `horizon` chooses steps; by default all count.
        """
        means = self._means(loss)
        if horizon is not None:
            means = means[:, np.array(steps_shown(horizon, means.shape[1])) - 1]
        best = (means == np.fmin.reduce(means)).sum(axis=1)
        groups = {"wins": slice(None)} if by is None else self._groups(by)
        counts = {label: best[:, columns].sum(axis=1) for label, columns in groups.items()}
        return pd.DataFrame(counts, pd.Index(self.models, name="model"))

    def tidy(self) -> pd.DataFrame:
        """One row per model, horizon and variable."""
        models, steps, variables = np.indices(self._means("crps").shape).reshape(3, -1)
        columns = {"model": np.array(self.models)[models], "horizon": steps + 1}
        columns["variable"] = np.array(self.names)[variables]
        for loss, label in LOSSES.items():
            found = {"": self._means, "_ratio": self.ratios, "_pvalue": self.pvalues}
            columns |= {label.lower() + kind: get(loss).ravel() for kind, get in found.items()}
        return pd.DataFrame(columns)

    def plot(
        self,
        variables: Any = None,
        *,
        loss: str = "crps",
        horizon: int = 1,
        by: Any = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw each model's cumulative loss less the benchmark's. A falling line is winning.

        With `by`, a panel is the mean of a group, and `variables` names groups.
        """
        from tvjax.report import plots

        step = options.whole_number("horizon", horizon, 1, self._base.scores.shape[1])
        totals = np.cumsum(self._gaps(loss)[:, :, step - 1], axis=1)
        groups = list(self._groups(self.names if by is None else by).items())
        shown = options.columns("variables", variables, [label for label, _ in groups])
        dates = self._base._calendar.index[step : step + totals.shape[1]]
        figure, axes = plots.panels(len(shown), plots.columns_for(len(shown)), ax, wide=True)
        for panel, (label, columns) in zip(axes, (groups[i] for i in shown), strict=True):
            x = plots.path_axis(panel, dates, "date")
            for model, total in zip(self.models, totals[..., columns].mean(axis=-1), strict=True):
                style: Any = {"color": "black", "linewidth": 0.8} if model == self.benchmark else {}
                panel.plot(x, total, label=plots.literal(model), **style)
            panel.set_title(plots.literal(f"{label}, h={step}"), fontsize="medium")
            panel.margins(x=0)
        axes[0].set_ylabel(f"cumulative extra {'CRPS' if loss == 'crps' else 'squared error'}")
        plots.legend(figure, axes, outside=ax is None)
        return figure

    @property
    def _base(self) -> BacktestResult:
        return self.backtests[self.models.index(self.benchmark)]

    def _means(self, loss: str) -> np.ndarray:
        loss = options.choice("loss", loss, list(LOSSES))
        return np.stack([one._mean_loss(loss) for one in self.backtests])

    def _gaps(self, loss: str) -> np.ndarray:
        loss = options.choice("loss", loss, list(LOSSES))
        return np.stack([one._losses(loss) for one in self.backtests]) - self._base._losses(loss)

    def _groups(self, by: Any) -> dict[str, Any]:
        labels = np.array([*map(by, self.names)] if callable(by) else by, str)
        if labels.shape != (len(self.names),):
            raise InputError(
                f"by must be a function of a name, or a label for each of {listing(self.names)}."
            )
        return {label: np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist())}

    def _title(self) -> str:
        return "Comparison of backtests"

    def _batch_shape(self) -> tuple[int, ...]:
        return ()

    def _facts(self) -> dict[str, str]:
        return {"Benchmark": self.benchmark, "Origins": self._base._span()}

    def _table(  # type: ignore[override]
        self,
        *,
        loss: str = "squared",
        variables: Any = None,
        horizon: Any = None,
        size: float | None = None,
        significance: float | None = None,
        digits: int = 3,
    ) -> Table:
        digits = options.digits(digits)
        if size is not None and significance is not None:
            raise InputError("size and significance mean the same. Give only size.")
        name, given = ("size", size) if significance is None else ("significance", significance)
        significance = options.share(name, 0.05 if given is None else given)
        means, ratios, marked = (
            self._means(loss),
            self.ratios(loss),
            self.pvalues(loss) < significance,
        )

        def cell(*place: int) -> str:
            if self.models[place[0]] == self.benchmark:
                return number(means[place], digits + 1)
            return f"{ratios[place]:.{digits}f}" + ("*" if marked[place] else " ")

        rows = [
            [self.names[i], str(h), *(cell(m, h - 1, i) for m in range(len(self.models)))]
            for i in options.columns("variables", variables, self.names)
            for h in steps_shown(horizon, means.shape[1])
        ]
        caption = (
            f"{LOSSES[loss]} of {self.benchmark}, and the others' ratios to it "
            f"(* Diebold-Mariano p < {significance:g})"
        )
        return Table(["", "h", *self.models], rows, caption=caption)

    def _more_tables(self) -> list[Table]:
        rows = [[label, *map(str, self.wins(loss)["wins"])] for loss, label in LOSSES.items()]
        return [Table(["", *self.models], rows, caption="Wins, over all steps and variables")]

    def _failures(self) -> list[str]:
        pairs = zip(self.models, self.backtests, strict=True)
        if failed := [model for model, one in pairs if not one.ok.all()]:
            return [f"Some scores of {listing(failed)} are NaN, and those cannot win."]
        return []

    def _notes(self) -> list[str]:
        caveat = (
            "P-values are not adjusted for the number of tests, and are too small at long horizons."
        )
        return [caveat, *self._failures()]
