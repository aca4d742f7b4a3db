"""Find a catalogue's files, and open them whatever their format."""

import bz2
import glob
import gzip
import lzma
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeAlias

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._util.files import AnyPath, explaining
from ..errors import InputError, optional
from .arrow import ArrowSource
from .fits_tables import fits_source
from .hdf5 import Hdf5Source
from .memory import TableSource
from .npy import NpySource
from .sources import Source
from .text import TextSource, find_encoding, text_lines

Paths: TypeAlias = AnyPath | Iterable[AnyPath]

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


class _NoMatchError(InputError, FileNotFoundError):
    """The text may have been meant as a pattern, or as the name of one file."""


def _matches(path: AnyPath) -> list[Path]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path is needed, not {type(path).__name__}")
    file = Path(path).expanduser()
    if os.path.lexists(file):
        return [file]
    folder = next((x for x in file.parents if os.path.isdir(x)), Path())  # whose name is no pattern
    pattern = str(file.relative_to(folder))
    if glob.escape(pattern) == pattern:
        return [file]
    if not (found := glob.glob(pattern, root_dir=folder, recursive=True)):
        raise _NoMatchError(f"no file matches {path}")
    return [folder / name for name in sorted(found)]


def expand(paths: Paths) -> list[Path]:
    """Return the files that a path, a glob pattern or a list of these names."""
    if isinstance(paths, str | bytes) or not isinstance(paths, Iterable):
        paths = [paths]  # type: ignore[list-item]
    elif not isinstance(paths, Sequence):  # such as Path.glob gives, in no fixed order
        paths = sorted(paths, key=str)
    files: dict[str, Path] = {}
    for file in (file for path in paths for file in _matches(path)):
        if (real := os.path.realpath(file)) in files:
            also = "" if files[real] == file else f" (also as {files[real]})"
            raise InputError(
                f"{file} is named twice{also}, which would pair each of its objects with itself; "
                "name each file once"
            )
        files[real] = file
    if not files:
        raise InputError("the list of files is empty")
    return list(files.values())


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
        return fits_source(stack.enter_context(fits.open(path)), hdu)
    if format == "hdf5":
        return Hdf5Source(stack.enter_context(optional("h5py", "hdf5").File(path, "r")), hdu)
    if hdu is not None:
        raise InputError(f"hdu= is for FITS and HDF5, but the format is {format}")
    if format == "parquet":
        parquet = optional("pyarrow.parquet", "parquet")
        return ArrowSource(stack.enter_context(parquet.ParquetFile(path)))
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
