"""The method ``factorized``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from astropy.units import Quantity

from ..._util.jit import INTERPRETED
from ...backends.rules import CUTS
from ...catalog import Catalog
from ...context import Context
from ...errors import warn, whole_number
from ...physics.distances import DistanceSpline
from ...physics.units import unit_label
from ...physics.volumes import bin_volumes
from ...results.counts import PairCounts
from ...windows import Survey, Window
from ...windows.factorizing import Factors, factorize
from ...windows.footprint import pixel_area
from ...windows.partitions import Partition
from ...windows.redshifts import RadialDensity
from ..effort import nominal_size
from ..protocol import Request, Splitter
from .angular import Block, Resolution, blocks
from .by_region import SkySplitter, factorizes
from .integration import integrate
from .memory import DEFAULT_MEMORY_LIMIT, in_bytes
from .reach import needed_chord, redshift_range

_FEWEST_CELLS, _MOST_CELLS = 384, 2048
_NOTABLE_ERROR = 5e-3
_NOTABLE_FRACTION = 1e-3  # of the fullest bin's density: emptier bins only graze the window


def integrated(term: str, found: Sequence[Block], context: Context) -> PairCounts:
    """Return a term from its angular tables, in the context's cosmology."""
    distance = None
    if not context.angular:
        farthest = max(max(block.first_edges[-1], block.second_edges[-1]) for block in found)
        distance = DistanceSpline(context.cosmology, context.bins.unit, farthest)
    with context.execution(f"{term} in distance") as execution:
        value, error, separation = integrate(
            found, context.geometry, distance, execution, reverse=term == "RD"
        )
    wanted = separation if context.geometry.rules.mean_separation else None
    return context.result(value, separation=wanted, error=error, method="factorized")


def _warn_if_rough(term: str, counts: PairCounts, context: Context) -> None:
    assert counts.error is not None
    density = np.abs(counts.counts) / bin_volumes(context.geometry, 2 if context.angular else 3)
    notable = density > _NOTABLE_FRACTION * density.max()
    if (
        worst := (counts.error[notable] / np.abs(counts.counts[notable])).max(initial=0)
    ) > _NOTABLE_ERROR:
        warn(
            f"the factorized {term} has a relative error of up to {worst:.2g}, since the window "
            "is rough on the scale of the bins; raise samples, or use wider bins"
        )


def _warn_if_blurred(survey: Survey, context: Context) -> None:
    """A map of randoms blurs the true edges over a pixel, and cannot be refined."""
    for footprint, redshifts, _ in survey.parts:
        if not footprint.is_from_randoms:
            continue
        pixel, unit = np.sqrt(pixel_area(footprint.nside)), "rad"
        if not context.angular and redshifts is not None:
            radial = RadialDensity(redshifts)
            median = float(np.interp(0.5, radial.cumulative, radial.edges))
            pixel *= float(DistanceSpline(context.cosmology, context.bins.unit, median)(median))
            unit = unit_label(context.bins.unit)
        if context.geometry.edges[0][1] < 2 * pixel:
            warn(
                f"the map made from randoms has pixels of {pixel:.2g} {unit}, so it misses finer "
                "holes and edges, and bins below twice that are biased. Use more randoms and a "
                "higher nside, a true mask, or method='randoms'"
            )


class Factorized:
    """RR and DR from a map and an n(z), with no random pairs (Demina et al. 2018).

    The window is a `~astro_xi.Survey`, or a catalogue of randoms to make one from.

    Parameters
    ----------
    samples : int
        Points of the map taken at each angle. Time is proportional to it.
    nside : int, optional
        The resolution of a map made from randoms.
    memory_limit : float or Quantity
        The most bytes that one table may take.
    """

    priority = 30  # below counted randoms, which need no assumption
    abilities = CUTS | {"mean_separation"}
    smooths_randoms = True

    def __init__(
        self,
        *,
        samples: int = 1 << 23,
        nside: int | None = None,
        memory_limit: float | Quantity = DEFAULT_MEMORY_LIMIT,
    ) -> None:
        self.samples = whole_number("samples", samples, 1024)
        self.nside, self.memory_limit = nside, in_bytes(memory_limit)
        self._factors: WeakKeyDictionary[Catalog, dict[bool, Factors]] = WeakKeyDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _factors=WeakKeyDictionary())

    def declines(self, request: Request) -> str | None:
        things = [*request.windows, *([] if request.data is None else [request.data])]
        if not all(isinstance(x, Survey | Catalog) for x in request.windows):
            return "it needs a Survey, or randoms on the sky, as the window"
        for catalog in (x for x in things if isinstance(x, Catalog)):
            if catalog.positions is not None and (
                catalog is not request.data or not request.context.angular
            ):
                return "it needs objects on the sky with redshifts, not positions or distances"
            if catalog.redshift is None and not request.context.angular:
                return "it needs redshifts, except for bins in theta"
        if request.context.geometry.los_axis is not None:
            return "it cannot take a fixed axis as the line of sight"
        return INTERPRETED and f"its loops must be compiled, and {INTERPRETED}"

    def survey(self, window: Window | Catalog, *, angular: bool) -> Survey:
        if not isinstance(window, Catalog):
            assert isinstance(window, Survey)
            return window
        known = self._factors.setdefault(window, {})
        if angular not in known:
            known[angular] = factorize(window, self.nside, angular=angular)
        return Survey(*known[angular].warned())  # for every term, since each is cached alone

    def tabulate(self, request: Request, contexts: Sequence[Context]) -> list[Block]:
        """Return f or g, far enough out for the cosmologies of all these contexts."""
        context = request.context
        surveys = [self.survey(window, angular=context.angular) for window in request.windows]
        first = surveys[0] if request.data is None else request.data
        redshifts, cells = (0.0, 0.0), 0
        if not context.angular:
            redshifts = redshift_range([first, surveys[-1]])
            depth = np.ptp(
                DistanceSpline(context.cosmology, context.bins.unit, redshifts[1])(
                    np.array(redshifts)
                )
            )
            finest = np.diff(context.geometry.edges[context.geometry.mode == "rppi"]).min()
            cells = int(np.clip(4 * depth / finest, _FEWEST_CELLS, _MOST_CELLS))
        chord = max(needed_chord(each, redshifts) for each in contexts)
        for survey in surveys:
            _warn_if_blurred(survey, context)
        with context.execution(f"{request.term} in angle") as execution:
            return blocks(
                first,
                surveys[-1],
                Resolution(chord, cells, self.samples, self.memory_limit),
                execution,
            )

    def expected(self, request: Request) -> PairCounts:
        counts = integrated(
            request.term, self.tabulate(request, [request.context]), request.context
        )
        _warn_if_rough(request.term, counts, request.context)
        return counts

    def by_region(self, requests: Mapping[str, Request], partition: Partition) -> Splitter | None:
        if any(map(self.declines, requests.values())) or not factorizes(partition):
            return None
        return SkySplitter(self, partition, requests["RR"].context.regions, nominal_size(requests))
