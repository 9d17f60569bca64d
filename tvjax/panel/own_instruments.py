"""Which regressors of a panel are their own instruments, and so are left out of Hausman's test."""

from typing import Any

from tvjax.data.precision import array_library
from tvjax.kernels.strength import exact_share


def own_instruments(x: Any, z: Any, intercept: bool) -> Any:
    """Whether each regressor is a combination of the instruments. NumPy input gives NumPy."""
    xp, count = array_library(x, z), z.shape[-1]
    columns = xp.concatenate([z, x], axis=-1).reshape(-1, count + x.shape[-1]).T
    known = ~xp.isnan(columns).any(axis=0, keepdims=True)
    columns = xp.where(known, columns, 0)
    if intercept:
        means = columns.sum(axis=1, keepdims=True) / known.sum(dtype=columns.dtype)
        columns = xp.where(known, columns - means, 0)
    total = xp.sum(columns[count:] ** 2, axis=1)
    for _ in range(count):
        pivot, columns = columns[:1], columns[1:]
        columns -= pivot * xp.sum(columns * pivot, axis=1, keepdims=True) / xp.sum(pivot**2)
    return xp.sum(columns**2, axis=1) < exact_share(columns.dtype) * total


def untested(x: Any, z: Any, intercept: bool) -> Any:
    """`own_instruments`, unless that is all of them: the test then fails, and says why."""
    own = own_instruments(x, z, intercept)
    return own & ~own.all()
