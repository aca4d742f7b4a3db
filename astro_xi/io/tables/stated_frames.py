"""The frame that a file states for its right ascensions and declinations."""

import re
from collections.abc import Mapping
from typing import Any

from ..._util.deferred import BaseCoordinateFrame, coordinates
from ...errors import InputError
from .sources import as_text

_SYSTEM_KEYS = ("RADESYS", "RADECSYS", "COORDSYS", "FRAME")
FRAME_KEYS = (*_SYSTEM_KEYS, "EQUINOX", "EPOCH")
_SYSTEMS = {"FK4": "FK4", "FK4NOE": "FK4NoETerms", "FK4NOETERMS": "FK4NoETerms", "FK5": "FK5"}
_ICRS = ("ICRS", "ICRF")
_ANY_EQUATORIAL = ("", "C", "Q", "CEL", "CELESTIAL", "EQ", "EQU", "EQUATORIAL")
_NOT_EQUATORIAL = re.compile(r"G|E|GAL|ECL|.*GALACTIC|.*ECLIPTIC")
_YEAR = re.compile(r"[BJ]?((?:1[7-9]|2[01])\d\d(?:\.\d*)?)")
_FRAME_IN_NAME = re.compile(r"ICRS|FK[45]|(?<!\d)(?:[BJ]?(?:1950|2000)|B1875|B1900)(?!\d)")
_FIRST_YEAR_OF_FK5 = 1984


def _texts(keywords: Mapping[Any, Any]) -> dict[str, str]:
    return {
        key: as_text(value).upper()
        for name, value in keywords.items()
        if (key := str(name).upper()) in FRAME_KEYS and value is not None
    }


def _year(text: str) -> float | None:
    return float(match[1]) if (match := _YEAR.fullmatch(text)) else None


def _system(stated: Mapping[str, str]) -> str:
    for key in _SYSTEM_KEYS:
        system = re.sub(r"^EQ_|[-_ ]", "", stated.get(key, ""))
        # Outside FITS's own keywords, a word that we do not know may be about something else.
        is_known = system in (*_SYSTEMS, *_ICRS) or _year(system)
        if system and (key.startswith("RADE") or is_known or _NOT_EQUATORIAL.fullmatch(system)):
            return system
    return ""


def stated_frame(keywords: Mapping[Any, Any]) -> BaseCoordinateFrame | None:
    """Return the frame that keywords state by the rules of FITS, or None for ICRS.

    FK5 at J2000 is within 0.03 arcsec of ICRS, and counts as that.
    """
    stated = _texts(keywords)
    system = _system(stated)
    year = _year(stated.get("EQUINOX", "")) or _year(system)
    epoch = _year(stated.get("EPOCH", ""))
    if year is None and epoch and epoch < _FIRST_YEAR_OF_FK5 and system not in _ICRS:
        year = epoch  # the old name of EQUINOX; a later year is that of the observations
    if system in _ICRS and year not in (None, 2000):
        raise InputError(f"the header states ICRS, which has no equinox, and the equinox {year:g}")
    if system in _ANY_EQUATORIAL or _year(system):
        system = "FK4" if year and year < _FIRST_YEAR_OF_FK5 else "FK5"
    if system in _ICRS or (system == "FK5" and year in (None, 2000)):
        return None
    if system not in _SYSTEMS:
        raise InputError(f"the header states the frame {system}, which is not ICRS, FK5 or FK4")
    frame = getattr(coordinates, _SYSTEMS[system])
    return frame(equinox=f"{'J' if system == 'FK5' else 'B'}{year or 1950}")


def keywords_in_name(name: str) -> dict[str, str]:
    """Return what a column's name, such as RA_B1950, says of its frame."""
    found = _FRAME_IN_NAME.findall(name.upper())
    return {"EQUINOX" if _year(word) else "RADESYS": word for word in found}


def keywords_in_description(text: str | None) -> dict[str, str]:
    """Return the frame of a description such as "Right ascension (B1950)": the first it names."""
    match = _FRAME_IN_NAME.search(str(text or "").upper())
    return keywords_in_name(match[0]) if match else {}


def first_stated(*levels: Mapping[Any, Any]) -> dict[str, str]:
    """Return the frame's keywords, from the first of these headers that has any."""
    stated = [texts for texts in map(_texts, levels) if texts]
    return next((x for x in stated if _system(x) or "EQUINOX" in x), stated[0] if stated else {})
