"""The chunked map that all batched work goes through, and its spreading over CPU cores."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import threadpoolctl
from jaxlib import xla_client

from tvjax.kernels.compiling import compiled
from tvjax.kernels.targets import on_cpu

Out = TypeVar("Out")

# Working memory for one batch: about a core's cache on a CPU, enough to fill an accelerator.
CPU_BATCH_BYTES = 2 * 2**20
ACCELERATOR_BATCH_BYTES = 2**30

# Each share repeats the work that precedes the map, and holds its own working memory.
_FEWEST_ITEMS_PER_CORE = 128
_MOST_CORES = 4


def batch_size_for(count: int, item_bytes: int) -> int:
    """Return the batch size that fits this back end's budget and splits `count` evenly."""
    budget = CPU_BATCH_BYTES if on_cpu() else ACCELERATOR_BATCH_BYTES
    largest = max(1, budget // max(1, item_bytes))
    batches = -(-count // largest)
    return -(-count // batches)


def chunked_map(function: Callable[[Any], Out], items: Any, *, item_bytes: int) -> Out:
    """Map `function` over the leading axis of the pytree `items`, a batch at a time.

    `item_bytes` is a rough count of the working memory that one item needs. Reverse-mode
    differentiation recomputes each batch, so its memory is bounded like the forward pass's.
    """
    size = batch_size_for(_count(items), item_bytes)
    if size == 1:
        return jax.lax.map(jax.checkpoint(function, prevent_cse=False), items)
    return map_batches(jax.vmap(function), items, size)


def staged_map(
    first: Callable[[Any], Any],
    second: Callable[[Any], Out],
    items: Any,
    *,
    first_bytes: int,
    second_bytes: int,
) -> Out:
    """Map `second(first(item))` like `chunked_map`, with a batch size for each stage.

    Only one batch of the first stage's results is held at a time.
    """
    size = batch_size_for(_count(items), first_bytes)
    if size <= batch_size_for(_count(items), second_bytes):
        item_bytes = max(first_bytes, second_bytes)
        return chunked_map(lambda item: second(first(item)), items, item_bytes=item_bytes)

    def both(batch: Any) -> Out:
        return chunked_map(second, jax.vmap(first)(batch), item_bytes=second_bytes)

    return map_batches(both, items, size)


def across_cores(function: Callable[[Any], Out], items: Any, others: Any) -> Out:
    """Call `function`, a compiled map over the array `items`, on a share of them per CPU core.

    Within one program, XLA spreads each small step over the cores and gains nothing. Separate
    programs on separate streams run side by side. `others` are the function's remaining
    inputs: if any is traced, there is only one program, and so a single call.

    `function` must make no batched LAPACK call: see `linalg.unbatched_on_cpu`.
    """
    shares = min(cpu_cores(), _MOST_CORES, len(items) // _FEWEST_ITEMS_PER_CORE)
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((items, others)))
    if shares < 2 or traced or not on_cpu():
        return function(items)
    with side_by_side() as run_all:
        parts = run_all(function, list(np.asarray(items)[_batch_rows(len(items), shares)]))
    return _join(parts, count=len(items))


@contextlib.contextmanager
def side_by_side() -> Iterator[Callable[[Callable[[Any], Any], list], list]]:
    """Yield a map that runs compiled calls at once, a stream per CPU core, and waits for them."""
    # Streams are not part of JAX's stable interface. Without them the calls run in turn.
    stream = getattr(xla_client, "execution_stream_id", contextlib.nullcontext)
    streams = cpu_cores() if on_cpu() else 1

    def run_all(function: Callable[[Any], Any], calls: list) -> list:
        results = []
        for number, call in enumerate(calls):
            with stream(number % streams):
                results.append(function(call))
        return jax.block_until_ready(results)

    # BLAS's own threads would spin on the cores that the other calls need.
    with _ONE_BLAS_THREAD:
        yield run_all


class _BlasLimit:
    """BLAS has one thread count, so the first call in lowers it and the last one restores it."""

    def __init__(self) -> None:
        self._lock, self._calls, self._restore = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._restore.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._restore.close()


_ONE_BLAS_THREAD = _BlasLimit()


def _count(items: Any) -> int:
    return len(jax.tree.leaves(items)[0])


def _batch_rows(count: int, batches: int) -> np.ndarray:
    """Equal batches, the last filled with the last item: a shorter one would compile again."""
    size = -(-count // batches)
    return np.minimum(np.arange(batches * size), count - 1).reshape(batches, size)


def map_batches(function: Callable[[Any], Out], items: Any, size: int) -> Out:
    """Apply a function of a whole batch to the pytree `items`, `size` at a time."""
    count = _count(items)
    if size == count:
        return function(items)
    rows = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    batches = jax.tree.map(lambda leaf: jnp.asarray(leaf)[rows], items)
    out = jax.lax.map(jax.checkpoint(function, prevent_cse=False), batches)
    return jax.tree.map(lambda leaf: leaf.reshape(rows.size, *leaf.shape[2:])[:count], out)


@compiled
def _join(parts: list[Out], *, count: int) -> Out:
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[:count], *parts)


def cpu_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it is found)

    return threadpoolctl.ThreadpoolController()
