"""Keeping a user's LAPACK calls from hanging XLA on a CPU.

A batched LAPACK call blocks one of XLA's threads until the others have done its work. When there
are as many such calls at once as threads, the program hangs. A call on one matrix never waits.

A caller's `vmap` or `grad` can add batched calls after we have seen a function. So the function is
sealed in a primitive that transformations pass into, and its calls become loops at lowering.
"""

import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import JaxprEqn, Primitive
from jax.interpreters import ad, batching, mlir

from tvjax.kernels import programs
from tvjax.kernels.programs import Program

Out = TypeVar("Out")

_LAPACK = re.compile(
    r"cholesky|eigh?|geqrf|geqp3|hessenberg|householder_product|lu|ormqr|qr|schur|svd"
    r"|triangular_solve|tridiagonal(_solve)?"
)


def batch_shape(equation: JaxprEqn) -> tuple[int, ...] | None:
    """The axes over which an operation batches a LAPACK call; None if it makes none."""
    if not _LAPACK.fullmatch(equation.primitive.name):
        return None
    shapes = [atom.aval.shape for atom in equation.invars]  # type: ignore[attr-defined]
    return max(shapes, key=len)[:-2]


def calls_lapack(program: Program) -> bool:
    """Whether there is a call that `linalg.unbatched_on_cpu` does not already keep safe."""

    def safe(equation: JaxprEqn) -> bool:
        if not equation.primitive.name.startswith("custom_vmap"):
            return False
        inside = (e for p in programs.inner_programs(equation) for e in programs.equations(p))
        return not any(map(batch_shape, inside))

    return any(batch_shape(e) is not None for e in programs.equations(program, safe))


def sealed(program: Program, closure: list[Any], *arguments: Any) -> list[Array]:
    """`programs.run`, with every LAPACK call on one matrix at a time on a CPU."""
    return _bind(functools.partial(programs.run, program), closure, *arguments)


def guarded(function: Callable[..., Out], *values: Any) -> Out:
    """Call `function` on arrays, sealed. Unlike `linalg.unbatched_on_cpu`, this has derivatives."""
    program, shapes = jax.make_jaxpr(lambda *own: function(*own), return_shape=True)(*values)
    found = sealed(program, programs.constants(program), *jax.tree.leaves(values))
    return jax.tree.unflatten(jax.tree.structure(shapes), found)


def _bind(function: Callable[..., list], *values: Any) -> list[Array]:
    """Seal `function`, which closes over no traced value."""
    return _seal.bind(*jax.tree.leaves(values), program=jax.make_jaxpr(function)(*values))


def _call(program: Program, *values: Any) -> list[Array]:
    return programs.run(program, programs.constants(program), *values)


def _is_float(value: Any) -> bool:
    return jax.dtypes.issubdtype(value.dtype, jnp.inexact)


def _with(values: Sequence[Any], changes: dict[int, Any]) -> list[Any]:
    return [changes.get(place, value) for place, value in enumerate(values)]


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, program: Program) -> tuple[list, list]:
    moving = {i: tangent for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)}

    def slopes(values: list[Any], directions: dict[int, Array]) -> list[Array]:
        def floats(chosen: dict[int, Array]) -> list[Array]:
            return list(filter(_is_float, _call(program, *_with(values, chosen))))

        return jax.jvp(floats, ({i: values[i] for i in directions},), (directions,))[1]

    found, moved = _seal.bind(*primals, program=program), iter(_bind(slopes, list(primals), moving))
    zeros = [ad.Zero(jax.typeof(value).to_tangent_aval()) for value in found]
    return found, [next(moved) if _is_float(v) else z for v, z in zip(found, zeros, strict=True)]


def _transpose(cotangents: Sequence[Any], *values: Any, program: Program) -> list[Any]:
    linear = {i: value.aval for i, value in enumerate(values) if ad.is_undefined_primal(value)}
    known = {i: value for i, value in enumerate(values) if i not in linear}

    def pulled_back(fixed: dict[int, Array], weights: list[Array]) -> list[Array]:
        def push(free: dict[int, Array]) -> list[Array]:
            return _call(program, *_with(values, fixed | free))

        zeros = {i: ad.zeros_like_aval(aval) for i, aval in linear.items()}
        return list(jax.linear_transpose(push, zeros)(weights)[0].values())

    found = _bind(pulled_back, known, list(map(ad.instantiate_zeros, cotangents)))
    return _with([None] * len(values), dict(zip(linear, found, strict=True)))


def _batch(values: Sequence[Any], axes: Sequence[Any], *, program: Program) -> tuple[list, list]:
    found = _bind(jax.vmap(functools.partial(_call, program), tuple(axes)), *values)
    return found, [0] * len(found)


def _as_loop(equation: JaxprEqn) -> JaxprEqn:
    batch = batch_shape(equation)
    if not batch:
        return equation

    def one(matrices: list[Array]) -> Any:
        return equation.primitive.bind(*matrices, **equation.params)

    def loop(*stacks: Array) -> Any:
        flat = [stack.reshape(math.prod(batch), *stack.shape[len(batch) :]) for stack in stacks]
        return jax.tree.map(lambda out: out.reshape(*batch, *out.shape[1:]), jax.lax.map(one, flat))

    (call,) = jax.make_jaxpr(jax.jit(loop))(*(atom.aval for atom in equation.invars)).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)


def _eager(*values: Any, program: Program) -> list[Array]:
    return jax.jit(functools.partial(_seal.bind, program=program))(*values)


def _plain(*values: Any, program: Program) -> list[Array]:
    return _call(program, *values)


def _looped(*values: Any, program: Program) -> list[Array]:
    return _call(programs.rewritten(program, _as_loop), *values)


_seal = Primitive("tvjax_sealed")
_seal.multiple_results = True
_seal.def_impl(_eager)
_seal.def_effectful_abstract_eval(lambda *_, program: (program.out_avals, program.effects))
ad.primitive_jvps[_seal] = _jvp
ad.primitive_transposes[_seal] = _transpose
batching.primitive_batchers[_seal] = _batch
mlir.register_lowering(_seal, mlir.lower_fun(_plain))
mlir.register_lowering(_seal, mlir.lower_fun(_looped), platform="cpu")
