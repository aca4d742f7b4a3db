"""Distant groups, which the kernel counts by sorted runs, equal a double loop."""

from functools import partial

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given, settings
from hypothesis import strategies as st
from support.helpers import cartesian, double_loop, histogram, separations
from test_counting_properties import FASTEST, seeds

import astro_xi as ax
from astro_xi.backends import Execution, Geometry, Points

PERIOD = 128.0
BINS = ax.Bins(s=[0, 5, 15, 17, 25, 32, 34, 41, 50, 64])  # many lattice distances, to half a period


def took_runs(variants):
    return {variant.runs for variant in variants}


def clumps(rng, ndim, jitter=0):
    """Clumps of a group each on a lattice, with duplicates, and some strays between them."""
    centres = 16 * rng.integers(0, [8, 3, 2][:ndim], (4, 1, ndim))
    sides = rng.choice([1, 3, 6, 8], (4, 1, ndim))
    points = (centres + rng.integers(0, sides, (4, 256, ndim))).reshape(-1, ndim)
    points = np.concatenate([points, rng.integers(0, 128, (rng.choice([0, 0, 37]), ndim))])
    return points + rng.normal(0, jitter, points.shape)


@pytest.mark.slow_except(kernel=FASTEST)
@given(
    seed=seeds,
    ndim=st.sampled_from([2, 3]),
    period=st.sampled_from([None, PERIOD]),
    auto=st.booleans(),
    jitter=st.sampled_from([0, 1e-9, 1e-6, 0.3]),
    origin=st.sampled_from([0, 1e6]),
)
def test_clumps_on_a_lattice(
    kernel, variants, always_runs, seed, ndim, period, auto, jitter, origin
):
    rng, bins = np.random.default_rng(seed), ax.Bins(s=BINS.s[seed % 3 :])
    sets = [clumps(rng, ndim, jitter) for _ in range(2 - auto)]
    sets = [x % period if period else x + origin for x in sets]
    found = ax.count_pairs(*map(cartesian, sets), bins=bins, period=period, backend=kernel).counts
    np.testing.assert_array_equal(found, double_loop(*sets, bins=bins, period=period))
    assert took_runs(variants) == {True}


@pytest.mark.slow_except(kernel=FASTEST)
@settings(max_examples=10)
@given(seed=seeds, size=st.sampled_from([1e-8, 1e-6, 1e-4, 1e-2, 0.3]))
def test_an_edge_through_two_clumps_of_any_size(kernel, always_runs, seed, size):
    """Below 1e-7 of their distance, float32 cannot tell their points apart."""
    rng, bins = np.random.default_rng(seed), ax.Bins(s=[0.5, 1, 1 + size / 5, 3])
    first, second = size * rng.random((2, 300, 3))
    second += (way := rng.normal(size=3)) / np.linalg.norm(way)
    found = ax.count_pairs(cartesian(first), cartesian(second), bins=bins, backend=kernel).counts
    np.testing.assert_array_equal(found, double_loop(first, second, bins=bins))


WEIGHTS = {
    "of both signs": lambda rng, size: rng.integers(-3, 5, size) * 0.5,
    "over 200 orders": lambda rng, size: 10 ** rng.uniform(-100, 100, size),
    "a few huge": lambda rng, size: np.where(rng.random(size) < 0.002, 1e40, rng.random(size)),
}


@pytest.mark.slow_except(kernel=FASTEST)
@pytest.mark.parametrize("kind", WEIGHTS)
@settings(max_examples=12)
@given(
    seed=seeds,
    period=st.sampled_from([None, PERIOD]),
    auto=st.booleans(),
    jitter=st.sampled_from([0, 1e-6, 0.3]),
)
def test_weights_on_a_lattice(kernel, variants, always_runs, kind, seed, period, auto, jitter):
    """The thin bins have overlapping windows, and bands. Any may be empty beside a huge one."""
    rng, bins = np.random.default_rng(seed), ax.Bins(s=np.union1d(BINS.s, [32 + 1e-9, 32.1, 49.5]))
    sets = [clumps(rng, 2 + seed % 2, jitter) % PERIOD for _ in range(2 - auto)]
    weights = {
        name: WEIGHTS[kind](rng, len(x)) for name, x in zip(("w1", "w2"), sets, strict=False)
    }
    points = [Points(*x) for x in zip(sets, weights.values(), strict=True)]
    geometry = Geometry("s", bins.values, period=period and (period,) * (2 + seed % 2))
    found = kernel.count(geometry, points[0], None if auto else points[1], Execution())
    expected = double_loop(*sets, bins=bins, period=period, **weights)
    np.testing.assert_allclose(found, expected, rtol=1e-12 * (kind != "of both signs"))
    assert took_runs(variants) == {True}


@pytest.mark.slow_except(kernel=FASTEST)
@pytest.mark.parametrize("heavy", [0, 255])
def test_a_bin_between_two_edges_keeps_its_light_points(kernel, always_runs, heavy):
    """Of a running sum from either end of this line, 1e30 would leave nothing for the others."""
    line, weights = np.arange(256.0)[:, None] * np.eye(3)[0], np.ones(256)
    weights[heavy] = 1e30
    geometry = Geometry("s", (2000.5 + np.array([0.0, 60, 200, 300]),))
    far = Points(np.array([[-2001.0, 0, 0]]), np.ones(1))
    found = kernel.count(geometry, Points(line, weights), far, Execution())
    np.testing.assert_array_equal(found, [1e30, 140, 56] if heavy == 0 else [60, 140, 1e30])


@pytest.mark.filterwarnings("ignore:.* bins hold no pairs")
def test_values_are_a_second_layer_of_weights(variants, always_runs, rng):
    points = clumps(rng, 3)
    weights, values = rng.integers(1, 5, (2, len(points))) * [[0.5], [-0.25]]
    found = ax.correlate_values(cartesian(points, weight=weights, value=values), bins=BINS).xi
    top, bottom = (double_loop(points, bins=BINS, w1=w) for w in (weights * values, weights))
    np.testing.assert_allclose(found[bottom > 0], top[bottom > 0] / bottom[bottom > 0], rtol=1e-14)
    assert variants[0].runs


def test_an_interrupted_count_goes_no_further(always_runs, rng):
    geometry, stop = Geometry("s", (np.array([1.0, 10, 20]),)), np.zeros(1, np.int32)
    first, second = (Points(rng.random((256, 3)) + x * np.eye(3)[0]) for x in (0, 10))
    count = partial(ax.get_backend("kdtree").count, geometry, first, second, Execution(stop=stop))
    assert count().sum() == 256**2
    stop[0] = 1
    assert count().sum() == 0


@pytest.mark.parametrize("weighted", [False, True])
def test_regions(tree, always_runs, rng, weighted):
    points = np.concatenate([clumps(rng, 2), clumps(rng, 2)])
    weights = rng.integers(1, 9, len(points)) / 4 if weighted else None
    products = np.outer(weights, weights) if weighted else 1
    labels = (points[:, 0] // 16 % 2).astype(int)
    options = {"bins": BINS, "period": PERIOD, "regions": [labels], "backend": tree}
    found = ax.count_pairs(cartesian(points, weight=weights), **options).regions
    lengths, own = separations(points, points, "y", PERIOD), labels == 1
    for counts, keep in ((found.within, own[:, None] & own), (found.across, own[:, None] ^ own)):
        np.testing.assert_array_equal(
            counts[1], histogram(BINS, *lengths, keep * products, auto=True)
        )


def test_wide_angles_across_ra_0(tree, always_runs, variants, rng):
    coords = SkyCoord(rng.uniform(-20, 20, 1500), rng.uniform(59.5, 60.5, 1500), unit="deg")
    bins = ax.Bins(theta=np.geomspace(0.1, 18, 12) * u.deg)
    angles = coords[:, None].separation(coords[None]).deg
    expected = np.histogram(angles, bins.theta.value)[0]
    np.testing.assert_array_equal(ax.count_pairs(coords, bins=bins, backend=tree).counts, expected)
    assert took_runs(variants) == {True}


@pytest.mark.slow_except(case="plain")
@pytest.mark.parametrize("case", ["plain", "weighted", "short reach", "mean separation"])
def test_only_wide_bins_without_channels_take_runs(variants, case):
    """On a line of whole numbers, 2 (N - k) pairs are k apart."""
    size, edges = 100_000, np.array([1, 10, 100, 1000, 5000][: 3 if case == "short reach" else 5])
    line = np.arange(size)[:, None] * np.array([1.0, 0, 0])
    catalog = cartesian(line, weight=np.ones(size) if case == "weighted" else None)
    options = {"bins": ax.Bins(s=edges), "mean_separation": case == "mean separation"}
    found = ax.count_pairs(catalog, **options, progress=False).counts
    expected = np.add.reduceat(2 * (size - np.arange(edges[-1])), edges[:-1])
    np.testing.assert_array_equal(found, expected)
    assert took_runs(variants) == {case in ("plain", "weighted")}
