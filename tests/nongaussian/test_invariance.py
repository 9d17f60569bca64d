"""What must not change the answer: units, row order, precision and JAX's transformations."""

import jax
import numpy as np
import pytest

import tvjax
from tests.nongaussian import twin
from tests.nongaussian.market import FRAME, LAGS, TRUTH, Y, assert_close, fit_market, shared_fit
from tests.transforms import (
    assert_lowers_for_accelerators,
    central_difference,
    compilations,
)

pytestmark = pytest.mark.filterwarnings("ignore:The .* confidence set:tvjax.EstimationWarning")


@pytest.mark.parametrize("units", [(1e-6, 1e-6), (1e6, 1e6), (1e3, 1e-3)])
def test_units_and_levels_only_rescale_and_compile_nothing(units):
    fit, units = fit_market(), np.array(units)  # an earlier module's programs may be gone
    with compilations() as compiled:
        other = fit_market((FRAME + 1000) * units, fit.grid * units[1] / units[0])
    assert not compiled
    assert_close(other.stat, fit.stat, 1e-7)
    assert_close(np.array([other.irf, other.se]) / units[:, None], [fit.irf, fit.se], 1e-7)


def test_rows_follow_the_calendar():
    assert_close(fit_market(FRAME.sample(frac=1, random_state=0)).stat, shared_fit().stat)
    blanked = FRAME.copy()
    blanked.iloc[50] = np.nan
    assert_close(fit_market(FRAME.drop(FRAME.index[50])).stat, fit_market(blanked).stat)


def test_float32_keeps_three_digits_far_from_zero():
    single, double = fit_market(FRAME + 100, dtype="float32"), shared_fit()
    assert single.stat.dtype == single.se.dtype == np.float32
    for field in ("stat", "irf", "se"):
        assert_close(getattr(single, field), getattr(double, field), 1e-3)


def test_gradients_under_jit_and_vmap_are_the_twins_differences(x64):
    def stat(y, alpha):
        test = tvjax.nongaussian_test(y, alpha, lags=LAGS, model="supply_demand")
        return test.stat, test.status

    def expected(y, alpha):
        return twin.score_test(y, alpha, LAGS, "supply_demand").stat

    gradients = jax.vmap(jax.value_and_grad(stat, (0, 1), has_aux=True), (0, None))
    (values, status), (in_y, in_alpha) = jax.jit(gradients)(np.stack([Y, 0 * Y]), TRUTH)
    assert status[0] == 0 and status[1] != 0 and np.isnan(values[1])
    assert_close(values[0], expected(Y, TRUTH))
    move = np.random.default_rng(0).normal(size=Y.shape)
    slope = central_difference(lambda y: expected(y, TRUTH), Y, move, 1e-6)
    assert_close(np.vdot(in_y[0], move), slope, 1e-5)
    slopes = [central_difference(lambda a: expected(Y, a), TRUTH, e, 1e-6) for e in np.eye(2)]
    assert_close(in_alpha[0], slopes, 1e-5)


def test_the_design_bands_and_rivals_lower_for_accelerators():
    def everything(key):
        sample = tvjax.designs.nongaussian_var(key, rows=60)
        fit = tvjax.nongaussian_svar(sample.y, lags=1, horizon=1, grid=np.array([0.1, 0.6]))
        return fit.bands().lower, tvjax.nongaussian_rival_tests(sample.whitened, sample.alpha)

    assert_lowers_for_accelerators(everything, jax.random.key(0))
