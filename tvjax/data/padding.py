"""A common length for samples of different lengths, so that they share one compilation."""

import contextlib
import contextvars
from collections.abc import Iterator

_ROWS: contextvars.ContextVar[int] = contextvars.ContextVar("padded_rows", default=0)


@contextlib.contextmanager
def padded_to(rows: int) -> Iterator[None]:
    """Inside this block, estimators that can ignore padding pad their samples to `rows`."""
    token = _ROWS.set(rows)
    try:
        yield
    finally:
        _ROWS.reset(token)


def padded_length(rows: int) -> int:
    """The length to which a sample of `rows` should be padded."""
    return max(rows, _ROWS.get())
