"""The angular part of a survey: a HEALPix map of completeness."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame
from numpy.typing import ArrayLike

from .._util.arrays import Array, Floats, frozen
from .._util.files import AnyPath, explaining
from ..catalog import CatalogLike, as_catalog
from ..errors import InputError
from ..physics.portable import Portable
from . import healpix
from .healpix import SparseMap, pixel_area
from .masks.map_files import map_frame, read_map
from .random_maps import RandomMap, finest_pixels, maps_of
from .sky_density import SkyDensity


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
        footprint, outline = (cls._of_randoms(x) for x in maps_of(fine, weights, nside))
        footprint._outline = outline
        return footprint

    @classmethod
    def _of_randoms(cls, found: RandomMap) -> Footprint:
        footprint = cls(found.sums)
        footprint._self_pairs = found.self_pairs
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
