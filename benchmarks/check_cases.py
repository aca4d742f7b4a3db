"""Clustered mocks that fit their windows, and ways to make them not fit."""

from functools import cache

import healpy as hp
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from scipy import fft

import astro_xi as ax

COSMOLOGY = FlatLambdaCDM(100, 0.3)


def thomas(size, clusters, sigma, *, equal=True):
    """Gaussian clusters in the periodic unit cube, of equal or of Pareto-distributed richness."""

    def draw(rng):
        richness = np.ones(clusters) if equal else 1 + rng.pareto(1.1, clusters)
        hosts = rng.choice(clusters, size, p=richness / richness.sum())
        radii = sigma * (richness / richness.mean()) ** (1 / 3)
        return rng.normal(rng.random((clusters, 3))[hosts], radii[hosts, None]) % 1

    return draw


def lognormal(size, side, bias=1.5, cells=48):
    """A field with about the spectrum of galaxies, in a box of ``side`` Mpc/h."""

    def draw(rng):
        waves = 2 * np.pi * fft.fftfreq(cells, side / cells)
        k = np.sqrt(sum(x**2 for x in np.ix_(waves, waves, waves[: cells // 2 + 1])))
        power = bias**2 * 5e4 * (k / 0.02) / (1 + (k / 0.02) ** 2) ** 1.15 * np.exp(-4 * k**2)
        noise = fft.rfftn(rng.normal(size=(cells,) * 3))
        density = np.exp(fft.irfftn(noise * np.sqrt(power * (cells / side) ** 3))).ravel()
        chosen = rng.permutation(np.repeat(np.arange(cells**3), _counts(size, density, rng)))
        corners = np.stack(np.unravel_index(chosen, (cells,) * 3), axis=1)
        return ((corners + rng.random((size, 3))) / cells + rng.random(3)) % 1

    return draw


def _counts(size, density, rng):
    return rng.multinomial(size, density / density.sum())


@cache
def _subhaloes():
    return ax.datasets.load("eagle").positions.value / 50.0


def eagle(size):
    """Subhaloes of a 50 Mpc box, thinned, shifted and turned."""

    def draw(rng):
        points = _subhaloes()[rng.choice(len(_subhaloes()), size, replace=False)]
        return (points[:, rng.permutation(3)] + rng.random(3)) % 1

    return draw


PROCESSES = {
    "unclustered": lambda n: thomas(n, 50 * n, 0.1),
    "groups of 5": lambda n: thomas(n, n // 5, 0.003),
    "clusters of 50": lambda n: thomas(n, n // 50, 0.01),
    "100 clusters": lambda n: thomas(n, 100, 0.02),
    "100 wide clusters": lambda n: thomas(n, 100, 0.07),
    "20 clusters": lambda n: thomas(n, 20, 0.03),
    "Pareto richness": lambda n: thomas(n, n // 10, 0.008, equal=False),
    "lognormal, 1000 Mpc/h": lambda n: lognormal(n, 1000),
    "lognormal, 300 Mpc/h": lambda n: lognormal(n, 300),
    "lognormal, 100 Mpc/h": lambda n: lognormal(n, 100, bias=1),
    "EAGLE": eagle,
}


def disc(ra, dec, radius, nside=128):
    values = np.zeros(12 * nside**2)
    values[hp.query_disc(nside, hp.ang2vec(ra, dec, lonlat=True), np.radians(radius))] = 1
    return ax.Footprint(values)


@cache
def cone(radius, near, far):
    """A survey of uniform density, which fits in a cube when seen along its x axis."""
    edges = np.linspace(near, far, 41)
    volumes = np.diff(COSMOLOGY.comoving_distance(edges).value ** 3)
    return ax.Survey(disc(0, 0, radius), ax.RedshiftDistribution(edges, volumes))


def in_cone(points, survey):
    """Fit the unit cube around a survey, and return the points inside it."""
    space = ax.Space(ax.Mpc_h, COSMOLOGY, 3)
    domain = survey.domain(space)
    positions = domain.low + points * (domain.high - domain.low).max()
    return survey.as_catalog(positions[domain.density(positions) > 0], space)


def _in_box(*sides):
    def cut(points):
        points = points[:, : len(sides)]
        return ax.Catalog.from_cartesian(points[(points < sides).all(axis=1)]), ax.Box(sides)

    return cut


def _in_ball(points):
    inside = np.linalg.norm(points - 0.5, axis=1) < 0.5
    return ax.Catalog.from_cartesian(points[inside]), ax.Ball(0.5, [0.5] * 3)


def _in_survey(*shape, randoms=False, angular=False):
    @cache
    def window():
        return cone(*shape).draw_randoms(100_000, rng=1) if randoms else cone(*shape)

    def cut(points):
        data = in_cone(points, cone(*shape))
        return ax.Catalog.from_sky(data.coords) if angular else data, window()

    return cut


ALL_SKY = ax.Footprint(np.ones(12))


def on_the_sky(points):
    """Return the directions of the points in a ball, as seen from its centre."""
    distances = np.linalg.norm(points - 0.5, axis=1)
    return (points - 0.5)[(distances > 0.05) & (distances < 0.5)]


def as_directions(vectors):
    return SkyCoord(*hp.vec2ang(vectors, lonlat=True), unit="deg")


@cache
def _cube_of_randoms():
    return ax.Catalog.from_cartesian(np.random.default_rng(1).random((100_000, 3)))


# Each takes points of the unit cube, and returns data and their window.
SHAPES = {
    "periodic": lambda points: (ax.Catalog.from_cartesian(points), ax.PeriodicBox(1)),
    "slab": _in_box(1, 0.4, 0.16),
    "rod": _in_box(1, 0.2, 0.2),
    "square": _in_box(1, 1),
    "ball": _in_ball,
    "cube of randoms": lambda points: (ax.Catalog.from_cartesian(points), _cube_of_randoms()),
    "cone": _in_survey(25, 0.02, 0.15),
    "pencil": _in_survey(8, 0.02, 0.15),
    "shell": _in_survey(30, 0.4, 0.5, randoms=True),
    "sky": _in_survey(30, 0.4, 0.5, angular=True),
    "all sky": lambda points: (as_directions(on_the_sky(points)), ALL_SKY),
}
