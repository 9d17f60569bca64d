"""Country VARs joined by trade-weighted averages of the other countries' variables."""

import dataclasses
from typing import Any, Unpack

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.tables import as_pandas
from tvjax.errors import InputError, listing
from tvjax.rivals.base import Problem, Rival, Sampling, SamplingOptions
from tvjax.rivals.design import Design, Terms, picked
from tvjax.rivals.sample import Sample
from tvjax.samplers.priors import Minnesota
from tvjax.samplers.systems import SystemGibbs
from tvjax.samplers.var_model import DOMESTIC_MEAN, FOREIGN_MEAN, OWN_MEAN


def gvar(
    countries: Any = None,
    trade_weights: Any = None,
    *,
    lags: int = 4,
    **sampling: Unpack[SamplingOptions],
) -> Rival:
    """The global VAR (Pesaran and others 2009), with the priors of Bai and others (2022).

    Each country's VAR is `cvar`'s, plus its foreign averages at lags 0 to `lags`, which are taken
    as weakly exogenous. Their coefficients have variance λ s_i²/s_j², with no decay, and λ is the
    third entry of `draws["lambda"]`. Forecasts solve the stacked countries for each draw. The
    paper leaves the links between countries' shocks open, and we take them to be independent.

    Parameters
    ----------
    countries : as in `bvar_sv`. All need the same variables, in the same order and units.
    trade_weights : each row is a country's trade with the others. A frame is read by its labels,
        and may hold more countries; an array is in the order of y. The diagonal is ignored, and
        rows are rescaled to sum to one.
    lags : of domestic and of foreign variables.
    sampling : as in `cvar`.
    """
    if trade_weights is None:
        raise InputError(
            "gvar needs trade_weights: a row for each country's trade with the others."
        )
    lags = options.whole_number("lags", lags, 1)
    return _GlobalVar(countries, lags, Sampling.of(sampling), trade_weights)


@dataclasses.dataclass(frozen=True)
class _GlobalVar(Rival):
    trade_weights: Any
    _WIDEST = 14

    def _problem(self, sample: Sample) -> Problem:
        columns, countries = sample.table("gvar"), list(sample.groups)
        shares = trade_shares(self.trade_weights, countries)
        home = picked(columns, sample.names, range(1, self.lags + 1))
        labels = [[f"{name}*" for name in names] for names in home.names]
        abroad = Terms(np.tensordot(shares, home.weights, 1), labels, range(self.lags + 1))
        design = Design(sample, countries, columns, [home, abroad])
        foreign = np.arange(len(design.lags)) >= self.lags * columns.shape[1]
        prior = design.prior(
            design.litterman(2 * ~foreign),
            Minnesota((OWN_MEAN, DOMESTIC_MEAN, FOREIGN_MEAN)),
            sample.xp.where(foreign, 2, 1 - design.is_own()),
        )
        return design.problem("Global VAR", SystemGibbs, prior, trade_weights=shares)


def trade_shares(weights: Any, countries: list[str]) -> np.ndarray:
    """The weights among `countries`, with a zero diagonal and rows that sum to one."""
    weights = as_pandas(weights, "trade_weights")
    if isinstance(weights, pd.DataFrame):
        weights = weights.rename(index=str, columns=str)
        for side, labels in (("row", weights.index), ("column", weights.columns)):
            if odd := [country for country in countries if list(labels).count(country) != 1]:
                fault = "more than one" if odd[0] in labels else "no"
                raise InputError(
                    f"trade_weights has {fault} {side} for {listing(odd)}. Its {side}s are "
                    f"{listing(labels, 12)}."
                )
        weights = weights.loc[countries, countries]
    try:
        values = np.array(weights, float)
    except (TypeError, ValueError):
        raise InputError("trade_weights must be a square table of fixed numbers.") from None
    if values.shape != (len(countries),) * 2:
        raise InputError(
            f"trade_weights has shape {values.shape}, and y has {len(countries)} countries: "
            f"{listing(countries, 12)}. Give a row and a column for each."
        )
    np.fill_diagonal(values, 0)
    for fault, found in (("missing or infinite", ~np.isfinite(values)), ("negative", values < 0)):
        if pairs := [f"{countries[i]} with {countries[j]}" for i, j in np.argwhere(found)]:
            raise InputError(f"trade_weights is {fault} for the trade of {listing(pairs)}.")
    if closed := [country for country, row in zip(countries, values, strict=True) if not row.any()]:
        raise InputError(
            f"trade_weights gives {listing(closed)} no trade with the other countries of y, so "
            "there is no foreign average."
        )
    return values / values.sum(axis=1, keepdims=True)
