"""Which regressors of a panel are their own instruments, and so are left out of Hausman's test."""

from typing import Any

import numpy as np

from tvjax.data.precision import array_library
from tvjax.kernels.strength import exact_share

_GLIMPSE, _CLEARLY_NOT = 2000, 1e-3


def own_instruments(x: Any, z: Any, intercept: bool) -> Any:
    """Whether each regressor is a combination of the instruments. NumPy input gives NumPy."""
    xp = array_library(x, z)
    x, z = x.reshape(-1, x.shape[-1]), z.reshape(-1, z.shape[-1])
    if xp is np and (step := len(x) // _GLIMPSE) > 1:
        with np.errstate(all="ignore"):  # a few rows usually show that none is
            left, total = _sums_of_squares(x[::step], z[::step], intercept)
        if np.all(left > _CLEARLY_NOT * total):
            return np.zeros(len(left), bool)
    left, total = _sums_of_squares(x, z, intercept)
    return left < exact_share(left.dtype) * total


def _sums_of_squares(x: Any, z: Any, intercept: bool) -> tuple[Any, Any]:
    """What the instruments leave of each regressor, and its total."""
    xp, count = array_library(x, z), z.shape[-1]
    columns = xp.concatenate([z, x], axis=-1).T
    known = ~xp.isnan(columns).any(axis=0, keepdims=True)
    columns = xp.where(known, columns, 0)
    if intercept:
        means = columns.sum(axis=1, keepdims=True) / known.sum(dtype=columns.dtype)
        columns = xp.where(known, columns - means, 0)
    total = xp.sum(columns[count:] ** 2, axis=1)
    for _ in range(count):
        pivot, columns = columns[:1], columns[1:]
        columns -= pivot * xp.sum(columns * pivot, axis=1, keepdims=True) / xp.sum(pivot**2)
    return xp.sum(columns**2, axis=1), total


def untested(x: Any, z: Any, intercept: bool) -> Any:
    """`own_instruments`, unless that is all of them: the test then fails, and says why."""
    own = own_instruments(x, z, intercept)
    return own & ~own.all()
