"""An exact shape together with its map, which is made when it is first needed."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._util.arrays import Array, Floats, slices
from ...._util.progress import Progress, reporter
from ....backends.execution import Execution, thread_count
from ....catalog import Catalog
from ....errors import InputError
from ....physics.units import Portable
from ..healpix import MAX_ORDER, MapSampler, SparseMap, rotated
from .pixel_ranges import Runs, shape_of_map
from .raster import BLOCK_DEPTH, MOST_BLOCKS, Raster, is_surely_not_empty, rasterize
from .shape import Shape
from .shape_records import digest_of

_MOST_PLAIN_PIXELS = 1 << 24
_ROWS, _MOST_TRIES, _LEAST_CHANCE = 1 << 16, 1 << 20, 1e-5


@dataclass(eq=False)
class Mask(Portable):
    shape: Shape
    nside: int | None  # of the map, if the user chose it
    _raster: Raster | None = None

    def raster(self, threads: int | None = None, progress: Progress = None) -> Raster:
        if self._raster is None:
            with reporter(progress, "mapping the mask") as report:
                execution = Execution(thread_count(threads), report)
                self._raster = rasterize(self.shape, self.nside, execution)
        return self._raster

    @cached_property
    def digest(self) -> str:
        return digest_of(self.shape)

    def contains(
        self, catalog: Catalog, rotation: Floats, threads: int | None, progress: Progress
    ) -> Array:
        def inside(rows: slice) -> Array:
            return self.shape.at(rotated(catalog[rows].directions(), rotation)) > 0

        if len(catalog) <= _ROWS:
            return inside(slice(None))
        with reporter(progress, "testing objects against the mask") as report:
            found = Execution(thread_count(threads), report).map(
                inside, slices(len(catalog), _ROWS)
            )
            return np.concatenate(list(found))

    @cached_property
    def _sampler(self) -> MapSampler:
        return MapSampler(self.raster().ceilings)

    @cached_property
    def _chance(self) -> float:
        """That a point under the ceilings is accepted."""
        chance = self.raster().means.values.sum() / self.raster().ceilings.values.sum()
        if chance < _LEAST_CHANCE:
            raise InputError(
                f"the mask fills {chance:.1g} of its pixels, too little to draw points from; raise "
                "its nside, or remove its outlying weights"
            )
        return float(chance)

    def _tried(
        self, first: Floats, second: Floats | None, rng: np.random.Generator
    ) -> tuple[Floats, Array]:
        vectors, rows = self._sampler(first, second)
        heights = rng.random(len(rows)) * self.raster().ceilings.values[rows]
        return vectors, heights < self.shape.at(vectors)

    def sample(self, first: Floats, second: Floats | None) -> Floats:
        """Map uniform numbers to directions that follow the exact shape, by rejection.

        Those that are rejected are drawn anew, from a generator that the numbers seed.
        """
        chance, rng = self._chance, np.random.default_rng(zlib.crc32(first.tobytes()))
        vectors, is_kept = self._tried(first, second, rng)
        open_rows = np.flatnonzero(~is_kept)
        while len(open_rows):
            tries = min(int(1.1 * len(open_rows) / chance) + 16, _MOST_TRIES)
            # In order they are much quicker to look up, and so they must be shuffled afterwards.
            more, is_kept = self._tried(np.sort(rng.random(tries)), rng.random(tries), rng)
            more = more[rng.permutation(np.flatnonzero(is_kept))[: len(open_rows)]]
            vectors[open_rows[: len(more)]], open_rows = more, open_rows[len(more) :]
        return vectors


def _is_modest(runs: Runs) -> bool:
    return (
        runs.order <= MAX_ORDER
        and runs.touched(runs.order) <= _MOST_PLAIN_PIXELS
        and runs.touched(max(runs.order - BLOCK_DEPTH, 0)) <= MOST_BLOCKS
    )


def simplest(found: Shape | SparseMap, nside: int | None) -> Mask | SparseMap:
    """Return the map that is this very shape, if there is one of a modest size."""
    if isinstance(found, SparseMap):
        return found if nside in (None, found.nside) else Mask(shape_of_map(found), nside)
    if isinstance(found, Runs) and found.peak and nside in (None, 1 << found.order):
        return found.as_map() if _is_modest(found) else Mask(found, nside)
    mask = Mask(found, nside)
    if not is_surely_not_empty(found.as_veto()):
        mask.raster()  # which raises if it is empty
    return mask
