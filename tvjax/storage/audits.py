"""Deciding whether a checkpoint's pieces belong to this run's function, and in which release.

Numbers settle it: a job computes some stored pieces again, and all of them if the function's
definition has changed. Where they differ, the definition says whether the user or the software
is the cause.
"""

import functools
import platform
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

import tvjax
from tvjax.errors import listing, warn
from tvjax.kernels.targets import platform_of
from tvjax.storage.checkpoints import Checkpoint
from tvjax.storage.definitions import Definition, differences
from tvjax.storage.revisions import changes_touching

Span = tuple[int, int]

_PYTHON = "{}.{}".format(*sys.version_info)
_UNRECORDED = "0.2.0"  # its backtests and chains did not note their release


class Audit:
    """One run's inquiry. `subject` is what a refusal calls the functions, which are `roots`."""

    def __init__(self, folder: Checkpoint, subject: str, **roots: Any) -> None:
        self._folder, self._subject, self._roots = folder, subject, roots
        self._definition = Definition.of(**roots)
        self._software = [
            *(tvjax.__version__, jax.__version__, platform_of()),
            *(np.__version__, platform.machine()),
        ]
        self._earlier = folder.notes.get("software", [_UNRECORDED])
        self._inherited = folder.notes.get("inherited", {"spans": [], "concern": ""})

    @property
    def moved(self) -> bool:
        """Whether the folder was last used with other software, or another kind of device."""
        return self._earlier != self._software

    @property
    def uses_tvjax(self) -> bool:
        """Whether the job reaches any code of tvjax's. One without functions is all tvjax's."""
        return self._definition.own or not self._roots

    @property
    def is_recorded(self) -> bool:
        """Whether the folder holds a definition, as one from 0.2.0 does not."""
        return "definition" in self._folder.notes

    @property
    def inherited(self) -> list[Span]:
        """The pieces that were kept from software which drew them differently."""
        return [(first, stop) for first, stop in self._inherited["spans"]]

    def is_inherited(self, number: int) -> bool:
        """Whether a replication, origin or sweep is in one of those pieces."""
        return any(first <= number < stop for first, stop in self.inherited)

    @functools.cached_property
    def changes(self) -> list[str]:
        """Where the definition differs from the recorded one. Ask once the function has run.

        What the function changes by running, such as a counter or a cache, does not count.
        """
        before, recorded = self._definition.parts, self._folder.notes.get("definition")
        if recorded is None or recorded == before:
            return []
        working = set(differences(before, Definition.of(**self._roots).parts))
        found = differences(recorded, before, self._folder.notes.get("python") == _PYTHON)
        return [place for place in found if place not in working]

    def conclude(
        self,
        spans: Sequence[Span],
        *,
        agrees: bool,
        noisy: bool = False,
        facts: Iterable[str] = (),
        notes: dict[str, Any] | None = None,
    ) -> None:
        """Refuse the folder, or take it over, with a warning if its pieces could not be confirmed.

        Parameters
        ----------
        spans : the stored pieces.
        agrees : whether those that were computed again came out as stored.
        noisy : whether, if not, rounding or unseeded random numbers can explain the difference.
        facts : words about the job for the table of revisions, besides those in its code.
        notes : more to record.
        """
        folder, inherited = self._folder, self._inherited
        own = {"software": self._software, "python": _PYTHON, "definition": self._definition.parts}
        notes = own | (notes or {})
        if not spans:
            folder.describe(notes)
            return
        compared = any(not self.is_inherited(first) for first, _ in spans)
        if not (agrees and compared) and self.changes:
            raise folder.refusal(self._subject, f"It differs in {listing(self.changes, 3)}.")
        if not agrees and not noisy:
            inherited = {"spans": _joined(spans), "concern": self._excuse(facts)}
        if inherited["spans"]:
            notes["inherited"] = inherited
        warn(filter(None, [inherited["concern"], self._doubt() if noisy else ""]))
        if agrees and notes != folder.notes and folder.is_writable():
            folder.describe(notes)
        elif not agrees:  # a run that adds nothing has no claim on the folder
            folder.describe_later(notes)

    def _doubt(self) -> str:
        return (
            f"The checkpoint in {self._folder.folder} cannot be checked exactly: the numbers of "
            f"this {self._subject} turn on rounding, or on random numbers that are not from the "
            f"key. Its pieces, from {_named(self._earlier)}, are kept, and the rest is drawn by "
            f"{_named(self._software)}. If you changed the {self._subject}, name a new folder."
        )

    def _excuse(self, facts: Iterable[str]) -> str:
        """The warning, if other software can explain numbers that differ. Else a refusal."""
        folder, cause = self._folder, ""
        if self.is_recorded:
            only_tvjax = self._earlier[1:] == self._software[1:]
            if not self.moved or (only_tvjax and not self.uses_tvjax):
                raise folder.refusal(self._subject)
        else:
            words = self._definition.words.union(facts)
            if self.uses_tvjax and (changes := changes_touching(words)):
                cause = f" Since that release, {'; '.join(changes)}."
            elif self._roots:
                more = f"If you changed nothing, tvjax {self._earlier[0]} can still finish it."
                raise folder.refusal(self._subject, more)
            if self._roots:
                cause += f" It did not record the {self._subject}, so an edit would pass unseen."
        return (
            f"The checkpoint in {folder.folder} holds pieces from {_named(self._earlier)}, which "
            "come out differently now. They are kept, and the rest is drawn by the new release, "
            f"{_named(self._software)}.{cause} For a result from one release, name a new folder."
        )


def _named(software: list[str]) -> str:
    labels = ("tvjax", "with JAX", "on")
    return " ".join(f"{label} {name}" for label, name in zip(labels, software, strict=False))


def _joined(spans: Iterable[Span]) -> list[list[int]]:
    joined: list[list[int]] = []
    for first, stop in sorted(spans):
        if joined and first <= joined[-1][1]:
            joined[-1][1] = max(stop, joined[-1][1])
        else:
            joined.append([first, stop])
    return joined
