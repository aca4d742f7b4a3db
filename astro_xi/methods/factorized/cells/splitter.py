"""RR and DR by region of a survey, without counting any pairs.

Regions are patches of sky, so their counts factorize as the totals do. One table by cell of sky
gives both terms, and so most of its errors cancel in the jackknife.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...._util.arrays import Floats, sums_by_index
from ...._util.fields import RESOURCE
from ....catalog import Catalog
from ....context import Context, expects_many, kept_of
from ....counting.norms import norms_from_weights
from ....prepared import PreparedWindow, prepared
from ....results.mirrors import flipped, has_mirror_images
from ....results.region_counts import RegionCounts
from ....windows import Survey, Window
from ....windows.partitions import Partition
from ....windows.survey.parts import FittedPart
from ...crowding import Crowding, tracers
from ...protocol import Request, Splitter
from ..errors.accuracy import Goal
from ..limits import Shelf
from ..neighbourhoods import Objects
from ..tabulate.tables import as_survey
from .cell_sums import CellPlan, RegionMaps, WindowTable, is_one_part
from .region_maps import RegionMap

_MOST_SHORTFALL = 1.5  # chosen: a plan that stops so near its aim will do
_CLUSTERING_RADIUS = 1 / 4  # of the largest separation; about the width of a wide bin
# Chosen: the pixels that draw the borders.
_PIXELS_PER_REGION, _OBJECTS_PER_PIXEL, _FEWEST_PIXELS, _MOST_PIXELS = 1 << 10, 4, 1 << 17, 1 << 21


def mirrored(found: RegionCounts) -> RegionCounts:
    return found._replace(within=flipped(found.within), across=flipped(found.across))


def with_mirrored_rd(split: Splitter, shared: PreparedWindow, request: Request) -> RegionCounts:
    """For one sample, RD is often the mirror image of DR, which ``shared`` then keeps."""
    context = request.context
    if request.data is None or not has_mirror_images(context.bins, context.geometry.los):
        return split(request)
    found = shared.get(
        "DR",
        lambda: split(replace(request, term="DR")),
        settings=(request.data, context, request.window),
    )
    return found if request.term == "DR" else mirrored(found)


def own_window(request: Request, windows: Iterable[Window | Catalog]) -> Window | Catalog:
    """Return the window of a request's data, given those of all the samples."""
    return next((x for x in windows if x is not request.window), request.window)


def factorizes(partition: Partition) -> bool:
    """Whether regions are patches of sky. Those drawn for a survey are; a user's may not be."""
    return getattr(partition, "is_patches_of_sky", True)


@dataclass(frozen=True, eq=False)
class SkySplitter:
    """``size`` is about the number of objects. ``windows`` are the two samples', if they differ."""

    memory_limit: float
    partition: Partition
    region_count: int
    size: int
    windows: tuple[Window | Catalog, ...]
    _shared: PreparedWindow = field(default_factory=PreparedWindow, metadata=RESOURCE)

    def _kept(self, context: Context) -> PreparedWindow:
        """Return the owner of the maps and tables, which other partitions and sizes replace.

        The table of two different windows is of use again only to further mocks.
        """
        kept = kept_of(context) if expects_many(context) or not self.windows else None
        settings = self.partition, self.size
        return (kept or self._shared).get("by region", PreparedWindow, settings=settings, most=2)

    def _maps(self, context: Context) -> RegionMaps:
        """The function is kept, so it must not refer back to its owner."""
        wanted = max(_PIXELS_PER_REGION * self.region_count, self.size / _OBJECTS_PER_PIXEL)
        pixels, angular = float(np.clip(wanted, _FEWEST_PIXELS, _MOST_PIXELS)), context.angular
        make = partial(
            RegionMap, region_of=self.partition, region_count=self.region_count, angular=angular
        )
        shelf = self._kept(context).get("maps", lambda: Shelf(self.memory_limit))
        return lambda part: shelf.get(
            (part.fit if isinstance(part, FittedPart) else part[:2], part.share),
            lambda: make(part, wanted=part.share * pixels),
            lambda x: x.size,
        )

    def _weights(self, member: Survey | Catalog, context: Context) -> Floats:
        if isinstance(member, Survey):
            return sum(x.share * self._maps(context)(x).weights for x in member.components)  # type: ignore[return-value]
        assert member.regions is not None
        return sums_by_index(member.regions, Objects(member).chosen()[1], self.region_count)

    def _plan(self, first: Survey | Catalog, second: Survey, context: Context) -> CellPlan:
        goal = Goal(None, None, self.size)
        return CellPlan(first, second, context, goal, self.memory_limit, self._maps(context))

    def _plan_of_windows(self, first: Survey, second: Survey, context: Context) -> CellPlan:
        name = "plan", prepared(first), prepared(second)
        make = partial(self._plan, first, second, context)
        return self._kept(context).get(name, make, comm=context.comm)

    def is_precise_for(self, requests: Mapping[str, Request]) -> bool:
        """Whether the tables would add little to the variance, which clustering raises."""
        context = requests["RR"].context
        surveys = [as_survey(x, context) for x in requests["RR"].windows]
        plans = [
            self._plan_of_windows(x, y, context)
            for x, y in zip(surveys, surveys[::-1], strict=True)
        ]
        if (shortfall := max(x.shortfall for x in plans)) <= _MOST_SHORTFALL:
            return True
        radius = _CLUSTERING_RADIUS * context.geometry.max_separation
        gains = [1 + Crowding(x).excess(radius) for x in dict.fromkeys(tracers(requests))]
        return shortfall / (gains[0] * gains[-1]) <= _MOST_SHORTFALL

    def _of_windows(
        self, first: Survey, second: Survey, request: Request
    ) -> tuple[Floats, WindowTable | None]:
        context = request.context

        def fill() -> tuple[Floats, WindowTable | None]:
            with context.execution(f"{request.term} by cell") as execution:
                return self._plan_of_windows(first, second, context).fill(execution)

        return self._kept(context).get((prepared(first), prepared(second)), fill, comm=context.comm)

    def _data_pairs(self, data: Catalog, second: Survey, request: Request) -> Floats:
        """Data that their window's table cannot serve get a table of their own."""
        context, reverse = request.context, request.term == "RD"
        first = as_survey(own_window(request, self.windows), context)
        table = self._of_windows(first, second, request)[1] if is_one_part(first, second) else None
        with context.execution(f"{request.term} by region") as execution:
            if table is not None and (members := table.members(data, execution)) is not None:
                return table.pairs(members, execution, reverse=reverse)
            return self._plan(data, second, context).fill(execution, reverse=reverse)[0]

    def __call__(self, request: Request) -> RegionCounts:
        return with_mirrored_rd(self._split, self._shared, request)

    def _split(self, request: Request) -> RegionCounts:
        context, surveys = request.context, [as_survey(x, request.context) for x in request.windows]
        if request.data is None:
            pairs = self._of_windows(surveys[0], surveys[-1], request)[0]
        else:
            pairs = self._data_pairs(request.data, surveys[-1], request)
        weights = (self._weights(x, context) for x in (request.data or surveys[0], surveys[-1]))
        pairs = pairs.swapaxes(0, 1).reshape(2, -1, *context.geometry.shape)
        is_one_window = request.data is None and request.window2 is None
        if is_one_window and has_mirror_images(context.bins, context.geometry.los):
            pairs = (pairs + flipped(pairs)) / 2  # or its noise would pass for a dipole
        return RegionCounts(pairs[0], pairs[1], *norms_from_weights(*weights))
