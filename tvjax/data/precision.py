"""Which precision a call computes in, and how a compiled core is run in it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from tvjax.errors import InputError, unknown
from tvjax.kernels.compiling import is_tracing, outside_mesh
from tvjax.kernels.targets import platform_of

Out = TypeVar("Out")


def has_tracers(tree: object) -> bool:
    """Whether any leaf is a value that a JAX transformation is tracing."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def array_library(*trees: object) -> Any:
    """jax.numpy if anything is traced; else NumPy, which keeps float64 and compiles nothing."""
    return jnp if has_tracers(trees) else np


def choose_dtype(requested: DTypeLike | None, data: object) -> np.dtype:
    """Under tracing, the precision of the traced `data`. Else float64, which a TPU lacks."""
    tracing = is_tracing()
    if requested is None:
        if not tracing:
            return np.dtype(np.float32 if platform_of() == "tpu" else np.float64)
        traced = [leaf.dtype for leaf in jax.tree.leaves(data) if has_tracers(leaf)]
        floats = [dtype for dtype in traced if jax.dtypes.issubdtype(dtype, np.floating)]
        single = not jax.enable_x64.value or (floats and np.float64 not in floats)
        return np.dtype(np.float32 if single else np.float64)
    try:
        dtype = np.dtype(requested)
    except TypeError:
        dtype = np.dtype(object)
    if dtype not in (np.float32, np.float64):
        raise unknown("dtype", requested, ["float32", "float64"])
    if tracing and dtype == np.float64 and not jax.enable_x64.value:
        raise InputError(
            "dtype='float64' cannot be honoured inside a float32 jit, vmap or grad. Set "
            "JAX_ENABLE_X64=1, or wrap the outermost call in `with jax.enable_x64(True):`."
        )
    return dtype


def cast(value: Any, dtype: DTypeLike) -> Any:
    """`value` as an array of `dtype`, with no JAX operation unless it is traced."""
    return value.astype(dtype) if has_tracers(value) else np.asarray(value, dtype)


@contextlib.contextmanager
def in_precision(dtype: DTypeLike) -> Iterator[None]:
    """A block in which JAX computes in `dtype`. Under tracing, the caller's precision stays."""
    if is_tracing():
        yield
        return
    with jax.enable_x64(np.dtype(dtype) == np.float64), outside_mesh():
        yield


def evaluate(core: Callable[..., Out], dtype: DTypeLike, *args: object, **static: object) -> Out:
    """Run a compiled core. Outside any transformation, run it in `dtype` and return NumPy."""
    if is_tracing():
        return core(*args, **static)
    with in_precision(dtype):
        return jax.device_get(core(*args, **static))
