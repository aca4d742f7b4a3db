"""The FITS file that holds any saved object: a JSON record, and the arrays that it points to."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.deferred import fits
from ..._util.process_state import isolated_filters
from ..._util.version import __version__
from ...errors import InputError
from ..fits import changed_parts, damage, open_fits, signs_of_damage
from ..paths import AnyPath, explaining, write_atomically
from .migrations import FORMAT_VERSION, migrated


def write(
    path: AnyPath, kind: str, record: dict[str, Any], *, overwrite: bool, extras: Sequence[Any] = ()
) -> None:
    """Save a record of plain values and arrays. ``extras`` are HDUs for people, not read back."""
    hdus = [fits.PrimaryHDU(), *extras]

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a {type(value).__name__} cannot be saved")
        hdus.append(fits.ImageHDU(np.array(value), name="ARRAY", ver=len(hdus)))
        return {"$hdu": len(hdus) - 1}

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
    if len(hdus) < hdus[0].header["XIHDUS"]:
        raise InputError("it is truncated or damaged")
    if any("DATASUM" not in hdu.header or changed_parts(hdu) for hdu in hdus):
        raise InputError("it is damaged: a checksum does not match")


def _record(hdus: fits.HDUList) -> dict[str, Any]:
    def fetch(item: dict[str, Any]) -> Any:
        if set(item) != {"$hdu"}:
            return item
        index = item["$hdu"]
        if type(index) is not int or not 0 < index < len(hdus) or hdus[index].name != "ARRAY":
            raise InputError(f"it is damaged: HDU {index!r} is not one of its arrays")
        data = hdus[index].data
        return data.astype(data.dtype.newbyteorder("="))

    record = json.loads(hdus["RECORD"].data.tobytes(), object_hook=fetch)
    if not isinstance(record, dict):
        raise InputError("it is damaged: its RECORD has no fields")
    return record


@contextmanager
def record_in(file: Path, kind: str) -> Iterator[dict[str, Any]]:
    """Yield the saved record. An error in using it is reported as damage to the file."""
    try:
        with isolated_filters(), file.open("rb") as stream:
            # No sound file of ours draws these, and astropy goes on reading after them.
            warnings.simplefilter("error", fits.verify.VerifyWarning)
            with open_fits(stream, memmap=False) as hdus:
                _check_header(hdus[0].header, kind)
                _check_whole(hdus)
                record = migrated(kind, _record(hdus), hdus[0].header["XIFORMAT"])
        yield record
    except signs_of_damage() as error:
        raise InputError(damage(error)) from error


@contextmanager
def opened(path: AnyPath, kind: str) -> Iterator[dict[str, Any]]:
    """Do as `record_in`, and name the file in any error."""
    with explaining(path) as file, record_in(file, kind) as record:
        yield record
