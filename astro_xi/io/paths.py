"""Writing a file whole or not at all, and naming it in the errors met while reading it."""

import bz2
import gzip
import hashlib
import lzma
import os
import re
import secrets
import sys
import time
import traceback
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

import astropy.units as u
from astropy.utils.exceptions import AstropyUserWarning

from .._util.deferred import registry
from ..errors import InputError, setting

if sys.platform != "win32":
    import fcntl

AnyPath = str | os.PathLike[str]

_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ERRORS_OF_STREAMS = OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError
_READERS = ("astropy.io", "astropy.table", "h5py", "pyarrow", "numpy.lib")
_PROBE_BYTES, _STALE_SECONDS = 1 << 20, 24 * 3600
_observer: ContextVar[Callable[[Path], None] | None] = ContextVar("observer", default=None)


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


def _take_lock(lock: IO[bytes], *, wait: bool) -> bool | None:
    """Return whether the lock was won, or None if the file system has no locks."""
    if sys.platform == "win32":
        return None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


def _clear_abandoned(folder: Path, prefix: str) -> None:
    """Remove the drafts whose writers died, which frees their locks. Without locks, go by age."""
    for path in folder.glob(f"{prefix}*.lock"):
        with suppress(OSError), path.open("r+b") as lock:
            is_free = _take_lock(lock, wait=False)
            if is_free or (is_free is None and time.time() - path.stat().st_mtime > _STALE_SECONDS):
                path.with_suffix(".part").unlink(missing_ok=True)
                lock.close()  # Windows removes no open file
                path.unlink()


@contextmanager
def _draft_of(file: Path) -> Iterator[Path]:
    """Provide a hidden name. Its lock is a file of its own, since HDF5 locks what it writes."""
    prefix = f".{hashlib.sha256(os.fsencode(file.name)).hexdigest()[:12]}-"
    _clear_abandoned(file.parent, prefix)
    draft = file.with_name(f"{prefix}{secrets.token_hex(8)}.part")
    try:
        with draft.with_suffix(".lock").open("wb") as lock:
            _take_lock(lock, wait=True)
            try:
                yield draft
            finally:
                draft.unlink(missing_ok=True)
    finally:
        draft.with_suffix(".lock").unlink(missing_ok=True)


def _error_number(error: BaseException | None) -> int | None:
    """Return the system's reason, which astropy may have wrapped, and HDF5 put into words."""
    while error is not None and not isinstance(error, FileExistsError):
        if isinstance(error, OSError) and error.errno:
            return error.errno
        if stated := re.search(r"errno = (\d+)", str(error)):
            return int(stated[1])
        error = error.__cause__ or error.__context__
    return None


def _with_reason(error: OSError, file: Path) -> OSError:
    """numpy tells only of a short write. The system gives its reason if asked to write more."""
    try:
        with file.open("ab") as stream:
            stream.write(bytes(_PROBE_BYTES))
    except OSError as reason:
        return reason
    return error


@contextmanager
def naming_failed_write(path: AnyPath) -> Iterator[None]:
    """Turn the many ways in which writers fail into an OSError with the file and the cause."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if number := _error_number(error):
            raise OSError(number, f"could not write {path}: {os.strerror(number)}") from error
        if type(error) is OSError and str(path) not in str(error):
            raise OSError(f"could not write {path}: {error}") from error
        raise


def before_publishing(observer: Callable[[Path], None] | None) -> AbstractContextManager[Any]:
    """Within a block, show each whole draft of `write_atomically` to ``observer``."""
    return setting(_observer, observer)


def write_atomically(path: AnyPath, write: Callable[[IO[bytes]], Any], *, overwrite: bool) -> None:
    """Write beside the file, and give it its name only when it is whole."""
    file = check_writable(path, overwrite=overwrite)
    with naming_failed_write(file), _draft_of(file) as draft:
        try:
            with draft.open("wb") as stream:
                write(stream)
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            if _error_number(error):
                raise
            raise _with_reason(error, draft) from None
        if observer := _observer.get():
            with before_publishing(None):
                observer(draft)
        if not overwrite:
            try:
                return os.link(draft, file)  # unlike a rename, fails if the file has appeared
            except OSError:  # either that, or the file system has no links
                check_writable(file, overwrite=False)
        os.replace(draft, file)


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
