"""What the designs have in common."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from tvjax.data.options import random_key, scalar, whole_number
from tvjax.data.precision import cast, choose_dtype, evaluate, has_tracers
from tvjax.errors import InputError

Sample = TypeVar("Sample")


def fractions(rows: int) -> np.ndarray:
    """Each row's fraction of the sample, (j + 1) / T for row j."""
    rows = whole_number("rows", rows, least=1)
    return np.arange(1, rows + 1) / rows


def checked_correlation(argument: str, value: ArrayLike) -> Any:
    """A number from -1 to 1, which may be traced."""
    number = scalar(argument, value)
    if not has_tracers(number) and abs(number) > 1:
        raise InputError(f"{argument}={number} is a correlation; pass one between -1 and 1.")
    return number


def run_design(
    core: Callable[..., Sample], key: int | Array, *values: Any, **static: Any
) -> Sample:
    """Call `core(key, *values, **static)`, with the values in the precision of the call."""
    dtype = choose_dtype(None, values)
    return evaluate(
        core, dtype, random_key(key), *(cast(value, dtype) for value in values), **static
    )


def correlated(shock: Array, independent: Array, correlation: ArrayLike) -> Array:
    """A standard normal with this correlation with `shock`."""
    return correlation * shock + jnp.sqrt(1 - correlation**2) * independent
