"""Products of small matrices, for use under `vmap`.

On a CPU, a batched matrix product costs microseconds per item however small the item is. Written
as elementwise arithmetic, these fuse with the code around them instead.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.custom_rules import custom_jvp
from tvjax.kernels.targets import on_cpu

_LONGEST_SHORT_SUM = 12
_MOST_FUSED_SUMS = 24
_SUMS_PER_LOOP = 48
_TINY = 10


def fused_sums(terms: list[Array], axis: int) -> list[Array]:
    """Each term's sum along `axis`, in one loop that stores no term. It has no derivative."""
    zeros = [np.zeros((), term.dtype) for term in terms]
    return lax.reduce(terms, zeros, lambda a, b: list(map(lax.add, a, b)), (axis,))


@custom_jvp
def row_sums(terms: list[Array]) -> Array:
    """The sums along the last axis, stacked. A CPU forms many in one loop, and stores no term."""
    if not on_cpu():
        return jnp.stack(terms).sum(axis=-1)
    sums: list[Array] = []
    for start in range(0, len(terms), _SUMS_PER_LOOP):
        sums += fused_sums(terms[start : start + _SUMS_PER_LOOP], terms[0].ndim - 1)
    return jnp.stack(sums)


@row_sums.defjvp
def _row_sums_jvp(primals: tuple[list], tangents: tuple[list]) -> tuple[Array, Array]:
    return row_sums(*primals), jnp.stack(tangents[0]).sum(axis=-1)


def short_product(left: Float[Array, "a b"], right: Float[Array, "b c"]) -> Float[Array, "a c"]:
    """`left @ right`, where the sums are short."""
    if not on_cpu() or len(right) > _LONGEST_SHORT_SUM:
        return jnp.matmul(left, right, precision="highest")
    first, *rest = (left[:, i, None] * right[i] for i in range(len(right)))
    return sum(rest, first)


def chain_product(first: Float[Array, "... a b"], *others: Float[Array, "... _ _"]) -> Array:
    """`first @ ... @ last`. On a CPU each tiny product is one short loop, not a library call."""
    for other in others:
        if on_cpu() and max(*first.shape[-2:], other.shape[-1]) <= _TINY:
            first = jnp.sum(first[..., None] * other[..., None, :, :], axis=-2)
        else:
            first = jnp.matmul(first, other, precision="highest")
    return first


def row_products(
    lefts: list[Float[Array, "a rows"]], right: Float[Array, "b rows"], *, fused: bool
) -> Float[Array, "lefts a b"]:
    """`left @ right.T` for each of `lefts`. The `fused` form cannot be differentiated."""
    if not fused or not on_cpu() or len(lefts) * len(right) > _MOST_FUSED_SUMS:
        return jnp.matmul(jnp.stack(lefts), right.T, precision="highest")
    sums = fused_sums([left * row for left in lefts for row in right], 1)
    return jnp.stack(sums).reshape(len(lefts), len(right), -1).swapaxes(1, 2)


@custom_jvp
def small_gram(rows: Float[Array, "a rows"]) -> Float[Array, "a a"]:
    """`rows @ rows.T`, in the fused form where that is faster, and differentiable."""
    return row_products([rows], rows, fused=True)[0]


@small_gram.defjvp
def _small_gram_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    half = jnp.matmul(tangents[0], primals[0].T, precision="highest")
    return small_gram(*primals), half + half.T


@custom_jvp
def in_one_loop(arrays: list[Array]) -> list[Array]:
    """Return `arrays` unchanged, but make XLA compute them in one loop with shared loads.

    On a CPU, XLA gives each array its own loop, unless they all feed one variadic reduction.
    Adding two halves of each is exact, and leaves the loop over rows free to vectorise.
    """
    halves = [jnp.broadcast_to((array / 2)[..., None], (*array.shape, 2)) for array in arrays]
    return fused_sums(halves, arrays[0].ndim)


@in_one_loop.defjvp
def _in_one_loop_jvp(primals: tuple[list], tangents: tuple[list]) -> tuple[list, list]:
    return in_one_loop(*primals), tangents[0]
