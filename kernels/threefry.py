"""JAX's default random bits, from a program that suits a CPU.

On a CPU, JAX runs the rounds of Threefry (Salmon et al. 2011) as a loop over whole arrays. Written
out, they fuse into one vectorised pass, which gives the same bits up to twenty times as fast.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl, threefry_prng_impl
from jax.typing import ArrayLike
from jaxtyping import UInt32

from tvjax.kernels.targets import on_cpu

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def _rotated(word: Array, by: int) -> Array:
    left, right = np.uint32(by), np.uint32(32 - by)
    return lax.bitwise_or(lax.shift_left(word, left), lax.shift_right_logical(word, right))


@jax.jit
def _hash(key: UInt32[Array, " 2"], counts: UInt32[Array, " n"]) -> list[Array]:
    """The two words that `key` gives for each count."""
    words = [key[0], key[1], key[0] ^ key[1] ^ _PARITY]
    high, low = jnp.full_like(counts, words[0]), counts + words[1]
    for group in range(1, 6):
        for by in _ROTATIONS[(group - 1) % 2]:
            high = lax.add(high, low)
            low = lax.bitwise_xor(high, _rotated(low, by))
        high, low = high + words[group % 3], low + (words[(group + 1) % 3] + np.uint32(group))
    # A reduction of several operands ends the fused loop. What follows it may not vectorise.
    twice = [jnp.broadcast_to(word[:, None], (len(counts), 2)) for word in (high, low)]
    zeros = [np.uint32(0)] * 2
    return lax.reduce(twice, zeros, lambda a, b: list(map(lax.bitwise_or, a, b)), (1,))


def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    if math.prod(shape) >= 2**32:
        return threefry_prng_impl.random_bits(key, width, shape)
    high, low = _hash(key, lax.iota(np.uint32, math.prod(shape)))
    if width == 64:
        return ((high.astype(np.uint64) << 32) | low.astype(np.uint64)).reshape(shape)
    return (high ^ low).astype(f"uint{width}").reshape(shape)


def _split(key: Array, shape: tuple[int, ...]) -> Array:
    return jnp.stack(_hash(key, lax.iota(np.uint32, math.prod(shape))), -1).reshape(*shape, 2)


def _fold_in(key: Array, data: ArrayLike) -> Array:
    return jnp.concatenate(_hash(key, jnp.asarray(data, np.uint32)[None]))


_UNROLLED = define_prng_impl(
    key_shape=(2,),
    seed=threefry_prng_impl.seed,
    split=_split,
    random_bits=_bits,
    fold_in=_fold_in,
    name="unrolled_threefry",
    tag="unrolled_fry",
)


def unrolled(key: Array) -> Array:
    """A key that gives the same draws as the typed `key`, and on a CPU gives them faster."""
    default = jax.threefry_partitionable.value and jax.random.key_impl(key) == "threefry2x32"
    if not default or not on_cpu():
        return key
    return jax.random.wrap_key_data(jax.random.key_data(key), impl=_UNROLLED)
