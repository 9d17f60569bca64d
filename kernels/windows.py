"""Kernel weights, and the fixed-length window of rows that carries them at each date."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from tvjax.kernels.linalg import safe_divide

Kernel = str | Callable[[Array], Array]

# Each kernel's shape, and the distance in bandwidths beyond which it is zero. At its cut the
# Gaussian is 1e-14 of its peak.
KERNELS: dict[str, tuple[Callable[[Array], Array], float]] = {
    "gaussian": (lambda v: jnp.exp(-0.5 * v * v), 8.0),
    "epanechnikov": (lambda v: 1 - v * v, 1.0),
    "triangular": (lambda v: 1 - jnp.abs(v), 1.0),
    "uniform": (jnp.ones_like, 1.0),
}

_SHORTEST_WINDOW = 64


def kernel_weights(kernel: Kernel, offset: Array, bandwidth: Array) -> Array:
    """K(offset / bandwidth); zero throughout if the bandwidth is not a positive number."""
    valid = bandwidth > 0
    distance = offset / jnp.where(valid, bandwidth, 1)
    if callable(kernel):
        return jnp.where(valid, jnp.asarray(kernel(distance), offset.dtype), 0)
    shape, radius = KERNELS[kernel]
    # Comparing offsets keeps a row exactly on the edge inside, however the division rounds.
    inside = valid & (jnp.abs(offset) <= radius * bandwidth)
    return jnp.where(inside, jnp.maximum(shape(distance), 0), 0)


def within_sample(position: Array, rows: int) -> Array:
    """Whether a date lies between the fractions 0 and 1 of the sample. A traced one may not."""
    return (position >= -1) & (position <= rows - 1)


def window_length(kernel: Kernel, bandwidth: float, rows: int) -> int:
    """Rows that hold a kernel's support, rounded up so that nearby bandwidths compile once."""
    if callable(kernel):
        return rows
    needed = max(2 * math.floor(KERNELS[kernel][1] * bandwidth) + 3, _SHORTEST_WINDOW)
    power = 1 << (needed - 1).bit_length()
    return min(rows, 3 * power // 4 if needed <= 3 * power // 4 else power)


class Window(eqx.Module):
    """The rows around one date.

    Attributes
    ----------
    start : the first row, or None if the window is the whole sample.
    weights : kernel times row weights, summing to one unless they are all zero.
    distance : (row - date) / bandwidth; zero where the weight is.
    """

    start: Int[Array, ""] | None
    weights: Float[Array, " rows"]
    distance: Float[Array, " rows"]
    degree: int = eqx.field(static=True)

    def take(self, array: Array, extra: int = 0) -> Array:
        """Slice the last axis to this window, and `extra` more entries, as moving sums have."""
        if self.start is None:
            return array
        return jax.lax.dynamic_slice_in_dim(array, self.start, len(self.weights) + extra, axis=-1)

    def place(self, array: Array, rows: int) -> Array:
        """Undo `take`: put the last axis back among `rows` zeros."""
        if self.start is None:
            return array
        zeros = jnp.zeros((*array.shape[:-1], rows), array.dtype)
        return jax.lax.dynamic_update_slice_in_dim(zeros, array, self.start, axis=-1)

    def powers(self, degree: int | None = None) -> Float[Array, "powers rows"]:
        """Powers 0 to `degree` of the distance; by default, to the local polynomial's degree."""
        highest = self.degree if degree is None else degree
        return jnp.stack([self.distance**power for power in range(highest + 1)])

    def expand(self, columns: Float[Array, "k T"]) -> Float[Array, "terms rows"]:
        """The local polynomial design: the columns, then their products with each power."""
        local = self.take(columns)
        if self.degree == 0:
            return local
        return (self.powers()[:, None] * local).reshape(-1, local.shape[-1])

    @property
    def count(self) -> Array:
        """How many rows have weight."""
        return jnp.sum(self.weights > 0)

    @property
    def n_eff(self) -> Array:
        """The effective number of rows, one over the sum of squared weights."""
        return safe_divide(1, jnp.sum(self.weights**2))


class Smoother(eqx.Module):
    """How rows are weighted around a date. Without a bandwidth, every row counts alike."""

    bandwidth: Float[Array, ""] | None
    kernel: Kernel = eqx.field(static=True)
    degree: int = eqx.field(static=True)
    hac_lags: int = eqx.field(static=True)
    length: int = eqx.field(static=True)

    @staticmethod
    def constant(rows: int, hac_lags: int = 0) -> "Smoother":
        """Equal weights on a sample of `rows`."""
        return Smoother(None, "gaussian", 0, hac_lags, rows)

    def window(self, position: Float[Array, ""], row_weights: Float[Array, " T"]) -> Window:
        """The window at `position`, a row number that need not be whole."""
        start, weights, distance = None, row_weights, jnp.zeros_like(row_weights)
        if self.bandwidth is not None:
            rows = jnp.arange(self.length)
            if self.length < len(row_weights):
                first = jnp.floor(position).astype(jnp.int32) - (self.length - 1) // 2
                start = jnp.clip(first, 0, len(row_weights) - self.length)
                rows = rows + start
                weights = jax.lax.dynamic_slice_in_dim(row_weights, start, self.length)
            offset = rows.astype(row_weights.dtype) - position
            weights = weights * kernel_weights(self.kernel, offset, self.bandwidth)
            weights = jnp.where(within_sample(position, len(row_weights)), weights, 0)
            distance = safe_divide(offset, jnp.where(weights > 0, self.bandwidth, 0))
        return Window(start, safe_divide(weights, jnp.sum(weights)), distance, self.degree)


class Sample(eqx.Module):
    """What an estimator's core works on: named series with time first, NaN at gaps."""

    series: dict[str, Float[Array, "T columns"]]
    weights: Float[Array, " T"]
    smoother: Smoother

    def with_smoother(self, smoother: Smoother) -> "Sample":
        """The same data under other smoothing."""
        return Sample(self.series, self.weights, smoother)

    def constant(self) -> "Sample":
        """The same data, with every row counting alike."""
        return self.with_smoother(Smoother.constant(len(self.weights), self.smoother.hac_lags))
