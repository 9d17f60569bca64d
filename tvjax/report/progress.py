"""Progress bars for long work."""

import contextlib
import contextvars
import sys
from collections.abc import Iterator
from typing import Any

from tvjax.data import options
from tvjax.kernels.compiling import is_tracing

_QUIET_SECONDS = 2
_QUIET: contextvars.ContextVar[bool] = contextvars.ContextVar("quiet_progress", default=False)


@contextlib.contextmanager
def quiet_progress() -> Iterator[None]:
    """Inside this block, a new bar appears only if it is asked for."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def sweep_bar(total: int, show: bool | None) -> Any:
    """The bar of a sampler's sweeps, which is hidden under tracing."""
    return progress_bar(total, "sweep", False if is_tracing() else show)


def progress_bar(total: int, unit: str, show: bool | None) -> Any:
    """A tqdm bar. By default it appears in a terminal or a notebook, once the work proves slow."""
    from tqdm import tqdm

    if show is not None:
        return tqdm(total=total, unit=unit, disable=not options.flag("progress", show))
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = _QUIET.get() or not watched
    return tqdm(total=total, unit=unit, disable=hidden, delay=_QUIET_SECONDS, leave=False)
