import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import S_hac_simple

from tvjax.kernels.hac import bartlett_covariance, bartlett_variance, moving_sums


@pytest.mark.parametrize("lags", [0, 1, 8, 9, 25])  # both forms, and more lags than rows
def test_bartlett_sums_and_their_gradient(lags, rng):
    terms = rng.normal(size=(2, 3, 20))

    @jax.jit
    def run(x):
        slope = jax.grad(lambda x: bartlett_variance(x, lags).sum())(x)
        return bartlett_covariance(x, lags), bartlett_variance(x, lags), moving_sums(x, lags), slope

    covariance, variance, sums, slope = run(terms)
    expected = np.stack([S_hac_simple(block.T, nlags=lags) for block in terms])
    assert_allclose(covariance, expected, atol=1e-12)
    assert_allclose(variance, np.einsum("bii->bi", expected))
    window = np.ones(lags + 1) / np.sqrt(lags + 1)
    assert_allclose(sums, np.apply_along_axis(np.convolve, -1, terms, window), atol=1e-13)
    apart = abs(np.arange(20) - np.arange(20)[:, None])
    assert_allclose(slope, 2 * terms @ np.maximum(1 - apart / (lags + 1), 0), atol=1e-12)
