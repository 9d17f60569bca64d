"""A policy instrument that is purged of the central bank's own forecasts."""

import itertools
import numbers
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.calendar import Calendar
from tvjax.data.design import Columns, check_rows
from tvjax.data.indexes import coded_dates, is_dated, is_numeric, stamps_of
from tvjax.data.inputs import Data, Inputs, align
from tvjax.data.precision import cast, choose_dtype, evaluate
from tvjax.data.spelling import iso_label
from tvjax.data.tables import as_pandas
from tvjax.data.trimming import trimmed
from tvjax.errors import InputError
from tvjax.instability.information_core import split_surprises
from tvjax.kernels.compiling import self_contained
from tvjax.report.base import Result
from tvjax.report.text import Table, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RobustInstrument(Result):
    """The result of `information_robust_instrument`.

    Attributes
    ----------
    instrument : (months,), what the forecasts leave unexplained; zero without a meeting.
    information : (months,), what they explain, with the intercept.
    r_squared : (subsamples,), the share of the surprises' variance that they explain.
    """

    instrument: Any
    information: Any
    r_squared: Any
    _calendar: Calendar = eqx.field(static=True)
    _subsamples: tuple[tuple[str, int, int], ...] = eqx.field(static=True)  # name, rows, month
    _regressors: int = eqx.field(static=True)
    _sample_notes: tuple[str, ...] = eqx.field(static=True)

    @property
    def dates(self) -> pd.Index:
        """The months from the first meeting to the last; for undated input, its rows."""
        return self._calendar.index

    def _title(self) -> str:
        return "Information-robust instrument"

    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.instrument)[:-1]

    def _facts(self) -> dict[str, str]:
        calendar = self._calendar
        return {
            "Regressors": f"an intercept and {self._regressors} more",
            "Series": calendar.span,
        }

    def _notes(self) -> list[str]:
        return list(self._sample_notes)

    def _table(self, *, digits: int = 4) -> Table:  # type: ignore[override]
        digits, rows = options.digits(digits), []
        for (name, count, _), share in zip(self._subsamples, self.r_squared, strict=True):
            adjusted = 1 - (1 - share) * (count - 1) / (count - 1 - self._regressors)
            rows.append([name, str(count), *(number(float(v), digits) for v in (share, adjusted))])
        return Table(["subsample", "meetings", "R-squared", "adjusted"], rows)

    def tidy(self) -> pd.DataFrame:
        """One row per month, with `instrument`, `information` and their sum, `surprise`."""
        self._require_single("tidy")
        instrument, information = np.asarray(self.instrument), np.asarray(self.information)
        return pd.DataFrame(
            {
                "date": self.dates,
                "surprise": instrument + information,
                "instrument": instrument,
                "information": information,
            }
        )

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw both parts of the surprises, with a dashed line where each subsample opens."""
        from tvjax.report import plots

        self._require_single("plot")
        figure, (panel,) = plots.panels(1, 1, ax)
        x = plots.path_axis(panel, self.dates, "date")
        panel.plot(x, self.instrument, linewidth=1, label="instrument")
        panel.plot(x, self.information, linewidth=1, label="information")
        for _, _, month in self._subsamples[1:]:
            label = plots.literal(f"split, {self._calendar.name(month)}")
            panel.axvline(x[month], color="0.35", linewidth=1, linestyle="--", label=label)
        panel.margins(x=0)
        plots.legend(figure, [panel], outside=ax is None)
        return figure


def _meetings(surprise: Data, forecasts: Data, dates: Any) -> Inputs:
    """The inputs on the meetings' own dates, without the rows that a regular calendar adds."""
    if forecasts is None:
        raise InputError("forecasts is None. Pass a pandas object or an array.")
    surprise = as_pandas(surprise, "surprise")
    given = {"surprise": surprise, "forecasts": as_pandas(forecasts, "forecasts")}
    if dates is not None:
        if isinstance(surprise, pd.Series | pd.DataFrame) or np.ndim(dates) != 1:
            raise InputError("dates must list a date for each row, and surprise be an array.")
        given = {"dates": pd.Series(0.0, pd.Index(dates)), **given}
    inputs = align(given)
    dated = [name for name, value in given.items() if isinstance(value, pd.Series | pd.DataFrame)]
    if not dated:
        return inputs
    rows = np.flatnonzero(inputs.calendar.sources(given[dated[0]].index, dated[0]) >= 0)
    series = {name: inputs.series[name][rows] for name in ("surprise", "forecasts")}
    calendar = inputs.calendar.part(rows)
    if is_numeric(calendar.index) and isinstance(
        days := coded_dates(calendar.index), pd.DatetimeIndex
    ):
        calendar = Calendar(days)
    return Inputs(series, inputs.names, inputs.weights[rows], calendar)


def _opening_row(calendar: Calendar, split: Any) -> int:
    """The first meeting on or after `split`."""
    if not is_dated(calendar.index):
        row = int(calendar.locate([split], "splits")[0])
    else:
        try:
            coded = isinstance(split, numbers.Integral) and len(str(split)) == len("yyyymmdd")
            if isinstance(split, numbers.Real) and not coded:
                raise TypeError("a number")
            label = iso_label(str(split) if coded else split, calendar.index, "splits")
            day = label.start_time if isinstance(label, pd.Period) else pd.Timestamp(label)
            if day.tz and (zone := getattr(calendar.index, "tz", None)) and day != day.normalize():
                day = day.tz_convert(zone)
            row = int(stamps_of(calendar.index).searchsorted(day.tz_localize(None)))
        except (TypeError, ValueError):
            raise InputError(f"splits must hold dates, such as '2003-08'; got {split!r}.") from None
    if not 0 < row < len(calendar):
        raise InputError(
            f"The split {split!r} has no meeting on one side. splits must lie after "
            f"{calendar.name(0)} and no later than {calendar.name(len(calendar) - 1)}."
        )
    return row


def _months(calendar: Calendar) -> tuple[np.ndarray, Calendar]:
    """Each meeting's position among the months, and those months."""
    if not is_dated(calendar.index):
        return np.arange(len(calendar)), calendar
    held = stamps_of(calendar.index).to_period("M")
    months = pd.period_range(held[0], held[-1], name="date")
    return months.get_indexer(held), Calendar(months, months)


@self_contained
def information_robust_instrument(
    surprise: Data,
    forecasts: Data,
    *,
    splits: Any = (),
    dates: Any = None,
    dtype: DTypeLike | None = None,
) -> RobustInstrument:
    """Remove from policy surprises what the central bank's forecasts explain.

    The regression is that of Miranda-Agrippino and Ricco (2021), with a row per meeting, fitted
    separately in each subsample as in Hoesch, Rossi and Sekhposyan (2023).

    Parameters
    ----------
    surprise : (meetings,), indexed by the day of the meeting.
    forecasts : (meetings, k), the forecasts and their revisions. An intercept is added.
    splits : dates, each of which opens a subsample. They need not be meeting days.
    dates : the meeting days, if `surprise` is an array. With no dates at all, each row stands for
        one period and `splits` holds row numbers.
    dtype : float64 by default.

    Returns
    -------
    RobustInstrument
        With the monthly sums `instrument` and `information`. `tidy().set_index("date")` gives
        them as dated series for `bvar_iv`, `svar_iv` or `lp`.
    """
    sample = trimmed(_meetings(surprise, forecasts, dates))
    inputs, calendar = sample.inputs, sample.inputs.calendar
    inputs.require_one_column("surprise", "Purge one surprise at a time.")
    splits = splits if np.ndim(splits) else [] if splits is None else [splits]
    edges = [0, *sorted(_opening_row(calendar, split) for split in splits), len(calendar)]
    month, months = _months(calendar)
    rows, count = np.arange(len(calendar)), inputs.width("forecasts")
    members, subsamples = [], []
    for first, stop in itertools.pairwise(edges):
        name = f"{calendar.name(first)} to {calendar.name(stop - 1)}"
        remedy = "Use fewer splits or fewer forecasts."
        check_rows(stop - first, count + 2, f"the subsample from {calendar.name(first)}", remedy)
        members.append((first <= rows) & (rows < stop))
        subsamples.append((name, stop - first, int(month[first])))
        if inputs.concrete:
            try:
                Columns.of(inputs, "forecasts", "surprise").check_independent(members[-1])
            except InputError as error:
                raise InputError(f"In the subsample {name}, {error}") from None
    precision = choose_dtype(dtype, inputs.series)
    found = evaluate(
        split_surprises,
        precision,
        cast(inputs.series["surprise"][:, 0], precision),
        cast(inputs.series["forecasts"], precision),
        np.array(members),
        month.astype(np.int32),
        months=len(months),
    )
    return RobustInstrument(
        **found,
        _calendar=months,
        _subsamples=tuple(subsamples),
        _regressors=count,
        _sample_notes=tuple(sample.notes),
    )
