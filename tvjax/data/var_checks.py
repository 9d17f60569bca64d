"""What any VAR asks of its input: enough rows, independent columns and room in memory."""

from typing import Any

import numpy as np

from tvjax.data import options
from tvjax.data.context import Smoothing
from tvjax.data.design import Columns, check_rows
from tvjax.data.inputs import Inputs
from tvjax.data.limits import check_memory
from tvjax.errors import InputError

_FEWER_DATES = "Estimate at fewer dates with at, use fewer lags or a shorter horizon"
_FEWEST_INSTRUMENT_ROWS = 3


def check_var(
    inputs: Inputs, variables: tuple[str, ...], lags: int, smoothing: Smoothing
) -> np.ndarray:
    """Refuse a VAR in the arguments `variables` that cannot be fitted. Return its usable rows."""
    rows, count = len(inputs.calendar), sum(map(inputs.width, variables))
    powers, others = smoothing.degree + 1, 1 + inputs.width("exog")
    terms = powers * (count * lags + others)
    most = (rows - count - powers * others) // (powers * count + 1)
    model = f"a VAR in {count} variables with lags={lags}"
    remedy = f"These {rows} rows allow at most lags={most}." if 1 <= most < lags else ""
    check_rows(rows - lags, terms + count, model, remedy or "Use more data or fewer variables.")
    cells = smoothing.date_count(rows) * terms * (terms + 4 * count) + 8 * terms * (rows + terms)
    if isinstance(smoothing.bandwidth, str):
        cells += 64 * rows
    check_memory(8 * cells, "This VAR", _FEWER_DATES)
    if not inputs.concrete:
        return np.arange(rows) >= lags

    current, exog = Columns.of(inputs, *variables), Columns.of(inputs, "exog")
    design = current.lagged(lags) + exog + current
    used = design.complete & (inputs.weights > 0)
    remedy = "A gap also removes the rows that use it as a lag. Fill the gaps, or use fewer lags."
    check_rows(used.sum(), terms + count, model, remedy)
    (exog + current).check_independent(used)
    design.check_independent(used)
    return used


def check_horizon(horizon: Any, dates: int, rows: int, count: int, shocks: int = 1) -> int:
    """A horizon whose responses and influence terms fit in memory."""
    horizon = options.whole_number("horizon", horizon)
    steps = horizon + 1
    cells = dates * steps * count * (count + 8 * shocks) + rows * steps * (steps + 4 * count)
    check_memory(8 * cells, f"Responses to horizon={horizon}", _FEWER_DATES)
    return horizon


def check_coefficient_band(coefficients: int, window: int, draws: int) -> None:
    """Refuse a sup-t band whose influence terms and draws, for every coefficient, do not fit."""
    cells = coefficients * (3 * window + 4 * draws)
    check_memory(8 * cells, "This sup-t band", "Use fewer draws, or kind='bonferroni'")


def check_instrument(inputs: Inputs, used: np.ndarray) -> None:
    """Refuse an instrument z that has too few values, or only one, on the `used` rows."""
    instrument = Columns.of(inputs, "z")
    observed = used & instrument.complete
    remedy = "Check that z overlaps the rows after the first lags."
    check_rows(observed.sum(), _FEWEST_INSTRUMENT_ROWS, "the instrument z", remedy)
    if np.ptp(instrument.values[observed]) == 0:
        raise InputError(
            f"{instrument.names[0]} is constant on the rows in use, so it identifies nothing."
        )
