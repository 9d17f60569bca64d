"""What must not change a panel fit, and the size of its tests."""

import jax
import numpy as np
import pandas as pd
import pytest

import tvjax
from tests.panel.countries import (
    CONSTANT_POOLED,
    DATES,
    INSTRUMENTS,
    NAMES,
    REGRESSORS,
    assert_close,
    assert_same_fit,
    assert_same_tests,
    fit_arrays,
    fit_frame,
    long_frame,
    unbalanced,
)
from tests.panel.twin import Twin
from tvjax.data.panels import align_panel
from tvjax.panel.own_instruments import own_instruments

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

both_estimators = pytest.mark.parametrize("options", [{}, CONSTANT_POOLED], ids=["mean", "pooled"])


@both_estimators
def test_units_of_measurement(options):
    y, x, z = unbalanced()
    fit, scale = fit_arrays(y, x, z, **options), np.array([1e-5, 1e4])
    scaled = fit_arrays(1e6 * y, x * scale, z * [1e7, 1, 1e-6], **options)
    for field in ("params", "se", "unit_params"):
        assert_close(getattr(scaled, field) * [1, *scale] / 1e6, getattr(fit, field))
    assert_same_tests(scaled, fit)
    assert_close(scaled.strength, fit.strength)


def test_origins_of_measurement():
    y, x, z = unbalanced()
    fit, shifted = fit_arrays(y, x, z), fit_arrays(y + 1e5, x - 1e4, z + 1e5)
    assert_close(shifted.params[:, 1:], fit.params[:, 1:], 1e-7)
    assert_close(shifted.se[:, 1:], fit.se[:, 1:], 1e-7)
    assert_same_tests(shifted, fit, 1e-7)


@both_estimators
def test_adding_ten_x_to_y_moves_the_slope_by_ten(options):
    y, x, z = unbalanced()
    fit, moved = (fit_arrays(y + c * x[..., 0], x, z, **options) for c in (0, 10))
    assert_close(moved.params, fit.params + np.array([0, 10, 0]), 1e-10)
    assert_close(moved.se, fit.se)
    assert_same_tests(moved, fit)


def test_order_of_columns():
    y, x, z = unbalanced()
    fit, reordered = fit_arrays(y, x, z), fit_arrays(y, x[..., ::-1], z[..., [1, 2, 0]])
    assert_close(reordered.params[:, [0, 2, 1]], fit.params)
    assert_close(reordered.se[:, [0, 2, 1]], fit.se)
    assert_close(reordered.strength, fit.strength)
    assert_same_tests(reordered, fit)


def with_dates(frame, dates):
    return frame.rename(index=dict(zip(DATES, dates, strict=True))).rename_axis(
        ["country", dates.name]
    )


LAYOUTS = {
    "sorted": lambda frame: frame,
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "date first": lambda frame: frame.swaplevel(),
    "unnamed levels": lambda frame: frame.swaplevel().rename_axis([None, None]),
    "time stamps": lambda frame: with_dates(frame, DATES.to_timestamp()),
    "text dates": lambda frame: with_dates(frame, DATES.astype(str)),
    "years": lambda frame: with_dates(frame, pd.RangeIndex(1990, 2020, name="year")).swaplevel(),
    "nullable floats": lambda frame: frame.astype("Float64"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_long_frames_equal_arrays(layout):
    fit = fit_frame(LAYOUTS[layout](long_frame(*unbalanced())))
    assert_same_fit(fit, fit_arrays(*unbalanced()))
    assert list(fit.units) == list(NAMES)
    assert fit.dates.is_monotonic_increasing


def test_each_input_is_aligned_by_its_own_labels():
    frame = long_frame(*unbalanced())
    x, z = frame[REGRESSORS].dropna().iloc[::-1], frame[INSTRUMENTS].dropna().swaplevel()
    fit = fit_arrays(frame["prices"], x, z.sample(frac=1, random_state=1))
    assert_same_fit(fit, fit_arrays(*unbalanced()))
    assert fit.dates.equals(DATES)


def test_levels_that_hold_the_same_numbers_are_matched_by_name():
    index = pd.MultiIndex.from_product([range(4), range(4)], names=["id", "t"])
    y = pd.Series(np.arange(16.0), index)
    series = align_panel({"y": y, "x": y.swaplevel().sort_index()}, None)[0].series
    assert_close(series["x"], series["y"])


def test_labelled_weights_are_aligned():
    y, x, z = unbalanced()
    weights, frame = np.random.default_rng(1).uniform(0.5, 2, y.shape), long_frame(y, x, z)
    by_row = long_frame(weights, x, z)["prices"].iloc[::-1]
    assert_same_fit(fit_frame(frame, weights=by_row), fit_arrays(y, x, z, weights=weights))
    by_date = pd.Series(weights[:, 0], DATES).iloc[::-1]
    assert_same_fit(fit_frame(frame, weights=by_date), fit_arrays(y, x, z, weights=weights[:, 0]))


def test_a_zero_weight_drops_an_outlier_as_a_gap_does():
    y, x, z = unbalanced()
    weights, wild, gapped = np.ones(y.shape), x.copy(), x.copy()
    weights[9, 4], wild[9, 4], gapped[9, 4] = 0, 1e12, np.nan
    assert_same_fit(fit_arrays(y, wild, z, weights=weights), fit_arrays(y, gapped, z))


def heterogeneous_panels(replications, rows=16, units=50):
    """An exogenous regressor with slope 3 + N(0, 0.25), and intercepts and first stages by unit."""
    rng = np.random.default_rng(0)

    def by_unit(*shape):
        return rng.normal(size=(replications, 1, units, *shape))

    def by_row(*shape):
        return rng.normal(size=(replications, rows, units, *shape))

    z = by_row(3)
    x = np.sum(z * (0.6 + 0.2 * by_unit(3)), axis=-1) + by_row()
    return by_unit() + x * (3 + 0.5 * by_unit()) + by_row(), x[..., None], z


def test_size_and_coverage_under_heterogeneous_slopes_by_jit_and_vmap_in_float32():
    def replicate(y, x, z):
        fit = tvjax.panel_regress(y, x, z=z, bandwidth=8.0, at=[8])
        return fit.hausman.pvalue, fit.j_test.pvalue, ((fit.params - 3) / fit.se)[:, 1:]

    y, x, z = heterogeneous_panels(400)
    hausman, j_test, errors = jax.device_get(jax.jit(jax.vmap(replicate))(y, x, z))
    twin = Twin(y[-1], x[-1], z=z[-1], bandwidth=8.0).fit([8])
    expected = np.float32([twin.hausman_pvalue, twin.j_pvalue])
    assert_close([hausman[-1], j_test[-1]], expected, 1e-3)
    # Three simulation errors at 400 replications.
    assert np.mean(hausman < 0.05) == pytest.approx(0.05, abs=0.033)
    assert np.mean(j_test < 0.05) == pytest.approx(0.05, abs=0.033)
    assert np.mean(np.abs(errors) < 1.96) == pytest.approx(0.95, abs=0.033)


def test_hausman_finds_endogeneity_and_j_an_invalid_instrument():
    y, x, z = unbalanced()
    assert np.median(fit_arrays(y, x, z).hausman.pvalue) < 0.01
    invalid = fit_arrays(y + 5 * z[..., 1], x, z)
    assert np.median(invalid.j_test.pvalue) < 0.01


def test_own_instruments_are_found_in_a_large_panel():
    z, x = np.random.default_rng(0).normal(size=(2, 100, 60, 2))
    assert not own_instruments(x, z, True).any()
    x[..., 1] = 3 + z @ [1, -2]
    assert list(own_instruments(x, z, True)) == [False, True]
