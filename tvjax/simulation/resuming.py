"""Keeping a study's finished replications in a checkpoint, and picking them up.

The first host alone holds the folder and decides. All hosts share any replications that are
computed again as evidence.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jax import Array

from tvjax.kernels.row_function import RowFunction
from tvjax.simulation.workers import Piece, Plan, from_first_host, on_first_host, run_rounds
from tvjax.storage.audits import Audit
from tvjax.storage.checkpoints import alike, digest, held

_PROBED = 64
_SUBJECT = "function or data"


@contextlib.contextmanager
def resumed(
    path: Any,
    function: RowFunction,
    key: Array,
    plan: Plan,
    leaves: list[np.ndarray],
    missing: np.ndarray,
    fn: Callable[[Array], Any] | None = None,
) -> Iterator[Callable[[list[Piece]], object]]:
    """Fill `leaves` and `missing` from the checkpoint, if any. Yield what stores new pieces."""
    if path is None:
        yield lambda pieces: None
        return

    def again(numbers: np.ndarray) -> Iterator[Piece]:
        return (piece for found in run_rounds(function, key, numbers, plan) for piece in found)

    with contextlib.ExitStack() as stack:
        study: Any = on_first_host(functools.partial(_Study, stack, path, fn, function, key))
        on_first_host(lambda: study.fill(leaves, missing))
        from_first_host([missing])
        if not missing.all():
            from_first_host(leaves)

        doubted = _decided(lambda: study.doubted(missing), missing)
        probed = doubted & (np.cumsum(doubted) <= _PROBED)
        fresh = list(again(probed))
        agrees = all(_equal(values, leaves, first) for first, _, values in fresh)
        if agrees and _decided(lambda: study.needs_every_one(), np.array([False]))[0]:
            rest = again(doubted & ~probed)
            agrees = all(_equal(values, leaves, first) for first, _, values in rest)
        noisy = not agrees and not all(
            _equal(one[2], other[2]) for one, other in zip(fresh, again(probed), strict=True)
        )
        on_first_host(lambda: study.conclude(doubted, agrees, noisy))
        yield lambda pieces: on_first_host(lambda: study.store(pieces))


def _decided(decide: Callable[[], Any], like: np.ndarray) -> np.ndarray:
    """The first host's answer, on every host."""
    answer, found = np.zeros_like(like), on_first_host(decide)
    if found is not None:
        answer[:] = found
    from_first_host([answer])
    return answer


def _equal(values: list[np.ndarray], stored: list[np.ndarray], first: int = 0) -> bool:
    return all(map(alike, values, (leaf[first : first + len(values[0])] for leaf in stored)))


class _Study:
    """A study's folder, held until `stack` closes.

    In the same software the program must be the same, which settles everything but a callback to
    Python. In other software programs differ anyway.
    """

    def __init__(
        self, stack: contextlib.ExitStack, path: Any, fn: Any, function: RowFunction, key: Array
    ) -> None:
        outputs = [[str(shape.dtype), shape.shape] for shape in function.shapes]
        identity = {"kind": "monte_carlo", "key": digest(key), "output": outputs}
        self._folder = stack.enter_context(held(path, identity))
        self._audit = Audit(self._folder, _SUBJECT, fn=fn)
        self._program = [function.identity, digest(*function.closure)]
        self._spans: list[tuple[int, int]] = []
        self._callback = function.calls_python
        self._doubts = self._audit.moved or self._callback
        if not self._audit.moved and self._folder.notes.get("program") != self._program:
            raise self._folder.refusal(_SUBJECT)

    def fill(self, leaves: list[np.ndarray], missing: np.ndarray) -> None:
        """Copy in the stored replications."""
        for first, stop, values in self._folder.pieces():
            shapes = [(stop - first, *leaf.shape[1:]) for leaf in leaves]
            if [value.shape for value in values] == shapes:
                self._spans.append((first, stop))
                for leaf, value in zip(leaves, values, strict=True):
                    leaf[first:stop] = value[: max(0, len(missing) - first)]
                missing[first:stop] = False

    def doubted(self, missing: np.ndarray) -> np.ndarray:
        """The stored replications that the program's hash does not vouch for, and numbers can."""
        doubted = ~missing & self._doubts
        for first, stop in self._audit.inherited:
            doubted[first:stop] = False
        return doubted

    def needs_every_one(self) -> bool:
        """Whether something is known to have changed, which a few replications may not show."""
        if "definition" in self._folder.notes:
            return self._doubts and bool(self._audit.changes)
        return self._other_data() and not self._audit.uses_tvjax

    def conclude(self, doubted: np.ndarray, agrees: bool, noisy: bool) -> None:
        """Refuse the folder, or take it over."""
        stops = [stop for first, stop in self._spans if not self._audit.is_inherited(first)]
        out_of_reach = self._doubts and max(stops, default=0) > len(doubted)
        if out_of_reach and (not doubted.any() or (self._callback and self._audit.changes)):
            more = f"Or ask for {max(stops):,} replications, so that all can be compared."
            raise self._folder.refusal("software or callback", more)
        facts = ["monte_carlo", "other data" if self._other_data() else "same data"]
        notes = {"program": self._program}
        self._audit.conclude(self._spans, agrees=agrees, noisy=noisy, facts=facts, notes=notes)

    def store(self, pieces: list[Piece]) -> None:
        """Write finished pieces."""
        for piece in pieces:
            self._folder.write(*piece)

    def _other_data(self) -> bool:
        return self._folder.notes.get("program", [])[1:] not in ([], self._program[1:])
