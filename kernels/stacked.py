"""Products and solves for stacks of small matrices that have their batch on the last axis.

The smallest are written out entry by entry, so that a CPU solves them in one vectorised pass.
"""

import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from tvjax.kernels.linalg import rank_tolerance, spd_inverses
from tvjax.kernels.products import in_one_loop
from tvjax.kernels.targets import on_cpu

_LARGEST_WRITTEN_OUT = 6  # the code grows with the cube of the size


def stacked_product(
    left: Float[Array, "a b #batch"], right: Float[Array, "b c #batch"]
) -> Float[Array, "a c batch"]:
    """`left @ right` for each item."""
    first, *rest = (left[:, i, None] * right[i] for i in range(len(right)))
    return sum(rest, first)


def times(matrices: Float[Array, "*lead a b batch"], vectors: Array) -> Array:
    """Matrices times vectors, (..., b, batch), item by item."""
    first, *rest = (
        matrices[..., i, :] * vectors[..., i, None, :] for i in range(vectors.shape[-2])
    )
    return sum(rest, first)


def spd_solves(
    entries: Float[Array, "entries batch"], places: np.ndarray
) -> tuple[Float[Array, "k m batch"], Bool[Array, " batch"]]:
    """Solve positive definite matrices against the columns beside them; zeros if singular.

    The systems, k by k + m, are `entries[places]`.
    """
    count, tolerance = len(places), rank_tolerance(entries.dtype)
    if count > _LARGEST_WRITTEN_OUT or not on_cpu():
        inverse, ok = spd_inverses(entries[places[:, :count]])
        return stacked_product(inverse, entries[places[:, count:]]), ok
    single = {place: entries[place] for place in np.unique(places).tolist()}
    rows = [[single[place] for place in row] for row in places]
    ok, shares = jnp.ones(entries.shape[1], bool), []
    for index, row in enumerate(rows):
        ok &= row[index] > tolerance * single[places[index, index]]
        reciprocal = 1 / jnp.where(ok, row[index], jnp.inf)
        shares.append([entry * reciprocal for entry in row[index + 1 :]])
        for later in range(index + 1, count):
            for column in range(later, len(row)):
                rows[later][column] -= row[later] * shares[-1][column - index - 1]
    return _back_substitute(shares, ok)


def square_solves(
    entries: Float[Array, "entries batch"], places: np.ndarray, *, few: bool = False
) -> tuple[Float[Array, "k m batch"], Bool[Array, " batch"]]:
    """`spd_solves` for any square matrices, by modified Gram-Schmidt.

    If there are `few` in the batch, a loop serves, since it compiles faster.
    """
    count, tolerance = len(places), rank_tolerance(entries.dtype) ** 2
    if few or count > _LARGEST_WRITTEN_OUT or not on_cpu():
        return _square_solves_by_block(entries[places], tolerance)
    columns = [[entries[place] for place in column] for column in places.T.tolist()]
    sizes = [_dot(column, column) for column in columns[:count]]
    ok, shares = jnp.ones(entries.shape[1], bool), []
    for size in sizes:
        first, *columns = columns
        pivot = _dot(first, first)
        ok &= pivot > tolerance * size
        reciprocal = 1 / jnp.where(ok, pivot, jnp.inf)
        shares.append([_dot(first, column) * reciprocal for column in columns])
        columns = [
            [entry - share * own for entry, own in zip(column, first, strict=True)]
            for column, share in zip(columns, shares[-1], strict=True)
        ]
    return _back_substitute(shares, ok)


def _dot(left: list[Array], right: list[Array]) -> Array:
    first, *rest = map(operator.mul, left, right)
    return sum(rest, first)


def _back_substitute(shares: list[list[Array]], ok: Array) -> tuple[Array, Array]:
    """Solve a unit upper triangle, each of whose rows is given from right of the diagonal on."""
    solved: list[list[Array]] = []
    for row in reversed(shares):
        values = row[len(solved) :]
        for share, later in zip(row, solved, strict=False):
            values = [value - share * known for value, known in zip(values, later, strict=True)]
        solved.insert(0, values)
    flat = [jnp.where(ok, value, 0) for row in solved for value in row]
    flag, *flat = in_one_loop([ok.astype(flat[0].dtype), *flat])
    return jnp.stack(flat).reshape(len(solved), -1, len(ok)), flag > 0


def _square_solves_by_block(systems: Array, tolerance: float) -> tuple[Array, Array]:
    count, total, batch = systems.shape
    least = tolerance * jnp.sum(systems**2, axis=0)
    identity = jnp.broadcast_to(
        jnp.eye(count, total, dtype=systems.dtype)[..., None], systems.shape
    )

    def remove(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        tracked, ok = state
        products = jnp.sum(tracked[:count] * tracked[:count, index][:, None], axis=0)
        ok &= products[index] > least[index]
        shares = products / jnp.where(ok, products[index], jnp.inf)
        shares = jnp.where(jnp.arange(total)[:, None] > index, shares, 0)
        return tracked - tracked[:, index][:, None] * shares, ok

    start = jnp.concatenate([systems, identity]), jnp.ones(batch, bool)
    tracked, ok = jax.lax.fori_loop(0, count, remove, start)
    return jnp.where(ok, -tracked[count:, count:], 0), ok
