"""The refusal of a request that is too large for the machine, before any memory is taken."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, whole_number

_IF_UNKNOWN = 16e9
_CONTAINER_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")  # control groups, v2 and v1


def machine_memory() -> float:
    """Return the bytes of the machine, or of the container or the process if those are fewer."""
    size = _IF_UNKNOWN
    with suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or "max"
            size = min(size, int(Path("/sys/fs/cgroup", name).read_text()))
    if sys.platform != "win32":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:  # -1 is none
            size = min(size, limit)
    return size


def check_fits(what: str, size: float, cure: str) -> None:
    if not size <= (limit := machine_memory()):
        raise InputError(
            f"{what} would not fit in memory: that needs {size / 1e9:.3g} GB, and there are "
            f"{limit / 1e9:.3g} GB; {cure}"
        )


def checked_size(size: Any, bytes_each: int) -> int:
    """Return a number of points to draw, if it is whole and they fit in memory."""
    count = whole_number("size", size)
    check_fits(f"{count:.3g} points", bytes_each * count, "lower size")
    return count
