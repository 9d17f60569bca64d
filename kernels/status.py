"""Why a date or draw has no estimate."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class Status(enum.IntEnum):
    """The codes in a result's `status`. They are stable: new ones are only ever appended."""

    OK = 0
    TOO_FEW_ROWS = 1
    SINGULAR_DESIGN = 2
    SINGULAR_COVARIANCE = 3
    NO_INSTRUMENT = 4
    UNIDENTIFIED = 5
    ANCHOR_FAILED = 6
    NOT_FINITE = 7
    NOT_CONVERGED = 8
    AT_BOUND = 9
    TOO_FEW_UNITS = 10
    SINGULAR_IMPACT = 11
    EMPTY_SET = 12
    AT_GRID_EDGE = 13
    ROOT_ON_BOUNDARY = 14
    NOT_POSITIVE_DEFINITE = 15

    @property
    def reason(self) -> str:
        """The cause, in words."""
        return _REASONS[self]


_REASONS = {
    Status.OK: "estimated",
    Status.TOO_FEW_ROWS: "too few usable rows in the window",
    Status.SINGULAR_DESIGN: "the regressors are collinear or constant in the window",
    Status.SINGULAR_COVARIANCE: "the residuals or moments are collinear in the window",
    Status.NO_INSTRUMENT: "the instrument is missing, constant or collinear in the window",
    Status.UNIDENTIFIED: "the parameters are not identified in the window",
    Status.ANCHOR_FAILED: "the fit at the anchor date failed",
    Status.NOT_FINITE: "the estimate overflowed",
    Status.NOT_CONVERGED: "the solver did not converge, so try other starting values or bounds",
    Status.AT_BOUND: "a parameter is at its bound",
    Status.TOO_FEW_UNITS: "too few units have enough rows and variation in the window",
    Status.SINGULAR_IMPACT: "the impact matrix is singular",
    Status.EMPTY_SET: "the test rejects every point of the grid",
    Status.AT_GRID_EDGE: "the confidence set touches the edge of the grid",
    Status.ROOT_ON_BOUNDARY: "a root lies on the unit circle",
    Status.NOT_POSITIVE_DEFINITE: "the path of the errors' covariance is not positive definite",
}


def reason_in_sample(code: int) -> str:
    """The cause in words, for an estimator that has no windows."""
    return Status(code).reason.replace("window", "sample")


def status_unless(ok: Any, code: Status) -> Any:
    """Zero where `ok`, and else `code`. NumPy input gives NumPy output."""
    return int(code) * (~ok).astype("int32")


def first_failure(*checks: tuple[ArrayLike, Status], after: ArrayLike = 0) -> Array:
    """Return `after` if it is a failure, else the code of the first check that does not hold."""
    status = jnp.asarray(after, jnp.int32)
    for holds, code in checks:
        status = jnp.where((status != 0) | holds, status, int(code))
    return status


def blank_failed(status: Array, fields: dict[str, Array]) -> dict[str, Array]:
    """Set one item's fields to NaN if it failed, and add its `status` to them."""
    blanked = jax.tree.map(lambda field: jnp.where(status == 0, field, jnp.nan), fields)
    return {**blanked, "status": status}
