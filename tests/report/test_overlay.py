"""Several results' responses on the same axes."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvjax

SAMPLE = tvjax.designs.drifting_svar(0, rows=200)
QUARTERS = pd.period_range("1970Q1", periods=200, freq="Q")
Y, Z = pd.DataFrame(SAMPLE.y, QUARTERS, ["a", "b", "$c$"]), pd.Series(SAMPLE.z, QUARTERS)


@functools.cache
def results():
    return {
        "kernel": tvjax.svar_iv(Y, Z, lags=1, horizon=4, bandwidth=90, at=["1980Q1", "2000Q1"]),
        "_VAR": tvjax.var(Y[["b", "a"]], lags=1).irf(6),
        "LP": tvjax.lp(Y["b"], Z, state=1.0 * (Y["a"].shift() > 0), lags=0, horizon=3),
    }


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def lines(panel):
    return {line.get_label().strip(): line for line in panel.lines if line.get_label()[0] != "_"}


def test_variables_are_matched_by_name_and_dates_get_columns():
    fits = results()
    figure = tvjax.plot_responses(fits, shock="a", scale={"_VAR": -2})
    titles = [panel.get_title() for panel in figure.axes]
    assert titles == [f"{v}, {d}" for v in ("a", "b", r"\$c\$") for d in ("1980Q1", "2000Q1")]
    drawn = lines(figure.axes[3])
    assert len(drawn) == 4 and list(lines(figure.axes[5])) == ["kernel"]
    assert_allclose(drawn["kernel"].get_ydata(), fits["kernel"].irf[1, :, 1])
    assert_allclose(drawn["_VAR"].get_ydata(), -2 * fits["_VAR"].irf[:, 0, 1])
    assert drawn["_VAR"].get_color() == lines(figure.axes[0])["_VAR"].get_color()
    heights = figure.axes[3].collections[1].get_paths()[0].vertices[:, 1]
    assert heights.min() == pytest.approx(-2 * fits["_VAR"].bands().upper[:, 0, 1].max())
    assert len(figure.legends[0].get_texts()) == 5


def test_the_callers_axes_and_no_bands():
    _, panel = plt.subplots()
    tvjax.plot_responses(results(), variables="a", at="2000Q1", kind=None, ax=panel)
    assert [text.get_text().strip() for text in panel.get_legend().get_texts()] == [
        "kernel",
        "_VAR",
    ]
    assert not any(np.size(path.vertices) for one in panel.collections for path in one.get_paths())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"results": []}, "must be a dict"),
        ({"results": {"x": Y}}, "no responses over horizons"),
        ({"variables": "d"}, "variables='d'"),
        ({"scale": {"kernal": 2}}, "Did you mean 'kernel'"),
        ({"at": "1990Q1"}, "no estimate"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(tvjax.InputError, match=message):
        tvjax.plot_responses(**{"results": results(), **options})
