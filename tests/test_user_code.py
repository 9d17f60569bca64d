"""A user's function is never stale, and tracing it leaves the user's own JAX code working."""

import pickle
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import tvjax
from tvjax.kernels.custom_kernels import freeze
from tvjax.kernels.row_function import RowFunction

X, Y = np.random.default_rng(0).normal(size=(2, 60))


def weighted_slope(weights):
    return np.polyfit(X, Y, 1, w=np.sqrt(weights))[0]


def laplace(v):
    return jnp.exp(-jnp.abs(v))


def test_a_kernel_is_read_as_it_is_at_each_fit():
    def kernel(v):
        return jnp.exp(-(jnp.abs(v) ** power[0]))

    power, distance, fits = np.array([2.0]), np.abs(np.arange(60) - 30) / 10, []
    for value in (2.0, 0.5):
        power[0] = value
        fits.append(tvjax.regress(Y, X, bandwidth=10, at=30, kernel=kernel))
        assert_allclose(fits[-1].params[0, 1], weighted_slope(np.exp(-(distance**value))))
    again = fits[0]._refit(fits[0].context)
    assert_allclose(again.params, fits[0].params)


def test_equal_kernels_share_a_compilation_and_others_are_left_as_they_are():
    first = freeze(laplace, np.float32)
    assert first == freeze(lambda v: laplace(v), np.float32) == pickle.loads(pickle.dumps(first))
    normalised = freeze(lambda v: laplace(v) / laplace(v).sum(), np.float32)
    assert_allclose(normalised(np.zeros(4, np.float32)), 0.25)


def with_rule(slope, curvature=1.0):
    @jax.custom_jvp
    def inner(x):
        return jnp.exp(x)

    @jax.custom_jvp
    def grow(x):
        return jnp.exp(x)

    inner.defjvp(lambda x, dx: (jnp.exp(x[0]), curvature * jnp.exp(x[0]) * dx[0]))
    grow.defjvp(lambda x, dx: (grow(x[0]), slope * inner(x[0]) * dx[0]))
    return RowFunction.trace(grow, jax.ShapeDtypeStruct((2,), np.float32)).traced


def test_derivative_rules_are_part_of_a_function():
    assert with_rule(1.0) == with_rule(1.0) != with_rule(1.5)
    assert with_rule(1.0) != with_rule(1.0, curvature=2.0)
    assert with_rule(np.ones(2, np.float32)) != with_rule(np.full(2, 2, np.float32))


def closing_over(table, how):
    def plain(x):
        return x + jnp.asarray(table)[1]

    def step(x, _):
        return plain(x), None

    loop = lambda x: lax.scan(step, x, length=1)[0]  # noqa: E731
    return {"plain": plain, "jit": jax.jit(plain), "scan": loop}[how]


@pytest.mark.parametrize("how", ["plain", "jit", "scan"])
def test_a_float64_study_and_float32_code_share_an_array(how):
    table = np.arange(4.0) / 3
    function, own = closing_over(table, how), jax.jit(lambda x: (x * table)[1])

    def study():
        return tvjax.monte_carlo(lambda key: function(0 * jax.random.normal(key)), replications=2)

    assert list(study()) == [1 / 3] * 2
    assert own(1.0) == np.float32(1 / 3) and jnp.sin(table).dtype == np.float32
    assert list(study()) == [1 / 3] * 2
    assert own(1.0) == np.float32(1 / 3)


def test_a_bootstrap_and_float32_code_share_an_array():
    table = np.arange(4.0) / 3
    own = jax.jit(lambda weights: weights @ table)
    for _ in range(2):
        assert own(np.ones(4)).dtype == np.float32
        assert tvjax.bootstrap(own, rows=4, draws=2).estimate == pytest.approx(2, abs=1e-14)


def test_ordinary_functions_leave_the_callers_programs_compiled(monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", lambda: pytest.fail("the caches were cleared"))
    table, single = np.arange(3.0), np.ones(3, np.float32)
    inner = jax.jit(lambda x: x @ np.eye(3))

    def replication(key):
        noise = inner(jax.random.normal(key, (3,))) * single
        return lax.scan(lambda x, _: (x * table, None), noise, length=2)[0]

    assert tvjax.monte_carlo(replication, replications=2).shape == (2, 3)


@pytest.mark.parametrize(
    "replication, words",
    [
        (lambda key: jax.random.normal(jax.random.key(1)), "does not use its key"),
        (lambda key: jax.random.normal(key) + np.random.normal(), "numpy.random"),  # noqa: NPY002
        (lambda key: jax.random.normal(key) + random.random(), "numpy.random or random"),
    ],
)
def test_draws_that_ignore_the_key_are_reported(replication, words):
    with pytest.warns(tvjax.EstimationWarning, match=words):
        tvjax.monte_carlo(replication, replications=2)


@pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")
def test_a_prior_is_read_as_it_is_at_each_fit():
    class Fixed(tvjax.samplers.Prior):
        def start(self, blocks):
            return {}

        def log_variance(self, scales, blocks):
            return blocks.per_coefficient(log_variance)

        def update(self, key, scales, log_squares, blocks, gain):
            return scales

        def hyper(self, scales):
            return {}

    def largest_coefficient():
        short = {"num_warmup": 1, "num_samples": 4, "num_chains": 1, "volatility": "constant"}
        return np.abs(tvjax.bvar_sv(np.c_[X, Y], lags=1, prior=Fixed(), **short).coefs).max()

    log_variance = 0.0
    assert largest_coefficient() > 0.01
    log_variance = -30.0
    assert largest_coefficient() < 1e-5
