"""Mistakes are named before any sampling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvjax
from tests.rivals.world import COUNTRIES, SHARES, TRADE, Y, fit
from tvjax import models
from tvjax.rivals.gvar import trade_shares


def traded(row, column, value):
    weights = TRADE.copy()
    weights.loc[row, column] = value
    return weights


def test_trade_weights_are_read_by_label_and_rescaled():
    wider = TRADE.reindex(index=[*"CDBA"], columns=[*"BADC"], fill_value=5.0)
    wider.loc["A", "A"] = 9
    assert_allclose(trade_shares(wider, COUNTRIES), SHARES)
    assert wider.loc["A", "A"] == 9


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (None, "needs trade_weights"),
        (TRADE.drop(index="B"), "no row for B"),
        (TRADE.drop(columns=["A", "C"]), "no column for A, C"),
        (pd.concat([TRADE, TRADE.loc[["C"]]]), "more than one row for C"),
        (traded("B", "C", -0.1), "negative for the trade of B with C"),
        (traded("C", "A", np.nan), "missing or infinite for the trade of C with A"),
        (traded("A", ["B", "C"], 0), "gives A no trade"),
        (np.ones((2, 2)), r"shape \(2, 2\), and y has 3 countries"),
        ([["a"] * 3] * 3, "table of fixed numbers"),
    ],
)
def test_bad_trade_weights(weights, message):
    with pytest.raises(tvjax.InputError, match=message):
        fit("gvar", trade_weights=weights)


WIDE = np.random.default_rng(0).normal(size=(60, 42))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.ssss(np.arange(42) // 3)(WIDE), "1,806 coefficients.*beyond 40 variables"),
        (lambda: fit("ssss", Y.iloc[:, :5]), "A has gdp, prices and C has gdp"),
        (lambda: fit("gvar", Y.iloc[:, [0, 1, 3, 2, 4, 5]]), "B has prices, gdp"),
        (lambda: fit("factor_panel", Y["A"], countries=None), "at least two countries"),
        (lambda: fit("cfavar", Y["A"], countries=None), "at least two countries"),
        (lambda: fit("cfavar", Y.iloc[:9], lags=3), "a VAR of 2 factors"),
        (lambda: fit("cvar", countries=["A", "B"]), "2 entries for the 6 columns"),
        (lambda: fit("cvar", Y.iloc[:4]), "lags=1"),
        (lambda: fit("ucsv", Y.drop(Y.index[5])), "missing at 1961Q2"),
        (lambda: fit("ucsv", Y * [1, 1, 0, 1, 1, 1]), "B gdp"),
        (lambda: models.cvar(prior="minesota"), "Did you mean 'minnesota'"),
        (lambda: models.cvar(num_sample=5), "Did you mean 'num_samples'"),
        (lambda: models.cvar(num_samples=3, thinning=5), "num_samples"),
        (lambda: models.cvar(lags=0), "lags"),
        (lambda: models.ar_sv([]), "lags is empty"),
        (lambda: models.ar_sv([1, 2])(Y), "2 entries for the 6 columns"),
        (lambda: models.ar_sv({"gdp": 1}, countries="country")(Y), "no entry for A prices"),
        (lambda: fit("cvar", num_samples=10**9), "Storing"),
    ],
)
def test_bad_models(call, message):
    with pytest.raises(tvjax.InputError, match=message):
        call()


def test_a_backtest_names_the_origin_that_is_too_short():
    with pytest.raises(tvjax.InputError) as caught:
        tvjax.backtest(models.cvar("country"), Y, start=Y.index[5], horizon=1)
    assert "training up to 1961Q1" in caught.value.__notes__[0]
