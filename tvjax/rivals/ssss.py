"""One VAR for all countries, which searches for absent links and for equal dynamics."""

import dataclasses
from typing import Any, Unpack

import numpy as np

from tvjax.data.precision import cast
from tvjax.errors import InputError
from tvjax.rivals.base import Problem, Rival, Sampling, SamplingOptions
from tvjax.rivals.design import Design, picked
from tvjax.rivals.sample import Sample
from tvjax.samplers.panel_vars import SearchGibbs, SearchPrior

MOST_VARIABLES = 40


def ssss(countries: Any = None, **sampling: Unpack[SamplingOptions]) -> Rival:
    """Koop and Korobilis's (2016) specification search, with one lag and stochastic volatility.

    Country j's lags in country i's equations have variance 4 or 0.01, as
    `draws["dependent"][..., i, j]` is 1 or 0. Two countries' own-lag matrices differ with
    variance 4 or 0.01, as `draws["different"]` is 1 or 0. Each indicator is 1 with prior
    probability one half.

    With three or more countries those pairwise laws define no joint prior, so we choose one: given
    the indicators, the own-lag matrices have a normal density proportional to the product of the
    pairwise densities and N(0, 4). The sampler is exact for it. Korobilis (2016) instead imposes
    the equalities on each draw. Intercepts are N(0, 100 s²).

    All n(n + 1) coefficients are drawn jointly, at a cost that grows as n⁶, so more than 40
    variables are refused.

    Parameters
    ----------
    countries : as in `bvar_sv`. All need the same variables in the same order.
    sampling : as in `cvar`.
    """
    return _Search(countries, 1, Sampling.of(sampling))


def block_places(table: np.ndarray) -> np.ndarray:
    """`SearchPrior.places`, from the columns by (country, variable)."""
    places = table[:, None, :, None] * (table.size + 1) + 1 + table[:, None]
    return places.reshape(len(table), len(table), -1)


@dataclasses.dataclass(frozen=True)
class _Search(Rival):
    _WIDEST = 1

    def _problem(self, sample: Sample) -> Problem:
        if (count := len(sample.names)) > MOST_VARIABLES:
            raise InputError(
                f"ssss draws all {count * (count + 1):,} coefficients of {count} variables at "
                f"once, which is impractical beyond {MOST_VARIABLES} variables. Use fewer, or "
                "bvar_sv, which draws an equation at a time."
            )
        places, columns = block_places(sample.table("ssss")), np.arange(count)[None]
        design = Design(sample, ["all"], columns, [picked(columns, sample.names, [1])])
        prior = SearchPrior(cast(places[None], np.int32), cast(design.log_scale, sample.dtype))
        return design.problem("Panel VAR with specification search", SearchGibbs, prior)
