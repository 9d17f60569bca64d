"""Fingerprints, sizes and LAPACK calls of traced programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tvjax.kernels.linalg import unbatched_on_cpu
from tvjax.kernels.programs import fingerprints, lapack_rank, largest_array_bytes


def traced(function, shape=(3, 3)):
    return jax.make_jaxpr(lambda x: function(x))(np.ones(shape, np.float32)).jaxpr


def nested_constant(value):
    table = np.where(np.arange(5000) == 2500, value, 0).astype(np.float32)
    return jax.jit(lambda x: x.sum() * table)


@pytest.mark.parametrize(
    "family",
    [
        lambda c: lambda x: x * (1 + c * 1e-6),
        lambda c: lambda x: x.sum(axis=c),
        lambda c: lambda x: (x - x.T, x.T - x)[c],
        lambda c: lambda x: lax.fori_loop(0, 3, lambda i, y: y + c, x),
        lambda c: lambda x: lax.cond(x[0, 0] > 0, lambda: x, lambda: x * c),
        lambda c: lambda x: jax.nn.relu(jnp.linalg.solve(x, x + c)),
        lambda c: jax.checkpoint(unbatched_on_cpu(lambda x: x + c)),
        nested_constant,
    ],
)
def test_a_fingerprint_follows_what_is_computed_and_nothing_else(family):
    first, again, other = (fingerprints(traced(family(c))) for c in (0, 0, 1))
    assert first == again and first[0] != other[0] and first[1] != other[1]


def test_only_the_exact_fingerprint_tells_callbacks_apart():
    def calling(factor):
        return traced(lambda x: jax.pure_callback(lambda v: factor * v, x, x))

    programs = calling(1), calling(2)
    first, second = map(fingerprints, programs)
    assert first[0] != second[0] and first[1] == second[1]


def test_the_largest_array_is_found_inside_loops():
    def loop(x):
        return lax.fori_loop(0, 2, lambda i, y: y + jnp.outer(y, y).sum(), x)

    assert largest_array_bytes(traced(loop, (100,))) == 4 * 100 * 100


@pytest.mark.parametrize(
    "function",
    [
        jnp.linalg.cholesky,
        jnp.linalg.eigh,
        jnp.linalg.eigvals,
        jnp.linalg.inv,
        jnp.linalg.pinv,
        jnp.linalg.qr,
        jnp.linalg.slogdet,
        lambda x: jax.scipy.linalg.solve_triangular(x, x),
        lambda x: lax.while_loop(lambda y: y.sum() > 0, lambda y: jnp.linalg.solve(y, x), x),
    ],
)
def test_lapack_calls_are_found_with_their_rank(function):
    assert lapack_rank(traced(function)) == 2
    assert lapack_rank(traced(jax.vmap(function), (4, 3, 3))) == 3


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="only a CPU needs the guard")
def test_products_and_guarded_calls_are_not_counted():
    assert lapack_rank(traced(lambda x: x @ x)) == 0
    assert lapack_rank(traced(jax.vmap(unbatched_on_cpu(jnp.linalg.inv)), (4, 3, 3))) == 0
