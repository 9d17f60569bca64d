"""Gaussian elimination of Gram matrices whose batch is the last axis, where a CPU vectorises."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

_PANEL = 6
_MOST_PANELS = 10
_SMALLEST_BLOCKED_BATCH = 4


def eliminate(
    gram: Float[Array, "k k batch"], floors: Float[Array, "k batch"]
) -> tuple[Float[Array, "k k batch"], Float[Array, "k batch"]]:
    """Reduce to an upper triangle, and return it with the reciprocals of its diagonal.

    A pivot that is at most its floor is passed over, and has the reciprocal zero. Entries below
    the triangle's diagonal mean nothing.
    """
    size, batch = floors.shape
    blocked = jax.default_backend() == "cpu" and batch >= _SMALLEST_BLOCKED_BATCH
    width = max(_PANEL, -(-size // _MOST_PANELS)) if blocked else size
    rows, reciprocals = [], []
    for start in range(0, size, width):
        panel, reciprocal = _eliminate_panel(gram[:width], floors[start : start + width])
        rows.append(jnp.pad(panel, ((0, 0), (start, 0), (0, 0))))
        reciprocals.append(reciprocal)
        if start + width < size:
            # The rest of the matrix is read and written once for the whole panel.
            rest = panel[:, width:]
            scaled = rest * reciprocal[:, None]
            gram = gram[width:, width:] - sum(scaled[i, :, None] * rest[i] for i in range(width))
    return jnp.concatenate(rows), jnp.concatenate(reciprocals)


def _eliminate_panel(panel: Array, floors: Array) -> tuple[Array, Array]:
    count = len(panel)
    index = jnp.arange(count)

    def invert(pivot: Array, floor: Array) -> Array:
        return 1 / jnp.where(pivot > floor, pivot, jnp.inf)

    def clear(pivot: Array, rows: Array) -> Array:
        row = rows[pivot]
        shares = jnp.where(index[:, None] > pivot, row[:count], 0)
        return rows - (shares * invert(row[pivot], floors[pivot]))[:, None] * row

    panel = lax.fori_loop(0, count - 1, clear, panel)
    return panel, invert(panel[index, index], floors)


def back_substitute(
    triangle: Float[Array, "k k batch"], reciprocals: Float[Array, "k batch"], count: int
) -> Float[Array, "count batch"]:
    """The coefficients of the last column on the first `count`, after `eliminate`."""
    index = jnp.arange(count)[:, None]

    def substitute(step: Array, right: Array) -> Array:
        column = count - 1 - step
        above = jnp.where(index < column, triangle[:count, column], 0)
        return right - above * (right[column] * reciprocals[column])

    return lax.fori_loop(0, count - 1, substitute, triangle[:count, -1]) * reciprocals[:count]
