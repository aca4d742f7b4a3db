"""The angular part of a survey: a HEALPix map of completeness, or exact shapes and their map."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Array, Floats, Seed, frozen, slices
from ..._util.deferred import BaseCoordinateFrame, axes_or_new
from ..._util.memory import checked_size
from ..._util.progress import Progress, check_progress, reporter
from ..._util.summaries import Facts, as_html, span
from ...backends.execution import Execution, thread_count
from ...catalog import Catalog, CatalogLike, as_catalog
from ...catalog.sky import angles_of, sky_ranges, unit_vectors
from ...errors import InputError
from ...io.maps.healpix_fits import map_frame
from ...io.maps.opening import decompressed
from ...io.paths import AnyPath, naming_file
from ...io.saved import container
from ...physics.units import Portable
from . import footprint_records, healpix
from .density import SkyDensity
from .footprint_records import Content
from .healpix import SparseMap, pixel_area, rotation_into
from .plots import plot_skies, some_pixel_angles
from .random_maps import RandomMap, finest_pixels, map_of_randoms
from .readers import mask_formats
from .shapes import building, combinations, inference
from .shapes.mask import Mask, simplest
from .shapes.pixel_ranges import RingMap, shape_of_map
from .shapes.shape import Shape

Frame: TypeAlias = str | BaseCoordinateFrame

_WHOLE_SKY = 4 * np.pi * np.degrees(1) ** 2


class Footprint(Portable):
    """Where a survey looked, and how completely: a HEALPix map, or exact shapes such as polygons.

    ``a & b`` multiplies the weights of two footprints, ``a | b`` takes the higher, and `without`
    cuts holes. See :doc:`/masks`.

    Parameters
    ----------
    healpix_map : array
        A full-sky map of any non-negative scale, constant within each pixel. UNSEEN and masked
        pixels count as 0.
    nest : bool
        Whether its order is NESTED rather than RING.
    frame : {"icrs", "galactic", "ecliptic"}
        The map's coordinates.

    Examples
    --------
    >>> north = ax.Footprint(np.arange(12 * 8**2) < 40)
    >>> north
    <Footprint: nside 8, icrs, 40 pixels, 2149 deg2>
    """

    def __init__(
        self,
        healpix_map: ArrayLike | Content,
        *,
        nest: bool = False,
        frame: Frame = "icrs",
        _assumptions: str = "",
    ) -> None:
        if not isinstance(healpix_map, Content):
            healpix_map = healpix.sparse_map(healpix_map, nest=nest)
        self._content: Content = healpix_map
        self._frame, self._assumptions = healpix.frame_name(frame), _assumptions

    @classmethod
    def _of(
        cls, found: Shape | SparseMap, frame: Frame, nside: int | None, assumptions: str = ""
    ) -> Footprint:
        return cls(simplest(found, nside), frame=frame, _assumptions=assumptions)

    @classmethod
    def read(
        cls,
        path: AnyPath,
        *,
        column: str | int | None = None,
        nest: bool | None = None,
        frame: Frame | None = None,
        weighted: bool | None = None,
        nside: int | None = None,
        progress: Progress = None,
    ) -> Footprint:
        """Read a HEALPix map, mangle polygons, a MOC, a healsparse map, or what `write` saved.

        The format is told by the content, which may be compressed. See :doc:`/masks`.

        Parameters
        ----------
        path : str or path-like
            The file to read.
        column : str or int, optional
            The column of weights, in a map that has several.
        nest : bool, optional
            Overrides the ORDERING of a HEALPix map.
        frame : {"icrs", "galactic", "ecliptic"}, optional
            Overrides COORDSYS. A file that states no frame, as mangle's never do, is in ICRS.
        weighted : bool, optional
            If False, every polygon or valid pixel has weight 1. True says that the values are
            weights, even if they look like flags or depths.
        nside : int, optional
            The resolution of the map that is made of exact shapes. By default the mask decides.
        progress : bool or callable, optional
            As for `correlate`.

        Returns
        -------
        Footprint

        Examples
        --------
        >>> import healpy
        >>> healpy.write_map("mask.fits", np.arange(768) < 40, coord="C", dtype=np.int16)
        >>> ax.Footprint.read("mask.fits")
        <Footprint: nside 8, icrs, 40 pixels, 2149 deg2>
        """
        check_progress(progress)
        if not isinstance(weighted, bool | None):
            raise InputError(f"weighted must be True, False or None, not {weighted!r}")
        request, nside = mask_formats.Request(column, nest, weighted, progress), _checked(nside)
        with naming_file(path) as packed, decompressed(packed) as file:
            if not mask_formats.is_saved(file):
                found, header = mask_formats.read_mask(file, request)
                return cls._of(found, map_frame(header) if frame is None else frame, nside)
            saved = decode(container.read_record(file, "Footprint"), cls)
            if frame is None and nside is None and weighted is not False:
                return saved
            found = mask_formats.unweighted(saved._shape()) if weighted is False else saved._shape()
            return cls._of(found, frame or saved.frame, nside, saved._assumptions)

    def write(self, path: AnyPath, *, overwrite: bool = False) -> None:
        """Save as FITS, with any exact shapes. The file appears whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        overwrite : bool
            Whether an existing file may be replaced.
        """
        container.write(path, "Footprint", encode(self), overwrite=overwrite)

    @classmethod
    def from_rectangle(
        cls, ra: ArrayLike, dec: ArrayLike, *, frame: Frame = "icrs", nside: int | None = None
    ) -> Footprint:
        """Make the footprint between two right ascensions and two declinations.

        Parameters
        ----------
        ra, dec : pair of angles
            The lower limit and the upper; plain numbers are degrees. ``ra`` runs eastwards, so
            that (350, 10) and (-10, 10) are both 20 degrees wide.
        frame : {"icrs", "galactic", "ecliptic"}
            In which ``ra`` and ``dec`` are the longitude and the latitude.
        nside : int, optional
            As for `read`.

        Examples
        --------
        >>> ax.Footprint.from_rectangle([129, 141] * u.deg, [-1, 3] * u.deg).area.round(3)
        <Quantity 47.983 deg2>
        """
        return cls._of(building.rectangle(ra, dec), frame, _checked(nside))

    @classmethod
    def from_circles(
        cls, centers: CatalogLike | ArrayLike, radii: ArrayLike, *, nside: int | None = None
    ) -> Footprint:
        """Make the footprint of all that lies within any of some circles.

        Parameters
        ----------
        centers : SkyCoord, catalogue, or rows of (RA, Dec)
            Plain numbers are degrees, in ICRS.
        radii : angle, or one for each centre
            Plain numbers are degrees.
        nside : int, optional
            As for `read`.

        Examples
        --------
        >>> field = ax.Footprint.from_circles([150, 2], 1 * u.deg)
        >>> stars = ax.Footprint.from_circles([[150, 2], [150.3, 2.3]], 6 * u.arcmin)
        >>> field.without(stars).area.round(3)
        <Quantity 3.079 deg2>
        """
        return cls._of(building.circles(centers, radii), "icrs", _checked(nside))

    @classmethod
    def infer(
        cls,
        catalog: CatalogLike,
        *,
        radius: float | u.Quantity | None = None,
        nside: int | None = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Footprint:
        """Make a footprint from the objects alone, for a catalogue that comes with no mask.

        It is all the sky that no large empty disc can reach, and is evenly complete.
        `assumptions` says what it cannot see. There is a warning if the objects are too sparse.
        :doc:`/masks` gives the bias.

        Parameters
        ----------
        catalog : Catalog, SkyCoord, table or path
            Only the directions are used. Give the densest sample that has the same footprint.
        radius : angle, optional
            That of the discs; a plain number is degrees. By default no void should hold one.
        nside : int, optional
            As for `read`.
        threads, progress : optional
            As for `correlate`.

        Returns
        -------
        Footprint

        Examples
        --------
        >>> galaxies = ax.Footprint.from_rectangle([0, 10], [0, 10]).draw_randoms(9000, rng=1)
        >>> ax.Footprint.infer(galaxies).area.round(-1)
        <Quantity 100. deg2>
        """
        check_progress(progress)
        nside, chord = _checked(nside), None if radius is None else building.chord(radius)
        directions = as_catalog(catalog, "catalog", angular=True).directions()
        with reporter(progress, "inferring the footprint") as report:
            found = inference.infer(directions, chord, Execution(thread_count(threads), report))
        return cls._of(found.shape, "icrs", nside, found.assumptions)

    @classmethod
    def from_catalog(cls, catalog: CatalogLike, nside: int | None = None) -> Footprint:
        """Make a map of a catalogue of randoms. For galaxies, use `infer`.

        The pairing of each position with itself is recorded, and later taken out of RR.

        Parameters
        ----------
        catalog : Catalog, SkyCoord, table or path
            The randoms. Each adds its weight to its pixel.
        nside : int, optional
            The resolution. The default is the finest that leaves two positions per occupied pixel.

        Returns
        -------
        Footprint

        Examples
        --------
        >>> cap = ax.Footprint(np.arange(12 * 8**2) < 40)  # north of about 64 degrees
        >>> ax.Footprint.from_catalog(cap.draw_randoms(5000, rng=1), nside=8)
        <Footprint: nside 8, icrs, 40 pixels, 2149 deg2>
        """
        catalog = as_catalog(catalog, "catalog")
        if not len(catalog):
            raise InputError("the catalogue is empty, so 100% of the map would be")
        return cls(map_of_randoms(finest_pixels(catalog), catalog.weight, nside))

    def _shape(self) -> Shape:
        if self.is_from_randoms:
            raise InputError(
                "a map of randoms has shot noise, which would be lost track of; cut the randoms "
                "themselves, as in randoms[mask.contains(randoms)], and map those"
            )
        return shape_of_map(self._map) if self.exact is None else self.exact.shape

    def _combined(self, other: Footprint, join: Callable[[Shape, Shape], Shape]) -> Footprint:
        shape = other._shape()
        if other._frame != self._frame:
            shape = combinations.Turned(shape, other._frame, self._frame)
        chosen = [x.exact.nside for x in (self, other) if x.exact and x.exact.nside]
        assumptions = "; and ".join(filter(None, (self._assumptions, other._assumptions)))
        return self._of(
            join(self._shape(), shape), self._frame, max(chosen, default=None), assumptions
        )

    def __and__(self, other: Footprint) -> Footprint:
        if not isinstance(other, Footprint):
            return NotImplemented
        return self._combined(other, combinations.product)

    def __or__(self, other: Footprint) -> Footprint:
        if not isinstance(other, Footprint):
            return NotImplemented
        return self._combined(other, combinations.union)

    def without(self, veto: Footprint) -> Footprint:
        """Return this footprint with holes wherever ``veto`` has a polygon or a pixel.

        Parameters
        ----------
        veto : Footprint
            Its weights are ignored, and its polygons of weight 0 make holes too.

        Returns
        -------
        Footprint

        Examples
        --------
        >>> field, star = (ax.Footprint.from_circles([150, 2], radius) for radius in (1, 0.1))
        >>> field.without(star).contains(SkyCoord([150, 150.5], [2, 2], unit="deg"))
        array([False,  True])
        """
        if not isinstance(veto, Footprint):
            raise InputError(
                f"veto must be a Footprint, not {type(veto).__name__}; read a file with "
                "Footprint.read, and join several vetoes with |"
            )
        return self._combined(veto, combinations.without)

    @property
    def exact(self) -> Mask | None:
        """The exact shapes, unless the map is all that there is.

        :meta private:
        """
        return self._content if isinstance(self._content, Mask) else None

    @property
    def _map(self) -> SparseMap:
        content = self._content
        if isinstance(content, Mask):
            return content.raster().means
        return content.sums if isinstance(content, RandomMap) else content

    @property
    def nside(self) -> int:
        """The resolution of the map."""
        return self._map.nside

    @property
    def frame(self) -> str:
        """The name of the map's astropy frame."""
        return self._frame

    @property
    def pixels(self) -> Array:
        """The RING numbers of the map's pixels above zero, in order."""
        return frozen(self._map.pixels)

    @property
    def values(self) -> Floats:
        """The map in those pixels. Of exact shapes, it is the mean weight over the pixel."""
        return frozen(self._map.values)

    @property
    def area(self) -> u.Quantity:
        """The area in which the weight is above zero: that of the exact shapes, if it has any."""
        area = self.exact.raster().area if self.exact else len(self.pixels) * pixel_area(self.nside)
        return (area * u.sr).to(u.deg**2)

    @property
    def assumptions(self) -> str | None:
        """What `infer` assumed, in words; None if no part of the footprint was inferred."""
        return self._assumptions or None

    @property
    def is_from_randoms(self) -> bool:
        """Whether the map was made from a catalogue, and so has shot noise."""
        return isinstance(self._content, RandomMap)

    def contains(
        self, catalog: CatalogLike, *, threads: int | None = None, progress: Progress = None
    ) -> Array:
        """Return whether each object lies where the weight is above zero.

        Parameters
        ----------
        catalog : Catalog, SkyCoord, table or path
            Only the directions are used.
        threads, progress : optional
            As for `correlate`. They matter for exact shapes.

        Returns
        -------
        ndarray of bool

        Examples
        --------
        >>> cap = ax.Footprint(np.arange(12 * 8**2) < 40)  # north of about 64 degrees
        >>> cap.contains(SkyCoord([0, 0], [80, 20], unit="deg"))
        array([ True, False])
        """
        catalog = as_catalog(catalog, "catalog", angular=True)
        check_progress(progress)
        content = self._content
        if isinstance(content, Mask):
            return content.contains(catalog, rotation_into(self._frame), threads, progress)
        outline = content.outline if isinstance(content, RandomMap) else None
        covered = self if outline is None else Footprint(outline, frame=self._frame)
        return SkyDensity(covered).at(catalog.directions()) > 0

    def _weights_at(self, angles: Floats) -> Floats:
        """Return the weight at each ICRS (ra, dec). That of randoms is noisy, so it is 0 or 1."""
        if self.is_from_randoms:
            return self.contains(Catalog(_angles=angles)).astype(float)
        shape = RingMap(*self._map) if self.exact is None else self.exact.shape
        weights, rotation = np.empty(len(angles)), rotation_into(self._frame)
        for rows in slices(len(angles), 1 << 18):
            weights[rows] = shape.at(healpix.rotated(unit_vectors(angles[rows]), rotation))
        return weights

    def draw_randoms(self, size: int, *, rng: Seed = None) -> Catalog:
        """Draw directions that follow the weight. A `Survey` draws redshifts too.

        Parameters
        ----------
        size : int
            How many.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> cap = ax.Footprint(np.arange(12 * 8**2) < 40)  # north of about 64 degrees
        >>> cap.draw_randoms(1000, rng=1)
        <Catalog: 1000 objects on the sky>
        """
        angles = np.empty((checked_size(size, 16), 2))
        rng, sky = np.random.default_rng(rng), SkyDensity(self)
        with reporter(None, "drawing randoms") as report:
            for rows in slices(len(angles), 1 << 18):
                angles[rows] = angles_of(sky.draw(*rng.random((2, rows.stop - rows.start))))
                report(rows.stop / len(angles))
        return Catalog(_angles=angles)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the footprint with matplotlib, in degrees of RA and Dec, and zoomed to it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> cap = ax.Footprint(np.arange(12 * 8**2) < 40)  # north of about 64 degrees
        >>> cap.plot().get_xlabel()
        'RA [deg]'
        """
        ax = axes_or_new(ax, figsize=(8, 4.5))
        plot_skies([SkyDensity(self)], [1.0], ax)
        return ax

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Footprint):
            return NotImplemented
        return all(map(np.array_equal, self.definition(), other.definition()))

    def __hash__(self) -> int:
        return hash(
            self.definition() if self.exact else (self.nside, self._frame, len(self.pixels))
        )

    def as_map(self) -> tuple[int, str, Array, Floats, Floats | None]:
        """Return the nside, frame, pixels, values and pairs of a position with itself.

        :meta private:
        """
        self_pairs = self._content.self_pairs if isinstance(self._content, RandomMap) else None
        return self.nside, self._frame, self.pixels, self.values, self_pairs

    def definition(self) -> tuple[Any, ...]:
        """Return all that determines the footprint.

        :meta private:
        """
        return (self.exact.nside, self._frame, self.exact.digest) if self.exact else self.as_map()

    def __repr__(self) -> str:
        if self.exact is not None and not self.exact.shape.peak:
            return f"<Footprint: shapes of weight 0, {self._frame}>"
        kind = "exact shapes mapped at nside" if self.exact else "nside"
        extent = f"{len(self.pixels)} pixels, {self.area.value:.4g} deg2"
        origin = self._assumptions and f"; {self._assumptions}"
        return f"<Footprint: {kind} {self.nside}, {self._frame}, {extent}{origin}>"

    def _facts(self) -> Facts:
        if self.exact is not None and not self.exact.shape.peak:
            return {"area": "none: its shapes have weight 0"}
        kind = "a map of randoms" if self.is_from_randoms else "a HEALPix map"
        return {
            "area": f"{self.area.value:.5g} deg², {self.area.value / _WHOLE_SKY:.1%} of the sky",
            **sky_ranges(some_pixel_angles(SkyDensity(self))),
            "made of": f"{'exact shapes, mapped' if self.exact else kind} at nside {self.nside}",
            "frame": self._frame,
            "values of the map": span(self.values),
            "assumptions": self.assumptions,
        }

    def _repr_html_(self) -> str:
        return as_html("Footprint", self._facts())


def _checked(nside: int | None) -> int | None:
    return None if nside is None else healpix.checked_nside(nside, nest=True)


def encode(footprint: Footprint) -> dict[str, Any]:
    record = footprint_records.record_of(footprint._content, footprint.frame)
    return record | ({"assumptions": footprint.assumptions} if footprint.assumptions else {})


def decode(record: dict[str, Any], kind: type[Footprint] = Footprint) -> Footprint:
    content, assumptions = footprint_records.content_of(record), str(record.get("assumptions", ""))
    return kind(content, frame=record["frame"], _assumptions=assumptions)
