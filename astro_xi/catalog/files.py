"""Open a catalogue file, whatever its format."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._util.files import AnyPath, explaining
from ..errors import InputError, optional
from .binary import FitsSource, Hdf5Source, NpySource, ParquetSource
from .sources import Source, TableSource
from .text import TextSource, find_encoding, text_lines

_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SIGNATURES = {b"SIMPLE  =": "fits", b"\x89HDF": "hdf5", b"PAR1": "parquet", b"\x93NUMPY": "npy"}
_ALIASES = {
    "csv": "text", "tsv": "text", "txt": "text", "ascii": "text", "ascii.csv": "text",
    "ascii.ecsv": "ecsv", "h5": "hdf5", "pqt": "parquet",
}  # fmt: skip


def _opener(path: Path) -> Callable[[], IO[bytes]]:
    with path.open("rb") as file:
        start = file.read(8)
    found = (opener for mark, opener in _COMPRESSIONS.items() if start.startswith(mark))
    opener: Any = next(found, open)
    return partial(opener, path, "rb")


def _detect_format(open_binary: Callable[[], IO[bytes]]) -> str:
    with open_binary() as file:
        start = file.read(1024)
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return name
    text = start.decode(find_encoding(start), errors="replace")
    if "<VOTABLE" in text:
        return "votable"
    return "ecsv" if text.lstrip().startswith("# %ECSV") else "text"


def _open(path: Path, format: str | None, hdu: int | str | None, stack: ExitStack) -> Source:
    open_binary = _opener(path)
    format = _detect_format(open_binary) if format is None else _ALIASES.get(format, format)
    if format == "fits":
        return FitsSource(stack.enter_context(fits.open(path)), hdu)
    if format == "hdf5":
        return Hdf5Source(stack.enter_context(optional("h5py", "hdf5").File(path, "r")), hdu)
    if hdu is not None:
        raise InputError(f"hdu= is for FITS and HDF5, but the format is {format}")
    if format == "parquet":
        parquet = optional("pyarrow.parquet", "parquet")
        return ParquetSource(stack.enter_context(parquet.ParquetFile(path)))
    if format == "npy":
        return NpySource(np.load(path, mmap_mode="r", allow_pickle=False))
    if format == "text":
        return TextSource(open_binary)
    with u.add_enabled_units(cu):
        if format == "ecsv":
            return TableSource(
                Table.read(
                    list(stack.enter_context(text_lines(open_binary()))), format="ascii.ecsv"
                )
            )
        return TableSource(Table.read(path, format=format))


@contextmanager
def open_source(path: AnyPath, format: str | None, hdu: int | str | None) -> Iterator[Source]:
    with explaining(path) as file, ExitStack() as stack:
        yield _open(file, format, hdu, stack)
