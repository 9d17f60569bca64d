"""A user's function as data: a traced program, and the arrays that it closes over.

Two functions that trace to the same program share one compilation, even if they are different
objects. One whose global variables have changed is a different program, and so never stale.
"""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, cast

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr

from tvjax.kernels.programs import fingerprints


@dataclasses.dataclass(frozen=True)
class _Program:
    jaxpr: Jaxpr = dataclasses.field(compare=False, repr=False)
    fingerprint: str = dataclasses.field(repr=False)


class RowFunction(eqx.Module):
    """A function of fixed-shape arrays. Calling it gives its first output."""

    closure: list[Any]
    program: _Program = eqx.field(static=True)

    @staticmethod
    def trace(
        function: Callable[..., Any],
        *arguments: jax.ShapeDtypeStruct,
        precision: str | None = "highest",
    ) -> "RowFunction":
        """Trace `function` afresh, with this `precision` for matrix products, or the caller's."""
        with jax.default_matmul_precision(precision) if precision else contextlib.nullcontext():
            traced = jax.make_jaxpr(lambda *values: function(*values))(*arguments)
        closure = [c if isinstance(c, jax.Array) else np.array(c) for c in traced.consts]
        return RowFunction(closure, _Program(traced.jaxpr, fingerprints(traced.jaxpr)[0]))

    @property
    def identity(self) -> str:
        """A hash of the program, the same in any process with the same software."""
        return fingerprints(self.program.jaxpr)[1]

    @property
    def shapes(self) -> list[jax.core.ShapedArray]:
        """The shape and type of each output."""
        return [cast(jax.core.ShapedArray, var.aval) for var in self.program.jaxpr.outvars]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the first output."""
        return self.shapes[0].shape

    def outputs(self, *arguments: Array) -> list[Array]:
        """Every output."""
        return jax.core.eval_jaxpr(self.program.jaxpr, self.closure, *arguments)

    def __call__(self, *arguments: Array) -> Array:
        return self.outputs(*arguments)[0]


def check_indexing(function: Callable[..., Any], *shapes: tuple[int, ...]) -> None:
    """JAX reads an index past the end as the last entry, silently. NumPy raises."""
    try:
        with np.errstate(all="ignore"):
            jax.eval_shape(lambda: function(*(np.full(shape, 0.5) for shape in shapes)))
    except Exception as error:  # the function need not work on NumPy arrays
        if isinstance(error, IndexError) and "out of bounds" in str(error):
            raise
