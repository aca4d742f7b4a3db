"""Which outputs are finished. Each has a record of its checksum, and of what it was made from."""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..io.paths import before_publishing, check_writable, write_atomically
from ..pipeline.fingerprints import fingerprint
from .options.parsing import files

FOLDER = ".astro-xi"
_FORMAT = 1


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _record_of(file: Path) -> Path:
    folder = file.parent if file.parent.name == FOLDER else file.parent / FOLDER
    return folder / f"{file.name}.json"


def _entries(file: Path) -> dict[str, str]:
    """Return the mark of the inputs, by the checksum of the output. A damaged record has none."""
    try:
        record = json.loads(_record_of(file).read_bytes())
        version, entries = int(record["format"]), dict(record["written"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    if version > _FORMAT:
        raise InputError(f"{file} was written by a newer astro_xi; upgrade, or use --overwrite")
    return entries


class Records:
    """A *mark* is a hash of all that determines a result. Files count by content, not by date."""

    def __init__(self, *, overwrite: bool, resumes: bool) -> None:
        self._overwrite, self.resumes = overwrite, resumes
        self._checksums: dict[tuple[Path, int, int], str] = {}
        self._inputs: dict[tuple[str, ...], list[str]] = {}

    def of_inputs(self, patterns: Sequence[str]) -> list[str]:
        """Return the checksums as first seen: shared files are read once, and may change later."""
        if (key := tuple(patterns)) not in self._inputs:
            self._inputs[key] = list(map(self.checksum, files(patterns)))
        return self._inputs[key]

    def checksum(self, path: str | Path) -> str:
        file = Path(path).expanduser()
        if file.is_dir():  # a Parquet dataset, whose folders' names are data too
            inside = sorted(
                Path(top, x) for top, _, names in os.walk(file, followlinks=True) for x in names
            )
            return fingerprint([[str(x.relative_to(file)), self.checksum(x)] for x in inside])
        state = file, file.stat().st_size, file.stat().st_ctime_ns
        if state not in self._checksums:
            self._checksums[state] = _checksum(file)
        return self._checksums[state]

    def mark_of(self, path: str) -> str | None:
        """Return the mark of a file that is as we wrote it, and may be kept; else None."""
        file = Path(path).expanduser()
        if self._overwrite or not self.resumes or not file.is_file():
            return None
        entries = _entries(file)
        return entries.get(self.checksum(file)) if entries else None

    def _may_replace(self, path: str) -> bool:
        return self._overwrite or Path(path).parent.name == FOLDER or bool(self.mark_of(path))

    def check(self, paths: Sequence[str]) -> None:
        """Raise now if one of these could not be written later."""
        for path in paths:
            file = Path(path).expanduser()
            if self.resumes and not self._may_replace(path) and file.is_file():
                raise FileExistsError(
                    f"{file} exists, and is not as astro-xi run or a loop over mocks left it; "
                    "move or delete it, or measure everything again with --overwrite"
                )
            check_writable(file, overwrite=self._may_replace(path))

    @contextmanager
    def writing(self, path: str, mark: str) -> Iterator[bool]:
        """Record the file that the block writes, and say whether it may replace one.

        The record comes first, and keeps the old file's entry, so a kill leaves neither unknown.
        """
        file, old = Path(path).expanduser(), self.mark_of(path)

        def record(draft: Path) -> None:
            entries = ({self.checksum(file): old} if old else {}) | {_checksum(draft): mark}
            text = json.dumps({"format": _FORMAT, "written": entries}).encode()
            write_atomically(_record_of(file), lambda x: x.write(text), overwrite=True)

        if self.resumes:
            os.makedirs(_record_of(file).parent, exist_ok=True)
        with before_publishing(record if self.resumes else None):
            yield self._may_replace(path)
