"""Checks of a concrete design matrix, which name the columns at fault."""

import dataclasses

import numpy as np
from numpy.typing import DTypeLike

from tvjax.data.inputs import Inputs
from tvjax.errors import InputError, listing

_COLLINEAR = 1e-11  # what is left of a column, relative to its size, after rounding error
_CLEARLY_INDEPENDENT = 1e-6  # the same, as far as a Gram matrix can tell


@dataclasses.dataclass(frozen=True)
class Columns:
    """Named columns on the calendar, with NaN at gaps."""

    values: np.ndarray
    names: list[str]

    @staticmethod
    def of(inputs: Inputs, *arguments: str) -> "Columns":
        """The columns of those arguments that were given."""
        blocks = [inputs.series[name] for name in arguments if name in inputs.series]
        values = np.hstack([np.empty((len(inputs.calendar), 0)), *blocks])
        return Columns(values, [text for name in arguments for text in inputs.describe(name)])

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(np.hstack([self.values, other.values]), self.names + other.names)

    def lagged(self, lags: int) -> "Columns":
        """Lag 1 of every column, then lag 2, and so on."""
        rows, count = self.values.shape
        values = np.full((rows, lags, count), np.nan)
        for lag in range(1, min(lags, rows) + 1):
            values[lag:, lag - 1] = self.values[:-lag]
        names = [f"lag {lag} of {name}" for lag in range(1, lags + 1) for name in self.names]
        return Columns(values.reshape(rows, lags * count), names)

    @property
    def complete(self) -> np.ndarray:
        """The rows with no gap."""
        return ~np.isnan(self.values).any(axis=1)

    def check_independent(
        self, used: np.ndarray, *, intercept: bool = True, dtype: DTypeLike = np.float64
    ) -> None:
        """Refuse a column that is constant, or a combination of earlier ones, on the used rows.

        `dtype` is the precision in which the values were computed.
        """
        # Column-major, since NumPy is slow to reduce a tall, narrow array down its rows.
        values = np.asfortranarray(self.values if used.all() else self.values[used])
        tolerance = max(_COLLINEAR, 10 * np.finfo(dtype).eps)
        if values.size == 0:
            return
        largest = np.abs(values).max(axis=0)
        values = values / np.where(largest > 0, largest, 1)
        size = np.sqrt(np.einsum("ij,ij->j", values, values))
        values = (values - values.mean(axis=0) if intercept else values) / np.maximum(size, 1e-300)
        try:
            if (
                np.diagonal(np.linalg.cholesky(values.T @ values)).min()
                > _CLEARLY_INDEPENDENT + tolerance
            ):
                return
        except np.linalg.LinAlgError:
            pass
        triangle = np.asarray(np.linalg.qr(values, mode="r"))
        dependent = np.flatnonzero(np.abs(np.diagonal(triangle)) < tolerance)
        if len(dependent):
            raise self._dependence(triangle, int(dependent[0]), intercept, tolerance)

    def _dependence(
        self, triangle: np.ndarray, culprit: int, intercept: bool, tolerance: float
    ) -> InputError:
        name, sizes = self.names[culprit], np.linalg.norm(triangle, axis=0)
        if sizes[culprit] < tolerance:
            what = "constant" if intercept else "zero"
            hint = " An intercept is already included." if intercept else ""
            return InputError(f"{name} is {what} on the rows in use. Drop it.{hint}")
        loadings = np.linalg.solve(triangle[:culprit, :culprit], triangle[:culprit, culprit])
        involved = np.flatnonzero(np.abs(loadings) * sizes[:culprit] > 1e-6 * sizes[culprit])
        others = listing(self.names[i] for i in involved)
        return InputError(
            f"{name} is collinear with {others} on the rows in use. Drop one of them."
        )


def check_rows(usable: int, needed: int, model: str, remedy: str) -> None:
    """Refuse a sample with fewer usable rows than `model` needs."""
    if usable < needed:
        raise InputError(
            f"Too few rows: {model} needs at least {needed:,} usable rows and has "
            f"{max(usable, 0):,}. {remedy}"
        )
