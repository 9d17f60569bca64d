"""Responses and standard errors, against numerical derivatives of statsmodels' likelihood."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import tvjax
from tests.varma import varma_reference as reference
from tests.varma.varma_reference import AR, HORIZON, IMPACT, MA, PROXY, ROWS, Y, fitted, params_of

MODEL = reference.state_space(Y, 1, 1)


def derivative(function, at):
    return approx_fprime(at, function, 1e-5, centered=True)


def propagate(ar, ma, impact):
    later = [np.linalg.matrix_power(ar, step) @ (ar + ma) for step in range(HORIZON)]
    return np.array([np.eye(2), *later]) @ impact


def responses_at(params, shock, scale, covariance=None):
    """Recursive responses, or those to a proxy with this covariance with the residuals."""
    root = np.zeros((2, 2))
    root[np.tril_indices(2)] = params[10:]
    impact = root[:, shock]
    if covariance is not None:
        impact = covariance / np.linalg.norm(np.linalg.solve(root, covariance))
    impact = impact / impact[shock] if scale == "unit" else impact
    return propagate(*params[2:10].reshape(2, 2, 2), impact)


def proxy_moments(params):
    errors = MODEL.filter(params, return_ssm=True).forecasts_error.T
    return (errors - errors.mean(axis=0)) * (PROXY - PROXY.mean())[:, None]


@pytest.fixture(scope="module")
def covariances():
    """The inverse observed information, the sandwich, and each row's influence."""
    params = params_of(fitted())
    inverse = np.linalg.inv(-approx_hess3(params, MODEL.loglike))
    influence = derivative(MODEL.loglikeobs, params) @ inverse
    return inverse, influence.T @ influence, influence


@pytest.mark.parametrize("robust", [False, True])
def test_coefficient_errors_match_a_numerical_hessian(covariances, robust):
    def by_term(values):
        return np.vstack([values[:2], *values[2:10].reshape(2, 2, 2).swapaxes(1, 2)])

    ours = fitted().coefficients(robust=robust)
    assert_allclose(ours.params, by_term(params_of(fitted())), atol=1e-12)
    assert_allclose(ours.se, by_term(np.sqrt(np.diag(covariances[robust]))), rtol=1e-4)


@pytest.mark.parametrize(("shock", "scale", "robust"), [(0, "sd", False), (1, "unit", True)])
def test_recursive_responses_match_the_delta_method(covariances, shock, scale, robust):
    fit, params = fitted(), params_of(fitted())
    ours = fit.responses(HORIZON, shock=fit.names[shock], scale=scale, robust=robust)
    assert_allclose(ours.irf, responses_at(params, shock, scale), atol=1e-12)
    assert_allclose(fit.irf(HORIZON, shock=shock, scale=scale), ours.irf, atol=1e-12)
    slopes = derivative(lambda at: responses_at(at, shock, scale).T.ravel(), params)
    slopes = slopes.reshape(2, HORIZON + 1, -1)
    expected = slopes @ covariances[robust] @ slopes.swapaxes(1, 2)
    assert_allclose(ours.cov, expected, rtol=1e-3, atol=1e-7)
    assert_allclose(ours.se, np.sqrt(np.einsum("vhh->hv", expected)), rtol=1e-4, atol=1e-9)


def test_proxy_responses_and_errors_match_the_stacked_moments(covariances):
    params = params_of(fitted())
    moments = proxy_moments(params)
    covariance = moments.mean(axis=0)
    ours = fitted().responses(HORIZON, z=PROXY)
    assert_allclose(ours.irf, responses_at(params, 0, "sd", covariance), atol=1e-9)

    feedback = derivative(lambda at: proxy_moments(at).mean(axis=0), params)
    influence = covariances[2]
    influence = np.hstack([influence, (moments - covariance) / ROWS + influence @ feedback.T])
    slopes = derivative(
        lambda at: responses_at(at[:-2], 0, "sd", at[-2:]).ravel(), np.r_[params, covariance]
    )
    assert_allclose(ours.se.ravel(), np.linalg.norm(influence @ slopes.T, axis=0), rtol=1e-3)


def test_a_shorter_proxy_is_matched_by_date():
    fit = fitted()
    z = reference.FRAME.assign(z=PROXY)["z"].iloc[60:-10]
    covariance = np.cov(np.asarray(fit.residuals)[60:-10].T, z)[2, :2]
    expected = responses_at(params_of(fit), 1, "unit", covariance)
    assert_allclose(fit.irf(HORIZON, z=5 + 3 * z, shock="rate", scale="unit"), expected, atol=1e-9)


def test_intervals_cover_the_true_responses(x64):
    """Within three Monte Carlo errors of 90%, under vmap; a flagged fit does not cover."""
    count = 200
    samples = map(np.stack, zip(*map(reference.simulate, range(count)), strict=True))

    def responses(y, z):
        fit = tvjax.varma(y, ar=1, ma=1)
        return [(one.irf, one.se) for one in (fit.responses(HORIZON), fit.responses(HORIZON, z=z))]

    runs = jax.device_get(jax.jit(jax.vmap(responses))(*samples))
    for (irf, se), z in zip(runs, [None, PROXY], strict=True):
        alone = fitted().responses(HORIZON, z=z)
        assert_allclose([irf[0], se[0]], [alone.irf, alone.se], atol=1e-4)
        covered = np.abs(irf - propagate(AR, MA, IMPACT[:, 0])) <= 1.6449 * se
        assert covered.mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.9 * 0.1 / count))
