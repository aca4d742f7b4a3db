"""The refusal of a mock that is too large for the machine."""

import os
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

_SHARE = 0.5  # the rest is for the user's program, and the system
_IF_UNKNOWN = 16e9
_CONTAINER_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")  # control groups, v2 and v1


def machine_memory() -> float:
    """Return the bytes of the machine, or of the container if those are fewer."""
    size = _IF_UNKNOWN
    with suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or "max"
            size = min(size, int(Path("/sys/fs/cgroup", name).read_text()))
    return size


def check_memory(what: str, size: float, cure: str) -> None:
    if not size <= (limit := _SHARE * machine_memory()):
        raise InputError(
            f"{what} would not fit in memory: it needs {size / 1e9:.3g} GB, and a mock may take "
            f"{limit / 1e9:.3g} GB, half of what there is; {cure}"
        )


def check_points(expected: float) -> None:
    # While points are thinned, each has several copies of its three coordinates.
    cure = "lower the density, or use a smaller window"
    check_memory(f"a mock of {expected:.2g} points", 120 * expected, cure)
