"""What `svar_lp` returns."""

from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.precision import array_library, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.status import Status, reason_in_sample
from tvjax.projections import svar_lp_core as core
from tvjax.projections.failures import which_horizons
from tvjax.projections.svar_lp_fit import SvarLpSpec
from tvjax.report.bands import Bands
from tvjax.report.estimates import Estimates
from tvjax.report.fit import WEAK_INSTRUMENT
from tvjax.report.hypothesis import HypothesisTest
from tvjax.report.text import number

# An estimated unit root is often a little above one, and does no harm over a short recursion.
_EXPLOSIVE_ROOT, _EXPLOSIVE_GROWTH = 1.01, 2.0
_SCHEMES = {
    "heteroskedasticity": "heteroskedasticity",
    "proxy": "a proxy",
    "cholesky": "a Cholesky ordering",
}


class SvarLpResult(Estimates):
    """What `svar_lp` returns.

    Attributes
    ----------
    irf, se : (horizon + 1, variable).
    irf_draws : (draws, horizon + 1, variable), the bootstrap's draws of `irf`.
    fevd : the shock's share of each forecast error variance, shaped like `irf`.
    reduced_irf : (horizon + 1, variable, innovation), responses to the VAR's innovations.
    sigma : the covariance of those innovations.
    gamma : the instrument's moment with them, to which `impact` is proportional.
    relevance : the test that the entry `shock` of `gamma` is zero; `stat` is a signed t-ratio.
    cholesky_test : the sup-t test that the impact is the Cholesky column of the variable `shock`.
    largest_root : of the recursion; None if every response is a projection.
    nobs : (lp_horizon + 1,) the rows in the VAR, then in each projection.
    hac_lags : as given, or as chosen from the number of rows.
    status : why some horizon has no estimate, as a `tvjax.Status` code; 0 if all have one.

    Without an instrument, `gamma` and both tests are None.
    """

    irf: Any
    se: Any
    irf_draws: Any
    fevd: Any
    reduced_irf: Any
    sigma: Any
    gamma: Any
    relevance: HypothesisTest | None
    cholesky_test: HypothesisTest | None
    largest_root: Any
    nobs: Any
    hac_lags: Any
    status: Any
    _size: Any
    names: tuple[str, ...] = eqx.field(static=True)
    _calendar: Calendar = eqx.field(static=True)
    _spec: SvarLpSpec = eqx.field(static=True)

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t")

    @property
    def ok(self) -> Any:
        """Whether every horizon has an estimate."""
        return self.status == 0

    @property
    def impact(self) -> Any:
        """The responses at horizon 0."""
        return self.irf[..., 0, :]

    @property
    def strength(self) -> Any:
        """The square of `relevance.stat`, to be read like a first-stage F statistic."""
        return None if self.relevance is None else self.relevance.stat**2

    def bands(self, level: float = 0.9, kind: str = "pointwise", **simulation: Any) -> Bands:
        """Confidence bands, `irf` ± `critical` × `se`.

        Parameters
        ----------
        level : the coverage, between 0 and 1.
        kind : "pointwise"; or "bonferroni" or "sup_t", which hold jointly over the horizons of
            each variable. The sup-t value comes from `irf_draws`. After the recursive bootstrap
            so do the other two, which then allow for bias.
        """
        level = options.share("level", level)
        kind = options.choice("kind", kind, self._BAND_KINDS)
        for name in simulation:
            raise InputError(f"{name} is not an option of these bands: they use the fit's draws.")
        if not self.irf_draws.shape[-3]:
            raise InputError("Bands need the bootstrap, which draws=0 skipped. Fit with draws.")
        if kind != "sup_t" and not self._spec.recursive:
            return super().bands(level, kind)
        ratios = core.absolute_t(
            self.irf_draws - self.irf[..., None, :, :], self.se[..., None, :, :]
        )
        if kind == "sup_t":
            xp = array_library(ratios)
            if has_tracers(ratios) or not np.all(self.ok):
                ratios = xp.where(xp.isnan(self.irf)[..., None, :, :], 0, ratios)
            ratios = ratios.max(axis=-2, keepdims=True)
        each = 1 - (1 - level) / (self._spec.horizon + 1) if kind == "bonferroni" else level
        critical = core.quantile(ratios, each, axis=-3)
        reach, over = critical * self.se, None if kind == "pointwise" else "horizon"
        return Bands(self.irf - reach, self.irf + reach, critical, None, level, kind, over)

    def _values(self) -> tuple[Any, Any]:
        return self.irf, self.se

    def _axes(self) -> dict[str, pd.Index]:
        return {"horizon": pd.RangeIndex(self._spec.horizon + 1), "variable": pd.Index(self.names)}

    def _title(self) -> str:
        return f"SVAR by local projections, identified by {_SCHEMES[self._spec.identify]}"

    def _facts(self) -> dict[str, str]:
        spec, calendar, size = self._spec, self._calendar, f"{float(self._size):g}"
        shock, responses = self.names[spec.shock], f"projections to horizon {spec.lp_horizon}"
        if spec.smooth:
            responses += ", smoothed by minimum distance"
        elif spec.horizon > spec.lp_horizon:
            responses += ", then a recursion"
        kind = "recursive, studentised" if spec.recursive else "dependent wild"
        facts = {
            "Variables": f"{', '.join(self.names)} (lags: {spec.lags}, trend: {spec.trend})",
            "Shock": f"moves {shock} by {size} on impact" if spec.unit else f"{size} s.d., {shock}",
            "Responses": responses,
            "Sample": f"{calendar.span} ({int(self.nobs[0])} rows in the VAR)",
            "Bootstrap": f"{kind}, {len(self.irf_draws)} draws, hac_lags={int(self.hac_lags)}",
        }
        for test in (self.relevance, self.cholesky_test):
            if test is not None:
                facts[test.name] = f"{number(float(test.stat), 3)} (p = {float(test.pvalue):.3f})"
        return facts

    def _notes(self) -> list[str]:
        status, failed = Status(int(self.status)), np.isnan(self.irf).any(axis=1)
        if failed.all():
            if status == Status.NOT_CONVERGED:
                return ["No estimate: smoothing did not converge. Lower lp_horizon or lags."]
            return [f"No estimate: {reason_in_sample(status)}."]
        notes, spec = [], self._spec
        if failed.any():
            notes.append(
                f"No estimate at {which_horizons(failed)}: {reason_in_sample(status)} that a "
                "projection so far ahead can use. Shorten horizon, or lower lp_horizon."
            )
        if self.strength is not None and self.strength < WEAK_INSTRUMENT:
            notes.append(
                f"Weak instrument: strength is {number(float(self.strength), 3)}, below "
                f"{WEAK_INSTRUMENT:g}. The bands may cover less often than they claim."
            )
        # Up to lp_horizon the projections hold even a smoothed response in place.
        steps = spec.horizon - spec.lp_horizon
        if steps > 0 and self.largest_root > min(_EXPLOSIVE_ROOT, _EXPLOSIVE_GROWTH ** (1 / steps)):
            notes.append(
                f"The recursion is explosive: its largest root is {self.largest_root:.3f}. "
                "Raise lp_horizon, or shorten horizon."
            )
        if lost := int(np.sum(~np.isfinite(self.irf_draws).all(axis=2)[:, ~failed].all(axis=1))):
            notes.append(
                f"{lost} of {len(self.irf_draws)} draws failed, and count as extreme ones."
            )
        return notes

    @classmethod
    def _of(
        cls, fields: dict, size: Any, names: tuple[str, ...], calendar: Calendar, spec: SvarLpSpec
    ) -> Self:
        irf, status = fields["irf"], fields.pop("impact_status")
        se, irf_draws, relevance, cholesky_test = irf * np.nan, irf[None][:0], None, None
        if "se" in fields:
            # Only the axes move: in memory the draws stay last, which makes bands quick.
            se, irf_draws = fields.pop("se"), fields.pop("irf_draws").transpose(2, 0, 1)
            spread = fields.pop("gap_errors"), fields.pop("gap_se")
            if "gap" in fields and len(names) > 1:
                found = core.cholesky_test(fields["gap"], *spread)
                null = "the impact is the Cholesky column"
                cholesky_test = HypothesisTest(*found, status, None, "Cholesky test", null)
        if fields.pop("gap", None) is not None:
            found = fields.pop("relevance"), fields.pop("relevance_pvalue")
            null = f"the instrument is unrelated to the innovation in {names[spec.shock]}"
            relevance = HypothesisTest(*found, status, None, "Relevance test", null)
        return cls(
            **{"gamma": None, "largest_root": None, **fields},
            se=se,
            irf_draws=irf_draws,
            relevance=relevance,
            cholesky_test=cholesky_test,
            _size=size,
            names=names,
            _calendar=calendar,
            _spec=spec,
        )
