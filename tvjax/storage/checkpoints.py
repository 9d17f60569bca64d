"""A folder of finished pieces of a long job, which a later run picks up.

`study.json` says which job it is. Each piece is a NumPy archive named after the range of
replications, origins or sweeps that it covers.
"""

import contextlib
import hashlib
import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tvjax.errors import InputError
from tvjax.kernels.keys import plain_array
from tvjax.storage.addresses import Place, locate, reason, text_of
from tvjax.storage.files import PARTIAL_SUFFIX, atomically
from tvjax.storage.locks import exclusively

# A new minor version only adds notes, so earlier releases still read the folder.
FORMAT, VERSION, MINOR = "tvjax checkpoint", 1, 1

# Random numbers are drawn in float32, whose last bit varies with the compiler and the processor.
_ROUNDING, AMPLIFIED_ROUNDING = 1e-5, 1e-3

_MANIFEST = "study.json"
_UNFINISHED = (".piece-", f".{_MANIFEST}")
_PIECE = re.compile(r"piece-(\d+)-(\d+)\.npz")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, NotImplementedError)


def digest(*arrays: Any) -> str:
    """A short fingerprint of arrays or keys."""
    total = hashlib.sha256()
    for array in map(plain_array, arrays):
        total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()[:32]


def alike(fresh: np.ndarray, stored: np.ndarray, tolerance: float = _ROUNDING) -> bool:
    """Whether a result computed again equals the stored one, up to rounding."""
    if fresh.dtype.kind not in "fc":
        return np.array_equal(fresh, stored)
    tolerance = max(tolerance, float(np.finfo(fresh.dtype).eps) ** 0.4)
    size = np.abs(stored, where=np.isfinite(stored), out=np.zeros(stored.shape)).max(axis=0)
    return np.allclose(fresh, stored, rtol=tolerance, atol=tolerance * size, equal_nan=True)


@contextlib.contextmanager
def held(path: Any, identity: dict[str, Any]) -> Iterator["Checkpoint"]:
    """Open the checkpoint that a user's `path` names, for this run alone."""
    if not (text := text_of(path)):
        raise InputError(f"checkpoint must name a folder; got {path!r}.")
    if "://" in text and Path(text, _MANIFEST).is_file():
        raise InputError(
            f"An earlier tvjax kept checkpoint={text!r} in the local folder "
            f"{Path(text).absolute()}. To resume it, move its files to the address, or name that "
            "folder."
        )
    folder = locate(text, "checkpoint")
    with contextlib.ExitStack() as stack:
        try:
            if folder.exists() and not folder.is_dir():
                raise InputError(f"checkpoint={text!r} is a file. Name a folder.")
            folder.mkdir(parents=True, exist_ok=True)
            still_ours = stack.enter_context(exclusively(folder))
        except OSError as error:
            raise InputError(
                f"The checkpoint folder {folder} cannot be made or locked: {reason(error)}. "
                "Name another."
            ) from error
        yield Checkpoint(folder, identity, still_ours)


class Checkpoint:
    """The folder of one job.

    `identity` maps what defines the job, in words that an error can use, to JSON values. A folder
    that differs in any is refused. `notes` are what an earlier run recorded besides.
    """

    def __init__(
        self, folder: Place, identity: dict[str, Any], still_ours: Callable[[], None] = lambda: None
    ) -> None:
        self.folder, self._still_ours = folder, still_ours
        self.notes: dict[str, Any] = {}
        self._identity = json.loads(json.dumps(identity))
        self._postponed: dict[str, Any] | None = None
        if (self.folder / _MANIFEST).exists():
            self._resume()
        else:
            self._begin()
        for entry in self.folder.iterdir():
            if entry.name.startswith(_UNFINISHED) and entry.name.endswith(PARTIAL_SUFFIX):
                with contextlib.suppress(OSError):
                    entry.unlink()

    def describe(self, notes: dict[str, Any]) -> None:
        """Write the manifest, with these notes."""
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "minor": MINOR,
            "identity": self._identity,
            "notes": notes,
        }
        self._write(_MANIFEST, lambda file: file.write(json.dumps(manifest, indent=1).encode()))
        self.notes, self._postponed = notes, None

    def describe_later(self, notes: dict[str, Any]) -> None:
        """Write these notes before the next piece, if there is one."""
        self._postponed = notes

    def is_writable(self) -> bool:
        """False for a finished job that is kept read-only."""
        return not isinstance(self.folder, Path) or os.access(self.folder, os.W_OK)

    def refusal(self, what: str, more: str = "") -> InputError:
        """The error for a folder that holds another job."""
        return InputError(
            f"The checkpoint in {self.folder} is from a different study: its {what} is not this "
            f"run's. Name a new folder, or delete that one to start again. {more}".rstrip()
        )

    def _begin(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        names = [entry.name for entry in self.folder.iterdir()]
        if any(not name.startswith(".") and name != "lost+found" for name in names):
            raise InputError(
                f"{self.folder} holds other files and no {_MANIFEST}. Name a new folder."
            )
        self.describe({})

    def _resume(self) -> None:
        path = self.folder / _MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            if manifest.get("format") != FORMAT:
                raise InputError(f"{path} is not from a tvjax checkpoint. Name a new folder.")
            if manifest["version"] > VERSION:
                raise InputError(
                    f"The checkpoint in {self.folder} is from a newer tvjax. Upgrade it."
                )
            stored, self.notes = dict(manifest["identity"]), dict(manifest["notes"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{path} is damaged, so the study cannot be recognised. Name a new folder."
            ) from None
        for what, value in self._identity.items():
            if stored.get(what) != value:
                raise self.refusal(what)

    def pieces(self) -> Iterator[tuple[int, int, list[np.ndarray]]]:
        """Each whole piece in order: its range and its arrays. Damaged ones are passed over."""
        names = filter(None, (_PIECE.fullmatch(entry.name) for entry in self.folder.iterdir()))
        for first, stop, name in sorted((int(m[1]), int(m[2]), m[0]) for m in names):
            try:
                with (self.folder / name).open("rb") as file, zipfile.ZipFile(file) as archive:
                    arrays = [
                        _read(archive, f"arr_{i}.npy") for i in range(len(archive.namelist()))
                    ]
            except (*_DAMAGE, OSError, RuntimeError):
                continue
            if arrays:
                yield first, stop, arrays

    def write(self, first: int, stop: int, arrays: Sequence[Any]) -> None:
        """Store the piece that covers `first` up to but not including `stop`."""
        if self._postponed is not None:
            self.describe(self._postponed)
        self._write(f"piece-{first:012d}-{stop:012d}.npz", lambda file: np.savez(file, *arrays))

    def _write(self, name: str, fill: Callable[[BinaryIO], object]) -> None:
        try:
            self._still_ours()
            with atomically(self.folder / name) as file:
                fill(file)
        except OSError as error:
            raise OSError(
                error.errno,
                f"Could not write to the checkpoint in {self.folder}: {reason(error)}. "
                "What was written is kept. Make room or fix the folder, and run again to resume.",
            ) from error


def _read(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    checked = archive.read(name)  # against its CRC, before any of it is believed
    return np.lib.format.read_array(io.BytesIO(checked), allow_pickle=False)
