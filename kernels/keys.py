"""JAX's two forms of key, typed and raw, and normal draws that ignore the precision."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike


def is_typed_key(value: Any) -> bool:
    """Whether `value` holds typed keys, as `jax.random.key` makes."""
    return jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key)


def typed_key(key: Any) -> Array:
    """A key of either form as a typed one, which gives the same draws."""
    return key if is_typed_key(key) else jax.random.wrap_key_data(key)


def plain_array(value: Any) -> np.ndarray:
    """Any concrete value in NumPy; for typed keys, their raw data."""
    return np.asarray(jax.random.key_data(value) if is_typed_key(value) else value)


def normal(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Standard normals drawn in float32, which is quicker, and the same in either precision."""
    return jax.random.normal(key, shape, jnp.float32).astype(dtype)
