"""A user's function as data: a traced program, and the arrays that it closes over.

Two functions that trace to the same program share one compilation, even if they are different
objects. One whose global variables have changed is a different program, and so never stale.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, cast

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal


@dataclasses.dataclass(frozen=True)
class _Program:
    jaxpr: Jaxpr = dataclasses.field(compare=False, repr=False)
    fingerprint: tuple = dataclasses.field(repr=False)


class RowFunction(eqx.Module):
    """A function of fixed-shape arrays, with one array as its output."""

    closure: list[Any]
    program: _Program = eqx.field(static=True)

    @staticmethod
    def trace(function: Callable[..., Array], *arguments: jax.ShapeDtypeStruct) -> "RowFunction":
        """Trace `function` afresh."""
        with jax.default_matmul_precision("highest"):
            traced = jax.make_jaxpr(lambda *values: function(*values))(*arguments)
        closure = [c if isinstance(c, jax.Array) else np.array(c) for c in traced.consts]
        fingerprint = (str(traced.jaxpr), *_embedded_values(traced.jaxpr))
        return RowFunction(closure, _Program(traced.jaxpr, fingerprint))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the output."""
        return cast(jax.core.ShapedArray, self.program.jaxpr.outvars[0].aval).shape

    def __call__(self, *arguments: Array) -> Array:
        return jax.core.eval_jaxpr(self.program.jaxpr, self.closure, *arguments)[0]


def _embedded_values(jaxpr: Jaxpr) -> Iterator[bytes]:
    """The constants inside a program, which its printed form abbreviates or leaves out."""
    for equation in jaxpr.eqns:
        values = [atom.val for atom in equation.invars if isinstance(atom, Literal)]
        for parameter in jax.tree.leaves(list(equation.params.values())):
            if isinstance(parameter, ClosedJaxpr):
                values += parameter.consts
                parameter = parameter.jaxpr
            if isinstance(parameter, Jaxpr):
                yield from _embedded_values(parameter)
        yield from (np.asarray(value).tobytes() for value in values)
