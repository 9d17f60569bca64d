"""Logs, growth, FRED-MD's codes and sums over periods, against arithmetic by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvjax
from tvjax import transforms

X = np.array([1.0, 2, 6, 8, 9])
QUARTERLY = pd.Series(X, pd.period_range("2000Q1", periods=5, freq="Q"), name="x")
DAYS = pd.to_datetime(["2000-03-31", "2000-01-05", "2000-01-05", "2000-01-20", "2000-04-03"])
EVENTS = pd.Series([8, 1, 2, 4, np.nan], DAYS)


def test_growth_is_annualised_and_follows_the_calendar():
    assert_allclose(transforms.growth(QUARTERLY)[1:], 400 * np.diff(np.log(X)))
    assert_allclose(transforms.growth(QUARTERLY, 4).iloc[-1], 100 * np.log(9))
    assert_allclose(transforms.growth(QUARTERLY, annualize=False).iloc[1], 100 * np.log(2))
    monthly = pd.Series(X, pd.date_range("2000-01", periods=5, freq="ME")).iloc[[0, 1, 3, 4]]
    assert_allclose(transforms.growth(monthly), 1200 * np.log([np.nan, 2, np.nan, 9 / 8]))
    panel = pd.concat({"a": QUARTERLY, "b": 2 * QUARTERLY})
    assert_allclose(transforms.growth(panel)["b"], transforms.growth(QUARTERLY))


def test_each_fred_code():
    data = pd.DataFrame({f"c{code}": QUARTERLY for code in range(1, 8)})
    data.attrs["transform_codes"] = {f"c{code}": code for code in range(1, 8)}
    expected = [9, 1, -1, np.log(9), np.log(9 / 8), np.log(9 / 8 * 6 / 8), 9 / 8 - 8 / 6]
    assert_allclose(transforms.fred_md(data).iloc[-1], expected)
    assert transforms.fred_md(data).isna().sum().tolist() == [0, 1, 2, 0, 1, 2, 2]
    assert_allclose(transforms.fred_md(QUARTERLY, {"x": 2})[1:], np.diff(X))


def test_events_are_summed_with_zeros_between():
    assert_allclose(transforms.aggregate(EVENTS, "M"), [7, 0, 8, np.nan])
    assert_allclose(transforms.aggregate(EVENTS, "M", "last"), [4, np.nan, 8, np.nan])
    assert_allclose(transforms.aggregate(EVENTS, "Q", start="1999Q4", end="2000Q1"), [0, 15])
    assert_allclose(transforms.aggregate(QUARTERLY, "Y"), [17, np.nan])
    with pytest.warns(tvjax.EstimationWarning, match="only part of 2001"):
        assert_allclose(transforms.aggregate(QUARTERLY, "Y", "mean"), [4.25, 9])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: transforms.log(QUARTERLY - 1), "x is 0 at 2000Q1"),
        (lambda: transforms.log(X), "Series or a DataFrame"),
        (lambda: transforms.growth(pd.Series(X)), "annualize=False"),
        (lambda: transforms.fred_md(QUARTERLY), "no transform code from 1 to 7 for x"),
        (lambda: transforms.aggregate(QUARTERLY, "M"), "cannot be split"),
        (lambda: transforms.aggregate(EVENTS, "M", "summ"), "Did you mean 'sum'"),
        (lambda: transforms.aggregate(EVENTS, "M", start="2001-01"), "no period"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(tvjax.InputError, match=message):
        call()


MONTH_STAMPS = {
    "the 15th": pd.date_range("2001-05-01", periods=30, freq="MS") + pd.Timedelta(days=14),
    "last weekdays": pd.date_range("2001-05-01", periods=30, freq="BME"),
    "first weekdays": pd.date_range("2001-05-01", periods=30, freq="BMS"),
    "text": pd.period_range("2001-05", periods=30, freq="M").strftime("%Ym%m"),
}


@pytest.mark.parametrize("index", MONTH_STAMPS.values(), ids=MONTH_STAMPS)
def test_part_of_a_year_never_passes_for_the_whole(index):
    months = pd.Series(np.arange(30.0), index)
    assert_allclose(transforms.aggregate(months, "Y"), [np.nan, sum(range(8, 20)), np.nan])
    twice = pd.concat([months.drop(index[10]), months[11:12]])
    assert transforms.aggregate(twice, "Y").isna().all()
    with pytest.warns(tvjax.EstimationWarning, match="part of 2001, 2003, so the mean"):
        transforms.aggregate(months, "Y", "mean")
    with pytest.warns(tvjax.EstimationWarning, match="part of 2003, so the last"):
        assert_allclose(transforms.aggregate(months, "Y", "last"), [7, 19, 29])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("freq", ["D", "B", "W-FRI"])
@pytest.mark.parametrize("how", ["sum", "mean", "last"])
def test_days_and_weeks_warn_only_if_they_leave_a_period_short(freq, how):
    days = pd.Series(1.0, pd.date_range("2001-01-01", "2001-06-30", freq=freq))
    assert_allclose(transforms.aggregate(days, "M", how), days.resample("MS").agg(how))
    with pytest.warns(tvjax.EstimationWarning, match="part of 2001-06,"):
        transforms.aggregate(days[:"2001-06-15"], "M", how)


@pytest.mark.parametrize("end", ["2000", 2000, "Q4 2000", pd.Period("2000", "Y"), "2000-12-05"])
def test_a_year_ends_with_its_last_month(end):
    months = transforms.aggregate(EVENTS, "M", start="2000", end=end).index
    assert list(months) == list(pd.period_range("2000-01", "2000-12", freq="M"))


def test_one_release_a_month_warns_of_a_part_year():
    releases = pd.Series(1.0, pd.date_range("2001-05-01", periods=30, freq="WOM-3FRI"))
    with pytest.warns(tvjax.EstimationWarning, match="part of 2001, 2003, so the sum"):
        assert_allclose(transforms.aggregate(releases, "Y"), [8, 12, 10])
