"""A caller's choices, and the record of what was inferred."""

import dataclasses
from typing import Any

import pandas as pd

from tvjax.data.dates import DateOptions


@dataclasses.dataclass
class Reading(DateOptions):
    """The options of `read_table`. `found` becomes the frame's `attrs`."""

    sheet: Any = None
    date: Any = None
    missing: tuple = ()
    start: Any = None
    unit: str | None = None
    pivot: str | None = None
    header: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    found: dict[str, Any] = dataclasses.field(default_factory=lambda: {"notes": []})
    concerns: list[str] = dataclasses.field(default_factory=list)

    def note(self, text: str) -> None:
        """Record something that was skipped or inferred."""
        if text not in self.found["notes"]:
            self.found["notes"].append(text)

    def fresh(self) -> "Reading":
        """The same options, with nothing recorded."""
        return dataclasses.replace(self, found={"notes": []}, concerns=[])


@dataclasses.dataclass
class Body:
    """A table's rows, indexed by their line in the file. Columns hold floats, or cells as read.

    `value_labels` holds, by column, the words that some of its numbers stand for.
    """

    cells: pd.DataFrame
    names: list[str]
    decimal: str | None = "."
    place: str = "line"
    value_labels: dict[int, dict[int, str]] = dataclasses.field(default_factory=dict)
