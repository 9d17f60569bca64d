"""The figures. This module is imported on first use, and changes no matplotlib setting."""

import dataclasses
import itertools
import textwrap
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import dates as mdates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tvjax.data.indexes import is_dated, stamps_of
from tvjax.errors import InputError
from tvjax.kernels.bands import INTERVAL, TWO_RAYS
from tvjax.report.grid import Grid, horizon_step

_PANEL_INCHES = (3.4, 2.3)
_MOST_PANELS = 100
_COLUMNS = 3
_ROW_LABEL_WIDTH = 14
_BAND_OPACITY = 0.2
_WIDEST_SHOWN = 5  # standard errors on each side that a robust set may add to the axis limits
_WIDEST_FIGURE_INCHES = 11
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.7}


@dataclasses.dataclass(frozen=True)
class Style:
    """The caller's choices for one result's lines."""

    color: Any = None
    label: str | None = None
    overlay: bool = False
    band: str | None = None


class _Curve(NamedTuple):
    """A line that has been drawn, with what is needed to add its unbounded sets."""

    panel: Axes
    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rays: np.ndarray
    unbounded: np.ndarray
    color: Any


def literal(text: str) -> str:
    """Text that matplotlib shows as it stands, also in a legend."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def panels(count: int, columns: int, ax: Any, *, wide: bool = False) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or a new figure with `count` panels."""
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) != count or not all(isinstance(one, Axes) for one in given):
            raise InputError(
                f"ax must hold {count} matplotlib axes, one per panel; got {len(given)}."
            )
        return given[0].figure.figure, given
    if count > _MOST_PANELS:
        raise InputError(f"This plot would have {count} panels. Choose some with variables=.")
    columns = min(columns, count)
    rows, (width, height) = -(-count // columns), _PANEL_INCHES
    scale = 1.5 if count == 1 else 1.2 if wide or count == 2 else 1
    scale = max(0.55, min(scale, _WIDEST_FIGURE_INCHES / (width * columns)))
    size = (scale * width * columns, scale * height * rows)
    figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
    for spare in grid.flat[count:]:
        spare.remove()
    for panel in grid.flat[:count]:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat[:count])


def columns_for(count: int) -> int:
    """How many columns suit `count` panels."""
    return 2 if count == 4 else _COLUMNS


def path_axis(panel: Axes, labels: pd.Index, axis: str) -> np.ndarray:
    """Label the horizontal axis, and return the coordinates of `labels` on it."""
    if is_dated(labels):
        locator = mdates.AutoDateLocator(minticks=3, maxticks=7)
        panel.xaxis_date()
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        return stamps_of(labels).to_numpy()
    panel.set_xlabel("horizon" if axis == "horizon" else literal(str(labels.name or "row")))
    if axis == "horizon":
        panel.set_xticks(labels[:: horizon_step(len(labels))])
    elif pd.api.types.is_integer_dtype(labels.dtype):
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
    if pd.api.types.is_numeric_dtype(labels.dtype):
        return labels.to_numpy()
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return np.array([literal(str(label)) for label in labels], object)


def _in_order(x: np.ndarray) -> np.ndarray:
    return np.arange(len(x)) if x.dtype == object else np.argsort(x, kind="stable")


def _curve(panel: Axes, grid: Grid, along: str, style: Style) -> _Curve:
    """Draw one line, and its sets where they are bounded."""
    x = path_axis(panel, grid.axes[along], along)
    order = _in_order(x)
    x, arrays = x[order], {name: array[order] for name, array in grid.arrays.items()}
    lower, upper = arrays["lower"], arrays["upper"]
    shape = arrays.get("shape", np.zeros(len(x), int))
    bounded = (shape == INTERVAL) & np.isfinite(lower) & np.isfinite(upper)
    marker = "o" if len(x) == 1 else None
    (line,) = panel.plot(x, arrays["estimate"], color=style.color, label=style.label, marker=marker)
    color = line.get_color()
    before = panel.dataLim.frozen()
    panel.fill_between(
        x, lower, upper, bounded, color=color, alpha=_BAND_OPACITY, linewidth=0, label=style.band
    )
    alone = bounded & ~np.append(bounded[1:], False) & ~np.append(False, bounded[:-1])
    if alone.any():
        panel.vlines(x[alone], lower[alone], upper[alone], color=color, alpha=2 * _BAND_OPACITY)
    if "shape" in arrays:
        # A set that is about to become unbounded must not flatten the rest of the picture.
        reach = _WIDEST_SHOWN * arrays["se"]
        ends = np.clip([lower, upper], arrays["estimate"] - reach, arrays["estimate"] + reach)
        panel.dataLim.set(before)
        panel.update_datalim([(0, end) for end in ends[np.isfinite(ends)]], updatex=False)
    panel.margins(x=0)
    return _Curve(panel, x, lower, upper, shape == TWO_RAYS, ~bounded & ~np.isnan(lower), color)


def _hatch_unbounded(curve: _Curve) -> None:
    """Hatch out to the panel's edges wherever a set has no end. This fixes the axis limits."""
    if not curve.unbounded.any():
        return
    panel = curve.panel
    panel.set_xlim(panel.get_xlim())
    bottom, top = panel.set_ylim(panel.get_ylim())
    centres = np.asarray(panel.convert_xunits(curve.x), float)
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    left, right = np.append(half[0], half), np.append(half, half[-1])
    edges = np.column_stack([centres - left[: len(centres)], centres + right[: len(centres)]])
    rays, lower, upper = curve.rays, curve.lower, curve.upper
    below = (np.where(rays, bottom, lower), np.where(rays, lower, upper), curve.unbounded)
    for low, high, where in (below, (upper, np.full_like(upper, top), rays)):
        panel.fill_between(
            edges.ravel(),
            np.repeat(np.clip(low, bottom, top), 2),
            np.repeat(np.clip(high, bottom, top), 2),
            np.repeat(where, 2).tolist(),
            label="unbounded set",
            hatch="///",
            facecolor="none",
            edgecolor=curve.color,
            linewidth=0,
            alpha=0.4,
        )


def _slices(grid: Grid, along: str) -> list[tuple[str, dict[str, int]]]:
    """The name and position of each date or horizon that is held fixed."""
    across = "date" if along == "horizon" else "horizon"
    if across not in grid.axes:
        return [("", {})]
    prefix = "horizon " if across == "horizon" else ""
    return [(prefix + name, {across: i}) for i, name in enumerate(grid.names(across))]


def _joined(*parts: str | None) -> str:
    return literal(", ".join(filter(None, parts)))


def estimates(
    grid: Grid, constant: Grid | None, along: str | None, style: Style, ax: Any
) -> Figure:
    """Lines with bands along one axis: a row of panels per series, a column per fixed label."""
    if along is None:
        return _intervals(grid, style, ax)
    series, slices = grid.series(), _slices(grid, along)
    overlay = style.overlay or (ax is not None and np.size(ax) == len(series))
    overlay, per_series = overlay and len(slices) > 1, 1 if overlay else len(slices)
    columns = next(
        (len(grid.axes[a]) for a in ("shock", "state") if len(grid.axes.get(a, ())) > 1),
        columns_for(len(series)),
    )
    columns = per_series if per_series > 1 else columns
    figure, axes = panels(len(series) * per_series, columns, ax, wide=along == "date")

    curves = []
    for row, (title, positions) in enumerate(series):
        for column, (name, fixed) in enumerate(slices):
            panel = axes[row * per_series + column % per_series]
            label = _joined(style.label, name if overlay else None) or None
            line = dataclasses.replace(style, color=None if overlay else style.color, label=label)
            curves.append(_curve(panel, grid.pick(**positions, **fixed), along, line))
            panel.set_title(_joined(title, None if overlay else name), fontsize="medium")
            if constant is not None:
                own = {axis: i for axis, i in (positions | fixed).items() if axis != "date"}
                x = curves[-1].x
                values = np.broadcast_to(constant.pick(**own).arrays["estimate"], len(x))
                panel.plot(x, values, "--", color="black", linewidth=1, label="constant")
            if column < per_series:
                _zero_line(panel, in_view="horizon" in grid.axes)
            if ax is None and per_series > 1:
                _label_edges_only(panel, axes[row * per_series], title, name if row == 0 else "")
    if ax is None:
        figure.align_ylabels()
    for panel in axes:
        panel.autoscale_view()
    for curve in curves:
        _hatch_unbounded(curve)
    legend(figure, axes, outside=ax is None)
    return figure


def overlay(lines: list[tuple[str, Grid]], titles: list[str], band: str | None, ax: Any) -> Figure:
    """Named responses together: a panel for each of `titles`, and a column for each date."""
    dates = next((grid.names("date") for _, grid in lines if "date" in grid.axes), [""])
    columns = len(dates) if len(dates) > 1 else columns_for(len(titles))
    figure, axes = panels(len(titles) * len(dates), columns, ax)
    curves = []
    for panel, (title, date) in zip(
        axes, itertools.product(titles, range(len(dates))), strict=True
    ):
        for number, (label, grid) in enumerate(lines):
            if (positions := dict(grid.series()).get(title)) is not None:
                style = Style(f"C{number}", literal(label))
                curves.append(_curve(panel, grid.pick(**positions, date=date), "horizon", style))
        longest = max((grid.axes["horizon"] for _, grid in lines), key=len)
        path_axis(panel, longest, "horizon")
        _zero_line(panel, in_view=True)
        panel.set_title(_joined(title, dates[date]), fontsize="medium")
        panel.autoscale_view()
    for curve in curves:
        _hatch_unbounded(curve)
    axes[-1].fill([], [], color="0.4", alpha=_BAND_OPACITY, linewidth=0, label=band)
    legend(figure, axes, outside=ax is None)
    return figure


def _zero_line(panel: Axes, *, in_view: bool) -> None:
    """Zero is a response's natural reference. It must not squash a path that lies far from it."""
    before = panel.dataLim.frozen()
    panel.axhline(0, **GUIDE)
    if not in_view:
        panel.dataLim.set(before)


def _label_edges_only(panel: Axes, first_in_row: Axes, series: str, heading: str) -> None:
    """In a grid, name series down the side and dates along the top, on one scale per row."""
    panel.set_title(literal(heading), fontsize="medium")
    panel.set_ylabel(literal(textwrap.fill(series, _ROW_LABEL_WIDTH, break_long_words=False)))
    if panel is not first_in_row:
        panel.sharey(first_in_row)
    panel.label_outer()


def legend(figure: Figure, axes: list[Axes], *, outside: bool) -> None:
    """One legend for all panels: below a figure of our own, else in the caller's first panel."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if not entries:
        return
    handles, labels = list(entries.values()), list(entries)
    if outside:
        columns = min(len(entries), 5)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
        return
    for earlier in figure.legends[:]:
        if {text.get_text() for text in earlier.get_texts()} <= set(labels):
            earlier.remove()
    axes[0].legend(handles, labels, edgecolor="none", framealpha=0.9, fontsize="small")


def _intervals(grid: Grid, style: Style, ax: Any) -> Figure:
    """Constant parameters, as points with their intervals."""
    figure, (panel,) = panels(1, 1, ax)
    titles = [literal(title) for title, _ in grid.series()]
    if ax is None:
        figure.set_figheight(max(2.0, 0.8 + 0.25 * len(titles)))
    arrays, places = {name: a.ravel() for name, a in grid.arrays.items()}, -np.arange(len(titles))
    label = None if style.label is None else literal(style.label)
    (points,) = panel.plot(arrays["estimate"], places, "o", color=style.color, label=label)
    panel.hlines(places, arrays["lower"], arrays["upper"], color=points.get_color())
    panel.axvline(0, **GUIDE)
    panel.set_yticks(places, titles)
    legend(figure, [panel], outside=ax is None)
    return figure


def heatmap(grid: Grid, ax: Any, cmap: Any) -> Figure:
    """Responses by date and horizon, on a colour scale centred at zero."""
    series = grid.series()
    figure, axes = panels(len(series), columns_for(len(series)), ax, wide=True)
    for panel, (title, positions) in zip(axes, series, strict=True):
        x = path_axis(panel, grid.axes["date"], "date")
        order = _in_order(x)
        values = np.ma.masked_invalid(grid.pick(**positions).arrays["estimate"][order].T)
        reach = float(np.abs(values.filled(0)).max()) or 1.0
        mesh = panel.pcolormesh(
            x[order],
            grid.axes["horizon"],
            values,
            shading="nearest",
            cmap=cmap,
            vmin=-reach,
            vmax=reach,
            rasterized=True,
        )
        panel.set_facecolor("0.75")  # shows through at dates that failed
        panel.set_title(literal(title), fontsize="medium")
        panel.set_ylabel("horizon")
        panel.set_yticks(grid.axes["horizon"][:: horizon_step(len(values))])
        figure.colorbar(mesh, ax=panel)
    return figure


def statistic(
    dates: pd.Index, values: np.ndarray, title: str, threshold: float, ax: Any, color: Any
) -> Figure:
    """A statistic over time, with a dashed line at its threshold."""
    figure, (panel,) = panels(1, 1, ax)
    x = path_axis(panel, dates, "date")
    order = _in_order(x)
    panel.plot(x[order], values[order], color=color, marker="o" if len(x) < 20 else None)
    panel.axhline(threshold, linestyle="--", label=f"threshold, {threshold:g}", **GUIDE)
    legend(figure, [panel], outside=False)
    panel.set_title(literal(title), fontsize="medium")
    panel.set_ylim(bottom=min(0, panel.get_ylim()[0]))
    return figure


def backdrop(panel: Axes, dates: pd.Index, paths: np.ndarray) -> None:
    """Faint paths, one per column, behind what is drawn. Their wildest values stay out of view."""
    x = path_axis(panel, dates, "date")
    order, finite = _in_order(x), paths[np.isfinite(paths)]
    opacity = float(np.clip(1.5 / np.sqrt(paths.shape[1]), 0.03, 0.4))
    if len(finite):
        panel.update_datalim([(0, end) for end in np.quantile(finite, [0.05, 0.95])], updatex=False)
    panel.autoscale_view()
    paths, before, (bottom, top) = paths[order], panel.dataLim.frozen(), panel.get_ylim()
    # A ratio that passes through a pole must not draw a line across the panel.
    paths[1:][np.abs(np.diff(paths, axis=0)) > top - bottom] = np.nan
    panel.plot(x[order], paths, color="0.4", alpha=opacity, linewidth=0.6, zorder=0.5)
    panel.dataLim.set(before)
