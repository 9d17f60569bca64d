"""The weighted bootstrap, for any estimator that takes `weights`."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.limits import check_memory
from tvjax.data.precision import array_library, choose_dtype, evaluate, has_tracers
from tvjax.errors import InputError
from tvjax.kernels.keys import quick, split
from tvjax.kernels.lapack import guarded
from tvjax.report.bands import Bands
from tvjax.report.checks import checked
from tvjax.report.estimates import Estimates
from tvjax.simulation.monte_carlo import Study, failures

_BLOCK_BYTES = 2**21
_COPIES = 5  # of a block, while it is measured
_SMALLER = "Use fewer draws, or return less from fn"


class BootstrapResult(Estimates):
    """What `bootstrap` returns. Its measures leave out the draws that are NaN.

    Attributes
    ----------
    estimate : the function at weights of one.
    draws : (draws, ...).
    """

    estimate: Any
    draws: Any
    block_length: int = eqx.field(static=True)
    _rank: int = eqx.field(static=True)

    _BAND_KINDS = ("pointwise", "percentile", "sup_t")

    @property
    def se(self) -> Any:
        """The standard deviation of the draws."""
        return self._over_draws("nanstd", self.draws, ddof=1)

    def bands(
        self,
        level: float = 0.9,
        kind: str = "pointwise",
        *,
        axis: Any = None,
        draws: int = 10_000,
        key: Any = 0,
    ) -> Bands:
        """Percentile intervals ("pointwise" or "percentile"), or a "sup_t" band.

        That is `estimate` plus and minus a multiple of `se`, which covers every entry at once, or
        with `axis` all entries along that axis of the estimate, such as the horizons. Bands use
        the bootstrap's own draws, so `draws` and `key` have no effect.
        """
        level, kind = options.share("level", level), options.choice("kind", kind, self._BAND_KINDS)
        if kind != "sup_t":
            lower, upper = (
                self._over_draws("nanquantile", self.draws, q=(1 + side * level) / 2)
                for side in (-1, 1)
            )
            return Bands(lower, upper, None, None, level, "percentile")
        along = tuple(range(-self._rank, 0))
        if axis is not None:
            along = (along[options.whole_number("axis", axis, -self._rank, self._rank - 1)],)
        maxima = self.draws.nbytes // max(1, math.prod(self.draws.shape[i] for i in along))
        check_memory(self.draws.nbytes + maxima, "This sup-t band", _SMALLER)
        se = self.se
        critical = self._over_draws("nanquantile", self._largest_ratios(se, along), q=level)
        over, reach = "all entries" if axis is None else f"axis {axis}", critical * se
        return Bands(
            self.estimate - reach, self.estimate + reach, critical, None, level, kind, over
        )

    @property
    def _xp(self) -> Any:
        return array_library(self.draws)

    def _varies(self, se: Any) -> Any:
        """An entry that a normalisation fixes varies by rounding alone."""
        return se > 100 * np.finfo(se.dtype).eps * abs(self.estimate)

    def _largest_ratios(self, se: Any, along: tuple[int, ...]) -> Any:
        """Each draw's largest |t| along some axes, over the entries that vary."""
        xp, front = self._xp, len(self._batch_shape())
        free, centre = (xp.expand_dims(a, front) for a in (self._varies(se), self.estimate))
        scale = xp.where(free, xp.expand_dims(se, front), 1)

        def largest(block: Any) -> Any:
            return xp.where(free, abs(block - centre) / scale, 0).max(axis=along, keepdims=True)

        return _in_blocks(largest, self.draws, front)

    def _over_draws(self, function: str, values: Any, **more: Any) -> Any:
        xp, axis = self._xp, len(self._batch_shape())

        def measure(block: Any) -> Any:
            few = xp.sum(~xp.isnan(block), axis=axis, keepdims=True) < 2
            found = getattr(xp, function)(xp.where(few, 0, block), axis=axis, **more)
            return xp.where(few.squeeze(axis), np.nan, found)

        entries = values.shape[axis + 1 :]
        flat = values.reshape(*values.shape[: axis + 1], math.prod(entries))
        return _in_blocks(measure, flat, -1).reshape((*values.shape[:axis], *entries))

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.estimate)[: np.ndim(self.estimate) - self._rank]

    def _title(self) -> str:
        return "Weighted bootstrap"

    def _facts(self) -> dict[str, str]:
        return {"Draws": f"{len(self.draws):,}", "Block length": str(self.block_length)}

    def _notes(self) -> list[str]:
        count, notes = len(self.draws), []
        failed = int(failures(self.draws, count).sum())
        if failed:
            notes.append(f"{failed:,} of {count:,} draws hold NaN, and are left out there.")
        low, high = np.fmin.reduce(self.draws), np.fmax.reduce(self.draws)
        known = np.isfinite(low) & np.isfinite(high)
        rounding = 16 * np.finfo(low.dtype).eps * abs(low[known])
        if count - failed != 1 and known.any() and np.all(high[known] - low[known] <= rounding):
            notes.append(
                "Every draw is the same, so the errors are 0: fn does not depend on its weights. "
                "Pass them on to the estimator, as in lambda w: regress(y, x, weights=w).params."
            )
        return notes

    def _values(self) -> tuple[Any, Any]:
        return self.estimate, self.se

    def _axes(self) -> dict[str, pd.Index]:
        sizes = np.shape(self.estimate)[len(self._batch_shape()) :]
        return {f"axis{i}": pd.RangeIndex(size) for i, size in enumerate(sizes)}


def _in_blocks(function: Callable[[Any], Any], values: Any, axis: int) -> Any:
    """Apply a function that keeps `axis` to slices along it, so that its copies stay small."""
    if has_tracers(values) or values.nbytes <= _BLOCK_BYTES:
        return function(values)
    values, count = np.asarray(values), values.shape[axis]
    each = values.nbytes // count
    check_memory(_COPIES * each, "A measure over these draws", _SMALLER)
    size = max(1, _BLOCK_BYTES // each)
    blocks = np.split(values, range(size, count, size), axis)
    first = function(blocks[0])
    shape = list(first.shape)
    shape[axis] = count
    joined = np.empty(shape, first.dtype)
    places = np.split(joined, range(size, count, size), axis)
    for number, (place, block) in enumerate(zip(places, blocks, strict=True)):
        place[...] = function(block) if number else first
    return joined


def bootstrap(
    fn: Callable[[Array], Any],
    *,
    rows: int,
    draws: int = 1000,
    block_length: int = 1,
    key: Any = 0,
    batch_size: int | None = None,
    checkpoint: Any = None,
    progress: bool | None = None,
    dtype: DTypeLike | None = None,
) -> BootstrapResult:
    """Recompute `fn(weights)` under random row weights.

    Parameters
    ----------
    fn : a function of a weight per row that can be traced, and returns one array.
    rows : how many rows the data have.
    draws : how many sets of standard exponential weights.
    block_length : weights are constant within blocks this long, which start at a random offset.
        Use it where an analytic error would need `hac_lags`, one less than it.
    key, batch_size, checkpoint, progress, dtype : as in `monte_carlo`.
    """
    rows, draws = options.whole_number("rows", rows, 2), options.whole_number("draws", draws, 2)
    block_length = options.whole_number("block_length", block_length, 1, rows // 2)
    precision = choose_dtype(dtype, ())
    check_memory(8 * rows, f"Weights for rows={rows}", "Use fewer rows")
    check_memory(precision.itemsize * draws, f"Storing draws={draws:,}", "Use fewer draws")
    if not callable(fn):
        raise InputError(f"fn must be a function; got {type(fn).__name__}.")

    def as_array(weights: Array) -> Array:
        value = fn(weights)
        if not all(
            isinstance(item, int | float | np.generic | np.ndarray | Array)
            for item in (value if isinstance(value, list | tuple) else [value])
        ):
            raise InputError(
                f"fn must return one array, such as fit.irf; got {type(value).__name__}."
            )
        return jnp.asarray(value, precision)

    def draw(one: Array) -> Array:
        first, second = split(one)
        blocks = jax.random.exponential(quick(first), (rows // block_length + 2,), jnp.float32)
        offset = jax.random.randint(quick(second), (), 0, block_length, jnp.int32)
        block = (jnp.arange(rows, dtype=jnp.int32) + offset) // block_length
        return as_array(blocks[block].astype(precision))

    # Tracing separates the caller's precision from ours, which the plain call needs on both sides.
    may_hang = Study.of(draw, key, dtype).function.traced.calls_lapack
    plain = functools.partial(guarded, as_array) if may_hang else as_array
    estimate = evaluate(lambda: plain(jax.device_put(np.ones(rows, precision))), precision)
    found = Study.of(draw, key, dtype).run(draws, batch_size, checkpoint, progress)
    result = BootstrapResult(estimate, found, block_length, np.ndim(estimate))
    return checked(result)
