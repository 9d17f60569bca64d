"""Estimates whose date axis, if they have one, is the whole of a calendar."""

import abc
from typing import Any, Self

import numpy as np
import pandas as pd

from tvjax.data.calendar import Calendar
from tvjax.report.estimates import Estimates


class DatedEstimates(Estimates):
    """A subclass supplies `_date_axis` and `_take_dates`. Kernel fits use `Fit` instead."""

    @abc.abstractmethod
    def _date_axis(self) -> Calendar | None: ...

    @property
    def dates(self) -> pd.Index | None:
        """The labels of the date axis: row numbers for array input, None without one."""
        return None if (calendar := self._date_axis()) is None else calendar.index

    def select(self, at: Any) -> Self:
        """The result at some of its dates."""
        return self._take_dates(self._find_dates(at))

    def _has_dates(self) -> bool:
        return self._date_axis() is not None

    def _date_labels(self) -> tuple[pd.Index, list[str]]:
        calendar = self._date_axis()
        assert calendar is not None
        return calendar.index, calendar.names(np.arange(len(calendar)))

    def _find_dates(self, at: Any) -> np.ndarray:
        if (calendar := self._date_axis()) is None:
            return super()._find_dates(at)
        return calendar.locate(at, "at").astype(int)
