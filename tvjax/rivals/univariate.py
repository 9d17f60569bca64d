"""Models of one series at a time."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.precision import cast
from tvjax.errors import InputError, listing
from tvjax.rivals.base import Problem, Rival, Sampling, SamplingOptions
from tvjax.rivals.design import Design, picked
from tvjax.rivals.results import RivalFit
from tvjax.rivals.sample import Sample
from tvjax.samplers.floors import variance_floor
from tvjax.samplers.lanes import Lanes
from tvjax.samplers.systems import SystemGibbs
from tvjax.samplers.trends import TrendGibbs
from tvjax.samplers.var_model import OWN_MEAN

_STEP_PRIOR = (2.0, 0.04)


def ar_sv(
    lags: int | Sequence[int] | Mapping[str, int] = 4,
    *,
    countries: Any = None,
    **sampling: Unpack[SamplingOptions],
) -> Rival:
    """An autoregression with stochastic volatility for each column (Clark and Ravazzolo 2015).

    Lag l has prior variance 0.04/l², and the intercept 100 s². The log variance starts from
    N(log s², 10), and its steps have an IG(2, 0.04) variance. All columns use the rows after
    the longest lag.

    Parameters
    ----------
    lags : one order, one for each column, or a dict or Series from names to orders. In a long
        frame, a variable's name stands for it in every country. Bai and others (2022) use 2 for
        growth and 4 for interest rates.
    countries : where a long frame holds its countries, as in `bvar_sv`.
    sampling : as in `cvar`.
    """
    if isinstance(lags, pd.Series) and not isinstance(lags.index, pd.RangeIndex):
        lags = lags.to_dict()
    listed = list(lags.values()) if isinstance(lags, Mapping) else np.ravel(lags).tolist()
    if not listed:
        raise InputError("lags is empty. Give one order, or one for each column.")
    longest = max(options.whole_number("lags", order, 1) for order in listed)
    return _Autoregressions(countries, longest, Sampling.of(sampling), lags)


def ucsv(*, countries: Any = None, **sampling: Unpack[SamplingOptions]) -> Rival:
    """A random-walk trend in noise for each column, both with stochastic volatility (Chan 2018).

    The trend and both log variances start from N(0, 10), so the series should not lie many
    standard deviations from zero. A log variance's steps have the signed size ω ~ N(0, 0.2²).
    The fit has `trend()`; on the last axis of `draws["omega"]` and `draws["log_volatility"]`,
    the noise comes first and the trend second.

    Parameters
    ----------
    countries : where a long frame holds its countries, as in `bvar_sv`.
    sampling : as in `cvar`.
    """
    return _Trends(countries, 0, Sampling.of(sampling))


@dataclasses.dataclass(frozen=True)
class _Autoregressions(Rival):
    orders: Any
    _WIDEST = 84

    def _problem(self, sample: Sample) -> Problem:
        columns = np.arange(len(sample.names))[:, None]
        lagged = picked(columns, sample.names, range(1, self.lags + 1))
        design = Design(sample, sample.names, columns, [lagged])
        within = design.lags <= self._by_column(sample)[:, None, None]
        base = sample.xp.where(within, np.log(OWN_MEAN) + design.litterman(), -np.inf)
        prior = design.prior(base, separate_steps=_STEP_PRIOR)
        return design.problem("Autoregressions with stochastic volatility", SystemGibbs, prior)

    def _by_column(self, sample: Sample) -> np.ndarray:
        orders, names = self.orders, sample.names
        if isinstance(orders, Mapping):
            given = {str(name): order for name, order in orders.items()}
            found = [
                given.get(a, given.get(b)) for a, b in zip(names, sample.variables, strict=True)
            ]
            if missing := [name for name, order in zip(names, found, strict=True) if not order]:
                raise InputError(f"lags has no entry for {listing(missing)}. Give each an order.")
            return np.array(found)
        if np.ndim(orders) and np.size(orders) != len(names):
            raise InputError(
                f"lags has {np.size(orders)} entries for the {len(names)} columns of y. Give one "
                "each, or a single order."
            )
        return np.broadcast_to(np.ravel(orders), len(names))


@dataclasses.dataclass(frozen=True)
class _Trends(Rival):
    _WIDEST = 84

    def _problem(self, sample: Sample) -> Problem:
        rows, count = sample.values.shape
        units = cast(sample.scales(sample.values)[0], sample.dtype)
        scaled = (sample.values / units).T[..., None]
        y, floor = sample.padded(scaled), cast(variance_floor(scaled, sample.xp), sample.dtype)

        def finish(draws: dict[str, Any]) -> RivalFit:
            shift = 2 * sample.xp.log(units)[:, None]
            draws["last_trend"] *= units
            draws["last_log_volatility"] += shift
            if "trend" in draws:
                draws["trend"] = draws["trend"][..., :rows] * units[:, None]
                draws["log_volatility"] = draws["log_volatility"][..., :rows, :] + shift[:, None]
            return RivalFit(
                draws=draws,
                details={},
                _series=cast(sample.values, sample.dtype),
                _layout=None,
                names=sample.names,
                systems=sample.names,
                equations=(("noise", "trend"),) * count,
                regressors=((),) * count,
                _name="Trends in noise, with stochastic volatility",
                _calendar=sample.calendar,
            )

        return Problem(TrendGibbs, Lanes(y, y, np.full(count, rows, np.int32), (), floor), finish)
