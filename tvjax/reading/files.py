"""A file's bytes, unpacked and within the size limit, and its format."""

import gzip
import io
import os
import zipfile
from pathlib import Path

from tvjax.errors import InputError, listing

_VARIABLE, _DEFAULT_MB = "TVJAX_FILE_LIMIT_MB", 250
_SIGNATURES = {
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    b"PAR1": "parquet",
    b"<stata_dta>": "stata",
    b"MATLAB ": "matlab",
}
_SUFFIXES = {".dta": "stata", ".mat": "matlab", ".parquet": "parquet", ".xlsx": "excel"}


def size_limit() -> int:
    """The most bytes that a file may hold, once unpacked."""
    setting = os.environ.get(_VARIABLE) or _DEFAULT_MB
    try:
        return int(float(setting) * 1e6)
    except (OverflowError, ValueError):
        raise InputError(f"{_VARIABLE} must be a number of megabytes; got {setting!r}.") from None


def check_size(size: int, what: str) -> None:
    """Refuse `what` if it is over the limit."""
    if size > (limit := size_limit()):
        raise InputError(
            f"{what} would take more than the limit of {limit / 1e6:g} MB. Keep the rows and "
            f"columns that you need, or raise {_VARIABLE}."
        )


def contents(path: Path) -> tuple[bytes, str]:
    """The bytes of a file, or of the one that it compresses, and the name of its format."""
    if not path.is_file():
        raise InputError("It is a folder." if path.is_dir() else "There is no such file.")
    check_size(path.stat().st_size, "The file")
    raw, name = path.read_bytes(), path.name.lower().removesuffix(".gz")
    if raw.startswith(b"\x1f\x8b"):
        # The last four bytes give the size, unless the file is cut short or has several parts.
        claimed = int.from_bytes(raw[-4:], "little")
        check_size(claimed if claimed <= 1100 * len(raw) else 0, "Decompressed, it")
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(size_limit() + 1)
        check_size(len(raw), "Decompressed, it")
    if raw.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        check_size(sum(member.file_size for member in archive.infolist()), "Decompressed, it")
        members = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" not in members:
            if len(members) != 1 or (raw := archive.read(members[0])).startswith(b"PK"):
                raise InputError(f"It is an archive of {listing(members)}. Unpack it first.")
            name = members[0].lower()
    if not raw or raw.isspace():
        raise InputError("It is empty.")
    signed = (kind for signature, kind in _SIGNATURES.items() if raw.startswith(signature))
    kind = next(signed, None) or _SUFFIXES.get(Path(name).suffix, "text")
    plain = b"\0" not in raw[:512] and not raw.startswith((b"PAR1", b"<stata", b"PK"))
    return raw, "text" if plain else kind
