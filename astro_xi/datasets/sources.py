"""Where each public file comes from: a commit on GitHub, and the checksum that it must have."""

import csv
import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

HOST = "https://raw.githubusercontent.com"


class Source(NamedTuple):
    file: str  # our name for it, such as "2dflens/galaxies.pqt"
    repository: str
    commit: str
    path: str
    sha256: str
    size: int

    @property
    def url(self) -> str:
        return f"{HOST}/{self.repository}/{self.commit}/{quote(self.path)}"

    def mismatch(self, copy: Path) -> str | None:
        """Return how a copy differs from the published file, or None if it is that file."""
        with copy.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        if digest == self.sha256:
            return None
        return (
            f"the wrong checksum ({copy.stat().st_size} bytes with sha256 {digest[:12]}..., where "
            f"the published file has {self.size} bytes with {self.sha256[:12]}...)"
        )


@cache
def sources() -> dict[str, Source]:
    with Path(__file__).with_name("sources.csv").open(encoding="utf-8", newline="") as stream:
        _, *rows = csv.reader(stream)
    return {row[0]: Source._make([*row[:-1], int(row[-1])]) for row in rows}
