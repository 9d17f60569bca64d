"""The chunked map that all batched work goes through."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Out = TypeVar("Out")

# Working memory for one batch: about a core's cache on a CPU, enough to fill an accelerator.
CPU_BATCH_BYTES = 2 * 2**20
ACCELERATOR_BATCH_BYTES = 2**30


def batch_size_for(count: int, item_bytes: int) -> int:
    """Return the batch size that fits this back end's budget and splits `count` evenly."""
    budget = CPU_BATCH_BYTES if jax.default_backend() == "cpu" else ACCELERATOR_BATCH_BYTES
    largest = max(1, budget // max(1, item_bytes))
    batches = -(-count // largest)
    return -(-count // batches)


def chunked_map(function: Callable[[Any], Out], items: Any, *, item_bytes: int) -> Out:
    """Map `function` over the leading axis of the pytree `items`, a batch at a time.

    `item_bytes` is a rough count of the working memory that one item needs. Reverse-mode
    differentiation recomputes each batch, so its memory is bounded like the forward pass's.
    """
    count = len(jax.tree.leaves(items)[0])
    size = batch_size_for(count, item_bytes)
    if size == 1:
        return jax.lax.map(jax.checkpoint(function, prevent_cse=False), items)
    if size == count:
        return jax.vmap(function)(items)
    # The last batch repeats the last item: a shorter one would compile `function` twice.
    batches = -(-count // size)
    index = jnp.minimum(jnp.arange(batches * size), count - 1).reshape(batches, size)
    batch = jax.checkpoint(jax.vmap(function), prevent_cse=False)
    out = jax.lax.map(batch, jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], items))
    return jax.tree.map(lambda leaf: leaf.reshape(batches * size, *leaf.shape[2:])[:count], out)
