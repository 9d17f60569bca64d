"""The memory limit, which turns a job that cannot fit into a quick refusal."""

import os

from tvjax.errors import InputError

_VARIABLE = "TVJAX_MEMORY_LIMIT_GB"
_DEFAULT_GB = 16.0


def _installed_gb() -> float:
    try:
        return round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9, 1)
    except (AttributeError, OSError, ValueError):  # not every system can say
        return _DEFAULT_GB


def check_memory(needed_bytes: float, job: str, remedy: str) -> None:
    """Refuse `job` if a rough count of its memory is over the limit."""
    setting = os.environ.get(_VARIABLE) or min(_DEFAULT_GB, _installed_gb())
    try:
        limit = float(setting)
    except ValueError:
        raise InputError(f"{_VARIABLE} must be a number of gigabytes; got {setting!r}.") from None
    if needed_bytes > limit * 1e9:
        raise InputError(
            f"{job} would need about {needed_bytes / 1e9:,.3g} GB, over the limit of {limit:g} GB. "
            f"{remedy}, or raise {_VARIABLE}."
        )
