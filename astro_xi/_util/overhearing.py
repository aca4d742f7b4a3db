"""Noting the warnings of one computation, so that they can be raised again later.

`warnings.catch_warnings` would mix up threads, and can leave the whole process without warnings.
So a filter and a hook are put in place for good, and both do nothing unless the thread that warns
is listening. Each warning then goes on through the user's own filters at once.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from ..errors import XiWarning, warn

# A warning comes again as the first of these that it is. No other class is taken from a file.
_CATEGORIES = {x.__name__: x for x in (XiWarning, UserWarning, RuntimeWarning, Warning)}
_ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)


class Heard(NamedTuple):
    category: str
    text: str


_heard: ContextVar[list[Heard] | None] = ContextVar("heard", default=None)


class _MatchesWhileListening(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _heard.get() is not None and not issubclass(category, _ABOUT_CODE)


class _Overheard(Warning, metaclass=_MatchesWhileListening):
    """As the category of a filter, it matches the warnings that are to be noted."""


class _Hook(NamedTuple):
    show: Callable[..., None]

    def __call__(self, message: Warning, category: type[Warning], *place: Any, **more: Any) -> None:
        if (heard := _heard.get()) is None or not issubclass(category, _Overheard):
            self.show(message, category, *place, **more)
            return
        name = next(name for name, known in _CATEGORIES.items() if issubclass(category, known))
        if (entry := Heard(name, str(message))) not in heard:
            heard.append(entry)
            with _listening(None):
                warnings.warn_explicit(message, category, *place[:2])


@contextmanager
def _listening(heard: list[Heard] | None) -> Iterator[None]:
    token = _heard.set(heard)
    try:
        yield
    finally:
        _heard.reset(token)


@contextmanager
def overhearing() -> Iterator[list[Heard]]:
    """Yield a list that receives each distinct warning, even if the user's filters ignore it."""
    warnings.simplefilter("always", _Overheard)
    if not isinstance(warnings.showwarning, _Hook):
        warnings.showwarning = _Hook(warnings.showwarning)  # type: ignore[assignment]
    heard: list[Heard] = []
    with _listening(heard):
        yield heard


def repeat(heard: Iterable[Heard]) -> None:
    for category, text in heard:
        warn(text, _CATEGORIES.get(category, Warning))
