"""Running code that is written for one device inside a caller's `jax.shard_map` or mesh.

In a `shard_map` an array's type says which mesh axes it varies over, and a loop that starts from
a constant is a type error. Our code makes no collective call, so it may treat each shard as the
whole array.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import ManualAxisType

Out = TypeVar("Out")


def varying_axes(tree: object) -> frozenset[Any]:
    """The mesh axes over which any array in `tree` varies."""
    traced = (leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.core.Tracer))
    return frozenset().union(*(jax.typeof(leaf).manual_axis_type.varying for leaf in traced))


def relabelled(value: Any, axes: frozenset[Any]) -> Array:
    """`value`, typed as varying over `axes`. Unlike `lax.pcast`, its gradient sums no shards."""
    return value if varying_axes(value) == axes else _relabel.bind(value, axes=axes)


def varying(value: Any, axes: frozenset[Any]) -> Array:
    """`value`, cast to vary over `axes` too."""
    lacking = axes - varying_axes(value)
    return jax.lax.pcast(value, tuple(lacking), to="varying") if lacking else value


def as_one_device(function: Callable[..., Out], *args: Any) -> Out:
    """Call `function` on arrays that are typed as not varying, and restore its outputs' types.

    A node with `kept_axes` holds a traced program that needs its arrays' types on those axes.
    """
    axes = varying_axes(args)
    if not axes:
        return function(*args)

    def hidden(node: Any) -> Any:
        dropped = axes - getattr(node, "kept_axes", frozenset())
        return jax.tree.map(
            lambda leaf: relabelled(varying(leaf, dropped), varying_axes(leaf) - dropped), node
        )

    found = function(*jax.tree.map(hidden, args, is_leaf=lambda node: hasattr(node, "kept_axes")))
    return jax.tree.map(lambda leaf: relabelled(leaf, axes), found)


def partitioned_by_compiler(function: Callable[..., Out]) -> Callable[..., Out]:
    """`function` with a mesh's explicit axes left to the compiler, since we name no sharding."""
    explicit = jax.sharding.get_abstract_mesh().explicit_axes
    if not explicit:
        return function
    return jax.sharding.auto_axes(function, axes=explicit, out_sharding=jax.P())


def partitioned_as_traced(
    function: Callable[..., Out], avals: list[Any], explicit: tuple
) -> Callable[..., Out]:
    """Undo `partitioned_by_compiler`, for a program that was traced with these `explicit` axes."""
    if set(explicit) <= set(jax.sharding.get_abstract_mesh().explicit_axes):
        return function
    specs = tuple(aval.sharding.spec for aval in avals)
    return jax.sharding.explicit_axes(function, axes=explicit, in_sharding=specs)


def _relabelled_type(aval: Any, *, axes: frozenset[Any]) -> Any:
    sharding = aval.sharding.update(mesh=jax.sharding.get_abstract_mesh())
    return aval.update(sharding=sharding, manual_axis_type=ManualAxisType(varying=axes))


def _transpose(cotangent: Any, value: Any, *, axes: frozenset[Any]) -> list[Array]:
    return [relabelled(cotangent, value.aval.manual_axis_type.varying)]


_relabel = Primitive("tvjax_relabel")
_relabel.def_abstract_eval(_relabelled_type)
ad.deflinear2(_relabel, _transpose)
batching.defvectorized(_relabel)
mlir.register_lowering(_relabel, lambda _, value, *, axes: [value])
