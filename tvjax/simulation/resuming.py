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
from tvjax.storage.checkpoints import AMPLIFIED_ROUNDING, alike, digest, held
from tvjax.storage.revisions import ONLY_FAILURES, REPLICATED, is_degenerate

Leaves = list[np.ndarray]

_PROBED = 64
_SUBJECT = "function or data"


@contextlib.contextmanager
def resumed(
    path: Any,
    function: RowFunction,
    key: Array,
    plan: Plan,
    leaves: Leaves,
    missing: np.ndarray,
    fn: Callable[[Array], Any],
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
        fresh, stored = _stacked(again(probed)), [leaf[probed] for leaf in leaves]
        agrees = all(map(alike, fresh, stored))
        if agrees and _decided(lambda: study.needs_every_one(), np.array([False]))[0]:
            agrees = all(
                alike(value, leaf[first:stop])
                for first, stop, values in again(doubted & ~probed)
                for value, leaf in zip(values, leaves, strict=True)
            )
        repeats = agrees or all(map(alike, fresh, _stacked(again(probed))))
        on_first_host(lambda: study.conclude(doubted, fresh, stored, agrees, repeats))
        yield lambda pieces: on_first_host(lambda: study.store(pieces))


def _decided(decide: Callable[[], Any], like: np.ndarray) -> np.ndarray:
    """The first host's answer, on every host."""
    answer, found = np.zeros_like(like), on_first_host(decide)
    if found is not None:
        answer[:] = found
    from_first_host([answer])
    return answer


def _stacked(pieces: Iterator[Piece]) -> Leaves:
    return [np.concatenate(parts) for parts in zip(*(piece[2] for piece in pieces), strict=True)]


def _only_failures_differ(fresh: Leaves, stored: Leaves) -> bool:
    """Whether floats differ, but only where one of the two is no ordinary number."""
    pairs = [pair for pair in zip(fresh, stored, strict=False) if pair[0].dtype.kind == "f"]
    ordinary = (np.where(is_degenerate(a) | is_degenerate(b), 0, [a, b]) for a, b in pairs)
    return not all(alike(*pair) for pair in pairs) and all(alike(*pair) for pair in ordinary)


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

    def fill(self, leaves: Leaves, missing: np.ndarray) -> None:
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
        if self._audit.is_recorded:
            return self._doubts and bool(self._audit.changes)
        # An estimator adds arrays of its own to the data's hash, and they vary with the release.
        other_data = self._folder.notes.get("program", [])[1:] not in ([], self._program[1:])
        return other_data and not self._audit.uses_tvjax

    def conclude(
        self, doubted: np.ndarray, fresh: Leaves, stored: Leaves, agrees: bool, repeats: bool
    ) -> None:
        """Refuse the folder, or take it over. `repeats` is whether `fresh` came out twice."""
        stops = [stop for first, stop in self._spans if not self._audit.is_inherited(first)]
        out_of_reach = self._doubts and max(stops, default=0) > len(doubted)
        if out_of_reach and (not doubted.any() or (self._callback and self._audit.changes)):
            more = f"Or ask for {max(stops):,} replications, so that all can be compared."
            raise self._folder.refusal("software or callback", more)
        near = all(alike(*pair, AMPLIFIED_ROUNDING) for pair in zip(fresh, stored, strict=False))
        rounding = near and self._audit.moved and self._audit.uses_tvjax
        noisy = not agrees and (rounding or not repeats)
        facts = [REPLICATED]
        if not agrees and _only_failures_differ(fresh, stored):
            facts.append(ONLY_FAILURES)
        notes = {"program": self._program}
        self._audit.conclude(self._spans, agrees=agrees, noisy=noisy, facts=facts, notes=notes)

    def store(self, pieces: list[Piece]) -> None:
        """Write finished pieces."""
        for piece in pieces:
            self._folder.write(*piece)
