"""`regress` under `jit`, `vmap` and `grad`, and its invariances."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tvjax
from tests.moments.samples import ROWS, sample
from tests.transforms import assert_lowers_for_accelerators, central_difference, compilations

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

Y, X, Z = sample()


def estimate(y=Y, x=X, z=Z, bandwidth=20.0):
    return tvjax.regress(y, x, z=z, bandwidth=bandwidth, at=[0, 40, 79], hac_lags=2)


def score(y, x, z, bandwidth):
    fit = estimate(y, x, z, bandwidth)
    return jnp.sum(jnp.sin(fit.params) + fit.se), fit


@jax.jit
def gradients(y, x, z, bandwidth):
    return jax.vmap(jax.grad(score, (0, 1, 2, 3), has_aux=True))(y, x, z, bandwidth)


def batch(*xs):
    return np.stack([Y, Y]), np.stack(xs), np.stack([Z, Z]), np.array([20.0, 20.0])


@pytest.mark.parametrize("argument", range(4), ids=["y", "x", "z", "bandwidth"])
def test_gradient_equals_finite_differences(x64, argument):
    point = [Y, X, Z, 20.0]
    direction = np.random.default_rng(7).choice([-1.0, 1.0], np.shape(point[argument]))
    expected = central_difference(
        lambda value: score(*point[:argument], value, *point[argument + 1 :])[0],
        point[argument],
        direction,
    )
    gradient = gradients(*batch(X, X))[0][argument][0]
    assert_allclose(np.sum(gradient * direction), expected, rtol=1e-6)


def test_a_collinear_replication_leaves_its_neighbour_untouched(x64):
    clean_gradients, _ = gradients(*batch(X, X))
    mixed_gradients, fit = gradients(*batch(X, X[:, [0, 1, 1]]))
    assert not fit.ok[1].any() and np.isnan(fit.params[1]).all() and np.isnan(fit.se[1]).all()
    assert_allclose(fit.params[0], estimate().params, rtol=1e-9)
    assert_allclose(fit.se[0], estimate().se, rtol=1e-9)
    for mixed, clean in zip(mixed_gradients, clean_gradients, strict=True):
        assert_array_equal(mixed[0], clean[0])


def test_lowers_for_accelerators():
    def outputs(*arguments):
        fit = estimate(*arguments)
        return fit.se, fit.strength, fit.bands(kind="sup_t").upper

    assert_lowers_for_accelerators(outputs, Y, X, Z, 20.0)


def test_new_data_and_bandwidth_do_not_recompile():
    estimate()
    with compilations() as compiled:
        estimate(*sample(seed=1), bandwidth=33)
    assert not compiled


@given(powers=st.lists(st.integers(-6, 6), min_size=4, max_size=4))
def test_units_only_rescale_the_results(powers):
    y_unit, *x_units = 10.0 ** np.array(powers)
    fit, base = estimate(Y * y_unit, X * x_units, Z * [x_units[0], 1e3, 1, 1e-3]), estimate()
    factors = y_unit / np.array([1, *x_units])
    assert_allclose(fit.params, base.params * factors, rtol=1e-7)
    assert_allclose(fit.se, base.se * factors, rtol=1e-7)
    assert_allclose(fit.strength, base.strength, rtol=1e-7)


def test_bands_cover_a_drifting_slope(x64):
    rng = np.random.default_rng(0)
    rows, replications = 5 * ROWS, 600
    slope = np.linspace(0, 1, rows)
    x = rng.normal(size=(replications, rows))
    y = slope * x + rng.normal(size=x.shape) * np.sqrt(0.5 + 0.5 * x**2)
    at = np.arange(100, 301, 50)

    def covered(y, x):
        fit = tvjax.regress(y, x, bandwidth=50.0, at=at)
        bands = [fit.bands(), fit.bands(kind="sup_t", draws=1000)]
        inside = [(b.lower[:, 1] <= slope[at]) & (slope[at] <= b.upper[:, 1]) for b in bands]
        return inside[0].mean(), inside[1].all()

    pointwise, joint = jax.jit(jax.vmap(covered))(y, x)
    error = np.sqrt(0.9 * 0.1 / replications)
    assert np.mean(pointwise) == pytest.approx(0.9, abs=0.025)
    assert np.mean(joint) == pytest.approx(0.9, abs=0.025 + 2 * error)
