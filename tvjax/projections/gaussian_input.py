"""Curves given to `gaussian_basis` as arrays: their checks, labels and normal bands."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.errors import InputError, listing
from tvjax.kernels.bands import sup_t_over_horizons
from tvjax.kernels.linalg import safe_sqrt
from tvjax.report.estimates import Estimates


class Curves(Estimates):
    """Unrestricted responses that came as arrays. `dates` are positions on their first axis."""

    irf: Any
    se: Any
    cov: Any
    dates: Any
    names: tuple[str, ...] = eqx.field(static=True)
    steps: int = eqx.field(static=True)

    _BAND_KINDS = ("pointwise", "bonferroni", "sup_t")

    @classmethod
    def of(cls, irf: Any, cov: Any, dtype: DTypeLike | None) -> Self:
        """Check a curve, or curves shaped like `LpResult.irf`, and their covariances."""
        labels = getattr(irf, "columns", None)
        irf, cov = _numbers("irf", irf), None if cov is None else _numbers("cov", cov)
        if not 1 <= irf.ndim <= 3 or not irf.size:
            raise InputError(
                "irf must be a result of lp, or an array shaped (horizon,), (horizon, variable) "
                f"or (date, horizon, variable); got shape {irf.shape}."
            )
        axis = int(irf.ndim == 3)
        steps = irf.shape[axis]
        expected = (*irf.shape[:axis], *irf.shape[axis + 1 :], steps, steps)
        if cov is not None and cov.shape != expected:
            raise InputError(
                f"cov has shape {cov.shape}, but irf of shape {irf.shape} needs {expected}: one "
                "matrix over horizons per curve. For independent errors, use np.diag(se**2)."
            )
        if not has_tracers(irf):
            _check_finite("irf", np.moveaxis(irf, axis, -1))
        if cov is not None and not has_tracers(cov):
            _check_finite("cov", cov.reshape(*expected[:-2], -1))
            _check_covariances(cov)

        dtype, se = choose_dtype(dtype, (irf, cov)), None
        if cov is not None:
            cov = cast(cov, dtype)
            variances = cov.diagonal(axis1=-2, axis2=-1)
            if has_tracers(cov):
                se = jnp.moveaxis(safe_sqrt(variances), -1, axis)
            else:
                se = np.moveaxis(np.sqrt(variances), -1, axis)
        count = irf.shape[-1] if irf.ndim > 1 else 0
        names = [f"y{i}" for i in range(count)] if labels is None else map(str, labels)
        dates = np.arange(len(irf)) if axis else None
        return cls(cast(irf, dtype), se, cov, dates, tuple(names), steps)

    def _title(self) -> str:
        return "Unrestricted responses"

    def _values(self) -> tuple[Any, Any]:
        return self.irf, np.full(self.irf.shape, np.nan) if self.se is None else self.se

    def _axes(self) -> dict[str, pd.Index]:
        variables = {"variable": pd.Index(self.names)} if self.names else {}
        return {"horizon": pd.RangeIndex(self.steps), **variables}

    def _has_dates(self) -> bool:
        return self.dates is not None

    def _date_labels(self) -> tuple[pd.Index, list[str]]:
        dates = np.asarray(self.dates).reshape(-1, self.dates.shape[-1])[0]
        return pd.Index(dates), [str(date) for date in dates]

    def _find_dates(self, at: Any) -> np.ndarray:
        if self.dates is None:
            return super()._find_dates(at)
        own = self._date_labels()[0].tolist()
        wanted = [options.whole_number("at", one) for one in (at if np.ndim(at) else [at])]
        if not wanted or not set(wanted) <= set(own):
            raise InputError(f"at must name some of the dates {listing(own)}; got {at!r}.")
        return np.array([own.index(one) for one in wanted])

    def _take_dates(self, positions: np.ndarray) -> Self:
        where = (slice(None),) * len(self._batch_shape()) + (positions,)
        return jax.tree.map(lambda leaf: leaf[where], self)

    def _constant_twin(self) -> Estimates:
        raise InputError("constant=True needs a fit to a time-varying result of lp.")

    def _sup_t(self, key: Any, level: float, draws: int) -> Any:
        dtype = self.cov.dtype
        values = evaluate(
            sup_t_over_horizons, dtype, self.cov, key, cast(level, dtype), draws=draws
        )
        return values[..., None, :] if self.names else values[..., None]


def _numbers(argument: str, value: Any) -> Any:
    if has_tracers(value):
        return jnp.asarray(value)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiuO":
            return array if array.dtype == np.float32 else array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    also = "a result of lp or " * (argument == "irf")
    raise InputError(
        f"{argument} must be {also}an array of real numbers; got {type(value).__name__}."
    )


def _where(flagged: np.ndarray) -> str:
    return f" in curve {np.argwhere(flagged)[0].tolist()}" if flagged.ndim else ""


def _check_finite(argument: str, rows: np.ndarray) -> None:
    """A curve that is NaN throughout is a failed date, and is passed on as one."""
    absent = np.isnan(rows).all(axis=-1)
    broken = ~np.isfinite(rows).all(axis=-1) & (~absent | absent.all())
    if broken.any():
        raise InputError(
            f"{argument} has missing or infinite values{_where(broken)}. Keep only the horizons "
            "that were estimated."
        )


def _check_covariances(cov: np.ndarray) -> None:
    tolerance = np.finfo(cov.dtype).eps ** 0.5
    cov = np.nan_to_num(cov.astype(np.float64))
    variances = cov.diagonal(axis1=-2, axis2=-1)
    largest = np.abs(cov).max(axis=(-2, -1))[..., None]
    se = np.sqrt(np.where(variances > 0, variances, np.where(largest > 0, largest, 1)))
    scaled = cov / se[..., None] / se[..., None, :]
    lopsided = np.abs(scaled - scaled.swapaxes(-1, -2)).max(axis=(-2, -1)) > tolerance
    if lopsided.any():
        raise InputError(
            f"cov is not symmetric{_where(lopsided)}. Pass the covariance, not a factor."
        )
    negative = (np.linalg.eigvalsh(scaled)[..., 0] < -tolerance) | (variances < 0).any(axis=-1)
    if negative.any():
        raise InputError(
            f"cov is not positive semi-definite{_where(negative)}. Estimate it jointly over "
            "horizons, as lp does, and do not round it."
        )
