import functools

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from tvjax.kernels.least_squares import Regression, whiten
from tvjax.kernels.status import Status
from tvjax.kernels.windows import Smoother

ROWS, DATE, BANDWIDTH = 60, 20, 15.0
DISTANCE = (np.arange(ROWS) - DATE) / BANDWIDTH
KERNEL = np.maximum(1 - DISTANCE**2, 0)


@functools.partial(jax.jit, static_argnames="degree")
def fit(y, x, multipliers, z=None, degree=0):
    """The level coefficients at one date, their White covariance, and the status."""
    regression = Regression.prepare(y[:, None], x, multipliers, z=z)
    smoother = Smoother(BANDWIDTH, "epanechnikov", degree, 0, ROWS)
    window = smoother.window(float(DATE), regression.weights)
    solution = regression.solver(windows=1, length=ROWS)(window)
    scores = window.weights * regression.residuals(solution, window)
    influence = regression.leverage(solution, window) * scores
    return regression.coefficients(solution)[:, 0], influence @ influence.T, solution.status


@pytest.fixture
def data(rng):
    z = rng.normal(size=(ROWS, 3))
    x = 5 + z @ rng.normal(size=(3, 2)) + rng.normal(size=(ROWS, 2))
    return x @ [1, -2] + rng.normal(size=ROWS), x, z


@pytest.mark.parametrize("degree", [0, 1])
def test_a_window_with_gaps_equals_weighted_least_squares(degree, data, rng):
    y, x, _ = data
    y[18], x[25, 1] = np.nan, np.nan
    multipliers = rng.uniform(size=ROWS)
    design = np.hstack([sm.add_constant(x) * np.c_[DISTANCE**p] for p in range(degree + 1)])
    model = sm.WLS(y, design, weights=KERNEL * multipliers, missing="drop")
    expected = model.fit(cov_type="HC0")
    coefs, cov, status = fit(y, x, multipliers, degree=degree)
    assert status == Status.OK
    assert_allclose(coefs, expected.params[:3], rtol=1e-9)
    assert_allclose(cov, expected.cov_params()[:3, :3], rtol=1e-8)


def test_instruments_give_weighted_two_stage_least_squares(data):
    y, x, z = data
    design, instruments = sm.add_constant(x), sm.add_constant(z)
    fitted = instruments @ sm.WLS(design, instruments, weights=KERNEL).fit().params
    bread = np.linalg.solve(fitted.T * KERNEL @ design, fitted.T * KERNEL)
    influence = bread * (y - design @ bread @ y)
    coefs, cov, status = fit(y, x, np.ones(ROWS), z)
    assert status == Status.OK
    assert_allclose(coefs, bread @ y, rtol=1e-9)
    assert_allclose(cov, influence @ influence.T, rtol=1e-8)


def test_a_failed_window_says_why_and_stays_finite(data):
    y, x, z = data
    ones, two_rows = np.ones(ROWS), 1.0 * ((KERNEL == 0) | (abs(DISTANCE - 0.03) < 0.05))
    flat = np.c_[KERNEL > 0]
    cases = [
        (Status.TOO_FEW_ROWS, x, two_rows, z),
        (Status.SINGULAR_DESIGN, np.where(flat, [3.0, 4.0], x), ones, z),
        (Status.SINGULAR_DESIGN, x[:, [0, 0]], ones, z),
        (Status.NO_INSTRUMENT, x, ones, np.where(flat, 0, z)),
    ]
    for expected, *arguments in cases:
        coefs, cov, status = fit(y, *arguments)
        assert status == expected
        assert np.isfinite(coefs).all() and np.isfinite(cov).all()


@pytest.mark.parametrize("intercept", [False, True])
def test_whitened_columns_are_orthonormal_over_the_used_rows(intercept, data):
    x, used = data[1], np.arange(ROWS) % 7 != 0
    x[~used] = np.nan
    columns, to_original = jax.device_get(jax.jit(whiten, static_argnums=2)(x, used, intercept))
    assert_allclose(columns @ columns.T / used.sum(), np.eye(2 + intercept), atol=1e-13)
    assert_array_equal(columns[:, ~used], 0)
    design = sm.add_constant(x[used]) if intercept else x[used]
    assert_allclose(design @ to_original, columns.T[used], atol=1e-12)
