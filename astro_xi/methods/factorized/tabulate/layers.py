"""The second member of a pair: one part of a window, which can be averaged about any direction."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...._util.arrays import Floats
from ....backends import Execution
from ....prepared import PreparedWindow
from ....windows import Footprint
from ....windows.sky.density import SkyDensity
from ....windows.sky.healpix import SparseMap, pixel_area, rotated
from ....windows.survey.parts import FittedPart, Part
from ..blocks import redshift_cells
from ..limits import Shelf
from ..maps.annuli import Band
from ..maps.lattice import Lattice, bytes_of, make_lattice
from ..maps.mode_maps import deblurred_maps, modes_of
from ..maps.neighbours import make_tree, neighbour_sums
from ..maps.spirals import Spirals

# Takes ICRS vectors, their own density and a generator; returns means by (point, annulus, mode).
Averager = Callable[[Floats, Floats, np.random.Generator], Floats]

_FEWEST_PER_PIXEL = 2.0
_EXACT_PIXELS = 4
_COST_OF_SHAPES, COST_AT_EDGES = 4, 16  # in samples of a map
_MANY_MIXED = 0.1  # of the pixels of their map
_BYTES_PER_PIXEL = 32  # of a SkyDensity and its sampler
_COUNTED_PIXELS = 4  # within this many of the finest map's pixels, the randoms are counted


class Field:
    """A footprint whose large arrays lie on a shelf, which all fields of a survey share."""

    def __init__(self, footprint: Footprint, shelf: Shelf) -> None:
        self._footprint, self._shelf = footprint, shelf
        self._key = object()  # the shelf must not refer back, or its arrays would outlive the call
        sky = self.sky
        self.has_shapes, self.distinct = sky.exact is not None, sky.distinct
        self.pixel_side = np.sqrt(pixel_area(sky.nside))
        self.area = len(sky.pixels) * pixel_area(sky.nside)
        self.is_rough = sky.exact is not None and sky.exact.raster().is_mixed.mean() > _MANY_MIXED

    @property
    def sky(self) -> SkyDensity:
        make = partial(SkyDensity, self._footprint)
        return self._shelf.get(self._key, make, lambda x: _BYTES_PER_PIXEL * len(x.pixels))

    def lattice(self, *, of_ceilings: bool) -> Lattice:
        def make() -> Lattice:
            sky, rows = self.sky, None
            plain = SparseMap(sky.nside, sky.pixels, sky.values)
            if of_ceilings and sky.exact is not None:
                plain, is_mixed = sky.ceilings(), sky.exact.raster().is_mixed
                rows = (np.cumsum(is_mixed) * is_mixed - 1).astype(np.int32)
            columns = plain._replace(values=plain.values[:, None])
            return make_lattice(columns, self._shelf.memory_limit, rows)

        return self._shelf.get((self._key, of_ceilings), make, bytes_of)

    def needs_shapes(self, band: Band) -> bool:
        """Whether the map of exact shapes would blur these angles too much."""
        reach = 0.999 * _EXACT_PIXELS * self.pixel_side
        return self.has_shapes and (band.edges[0] < reach or band.finer > 0)


class MapLayer:
    """A map that is constant within each pixel; at small angles, any shapes that it is made of."""

    def __init__(self, part: Part, field: Field, *, angular: bool) -> None:
        self.part, self.field, self.inner = part, field, field.pixel_side
        self.cells = redshift_cells(part, angular=angular)

    def is_counted(self, band: Band) -> bool:
        return False

    def pixel(self, band: Band) -> float:
        """Return the side of the pixels that blur the window, or 0."""
        return self.inner if self.field.has_shapes and not self.field.needs_shapes(band) else 0.0

    def cost(self, band: Band) -> int:
        """Return how many samples of a map take as long as one here."""
        if not self.field.needs_shapes(band):
            return 1
        return COST_AT_EDGES if self.field.is_rough or not band.finer else _COST_OF_SHAPES

    def averager(self, band: Band, samples: int, execution: Execution) -> Averager:
        spirals, is_exact = Spirals(np.array(band.edges), samples), self.field.needs_shapes(band)
        sky, lattice = self.field.sky, self.field.lattice(of_ceilings=is_exact)
        if is_exact and sky.exact is not None:
            parts = sky.exact.raster().parts
            return lambda vectors, own, rng: spirals.exact_means(
                sky.in_map_frame(vectors), lattice, parts, sky.of_shapes, rng, execution.stop
            )
        return lambda vectors, own, rng: spirals.means(
            sky.in_map_frame(vectors), own, lattice, rng, execution.stop
        )


class FitLayer:
    """A fit: its randoms themselves at small angles, and ever coarser maps of them beyond."""

    def __init__(
        self, part: FittedPart, prepared: PreparedWindow, memory_limit: float, *, angular: bool
    ) -> None:
        self.prepared = prepared
        self.part, self._fit, self._memory_limit = part, part.fit, memory_limit
        self.cells, self._angular = redshift_cells(part, angular=angular), angular
        self._modes = modes_of(part.fit, angular=angular)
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

    def order(self, band: Band) -> int:
        """Return the order of pixels within a quarter of the angle, and within a bin in theta."""
        order = self._finest - (band.number - 1)
        if self._angular:
            narrowest = np.median(np.diff(band.edges))
            order = max(order, int(np.ceil(np.log2(np.sqrt(pixel_area(1)) / narrowest))))
        return min(max(order, 1) + band.finer, max(self._finest, 1))

    def pixel(self, band: Band) -> float:
        return 0.0 if self.is_counted(band) else float(np.sqrt(pixel_area(1 << self.order(band))))

    def averager(self, band: Band, samples: int, execution: Execution) -> Averager:
        fit, edges, modes = self._fit, np.array(band.edges), self._modes
        if self.is_counted(band):
            tree = self.prepared.get("tree", lambda: make_tree(fit, execution))
            scale = 1 / (fit.total_weight * np.pi * np.diff(edges**2)[:, None])
            return lambda vectors, own, rng: (
                scale
                * neighbour_sums(rotated(vectors, fit.rotation), tree, modes, edges, execution.stop)
            )
        spirals, order = Spirals(edges, samples), self.order(band)
        lattice = self.prepared.get(
            ("map", order, modes.shape[1]),
            lambda: make_lattice(deblurred_maps(fit, order, modes, execution), self._memory_limit),
        )
        return lambda vectors, own, rng: spirals.means(
            rotated(vectors, fit.rotation), own, lattice, rng, execution.stop
        )


Layer = MapLayer | FitLayer
