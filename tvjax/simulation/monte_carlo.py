"""The Monte Carlo driver."""

import dataclasses
import math
import pickle
import random
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from tvjax.data import options
from tvjax.data.limits import check_memory
from tvjax.data.precision import choose_dtype, in_precision
from tvjax.errors import InputError, warn
from tvjax.kernels.compiling import is_tracing, outside_mesh
from tvjax.kernels.keys import typed_key
from tvjax.kernels.row_function import RowFunction
from tvjax.kernels.targets import assume, assumed, platform_of
from tvjax.report.progress import progress_bar
from tvjax.simulation.resuming import resumed
from tvjax.simulation.workers import (
    Plan,
    check_hosts_agree,
    mapped_inline,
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
    before = _global_generators()
    study = Study.of(fn, key, dtype)
    concerns = _fixed_draws(study.function, before) if replications > 1 else []
    stacked = study.run(replications, batch_size, checkpoint, progress)
    if not is_tracing() and (failed := np.flatnonzero(failures(stacked, replications))).size:
        share = f"{len(failed):,} of {replications:,} replications"
        concerns.append(f"{share} hold NaN or a failed fit, first of all number {failed[0]}.")
    warn(concerns)
    return stacked


def _global_generators() -> bytes:
    return pickle.dumps((np.random.get_state(legacy=False), random.getstate()))  # noqa: NPY002


def _fixed_draws(function: RowFunction, generators_before: bytes) -> list[str]:
    remedy = "Make every draw with jax.random, from the key that fn is given."
    if not function.uses_arguments and not function.calls_python:
        return [f"fn does not use its key, so all replications are the same. {remedy}"]
    if _global_generators() != generators_before:
        cause = "fn draws from numpy.random or random, which it does only once, when it is traced"
        return [f"{cause}: every replication gets those same numbers. {remedy}"]
    return []


def failures(stacked: Any, count: int) -> np.ndarray:
    """Which replications have NaN in an array, or a result whose status is not 0."""
    failed = np.zeros(count, bool)
    for node in jax.tree.leaves(stacked, is_leaf=lambda node: hasattr(node, "status")):
        values = np.asarray(getattr(node, "status", node))
        if values.size and (hasattr(node, "status") or values.dtype.kind in "fc"):
            rows = values.reshape(count, -1)
            failed |= rows.any(axis=1) if hasattr(node, "status") else np.isnan(rows.max(axis=1))
    return failed


@dataclasses.dataclass(frozen=True)
class Study:
    """A user's function as a program, with the structure of what it returns."""

    fn: Callable[[Array], Any]
    function: RowFunction
    structure: Any
    key: Array
    dtype: np.dtype

    @staticmethod
    def of(fn: Callable[[Array], Any], key: Any, dtype: DTypeLike | None) -> "Study":
        """Trace `fn`, or explain what stops that."""
        if not callable(fn):
            raise InputError(f"fn must be a function; got {type(fn).__name__}.")
        dtype, structures = choose_dtype(dtype, ()), []

        def flat(one: Array) -> list:
            leaves, structure = jax.tree.flatten(fn(one))
            structures.append(structure)
            return leaves

        with outside_mesh(), assume(assumed() if is_tracing() else platform_of()):
            key = typed_key(options.random_key(key))
            function = _traced(flat, key, dtype)
        return Study(fn, function, structures[-1], key, dtype)

    def run(self, count: int, batch_size: Any, checkpoint: Any, progress: bool | None) -> Any:
        """`count` replications, stacked."""
        if batch_size is not None:
            batch_size = options.whole_number("batch_size", batch_size, 1)
        leaves: list[Any]
        if not is_tracing():
            with in_precision(self.dtype):
                leaves = self._run_concretely(count, batch_size, checkpoint, progress)
        elif checkpoint is None:
            leaves = mapped_inline(self.function, self.key, count)
        else:
            raise InputError("checkpoint cannot be used inside jit, vmap or grad.")
        return jax.tree.unflatten(self.structure, leaves)

    def _run_concretely(
        self, count: int, batch_size: int | None, checkpoint: Any, progress: bool | None
    ) -> list[np.ndarray]:
        function, key = self.function, self.key
        each = max(1, sum(math.prod(aval.shape) * aval.dtype.itemsize for aval in function.shapes))
        check_memory(
            each * count, f"Storing {count:,} replications", "Return less from the function"
        )
        plan = Plan.of(function, count, batch_size, each)
        working = plan.batch * function.largest_array_bytes
        check_memory(working, f"A batch of {plan.batch:,}", "Use a smaller batch_size")
        if jax.process_count() > 1:
            settings = repr((count, batch_size, checkpoint is None, function.identity))
            check_hosts_agree(digest(key, settings, *function.closure))
        leaves = [np.empty((count, *aval.shape), aval.dtype) for aval in function.shapes]
        missing = np.ones(count, bool)
        shown = progress if jax.process_index() == 0 else False
        with (
            resumed(checkpoint, function, key, plan, leaves, missing, self.fn) as store,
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
        return leaves


def _traced(flat: Callable[[Array], list], key: Array, dtype: np.dtype) -> RowFunction:
    shape = jax.ShapeDtypeStruct((), key.dtype)
    try:
        function = RowFunction.trace(flat, shape, dtype=dtype, precision=None, differentiated=False)
    except InputError:
        raise
    except Exception as error:
        detail = next(iter(str(error).splitlines()), "")
        raise InputError(
            f"fn cannot be traced by JAX ({type(error).__name__}: {detail}). It must use jax.numpy "
            "and jax.random, have no Python `if` on its values, and return arrays."
        ) from error
    if not function.shapes or not all(isinstance(aval.dtype, np.dtype) for aval in function.shapes):
        raise InputError("fn must return arrays of numbers. For a key, return jax.random.key_data.")
    return function
