"""`var` against the NumPy twin."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvjax
from tests import influence as ref
from tests.svar import twin
from tests.svar.samples import sample, uneven_weights, with_gaps

Y, _, EXOG = sample()
LONG_Y = sample(rows=300)[0]

CASES = {
    "linear-controls": {
        "y": with_gaps(Y, (40, 1)),
        "exog": EXOG[:, :2],
        "bandwidth": 25.0,
        "degree": 1,
        "u": [0.3, 0.755],
        "weights": uneven_weights(),
        "hac_lags": 2,
    },
    "window": {"y": LONG_Y[:, :2], "bandwidth": 30.0, "kernel": "uniform", "at": [2, 150, 299]},
}
every_case = pytest.mark.parametrize("case", CASES)


@cache
def fits(case):
    model = twin.Var(lags=2, **CASES[case])
    return tvjax.var(lags=2, **CASES[case]), model, model.fit(horizon=4)


def assert_close(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(actual, expected, rtol=1e-7, atol=1e-11)


@every_case
def test_coefficients_and_standard_errors(case):
    fit, model, expected = fits(case)
    for name in ["coefs", "coefs_se", "intercept", "intercept_se", "sigma", "n_eff"]:
        assert_close(getattr(fit, name), expected[name])
    if model.exog is not None:
        assert_close(fit.exog_coefs, expected["exog_coefs"])


@pytest.mark.parametrize(
    ("case", "name"), [("linear-controls", "irf"), ("window", "cumulative_irf")]
)
def test_recursive_responses(case, name):
    fit, _, expected = fits(case)
    responses = fit.irf(4, cumulative=name == "cumulative_irf")
    assert_close(responses.irf, expected[name])
    assert_close(responses.se, expected[f"{name}_se"])


def test_sup_t_value_of_recursive_responses():
    fit, model, _ = fits("linear-controls")
    critical = np.reshape(fit.irf(4).bands(kind="sup_t", draws=50_000).critical, (2, 3, 3))
    terms = ref.influence(lambda m: model.estimate(model.centres[1], m, 4), model.multipliers)
    for variable, shock in np.ndindex(3, 3):
        path = terms["irf"][:, :, variable, shock]
        covered = ref.sup_t_coverage(path, model.hac_lags, critical[1, variable, shock])
        assert covered == pytest.approx(0.9, abs=0.006)  # 3.6 errors of the two simulations


@every_case
def test_forecast_uses_the_fit_at_the_last_row(case):
    fit, model, _ = fits(case)
    future = None if model.exog is None else np.arange(6.0).reshape(3, 2)
    forecast = fit.forecast(3, exog=future)
    mean, se = model.forecast(3, future)
    assert_close(forecast.mean, mean)
    assert_close(forecast.se, se)


def test_portmanteau():
    fit, model, _ = fits("window")
    assert_close(fit.portmanteau(6).stat, model.portmanteau(6)["stat"])


@pytest.mark.parametrize("case", ["linear-controls", "window"])
def test_cross_validation_loss(case):
    grid, loss = fits(case)[1].cv()
    fit = tvjax.var(lags=2, **CASES[case] | {"bandwidth": "cv"})
    assert_close(fit.cv.grid, grid)
    assert_close(fit.cv.loss, loss)
    assert fit.bandwidth == pytest.approx(grid[loss.argmin()])
