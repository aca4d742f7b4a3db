"""The CPU time that Linux's control groups allow this process, as in ``docker run --cpus``.

A quota leaves every core visible, so neither the count of CPUs nor the affinity shows it.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

# By controller, which version 2 leaves unnamed: its mounts, and the files of quota and period.
_LAYOUTS = {
    "": ((".", "unified"), ("cpu.max",)),
    "cpu": (("cpu", "cpu,cpuacct", "cpuacct,cpu"), ("cpu.cfs_quota_us", "cpu.cfs_period_us")),
}


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except (OSError, ValueError):
        return ""


def _own_group(memberships: str, controller: str) -> PurePosixPath:
    for fields in (line.split(":", 2) for line in memberships.splitlines()):
        if len(fields) == 3 and controller in fields[1].split(","):
            return PurePosixPath(fields[2].lstrip("/"))
    return PurePosixPath()


def _lineage(mount: Path, own: PurePosixPath) -> list[Path]:
    """Return the folders of a group and of those above it.

    A container may have one of them mounted as the top, so that only the end of the path is there.
    """
    ends = (PurePosixPath(*own.parts[k:]) for k in range(len(own.parts)))
    seen = next((end for end in ends if os.path.isdir(mount / end)), own)
    return [mount / group for group in (seen, *seen.parents)]


def _quotas(root: Path) -> Iterator[int]:
    memberships = _text(root / "proc/self/cgroup")
    for controller, (mounts, names) in _LAYOUTS.items():
        own = _own_group(memberships, controller)
        if ".." in own.parts:  # the process is outside all the groups that are mounted
            continue
        for folder in (y for x in mounts for y in _lineage(root / "sys/fs/cgroup" / x, own)):
            words = " ".join(_text(folder / x) for x in names).split()
            with suppress(ValueError):  # "max", or no such files
                quota, period = map(int, words)
                if quota > 0 and period > 0:
                    yield -(-quota // period)


@cache
def cpu_quota(root: str = "/") -> int | None:
    """Return the tightest quota in whole CPUs, rounded up, or None. The files are read once."""
    return min(_quotas(Path(root)), default=None)
