"""`save` and `load`: a zip archive of one JSON document and NumPy arrays."""

import functools
import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

import tvjax
from tvjax.data.limits import check_memory
from tvjax.errors import InputError
from tvjax.kernels.compiling import is_tracing
from tvjax.storage.addresses import Place, locate, reason, text_of
from tvjax.storage.files import atomically
from tvjax.storage.trees import Encoder, UnknownClass, decode

FORMAT, VERSION = "tvjax result", 1

_DOCUMENT = "tvjax.json"
_ZIP_MAGIC, _FIRST_NAME_AT = b"PK\x03\x04", 30
_LARGEST_DEFLATED = 2**20  # floats hardly shrink, so large arrays are not worth the time
_BEST_DEFLATE_RATIO = 1032


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a result to a file that `load` reads, in this and every later release.

    Parameters
    ----------
    result : any tvjax result, single or batched, or dicts, lists and tuples of results, arrays,
        keys, numbers and strings. The file includes the data that a fit was made from.
    path : the file, by custom ending in ".tvjax". One that exists is replaced, but only once the
        new one is whole. An address such as "s3://bucket/fit.tvjax" goes through fsspec.
    """
    target = _as_path(path, "save(result, path)")
    if isinstance(target, Path) and os.path.isdir(target):
        raise InputError(f"path={str(path)!r} is a folder. Name a file.")
    if isinstance(target, Path) and not os.path.isdir(target.parent):
        raise InputError(f"path={str(path)!r} is in a folder that does not exist. Create it first.")
    if is_tracing():
        raise InputError("save() needs values. Call it outside jit, vmap and grad.")
    encoder = Encoder()
    try:
        document = {"format": FORMAT, "version": VERSION, "tvjax": tvjax.__version__}
        text = json.dumps({**document, "root": encoder.encode(result, "result")}, allow_nan=False)
    except RecursionError:
        raise InputError("result contains itself, or is nested too deeply to save.") from None
    try:
        with atomically(target) as file, zipfile.ZipFile(file, "w") as archive:
            # The document goes first, so that even a file cut short can be recognised.
            archive.writestr(_member(_DOCUMENT, 0), text)
            for number, array in enumerate(encoder.arrays):
                member = _member(_array_name(number), array.nbytes)
                with archive.open(member, "w", force_zip64=array.nbytes > 2**30) as stream:
                    np.lib.format.write_array(stream, array, version=(1, 0), allow_pickle=False)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Could not write {target}: {reason(error)}. Any earlier file of that name "
            "is kept. Make room, or choose another path.",
        ) from error


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. Arrays come back as NumPy's, and nothing in the file is run.

    A file that is damaged, foreign or from a newer tvjax raises an `InputError` that says which.
    """
    source = _as_path(path, "load(path)")
    try:
        if source.is_dir():
            raise InputError(
                f"{source} is a folder, not a saved result. To resume a checkpoint, run its job "
                "again."
            )
        with source.open("rb") as file:
            return _read(file, source)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {reason(error)}. Check the path.") from None


def _as_path(path: Any, call: str) -> Place:
    if not (text := text_of(path)):
        got = repr(path) if isinstance(path, str) else f"a {type(path).__name__}"
        raise InputError(f"path must name a file, as in {call}; got {got}.")
    return locate(text, "path")


def _array_name(number: int) -> str:
    return f"arrays/{number:d}.npy"


def _member(name: str, size: int) -> zipfile.ZipInfo:
    """An entry without a time stamp, so that equal results give equal files."""
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_STORED if size > _LARGEST_DEFLATED else zipfile.ZIP_DEFLATED
    member.external_attr = 0o644 << 16
    return member


def _read(file: BinaryIO, source: Place) -> Any:
    head = file.read(_FIRST_NAME_AT + len(_DOCUMENT))
    cut_short = len(head) < _FIRST_NAME_AT + len(_DOCUMENT) and _ZIP_MAGIC.startswith(head[:4])
    ours = cut_short or (head.startswith(_ZIP_MAGIC) and head.endswith(_DOCUMENT.encode()))
    try:
        with zipfile.ZipFile(file) as archive:
            ours = (ours and not cut_short) or _DOCUMENT in archive.namelist()
            if ours:
                return _contents(archive, source)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{source} does not fit in the free memory. Free some.") from None
    except Exception as error:  # broken bytes fail in zipfile, zlib, json, NumPy and pandas alike
        if ours:
            cause = str(error) if head else "it is empty"
            raise InputError(
                f"{source} is damaged ({cause[:100]}). Copy it again, or save the result again."
            ) from error
    raise _foreign(source)


def _foreign(source: Place) -> InputError:
    return InputError(f"{source} is not a tvjax result. Name a file that tvjax.save wrote.")


def _newer(source: Place, document: dict[str, Any], sign: str) -> InputError:
    return InputError(
        f"{source} is from a newer tvjax ({document.get('tvjax')}): {sign}. Upgrade tvjax."
    )


def _contents(archive: zipfile.ZipFile, source: Place) -> Any:
    members = archive.infolist()
    if any(member.file_size > _BEST_DEFLATE_RATIO * member.compress_size for member in members):
        raise ValueError("a part has an impossible size")
    size = sum(member.file_size for member in members)
    check_memory(size, f"Loading {source}", "Use a computer with more memory")
    document = json.loads(archive.read(_DOCUMENT))
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _foreign(source)
    version = document["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise _newer(source, document, f"its format is {version}, and this reads up to {VERSION}")
    try:
        return decode(document["root"], functools.cache(functools.partial(_array, archive)))
    except UnknownClass as error:
        raise _newer(source, document, f"it holds a {error}, unknown to this one") from None


def _array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    member = archive.getinfo(_array_name(number))
    with archive.open(member) as stream:
        np.lib.format.read_magic(stream)
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        # NumPy allocates what the header asks for. And reading to the very end checks the CRC.
        if stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(f"{member.filename} is not the size that it says")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)
