"""Facts about a traced program, and changes to one, through `jax.extend.core`.

A program's lowered text cannot stand in for it: since JAX 0.11, that leaves out large constants.
"""

import dataclasses
import functools
import hashlib
import math
import operator
import re
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from tvjax.kernels.keys import plain_array

Out = TypeVar("Out")
Program = Any
"""What `jax.make_jaxpr` returns, or a program inside one. Its class differs between releases."""

_ADDRESS = re.compile(r"0x[0-9a-f]+")
_PLAIN = (bool, int, float, complex, str, bytes, np.dtype, np.generic, type(None))
_WITH_RULES = ("custom_jvp", "custom_vjp", "custom_vmap", "tvjax_sealed")


@dataclasses.dataclass(frozen=True)
class Signature:
    """What a program computes, given its own constants. Programs with equal ones can be swapped.

    Attributes
    ----------
    digest : a hash of the operations, types and inner constants, the same in another process.
    objects : settings that are not plain data, such as callbacks, compared as JAX compares them.
    has_rules : whether there are custom derivative rules, which the signature does not cover.
    """

    digest: str
    objects: tuple = dataclasses.field(repr=False, hash=False)
    has_rules: bool


def _is_program(value: Any) -> bool:
    return hasattr(value, "eqns")


def inner_programs(equation: JaxprEqn) -> list[Program]:
    """The bodies, branches and functions that an operation calls."""
    return list(filter(_is_program, jax.tree.leaves(equation.params, is_leaf=_is_program)))


def constants(program: Program) -> list[Any]:
    """The values that `program` itself closes over."""
    return list(getattr(program, "consts", ()))


def _remembered(function: Callable[[Program], Out]) -> Callable[[Program], Out]:
    """An estimator's core is the same object on every call, so it is examined only once."""
    known: weakref.WeakKeyDictionary[Program, Out] = weakref.WeakKeyDictionary()

    @functools.wraps(function)
    def look_up(program: Program) -> Out:
        if program not in known:
            known[program] = function(program)
        return known[program]

    return look_up


@_remembered
def signature(program: Program) -> Signature:
    """See `Signature`."""
    total, has_rules = hashlib.sha256(), False
    objects: list[Any] = []
    numbers: dict[Any, int] = {}

    def describe(value: Any) -> bytes:
        nonlocal has_rules
        if _is_program(value):
            inner = signature(value)
            objects.extend(inner.objects)
            has_rules |= inner.has_rules
            return inner.digest.encode() + describe(constants(value))
        if isinstance(value, tuple | list):
            return b"(%b)" % b",".join(map(describe, value))
        if isinstance(value, set | frozenset):  # their order changes with the process
            return describe(sorted(value, key=repr))
        if isinstance(value, np.ndarray | jax.Array):
            return array_digest(value).encode()
        if not isinstance(value, _PLAIN):
            objects.append(value)
        return _ADDRESS.sub("", repr(value)).encode()

    def name(atom: Any) -> str:
        if isinstance(atom, Literal):
            return f"{atom.aval!r}={array_digest(atom.val)}"
        return f"{atom.aval!r}#{numbers.setdefault(atom, len(numbers))}"

    def add(label: str, atoms: list[Any], settings: Any = None) -> None:
        total.update(f"{label} {' '.join(map(name, atoms))} ".encode() + describe(settings))

    add("inputs", [*program.constvars, *program.invars])
    for equation in program.eqns:
        operation, settings = equation.primitive.name, sorted(equation.params.items())
        if operation.startswith(_WITH_RULES):  # a rule is a new object on every trace
            has_rules, settings = True, inner_programs(equation)
        elif operation == "jit":
            settings = [setting for setting in settings if setting[0] != "name"]
        add(operation, [*equation.invars, *equation.outvars], settings)
    add("outputs", program.outvars)
    distinct = {id(value): value for value in objects}
    return Signature(total.hexdigest(), tuple(distinct.values()), has_rules)


def array_digest(value: Any) -> str:
    """A hash of a concrete array or key, with its type and shape."""
    array = plain_array(value)
    return hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes()).hexdigest()


@_remembered
def largest_array_bytes(program: Program) -> int:
    """The size of the largest array that a program makes."""
    avals = [var.aval for equation in program.eqns for var in equation.outvars]
    own = (math.prod(a.shape) * a.dtype.itemsize for a in avals if hasattr(a, "shape"))
    nested = (largest_array_bytes(p) for equation in program.eqns for p in inner_programs(equation))
    return max([8, *own, *nested])


def uses_inputs(program: Program) -> bool:
    """Whether any output can depend on an input."""
    reached = set(program.invars)

    def any_reached(atoms: list[Any]) -> bool:
        return any(not isinstance(atom, Literal) and atom in reached for atom in atoms)

    for equation in program.eqns:
        if any_reached(equation.invars):
            reached.update(equation.outvars)
    return any_reached(program.outvars)


def equations(
    program: Program, skip: Callable[[JaxprEqn], bool] = lambda equation: False
) -> Iterator[JaxprEqn]:
    """Every operation, at any depth, apart from those to `skip` and what they call."""
    for equation in program.eqns:
        if not skip(equation):
            yield equation
            for inner in inner_programs(equation):
                yield from equations(inner, skip)


def rewritten(
    program: Program,
    change: Callable[[JaxprEqn], JaxprEqn] = lambda equation: equation,
    change_inner: Callable[[Program], Program] = lambda inner: inner,
    skip: Callable[[JaxprEqn], bool] = lambda equation: False,
) -> Program:
    """`program` with each operation and inner program changed. What is left alone is shared."""
    return _rewrite(program, change, change_inner, skip, {})


def _rewrite(
    program: Program, change: Callable, change_inner: Callable, skip: Callable, done: dict
) -> Program:
    new = []
    for equation in program.eqns:
        inners = [] if skip(equation) else inner_programs(equation)
        for inner in inners:
            if inner not in done:
                done[inner] = change_inner(_rewrite(inner, change, change_inner, skip, done))
        if any(done[inner] is not inner for inner in inners):
            params = jax.tree.map(
                lambda v: done[v] if _is_program(v) else v, equation.params, is_leaf=_is_program
            )
            equation = equation.replace(params=params)
        new.append(change(equation))
    if all(map(operator.is_, new, program.eqns)):
        return program
    if isinstance(program, Jaxpr):
        return program.replace(eqns=new)
    return program.replace(jaxpr=program.jaxpr.replace(eqns=new))  # a wrapper, until JAX 0.11


def run(program: Program, closure: list[Any], *arguments: Any) -> list[Any]:
    """Evaluate `program`, with `closure` in place of its constants."""
    return jax.core.eval_jaxpr(program, closure, *arguments)
