"""Kernel-weighted cross-products for local polynomial fits."""

import itertools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.windows import Window

_FEWEST_SHARING_WINDOWS = 32
_MOST_PRODUCT_BYTES = 2**27


def pair_products(columns: Float[Array, "k T"]) -> Float[Array, "T pairs"]:
    """Each row's distinct products, from which any weighted Gram matrix is one product away."""
    first, second = np.triu_indices(len(columns))
    rows = lax.optimization_barrier(columns.T)  # transposing the products would cost far more
    return rows[:, first] * rows[:, second]


def pair_list(count: int) -> list[tuple[int, int]]:
    """The pairs of columns, i <= j, in the order of `pair_products`."""
    return list(itertools.combinations_with_replacement(range(count), 2))


def pair_places(count: int) -> np.ndarray:
    """Where each entry of a Gram matrix is among the `pair_products`."""
    first, second = np.triu_indices(count)
    places = np.empty((count, count), np.int32)
    places[first, second] = places[second, first] = np.arange(len(first))
    return places


def local_gram(
    columns: Float[Array, "k T"], *, windows: int, length: int
) -> Callable[[Window], Float[Array, "terms terms"]]:
    """Return a function from a window to the weighted Gram matrix of its expanded columns.

    When many `windows` span the whole sample, each row's distinct products are formed once.
    Under `vmap`, a batch of Gram matrices is then one matrix product, at half the arithmetic.
    """
    count, rows = columns.shape
    too_large = count * (count + 1) // 2 * rows * columns.dtype.itemsize > _MOST_PRODUCT_BYTES
    if length < rows or windows < _FEWEST_SHARING_WINDOWS or too_large:

        def direct(window: Window) -> Array:
            design = window.expand(columns)
            return (design * window.weights) @ design.T

        return direct

    products, pair = pair_products(columns), pair_places(count)

    def shared(window: Window) -> Array:
        moments = (window.powers(2 * window.degree) * window.weights) @ products
        blocks = moments[:, pair]
        powers = range(window.degree + 1)
        return jnp.block([[blocks[a + b] for b in powers] for a in powers])

    return shared


def local_cross(
    left: Float[Array, "m a T"], right: Float[Array, "_ b T"], *, windows: int, length: int
) -> Callable[[Window], Float[Array, "powers a b m"]]:
    """Return a function from a window to m weighted cross-product matrices, for each power.

    The powers of the distance run to twice the degree. `right` may be one block for all m.
    """
    count, first, rows = left.shape
    shape = (first, right.shape[1], count)
    too_large = np.prod(shape) * rows * left.dtype.itemsize > _MOST_PRODUCT_BYTES // 4
    if length < rows or windows < _FEWEST_SHARING_WINDOWS or too_large:

        def direct(window: Window) -> Array:
            weighted = (
                window.take(left)
                * (window.powers(2 * window.degree) * window.weights)[:, None, None]
            )
            if len(right) == 1:
                return jnp.einsum("pmar,br->pabm", weighted, window.take(right[0]))
            return jnp.einsum("pmar,mbr->pabm", weighted, window.take(right))

        return direct

    products = (left.T[:, :, None] * right.T[:, None]).reshape(rows, -1)

    def shared(window: Window) -> Array:
        return ((window.powers(2 * window.degree) * window.weights) @ products).reshape(-1, *shape)

    return shared
