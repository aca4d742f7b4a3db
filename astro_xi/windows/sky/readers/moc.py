"""Multi-order coverage maps in FITS files: versions 1 and 2 of the IVOA's standard."""

from __future__ import annotations

import numpy as np

from ...._util.arrays import Array
from ...._util.deferred import fits
from ....errors import InputError
from ....io.maps.healpix_fits import Header, listed_pixels, word
from ..healpix import FINEST_ORDER, above_zero, shift_of
from ..shapes.pixel_ranges import Runs

_ORDER_OF_RANGES = {"I": 5, "J": 13, "K": FINEST_ORDER}  # the finest that each integer type holds


def _cell_ranges(uniq: Array) -> Array:
    """Return the NESTED pixels at the finest order that each cell 4^(order + 1) + pixel spans."""
    firsts = 4 << 2 * np.arange(FINEST_ORDER + 2, dtype=np.uint64)
    order = np.searchsorted(firsts, uniq.astype(np.uint64), side="right") - 1
    if (is_bad := (order < 0) | (order > FINEST_ORDER) | (uniq < 0)).any():
        raise InputError(f"it has UNIQ numbers that name no cell, such as {uniq[is_bad][0]}")
    pixel = uniq - (4 << 2 * order)
    return np.stack([pixel, pixel + 1], axis=1) << 2 * (FINEST_ORDER - order)[:, None]


def _stated_ranges(numbers: Array, column: fits.Column) -> Array:
    if (order := _ORDER_OF_RANGES.get(column.format[-1])) is None:
        raise InputError(f"its ranges have the format {column.format}, and not I, J or K")
    if len(numbers) % 2:
        raise InputError(f"it has {len(numbers)} numbers, but ranges come in pairs")
    ranges = numbers.reshape(-1, 2)
    starts, stops = ranges.T
    if (is_bad := (starts < 0) | (starts > stops) | (stops > 12 * 4**order)).any():
        raise InputError(f"its range {ranges[is_bad][0].tolist()} runs backwards, or off the sky")
    return ranges << shift_of(order)


def read_moc(data: fits.FITS_rec, header: Header, column: str | int | None) -> Runs:
    kind = word(header, "MOCDIM")
    if not kind and word(header, "ORDERING") == "RANGE29":  # version 1 had no MOCDIM
        kind = "TIME.SPACE"
    elif not kind and "TIMESYS" in header and "COORDSYS" not in header:
        kind = "TIME"
    if kind not in ("", "SPACE"):
        raise InputError(f"it is a MOC of {kind}; save its part on the sky alone")
    names = [name.upper() for name in data.columns.names]
    if len(names) > 1 and column is None:
        raise InputError(
            f"it is a multi-order map with the columns {names}; name with column= one that does "
            "not depend on the size of a cell"
        )
    ordering, index = word(header, "ORDERING"), names.index("UNIQ") if "UNIQ" in names else 0
    numbers, values = listed_pixels(data, header, index, column)
    values = np.ma.filled(values, 0)
    if ordering == "RANGE":
        ranges, values = _stated_ranges(numbers, data.columns[index]), values[::2]
    elif ordering == "NUNIQ" or "UNIQ" in names:
        ranges, values = _cell_ranges(numbers[numbers != 0]), values[numbers != 0]  # Aladin pads
    else:
        raise InputError(f"its ORDERING is {ordering or 'missing'}, but a MOC's is NUNIQ or RANGE")
    bits = int(np.bitwise_or.reduce(ranges.ravel()))
    order = next(k for k in range(FINEST_ORDER + 1) if bits % (1 << shift_of(k)) == 0)
    rows = np.argsort(ranges[:, 0], kind="stable")
    rows = rows[above_zero(values.astype(float))[rows]]
    starts, stops = ranges[rows, 0], np.maximum.accumulate(ranges[rows, 1])
    if len(names) > 1 and (starts[1:] < stops[:-1]).any():
        raise InputError("its cells overlap, so their values are ambiguous")
    starts[1:] = np.maximum(starts[1:], stops[:-1])
    return Runs.of_ranges(starts, stops, values[rows], order)
