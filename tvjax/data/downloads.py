"""Files in the authors' GitHub repositories, pinned by commit and SHA-256 and fetched once."""

from pathlib import Path, PurePosixPath
from typing import NamedTuple

from tvjax.errors import InputError

HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 30


class Remote(NamedTuple):
    """One file. `revision` is "owner/repository/commit"."""

    revision: str
    path: str
    sha256: str


def cache_folder() -> Path:
    """The platform's cache folder for tvjax, such as ~/.cache/tvjax."""
    import pooch  # slow to import, and bundled data do not need it

    return Path(pooch.os_cache("tvjax"))


def fetch(remote: Remote) -> Path:
    """Return the cached copy of `remote`, downloading it if it is absent or damaged."""
    import pooch

    url = f"{HOST}/{remote.revision}/{remote.path}"
    repository = remote.revision.split("/")[1]
    target = cache_folder() / repository / PurePosixPath(remote.path).name
    try:
        pooch.retrieve(
            url,
            known_hash=f"sha256:{remote.sha256}",
            fname=target.name,
            path=target.parent,
            downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS),
        )
    except (OSError, ValueError) as error:  # pooch raises ValueError for a wrong checksum
        cause = type(error).__name__ if isinstance(error, OSError) else "its checksum is wrong"
        damaged = " The copy that is there now is not that file." if target.is_file() else ""
        raise InputError(
            f"Could not download {target.name} ({cause}). Get {url} (SHA-256 {remote.sha256}) "
            f"and save it as {target}, or set TVJAX_DATA to a folder of prepared tables.{damaged}"
        ) from error
    return target
