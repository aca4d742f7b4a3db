"""The second member of a pair: one part of a window, which can be averaged about any direction."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...._util.arrays import Floats
from ....backends import Execution
from ....prepared import PreparedWindow
from ....windows.sky.density import SkyDensity
from ....windows.sky.healpix import SparseMap, pixel_area, rotated
from ....windows.survey.parts import FittedPart, Part
from ..blocks import redshift_cells
from ..maps.annuli import Band
from ..maps.lattice import Lattice, make_lattice
from ..maps.mode_maps import deblurred_maps
from ..maps.neighbours import make_tree, neighbour_sums
from ..maps.spirals import Spirals

# Takes ICRS vectors, their own density and a generator; returns means by (point, annulus, mode).
Averager = Callable[[Floats, Floats, np.random.Generator], Floats]

_FEWEST_PER_PIXEL = 2.0
_EXACT_PIXELS, _COST_OF_SHAPES = 4, 16
_COUNTED_PIXELS = 4  # within this many of the finest map's pixels, the randoms are counted


def needs_shapes(sky: SkyDensity, band: Band) -> bool:
    """Whether the map of exact shapes would blur these angles too much."""
    reach = 0.999 * _EXACT_PIXELS * np.sqrt(pixel_area(sky.nside))
    return sky.exact is not None and (band.edges[0] < reach or band.finer > 0)


class MapLayer:
    """A map that is constant within each pixel; at small angles, any shapes that it is made of."""

    def __init__(
        self, part: Part, memory_limit: float, *, angular: bool, sky: SkyDensity | None = None
    ) -> None:
        self.part, self._memory_limit = part, memory_limit
        self.cells, self.sky = (
            redshift_cells(part, angular=angular),
            sky or SkyDensity(part.footprint),
        )
        self.inner = np.sqrt(pixel_area(self.sky.nside))

    @cached_property
    def _lattice(self) -> Lattice:
        columns = SparseMap(self.sky.nside, self.sky.pixels, self.sky.values[:, None])
        return make_lattice(columns, self._memory_limit)

    @cached_property
    def _even_lattice(self) -> Lattice:
        even = self.sky.where_even()
        return make_lattice(even._replace(values=even.values[:, None]), self._memory_limit)

    def release(self) -> None:
        """Free the lattices, which are made again on demand."""
        for name in ("_lattice", "_even_lattice"):
            vars(self).pop(name, None)

    def is_counted(self, band: Band) -> bool:
        return False

    def pixel(self, band: Band) -> float:
        """Return the side of the pixels that blur the window, or 0."""
        return 0.0 if self.sky.exact is None or needs_shapes(self.sky, band) else self.inner

    def cost(self, band: Band) -> int:
        """Return how many samples of a map take as long as one here."""
        return _COST_OF_SHAPES if needs_shapes(self.sky, band) else 1

    def averager(self, band: Band, samples: int, execution: Execution) -> Averager:
        spirals = Spirals(np.array(band.edges), samples)
        if needs_shapes(self.sky, band):
            even = self._even_lattice
            return lambda vectors, own, rng: spirals.exact_means(
                self.sky.in_map_frame(vectors), even, self.sky.of_shapes, rng, execution.stop
            )
        lattice = self._lattice
        return lambda vectors, own, rng: spirals.means(
            self.sky.in_map_frame(vectors), own, lattice, rng, execution.stop
        )


class FitLayer:
    """A fit: its randoms themselves at small angles, and ever coarser maps of them beyond."""

    def __init__(
        self, part: FittedPart, prepared: PreparedWindow, memory_limit: float, *, angular: bool
    ) -> None:
        self.prepared = prepared
        self.part, self._fit, self._memory_limit = part, part.fit, memory_limit
        self.cells, self._angular = redshift_cells(part, angular=angular), angular
        self._modes = np.ones((len(part.fit.modes), 1)) if angular else part.fit.modes
        occupancy = part.fit.occupancy
        # A lattice has room for about twice the occupied pixels.
        affordable = np.flatnonzero(8 * self._modes.shape[1] * occupancy.pixels <= memory_limit)
        self._finest = min(
            occupancy.finest_order(_FEWEST_PER_PIXEL), int(affordable.max(initial=0))
        )
        self.inner = min(_COUNTED_PIXELS * np.sqrt(pixel_area(1 << self._finest)), 2.0)

    def is_counted(self, band: Band) -> bool:
        return band.number == 0

    def cost(self, band: Band) -> int:
        return 1

    def _order(self, band: Band) -> int:
        """Return the order of pixels within a quarter of the angle, and within a bin in theta."""
        order = self._finest - (band.number - 1)
        if self._angular:
            narrowest = np.median(np.diff(band.edges))
            order = max(order, int(np.ceil(np.log2(np.sqrt(pixel_area(1)) / narrowest))))
        return min(max(order, 1) + band.finer, max(self._finest, 1))

    def pixel(self, band: Band) -> float:
        return 0.0 if self.is_counted(band) else float(np.sqrt(pixel_area(1 << self._order(band))))

    def averager(self, band: Band, samples: int, execution: Execution) -> Averager:
        fit, edges, modes = self._fit, np.array(band.edges), self._modes
        if self.is_counted(band):
            tree = self.prepared.get("tree", lambda: make_tree(fit, execution))
            scale = 1 / (fit.total_weight * np.pi * np.diff(edges**2)[:, None])
            return lambda vectors, own, rng: (
                scale
                * neighbour_sums(rotated(vectors, fit.rotation), tree, modes, edges, execution.stop)
            )
        spirals, order = Spirals(edges, samples), self._order(band)
        lattice = self.prepared.get(
            ("map", order, modes.shape[1]),
            lambda: make_lattice(deblurred_maps(fit, order, modes, execution), self._memory_limit),
        )
        return lambda vectors, own, rng: spirals.means(
            rotated(vectors, fit.rotation), own, lattice, rng, execution.stop
        )


Layer = MapLayer | FitLayer
