import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.tsatools import lagmat
from statsmodels.tsa.vector_ar.var_model import forecast, ma_rep

from tvjax.kernels.lags import lag_matrix, moving_average, recurse, stack_lags


def test_lags_and_leads_are_filled_outside_the_sample():
    stacked = jax.jit(lambda x: stack_lags(x, np.array([0, 2, -1, 9]), -1.0))(np.arange(3.0))
    assert_array_equal(stacked, [[0, -1, 1, -1], [1, -1, 2, -1], [2, 0, -1, -1]])


def test_the_lag_matrix_equals_statsmodels_with_nan_for_its_zeros(rng):
    series = rng.normal(size=(10, 2))
    expected = lagmat(series, 3, trim="forward")
    lagged = jax.jit(lag_matrix, static_argnums=1)
    assert_array_equal(lagged(series, 3), np.where(expected == 0, np.nan, expected))
    assert lagged(series, 0).shape == (10, 0)


@pytest.mark.parametrize(("lags", "horizon"), [(1, 6), (3, 9), (4, 2), (2, 0)])
def test_moving_average_matrices_equal_statsmodels(lags, horizon, rng):
    coefs = 0.3 * rng.normal(size=(lags, 3, 3))
    matrices = jax.jit(moving_average, static_argnums=1)(coefs, horizon)
    assert_allclose(matrices, ma_rep(coefs, horizon), atol=1e-13)


def test_the_recursion_equals_statsmodels_forecast(rng):
    coefs, past, forcing = (rng.normal(size=shape) for shape in [(3, 2, 2), (3, 2), (6, 2)])
    path = jax.jit(recurse)(coefs, past[::-1, :, None], forcing[..., None])
    assert_allclose(np.squeeze(path), forecast(past, coefs, np.eye(2), 6, exog=forcing))
