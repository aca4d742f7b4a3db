"""What astropy leaves to its caller in a FITS file: null values, checksums and sound sizes."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.utils.exceptions import AstropyWarning

from .._util.arrays import Array
from .._util.deferred import fits
from .._util.process_state import isolated_filters
from ..errors import InputError
from .paths import raised_by_reader

_ASTROPY_FILL = 999_999
_ALL_ONES = 2**32 - 1
_BLOCK_BYTES = 1 << 22
MOST_BYTES = 1 << 36

_BLOCK = 2880
_MOST_AXES = 999  # and columns, by the standard


def damaged(error: Exception) -> InputError:
    reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
    return InputError(f"it is damaged or truncated ({reason})")


@contextmanager
def reporting_damage() -> Iterator[None]:
    """On a damaged file astropy may raise anything at all. Our own errors pass as they are."""
    try:
        yield
    except Exception as error:
        if not raised_by_reader(error):
            raise
        raise damaged(error) from error


def size_in(header: Any, key: str, limit: int, default: int | None = None) -> int:
    value = header.get(key, default)
    if type(value) is not int or value < 0:
        raise InputError(f"its {key} is {'missing' if value is None else repr(value)}, not a size")
    if value > limit:
        raise InputError(f"its {key} is {value}, above the limit of {limit}")
    return value


def _name_columns(header: fits.Header) -> None:
    """FITS lets a column have no name, as in the CDS's MOCs, but astropy cannot read it then."""
    for k in range(1, size_in(header, "TFIELDS", _MOST_AXES) + 1):
        if not header.get(f"TTYPE{k}"):
            header[f"TTYPE{k}"] = f"col{k}"


def open_fits(file: Any, **options: Any) -> fits.HDUList:
    """Open a file and read its headers. astropy would only warn of one that is truncated."""
    with isolated_filters(), ExitStack() as unless_sound:
        warnings.filterwarnings("error", "File may have been truncated")
        hdus = unless_sound.enter_context(fits.open(file, **options))
        hdus.readall()
        for table in (x for x in hdus if type(x) in (fits.BinTableHDU, fits.TableHDU)):
            _name_columns(table.header)
        unless_sound.pop_all()
    return hdus


def _with_nulls(values: Array, nulls: Array) -> Array:
    return np.ma.array(values, mask=nulls) if np.any(nulls) else values


def _is_written(data: fits.FITS_rec) -> bool:
    """The numbers of an ASCII table that was made in memory are blank until it is written."""
    numeric = (x.name for x in data.columns if not x.format.startswith("A"))
    return any((np.char.strip(np.asarray(data)[name]) != b"").any() for name in numeric)


def _ascii_values(data: fits.FITS_rec, index: int, stored: Array) -> Array:
    """astropy reads a null integer as 0, and fails on a TNULL with a D in it, such as INDEF."""
    column, texts = data.columns[index], np.char.strip(stored)
    nulls = texts == b""
    if column.null is not None:
        nulls |= texts == str(column.null).strip().encode()
    if column.format.startswith("A") or not nulls.any():
        return _with_nulls(np.array(data.field(index)), nulls)
    numbers = np.char.replace(np.where(nulls, b"0", texts), b"D", b"E")
    values = numbers.astype(np.int64 if column.format.startswith("I") else np.float64)
    return _with_nulls(values * (column.bscale or 1) + (column.bzero or 0), nulls)


def _integer_nulls(column: fits.Column, values: Array, stored: Array) -> Array:
    """TNULL is a value as stored. For unsigned integers, astropy writes it as it is after TZERO."""
    if values.dtype.kind == "u" and stored.dtype.kind == "i":
        largest = int(np.iinfo(stored.dtype).max)
        if column.null > largest or column.null == _ASTROPY_FILL % (2 * largest + 2):
            return values == column.null
    if values.dtype.kind == "f":
        return stored == column.null
    return values == column.null + int(column.bzero or 0)


def column_values(data: fits.FITS_rec, index: int) -> Array:
    """Return a copy of a table's column, with its nulls masked."""
    column = data.columns[index]
    stored = np.asarray(data)[data.dtype.names[index]]
    if column.ascii and _is_written(data):
        return _ascii_values(data, index, stored)
    if column.format.endswith("L") and stored.dtype.kind == "i" and not stored.all():
        return _with_nulls(stored == ord("T"), stored == 0)
    values = np.array(data.field(index))
    if stored.dtype == np.uint8 and column.bzero == -128 and column.bscale in (None, "", 1):
        values = values.astype(np.int8)  # FITS's signed bytes, of which astropy makes floats
    if isinstance(column.null, int) and values.dtype.kind in "iuf":
        return _with_nulls(values, _integer_nulls(column, values, stored))
    return values


def refuse_saved_survey(file: fits.HDUList) -> None:
    if file[0].header.get("XIKIND") == "Survey":
        raise InputError("it holds a saved Survey; load it with Survey.read, or --survey")


def _sum_of_words(file: Any, start: int, stop: int) -> int:
    file.seek(start)
    total = 0
    for position in range(start, stop, _BLOCK_BYTES):
        if not (block := file.read(min(_BLOCK_BYTES, stop - position))):
            break
        total += int(np.frombuffer(block + bytes(-len(block) % 4), ">u4").sum(dtype=np.uint64))
    return total


def changed_parts(hdu: Any) -> list[str]:
    """Return which of "header" and "data" disagree with an HDU's CHECKSUM and DATASUM.

    astropy's own test sums the header as it would write it, and not as the file has it. It also
    fails a right CHECKSUM that comes without a DATASUM.
    """
    datasum, checksum = (str(hdu.header.get(key) or "").strip() for key in ("DATASUM", "CHECKSUM"))
    if not datasum.isdecimal() and not checksum:
        return []
    place = hdu.fileinfo()
    header = _sum_of_words(place["file"], place["hdrLoc"], place["datLoc"])
    data = _sum_of_words(place["file"], place["datLoc"], place["datLoc"] + place["datSpan"])
    stated = int(datasum) if datasum.isdecimal() else data
    # A sum in ones' complement is the plain sum, modulo 2^32 - 1.
    excess = {"header": header + stated if checksum else 0, "data": data - stated}
    return [part for part, amount in excess.items() if amount % _ALL_ONES]


def checksum_warnings(hdu: Any) -> list[str]:
    """Return what to warn of. It is no error, since many programs leave a stale sum behind.

    If both header and data have changed, a program wrote the table anew: astropy's Table does so.
    """
    if len(parts := changed_parts(hdu)) != 1:
        return []
    name = hdu.fileinfo()["file"].name or "a file"
    keyword = "DATASUM" if parts == ["data"] else "CHECKSUM"
    return [
        f"{name} may be damaged: it changed after its checksum ({keyword}) was written. Fetch it "
        "again; or, if it was edited on purpose, renew the checksum with astropy's "
        "fitscheck --write --force"
    ]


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
