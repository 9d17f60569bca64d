"""Control over where derivatives come from, and where they stop."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from tvjax.kernels.custom_rules import custom_jvp

T = TypeVar("T")


def differentiable_if(ok: Array, tree: T) -> T:
    """`tree` unchanged, but with no derivative unless `ok`: not even a NaN gets through."""
    return jax.tree.map(lambda leaf: jnp.where(ok, leaf, lax.stop_gradient(leaf)), tree)


def with_derivative(value: T, function: Callable[..., T], *args: object) -> T:
    """Return `value`, with the derivative of `function(*args)`, which must equal it.

    `function` is traced only under differentiation, and must close over no traced value.
    """
    leaves, structure = jax.tree.flatten(args)

    @custom_jvp
    def known(value: T, leaves: list) -> T:
        return value

    def derivative(primals: tuple, tangents: tuple) -> tuple[T, T]:
        value, leaves = primals
        moving = {i: t for i, t in enumerate(tangents[1]) if not isinstance(t, SymbolicZero)}

        def of_moving(chosen: dict[int, Array]) -> T:
            merged = [chosen.get(i, leaf) for i, leaf in enumerate(leaves)]
            return function(*jax.tree.unflatten(structure, merged))

        at = {i: jnp.asarray(leaves[i]) for i in moving}
        return known(value, leaves), jax.jvp(of_moving, (at,), (moving,))[1]

    known.defjvp(derivative, symbolic_zeros=True)
    return known(lax.stop_gradient(value), leaves)
