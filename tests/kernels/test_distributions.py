import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tvjax.kernels.distributions import chi2_tail, f_tail

chi2 = jax.jit(chi2_tail)
f = jax.jit(f_tail)


@pytest.mark.parametrize("df", [1.0, 6.0, 78.0])
def test_tails_equal_scipy_far_out(df):
    points = np.array([0, 0.01, 0.7, 1, 3, 12, np.nan])
    assert_allclose(chi2(df * points, df), stats.chi2.sf(df * points, df), rtol=1e-9)
    for residual_df in np.array([2.5, 58, 4000]):
        assert_allclose(f(points, df, residual_df), stats.f.sf(points, df, residual_df), rtol=1e-8)


def test_a_statistic_just_below_zero_is_not_significant():
    assert_allclose(chi2(np.full(7, -1e-12), 3.0), 1)


def test_the_f_tail_is_differentiable_in_the_statistic_and_the_residual_df():
    by_stat, by_df = jax.jit(jax.grad(f_tail, (0, 2)))(1.8, 6.0, 40.5)
    assert_allclose(by_stat, -stats.f.pdf(1.8, 6, 40.5), rtol=1e-9)
    difference = (stats.f.sf(1.8, 6, 40.501) - stats.f.sf(1.8, 6, 40.499)) / 0.002
    assert_allclose(by_df, difference, rtol=1e-5)
