"""A folder of finished terms, each under the hash of all that determines it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from .._util.version import __version__
from ..backends import mpi
from ..context import Context
from ..errors import InputError, recording_warnings, warn
from ..io.paths import AnyPath
from ..io.saved import container
from ..results.counts import SCHEMA, PairCounts
from .fingerprints import OpaqueError, fingerprint
from .terms import Term


class Cache:
    """Jobs may share a folder: files appear whole or not at all, and equal names mean equal terms.

    Under MPI, only rank 0 touches it.
    """

    def __init__(self, folder: AnyPath | None, context: Context) -> None:
        self._context, self._folder = context, None if folder is None else Path(folder).expanduser()
        if self._folder and context.is_root:
            if self._folder.exists() and not self._folder.is_dir():
                raise InputError(f"the cache {folder} is a file; name a folder")
            self._folder.mkdir(parents=True, exist_ok=True)

    def _path(self, name: str, term: Term) -> Path:
        assert self._folder is not None
        return self._folder / f"{name}-{fingerprint([__version__, term])[:32]}.fits"

    def holds(self, name: str, term: Term) -> bool:
        try:
            return self._folder is not None and self._path(name, term).exists()
        except OpaqueError:
            return False

    def fetch(
        self, name: str, term: Term, compute: Callable[[], PairCounts] | None = None
    ) -> PairCounts:
        """Return the stored term, and raise its warnings again; or else compute and store it."""
        context, compute = self._context, compute or term.compute
        if self._folder is None:
            return compute()
        try:
            path = self._path(name, term)
        except OpaqueError as error:
            warn(f"{name} is not cached: it depends on {error}, whose content cannot be hashed")
            return compute()
        found = self._load(path) if context.is_root else None
        found = found if context.comm is None else mpi.broadcast(context.comm, found)
        if found is not None:
            counts, warnings = found
            for text in warnings:
                warn(text)
            return replace(counts, cosmology=counts.cosmology and context.cosmology)
        with recording_warnings() as warnings:
            counts = compute()
        if context.is_root:
            try:
                record = SCHEMA.encode(counts) | {"warnings": warnings}
                container.write(path, "PairCounts", record, overwrite=True)
            except OSError as error:  # a full disk must not cost the result
                warn(f"{name} could not be cached: {error}")
        return counts

    @staticmethod
    def _load(path: Path) -> tuple[PairCounts, list[str]] | None:
        try:
            return container.read(path, "PairCounts", lambda x: (SCHEMA.decode(x), x["warnings"]))
        except FileNotFoundError:
            return None
        except (InputError, OSError) as error:
            warn(f"a cached term is unreadable, and is computed again: {error}")
            return None
