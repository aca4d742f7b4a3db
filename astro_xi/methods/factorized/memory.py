"""The limit on a table's memory."""

from numbers import Real
from typing import Any

import astropy.units as u

from ...errors import InputError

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
