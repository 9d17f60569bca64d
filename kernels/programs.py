"""Facts about a traced program: its fingerprint, its working memory and its use of LAPACK."""

import functools
import hashlib
import math
import re
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from tvjax.kernels.keys import plain_array

Out = TypeVar("Out")

_ADDRESS = re.compile(r"0x[0-9a-f]+")
_LAPACK = re.compile(
    r"cholesky|eigh?|geqrf|geqp3|hessenberg|householder_product|lu|ormqr|qr|schur|svd"
    r"|tri(angular|diagonal)\w*"
)


def _remembered(function: Callable[[Jaxpr], Out]) -> Callable[[Jaxpr], Out]:
    """An estimator's core is the same object on every call, so it is examined only once."""
    known: weakref.WeakKeyDictionary[Jaxpr, Out] = weakref.WeakKeyDictionary()

    @functools.wraps(function)
    def look_up(jaxpr: Jaxpr) -> Out:
        if jaxpr not in known:
            known[jaxpr] = function(jaxpr)
        return known[jaxpr]

    return look_up


def _inner(equation: JaxprEqn) -> Iterator[Jaxpr]:
    for value in equation.params.values():
        for one in value if isinstance(value, tuple) else (value,):
            if isinstance(one, ClosedJaxpr | Jaxpr):
                yield one.jaxpr if isinstance(one, ClosedJaxpr) else one


@_remembered
def fingerprints(jaxpr: Jaxpr) -> tuple[str, str]:
    """Two hashes of what a program computes, with every constant inside it.

    The first tells apart Python callbacks by their identity. The second does not, and so is the
    same in another process.
    """
    exact, portable = hashlib.sha256(), hashlib.sha256()
    numbers: dict[Any, int] = {}

    def add(data: bytes) -> None:
        exact.update(data)
        portable.update(data)

    def add_value(value: Any) -> None:
        if isinstance(value, tuple):
            add(b"(")
            for item in value:
                add_value(item)
            add(b")")
        elif isinstance(value, ClosedJaxpr):
            add(b"".join(plain_array(const).tobytes() for const in value.consts))
            add_value(value.jaxpr)
        elif isinstance(value, Jaxpr):
            for total, part in zip((exact, portable), fingerprints(value), strict=True):
                total.update(part.encode())
        elif isinstance(value, set | frozenset):  # their order changes with the process
            add_value(tuple(sorted(value, key=repr)))
        elif isinstance(value, np.ndarray):  # its repr is rounded and cut short
            add(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        else:
            text = f"{value!r};"
            exact.update(text.encode())
            portable.update(_ADDRESS.sub("", text).encode())

    def add_atoms(atoms: Any) -> None:
        for atom in atoms:
            add(f"{atom.aval};".encode())
            add(
                plain_array(atom.val).tobytes()
                if isinstance(atom, Literal)
                else b"%d;" % numbers.setdefault(atom, len(numbers))
            )

    add_atoms([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        add(equation.primitive.name.encode())
        add_atoms([*equation.invars, *equation.outvars])
        # A custom rule is a new object on every trace, so its primal program stands for it.
        if equation.primitive.name.startswith(("custom_jvp", "custom_vjp", "custom_vmap")):
            add_value(
                tuple(v for v in equation.params.values() if isinstance(v, ClosedJaxpr | Jaxpr))
            )
        else:
            add_value(tuple(sorted((k, v) for k, v in equation.params.items() if k != "name")))
    add_atoms(jaxpr.outvars)
    return exact.hexdigest(), portable.hexdigest()


@_remembered
def largest_array_bytes(jaxpr: Jaxpr) -> int:
    """The size of the largest array that a program makes."""
    avals: list[Any] = [var.aval for equation in jaxpr.eqns for var in equation.outvars]
    own = (math.prod(a.shape) * a.dtype.itemsize for a in avals if hasattr(a, "shape"))
    nested = (largest_array_bytes(inner) for equation in jaxpr.eqns for inner in _inner(equation))
    return max([8, *own, *nested])


@_remembered
def lapack_rank(jaxpr: Jaxpr) -> int:
    """The most axes of any array handed to LAPACK: 0 with no such call, over 2 with a batched one.

    Calls under `linalg.unbatched_on_cpu`, which explains the danger, are not counted.
    """
    ranks = [0]
    for equation in jaxpr.eqns:
        if _LAPACK.fullmatch(equation.primitive.name):
            ranks += [getattr(atom.aval, "ndim", 0) for atom in equation.invars]
        elif not equation.primitive.name.startswith("custom_vmap"):
            ranks += map(lapack_rank, _inner(equation))
    return max(ranks)
