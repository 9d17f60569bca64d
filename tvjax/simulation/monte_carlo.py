"""The Monte Carlo driver."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

import tvjax
from tvjax.data import options
from tvjax.data.limits import check_memory
from tvjax.data.precision import choose_dtype
from tvjax.errors import InputError, warn
from tvjax.kernels.batching import CPU_BATCH_BYTES, chunked_map
from tvjax.kernels.compiling import is_tracing
from tvjax.kernels.keys import fold_in, typed_key
from tvjax.kernels.programs import fingerprints, largest_array_bytes
from tvjax.kernels.row_function import RowFunction
from tvjax.report.progress import progress_bar
from tvjax.simulation.workers import (
    Plan,
    check_hosts_agree,
    from_first_host,
    needs_loop,
    on_first_host,
    run_rounds,
)
from tvjax.storage.checkpoints import Checkpoint, alike, digest

_MOST_REPLICATIONS = 2**32 - 1  # the numbers that `fold_in` tells apart
_PROBED = 64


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
            settings = repr((count, batch_size, checkpoint is None, _program(function)))
            check_hosts_agree(digest(key, settings))
        leaves = [np.empty((count, *shape.shape), shape.dtype) for shape in function.shapes]
        missing, folder = np.ones(count, bool), None
        if checkpoint is not None:
            folder = _resume(checkpoint, function, key, plan, leaves, missing)

        with progress_bar(
            count, "replication", progress if jax.process_index() == 0 else False
        ) as bar:
            bar.update(count - int(missing.sum()))
            by_batch = checkpoint is not None and batch_size is not None
            for pieces in run_rounds(function, key, missing, plan, batch_per_piece=by_batch):
                if checkpoint is not None:
                    on_first_host(functools.partial(_store, folder, pieces))
                for first, stop, values in pieces:
                    for leaf, value in zip(leaves, values, strict=True):
                        leaf[first:stop] = value
                    bar.update(stop - first)
    return jax.tree.unflatten(structure, leaves)


def _store(folder: Checkpoint | None, pieces: list) -> None:
    assert folder is not None
    for piece in pieces:
        folder.write(*piece)


def _program(function: RowFunction) -> list[str]:
    return [fingerprints(function.program.jaxpr)[1], digest(*function.closure)]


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


def _resume(
    path: Any,
    function: RowFunction,
    key: Array,
    plan: Plan,
    leaves: list[np.ndarray],
    missing: np.ndarray,
) -> Checkpoint | None:
    """Open the folder on the first host, and fill in on every host what it already holds.

    In the same software the program must be the same. In other software programs differ anyway,
    so some stored replications are computed again and compared.
    """
    outputs = [[str(shape.dtype), shape.shape] for shape in function.shapes]
    identity = {"kind": "monte_carlo", "key": digest(key), "output": outputs}
    notes = {
        "software": [tvjax.__version__, jax.__version__, jax.default_backend()],
        "program": _program(function),
    }
    moved = np.zeros(1, np.int32)

    def read() -> Checkpoint:
        folder = Checkpoint(path, identity, notes)
        moved[0] = folder.notes.get("software") != notes["software"]
        if not moved[0] and folder.notes.get("program") != notes["program"]:
            raise folder.refusal("function or data")
        for first, stop, values in folder.pieces():
            shapes = [(stop - first, *leaf.shape[1:]) for leaf in leaves]
            if first < len(missing) and [value.shape for value in values] == shapes:
                for leaf, value in zip(leaves, values, strict=True):
                    leaf[first:stop] = value[: len(missing) - first]
                missing[first:stop] = False
        return folder

    folder = on_first_host(read)
    from_first_host([missing, moved])
    if not missing.all():
        from_first_host(leaves)
    if moved[0]:
        probed = ~missing & (np.cumsum(~missing) <= _PROBED)
        pieces = [piece for found in run_rounds(function, key, probed, plan) for piece in found]

        def compare() -> None:
            assert folder is not None
            for first, stop, values in pieces:
                if not all(map(alike, values, (leaf[first:stop] for leaf in leaves))):
                    raise folder.refusal("function or data")
            if pieces or next(folder.pieces(), None) is None:
                folder.describe(notes)
            else:  # only later replications are stored, so none could be compared
                raise folder.refusal("software")

        on_first_host(compare)
    return folder
