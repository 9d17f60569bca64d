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
from tvjax.storage.files import PARTIAL_SUFFIX, atomically

FORMAT, VERSION = "tvjax checkpoint", 1

_MANIFEST = "study.json"
_PIECE = re.compile(r"piece-(\d+)-(\d+)\.npz")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, NotImplementedError)


def digest(*arrays: Any) -> str:
    """A short fingerprint of arrays or keys."""
    total = hashlib.sha256()
    for array in map(plain_array, arrays):
        total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()[:32]


def alike(fresh: np.ndarray, stored: np.ndarray) -> bool:
    """Whether a result computed again equals the stored one, up to rounding."""
    if fresh.dtype.kind not in "fc":
        return np.array_equal(fresh, stored)
    tolerance = float(np.finfo(fresh.dtype).eps) ** 0.4
    size = np.abs(stored, where=np.isfinite(stored), out=np.zeros(stored.shape)).max(axis=0)
    return np.allclose(fresh, stored, rtol=tolerance, atol=tolerance * size, equal_nan=True)


class Checkpoint:
    """The folder of one job.

    `identity` maps what defines the job, in words that an error can use, to JSON values. A folder
    that differs in any is refused. `notes` are stored with a new folder; the attribute holds
    those that the folder was started with.
    """

    def __init__(
        self, folder: Any, identity: dict[str, Any], notes: dict[str, Any] | None = None
    ) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"checkpoint must name a folder; got {folder!r}.")
        self.folder, self.notes = Path(folder).expanduser(), notes or {}
        self._identity = json.loads(json.dumps(identity))
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"checkpoint={str(folder)!r} is a file. Name a folder.")
        if (self.folder / _MANIFEST).exists():
            self._resume()
        else:
            self._begin()
        for name in ("piece-", _MANIFEST):
            for leftover in self.folder.glob(f".{name}*{PARTIAL_SUFFIX}"):
                with contextlib.suppress(OSError):
                    leftover.unlink()

    def describe(self, notes: dict[str, Any]) -> None:
        """Write the manifest, with these notes."""
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "identity": self._identity,
            "notes": notes,
        }
        self._write(_MANIFEST, lambda file: file.write(json.dumps(manifest, indent=1).encode()))
        self.notes = notes

    def refusal(self, what: str) -> InputError:
        """The error for a folder that holds another job."""
        return InputError(
            f"The checkpoint in {self.folder} is from a different study: its {what} is not this "
            "run's. Name a new folder, or delete that one to start again."
        )

    def _begin(self) -> None:
        entries = self.folder.iterdir() if self.folder.exists() else ()
        if any(not entry.name.startswith(".") and entry.name != "lost+found" for entry in entries):
            raise InputError(
                f"{self.folder} holds other files and no {_MANIFEST}. Name a new folder."
            )
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"The checkpoint folder {self.folder} cannot be made: {error.strerror}. "
                "Name another."
            ) from error
        self.describe(self.notes)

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
        names = filter(None, map(_PIECE.fullmatch, os.listdir(self.folder)))
        for first, stop, name in sorted((int(m[1]), int(m[2]), m[0]) for m in names):
            try:
                with zipfile.ZipFile(self.folder / name) as archive:
                    arrays = [
                        _read(archive, f"arr_{i}.npy") for i in range(len(archive.namelist()))
                    ]
            except (*_DAMAGE, OSError, RuntimeError):
                continue
            if arrays:
                yield first, stop, arrays

    def write(self, first: int, stop: int, arrays: Sequence[Any]) -> None:
        """Store the piece that covers `first` up to but not including `stop`."""
        self._write(f"piece-{first:012d}-{stop:012d}.npz", lambda file: np.savez(file, *arrays))

    def _write(self, name: str, fill: Callable[[BinaryIO], object]) -> None:
        try:
            with atomically(self.folder / name) as file:
                fill(file)
        except OSError as error:
            raise OSError(
                error.errno,
                f"Could not write to the checkpoint in {self.folder}: {error.strerror or error}. "
                "What was written is kept. Make room or fix the folder, and run again to resume.",
            ) from error


def _read(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    checked = archive.read(name)  # against its CRC, before any of it is believed
    return np.lib.format.read_array(io.BytesIO(checked), allow_pickle=False)
