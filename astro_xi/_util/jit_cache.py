"""numba's disk cache, made safe: a damaged or unwritable one costs a compilation and no more."""

import hashlib
import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _is_intact(path: Path) -> bool:
    content = path.read_bytes() if path.is_file() else b""
    return hashlib.sha256(content[:-_CHECKSUM_BYTES]).digest() == content[-_CHECKSUM_BYTES:]


class _CheckedFiles(IndexDataCacheFile):
    """Files that end in a checksum, which numba's reader never reaches.

    A file that fails it counts as missing, so numba compiles the function and writes it anew.
    """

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
        return found[2] if found and found[:2] == (self._version, key) else None


class ForgivingCache(FunctionCache):
    """The cache of one function. Neither loading nor saving raises."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: object, target_context: object) -> object:
        # numba's own would first import all that it needs to compile, which takes 0.2 s.
        with suppress(Exception):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
