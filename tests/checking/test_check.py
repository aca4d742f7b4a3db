"""The check of data against their window. The samples are unclustered unless they say otherwise."""

import re
import warnings
from dataclasses import replace
from functools import cache

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18
from hypothesis import given
from hypothesis import strategies as st
from support.helpers import cap_survey

import astro_xi as ax
from astro_xi.checking.reference import Reference

cartesian = ax.Catalog.from_cartesian
SIZE = 20_000


def disc(ra, dec, radius):
    values = np.zeros(12 * 64**2)
    values[healpy.query_disc(64, healpy.ang2vec(ra, dec, lonlat=True), np.radians(radius))] = 1
    return ax.Footprint(values)


EDGES = np.linspace(0.3, 0.5, 21)
UNIFORM = ax.RedshiftDistribution(EDGES, np.diff(Planck18.comoving_distance(EDGES).value ** 3))
SURVEY = ax.Survey(disc(5, 10, 20), UNIFORM)  # across RA = 0


@cache
def drawn(size, seed):
    return SURVEY.draw_randoms(size, rng=seed)


def columns(catalog):
    ra, dec = catalog.angles().T
    return (ra + 180) % 360 - 180, dec, catalog.redshift


def on_sky(ra, dec, redshift=None, weight=None):
    return ax.Catalog.from_sky(SkyCoord(ra, dec, unit="deg"), redshift=redshift, weight=weight)


def in_groups(catalog, rng, members=4):
    ra, dec, z = (np.repeat(x, members) for x in columns(catalog))
    scattered = on_sky(*rng.normal([ra, dec], 0.1), rng.normal(z, 1e-3))
    return scattered[SURVEY.contains(scattered)]


@pytest.fixture(params=["survey", "randoms"])
def window(request):
    return SURVEY if request.param == "survey" else drawn(100_000, 2)


# The chance to be kept, and what the message must say. Each adds from 0.03 to 0.04 to xi.
SELECTIONS = {
    "cut in z": (lambda ra, dec, z: z < 0.4955, r"redshift 0\.49[56].* no data.*cut in redshift"),
    "cut in RA": (
        lambda ra, dec, z: ra < 22.6,
        r"RA 2[23][.\d]* to 2[56].* no data.*cut or a veto",
    ),
    "stripe": (lambda ra, dec, z: np.abs(dec - 7) > 0.5, r"Dec 6\.\d* to 7\.\d* there are no data"),
    "n(z)": (lambda ra, dec, z: np.exp(-3.3 * (z - 0.3)), r"redshift.*an n\(z\) that is not"),
    "half": (lambda ra, dec, z: 1 - 0.31 * (ra > 5), r"RA .*a completeness"),
}


@pytest.mark.parametrize("name", SELECTIONS)
@pytest.mark.parametrize("grouped", [False, True])
def test_a_selection_on_the_data_alone(name, grouped, window, rng):
    chance, words = SELECTIONS[name]
    expected = 1.0 * chance(*columns(drawn(100_000, 2)))
    shift = expected.var() / expected.mean() ** 2  # in a uniform window, on small scales
    assert 0.03 < shift < 0.04
    data = in_groups(drawn(8_000, 1), rng) if grouped else drawn(32_000, 1)
    assert ax.check(data, window)
    report = ax.check(data[rng.random(len(data)) < chance(*columns(data))][:SIZE], window)
    assert re.search(words, report.problems[0])
    assert len(report.problems) == 1
    assert 0.5 < report.offset / shift < 1.5


def test_the_stated_offset_is_what_xi_shows():
    data = drawn(SIZE, 1)
    options = {"bins": ax.Bins(s=[5, 15] * ax.Mpc_h), "window": SURVEY, "cosmology": Planck18}
    options["method"] = ax.get_method("factorized", samples=1 << 18)
    with pytest.warns(ax.XiWarning, match="do not fit their window.*check=False") as caught:
        result = ax.correlate(cut := data[data.redshift < 0.46], **options)
    assert [x.filename for x in caught] == [__file__]
    stated = float(re.search(r"adds roughly (\S+) to xi", str(caught[0].message))[1])
    assert stated == pytest.approx(result.xi[0], rel=0.25)
    assert ax.correlate(cut, check=False, **options) == result


def test_a_round_hole_among_groups(window, rng):
    data = in_groups(drawn(SIZE // 6, 1), rng, members=6)
    centre = SkyCoord(9, 3, unit="deg")
    [problem] = ax.check(data[data.coords.separation(centre) > 3.6 * u.deg], window).problems
    assert "there are no data" in problem


WEIGHTS = {
    "redshift": lambda ra, dec, z: 1 / (1 + 0.8 * np.exp(-(((z - 0.42) / 0.04) ** 2))),
    "tiles": lambda ra, dec, z: 1 + 0.18 * np.sign(np.sin(ra * 0.7) * np.sin(dec * 0.7)),
}


@pytest.mark.parametrize("name", WEIGHTS)
def test_a_weight_on_one_side(name, rng):
    plain = in_groups(drawn(SIZE // 4, 1), rng), drawn(100_000, 2)
    data, randoms = (on_sky(*columns(x), WEIGHTS[name](*columns(x))) for x in plain)
    assert ax.check(data, randoms)
    assert "a weight that the data have and the window lacks" in str(ax.check(data, plain[1]))
    assert "a weight that the data have and the window lacks" in str(ax.check(data, SURVEY))
    assert "a weight that the window has and the data lack" in str(ax.check(plain[0], randoms))


def test_a_weight_that_makes_up_for_missing_objects(window, rng):
    data = drawn(32_000, 1)
    completeness = WEIGHTS["tiles"](*columns(data)) / 1.18
    assert ax.check(
        on_sky(*columns(data), 1 / completeness)[rng.random(32_000) < completeness], window
    )


def test_fields_with_unequal_randoms():
    other = ax.Survey(disc(180, 30, 14), UNIFORM)
    data = ax.Catalog.concatenate([drawn(13_400, 1), other.draw_randoms(6_600, rng=3)])

    def with_randoms(first, second):
        parts = [drawn(first, 2), other.draw_randoms(second, rng=4)]
        return ax.check(data, ax.Catalog.concatenate(parts))

    assert with_randoms(67_000, 33_000)
    assert re.search("the field of RA.*Correlation.combine", str(with_randoms(58_000, 42_000)))


def test_data_outside_the_randoms():
    data, randoms = drawn(SIZE, 1), drawn(100_000, 2)
    [problem] = ax.check(data, randoms[randoms.redshift > 0.33]).problems
    assert re.search(r"lie outside.*a cut that was made on the window alone", problem)
    stripe = np.abs(randoms.angles()[:, 1] - 7) < 0.5
    assert re.search(r"Dec [67]", str(ax.check(data, randoms[~stripe])))


@pytest.mark.parametrize(
    ("cause", "mistake"),
    [
        ("RA in hours", lambda ra, dec: (ra % 360 / 15, dec)),
        ("RA and Dec swapped", lambda ra, dec: (dec, ra)),
        ("angles in radians", lambda ra, dec: np.radians([ra % 360, dec])),
    ],
)
def test_angles_that_are_not_what_they_seem(cause, mistake, window):
    ra, dec, redshift = columns(drawn(3000, 1))
    assert f"the data have {cause}" in str(ax.check(on_sky(*mistake(ra, dec), redshift), window))


def test_data_outside_a_survey_add_nothing_and_hide_nothing():
    data, strays = drawn(SIZE, 1), on_sky([180.0] * 2000, [0.0] * 2000, [0.4] * 2000)
    whole, cut = (ax.Catalog.concatenate([x, strays]) for x in (data, data[data.redshift < 0.49]))
    report = ax.check(whole, SURVEY)
    assert (bool(report), report.offset) == (False, 0)
    assert "About 9.1% of the data lie outside the survey, at RA 180" in str(report)
    assert "a cut in redshift" in ax.check(cut, SURVEY).problems[1]


def test_directions_alone():
    data = drawn(SIZE, 1)
    shallow, stripe = data[data.redshift < 0.4], data[np.abs(data.angles()[:, 1] - 7) > 0.5]
    assert ax.check(shallow, SURVEY, angular=True)
    assert ax.check(shallow.coords, SURVEY.footprint)
    assert not ax.check(stripe, SURVEY.footprint)


def clusters(rng, size, count, sigma):
    return rng.normal(rng.random((count, 3))[rng.integers(count, size=size)], sigma) % 1


@pytest.mark.parametrize(
    ("factor", "words"),
    [(0.6774, "h = 0.68"), (1 / 0.6774, "h = 0.68"), (1000, "another unit"), (0.985, "wrong size")],
)
def test_a_periodic_box_of_the_wrong_size(factor, words, rng):
    report = ax.check(cartesian(factor * clusters(rng, SIZE, 4000, 0.005)), ax.PeriodicBox(1))
    assert words in str(report)
    if factor < 1:
        assert report.offset == pytest.approx(factor**-3 - 1, rel=0.02)


def test_other_regular_windows(rng):
    points = rng.random((SIZE, 3))
    cube, ball = cartesian(points), cartesian(points[np.linalg.norm(points - 0.5, axis=1) < 0.5])
    sloped = cartesian(points[rng.random(SIZE) < 0.5 + points[:, 0] / 2])
    slope = ax.Selection(lambda p: 1 + p[:, 0], box := ax.Box([1, 1, 1]))
    for data, right, wrong in (
        (cube, box, ax.Box([1, 1.035, 1])),
        (cube, box, ax.Box([1, 1, 0.9])),
        (cube, box, slope),
        (sloped, slope, box),
        (ball, ax.Ball(0.5, [0.5] * 3), ax.Ball(0.507, [0.5] * 3)),
        (cube, cartesian(rng.random((60_000, 3))), cartesian(rng.random((60_000, 3)) / 0.7)),
        (cartesian(points[:, :2]), ax.Box([1, 1]), ax.Box([1, 1.04])),
    ):
        assert ax.check(data, right)
        assert not ax.check(data, wrong)


def test_clustering_is_no_mismatch(rng):
    warned = 0
    for _ in range(200):
        size, count = rng.choice([300, 3000, SIZE]), rng.choice([20, 100, 500])
        points = clusters(rng, size, count, rng.choice([0.01, 0.03]))
        warned += not ax.check(cartesian(points), rng.choice([ax.PeriodicBox(1), ax.Box([1] * 3)]))
    assert warned <= 2


def test_lattices_rounding_and_order_are_no_mismatch(window):
    lattice = np.stack(np.meshgrid(*[np.arange(24.0)] * 3), axis=-1).reshape(-1, 3)
    assert ax.check(cartesian(lattice), ax.PeriodicBox(24))
    data = drawn(100_000, 1)
    assert ax.check(data[np.argsort(data.redshift)], window)
    assert ax.check(replace(data, _redshift=data.redshift.round(3).clip(0.3001, 0.4999)), window)


@pytest.mark.remote_data
def test_2dflens_and_eagle_fit(rng):
    files = [ax.datasets.fetch(x) for x in ("2dflens", "2dflens_randoms")]
    for select in (None, "redshift > 0.43"):
        data, randoms = (ax.Catalog.read(x, weight="wei", select=select) for x in files)
        assert ax.check(data, randoms)
        assert ax.check(data, randoms, angular=True)
    assert not ax.check(data[data.redshift < 0.65], randoms)
    eagle = ax.datasets.load("eagle").positions.value
    overhanging = eagle + [0, 0, 3] * rng.normal(size=eagle.shape)
    for points in (eagle, eagle - 25, rng.choice(eagle, 300, replace=False), overhanging):
        assert ax.check(cartesian(points), ax.PeriodicBox(50))
        assert not ax.check(cartesian(points), ax.PeriodicBox(50 / 0.6777))


def test_each_sample_of_a_cross_correlation_is_named(rng):
    full, half = (cartesian(rng.random((1500, 3)) * [1, 1, x]) for x in (1, 0.5))
    with pytest.warns(ax.XiWarning, match="the second data do not fit") as caught:
        ax.correlate(full, half, bins=ax.Bins(s=[0.05, 0.1]), window=ax.PeriodicBox(1))
    assert len(caught) == 1


def test_mocks_share_the_work_on_their_window(monkeypatch):
    made, make = [], Reference.of
    monkeypatch.setattr(Reference, "of", lambda *given: made.append(1) or make(*given))
    survey = cap_survey()
    randoms = survey.draw_randoms(9000, rng=77)
    for seed in range(3):
        assert ax.check(survey.draw_randoms(3000 + seed, rng=seed), survey)
        assert ax.check(survey.draw_randoms(3000, rng=seed), randoms)
    assert len(made) == 2


@given(st.integers(1, 400), st.integers(2, 400), st.integers(0, 2**32), st.sampled_from([1, 3, 50]))
def test_any_small_sample_gives_a_report(size, randoms, seed, levels):
    rng = np.random.default_rng(seed)
    data, window = (
        on_sky(*(1.0 + rng.integers(levels, size=(3, n))) / [[1], [1], [60]], rng.normal(2, 1, n))
        for n in (size, randoms)
    )
    report = ax.check(data, window)
    assert np.isfinite(report.offset)
    assert bool(report) == (report.offset == 0)


def test_the_plot_shows_both_redshift_distributions():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    data = drawn(SIZE, 1)
    axes = ax.check(data[data.redshift < 0.4], SURVEY).plot(ax=Figure().subplots(2, 3))
    assert [x.get_title() for x in axes[0]] == ["data", "window", "data / window"]
    window, found = (x.get_data() for x in axes[1, 2].patches)
    beyond = window.edges[:-1] > 0.4
    assert not found.values[beyond].any()
    share = (window.values * np.diff(window.edges))[beyond].sum()
    assert share == pytest.approx(np.mean(data.redshift > window.edges[:-1][beyond][0]), abs=0.015)


def on_the_sphere(size, rng, group=1):
    """Return directions over the whole sky, in groups about a degree wide."""
    centres = rng.normal(size=(size // group, 3))
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    vectors = rng.permutation(rng.normal(centres.repeat(group, axis=0), 0.01))
    return SkyCoord(*healpy.vec2ang(vectors, lonlat=True), unit="deg")


ALL_SKY = ax.Footprint(np.ones(12))
KEPT_BY_SHAPE = {
    "Galactic latitude -1[0-2] to 1[0-2]|Galactic latitude -[89]": lambda x: (
        abs(x.galactic.b.deg) > 10
    ),
    "ecliptic latitude -": lambda x: abs(x.barycentricmeanecliptic.lat.deg) > 8,
    "to [23]. degrees from the Galactic centre|within 2. degrees of RA 26": lambda x: (
        x.galactic.cartesian.x < 0.88
    ),
    "degrees from RA|a part of the sky": lambda x: abs(x.supergalactic.sgb.deg - 20) > 10,
    "a part of the sky": lambda x: abs(x.galactic.b.deg - 25 * np.sin(3 * x.galactic.l.rad)) > 15,
}


@pytest.mark.parametrize("words", KEPT_BY_SHAPE)
@pytest.mark.parametrize("size", [1500, SIZE])
def test_a_cut_of_any_shape_and_orientation(words, size, rng):
    sky = on_the_sphere(2 * size, rng, group=1 + size // 5000)
    kept = KEPT_BY_SHAPE[words](sky)
    report = ax.check(sky[kept][:size], ALL_SKY)
    assert re.search(words, report.problems[0])
    assert report.offset == pytest.approx(1 / kept.mean() - 1, rel=0.5)


@pytest.mark.parametrize("depth", ["redshift", "distance"])
def test_a_slanted_cut_is_found_in_three_dimensions(depth, rng):
    survey = ax.Survey(ALL_SKY, UNIFORM)
    data = survey.draw_randoms(1800, rng=rng)
    data = data[abs(data.coords.galactic.b.deg) > 8]
    if depth == "distance":
        data = SkyCoord(data.coords.ra, data.coords.dec, Planck18.comoving_distance(data.redshift))
    assert "Galactic latitude" in str(ax.check(data, survey, cosmology=Planck18))


def test_a_band_that_is_thin_or_that_only_the_randoms_lack(rng):
    data, randoms = on_the_sphere(SIZE, rng), on_the_sphere(3 * SIZE, rng)
    thinned = (abs(data.galactic.b.deg) > 15) | (rng.random(SIZE) < 0.6)
    assert "Galactic latitude" in str(ax.check(data[thinned], randoms))
    assert "Galactic latitude" in str(ax.check(data, randoms[abs(randoms.galactic.b.deg) > 4]))


def test_groups_over_the_whole_sky_are_no_mismatch(rng):
    assert all(
        ax.check(on_the_sphere(n, rng, k), ALL_SKY) for n in (1500, SIZE) for k in (1, 5, 30)
    )


@pytest.mark.parametrize(
    ("true", "read", "words"),
    [
        ({"frame": "galactic"}, {}, "in Galactic coordinates; read it with frame='galactic'"),
        ({}, {"frame": "galactic"}, "in equatorial coordinates; read it with frame='icrs'"),
        ({"nest": True}, {}, "in NESTED order, but was read as RING; read it with nest=True"),
        ({}, {"nest": True}, "in RING order, but was read as NESTED; read it with nest=False"),
        ({"nest": True, "frame": "ecliptic"}, {}, "frame='ecliptic' and nest=True"),
    ],
)
@pytest.mark.parametrize("least", [15, 50])
def test_the_frame_and_order_of_a_map_that_would_fit_are_named(true, read, words, least):
    lon, lat = healpy.pix2ang(16, np.arange(12 * 16**2), true.get("nest", False), lonlat=True)
    values = abs(lat - 10 * np.sin(np.radians(lon))) > least
    data, mask = (
        ax.Footprint(values, **true).draw_randoms(1500, rng=1),
        ax.Footprint(values, **read),
    )
    assert words in ax.check(data, mask).problems[0]
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((ax.InputError, ax.XiWarning), match=words),
    ):
        ax.correlate(data, window=mask, bins=ax.Bins(theta=[1, 2] * u.deg))


def test_galactic_angles_taken_for_ra_and_dec_are_named(rng):
    data, randoms = (
        x[abs(x.galactic.b.deg) > 20] for x in (on_the_sphere(n, rng) for n in (3000, SIZE))
    )
    mistaken = SkyCoord(data.galactic.l, data.galactic.b)
    assert "the data have Galactic coordinates" in str(ax.check(mistaken, randoms))


@pytest.mark.parametrize("as_randoms", [True, False])
def test_a_window_that_the_estimator_does_not_use_is_not_judged(as_randoms):
    field = disc(5, 10, 4)
    wide, narrow = disc(5, 10, 8).draw_randoms(6000, rng=1), field.draw_randoms(2000, rng=2)
    window = field.draw_randoms(SIZE, rng=3) if as_randoms else field
    options = {"window": window, "bins": ax.Bins(theta=[0.5, 1] * u.deg)}
    result = ax.correlate(wide, narrow, estimator="davis-peebles", **options)
    assert result.counts["DD"].norm == 6000 * 2000
    assert abs(result.xi[0]) < 0.02
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((ax.InputError, ax.XiWarning), match="outside"),
    ):
        ax.correlate(narrow, wide, estimator="davis-peebles", **options)


def test_windows_that_differ_in_a_small_part_do_not_share_an_answer(rng):
    def with_spike(height):
        return ax.Selection(
            lambda x: 1 + height * (abs(x - 0.2) < 0.035).all(axis=1), ax.Box([1, 1, 1])
        )

    data = cartesian(rng.random((SIZE, 3)))
    assert [bool(ax.check(data, with_spike(x))) for x in (0, 3000, 0)] == [True, False, True]
