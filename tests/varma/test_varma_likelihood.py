"""The likelihood, its maximum and what follows from them, against statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvjax
from tests.varma.varma_reference import HORIZON, Y, fitted, pack, params_of, state_space

# Variables, ar, ma and intercept.
MODELS = [(2, 1, 1, True), (2, 2, 0, True), (2, 0, 1, False), (1, 1, 2, True)]


@pytest.fixture(scope="module", params=MODELS, ids=str)
def pair(request):
    """Our fit, and statsmodels' filter at our estimates."""
    count, ar, ma, intercept = request.param
    y = Y[:, :count] if intercept else Y - Y.mean(axis=0) + 0.1
    fit = tvjax.varma(y, ar=ar, ma=ma, intercept=intercept)
    model = state_space(y, ar, ma, intercept)
    return fit, model.filter(params_of(fit, intercept), cov_type="none")


@pytest.mark.parametrize(("ar", "ma"), [(1, 1), (2, 1), (1, 3), (0, 2), (3, 0)])
def test_the_likelihood_equals_varmaxs_away_from_the_maximum(ar, ma):
    rng = np.random.default_rng(ar + 10 * ma)
    coefs = 0.2 * rng.normal(size=(ar, 2, 2)), 0.25 * rng.normal(size=(ma, 2, 2))
    values = *coefs, np.array([0.3, -1.0]), np.array([[1.5, -0.4], [-0.4, 0.7]])
    expected = state_space(Y, ar, ma).loglike(pack(*values))
    assert fitted().loglik_at(*values) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("root", [-1.0, 0.999, 1.5])
def test_the_likelihood_is_exact_on_and_beyond_the_invertibility_boundary(root):
    fit = fitted()
    values = fit.ar_coefs, np.array([[[root, 0.3], [0.0, 0.2]]]), fit.intercept, fit.sigma
    expected = state_space(Y, 1, 1).loglike(pack(*values))
    assert fit.loglik_at(*values) == pytest.approx(expected, rel=1e-8)


def test_there_is_no_likelihood_outside_the_model():
    fit = fitted()
    assert np.isnan(fit.loglik_at(1.01 * np.eye(2)[None], fit.ma_coefs, fit.intercept, fit.sigma))
    assert np.isnan(fit.loglik_at(fit.ar_coefs, fit.ma_coefs, fit.intercept, np.diag([1.0, -1])))


def test_the_likelihood_and_criteria_are_statsmodels(pair):
    fit, theirs = pair
    assert fit.ok and fit.status == tvjax.Status.OK
    expected = [theirs.llf, theirs.aic, theirs.bic, theirs.hqic]
    assert_allclose([fit.loglik, fit.aic, fit.bic, fit.hqic], expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_the_maximum_is_no_lower_than_statsmodels(pair):
    fit, theirs = pair
    found = theirs.model.fit(disp=False, maxiter=200, return_params=True)
    assert fit.loglik >= theirs.model.loglike(found) - 1e-6
    assert np.abs(theirs.model.score(theirs.params)).max() / len(Y) < 1e-4


def test_residuals_are_the_kalman_filters_prediction_errors(pair):
    fit, theirs = pair
    assert_allclose(fit.residuals, theirs.forecasts_error.T, atol=1e-9)


def test_forecasts_and_their_errors_are_the_kalman_filters(pair):
    fit, theirs = pair
    ours, expected = fit.forecast(HORIZON), theirs.get_forecast(HORIZON)
    assert_allclose(ours.mean, expected.predicted_mean.reshape(HORIZON, -1), atol=1e-9)
    assert_allclose(ours.se, expected.se_mean.reshape(HORIZON, -1), atol=1e-9)


def test_moving_average_matrices_are_statsmodels(pair):
    fit, theirs = pair
    columns = [theirs.impulse_responses(HORIZON, i) for i in range(len(fit.sigma))]
    psi = fit.psi(HORIZON)
    assert_allclose(psi, np.stack(columns, axis=-1).reshape(psi.shape), atol=1e-12)


def test_the_mean_and_roots_follow_from_the_coefficients(pair):
    fit, _ = pair
    count = len(fit.sigma)
    assert_allclose(fit.mean - fit.ar_coefs.sum(axis=0) @ fit.mean, fit.intercept, atol=1e-12)
    for coefs, root in zip([fit.ar_coefs, -fit.ma_coefs], fit.largest_roots, strict=True):
        expected, size = 0, len(coefs) * count
        if size:
            companion = np.vstack([np.hstack(coefs), np.eye(size - count, size)])
            expected = np.abs(np.linalg.eigvals(companion)).max()
        assert root == pytest.approx(expected, abs=1e-6)


def test_an_invertible_ma2_is_reached_although_its_negative_is_not_invertible():
    errors = np.random.default_rng(3).normal(size=len(Y) + 2)
    y = np.convolve(errors, [1, 1.0, 0.6], "valid")[:, None]
    fit = tvjax.varma(y, ar=1, ma=2)
    assert fit.ok
    assert_allclose(fit.ma_coefs.ravel(), [1.0, 0.6], atol=0.2)
    assert fit.largest_roots[1] == pytest.approx(np.abs(np.roots([1, *fit.ma_coefs.ravel()])).max())
