"""The score of a density, estimated by regression on cubic B-splines (Chen and Bickel 2006).

Each sample lies along the last axis, and `used` marks its entries with 1 and its gaps with 0.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from tvjax.kernels.custom_rules import custom_jvp
from tvjax.kernels.linalg import spd_inverses
from tvjax.kernels.products import row_sums
from tvjax.kernels.targets import on_cpu

_TAIL = 0.05
_MOST_EXTRACTED = 100  # beyond this many order statistics, a sort is faster


def density_score(
    samples: Float[Array, "batch rows"], used: Float[Array, " rows"], n_splines: int
) -> tuple[Float[Array, "batch rows"], Bool[Array, " batch"]]:
    """The derivative of each sample's log density at its entries, and whether it could be fitted.

    The `n_splines` + 4 knots are evenly spaced over `knot_range`. The score is zero outside it,
    and at gaps.
    """
    low, high = knot_range(samples, used)
    per_unit = (n_splines + 3) / jnp.where(high > low, high - low, 1)
    position = jnp.where(used > 0, (samples - low[:, None]) * per_unit[:, None], -1)
    values, slopes = zip(*(_cubic(position - (i + 2)) for i in range(n_splines)), strict=True)

    # Splines that are four knots apart do not overlap.
    pairs = [(i, j) for i in range(n_splines) for j in range(i, min(i + 4, n_splines))]
    sums = row_sums([*slopes, *(values[i] * values[j] for i, j in pairs)])
    place = np.zeros((n_splines, n_splines), int)
    for number, (i, j) in enumerate(pairs):
        place[i, j] = place[j, i] = n_splines + number
    inverse, ok = spd_inverses(jnp.where(place[..., None] > 0, sums[place], 0))
    coefficients = -per_unit * sum(inverse[i] * sums[i] for i in range(n_splines))
    first, *rest = (coefficients[i, :, None] * values[i] for i in range(n_splines))
    return sum(rest, first), ok


def _cubic(offset: Array) -> tuple[Array, Array]:
    """Six times the B-spline with knots at -2, -1, 0, 1 and 2, and its derivative."""
    distance = jnp.abs(offset)
    outer, inner = (jnp.where(distance < end, end - distance, 0) for end in (2, 1))
    outer_square, inner_square = outer * outer, 4 * inner * inner
    slope = (outer_square - inner_square) * jnp.where(offset < 0, 3, -3)
    return outer_square * outer - inner_square * inner, slope


def knot_range(samples: Float[Array, "batch rows"], used: Array) -> tuple[Array, Array]:
    """The 5% and 95% quantiles, widened by log log n and kept within the sample's range."""
    count = jnp.maximum(used.sum(), 3)
    place = _TAIL * (count - 1)
    rank = jnp.floor(place).astype(jnp.int32)
    least, below, above = _tail_values(samples, used, rank)
    quantile = below + (place - rank) * (above - below)
    low, negated_high = jnp.maximum(quantile - jnp.log(jnp.log(count)), least)
    return low, -negated_high


@custom_jvp
def _tail_values(samples: Array, used: Array, rank: Array) -> Float[Array, "3 2 batch"]:
    """Order statistics 0, `rank` and `rank` + 1 of the samples, and of their negatives."""
    both = jnp.where(used > 0, jnp.stack([samples, -samples]), jnp.inf)
    if not on_cpu() or _TAIL * len(used) > _MOST_EXTRACTED:
        return jnp.moveaxis(jnp.sort(both)[..., jnp.stack([0 * rank, rank, rank + 1])], -1, 0)

    # Floats are ordered as these integers are, whose minimum a CPU vectorises.
    integer = np.dtype(f"int{8 * samples.dtype.itemsize}")
    largest = np.array(np.iinfo(integer).max, integer)

    def flip(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ largest, bits)

    keys = flip(lax.bitcast_convert_type(both, integer))

    def extract(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Step to the next distinct value. Counting those passed allows for ties."""
        last, least, below, above = state
        passed = keys <= last[..., None]
        following, count = lax.reduce(
            (jnp.where(passed, largest, keys), passed.astype(integer)),
            (largest, np.zeros((), integer)),
            lambda a, b: (lax.min(a[0], b[0]), a[1] + b[1]),
            (2,),
        )
        kept = zip((0, rank, rank + 1), (least, below, above), strict=True)
        return following, *(jnp.where(count <= order, following, old) for order, old in kept)

    start = jnp.full(keys.shape[:2], -largest - 1)
    found = lax.fori_loop(0, rank + 2, extract, (start,) * 4)[1:]
    return lax.bitcast_convert_type(flip(jnp.stack(found)), samples.dtype)


@_tail_values.defjvp
def _tail_values_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (samples, used, _), found = primals, _tail_values(*primals)
    signs = np.array([1, -1], samples.dtype)[:, None, None]
    # The nearest entry, since a compiler may round two copies of the samples differently.
    gaps = jnp.where(used > 0, jnp.abs(signs * samples - found[..., None]), jnp.inf)
    chosen = jnp.argmin(gaps, axis=-1, keepdims=True) == jnp.arange(len(used))
    return found, jnp.where(chosen, signs * tangents[0], 0).sum(axis=-1)
