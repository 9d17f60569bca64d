"""The fluctuation test against statsmodels and published critical values."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import tvjax
from tests.transforms import central_difference
from tvjax import InputError, fluctuation_test

ROWS, WINDOW = 60, 24
Y, X, W = np.random.default_rng(0).normal(size=(3, ROWS)) + np.array([[0.3], [50], [0]])
QUARTERS = pd.period_range("1990Q1", periods=ROWS, freq="Q")


def newey_west(y, design):
    return sm.OLS(y, design).fit(cov_type="HAC", cov_kwds={"maxlags": 2, "use_correction": False})


def rolling(*columns):
    design = np.column_stack([np.ones(ROWS), *columns])
    spans = [slice(start, start + WINDOW) for start in range(ROWS - WINDOW + 1)]
    return [newey_west(Y[span], design[span]) for span in spans]


def test_an_information_advantage_matches_statsmodels():
    test, fits = fluctuation_test(Y, X, controls=W, window=WINDOW, draws=0), rolling(W, X)
    np.testing.assert_allclose(test.path, [fit.tvalues[2] for fit in fits], rtol=1e-8)
    np.testing.assert_allclose(test.se[:, 0], [fit.bse[2] for fit in fits], rtol=1e-8)
    assert test.stat == np.abs(test.path).max() and test.pvalue is None
    assert "over-rejects" in test.summary()


def test_the_full_variance_is_the_whole_sample_sandwich():
    test = fluctuation_test(Y, X, window=WINDOW, variance="full", draws=0)
    se = newey_west(Y, sm.add_constant(X)).bse[1] * np.sqrt(ROWS / WINDOW)
    np.testing.assert_allclose(test.path, [fit.params[1] / se for fit in rolling(X)], rtol=1e-8)


def test_rationality_is_a_wald_test_with_the_constant():
    test = fluctuation_test(Y, sm.add_constant(X), window=WINDOW, intercept=False, draws=0)
    wald = [fit.wald_test(np.eye(2), scalar=True).statistic for fit in rolling(X)]
    np.testing.assert_allclose(test.path, wald, rtol=1e-7)
    assert len(test.tidy()) == 2 * len(wald)


def test_a_one_sided_comparison_ignores_losses():
    test = fluctuation_test(-Y, window=WINDOW, alternative="greater", draws=0)
    np.testing.assert_allclose(test.path, [-fit.tvalues[0] for fit in rolling()], rtol=1e-8)
    assert test.stat == test.path.max() < np.abs(test.path).max()


@pytest.mark.parametrize(("window", "published"), [(100, 3.393), (300, 3.012)])
def test_critical_values_match_giacomini_and_rossi(window, published):
    losses = np.random.default_rng(1).normal(size=1000)
    test = fluctuation_test(losses, window=window, draws=5000)
    assert test.critical_value(0.05) == pytest.approx(published, abs=0.1)


@pytest.mark.parametrize(
    ("x", "alternative", "quantile"),
    [(None, "greater", 1.645), (np.column_stack([X, W]), "two_sided", 5.991)],
)
def test_one_window_has_the_textbook_null(x, alternative, quantile):
    test = fluctuation_test(Y, x, window=ROWS, alternative=alternative, draws=20_000)
    assert test.critical_value() == pytest.approx(quantile, rel=0.03)


def test_size_in_a_long_sample(x64):
    losses = np.random.default_rng(2).normal(size=(600, 200))

    def pvalue(y):
        return fluctuation_test(y, window=100, variance="full", hac_lags=0).pvalue

    assert 0.025 < np.mean(jax.jit(jax.vmap(pvalue))(losses) <= 0.05) < 0.08


def test_dates_reports_and_files(tmp_path):
    y = pd.Series(Y, QUARTERS).reindex(pd.period_range("1989Q3", "2005Q1", freq="Q"))
    test = fluctuation_test(y, window=WINDOW)
    assert test.dates[0] == QUARTERS[11] and "2 at the start, 1 at the end" in test.summary()
    assert fluctuation_test(y.to_numpy(), window=WINDOW).dates[0] == 13
    for size in (test.pvalue, test.pvalue - 1e-4):
        assert (test.stat > test.critical_value(size)) == (test.pvalue <= size)
    heights = [line.get_ydata()[0] for line in test.plot().axes[0].lines[-2:]]
    plt.close("all")
    assert heights == [test.critical_value(), -test.critical_value()]
    assert r"5\% critical" in test.to_latex()
    tvjax.save(test, tmp_path / "test")
    assert tvjax.load(tmp_path / "test").summary() == test.summary()


def test_gradient(x64):
    def stat(y):
        return fluctuation_test(y, X, window=WINDOW, draws=0).stat

    slope = jax.jit(jax.grad(stat))(Y) @ W
    assert slope == pytest.approx(central_difference(stat, Y, W), rel=1e-6)


def test_a_window_without_variance_is_reported():
    with pytest.warns(tvjax.EstimationWarning, match="7 of 37 windows failed, first at row 11"):
        test = fluctuation_test(np.where(np.arange(ROWS) < 30, 0.1, Y), window=WINDOW)
    assert np.isnan(test.stat) and np.isnan(test.pvalue)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"window": 61}, "largest feasible window is 60"),
        ({"window": 3}, "smallest feasible window is 4"),
        ({"x": np.where(np.arange(ROWS) < 30, 1, X)}, "x is constant from 1990Q1 to 1997Q2"),
        ({"x": np.where(np.arange(ROWS) == 4, np.nan, X)}, "x is missing at 1991Q1"),
        ({"controls": 2 * X}, "collinear"),
        ({"x": np.column_stack([X, W]), "alternative": "greater"}, "needs one column"),
        ({"variance": "ful"}, "Did you mean 'full'"),
        ({"hac_lags": 24}, "from 0 to 23"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        fluctuation_test(pd.Series(Y, QUARTERS), **{"x": X, "window": WINDOW, **change})


def test_the_null_takes_any_kind_of_key():
    def null(key):
        return fluctuation_test(Y, window=WINDOW, draws=20, key=key).null_draws

    np.testing.assert_array_equal(null(jax.random.key(3)), null(3))
    np.testing.assert_array_equal(null(jax.random.PRNGKey(3)), null(3))
    other = null(jax.random.key(3, impl="rbg"))
    assert len(np.unique(other)) == 20 and not np.array_equal(other, null(3))
