"""No LAPACK call of a user's function is batched on a CPU, under any transformation."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import tvjax
from tvjax.kernels.linalg import unbatched_on_cpu
from tvjax.kernels.row_function import RowFunction

MATRICES = np.random.default_rng(0).normal(size=(4, 2, 3, 3))
MATRICES = (MATRICES @ MATRICES.swapaxes(-1, -2) + np.diag([1.0, 2.0, 3.0])).astype(np.float32)


@jax.custom_jvp
def solves_in_its_rule(x):
    return 2 * x


solves_in_its_rule.defjvp(lambda x, dx: (2 * x[0], jnp.linalg.solve(x[0], dx[0])))

FUNCTIONS = {
    "cholesky": jnp.linalg.cholesky,
    "eigh": jnp.linalg.eigvalsh,
    "eig": lambda x: jnp.linalg.eigvals(x).real ** 2,
    "inv": jnp.linalg.inv,
    "pinv": jnp.linalg.pinv,
    "qr": lambda x: jnp.linalg.qr(x)[0],
    "slogdet": lambda x: jnp.linalg.slogdet(x)[1],
    "tridiagonal": lambda x: lax.linalg.tridiagonal_solve(
        x[..., 0].at[..., 0].set(0), x[..., 1] + 20, x[..., 2].at[..., 2].set(0), x
    ),
    "in a loop": lambda x: lax.fori_loop(0, 2, lambda _, y: jnp.linalg.solve(x, y + 1), x),
    "in a branch": lambda x: lax.cond(x.sum() > 0, jnp.linalg.inv, jnp.sin, x),
    "in a rule": solves_in_its_rule,
}


def ranks(function, *args, platform="cpu"):
    """The number of axes of the first operand of each library call."""
    text = jax.jit(function).trace(*args).lower(lowering_platforms=(platform,)).as_text()
    calls = re.findall(r"custom_call @(?:lapack|cusolver)\w+.* : \(tensor<([^>]*)>", text)
    return {operand.count("x") - operand.count("complex") for operand in calls}


def as_data(function):
    return RowFunction.trace(function, jax.ShapeDtypeStruct(MATRICES.shape[1:], np.float32))


def transformed(function):
    return jax.vmap(jax.value_and_grad(lambda x: function(x).sum()))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_calls_are_on_one_matrix_at_a_time(name):
    assert max(ranks(transformed(FUNCTIONS[name]), MATRICES)) > 2
    assert max(ranks(transformed(as_data(FUNCTIONS[name])), MATRICES)) <= 2


@pytest.mark.parametrize("name", ["pinv", "in a loop", "in a rule"])
def test_values_and_derivatives_are_unchanged(name):
    def both(x):
        return [transformed(f)(x) for f in (FUNCTIONS[name], as_data(FUNCTIONS[name]))]

    for plain, looped in zip(*jax.jit(both)(MATRICES), strict=True):
        assert_allclose(looped, plain, rtol=1e-4, atol=1e-6)


def test_an_accelerator_keeps_its_batches():
    assert ranks(jax.vmap(as_data(jnp.linalg.eigvalsh)), MATRICES, platform="cuda") == {4}


def test_products_and_guarded_calls_are_left_alone():
    assert not as_data(lambda x: x @ x).traced.calls_lapack
    assert not as_data(jax.vmap(unbatched_on_cpu(jnp.linalg.inv))).traced.calls_lapack
    assert as_data(unbatched_on_cpu(jnp.linalg.inv)).traced.calls_lapack  # a batch of its own


def test_a_study_under_a_callers_vmap_and_grad():
    def study(mix):
        def replication(key):
            a = jax.random.normal(key, (5, 3, 3)) + 4 * jnp.eye(3)
            return jnp.linalg.solve(a, a[0] + mix).mean()

        return tvjax.monte_carlo(replication, replications=6).mean()

    function, mixes = jax.vmap(jax.value_and_grad(study)), np.array([0, 1], np.float32)
    assert ranks(function, mixes) == {2}
    values, slopes = jax.jit(function)(mixes)
    assert_allclose(slopes, values[1] - values[0], rtol=1e-4)


def test_a_bootstrap_of_batched_solves():
    @jax.jit
    def solved(weights):
        return jnp.linalg.solve(MATRICES * weights[:, None, None, None], MATRICES[..., :1])

    found = tvjax.bootstrap(lambda weights: solved(weights)[:, 0, 0, 0], rows=4, draws=2)
    assert_allclose(found.estimate, 1, rtol=1e-6)


def test_moments_that_solve_give_the_cholesky_factor():
    lower, data = np.tril_indices(2), np.random.default_rng(1).normal(size=(80, 2))

    def moments(theta, row):
        shocks = jnp.linalg.solve(jnp.zeros((2, 2)).at[lower].set(theta), row)
        return (jnp.outer(shocks, shocks) - jnp.eye(2))[lower]

    def fit(values):
        return tvjax.gmm(moments, values, [1.0, 0.0, 1.0], bandwidth=20, at=[20, 60]).params

    with jax.enable_x64(True):
        lowered = jax.jit(fit).lower(data)
        assert not re.search(r"@lapack\w+.* : \(tensor<\d+x\d+x\d+x", lowered.as_text())
        found = np.asarray(lowered.compile()(data))
    for at, params in zip([20, 60], found, strict=True):
        weights = np.exp(-0.5 * ((np.arange(80) - at) / 20) ** 2)
        root = np.linalg.cholesky((data.T * weights) @ data / weights.sum())
        assert_allclose(params, root[lower], rtol=1e-7)
