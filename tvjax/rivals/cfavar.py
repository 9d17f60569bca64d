"""Country VARs augmented with principal components of the other countries' series."""

import dataclasses
from typing import Any, NamedTuple, Unpack

import jax
import numpy as np
from jax import Array

from tvjax.data import options
from tvjax.data.design import check_rows
from tvjax.data.precision import cast
from tvjax.kernels.lapack import guarded
from tvjax.rivals.base import Problem, Rival, Sampling, SamplingOptions
from tvjax.rivals.design import Design, country_columns, picked
from tvjax.rivals.factors import FactorLaw, factor_law, principal_components
from tvjax.rivals.sample import Sample
from tvjax.samplers.priors import Minnesota
from tvjax.samplers.systems import SystemGibbs
from tvjax.samplers.var_model import DOMESTIC_MEAN, OWN_MEAN


def cfavar(
    countries: Any = None,
    max_factors: int = 4,
    *,
    lags: int = 4,
    **sampling: Unpack[SamplingOptions],
) -> Rival:
    """Factor-augmented country VARs: CFAVAR in Bai and others (2022).

    A country's factors are principal components of all foreign series, standardised over the
    rows given. They come after its variables in a VAR with `cvar`'s prior. Forecasts take the
    factors from a separate VAR, with no intercept, N(0, 100) coefficients and the least-squares
    covariance; `draws["factor_coefs"]` holds its coefficients.

    Bai and Ng's (2002) IC2 picks the number of factors, and BIC that VAR's order, up to `lags`;
    `details["factors"]` and `details["factor_lags"]` hold the choices. We keep at least one
    factor and one lag, give each factor an AR(1) residual variance of one, and take its shocks
    in forecasts to be independent of the country's, which the paper leaves open.

    Parameters
    ----------
    countries : as in `bvar_sv`. They may have different variables.
    max_factors : the most factors. There are always fewer than foreign series, unless those
        are just one.
    lags : the country VARs' order.
    sampling : as in `cvar`.
    """
    most = options.whole_number("max_factors", max_factors, 1)
    return _FactorVars(
        countries, options.whole_number("lags", lags, 1), Sampling.of(sampling), most
    )


@dataclasses.dataclass(frozen=True)
class _FactorVars(Rival):
    most: int
    _WIDEST = 14

    def _problem(self, sample: Sample) -> Problem:
        sample.require_countries("cfavar")
        xp, values, home = sample.xp, sample.values, country_columns(sample)
        abroad = [np.setdiff1d(np.arange(values.shape[1]), own) for own in home]
        most = min(self.most, max(max(map(len, abroad)) - 1, 1))
        model, remedy = f"a VAR of {most} factors", "Use fewer factors or lags, or more data."
        check_rows(len(values) - self.lags, most * (self.lags + 1) + 1, model, remedy)

        def factors_and_laws(values: Any) -> tuple[list, list]:
            found = [principal_components(values[:, others], most, xp) for others in abroad]
            return found, [factor_law(own, self.lags, home.shape[1], xp) for own in found]

        factors, laws = factors_and_laws(values) if xp is np else guarded(factors_and_laws, values)
        law = jax.tree.map(lambda *parts: cast(xp.stack(parts), sample.dtype), *laws)

        names = [f"{country} factor {i + 1}" for country in sample.groups for i in range(most)]
        added = values.shape[1] + np.arange(len(names)).reshape(-1, most)
        columns, names = np.hstack([home, added]), [*sample.names, *names]
        lagged, series = (
            picked(columns, names, range(1, self.lags + 1)),
            xp.hstack([values, *factors]),
        )
        design = Design(sample, list(sample.groups), columns, [lagged], series, names)
        shrinkage = Minnesota((OWN_MEAN, DOMESTIC_MEAN))
        return design.problem(
            "Factor-augmented country VARs",
            FactorVarGibbs,
            design.prior(design.litterman(), shrinkage, 1 - design.is_own()),
            law,
            factors=design.active[:, -most:].sum(axis=1),
            factor_lags=cast(law.lags, np.int32),
            factor_root=law.root,
        )


class _Position(NamedTuple):
    country: Any
    factor_coefs: Array


class FactorVarGibbs(SystemGibbs):
    """A country's sampler, and beside it independent draws from its factors' `FactorLaw`."""

    def start(self, *args: Any) -> Any:
        return _Position(super().start(*args), args[2].mean)

    def sweep(self, key: Array, position: Any, gain: Array, *args: Any) -> Any:
        law: FactorLaw = args[2]
        first, second = jax.random.split(key)
        return _Position(super().sweep(first, position.country, gain, *args), law.draw(second))

    def kept(self, position: Any, *args: Any) -> dict[str, Array]:
        return super().kept(position.country, *args) | {"factor_coefs": position.factor_coefs}
