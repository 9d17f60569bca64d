"""What each release changed in the numbers of the one before, for folders that cannot tell.

A checkpoint of 0.2.0 or earlier does not record the user's code. If its pieces are not computed
again as they were stored, either the code changed or tvjax did, and this table is the evidence.
Later checkpoints record the code, so later releases need no entry.
"""

from typing import NamedTuple


class Revision(NamedTuple):
    """A change that can touch code which mentions every one of `words`."""

    words: tuple[str, ...]
    change: str


_SINCE_0_2 = (Revision(("factor_panel",), "factor_panel's intercepts were corrected"),)


def changes_touching(words: frozenset[str]) -> list[str]:
    """The changes since 0.2.0 that can touch code which mentions these words."""
    return list(dict.fromkeys(one.change for one in _SINCE_0_2 if words.issuperset(one.words)))
