"""Kernel-weighted sums of products of columns, for every unit at once."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tvjax.kernels.batching import staged_map
from tvjax.kernels.linalg import safe_divide
from tvjax.kernels.windows import Smoother, kernel_weights

Out = TypeVar("Out")

# Each batch of dates reads all the products, so it pays to let its sums outgrow the cache.
_CACHES_PER_BATCH = 16
_WORKING_COPIES = 8


def kernel_row(smoother: Smoother, position: Array, rows: int) -> Float[Array, " T"]:
    """Each row's kernel weight at one date, scaled to peak at one."""
    if smoother.bandwidth is None:
        return jnp.ones(rows, position.dtype)
    offsets = jnp.append(jnp.arange(rows, dtype=position.dtype) - position, 0)
    weights = kernel_weights(smoother.kernel, offsets, smoother.bandwidth)
    return safe_divide(weights[:-1], weights[-1])


def unit_product(
    left: Float[Array, "a b #N"], right: Float[Array, "b c #N"]
) -> Float[Array, "a c N"]:
    """A small matrix product for each unit, as elementwise arithmetic that fuses."""
    first, *rest = (left[:, i, None] * right[i] for i in range(len(right)))
    return sum(rest, first)


class Products(NamedTuple):
    """Weighted products of pairs of columns, and where each pair is among them."""

    values: Float[Array, "T pairs N"]
    places: np.ndarray

    @staticmethod
    def of(
        columns: Float[Array, "columns T N"],
        weights: Float[Array, "T N"],
        blocks: list[tuple[np.ndarray, np.ndarray]],
    ) -> "Products":
        """Form each distinct product in the `blocks`, given as two lists of columns, once."""
        needed = np.zeros((len(columns),) * 2, bool)
        for left, right in blocks:
            needed[np.ix_(left, right)] = True
        first, second = np.nonzero(np.triu(needed | needed.T))
        places = np.zeros(needed.shape, np.int32)
        places[first, second] = places[second, first] = np.arange(len(first))
        by_date = columns.swapaxes(0, 1)
        return Products(by_date[:, first] * by_date[:, second] * weights[:, None], places)

    def block(self, sums: Float[Array, "pairs N"], left: np.ndarray, right: np.ndarray) -> Array:
        """Each unit's matrix of sums for two lists of columns."""
        return sums[self.places[np.ix_(left, right)]]

    def map(
        self,
        function: Callable[[Float[Array, "pairs N"]], Out],
        row_weights: Callable[[Array], Float[Array, " T"]],
        positions: Float[Array, " dates"],
    ) -> Out:
        """Apply `function` to the sums at each position, under that position's row weights."""
        rows, *shape = self.values.shape
        flat = self.values.reshape(rows, -1)
        size = flat.shape[1] * flat.dtype.itemsize
        return staged_map(
            lambda position: (row_weights(position) @ flat).reshape(shape),
            function,
            positions,
            first_bytes=(size + rows * flat.dtype.itemsize) // _CACHES_PER_BATCH,
            second_bytes=size * _WORKING_COPIES,
        )
