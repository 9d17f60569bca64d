"""What a non-Gaussian SVAR says about itself, and about input that it cannot use."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tvjax
from tests.nongaussian.market import (
    FRAME,
    GRID,
    HORIZON,
    TRUTH,
    assert_close,
    fit_market,
    shared_fit,
)
from tvjax import Status

pytestmark = pytest.mark.filterwarnings("ignore:The .* confidence set:tvjax.EstimationWarning")


def warned_once(pattern, function, *args, **options):
    with pytest.warns(tvjax.EstimationWarning, match=pattern) as caught:
        result = function(*args, **options)
    assert len(caught) == 1
    return result


def test_an_interior_set_is_silent():
    grid = np.stack(np.meshgrid([-9, -0.6, -0.5, -0.1], [-0.3, 0.35, 0.4, 1]), -1).reshape(-1, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit_market(grid=grid).set_status() == Status.OK


def test_an_empty_set():
    fit = warned_once("empty", fit_market, grid=[-3, 2] + GRID / 100)
    assert fit.set_status() == Status.EMPTY_SET and fit.ok.all()
    bands = warned_once("empty", fit.bands)
    assert np.isnan([bands.lower, bands.upper]).all()
    assert fit.projections()["conf_low"].isna().all() and "empty" in str(fit.summary())


def test_a_set_at_the_edge():
    fit = warned_once("edge", fit_market, grid=TRUTH + GRID / 100)
    assert fit.set_status() == Status.AT_GRID_EDGE
    assert np.isfinite(warned_once("edge", fit.bands).lower).all()


def test_a_singular_impact_spares_the_other_points():
    grid = GRID.copy()
    assert shared_fit().pvalue[3] < 0.01  # so the bands owe nothing to the point replaced
    grid[3] = 0.3
    fit = warned_once("impact matrix is singular", fit_market, grid=grid)
    assert fit.status.tolist() == [0] * 3 + [Status.SINGULAR_IMPACT] + [0] * (len(grid) - 4)
    assert np.isnan(fit.pvalue[3]) and not fit.confidence_set()[3]
    assert_close(np.delete(fit.stat, 3), np.delete(shared_fit().stat, 3))
    assert_close(fit.bands().upper, shared_fit().bands().upper)


@pytest.mark.parametrize(
    ("pattern", "arguments"),
    [
        ("one column", {"y": FRAME["price"]}),
        ("Too few rows", {"y": FRAME[:10]}),
        ("quantity.*constant", {"y": FRAME.assign(quantity=1.0)}),
        ("quantity.*collinear", {"y": FRAME.assign(quantity=2 * FRAME["price"])}),
        ("grid", {"grid": GRID[:, :1]}),
        ("grid", {"grid": GRID[:0]}),
        ("grid must be finite", {"grid": GRID * np.nan}),
        ("supply_demand", {"model": "supply"}),
        ("2 by 2", {"model": (lambda alpha, sigma: sigma, lambda alpha, cov: cov[0])}),
        ("nuisance", {"nuisance": "two_step"}),
        ("n_splines", {"n_splines": 0}),
        ("horizon", {"horizon": -1}),
    ],
)
def test_bad_input_is_named(pattern, arguments):
    with pytest.raises(tvjax.InputError, match=pattern):
        fit_market(**arguments)


def test_reports_carry_the_robust_bands_and_the_names():
    fit = shared_fit()
    table, bands = fit.tidy(), fit.bands()
    row = table.query("horizon == 1 and variable == 'price' and shock == 'supply'").iloc[0]
    assert len(table) == 4 * (HORIZON + 1)
    expected = [values[1, 0, 1] for values in (fit.irf, bands.lower, bands.upper)]
    assert_close([row["estimate"], row["conf_low"], row["conf_high"]], expected)
    assert "supply elasticity" in str(fit.summary()) and "toprule" in fit.to_latex()
    assert len(fit.plot().axes) == 4
    assert fit.plot_set().axes[0].get_xlabel() == "demand elasticity"
    plt.close("all")


def test_a_saved_fit_reports_the_same(tmp_path):
    tvjax.save(shared_fit(), tmp_path / "fit")
    loaded = tvjax.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(shared_fit().summary())
    assert_close(loaded.bands(0.8).lower, shared_fit().bands(0.8).lower)
