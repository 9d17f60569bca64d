"""Gaussian elimination of Gram matrices whose batch is the last axis, where a CPU vectorises."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.targets import on_cpu

_PANEL = 4
_MOST_PANELS = 12
_LONGEST_UNROLLED_SUM = 16
_SMALLEST_BLOCKED_BATCH = 4


def regress_last(
    gram: Float[Array, "columns columns batch"], floors: Float[Array, "k batch"], count: int
) -> tuple[Float[Array, "k batch"], Float[Array, "k batch"], Float[Array, "count batch"]]:
    """Regress the last column on the k others, each made orthogonal to those before it.

    Returns the sum of squares that each explains, whether it was kept, and the coefficients of
    a regression on the first `count` alone. A column is kept if its pivot exceeds its floor.
    """
    size, batch = floors.shape
    blocked = on_cpu() and batch >= _SMALLEST_BLOCKED_BATCH
    width = max(_PANEL, -(-size // _MOST_PANELS)) if blocked else size
    panels, gram = [], gram[:-1]
    for start in range(0, size, width):
        # The rest of the matrix is read and written once for a whole panel of pivots.
        own = min(width, size - start)
        reducer, reciprocals = _factor(gram[:own, :own], floors[start : start + own])
        rest = _summed_outer(reducer.swapaxes(0, 1), gram[:own, own:])
        rest, scaled = lax.optimization_barrier((rest, rest * reciprocals[:, None]))
        gram = gram[own:, own:] - _summed_outer(scaled[:, :-1], rest)
        panels.append((start, reducer, scaled, rest[:, -1] * scaled[:, -1], reciprocals > 0))

    solution = jnp.full((1, batch), -1, floors.dtype)
    for start, reducer, scaled, _, _ in reversed(panels):
        wanted = np.arange(start, start + len(reducer))[:, None] < count
        right = jnp.where(wanted, -_summed_outer(scaled.swapaxes(0, 1), solution[:, None])[:, 0], 0)
        solution = jnp.concatenate([_summed_outer(reducer, right[:, None])[:, 0], solution])
    explained, kept = (jnp.concatenate([panel[i] for panel in panels]) for i in (3, 4))
    return explained, kept, solution[:count]


def _summed_outer(left: Float[Array, "n a batch"], right: Float[Array, "n b batch"]) -> Array:
    if len(left) > _LONGEST_UNROLLED_SUM:
        return (left[:, :, None] * right[:, None]).sum(axis=0)
    first, *rest = (left[i, :, None] * right[i] for i in range(len(left)))
    return sum(rest, first)


def _factor(block: Array, floors: Array) -> tuple[Array, Array]:
    """The row operations that make `block` triangular, and the reciprocals of its pivots."""
    count = len(block)
    index = np.arange(count)

    def invert(pivot: Array, floor: Array) -> Array:
        return 1 / jnp.where(pivot > floor, pivot, jnp.inf)

    def clear(pivot: Array, rows: Array) -> Array:
        """Below the diagonal, the operations take the place of the entries that they clear."""
        row = rows[pivot]
        shares = jnp.where(index[:, None] > pivot, row, 0) * invert(row[pivot], floors[pivot])
        shares, row = lax.optimization_barrier((shares, jnp.where(index[:, None] == pivot, 1, row)))
        cleared = (index[:, None] > pivot) & (index == pivot)
        return jnp.where(cleared[..., None], 0, rows) - shares[:, None] * row

    rows = lax.fori_loop(0, count - 1, clear, block)
    identity = np.eye(count, dtype=block.dtype)[..., None]
    reducer = jnp.where((index[:, None] > index)[..., None], rows, identity)
    return reducer, invert(rows[index, index], floors)
