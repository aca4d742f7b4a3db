"""Samples of data and windows, in coordinates that both can be given in."""

import zlib
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from ..._util.arrays import Array, Floats, frozen
from ...backends import Points
from ...catalog import Catalog
from ...catalog.sky import angles_of
from ...windows import Survey, Window
from ...windows.base import Converter
from ...windows.survey.domain import SurveySampler

Kind = Literal["angles", "redshift", "space"]

_KEY_POINTS = 1024


@lru_cache(maxsize=8)
def _jitter(size: int) -> Floats:
    return frozen(np.arange(size) + np.random.default_rng(0).random(size))


def spread_rows(length: int, size: int) -> Array | slice:
    """Return a stratified sample: one row from each of ``size`` equal stretches."""
    return slice(None) if length <= size else (_jitter(size) * (length / size)).astype(np.intp)


@lru_cache(maxsize=8)
def _latin_hypercube(size: int, ndim: int) -> Floats:
    """Return points that are even along each axis, but cannot resonate with the cells."""
    steps = np.tile(_jitter(size) / size, (ndim, 1))
    return frozen(np.random.default_rng(0).permuted(steps, axis=1).T.copy())


@dataclass(frozen=True)
class Sampler:
    """Gives rows of (RA, Dec), of (RA, Dec, redshift), or of Cartesian coordinates."""

    kind: Kind
    converter: Converter

    @classmethod
    def common_to(cls, data: Catalog, window: Window | Catalog, converter: Converter) -> "Sampler":
        if converter.angular:
            return cls("angles", converter)
        catalogs = [x for x in (data, window) if isinstance(x, Catalog)]
        direct = isinstance(window, Survey | Catalog)
        direct &= all(x.redshift is not None for x in catalogs)
        return cls("redshift" if direct else "space", converter)

    def __call__(self, source: Window | Catalog, size: int) -> Points:
        """Return at most ``size`` points. No weight is negative."""
        if isinstance(source, Catalog):
            return self._of_catalog(source, size)
        if isinstance(source, Survey) and self.kind != "space":
            directions, redshift = SurveySampler(source.components)(_latin_hypercube(size, 3))
            return Points(self._on_sky(angles_of(directions), redshift))
        domain = source.domain(self.converter.space(source))
        positions, weights, _ = domain.sample(_latin_hypercube(size, domain.dimensions))
        points = Points(angles_of(positions) if self.kind == "angles" else positions, weights)
        return points if weights is None else points.take(np.flatnonzero(weights))

    def _on_sky(self, angles: Floats, redshift: Floats | None) -> Floats:
        if self.kind == "angles" or redshift is None:
            return angles
        return np.column_stack([angles, redshift])

    def _of_catalog(self, catalog: Catalog, size: int) -> Points:
        part = catalog if len(catalog) <= size else catalog[spread_rows(len(catalog), size)]
        weights = part.weight
        if weights is not None and weights.min() < 0:  # no density to compare, if both signs occur
            weights = -weights if weights.max() <= 0 else None
        if self.kind == "space":
            return Points(self.converter.points(part).positions, weights)
        return Points(self._on_sky(part.angles(), part.redshift), weights)

    def key(self, window: Window | Catalog) -> Hashable:
        """Return what changes with this window's points, at far less cost than a full sample."""
        if isinstance(window, Survey | Catalog) and self.kind != "space":
            return None  # they depend on no unit or cosmology
        arrays = [np.ascontiguousarray(x) for x in self(window, _KEY_POINTS) if x is not None]
        return type(window).__name__, *(zlib.crc32(x.data) for x in arrays)


def map_shot_noise(window: Window | Catalog) -> float:
    """Return max(share / randoms) over a survey's maps, whose noise repeats in every slice."""
    if not isinstance(window, Survey) or not any(x.footprint.is_from_randoms for x in window.parts):
        return 0.0
    sampler = SurveySampler(window.parts)
    return float(max(sampler.fractions * [1 - sky.distinct for sky in sampler.skies]))


def dither(points: Points) -> Points:
    """Spread values that were rounded, or lie on a lattice, evenly over their steps."""
    positions, rng = points.positions.copy(), np.random.default_rng(1)
    for column in positions.T:
        steps = np.diff(np.unique(column))
        if 0 < len(steps) < len(column) / 2 and np.median(steps) < 1.5 * np.quantile(steps, 0.05):
            column += np.median(steps) * rng.uniform(-0.5, 0.5, len(column))
    return points if (positions == points.positions).all() else points._replace(positions=positions)
