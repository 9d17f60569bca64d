"""Running numbered replications on every core, device and host."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvjax.errors import InputError
from tvjax.kernels import targets
from tvjax.kernels.batching import batch_size_for, chunked_map, cpu_cores, side_by_side
from tvjax.kernels.compiling import compiled, inlined
from tvjax.kernels.keys import fold_in
from tvjax.kernels.row_function import RowFunction

Out = TypeVar("Out")
Piece = tuple[int, int, list[np.ndarray]]

_LIVE_ARRAYS = 4  # as large as the largest, at any one time
_MOST_BATCHES_PER_CALL = 64
_MOST_BYTES_PER_CALL = 2**23
_FEWEST_ROUNDS = 4


@dataclasses.dataclass(frozen=True)
class Plan:
    """Each of `workers` maps `batch` replications at once, and up to `batches` such in a call."""

    workers: int
    batch: int
    batches: int

    @staticmethod
    def of(
        function: RowFunction, replications: int, batch_size: int | None, each_bytes: int
    ) -> "Plan":
        """By default a batch fits the back end's memory budget, and keeps every worker busy."""
        workers = len(targets.devices()) * jax.process_count()
        if workers == 1 and targets.on_cpu():
            workers = cpu_cores()
        if batch_size is None:
            fitting = batch_size_for(2**30, _LIVE_ARRAYS * function.largest_array_bytes)
            # Powers of two, so that studies of a similar size share a compilation.
            batch_size = 1 << (min(fitting, -(-replications // workers)).bit_length() - 1)
        batch = min(batch_size, replications)
        batches = min(_MOST_BATCHES_PER_CALL, _MOST_BYTES_PER_CALL // (batch * each_bytes))
        return Plan(workers, batch, max(1, batches))


@compiled
def _replicate(
    function: RowFunction, key: Array, first: Array, count: Array, *, batch: int, batches: int
) -> list[Array]:
    """Replications from `first` on, of which the first `count` or a few more are computed."""

    def one(number: Array) -> list[Array]:
        return function.outputs(fold_in(key, number))

    def one_batch(start: Array) -> list[Array]:
        numbers = first + jnp.minimum(start + jnp.arange(batch, dtype=jnp.uint32), count - 1)
        return jax.vmap(one)(numbers)

    def fill(index: Array, stored: list[Array]) -> list[Array]:
        found = one_batch(index * batch)
        return [
            lax.dynamic_update_slice_in_dim(*pair, index * batch, 0)
            for pair in zip(stored, found, strict=True)
        ]

    if batches == 1:
        return one_batch(jnp.uint32(0))
    empty = [jnp.zeros((batches * batch, *aval.shape), aval.dtype) for aval in function.shapes]
    return lax.fori_loop(jnp.uint32(0), (count + batch - 1) // batch, fill, empty)


def mapped_inline(function: RowFunction, key: Array, count: int) -> list[Array]:
    """Every replication, as part of the program that a caller is tracing."""

    def mapped(function: RowFunction, key: Array) -> list[Array]:
        numbers, each = jnp.arange(count, dtype=jnp.uint32), function.largest_array_bytes
        return chunked_map(
            lambda i: function.outputs(fold_in(key, i)), numbers, item_bytes=_LIVE_ARRAYS * each
        )

    return inlined(mapped, function, key)


def _spans(missing: np.ndarray, length: int) -> list[tuple[int, int]]:
    """The runs of missing replications, cut to at most `length`."""
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    return [
        (i, min(i + length, stop))
        for start, stop in edges.tolist()
        for i in range(start, stop, length)
    ]


def run_rounds(
    function: RowFunction,
    key: Any,
    missing: np.ndarray,
    plan: Plan,
    *,
    batch_per_piece: bool = False,
) -> Iterator[list[Piece]]:
    """Compute the `missing` replications. Every host gets each round's pieces."""
    devices, hosts = targets.devices(), jax.process_count()
    own = plan.workers // hosts
    wanted = -(-int(missing.sum()) // (plan.batch * plan.workers * _FEWEST_ROUNDS))
    spans = _spans(
        missing, plan.batch * (1 if batch_per_piece else max(1, min(plan.batches, wanted)))
    )
    placed = [jax.device_put((function, key), device) for device in devices]

    def call(task: tuple[int, tuple[int, int]]) -> list[Array]:
        worker, (first, stop) = task
        span: Any = (np.uint32(first), np.uint32(stop - first))
        return _replicate(
            *placed[worker % len(devices)], *span, batch=plan.batch, batches=plan.batches
        )

    with side_by_side() as run_all:
        for start in range(0, len(spans), plan.workers):
            current = spans[start : start + plan.workers]
            # Hosts exchange equal shares, so an idle worker is given an empty span.
            padded = current + [(0, 0)] * (plan.workers - len(current)) * (hosts > 1)
            mine = padded[jax.process_index() * own :][:own]
            found = jax.device_get(run_all(call, list(enumerate(mine))))
            if hosts > 1:
                found = _from_every_host(found)
            yield [
                (a, b, [leaf[: b - a] for leaf in leaves])
                for (a, b), leaves in zip(current, found, strict=False)
            ]


def _from_every_host(found: list[list[np.ndarray]]) -> list[list[np.ndarray]]:
    from jax.experimental import multihost_utils

    stacked = [np.stack(leaves) for leaves in zip(*found, strict=True)]
    gathered = multihost_utils.process_allgather(stacked, tiled=True)
    return [list(leaves) for leaves in zip(*map(np.asarray, gathered), strict=True)]


def check_hosts_agree(study: str) -> None:
    """Refuse, on every host, hosts whose devices or whose hexadecimal `study` digests differ."""
    from jax.experimental import multihost_utils

    if len({len(jax.local_devices(host)) for host in range(jax.process_count())}) > 1:
        raise InputError("Every process must have the same number of devices.")
    digests = multihost_utils.process_allgather(np.frombuffer(bytes.fromhex(study), np.uint8))
    if (digests != digests[0]).any():
        raise InputError(
            "The processes were given different studies. Each must pass the same function, data, "
            "key, replications and batch_size, and all or none a checkpoint."
        )


def from_first_host(arrays: list[np.ndarray]) -> None:
    """Overwrite contiguous `arrays` on every host with the first host's, a part at a time."""
    if jax.process_count() > 1:
        from jax.experimental import multihost_utils

        for array in arrays:
            raw = array.reshape(-1).view(np.uint8)  # a broadcast is a sum, exact only on integers
            for start in range(0, raw.size, _MOST_BYTES_PER_CALL):
                part = raw[start : start + _MOST_BYTES_PER_CALL]
                part[:] = multihost_utils.broadcast_one_to_all(part)


def on_first_host(action: Callable[[], Out]) -> Out | None:
    """Run `action` on the first host. If it fails, every host raises, so that none waits for it."""
    failed = np.zeros(1, np.int32)
    try:
        result = action() if jax.process_index() == 0 else None
    except Exception:
        from_first_host([failed + 1])
        raise
    from_first_host([failed])
    if failed[0]:
        raise RuntimeError("The first process failed with the checkpoint; its error says why.")
    return result
