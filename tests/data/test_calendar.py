"""Reading an index as a calendar, and matching other inputs to it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tvjax import InputError
from tvjax.data.calendar import Calendar
from tvjax.data.inputs import align

MONTHS = pd.period_range("1999-11", periods=30, freq="M")
QUARTERS = pd.period_range("1970Q2", periods=30, freq="Q")
REGULAR = {
    "periods": MONTHS,
    "fiscal quarters": pd.period_range("1970Q2", periods=30, freq="Q-MAR"),
    "month starts": MONTHS.to_timestamp(),
    "month ends": pd.date_range("1999-11-30", periods=30, freq="ME"),
    "last business days": pd.date_range("1999-11-01", periods=30, freq="BME"),
    "quarter starts": QUARTERS.to_timestamp(),
    "last months of quarters": pd.date_range("1970-03-01", periods=30, freq="3MS"),
    "years": pd.date_range("1950-12-31", periods=30, freq="YE"),
    "weeks": pd.date_range("2001-01-05", periods=30, freq="W-FRI"),
    "days": pd.date_range("2001-01-05", periods=30),
    "zoned": MONTHS.to_timestamp().tz_localize("Europe/Rome"),
    "text": pd.Index(MONTHS.strftime("%Y-%m-01")),
    "quarter text": QUARTERS.astype(str),
    "date objects": pd.Index(MONTHS.to_timestamp().date),
    "integers": pd.Index(range(1950, 2100, 5), name="year"),
}


@pytest.mark.parametrize("index", REGULAR.values(), ids=REGULAR)
@given(skipped=st.sets(st.integers(2, 28), max_size=6), seed=st.integers(0, 99))
def test_skipped_dates_become_gaps_in_any_row_order(index, skipped, seed):
    full = pd.Series(np.arange(30.0), index)
    kept = full.iloc[[i for i in range(30) if i not in skipped]].sample(frac=1, random_state=seed)
    inputs = align({"y": kept, "z": full, "x": kept.to_numpy()})
    expected = np.where(np.isin(np.arange(30), list(skipped)), np.nan, np.arange(30))
    np.testing.assert_array_equal(inputs.series["y"][:, 0], expected)
    np.testing.assert_array_equal(inputs.series["x"][:, 0], expected)
    np.testing.assert_array_equal(inputs.series["z"][:, 0], np.arange(30))
    np.testing.assert_array_equal(inputs.calendar.locate(index[[0, 7]], "at"), [0, 7])


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2001-01-01", periods=30).delete(11),
        pd.to_datetime(["2001-01-31", "2001-03-20", "2001-05-15", "2001-06-27"]),
        pd.Index([196311, 196312, 196401, 196402]),
        pd.Index([12.5, 130.0, 977.2], name="distance"),
        pd.Index(["c", "a", "b"]),
    ],
)
def test_irregular_labels_are_consecutive_rows(index):
    assert Calendar.of_index(index, "y").index.equals(index)


@pytest.mark.parametrize("other", ["periods", "month starts", "month ends", "text", "zoned"])
@pytest.mark.parametrize("lead", ["periods", "month ends"])
def test_spellings_of_one_frequency_match(lead, other):
    values = np.arange(30.0)
    short = pd.Series(values, REGULAR[other]).iloc[10:]
    inputs = align({"y": pd.Series(values, REGULAR[lead]), "z": short})
    np.testing.assert_array_equal(inputs.series["z"][:, 0], np.where(values < 10, np.nan, values))


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (pd.period_range("2000Q1", periods=8, freq="Q"), "z are quarterly.*monthly"),
        (pd.date_range("2000-01-01", periods=8, freq="QS"), "z are quarterly.*monthly"),
        (pd.bdate_range("2000-01-01", periods=8), "z are irregular.*monthly"),
        (pd.RangeIndex(8), "z is not indexed by dates"),
        (pd.period_range("2050-01", periods=8, freq="M"), "z .2050-01.*no date in common"),
        (MONTHS[[0, 1, 2, 3, 4, 5, 6, 3]], "z has duplicate dates: 2000-02"),
        (pd.PeriodIndex([*MONTHS[:7], None], freq="M"), "no label at row 7"),
        (pd.MultiIndex.from_product([["a"], MONTHS[:8]]), "MultiIndex"),
        (pd.Index([*MONTHS[:7], QUARTERS[0]], dtype=object), "mixed frequency"),
    ],
)
def test_an_index_that_does_not_match_is_named(index, message):
    with pytest.raises(InputError, match=message):
        align({"y": pd.Series(1.0, MONTHS), "z": pd.Series(1.0, index)})


def test_shuffled_row_numbers_are_ambiguous():
    with pytest.raises(InputError, match="reset_index"):
        align({"y": pd.Series([1.0, 2.0, 3.0], [2, 0, 1])})


def test_dates_are_found_by_any_spelling_and_never_by_row():
    calendar = Calendar.of_index(REGULAR["month ends"], "y")
    spellings = ["2000-01", "2000-01-31", pd.Timestamp("2000-01-01"), MONTHS[2]]
    np.testing.assert_array_equal(calendar.locate(spellings, "at"), 2)
    np.testing.assert_array_equal(calendar.locate(np.datetime64("2000-01-31"), "at"), [2])
    for bad in (2, "1990-01", "soon", None):
        with pytest.raises(InputError, match="runs from 1999-11 to 2002-04"):
            calendar.locate(bad, "at")
    assert Calendar.of_index(REGULAR["years"], "y").locate(1960, "at") == [10]


@pytest.mark.parametrize("name", ["periods", "month ends", "quarter starts", "weeks", "integers"])
def test_following_labels_continue_the_index(name):
    index = REGULAR[name]
    assert list(Calendar.of_index(index[:25], "y").following(5)) == list(index[25:])


def test_calendars_compare_by_value():
    first, second = (Calendar.of_index(MONTHS.copy(), "y") for _ in range(2))
    assert first == second and hash(first) == hash(second)
    assert first != Calendar.of_index(MONTHS + 1, "y")


def test_nullable_masked_and_boolean_values_are_numbers():
    frame = pd.DataFrame({"a": pd.array([1, None, 3], "Int64"), "b": [True, False, True]})
    masked = np.ma.array([1.0, 2.0, 3.0], mask=[0, 0, 1])
    inputs = align({"y": frame, "z": masked})
    np.testing.assert_array_equal(inputs.series["y"], [[1, 1], [np.nan, 0], [3, 1]])
    np.testing.assert_array_equal(inputs.series["z"][:, 0], [1, 2, np.nan])
