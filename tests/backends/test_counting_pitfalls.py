"""Inputs that have broken pair counters."""

from contextlib import nullcontext

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from support.helpers import cartesian, double_loop
from test_counting_properties import FASTEST

import astro_xi as ax
from astro_xi.backends.kernel.plan import new_workspace

BINS = ax.Bins(s=np.linspace(0, 5, 6))


@pytest.mark.parametrize("dtype", [">f8", ">f4", "<f4", "i2", ">i8", "u1"])
def test_any_dtype_stride_or_flag(dtype, rng):
    points = rng.integers(0, 12, (200, 3))
    odd = np.repeat(points.astype(dtype), 2, axis=1)[:, ::2]
    odd.flags.writeable = False
    expected = double_loop(points.astype(float), bins=BINS)
    mixed = Table({"x": odd[:, 0], "y": points[:, 1].astype("f4"), "z": odd[:, 2]})
    for catalog in (cartesian(odd), cartesian(np.asfortranarray(odd)), mixed):
        np.testing.assert_array_equal(ax.count_pairs(catalog, bins=BINS).counts, expected)


@pytest.mark.parametrize("frame", ["icrs", "galactic"])
def test_float32_angles_are_widened_before_trigonometry(frame, rng):
    angles = rng.uniform(0, 60, (2, 300)).astype("f4")
    narrow, wide = (SkyCoord(*(x * u.deg), frame=frame) for x in (angles, angles.astype(float)))
    directions = (ax.Catalog.from_sky(x).directions() for x in (narrow, wide))
    np.testing.assert_allclose(*directions, rtol=0, atol=1e-15)


@pytest.mark.parametrize("centre", [(0, 0), (180, 90), (10, -89)])
def test_fields_across_ra_0_or_a_pole(centre, rng):
    angle, offset = rng.uniform(0, 360, 300) * u.deg, rng.uniform(0, 4, 300) * u.deg
    here, there = (
        SkyCoord(*x, unit="deg").directional_offset_by(angle, offset) for x in (centre, (100, 20))
    )
    table = Table({"ra": here.ra.deg + 360 * rng.integers(-2, 3, 300), "dec": here.dec.deg})
    bins = ax.Bins(theta=np.linspace(0, 8, 9) * u.deg)
    assert ax.count_pairs(table, bins=bins) == ax.count_pairs(there, bins=bins)


@pytest.mark.parametrize("size", [0, 1])
def test_no_object_or_one(size):
    lonely = cartesian(np.ones((size, 3)))
    pairs = ax.count_pairs(lonely, bins=BINS)
    assert (pairs.counts.tolist(), pairs.norm) == ([0] * 5, 0)
    assert ax.count_pairs(lonely, cartesian([[1, 1, 2.5]]), bins=BINS).counts.sum() == size
    with pytest.raises(ValueError, match="at least 2"):
        ax.correlate(lonely, bins=BINS, window=ax.PeriodicBox(20))
    with pytest.raises(ValueError, match="fewer than two objects"):
        ax.Correlation.from_counts({"DD": pairs, "RR": pairs}, "natural")


def test_an_empty_sky_catalogue(cosmology):
    empty = ax.Catalog.from_sky(SkyCoord([], [], unit="deg"), redshift=[])
    assert ax.count_pairs(empty, bins=ax.Bins(s=[1, 2] * u.Mpc), cosmology=cosmology).counts == [0]


def test_edges_in_any_unit(cosmology, rng):
    catalog = ax.Catalog.from_sky(
        SkyCoord(*rng.uniform(0, 3, (2, 500)), unit="deg"), redshift=rng.uniform(0.2, 0.22, 500)
    )
    edges = np.array([1.0, 5, 20])
    for name, same in (
        ("s", [edges * ax.Mpc_h, edges / 0.7 * u.Mpc, edges / 0.7e-3 * u.kpc]),
        ("theta", [edges * u.arcmin, edges * 60 * u.arcsec, np.radians(edges / 60) * u.rad]),
    ):
        counts = [
            ax.count_pairs(catalog, bins=ax.Bins(**{name: x}), cosmology=cosmology).counts
            for x in same
        ]
        assert counts[0].all()
        np.testing.assert_array_equal(counts, [counts[0]] * 3)


def test_little_h_needs_a_cosmology_and_plain_numbers_do_not_mix(rng):
    points = rng.uniform(0, 9, (9, 3))
    with pytest.raises(u.UnitsError, match="needs H0"):
        ax.count_pairs(cartesian(points * u.Mpc), bins=ax.Bins(s=[1, 2] * ax.Mpc_h))
    for catalog, edges in ((points * u.Mpc, [1, 2]), (points, [1, 2] * u.Mpc)):
        with pytest.raises(u.UnitsError, match="plain numbers"):
            ax.count_pairs(cartesian(catalog), bins=ax.Bins(s=edges))


@pytest.mark.slow_except(tree="kdtree")
def test_half_the_period_per_axis(rng, tree):
    period = np.array([10.0, 12, 40])
    points = rng.uniform(0, period, (500, 3))
    bins = ax.Bins(rp=[0, 2, 5], pi=[0, 10, 20])
    found = ax.count_pairs(cartesian(points), bins=bins, period=period, backend=tree)
    np.testing.assert_array_equal(
        found.counts, double_loop(points, bins=bins, los="z", period=period)
    )
    for too_far in (ax.Bins(s=[0, 5.01]), ax.Bins(rp=[0, 5], pi=[0, 20.01])):
        with pytest.raises(ValueError, match="half the period"):
            ax.count_pairs(cartesian(points), bins=too_far, period=period)


def test_coordinates_are_wrapped(rng):
    points = rng.integers(0, 64, (300, 3)) / 4
    expected = double_loop(points, bins=BINS, period=16.0)
    at_the_faces = np.where(points == 0, rng.choice([16, -1e-20], points.shape), points)
    for moved in (
        at_the_faces,
        points - 8,
        points + 16 * (points < 3),
        np.where(points > 8, points - 16, points),
    ):
        np.testing.assert_array_equal(
            ax.count_pairs(cartesian(moved), bins=BINS, period=16).counts, expected
        )
    cross = ax.count_pairs(cartesian(points), cartesian(points[:50] - 32), bins=BINS, period=16)
    np.testing.assert_array_equal(
        cross.counts, double_loop(points, points[:50], bins=BINS, period=16.0)
    )


def test_a_box_of_the_wrong_size_is_noticed(rng):
    points = cartesian(rng.uniform(0, 100, (2000, 3)))
    with pytest.warns(ax.XiWarning, match="periods"):
        ax.count_pairs(points, bins=BINS, period=10)
    with pytest.warns(ax.XiWarning, match="span only 70"):
        ax.correlate(points, bins=BINS, window=ax.PeriodicBox(142.5))


def test_coplanar_and_collinear_points(rng, tree):
    bins = ax.Bins(s=np.linspace(0, 5, 6), mu=4)
    for flat in ([1, 1, 0], [0, 0, 1]):
        points = rng.uniform(0, 20, (700, 3)) * flat
        found = ax.count_pairs(cartesian(points), bins=bins, los="z", backend=tree)
        np.testing.assert_array_equal(found.counts, double_loop(points, bins=bins, los="z"))


@pytest.mark.slow
@pytest.mark.parametrize("bins", [BINS, ax.Bins(s=np.linspace(0, 5, 6), mu=2)], ids=repr)
def test_a_million_copies_and_more_than_2_to_the_32_pairs(bins, tree):
    size = 1_000_000
    points = np.vstack([np.full((size, 3), 7.0), [[7, 7, 9.5]]])
    counts = ax.count_pairs(cartesian(points), bins=bins, los="z", backend=tree).counts
    assert counts.flat[0] == size * (size - 1)
    assert counts[2].flat[-1] == 2 * size
    assert counts.sum() == size * (size + 1)


@pytest.mark.slow
@pytest.mark.parametrize(("rp", "pi"), [(1e-3, 500), (500, 1e-3)])
@pytest.mark.parametrize("los", ["z", "midpoint"])
def test_very_long_or_flat_cylinders(rp, pi, los, rng):
    points = rng.uniform(0, [rp, rp, pi], (600, 3)) * 2 + [0, 0, 1e6 if rp > 1 else 1e3]
    bins = ax.Bins(rp=np.linspace(0, rp, 5), pi=np.linspace(0, pi, 5))
    expected = double_loop(points, bins=bins, los=los)
    assert expected.sum() > 100
    np.testing.assert_array_equal(
        ax.count_pairs(cartesian(points), bins=bins, los=los).counts, expected
    )


def test_duplicates_and_mu_of_exactly_one():
    points = cartesian([[0, 0, 10], [0, 0, 10], [0, 0, 12]])
    assert ax.count_pairs(points, bins=ax.Bins(s=[0, 1, 3], mu=2)).counts.tolist() == [
        [2, 0],
        [0, 4],
    ]
    signed = ax.Bins(s=[0, 1, 3], mu=[-1, 0, 1])
    assert ax.count_pairs(points[:1], points[1:], bins=signed).counts.tolist() == [[0, 1], [0, 1]]
    assert ax.count_pairs(points[2:], points[:1], bins=signed).counts.tolist() == [[0, 0], [1, 0]]


def test_antipodes_fall_in_a_bin_that_ends_at_180_degrees():
    poles = SkyCoord([0, 0, 33, 213], [90, -90, 10, -10], unit="deg")
    assert ax.count_pairs(poles, bins=ax.Bins(theta=[0, 179, 180] * u.deg)).counts.tolist() == [
        8,
        4,
    ]


def test_the_marginal_over_mu_is_the_count_in_s(rng):
    points = cartesian(np.round(rng.uniform(0, 30, (20_000, 3)), 1))
    in_s = ax.count_pairs(points, bins=BINS).counts
    for mu in (120, np.linspace(-1, 1, 8)):
        counts = ax.count_pairs(points, bins=ax.Bins(s=BINS.s, mu=mu)).counts
        np.testing.assert_array_equal(counts.sum(axis=1), in_s)


def test_weights_on_one_side_zero_or_negative(rng):
    first, second, weight = (
        rng.uniform(0, 9, (200, 3)),
        rng.uniform(0, 9, (90, 3)),
        rng.normal(size=200),
    )
    pairs = ax.count_pairs(cartesian(first, weight=weight), cartesian(second), bins=BINS)
    np.testing.assert_allclose(pairs.counts, double_loop(first, second, bins=BINS, w1=weight))
    assert pairs.norm == pytest.approx(weight.sum() * 90)
    kept = weight > 0
    zeroed, removed = (
        ax.count_pairs(x, bins=BINS)
        for x in (cartesian(first, weight=kept), cartesian(first[kept]))
    )
    assert (zeroed.counts.tolist(), zeroed.norm) == (removed.counts.tolist(), removed.norm)


def test_the_same_bits_on_any_number_of_threads(rng, tree):
    catalog = cartesian(rng.normal(50, 10, (30_000, 3)), weight=rng.uniform(0, 1, 30_000))
    bins = ax.Bins(s=BINS.s, mu=5)
    one, *others = (ax.count_pairs(catalog, bins=bins, threads=k, backend=tree) for k in (1, 2, 7))
    assert all(other == one for other in others)


@pytest.mark.slow_except(kernel=FASTEST)
@pytest.mark.parametrize(
    "edges", [[0, 10, 25, 45], 9 * np.sqrt(np.arange(26))], ids=["shells", "sweep"]
)
@pytest.mark.parametrize("held", [-1, 0], ids=["a NaN with its sign set", "zero"])
def test_what_the_memory_held_before_is_never_counted(kernel, rng, monkeypatch, edges, held):
    def used_workspace():
        work = new_workspace()
        for part in work:
            for array in part if isinstance(part, tuple) else [part]:
                array.view(np.int32)[:] = held
        return work

    monkeypatch.setattr(
        "astro_xi.backends.trees.counting._workspace", lambda: nullcontext(used_workspace())
    )
    bins = ax.Bins(s=edges)
    for size in (32, 64, 256, 500):
        points, weights = rng.uniform(0, 60, (2, size, 3)), rng.uniform(1, 2, (2, size))
        catalogs = [cartesian(x, weight=w) for x, w in zip(points, weights, strict=True)]
        found, expected = (
            ax.count_pairs(*catalogs, bins=bins, backend=x).counts for x in (kernel, "brute")
        )
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_inputs_are_neither_modified_nor_shared(rng):
    points = rng.uniform(-30, 0, (100, 3))
    original, catalog = points.copy(), cartesian(points)
    before = ax.count_pairs(catalog, bins=BINS, period=25)
    np.testing.assert_array_equal(points, original)
    points[:] = 0
    assert ax.count_pairs(catalog, bins=BINS, period=25) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"los": "mid"}, "los must be one of"),
        ({"los": "midpoint", "period": 50}, "no meaning in a periodic box"),
        ({"threads": 0}, "threads must be"),
        ({"period": -1}, "positive"),
        ({"period": [50, 50]}, "two and three dimensions"),
        ({"cosmology": "Planck18"}, "astropy cosmology"),
        ({"bins": [1, 2]}, "must be a Bins"),
        ({"progress": "yes"}, "progress must be"),
        ({"second": np.ones((3, 3))}, "from_cartesian"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ax.count_pairs(cartesian(np.eye(3)), **{"bins": ax.Bins(s=[0, 1], mu=2)} | options)
