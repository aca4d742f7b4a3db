"""The catalogues and windows that a call was given, the same on every MPI rank."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypeVar

from .._util.fields import fields_of
from ..backends import mpi
from ..bins import Bins
from ..catalog import Catalog, CatalogLike, as_catalog, is_catalog_like
from ..errors import InputError
from ..regions.labelling import RegionsLike
from ..windows import Footprint, PeriodicBox, Reconstructed, Survey, Window
from .fingerprints import fingerprint
from .settings import Settings

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

WindowLike: TypeAlias = Window | Footprint | CatalogLike


class Unknown(Enum):
    """The type of `UNKNOWN`."""

    UNKNOWN = "unknown"

    def __repr__(self) -> str:
        return "UNKNOWN"


UNKNOWN = Unknown.UNKNOWN


def as_window(value: WindowLike | None, name: str, *, angular: bool = False) -> Window | Catalog:
    if isinstance(value, Window):
        return value
    if isinstance(value, Unknown):
        raise InputError(
            f"{name} can be UNKNOWN only in a cross-correlation by correlate or Measurement, where "
            "the other sample has a window"
        )
    if isinstance(value, Reconstructed):
        raise InputError(
            f"only correlate and check take a Reconstructed as {name}; give its window, or its "
            "shifted randoms"
        )
    if isinstance(value, Footprint):
        if not angular:
            raise InputError(
                f"a Footprint is enough for bins in theta; for lengths {name} must be "
                "Survey(footprint, redshifts), such as with RedshiftDistribution.from_catalog(data)"
            )
        return Survey(value)
    if not is_catalog_like(value):
        raise InputError(
            f"{name} must be a catalogue of randoms, a PeriodicBox, Box, Ball, Survey or "
            f"Selection, not {type(value).__name__}"
        )
    return as_catalog(value, name, angular=angular)


def _is_angular(name: str, bins: Bins) -> bool:
    """Whether an argument needs only directions. Transverse bins need the first's distances."""
    return bins._angular if name.endswith(("2", "second")) else bins.theta is not None


def _catalog_or_none(value: CatalogLike | None, name: str, bins: Bins) -> Catalog | None:
    if value is None:
        return None
    catalog = as_catalog(value, name, angular=(angular := _is_angular(name, bins)))
    is_unused = angular and bins.transverse is not None and catalog.redshift is not None
    return replace(catalog, _redshift=None) if is_unused else catalog


def _window_or_none(value: WindowLike | None, name: str, bins: Bins) -> Window | Catalog | None:
    if value is None:
        return None
    return as_window(value, name, angular=_is_angular(name, bins))


def _window_and_shifted(
    value: Any, suffix: str, bins: Bins
) -> tuple[Window | Catalog | None, Window | Catalog | None]:
    """Return a window, and its shifted counterpart if it has one."""
    window, shifted = (
        (value.window, value.shifted) if isinstance(value, Reconstructed) else (value, None)
    )
    return _window_or_none(window, f"window{suffix}", bins), _window_or_none(
        shifted, f"shifted{suffix}", bins
    )


def _same_window(first: Window | Catalog, second: Window | Catalog) -> bool:
    """Two copies of one catalogue of randoms would pair each random with itself in RR."""
    if isinstance(first, Catalog) and isinstance(second, Catalog):
        return len(first) == len(second) and fingerprint(first) == fingerprint(second)
    return first == second


@dataclass(frozen=True, eq=False)
class CountInputs:
    """The arguments of ``count_pairs``. None is absent, or left to MPI rank 0."""

    first: Catalog | None
    second: Catalog | None
    regions: RegionsLike | None

    @classmethod
    def from_arguments(
        cls,
        first: CatalogLike | None,
        second: CatalogLike | None,
        regions: RegionsLike | None,
        *,
        bins: Bins,
    ) -> CountInputs:
        catalogs = _catalog_or_none(first, "first", bins), _catalog_or_none(second, "second", bins)
        return cls(*catalogs, regions)

    def catalogs(self) -> dict[str, Catalog]:
        others = {} if self.second is None else {"second": self.second}
        return {"first": as_catalog(self.first, "first"), **others}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The arguments of the calls that take a window. None is absent, or left to MPI rank 0."""

    data: Catalog | None
    data2: Catalog | None
    window: Window | Catalog | None
    window2: Window | Catalog | None
    regions: RegionsLike | None
    shifted: Window | Catalog | None = None
    shifted2: Window | Catalog | None = None
    unknown: int | None = None  # the sample that has no window; ``window`` is then the other's

    @classmethod
    def from_arguments(
        cls,
        data: CatalogLike | None,
        data2: CatalogLike | None,
        window: WindowLike | Reconstructed | Unknown | None,
        window2: WindowLike | Reconstructed | Unknown | None,
        regions: RegionsLike | None = None,
        *,
        bins: Bins,
    ) -> Inputs:
        """A second sample that is the first makes no cross-correlation."""
        catalogs = (
            _catalog_or_none(data, "data", bins),
            _catalog_or_none(None if data2 is data else data2, "data2", bins),
        )
        unknown = 0 if window is UNKNOWN else 1 if window2 is UNKNOWN else None
        if unknown is not None:
            known = window if unknown else window2
            known = None if known is UNKNOWN else known  # refused later, unless rank 0 has it
            if isinstance(known, PeriodicBox | Reconstructed):
                raise InputError(f"beside a {type(known).__name__}, no window can be UNKNOWN")
            first, _ = _window_and_shifted(known, "" if unknown else "2", bins)
            return cls(*catalogs, first, None, regions, unknown=unknown)
        first, shifted = _window_and_shifted(window, "", bins)
        second, shifted2 = _window_and_shifted(None if window2 is window else window2, "2", bins)
        if shifted is not None or shifted2 is not None:  # a sample that was not moved is its own
            shifted = first if shifted is None else shifted
            shifted2 = second if shifted2 is None else shifted2
        return cls(*catalogs, first, second, regions, shifted, shifted2)

    def with_distinct_windows(self) -> Inputs:
        """Require a window, and drop a second one that is the first over again."""
        if self.unknown is not None and self.window is None:
            raise InputError(
                "if one window is UNKNOWN, the other sample's must be given, as window or window2 "
                "of correlate"
            )
        first, second = as_window(self.window, "window"), self.window2
        shifted, shifted2 = self.shifted, self.shifted2
        if shifted is not None and shifted2 is not None and _same_window(shifted, shifted2):
            shifted2 = None
        if second is None or _same_window(first, second):
            return replace(self, window2=None, shifted2=shifted2)
        if PeriodicBox in (type(first), type(second)):
            raise InputError("both samples must share one PeriodicBox; leave window2 out")
        return replace(self, shifted2=shifted2)

    def members(self) -> dict[str, Window | Catalog]:
        """Return the catalogues and windows that were given, by the names that users know."""
        return {k: x for k, x in vars(self).items() if isinstance(x, Window | Catalog)}

    def catalogs(self) -> dict[str, Catalog]:
        return {k: x for k, x in self.members().items() if isinstance(x, Catalog)}


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Given = TypeVar("Given", bound="DataclassInstance")


def on_all_ranks(comm: mpi.Communicator | None, compute: Callable[[], Result]) -> Result:
    """Run ``compute``; under MPI, so that an error on any rank is raised on all."""
    if comm is None:
        return compute()
    if not hasattr(comm, "allreduce"):
        raise InputError(
            f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, not {comm!r}"
        )
    return mpi.run_together(comm, compute)


def synchronize(inputs: Given, settings: Settings) -> Given:
    """Return the inputs, with rank 0's in place of any that another rank left as None.

    Whatever ranks do give must agree: each holding its own part of a catalogue would be wrong.
    """
    if (comm := settings.comm) is None:
        return inputs
    given = {**(fields_of(inputs) or {}), "the settings": settings}
    marks = mpi.gather(
        comm, lambda: {k: fingerprint(x, lenient=True) for k, x in given.items() if x is not None}
    )
    for rank, found in enumerate(marks):
        if unlike := [name for name, mark in found.items() if mark != marks[0].get(name)]:
            raise InputError(
                f"rank {rank} and rank 0 differ in {unlike[0]}; give every rank the same, with any "
                "seeds, or give a catalogue to rank 0 alone and None to the rest"
            )
    missing = {name: given[name] for name in marks[0] if not all(name in x for x in marks)}
    return replace(inputs, **mpi.broadcast(comm, missing)) if missing else inputs


def fails_on_all_ranks(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run a public call through `on_all_ranks`, with its keyword ``comm``."""

    @wraps(call)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        return on_all_ranks(options.get("comm"), partial(call, *arguments, **options))  # type: ignore[arg-type]

    return run
