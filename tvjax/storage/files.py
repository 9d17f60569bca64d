"""Writing a file so that it is either whole or absent."""

import contextlib
import io
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from tvjax.storage.addresses import Place

PARTIAL_SUFFIX = ".partial"


@contextlib.contextmanager
def atomically(path: Place) -> Iterator[BinaryIO]:
    """Yield a temporary file beside `path`, which replaces it once it is safely on disk.

    A remote file is gathered in memory and sent at once; an object store shows all of it or none.
    """
    if not isinstance(path, Path):
        gathered = io.BytesIO()
        yield gathered
        path.write_bytes(gathered.getvalue())
        return
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
        _sync_folder(path.parent)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, on systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
