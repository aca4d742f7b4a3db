"""Checking what the headers of a FITS file claim, before any of its data are read."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from math import prod
from pathlib import Path
from typing import IO

from astropy.utils.exceptions import AstropyWarning

from .._util.deferred import fits
from .._util.process_state import isolated_filters
from ..errors import InputError
from .fits import reporting_damage, size_in

MOST_BYTES = 1 << 36

_BLOCK = 2880
_MOST_AXES = 999  # and columns, by the standard


@contextmanager
def in_hdu(number: int) -> Iterator[None]:
    """Name the HDU in any error."""
    try:
        with reporting_damage():
            yield
    except InputError as error:
        raise InputError(f"HDU {number}: {error}") from error.__cause__


def _bytes_of(header: fits.Header, prefix: str) -> int:
    """With the prefix Z, return the bytes of a compressed image when it is unpacked."""
    axes = range(1, size_in(header, f"{prefix}NAXIS", _MOST_AXES) + 1)
    values = prod(size_in(header, f"{prefix}NAXIS{k}", MOST_BYTES) for k in axes) if axes else 0
    values += 0 if prefix else size_in(header, "PCOUNT", MOST_BYTES, 0)
    if (bits := header.get(f"{prefix}BITPIX")) not in (8, 16, 32, 64, -32, -64):
        raise InputError(f"its {prefix}BITPIX is {bits!r}, which is no type of number")
    size = values * size_in(header, "GCOUNT", 1, 1) * abs(bits) // 8
    if size > MOST_BYTES:
        raise InputError(f"its header claims {size} bytes, above the limit of {MOST_BYTES}")
    return int(size)


def _skip_hdu(stream: IO[bytes], file_size: int) -> None:
    with isolated_filters():
        warnings.simplefilter("ignore", AstropyWarning)  # they come when the file is read
        header = fits.Header.fromfile(stream)
    if stream.tell() % _BLOCK:
        raise InputError("it is truncated within its header")
    size_in(header, "TFIELDS", _MOST_AXES, 0)
    if header.get("ZIMAGE"):
        _bytes_of(header, "Z")
    size, left = -(-_bytes_of(header, "") // _BLOCK) * _BLOCK, file_size - stream.tell()
    if size > left:
        raise InputError(f"it is truncated: its header claims {size} bytes, and {left} follow")
    stream.seek(size, 1)


def check_sizes(path: Path) -> None:
    with path.open("rb") as stream:
        for number in count():
            start = stream.read(8)
            if number and not (start and b"XTENSION".startswith(start)):
                return
            stream.seek(-len(start), 1)
            with in_hdu(number):
                _skip_hdu(stream, path.stat().st_size)
