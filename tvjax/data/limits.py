"""The memory limit, which turns a job that cannot fit into a quick refusal."""

import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tvjax.errors import InputError

_VARIABLE = "TVJAX_MEMORY_LIMIT_GB"
_DEFAULT_BYTES = 16e9
_COMPILER_BYTES = 0.3e9  # what compiling a job takes, besides the job's own arrays
_STARTED_BYTES = 1.5e9  # the address space of a process once JAX has started its threads
_SMALL_BYTES = 2e7  # the system is not asked about a job under this size
_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


class _Limit(NamedTuple):
    """The bytes that a job may use, what sets them, and how to get more."""

    size: float
    source: str = ""
    remedy: str = f"raise {_VARIABLE}"


def check_memory(needed_bytes: float, job: str, remedy: str) -> None:
    """Refuse `job` if a rough count of its memory is over the limit."""
    limit = _chosen_limit()
    if needed_bytes > _SMALL_BYTES:
        limit = min([limit, *_ulimits()] if limit else [*_machine_limits(), *_ulimits()])
    if limit and needed_bytes > limit.size:
        raise InputError(
            f"{job} would need about {needed_bytes / 1e9:,.3g} GB, over the limit of "
            f"{limit.size / 1e9:.3g} GB{limit.source}. {remedy}, or {limit.remedy}."
        )


def _chosen_limit() -> _Limit | None:
    if not (setting := os.environ.get(_VARIABLE)):
        return None
    try:
        size = float(setting) * 1e9
    except ValueError:
        size = math.nan
    if math.isnan(size):
        raise InputError(f"{_VARIABLE} must be a number of gigabytes; got {setting!r}.")
    return _Limit(size)


def _machine_limits() -> Iterator[_Limit]:
    """The default, the machine's memory, and what is left to a container or a cluster's job."""
    yield _Limit(_DEFAULT_BYTES)
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if installed > 0:
            yield _Limit(installed)
    if (allowed := _cgroup_bytes(_PROCESS, _CGROUPS)) < math.inf:
        yield _Limit(
            _room(allowed, _in_use("VmRSS")),
            " that this process's control group leaves",
            f"give the job more memory, or override the limit with {_VARIABLE}",
        )


def _ulimits() -> Iterator[_Limit]:
    """What the shell's limits leave. An allocation past them fails, whatever else is set."""
    if sys.platform == "win32":
        return
    import resource

    kinds = (
        ("-v", resource.RLIMIT_AS, "VmSize", _STARTED_BYTES),
        ("-d", resource.RLIMIT_DATA, "VmData", 0),
    )
    for flag, kind, field, least in kinds:
        if (allowed := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = _room(allowed, _in_use(field), least)
            yield _Limit(room, f" that `ulimit {flag}` leaves", f"raise `ulimit {flag}`")


def _room(allowed: float, used: float, soon_used: float = 0) -> float:
    """What is left for a job's arrays. The reserve is a guess, so it never takes everything."""
    return max(allowed - max(used, soon_used) - _COMPILER_BYTES, (allowed - used) / 8, 0)


def _in_use(field: str) -> int:
    """The bytes that Linux reports for this process under `field`; zero elsewhere."""
    for line in _text(_PROCESS / "status").splitlines():
        if line.startswith(f"{field}:"):
            return 1024 * int(line.split()[1])
    return 0


@functools.cache
def _cgroup_bytes(process: Path, root: Path) -> float:
    """The lowest memory limit of the process's control groups and of those above them."""
    files = []
    for line in _text(process / "cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        groups = [Path(name.lstrip("/")), *Path(name.lstrip("/")).parents]
        if not controllers:
            files += [root / group / "memory.max" for group in groups]
        elif "memory" in controllers.split(","):  # the first version of the interface
            files += [root / "memory" / group / "memory.limit_in_bytes" for group in groups]
    return min((int(text) for text in map(_text, files) if text.isdigit()), default=math.inf)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
