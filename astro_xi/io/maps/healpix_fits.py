"""HEALPix maps in FITS files, full and partial.

``healpy.read_map`` is not used: it ignores COORDSYS and TNULL, and takes "NEST" for RING.
"""

from __future__ import annotations

import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._util.arrays import Array
from ..._util.deferred import fits
from ..._util.spelling import either
from ...errors import InputError
from ..fits import column_values
from ..tables.sources import with_nulls
from ..tables.stated_frames import stated_frame
from .pixels import FRAMES, checked_nside

Header: TypeAlias = dict[str, Any]

_ORDERINGS = ("NUNIQ", "RANGE", "RANGE29")  # of a MOC
_FRAME_KEYS = ("COORDSYS", "SKYCOORD", "COORD", "RADESYS", "RADECSYS")
_PIXEL_NAME = re.compile(
    r"(i|h|hpx?_?|healpix_?)?pix(el)?s?(_?(id|index|num|number))?|healpix|hpx", re.IGNORECASE
)


class StoredMap(NamedTuple):
    values: Array  # with the nulls masked
    nest: bool
    pixels: Array | None = None  # of a partial map
    nside: int | None = None  # of a partial map
    unit: str | None = None


def word(header: Header, key: str) -> str:
    return str(header.get(key) or "").strip().upper()


def named_frame(header: Header) -> str | None:
    """Return the header's word for the map's frame, if it has one."""
    words = {key: word(header, key).lower() for key in _FRAME_KEYS}
    if words["COORD"] not in FRAMES:  # early healpy's keyword, which others use for other things
        del words["COORD"]
    return next((x for x in words.values() if x not in ("", "unknown")), None)


def map_frame(header: Header) -> str:
    """Return the name of the frame that a map's header states."""
    stated = named_frame(header) or "icrs"
    if (name := FRAMES.get(stated)) is None:
        raise InputError(
            f"its header states the frame {stated.upper()}, but a map's must be 'icrs', 'galactic' "
            "or 'ecliptic'; if it is one of those, say which with frame="
        )
    # The equinox of an ecliptic is checked as that of an equator is.
    keywords = header if name == "icrs" else {"EQUINOX": header.get("EQUINOX")}
    if name != "galactic" and (frame := stated_frame(keywords)) is not None:
        raise InputError(
            f"its header states {frame.name} at the equinox {frame.equinox}; rotate the map to "
            "ICRS first, or pass frame= if the header is wrong"
        )
    return name


def _ordering_is_nested(header: Header, nest: bool | None) -> bool:
    stated = word(header, "ORDERING")
    if nest is None and not stated.startswith(("NEST", "RING")):
        cure = either("nest=True or nest=False", "--mask-order nested or ring, or --map-order")
        cure += "" if "NSIDE" in header else ". If it is a catalogue, infer a mask from it instead"
        raise InputError(f"its ORDERING is {stated or 'missing'}; pass {cure}")
    return stated.startswith("NEST") if nest is None else nest


def refuse_column(column: str | int | None) -> None:
    if column is not None:
        raise InputError("it has no columns to choose from with column=")


def chosen_column(all_names: list[str], skip: int | None, column: str | int | None) -> int:
    """Return the place of the map's column. ``skip`` is that of the pixel numbers."""
    names = {k: name for k, name in enumerate(all_names) if k != skip}
    chosen = [
        k
        for place, (k, name) in enumerate(names.items())
        if column == place or str(column).lower() == name.lower()
    ]
    if not chosen and (column is not None or len(names) != 1):
        raise InputError(
            f"its columns are {list(names.values())}; name the one to use with column="
        )
    return (chosen or list(names))[0]


def _values(data: fits.FITS_rec, header: Header, index: int) -> Array:
    """Return the map's column, with its nulls masked."""
    values = column_values(data, index).ravel()
    plain = np.ma.getdata(values)
    if values.dtype.kind == "f":  # whose null, in FITS, is NaN
        values = with_nulls(values, np.isnan(plain))
    if values.dtype.kind in "iuf" and isinstance(bad := header.get("BAD_DATA"), int | float):
        # A header may give a float32 to fewer digits than it has.
        tolerance = 1e-6 * (values.dtype.kind == "f")
        values = with_nulls(values, np.isclose(plain, bad, rtol=tolerance, atol=0))
    return values


def _pixel_column(data: fits.FITS_rec, header: Header) -> int | None:
    """Return the column that lists the pixels of a partial map, if there is one."""
    names, scheme = data.columns.names, word(header, "INDXSCHM")
    if not scheme and word(header, "OBJECT") == "PARTIAL" and len(names) > 1:
        scheme = "EXPLICIT"
    if scheme not in ("", "IMPLICIT", "EXPLICIT"):
        raise InputError(f"its INDXSCHM is {scheme}; save it as IMPLICIT or EXPLICIT")
    named = [k for k, name in enumerate(names) if _PIXEL_NAME.fullmatch(name)]
    if scheme != "EXPLICIT" and (len(names) == 1 or not named):
        return None
    integers = [k for k, x in enumerate(data.columns) if x.format[-1] in "BIJK"]
    choices = named or ([0] if 0 in integers or not integers else integers)
    if len(choices) > 1 and choices[0]:
        raise InputError(
            f"the columns {[names[k] for k in choices]} could each list the pixels; put the right "
            "one first, and call it PIXEL"
        )
    return choices[0]


def listed_pixels(
    data: fits.FITS_rec, header: Header, index: int, column: str | int | None
) -> tuple[Array, Array]:
    """Return the numbers in the column ``index`` and their values: 1, if the file gives none."""
    numbers = column_values(data, index).ravel()
    if len(data.columns) == 1 and column is None:
        values = np.ones(len(numbers))
    else:
        values = _values(data, header, chosen_column(data.columns.names, index, column))
    if len(values) != len(numbers):
        raise InputError(f"it lists {len(numbers)} pixels, but has {len(values)} values")
    kept = ~np.ma.getmaskarray(numbers)
    numbers = np.ma.getdata(numbers)[kept]
    if numbers.dtype.kind not in "iuf" or (numbers % 1).any():
        raise InputError(f"its column {data.columns.names[index]} does not hold pixel numbers")
    return numbers.astype(np.int64), values[kept]


def is_moc(hdu: fits.BinTableHDU, header: Header) -> bool:
    has_cells = "UNIQ" in map(str.upper, hdu.columns.names)
    return has_cells or "MOCDIM" in header or word(header, "ORDERING") in _ORDERINGS


def read_map(
    data: fits.FITS_rec, header: Header, column: str | int | None, nest: bool | None
) -> StoredMap:
    nside, nest = header.get("NSIDE"), _ordering_is_nested(header, nest)
    nside = int(nside) if isinstance(nside, str) and nside.strip().isdecimal() else nside
    index, names = _pixel_column(data, header), data.columns.names
    chosen = 0 if index is not None and len(names) == 1 else chosen_column(names, index, column)
    unit = data.columns[chosen].unit
    if index is not None:
        pixels, values = listed_pixels(data, header, index, column)
        if nside is not None:
            return StoredMap(values, nest, pixels, nside, unit)
        if word(header, "INDXSCHM") == "EXPLICIT" or (pixels != np.arange(len(pixels))).any():
            raise InputError("it lists pixels but has no NSIDE")
        return StoredMap(values, nest, unit=unit)
    values = _values(data, header, chosen)
    if nside is None or len(values) == 12 * checked_nside(nside, nest=nest) ** 2:
        return StoredMap(values, nest, unit=unit)
    first, last = header.get("FIRSTPIX", 0), header.get("LASTPIX", -1)
    if last - first + 1 != len(values) or len(values) > 12 * nside**2:
        raise InputError(f"it has {len(values)} pixels, which does not match NSIDE = {nside}")
    return StoredMap(values, nest, np.arange(first, last + 1), nside, unit)
