"""Our keys and draws are JAX's, bit for bit."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tvjax.kernels import keys

SEED = 2**31 + 12345
KEYS = {
    "typed": lambda: jax.random.split(jax.random.key(SEED), 3),
    "raw": lambda: jax.random.split(jax.random.PRNGKey(SEED), 3),
    "rbg": lambda: jax.random.split(jax.random.key(SEED, impl="rbg"), 3),
}


def draws(key, convert, split, fold_in):
    own = convert(key)
    return [
        split(key, 5),
        fold_in(key, np.uint32(2**32 - 1)),
        *(jax.random.bits(own, (3, 7), f"uint{width}") for width in (8, 32, 64)),
        jax.random.bits(own, (0, 2)),
        jax.random.randint(own, (), 0, 1000),
        jax.random.normal(own, (50,), np.float32),
    ]


@pytest.mark.parametrize(
    ("form", "partitionable"), [("typed", True), ("raw", True), ("rbg", True), ("typed", False)]
)
def test_keys_and_draws_equal_those_of_jax(x64, form, partitionable):
    def both(key):
        ours = draws(key, keys.quick, keys.split, keys.fold_in)
        return ours, draws(key, lambda same: same, jax.random.split, jax.random.fold_in)

    with jax.threefry_partitionable(partitionable):
        ours, theirs = jax.jit(jax.vmap(both))(KEYS[form]())
    for found, expected in zip(ours, theirs, strict=True):
        assert found.dtype == expected.dtype
        assert_array_equal(keys.plain_array(found), keys.plain_array(expected))


def test_the_default_key_draws_without_a_loop():
    text = (
        jax.jit(lambda key: keys.normal(key, (9,), np.float32)).lower(jax.random.key(0)).as_text()
    )
    assert "while" not in text
