"""What the break tests ask of their input: room for the regimes, and variation in each."""

import numpy as np

from tvjax.data import options
from tvjax.data.design import Columns
from tvjax.data.inputs import Inputs
from tvjax.errors import InputError
from tvjax.instability.nulls import shortest_block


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
