"""Keeping a study's finished replications in a checkpoint, and picking them up."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

import tvjax
from tvjax.kernels.row_function import RowFunction
from tvjax.kernels.targets import platform_of
from tvjax.simulation.workers import Piece, Plan, from_first_host, on_first_host, run_rounds
from tvjax.storage.checkpoints import Checkpoint, alike, digest

_PROBED = 64


@contextlib.contextmanager
def resumed(
    path: Any,
    function: RowFunction,
    key: Array,
    plan: Plan,
    leaves: list[np.ndarray],
    missing: np.ndarray,
) -> Iterator[Callable[[list[Piece]], object]]:
    """Fill `leaves` and `missing` from the checkpoint, if any. Yield what stores new pieces."""
    if path is None:
        yield lambda pieces: None
        return
    folder = _resume(path, function, key, plan, leaves, missing)
    yield lambda pieces: on_first_host(functools.partial(_store, folder, pieces))


def _store(folder: Checkpoint | None, pieces: list[Piece]) -> None:
    assert folder is not None
    for piece in pieces:
        folder.write(*piece)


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
        "software": [tvjax.__version__, jax.__version__, platform_of()],
        "program": [function.identity, digest(*function.closure)],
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
