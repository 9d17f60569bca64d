"""Finding where a GMM path passes from one local minimum of its criterion to another.

A sudden step is only a suspect: a break makes one too, under a kernel with sharp edges. It counts
as a jump once a search from one of its ends finds a second minimum at one of its two dates.
"""

from typing import Any

import numpy as np

from tvjax.data.context import Context
from tvjax.errors import listing
from tvjax.moments import gmm_core

_FURTHEST_APART = 0.5  # in bandwidths: beyond it, two dates' estimates may differ by anything
_MOST_SUSPECTS = 32
_DISTINCT = 0.5  # standard errors between two minima


def find_jumps(context: Context, params: Any, se: Any, alpha: Any, ok: Any) -> np.ndarray:
    """The row numbers before and after each jump, (jumps, 2), of a concrete path."""
    positions = np.asarray(context.positions)
    solved = np.flatnonzero(ok)
    solved = solved[np.unique(positions[solved], return_index=True)[1]]
    bandwidth = float(np.asarray(context.sample.smoother.bandwidth))
    steps = _sudden_steps(positions[solved] / bandwidth, params[solved], se[solved])
    pairs = solved[steps[:_MOST_SUSPECTS, None] + [0, 1]]
    jumped = [_two_minima(context.moved(positions[i]), params[i], se[i], alpha[i]) for i in pairs]
    return np.sort(positions[pairs[np.array(jumped, bool)]], axis=0)


def _two_minima(context: Context, params: np.ndarray, se: np.ndarray, alpha: np.ndarray) -> bool:
    """Whether other starting values lead either of two dates to another estimate."""
    problem, errors = context.extras["problem"], se.min(axis=0)

    def search(firsts: np.ndarray, lasts: np.ndarray) -> tuple[np.ndarray, bool]:
        steps, found = context.run(gmm_core.minima_from, problem, firsts, lasts)
        distinct = (np.abs(found - params) > _DISTINCT * errors) & (errors > 0)
        return np.asarray(steps), bool(distinct.any())

    if search(alpha[::-1], alpha[::-1])[1] or search(alpha, alpha)[1]:
        return True
    # It may be the first step that jumps, and with it the weights of the last.
    firsts = search(np.full_like(alpha, np.nan), alpha)[0]
    return search(firsts[::-1], alpha[::-1])[1]


def _sudden_steps(times: np.ndarray, params: np.ndarray, se: np.ndarray) -> np.ndarray:
    """The steps of over a standard error that are unlike a neighbour, the largest first."""
    if len(times) < 2:
        return np.zeros(0, int)
    apart, errors = np.diff(times)[:, None], np.minimum(se[1:], se[:-1])
    steps = np.diff(params, axis=0)
    sizes = np.divide(np.abs(steps), errors, out=np.zeros_like(steps), where=errors > 0)
    slopes = steps / apart
    bends = np.pad(np.abs(np.diff(slopes, axis=0)), ((1, 1), (0, 0)))
    sudden = (np.maximum(bends[1:], bends[:-1]) > np.abs(slopes) / 2) | (len(steps) == 1)
    sizes = np.where(sudden & (apart <= _FURTHEST_APART), sizes, 0).max(axis=1)
    return np.argsort(-sizes)[: np.sum(sizes > 1)]


def jump_notes(context: Context) -> list[str]:
    """A note on the jumps that `find_jumps` left in a context, among the dates that it keeps."""
    jumps = context.extras.get("jumps")
    if jumps is None or not context.varying:
        return []
    jumps, positions = np.asarray(jumps), np.asarray(context.positions)
    jumps = jumps[(jumps[:, 1] >= positions.min()) & (jumps[:, 0] <= positions.max())]
    if not len(jumps):
        return []
    where = listing((" to ".join(context.calendar.names(pair)) for pair in jumps), 4)
    return [
        f"The path jumps between local minima of the criterion, from {where}. The data fit more "
        "than one set of parameters there, which standard errors do not show, and the jump is no "
        "evidence of a break. Try a wider bandwidth, a lower degree, bounds or another weighting."
    ]
