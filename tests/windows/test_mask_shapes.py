"""Making, combining, storing and drawing from masks."""

import copy
import pickle
from functools import reduce
from operator import or_

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from support.helpers import SAMPLES, assert_within
from support.mask_cases import (
    by_every_polygon,
    disc_area,
    mangle_text,
    random_polygons,
    rectangle_area,
    scattered,
    weighted_area,
    weights_at,
)

import astro_xi as ax
from astro_xi.io.saved import container
from astro_xi.windows.sky.footprint import encode
from astro_xi.windows.sky.shapes.raster import points_in

rectangle, circles = ax.Footprint.from_rectangle, ax.Footprint.from_circles


def pieces(rng):
    """Return footprints of every kind, each with its weight as a function of a SkyCoord."""

    def of_map(nside, frame):
        values = rng.choice([0, 0.5, 1], 12 * nside**2)
        return ax.Footprint(values, frame=frame), lambda x: values[
            healpy.vec2pix(nside, *x.transform_to(frame).cartesian.xyz.value)
        ]

    centres = SkyCoord(**scattered(30, rng), unit="deg")
    band = rectangle([-100, 150], [-30, 60], frame="galactic")
    return [
        of_map(2, "icrs"),
        of_map(8, "icrs"),
        of_map(6, "icrs"),
        of_map(4, "galactic"),
        (circles(centres, 20), lambda x: 1.0 * (x[:, None].separation(centres).deg < 20).any(1)),
        (
            band,
            lambda x: (
                1.0 * ((x.galactic.l.deg + 100) % 360 < 250) * (abs(x.galactic.b.deg - 15) < 45)
            ),
        ),
    ]


def mixture(rng):
    return (
        reduce(or_, (x for x, _ in pieces(rng)[:3])).without(pieces(rng)[4][0]) & pieces(rng)[5][0]
    )


@pytest.mark.parametrize(
    ("ra", "dec", "width"),
    [
        ([350, 10], [-5, 5], 20),
        ([-10, 10] * u.deg, [-300, 300] * u.arcmin, 20),
        ([2, 20] * u.hourangle, [60, 90], 270),
        ([0, 180], [-90, 0], 180),
        ([0, 360], [89.9, 90], 360),
        ([150, 150.02], [2, 2.01], 0.02),
    ],
)
def test_the_area_of_a_rectangle(ra, dec, width):
    wanted = rectangle_area(width, *u.Quantity(dec, u.deg).value)
    assert rectangle(ra, dec, nside=64).area.value == pytest.approx(wanted, rel=1e-5)


def test_the_edges_of_a_rectangle_are_inside():
    ra, dec = np.meshgrid(np.linspace(129, 341, 5), np.linspace(-1, 3, 5))
    assert rectangle([129, 341], [-1, 3]).contains({"ra": ra.ravel(), "dec": dec.ravel()}).all()


def test_circles_overlap_and_take_any_frame():
    pole = SkyCoord(0, 90, unit="deg", frame="galactic")
    assert circles(pole, 30 * u.deg, nside=32).area.value == pytest.approx(disc_area(30), rel=1e-5)
    assert circles(pole, 30).contains(pole).tolist() == [True]
    nested = circles([[0, 90], [10, 89], [0, 0]], [3, 1, 0.001], nside=32)
    assert nested.area.value == pytest.approx(disc_area(3) + disc_area(0.001), rel=1e-5)


def test_edge_pixels_hold_the_covered_fraction():
    """The equator halves the pixels of one ring."""
    north = rectangle([0, 360], [0, 90], nside=4)
    np.testing.assert_array_equal(north.pixels, np.arange(104))
    np.testing.assert_allclose(north.values, [1] * 88 + [0.5] * 16, atol=1e-4)


def test_the_resolution_follows_the_mask():
    wide, narrow = rectangle([0, 90], [0, 60]), rectangle([0, 9], [0, 6])
    assert narrow.nside >= 8 * wide.nside
    assert np.mean(wide.values < 1) < 0.02


@settings(max_examples=30)
@given(
    st.integers(0, 2**32 - 1),
    st.lists(st.tuples(st.sampled_from("&|-"), st.integers(0, 5)), min_size=2, max_size=4),
)
def test_any_combination(seed, steps):
    rng = np.random.default_rng(seed)
    known, coords = pieces(rng), SkyCoord(**scattered(500, rng), unit="deg")
    footprint, wanted = known[steps[0][1]][0], known[steps[0][1]][1](coords)
    for sign, number in steps[1:]:
        other, weights = known[number][0], known[number][1](coords)
        wanted = {
            "&": wanted * weights,
            "|": np.fmax(wanted, weights),
            "-": wanted * (weights == 0),
        }[sign]
        if not wanted.any():
            return
        footprint = {"&": footprint.__and__, "|": footprint.__or__, "-": footprint.without}[sign](
            other
        )
    own = coords.transform_to(footprint.frame).spherical
    np.testing.assert_array_equal(
        weights_at(footprint, {"ra": own.lon.deg, "dec": own.lat.deg}), wanted
    )
    np.testing.assert_array_equal(footprint.contains(coords), wanted > 0)
    # A pixel that is called even must be so, or the map and the area would be wrong.
    for order in range(8) if footprint.exact else ():
        pixels = rng.integers(12 * 4**order, size=3000)
        even = footprint.exact.shape.constant(order, pixels)
        assert (
            np.isnan(even) | (even == footprint.exact.shape.at(points_in(order, pixels, rng)))
        ).all()


def test_maps_combine_to_a_map(rng):
    coarse, fine = rng.choice([0, 0.5, 1], 48), rng.choice([0, 2, 3], 768)
    a, b, upgraded = ax.Footprint(coarse), ax.Footprint(fine), healpy.ud_grade(coarse, 8)
    assert a & b == ax.Footprint(upgraded * fine)
    assert a | b == ax.Footprint(np.maximum(upgraded, fine))
    assert a.without(b) == ax.Footprint(upgraded * (fine == 0))


def test_two_hemispheres_in_different_frames():
    """They share a lune, whose area goes as the angle between their equators."""
    tilt = SkyCoord(0, 90, unit="deg").galactic.b.deg + 90
    north = rectangle([0, 360], [0, 90], nside=16)
    galactic = rectangle([0, 360], [0, 90], frame="galactic")
    assert (north & galactic).area.value == pytest.approx(disc_area(90) * tilt / 180, rel=1e-5)
    assert (galactic | north).area.value == pytest.approx(
        disc_area(90) * (2 - tilt / 180), rel=1e-5
    )


def test_a_loop_over_many_small_masks():
    footprint = rectangle([0, 40], [-1, 1], nside=64)
    for ra in np.arange(0.2, 40, 0.4):
        footprint = footprint.without(circles([ra, 0], 0.1))
    assert footprint.area.value == pytest.approx(
        rectangle_area(40, -1, 1) - 100 * disc_area(0.1), 2e-5
    )


@pytest.mark.slow
def test_randoms_follow_the_exact_weights(rng, tmp_path):
    polygons = random_polygons(rng, 20, 0.03)
    (tmp_path / "mask").write_text(mangle_text(polygons))
    footprint = ax.Footprint.read(tmp_path / "mask", nside=8)  # far too coarse to help
    survey = ax.Survey(footprint, ax.RedshiftDistribution([0.1, 0.2], [1]))
    even = by_every_polygon(polygons, scattered(400_000, rng, (-12, 12), (-12, 12)))
    assert weighted_area(footprint) == pytest.approx(
        even.mean() * rectangle_area(24, -12, 12), 0.02
    )
    for source in (footprint, survey):
        ra, dec = source.draw_randoms(20_000, rng=1).angles().T
        drawn = by_every_polygon(polygons, {"ra": ra, "dec": dec})
        assert drawn.all()
        assert len(np.unique(ra + 1j * dec)) == len(ra)
        shares = np.array([even[even == x].sum() for x in (0.25, 0.5, 1)]) / even.sum()
        assert_within(
            [np.sum(drawn == x) for x in (0.25, 0.5, 1)],
            20_000 * shares,
            np.sqrt(30_000 * shares),
            4,
        )
    np.testing.assert_array_equal(survey.draw_randoms(20_000, rng=1).angles()[:, 0], ra)


def test_every_kind_reads_back_the_same(rng, tmp_path):
    points, path = scattered(500, rng), tmp_path / "mask.fits"
    randoms = ax.Footprint.from_catalog(points)
    for footprint in (mixture(rng), circles([0, 0], 180), randoms, pieces(rng)[3][0]):
        footprint.write(path, overwrite=True)
        ax.Survey(footprint).write(tmp_path / "survey.fits", overwrite=True)
        copies = copy.deepcopy(footprint), pickle.loads(pickle.dumps(footprint))
        for found in (
            ax.Footprint.read(path),
            ax.Survey.read(tmp_path / "survey.fits").footprint,
            *copies,
        ):
            assert found == footprint
            assert hash(found) == hash(footprint)
            np.testing.assert_array_equal(found.contains(points), footprint.contains(points))
    with pytest.raises(FileExistsError):
        footprint.write(path)
    with pytest.raises(ax.InputError, match="saved Survey"):
        ax.Footprint.read(tmp_path / "survey.fits")


def test_a_mask_of_format_2():
    stored = ax.Footprint.read(SAMPLES / "format_2/footprint.fits.gz")
    points = scattered(3000, np.random.default_rng(0))
    assert np.count_nonzero(stored.contains(points)) == 1967  # as when it was written


def test_a_saved_mask_whose_arrays_disagree(tmp_path):
    record = encode(circles([0, 0], 1))
    record["shape"]["starts"] = np.array([0, 9])
    container.write(tmp_path / "mask", "Footprint", record, overwrite=False)
    with pytest.raises(ax.InputError, match="damaged"):
        ax.Footprint.read(tmp_path / "mask")


def test_the_plot_zooms_to_the_mask():
    axes = rectangle([359.9, 0.1], [2, 2.1]).plot(ax=Figure().subplots())
    np.testing.assert_allclose(np.sort(axes.get_xlim()), [-0.1, 0.1], atol=0.02)
    np.testing.assert_allclose(axes.get_ylim(), [2, 2.1], atol=0.02)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: rectangle([0, 10], [5, -5]), "lower declination"),
        (lambda: rectangle([0, 10], [0, 100]), "beyond 90"),
        (lambda: rectangle([3, 3], [0, 1]), "no area"),
        (lambda: rectangle([0, 400], [0, 1]), "over 360"),
        (lambda: rectangle(10, 5), "pair of limits"),
        (lambda: rectangle([0, 1] * u.Mpc, [0, 1]), "unit of angle"),
        (lambda: rectangle([0, 1], [0, 1], nside=100), "power of two"),
        (lambda: circles([[0, 0], [1, 1]], [1, 2, 3]), "one for each of the 2"),
        (lambda: circles([[0, 0], [1, 1]], [1, -1]), "circle 1: its radius is negative"),
        (lambda: circles([0, np.nan], 1), "not finite"),
        (lambda: ax.Footprint.read("mask.ply", weighted="no"), "True, False or None"),
        (lambda: circles([1, 2, 3], 1), "rows of"),
        (lambda: circles([0, 0], 1) & circles([5, 0], 1), "empty"),
        (lambda: rectangle([0, 1], [0, 1]) & rectangle([0, 1], [-1, 0]), "empty"),
        (lambda: ax.Footprint(np.ones(12)).without(ax.Footprint(np.ones(48))), "empty"),
        (lambda: circles([0, 0], 1).without("stars.ply"), "Footprint.read"),
        (
            lambda: circles([0, 0], 9) & ax.Footprint.from_catalog({"ra": [1.0], "dec": [9.0]}),
            "shot noise",
        ),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(ax.InputError, match=message):
        mistake()


def test_threads_and_progress_reach_the_test_of_objects_against_shapes(monkeypatch):
    field, steps, pools = circles([0, 0], 5), set(), set()
    data, run = field.draw_randoms(70_000, rng=1), ax.backends.Execution.map

    def watched(execution, function, tasks):
        pools.add(execution.threads)
        return run(execution, function, tasks)

    monkeypatch.setattr(ax.backends.Execution, "map", watched)
    options = {"bins": ax.Bins(theta=[0.1, 0.2] * u.deg), "method": ax.get_method("qmc", points=16)}
    ax.expected_pairs(field, data, threads=3, progress=lambda x, _: steps.add(x), **options)
    assert "testing objects against the mask" in steps
    assert pools <= {1, 3}
