"""Simulated null distributions of the break tests, computed once and remembered."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tvjax.data import options
from tvjax.data.precision import array_library, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.batching import across_cores, chunked_map
from tvjax.kernels.compiling import compiled
from tvjax.kernels.keys import fold_in, normal, plain_array, typed_key
from tvjax.kernels.partitions import best_totals, cumulative

STEPS = 1000
MOST_DRAWS = 10**6


def shortest_block(trim: float, rows: int) -> int:
    """⌊trim × rows⌋, also where rounding leaves the product just under a whole number."""
    return math.floor(trim * rows + 1e-9)


def mean_score(sums: Sequence[Array]) -> Array:
    """|S|² / m, from a block's length m and then its sums S of standardised scores."""
    count, *totals = sums
    return sum((total**2 for total in totals[1:]), totals[0] ** 2) / jnp.maximum(count, 1)


@compiled
def _partition_draws(
    numbers: Array, key: Array, *, size: int, steps: int, shortest: int, most_breaks: int
) -> Float[Array, "draws breaks"]:
    def one(number: Array) -> Array:
        normals = normal(fold_in(key, number), (size, steps), jnp.float32)
        sums = cumulative(jnp.pad(normals, ((1, 0), (0, 0)), constant_values=1))
        best = best_totals(mean_score, sums, shortest=shortest, most_breaks=most_breaks)
        return jnp.append(mean_score(list(sums[:, -1])), best)

    return chunked_map(
        one, numbers, item_bytes=4 * most_breaks * min(shortest, 128) ** 2 + 32 * size * steps
    )


@functools.lru_cache(maxsize=64)
def _remembered(
    core: Callable[..., Array], draws: int, key: tuple[int, ...], impl: str, **static: Any
) -> np.ndarray:
    # A null is a constant, even inside the caller's jit. Float32 is ample for it.
    with jax.core.eval_context(), jax.enable_x64(False):
        raw: Any = np.array(key, np.uint32)
        typed, numbers = jax.random.wrap_key_data(raw, impl=impl), np.arange(draws, dtype=np.uint32)
        found = np.array(
            across_cores(lambda share: core(share, typed, **static), numbers, ()), np.float64
        )
    found.setflags(write=False)
    return found


def simulated(core: Callable[..., Array], draws: int, key: Any, **static: Any) -> np.ndarray:
    """`core(draw numbers, key, **static)`, as a NumPy array that is computed only once."""
    draws = options.whole_number("draws", draws, 1, MOST_DRAWS)
    if has_tracers(key):
        raise InputError("key must be concrete here, since the null is simulated once and kept.")
    with jax.core.eval_context():
        key = typed_key(options.random_key(key))
        data, impl = tuple(plain_array(key).tolist()), str(jax.random.key_impl(key))
        return _remembered(core, draws, data, impl, **static)


def partition_null(
    size: int, trim: float, most_breaks: int, draws: int, key: Any, steps: int = STEPS
) -> np.ndarray:
    """Draws of the best total score of `size` normal series, with 0 to `most_breaks` breaks."""
    shortest = min(max(shortest_block(trim, steps), 1), steps // (most_breaks + 1))
    return simulated(
        _partition_draws,
        draws,
        key,
        size=size,
        steps=steps,
        shortest=shortest,
        most_breaks=most_breaks,
    )


def pvalue(stat: Any, null: np.ndarray) -> Any:
    """(1 + draws at or above `stat`) / (1 + draws), for a null with draws first; NaN for NaN."""
    xp = array_library(stat)
    null = null.reshape(*null.shape, *[1] * (np.ndim(stat) + 1 - null.ndim))
    share = (1 + xp.sum(null.astype(stat.dtype) >= stat, axis=0)) / (1 + len(null))
    return xp.where(xp.isnan(stat), np.nan, share).astype(stat.dtype)
