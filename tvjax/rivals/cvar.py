"""A separate VAR for each country."""

import dataclasses
from typing import Any, Unpack

import numpy as np

from tvjax.data import options
from tvjax.rivals.base import Problem, Rival, Sampling, SamplingOptions
from tvjax.rivals.design import Design, country_columns, picked
from tvjax.rivals.sample import Sample
from tvjax.samplers.minnesota_ng import MinnesotaNormalGamma
from tvjax.samplers.priors import Minnesota
from tvjax.samplers.systems import SystemGibbs
from tvjax.samplers.var_model import DOMESTIC_MEAN, IMPACT_VARIANCE, OWN_MEAN

_STEP_PRIOR = (5.0, 0.04)


def cvar(
    countries: Any = None,
    lags: int = 4,
    *,
    prior: str = "minnesota",
    **sampling: Unpack[SamplingOptions],
) -> Rival:
    """Country VARs with stochastic volatility: CVAR and CVAR-H in Bai and others (2022).

    Countries are independent, and may have different variables. `draws["lambda"]` holds each
    country's tightness on own lags and on its other variables.

    Parameters
    ----------
    countries : as in `bvar_sv`.
    lags : the VARs' order.
    prior : "minnesota" is `bvar_sv`'s, country by country. "minnesota_ng" is Chan's (2021): the
        VAR is in structural form, with independent volatilities whose steps have IG(5, 0.04)
        variances, and each Minnesota variance is multiplied by 2ψ. We take ψ ~ G(ν, ν/2) as Bai
        and others print it, so 2ψ has mean 4; `draws["nu"]` is ν ~ G(1, 1). They leave open the
        priors of intercepts and contemporaneous terms, and we keep CVAR's.
    sampling : `standardize`, `num_warmup`, `num_samples`, `num_chains`, `thinning` and `dtype`,
        as in `bvar_sv`.
    """
    structural = options.choice("prior", prior, ("minnesota", "minnesota_ng")) == "minnesota_ng"
    model = _StructuralVars if structural else _CountryVars
    return model(countries, options.whole_number("lags", lags, 1), Sampling.of(sampling))


@dataclasses.dataclass(frozen=True)
class _CountryVars(Rival):
    def _problem(self, sample: Sample) -> Problem:
        columns = country_columns(sample)
        lagged = picked(columns, sample.names, range(1, self.lags + 1))
        design = Design(sample, list(sample.groups), columns, [lagged])
        shrinkage = Minnesota((OWN_MEAN, DOMESTIC_MEAN))
        prior = design.prior(design.litterman(), shrinkage, 1 - design.is_own())
        return design.problem("Country VARs", SystemGibbs, prior)


@dataclasses.dataclass(frozen=True)
class _StructuralVars(Rival):
    def _problem(self, sample: Sample) -> Problem:
        columns = country_columns(sample)
        terms = picked(columns, sample.names, range(self.lags + 1))
        design = Design(sample, list(sample.groups), columns, [terms])
        now, earlier = design.lags == 0, np.tri(columns.shape[1], len(design.lags), -1, bool)
        impact = np.where(earlier, np.log(IMPACT_VARIANCE), -np.inf)
        prior = design.prior(
            sample.xp.where(now, impact, design.litterman()),
            MinnesotaNormalGamma((OWN_MEAN, DOMESTIC_MEAN)),
            sample.xp.where(now, -1, 1 - design.is_own()),
            _STEP_PRIOR,
        )
        return design.problem("Country VARs with hierarchical shrinkage", SystemGibbs, prior)
