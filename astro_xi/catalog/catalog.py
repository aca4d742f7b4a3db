"""The catalogue: validated positions, and what the objects carry."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Array, Floats, frozen
from .._util.deferred import BaseCoordinateFrame, SkyCoord, Table
from .._util.summaries import as_html, distribution, span
from ..errors import InputError
from ..io.paths import AnyPath
from ..io.tables.detection import Paths
from ..io.tables.in_memory import DataFrame, is_table, source_of
from ..physics.units import Lengths, Portable, Unit, split_length, split_unit, unit_label, with_unit
from ..prepared import Preparable
from . import carried, sky, validation
from .bitweights import as_words, bits_stored
from .groups import narrowed
from .joining import Fields, join
from .maps import FootprintLike, read_pixels
from .reading import Request, read_files, read_source


def _cartesian(xyz: Floats, unit: Unit | None) -> Fields:
    if xyz.ndim != 2 or xyz.shape[1] not in (2, 3):
        hint = "; transpose them" if xyz.ndim == 2 and len(xyz) in (2, 3) else ""
        raise InputError(f"positions must have shape (N, 2) or (N, 3), not {xyz.shape}{hint}")
    return {"_xyz": validation.finite(xyz, "positions"), "_unit": unit}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Catalog(Portable, Preparable):
    """Objects on the sky, with or without redshifts, or at Cartesian positions.

    Make one with `from_sky`, `from_cartesian`, `from_table`, `read` or `from_map`. It holds its own
    read-only copy of the input. ``len(catalog)`` and ``catalog[mask_or_slice]`` work.

    Examples
    --------
    >>> coords = SkyCoord([10, 11, 12], [-5, 0, 5], unit="deg")
    >>> ax.Catalog.from_sky(coords, redshift=[0.3, 0.4, 0.5])[1:]
    <Catalog: 2 objects on the sky, z from 0.4 to 0.5>
    """

    _angles: Floats | None = None  # ICRS (ra, dec) in degrees
    _redshift: Floats | None = None
    _xyz: Floats | None = None
    _weight: Floats | None = None
    _regions: Array | None = None
    _unit: Unit | None = None
    _from_sky: bool = False  # the positions came from angles and distances
    _bits: Array | None = None
    _files: Array | None = None  # each object's, by number
    _moved_along: str | None = None
    _value: Floats | None = None
    _velocity: Floats | None = None
    _group: Array | None = None
    _value_unit: Unit | None = None
    _velocity_unit: Unit | None = None
    _weight_unit: Unit | None = None  # with no `_weight`, each object weighs one of these
    _pixel_size: float | None = None  # in degrees, if the objects are the pixels of a map

    def __post_init__(self) -> None:
        if self._angles is None and self._xyz is None:
            raise InputError("use Catalog.from_sky, from_cartesian, from_table or read")
        if self._group is not None:
            object.__setattr__(self, "_group", narrowed(self._group))
        for name, values in self._arrays().items():
            object.__setattr__(self, name, frozen(values))

    @classmethod
    def from_sky(
        cls,
        coords: SkyCoord | BaseCoordinateFrame,
        *,
        redshift: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        bitweights: ArrayLike | None = None,
        value: ArrayLike | None = None,
        group: ArrayLike | None = None,
    ) -> Catalog:
        """Make a catalogue of objects on the sky.

        Parameters
        ----------
        coords : SkyCoord
            The N objects, in any frame. Their distances are used if there is no ``redshift``. With
            neither, the catalogue can be binned in theta only.
        redshift : array of shape (N,), optional
            A measurement turns these into distances, in its own cosmology.
        weight : array of shape (N,), optional
            A pair counts as the product of its two weights.
        bitweights : array of integers, with shape (N,) or (N, words), optional
            Each bit says whether the object got a fibre in one rerun of the assignment. See `PIP`.
        value : array or Quantity of shape (N,), optional
            A mark of each object, such as a luminosity or an overdensity. It may be negative.
        group : array of integers, with shape (N,), optional
            The id of each object's group, such as its halo. Any 64-bit integers will do.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> coords = SkyCoord([10, 11], [-5, 0], unit="deg")
        >>> ax.Catalog.from_sky(coords, redshift=[0.3, 0.4], weight=[1.0, 1.2])
        <Catalog: 2 objects on the sky, z from 0.3 to 0.4, weighted>
        """
        if not isinstance(coords, SkyCoord | BaseCoordinateFrame):
            raise InputError(f"from_sky takes a SkyCoord, not {type(coords).__name__}")
        if coords.ndim > 1:
            raise InputError(f"coords has shape {coords.shape}; flatten it with coords.ravel()")
        coords = SkyCoord(coords, copy=False).reshape(-1)
        if redshift is None and sky.has_distance(coords):
            located: Fields = _cartesian(*sky.icrs_positions(coords)) | {"_from_sky": True}
        else:
            angles = validation.finite(sky.icrs_angles(coords), "coords")
            located = {"_angles": angles, "_redshift": validation.redshifts(redshift, len(angles))}
        others = carried.from_arrays(len(coords), weight, value, group)
        return cls(**located, **others, _bits=as_words(bitweights, len(coords)))

    @classmethod
    def from_cartesian(
        cls,
        positions: Lengths,
        *,
        weight: ArrayLike | None = None,
        bitweights: ArrayLike | None = None,
        value: ArrayLike | None = None,
        velocity: ArrayLike | None = None,
        group: ArrayLike | None = None,
    ) -> Catalog:
        """Make a catalogue from Cartesian positions, such as those of a simulation.

        Parameters
        ----------
        positions : Quantity or array, with shape (N, 3) or (N, 2)
            Comoving lengths in any unit. Plain numbers go with bins and windows in plain numbers.
        weight, bitweights, value, group : array, optional
            As for `from_sky`. Weights that are masses keep their unit, such as ``Msun/h``.
        velocity : Quantity or array, with the shape of ``positions``, optional
            Peculiar velocities in any unit of speed. Plain velocities go with plain positions.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> ax.Catalog.from_cartesian([[0, 0, 0], [3, 4, 0]] * ax.Mpc_h)
        <Catalog: 2 objects in 3-D, in Mpc/h>
        >>> ax.Catalog.from_cartesian([[0, 0], [3, 4]], velocity=[[1, 0], [0, 1]], group=[7, 7])
        <Catalog: 2 objects in 2-D, with velocities, with groups>
        """
        located = _cartesian(*split_length(positions, "positions"))
        size = len(located["_xyz"])
        others = carried.from_arrays(size, weight, value, group)
        if velocity is not None:
            others |= carried.velocity_fields(*split_unit(velocity, "velocity"), located)
        return cls(**located, **others, _bits=as_words(bitweights, size))

    @classmethod
    def from_table(
        cls,
        table: Table | DataFrame | Mapping[str, ArrayLike] | ArrayLike,
        *,
        columns: Mapping[str, str | None] | None = None,
        units: Mapping[str, str | Unit] | None = None,
        weight: str | ArrayLike | None = None,
        select: str | ArrayLike | None = None,
        bitweights: str | Sequence[str] | ArrayLike | None = None,
        value: str | ArrayLike | None = None,
        velocity: str | Sequence[str] | ArrayLike | None = None,
        group: str | ArrayLike | None = None,
    ) -> Catalog:
        """Make a catalogue from named columns. :doc:`/catalogs` lists the names that it knows.

        Parameters
        ----------
        table : Table, DataFrame, dict of columns or structured array
            One row for each object.
        columns : dict, optional
            A column name or an expression for any of the roles ra, dec, l, b, redshift, cz,
            distance, x, y and z. The usual names are recognised without it, in any letter case.
            None leaves a role's column out. ``{"redshift": None}`` reads no redshift or distance
            at all, which is enough for w(theta).
        units : dict, optional
            A unit for each role whose column has none, and for "weight", "value" and "velocity".
            Angles default to degrees, cz to km/s.
        weight : str or array, optional
            A column name, an expression or the weights themselves. ``weight=1`` means none.
        select : str or array, optional
            An expression, such as ``"0.2 < Z < 0.5"``, or a boolean mask of the rows to keep.
        bitweights : str, list of str or array, optional
            The column of integers that holds the bits for `PIP` weights, with any number of words
            in a row; several such columns; or the integers themselves.
        value, group : str or array, optional
            A column name, an expression, or an array with an item for each row. See `from_sky`.
        velocity : list of str, str or array, optional
            A name or an expression for each of x, y and z; one column of vectors; or an array with
            a vector for each row. It needs Cartesian positions. See `from_cartesian`.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> table = {"RA": [150.1, 150.7], "DEC": [2.2, 1.9], "Z": [0.5, 0.9], "W": [1.0, 1.1]}
        >>> ax.Catalog.from_table(table, weight="W", select="Z < 0.8").redshift
        array([0.5])
        >>> haloes = {"X": [1.0, 2.0], "Y": [5.0, 5.5], "ID": [11, 12], "UPID": [-1, 11]}
        >>> ax.Catalog.from_table(haloes, group="where(UPID == -1, ID, UPID)").group
        array([11, 11])
        """
        request = Request(columns, units, weight, select, bitweights)
        request = request._replace(value=value, velocity=velocity, group=group)
        return cls(**read_source(source_of(table), request))

    @classmethod
    def read(
        cls,
        path: Paths,
        *,
        columns: Mapping[str, str | None] | None = None,
        units: Mapping[str, str | Unit] | None = None,
        weight: str | ArrayLike | None = None,
        select: str | ArrayLike | None = None,
        format: str | None = None,
        hdu: int | str | None = None,
        delimiter: str | None = None,
        bitweights: str | Sequence[str] | ArrayLike | None = None,
        value: str | ArrayLike | None = None,
        velocity: str | Sequence[str] | ArrayLike | None = None,
        group: str | ArrayLike | None = None,
    ) -> Catalog:
        """Read a catalogue from a FITS, HDF5, Parquet, text or ``.npy`` file, or an archive's.

        See :doc:`/catalogs` for the formats. Of the first five, only the needed columns are read.

        Parameters
        ----------
        path : str, path-like, or a list of them
            A pattern such as ``"randoms_*.fits"`` works too. Several files are read with the same
            options, and joined as by `concatenate`. A folder is one table of Parquet files.
        columns, units, weight, select, bitweights, value, velocity, group
            As for `from_table`. Angles without a unit are in degrees.
        format : str, optional
            By default it is found from the content. Where a text file can be cut in two ways,
            "csv", "tsv", "whitespace" or "aligned" says which. "text", "ipac", "cds", "sextractor"
            and astropy's names override what the header seems to say.
        hdu : int or str, optional
            The FITS extension, the HDF5 table or group, or the VOTable's table.
        delimiter : {",", ";", "|", "tab", "whitespace", "gaps", "aligned"}, optional
            How the rows of a text file are cut. By default it is found from the first rows.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> np.savetxt("galaxies.txt", [[150, 2, 0.5], [151, 3, 0.7]], header="RA DEC Z")
        >>> ax.Catalog.read("galaxies.txt")
        <Catalog: 2 objects on the sky, z from 0.5 to 0.7>
        """
        request = Request(columns, units, weight, select, bitweights, format, hdu, delimiter)
        request = request._replace(value=value, velocity=velocity, group=group)
        return cls(**read_files(path, request))

    @classmethod
    def from_map(
        cls,
        values_or_path: ArrayLike | AnyPath,
        mask: ArrayLike | AnyPath | FootprintLike | None = None,
        *,
        column: str | int | None = None,
        nest: bool | None = None,
        frame: str | BaseCoordinateFrame | None = None,
    ) -> Catalog:
        """Make a catalogue of a map's pixels, at their centres, with the map as their `value`.

        Pixels that are UNSEEN, NaN, masked or a healsparse sentinel are left out. Zero and negative
        values are kept. See :doc:`/catalogs`.

        Parameters
        ----------
        values_or_path : array, str or path-like
            A full-sky HEALPix array, or a FITS file of a HEALPix or healsparse map.
        mask : array, str, path-like or Footprint, optional
            The weights of the pixels, at any nside; those of weight 0 are left out. An array is in
            the map's own ordering and frame. A file states its own.
        column : str or int, optional
            The column of values, in a file that has several.
        nest : bool, optional
            Whether the order is NESTED. By default an array is RING, and a file states its own.
        frame : {"icrs", "galactic", "ecliptic"}, optional
            The map's coordinates. By default those that a file states, or else ICRS.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> kappa, north = np.linspace(-1, 1, 12 * 8**2), np.arange(12 * 8**2) < 40
        >>> ax.Catalog.from_map(kappa, north, frame="galactic")
        <Catalog: 40 objects on the sky, with values, pixels of 7.33 deg>
        """
        return cls(**read_pixels(values_or_path, mask, column, nest, frame))

    @classmethod
    def concatenate(cls, catalogs: Iterable[CatalogLike]) -> Catalog:
        """Join catalogues of one kind end to end, in the unit of the first.

        Plain weights and the ids of groups are kept as they are. All or none must have a value, a
        velocity or a group. Objects that are in two of the catalogues draw a warning.
        For ``split="files"``, each of the catalogues counts as one file.

        Parameters
        ----------
        catalogs : list of Catalog, SkyCoord, table or path
            All on the sky, or all Cartesian.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> north, south = {"ra": [180, 190], "dec": [30, 35]}, {"ra": [40], "dec": [-5]}
        >>> ax.Catalog.concatenate([north, south])
        <Catalog: 3 objects on the sky>
        """
        if not isinstance(catalogs, Iterable) or _is_one_catalog(catalogs):
            raise InputError("concatenate takes a list of catalogues, such as [north, south]")
        parts = {f"catalogs[{k}]": x for k, x in enumerate(catalogs)}
        if not parts:
            raise InputError("the list of catalogues is empty")
        return cls(**join([vars(as_catalog(x, name)) for name, x in parts.items()], list(parts)))

    @property
    def coords(self) -> SkyCoord | None:
        """The ICRS directions of a catalogue on the sky, or None."""
        return None if self._angles is None else SkyCoord(*self._angles.T, unit=u.deg)

    @property
    def redshift(self) -> Floats | None:
        """The redshifts, or None."""
        return self._redshift

    @property
    def positions(self) -> Any:
        """The Cartesian positions with their unit, or None for a catalogue on the sky."""
        return None if self._xyz is None else with_unit(self._xyz, self._unit)

    @property
    def weight(self) -> Floats | None:
        """The weights as plain numbers, or None."""
        return self._weight

    @property
    def value(self) -> Floats | None:
        """The values as plain numbers, or None."""
        return self._value

    @property
    def velocity(self) -> Any:
        """The velocities with their unit and the shape of `positions`, or None."""
        return None if self._velocity is None else with_unit(self._velocity, self._velocity_unit)

    @property
    def group(self) -> Array | None:
        """The ids of the groups, or None. They are int64, or uint64 if any is 2**63 or more."""
        return self._group

    @property
    def bitweights(self) -> Array | None:
        """The bit strings as unsigned words, with shape (N, words), or None."""
        return self._bits

    @property
    def files(self) -> Array | None:
        """The number of each object's file, if several were joined.

        :meta private:
        """
        return self._files

    @property
    def moved_along(self) -> str | None:
        """The axis along which the objects were moved into redshift space, if they were.

        :meta private:
        """
        return self._moved_along

    @property
    def ndim(self) -> int:
        """The number of Cartesian coordinates; 3 on the sky."""
        return 3 if self._xyz is None else int(self._xyz.shape[1])

    @property
    def on_sky(self) -> bool:
        """Whether the objects were given by their angles."""
        return self._angles is not None or self._from_sky

    @property
    def regions(self) -> Array | None:
        """Each object's jackknife region, during a measurement.

        :meta private:
        """
        return self._regions

    def angles(self) -> Floats:
        """Return ICRS (RA, Dec) in degrees, with shape (N, 2).

        :meta private:
        """
        return sky.angles_of(self.directions()) if self._angles is None else self._angles

    def directions(self) -> Floats:
        """Return the direction of each object, as seen from the origin.

        Returns
        -------
        ndarray of shape (N, 3)
            Unit vectors, in ICRS.

        Examples
        --------
        >>> ax.Catalog.from_sky(SkyCoord([90], [0], unit="deg")).directions().round(9)
        array([[0., 1., 0.]])
        """
        if self._angles is not None:
            return sky.unit_vectors(self._angles)
        assert self._xyz is not None
        distance = np.linalg.norm(self._xyz, axis=1, keepdims=True)
        if self.ndim == 2 or not distance.all():
            raise InputError("angles need sky coordinates, or 3-D positions away from the origin")
        return np.asarray(self._xyz / distance)

    def _arrays(self) -> dict[str, Floats]:
        values = {x.name: getattr(self, x.name) for x in fields(self)}
        return {name: array for name, array in values.items() if isinstance(array, np.ndarray)}

    def __len__(self) -> int:
        return len(next(iter(self._arrays().values())))

    def __getitem__(self, rows: slice | ArrayLike) -> Catalog:
        if not isinstance(rows, slice):
            rows = np.atleast_1d(rows) if np.size(rows) else np.zeros(0, int)
            if rows.ndim != 1:
                raise IndexError("index a Catalog with a slice, a mask or row numbers")
        arrays: dict[str, Any] = {
            name: np.ascontiguousarray(values[rows]) for name, values in self._arrays().items()
        }
        return replace(self, **arrays)

    def __repr__(self) -> str:
        if self._xyz is not None:
            where = f"in {self.ndim}-D" + (f", in {unit_label(self._unit)}" if self._unit else "")
        else:
            where = "on the sky"
        if self._redshift is not None and len(self):
            where += f", z from {self._redshift.min():.4g} to {self._redshift.max():.4g}"
        if self._weight is not None or self._weight_unit is not None:
            where += f", weighted{_in(self._weight_unit)}"
        if self._value is not None:
            where += f", with values{_in(self._value_unit)}"
        if self._velocity is not None:
            where += f", with velocities{_in(self._velocity_unit)}"
        if self._group is not None:
            where += ", with groups"
        if self._pixel_size is not None:
            where += f", pixels of {self._pixel_size:.3g} deg"
        bits = "" if self._bits is None else f", with {bits_stored(self._bits)} bits each"
        return f"<Catalog: {len(self)} objects {where}{bits}>"

    def _repr_html_(self) -> str:
        facts: dict[str, object] = {}
        if len(self) and self._angles is not None:
            facts |= sky.sky_ranges(self._angles)
        if len(self) and self._redshift is not None:
            facts["redshift"] = distribution(self._redshift, self._weight)
        if len(self) and self._xyz is not None:
            columns = zip("xyz", self._xyz.T, strict=False)
            facts |= {axis: span(x, unit_label(self._unit)) for axis, x in columns}
        facts["weights"] = "none"
        if len(self) and self._weight is not None:
            weights = span(self._weight, unit_label(self._weight_unit))
            facts["weights"] = f"{weights}, with a sum of {self._weight.sum():.6g}"
        if len(self) and self._value is not None:
            facts["values"] = span(self._value, unit_label(self._value_unit))
        if len(self) and self._velocity is not None:
            facts["velocities"] = span(self._velocity, unit_label(self._velocity_unit))
        if len(self) and self._group is not None:
            facts["groups"] = f"ids from {self._group.min()} to {self._group.max()}"
        facts["bits"] = None if self._bits is None else f"{bits_stored(self._bits)} each"
        return as_html(f"Catalog of {len(self):,} objects", facts)


def _in(unit: Unit | None) -> str:
    return "" if unit is None else f" in {unit_label(unit)}"


# Without parameters, so that isinstance can take it. `is_catalog_like` is the exact test.
_Table: TypeAlias = Table | DataFrame | Mapping | np.ndarray  # type: ignore[type-arg]
_Files: TypeAlias = str | os.PathLike | list | tuple  # type: ignore[type-arg]
CatalogLike: TypeAlias = Catalog | SkyCoord | BaseCoordinateFrame | _Table | _Files


def _is_one_catalog(value: object) -> bool:
    kinds = Catalog | SkyCoord | BaseCoordinateFrame | str | os.PathLike
    return isinstance(value, kinds) or is_table(value)


def is_catalog_like(value: object) -> bool:
    """Whether `as_catalog` takes this kind of value."""
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(item, str | os.PathLike) for item in value)
    return _is_one_catalog(value)


def as_catalog(value: CatalogLike | None, name: str, *, angular: bool = False) -> Catalog:
    """Accept a SkyCoord, a table or files wherever a catalogue is taken.

    ``angular`` says that only directions are needed. Redshifts or distances that cannot be used are
    then left out, and every row is kept.
    """
    if isinstance(value, Catalog):
        return value
    if value is None or not is_catalog_like(value):
        raise InputError(
            f"{name} must be a Catalog, a SkyCoord, a table or the path of a file, not "
            f"{type(value).__name__}; use Catalog.from_cartesian for an array of positions, and "
            "Catalog.concatenate for several catalogues"
        )
    if isinstance(value, SkyCoord | BaseCoordinateFrame):
        return Catalog.from_sky(
            sky.without_void_distances(SkyCoord(value, copy=False)) if angular else value
        )
    if isinstance(value, str | os.PathLike | list | tuple):
        return Catalog(**read_files(value, Request(), angular=angular))
    return Catalog(**read_source(source_of(value), Request(), angular=angular))
