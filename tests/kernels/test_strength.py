import jax
import numpy as np
import pytest
import statsmodels.api as sm

from tvjax.kernels.strength import rank_statistic
from tvjax.kernels.windows import Smoother

ROWS, LAGS = 200, 2
KERNEL = np.exp(-0.5 * ((np.arange(ROWS) - 80) / 60) ** 2)


@jax.jit
def strength(x, z):
    window = Smoother(60.0, "gaussian", 0, LAGS, ROWS).window(80.0, np.ones(ROWS))
    return rank_statistic(x.T, z.T, window, LAGS)


@pytest.fixture
def z(rng):
    return sm.add_constant(rng.normal(size=(ROWS, 3)))


def test_one_endogenous_regressor_gives_the_robust_first_stage_f(z, rng):
    endogenous = z @ [1, 1, 0.4, 0.2] + rng.normal(size=ROWS) * (1 + abs(z[:, 2]))
    first_stage = sm.WLS(endogenous, z, weights=KERNEL)
    fit = first_stage.fit(cov_type="HAC", cov_kwds={"maxlags": LAGS, "use_correction": False})
    expected = fit.f_test(np.eye(4)[2:]).fvalue
    assert float(strength(np.c_[z[:, :2], endogenous], z)) == pytest.approx(expected, rel=1e-8)


def test_regressors_that_share_one_first_stage_are_weak(z, rng):
    noise = rng.normal(size=(ROWS, 2))
    assert strength(np.c_[z[:, 0], z[:, [1, 1]] + noise], z) < 3
    assert strength(np.c_[z[:, 0], z[:, [1, 2]] + noise], z) > 20


def test_exogenous_regressors_are_infinitely_strong(z):
    assert strength(z[:, :3], z) == np.inf
