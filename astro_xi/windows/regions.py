"""Jackknife regions as a value that users can keep, plot and give to another measurement."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arrays import Array, Floats
from .._util.deferred import axes_or_new
from ..catalog import CatalogLike, as_catalog
from ..catalog.sky import unbroken
from ..errors import InputError
from ..physics.cosmologies import Cosmology
from ..physics.units import Portable, Unit, length_factor, unit_label
from .coordinates import Coordinates
from .partitions import Partition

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
    """Jackknife regions, from `make_regions` or `Correlation.regions`. Pass them as ``regions=``.

    ``len(regions)`` is their number. Every position has a region, even outside the window.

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

    @property
    def _on_sky(self) -> bool:
        return bool(getattr(self._partition, "is_patches_of_sky", False))

    def _partition_in(self, coordinates: Coordinates) -> Partition:
        """Return the rule for the positions of another measurement."""
        if coordinates.ndim != self._ndim or (coordinates.angular and not self._on_sky):
            wanted = "directions" if coordinates.angular else f"{coordinates.ndim}-D positions"
            raise InputError(f"{self!r} cannot label {wanted}; draw regions from this window")
        if self._on_sky:
            return self._partition
        cosmology = coordinates.cosmology or self._cosmology
        factor = length_factor(self._unit, coordinates.unit, cosmology, "the regions")
        return self._partition if factor == 1 else _Rescaled(self._partition, 1 / factor)

    def _positions(self, catalog: CatalogLike) -> Floats:
        found = as_catalog(catalog, "catalog", angular=self._on_sky)
        if found.ndim != self._ndim:
            raise InputError(f"{self!r} cannot label {found.ndim}-D positions")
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

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<Regions: {self._count} {'on the sky' if self._on_sky else f'in {self._ndim}-D'}>"


def drawn_in(coordinates: Coordinates, partition: Partition, count: int) -> Regions:
    return Regions(partition, count, coordinates.ndim, coordinates.unit, coordinates.cosmology)
