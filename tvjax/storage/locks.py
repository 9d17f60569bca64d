"""Keeping a checkpoint to one run at a time, in ways that a killed run cannot leave blocked."""

import contextlib
import errno
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from tvjax.errors import InputError
from tvjax.storage.addresses import Place

_LOCK, _LEASE = ".lock", ".lease"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_RENEWAL_SECONDS, _EXPIRY_SECONDS = 5.0, 30.0

_leased: dict[Place, str] = {}  # by this process, so that it need not wait to find out


@contextlib.contextmanager
def exclusively(folder: Place) -> Iterator[Callable[[], None]]:
    """Hold `folder`, or refuse. Yields a check, which raises if another run has taken it over."""
    with contextlib.ExitStack() as stack:
        if isinstance(folder, Path) and _lock(folder, stack):
            yield lambda: None
        else:
            yield stack.enter_context(_lease(folder))


def _in_use(folder: Place) -> InputError:
    return InputError(
        f"The checkpoint in {folder} is in use by another run. Wait for that one or stop it, or "
        "name another folder."
    )


def _lock(folder: Path, stack: contextlib.ExitStack) -> bool:
    """Take the system's lock, which ends with the process. False if the disk has no locks."""
    import filelock

    if not os.access(folder, os.W_OK):  # this run can only read, which harms no other
        return True
    path = folder.absolute() / _LOCK
    lock = filelock.FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise _in_use(folder) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        _remove(path)
        return False
    stack.callback(lock.release)
    stack.callback(_remove, path)  # while it is held, so that it is nobody else's
    return True


def _remove(path: Place) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def _lease(folder: Place) -> Iterator[Callable[[], None]]:
    """A file that its holder keeps changing. One that stands still is from a run that died.

    No two machines' clocks are compared.
    """
    path, token, ended = folder / _LEASE, secrets.token_hex(16), threading.Event()

    def check() -> None:
        found = _read(path)
        # A store that does not replace files whole can show one that is still empty.
        if found is None or (found and not found.startswith(token)):
            raise _in_use(folder)

    def renew() -> None:
        path.write_bytes(f"{token} {time.time_ns()}".encode())

    def keep() -> None:
        while not ended.wait(_RENEWAL_SECONDS):
            with contextlib.suppress(OSError, InputError):  # the run's next write reports these
                check()
                renew()

    if _leased.setdefault(folder, token) != token:
        raise _in_use(folder)
    keeper = threading.Thread(target=keep, daemon=True)
    try:
        if _is_renewed(path):
            raise _in_use(folder)
        renew()
        keeper.start()
        yield check
    finally:
        del _leased[folder]
        ended.set()
        if keeper.is_alive():
            keeper.join()
        with contextlib.suppress(OSError):
            if (_read(path) or "").startswith(token):
                path.unlink()


def _read(path: Place) -> str | None:
    try:
        return path.read_bytes().decode(errors="replace")
    except FileNotFoundError:
        return None


def _is_renewed(path: Place) -> bool:
    """Watch a lease until it changes, goes or expires."""
    first = latest = _read(path)
    deadline = time.monotonic() + _EXPIRY_SECONDS
    while latest is not None and latest == first and time.monotonic() < deadline:
        time.sleep(_RENEWAL_SECONDS / 5)
        latest = _read(path)
    return latest not in (None, first)
