"""`regress` against its NumPy twin, statsmodels and linearmodels."""

from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

import tvjax
from tests import influence as ref
from tests.moments.samples import ROWS, sample
from tests.moments.twin import Regression
from tests.svar.samples import cauchy, uneven_weights, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

Y, X, Z = sample()
LONG_Y, LONG_X, LONG_Z = sample(rows=300)
WEIGHTS = uneven_weights(ROWS)

CASES = {
    "ols-quadratic-callable": {
        "y": with_gaps(Y, 30),
        "x": with_gaps(X, (60, 1)),
        "bandwidth": 15.0,
        "kernel": cauchy,
        "degree": 2,
        "u": [0.105, 0.5, 0.6, 1.0],
        "weights": WEIGHTS,
        "hac_lags": 3,
    },
    "ols-window-no-intercept": {
        "y": LONG_Y,
        "x": LONG_X,
        "intercept": False,
        "bandwidth": 20.5,
        "kernel": "epanechnikov",
        "at": [0, 100, 110, 141, 299],
        "hac_lags": 2,
    },
    "iv-linear-window": {
        "y": LONG_Y,
        "x": LONG_X,
        "z": with_gaps(LONG_Z[:, :3], (95, 2)),
        "bandwidth": 40.0,
        "kernel": "triangular",
        "degree": 1,
        "at": [0, 100, 120],
    },
    "iv-overidentified": {
        "y": Y,
        "x": X,
        "z": Z,
        "bandwidth": 20.0,
        "at": [0, 40, 79],
        "hac_lags": 2,
    },
}


@cache
def fits(case):
    model = Regression(**CASES[case])
    return tvjax.regress(**CASES[case]), model, model.fit()


def assert_close(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(actual, expected, rtol=1e-7, atol=1e-11)


@pytest.mark.parametrize("case", CASES)
def test_estimates_and_covariances(case):
    fit, model, expected = fits(case)
    for name in ["params", "se", "cov", "n_eff"]:
        assert_close(getattr(fit, name), expected[name])
    assert (fit.strength is None) == (model.z is None)


@pytest.mark.parametrize("case", ["iv-linear-window", "iv-overidentified"])
def test_strength_is_kleibergen_and_paaps(case):
    fit, model, _ = fits(case)
    assert_close(fit.strength, model.strength())


@pytest.mark.parametrize("case", ["ols-window-no-intercept", "iv-overidentified"])
def test_sup_t_value_is_the_quantile_over_dates(case):
    fit, model, expected = fits(case)
    bands = fit.bands(kind="sup_t", draws=50_000)
    assert_close(bands.lower, fit.params - bands.critical * fit.se)
    for parameter, critical in enumerate(np.ravel(bands.critical)):
        covered = ref.sup_t_coverage(expected["terms"][..., parameter].T, model.hac_lags, critical)
        assert covered == pytest.approx(0.9, abs=0.006)  # 3.6 errors of the two simulations


@pytest.mark.parametrize("case", ["ols-quadratic-callable", "iv-overidentified"])
def test_cross_validation_leaves_one_out(case):
    grid, loss = fits(case)[1].cv()
    fit = tvjax.regress(**CASES[case] | {"bandwidth": "cv"})
    assert_close(fit.cv.grid, grid)
    assert_close(fit.cv.loss, loss)
    assert fit.bandwidth == pytest.approx(grid[loss.argmin()])


@pytest.mark.parametrize("weights", [np.ones(ROWS), WEIGHTS], ids=["ols", "wls"])
@pytest.mark.parametrize("hac_lags", [0, 3])
def test_constant_fit_equals_statsmodels(weights, hac_lags):
    fit = tvjax.regress(Y, X, weights=weights, hac_lags=hac_lags)
    covariance = (
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}} if hac_lags else {"cov_type": "HC0"}
    )
    expected = sm.WLS(Y, sm.add_constant(X), weights=weights).fit(**covariance)
    assert_close(fit.params, expected.params)
    assert_close(fit.cov, expected.cov_params())


def test_kernel_2sls_equals_linearmodels():
    fit, model, _ = fits("iv-overidentified")
    for date, centre in enumerate(model.centres):
        weights = np.exp(-0.5 * ((np.arange(ROWS) - centre) / 20) ** 2)
        expected = IV2SLS(Y, sm.add_constant(X[:, 0]), X[:, 1:], Z[:, 1:], weights=weights).fit(
            cov_type="kernel", kernel="bartlett", bandwidth=2
        )
        assert_close(fit.params[date], expected.params)
        assert_close(fit.cov[date], expected.cov)


def test_strength_with_one_endogenous_regressor_is_the_robust_first_stage_f():
    first_stage = sm.OLS(X[:, 1], sm.add_constant(Z)).fit(cov_type="HC0")
    expected = first_stage.f_test(np.eye(5)[2:]).fvalue
    assert tvjax.regress(Y, X[:, :2], z=Z).strength == pytest.approx(expected, rel=1e-8)
