"""Jackknife regions as a value that users can keep, plot and give to another measurement."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arrays import Array, Floats
from .._util.deferred import FLRW, axes_or_new, fits
from .._util.fields import same
from .._util.process_state import isolated_filters
from ..catalog import CatalogLike, as_catalog
from ..catalog.sky import unbroken
from ..errors import InputError
from ..io.paths import AnyPath, naming_file
from ..io.saved import container, schema
from ..physics.cosmologies import Cosmology, same_cosmology
from ..physics.units import (
    Lengths,
    Portable,
    Unit,
    UnitError,
    is_length,
    length_factor,
    parse_unit,
    unit_label,
)
from . import partitions
from .centers import centers_of
from .coordinates import Coordinates
from .partitions import MAX_REGIONS, Centers, Partition

_MOST_PLOTTED = 100_000


@dataclass(frozen=True, eq=False)
class _Rescaled:
    partition: Partition
    factor: float
    is_patches_of_sky = False

    def __call__(self, positions: Floats) -> Array:
        return self.partition(positions * self.factor)

    def definition(self) -> tuple[object, ...]:
        return self.partition, self.factor


@dataclass(frozen=True, eq=False, repr=False)
class Regions(Portable):
    """Jackknife regions, to pass as ``regions=``.

    They come from `make_regions`, `Correlation.regions`, `from_centers` or `read`.
    ``len(regions)`` is their number. Every position has a region, even outside the window.
    Regions are equal if they have the same borders, in the same unit and cosmology.

    Examples
    --------
    >>> regions = ax.make_regions(ax.Box([10, 10]), 4)
    >>> regions.labels(ax.Catalog.from_cartesian([[1, 1], [9, 9]]))
    array([0, 3])
    """

    _partition: Partition
    _count: int
    _ndim: int
    _unit: Unit | None  # of the positions that the partition takes
    _cosmology: Cosmology | None

    @classmethod
    def from_centers(
        cls,
        coords: CatalogLike | Lengths,
        *,
        on_sky: bool | None = None,
        unit: str | Unit | None = None,
    ) -> "Regions":
        """Give each position the region of its nearest centre, as TreeCorr assigns its patches.

        In a periodic box, positions are first wrapped into the box that holds the centres. As in
        TreeCorr, no region reaches across a face.

        Parameters
        ----------
        coords : SkyCoord, Catalog, table, path, or array of shape (n, 3) or (n, 2)
            The centres, in the order of their regions. An array is Cartesian, like TreeCorr's
            ``patch_centers``. A path may be a file from its ``write_patch_centers``. Plain
            numbers are in ``unit``.
        on_sky : bool, optional
            Whether only directions count. By default they do for angles and for unit vectors, and
            not for other positions. Angles with redshifts or distances need it stated.
        unit : astropy unit or str, optional
            The unit of length of positions that have none, as in TreeCorr's files.

        Returns
        -------
        Regions

        Examples
        --------
        >>> regions = ax.Regions.from_centers(SkyCoord([10, 50, 90], [0, 0, 0], unit="deg"))
        >>> regions.labels(SkyCoord([80, 355], [5, -5], unit="deg"))
        array([2, 0])
        """
        stated = None if unit is None else parse_unit(unit)
        if stated is not None and not is_length(stated):
            raise UnitError(f"unit must be a length, not {stated}; for angles, give a SkyCoord")
        partition, own = centers_of(coords, on_sky)
        unit = None if partition.is_patches_of_sky else own or stated
        return cls(partition, len(partition.centers), partition.centers.shape[1], unit, None)

    @property
    def _on_sky(self) -> bool:
        return bool(getattr(self._partition, "is_patches_of_sky", False))

    def _partition_in(self, coordinates: Coordinates) -> Partition:
        """Return the rule for the positions of another measurement."""
        if coordinates.ndim != self._ndim or (coordinates.angular and not self._on_sky):
            wanted = "directions" if coordinates.angular else f"{coordinates.ndim}-D positions"
            raise InputError(f"{self!r} cannot label {wanted}; draw regions from this window")
        partition, factor = self._partition, 1.0
        if not self._on_sky:
            cosmology = coordinates.cosmology or self._cosmology
            factor = length_factor(self._unit, coordinates.unit, cosmology, "the regions")
        if coordinates.period is not None and isinstance(partition, Centers):
            partition = partition.in_period(np.array(coordinates.period) / factor)
        return partition if factor == 1 else _Rescaled(partition, 1 / factor)

    def _positions(self, catalog: CatalogLike) -> Floats:
        found = as_catalog(catalog, "catalog", angular=self._on_sky)
        if found.ndim != self._ndim:
            raise InputError(f"{self!r} cannot label {found.ndim}-D positions")
        if not (self._on_sky or found.redshift is None or isinstance(self._cosmology, FLRW)):
            raise InputError(
                f"{self!r} hold no cosmology that places redshifts; label objects that have "
                "distances, or draw the regions with make_regions(..., cosmology=)"
            )
        coordinates = Coordinates(self._unit, self._cosmology, self._ndim, self._on_sky)
        return coordinates.points(found).positions

    def labels(self, catalog: CatalogLike) -> Array:
        """Return the region of each object, numbered from 0.

        Parameters
        ----------
        catalog : Catalog, SkyCoord, table or path
            The objects to label.

        Returns
        -------
        ndarray of int
        """
        return self._partition(self._positions(catalog))

    def plot(self, catalog: CatalogLike, *, ax: Any = None, **style: Any) -> Any:
        """Draw a catalogue's objects in the colours of their regions.

        Regions of a three-dimensional box are seen along z, with the highest objects on top.

        Parameters
        ----------
        catalog : Catalog, SkyCoord, table or path
            The objects to draw. Of a large catalogue, 100,000 are shown.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        **style
            Passed to matplotlib's ``scatter``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> box = ax.Box([10, 10])
        >>> axes = ax.make_regions(box, 4).plot(ax.mocks.Poisson(9, ndim=2).draw(box, rng=1))
        """
        positions, ax = self._positions(catalog), axes_or_new(ax)
        if len(positions) > _MOST_PLOTTED:
            positions = np.random.default_rng(0).choice(positions, _MOST_PLOTTED, replace=False)
        positions = positions[np.argsort(positions[:, -1])]
        x, y = positions.T[:2]
        if self._on_sky:
            x, y = (
                unbroken(np.degrees(np.arctan2(y, x))),
                np.degrees(np.arcsin(positions[:, 2].clip(-1, 1))),
            )
            ax.set(xlabel="RA [deg]", ylabel="Dec [deg]")
            ax.xaxis.set_major_formatter(lambda ra, _: f"{ra % 360:g}")
            ax.xaxis.set_inverted(True)
        else:
            unit = f" [{unit_label(self._unit)}]" if self._unit else ""
            ax.set(xlabel=f"x{unit}", ylabel=f"y{unit}", aspect="equal")
        colours = {
            "c": self._partition(positions) * 7 % 20,
            "cmap": "tab20",
            "vmin": -0.5,
            "vmax": 19.5,
        }
        ax.scatter(x, y, **colours | {"s": 2, "linewidths": 0, "rasterized": True} | style)
        return ax

    def write(self, path: AnyPath, *, overwrite: bool = False) -> None:
        """Save the regions in a FITS file, for `read` or the command line's ``--regions``.

        Parameters
        ----------
        path : str or path-like
            The file.
        overwrite : bool
            Whether an existing file may be replaced.

        Examples
        --------
        >>> ax.make_regions(ax.Box([10, 10]), 4).write("regions.fits")
        """
        container.write(path, "Regions", {"regions": SCHEMA.encode(self)}, overwrite=overwrite)

    @classmethod
    def read(cls, path: AnyPath) -> "Regions":
        """Load saved regions, or those of a saved result. For TreeCorr's, see `from_centers`.

        Parameters
        ----------
        path : str or path-like
            A file from `write` or `Correlation.write`.

        Returns
        -------
        Regions
            They give every position the label that the saved ones gave it.

        Examples
        --------
        >>> ax.make_regions(ax.Box([10, 10]), 4).write("regions.fits")
        >>> ax.Regions.read("regions.fits")
        <Regions: 4 in 2-D>
        """

        def decode(record: schema.Record) -> Regions:
            if record.get("regions") is None:
                raise InputError(
                    "it holds no regions. A result has none if it was measured without them or "
                    "with labels, or saved by an older astro_xi; draw them with make_regions"
                )
            return SCHEMA.decode(record["regions"])

        if (kind := saved_kind(path)) is None:
            raise InputError(
                f"{path}: it is damaged, or was not written by astro_xi; for a file of centres, "
                "use Regions.from_centers"
            )
        return container.read(path, kind if kind == "Correlation" else "Regions", decode)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Regions):
            return NotImplemented
        alike = same((self._partition, self._unit), (other._partition, other._unit))
        return alike and same_cosmology(self._cosmology, other._cosmology)

    def __hash__(self) -> int:
        return hash((self._count, self._ndim, self._on_sky))

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<Regions: {self._count} {'on the sky' if self._on_sky else f'in {self._ndim}-D'}>"


def drawn_in(coordinates: Coordinates, partition: Partition, count: int) -> Regions:
    if getattr(partition, "is_patches_of_sky", False):  # which depend on no distance
        return Regions(partition, count, 3, None, None)
    return Regions(partition, count, coordinates.ndim, coordinates.unit, coordinates.cosmology)


def saved_kind(path: AnyPath) -> str | None:
    """Return the class that a file of ours holds, and None for any other file."""
    with naming_file(path) as file, isolated_filters(), file.open("rb") as stream:
        warnings.simplefilter("ignore")  # whoever reads the file reports what is wrong with it
        try:
            return fits.getheader(stream).get("XIKIND")
        except (OSError, fits.VerifyError):
            return None


def _checked(stored: Any) -> Regions:
    regions = _RECORD.decode(stored)
    count, ndim = regions._count, regions._ndim
    if not (
        type(count) is type(ndim) is int
        and 2 <= count <= MAX_REGIONS
        and ndim in ((3,) if regions._on_sky else (2, 3))
        and regions._partition.fits(count, ndim)
        and (regions._unit is None or is_length(regions._unit))
    ):
        raise InputError(f"it is damaged: its record does not describe {count} regions in {ndim}-D")
    return regions


_RECORD = schema.record(
    Regions,
    partition=partitions.SCHEMA,
    count=schema.NUMBER,
    ndim=schema.NUMBER,
    unit=schema.UNIT,
    cosmology=schema.COSMOLOGY,
)
SCHEMA = schema.Codec(_RECORD.encode, _checked)
