"""What a panel fit says about itself, and about input that it cannot use."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tvjax
from tests.panel.countries import (
    DATES,
    NAMES,
    REGRESSORS,
    ROWS,
    UNITS,
    assert_close,
    assert_same_fit,
    balanced,
    fit_arrays,
    fit_frame,
    long_frame,
    unbalanced,
)

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

Y, X, Z = balanced()
FRAME = long_frame(Y, X, Z)


@pytest.fixture(scope="module")
def fit():
    yield fit_frame(long_frame(*unbalanced()))
    plt.close("all")


def numbered(frame, names):
    return frame.set_axis(pd.MultiIndex.from_arrays(frame.index.codes, names=names))


BAD_FRAMES = {
    r"duplicate.*country B.*2000Q3": pd.concat([FRAME, FRAME.iloc[[ROWS + 2]]]),
    r"(one|single|1) unit": FRAME.loc[["country A"]],
    r"level.*date": numbered(FRAME, [None, None]),
    r"'first'.*'second'": numbered(FRAME, ["first", "second"]),
    r"one index level": FRAME.loc["country A"],
    r"level": pd.concat({"Europe": FRAME}),
    r"slack": FRAME.assign(slack="high"),
    r"energy.*country A|country A.*energy": FRAME.assign(energy=[np.inf, *FRAME["energy"][1:]]),
}


@pytest.mark.parametrize("message", BAD_FRAMES)
def test_bad_frames_are_named(message):
    with pytest.raises(tvjax.InputError, match=message):
        fit_frame(BAD_FRAMES[message])


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"z": Z[..., :1]}, "instrument"),
        ({"y": Y[:, :1], "x": X[:, :1], "z": Z[:, :1]}, r"(one|single|1) unit"),
        ({"x": X[1:]}, r"\bx\b"),
        ({"z": Z[:, 1:]}, r"\bz\b"),
        ({"y": Y[:, 0]}, r"\by\b"),
        ({"y": Y * np.nan}, r"\by\b"),
        ({"degree": 1}, "degree"),
        ({"hac_lags": 2}, "hac_lags"),
        ({"estimator": "mean group"}, "estimator.*Did you mean 'mean_group'"),
        ({"first_stage": "within"}, "first_stage"),
        ({"first_stage_bandwidth": -1.0}, "first_stage_bandwidth"),
        ({"bandwidth": 0}, "bandwidth"),
        ({"endogenous": [2]}, "endogenous"),
        ({"endogenous": ["wages"]}, "endogenous"),
        ({"min_obs": -1}, "min_obs"),
        ({"weights": np.ones(UNITS)}, "weights"),
        ({"weights": -np.ones(ROWS)}, "weights"),
        ({"at": [ROWS]}, "at"),
    ],
    ids=lambda item: item if isinstance(item, str) else next(iter(item)),
)
def test_bad_arguments_are_named(changed, message):
    with pytest.raises(tvjax.InputError, match=message):
        fit_arrays(**{"y": Y, "x": X, "z": Z, **changed})


def test_stata_months_are_dates():
    months = [f"{2000 + row // 12}m{row % 12 + 1}" for row in range(ROWS)]
    index = pd.MultiIndex.from_product([range(UNITS), months], names=["ifscode", "mdate"])
    assert_same_fit(fit_frame(FRAME.set_axis(index)), fit_frame(FRAME))


def test_dropped_units_are_listed_with_their_reason():
    y, x, z = balanced()
    y[3:, 1], x[:, 4, 0] = np.nan, 2.0
    with pytest.warns(tvjax.EstimationWarning, match="country E") as caught:
        fit = fit_frame(long_frame(y, x, z))
    assert len(caught) == 1
    assert (fit.unit_status[:, 1] == tvjax.Status.TOO_FEW_ROWS).all()
    assert (fit.unit_status[:, 4] == tvjax.Status.SINGULAR_DESIGN).all()
    dropped = fit.dropped_units.set_index("unit")
    assert list(dropped.index) == ["country B", "country E"]
    assert "few" in dropped["reason"].iloc[0] and "few" not in dropped["reason"].iloc[1]
    assert dropped[["dates", "first", "last"]].to_numpy().tolist() == [[ROWS, *DATES[[0, -1]]]] * 2
    assert "country B" in str(fit.summary()) and "country E" in str(fit.summary())


@pytest.mark.filterwarnings("error")
def test_a_clean_panel_drops_nothing_and_does_not_warn():
    assert fit_frame(FRAME).dropped_units.empty


def test_irrelevant_instruments_warn():
    with pytest.warns(tvjax.EstimationWarning, match="Weak instrument"):
        fit_arrays(Y, X, balanced(1)[2])


def test_a_departed_unit_is_not_extrapolated(fit):
    assert np.isfinite(fit.unit_params[:10, 1]).all() and np.isnan(fit.unit_params[20:, 1]).all()
    np.testing.assert_array_equal(fit.n_units, np.sum(fit.unit_status == 0, axis=1))


def test_summary_says_what_the_interval_covers(fit):
    text = " ".join(str(fit.summary()).split())
    for words in ("smoothed path", "not the coefficient", "Hausman", *REGRESSORS):
        assert words in text
    assert "White" not in text
    assert "slack" in fit.to_latex() and "slack" in fit._repr_html_()


def test_tidy_and_select(fit):
    slack = fit.tidy().query("parameter == 'slack'")
    assert list(slack["date"]) == list(DATES)
    assert_close(slack["std_error"].to_numpy(), fit.se[:, 1])
    chosen = fit.select(["2001Q1", "2005Q1"])
    assert_close(chosen.unit_params, fit.unit_params[[4, 20]])
    assert_close(chosen.j_test.stat, fit.j_test.stat[[4, 20]])
    assert chosen.hausman.dates.equals(DATES[[4, 20]])


def test_constant_is_the_fit_without_a_bandwidth():
    constant = fit_arrays(Y, X, None).constant()
    assert_close(constant.cov, fit_arrays(Y, X, None, bandwidth=None).cov)
    assert "smoothed path" not in str(constant.summary())


def draws(ax, path):
    lines = [np.asarray(line.get_ydata(), float) for line in ax.lines]
    return any(
        line.shape == path.shape and np.allclose(line, path, equal_nan=True) for line in lines
    )


@pytest.mark.parametrize("units", [True, False])
def test_plot_draws_the_mean_over_the_unit_paths(fit, units):
    (ax,) = fit.plot(variables="energy", units=units).axes
    assert draws(ax, fit.params[:, 2]) and ax.collections
    assert [draws(ax, path) for path in fit.unit_params[..., 2].T] == [units] * UNITS


def test_tests_plot_their_p_values(fit):
    for test in (fit.hausman, fit.j_test):
        assert draws(test.plot().axes[0], test.pvalue)


def test_save_and_load(fit, tmp_path):
    tvjax.save(fit, tmp_path / "panel.npz")
    loaded = tvjax.load(tmp_path / "panel.npz")
    assert_same_fit(loaded, fit)
    assert loaded.units.equals(NAMES) and str(loaded.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(loaded.dropped_units, fit.dropped_units)
    assert_close(loaded.bands(kind="sup_t").upper, fit.bands(kind="sup_t").upper)


def test_a_unit_without_a_first_stage_is_named():
    z = Z.copy()
    z[:, 4, 0] = 1.0
    with pytest.warns(tvjax.EstimationWarning, match="first stage.*country E"):
        fit_frame(long_frame(Y, X, z))


def test_a_regressor_that_is_its_own_instrument_is_pointed_out():
    z = Z.copy()
    z[..., 0] = X[..., 1]
    assert "x1" in fit_arrays(Y, X, z).hausman.caveat and not fit_arrays(Y, X, Z).hausman.caveat
