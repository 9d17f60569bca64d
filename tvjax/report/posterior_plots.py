"""Figures of draws: fan charts, traces and a matrix of influences."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from tvjax.report.bands import Bands
from tvjax.report.plots import columns_for, legend, literal, panels, path_axis


def fan(
    labels: pd.Index,
    known: np.ndarray,
    median: np.ndarray,
    bands: list[Bands],
    names: dict[int, str],
    ax: Any,
    color: Any,
) -> Figure:
    """Known rows and then forecasts, in a panel for each named column. `bands` go widest first."""
    figure, axes = panels(len(names), columns_for(len(names)), ax, wide=True)
    for panel, (column, name) in zip(axes, names.items(), strict=True):
        x, last = path_axis(panel, labels, "date"), known[-1, column]
        ahead = x[len(known) - 1 :]
        panel.plot(x[: len(known)], known[:, column], color="black", linewidth=1)
        (line,) = panel.plot(ahead, np.append(last, median[:, column]), color=color, label="median")
        for place, band in enumerate(bands, 1):
            lower, upper = (np.append(last, end[:, column]) for end in (band.lower, band.upper))
            # Opaque tints match the legend, which stacked transparent bands would not.
            tint = 1 - 0.55 * place / len(bands) * (1 - np.array(to_rgb(line.get_color())))
            label = f"{100 * band.level:g}%"
            panel.fill_between(ahead, lower, upper, color=tuple(tint), linewidth=0, label=label)
        panel.set_title(literal(name), fontsize="medium")
        panel.margins(x=0)
    legend(figure, axes, outside=ax is None)
    return figure


def traces(series: dict[str, np.ndarray], ax: Any) -> Figure:
    """A panel for each named (chain, draw) array, with a line per chain."""
    figure, axes = panels(len(series), columns_for(len(series)), ax, wide=True)
    for panel, (name, draws) in zip(axes, series.items(), strict=True):
        panel.plot(draws.T, linewidth=0.5, alpha=0.8, rasterized=True)
        panel.set_title(literal(name), fontsize="medium")
        panel.set_xlabel("draw")
        panel.margins(x=0)
    return figure


def matrix(values: pd.DataFrame, title: str, ax: Any, cmap: Any) -> Figure:
    """A labelled square table as colours. The diagonal is left grey, as it would swamp the rest."""
    figure, (panel,) = panels(1, 1, ax)
    if ax is None:
        figure.set_size_inches(2.5 + 0.35 * len(values), 1.6 + 0.35 * len(values))
    shown = np.ma.array(values.to_numpy(), mask=np.eye(len(values), dtype=bool))
    image = panel.imshow(shown, cmap=cmap, vmin=0)
    panel.set_facecolor("0.85")
    labels = [literal(str(label)) for label in values.index]
    panel.set_xticks(range(len(labels)), labels, rotation=90)
    panel.set_yticks(range(len(labels)), labels)
    panel.set_xlabel(literal(str(values.columns.name or "")))
    panel.set_ylabel(literal(str(values.index.name or "")))
    panel.set_title(literal(title), fontsize="medium")
    figure.colorbar(image, ax=panel)
    return figure
