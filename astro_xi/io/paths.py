"""Writing a file whole or not at all, and naming it in the errors met while reading it."""

import bz2
import gzip
import lzma
import os
import re
import secrets
import traceback
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

import astropy.units as u
from astropy.utils.exceptions import AstropyUserWarning

from .._util.deferred import registry
from ..errors import InputError

AnyPath = str | os.PathLike[str]

_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ERRORS_OF_STREAMS = OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError
_READERS = ("astropy.io", "astropy.table", "h5py", "pyarrow", "numpy.lib")


def decompressor_of(path: Path) -> Any:
    """Return the function that opens a compressed file, or None if it is not compressed."""
    with path.open("rb") as file:
        start = file.read(10)
    return next((opener for mark, opener in _COMPRESSIONS.items() if re.match(mark, start)), None)


def check_writable(path: AnyPath, *, overwrite: bool) -> Path:
    """Raise now if `write_atomically` could not write this file later."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder; name a file in it")
    if os.path.lexists(file) and not overwrite:
        raise FileExistsError(f"{file} exists; choose another name, or ask to overwrite it")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"the folder {file.parent} does not exist")
    if not os.access(file.parent, os.W_OK):
        raise PermissionError(f"the folder {file.parent} cannot be written to")
    return file


def write_atomically(path: AnyPath, write: Callable[[IO[bytes]], Any], *, overwrite: bool) -> None:
    """Write beside the file, and give it its name only when it is whole."""
    file = check_writable(path, overwrite=overwrite)
    draft = file.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("wb") as stream:
            write(stream)
            stream.flush()
            os.fsync(stream.fileno())
        if not overwrite:
            try:
                return os.link(draft, file)  # unlike a rename, fails if the file has appeared
            except OSError:  # either that, or the file system has no links
                check_writable(file, overwrite=False)
        os.replace(draft, file)
    finally:
        draft.unlink(missing_ok=True)


def raised_by_reader(error: BaseException) -> bool:
    """Whether an error came from within a library that reads files, and not from our own code."""
    modules = [x.f_globals.get("__name__", "") for x, _ in traceback.walk_tb(error.__traceback__)]
    below_ours = takewhile(lambda name: not name.startswith("astro_xi."), reversed(modules))
    return any(name.startswith(_READERS) for name in below_ours)


@contextmanager
def naming_file(path: AnyPath, *, own_parser: bool = True) -> Iterator[Path]:
    """Name the file in any error that it causes.

    A ValueError of our own code is a sign of damage only in an ``own_parser``, which converts a
    file's values as it goes. Otherwise it is a bug, and passes unchanged, as a TypeError does.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path is needed, not {type(path).__name__}")
    try:
        yield Path(path).expanduser()
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except u.UnitsError as error:
        raise type(error)(f"{path}: {error}") from error
    except (InputError, AstropyUserWarning) as error:
        raise InputError(f"{path}: {error}") from error
    except (*_ERRORS_OF_STREAMS, ValueError, registry.IORegistryError) as error:
        if not (own_parser or isinstance(error, _ERRORS_OF_STREAMS) or raised_by_reader(error)):
            raise
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"{path}: it is damaged, truncated or in another format ({reason})"
        ) from error
