"""An unbroken sample, for the methods that need consecutive rows."""

import dataclasses

import numpy as np

from tvjax.data.design import Columns
from tvjax.data.inputs import Inputs
from tvjax.errors import InputError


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
