"""What `lp` returns, and what that computes on demand."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.context import Context
from tvjax.data.limits import check_memory
from tvjax.data.precision import array_library, cast, evaluate, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.bands import sup_t_over_horizons
from tvjax.kernels.status import Status
from tvjax.kernels.wald import wald_test
from tvjax.projections import lp_core
from tvjax.projections.design import LpSpec
from tvjax.projections.failures import failed_responses
from tvjax.report.bands import Bands, normal_critical
from tvjax.report.fit import Fit, InstrumentedFit, failures
from tvjax.report.hypothesis import HypothesisTest, checked_test
from tvjax.report.text import lag_names


def _state_names(context: Context) -> list[str]:
    return [text for name in context.names("state") for text in (name, f"not {name}")]


class LpResult(InstrumentedFit):
    """What `lp` returns. With an instrument, `bands` also takes `kind="anderson_rubin"`.

    Attributes
    ----------
    irf, se : ([date,] horizon + 1, variable).
    cov : ([date,] variable, horizon + 1, horizon + 1).
    strength : ([date,] horizon + 1), the robust first-stage F; None without `z`, and infinite
        where x is its own instrument.
    status : not 0 if any response of the date failed. Only those are NaN; see `irf_status`.

    With a state, each has one more axis after the variable's, or last in `strength`: the state
    at one, then at zero.
    """

    irf: Any
    se: Any
    cov: Any
    _nobs: Any
    _spec: LpSpec = eqx.field(static=True)

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t", "anderson_rubin")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the responses."""
        return self.context.names("y")

    @property
    def nobs(self) -> Any:
        """The rows in each horizon's regression, (horizon + 1,), before any kernel weighting."""
        return self._nobs[..., 0, :] if self.context.varying else self._nobs

    @property
    def irf_status(self) -> Any:
        """Why each response has no estimate, as a `tvjax.Status` code; shaped like `irf`."""
        size, xp = self.context.extras["size"], array_library(self)
        own = self.context.run_by_date(lp_core.estimate, size, spec=self._spec)["irf_status"]
        # A result that an earlier release saved has no response at all at such a date.
        of_date = xp.reshape(self.status, (*np.shape(self.status), *[1] * len(self._axes())))
        return xp.where(xp.isnan(self.irf) & (own == 0), of_date, own)

    def dropped(self, horizon: int = 0) -> pd.Index:
        """The dates that a horizon's regression leaves out, for gaps, lags, leads or weights."""
        self._require_single("dropped")
        horizon = options.whole_number("horizon", horizon, 0, self._spec.horizon)
        used = self.context.run(lp_core.rows_used, spec=self._spec)
        return self.context.calendar.index[~np.asarray(used[horizon])]

    def coefficients(self) -> "LpCoefficients":
        """Every coefficient of every horizon's regression, for a shock of size one."""
        context, names = self.context, self.context.names
        terms = 2 + len(names("controls")) + self._spec.lags * len(names("lagged"))
        cells = 3 * np.size(self.irf) * terms
        cells += 4 * (self._spec.horizon + 1) * terms * context.sample.smoother.length
        check_memory(8 * cells, "These coefficients", "Keep fewer dates with select")
        return LpCoefficients._of(self.context, self._spec)

    def state_difference(self) -> Self:
        """The response with the state at one, less that at zero, as a result with its own bands."""
        if not self.context.names("state"):
            raise InputError("This needs responses by state. Fit with state=.")
        return self._of(self.context, dataclasses.replace(self._spec, state_gap=True))

    def state_test(
        self, variable: int | str = options.FIRST, horizon: Any = None
    ) -> HypothesisTest:
        """A Wald test that a variable's response is the same in both states.

        It is joint over the horizons given, by default all. Over many horizons it over-rejects;
        the sup-t band of `state_difference()` holds its size better.
        """
        gap, column = self.state_difference(), options.column("variable", variable, self.names)
        chosen = np.unique(
            self._horizons(range(self._spec.horizon + 1) if horizon is None else horizon)
        )
        irf = gap.irf[..., column][..., chosen]
        cov = gap.cov[..., column, :, :][..., chosen[:, None], chosen]
        status = gap.status * array_library(irf).isnan(irf).any(axis=-1).astype(np.int32)
        fields: dict[str, Any] = evaluate(wald_test, self.context.dtype, irf, cov, status)
        df = len(chosen)
        if not has_tracers(cov):  # a horizon that is fitted exactly is not tested
            df = int((np.diagonal(np.asarray(cov), 0, -2, -1) > 0).sum(axis=-1).max()) or df
        test = HypothesisTest(
            **fields,
            df=df,
            name="State test",
            null=f"{self.names[column]} responds alike in both states",
            context=self.context,
        )
        return checked_test(test)

    def tidy(self, level: float = 0.9, kind: str = "pointwise", **simulation: Any) -> pd.DataFrame:
        """One row per estimate, as for any result, with each horizon's `nobs`."""
        frame = super().tidy(level, kind, **simulation)
        return frame.assign(nobs=np.asarray(self.nobs)[frame["horizon"]])

    def _failures(self) -> list[str]:
        if not np.any(self.status):
            return []
        missing = np.isnan(self.irf).reshape(np.size(self.status), -1)
        partly = missing.any(axis=1) & ~missing.all(axis=1)
        partly |= np.ravel(self.status) == Status.SINGULAR_COVARIANCE
        whole = np.where(partly.reshape(np.shape(self.status)), 0, self.status)
        found = failures(self.context, whole)
        if partly.any():
            status = self.irf_status.reshape(len(partly), *map(len, self._axes().values())).copy()
            status[~partly] = 0
            found += failed_responses(self.context, self._spec, status, self._axes())
        return found

    def _title(self) -> str:
        what = "multipliers" if self._spec.multiplier else "local projections"
        if self._is_instrumented():
            what += " with instruments"
        title = "time-varying " * self.context.varying + what
        return (title + ": difference between states" * self._spec.state_gap).capitalize()

    def _facts(self) -> dict[str, str]:
        spec, names = self._spec, self.context.names
        form = "y(t+h) - y(t-1)" if spec.difference else "y(t+h)"
        size = f"{float(self.context.extras['size']):g}"
        facts = {
            "Responses": f"{', '.join(self.names)}, as {form}{', cumulated' * spec.cumulative}",
            "Shock": f"{size} in {names('x')[0]}{', cumulated' * spec.multiplier}",
            "Instruments": ", ".join(names("z")),
            "Controls": ", ".join(names("controls")),
            "Lags": f"{spec.lags} of {', '.join(names('lagged'))}" if names("lagged") else "",
            "State": ", ".join(names("state")),
            "Rows by horizon": " to ".join(map(str, np.unique(self.nobs)[[-1, 0]])),
        }
        facts = {name: text for name, text in facts.items() if text} | super()._facts()
        if self.strength is not None and not self._is_instrumented():
            facts["Instruments"] += " (they include x, so this is least squares)"
        return facts

    def _lags(self) -> dict[str, int]:
        return {"lagged": self._spec.lags}

    def _weakness_advice(self) -> str:
        return "For valid sets, use bands(kind='anderson_rubin')."

    def _values(self) -> tuple[Any, Any]:
        return self.irf, self.se

    def _axes(self) -> dict[str, pd.Index]:
        axes = {"horizon": pd.RangeIndex(self._spec.horizon + 1), "variable": pd.Index(self.names)}
        states = [] if self._spec.state_gap else _state_names(self.context)
        return axes | ({"state": pd.Index(states)} if states else {})

    def _sup_t(self, key: Any, level: float, draws: int) -> Any:
        dtype = self.cov.dtype
        values = evaluate(
            sup_t_over_horizons, dtype, self.cov, key, cast(level, dtype), draws=draws
        )
        split = values.ndim - (len(self._axes()) - 1)
        return values.reshape(*values.shape[:split], 1, *values.shape[split:])

    def _other_bands(self, kind: str, level: float) -> Bands:
        context, state = self.context, self.context.sample.series.get("state")
        if self.strength is None:
            raise InputError("kind='anderson_rubin' needs an instrument. Fit with z=.")
        smooth = state is not None and not has_tracers(state) and np.any((state > 0) & (state < 1))
        if self._spec.state_gap or smooth:
            raise InputError(
                "kind='anderson_rubin' is for each state of an indicator; it is not available "
                "for a smooth weight or for the difference between states."
            )
        critical = cast(_chi2_critical(level, len(context.names("z"))), context.dtype)
        sets = context.run_by_date(
            lp_core.robust_sets, context.extras["size"], critical, spec=self._spec
        )
        return Bands(sets[0], sets[1], critical, sets[2], level, kind)

    def _refit(self, context: Context) -> Self:
        return self._of(context, self._spec)

    @classmethod
    def _of(cls, context: Context, spec: LpSpec) -> Self:
        fields = context.run_by_date(lp_core.estimate, context.extras["size"], spec=spec)
        nobs, _ = fields.pop("nobs"), fields.pop("irf_status")
        return cls(**{"strength": None, **fields}, _nobs=nobs, context=context, _spec=spec)


class LpCoefficients(Fit):
    """Every coefficient of a local projection.

    Attributes
    ----------
    params, se : ([date,] horizon + 1, coefficient, variable): x, the intercept, the controls,
        then lag 1 of every lagged column, lag 2, and so on. With a state, x comes once for each
        state, and then so do all the others.
    """

    params: Any
    se: Any
    _spec: LpSpec = eqx.field(static=True)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients."""
        names = self.context.names
        lagged = lag_names(names("lagged"), self._spec.lags)
        tags = [f" [{state}]" for state in _state_names(self.context)] or [""]
        blocks = (names("x"), ("intercept", *names("controls"), *lagged))
        return tuple(name + tag for block in blocks for tag in tags for name in block)

    def _failures(self) -> list[str]:
        if np.all(self.ok):
            return []
        spec = dataclasses.replace(self._spec, state_gap=False)
        return LpResult._of(self.context, spec)._failures()

    def _title(self) -> str:
        return "Coefficients of the local projections"

    def _values(self) -> tuple[Any, Any]:
        return self.params, self.se

    def _axes(self) -> dict[str, pd.Index]:
        horizons, variables = (
            pd.RangeIndex(self._spec.horizon + 1),
            pd.Index(self.context.names("y")),
        )
        return {"horizon": horizons, "parameter": pd.Index(self.names), "variable": variables}

    def _refit(self, context: Context) -> Self:
        return self._of(context, self._spec)

    @classmethod
    def _of(cls, context: Context, spec: LpSpec) -> Self:
        return cls(
            **context.run_by_date(lp_core.coefficients, spec=spec), context=context, _spec=spec
        )


def _chi2_critical(level: float, df: int) -> float:
    if df == 1:
        return normal_critical(level) ** 2
    from scipy.special import chdtri  # slow to import, and rarely needed

    return float(chdtri(df, 1 - level))
