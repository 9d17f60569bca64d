"""A user's function as data: a traced program, and the arrays that it closes over.

Two functions that trace to the same program share one compilation, even if they are different
objects. One whose global variables or derivative rules have changed is a different program, and
so never stale.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvjax.kernels import lapack, programs, shards
from tvjax.kernels.compiling import is_tracing
from tvjax.kernels.programs import Program
from tvjax.kernels.tracing import is_library_code, traced_afresh

# A gradient of a standard error takes the third derivative of a moment function.
_DERIVATIVES = 3


@dataclasses.dataclass(frozen=True)
class _Traced:
    """A program, which compares by its signature and those of its derivatives."""

    program: Program = dataclasses.field(compare=False, repr=False)
    signatures: tuple[Hashable, ...] = dataclasses.field(repr=False)
    calls_lapack: bool
    varying_axes: frozenset[Any]
    explicit_axes: tuple


class RowFunction(eqx.Module):
    """A function of fixed-shape arrays. Calling it gives its first output."""

    closure: list[Any]
    traced: _Traced = eqx.field(static=True)

    @staticmethod
    def trace(
        function: Callable[..., Any],
        *arguments: jax.ShapeDtypeStruct,
        dtype: Any = None,
        precision: str | None = "highest",
        differentiated: bool = True,
    ) -> "RowFunction":
        """Trace `function` afresh, with this `precision` for matrix products, or the caller's.

        Outside any transformation, `dtype` is the precision to trace in. Unless the function will
        be `differentiated`, its derivative rules are not looked at.
        """
        with jax.default_matmul_precision(precision) if precision else contextlib.nullcontext():
            program, closure = traced_afresh(function, arguments, dtype)
            if axes := shards.varying_axes(closure):

                def on_shards(*values: Array) -> Any:
                    found = function(*(shards.relabelled(value, axes) for value in values))
                    return jax.tree.map(lambda leaf: shards.varying(leaf, axes), found)

                program, closure = traced_afresh(on_shards, arguments, dtype)
            own = programs.signature(program)
            rules = _derivatives(program, dtype) if differentiated and own.has_rules else []
        signatures = (own, *(_with_constants(*rule) for rule in rules))
        lapack_calls = any(map(lapack.calls_lapack, [program, *(rule[0] for rule in rules)]))
        if not differentiated and is_tracing():  # the caller may yet reach a call inside a rule
            own_code = programs.equations(program, is_library_code)
            lapack_calls |= any(e.primitive.name.startswith("custom_") for e in own_code)
        explicit = jax.sharding.get_abstract_mesh().explicit_axes if is_tracing() else ()
        return RowFunction(closure, _Traced(program, signatures, lapack_calls, axes, explicit))

    @property
    def identity(self) -> str:
        """A hash of the program, the same in any process with the same software."""
        return programs.signature(self.traced.program).digest

    @property
    def fingerprint(self) -> Hashable | None:
        """What the function computes, closure and all. None if it closes over a traced value."""
        values = _digests(self.closure)
        return None if values is None else (self.traced, values)

    @property
    def calls_python(self) -> bool:
        """Whether the program has a callback, whose Python code `identity` does not cover."""
        return any("callback" in e.primitive.name for e in programs.equations(self.traced.program))

    @property
    def uses_arguments(self) -> bool:
        """Whether any output can depend on an argument."""
        return programs.uses_inputs(self.traced.program)

    @property
    def kept_axes(self) -> frozenset[Any]:
        """The mesh axes over which the closure varies, in a caller's `shard_map`."""
        return self.traced.varying_axes

    @property
    def largest_array_bytes(self) -> int:
        """The size of the largest array that a call makes."""
        return programs.largest_array_bytes(self.traced.program)

    @property
    def shapes(self) -> list[jax.core.ShapedArray]:
        """The shape and type of each output."""
        return list(self.traced.program.out_avals)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the first output."""
        return self.shapes[0].shape

    def outputs(self, *arguments: Array) -> list[Array]:
        """Every output."""
        program, held = self.traced.program, len(self.closure)
        runner = lapack.sealed if self.traced.calls_lapack else programs.run

        def run(*values: Array) -> list[Array]:
            return runner(program, list(values[:held]), *values[held:])

        avals = [var.aval for var in (*program.constvars, *program.invars)]
        partitioned = shards.partitioned_as_traced(run, avals, self.traced.explicit_axes)
        found = partitioned(*self.closure, *arguments)
        if self.kept_axes:
            return [shards.relabelled(value, shards.varying_axes(arguments)) for value in found]
        return found

    def __call__(self, *arguments: Array) -> Array:
        return self.outputs(*arguments)[0]


def _derivatives(program: Program, dtype: Any) -> list[tuple[Program, list[Any]]]:
    """The program's first few forward derivatives, as far as they exist."""
    avals = [var.aval for var in (*program.constvars, *program.invars)]
    moving = [i for i, aval in enumerate(avals) if jnp.issubdtype(aval.dtype, jnp.inexact)]
    split = len(program.constvars)

    def value(*inputs: Array) -> list[Array]:
        return programs.run(program, list(inputs[:split]), *inputs[split:])

    def derivative(function: Callable[..., Any]) -> Callable[..., Any]:
        def slope(*inputs: Array) -> Any:
            def moved(chosen: dict[int, Array]) -> Any:
                return function(*(chosen.get(i, one) for i, one in enumerate(inputs)))

            at = {i: inputs[i] for i in moving}
            return jax.jvp(moved, (at,), (at,))[1]

        return slope

    found, function = [], value
    with contextlib.suppress(Exception):  # whoever needs this derivative meets the same error
        for _ in range(_DERIVATIVES):
            function = derivative(function)
            found.append(traced_afresh(function, avals, dtype))
    return found


def _digests(values: list[Any]) -> tuple[str, ...] | None:
    if any(isinstance(value, jax.core.Tracer) for value in values):
        return None
    return tuple(map(programs.array_digest, values))


def _with_constants(program: Program, values: list[Any]) -> Hashable:
    digests = _digests(values)
    return object() if digests is None else (programs.signature(program), digests)


def check_indexing(function: Callable[..., Any], *shapes: tuple[int, ...]) -> None:
    """JAX reads an index past the end as the last entry, silently. NumPy raises."""
    try:
        with np.errstate(all="ignore"):
            jax.eval_shape(lambda: function(*(np.full(shape, 0.5) for shape in shapes)))
    except Exception as error:  # the function need not work on NumPy arrays
        if isinstance(error, IndexError) and "out of bounds" in str(error):
            raise
