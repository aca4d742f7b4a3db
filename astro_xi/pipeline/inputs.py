"""The catalogues and windows that a call was given: the one place that asks what they are."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

from ..bins import Bins
from ..catalog import Catalog, CatalogLike, as_catalog, is_catalog_like
from ..errors import InputError
from ..regions.labelling import Regions
from ..windows import Footprint, PeriodicBox, Survey, Window
from .fingerprints import fingerprint

WindowLike: TypeAlias = Window | Footprint | CatalogLike


def as_window(value: WindowLike | None, name: str, *, angular: bool = False) -> Window | Catalog:
    if isinstance(value, Window):
        return value
    if isinstance(value, Footprint):
        if not angular:
            raise InputError(
                f"a Footprint is enough for bins in theta; in three dimensions {name} must be "
                "Survey(footprint, redshifts), such as with RedshiftDistribution.from_catalog(data)"
            )
        return Survey(value)
    if not is_catalog_like(value):
        raise InputError(
            f"{name} must be a catalogue of randoms, a PeriodicBox, Box, Ball, Survey or "
            f"Selection, not {type(value).__name__}"
        )
    return as_catalog(value, name, angular=angular)


def _catalog_or_none(value: CatalogLike | None, name: str, bins: Bins) -> Catalog | None:
    return None if value is None else as_catalog(value, name, angular=bins.theta is not None)


def _window_or_none(value: WindowLike | None, name: str, bins: Bins) -> Window | Catalog | None:
    return None if value is None else as_window(value, name, angular=bins.theta is not None)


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

    @classmethod
    def converted(
        cls, first: CatalogLike | None, second: CatalogLike | None, *, bins: Bins
    ) -> CountInputs:
        return cls(_catalog_or_none(first, "first", bins), _catalog_or_none(second, "second", bins))

    def catalogs(self) -> list[Catalog]:
        return [as_catalog(self.first, "first"), *([] if self.second is None else [self.second])]


@dataclass(frozen=True, eq=False)
class Inputs:
    """The arguments of the calls that take a window. None is absent, or left to MPI rank 0."""

    data: Catalog | None
    data2: Catalog | None
    window: Window | Catalog | None
    window2: Window | Catalog | None
    regions: Regions | None

    @classmethod
    def converted(
        cls,
        data: CatalogLike | None,
        data2: CatalogLike | None,
        window: WindowLike | None,
        window2: WindowLike | None,
        regions: Regions | None = None,
        *,
        bins: Bins,
    ) -> Inputs:
        """A second sample that is the first makes no cross-correlation."""
        return cls(
            _catalog_or_none(data, "data", bins),
            _catalog_or_none(None if data2 is data else data2, "data2", bins),
            _window_or_none(window, "window", bins),
            _window_or_none(None if window2 is window else window2, "window2", bins),
            regions,
        )

    def matched(self) -> Inputs:
        """Require a window, and drop a second one that is the first over again."""
        first, second = as_window(self.window, "window"), self.window2
        if second is None or _same_window(first, second):
            return replace(self, window2=None)
        if PeriodicBox in (type(first), type(second)):
            raise InputError("both samples must share one PeriodicBox; leave window2 out")
        return self

    def members(self) -> dict[str, Window | Catalog]:
        """Return the catalogues and windows that were given, by the names that users know."""
        return {k: x for k, x in vars(self).items() if isinstance(x, Window | Catalog)}

    def catalogs(self) -> dict[str, Catalog]:
        return {k: x for k, x in self.members().items() if isinstance(x, Catalog)}
