"""mangle's polygons in a FITS table, as SDSS publishes them: one row for each."""

from __future__ import annotations

import numpy as np

from ...._util.deferred import fits
from ...._util.progress import Progress
from ....errors import InputError
from ..shapes import spherical_caps
from ..shapes.polygons import Polygons


def is_mangle(hdu: fits.BinTableHDU) -> bool:
    return not {"XCAPS", "CMCAPS"}.isdisjoint(map(str.upper, hdu.columns.names))


def read_mangle_fits(data: fits.FITS_rec, progress: Progress) -> Polygons:
    names, rows = [name.upper() for name in data.columns.names], len(data)
    if missing := [name for name in ("XCAPS", "CMCAPS", "NCAPS") if name not in names]:
        raise InputError(f"it holds mangle polygons, but has no column {missing[0]}")
    if not rows:
        raise InputError("it holds no polygon")
    cm, counts = np.reshape(data["CMCAPS"], (rows, -1)), np.reshape(data["NCAPS"], (rows, 1))
    if data["XCAPS"].size != 3 * cm.size or data["XCAPS"].shape[2:] not in ((), (3,)):
        raise InputError("its XCAPS does not have three numbers for each one of CMCAPS")
    weights = np.array(data["WEIGHT"], float).reshape(rows) if "WEIGHT" in names else np.ones(rows)
    places = np.arange(cm.shape[1])
    is_used = places < counts
    if "USE_CAPS" in names:  # a cap beyond its bits cannot be switched off
        flags, bits = np.reshape(data["USE_CAPS"], (rows, 1)), 8 * data.dtype["USE_CAPS"].itemsize
        is_used[:, :bits] &= flags.astype(np.int64) >> places[:bits] & 1 == 1
    table = np.concatenate([np.reshape(data["XCAPS"], (rows, -1, 3)), cm[..., None]], axis=2)
    table[~is_used] = 0
    try:
        spherical_caps.refuse(
            ~np.isin(counts, [0, *places + 1]), f"NCAPS is not from 0 to {len(places)}"
        )
        spherical_caps.check_weights(weights)
        table = spherical_caps.checked(table.astype(float))
    except spherical_caps.RowError as error:
        raise InputError(f"row {error.row + 1}: {error}") from None
    return Polygons.of_caps(table[is_used], np.nonzero(is_used)[0], weights, progress)
