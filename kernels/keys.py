"""JAX's two forms of key, typed and raw, and the same draws from them at less cost."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from tvjax.kernels.threefry import unrolled


def is_typed_key(value: Any) -> bool:
    """Whether `value` holds typed keys, as `jax.random.key` makes."""
    return jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key)


def typed_key(key: Any) -> Array:
    """A key of either form as a typed one, which gives the same draws."""
    return key if is_typed_key(key) else jax.random.wrap_key_data(key)


def plain_array(value: Any) -> np.ndarray:
    """Any concrete value in NumPy; for typed keys, their raw data."""
    return np.asarray(jax.random.key_data(value) if is_typed_key(value) else value)


def quick(key: Array) -> Array:
    """A key to pass to `jax.random` for the same draws as `key`. It is not for storing."""
    return unrolled(typed_key(key))


def _like(key: Array, derived: Array) -> Array:
    raw = jax.random.key_data(derived)
    if is_typed_key(key):
        return jax.random.wrap_key_data(raw, impl=jax.random.key_impl(key))
    return raw


def split(key: Array, count: int = 2) -> Array:
    """`jax.random.split`, for compiled code."""
    return _like(key, jax.random.split(quick(key), count))


def fold_in(key: Array, number: ArrayLike) -> Array:
    """`jax.random.fold_in`, for compiled code."""
    return _like(key, jax.random.fold_in(quick(key), number))


def normal(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Standard normals drawn in float32, which is quicker, and the same in either precision."""
    return jax.random.normal(quick(key), shape, jnp.float32).astype(dtype)
