"""The angular part of a survey: a HEALPix map of completeness."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame
from numpy.typing import ArrayLike

from .._util.arrays import Array, Floats, frozen, run_starts, slices
from .._util.files import AnyPath, explaining
from ..catalog import Catalog, CatalogLike, as_catalog
from ..errors import InputError
from ..physics.portable import Portable
from . import healpix
from .healpix import FINEST_ORDER, MAX_ORDER, SparseMap, pixel_area
from .masks.map_files import map_frame, read_map
from .sky_density import SkyDensity

_FEWEST_PER_PIXEL = 2.0  # distinct positions per occupied pixel, for the map itself
_ENOUGH_PER_PIXEL = 24.0  # for an empty pixel to mean that the survey did not go there


def _finest_order(positions: Array, per_pixel: float) -> int:
    """Return the finest HEALPix order whose occupied pixels hold this many positions on average."""
    for order in range(MAX_ORDER, 0, -1):
        occupied = np.count_nonzero(np.diff(positions >> 2 * (FINEST_ORDER - order))) + 1
        if len(positions) >= per_pixel * occupied:
            return order
    return 0


def finest_pixels(catalog: Catalog) -> Array:
    """Return NESTED pixel numbers so fine that only repeated positions share one."""
    parts = slices(len(catalog), 1 << 20)
    return np.concatenate([healpix.keys_of(catalog[x].directions()) for x in parts])


class Footprint(Portable):
    """Where a survey looked, and how completely: a map that is constant within each pixel.

    Parameters
    ----------
    healpix_map : array
        A full-sky map of any non-negative scale. UNSEEN and masked pixels count as 0.
    nest : bool
        Whether its order is NESTED rather than RING.
    frame : {"icrs", "galactic", "ecliptic"}

    Examples
    --------
    >>> north = ax.Footprint(np.arange(12 * 8**2) < 40)
    >>> north
    <Footprint: nside 8, icrs, 40 pixels, 2149 deg2>
    """

    def __init__(
        self,
        healpix_map: ArrayLike | SparseMap,
        *,
        nest: bool = False,
        frame: str | BaseCoordinateFrame = "icrs",
    ) -> None:
        if not isinstance(healpix_map, SparseMap):
            healpix_map = healpix.sparse_map(healpix_map, nest=nest)
        self._nside, self._frame = healpix_map.nside, healpix.frame_name(frame)
        self._pixels, self._values = frozen(healpix_map.pixels), frozen(healpix_map.values)
        # For a map of randoms: what each pixel owes to a position's pairing with itself,
        # and a coarser map, full enough to tell inside from outside.
        self._self_pairs: Floats | None = None
        self._outline = self

    @classmethod
    def read(
        cls,
        path: AnyPath,
        *,
        column: str | int | None = None,
        nest: bool | None = None,
        frame: str | BaseCoordinateFrame | None = None,
    ) -> Footprint:
        """Read a full or partial HEALPix FITS file, or a MOC. Null pixels count as 0.

        ``nest`` and ``frame`` override its ORDERING and COORDSYS. With no COORDSYS, it is ICRS.
        """
        with explaining(path) as file:
            found, header = read_map(file, column, nest)
            return cls(found, frame=map_frame(header) if frame is None else frame)

    @classmethod
    def from_catalog(cls, catalog: CatalogLike, nside: int | None = None) -> Footprint:
        """Make a map of a weighted catalogue of randoms.

        ``nside`` defaults to the finest that leaves two positions per occupied pixel. The pairing
        of each position with itself is recorded, and later taken out of RR.
        """
        catalog = as_catalog(catalog, "catalog")
        if not len(catalog):
            raise InputError("the catalogue is empty, so 100% of the map would be")
        return cls.from_finest_pixels(finest_pixels(catalog), catalog.weight, nside)

    @classmethod
    def from_finest_pixels(
        cls, fine: Array, weights: Floats | None, nside: int | None
    ) -> Footprint:
        """Do as `from_catalog`, given ``finest_pixels``.

        :meta private:
        """
        weights = np.ones(len(fine)) if weights is None else weights
        if (weights < 0).any() or not weights.any():
            raise InputError("the weights of randoms must be positive or 0, and not all 0")
        by_position = np.argsort(fine)
        by_position = by_position[weights[by_position] > 0]
        starts = run_starts(fine[by_position])
        positions, weights = (
            fine[by_position[starts]],
            np.add.reduceat(weights[by_position], starts),
        )

        def binned(order: int) -> Footprint:
            pixels = positions >> 2 * (FINEST_ORDER - order)
            first = run_starts(pixels)
            ring = healpix.nest_to_ring(1 << order, pixels[first])
            by_ring = np.argsort(ring)
            sums, squares = (np.add.reduceat(weights**power, first)[by_ring] for power in (1, 2))
            footprint = cls(SparseMap(1 << order, ring[by_ring], sums))
            footprint._self_pairs = frozen(squares / sums)
            return footprint

        if nside is None:
            order = _finest_order(positions, _FEWEST_PER_PIXEL)
        else:
            order = healpix.checked_nside(nside, nest=True).bit_length() - 1
        footprint = binned(order)
        footprint._outline = binned(min(order, _finest_order(positions, _ENOUGH_PER_PIXEL)))
        return footprint

    @property
    def nside(self) -> int:
        """The resolution."""
        return self._nside

    @property
    def frame(self) -> str:
        """The name of the map's astropy frame."""
        return self._frame

    @property
    def pixels(self) -> Array:
        """The RING numbers of the pixels above zero, in order."""
        return self._pixels

    @property
    def values(self) -> Floats:
        """The map in those pixels."""
        return self._values

    @property
    def area(self) -> u.Quantity:
        """The area of those pixels."""
        return (len(self._pixels) * pixel_area(self._nside) * u.sr).to(u.deg**2)

    @property
    def is_from_randoms(self) -> bool:
        """Whether the map was made from a catalogue, and so has shot noise."""
        return self._self_pairs is not None

    def contains(self, catalog: CatalogLike) -> Array:
        """Return whether each object lies in a pixel above zero."""
        return SkyDensity(self._outline).at(as_catalog(catalog, "catalog").directions()) > 0

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Footprint):
            return NotImplemented
        return all(map(np.array_equal, self.definition(), other.definition()))

    def __hash__(self) -> int:
        return hash((self._nside, self._frame, len(self._pixels)))

    def definition(self) -> tuple[Any, ...]:
        """Return all that determines the map.

        :meta private:
        """
        return self._nside, self._frame, self._pixels, self._values, self._self_pairs

    def __repr__(self) -> str:
        extent = f"{len(self._pixels)} pixels, {self.area.value:.4g} deg2"
        return f"<Footprint: nside {self._nside}, {self._frame}, {extent}>"
