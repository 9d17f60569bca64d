"""The row-by-row convolution over horizons that dominates a VAR's standard errors.

    out[h, i, row] = base[h, i, row] + sum over m <= h of scalars[h - m, row] * vectors[m, i, row]

Both forms below do this sum directly. A Fourier transform is slower on a CPU at these lengths,
and would bury the small entries at long horizons in the rounding error of the large ones.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.custom_rules import custom_jvp
from tvjax.kernels.lags import stack_lags
from tvjax.kernels.products import in_one_loop
from tvjax.kernels.targets import on_cpu

_TILE = 12  # horizons whose running sums fit in a core's vector registers together
# The tiled form's code grows with the square of the horizon: 64 steps compile in about 3 s.
_ALWAYS_TILED_STEPS = 24
_MOST_TILED_STEPS = 64
_FEWEST_CALLS_FOR_LONG_TILING = 32


def convolve(
    scalars: Float[Array, "steps rows"],
    vectors: Float[Array, "steps n rows"],
    base: Float[Array, "steps n rows"],
    *,
    calls: int,
) -> list[Float[Array, "_ n rows"]]:
    """Return the convolution as consecutive blocks of horizons, to be reduced while in cache.

    `calls` is how many times the compiled code will run, which decides whether the faster
    form repays its compilation.
    """
    repays = calls >= _FEWEST_CALLS_FOR_LONG_TILING
    limit = _MOST_TILED_STEPS if repays else _ALWAYS_TILED_STEPS
    if on_cpu() and 0 < len(scalars) <= limit:
        return _tiled(scalars, vectors, base)
    return [_by_products(scalars, vectors, base)]


def _by_products(scalars: Array, vectors: Array, base: Array) -> Array:
    """One small Toeplitz product per row."""
    toeplitz = stack_lags(scalars, np.arange(len(scalars)), 0.0)
    return base + jnp.einsum("hmr,mir->hir", toeplitz, vectors, precision="highest")


@custom_jvp
def _tiled(scalars: Array, vectors: Array, base: Array) -> list[Array]:
    """Straight-line code for a tile of horizons, vectorised over rows: four times as fast."""
    factors = list(jnp.broadcast_to(scalars[:, None], vectors.shape))
    terms, starts = list(vectors), list(base)
    tiles = []
    for first in range(0, len(terms), _TILE):
        sums = []
        for h in range(first, min(first + _TILE, len(terms))):
            total = starts[h]
            for m in range(h + 1):
                total = lax.add(total, lax.mul(factors[h - m], terms[m]))
            sums.append(total)
        tiles.append(jnp.concatenate(in_one_loop(sums)).reshape(len(sums), *total.shape))
    return tiles


@_tiled.defjvp
def _tiled_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple:
    edges = list(range(_TILE, len(primals[0]), _TILE))
    _, moved = jax.jvp(lambda *args: jnp.split(_by_products(*args), edges), primals, tangents)
    # Under vmap, JAX assumes that this rule and `_tiled` put the batch on the same axis.
    return _tiled(*primals), moved
