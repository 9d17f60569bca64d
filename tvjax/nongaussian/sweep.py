"""Running the cores over a grid: in pieces, on every CPU core, and with a progress bar."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tvjax.data.precision import evaluate
from tvjax.kernels.batching import across_cores
from tvjax.kernels.compiling import is_tracing
from tvjax.report.progress import progress_bar

_MOST_POINTS_AT_ONCE = 2**14
_RESPONSES_AT_ONCE = 256


def _pieces(
    core: Callable[[Any], Any], points: Any, rows: np.ndarray, size: int, dtype: Any, show: Any
) -> Iterator[Any]:
    """`core`'s output for `rows` of `points`. The last piece is padded, so all share a program."""

    def run(chosen: np.ndarray) -> Any:
        return core(jax.tree.map(lambda leaf: np.asarray(leaf)[chosen], points))

    with progress_bar(len(rows), "point", show) as bar:
        for start in range(0, len(rows), size):
            count = min(size, len(rows) - start)
            padded = rows[np.minimum(np.arange(start, start + size), len(rows) - 1)]
            found = evaluate(across_cores, dtype, run, padded, ())
            yield jax.tree.map(lambda leaf, count=count: leaf[:count], found)
            bar.update(count)


def over_grid(core: Callable[[Any], Any], grid: Any, progress: bool | None) -> Any:
    """Apply `core`, a compiled map over points, to the whole grid."""
    if is_tracing():
        return core(grid)
    size = -(-len(grid) // -(-len(grid) // _MOST_POINTS_AT_ONCE))
    parts = _pieces(core, grid, np.arange(len(grid)), size, grid.dtype, progress)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def envelope(
    responses: Callable[[Any], tuple[Any, Any]],
    points: Any,
    accepted: Any,
    critical: Any,
    like: Any,
    progress: bool | None,
) -> tuple[Any, Any]:
    """The lowest and highest ends of the `accepted` points' intervals; NaN if there is none."""
    if is_tracing():
        irf, se = responses(points)
        kept = accepted[:, None, None, None]
        low = jnp.where(kept, irf - critical * se, jnp.inf).min(axis=0)
        high = jnp.where(kept, irf + critical * se, -jnp.inf).max(axis=0)
        return jnp.where(accepted.any(), low, jnp.nan), jnp.where(accepted.any(), high, jnp.nan)
    lower = upper = np.full(like.shape, np.nan, like.dtype)
    rows, size = np.flatnonzero(accepted), min(len(accepted), _RESPONSES_AT_ONCE)
    for irf, se in _pieces(responses, points, rows, size, like.dtype, progress):
        lower = np.fmin(lower, np.fmin.reduce(irf - critical * se))
        upper = np.fmax(upper, np.fmax.reduce(irf + critical * se))
    return lower, upper
