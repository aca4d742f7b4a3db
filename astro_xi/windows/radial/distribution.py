"""The radial part of a survey: a distribution of redshifts."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Array, Floats, frozen
from ..._util.spelling import option
from ..._util.summaries import Facts, as_html, profile
from ...bins import MAX_BINS
from ...catalog import Catalog, CatalogLike, as_catalog
from ...catalog.reading import Request
from ...catalog.redshift_flags import refuse_velocities, without_flags
from ...errors import InputError, one_of, warn, whole_number
from ...io.paths import AnyPath
from ...io.tables.detection import Paths, open_source
from ...physics.cosmologies import Cosmology
from ...physics.distances import DistanceSpline, check_cosmology
from ...physics.units import Portable, mpc_h, split_unit
from ..sky.footprint import Footprint
from .histograms import Histogram, default_histogram, subdivided
from .matching import PipLike, Sample
from .nz_files import COUNT, DENSITY, KINDS, PER_REDSHIFT, Tabulated, find_tabulated

_TABULATED_STEPS = 1024
_TOLERATED_IN_XI = 3e-3


def _valid_arrays(z: ArrayLike, values: ArrayLike, *, extra: int) -> tuple[Floats, Floats]:
    (z, _), (values, _) = split_unit(z, "the redshifts"), split_unit(values, "n(z)")
    if z.ndim != 1 or len(z) < 2 or values.shape != (len(z) - extra,):
        wanted = (
            "one more edge than counts" if extra else "one value per redshift, and at least two"
        )
        raise InputError(f"n(z) needs {wanted}; got the shapes {z.shape} and {values.shape}")
    if not (np.isfinite(z).all() and z[0] >= 0 and (np.diff(z) > 0).all()):
        raise InputError("the redshifts of n(z) must be finite, not negative, and increasing")
    if bad := np.count_nonzero(~(np.isfinite(values) & (values >= 0))):
        raise InputError(f"n(z) is negative or not finite in {bad} of {len(values)} entries")
    if not values.any():
        raise InputError("n(z) is empty: 100% of its entries are 0")
    return z, values


def _volume_per_redshift(edges: Floats, cosmology: Cosmology | None) -> Floats:
    """Return the mean of dV/dz in each bin, for one steradian, by Simpson's rule."""
    distance = DistanceSpline(cosmology, u.Mpc, edges[-1])
    low, middle, high = (
        distance.transverse(z) ** 2 * distance.slope(z)
        for z in (edges[:-1], (edges[1:] + edges[:-1]) / 2, edges[1:])
    )
    return (low + 4 * middle + high) / 6


def _counts_of_density(
    edges: Floats, density: Floats, cosmology: Cosmology | None
) -> tuple[Floats, Floats]:
    """Return edges and counts. Bins so wide that they cannot be uniform in z are subdivided."""
    parts = 2 * -(-_TABULATED_STEPS // (2 * len(density)))
    fine = subdivided(edges, np.full(len(density), parts))
    counts = np.repeat(density, parts) * np.diff(fine) * _volume_per_redshift(fine, cosmology)
    near, far = counts.reshape(len(density), 2, -1).sum(axis=2).T
    filled = density > 0
    added_to_xi = ((far - near)[filled] ** 2 / (far + near)[filled]).sum() / counts.sum()
    return (fine, counts) if added_to_xi > _TOLERATED_IN_XI else (edges, near + far)


def _histogram(catalog: Catalog, bins: int | ArrayLike | None) -> tuple[Floats, Array]:
    z, weight = catalog.redshift, catalog.weight
    assert z is not None
    if bins is not None and np.ndim(bins) == 0 and not isinstance(bins, str):  # or numpy's rules
        bins = whole_number("bins", bins, 1, MAX_BINS)
    if weight is not None and not weight.all():
        z, weight = z[weight != 0], weight[weight != 0]
    if (bins is None or np.ndim(bins) == 0) and (not len(z) or z.min() == z.max()):
        raise InputError("n(z) is empty: the catalogue needs objects at two or more redshifts")
    counts, edges = (
        default_histogram(z, weight) if bins is None else np.histogram(z, bins, weights=weight)
    )
    return edges, counts


class RedshiftDistribution(Portable):
    """The distribution n(z) of a sample in redshift: a histogram, uniform in z within each bin.

    Parameters
    ----------
    edges, counts : array
        As from `numpy.histogram`, with the edges first. The scale of ``counts`` does not matter.

    Examples
    --------
    >>> ax.RedshiftDistribution([0.4, 0.5, 0.6], [3, 1])
    <RedshiftDistribution: 2 bins from z = 0.4 to 0.6>
    """

    def __init__(self, edges: ArrayLike, counts: ArrayLike) -> None:
        self._edges, self._counts = map(frozen, _valid_arrays(edges, counts, extra=1))
        # In a histogram of randoms: the fraction of each bin's pairs that are a random with itself.
        self._self_pairs: Floats | None = None

    @classmethod
    def from_tabulated(
        cls, z: ArrayLike, values: ArrayLike, *, cosmology: Cosmology | None = None
    ) -> RedshiftDistribution:
        """Interpolate a table linearly.

        Parameters
        ----------
        z : array
            Two or more increasing redshifts. The distribution is 0 beyond them.
        values : array or Quantity
            dN/dz at each; or with a ``cosmology``, the comoving number density in any unit.
        cosmology : astropy cosmology, optional
            It gives the volumes that turn a density into dN/dz.

        Returns
        -------
        RedshiftDistribution

        Examples
        --------
        >>> ax.RedshiftDistribution.from_tabulated([0.4, 0.5, 0.7], [0, 3, 0])
        <RedshiftDistribution: 1024 bins from z = 0.4 to 0.7>
        """
        check_cosmology(cosmology)
        if cosmology is None and getattr(values, "unit", u.one).is_equivalent(
            (u.Mpc**-3, mpc_h() ** -3)
        ):
            raise InputError(f"a number density needs {option('cosmology')} to become dN/dz")
        z, values = _valid_arrays(z, values, extra=0)
        edges = subdivided(z, np.full(len(z) - 1, -(-_TABULATED_STEPS // (len(z) - 1))))
        middles = (edges[1:] + edges[:-1]) / 2
        counts = np.interp(middles, z, values) * np.diff(edges)
        if cosmology is not None:
            counts *= _volume_per_redshift(edges, cosmology)
        return cls(edges, counts)

    @classmethod
    def from_catalog(
        cls, catalog: CatalogLike, bins: int | ArrayLike | None = None
    ) -> RedshiftDistribution:
        """Make the weighted histogram of a catalogue's redshifts.

        Flags such as z = 99 are left out, with a warning. A histogram of the data themselves
        absorbs their radial clustering on scales above its bins, as shuffled randoms do.
        `Correlation.predict` can allow for that.

        Parameters
        ----------
        catalog : Catalog, table or path
            The objects, with the weights and cuts that the measurement will use.
        bins : int or array, optional
            A number of equal bins, or edges. By default, about 2 N^(1/3) bins span the bulk of
            the objects, however far from it a few others lie.

        Returns
        -------
        RedshiftDistribution

        Examples
        --------
        >>> galaxies = {"ra": [10, 20, 30], "dec": [5, 5, 5], "z": [0.4, 0.45, 0.6]}
        >>> ax.RedshiftDistribution.from_catalog(galaxies, bins=2).counts
        array([2., 1.])
        """
        catalog = as_catalog(catalog, "catalog")
        if catalog.redshift is None:
            raise InputError("the catalogue has no redshifts")
        refuse_velocities(catalog.redshift, "the catalogue")
        if (edges := np.asarray(bins)).ndim == 1 and len(edges):  # flags beyond them do no harm
            catalog = catalog[(catalog.redshift >= edges[0]) & (catalog.redshift <= edges[-1])]
        return cls(*_histogram(without_flags(catalog, "the catalogue"), bins))

    @classmethod
    def read(
        cls,
        path: AnyPath,
        *,
        cosmology: Cosmology | None = None,
        column: str | None = None,
        holds: str | None = None,
        hdu: int | str | None = None,
        delimiter: str | None = None,
    ) -> RedshiftDistribution:
        """Read DESI's ``*_nz.txt``, BOSS's ``nbar_*.dat``, or a plain table.

        A plain table has the columns ``z_lo z_hi count``, or ``z`` and dN/dz. A comoving number
        density may stand in place of either, and is converted. See :doc:`/redshifts`.

        Parameters
        ----------
        path : path
            A file in any format that `Catalog.read` recognises.
        cosmology : astropy cosmology, optional
            Needed for a density, unless the file gives the volume of each bin.
        column : str, optional
            The column of values, if several could be. Unnamed ones are "col1", "col2", ...
        holds : {"count", "dN/dz", "density"}, optional
            What the values are, overriding the column's name and unit.
        hdu : int or str, optional
            The FITS extension or HDF5 path, if the file holds several tables.
        delimiter : str, optional
            As for `Catalog.read`.

        Returns
        -------
        RedshiftDistribution

        Examples
        --------
        >>> np.savetxt("nz.txt", [[0.4, 0.5, 300], [0.5, 0.6, 500]], header="z_lo z_hi count")
        >>> ax.RedshiftDistribution.read("nz.txt")
        <RedshiftDistribution: 2 bins from z = 0.4 to 0.6>
        """
        check_cosmology(cosmology)
        kind = None if holds is None else one_of("holds", holds, KINDS)
        with open_source(path, None, hdu, delimiter) as source:
            found = cls._from_table(find_tabulated(source, column, kind), cosmology)
        for message in dict.fromkeys(source.warnings):
            warn(message)
        return found

    @classmethod
    def _from_table(cls, table: Tabulated, cosmology: Cosmology | None) -> RedshiftDistribution:
        z, values = _valid_arrays(table.z, table.values, extra=int(table.is_binned))
        kind = table.kind
        if kind == DENSITY and table.volumes is not None:
            values, kind = values * table.volumes, COUNT
        if kind == DENSITY and cosmology is None:
            raise InputError(
                f"it holds a comoving number density, which needs {option('cosmology')} to become "
                "a count"
            )
        if table.is_binned and kind == DENSITY:
            return cls(*_counts_of_density(z, values, cosmology))
        widths = np.diff(z) if table.is_binned else np.gradient(z)
        if not np.allclose(widths, widths[0], rtol=1e-4):
            if table.is_binned and kind == PER_REDSHIFT:
                values = values * widths
            elif not table.is_binned and kind == COUNT:
                values = values / widths
        if table.is_binned:
            return cls(z, values)
        return cls.from_tabulated(z, values, cosmology=cosmology if kind == DENSITY else None)

    def for_sample(
        self,
        path: Paths,
        footprint: Footprint,
        *,
        table_weight: str | None = None,
        table_select: str | None = None,
        pip: PipLike | None = None,
        **options: Any,
    ) -> RedshiftDistribution:
        """Apply a sample's cuts and weights to this table, as ``astro-xi measure --nz`` does.

        What the table has already is not applied twice. See :doc:`/redshifts`.

        Parameters
        ----------
        path : str, path-like, or a list of them
            The sample's files, as for `Catalog.read`.
        footprint : Footprint
            Only the objects inside it are used.
        table_weight, table_select : str, optional
            The weight and the cut that the table was made with, as expressions of the sample's
            columns; "1" and "True" for none. By default they are judged from the sample.
        pip : PIP, optional
            That of the measurement. It is needed with ``bitweights``.
        **options
            Those of `Catalog.read`, with ``weight`` and ``select`` as expressions.

        Returns
        -------
        RedshiftDistribution

        Examples
        --------
        >>> np.savetxt("galaxies.txt", [[150, 2, 0.45], [151, 3, 0.52]], header="RA DEC Z")
        >>> table, sky = ax.RedshiftDistribution([0.4, 0.5, 0.6], [3, 2]), ax.Footprint(np.ones(12))
        >>> table.for_sample("galaxies.txt", sky, select="Z < 0.55", table_select="True").counts
        array([3., 1., 0.])
        """
        if not isinstance(footprint, Footprint):
            raise InputError(f"footprint must be a Footprint, not {type(footprint).__name__}")
        sample = Sample(path, Request(**options), pip)
        return self._adapt(sample, footprint, table_weight, table_select)

    def _adapt(
        self, sample: Sample, mask: Footprint, weight: str | None, select: str | None
    ) -> RedshiftDistribution:
        table = Histogram(self._edges, self._counts)
        return RedshiftDistribution(*sample.adapt(table, mask, weight, select))

    @property
    def edges(self) -> Floats:
        """The edges of the bins."""
        return self._edges

    @property
    def counts(self) -> Floats:
        """The count in each bin."""
        return self._counts

    def contains(self, redshift: ArrayLike) -> Array:
        """Return whether each redshift is in, or on the edge of, a bin above zero.

        Parameters
        ----------
        redshift : float or array
            The values to test.

        Returns
        -------
        ndarray of bool
        """
        return Histogram(self._edges, self._counts).contains(redshift)

    def definition(self) -> tuple[Any, ...]:
        """Return all that determines the distribution.

        :meta private:
        """
        return self._edges, self._counts, self._self_pairs

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RedshiftDistribution):
            return NotImplemented
        return all(map(np.array_equal, self.definition(), other.definition()))

    def __hash__(self) -> int:
        return hash(self._edges.tobytes())

    def __repr__(self) -> str:
        extent = f"z = {self._edges[0]:.4g} to {self._edges[-1]:.4g}"
        return f"<RedshiftDistribution: {len(self._counts)} bins from {extent}>"

    def _facts(self) -> Facts:
        return {"n(z)": profile(self._edges, self._counts), "bins of z": len(self._counts)}

    def _repr_html_(self) -> str:
        return as_html("RedshiftDistribution", self._facts())


def share_per_volume(nz: RedshiftDistribution, redshift: Floats, cosmology: Any) -> Floats:
    """Return the share of the objects in a (Mpc/h)^3 of one steradian, in each redshift's bin."""
    check_cosmology(cosmology)
    volumes = _volume_per_redshift(nz.edges, cosmology) * np.diff(nz.edges) * cosmology.h**3
    rows = np.searchsorted(nz.edges[1:-1], redshift, side="right")
    inside = (nz.edges[0] <= redshift) & (redshift <= nz.edges[-1])
    return inside * (nz.counts / nz.counts.sum() / volumes)[rows]


def histogram_edges(catalog: Catalog) -> Floats:
    """Return the edges of the default histogram."""
    return _histogram(catalog, None)[0]


def noisy_histogram(edges: Floats, counts: Floats, squares: Floats) -> RedshiftDistribution:
    """Return a histogram of randoms, with its self pairs recorded from the sums of w^2."""
    found = RedshiftDistribution(edges, counts)
    found._self_pairs = frozen(squares / np.where(counts > 0, counts, 1) ** 2)
    return found


class RadialDensity:
    """A distribution without its empty ends, as the probability of each bin."""

    def __init__(self, distribution: RedshiftDistribution) -> None:
        edges, counts, self_pairs = distribution.definition()
        first, last = np.flatnonzero(counts)[[0, -1]]
        self.edges: Floats = edges[first : last + 2]
        self.masses: Floats = counts[first : last + 1] / counts.sum()
        self.from_randoms = self_pairs is not None
        self.self_pairs = self_pairs[first : last + 1] if self.from_randoms else 0 * self.masses
        self.distinct = float(1 - (self.self_pairs * self.masses**2).sum())
        cumulative = np.concatenate([[0], np.cumsum(self.masses)])
        self.cumulative = cumulative / cumulative[-1]
