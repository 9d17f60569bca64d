"""Progress bars for long work."""

import sys
from typing import Any

from tvjax.data import options

_QUIET_SECONDS = 2


def progress_bar(total: int, unit: str, show: bool | None) -> Any:
    """A tqdm bar. By default it appears in a terminal or a notebook, once the work proves slow."""
    from tqdm import tqdm

    if show is not None:
        return tqdm(total=total, unit=unit, disable=not options.flag("progress", show))
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, unit=unit, disable=not watched, delay=_QUIET_SECONDS, leave=False)
