"""Finding a good copy of a public file: in a folder of the user's, in the cache, or online."""

import csv
import hashlib
import os
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from astropy.config import get_cache_dir

from .._util.deferred import data
from ..errors import warn

HOST = "https://raw.githubusercontent.com"
FOLDER_VARIABLE = "ASTRO_XI_TEST_DATA"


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


def local_copy(source: Source, *, progress: bool) -> Path:
    """Return the path of a copy whose checksum is right."""
    if folder := os.environ.get(FOLDER_VARIABLE):
        path = Path(folder).expanduser().absolute() / "data" / source.file
        if not path.is_file():
            raise FileNotFoundError(
                f"{FOLDER_VARIABLE} is set, so nothing is downloaded, but {path} is missing. "
                f"Unset the variable, or save {source.url} as that file"
            )
        return _verified(source, path)
    by_hand = _place_by_hand(source)
    if by_hand is not None and by_hand.is_file():
        return _verified(source, by_hand)
    return _cached(source) or _downloaded(source, progress)


def _place_by_hand(source: Source) -> Path | None:
    try:
        return Path(get_cache_dir()) / "astro_xi" / source.file
    except OSError:  # astropy cannot make its folder
        return None


def _advice(source: Source) -> str:
    elsewhere = f"FOLDER/data/{source.file}, and set {FOLDER_VARIABLE} to that FOLDER"
    return (
        f"Nothing was cached. Try again, or download {source.url} by hand and save it as "
        f"{_place_by_hand(source) or elsewhere}"
    )


def _verified(source: Source, path: Path) -> Path:
    """A file that the user placed is never deleted."""
    if mismatch := source.mismatch(path):
        raise OSError(f"{path} has {mismatch}. Replace it with {source.url}")
    return path


def _cached(source: Source) -> Path | None:
    try:  # is_url_in_cache would warn a user who has no cache yet
        path = Path(data.download_file(source.url, cache=True, sources=[]))
    except KeyError:
        return None
    if mismatch := source.mismatch(path):
        warn(f"the cached copy of {source.file} has {mismatch}, so it is downloaded again")
        data.clear_download_cache(source.url)
        return None
    return path


def _downloaded(source: Source, progress: bool) -> Path:
    """astropy would cache whatever arrives, so the file enters the cache after its check."""
    if progress:  # astropy draws its bar in a terminal only
        print(f"Downloading {source.file} ({source.size / 1e6:.2g} MB)", file=sys.stderr)
    draft = _draft(source, progress)
    if mismatch := source.mismatch(draft):
        draft.unlink()
        raise OSError(f"the download of {source.file} has {mismatch}. {_advice(source)}")
    try:
        return Path(data.import_file_to_cache(source.url, str(draft), remove_original=True))
    except OSError as error:
        warn(f"{source.file} cannot be cached ({error}), so it will be downloaded again next time")
        return draft


def _draft(source: Source, progress: bool) -> Path:
    from http.client import HTTPException, IncompleteRead
    from urllib.error import ContentTooShortError, HTTPError

    try:
        return Path(data.download_file(source.url, cache=False, show_progress=progress))
    except HTTPError as error:
        error.close()
        reason = f"the server answered {error.code} {error.reason}"
    except (ContentTooShortError, IncompleteRead, ConnectionResetError):
        reason = "the download was interrupted"
    except (OSError, HTTPException) as error:
        cause = getattr(error, "reason", error)
        reason = f"the connection failed, or there is no network ({cause})"
    raise OSError(f"could not download {source.file}: {reason}. {_advice(source)}")
