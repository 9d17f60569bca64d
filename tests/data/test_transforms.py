"""Lags, leads and differences follow the calendar and stay within units."""

import numpy as np
import pandas as pd
import pytest

import tvjax
from tvjax.transforms import diff, lag, lead

QUARTERS = pd.period_range("2000Q1", periods=10, freq="Q", name="date")
CALENDARS = {
    "periods": QUARTERS,
    "quarter ends": QUARTERS.to_timestamp(how="end").normalize(),
    "months": pd.date_range("2000-01-01", periods=10, freq="MS", name="date"),
    "text": QUARTERS.astype(str),
    "years": pd.RangeIndex(1990, 2000, name="year"),
    "years read as floats": pd.Index(np.arange(1990.0, 2000), name="year"),
    "every fifth year": pd.RangeIndex(1950, 2000, 5, name="year"),
}
# B starts just after A ends, C has a gap of its own, and all skip row 7.
ROWS = {"A": [0, 1, 2, 3], "B": [4, 5, 6, 8, 9], "C": [0, 1, 3, 4, 5, 6, 8, 9]}
CELLS = [(unit, row) for unit, rows in ROWS.items() for row in rows]


def value(unit, row):
    return 100.0 * ord(unit) + row**2 if row in ROWS[unit] else np.nan


def shifted(back, dates=QUARTERS):
    """The panel's values from `back` periods earlier."""
    index = pd.MultiIndex.from_tuples([(u, dates[r]) for u, r in CELLS], names=["firm", dates.name])
    return pd.Series([value(unit, row - back) for unit, row in CELLS], index, name="sales")


def assert_same(actual, expected):
    pd.testing.assert_series_equal(actual, expected, check_names=False)


@pytest.mark.parametrize("calendar", CALENDARS)
def test_shifts_follow_the_calendar_within_units(calendar):
    for periods in (1, 2, 12):
        sales, before, after = (shifted(k * periods, CALENDARS[calendar]) for k in (0, 1, -1))
        assert_same(lag(sales, periods), before)
        assert_same(lead(sales, periods), after)
        assert_same(diff(sales, periods), sales - before)


@pytest.mark.parametrize("calendar", ["periods", "years"])
def test_rows_and_levels_keep_their_order(calendar):
    sales, before = (
        shifted(back, CALENDARS[calendar]).swaplevel().sample(frac=1, random_state=0)
        for back in (0, 1)
    )
    assert_same(lag(sales), before)


@pytest.mark.parametrize("calendar", CALENDARS)
def test_a_plain_dated_series(calendar):
    sales, before = (shifted(back, CALENDARS[calendar])["C"].iloc[::-1] for back in (0, 1))
    assert_same(lag(sales), before)


def test_several_periods_give_a_named_column_each():
    frame = pd.DataFrame({"sales": shifted(0), "costs": -shifted(0)})
    lags = lag(frame, [1, 2])
    assert lags.shape[1] == 4 and lags.columns.is_unique
    for name, sign in (("sales", 1), ("costs", -1)):
        for periods in (1, 2):
            (column,) = [c for c in lags if name in c and str(periods) in c]
            assert_same(lags[column], sign * shifted(periods))


def test_integers_become_floats_and_the_input_is_untouched():
    sales = shifted(0).astype(int)
    assert_same(lag(sales), shifted(1))
    assert_same(sales, shifted(0).astype(int))


@pytest.mark.parametrize("transform", [lag, lead, diff])
def test_duplicate_rows_are_named(transform):
    sales = shifted(0)
    with pytest.raises(tvjax.InputError, match=r"duplicate.*2001Q2"):
        transform(pd.concat([sales, sales.iloc[[5]]]))


@pytest.mark.parametrize("periods", [1.5, "1", [], True])
def test_bad_periods(periods):
    with pytest.raises(tvjax.InputError, match="periods"):
        lag(shifted(0), periods)


@pytest.mark.parametrize("years", [[1990, 1991, 2000, 2010], ["1990", "1991", "2000", "2010"]])
def test_sparse_years_keep_their_gaps(years):
    index = pd.MultiIndex.from_product([["a", "b"], years], names=["unit", "year"])
    lagged = tvjax.transforms.lag(pd.Series(np.arange(8.0), index))
    np.testing.assert_array_equal(lagged.dropna(), [0, 4])


def test_dates_coded_as_numbers_are_refused():
    with pytest.raises(tvjax.InputError, match=r"20003.*unevenly"):
        tvjax.transforms.lag(pd.Series([1.0, 2, 3], [20003, 20004, 20011]))


def test_units_may_stamp_a_month_differently():
    starts, ends = (pd.date_range("2000-01", periods=3, freq=freq) for freq in ("MS", "ME"))
    data = pd.concat({"a": pd.Series([1.0, 2, 3], starts), "b": pd.Series([4.0, 5, 6], ends)})
    np.testing.assert_array_equal(tvjax.transforms.lag(data).dropna(), [1, 2, 4, 5])


def test_a_lag_that_finds_no_row_warns():
    data = pd.Series([1.0, 2, 3, 4], pd.MultiIndex.from_arrays([list("aabb"), [1, 3, 2, 4]]))
    with pytest.warns(tvjax.EstimationWarning, match="share a calendar"):
        assert tvjax.transforms.lag(data).isna().all()
