"""Opening the file of a map."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError
from ..fits import MOST_BYTES
from ..paths import decompressor_of

_BYTES_AT_ONCE = 1 << 22


@contextmanager
def decompressed(path: Path) -> Iterator[Path]:
    """Provide a file that is not compressed, so that a large one can be read in pieces."""
    if (decompressor := decompressor_of(path)) is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with decompressor(path, "rb") as source, Path(folder, path.name).open("wb") as target:
            while block := source.read(_BYTES_AT_ONCE):
                if target.tell() + len(block) > MOST_BYTES:
                    raise InputError(f"it unpacks to more than the limit of {MOST_BYTES} bytes")
                target.write(block)
        yield Path(folder, path.name)
