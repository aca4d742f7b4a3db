"""A survey as a density in comoving coordinates, or on the unit sphere."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ..._util.arrays import Array, Floats
from ...backends import Points
from ...physics.distances import DistanceSpline
from ..base import Domain, Space
from ..radial.distribution import RadialDensity
from ..sky import healpix
from ..sky.density import SkyDensity
from ..sky.healpix import invert_steps, pixel_area
from .parts import Component, FittedPart


class SurveySampler:
    """Maps rows of uniform numbers to directions and, if there are three, to redshifts."""

    def __init__(self, parts: Sequence[Component]) -> None:
        self._parts = parts
        self.fractions = np.array([part.share for part in parts])
        self.skies = [SkyDensity(part.footprint) for part in parts]
        self.radials = [RadialDensity(x.redshifts) for x in parts if x.redshifts is not None]

    def __call__(self, uniform: Floats) -> tuple[Floats, Floats]:
        cumulative = np.concatenate([[0], np.cumsum(self.fractions)])
        part, within = invert_steps(cumulative / cumulative[-1], uniform[:, 0])
        directions, redshift = np.empty((len(uniform), 3)), np.zeros(len(uniform))
        for k, sky in enumerate(self.skies):
            rows = np.flatnonzero(part == k)
            directions[rows] = sky.draw(within[rows], uniform[rows, 1])
            if self.radials and uniform.shape[1] > 2:
                redshift[rows] = self._redshifts(k, directions[rows], uniform[rows, 2])
        return directions, redshift

    def _redshifts(self, k: int, directions: Floats, uniform: Floats) -> Floats:
        part, radial = self._parts[k], self.radials[k]
        if isinstance(part, FittedPart) and part.fit.variation:
            return part.fit.draw_redshifts(directions, uniform)
        return np.interp(uniform, radial.cumulative, radial.edges)


class SurveyDomain(Domain):
    """Points sit at their radial comoving distance, in curved space too."""

    def __init__(self, parts: Sequence[Component], space: Space) -> None:
        self._sampler = sampler = SurveySampler(parts)
        self.volume, self.on_sphere, self.dimensions = 1.0, space.angular, 2 if space.angular else 3
        self.shot_noise = any(sky.from_randoms for sky in sampler.skies)
        self._range = np.ones(2)
        if not space.angular:
            ends = np.array([radial.edges[[0, -1]] for radial in sampler.radials])
            self.distance = DistanceSpline(space.cosmology, space.unit, ends.max())
            self._range = self.distance(np.array([ends.min(), ends.max()]))
        corners = np.multiply.outer(
            self._range, np.concatenate([_bounds(x) for x in sampler.skies])
        )
        self.low, self.high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))

    @property
    def farthest(self) -> float:
        return float(self._range[1])

    @cached_property
    def peak(self) -> float:  # type: ignore[override]
        """Finite only if n(z) starts above z = 0; else that at the first bin's far end."""
        peaks = []
        for k, sky in enumerate(self._sampler.skies):
            per_volume = np.ones(1)
            if not self.on_sphere:
                radial = self._sampler.radials[k]
                near = np.where(radial.edges[:-1] > 0, radial.edges[:-1], radial.edges[1:])
                per_volume = radial.masses / np.diff(radial.edges) / self._volume_per_redshift(near)
            peaks.append(self._sampler.fractions[k] * sky.peak * per_volume.max())
        return float(sum(peaks))

    def _volume_per_redshift(self, redshift: Floats) -> Floats:
        return self.distance(redshift) ** 2 * self.distance.slope(redshift)

    def sample(self, uniform: Floats) -> Points:
        directions, redshift = self._sampler(uniform)
        return Points(
            directions if self.on_sphere else directions * self.distance(redshift)[:, None]
        )

    def _radial(self, positions: Floats) -> Iterator[tuple[Floats | float, Array | int]]:
        """Yield, part by part, the radial density and the bin of n(z) at each position."""
        if self.on_sphere:
            yield from [(1.0, 0)] * len(self._sampler.skies)
            return
        distance = np.sqrt(np.einsum("ij,ij->i", positions, positions))
        inside = (distance >= self._range[0]) & (distance < self._range[1]) & (distance > 0)
        redshift = self.distance.redshift(np.where(inside, distance, self._range[1]))
        per_redshift = inside / np.where(inside, distance**2 * self.distance.slope(redshift), 1)
        for radial in self._sampler.radials:
            bins = np.searchsorted(radial.edges, redshift, side="right")
            yield np.pad(radial.masses / np.diff(radial.edges), 1)[bins] * per_redshift, bins

    def density(self, positions: Floats) -> Floats:
        sampler, density = self._sampler, np.zeros(len(positions))
        for k, (radial, _) in enumerate(self._radial(positions)):
            density += sampler.fractions[k] * sampler.skies[k].at(positions) * radial
        return density

    def density_beside(self, first: Floats, positions: Floats) -> Floats:
        density, total, change = np.zeros((3, len(positions)))
        radials = zip(self._radial(first), self._radial(positions), strict=True)
        for k, ((radial1, bins1), (radial2, bins2)) in enumerate(radials):
            fraction, sky = self._sampler.fractions[k], self._sampler.skies[k]
            origin = fraction * sky.at(first) * radial1
            plain = fraction * sky.at(positions) * radial2
            distinct = fraction * sky.beside(first, positions) * radial2
            if not self.on_sphere:
                radial = self._sampler.radials[k]
                own = (bins1 == bins2) * np.pad(radial.self_pairs, 1)[bins2]
                distinct *= (1 - own) / radial.distinct
            density += plain
            total += origin
            change += origin * (distinct - plain)
        return density + change / np.maximum(total, 1e-300)


class TransverseDomain(SurveyDomain):
    """Directions, each with the distance that ``distance_at`` gives its redshift."""

    def __init__(
        self, parts: Sequence[Component], space: Space, distance_at: Callable[[Floats], Floats]
    ) -> None:
        super().__init__(parts, space)
        self.dimensions, self._distance_at = 3, distance_at

    def sample(self, uniform: Floats) -> Points:
        directions, redshift = self._sampler(uniform)
        return Points(directions, extras={"distance": self._distance_at(redshift)})


def _bounds(sky: SkyDensity) -> Floats:
    """Return two corners of a box around a footprint's unit vectors."""
    centres = healpix.pixel_centres(sky.nside, sky.pixels) @ sky.rotation.T
    margin = 1.1 * np.sqrt(pixel_area(sky.nside))  # no pixel reaches farther from its centre
    return np.clip([centres.min(axis=0) - margin, centres.max(axis=0) + margin], -1, 1)
