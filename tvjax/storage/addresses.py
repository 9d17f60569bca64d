"""Where a path leads: to this computer's disk, or through fsspec to a remote store."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from tvjax.errors import InputError

_COLLAPSED = re.compile(r"[A-Za-z][\w+.:-]+:[/\\]")  # one letter would be a Windows drive


@dataclasses.dataclass(frozen=True)
class RemotePath:
    """The few methods of `Path` that tvjax needs, on an fsspec `store`. Failures are OSErrors."""

    store: Any
    path: str

    def __str__(self) -> str:
        return self.store.unstrip_protocol(self.path)

    def __truediv__(self, name: str) -> "RemotePath":
        return RemotePath(self.store, f"{self.path.rstrip('/')}/{name}")

    @property
    def name(self) -> str:
        return self.path.rstrip("/").rpartition("/")[2]

    def exists(self) -> bool:
        return self._call("exists")

    def is_dir(self) -> bool:
        return self._call("isdir")

    def iterdir(self) -> list["RemotePath"]:
        try:
            paths = self._call("ls", detail=False)
        except FileNotFoundError:  # an object store has no empty folders
            return []
        return [RemotePath(self.store, path) for path in paths if path.rstrip("/") != self.path]

    def mkdir(self, parents: bool, exist_ok: bool) -> None:
        self._call("makedirs" if parents else "mkdir", exist_ok=exist_ok)

    def open(self, mode: str) -> BinaryIO:
        return self._call("open", mode)

    def read_bytes(self) -> bytes:
        return self._call("cat_file")

    def write_bytes(self, data: bytes) -> None:
        self._call("pipe_file", data)

    def unlink(self) -> None:
        self._call("rm_file")

    def _call(self, method: str, *args: Any, **kwargs: Any) -> Any:
        with _as_os_error():
            self.store.invalidate_cache()  # another machine may have written since
            return getattr(self.store, method)(self.path, *args, **kwargs)


Place = Path | RemotePath


def text_of(path: Any) -> str | None:
    """A path or an address as text; None for anything else."""
    if hasattr(path, "storage_options") and "://" in str(path):  # from universal_pathlib
        return str(path)
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    return text if isinstance(text, str) and "\0" not in text else None


def is_address(text: str) -> bool:
    """Whether `text` is an address, or was one before `pathlib` merged its slashes."""
    return "://" in text or bool(_COLLAPSED.match(text))


def locate(text: str, argument: str) -> Place:
    """Where `text` leads. An address is never taken for the name of a local folder."""
    if not is_address(text):
        return Path(os.path.expanduser(text))
    if "://" not in text:
        raise InputError(
            f"{argument}={text!r} looks like an address whose // was lost in pathlib.Path. Give "
            "an address as a string, or a local path in full."
        )
    try:
        import fsspec
        from fsspec.implementations.local import LocalFileSystem
    except ImportError:
        raise InputError(
            f"{argument}={text!r} is an address, which needs fsspec. Install tvjax with its extra "
            "[remote], or name a local path."
        ) from None
    try:
        store, path = fsspec.url_to_fs(text)
    except Exception as error:  # each back end has errors of its own
        raise InputError(
            f"{argument}={text!r} is an address that fsspec cannot open ({error}). Check it and "
            "install its back end, or name a local path."
        ) from error
    return Path(path) if isinstance(store, LocalFileSystem) else RemotePath(store, path)


def reason(error: OSError) -> str:
    """Why a file could not be used. Remote stores leave `strerror` empty."""
    return error.strerror or f"{type(error).__name__}: {error}"


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise OSError(None, f"{type(error).__name__}: {error}") from error
