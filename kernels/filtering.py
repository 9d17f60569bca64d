"""Filters as long as the sample, applied by Fourier transform or, where that fails, directly."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.targets import by_target

Out = TypeVar("Out")

Filter = Callable[[Float[Array, "filters lags"]], Float[Array, "filters k rows"]]
"""From weights at `filter_lags` to the sums, at each row t, of weight(l) * series[t - l]."""

_DIRECT_ROWS = 32  # summed at a time, so that memory stays linear in the rows


def filter_lags(rows: int) -> np.ndarray:
    """The lags 0, 1, ..., -2, -1 of a circular filter that is too long to wrap around."""
    size = 1 << (2 * rows - 1).bit_length()
    return np.fft.fftfreq(size, 1 / size)


def with_filter(function: Callable[[Filter], Out], series: Float[Array, "k rows"]) -> Out:
    """Call `function` with the `Filter` of `series`. A TPU has no float64 Fourier transform."""

    def fourier() -> Out:
        return function(_fourier_filter(series))

    def direct() -> Out:
        return function(functools.partial(_direct_sums, series))

    if series.dtype != np.float64:
        return fourier()
    return by_target(cpu=fourier, other=fourier, tpu=direct)()


def _fourier_filter(series: Array) -> Filter:
    rows = series.shape[1]
    size = len(filter_lags(rows))
    spectra = jnp.fft.rfft(series, size)[None]
    return lambda weights: jnp.fft.irfft(jnp.fft.rfft(weights)[:, None] * spectra, size)[..., :rows]


def _direct_sums(series: Array, weights: Array) -> Array:
    rows = series.shape[1]
    falling = weights[:, np.arange(rows - 1, -rows, -1)]  # lags rows - 1 down to 1 - rows

    @jax.checkpoint
    def at_row(row: Array) -> Array:
        own = lax.dynamic_slice_in_dim(falling, rows - 1 - row, rows, axis=1)
        return jnp.matmul(own, series.T, precision="highest")

    return jnp.moveaxis(lax.map(at_row, jnp.arange(rows), batch_size=_DIRECT_ROWS), 0, -1)
