"""`gmm` under grad, vmap and jit, in float32, and over simulated samples."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvjax
from tests.moments.gmm_twin import exponential_moments, exponential_sample, path, with_gaps
from tests.transforms import assert_lowers_for_accelerators, central_difference, compilations

DATA, WEIGHTS = with_gaps(exponential_sample())
INIT = np.zeros(2)
OPTIONS = {"kernel": "epanechnikov", "degree": 1, "hac_lags": 2, "at": [0, 60, 100, 130, 239]}


def local_linear(data, init=INIT, bandwidth=90.0, weights=WEIGHTS, **more):
    options = OPTIONS | {"bandwidth": bandwidth, "weights": weights} | more
    return tvjax.gmm(exponential_moments, data, init, **options)


@pytest.fixture(scope="module")
def expected():
    return path(exponential_moments, DATA, INIT, bandwidth=90.0, weights=WEIGHTS, **OPTIONS)


@pytest.mark.parametrize(("weighting", "degree"), [("two_step", 1), ("iterated", 0), ("cue", 0)])
def test_gradients_equal_finite_differences(x64, weighting, degree):
    rng = np.random.default_rng(2)
    mixture = rng.normal(size=(2, 2))

    @jax.jit
    def value_and_gradient(inputs, share_of_se):
        def outcome(inputs):
            def moments(theta, row):
                return exponential_moments(theta, row.at[0].add(inputs["constant"] * row[2]))

            fit = tvjax.gmm(
                moments,
                inputs["data"],
                INIT,
                weighting=weighting,
                bandwidth=inputs["bandwidth"],
                weights=inputs["weights"],
                degree=degree,
                hac_lags=1,
                at=[60, 239],
            )
            return jnp.sum(mixture * (share_of_se * fit.se + (1 - share_of_se) * fit.params))

        return jax.value_and_grad(outcome)(inputs)

    inputs = {"data": DATA, "weights": WEIGHTS, "bandwidth": 45.3, "constant": 0.1}
    inputs = jax.tree.map(np.asarray, inputs)
    directions = {
        "data": rng.normal(size=DATA.shape),
        "weights": rng.normal(size=len(DATA)) * WEIGHTS,
        "bandwidth": 10.0,
        "constant": 1.0,
    }
    for share_of_se in (0.0, 1.0):
        _, gradient = value_and_gradient(inputs, share_of_se)
        assert all(np.isfinite(leaf).all() for leaf in gradient.values())
        assert not np.asarray(gradient["data"])[[3, 60, 150]].any()
        for name, direction in directions.items():

            def value(moved, name=name, share_of_se=share_of_se):
                return value_and_gradient(inputs | {name: np.asarray(moved)}, share_of_se)[0]

            slope = central_difference(value, inputs[name], direction, step=1e-4)
            assert_allclose(np.sum(gradient[name] * direction), slope, rtol=1e-4, err_msg=name)


def test_a_degenerate_replication_fails_alone_under_vmap_in_float32(expected):
    no_regressor = DATA * [1, 0, 1, 1]
    fits = jax.jit(jax.vmap(local_linear))(np.stack([no_regressor, DATA]))
    assert fits.params.dtype == np.float32
    assert not fits.ok[0].any() and np.isnan(fits.params[0]).all() and np.isnan(fits.se[0]).all()
    assert fits.ok[1].all()
    assert_allclose((fits.params[1] - expected.params) / expected.se, 0, atol=0.01)
    assert_allclose(fits.se[1], expected.se, rtol=2e-3)


def test_float32_on_request(expected):
    fit = local_linear(DATA, dtype="float32")
    assert fit.params.dtype == fit.se.dtype == np.float32
    assert_allclose((fit.params - expected.params) / expected.se, 0, atol=0.01)
    assert_allclose(fit.se, expected.se, rtol=2e-3)
    assert_allclose(fit.j_test.stat, expected.j, rtol=2e-3)


def test_lowers_for_accelerators():
    def outputs(data, bandwidth):
        fit = local_linear(data, bandwidth=bandwidth, weighting="cue")
        return fit.params, fit.se, fit.j_test.pvalue

    assert_lowers_for_accelerators(outputs, DATA, 90.0)


def test_new_values_do_not_recompile():
    first = local_linear(DATA)
    with compilations() as compiled:
        second = local_linear(exponential_sample(1), INIT + 0.1, 89.5, WEIGHTS[::-1])
    assert not compiled
    assert not np.allclose(first.params, second.params)


@pytest.mark.usefixtures("optimised")
def test_local_linear_intervals_cover_at_both_ends_with_serially_correlated_moments(x64):
    # The first design of benchmarks/coverage_gmm.py. Its short samples cover less at the ends.
    at = np.array([0, 1999, 3999])

    def moments(theta, row):
        return (row[0] - theta[0] * row[1]) * row[2:]

    def covered(key):
        sample = tvjax.designs.drifting_iv(key, rows=4000, path="linear", persistence=0.5)
        data = jnp.column_stack([sample.y, sample.x, sample.z])
        options = OPTIONS | {"bandwidth": 800.0, "hac_lags": 6, "at": at}
        fit = tvjax.gmm(moments, data, np.zeros(1), **options)
        return jnp.abs(fit.params - sample.params[at]) < 1.96 * fit.se

    rates = np.mean(jax.lax.map(covered, jax.random.split(jax.random.key(0), 1000)), axis=0)
    assert ((rates > 0.89) & (rates < 0.975)).all(), rates
