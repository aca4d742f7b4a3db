"""An unclustered survey whose window is as awkward as DESI's."""

import numpy as np
from astropy.units import Quantity
from numpy.typing import ArrayLike

from .._util.arrays import Floats, Seed
from .._util.deferred import Table, spatial, table
from .._util.memory import checked_size
from ..backends.execution import thread_count
from ..catalog.sky import unit_vectors
from ..errors import InputError, whole_number
from ..physics.units import split_angle, split_unit

_TILES_PER_SQUARE_DEGREE, _TILE_RADIUS, _MISSED_BY_A_TILE = 0.4, 1.6, 0.55
_HOLES = {1: 20, 3: 2, 12: 0.1}  # from the radius in arcminutes to the number per square degree
_Z_EDGES, _Z_PEAKS, _Z_WIDTH = np.linspace(0.4, 1.1, 141), {b"N": 0.74, b"S": 0.77}, 0.22
_FKP_POWER, _PEAK_DENSITY = 1e4, 5e-4
_SMALLEST_AREA, _MOST_TRIES = 10, 2_000_000
_BYTES_PER_ROW = 100  # seven columns, held twice while they are stacked


def _degrees(value: ArrayLike | Quantity, name: str, shape: tuple[int, ...]) -> Floats:
    numbers, unit = split_unit(value, name)
    if numbers.shape != shape or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be {'two angles' if shape else 'one angle'}, not {value!r}")
    return numbers if unit is None else split_angle(value, name)


class TiledSurvey:
    """A window that is not one map times one n(z). Its true xi is 0.

    It has arcminute holes, a completeness that follows the number of overlapping tiles, two
    photometric regions with their own n(z), and FKP weights that depend on both tiles and redshift.

    Parameters
    ----------
    layout : int
        The seed of the tiles, the holes and the wiggles of n(z).
    ra, dec : pairs of angles, in degrees if plain
        The limits of the field. One across RA = 0 starts below 0.
    border : angle, in degrees if plain
        The declination that parts the two photometric regions.

    Examples
    --------
    >>> survey = ax.mocks.TiledSurvey(ra=(-10, 10), dec=(25, 40))
    >>> data = ax.Catalog.from_table(survey.draw(1000, rng=1), weight="WEIGHT * WEIGHT_FKP")
    >>> len(data)
    1000
    """

    def __init__(
        self,
        layout: int = 0,
        ra: ArrayLike | Quantity = (130, 230),
        dec: ArrayLike | Quantity = (0, 50),
        border: float | Quantity = 32.375,
    ) -> None:
        self._ra, dec = _degrees(ra, "ra", (2,)), _degrees(dec, "dec", (2,))
        self._sines, self._border = np.sin(np.radians(dec)), _degrees(border, "border", ())
        if not (0 < self._ra[1] - self._ra[0] <= 360 and -90 <= dec[0] < dec[1] <= 90):
            raise InputError(
                "ra and dec must each rise, and stay on the sky; for a field across RA = 0, "
                "write ra=(-30, 30)"
            )
        area = np.ptp(self._ra) * np.degrees(np.ptp(self._sines))
        if area < _SMALLEST_AREA:
            raise InputError(f"the field needs {_SMALLEST_AREA} square degrees to hold any tiles")
        rng = np.random.default_rng(whole_number("layout", layout, 0))

        def scattered(per_square_degree: float) -> spatial.cKDTree:
            return spatial.cKDTree(unit_vectors(self._uniform(int(per_square_degree * area), rng)))

        self._tiles = scattered(_TILES_PER_SQUARE_DEGREE)
        self._holes = {np.radians(arcmin / 60): scattered(x) for arcmin, x in _HOLES.items()}
        z = (_Z_EDGES[1:] + _Z_EDGES[:-1]) / 2
        self._counts = {
            name: np.exp(-0.5 * ((z - peak) / _Z_WIDTH) ** 2) * rng.normal(1, 0.03, len(z))
            for name, peak in _Z_PEAKS.items()
        }

    def _uniform(self, size: int, rng: np.random.Generator) -> Floats:
        dec = np.degrees(np.arcsin(rng.uniform(self._sines[0], self._sines[1], size)))
        return np.column_stack([rng.uniform(self._ra[0], self._ra[1], size), dec])

    def _observed(self, tries: int, rng: np.random.Generator) -> Table:
        angles, workers = self._uniform(tries, rng), thread_count(None)
        vectors = unit_vectors(angles)
        tiles = self._tiles.query_ball_point(
            vectors, np.radians(_TILE_RADIUS), return_length=True, workers=workers
        )
        completeness = 1 - _MISSED_BY_A_TILE**tiles
        kept = rng.random(tries) < completeness
        for radius, holes in self._holes.items():
            distance, _ = holes.query(vectors[kept], distance_upper_bound=radius, workers=workers)
            kept[kept] = np.isinf(distance)
        ra, dec = angles[kept].T
        region, z = np.where(dec > self._border, b"N", b"S"), np.empty(len(ra))
        for name, counts in self._counts.items():
            ladder = np.append(0, counts.cumsum()) / counts.sum()
            z[region == name] = np.interp(rng.random(np.sum(region == name)), ladder, _Z_EDGES)
        density = _PEAK_DENSITY * completeness[kept] / (1 + np.exp((z - 0.9) / 0.05))
        return Table(
            {
                "RA": ra % 360,
                "DEC": dec,
                "Z": z,
                "NTILE": tiles[kept].astype(np.int16),
                "PHOTSYS": region,
                "WEIGHT": rng.lognormal(0, 0.1, len(z)),
                "WEIGHT_FKP": 1 / (1 + _FKP_POWER * density),
            }
        )

    def draw(self, size: int, *, rng: Seed = None) -> Table:
        """Draw independent points, to serve as data or as randoms, with DESI's column names.

        Parameters
        ----------
        size : int
            How many.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        astropy.table.Table
            RA and DEC in degrees, Z, NTILE, PHOTSYS, WEIGHT and WEIGHT_FKP. Weight the points by
            ``WEIGHT * WEIGHT_FKP``.

        Examples
        --------
        >>> ax.mocks.TiledSurvey(ra=(0, 10), dec=(25, 35)).draw(100, rng=1).colnames[:3]
        ['RA', 'DEC', 'Z']
        """
        size, rng = checked_size(size, _BYTES_PER_ROW), np.random.default_rng(rng)
        parts: list[Table] = []
        while sum(map(len, parts)) < size:
            parts.append(self._observed(min(2 * size, _MOST_TRIES), rng))
        return table.vstack(parts)[:size]
