"""Tracing a user's function in a precision that may not be the user's own.

JAX converts a NumPy array once, and reuses the result for as long as any trace holds it, whatever
the x64 setting is by then. A float64 trace that stayed alive would break the user's float32 code,
and a float32 trace of the user's would round our data.
"""

import gc
import sys
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn

from tvjax.kernels import programs
from tvjax.kernels.compiling import CORE_PREFIX, is_tracing, outside_mesh
from tvjax.kernels.programs import Program

_JAX_FOLDER = str(Path(jax.__file__).parent)


def traced_afresh(
    function: Callable[..., Any], arguments: Sequence[Any], dtype: Any = None
) -> tuple[Program, list[Any]]:
    """The program, which holds none of the user's arrays, and the values that it closes over.

    Outside any transformation, `dtype` is the precision to trace in.
    """
    ambient = bool(jax.enable_x64.value)
    double = ambient if dtype is None or is_tracing() else np.dtype(dtype) == np.float64
    with jax.enable_x64(double), outside_mesh():
        program, closure, converted = _trace(function, arguments)
        if _alive([ref for ref, wide in converted if wide != double]):
            _forget()
            program, closure, converted = _trace(function, arguments)
    if double != ambient and _alive([ref for ref, wide in converted if wide == double]):
        _forget()
    return program, closure


def _trace(
    function: Callable[..., Any], arguments: Sequence[Any]
) -> tuple[Program, list[Any], list[tuple[weakref.ref, bool]]]:
    """Also watch each array whose conversion depends on x64, and note whether it has 64 bits."""
    program = jax.make_jaxpr(lambda *values: function(*values))(*arguments)
    closure = programs.constants(program)
    arrays = list(closure)

    def with_copies(inner: Program) -> Program:
        held = programs.constants(inner)
        if not any(isinstance(value, np.ndarray) for value in held):
            return inner
        arrays.extend(held)
        return inner.replace(consts=[v.copy() if isinstance(v, np.ndarray) else v for v in held])

    program = programs.rewritten(program, change_inner=with_copies, skip=is_library_code)
    converted = [(weakref.ref(a), _is_wide(a)) for a in arrays if _depends_on_x64(a)]
    arrays.clear()
    program = program.replace(consts=[var.aval for var in program.constvars])
    return program, [c if isinstance(c, jax.Array) else np.array(c) for c in closure], converted


def is_library_code(equation: JaxprEqn) -> bool:
    """Whether an operation calls one of our cores, or one of JAX's own functions."""
    if equation.primitive.name != "jit":
        return False
    source = getattr(equation.params.get("jaxpr"), "debug_info", None)
    return equation.params["name"].startswith(CORE_PREFIX) or _JAX_FOLDER in str(source)


def _is_wide(array: np.ndarray) -> bool:
    return array.dtype.itemsize == (16 if array.dtype.kind == "c" else 8)


def _depends_on_x64(value: Any) -> bool:
    """True of a view of 64-bit data that the user still holds, and of a private 32-bit copy."""
    if not isinstance(value, np.ndarray) or value.dtype.itemsize < 4:
        return False
    return _is_wide(value) == (_holders(value) > _holders(np.empty(1).view()))


def _holders(view: np.ndarray) -> int:
    return sys.getrefcount(view.base)


def _alive(references: list[weakref.ref]) -> bool:
    for generation in (0, 1, 2):
        if all(reference() is None for reference in references):
            return False
        gc.collect(generation)
    return any(reference() is not None for reference in references)


def _forget() -> None:
    """Only JAX's caches of the user's own `jit` and `scan` can hold the arrays now."""
    jax.clear_caches()
    gc.collect()
