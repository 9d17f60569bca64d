"""Which points of a grid lie on its edge."""

import numpy as np

_SHORTEST_MEAN_LINE = 3


def on_edge(grid: np.ndarray, *, angles: bool) -> np.ndarray:
    """Mark the points beyond which the grid stops, in some coordinate that it varies.

    In a lattice, even one that restrictions have cut, those are the ends of each line of points.
    Among scattered points they are those next to the bounding box. With `angles`, a coordinate
    that covers its period has no ends.
    """
    count, dimensions = grid.shape
    values = [np.unique(column) for column in grid.T]
    varying = [axis for axis in range(dimensions) if len(values[axis]) > 1]
    complete = np.prod([float(len(one)) for one in values]) <= count
    edge = np.zeros(count, bool)
    for axis in varying:
        column, (low, high) = grid[:, axis], values[axis][[0, -1]]
        # A quarter turn in the last plane only relabels the shocks, as a half turn in another does.
        period = np.pi / 2 if axis == dimensions - 1 else np.pi
        periodic = angles and high - low + np.diff(values[axis]).max() >= period * (1 - 1e-5)
        outermost = (column == low) | (column == high)
        ends = outermost if complete else _line_ends(grid, axis)
        if ends is None:
            margin = (high - low) / count ** (1 / len(varying)) / 2
            ends = outermost = (column <= low + margin) | (column >= high - margin)
        edge |= ends & ~outermost if periodic else ends
    return edge


def _line_ends(grid: np.ndarray, axis: int) -> np.ndarray | None:
    """The first and last of the points that differ only in `axis`; None if few points do."""
    others = np.delete(grid, axis, axis=1)
    order = np.lexsort([grid[:, axis], *others.T])
    breaks = (np.diff(others[order], axis=0) != 0).any(axis=1)
    if _SHORTEST_MEAN_LINE * (breaks.sum() + 1) > len(grid):
        return None
    ends = np.empty(len(grid), bool)
    ends[order] = np.append(True, breaks) | np.append(breaks, True)
    return ends
