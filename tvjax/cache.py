"""Keeping compiled programs between runs."""

import os
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from tvjax.errors import InputError
from tvjax.storage.addresses import is_address, text_of


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep JAX's compiled programs on disk, so that a later process need not compile them again.

    This changes JAX's settings for the whole process. Anyone who can write to the folder can make
    you run their code, so keep it private. It may be deleted at any time.

    Parameters
    ----------
    folder : a local one. By default `TVJAX_CACHE`, or else "compiled" in the user's cache folder
        for tvjax.

    Returns
    -------
    Path
        The folder.
    """
    if folder is None and not (folder := os.environ.get("TVJAX_CACHE")):
        import pooch

        folder = pooch.os_cache("tvjax") / "compiled"
    if (text := text_of(folder)) is None or is_address(text):
        raise InputError(
            f"The cache must be a folder on this computer, named without ://; got {folder!r}."
        )
    path = Path(text).expanduser()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The cache folder {path} cannot be made ({error.strerror}).") from None
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    compilation_cache.reset_cache()  # JAX decides once whether it has a cache
    return path
