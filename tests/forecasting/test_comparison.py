"""Several backtests against the pairwise tests and against counts made by hand."""

import dataclasses
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvjax

DATES = pd.period_range("2000Q1", periods=50, freq="Q")
Y = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3)), DATES, ["a_1", "a_2", "b&c"])


def run(bias, y=Y, start="2002Q1", horizon=2):
    def model(rows, key):
        draws = np.linspace(-2, 2, 21)[None, :, None, None] + np.zeros((horizon, 1)) + bias
        return SimpleNamespace(forecast=lambda horizon, key: SimpleNamespace(draws=draws))

    return tvjax.backtest(model, y, start=start, horizon=horizon)


@pytest.fixture(scope="module")
def runs():
    return {"left": run(np.array([0, 0, 3])), "base": run(np.ones(3)), "50%": run(np.r_[3, 3, 0])}


@pytest.fixture(scope="module")
def found(runs):
    return tvjax.compare_backtests(runs, benchmark="base")


@pytest.mark.parametrize(("loss", "column"), [("squared", "rmsfe"), ("crps", "crps")])
def test_ratios_and_pvalues_are_the_pairwise_ones(runs, found, loss, column):
    pair = runs["50%"].compare(runs["base"], loss)
    assert_allclose(found.ratios(loss)[2], pair.ratio)
    assert_allclose(found.pvalues(loss)[2], pair.pvalue)
    assert np.all(found.ratios(loss)[1] == 1) and np.isnan(found.pvalues(loss)[1]).all()
    row = found.tidy().set_index(["model", "horizon", "variable"]).loc["50%", 2, "a_2"]
    expected = getattr(runs["50%"], column)[1, 1], pair.ratio[1, 1], pair.pvalue[1, 1]
    assert_allclose(row[[column, f"{column}_ratio", f"{column}_pvalue"]], expected)


def test_wins(found):
    assert found.wins()["wins"].to_dict() == {"left": 4, "base": 0, "50%": 2}
    by_letter = found.wins("crps", horizon=2, by=lambda name: name[0])
    assert by_letter.to_dict("list") == {"a": [2, 0, 0], "b": [0, 0, 1]}
    assert by_letter.equals(found.wins("crps", horizon=[2], by=["a", "a", "b"]))


def test_failed_scores_warn_and_cannot_win(runs):
    failed = dataclasses.replace(runs["left"], scores=runs["left"].scores * np.nan)
    with pytest.warns(tvjax.EstimationWarning, match="scores of left are NaN"):
        found = tvjax.compare_backtests(runs | {"left": failed})
    assert found.wins("crps")["wins"].tolist() == [0, 4, 2]


def test_tables_mark_significant_ratios_and_escape_names(found):
    latex, ratio = found.to_latex(loss="crps", variables="b&c"), found.ratios("crps")[0, 0, 2]
    assert rf"b\&c & 1 & {ratio:.3f}{{*}}" in latex and r"50\%" in latex and "a_1" not in latex
    assert "{*}" not in found.to_latex(significance=1e-300)
    assert found.to_latex(size=1e-300) == found.to_latex(significance=1e-300)
    assert "Wins" in str(found.summary())


def test_the_plot_accumulates_the_gap_in_loss(runs, found):
    figure = found.plot("a", horizon=2, by=["a", "a", "b"])
    gaps = (runs["left"].scores - runs["base"].scores)[:, 1, :2].mean(axis=1)
    assert_allclose(figure.axes[0].lines[0].get_ydata(), gaps.cumsum())
    assert len(found.plot().axes) == 3
    plt.close("all")


def test_saving(found, tmp_path):
    tvjax.save(found, tmp_path / "all")
    pd.testing.assert_frame_equal(tvjax.load(tmp_path / "all").tidy(), found.tidy())


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: run(np.ones(3), start="2003Q1"), "odd's origins"),
        (lambda: run(np.ones(2), Y.iloc[:, :2]), "odd's variables differ: only one has b&c"),
        (lambda: run(np.ones(3), 2 * Y), "odd was scored against different values"),
        (lambda: Y, "must be a backtest's result"),
    ],
)
def test_unlike_backtests_are_refused(runs, other, message):
    with pytest.raises(tvjax.InputError, match=message):
        tvjax.compare_backtests({**runs, "odd": other()})


def test_bad_requests(runs, found):
    with pytest.raises(tvjax.InputError, match="at least two"):
        tvjax.compare_backtests(list(runs.values()))
    with pytest.raises(tvjax.InputError, match="Did you mean 'base'"):
        tvjax.compare_backtests(runs, benchmark="bass")
    with pytest.raises(tvjax.InputError, match="a label for each"):
        found.wins(by=["a"])
