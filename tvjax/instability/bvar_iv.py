"""The Bayesian VAR with a shock identified by an external instrument."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Data, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.data.series import check_noisy
from tvjax.data.trimming import trimmed
from tvjax.errors import InputError, listing, warn
from tvjax.instability.bvar_iv_core import proxy_posterior
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.status import Status
from tvjax.report.fit import WEAK_INSTRUMENT
from tvjax.report.posterior import PosteriorResponses, response_labels
from tvjax.report.text import number

_FEWEST_ROWS = 4
_FAILURES = {
    Status.NO_INSTRUMENT: "z is missing or constant in its sample.",
    Status.NOT_FINITE: "they are not finite. Check y for gaps and for explosive series.",
    Status.NOT_CONVERGED: "the search for the tightness did not converge. Pass tightness=.",
}


class BvarIvResult(PosteriorResponses):
    """The result of `bvar_iv`: responses to a shock that moves one variable by one on impact.

    Attributes
    ----------
    draws : (1, draws, horizon + 1, variable), independent draws as a single chain.
    irf, irf_draws : their medians, (horizon + 1, variable), and all with the draw first.
    tightness, log_marginal_likelihood : the latter at that tightness, without its gamma prior.
    first_stage_f : White's F of the shocked variable's posterior mean residual on the instrument.
    instrument_rows : how many rows identify the impact.
    status : not 0 if the estimates are NaN.
    """

    tightness: Any
    log_marginal_likelihood: Any
    first_stage_f: Any
    instrument_rows: Any
    status: Any
    proxy_uncertainty: bool = eqx.field(static=True)
    _settings: tuple[tuple[str, str], ...] = eqx.field(static=True)
    _sample_notes: tuple[str, ...] = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether there are responses."""
        return self.status == 0

    @property
    def strength(self) -> Any:
        """`first_stage_f`, under the name that other results use."""
        return self.first_stage_f

    def _facts(self) -> dict[str, str]:
        return {
            **dict(self._settings),
            "First-stage F": f"{number(float(self.first_stage_f))}, on {self.instrument_rows} rows",
            "Tightness": number(float(self.tightness)),
            "Log marginal likelihood": f"{float(self.log_marginal_likelihood):.2f}",
            "Shown": f"medians and standard deviations of {self.draws.shape[1]} draws",
        }

    def _concerns(self) -> list[str]:
        if self.status:
            return [f"There are no responses, because {_FAILURES[Status(int(self.status))]}"]
        if self.first_stage_f >= WEAK_INSTRUMENT:
            return []
        return [
            f"The instrument is weak (first-stage F = {float(self.first_stage_f):.1f}), so the "
            "bands may cover less than they claim and standard deviations mean little. svar_iv "
            "has sets that are robust to this."
        ]

    def _notes(self) -> list[str]:
        notes = [*self._concerns(), *self._sample_notes]
        if not self.proxy_uncertainty:
            notes.append(
                "With proxy_uncertainty=False the bands ignore the instrument's sampling error. "
                "In simulations, 90% bands on impact then cover about 10% of the time."
            )
        return notes


def _instrument_sample(calendar: Calendar, sample: Any) -> np.ndarray:
    """Whether each row lies within `sample`, both ends included."""
    sample = (None, None) if sample is None else sample
    if not isinstance(sample, tuple | list) or len(sample) != 2:
        raise InputError(f"sample must be a pair (start, end); got {sample!r}.")
    start = 0 if sample[0] is None else calendar.edges(sample[0], "sample")[0]
    end = len(calendar) - 1 if sample[1] is None else calendar.edges(sample[1], "sample")[1]
    if start > end:
        raise InputError(f"sample={sample!r} ends before it starts. Swap the two.")
    rows = np.arange(len(calendar))
    return (start <= rows) & (rows <= end)


def _check_instrument(z: np.ndarray, wanted: np.ndarray, calendar: Calendar) -> list[str]:
    """Refuse an instrument with nothing to say on the `wanted` rows, and name its inner gaps."""
    rows = np.flatnonzero(wanted & ~np.isnan(z))
    remedy = "Widen sample, and note that the first `lags` rows have no residual."
    check_rows(len(rows), _FEWEST_ROWS, "the instrument z", remedy)
    span = f"from {calendar.name(rows[0])} to {calendar.name(rows[-1])}"
    if np.ptp(z[rows]) == 0:
        raise InputError(f"z is constant {span}, so it identifies nothing. Widen sample.")
    gaps = calendar.names(np.setdiff1d(np.arange(rows[0], rows[-1]), rows))
    skipped = f", except {listing(gaps)}, where it is missing" if gaps else ""
    return [f"The instrument is used {span}{skipped}."]


@self_contained
def bvar_iv(
    y: Data,
    z: Data,
    *,
    lags: int,
    horizon: int,
    tightness: Any = None,
    own_lag: Any = 1.0,
    shock: int | str = options.FIRST,
    sample: tuple[Any, Any] | None = None,
    proxy_uncertainty: bool = True,
    draws: int = 1000,
    key: Any = 0,
    dtype: DTypeLike | None = None,
) -> BvarIvResult:
    """Responses in a Bayesian VAR to the shock that an external instrument identifies.

    The prior is the conjugate Minnesota, with its tightness chosen as in Giannone, Lenza and
    Primiceri (2015). Each draw's impact is the covariance of its residuals with the instrument.

    Parameters
    ----------
    y : (rows, variables). The VAR has an intercept, and uses every row.
    z : (rows,), the instrument. It may be missing in any row.
    lags, horizon : of the VAR, and of the last response.
    tightness : the prior standard deviation of a variable's own first lag. None maximises the
        marginal likelihood times a gamma density of mode 0.2 and standard deviation 0.4.
    own_lag : the prior mean of that lag: 1 for levels, 0 for growth rates.
    shock : the name or position of the variable that rises by one on impact.
    sample : (start, end), the first and last dates at which to use `z`. Either may be None.
        A year or a quarter stands for all of its rows.
    proxy_uncertainty : whether each draw weights the rows of that covariance by a Bayesian
        bootstrap. Without it, bands are far too narrow at short horizons.
    draws, key : the number of independent draws, and their random key or seed.
    dtype : float64 by default.

    Returns
    -------
    BvarIvResult
        With `irf`, `irf_draws`, `bands()`, `tightness` and `log_marginal_likelihood`.
    """
    lags, horizon = options.whole_number("lags", lags, 1), options.whole_number("horizon", horizon)
    draws, own_lag = options.whole_number("draws", draws, 1), options.scalar("own_lag", own_lag)
    proxy_uncertainty = options.flag("proxy_uncertainty", proxy_uncertainty)
    if tightness is not None:
        tightness = options.scalar("tightness", tightness, positive=True)
    if z is None:
        raise InputError("z is None. Pass the instrument.")
    given = align({"y": y, "z": z})
    given.require_one_column("z", "Use one instrument at a time.")
    names = given.names["y"]
    shock = options.column("shock", shock, names)
    kept = trimmed(dataclasses.replace(given, series={"y": given.series["y"]}))
    calendar, notes = kept.inputs.calendar, kept.notes
    rows, most = slice(kept.first, kept.first + len(calendar)), len(calendar) - _FEWEST_ROWS
    remedy = f"The largest feasible lags is {most}." if most > 0 else "Use more rows."
    check_rows(len(calendar), lags + _FEWEST_ROWS, f"a VAR with lags={lags}", remedy)
    instrument, wanted = (
        given.series["z"][rows, 0],
        _instrument_sample(given.calendar, sample)[rows],
    )
    wanted[:lags] = False
    if kept.inputs.concrete:
        check_noisy(kept.inputs)
        if len(calendar) > len(names):
            Columns.of(kept.inputs, "y").check_independent(np.ones(len(calendar), bool))
    if not has_tracers(instrument):
        notes += _check_instrument(instrument, wanted, calendar)
    check_memory(
        24 * draws * (horizon + 2) * len(names) + 200 * (lags * len(names)) ** 2,
        "bvar_iv",
        "Use fewer draws, horizons or lags",
    )

    precision = choose_dtype(dtype, (given.series, tightness, own_lag))
    found: dict[str, Any] = evaluate(
        proxy_posterior,
        precision,
        cast(kept.inputs.series["y"], precision),
        cast(instrument, precision),
        wanted,
        None if tightness is None else cast(tightness, precision),
        cast(own_lag, precision),
        options.random_key(key),
        lags=lags,
        horizon=horizon,
        shock=shock,
        proxy_uncertainty=proxy_uncertainty,
        draws=draws,
    )
    settings = {
        "Sample": f"{calendar.name(lags)} to {calendar.name(len(calendar) - 1)}, {lags} lags",
        "Instrument": given.names["z"][0],
        "Shock": f"raises {names[shock]} by 1 on impact",
    }
    result = BvarIvResult(
        **found,
        _name="Bayesian VAR with an external instrument",
        _labels=response_labels(horizon, names),
        proxy_uncertainty=proxy_uncertainty,
        _settings=tuple(settings.items()),
        _sample_notes=tuple(notes),
    )
    if not has_tracers(result):
        warn(result._concerns())
    return result
