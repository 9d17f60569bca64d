"""A user's kernel, fixed as it was when a fit was made."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvjax.kernels.compiling import compiled
from tvjax.kernels.row_function import RowFunction

DISTANCES = np.linspace(-10, 10, 201)
"""Where a kernel is tried out."""


@dataclasses.dataclass(frozen=True)
class FrozenKernel:
    """A kernel's program and constants. It compares by those, so it is never stale."""

    fingerprint: Hashable = dataclasses.field(repr=False)
    function: RowFunction = dataclasses.field(compare=False, repr=False)
    source: Callable[[Array], Array] = dataclasses.field(compare=False)

    def __call__(self, distance: Array) -> Array:
        column = jnp.asarray(distance, self.function.shapes[0].dtype).reshape(-1, 1)
        return jax.vmap(self.function)(column).reshape(jnp.shape(distance))

    def __reduce__(self) -> tuple:
        return freeze, (self.source, self.function.shapes[0].dtype)


def freeze(kernel: Callable[[Array], Array], dtype: Any) -> Callable[[Array], Array]:
    """A function that is `kernel` as it is now, to be a static argument of compiled code.

    A kernel that closes over a traced value, or that looks at all its distances together, cannot
    be frozen. It comes back as a new function, which shares no compilation.
    """
    if isinstance(kernel, FrozenKernel):
        return kernel
    if (weights := tried(kernel, dtype)) is not None:
        with contextlib.suppress(Exception):  # it may need several distances
            frozen = _frozen(kernel, (1,), dtype)
            if np.allclose(_weights(frozen)[:, 0], weights, rtol=1e-4, atol=0):
                return frozen
    return functools.partial(kernel)


def tried(kernel: Callable[[Array], Array], dtype: Any) -> np.ndarray | None:
    """The weights at `DISTANCES`; None if the kernel closes over a traced value."""
    frozen = _frozen(kernel, DISTANCES.shape, dtype)
    return None if frozen.fingerprint is None else _weights(frozen)[0]


def _frozen(kernel: Callable[[Array], Array], shape: tuple[int, ...], dtype: Any) -> FrozenKernel:
    def weights(distance: Array) -> Array:
        return jnp.asarray(kernel(distance), dtype)

    function = RowFunction.trace(weights, jax.ShapeDtypeStruct(shape, dtype), dtype=dtype)
    return FrozenKernel(function.fingerprint, function, kernel)


@functools.lru_cache(maxsize=64)
def _weights(kernel: FrozenKernel) -> np.ndarray:
    """At `DISTANCES`, taken as many at a time as the kernel was traced for."""
    aval = kernel.function.traced.program.invars[0].aval
    distances = DISTANCES.astype(aval.dtype).reshape(-1, *aval.shape)
    with jax.core.eval_context(), jax.enable_x64(aval.dtype == np.float64):
        return np.asarray(_mapped(kernel.function, distances))


@compiled
def _mapped(function: RowFunction, distances: Any) -> Array:
    return jax.vmap(function)(distances)
