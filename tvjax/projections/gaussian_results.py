"""What `gaussian_basis` returns."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.precision import array_library, cast, evaluate, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.linalg import safe_sqrt
from tvjax.kernels.status import Status
from tvjax.projections.gaussian_core import BasisSpec, fit_and_refit
from tvjax.projections.gaussian_input import Curves
from tvjax.projections.lp_results import LpResult
from tvjax.report.bands import Bands, normal_critical
from tvjax.report.estimates import Estimates
from tvjax.report.grid import Grid
from tvjax.report.text import Summary, Table, number

_DATES_IN_TABLE = 5
_UNCONVERGED_SHARE = 0.01
_REASONS = {
    Status.NOT_FINITE: "the responses or their covariance are missing",
    Status.SINGULAR_COVARIANCE: "cov has no inverse, so use weighting='identity'",
    Status.NOT_CONVERGED: "the fit did not converge, so use fewer terms or narrow half_life_bounds",
}


def _root_mean_square(gaps: Any, axis: int, lost: int = 0) -> Any:
    squares = (gaps**2).sum(axis) / (gaps.shape[axis] - lost)
    return safe_sqrt(squares) if has_tracers(squares) else np.sqrt(squares)


def _deviation(draws: Any, axis: int) -> Any:
    return _root_mean_square(draws - draws.mean(axis, keepdims=True), axis, 1)


class _Reported(Estimates):
    """Estimates that may come without any measure of uncertainty."""

    def _has_bands(self) -> bool:
        raise NotImplementedError

    def _bare(self) -> "Estimates":
        """A stand-in for tables and plots when there are no bands: its errors are NaN."""
        return self if self._has_bands() else _Bare(self)

    def tidy(self, level: float = 0.9, kind: str = "pointwise", **simulation: Any) -> pd.DataFrame:
        """One row per estimate. `std_error` needs draws, and the band's ends a covariance."""
        return Estimates.tidy(self._bare(), level, kind, **simulation)

    def plot(self, at: Any = None, **choices: Any) -> Any:
        """Draw the estimates with their bands. The choices are those of any result's `plot`."""
        return Estimates.plot(self._bare(), at, **choices)


class _View(Estimates):
    """Estimates that take their dates from another result."""

    source: Any

    def _title(self) -> str:
        return self.source._title()

    def _has_dates(self) -> bool:
        return self.source._has_dates()

    def _date_labels(self) -> tuple[pd.Index, list[str]]:
        return self.source._date_labels()

    def _find_dates(self, at: Any) -> np.ndarray:
        return self.source._find_dates(at)

    def _take_dates(self, positions: np.ndarray) -> Self:
        return type(self)(self.source._take_dates(positions))

    def _constant_twin(self) -> Estimates:
        return type(self)(self.source._constant_twin())


class _Bare(_View):
    def _narrowed(self, grid: Grid, variables: Any, shocks: Any) -> Grid:
        return self.source._narrowed(grid, variables, shocks)

    def _values(self) -> tuple[Any, Any]:
        return self.source._values()

    def _axes(self) -> dict[str, pd.Index]:
        return self.source._axes()


class GaussianBasisResult(_Reported):
    """What `gaussian_basis` returns.

    Attributes
    ----------
    irf : the fitted responses, shaped like the input.
    peak, peak_time, half_life : ([date,] [variable,] basis), in order of peak time. If
        asymmetric, `half_life` has a last axis: the rise, then the decay.
    at_bound : shaped like `peak`; whether any parameter of the term is at a bound.
    status : ([date,] [variable]), a `tvjax.Status` code; 0 where there is an estimate.
        A curve that lacks some horizons keeps their code, and is fitted to the others.
    raw : the unrestricted responses, with their `irf`, `se`, `cov` and `bands`.
    raw_draws, irf_draws : normal draws around `raw.irf`, and their refits, with a leading draw
        axis. `peak_draws`, `peak_time_draws` and `half_life_draws` belong to the same refits.
    draws_converged : (draw, [date,] [variable]). A refit that did not keeps its best point.
    se : the standard deviation of `irf_draws`. It leaves out the bias of the fit; bands do not.

    Without draws, `se` and the fields of draws are None.
    """

    irf: Any
    at_bound: Any
    status: Any
    raw: Any
    raw_draws: Any
    irf_draws: Any
    draws_converged: Any
    shrinkage: Any
    half_life_bounds: Any
    _params: Any
    _param_draws: Any
    _spec: BasisSpec = eqx.field(static=True)

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t", "mse", "max_mse")

    @classmethod
    def _of(
        cls,
        raw: LpResult | Curves,
        spec: BasisSpec,
        widths: Any,
        shrinkage: Any,
        key: Any,
        draws: int,
    ) -> Self:
        dtype, axis, steps = widths.dtype, int(raw._has_dates()), len(raw._axes()["horizon"])
        curves = array_library(raw.irf).moveaxis(cast(raw.irf, dtype), axis, -1)
        shape = curves.shape[:-1]
        covs = None if raw.cov is None else cast(raw.cov, dtype).reshape(-1, steps, steps)
        status: Any = raw.status if isinstance(raw, LpResult) else np.int32(0)
        status = array_library(status).broadcast_to(status.T, shape[::-1]).T
        inputs = (curves.reshape(-1, steps), covs, status.ravel(), widths, shrinkage, key)
        numbers = np.arange(draws, dtype=np.int32)
        fit, refits = evaluate(fit_and_refit, dtype, *inputs, numbers, spec=spec)

        def unflatten(fields: Any, name: str) -> Any:
            if fields is None:
                return None
            lead, field = int(fields is refits), fields[name]
            field = field.reshape((*field.shape[:lead], *shape, *field.shape[lead + 1 :]))
            is_curve = name in ("irf", "raw")
            return array_library(field).moveaxis(field, -1, lead + axis) if is_curve else field

        return cls(
            **{name: unflatten(fit, name) for name in ("irf", "at_bound", "status")},
            raw=raw,
            raw_draws=unflatten(refits, "raw"),
            irf_draws=unflatten(refits, "irf"),
            draws_converged=unflatten(refits, "converged"),
            shrinkage=shrinkage,
            half_life_bounds=widths,
            _params=unflatten(fit, "params"),
            _param_draws=unflatten(refits, "params"),
            _spec=spec,
        )

    def _column(self, params: Any, position: int) -> Any:
        both_sides = position == 2 and self._spec.asymmetric
        return None if params is None else params[..., slice(2, 4) if both_sides else position]

    @property
    def peak(self) -> Any:
        """Each term's value at its peak, which is negative for a trough."""
        return self._column(self._params, 0)

    @property
    def peak_time(self) -> Any:
        """The horizon of each term's peak."""
        return self._column(self._params, 1)

    @property
    def half_life(self) -> Any:
        """The periods from each term's peak to half of it."""
        return self._column(self._params, 2)

    @property
    def peak_draws(self) -> Any:
        """`peak` in each refit."""
        return self._column(self._param_draws, 0)

    @property
    def peak_time_draws(self) -> Any:
        """`peak_time` in each refit."""
        return self._column(self._param_draws, 1)

    @property
    def half_life_draws(self) -> Any:
        """`half_life` in each refit."""
        return self._column(self._param_draws, 2)

    @property
    def se(self) -> Any:
        """The standard deviation of the refitted curves."""
        if self.irf_draws is None:
            return None
        return _deviation(self.irf_draws, len(self._batch_shape()))

    @property
    def ok(self) -> Any:
        """Whether each curve has an estimate."""
        return self.status == 0

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the responses."""
        return self.raw.names

    @property
    def dates(self) -> pd.Index | None:
        """The labels of the date axis, if there is one."""
        return self._date_labels()[0] if self._has_dates() else None

    def select(self, at: Any) -> Self:
        """The result at some of its dates."""
        return self._take_dates(self._find_dates(at))

    def parameters(self) -> "GaussianParameters":
        """Peaks, peak times and half-lives, as a result with intervals, tables and plots."""
        return GaussianParameters(self)

    def bands(
        self, level: float = 0.9, kind: str = "pointwise", *, draws: int = 10_000, key: Any = 0
    ) -> Bands:
        """Confidence bands for the true responses, whatever their shape.

        Parameters
        ----------
        level : the coverage, between 0 and 1.
        kind : "pointwise", "sup_t" and "bonferroni" give the unrestricted band, stretched where
            needed to hold the fit. "mse" is Flores's (2022) band around the fit, and "max_mse" its
            largest half-width at every horizon; these two need refits, and can cover too rarely.
        draws, key : the simulation behind "sup_t".
        """
        level, kind = options.share("level", level), options.choice("kind", kind, self._BAND_KINDS)
        if not self._has_bands():
            raise InputError("bands() needs the covariance of the responses. Pass cov.")
        if kind in ("mse", "max_mse"):
            return self._other_bands(kind, level)
        raw = self.raw.bands(level, kind, draws=draws, key=key)
        xp = array_library(self.irf, raw)
        lower, upper = xp.minimum(self.irf, raw.lower), xp.maximum(self.irf, raw.upper)
        return dataclasses.replace(raw, lower=lower, upper=upper)

    def _other_bands(self, kind: str, level: float) -> Bands:
        if self.irf_draws is None:
            raise InputError(f"kind={kind!r} needs refits. Fit with draws of 1000 or so.")
        batch, critical = len(self._batch_shape()), cast(normal_critical(level), self.irf.dtype)
        raw = array_library(self.raw.irf).expand_dims(self.raw.irf, batch)
        reach = critical * _root_mean_square(self.irf_draws - raw, batch)
        if kind == "max_mse":
            reach = array_library(reach).where(reach > 0, reach, 0)  # a failed horizon is NaN
            reach = reach.max(axis=batch + self._has_dates(), keepdims=True)
        over = "horizon" if kind == "max_mse" else None
        return Bands(self.irf - reach, self.irf + reach, critical, None, level, kind, over)

    def summary(self, **choices: Any) -> Summary:
        """The fitted responses and their parameters. `at` and `horizon` choose those shown."""
        self._require_single("summary")
        shared = {name: value for name, value in choices.items() if name != "horizon"}
        tables = [self._table(**choices), self.parameters()._table(**shared)]
        return self._summary(tables, self._notes())

    def _title(self) -> str:
        return "Time-varying " * self._has_dates() + "Gaussian-basis responses"

    def _facts(self) -> dict[str, str]:
        spec, (low, high) = self._spec, self.half_life_bounds
        facts = {
            "Terms": f"{spec.n_basis}, {'a' * spec.asymmetric}symmetric",
            "Half-life bounds": f"{low:g} to {high:g}",
            "Weighting": spec.weighting,
            "Shrinkage": f"{self.shrinkage:g}",
            "Refits": "none",
        }
        if self.irf_draws is not None:
            missed = np.sum(~self.draws_converged & self._fitted())
            facts["Refits"] = f"{len(self.irf_draws)} per curve; {missed} did not converge"
        return self.raw._facts() | facts

    def _concerns(self) -> list[str]:
        """What went wrong in this step. `lp` has already warned of its own failed dates."""
        found, status = [], np.asarray(self.status)
        missing, fitted = (
            np.isnan(np.moveaxis(self.raw.irf, int(self._has_dates()), -1)),
            self._fitted(),
        )
        if isinstance(self.raw, LpResult):
            inherited = missing.any(axis=-1) & (self.raw.status == status.T).T
            status = np.where(inherited, 0, status)
            if (short := inherited & fitted).any():
                found.append(f"Only the estimated horizons are fitted for {self._which(short)}.")
            if (short := inherited & ~fitted & ~missing.all(axis=-1)).any():
                found.append(f"No fit for {self._which(short)}: too few horizons were estimated.")
        for code in np.unique(status[status != 0]):
            found.append(f"No fit for {self._which(status == code)}: {_REASONS[Status(code)]}.")
        if self.draws_converged is not None:
            doubtful = (np.mean(~self.draws_converged, axis=0) > _UNCONVERGED_SHARE) & fitted
            if doubtful.any():
                found.append(
                    f"Over {_UNCONVERGED_SHARE:.0%} of refits did not converge for "
                    f"{self._which(doubtful)}; they keep their best point. Use fewer terms."
                )
        return found

    def _fitted(self) -> np.ndarray:
        return ~np.isnan(self.peak[..., 0])

    def _which(self, flagged: np.ndarray) -> str:
        first, grid = np.argwhere(flagged)[0], self._grid().pick(horizon=0)
        name = ", ".join(grid.names(axis)[i] for axis, i in zip(grid.axes, first, strict=True))
        return f"{flagged.sum()} of {flagged.size} curves (first: {name})" if name else "the curve"

    def _notes(self) -> list[str]:
        notes, bound = self.raw._notes() + self._concerns(), np.any(self.at_bound, axis=-1)
        if bound.any():
            notes.append(f"A parameter is at its bound for {self._which(bound)}.")
        return notes

    def _has_bands(self) -> bool:
        return self.raw.cov is not None

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.shrinkage)

    def _values(self) -> tuple[Any, Any]:
        return self.irf, np.full(self.irf.shape, np.nan) if self.irf_draws is None else self.se

    def _axes(self) -> dict[str, pd.Index]:
        return self.raw._axes()

    def _has_dates(self) -> bool:
        return self.raw._has_dates()

    def _date_labels(self) -> tuple[pd.Index, list[str]]:
        return self.raw._date_labels()

    def _find_dates(self, at: Any) -> np.ndarray:
        return self.raw._find_dates(at)

    def _take_dates(self, positions: np.ndarray) -> Self:
        fit, batch = self if has_tracers(self) else jax.device_get(self), len(self._batch_shape())
        axes = dict.fromkeys(("irf", "at_bound", "status", "_params"), batch)
        if self.irf_draws is not None:
            drawn = ("raw_draws", "irf_draws", "draws_converged", "_param_draws")
            axes |= dict.fromkeys(drawn, batch + 1)
        taken = {name: getattr(fit, name).take(positions, axis) for name, axis in axes.items()}
        return dataclasses.replace(fit, raw=fit.raw._take_dates(positions), **taken)

    def _constant_twin(self) -> Estimates:
        widths, shrinkage = np.asarray(self.half_life_bounds), np.asarray(self.shrinkage)
        raw = self.raw._constant_twin()
        return self._of(raw, self._spec, widths, shrinkage, options.random_key(0), 0)


class GaussianParameters(_View, _Reported):
    """The peaks, peak times and half-lives of a Gaussian-basis fit, constant or by date.

    Attributes
    ----------
    params, se : ([date,] parameter, [variable]), term by term. `se` is None without draws.
    """

    _BAND_KINDS = ("pointwise",)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters."""
        spec = self.source._spec
        widths = ("half_life_rise", "half_life_decay") if spec.asymmetric else ("half_life",)
        tags = [f"_{term + 1}" for term in range(spec.n_basis)] if spec.n_basis > 1 else [""]
        return tuple(name + tag for tag in tags for name in ("peak", "peak_time", *widths))

    @property
    def params(self) -> Any:
        """The estimates."""
        return self._arranged(self.source._params)

    @property
    def se(self) -> Any:
        """The standard deviations over refits."""
        if not self._has_bands():
            return None
        return self._arranged(_deviation(self.source._param_draws, len(self._batch_shape())))

    def bands(
        self, level: float = 0.9, kind: str = "pointwise", *, draws: int = 10_000, key: Any = 0
    ) -> Bands:
        """Equal-tailed percentile intervals over the refits, for each date on its own.

        They simulate nothing, so `draws` and `key` have no effect.
        """
        level, kind = options.share("level", level), options.choice("kind", kind, self._BAND_KINDS)
        if not self._has_bands():
            raise InputError("Intervals for the parameters need refits. Fit with cov and draws.")
        refits = self.source._param_draws
        tails = np.array([1 - level, 1 + level], refits.dtype) / 2
        lower, upper = array_library(refits).quantile(refits, tails, axis=len(self._batch_shape()))
        return Bands(self._arranged(lower), self._arranged(upper), None, None, level, kind)

    def _narrowed(self, grid: Grid, variables: Any, shocks: Any) -> Grid:
        """`variables` names responses, as it does for the curves; every parameter is drawn."""
        if shocks is not None or (variables is not None and "variable" not in grid.axes):
            raise InputError("variables or shocks selects nothing in this result.")
        return super()._narrowed(grid, None, variables)

    def _arranged(self, params: Any) -> Any:
        flat = params.reshape(*params.shape[:-2], -1)
        return array_library(flat).moveaxis(flat, -1, -len(self._axes()))

    def _has_bands(self) -> bool:
        return self.source.irf_draws is not None

    def _batch_shape(self) -> tuple[int, ...]:
        return self.source._batch_shape()

    def _title(self) -> str:
        return f"{self.source._title()}: parameters"

    def _facts(self) -> dict[str, str]:
        return self.source._facts()

    def _notes(self) -> list[str]:
        return self.source._notes()

    def _values(self) -> tuple[Any, Any]:
        return self.params, self.se if self._has_bands() else np.full(self.params.shape, np.nan)

    def _axes(self) -> dict[str, pd.Index]:
        series = {name: axis for name, axis in self.source._axes().items() if name != "horizon"}
        return {"parameter": pd.Index(self.names), **series}

    def _table(self, *, at: Any = None, level: float = 0.9, digits: int = 4) -> Table:  # type: ignore[override]
        digits = options.digits(digits)
        shown = self._at_dates(at, _DATES_IN_TABLE)
        grid: Grid = shown._grid().with_bands(shown._bare().bands(level))
        dated, rows = self._has_dates(), []
        for title, positions in grid.series():
            arrays = grid.pick(**positions).arrays
            columns = [np.atleast_1d(arrays[name]) for name in ("estimate", "se", "lower", "upper")]
            for i, cells in enumerate(zip(*columns, strict=True)):
                stub = [title * (i == 0), *grid.date_names[i : i + 1]]
                rows.append([*stub, *(number(cell, digits) for cell in cells)])
        ends = [f"{100 * level:g}% {end}" for end in ("low", "high")]
        header = ["", *["date"] * dated, "estimate", "std. error", *ends]
        return Table(header, rows, 1 + dated, "Parameters, with percentile intervals")
