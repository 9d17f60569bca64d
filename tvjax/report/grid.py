"""Estimates with labelled axes, and the frames and tables made from them."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tvjax.data.indexes import label_text
from tvjax.kernels.bands import TWO_RAYS
from tvjax.report.bands import SHAPE_NAMES, Bands
from tvjax.report.text import Table, number

PATH_AXES = ("date", "horizon")


@dataclasses.dataclass(frozen=True)
class Grid:
    """NumPy arrays of one shape, whose axes have names and labels.

    The arrays are `estimate` and `se`, and with bands `lower`, `upper` and maybe `shape`.
    `date_names` spells the dates as headings do.
    """

    arrays: dict[str, np.ndarray]
    axes: dict[str, pd.Index]
    date_names: Sequence[str] = ()

    def with_bands(self, bands: Bands) -> "Grid":
        """Add the ends and shapes of `bands`."""
        ends = {"lower": bands.lower, "upper": bands.upper, "shape": bands.shape}
        added = {name: np.asarray(array) for name, array in ends.items() if array is not None}
        return dataclasses.replace(self, arrays=self.arrays | added)

    def take(self, axis: str, positions: Sequence[int] | np.ndarray) -> "Grid":
        """Keep some positions along one axis."""
        which = list(self.axes).index(axis)
        arrays = {name: array.take(positions, which) for name, array in self.arrays.items()}
        names = [self.date_names[i] for i in positions] if axis == "date" else self.date_names
        return Grid(arrays, self.axes | {axis: self.axes[axis].take(positions)}, names)

    def pick(self, **positions: int) -> "Grid":
        """Fix some axes at one position each, and drop them."""
        where = tuple(positions.get(axis, slice(None)) for axis in self.axes)
        axes = {axis: labels for axis, labels in self.axes.items() if axis not in positions}
        return Grid({name: a[where] for name, a in self.arrays.items()}, axes, self.date_names)

    def names(self, axis: str) -> list[str]:
        """An axis's labels as text."""
        return list(self.date_names if axis == "date" else map(label_text, self.axes[axis]))

    def series(self) -> list[tuple[str, dict[str, int]]]:
        """Each combination of the axes other than date and horizon: its title and positions."""
        axes = [axis for axis in self.axes if axis not in PATH_AXES]
        if not axes:
            return [("response", {})]
        found = []
        for combination in itertools.product(*(enumerate(self.names(axis)) for axis in axes)):
            positions, names = zip(*combination, strict=True)
            joint = " to " if "shock" in axes else ", " if "state" in axes else " in "
            found.append((joint.join(names), dict(zip(axes, positions, strict=True))))
        return found

    def frame(self) -> pd.DataFrame:
        """One row per estimate, ordered by date, then series, then horizon."""
        names = list(self.axes)
        order = sorted(range(len(names)), key=lambda i: names[i] == "horizon")
        flat = {name: array.transpose(order).ravel() for name, array in self.arrays.items()}
        positions = np.indices([len(self.axes[names[i]]) for i in order]).reshape(
            len(order), len(flat["se"])
        )
        columns = {
            names[i]: self.axes[names[i]].take(at) for i, at in zip(order, positions, strict=True)
        }
        columns |= {"estimate": flat["estimate"], "std_error": flat["se"]}
        columns |= {"conf_low": flat["lower"], "conf_high": flat["upper"]}
        if "shape" in flat:
            # Ends that are read as an interval must not be the gap between two rays.
            rays = flat["shape"] == TWO_RAYS
            columns["conf_low"] = np.where(rays, -np.inf, flat["lower"])
            columns["conf_high"] = np.where(rays, np.inf, flat["upper"])
            columns["shape"] = np.array(SHAPE_NAMES)[flat["shape"]]
            columns["excluded_low"] = np.where(rays, flat["lower"], np.nan)
            columns["excluded_high"] = np.where(rays, flat["upper"], np.nan)
        return pd.DataFrame(columns)

    def table(self, across: str, caption: str, digits: int) -> Table:
        """Estimates over their standard errors, with one axis across the columns."""
        dated = "date" in self.axes and across != "date"
        blocks = [{"date": i} for i in range(len(self.axes["date"]))] if dated else [{}]
        rows = []
        for block in blocks:
            for count, (title, positions) in enumerate(self.series()):
                arrays = self.pick(**block, **positions).arrays
                stub = [self.date_names[block["date"]] if count == 0 else ""] if dated else []
                rows.append([*stub, title, *(number(x, digits) for x in arrays["estimate"])])
                errors = [f"({number(x, digits)})" for x in arrays["se"]]
                rows.append([""] * (len(stub) + 1) + errors)
        heads = [f"h={name}" if across == "horizon" else name for name in self.names(across)]
        return Table([*(["date"] if dated else []), "", *heads], rows, 1 + dated, caption)

    def coefficient_table(self, level: float, digits: int) -> Table:
        """One row per estimate, with its z statistic, p-value and interval."""
        rows = []
        for title, positions in self.series():
            one = {name: float(value) for name, value in self.pick(**positions).arrays.items()}
            ratio = one["estimate"] / one["se"] if one["se"] > 0 else math.nan
            test = [f"{ratio:.2f}", f"{math.erfc(abs(ratio) / math.sqrt(2)):.3f}"]
            cells = [number(one[name], digits) for name in ("estimate", "se", "lower", "upper")]
            rows.append([title, *cells[:2], *test, *cells[2:]])
        ends = [f"{100 * level:g}% {end}" for end in ("low", "high")]
        return Table(["", "estimate", "std. error", "z", "p-value", *ends], rows)


def spread(count: int, most: int) -> np.ndarray:
    """All of `count` positions, or `most` of them at the middles of equal stretches."""
    return np.arange(count) if count <= most else (np.arange(most) * 2 + 1) * count // (2 * most)


def horizon_step(count: int, most: int = 7) -> int:
    """A step that suits quarters and months, and leaves at most `most` of `count` horizons."""
    steps = itertools.chain((1, 2, 4, 6), itertools.count(12, 12))
    return next(step for step in steps if -(-(count - 1) // step) < most)


def round_horizons(count: int) -> np.ndarray:
    """A few of `count` horizons, in round steps from the first, and the last."""
    return np.unique(np.append(np.arange(0, count, horizon_step(count)), count - 1))
