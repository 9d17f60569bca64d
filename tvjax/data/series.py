"""Reading and checking the series of a Bayesian model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tvjax.data.countries import by_country
from tvjax.data.design import Columns
from tvjax.data.inputs import Data, Inputs, align
from tvjax.errors import InputError


def labelled_series(
    y: Data, countries: str | Sequence[Any] | None
) -> tuple[Inputs, tuple[str, ...] | None]:
    """`y` as wide columns, and the country of each."""
    wide, labels = by_country(y, countries)
    inputs = align({"y": wide})
    if labels is not None and len(labels) != (count := inputs.width("y")):
        raise InputError(
            f"countries has {len(labels)} entries for the {count} columns of y. Give one each."
        )
    return inputs, labels


def check_series(inputs: Inputs, *, jointly: bool = True) -> None:
    """Refuse gaps and series without noise; `jointly`, also series that are collinear."""
    values, names = inputs.series["y"], inputs.describe("y")
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f"{names[column]} is missing at {inputs.calendar.name(row)}. This model needs a "
            "complete sample: trim it, or fill the gap."
        )
    check_noisy(inputs)
    if jointly and len(values) > len(names) + 2:
        Columns(values, names).check_independent(np.arange(len(values)) > 0)


def check_noisy(inputs: Inputs) -> None:
    """Refuse a series whose AR(1) has no residual, since that variance scales the priors."""
    values = inputs.series["y"]
    for column, name in enumerate(inputs.describe("y")):
        own = Columns(values[:, [column]], [name])
        (own + own.lagged(1)).check_independent(np.arange(len(values)) > 0)
