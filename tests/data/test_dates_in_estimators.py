"""Dates and labels that estimators and their results take as arguments."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tvjax import EstimationWarning, InputError
from tvjax.data import options
from tvjax.forecasting.history import History

pytestmark = pytest.mark.filterwarnings("error::tvjax.EstimationWarning")
QUARTERS = pd.period_range("1990Q1", periods=68, freq="Q")
RANDOM = np.random.default_rng(0).normal(size=(68, 4))
Y, EXOG = (
    pd.DataFrame(RANDOM[:, :2], columns=["gdp", "prices"]),
    pd.Series(RANDOM[:, 2], name="oil"),
)
INDEXES = {
    "quarters": QUARTERS,
    "text": QUARTERS.strftime("%Yq%q"),
    "mid-year": pd.date_range("1950-06-30", periods=68, freq="YE-JUN"),
    "trading days": pd.bdate_range("2001-01-01", periods=68),
    "hours": pd.date_range("2001-01-01", periods=68, freq="h", tz="Asia/Tokyo"),
    "years": pd.Index(np.arange(1950, 2018)),
    "decimal years": pd.Index(np.round(1990 + np.arange(68) / 12, 3)),
    "row numbers": pd.RangeIndex(68),
}


def fitted(index=QUARTERS):
    exog = EXOG.set_axis(index)
    return tvjax.var(Y.set_axis(index).iloc[:60], lags=1, exog=exog), exog


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_future_values_are_matched_by_date(index):
    fit, exog = fitted(index)
    expected, level = [], RANDOM[59, :2]
    for oil in RANDOM[60:64, 2]:
        expected.append(level := fit.intercept + fit.coefs[0] @ level + fit.exog_coefs[:, 0] * oil)
    own = exog.iloc[60:64]
    for future in (exog, own, own[::-1], own.to_numpy(), own.reset_index(drop=True)):
        assert_allclose(fit.forecast(4, exog=future).mean, expected)
    assert_allclose(fit.forecast(1, exog=exog.iloc[60:61]).mean, expected[:1])
    assert_allclose(fit.forecast(1, exog=exog.to_frame().iloc[60]).mean, expected[:1])
    with pytest.raises(InputError, match="must hold the 4 rows after"):
        fit.forecast(4, exog=exog.iloc[59:63])


def test_future_values_of_other_dates_or_names_are_refused():
    fit, exog = fitted()
    with pytest.raises(InputError, match="no row for 2005Q1"):
        fit.forecast(4, exog=exog[61:65])
    with pytest.raises(InputError, match="exog are monthly"):
        fit.forecast(4, exog=exog.set_axis(pd.period_range("2005-01", periods=68, freq="M")))
    with pytest.raises(InputError, match=r"of oil.*got tax"):
        fit.forecast(4, exog=exog.rename("tax"))
    assert_array_equal(
        fit.forecast(4, exog=exog.rename(None)).mean, fit.forecast(4, exog=exog).mean
    )


def test_constant_weights_change_nothing_where_a_date_is_skipped():
    x, y = EXOG.set_axis(QUARTERS), Y["gdp"].set_axis(QUARTERS).drop(QUARTERS[[30, 31]])
    plain = tvjax.lp(y, x, lags=1, horizon=3)
    for weights in (0 * x + 1, 0 * y + 1, np.full(len(y), 2.0)):
        assert_allclose(tvjax.lp(y, x, lags=1, horizon=3, weights=weights).irf, plain.irf)


def test_a_span_runs_from_the_start_of_a_year_to_the_end_of_one():
    y, z = Y.set_axis(QUARTERS), (EXOG + Y["gdp"]).set_axis(QUARTERS)
    for sample in [("1992", "2001"), (pd.Period("1992", "Y"), "2001:4")]:
        with warnings.catch_warnings(action="ignore"):
            fit = tvjax.bvar_iv(y, z, lags=1, horizon=1, sample=sample, draws=20, tightness=0.2)
        assert fit.instrument_rows == 40
    assert History.of(y).first_rows(pd.Period("2000", "Y"), 1)[0] == 40


def test_an_array_is_not_matched_to_rows_that_were_sorted():
    y = Y.set_axis(QUARTERS)[::-1]
    with pytest.raises(InputError, match="Pass z as a Series"):
        tvjax.varma(y, ar=1, ma=0).irf(2, z=RANDOM[::-1, 2])


def test_a_number_that_could_be_a_label_or_a_position_warns():
    yields = ("1", "2", "5")
    with pytest.warns(EstimationWarning, match=r"shock=2 .* picks '5'.* pass '2' as text"):
        assert options.column("shock", 2, yields) == 2
    with pytest.warns(EstimationWarning, match=r"pass .1\.0. as text"):
        options.columns("variables", [np.int64(1)], ("1.0", "2.0"))
    assert [options.column("shock", value, yields) for value in ("2", 5, 0)] == [1, 2, 0]
    assert options.columns("variables", [1, 2, 5], yields) == [0, 1, 2]
    assert options.column("shock", 0.25, ("0.25", "1.0")) == 0
    assert options.column("shock", 1, ("0", "1")) == 1
    assert options.column("shock", options.FIRST, ("1", "0")) == 0


def test_a_labelled_truth_is_matched_by_name():
    summary = tvjax.monte_carlo_summary(estimates=Y, truth=pd.Series({"prices": 2, "gdp": 1}))
    assert_allclose(summary["bias"], Y.mean() - [1, 2])
