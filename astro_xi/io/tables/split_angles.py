"""Angles in several columns, as journals print them: RAh, RAm, RAs, and DE-, DEd, DEm, DEs."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_FIRST = re.compile(r"(ra|dec?)[_ ]?(?:(h|hr|hour)|d|deg)s?", re.IGNORECASE)
_SIGN = re.compile(r"dec?(_|[_ ]?(-|sign|sgn))", re.IGNORECASE)  # VOTables spell "DE-" as "DE_"
# The CDS also counts tenths of minutes, and tenths and hundredths of seconds.
_PARTS_IN_ONE = {"m|mins?": 60, "dm": 600, "s|secs?": 3600, "ds": 36_000, "cs": 360_000}


class SplitAngle(NamedTuple):
    role: str
    in_hours: bool
    parts: dict[str, int]  # each further column, and how many of it make an hour or a degree
    sign: str | None


def is_sign(name: str) -> bool:
    return bool(_SIGN.fullmatch(name))


def split_angle(first: str, names: Sequence[str]) -> SplitAngle | None:
    """Return the columns that go with one of hours or degrees, if one of them holds minutes."""
    if not (match := _FIRST.fullmatch(first)):
        return None

    def named(ending: str) -> list[str]:
        return [x for x in names if re.fullmatch(f"{match[1]}[_ ]?({ending})", x, re.IGNORECASE)]

    parts = {name: count for ending, count in _PARTS_IN_ONE.items() for name in named(ending)[:1]}
    role, in_hours = "ra" if match[1].lower() == "ra" else "dec", bool(match[2])
    # RA_MIN may go with RA_MAX; and beside RA_DEG, RA_M goes with RA_H.
    if not named("m|mins?|dm") or named("max") or (not in_hours and named("h|hrs?|hours?")):
        return None
    sign = next(filter(is_sign, names), None) if role == "dec" else None
    return SplitAngle(role, in_hours, parts, sign)
