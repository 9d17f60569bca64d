"""The Monte Carlo driver."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.limits import check_memory
from tvjax.data.precision import choose_dtype
from tvjax.errors import InputError, warn
from tvjax.kernels.batching import CPU_BATCH_BYTES, chunked_map
from tvjax.kernels.compiling import is_tracing
from tvjax.kernels.keys import fold_in, typed_key
from tvjax.kernels.programs import largest_array_bytes
from tvjax.kernels.row_function import RowFunction
from tvjax.report.progress import progress_bar
from tvjax.simulation.resuming import resumed
from tvjax.simulation.workers import (
    Plan,
    check_hosts_agree,
    needs_loop,
    run_rounds,
)
from tvjax.storage.checkpoints import digest

_MOST_REPLICATIONS = 2**32 - 1  # the numbers that `fold_in` tells apart


def monte_carlo(
    fn: Callable[[Array], Any],
    *,
    replications: int,
    key: Any = 0,
    batch_size: int | None = None,
    checkpoint: Any = None,
    progress: bool | None = None,
    dtype: DTypeLike | None = None,
) -> Any:
    """Return `fn(fold_in(key, i))` for each replication i, stacked on a first axis.

    The work is shared among all CPU cores, devices and `jax.distributed` hosts. The result does
    not depend on how, up to rounding. A replication that fails is counted in one warning.

    Parameters
    ----------
    fn : a function of a JAX key that can be traced, and returns a pytree of arrays.
    replications : how many.
    key : a JAX key or an integer.
    batch_size : replications mapped at once on each core or device. By default, what fits the
        cache of a CPU or the memory of an accelerator.
    checkpoint : a folder. Finished work is written there, and a later run picks it up.
    progress : show a bar. By default, only for a long run in a terminal or notebook.
    dtype : "float32" to opt out of float64.
    """
    replications = options.whole_number("replications", replications, 1, _MOST_REPLICATIONS)
    stacked = replicate(fn, replications, key, batch_size, checkpoint, progress, dtype)
    if not is_tracing() and (failed := np.flatnonzero(failures(stacked, replications))).size:
        share = f"{len(failed):,} of {replications:,} replications"
        warn([f"{share} hold NaN or a failed fit, first of all number {failed[0]}."])
    return stacked


def failures(stacked: Any, count: int) -> np.ndarray:
    """Which replications have NaN in an array, or a result whose status is not 0."""
    failed = np.zeros(count, bool)
    for node in jax.tree.leaves(stacked, is_leaf=lambda node: hasattr(node, "status")):
        values = np.asarray(getattr(node, "status", node))
        if values.size and (hasattr(node, "status") or values.dtype.kind in "fc"):
            rows = values.reshape(count, -1)
            failed |= rows.any(axis=1) if hasattr(node, "status") else np.isnan(rows.max(axis=1))
    return failed


def replicate(
    fn: Callable[[Array], Any],
    count: int,
    key: Any,
    batch_size: int | None,
    checkpoint: Any,
    progress: bool | None,
    dtype: DTypeLike | None,
) -> Any:
    """`monte_carlo` without its warning."""
    batch_size = None if batch_size is None else options.whole_number("batch_size", batch_size, 1)
    dtype, key = choose_dtype(dtype, ()), typed_key(options.random_key(key))
    if is_tracing():
        if checkpoint is not None:
            raise InputError("checkpoint cannot be used inside jit, vmap or grad.")
        function, structure = _traced(fn, key)
        each = 4 * largest_array_bytes(function.program.jaxpr)
        each = CPU_BATCH_BYTES if needs_loop(function) else each  # one at a time
        numbers = jnp.arange(count, dtype=jnp.uint32)
        mapped = chunked_map(lambda i: function.outputs(fold_in(key, i)), numbers, item_bytes=each)
        return jax.tree.unflatten(structure, mapped)

    with jax.enable_x64(dtype == np.float64):
        function, structure = _traced(fn, key)
        each = max(
            1, sum(math.prod(shape.shape) * shape.dtype.itemsize for shape in function.shapes)
        )
        check_memory(
            each * count, f"Storing {count:,} replications", "Return less from the function"
        )
        plan = Plan.of(function, count, batch_size, each)
        working = plan.batch * largest_array_bytes(function.program.jaxpr)
        check_memory(working, f"A batch of {plan.batch:,}", "Use a smaller batch_size")
        if jax.process_count() > 1:
            settings = repr((count, batch_size, checkpoint is None, function.identity))
            check_hosts_agree(digest(key, settings, *function.closure))
        leaves = [np.empty((count, *shape.shape), shape.dtype) for shape in function.shapes]
        missing = np.ones(count, bool)
        shown = progress if jax.process_index() == 0 else False
        with (
            resumed(checkpoint, function, key, plan, leaves, missing) as store,
            progress_bar(count, "replication", shown) as bar,
        ):
            bar.update(count - int(missing.sum()))
            by_batch = checkpoint is not None and batch_size is not None
            for pieces in run_rounds(function, key, missing, plan, batch_per_piece=by_batch):
                store(pieces)
                for first, stop, values in pieces:
                    for leaf, value in zip(leaves, values, strict=True):
                        leaf[first:stop] = value
                    bar.update(stop - first)
    return jax.tree.unflatten(structure, leaves)


def _traced(fn: Callable[[Array], Any], key: Array) -> tuple[RowFunction, Any]:
    """The function as a program, and the structure of what it returns."""
    if not callable(fn):
        raise InputError(f"fn must be a function; got {type(fn).__name__}.")
    structures = []

    def flat(one: Array) -> list:
        leaves, structure = jax.tree.flatten(fn(one))
        structures.append(structure)
        return leaves

    try:
        function = RowFunction.trace(flat, jax.ShapeDtypeStruct((), key.dtype), precision=None)
    except InputError:
        raise
    except Exception as error:
        detail = next(iter(str(error).splitlines()), "")
        raise InputError(
            f"fn cannot be traced by JAX ({type(error).__name__}: {detail}). It must use jax.numpy "
            "and jax.random, have no Python `if` on its values, and return arrays."
        ) from error
    if not function.shapes or not all(
        isinstance(shape.dtype, np.dtype) for shape in function.shapes
    ):
        raise InputError("fn must return arrays of numbers. For a key, return jax.random.key_data.")
    return function, structures[0]
