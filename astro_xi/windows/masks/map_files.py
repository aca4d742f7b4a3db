"""HEALPix maps in FITS files: full, partial and multi-order.

``healpy.read_map`` is not used: it ignores COORDSYS and TNULL, and takes "NEST" for RING.
"""

import re
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy.io import fits

from ..._util.arrays import Array
from ..._util.fits_files import checksum_doubts, column_values, refuse_saved_survey
from ...catalog.frames import stated_frame
from ...errors import InputError, warn
from ..healpix import FINEST_ORDER, MAX_NSIDE, SparseMap, checked_nside, frame_name, sparse_map

Header: TypeAlias = dict[str, Any]

_PIXEL_NAME = re.compile(
    r"(i|h|hpx?_?|healpix_?)?pix(el)?s?(_?(id|index|num|number))?|healpix|hpx", re.IGNORECASE
)
_MOST_PIXELS = 1 << 26  # that the cells of a MOC may be cut into


def _word(header: Header, key: str) -> str:
    return str(header.get(key) or "").strip().upper()


def map_frame(header: Header) -> str:
    """Return the name of the frame that a map's header states."""
    words = (_word(header, key) for key in ("COORDSYS", "SKYCOORD", "RADESYS", "RADECSYS"))
    name = frame_name(next(filter(None, words), "icrs"))
    # The equinox of an ecliptic is checked as that of an equator is.
    keywords = header if name == "icrs" else {"EQUINOX": header.get("EQUINOX")}
    if name != "galactic" and (frame := stated_frame(keywords)) is not None:
        raise InputError(
            f"its header states {frame.name} at the equinox {frame.equinox}; rotate the map to "
            "ICRS first, or pass frame= if the header is wrong"
        )
    return name


def _ordering_is_nested(header: Header, nest: bool | None) -> bool:
    stated = _word(header, "ORDERING")
    if nest is None and not stated.startswith(("NEST", "RING")):
        raise InputError(f"its ORDERING is {stated or 'missing'}; pass nest=True or nest=False")
    return stated.startswith("NEST") if nest is None else nest


def _values(
    data: fits.FITS_rec, header: Header, skip: int | None, column: str | int | None
) -> Array:
    """Return the map's column, with 0 for its nulls. ``skip`` is the column of pixel numbers."""
    names = {k: name for k, name in enumerate(data.columns.names) if k != skip}
    chosen = [
        k
        for place, (k, name) in enumerate(names.items())
        if column == place or str(column).lower() == name.lower()
    ]
    if not chosen and (column is not None or len(names) != 1):
        raise InputError(
            f"its columns are {list(names.values())}; name the one to use with column="
        )
    index = (chosen or list(names))[0]
    values = np.ma.filled(column_values(data, index), 0).ravel()
    if values.dtype.kind == "f":  # whose null, in FITS, is NaN
        values[np.isnan(values)] = 0
    if values.dtype.kind in "iuf" and isinstance(bad := header.get("BAD_DATA"), int | float):
        # A header may give a float32 to fewer digits than it has.
        values[np.isclose(values, bad, rtol=1e-6 * (values.dtype.kind == "f"), atol=0)] = 0
    return values


def _pixel_column(data: fits.FITS_rec, header: Header) -> int | None:
    """Return the column that lists the pixels of a partial map, if there is one."""
    names, scheme = data.columns.names, _word(header, "INDXSCHM")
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


def _listed(
    data: fits.FITS_rec, header: Header, index: int, column: str | int | None
) -> tuple[Array, Array]:
    """Return the numbers in the column ``index`` and their values: 1, if the file gives none."""
    numbers = column_values(data, index).ravel()
    is_bare = len(data.columns) == 1 and column is None
    values = np.ones(len(numbers)) if is_bare else _values(data, header, index, column)
    if len(values) != len(numbers):
        raise InputError(f"it lists {len(numbers)} pixels, but has {len(values)} values")
    kept = ~np.ma.getmaskarray(numbers)
    numbers = np.ma.getdata(numbers)[kept]
    if numbers.dtype.kind not in "iuf" or (numbers % 1).any():
        raise InputError(f"its column {data.columns.names[index]} does not hold pixel numbers")
    return numbers.astype(np.int64), values[kept]


def _cell_ranges(uniq: Array) -> Array:
    """Return the NESTED pixels at the finest order that each cell 4^(order + 1) + pixel spans."""
    firsts = 4 << 2 * np.arange(FINEST_ORDER + 2, dtype=np.uint64)
    order = np.searchsorted(firsts, uniq.astype(np.uint64), side="right") - 1
    if ((order < 0) | (order > FINEST_ORDER) | (uniq < 0)).any():
        raise InputError("it has UNIQ numbers that name no cell")
    pixel = uniq - (4 << 2 * order)
    return np.stack([pixel, pixel + 1], axis=1) << 2 * (FINEST_ORDER - order)[:, None]


def _multi_order(data: fits.FITS_rec, header: Header, column: str | int | None) -> SparseMap:
    """Return a MOC at the order of its smallest cell."""
    if _word(header, "MOCDIM") not in ("", "SPACE"):
        raise InputError(f"it is a MOC of {header['MOCDIM']}; save its part on the sky alone")
    names = [name.upper() for name in data.columns.names]
    if len(names) > 1 and column is None:
        raise InputError(
            f"it is a multi-order map with the columns {names}; name with column= one that does "
            "not depend on the size of a cell"
        )
    numbers, values = _listed(data, header, names.index("UNIQ") if "UNIQ" in names else 0, column)
    if _word(header, "ORDERING") == "RANGE":
        ranges, values = numbers.reshape(-1, 2), values[::2]
    else:
        ranges = _cell_ranges(numbers)
    bits = int(np.bitwise_or.reduce(ranges.ravel()))
    order = next(k for k in range(FINEST_ORDER + 1) if bits % 4 ** (FINEST_ORDER - k) == 0)
    starts, stops = (ranges >> 2 * (FINEST_ORDER - order)).T
    sizes = np.where(values == 0, 0, stops - starts)
    if 1 << order > MAX_NSIDE or sizes.sum(dtype=float) > _MOST_PIXELS:
        raise InputError(f"it is a MOC of order {order}, too fine for a map; degrade it first")
    pixels = np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    return sparse_map(np.repeat(values, sizes), nest=True, pixels=pixels, nside=1 << order)


def _one_order(
    data: fits.FITS_rec, header: Header, column: str | int | None, nest: bool
) -> SparseMap:
    nside = header.get("NSIDE")
    if (index := _pixel_column(data, header)) is not None:
        pixels, values = _listed(data, header, index, column)
        if nside is not None:
            return sparse_map(values, nest=nest, pixels=pixels, nside=nside)
        if _word(header, "INDXSCHM") == "EXPLICIT" or (pixels != np.arange(len(pixels))).any():
            raise InputError("it lists pixels but has no NSIDE")
        return sparse_map(values, nest=nest)
    values = _values(data, header, None, column)
    if nside is None or len(values) == 12 * checked_nside(nside, nest=nest) ** 2:
        return sparse_map(values, nest=nest)
    first, last = header.get("FIRSTPIX", 0), header.get("LASTPIX", -1)
    if last - first + 1 != len(values) or len(values) > 12 * nside**2:
        raise InputError(f"it has {len(values)} pixels, which does not match NSIDE = {nside}")
    return sparse_map(values, nest=nest, pixels=np.arange(first, last + 1), nside=nside)


def read_map(path: Path, column: str | int | None, nest: bool | None) -> tuple[SparseMap, Header]:
    """Return a FITS file's map and its header."""
    with fits.open(path) as file:
        refuse_saved_survey(file)
        if _word(dict(file[0].header), "PIXTYPE") == "HEALSPARSE":
            raise InputError("it is a healsparse map; save it as a HEALPix map with healsparse")
        hdu = next((x for x in file if isinstance(x, fits.BinTableHDU)), None)
        if hdu is None:
            raise InputError("it has no binary table, so it is not a HEALPix map")
        for doubt in checksum_doubts(hdu):
            warn(doubt)
        header = dict(file[0].header) | dict(hdu.header)
        has_cells = "UNIQ" in map(str.upper, hdu.columns.names)
        if has_cells or _word(header, "ORDERING") in ("NUNIQ", "RANGE"):
            return _multi_order(hdu.data, header, column), header
        return _one_order(hdu.data, header, column, _ordering_is_nested(header, nest)), header
