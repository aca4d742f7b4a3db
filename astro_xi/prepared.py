"""The owner of all that is derived from a window and can serve the next catalogue.

That is the fit to its randoms, the fit's maps and tables, its latest RR, and the cells of the
check. They live as long as the window does. What is kept must give the result that a fresh window
would, so a key holds every setting that its value depends on.
"""

import os
import threading
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from functools import lru_cache
from typing import Any, TypeVar

from .backends import mpi

Value = TypeVar("Value")


class PreparedWindow:
    def __init__(self) -> None:
        self._kept: dict[Hashable, list[tuple[Any, Any]]] = {}  # settings and value, latest first
        self._locks: dict[Hashable, threading.RLock] = {}

    def get(
        self,
        name: Hashable,
        compute: Callable[[], Value],
        *,
        settings: Any = None,
        most: int | None = 1,
        comm: mpi.Communicator | None = None,
    ) -> Value:
        """Return the kept value of this name, or compute it while other threads wait for it.

        The values of the ``most`` latest ``settings`` are kept. MPI ranks compute together, so all
        do if any lacks it.
        """
        # A fork leaves no thread to release a lock, and ranks could take locks in different orders.
        lock = self._locks.setdefault((os.getpid(), name), threading.RLock())
        with lock if comm is None else nullcontext():
            entries = self._kept.get(name, [])
            entry = next((x for x in entries if x[0] == settings), None)
            others = [x for x in entries if x is not entry]
            is_kept = entry is not None
            if comm is not None:
                is_kept = all(mpi.gather(comm, lambda: is_kept))
            if entry is None or not is_kept:
                entry = settings, compute()
            self._kept[name] = [entry, *others][:most]
        return entry[1]

    def part(self, name: Hashable) -> "PreparedWindow":
        """Return the owner of what is derived from one part, or one form, of the window."""
        return self.get(name, PreparedWindow)

    def __reduce__(self) -> tuple[Any, ...]:
        return PreparedWindow, ()  # a copy starts afresh


class PreparedForMany(PreparedWindow):
    """The owner for so many catalogues that a table which serves them all will pay."""

    def __reduce__(self) -> tuple[Any, ...]:
        return PreparedForMany, ()


class Preparable:
    """A window that cannot change, and is too large to be told from others by its content."""


def prepared(window: Preparable) -> PreparedWindow:
    return vars(window).setdefault("_prepared", PreparedWindow())


def hand_over(owner: PreparedWindow, copy: Preparable) -> None:
    """Let a copy that one call makes of a window use what earlier calls have kept."""
    vars(copy)["_prepared"] = owner


@lru_cache(maxsize=4)
def prepared_by_content(content: Hashable) -> PreparedWindow:
    """For a window such as a box, which a program may well make anew for every call."""
    return PreparedWindow()
