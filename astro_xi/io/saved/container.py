"""The FITS file that holds any saved object: a JSON record, and the arrays that it points to."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..._util.deferred import fits
from ..._util.process_state import isolated_filters
from ..._util.version import __version__
from ...errors import InputError
from ..fits import changed_parts, open_fits, reporting_damage, size_in
from ..paths import AnyPath, naming_file, write_atomically
from .migrations import FORMAT_VERSION, migrate
from .schema import Record

Value = TypeVar("Value")

_SMALL_ARRAY = 1 << 20  # bytes


def write(
    path: AnyPath, kind: str, record: dict[str, Any], *, overwrite: bool, extras: Sequence[Any] = ()
) -> None:
    """Save a record of plain values and arrays. ``extras`` are HDUs for people, not read back."""
    hdus = [fits.PrimaryHDU(), *extras]
    places: dict[Any, int] = {}  # the parts of a vector have hundreds of small arrays in common

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a {type(value).__name__} cannot be saved")
        is_small = value.nbytes <= _SMALL_ARRAY
        key = (value.dtype.str, value.shape, value.tobytes()) if is_small else len(hdus)
        if places.setdefault(key, len(hdus)) == len(hdus):
            hdus.append(fits.ImageHDU(np.array(value), name="ARRAY", ver=len(hdus)))
        return {"$hdu": places[key]}

    text = json.dumps(record, default=set_aside, allow_nan=False)
    hdus.append(fits.ImageHDU(np.frombuffer(text.encode(), np.uint8).copy(), name="RECORD"))
    hdus[0].header.update(
        CREATOR=f"astro_xi {__version__}", XIFORMAT=FORMAT_VERSION, XIKIND=kind, XIHDUS=len(hdus)
    )
    write_atomically(
        path, lambda stream: fits.HDUList(hdus).writeto(stream, checksum=True), overwrite=overwrite
    )


def _check_header(header: fits.Header, kind: str) -> None:
    version = header.get("XIFORMAT")
    if not isinstance(version, int) or version < 1:
        raise InputError("it was not written by astro_xi")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, newer than this astro_xi reads ({FORMAT_VERSION}); "
            "upgrade astro_xi"
        )
    if header["XIKIND"] != kind:
        raise InputError(f"it holds a {header['XIKIND']}; load it with {header['XIKIND']}.read")


def _check_whole(hdus: fits.HDUList) -> None:
    if len(hdus) < size_in(hdus[0].header, "XIHDUS", 2**31):
        raise InputError("it is truncated or damaged")
    if any("DATASUM" not in hdu.header or changed_parts(hdu) for hdu in hdus):
        raise InputError("it is damaged: a checksum does not match")


def _record(hdus: fits.HDUList) -> Record:
    def fetch(item: dict[str, Any]) -> Any:
        if set(item) != {"$hdu"}:
            return Record(item)
        index = item["$hdu"]
        if type(index) is not int or not 0 < index < len(hdus) or hdus[index].name != "ARRAY":
            raise InputError(f"it is damaged: HDU {index!r} is not one of its arrays")
        data = np.asarray(hdus[index].data)
        return data.astype(data.dtype.newbyteorder("="))

    text = hdus["RECORD"].data
    try:
        record = json.loads(b"" if text is None else text.tobytes(), object_hook=fetch)
    except RecursionError:
        record = None
    if not isinstance(record, Record):
        raise InputError("it is damaged: its RECORD has no fields")
    return record


def read_record(file: Path, kind: str) -> Record:
    """Return the saved record, as today's format has it."""
    with isolated_filters(), reporting_damage(), file.open("rb") as stream:
        # No sound file of ours draws these, and astropy goes on reading after them.
        warnings.simplefilter("error", fits.verify.VerifyWarning)
        with open_fits(stream, memmap=False) as hdus:
            _check_header(hdus[0].header, kind)
            _check_whole(hdus)
            record, version = _record(hdus), hdus[0].header["XIFORMAT"]
    migrate(kind, record, version)
    return record


def read(path: AnyPath, kind: str, decode: Callable[[Record], Value]) -> Value:
    """Return what ``decode`` makes of the saved record, and name the file in any error."""
    with naming_file(path) as file:
        return decode(read_record(file, kind))
