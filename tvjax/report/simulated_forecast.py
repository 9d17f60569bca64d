"""Simulated forecasts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.precision import evaluate
from tvjax.kernels.doubling import largest_roots
from tvjax.report.forecast import with_dates
from tvjax.report.posterior import Posterior, response_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def explosive_draws(coefs: Any) -> Any:
    """Whether each of (chain, draw) has a root outside the unit circle."""
    roots = evaluate(largest_roots, coefs.dtype, coefs.reshape(-1, *coefs.shape[-3:]))
    return roots.reshape(coefs.shape[:-3]) > 1


class SimulatedForecast(Posterior):
    """Draws from a predictive distribution.

    Attributes
    ----------
    draws : (chain, draw, horizon, variable), from horizon 1. Explosive draws are kept.
    """

    _history: Any
    _coefs: Any
    _sample: Calendar = eqx.field(static=True)

    @property
    def dates(self) -> pd.Index | None:
        """The dates forecast; None if the sample's labels have no fixed step."""
        return self._sample.following(self.draws.shape[-2])

    @property
    def explosive_share(self) -> Any:
        """The share of draws whose coefficients are explosive."""
        return explosive_draws(self._coefs).mean(axis=(-2, -1))

    def tidy(self, level: float = 0.9, kind: str = "pointwise", **simulation: Any) -> pd.DataFrame:
        """One row per variable and horizon, with the date forecast; `estimate` is the median."""
        return with_dates(super().tidy(level, kind, **simulation), self.dates)

    def plot(  # type: ignore[override]
        self,
        variables: Any = None,
        *,
        levels: Sequence[float] = (0.5, 0.68, 0.9),
        history: int = 24,
        ax: Any = None,
        color: Any = None,
    ) -> "Figure":
        """Draw a fan chart: the last `history` rows, then the median and a band for each level."""
        from tvjax.report import posterior_plots

        self._require_single("plot")
        rows = len(self._sample)
        history = min(options.whole_number("history", history, 1), rows)
        past, future = self._sample.index[rows - history :], self.dates
        if future is None:
            past, future = pd.RangeIndex(1 - history, 1), self._axes()["horizon"]
        columns = options.columns("variables", variables, self.names)
        bands = [self.bands(level) for level in sorted(np.atleast_1d(levels), reverse=True)]
        known = np.asarray(self._history)[rows - history :]
        names = {column: self.names[column] for column in columns}
        return posterior_plots.fan(past.append(future), known, self.median, bands, names, ax, color)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"Explosive draws": f"{self.explosive_share:.1%}, kept"}

    @classmethod
    def _of(
        cls, draws: Any, names: tuple[str, ...], history: Any, coefs: Any, sample: Calendar
    ) -> Self:
        title = f"Forecasts from {sample.name(len(sample) - 1)}"
        return cls(draws, title, response_labels(draws.shape[-2], names, 1), history, coefs, sample)
