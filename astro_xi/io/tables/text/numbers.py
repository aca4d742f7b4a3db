"""Numbers and angles as people write them."""

import re
from contextlib import suppress

import astropy.units as u
import numpy as np

from ...._util.arrays import Array, Floats
from ...._util.spelling import option
from ....errors import InputError
from ....physics.units import Unit

_SPREADSHEET_ERRORS = ["#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"]
MISSING = frozenset(
    ["", "nan", "na", "n/a", "null", "none", "-", "--", "---", *_SPREADSHEET_ERRORS]
)

_LONGEST_NUMBER = 100
_LONGEST_FIELD = 2000  # each row of a column of texts takes the room of the longest
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dDqQ](?=[+-]?\d+$)|(?<=\.\d)(?=[+-]\d{3}$)")
_MINUS_ZERO = re.compile(r"-0++(?!\S)")  # the degrees of "-00 30 36", whose sign only a float keeps
_SEXAGESIMAL = re.compile(
    r"([+-]?)(\d+)\s*([:hd°\s])\s*(\d+(?:\.\d*)?)\s*(?:[:m'′\s]\s*(?:(\d+(?:\.\d*)?)\s*[s\"″]?)?)?"
)


def to_float(text: str) -> float:
    """Parse a number, with a Fortran exponent or a typographic minus; a missing value is NaN."""
    try:
        return float(text)
    except ValueError:
        text = text.strip()
        if text.lower() in MISSING:
            return np.nan
        return float(_FORTRAN_EXPONENT.sub("e", text.replace("−", "-")))


def _integers(fields: list[str]) -> Array | None:
    """Return whole numbers exactly, with the missing ones masked."""
    try:
        return np.fromiter(map(int, fields), np.int64, len(fields))
    except (ValueError, OverflowError):
        if "." in fields[0]:
            return None
    nulls = np.array([field.strip().lower() in MISSING for field in fields])
    present = ["0" if null else field for field, null in zip(fields, nulls, strict=True)]
    for dtype in (np.int64, np.uint64):
        with suppress(ValueError, OverflowError):
            numbers = list(map(int, present))
            if min(numbers) >= np.iinfo(dtype).min:
                return np.ma.array(numbers, dtype, mask=nulls)
    return None


def typed_column(fields: list[str]) -> Array:
    """Return integers or floats if all fields are, and else the texts."""
    if "_" not in (joined := " ".join(fields)):  # Python takes the label 12_3 for a number
        if (integers := _integers(fields)) is not None and not _MINUS_ZERO.search(joined):
            return integers
        for parse in (float, to_float):
            with suppress(ValueError):
                return np.fromiter(map(parse, fields), np.float64, len(fields))
    if len(longest := max(fields, key=len)) > _LONGEST_FIELD:
        raise InputError(f"the field {longest[:40]!r}... is too long for a number or a label")
    return np.array(fields, dtype=str)


def _sexagesimal(text: str) -> re.Match[str] | None:
    """Match an angle. Its minutes come to two digits, if a mere space leads to them alone."""
    match = _SEXAGESIMAL.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
    is_doubtful = match and _is_two_numbers(match) and len(match[4].partition(".")[0]) != 2
    return None if is_doubtful else match


def _is_two_numbers(match: re.Match[str]) -> bool:
    return match[3].isspace() and not match[5]


def is_number(text: str) -> bool:
    """Whether a field is a number in any accepted spelling, or a sexagesimal angle."""
    text = text.strip().replace(",", ".").replace("−", "-")
    if len(text) > _LONGEST_NUMBER:
        return False
    try:
        to_float(text)
    except ValueError:
        return (match := _sexagesimal(text)) is not None and not _is_two_numbers(match)
    return text.lower() == "nan" or text.lower() not in MISSING


def _field_error(name: str, row: int, text: str, wanted: str) -> InputError:
    cure = f"mend it, or leave it empty and drop the row with {option('select')}"
    if "," in text:
        cure = "its comma could mark decimals or thousands; write the numbers with a decimal point"
    return InputError(f"{name} has {text!r} in row {row + 1}, which is not {wanted}; {cure}")


def parse_numbers(values: Array, name: str) -> Floats:
    """Return a float64 copy of a column of numbers or of their texts."""
    if values.dtype.kind != "U":
        return np.ma.filled(values.astype(np.float64), np.nan)
    numbers = np.empty(len(values))
    for row, text in enumerate(values.tolist()):
        try:
            numbers[row] = to_float(text)
        except ValueError:
            raise _field_error(name, row, text, "a number") from None
    return numbers


def parse_angles(
    values: Array, unit: Unit | None, name: str, *, is_ra: bool
) -> tuple[Array, Unit | None]:
    """Turn a sexagesimal column into degrees, and return any other as it is, with its unit.

    Unless a letter or ``unit`` says otherwise, a sexagesimal right ascension is in hours.
    """
    texts = [] if values.dtype.kind != "U" else [t.replace("−", "-") for t in values.tolist()]
    if not any(map(_sexagesimal, texts)):
        return values, unit
    in_hours = is_ra if unit is None else unit == u.hourangle
    degrees = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if text.lower() in MISSING:
            continue
        match = _sexagesimal(text)
        if not match or float(match[4]) > 60 or float(match[5] or 0) > 60:
            raise _field_error(name, row, text, "a sexagesimal angle like the others")
        angle = float(match[2]) + float(match[4]) / 60 + float(match[5] or 0) / 3600
        if match[3] == "h" or (in_hours and match[3] not in "d°"):
            if angle > 24:
                cure = f"if these are degrees, say so with {option('units', ra='deg')}"
                raise InputError(f"{name} has {text!r} in row {row + 1}, beyond 24 hours; {cure}")
            angle *= 15
        degrees[row] = -angle if match[1] == "-" else angle
    return degrees, u.deg
