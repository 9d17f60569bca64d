"""Signatures and sizes of traced programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tvjax.kernels.linalg import unbatched_on_cpu
from tvjax.kernels.programs import largest_array_bytes, signature, uses_inputs


def traced(function, shape=(3, 3)):
    return jax.make_jaxpr(lambda x: function(x))(np.ones(shape, np.float32))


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
def test_a_signature_follows_what_is_computed_and_nothing_else(family):
    first, again, other = (signature(traced(family(c))) for c in (0, 0, 1))
    assert first == again and hash(first) == hash(again) and first.digest != other.digest


def test_callbacks_are_told_apart_but_not_by_the_digest():
    def calling(factor):
        return traced(lambda x: jax.pure_callback(lambda v: factor * v, x, x))

    first, second = signature(calling(1)), signature(calling(2))
    assert first != second and first.digest == second.digest


def test_the_largest_array_is_found_inside_loops():
    def loop(x):
        return lax.fori_loop(0, 2, lambda i, y: y + jnp.outer(y, y).sum(), x)

    assert largest_array_bytes(traced(loop, (100,))) == 4 * 100 * 100


def test_an_input_that_reaches_no_output_is_unused():
    assert uses_inputs(traced(lambda x: (1.0, jnp.sin(x).sum())))
    assert not uses_inputs(traced(lambda x: (jnp.sin(x), jnp.ones(3))[1]))
