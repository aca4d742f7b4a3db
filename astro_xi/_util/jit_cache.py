"""numba's disk cache, made safe: a damaged or unwritable one costs a compilation and no more.

This rests on classes that numba keeps private, so `jit` does without it if they change.
"""

import hashlib
import inspect
import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from numba import config
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LOCATORS = CompileResultCacheImpl._locator_classes
_IN_CHOSEN_FOLDER, _IN_PACKAGE = _LOCATORS[:2]  # their names differ between versions of numba
_STAMP = 0  # a file's name has a hash of the sources; their times change when an image is packed


def _is_intact(path: Path) -> bool:
    content = path.read_bytes() if path.is_file() else b""
    return hashlib.sha256(content[:-_CHECKSUM_BYTES]).digest() == content[-_CHECKSUM_BYTES:]


class _CheckedFiles(IndexDataCacheFile):
    """Files that end in a checksum, which numba's reader never reaches.

    A file that fails it counts as missing, so numba compiles the function and writes it anew.
    """

    read_only: Sequence["_CheckedFiles"] = ()  # the same files, in other folders

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        with suppress(OSError):
            os.rmdir(filepath)  # an empty folder in the file's place
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue() + hashlib.sha256(content.getvalue()).digest())

    def _load_index(self) -> dict[object, str]:
        with suppress(Exception):
            if _is_intact(Path(self._index_path)):
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> object:
        return super()._load_data(name) if _is_intact(Path(self._data_path(name))) else None

    # numba writes the index first. If the code then cannot be written, or two processes race, the
    # index names a whole file that holds the code for other arguments. So each file has its key.
    def save(self, key: object, data: object) -> None:
        super().save(key, (self._version, key, data))

    def load(self, key: object) -> object:
        found = super().load(key)
        if found and found[:2] == (self._version, key):
            return found[2]
        return next(filter(None, (files.load(key) for files in self.read_only)), None)


class _NothingWritable(_IN_PACKAGE):  # type: ignore[misc, valid-type]
    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> object:
        return cls(function, path)


class _Implementation(CompileResultCacheImpl):
    _locator_classes = (*_LOCATORS, _NothingWritable)


class ForgivingCache(FunctionCache):
    """The cache of one function. Neither loading nor saving raises.

    numba passes over a folder that it cannot write to. Here that is still read, since a container's
    image may hold compiled code.
    """

    _impl_class = _Implementation

    def __init__(self, function: Callable[..., Any], saved: dict[str, bool]) -> None:
        super().__init__(function)
        self._saved = saved
        name, source = self._impl.filename_base, inspect.getfile(function)
        kinds = [_IN_CHOSEN_FOLDER, _IN_PACKAGE] if config.CACHE_DIR else [_IN_PACKAGE]
        folders = (kind(function, source).get_cache_path() for kind in kinds)
        passed_over = takewhile(lambda folder: folder != self.cache_path, folders)
        self._cache_file = _CheckedFiles(self.cache_path, name, _STAMP)
        self._cache_file.read_only = [_CheckedFiles(x, name, _STAMP) for x in passed_over]

    def load_overload(self, sig: object, target_context: object) -> object:
        # numba's own would first import all that it needs to compile, which takes 0.2 s.
        with suppress(Exception):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            self._save_overload(sig, data)
            self._saved.setdefault(self.cache_path, True)
        except Exception:
            self._saved[self.cache_path] = False
