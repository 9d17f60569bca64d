"""Checks of scalar options. Each returns the value in its plain form or raises `InputError`."""

import numbers
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from tvjax.data.precision import has_tracers
from tvjax.errors import InputError, unknown, warn
from tvjax.kernels.keys import is_typed_key


def _static(argument: str, value: Any) -> Any:
    if has_tracers(value):
        raise InputError(
            f"{argument} fixes the shape of the computation, so it cannot be traced. Close over "
            "it, or list it in jit's static_argnames."
        )
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _listed(argument: str, values: Any) -> Any:
    values = values if np.ndim(values) else [values]
    if not len(values):
        raise InputError(f"{argument} is empty. Name at least one.")
    return values


def whole_number(argument: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """An integer from `least` to `most`."""
    value = _static(argument, value)
    integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not integer or value < least or (most is not None and value > most):
        limits = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{argument} must be a whole number {limits}; got {value!r}.")
    return int(value)


def whole_numbers(argument: str, values: Any, least: int, most: int) -> list[int]:
    """One integer or several, each from `least` to `most`."""
    return [whole_number(argument, value, least, most) for value in _listed(argument, values)]


def digits(value: Any) -> int:
    """The significant digits of a table."""
    return whole_number("digits", value, 1, 17)


def flag(argument: str, value: Any) -> bool:
    """True or False."""
    value = _static(argument, value)
    if not isinstance(value, int) or value not in (0, 1):
        raise InputError(f"{argument} must be True or False; got {value!r}.")
    return bool(value)


def choice(argument: str, value: Any, choices: Sequence[str]) -> str:
    """One of the named `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(argument, value, choices)
    return value


def scalar(argument: str, value: Any, *, positive: bool = False) -> Any:
    """A finite number, which may be traced; then only its shape is checked."""
    if has_tracers(value):
        if np.shape(value) != ():
            raise InputError(f"{argument} must be one number. Use jax.vmap to try several.")
        return value
    value = _static(argument, value)
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not number or not np.isfinite(value) or (positive and value <= 0):
        kind = "positive" if positive else "finite"
        raise InputError(f"{argument} must be one {kind} number; got {value!r}.")
    return float(value)


def share(argument: str, value: Any) -> float:
    """A number strictly between 0 and 1, such as a confidence level."""
    value = scalar(argument, _static(argument, value))
    if not 0 < value < 1:
        hint = f" For {value:g}%, pass {value / 100:g}." if 1 < value < 100 else ""
        raise InputError(f"{argument} must lie strictly between 0 and 1; got {value:g}.{hint}")
    return value


class _Position(int):
    """A position that cannot be mistaken for a label."""


FIRST: int = _Position(0)
"""The default of an argument that picks a column."""


def column(argument: str, value: Any, names: Sequence[str]) -> int:
    """The position of a column that is given by name or by position.

    A number that is no position may be a label. One that could be either is a position, and warns.
    """
    names = list(names)
    if isinstance(value, str):
        return names.index(choice(argument, value, names))
    value = _static(argument, value)
    labelled = _labelled(value, names)
    if labelled is not None and not _is_position(value, names):
        return labelled
    position = whole_number(argument, value, 0, len(names) - 1)
    if labelled not in (None, position):
        warn([
            f"{argument}={value} is taken as a position, counting from 0, and so picks "
            f"{names[position]!r}. For the one labelled {value}, pass {names[labelled]!r} as "
            f"text; to keep this choice, pass {names[position]!r}."
        ])  # fmt: skip
    return position


def columns(argument: str, values: Any, names: Sequence[str]) -> list[int]:
    """The positions of one column or several; of all of them for None."""
    if values is None:
        return list(range(len(names)))
    values = [_static(argument, value) for value in _listed(argument, values)]
    labelled = [i for value in values if (i := _labelled(value, names)) is not None]
    if len(labelled) == len(values) and not all(_is_position(value, names) for value in values):
        return labelled
    return [column(argument, value, names) for value in values]


def _is_position(value: Any, names: Sequence[str]) -> bool:
    return isinstance(value, numbers.Integral) and 0 <= int(value) < len(names)


def _labelled(value: Any, names: Sequence[str]) -> int | None:
    """The position of the column whose label is this number, if there is one."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool | _Position):
        return None
    spellings = (str(value), f"{value}.0", str(value).removesuffix(".0"))
    return next((i for i, name in enumerate(names) if name in spellings), None)


def random_key(key: Any) -> Any:
    """A JAX key from a key or an integer; `random_key(i)` draws as `jax.random.key(i)` does."""
    dtype, typed = getattr(key, "dtype", None), is_typed_key(key)
    if (typed and key.shape == ()) or (not typed and dtype == np.uint32 and key.shape == (2,)):
        return key
    if has_tracers(key) and not typed and np.shape(key) == ():
        return jax.random.key(key)
    try:
        seed = whole_number("key", key, 0, 2**63 - 1)
    except InputError:
        raise InputError(
            f"key must be one JAX key or a non-negative integer; got {key!r}."
        ) from None
    if jax.default_prng_impl.value != "threefry2x32":
        return jax.random.key(seed)
    return np.array(divmod(seed, 2**32), np.uint32)  # spares a compilation
