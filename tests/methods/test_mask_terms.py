"""RR and DR of exact shapes, on scales that their maps cannot resolve."""

from itertools import pairwise

import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import quad
from support.helpers import assert_within
from support.mask_cases import starry_field

import astro_xi as ax
from astro_xi.methods.factorized.limits import Shelf
from astro_xi.methods.factorized.maps.spirals import Spirals
from astro_xi.methods.factorized.tabulate.layers import Field
from astro_xi.windows.sky.density import SkyDensity


def discs(count, radius, nside):
    centres = np.column_stack([np.arange(count) * 1.0, np.zeros(count)])
    return ax.Footprint.from_circles(centres, radius, nside=nside)


def pairs_in_discs(count, radius, edges):
    """From the distribution of distances between two points of a small disc."""
    t = edges / (2 * radius)
    below = 1 + 2 / np.pi * ((4 * t**2 - 1) * np.arccos(t) - t * (1 + 2 * t**2) * np.sqrt(1 - t**2))
    return np.diff(below) / count


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("factorized", {"tolerance": 2e-3}),
        ("factorized", {"samples": 2**19}),
        pytest.param("qmc", {"tolerance": 2e-3}, marks=pytest.mark.slow),
    ],
)
def test_discs_smaller_than_a_pixel(method, options):
    edges = np.array([0.001, 0.01, 0.03, 0.06, 0.1])
    bins, method = ax.Bins(theta=edges * u.deg), ax.get_method(method, **options)
    found = ax.expected_pairs(discs(20, 0.06, 256), bins=bins, method=method)
    np.testing.assert_allclose(found.normalized, pairs_in_discs(20, 0.06, edges), rtol=8e-3)


@pytest.mark.slow
def test_a_tolerance_takes_the_shapes_beyond_four_pixels():
    """There the map alone is 1e-3 off."""
    edges = np.array([0.06, 0.08, 0.11, 0.15])
    method = ax.get_method("factorized", tolerance=2e-4)
    found = ax.expected_pairs(
        discs(1, 0.15, 4096), bins=ax.Bins(theta=edges * u.deg), method=method
    )
    np.testing.assert_allclose(found.normalized, pairs_in_discs(1, 0.15, edges), rtol=6e-4)


@pytest.mark.slow
def test_terms_match_randoms_in_the_exact_shapes(rng, cosmology):
    """The map alone would be several per cent low in the first bins."""
    survey = ax.Survey(starry_field(rng, 2048), ax.RedshiftDistribution([0.1, 0.11], [1]))
    data, randoms = survey.draw_randoms(20_000, rng=1), survey.draw_randoms(400_000, rng=2)
    bins = ax.Bins(rp=np.geomspace(0.03, 2, 7) * ax.Mpc_h, pi=[0, 10] * ax.Mpc_h)
    options = {"bins": bins, "cosmology": cosmology}
    found = ax.correlate(data, window=survey, regions=8, **options)
    for term, first in (("RR", ()), ("DR", (data,))):
        counted = ax.count_pairs(*first, randoms, **options)
        noise = np.hypot(np.sqrt(2 / counted.counts), 1e-3)
        assert_within(found.counts[term].normalized / counted.normalized, 1, noise, 4)
    assert_within(found.xi, 0, np.sqrt(2 / found.counts["DD"].counts), 4)


def test_mocks_are_thinned_by_the_exact_shapes(rng, cosmology):
    survey = ax.Survey(starry_field(rng, 64), ax.RedshiftDistribution([0.1, 0.11], [1]))
    mock = ax.mocks.Poisson(0.1 / ax.Mpc_h**3).draw(survey, cosmology=cosmology, rng=0)
    assert len(mock) > 300
    assert survey.contains(mock).all()


@pytest.mark.slow
def test_a_cache_tells_masks_apart(tmp_path):
    options = {"bins": ax.Bins(theta=[0.5, 1] * u.deg), "cache": tmp_path, "check": False}
    data = discs(1, 1, 64).draw_randoms(100, rng=0)
    terms = [ax.correlate(data, window=discs(1, x, 64), **options).counts["RR"] for x in (1, 1.1)]
    assert terms[0].normalized > 1.05 * terms[1].normalized


def test_the_parts_of_mixed_pixels_give_what_the_shapes_themselves_give(rng):
    field = ax.Footprint.from_rectangle([-30, 30], [20, 70], nside=32)  # it reaches the polar zone
    mask = field.without(ax.Footprint.from_circles(field.draw_randoms(200, rng=0), 1, nside=32))
    sky, lattice = SkyDensity(mask), Field(mask, Shelf(1e9)).lattice(of_ceilings=True)
    parts, centres, looked_up = mask.exact.raster().parts, sky.draw(rng.random(300)), []

    def means(known):
        def at(points):
            looked_up.append(len(points))
            return sky.of_shapes(points)

        spirals, stop = Spirals(np.array([0.01, 0.03, 0.08]), 16), np.zeros(1, np.int32)
        return spirals.exact_means(centres, lattice, known, at, np.random.default_rng(1), stop)

    np.testing.assert_allclose(means(parts), means(0 * parts), rtol=1e-6)
    assert looked_up[0] < 0.4 * looked_up[1]


@pytest.mark.slow
def test_a_square_degree_at_every_angle_is_as_good_as_it_states():
    def density(r):  # of the distance between two points of a unit square
        low, high = np.arccos(min(1 / r, 1)), np.arcsin(min(1 / r, 1))
        return 4 * r * quad(lambda t: (1 - r * np.cos(t)) * (1 - r * np.sin(t)), low, high)[0]

    edges = np.linspace(0, 1.3, 14)
    exact = np.array([quad(density, *x)[0] for x in pairwise(edges)])
    square = ax.Footprint.from_rectangle([150, 151], [-0.5, 0.5])
    found = ax.expected_pairs(square, bins=ax.Bins(theta=edges * u.deg))
    assert (found.error < 1e-4 * exact)[:7].all()
    assert_within(found.counts, exact, np.hypot(found.error, 2e-5 * exact), 4)  # the sky is curved
