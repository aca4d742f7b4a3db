"""Find a catalogue's files, and open them whatever their format."""

import errno
import glob
import io
import lzma
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from ..._util.deferred import optional
from ..._util.spelling import option
from ...errors import InputError
from ..fits import open_fits
from ..paths import AnyPath, decompressor_of, naming_file
from .arrow import PARQUET_SIGNATURE, ArrowSource, FolderSource, open_parquet
from .astropy_formats import WITH_README, astropy_source, marked_format
from .column_names import has_coordinates
from .fits_tables import fits_source
from .hdf5 import Hdf5Source
from .in_memory import NpySource
from .sources import Source, split_name
from .text.delimiter import DELIMITERS, FORMATS
from .text.lines import find_encoding
from .text.reader import TextSource

Paths: TypeAlias = AnyPath | Iterable[AnyPath]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    b"SIMPLE  =": "fits",
    _HDF5: "hdf5",
    PARQUET_SIGNATURE: "parquet",
    b"\x93NUMPY": "npy",
}
_ALIASES = {
    "txt": "text", "ascii": "text", "ascii.csv": "csv", "ascii.ecsv": "ecsv", "h5": "hdf5",
    "pqt": "parquet", "mrt": "cds", "ascii.mrt": "cds", "ascii.cds": "cds", "ascii.ipac": "ipac",
    "ascii.sextractor": "sextractor",
}  # fmt: skip
_OF_ARCHIVES = ("cds", "ipac", "sextractor", WITH_README)
_HEADER_BYTES = 1 << 18  # IRSA describes each of hundreds of columns before it names them


class MissingFileError(FileNotFoundError, InputError):
    """A name or a pattern that leads to no file. It can be caught either way."""


def _matches(path: AnyPath) -> list[Path]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path is needed, not {type(path).__name__}")
    file = Path(path).expanduser()
    if os.path.lexists(file):
        return [file]
    folder = next((x for x in file.parents if os.path.isdir(x)), Path())  # whose name is no pattern
    pattern = str(file.relative_to(folder))
    if glob.escape(pattern) == pattern:
        raise MissingFileError(errno.ENOENT, os.strerror(errno.ENOENT), str(file))
    if not (found := glob.glob(pattern, root_dir=folder, recursive=True)):
        raise MissingFileError(f"no file matches {path}")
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


def _has_user_block(path: Path) -> bool:
    """Whether HDF5's signature is at byte 512, 1024, 2048, ..., where a user block puts it."""
    with path.open("rb") as file:
        for power in range(9, path.stat().st_size.bit_length()):
            file.seek(1 << power)
            if file.read(len(_HDF5)) == _HDF5:
                return True
    return False


def _detect_format(path: Path, open_binary: Callable[[], IO[bytes]]) -> str:
    with open_binary() as file:
        start = file.read(_HEADER_BYTES)
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return name
    if _has_user_block(path):
        return "hdf5"
    if start.startswith(b"PK\x03\x04"):
        raise InputError("it is a zip archive, as .npz and .xlsx are; unpack it, or save it as CSV")
    text = start.decode(find_encoding(start[:1024]), errors="replace")
    return marked_format(path, text) or "text"


def _is_cut_as_text(format: str, open_text: Callable[[], Source], *, by_number: bool) -> bool:
    """Whether to cut a file at its delimiter all the same. col1, col2, ... count those cuts."""
    if format in ("sextractor", WITH_README) and not by_number:  # its own header comes first
        with suppress(InputError):
            return has_coordinates([split_name(x)[0] for x in open_text().names])
    return by_number and format in _OF_ARCHIVES


def _open_binary_format(
    file: Path | IO[bytes], format: str, hdu: int | str | None, stack: ExitStack
) -> Source:
    if format == "fits":
        return fits_source(stack.enter_context(open_fits(file)), hdu)
    if format == "hdf5":
        return Hdf5Source(stack.enter_context(optional("h5py", "hdf5").File(file, "r")), hdu)
    if format == "parquet":
        return ArrowSource(stack.enter_context(open_parquet(file)))
    mode: Any = "r" if isinstance(file, Path) else None
    return NpySource(np.load(file, mmap_mode=mode, allow_pickle=False))


def _open(
    path: Path,
    format: str | None,
    hdu: int | str | None,
    delimiter: str | None,
    by_number: bool,
    stack: ExitStack,
) -> Source:
    format = _ALIASES.get(format, format) if format else None
    if path.is_dir():
        if hdu is not None or format not in (None, "parquet"):
            raise InputError(f"a folder takes no {option('hdu')} or {option('format')}")
        return FolderSource(path)
    decompressor = decompressor_of(path)
    opener: Any = decompressor or open
    open_binary = partial(opener, path, "rb")
    open_text = partial(TextSource, open_binary, delimiter=delimiter, label=str(path))
    if format is None:
        format = _detect_format(path, open_binary)
        if _is_cut_as_text(format, partial(open_text, "text"), by_number=by_number):
            format = "text"
    if hdu is not None and format not in ("fits", "hdf5", "votable"):
        raise InputError(
            f"{option('hdu')} is for FITS, HDF5 and VOTables, but the format is {format}"
        )
    if format in _SIGNATURES.values():
        if decompressor is None or (format == "fits" and decompressor is not lzma.open):
            return _open_binary_format(path, format, hdu, stack)
        unpacked = io.BytesIO(stack.enter_context(open_binary()).read())
        return _open_binary_format(unpacked, format, hdu, stack)
    if format == "text" or format in FORMATS.values():
        return open_text(format)
    return astropy_source(path, open_binary, format, hdu)


@contextmanager
def open_source(
    path: AnyPath,
    format: str | None,
    hdu: int | str | None,
    delimiter: str | None = None,
    *,
    by_number: bool = False,
) -> Iterator[Source]:
    if delimiter is not None and delimiter not in list(DELIMITERS):
        raise InputError(
            f"{option('delimiter')} takes one of {list(DELIMITERS)}, not {delimiter!r}"
        )
    with naming_file(path, own_parser=False) as file, ExitStack() as stack:
        yield _open(file, format, hdu, delimiter, by_number, stack)


def is_text(path: Path) -> bool:
    """Whether a file is text whose format may have been mistaken."""
    with suppress(InputError, OSError), naming_file(path):
        opener: Any = decompressor_of(path) or open
        return _detect_format(path, partial(opener, path, "rb")) in ("text", *_OF_ARCHIVES)
    return False
