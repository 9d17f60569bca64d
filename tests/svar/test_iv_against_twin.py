"""`svar_iv` against the NumPy twin. Each case mixes options, as each one costs a compilation."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tests import influence as ref
from tests.svar import twin
from tests.svar.samples import ROWS, cauchy, sample, uneven_weights, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

Y, Z, EXOG = sample()
LONG_Y, LONG_Z, LONG_EXOG = sample(rows=300)
NOISE = np.random.default_rng(2).normal(size=ROWS)

CASES = {
    "external-sd-short-instrument": {
        "y": with_gaps(Y, (40, 1)),
        "z": with_gaps(Z, slice(20), 60),
        "bandwidth": 25.0,
        "at": [2, 41, 89],
        "weights": uneven_weights(),
        "hac_lags": 3,
    },
    "external-unit-constant-weak": {
        "y": Y,
        "z": NOISE,
        "exog": EXOG,
        "scale": "unit",
        "shock": 2,
        "size": -2.5,
        "cumulative": True,
    },
    "external-anchor-linear-window": {
        "y": with_gaps(LONG_Y, (160, 0)),
        "z": with_gaps(LONG_Z, slice(130, 135)),
        "exog": LONG_EXOG[:, :1],
        "scale": "unit",
        "anchor": 150,
        "shock": 1,
        "bandwidth": 45.5,
        "kernel": "epanechnikov",
        "degree": 1,
        "at": [10, 150, 170, 299],
        "hac_lags": 2,
    },
    "internal-sd-callable": {
        "y": Y,
        "z": with_gaps(Z, slice(6), 45),
        "exog": with_gaps(EXOG, (70, 2)),
        "method": "internal",
        "shock": 1,
        "size": 3.0,
        "bandwidth": 20.0,
        "kernel": cauchy,
        "degree": 1,
        "u": [0.255, 0.5, 1.0],
    },
    "internal-anchor-window": {
        "y": LONG_Y,
        "z": LONG_Z,
        "exog": LONG_EXOG[:, :1],
        "method": "internal",
        "scale": "unit",
        "anchor": 60,
        "cumulative": True,
        "bandwidth": 40.0,
        "kernel": "triangular",
        "at": [45, 60, 280],
        "weights": uneven_weights(300),
        "hac_lags": 4,
    },
    "internal-unit-weak": {
        "y": Y,
        "z": NOISE,
        "method": "internal",
        "scale": "unit",
        "shock": 2,
        "bandwidth": 25.0,
        "at": [2, 41, 89],
    },
}
EXTERNAL = [case for case in CASES if case.startswith("external")]
every_case = pytest.mark.parametrize("case", CASES)


@cache
def fits(case):
    """Our fit, the twin, and the twin's fit."""
    arguments = CASES[case] | {"lags": 2, "horizon": 4}
    model = twin.SvarIv(**arguments)
    return tvjax.svar_iv(**arguments), model, model.fit()


def assert_close(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(actual, expected, rtol=1e-7, atol=1e-11)


@every_case
def test_estimates_and_standard_errors(case):
    fit, model, expected = fits(case)
    assert np.all(fit.ok)
    for name in ["irf", "se", "strength", "n_eff", *(["fevd", "alpha"] if model.external else [])]:
        assert_close(getattr(fit, name), expected[name])


@every_case
def test_only_the_normalised_response_has_no_standard_error(case):
    fit, model, expected = fits(case)
    fixed = expected["se"] < 1e-12
    assert fixed.any() == (model.scale == "unit")
    assert_array_equal(fit.se == 0, fixed)


@every_case
def test_anderson_rubin_sets(case):
    fit, _, expected = fits(case)
    bands = fit.bands(level=0.95, kind="anderson_rubin")
    lower, upper, shape = twin.anderson_rubin(expected, 0.95)
    assert_array_equal(bands.shape, shape)
    assert_close(bands.lower, lower)
    assert_close(bands.upper, upper)


def test_the_cases_reach_every_shape_of_set():
    shapes = [twin.anderson_rubin(fits(case)[2], 0.95)[2].ravel() for case in CASES]
    assert set(np.concatenate(shapes)) == {0, 1, 2}


@pytest.mark.parametrize("case", ["external-sd-short-instrument", "internal-anchor-window"])
def test_sup_t_value_is_the_quantile_of_the_largest_t(case):
    fit, model, expected = fits(case)
    bands = fit.bands(level=0.9, kind="sup_t", draws=50_000)
    critical = np.reshape(bands.critical, (3, 3))
    assert_close(bands.upper, fit.irf + critical[:, None] * fit.se)
    for date, variable in np.ndindex(3, 3):
        terms = expected["terms"][date, :, :, variable]
        covered = ref.sup_t_coverage(terms, model.var.hac_lags, critical[date, variable])
        assert covered == pytest.approx(0.9, abs=0.006)  # 3.6 errors of the two simulations


@pytest.mark.parametrize("case", EXTERNAL)
def test_shocks(case):
    fit, model, _ = fits(case)
    assert_close(fit.shocks(), model.shocks())


@pytest.mark.parametrize(
    "case",
    ["external-sd-short-instrument", "external-anchor-linear-window", "internal-sd-callable"],
)
def test_invertibility_and_portmanteau(case):
    fit, model, _ = fits(case)
    for test, expected in [
        (fit.invertibility_test(), model.invertibility_test()),
        (fit.invertibility_test(small_sample=False), model.invertibility_test(small_sample=False)),
        (fit.portmanteau(5), model.plain.portmanteau(5)),
    ]:
        assert_close(test.stat, expected["stat"])
        assert_close(test.pvalue, expected["pvalue"])


def test_cross_validation_loss_and_choice():
    arguments = CASES["external-sd-short-instrument"] | {"lags": 2, "horizon": 4}
    grid, loss = twin.SvarIv(**arguments).augmented.cv(conditioning=1)
    fit = tvjax.svar_iv(**arguments | {"bandwidth": "cv"})
    assert_close(fit.cv.grid, grid)
    assert_close(fit.cv.loss, loss)
    assert fit.bandwidth == pytest.approx(grid[loss.argmin()])
    assert_close(fit.irf, tvjax.svar_iv(**arguments | {"bandwidth": grid[loss.argmin()]}).irf)
