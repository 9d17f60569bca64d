"""`panel_regress` under jit and grad, and in float32."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.panel.countries import BANDWIDTH, assert_close, fit_arrays, unbalanced
from tests.panel.twin import Twin
from tests.transforms import central_difference, compilations

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")


def awkward(seed=0):
    """Gaps, a unit that is never seen, and one whose regressor never moves."""
    y, x, z = unbalanced(seed)
    y[:, 8], x[:, 3, 0] = np.nan, 2.0
    return y, x, z


@pytest.mark.parametrize("first_stage", ["mean_group", "pooled"])
def test_gradients_through_gaps_dropped_units_and_failed_dates(first_stage, x64):
    y, x, z = awkward()
    y[22:], x, z = np.nan, x[..., :1], z[..., :2]

    def total(y, x, z, weights, bandwidth):
        fit = fit_arrays(y, x, z, first_stage=first_stage, weights=weights, bandwidth=bandwidth)
        fields = fit.params, fit.se, fit.unit_params, fit.hausman.stat, fit.j_test.pvalue
        return sum(map(jnp.nansum, fields))

    point, rng = (y, x, z, np.ones(y.shape), np.float64(BANDWIDTH)), np.random.default_rng(0)
    evaluate = jax.jit(jax.value_and_grad(total, range(5)))
    value, gradients = jax.device_get(evaluate(*point))
    twin = Twin(y, x, z=z, first_stage=first_stage, bandwidth=BANDWIDTH).fit()
    fields = twin.params, twin.se, twin.unit_params, twin.hausman, twin.j_pvalue
    assert twin.n_units[-1] == 0
    assert_close(value, sum(map(np.nansum, fields)))
    for i, gradient in enumerate(gradients):
        direction = rng.normal(size=gradient.shape)
        if i == 1:
            direction[:, 3] = 0  # the constant regressor stays so

        def along(moved, i=i):
            return float(evaluate(*point[:i], moved, *point[i + 1 :])[0])

        expected = central_difference(along, point[i], direction, 1e-6)
        assert np.sum(gradient * direction) == pytest.approx(expected, rel=1e-5)
    assert not gradients[0][np.isnan(y)].any()


def test_float32_on_data_far_from_zero():
    data = [(part + 100).astype(np.float32) for part in awkward()[:2]]
    single, double = fit_arrays(*data, None, dtype="float32"), fit_arrays(*data, None)
    assert (single.params.dtype, double.params.dtype) == (np.float32, np.float64)
    np.testing.assert_array_equal(single.unit_status, double.unit_status)
    assert np.max(np.abs(single.params - double.params) / double.se) < 1e-3
    assert_close(np.float64(single.se), double.se, 1e-3)


def test_new_data_and_bandwidth_do_not_compile():
    fit_arrays(*unbalanced(0))
    with compilations() as compiled:
        fit_arrays(*awkward(1), bandwidth=6.0)
    assert not compiled


def test_a_traced_date_outside_the_sample_fails():
    y = unbalanced()[0]
    ok = jax.jit(lambda at: fit_arrays(y, None, None, at=at).ok)(np.array([-3.0, 10, len(y) + 1]))
    assert ok.tolist() == [False, True, False]
