"""The best partitions of a sample into blocks, by dynamic programming (Bai and Perron 2003).

A block's score is a function of sums over its rows, and so of a difference of cumulative sums.
A block is at least `shortest` rows long, so its end depends only on ends that lie that far back.
Tiles of that size are therefore scored at once, and memory stays linear in the rows.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

Score = Callable[[Sequence[Array]], Array]
"""From each term's sum over a block to the block's score, elementwise over any array of blocks."""

_LARGEST_TILE = 128


def cumulative(terms: Float[Array, "terms rows"]) -> Float[Array, "terms ends"]:
    """The sums over the first 0, 1, ... rows."""
    return jnp.pad(jnp.cumsum(terms, axis=1), ((0, 0), (1, 0)))


def block_scores(
    score: Score, sums: Float[Array, "terms ends"], first: Array, stop: Array
) -> Array:
    """The scores of the blocks from rows `first` up to but not including `stop`."""
    return score([row[stop] - row[first] for row in sums])


def _larger_of_each(left: Sequence[Array], right: Sequence[Array]) -> list[Array]:
    return [jnp.maximum(a, b) for a, b in zip(left, right, strict=True)]


def _table(
    score: Score, sums: Array, shortest: int, most_breaks: int
) -> Float[Array, "breaks ends"]:
    """Entry [k, j] is the best total for the first j rows with k breaks, where more can follow."""
    rows, lowest = sums.shape[1] - 1, np.array(-np.inf, sums.dtype)
    ends = np.arange(rows + 1)
    unbroken = jnp.where(ends >= shortest, score([row - row[0] for row in sums]), lowest)
    table = jnp.full((most_breaks, rows + 1), lowest).at[0].set(unbroken)
    if most_breaks == 1:
        return table
    # An inner block starts at shortest + a and stops at 2 shortest + c, for 0 <= a <= c < span.
    span = rows - 3 * shortest + 1
    tiles = -(-span // min(shortest, _LARGEST_TILE))
    size = -(-span // tiles)
    offsets = np.arange(size, dtype=np.int32)

    def improve(table: Array, corner: Array) -> tuple[Array, None]:
        stop, first, top = 2 * shortest + corner[0], shortest + corner[1], jnp.int32(0)
        later, earlier = (lax.dynamic_slice_in_dim(sums, at, size, 1) for at in (stop, first))
        scores = score([a[:, None] - b for a, b in zip(later, earlier, strict=True)])
        scores = jnp.where(corner[0] + offsets[:, None] >= corner[1] + offsets, scores, lowest)
        before = lax.dynamic_slice(table, (top, first), (most_breaks - 1, size))
        # One reduction of several operands scores each block once and stores no tile.
        sought = [row + scores for row in before]
        totals = jnp.stack(lax.reduce(sought, [lowest] * len(sought), _larger_of_each, (1,)))
        known = lax.dynamic_slice(table, (top + 1, stop), totals.shape)
        return lax.dynamic_update_slice(table, jnp.maximum(known, totals), (top + 1, stop)), None

    corners = (size * np.transpose(np.tril_indices(tiles))).astype(np.int32)
    return lax.scan(improve, table, jnp.asarray(corners))[0]


def _totals_up_to(
    score: Score, sums: Array, before: Array, stop: Array | int, shortest: int
) -> Array:
    """`before` plus the score of a last block from each row up to `stop`."""
    scores = score([row[stop] - row for row in sums])
    return jnp.where(jnp.arange(sums.shape[1]) <= stop - shortest, before + scores, -jnp.inf)


def best_totals(
    score: Score, sums: Float[Array, "terms ends"], *, shortest: int, most_breaks: int
) -> Float[Array, " breaks"]:
    """The highest total score with 1 to `most_breaks` breaks. It has no gradient."""
    sums = lax.stop_gradient(sums)
    table = _table(score, sums, shortest, most_breaks)
    return _totals_up_to(score, sums, table, sums.shape[1] - 1, shortest).max(axis=1)


def best_edges(
    score: Score, sums: Float[Array, "terms ends"], *, shortest: int, most_breaks: int
) -> Int[Array, "breaks edges"]:
    """The partitions with the highest total score. `score` must close over no derivative.

    Row k - 1 holds 0, the first rows of the k later blocks, and then the number of rows,
    repeated. Scoring its blocks again gives totals that can be differentiated.
    """
    sums, rows = lax.stop_gradient(sums), sums.shape[1] - 1
    table = _table(score, sums, shortest, most_breaks)

    def step_back(stops: Array, level: Array) -> tuple[Array, Array]:
        def start_of(stop: Array) -> Array:
            return jnp.argmax(_totals_up_to(score, sums, table[level], stop, shortest))

        starts = jnp.where(jnp.arange(most_breaks) >= level, jax.vmap(start_of)(stops), rows)
        return (starts.astype(jnp.int32),) * 2

    last = jnp.full(most_breaks, rows, jnp.int32)
    inner = lax.scan(step_back, last, jnp.arange(most_breaks), reverse=True)[1]
    return jnp.concatenate([0 * last[None], inner, last[None]]).T
