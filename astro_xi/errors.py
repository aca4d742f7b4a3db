"""The errors and warnings that astro_xi raises."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np

# By thread and task, unlike the warning filters. The threads of an `Execution` inherit them.
_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_muted = ContextVar("muted", default=False)
_subject = ContextVar("subject", default="")


class InputError(ValueError):
    """The input cannot give a meaningful result. The message names the cause and the cure."""


class UnsupportedError(InputError):
    """The chosen backend or method cannot serve this request."""


class PluginError(InputError):
    """A backend or method is unknown, ambiguous or broken."""


class XiWarning(UserWarning):
    """The result was computed, but may not be what was meant.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", ax.XiWarning)  # stop a pipeline on any of them
    """

    def __init__(self, *arguments: object) -> None:
        # `warnings.warn` makes the instance before it consults any filter.
        super().__init__(*arguments)
        text = str(self).removeprefix(_subject.get())
        for record in _records.get():
            if text not in record:
                record.append(text)


@contextmanager
def setting(variable: ContextVar[Any], value: Any) -> Iterator[Any]:
    """Give a context variable a value within a block."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Provide a list that receives the text of each `XiWarning`, even if the filters ignore it."""
    with setting(_records, (*_records.get(), [])) as records:
        yield records[-1]


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Start each warning, and any error in the input, with what it is about."""
    with setting(_subject, f"{_subject.get()}{subject}: "):
        try:
            yield
        except ValueError as error:  # astropy's errors of units are such too
            if len(error.args) == 1:
                error.args = (f"{subject}: {error}",)
            raise


def muting_warnings() -> AbstractContextManager[bool]:
    """Make `warn` do nothing in this thread."""
    return setting(_muted, True)


def warn(message: str) -> None:
    """Issue an `XiWarning` that points at the caller's own line."""
    if _muted.get():
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(_subject.get() + message, XiWarning, stacklevel=level)


def whole_number(name: str, value: Any, lowest: int = 1, highest: int = 2**62) -> int:
    """Return ``value`` as an int, or raise if it is not an integer in this range."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or not lowest <= value <= highest:
        limit = f"from {lowest} to {highest}" if highest < 2**62 else f"of at least {lowest}"
        raise InputError(f"{name} must be an integer {limit}, not {value!r}")
    return int(value)


def relative_error(name: str, value: Any) -> float:
    """Return ``value`` as a float, or raise if it is not strictly between 0 and 1."""
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        raise InputError(f"{name} is a relative error between 0 and 1, not {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    return value
