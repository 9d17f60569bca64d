"""The structural VAR identified by one instrument, constant or time-varying."""

import functools
from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.context import Bandwidth, Context, Smoothing, locate
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.precision import cast, evaluate, has_tracers
from tvjax.data.var_checks import check_horizon, check_instrument, check_var
from tvjax.errors import InputError
from tvjax.kernels.bands import anderson_rubin
from tvjax.kernels.compiling import self_contained
from tvjax.kernels.windows import Kernel
from tvjax.report.bands import Bands, normal_critical
from tvjax.report.checks import checked
from tvjax.report.fit import InstrumentedFit
from tvjax.report.hypothesis import HypothesisTest, checked_test
from tvjax.report.support import unsupported
from tvjax.svar import diagnostics_core, iv_core, var_core
from tvjax.svar.iv_core import IvSpec
from tvjax.svar.shared import portmanteau_test, thin_windows


class SvarIvResult(InstrumentedFit):
    """What `svar_iv` returns. `bands` also takes `kind="anderson_rubin"`.

    Attributes
    ----------
    irf, se : ([date,] horizon + 1, variable).
    fevd : the shock's share of each forecast error variance, shaped like `irf`.
    strength : ([date]) the Wald statistic of the instrument's covariance with the residual of
        the variable `shock`.
    alpha : ([date]) the instrument's covariance with the unit-variance shock.

    `fevd` and `alpha` are None for the internal method.
    """

    irf: Any
    se: Any
    fevd: Any
    alpha: Any
    _divisor_covariance: Any
    _divisor_variance: Any
    _spec: IvSpec = eqx.field(static=True)

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t", "anderson_rubin")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables."""
        return self.context.names("y")

    def shocks(self) -> Any:
        """The unit-variance shock at every row, each from that row's own fit; NaN if unused.

        A Series for pandas input. It needs the external method.
        """
        if self._spec.internal:
            raise InputError(
                "shocks() needs method='external': an internal instrument identifies responses "
                "even where the shock cannot be recovered."
            )
        context, calendar = self.context, self.context.calendar
        if context.varying and context.positions.ndim == 1:
            context = context.moved(np.arange(len(calendar)))
        values = context.run(iv_core.structural_shocks, lags=self._spec.lags)
        if has_tracers(values) or not calendar.labelled:
            return values
        return pd.Series(values, calendar.index, name="shock")

    def invertibility_test(self, small_sample: bool = True) -> HypothesisTest:
        """Test that the instrument does not Granger-cause y, as the external method assumes.

        By default the statistic is an F with corrected degrees of freedom. `small_sample=False`
        gives the Wald statistic of Braun, Kapetanios and Marcellino (2025), against a χ².
        """
        small_sample, lags = options.flag("small_sample", small_sample), self._spec.lags
        core = diagnostics_core.invertibility
        test = HypothesisTest(
            **self.context.run_by_date(core, lags=lags, small_sample=small_sample),
            df=len(self.names) * lags,
            name="Invertibility test",
            null="the instrument's lags do not enter the equations of y",
            context=self.context,
            caveat="" if small_sample else "Uncorrected, the test over-rejects in a large VAR.",
        )
        return checked_test(test)

    def portmanteau(self, order: int) -> HypothesisTest:
        """Test the residuals of the VAR in y for serial correlation up to `order`."""
        return portmanteau_test(self.context, self._spec.lags, order)

    def _title(self) -> str:
        kind = "internal" if self._spec.internal else "external"
        return f"{'Time-varying ' * self.context.varying}SVAR with an {kind} instrument"

    def _facts(self) -> dict[str, str]:
        spec, extras = self._spec, self.context.extras
        size, anchor = f"{float(extras['size']):g}", extras["anchor"]
        if spec.unit:
            when = "" if anchor is None else f" in {self.context.calendar.name(float(anchor))}"
            shock = f"moves {self.names[spec.shock]} by {size} on impact{when}"
        else:
            shock = f"{size} s.d. of the {'instrument' if spec.internal else 'structural shock'}"
        facts = {
            "Variables": f"{', '.join(self.names)} (lags: {spec.lags})",
            "Instrument": self.context.names("z")[0],
            "Shock": shock + ", responses cumulated" * spec.cumulative,
        }
        if self.context.names("exog"):
            facts["Exogenous"] = f"{len(self.context.names('exog'))} columns"
        facts |= super()._facts()
        facts["Instrument strength"] += f" (for {self.names[spec.shock]})"
        return facts

    def _weakness_advice(self) -> str:
        scale = "" if self._spec.unit else "scale='unit' and "
        sets = f"For valid sets, use {scale}bands(kind='anderson_rubin')."
        if len(self.names) == 1:
            return sets
        return (
            f"Strength is measured on {self.names[self._spec.shock]}; if the instrument is meant "
            f"to move another variable, name that with shock={self._clearer_impact()}. {sets}"
        )

    def _clearer_impact(self) -> str:
        """A remark on the variable whose impact has the largest t statistic, if it is another."""
        if self._spec.unit:  # its t statistics are those of ratios to a weak divisor
            return ""
        irf, se = (np.asarray(a)[..., 0, :].reshape(-1, len(self.names)) for a in self._values())
        clearest = np.divide(np.abs(irf), se, out=np.zeros_like(se), where=se > 0).sum(0).argmax()
        if clearest == self._spec.shock:
            return ""
        return f" (its impact is clearest on {self.names[clearest]})"

    def _lags(self) -> dict[str, int]:
        return {"y": self._spec.lags, "z": self._spec.lags * self._spec.internal}

    def _support_notes(self) -> list[str]:
        notes, anchor = super()._support_notes(), self.context.extras["anchor"]
        if anchor is None:
            return notes
        flagged, cause = unsupported(self.context, np.atleast_1d(anchor), self._lags())
        if flagged.any():
            notes.append(f"No usable row is at or near the anchor: {cause}. Move it there.")
        return notes

    def _notes(self) -> list[str]:
        spec, context = self._spec, self.context
        terms = 1 + (len(self.names) + spec.internal) * spec.lags + len(context.names("exog"))
        return super()._notes() + thin_windows(context, self.n_eff, self.ok, terms)

    def _values(self) -> tuple[Any, Any]:
        return self.irf, self.se

    def _axes(self) -> dict[str, pd.Index]:
        return {"horizon": pd.RangeIndex(self._spec.horizon + 1), "variable": pd.Index(self.names)}

    def _sup_t(self, key: Any, level: float, draws: int) -> Any:
        context = self.context
        arguments = (context.extras["anchor"], key, cast(level, context.dtype))
        return context.run_by_date(iv_core.sup_t_values, *arguments, spec=self._spec, draws=draws)

    def _other_bands(self, kind: str, level: float) -> Bands:
        critical = cast(normal_critical(level) ** 2, self.se.dtype)
        moments = (self._divisor_covariance, self._divisor_variance[..., None, None])
        lower, upper, shape = evaluate(
            anderson_rubin, self.se.dtype, self.irf, self.se, *moments, critical
        )
        return Bands(lower, upper, critical, shape, level, kind)

    def _refit(self, context: Context) -> Self:
        if not context.varying:
            context = eqx.tree_at(lambda c: c.extras, context, {**context.extras, "anchor": None})
        return self._of(context, self._spec)

    @classmethod
    def _of(cls, context: Context, spec: IvSpec) -> Self:
        extras = context.extras
        fields = context.run_by_date(iv_core.estimate, extras["size"], extras["anchor"], spec=spec)
        hidden = {
            f"_{name}": fields.pop(name) for name in ("divisor_covariance", "divisor_variance")
        }
        return cls(**{"fevd": None, "alpha": None, **fields}, **hidden, context=context, _spec=spec)


@self_contained
def svar_iv(
    y: Data,
    z: Data,
    *,
    lags: int,
    horizon: int,
    method: str = "external",
    scale: str = "sd",
    anchor: Any = None,
    shock: int | str = options.FIRST,
    size: Any = 1.0,
    cumulative: bool = False,
    exog: Data | None = None,
    bandwidth: Bandwidth = None,
    kernel: Kernel = "gaussian",
    degree: int = 0,
    at: Any = None,
    u: Any = None,
    weights: Data | None = None,
    hac_lags: int = 0,
    dtype: DTypeLike | None = None,
) -> SvarIvResult:
    """Impulse responses to the shock that `z` measures (Braun, Kapetanios and Marcellino 2025).

    Parameters
    ----------
    y : the VAR's variables.
    z : one instrument. It may cover a shorter span; zeros are data.
    lags, horizon : the VAR's order, and the last horizon.
    method : "external" correlates z with the VAR's residuals, and assumes that they span the
        shock. "internal" orders z first in the VAR, and does not.
    scale : "sd" for a one-s.d. shock, or with the internal method a one-s.d. innovation in z;
        "unit" for a shock that moves the variable `shock` by one on impact.
    anchor : with `scale="unit"`, the one date at which that impact is one, so that the shock
        has the same size at all dates. Choose a date where `strength` is high.
    shock : the name or position in y of the variable that the shock is normalised on. With
        either scale, `strength` is measured on it, so name the one that z is meant to move.
    size : multiplies the responses.
    cumulative : sum the responses over horizons.
    exog : further regressors, which enter as given.
    bandwidth, kernel, degree, at, u, weights, hac_lags, dtype : as in `regress`. Here "cv"
        minimises the error of one-step forecasts given the current instrument.
    """
    smoothing = Smoothing(bandwidth, kernel, degree, at, u, hac_lags, dtype)
    if z is None:
        raise InputError("z is None. Pass an instrument, or use tvjax.var for recursive responses.")
    inputs = align({"y": y, "z": z, "exog": exog}, weights)
    inputs.require_one_column("z", "Fit each instrument in turn, or combine them first.")
    rows = len(inputs.calendar)
    spec = IvSpec(
        lags=options.whole_number("lags", lags, 1),
        horizon=check_horizon(horizon, smoothing.date_count(rows), rows, inputs.width("y") + 1),
        internal=options.choice("method", method, ("external", "internal")) == "internal",
        unit=options.choice("scale", scale, ("sd", "unit")) == "unit",
        shock=options.column("shock", shock, inputs.names["y"]),
        cumulative=options.flag("cumulative", cumulative),
    )
    size = options.scalar("size", size)
    used = check_var(inputs, ("z", "y") if spec.internal else ("y",), spec.lags, smoothing)
    if inputs.concrete:
        check_instrument(inputs, used)
    context = smoothing.context(
        inputs,
        first_row=spec.lags,
        cross_validate=functools.partial(var_core.cross_validate, lags=spec.lags),
        size=size,
        anchor=_anchor_position(anchor, inputs, spec, smoothing),
    )
    return checked(SvarIvResult._of(context, spec))


def _anchor_position(anchor: Any, inputs: Inputs, spec: IvSpec, smoothing: Smoothing) -> Any:
    if anchor is None:
        return None
    if not spec.unit:
        raise InputError("anchor needs scale='unit'; with scale='sd' there is nothing to anchor.")
    if smoothing.bandwidth is None:
        raise InputError("anchor needs a bandwidth; without one, parameters are constant.")
    positions = locate(inputs.calendar, anchor, "anchor")
    if len(positions) != 1:
        raise InputError(f"anchor must be one date; got {len(positions)}.")
    return positions[0]
