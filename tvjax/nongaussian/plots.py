"""Pictures of a confidence set on a grid."""

import itertools
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from tvjax.report import plots

_MOST_CELLS_PER_POINT = 8
_UNTESTED, _REJECTED = "white", "0.93"


def confidence_sets(
    grid: np.ndarray,
    pvalue: np.ndarray,
    best: np.ndarray,
    names: Sequence[str],
    levels: Sequence[float],
    ax: Any,
) -> Figure:
    """The p-value along one parameter, or the nested sets' projections on each pair of them."""
    pairs = [list(pair) for pair in itertools.combinations(range(len(names)), 2)]
    figure, axes = plots.panels(max(len(pairs), 1), plots.columns_for(len(pairs)), ax)
    colors = [tuple(c) for c in mpl.colormaps["Blues"](np.linspace(0.8, 0.3, len(levels)))]
    if not pairs:
        _profile(axes[0], grid[:, 0], pvalue, levels, colors)
        axes[0].plot(best, np.fmax.reduce(pvalue), "*", color="C3", label="best point")
        axes[0].set(xlabel=names[0], ylabel="p-value")
    # The number of the smallest set that holds each point; one more than the last if none does.
    depth = np.sum([~(pvalue >= 1 - level) for level in levels], axis=0)
    for panel, pair in zip(axes, pairs, strict=False):
        _projection(panel, grid[:, pair], depth, [*colors, _REJECTED])
        for level, color in zip(levels, colors, strict=True):
            panel.fill([], [], color=color, label=f"{100 * level:g}% set")
        panel.fill([], [], color=_REJECTED, label="rejected")
        panel.plot(*best[pair], "*", color="C3", label="best point")
        panel.set(xlabel=names[pair[0]], ylabel=names[pair[1]])
    if ax is None and len(pairs) == 1:
        figure.set_size_inches(6.4, 4.4)
    plots.legend(figure, axes, outside=ax is None)
    return figure


def _profile(
    panel: Axes, values: np.ndarray, pvalue: np.ndarray, levels: Sequence[float], colors: list
) -> None:
    order = np.argsort(values)
    values, pvalue = values[order], pvalue[order]
    panel.plot(values, pvalue, color="0.2", marker="." if len(values) < 30 else None)
    for number, (level, color) in enumerate(zip(levels, colors, strict=True)):
        style = {
            "color": color,
            "linewidth": 0,
            "zorder": -number,
            "label": f"{100 * level:g}% set",
        }
        panel.fill_between(values, 0, pvalue, (pvalue >= 1 - level).tolist(), **style)
        panel.axhline(1 - level, color="0.5", linewidth=0.7, linestyle="--")
    panel.set_ylim(0, 1.04)
    panel.margins(x=0)


def _projection(panel: Axes, points: np.ndarray, depth: np.ndarray, colors: list) -> None:
    """Cells if the points lie on a lattice, and dots if they are scattered."""
    (x, across), (y, up) = (np.unique(column, return_inverse=True) for column in points.T)
    style: dict[str, Any] = {"vmin": -0.5, "vmax": len(colors) - 0.5, "rasterized": True}
    style["cmap"] = ListedColormap(colors).with_extremes(bad=_UNTESTED)
    if min(len(x), len(y)) > 1 and len(x) * len(y) <= _MOST_CELLS_PER_POINT * len(points):
        cells = np.full((len(y), len(x)), len(colors))
        np.minimum.at(cells, (up, across), depth)
        panel.pcolormesh(x, y, np.ma.masked_equal(cells, len(colors)), shading="nearest", **style)
    else:
        order = np.argsort(-depth)
        panel.scatter(
            points[order, 0], points[order, 1], c=depth[order], s=10, linewidths=0, **style
        )
