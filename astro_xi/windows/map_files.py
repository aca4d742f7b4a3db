"""HEALPix maps in FITS files."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..errors import InputError
from .healpix import SparseMap, sparse_map


def _ordering_is_nested(header: dict[str, Any], nest: bool | None) -> bool:
    stated = str(header.get("ORDERING", "")).strip().lower()
    if nest is None and not stated.startswith(("nest", "ring")):
        raise InputError(f"its ORDERING is {stated or 'missing'}; pass nest=True or nest=False")
    return stated.startswith("nest") if nest is None else nest


def read_map(
    path: Path, column: str | int | None, nest: bool | None
) -> tuple[SparseMap, str | None]:
    """Return a FITS file's map and its frame, if stated.

    ``healpy.read_map`` is not used: it ignores COORDSYS, and takes "NEST" for RING.
    """
    with fits.open(path) as file:
        hdu = next((x for x in file if isinstance(x, fits.BinTableHDU)), None)
        if hdu is None:
            raise InputError("it has no binary table, so it is not a HEALPix map")
        header = dict(file[0].header) | dict(hdu.header)
        names = list(hdu.columns.names)
        explicit = str(header.get("INDXSCHM", "")).strip().upper() == "EXPLICIT" or (
            len(names) > 1 and names[0].upper() in ("PIXEL", "PIX", "HPXPIXEL", "HEALPIX")
        )
        values = np.array(hdu.data[_value_column(names[explicit:], column)]).ravel()
        pixels = np.array(hdu.data.field(0)).ravel() if explicit else None
    nside = header.get("NSIDE")
    if nside is None and explicit:
        raise InputError("it lists pixels but has no NSIDE")
    if not explicit and nside is not None and len(values) < 12 * nside**2:
        first, last = header.get("FIRSTPIX", 0), header.get("LASTPIX", -1)
        if last - first + 1 == len(values):
            pixels = np.arange(first, last + 1)
    if pixels is None and nside is not None and len(values) != 12 * nside**2:
        raise InputError(f"it has {len(values)} pixels, which does not match NSIDE = {nside}")
    found = sparse_map(values, nest=_ordering_is_nested(header, nest), pixels=pixels, nside=nside)
    return found, str(header.get("COORDSYS", "")).strip() or None


def _value_column(names: list[str], column: str | int | None) -> str:
    if column is None and len(names) == 1:
        return names[0]
    for index, name in enumerate(names):
        if column == index or str(column).lower() == name.lower():
            return name
    raise InputError(f"its columns are {names}; name the one to use with column=")
