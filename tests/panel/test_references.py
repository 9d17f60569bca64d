"""`panel_regress` against its NumPy twin, R's plm and linearmodels."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM

import tvjax
from tests.influence import sup_t_coverage
from tests.panel.countries import (
    BANDWIDTH,
    CONSTANT_POOLED,
    INSTRUMENTS,
    REGRESSORS,
    ROWS,
    UNITS,
    assert_close,
    fit_frame,
    long_frame,
    unbalanced,
)
from tests.panel.twin import Twin

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")


def compare(y, x, z, at=None, **options):
    """Assert that every field equals the twin's, and return both fits."""
    options = {"z": z, "bandwidth": BANDWIDTH, **options}
    fit, twin = tvjax.panel_regress(y, x, at=at, **options), Twin(y, x, **options).fit(at)
    assert np.isfinite(twin.se).any()
    np.testing.assert_array_equal(fit.n_units, twin.n_units)
    np.testing.assert_array_equal(fit.ok, twin.n_units >= 2)
    for field in ("params", "se", "cov", "unit_params"):
        assert_close(getattr(fit, field), getattr(twin, field), 1e-7)
    for test, name in ((fit.hausman, "hausman"), (fit.j_test, "j")):
        if z is None or getattr(twin, f"{name}_df") == 0:
            assert test is None
            continue
        assert test.df == getattr(twin, f"{name}_df")
        assert_close(test.stat, getattr(twin, name), 1e-7)
        assert_close(test.pvalue, getattr(twin, f"{name}_pvalue"), 1e-7)
    return fit, twin


def test_least_squares():
    fit, _ = compare(*unbalanced()[:2], None)
    assert fit.strength is None


def test_mean_group_on_a_mean_group_first_stage():
    fit, _ = compare(*unbalanced())
    assert fit.n_units.min() < fit.n_units.max()


def test_pooled_on_a_pooled_first_stage():
    compare(*unbalanced(), **CONSTANT_POOLED)


@pytest.mark.parametrize("first_stage_bandwidth", [11.0, 2.9], ids=["wide", "fails at some rows"])
def test_pooled_and_exactly_identified_with_every_option(first_stage_bandwidth):
    y, x, z = unbalanced()
    options = {"estimator": "pooled", "intercept": False, "endogenous": [1], "at": [0, 13, 21]}
    smoothing = {"kernel": "epanechnikov", "first_stage_bandwidth": first_stage_bandwidth}
    compare(y, x, z[..., 1:], bandwidth=7.5, **options, **smoothing)


@pytest.mark.parametrize("shape", [(ROWS,), (ROWS, UNITS)])
def test_weights(shape):
    weights = np.random.default_rng(1).uniform(0.5, 2, shape)
    weights[12] = 0
    compare(*unbalanced(), weights=weights)


def test_min_obs():
    compare(*unbalanced(), min_obs=8)


def test_units_without_variation_are_left_out():
    y, x, z = unbalanced()
    x[:, 3, 0], z[:, 4] = 2.0, 1.0
    fit, _ = compare(y, x, z)
    assert np.isnan(fit.unit_params[:, 3]).all()


def test_dates_with_few_units_lose_the_j_test_and_then_the_estimate():
    y, x, z = unbalanced()
    y[8:, 5:] = y[20:, 2:] = np.nan
    fit, _ = compare(y, x, z)
    assert not fit.ok.all() and fit.j_test.ok.any() and (fit.ok & ~fit.j_test.ok).any()


def test_cross_validation():
    y, x, z = unbalanced()
    weights = np.random.default_rng(1).uniform(0.5, 2, y.shape)
    options = {"z": z, "weights": weights}
    fit = tvjax.panel_regress(y, x, bandwidth="cv", **options)
    assert_close(fit.cv.grid, np.geomspace(1, ROWS / 2, 25))
    best = np.argmin(fit.cv.loss)
    assert fit.bandwidth == fit.cv.grid[best] and fit.cv.loss[0] == np.inf
    for point in (best - 1, best, 24):
        twin = Twin(y, x, bandwidth=fit.cv.grid[point], **options)
        assert_close(fit.cv.loss[point], twin.cv_loss())
    assert_close(fit.se, Twin(y, x, bandwidth=float(fit.bandwidth), **options).fit().se)


def test_sup_t_bands_cover_under_the_stacked_influence():
    fit, twin = compare(*unbalanced())
    bands = fit.bands(0.9, "sup_t")
    critical = (bands.upper - fit.params) / fit.se
    assert_close(critical, np.tile(critical[0], (ROWS, 1)))
    for column in range(3):
        coverage = sup_t_coverage(twin.influence[..., column].T, 0, critical[0, column])
        assert coverage == pytest.approx(0.9, abs=0.01)  # three simulation errors


def test_constant_mean_group_equals_plm():
    stored = json.loads(Path(__file__).with_name("mean_group_plm.json").read_text())
    frame = pd.DataFrame(stored["data"]).set_index(["firm", "year"])
    fit = tvjax.panel_regress(frame["y"], frame[["x1", "x2"]])
    for field in ("params", "cov", "unit_params"):
        assert_close(getattr(fit, field), np.array(stored[field]), 1e-10)


def test_constant_pooled_iv_equals_linearmodels_with_clustered_errors():
    frame = long_frame(*unbalanced()).dropna()
    fit = fit_frame(frame, **CONSTANT_POOLED)
    clusters, rows = frame.index.codes[0], frame.reset_index(drop=True).assign(constant=1.0)
    model = rows["prices"], rows["constant"], rows[REGRESSORS], rows[INSTRUMENTS]
    two_stage = IV2SLS(*model).fit(cov_type="clustered", clusters=clusters)
    assert_close(fit.params, two_stage.params.to_numpy(), 1e-10)
    assert_close(fit.cov, two_stage.cov.to_numpy() * UNITS / (UNITS - 1), 1e-10)
    j_test = IVGMM(*model, weight_type="clustered", clusters=clusters).fit().j_stat
    assert_close([fit.j_test.stat, fit.j_test.pvalue], [j_test.stat, j_test.pval])
    assert fit.j_test.df == j_test.df
