"""Several results' responses on the same axes."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tvjax.data import options
from tvjax.errors import InputError, unknown
from tvjax.report.estimates import Estimates
from tvjax.report.grid import Grid, spread

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DATES = 3


def plot_responses(
    results: Mapping[str, Any],
    *,
    variables: Any = None,
    at: Any = None,
    shock: Any = options.FIRST,
    scale: Any = 1.0,
    level: float = 0.9,
    kind: Any = "pointwise",
    ax: Any = None,
) -> "Figure":
    """Draw several results' responses together, with a legend, and return the figure.

    Variables are matched by name, and each has a panel. `shock`, `scale` and `kind` take one
    value for all results, or a dict by their names.

    Parameters
    ----------
    results : from names to any results that have responses over horizons.
    variables : the names of those to show; by default all that any result has.
    at : the dates of time-varying results, with a column of panels for each; by default three.
        A constant result appears in every column.
    shock : which one to show, by name or position, of a result that has several.
    scale : multiplies the responses and bands, to bring the shocks to one size.
    level, kind : as in `bands`. A `kind` of None draws no band.
    ax : axes to draw on, one per panel.
    """
    from tvjax.report import plots

    if not isinstance(results, Mapping) or not results:
        raise InputError("results must be a dict from names to results.")
    for name, result in results.items():
        if not isinstance(result, Estimates) or "horizon" not in result._axes():
            raise InputError(
                f"results[{name!r}], a {type(result).__name__}, has no responses over horizons. "
                "For a VAR pass .irf(horizon), and for a VARMA .responses(horizon)."
            )
        result._require_single("plot_responses")
    shocks = _by_result("shock", shock, options.FIRST, results)
    scales = _by_result("scale", scale, 1.0, results)
    kinds = _by_result("kind", kind, "pointwise", results)
    dated = [result for result in results.values() if result._has_dates()]
    if at is not None and not dated:
        raise InputError("at needs a time-varying result, and none of these has dates.")
    if at is None and dated:
        first, *others = (result._date_labels()[0] for result in dated)
        common = [date for date in first if all(date in index for index in others)]
        if not common:
            raise InputError("The time-varying results have no date in common.")
        at = [common[i] for i in spread(len(common), _DATES)]

    lines: list[tuple[str, Grid]] = []
    for name, result in results.items():
        shown = result._at_dates(at, _DATES) if result._has_dates() else result
        grid = _scaled(shown, level, kinds[name], options.scalar("scale", scales[name]))
        if "shock" in grid.axes:
            grid = grid.pick(shock=options.column("shock", shocks[name], grid.names("shock")))
        if "state" not in grid.axes:
            lines.append((str(name), grid))
            continue
        lines += [(f"{name}, {s}", grid.pick(state=i)) for i, s in enumerate(grid.names("state"))]
    titles = list(dict.fromkeys(title for _, grid in lines for title, _ in grid.series()))
    titles = [titles[i] for i in options.columns("variables", variables, titles)]
    band = f"{100 * level:g}% bands" if any(kinds.values()) else None
    return plots.overlay(lines, titles, band, ax)


def _by_result(argument: str, value: Any, default: Any, results: Mapping) -> dict[Any, Any]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(results, value)
    for name in value.keys() - results.keys():
        raise unknown(f"{argument}'s key", name, results)
    return {name: value.get(name, default) for name in results}


def _scaled(result: Estimates, level: float, kind: str | None, factor: float) -> Grid:
    grid = result._grid()
    if kind is None:
        blank = grid.arrays["se"] * np.nan
        arrays = grid.arrays | {"lower": blank, "upper": blank}
    else:
        arrays = grid.with_bands(result.bands(level, kind)).arrays
    ends = ("lower", "upper")[:: 1 if factor >= 0 else -1]
    scaled = {"estimate": factor * arrays["estimate"], "se": abs(factor) * arrays["se"]}
    scaled |= {"lower": factor * arrays[ends[0]], "upper": factor * arrays[ends[1]]}
    return dataclasses.replace(grid, arrays=arrays | scaled)
