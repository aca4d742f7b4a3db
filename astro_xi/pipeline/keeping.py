"""Steps that are taken once for all the catalogues of a campaign, and anew in a single call."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from .._util.fields import Content
from ..catalog import Catalog
from ..context import Context, kept_of
from ..errors import recording_warnings, warn
from ..prepared import prepared
from ..windows import Window

Value = TypeVar("Value")


def place_of(member: Window | Catalog) -> Hashable:
    """Return what stands for a member in a name. It is the same whatever labels that has."""
    return prepared(member) if isinstance(member, Catalog) else id(member)


def keep(
    context: Context, name: Hashable, compute: Callable[[], Value], *settings: Any, **options: Any
) -> Value:
    """Return the kept value, and raise its warnings again; or else compute it.

    ``settings`` are all that it depends on, besides its name and the settings of the campaign.
    They are kept too, so they must not hold the data. ``options`` are for `PreparedWindow.get`.
    """
    if (kept := kept_of(context)) is None:
        return compute()
    fresh: list[str] = []

    def recorded() -> tuple[Value, list[str]]:
        nonlocal fresh
        with recording_warnings() as fresh:
            return compute(), fresh

    value, warnings = kept.get(name, recorded, settings=Content(settings), **options)
    for text in () if warnings is fresh else warnings:
        warn(text)
    return value
