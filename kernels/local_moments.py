"""Kernel-weighted cross-products for local polynomial fits."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tvjax.kernels.windows import Window

_FEWEST_SHARING_WINDOWS = 32
_MOST_PRODUCT_BYTES = 2**27


def local_gram(
    columns: Float[Array, "k T"], *, windows: int, length: int
) -> Callable[[Window], Float[Array, "terms terms"]]:
    """Return a function from a window to the weighted Gram matrix of its expanded columns.

    When many `windows` span the whole sample, each row's distinct products are formed once.
    Under `vmap`, a batch of Gram matrices is then one matrix product, at half the arithmetic.
    """
    count, rows = columns.shape
    first, second = np.triu_indices(count)
    too_large = len(first) * rows * columns.dtype.itemsize > _MOST_PRODUCT_BYTES
    if length < rows or windows < _FEWEST_SHARING_WINDOWS or too_large:

        def direct(window: Window) -> Array:
            design = window.expand(columns)
            return (design * window.weights) @ design.T

        return direct

    products = (columns[first] * columns[second]).T
    pair = np.empty((count, count), np.int32)
    pair[first, second] = pair[second, first] = np.arange(len(first))

    def shared(window: Window) -> Array:
        moments = (window.powers(2 * window.degree) * window.weights) @ products
        blocks = moments[:, pair]
        powers = range(window.degree + 1)
        return jnp.block([[blocks[a + b] for b in powers] for a in powers])

    return shared
