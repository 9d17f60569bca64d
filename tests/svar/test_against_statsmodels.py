"""Without a bandwidth, the estimators are the textbook ones."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import tvjax
from tests.svar.samples import ROWS, sample

Y, Z, EXOG = sample()
# statsmodels divides the residual covariance by the degrees of freedom, not by the rows.
FREE_SHARE = (ROWS - 2 - 10) / (ROWS - 2)


@pytest.fixture(scope="module")
def fits():
    return tvjax.var(Y, lags=2, exog=EXOG), VAR(Y, exog=EXOG).fit(2)


def test_coefficients(fits):
    fit, expected = fits
    assert_allclose(fit.coefs, expected.coefs, rtol=1e-9)
    assert_allclose(fit.intercept, expected.params[0], rtol=1e-9)
    assert_allclose(fit.exog_coefs, expected.params[1:4].T, rtol=1e-9)
    assert_allclose(fit.sigma, expected.sigma_u_mle, rtol=1e-9)
    assert fit.n_eff == pytest.approx(expected.nobs)


def test_standard_errors_are_whites(fits):
    fit, expected = fits
    for equation in range(3):
        errors = sm.OLS(Y[2:, equation], expected.endog_lagged).fit(cov_type="HC0").bse
        assert_allclose(fit.intercept_se[equation], errors[0], rtol=1e-9)
        assert_allclose(fit.coefs_se[:, equation].ravel(), errors[4:], rtol=1e-9)


def test_recursive_responses_and_forecast(fits):
    fit, expected = fits
    assert_allclose(fit.irf(4).irf, expected.orth_ma_rep(4) * np.sqrt(FREE_SHARE), atol=1e-11)
    forecast = fit.forecast(3, exog=EXOG[:3])
    assert_allclose(forecast.mean, expected.forecast(Y[-2:], 3, exog_future=EXOG[:3]), rtol=1e-9)
    variances = np.diagonal(expected.mse(3), axis1=1, axis2=2)
    assert_allclose(forecast.se**2, variances * FREE_SHARE, rtol=1e-9)


def test_response_errors_equal_lutkepohls_when_sample_moments_are_gaussian():
    """Ours are robust and statsmodels' assume normal errors, so they agree only in the limit."""
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(20_000, 2)) @ np.array([[1.0, 0.5], [0.0, 0.8]])
    coefs = np.array([[0.6, 0.2], [-0.3, 0.5]])
    y = np.array(list(itertools.accumulate(shocks, lambda last, shock: coefs @ last + shock)))
    expected = VAR(y).fit(1).irf(4).stderr(orth=True)
    # A standard error from fourth moments has a relative error of sqrt(3.5 / rows) = 0.013.
    assert_allclose(tvjax.var(y, lags=1).irf(4).se, expected, rtol=0.04, atol=1e-12)


def test_portmanteau_is_test_whiteness(fits):
    fit, expected = fits
    test, whiteness = fit.portmanteau(6), expected.test_whiteness(6)
    assert_allclose(
        [test.stat, test.pvalue, test.df],
        [whiteness.test_statistic, whiteness.pvalue, whiteness.df],
        rtol=1e-9,
    )


def test_invertibility_is_test_causality():
    fit = tvjax.svar_iv(
        Y, Z, lags=2, horizon=4, exog=EXOG, scale="unit", shock=2, size=-2.5, cumulative=True
    )
    causality = VAR(np.column_stack([Z, Y]), exog=EXOG).fit(2).test_causality([1, 2, 3], [0])
    assert_allclose(fit.invertibility_test().stat, causality.test_statistic, rtol=1e-9)
