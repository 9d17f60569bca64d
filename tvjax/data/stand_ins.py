"""Data that takes the place of a user's code in a saved result."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvjax.data.limits import check_memory
from tvjax.data.precision import evaluate
from tvjax.errors import InputError
from tvjax.kernels.compiling import compiled
from tvjax.kernels.windows import kernel_weights

_ROUNDING_STEPS = 8


class NamedPrior(eqx.Module):
    """What is kept of a user's own prior."""

    name: str = eqx.field(static=True)


@dataclasses.dataclass(frozen=True, eq=False)
class TabulatedKernel:
    """A kernel known at sorted `distances`, and linear between them.

    Tables compare and hash by value, so that a result can carry one through `jit`.
    """

    distances: np.ndarray
    weights: np.ndarray

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, TabulatedKernel)
            and np.array_equal(self.distances, other.distances)
            and np.array_equal(self.weights, other.weights, equal_nan=True)
        )

    def __hash__(self) -> int:
        return hash(len(self.distances))

    def __call__(self, distance: Array) -> Array:
        distance = jnp.asarray(distance)
        dtype = jnp.result_type(distance, 0.0)
        knots, weights = jnp.asarray(self.distances, dtype), jnp.asarray(self.weights, dtype)
        right = jnp.clip(jnp.searchsorted(knots, distance), 1, len(knots) - 1)
        below, above = distance - knots[right - 1], knots[right] - distance
        share = jnp.clip(below / (knots[right] - knots[right - 1]), 0, 1)
        # A distance that misses its knot by rounding gets that knot's weight: a zero stays zero.
        slack = _ROUNDING_STEPS * jnp.finfo(dtype).eps * jnp.abs(distance)
        share = jnp.where(jnp.minimum(below, above) <= slack, jnp.round(share), share)
        return (1 - share) * weights[right - 1] + share * weights[right]

    @staticmethod
    def of(
        kernel: Callable[[Array], Array], bandwidth: Any, positions: np.ndarray, rows: int
    ) -> "TabulatedKernel":
        """Tabulate at whole-row offsets, and at every row's offset from each of `positions`.

        In a batch of fits, `bandwidth` and `positions` lead with the same axes.
        """
        dtype = positions.dtype
        widths = np.broadcast_to(np.asarray(bandwidth, dtype)[..., None], positions.shape)
        between = positions != np.round(positions)
        ends = [
            np.stack([np.ravel(bandwidth), np.full(np.size(bandwidth), row)], axis=1)
            for row in (0, rows - 1)
        ]
        # A whole position may lie just outside the rows, as u=0 does.
        chosen = between | (positions < 0) | (positions >= rows)
        pairs = np.concatenate([*ends, np.stack([widths[chosen], positions[chosen]], axis=1)])
        widths, centres = np.unique(pairs.astype(dtype), axis=0).T[:, :, None]
        check_memory(48 * len(centres) * rows, "Saving this kernel", "Select fewer dates")
        offsets = np.arange(rows, dtype=dtype) - centres
        try:
            table = evaluate(_tabulate, dtype, offsets, widths, kernel=kernel)
        except Exception as error:
            raise InputError(
                f"The result's kernel can no longer be called ({type(error).__name__}), so it "
                "cannot be saved. Define the kernel outside jit, vmap and monte_carlo."
            ) from error
        distances, weights = map(np.asarray, table)
        finite = np.isfinite(distances)
        distances, first = np.unique(distances[finite], return_index=True)
        return TabulatedKernel(distances, weights[finite][first])


@compiled
def _tabulate(
    offsets: Array, widths: Array, *, kernel: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Distances and weights. An invalid bandwidth gives NaN distances, which are left out."""
    distances = jnp.where(widths > 0, offsets / widths, np.nan)
    return distances, kernel_weights(kernel, offsets, widths)
