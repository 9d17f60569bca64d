"""`svar_iv` and `var` under `jit`, `vmap` and `grad`, and in float32."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tests.svar.samples import sample
from tests.transforms import assert_lowers_for_accelerators, central_difference, compilations

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

Y, Z, _ = sample()
# Unit scaling fixes one response, whose zero standard error must not spoil the gradient.
OPTIONS = {"external": {"scale": "sd"}, "internal": {"scale": "unit", "shock": 2}}
every_method = pytest.mark.parametrize("method", OPTIONS)


def estimate(y, z, bandwidth, method):
    return tvjax.svar_iv(
        y,
        z,
        lags=2,
        horizon=4,
        bandwidth=bandwidth,
        at=[2, 41, 89],
        method=method,
        **OPTIONS[method],
    )


def score(y, z, bandwidth, method):
    fit = estimate(y, z, bandwidth, method)
    return jnp.sum(jnp.sin(fit.irf) + fit.se), fit


@partial(jax.jit, static_argnames="method")
def gradients(y, z, method):
    """Gradients and fits of a batch of replications."""
    gradient = jax.grad(partial(score, method=method), (0, 1, 2), has_aux=True)
    return jax.vmap(gradient, (0, 0, None))(y, z, 25.0)


@every_method
@pytest.mark.parametrize("argument", range(3), ids=["y", "z", "bandwidth"])
def test_gradient_equals_finite_differences(x64, method, argument):
    point = [Y, Z, 25.0]
    direction = np.random.default_rng(7).choice([-1.0, 1.0], np.shape(point[argument]))
    expected = central_difference(
        lambda value: score(*point[:argument], value, *point[argument + 1 :], method)[0],
        point[argument],
        direction,
    )
    gradient = gradients(np.stack([Y] * 3), np.stack([Z] * 3), method)[0][argument][0]
    assert_allclose(np.sum(gradient * direction), expected, rtol=1e-6)


@every_method
@pytest.mark.parametrize(
    ("y", "z"),
    [(Y[:, [0, 1, 1]], Z), (Y, np.ones_like(Z)), (Y * np.nan, Z), (Y, Z * np.nan)],
    ids=["collinear", "constant-instrument", "no-rows", "no-instrument"],
)
def test_a_degenerate_replication_leaves_its_neighbours_untouched(x64, method, y, z):
    clean_gradients, clean = gradients(np.stack([Y] * 3), np.stack([Z] * 3), method)
    mixed_gradients, mixed = gradients(np.stack([Y, y, Y]), np.stack([Z, z, Z]), method)
    assert not mixed.ok[1].any() and np.isnan(mixed.irf[1]).all() and np.isnan(mixed.se[1]).all()
    assert mixed.ok[::2].all()
    for actual, expected in zip(
        [mixed.irf, mixed.se, *mixed_gradients],
        [clean.irf, clean.se, *clean_gradients],
        strict=True,
    ):
        assert np.isfinite(actual[::2]).all()
        assert_array_equal(actual[::2], expected[::2])


@every_method
def test_a_traced_fit_equals_a_concrete_one(x64, method):
    traced = gradients(np.stack([Y] * 3), np.stack([Z] * 3), method)[1].replication(2)
    concrete = estimate(Y, Z, 25.0, method)
    for name in ["irf", "se", "strength", "n_eff"]:
        assert_allclose(getattr(traced, name), getattr(concrete, name), rtol=1e-9)


def test_var_gradient_in_a_compact_bandwidth_equals_finite_differences(x64):
    """A traced bandwidth uses every row, and a concrete one a window."""
    y = sample(rows=200)[0][:, :2]

    def total_error(bandwidth):
        fit = tvjax.var(y, lags=1, bandwidth=bandwidth, kernel="epanechnikov", at=[1, 100])
        return jnp.sum(fit.coefs_se) + jnp.sum(fit.coefs)

    expected = central_difference(total_error, 20.5)
    assert_allclose(jax.jit(jax.grad(total_error))(20.5), expected, rtol=1e-6)


def test_svar_iv_lowers_for_accelerators():
    def outputs(y, z, bandwidth):
        fit = estimate(y, z, bandwidth, "external")
        bands = [fit.bands(kind=kind).upper for kind in ("sup_t", "anderson_rubin")]
        return bands, fit.shocks(), fit.invertibility_test().pvalue, fit.portmanteau(4).pvalue

    assert_lowers_for_accelerators(outputs, Y, Z, 25.0)


def test_var_lowers_for_accelerators():
    def outputs(y):
        fit = tvjax.var(y, lags=2, bandwidth="cv", at=40)
        return fit.coefs_se, fit.irf(4).se, fit.forecast(3).mean

    assert_lowers_for_accelerators(outputs, Y)


def test_new_data_bandwidth_and_level_do_not_recompile():
    def use(y, z, bandwidth, level):
        return estimate(y, z, bandwidth, "internal").bands(level=level, kind="anderson_rubin")

    use(Y, Z, 25.0, 0.9)
    with compilations() as compiled:
        use(*sample(seed=1)[:2], 31, 0.68)
    assert not compiled
    with compilations() as compiled:
        jax.jit(lambda x: x + 1)(0.0)
    assert compiled, "the counter must see a new program"


def test_float32_on_a_var_12_in_log_levels():
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(500, 4))
    growth = 0.25 + shocks @ (np.eye(4) + 0.4) * [5.0, 1.0, 0.5, 0.2]
    growth[1:] += 0.4 * growth[:-1].copy()
    y = np.array([300.0, 1100.0, 400.0, 450.0]) + growth.cumsum(axis=0)
    z = shocks[:, 0] + rng.normal(size=500)
    options = {"lags": 12, "horizon": 24, "bandwidth": 120.0, "at": [12, 130, 250, 380, 499]}
    double = tvjax.svar_iv(y, z, **options)
    single = tvjax.svar_iv(y, z, dtype="float32", **options)
    assert (double.irf.dtype, single.irf.dtype) == (np.float64, np.float32)
    assert np.max(np.abs(single.irf - double.irf) / double.se) < 0.003
    assert np.max(np.abs(single.se - double.se) / double.se) < 0.003
