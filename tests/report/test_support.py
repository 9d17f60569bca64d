"""A kernel fit says when a date has no data near it, and when cross-validation ends at an edge."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import tvjax
from tvjax.data.context import CrossValidation

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.period_range("1990-01", periods=240, freq="M")
RNG = np.random.default_rng(0)
Z = pd.Series(RNG.normal(size=240), MONTHS, name="surprise")
X = (3 * Z + RNG.normal(size=240)).rename("rate")
Y = (X + RNG.normal(size=240)).rename("gdp")


def without(series, first, last):
    return series.drop(series[first:last].index)


def regress(x=X, **options):
    return tvjax.regress(Y, x, **{"bandwidth": 40, **options})


def svar(z, at, y=None, **options):
    y = pd.concat([Y, X], axis=1) if y is None else y
    return tvjax.svar_iv(y, z, lags=12, horizon=0, bandwidth=60, at=[at], **options)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"x": X["1995":]}, r"60 of 240 dates .*rate is missing.* 1995-01 to 2009-12"),
        ({"x": X[:"2004"]}, r"60 of 240 dates \(between 2005-01 and 2009-12\).*1990-01 to 2004-12"),
        ({"x": without(X, "1996", "2001")}, r"1990-01 to 1995-12, 2002-01 to 2009-12"),
        ({"weights": 1.0 * (MONTHS.year > 1994)}, r"weights are zero.* 1995-01 to 2009-12"),
    ],
    ids=["late", "early", "gap", "weights"],
)
def test_dates_without_data_are_named_with_the_span(changed, message):
    with pytest.warns(tvjax.EstimationWarning, match=message):
        fit = regress(**changed)
    assert (
        "No usable row" in fit.summary() and "No usable row" not in fit.select("1995-06").summary()
    )


@pytest.mark.parametrize(
    "changed",
    [
        {"x": X.shift(13)},
        {"x": X.shift(-12)},
        {"x": X[::3].reindex(MONTHS)},
        {"weights": 1.0 * (MONTHS.year != 2000)},
    ],
    ids=["lags", "leads", "sparse", "a year left out"],
)
def test_ordinary_losses_are_quiet(changed):
    assert regress(**changed).ok.all()


def test_an_instrument_has_its_own_span():
    assert svar(Z["1996":], "1996-01", shock="rate").ok.all()
    with pytest.warns(tvjax.EstimationWarning, match="surprise is missing.*1996-01 to 2009-12"):
        svar(Z["1996":], "1995-06", shock="rate")


def test_rows_that_lag_a_gap_are_part_of_it():
    y = pd.concat([Y, X], axis=1)
    y.iloc[100:170:10, 0] = np.nan
    with pytest.warns(tvjax.EstimationWarning, match="gdp is missing.*1998-04, 2004-06"):
        svar(Z, "2001-04", y, shock="rate")


def test_an_anchor_needs_data_too():
    with pytest.warns(tvjax.EstimationWarning, match="the anchor.*1996-01"):
        svar(Z["1996":], "2000-01", scale="unit", anchor="1992-01", shock="rate")


def test_a_weak_instrument_may_be_meant_for_another_variable():
    y = pd.concat([(Y - X).rename("noise"), X], axis=1)
    with pytest.warns(tvjax.EstimationWarning, match="on noise;.*shock=.*clearest on rate"):
        svar(Z, "2000-01", y)


@pytest.mark.parametrize(
    ("loss", "word"),
    [
        ([3, 2, 1], "widest"),
        ([np.inf, 1, 1], "widest"),
        ([1, 2, 3], "narrowest"),
        ([2, 1, 2], None),
    ],
)
def test_the_edges_of_the_grid(loss, word):
    fit, grid = regress(), np.array([10.0, 40, 160])
    cv = CrossValidation(grid, np.array(loss, float), fit.bandwidth)
    text = dataclasses.replace(fit, context=dataclasses.replace(fit.context, cv=cv)).summary()
    assert "edge" not in text if word is None else word in text


def test_cross_validation_warns_of_a_path_too_fast_for_its_grid():
    with pytest.warns(tvjax.EstimationWarning, match="edge of its grid.*narrowest"):
        fit = tvjax.regress(np.sin(np.arange(60) / 5), None, bandwidth="cv")
    assert fit.bandwidth == pytest.approx(60**0.5)


def test_instruments_that_span_the_regressors_give_least_squares():
    fit = tvjax.regress(Y, X, z=pd.concat([X + Z, Z], axis=1))
    assert fit.summary().startswith("Least squares") and fit.strength == np.inf
    np.testing.assert_allclose(fit.params, np.polyfit(X, Y, 1)[::-1])
    instrumented = tvjax.regress(Y, X, z=pd.concat([Z, (Z**2).rename("square")], axis=1))
    assert instrumented.summary().startswith("Two-stage")
