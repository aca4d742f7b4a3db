"""Naming an option in a message: as a keyword in Python, and as a flag on the command line.

The spelling is chosen as the message is made, so no finished text is ever searched or edited.
"""

import shlex
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

from ..errors import setting

_flags: ContextVar[dict[str, str] | None] = ContextVar("flags", default=None)


def spelled_as_flags(**irregular: str) -> AbstractContextManager[Any]:
    """Make `option` return flags. ``irregular`` has those that are not the keyword after "--"."""
    return setting(_flags, (_flags.get() or {}) | irregular)


def option(keyword: str, value: Any = None, /, **items: Any) -> str:
    """Return an option as the user would write it: bare, with a value, or with a dict's items."""
    if (flags := _flags.get()) is None:
        if items:
            pairs = ", ".join(f"{k!r}: {x if x == '...' else repr(x)}" for k, x in items.items())
            return f"{keyword}={{{pairs}}}"
        return f"{keyword}=" if value is None else f"{keyword}={value!r}"
    flag = flags.get(keyword, f"--{keyword}".replace("_", "-"))
    value = ",".join(f"{k}={x}" for k, x in items.items()) or value
    return flag if value is None else f"{flag} {shlex.quote(str(value))}"


def either(in_python: str, on_the_command_line: str) -> str:
    """Return the advice for an option whose flag takes other values than its keyword."""
    return in_python if _flags.get() is None else on_the_command_line
