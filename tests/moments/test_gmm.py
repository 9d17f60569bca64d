"""`gmm` against linearmodels, gretl and a per-date SciPy twin."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IVGMM, IVGMMCUE
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tvjax
from tests.moments import gmm_twin as twin
from tests.moments.gmm_twin import exponential_moments
from tvjax.kernels.status import Status

COMPLETE = twin.exponential_sample()
DATA, WEIGHTS = twin.with_gaps(COMPLETE)
INIT = np.zeros(2)
AT = [0, 60, 100, 130, 239]  # both ends, a row of weight zero and a gap
FIRST_STEP = np.diag([1.0, 2.0, 0.5, 3.0]) + 0.2
LOCAL_LINEAR = {
    "bandwidth": 90.0,
    "kernel": "epanechnikov",
    "degree": 1,
    "hac_lags": 2,
    "at": AT,
    "weights": WEIGHTS,
}
PATHS = {
    "two_step": LOCAL_LINEAR,
    "identity": {"bandwidth": 70.0, "degree": 2, "weight_matrix": FIRST_STEP},
    "iterated": {"bandwidth": 70.0, "kernel": "triangular", "hac_lags": 1, "center": False},
    "cue": {"bandwidth": 50.0, "degree": 1, "hac_lags": 2, "weight_matrix": FIRST_STEP},
}


def linear_moments(theta, row):
    return (row[0] - theta[0] - theta[1] * row[1]) * jnp.append(1.0, row[2:])


@pytest.mark.parametrize(
    ("weighting", "hac_lags", "center"),
    [("two_step", 0, False), ("two_step", 3, True), ("iterated", 3, True), ("cue", 3, True)],
)
def test_constant_fit_equals_linearmodels(weighting, hac_lags, center):
    sample = tvjax.designs.drifting_iv(0, rows=240, path="constant", persistence=0.5)
    y, ones = sample.y + 0.5, np.ones((240, 1))
    instruments = np.hstack([ones, sample.z])
    fit = tvjax.gmm(
        linear_moments,
        np.column_stack([y, sample.x, sample.z]),
        INIT,
        weighting=weighting,
        weight_matrix=np.linalg.inv(instruments.T @ instruments),  # the first step is 2SLS
        hac_lags=hac_lags,
        center=center,
    )
    config = {"kernel": "bartlett", "bandwidth": hac_lags, "center": center}
    model = IVGMMCUE if weighting == "cue" else IVGMM
    search = {
        "two_step": {"iter_limit": 2},
        "iterated": {"iter_limit": 200, "tol": 1e-20},
        "cue": {"opt_options": {"method": "BFGS", "jac": "3-point", "options": {"gtol": 1e-8}}},
    }
    expected = model(y, ones, sample.x, sample.z, weight_type="kernel", **config).fit(
        cov_type="kernel", **config, **search[weighting]
    )
    assert_allclose(fit.params, expected.params, rtol=1e-7)
    assert_allclose(fit.cov, expected.cov, rtol=1e-6)
    assert_allclose(fit.se, expected.std_errors, rtol=1e-7)
    assert_allclose(fit.j_test.stat, expected.j_stat.stat, rtol=1e-6)
    assert_allclose(fit.j_test.pvalue, expected.j_stat.pval, rtol=1e-6)
    assert fit.j_test.df == expected.j_stat.df


def test_euler_equation_equals_gretl(papers_data):
    def moments(theta, row):
        return (theta[0] * row[0] ** -theta[1] * row[1] - 1) * jnp.append(1.0, row[2:])

    hall = pd.read_csv(f"{papers_data}/hall_euler_monthly.csv")[["consumption_ratio", "ew_return"]]
    data = np.hstack([hall.shift(lag) for lag in range(3)])
    fit = tvjax.gmm(moments, data, [0.5, 0.5], weighting="iterated", center=False)
    assert_allclose([*fit.params, fit.j_test.stat], [0.99157, 1.3443, 11.810], rtol=1e-3)


@pytest.mark.parametrize("weighting", PATHS)
def test_path_equals_the_twin(weighting):
    options = {"at": AT, "weights": WEIGHTS, "weighting": weighting} | PATHS[weighting]
    fit = tvjax.gmm(exponential_moments, DATA, INIT, **options)
    expected = twin.path(exponential_moments, DATA, INIT, **options)
    degree = options.get("degree", 0)
    assert fit.ok.all()
    for field in ["params", "se", "cov", "n_eff"] + ["derivatives", "derivatives_se"] * (
        degree > 0
    ):
        target = getattr(expected, field)
        assert_allclose(getattr(fit, field), target, atol=1e-6 * np.abs(target).max(), rtol=0)
    if weighting == "identity":
        assert fit.j_test is None
    else:
        assert fit.j_test.df == 2 * (degree + 1)
        assert_allclose(fit.j_test.stat, expected.j, rtol=1e-6)
        assert_allclose(fit.j_test.pvalue, stats.chi2.sf(expected.j, fit.j_test.df), rtol=1e-5)


def test_a_bound_restricts_the_level_and_blanks_errors_only_where_it_binds():
    bounds = ([-np.inf, -1.0], [np.inf, 0.65])
    with pytest.warns(tvjax.EstimationWarning):
        fit = tvjax.gmm(exponential_moments, DATA, INIT, bounds=bounds, **LOCAL_LINEAR)
    expected = twin.path(exponential_moments, DATA, INIT, bounds=bounds, **LOCAL_LINEAR)
    binds = expected.params[:, 1] > 0.65 - 1e-9
    assert binds.any() and not binds.all()
    assert_allclose(fit.params, expected.params, atol=1e-7)
    assert_array_equal(fit.status, np.where(binds, Status.AT_BOUND, Status.OK))
    assert_allclose(fit.se, np.where(binds[:, None], np.nan, expected.se), rtol=1e-6)


def test_sup_t_band_uses_the_covariance_across_dates():
    options = LOCAL_LINEAR | {"at": [100, 106, 115, 130, 239]}
    fit = tvjax.gmm(exponential_moments, DATA, INIT, **options)
    influence = twin.path(exponential_moments, DATA, INIT, **options).influence
    expected = [twin.sup_t_critical(influence[..., k], 2, 0.9) for k in range(2)]
    critical = (fit.bands(0.9, "sup_t", draws=50_000).upper - fit.params) / fit.se
    # The simulated quantile has a standard error of 0.006; independent dates would give 2.31.
    assert_allclose(critical, np.tile(expected, (5, 1)), atol=0.02)


def test_cross_validation_equals_the_twin():
    options = {"kernel": "epanechnikov", "degree": 1, "hac_lags": 2}
    fit = tvjax.gmm(exponential_moments, COMPLETE, INIT, bandwidth="cv", at=AT, **options)
    grid, loss, bandwidth = twin.cross_validation(exponential_moments, COMPLETE, INIT, **options)
    assert_allclose(fit.cv.grid, grid)
    assert_allclose(fit.cv.loss, loss, rtol=1e-6)
    assert_allclose(fit.bandwidth, bandwidth, rtol=1e-6)
    expected = twin.path(exponential_moments, COMPLETE, INIT, bandwidth=bandwidth, at=AT, **options)
    assert_allclose(fit.params, expected.params, atol=1e-6)


def local_linear(data=DATA, init=INIT, **changes):
    return tvjax.gmm(exponential_moments, data, init, **LOCAL_LINEAR | changes)


@given(st.floats(-4, 4), st.floats(-4, 4), st.floats(-6, 6))
def test_units_of_the_data_and_weights_do_not_matter(y_power, x_power, weight_power):
    y_unit, x_unit = 10**y_power, 10**x_power
    base = local_linear()
    fit = local_linear(
        DATA * [y_unit, x_unit, 1, 1], [np.log(y_unit), 0.0], weights=WEIGHTS * 10**weight_power
    )
    assert_allclose(fit.params * [1, x_unit] - [np.log(y_unit), 0], base.params, atol=1e-7)
    assert_allclose(fit.se * [1, x_unit], base.se, rtol=1e-6)
    assert_allclose(fit.j_test.stat, base.j_test.stat, rtol=1e-6)


@given(st.integers(0, 1000))
def test_order_and_sign_of_the_moments_do_not_matter(seed):
    data = twin.exponential_sample(seed)
    base, fit = local_linear(data), local_linear(data[:, [0, 1, 3, 2]] * [1, 1, -1, 1])
    assert base.ok.all()
    assert_allclose(fit.params, base.params, atol=1e-7)
    assert_allclose(fit.se, base.se, rtol=1e-6)


@given(st.lists(st.integers(0, 239), min_size=1, max_size=25), st.integers(0, 3))
def test_a_gap_is_a_row_of_weight_zero_whatever_it_holds(rows, column):
    missing, wild, weights = DATA.copy(), DATA.copy(), WEIGHTS.copy()
    missing[rows, column], wild[rows, column], weights[rows] = np.nan, 1e30, 0
    base, fit = local_linear(missing), local_linear(wild, weights=weights)
    assert base.ok.all()
    assert_allclose(fit.params, base.params, atol=1e-9)
    assert_allclose(fit.se, base.se, rtol=1e-8)
