"""The Bayesian VAR-X with time-varying coefficients."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from tvjax.bayes import varx_core
from tvjax.data import options
from tvjax.data.context import Smoothing
from tvjax.data.design import Columns
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.limits import check_memory
from tvjax.data.precision import array_library, cast, choose_dtype, evaluate, in_precision
from tvjax.data.var_checks import check_var
from tvjax.errors import InputError
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.status import Status, status_unless
from tvjax.report import convergence
from tvjax.report.checks import checked
from tvjax.report.posterior import PosteriorResponses, response_labels
from tvjax.report.progress import sweep_bar
from tvjax.report.text import Table
from tvjax.samplers import chains
from tvjax.samplers.varx import VarxGibbs

_LEAST_AGREEMENT = 0.95  # of the draws, on the sign of the impact at the anchor
_ROOT_OPERATIONS, _FEWEST_ROOT_DRAWS = 10**11, 50


class VarxResult(PosteriorResponses):
    """What `tvp_varx` returns.

    Attributes
    ----------
    draws : (chain, draw, date, horizon + 1, variable), the responses.
    irf, irf_draws : their medians, (date, horizon + 1, variable), and all with the draw first.
    sigma : (chain, draw, n, n), the errors' covariance, in the units of y.
    step_variances : (chain, draw, equation, regressor), on the standardised scale. The
        regressors are the intercept, the lags and the instrument.
    anchor_impact : (chain, draw), the effect of one unit of z on `shock` at the anchor.
    explosive_share : (date,), of the draws; in a large model, of an even sample of them. Such
        draws are kept.
    """

    sigma: Any
    step_variances: Any
    anchor_impact: Any
    explosive_share: Any
    _settings: tuple[tuple[str, str], ...] = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether each (chain, draw) is finite."""
        return array_library(self.anchor_impact).isfinite(self.anchor_impact)

    @property
    def status(self) -> Any:
        """Each draw's `tvjax.Status` code."""
        return status_unless(self.ok, Status.NOT_FINITE)

    def diagnostics(self) -> pd.DataFrame:
        """Split R-hat and effective sizes, from up to 200 parameters of each kind."""
        self._require_single("diagnostics")
        groups = {"impacts": self.draws[:, :, :, 0], "sigma": self.sigma}
        return convergence.table(groups | {"step_variances": self.step_variances}, screen=True)

    def _take_dates(self, positions: np.ndarray) -> Self:
        taken = super()._take_dates(positions)
        return dataclasses.replace(taken, explosive_share=self.explosive_share[..., positions])

    def _facts(self) -> dict[str, str]:
        explosive = {"Explosive draws": f"{np.mean(self.explosive_share):.1%}, kept"}
        return dict(self._settings) | super()._facts() | explosive

    def _more_tables(self) -> list[Table]:
        return [convergence.summary_table(self.diagnostics())]

    def _notes(self) -> list[str]:
        if failures := convergence.failures(self.ok):
            return failures
        notes, rising = convergence.concerns(self.diagnostics()), np.mean(self.anchor_impact > 0)
        if max(rising, 1 - rising) < _LEAST_AGREEMENT:
            notes.append(
                f"The impact at the anchor is positive in {rising:.0%} of draws, and dividing by "
                "it makes the bands wide. Choose another anchor or shock."
            )
        return notes


def _rows(inputs: Inputs, labels: Any, argument: str, lags: int) -> np.ndarray:
    rows = inputs.calendar.locate(labels, argument)
    if np.any(rows < lags) or np.any(rows % 1):
        raise InputError(f"{argument} must name rows from {inputs.calendar.name(lags)} on.")
    return np.unique(rows).astype(np.int32)


@self_contained
def tvp_varx(
    y: Data,
    z: Data,
    *,
    lags: int,
    horizon: int,
    anchor: Any,
    shock: int | str = options.FIRST,
    at: Any = None,
    step_size: Any = 0.01,
    num_warmup: int = 1000,
    num_samples: int = 1000,
    num_chains: int = 2,
    thinning: int = 1,
    progress: bool | None = None,
    key: Any = 0,
    dtype: DTypeLike | None = None,
) -> VarxResult:
    """Responses in a VAR that has the instrument as a regressor, and drifts (Paul 2020).

    Each variable and the instrument are centred and divided by their s.d. Every coefficient is an
    independent random walk from N(0, 10). Its steps' variance is inverse gamma, with five degrees
    of freedom, which is a shape of 2.5. The errors' covariance is constant, and
    IW(n + 2, diag s²) a priori, where s² is a variable's AR(1) residual variance.

    Parameters
    ----------
    y : the VAR's variables.
    z : one instrument. A row with a gap in y, its lags or z gives no information.
    lags, horizon : the VAR's order, and the last horizon.
    anchor, shock : in each draw, the shock has the size that moves the variable `shock` by one
        on impact at the date `anchor`.
    at : the dates whose responses are kept; by default every row after the initial lags.
    step_size : the root of the prior mean of the steps' variance.
    num_warmup, num_samples, num_chains, thinning, progress, key, dtype : as in `bvar_sv`.
    """
    if z is None:
        raise InputError("z is None. Pass the instrument.")
    lags, horizon = options.whole_number("lags", lags, 1), options.whole_number("horizon", horizon)
    warmup = options.whole_number("num_warmup", num_warmup)
    thinning = options.whole_number("thinning", thinning, 1)
    draws = options.whole_number("num_samples", num_samples, thinning) // thinning
    count = options.whole_number("num_chains", num_chains, 1)
    step_size, key = options.scalar("step_size", step_size, positive=True), options.random_key(key)
    inputs = align({"y": y, "z": z})
    inputs.require_one_column("z", "Use one instrument at a time.")
    names, calendar = inputs.names["y"], inputs.calendar
    shock = options.column("shock", shock, names)
    as_regressor = {"y": inputs.series["y"], "exog": inputs.series["z"]}
    renamed = Inputs(
        as_regressor, {"y": names, "exog": inputs.names["z"]}, inputs.weights, calendar
    )
    if inputs.concrete:
        instrument = Columns.of(inputs, "z")
        instrument.check_independent(instrument.complete)
    check_var(renamed, ("y",), lags, Smoothing.constant(dtype))
    dates = np.arange(lags, len(calendar)) if at is None else _rows(inputs, at, "at", lags)
    if len(anchored := _rows(inputs, anchor, "anchor", lags)) != 1:
        raise InputError(f"anchor must be one date; got {len(anchored)}.")
    dtype, states = choose_dtype(dtype, inputs.series), lags * len(names)
    pairs = count * draws * len(dates)
    needed = 2 * dtype.itemsize * pairs * len(names) * (states + horizon + 3)
    check_memory(needed, "These draws", "Keep fewer dates with at, or fewer draws with thinning")

    given = (cast(part, dtype) for part in (*inputs.series.values(), step_size**2))
    data, units = evaluate(
        varx_core.standardised, dtype, *given, np.array([*dates, *anchored], np.int32), lags=lags
    )
    tuning = cast(warmup, np.int32)
    with (
        in_precision(dtype),
        sweep_bar(warmup + draws * thinning, progress) as bar,
    ):
        kept = chains.run_chains(
            VarxGibbs,
            chains.start_chains(key, tuning, (data,), kernel=VarxGibbs, chains=count),
            (data,),
            warmup=warmup,
            draws=draws,
            thinning=thinning,
            method=chains.default_method(),
            finished=lambda stretch, _: bar.update(stretch.stop - bar.n),
        )[1]
    every = min(
        1 + 22 * states**3 * pairs // _ROOT_OPERATIONS, -(-count * draws // _FEWEST_ROOT_DRAWS)
    )
    coefs = kept["coefs"].reshape(-1, *kept["coefs"].shape[2:])
    found = evaluate(
        varx_core.responses, dtype, coefs, units, horizon=horizon, shock=shock, every=every
    )
    settings = {
        "Variables": f"{', '.join(names)} (lags: {lags})",
        "Instrument": inputs.names["z"][0],
        "Shock": f"moves {names[shock]} by 1 on impact in {calendar.name(anchored[0])}",
    }
    result = VarxResult(
        draws=found["draws"].reshape(count, draws, *found["draws"].shape[1:]),
        sigma=kept["sigma"] * units[None, None, :-1, None] * units[None, None, None, :-1],
        step_variances=kept["step_variances"],
        anchor_impact=found["anchor_impact"].reshape(count, draws),
        explosive_share=found["explosive_share"],
        _name="Bayesian VAR-X with time-varying coefficients",
        _labels=response_labels(horizon, names),
        _calendar=calendar.part(dates),
        _settings=tuple(settings.items()),
    )
    return checked(result)
