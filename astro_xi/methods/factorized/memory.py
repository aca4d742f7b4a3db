"""The limit on a table's memory, and tables that are kept for later calls."""

from collections.abc import Callable, Hashable
from numbers import Real
from typing import Any, TypeVar

import astropy.units as u

from ...backends import Execution, mpi
from ...errors import InputError

Value = TypeVar("Value")

DEFAULT_MEMORY_LIMIT = 1e9


def in_bytes(limit: Any) -> float:
    value = limit.to_value(u.byte) if isinstance(limit, u.Quantity) else limit
    if not isinstance(value, Real) or not float(value) > 0:
        raise InputError(f"memory_limit is a positive number of bytes, not {limit!r}")
    return float(value)


def check_memory(what: str, size: float, limit: float, cure: str) -> None:
    if size > limit:
        raise InputError(
            f"{what} would take {size / 1e6:.4g} MB, above memory_limit = {limit / 1e6:.4g} MB; "
            f"raise memory_limit, or {cure}"
        )


def remembered(
    store: dict[Any, Any], key: Hashable, compute: Callable[[], Value], execution: Execution
) -> Value:
    """Return a stored value, or compute it. MPI ranks compute together, so all must have it."""
    known = [key in store]
    if execution.comm is not None:
        known = mpi.gathered(execution.comm, lambda: key in store)
    if not all(known):
        store[key] = compute()
    return store[key]
