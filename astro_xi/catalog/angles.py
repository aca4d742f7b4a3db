"""Two columns of angles, in any unit and frame, as ICRS degrees."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._util.arrays import Array, Floats
from .._util.deferred import BaseCoordinateFrame, SkyCoord
from .._util.expressions import Expression, quote
from .._util.spelling import option
from ..errors import InputError
from ..io.tables import column_names, stated_frames
from ..io.tables.split_angles import SplitAngle
from ..io.tables.text.numbers import parse_angles, parse_numbers
from ..physics.units import Unit
from . import sky, validation
from .selected_rows import Rows
from .sky import could_be_hours, could_be_radians

_UNIT_IN_NAME = {
    re.compile(r"(.*[_ ]|ra)(hours?|hrs?)([_ ].*)?", re.IGNORECASE): u.hourangle,
    re.compile(r"(.*[_ ]|ra|dec?)rad(ians?)?", re.IGNORECASE): u.rad,
    re.compile(r"(.*[_ ]|ra|dec?)deg(rees?)?", re.IGNORECASE): u.deg,
}
_PERHAPS_HOURS = re.compile(r"ra_?h", re.IGNORECASE)  # or the RA of a host, or of a halo
_SAYS_HOURS = re.compile(
    r"(\bR\.?A(?![a-z])|right ascension)((?!deg|dec\b)[^;]){0,60}?(\b(hours?|hrs?)\b|[\[(]h[\])])",
    re.IGNORECASE,
)
_FEWEST_FOR_A_SHAPE = 50


class _Angle(NamedTuple):
    text: str  # of its expression
    degrees: Floats
    unit: Unit | None  # None if degrees were assumed


def _unit_in_name(expression: Expression, role: str) -> Unit | None:
    if not expression.is_column:
        return None
    named = (unit for name, unit in _UNIT_IN_NAME.items() if name.fullmatch(expression.names[0]))
    unit = next(named, None)
    return None if unit == u.hourangle and role != "ra" else unit


def _is_south(rows: Rows, angle: SplitAngle, first: str, whole: Floats) -> Array:
    if angle.sign is not None:
        signs = np.ma.filled(rows.evaluate(Expression(quote(angle.sign))), 0).astype(str)
        return np.isin(signs.astype("U1"), ["-", "−"])
    if rows.stored(first).dtype.kind == "i" and whole.min(initial=0) < 0 and not whole.all():
        rows.warnings.append(
            f"column {first} holds integers, so a declination such as -00 30 00 may have lost its "
            "sign; put the signs in a column called DE-"
        )
    return np.zeros(len(whole), bool)


def _with_further_parts(rows: Rows, angle: SplitAngle, first: str, whole: Floats) -> Floats:
    """Return the whole angle. A sign may stand on any part, and missing seconds are 0."""
    total, is_negative = np.abs(whole), np.signbit(whole) | _is_south(rows, angle, first, whole)
    for name, count in angle.parts.items():
        part = Expression(quote(name))
        values = parse_numbers(rows.evaluate(part), f"column {name}")
        if count >= 3600 and (blank := np.isnan(values)).any():
            rows.warnings.append(f"column {name} is blank in {blank.sum()} rows, and is taken as 0")
            values[blank] = 0
        values = rows.numbers(part, values)
        beyond = np.abs(values) > (count if count < 3600 else count / 60)
        validation.refuse_rows(beyond, f"column {name}", f"too large for a part of {first}", None)
        total, is_negative = total + np.abs(values) / count, is_negative | (values < 0)
    return np.where(is_negative, -total, total)


def _read(rows: Rows, role: str, expression: Expression, unit: Unit | None) -> _Angle:
    name = f"column {expression.text}"
    if unit is not None and not unit.is_equivalent(u.deg):
        raise u.UnitTypeError(f"{name} must be an angle, not in {unit}")
    values, unit = parse_angles(rows.evaluate(expression), unit, name, is_ra=role == "ra")
    numbers = rows.numbers(expression, values)
    if (angle := rows.split_angle(expression)) and not (numbers % 1).any():
        numbers = _with_further_parts(rows, angle, expression.names[0], numbers)
        unit = unit or (u.hourangle if angle.in_hours else u.deg)
    unit = unit or _unit_in_name(expression, role)
    if unit == u.hourangle and not could_be_hours(numbers):
        columns = option("columns", **{role: f"1 * {expression.text}"})
        raise InputError(
            f"{name} is said to be in hours, but reaches {np.abs(numbers).max():.6g}; for degrees, "
            f"pass {columns}, {option('units', **{role: 'deg'})}"
        )
    with np.errstate(over="ignore"):
        degrees = numbers * (unit or u.deg).to(u.deg)
    return _Angle(expression.text, validation.finite(degrees, name), unit)


def _check_latitude(lon: _Angle, lat: _Angle, pair: tuple[str, str]) -> None:
    # A pole in float32 radians lies just beyond 90 degrees.
    beyond = np.abs(lat.degrees) > (90 + 3e-6 if lat.unit == u.rad else 90 + 1e-12)
    note = ""
    if beyond.any() and np.abs(lon.degrees).max() <= 90 and np.abs(lat.degrees).max() <= 360:
        swapped = option("columns", **{pair[0]: lat.text, pair[1]: lon.text})
        note = f". If {pair[0]} and {pair[1]} are swapped, pass {swapped}; if not"
    limit = 90 / (lat.unit or u.deg).to(u.deg)
    keep = f"abs({lat.text}) <= {limit:.9g}"
    validation.refuse_rows(beyond, f"column {lat.text}", "beyond +-90 degrees", keep, note)


def _longitude_warnings(lon: _Angle) -> list[str]:
    """Two more turns either way pass, as angles that were shifted or unwrapped have them."""
    if not len(beyond := lon.degrees[(lon.degrees < -720) | (lon.degrees > 1080)]):
        return []
    keep = f"abs({lon.text}) <= {360 / (lon.unit or u.deg).to(u.deg):.9g}"
    return [
        f"column {lon.text} is no longitude in {len(beyond)} of {len(lon.degrees)} rows, such as "
        f"{beyond[0]:.6g} degrees, which is taken modulo 360. Drop flags and totals with "
        f"{option('select', keep)}, or state another unit with {option('units')}"
    ]


def _has_the_shape_of_hours(ra: Floats, dec: Floats) -> bool:
    """Whether a field within 0 to 24 is unlike one in degrees. Hours squeeze it 15 times."""
    if len(ra) < _FEWEST_FOR_A_SHAPE:
        return False
    width, height = np.ptp(ra), np.ptp(dec)
    if width < 23:
        return bool(0 < 5 * width < height and height > 1)
    is_cut_in_two = np.diff(np.sort(ra)).max() > 8  # as a field across RA = 0 is
    return bool(height > 1.5 * width or is_cut_in_two)


def _sign_of_hours(rows: Rows, expression: Expression, ra: Floats, dec: Floats) -> str | None:
    if not len(ra) or ra.min() < 0 or not could_be_hours(ra):
        return None
    if expression.is_column:
        if _PERHAPS_HOURS.fullmatch(expression.names[0]):
            return "its name suggests hours"
        for remark in rows.remarks(expression.names[0]):
            if said := _SAYS_HOURS.search(remark):
                return f"the header says {said[0]!r}"
    if _has_the_shape_of_hours(ra, dec):
        return (
            f"it looks like hours: it runs from {ra.min():.3g} to {ra.max():.3g}, while the "
            f"declination runs from {dec.min():.3g} to {dec.max():.3g}"
        )
    return None


def _unit_warnings(
    rows: Rows, longitude: Expression, lon: _Angle, lat: _Angle, pair: tuple[str, str]
) -> list[str]:
    if lon.unit is not None:
        return []
    if lat.unit is None and len(lon.degrees) > 1 and could_be_radians(lon.degrees, lat.degrees):
        return [
            f"the angles {lon.text} and {lat.text} have no unit and are taken as degrees, but look "
            f"like radians; say which with {option('units', **dict.fromkeys(pair, 'rad'))}"
        ]
    if pair[0] == "ra" and (sign := _sign_of_hours(rows, longitude, lon.degrees, lat.degrees)):
        return [
            f"the right ascension {lon.text} has no unit and is taken as degrees, but {sign}; say "
            f"which with {option('units', ra='hourangle')} or {option('units', ra='deg')}"
        ]
    return []


def _frame(rows: Rows, used: Mapping[str, Expression]) -> BaseCoordinateFrame | None:
    """Return a saved SkyCoord's frame, or else the one that the names or the header state."""
    names = [name for role in ("ra", "dec") for name in used[role].names[:1]]
    if names and (saved := rows.saved_frame(names[0])) is not None:
        return saved
    named = [
        found for name in names if (found := stated_frames.keywords_in_name(rows.heading(name)))
    ]
    stated = [stated_frames.stated_frame(x) for x in named or map(rows.keywords, names[:1])]
    if len(set(map(repr, stated))) > 1:
        raise InputError(f"the names {names[0]} and {names[1]} state different frames")
    return stated[0] if stated else None


def read_angles(rows: Rows, used: Mapping[str, Expression], units: Mapping[str, Any]) -> Floats:
    """Return (ra, dec) with shape (N, 2). Add to ``rows.warnings`` what may be misread."""
    pair = next(pair for pair in column_names.ANGLES if pair[0] in used)
    lon, lat = (_read(rows, role, used[role], units[role]) for role in pair)
    _check_latitude(lon, lat, pair)
    rows.warnings += _longitude_warnings(lon) + _unit_warnings(rows, used[pair[0]], lon, lat, pair)
    try:
        frame = _frame(rows, used) if pair[0] == "ra" else "galactic"
    except InputError as error:
        frame = None
        rows.warnings.append(
            f"{error}. {lon.text} and {lat.text} are taken as ICRS; if they are not, make a "
            "SkyCoord in the right frame and use Catalog.from_sky"
        )
    angles = np.stack([lon.degrees % 360, np.clip(lat.degrees, -90, 90)], axis=1)
    if frame is None:
        return angles
    return sky.icrs_angles(SkyCoord(*angles.T, unit=u.deg, frame=frame))
