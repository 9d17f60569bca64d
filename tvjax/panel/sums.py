"""A panel in a well-conditioned basis, and each unit's kernel-weighted sums of products."""

import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.batching import chunked_map
from tvjax.kernels.linalg import safe_divide
from tvjax.kernels.orthogonal import orthonormaliser
from tvjax.kernels.stacked import stacked_product
from tvjax.kernels.windows import Sample, Smoother, kernel_weights, within_sample

Out = TypeVar("Out")

ONE, Y = np.array([0]), np.array([1])


class Panel(NamedTuple):
    """The data, zero at gaps. Coefficients b stand for the original `basis @ (b + shift)`.

    `columns` stacks a constant, the outcome, the regressors and the instruments. `ONE`, `Y`,
    `x` and `z` say which rows of it those are.
    """

    columns: Float[Array, "N columns T"]
    weights: Float[Array, "N T"]
    basis: Float[Array, "k k"]
    shift: Float[Array, " k"]
    x: np.ndarray
    z: np.ndarray | None


def _whiten(block: Float[Array, "k rows"], used: Array, intercept: bool) -> tuple[Array, Array]:
    """Centred, orthonormal columns, and what takes their coefficients to the original ones.

    `least_squares.whiten` would copy a block of all unit-dates for LAPACK, and add the constant,
    which regressors and instruments share here.
    """
    if not len(block):
        return block, jnp.ones((1, 1), block.dtype)
    count = jnp.maximum(used.sum(), 1).astype(block.dtype)
    block = jnp.where(used, block, 0)
    mean = lax.stop_gradient(block).sum(axis=1) * intercept / count
    centred = jnp.where(used, block - mean[:, None], 0)
    rotation = orthonormaliser(lax.stop_gradient(centred).T) * jnp.sqrt(count)
    columns = stacked_product(rotation.T[..., None], centred[:, None])[:, 0]
    if not intercept:
        return columns, rotation
    basis = jnp.pad(rotation, ((1, 0), (1, 0)))
    return columns, basis.at[0].set(jnp.append(1, -mean @ rotation))


def prepare(sample: Sample, intercept: bool) -> Panel:
    """Give incomplete rows zero weight, and change basis. The estimates do not depend on it."""
    shape = sample.weights.shape
    flat = {name: block.reshape(-1, block.shape[-1]).T for name, block in sample.series.items()}
    used = sample.weights.ravel() > 0
    for block in flat.values():
        used &= ~jnp.isnan(sum(block))
    one, y = used[None].astype(sample.weights.dtype), jnp.where(used, flat["y"], 0)
    x, basis = _whiten(flat.get("x", y[:0]), used, intercept)
    design = jnp.concatenate([one, x]) if intercept else x
    shift = lax.stop_gradient(design @ y[0]) / jnp.maximum(used.sum(), 1)
    blocks = [one, y - stacked_product(shift[None, :, None], design[:, None])[0], x]
    if "z" in flat:
        blocks.append(_whiten(flat["z"], used, intercept)[0])
    edges = np.cumsum([len(block) for block in blocks])
    rows = [np.r_[ONE[: int(intercept)], a:b] for a, b in itertools.pairwise(edges[1:])]
    weights = jnp.where(used.reshape(shape), sample.weights, 0)
    columns = jnp.concatenate(blocks).reshape(-1, *shape)
    return Panel(
        columns.transpose(2, 0, 1),
        weights.T,
        basis,
        shift,
        rows[0],
        rows[1] if "z" in flat else None,
    )


def kernel_matrix(smoother: Smoother, positions: Array, rows: int) -> Float[Array, "T dates"]:
    """Each row's kernel weight at each date, scaled to peak at one; zero outside the sample."""
    if smoother.bandwidth is None:
        return jnp.ones((rows, len(positions)), positions.dtype)
    offsets = jnp.arange(rows, dtype=positions.dtype)[:, None] - positions
    weights, peak = (
        kernel_weights(smoother.kernel, at, smoother.bandwidth)
        for at in (offsets, jnp.zeros(1, positions.dtype))
    )
    return jnp.where(within_sample(positions, rows), weights * safe_divide(1, peak), 0)


class Pairs(NamedTuple):
    """The distinct pairs of columns whose products are needed, and where each is among them."""

    first: np.ndarray
    second: np.ndarray
    table: np.ndarray

    @staticmethod
    def of(*blocks: tuple[np.ndarray, np.ndarray]) -> "Pairs":
        """The pairs in `blocks`, each given as two lists of columns. The constant's is first."""
        needed = np.zeros((1 + max(np.concatenate(sum(blocks, ()))),) * 2, bool)
        for left, right in [(ONE, ONE), *blocks]:
            needed[np.ix_(left, right)] = True
        first, second = np.nonzero(np.triu(needed | needed.T))
        table = np.zeros(needed.shape, np.int32)
        table[first, second] = table[second, first] = np.arange(len(first))
        return Pairs(first, second, table)

    def places(self, left: np.ndarray, *right: np.ndarray) -> np.ndarray:
        """Where the matrix of products of two lists of columns is."""
        return self.table[np.ix_(left, np.concatenate(right))]

    def map(
        self,
        function: Callable[[Float[Array, "pairs dates"]], Out],
        panel: Panel,
        kernel: Float[Array, "T dates"],
    ) -> Out:
        """Apply `function` to each unit's local sums. A batch of them is one matrix product."""

        def for_unit(unit: tuple[Array, Array]) -> Out:
            columns, weights = unit
            return function((columns[self.first] * columns[self.second] * weights) @ kernel)

        item_bytes = len(self.first) * max(kernel.shape) * kernel.dtype.itemsize
        return chunked_map(for_unit, (panel.columns, panel.weights), item_bytes=item_bytes)
