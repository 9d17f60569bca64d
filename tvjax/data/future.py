"""Finding, in future values, the rows that follow a sample."""

import numpy as np
import pandas as pd

from tvjax.data.calendar import Calendar, checked_index
from tvjax.data.indexes import dates_of, is_dated, is_numeric, stamps_of
from tvjax.data.matching import on_clock_of
from tvjax.errors import InputError


def rows_after(sample: Calendar, index: pd.Index, count: int, argument: str) -> np.ndarray | None:
    """The positions in `index` of the `count` rows after the sample, all of which it must have.

    None if its labels, or the sample's, do not say when its rows are.
    """
    index, last = checked_index(index, argument), sample.name(len(sample) - 1)
    if not sample.labelled or index.equals(pd.RangeIndex(count)):
        return None
    dated = sample.dated_twin() is not None and dates_of(index) is not None
    if not dated and not (is_numeric(index) and is_numeric(sample.index)):
        if index.isin(sample.index).any():
            raise InputError(f"{argument} has rows of the sample. Give those after {last}.")
        return None
    if (ahead := sample.ahead(count)) is not None:
        # The sample's rows go first, since a few rows do not show their frequency.
        periods = None if sample.periods is None else sample.periods.append(ahead.periods)
        whole = Calendar(sample.index.append(ahead.index), periods)
        if (found := whole.sources(index, argument)[len(sample) :]).min() >= 0:
            return found
        fault = f"no row for {whole.name(len(sample) + int(np.argmin(found >= 0)))}"
    else:
        if len(found := _later(sample.index, index, argument)) >= count:
            return found[:count]
        fault = f"only {len(found)} later rows"
    raise InputError(
        f"{argument} has {fault}. It must hold the {count} rows after {last}, where the sample "
        "ends; or pass .to_numpy() to use its rows as they stand."
    )


def _later(sample: pd.Index, index: pd.Index, argument: str) -> np.ndarray:
    """The positions, in order, of the labels that are after the sample's last."""
    if is_dated(index) or is_dated(sample):
        sample = dates_of(sample)
        index = on_clock_of(dates_of(index), sample, argument, regular=False)
        if not (getattr(index, "tz", None) and getattr(sample, "tz", None)):
            index, sample = stamps_of(index), stamps_of(sample)
    order = index.argsort()
    return order[index[order] > sample[-1]]
