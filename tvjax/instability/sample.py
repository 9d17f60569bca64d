"""What the break tests ask of their input: an unbroken sample, and room for the regimes."""

import dataclasses

import numpy as np

from tvjax.data import options
from tvjax.data.design import Columns
from tvjax.data.inputs import Inputs
from tvjax.errors import InputError
from tvjax.instability.nulls import shortest_block


@dataclasses.dataclass(frozen=True)
class Trimmed:
    """The complete rows of some inputs. `first` is the first one's row in the data as given."""

    inputs: Inputs
    first: int
    dropped_after: int

    @property
    def notes(self) -> list[str]:
        """A sentence on the rows that were left out, if any were."""
        if not self.first + self.dropped_after:
            return []
        return [
            f"Incomplete rows are left out: {self.first} at the start, "
            f"{self.dropped_after} at the end."
        ]


def trimmed(inputs: Inputs) -> Trimmed:
    """Leave out incomplete rows at the ends, and refuse any inside, unless they are traced."""
    if not inputs.concrete:
        return Trimmed(inputs, 0, 0)
    columns, calendar = Columns.of(inputs, *inputs.series), inputs.calendar
    complete = np.flatnonzero(columns.complete)
    if len(complete) == len(calendar):
        return Trimmed(inputs, 0, 0)
    if not len(complete):
        raise InputError("No row has a value in every column.")
    rows = np.arange(complete[0], complete[-1] + 1)
    if len(rows) > len(complete):
        row, column = np.argwhere(np.isnan(columns.values[rows]))[0]
        raise InputError(
            f"{columns.names[column]} is missing at {calendar.name(rows[row])}, inside the sample. "
            "This method needs consecutive rows: fill the gap, or use the rows on one side of it."
        )
    series = {name: values[rows] for name, values in inputs.series.items()}
    kept = Inputs(series, inputs.names, inputs.weights[rows], calendar.part(rows))
    return Trimmed(kept, int(rows[0]), len(calendar) - 1 - int(rows[-1]))


def regime_length(rows: int, trim: float, max_breaks: int, *, least: int = 1) -> int:
    """The fewest rows in a regime, which must be `least` or more and leave room for the breaks."""
    trim, max_breaks = (
        options.share("trim", trim),
        options.whole_number("max_breaks", max_breaks, 1),
    )
    shortest = shortest_block(trim, rows)
    if shortest < least:
        remedy = (
            f"Use trim={np.ceil(1000 * least / rows) / 1000:g} or more."
            if 2 * least <= rows
            else "Use more rows."
        )
        raise InputError(
            f"trim={trim:g} allows a regime of {shortest} of the {rows} rows, and one needs "
            f"{least}. {remedy}"
        )
    if (max_breaks + 1) * shortest > rows:
        most = rows // shortest - 1
        remedy = f"The largest feasible max_breaks is {most}." if most else "Use trim=0.5 or less."
        raise InputError(
            f"max_breaks={max_breaks} needs {max_breaks + 1} regimes of {shortest} rows, and "
            f"there are {rows}. {remedy}"
        )
    return shortest


def check_varies(
    inputs: Inputs, arguments: tuple[str, ...], length: int, *, intercept: bool, what: str
) -> None:
    """Refuse a regressor that is constant, or without an intercept zero, for `length` rows."""
    if not inputs.concrete:
        return
    columns = Columns.of(inputs, *arguments)
    for name, values in zip(columns.names, columns.values.T, strict=True):
        starts = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan))
        runs = np.diff(starts) * (intercept | (values[starts[:-1]] == 0))
        if (run := int(runs.max())) >= length:
            first, calendar = int(starts[runs.argmax()]), inputs.calendar
            raise InputError(
                f"{name} is constant from {calendar.name(first)} to "
                f"{calendar.name(first + run - 1)}, which could be a whole {what}. Drop it, or "
                f"require more than {run} rows in one."
            )
