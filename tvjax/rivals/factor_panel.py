"""One VAR for all countries, whose coefficients are sums of a few factors."""

import dataclasses
from typing import Any, Unpack

import numpy as np

from tvjax.data import options
from tvjax.data.precision import cast
from tvjax.rivals.base import Problem, Rival, Sampling, SamplingOptions
from tvjax.rivals.design import Design, picked
from tvjax.rivals.sample import Sample
from tvjax.samplers.panel_vars import FactorGibbs, FactorPrior
from tvjax.samplers.var_model import INTERCEPT_VARIANCE


def factor_panel(
    countries: Any = None,
    *,
    lags: int = 4,
    intercepts: str = "free",
    **sampling: Unpack[SamplingOptions],
) -> Rival:
    """Canova and Ciccarelli's (2009) panel VAR with stochastic volatility: CC in Bai and others.

    A coefficient is the sum of a common factor, its country's factor if the lag is domestic, its
    variable's factor if the lag is of the same variable in any country, and a factor for its lag
    from the second on. `draws["factors"]` holds them in that order. Their prior variance is the
    sum of the series' s², over lag² for the lags'; this is our reading of the paper's formula.
    The equalities hold between standardised series, unless `standardize=False`.

    Parameters
    ----------
    countries : as in `bvar_sv`. All need the same variables in the same order.
    lags : the VAR's order.
    intercepts : "free" gives each equation its own, N(0, 100 s²). "common" is the paper's form:
        every intercept is the common factor, so the model cannot fit the series' means.
    sampling : as in `cvar`.
    """
    free = options.choice("intercepts", intercepts, ("free", "common")) == "free"
    lags = options.whole_number("lags", lags, 1)
    return _FactorPanel(countries, lags, Sampling.of(sampling), free)


def loadings(table: np.ndarray, lags: int) -> np.ndarray:
    """(factor, equation, regressor), from the columns by (country, variable)."""
    count, country_and_variable = table.size, np.divmod(np.argsort(table, axis=None), len(table.T))
    members = [labels == label for labels in country_and_variable for label in np.unique(labels)]
    by_lag = np.arange(1, lags + 1).repeat(count)
    slopes = [np.outer(own, np.tile(own, lags)) for own in members]
    slopes += [np.tile(by_lag == lag, (count, 1)) for lag in range(2, lags + 1)]
    return np.pad(
        np.pad(slopes, ((0, 0), (0, 0), (1, 0))), ((1, 0), (0, 0), (0, 0)), constant_values=1
    )


@dataclasses.dataclass(frozen=True)
class _FactorPanel(Rival):
    free_intercepts: bool
    _WIDEST = 1

    def _problem(self, sample: Sample) -> Problem:
        table, columns = sample.table("factor_panel"), np.arange(len(sample.names))[None]
        lagged = picked(columns, sample.names, range(1, self.lags + 1))
        design = Design(sample, ["all"], columns, [lagged])
        decay = np.append(np.ones(sum(table.shape)), np.arange(1, self.lags + 1) ** 2)
        squares, shape = sample.xp.exp(design.log_scale), loadings(table, self.lags)[None]
        parts = [shape, squares.sum(axis=1, keepdims=True) / decay[None], design.log_scale]
        if self.free_intercepts:
            shape[..., 0] = 0
            parts.append(INTERCEPT_VARIANCE * squares)
        prior = FactorPrior(*(cast(part, sample.dtype) for part in parts))
        return design.problem("Panel VAR with coefficient factors", FactorGibbs, prior)
