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
from astro_xi.backends.kernel import runs
from astro_xi.backends.trees import counting

PERIOD = 128.0
BINS = ax.Bins(s=[0, 5, 15, 17, 25, 32, 34, 41, 50, 64])  # many lattice distances, to half a period


def took_runs(variants):
    return {variant.runs for variant in variants}


@pytest.fixture
def always(monkeypatch):
    """A count that a double loop can check is too short to take this path by itself."""
    monkeypatch.setattr(counting, "_SECONDS_FOR_RUNS", -1)
    monkeypatch.setattr(runs, "pay", lambda *arguments: True)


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
def test_clumps_on_a_lattice(kernel, variants, always, seed, ndim, period, auto, jitter, origin):
    rng, bins = np.random.default_rng(seed), ax.Bins(s=BINS.s[seed % 3 :])
    sets = [clumps(rng, ndim, jitter) for _ in range(2 - auto)]
    sets = [x % period if period else x + origin for x in sets]
    found = ax.count_pairs(*map(cartesian, sets), bins=bins, period=period, backend=kernel).counts
    np.testing.assert_array_equal(found, double_loop(*sets, bins=bins, period=period))
    assert took_runs(variants) == {True}


@pytest.mark.slow_except(kernel=FASTEST)
@settings(max_examples=10)
@given(seed=seeds, size=st.sampled_from([1e-8, 1e-6, 1e-4, 1e-2, 0.3]))
def test_an_edge_through_two_clumps_of_any_size(kernel, always, seed, size):
    """Below 1e-7 of their distance, float32 cannot tell their points apart."""
    rng, bins = np.random.default_rng(seed), ax.Bins(s=[0.5, 1, 1 + size / 5, 3])
    first, second = size * rng.random((2, 300, 3))
    second += (way := rng.normal(size=3)) / np.linalg.norm(way)
    found = ax.count_pairs(cartesian(first), cartesian(second), bins=bins, backend=kernel).counts
    np.testing.assert_array_equal(found, double_loop(first, second, bins=bins))


def test_an_interrupted_count_goes_no_further(always, rng):
    geometry, stop = Geometry("s", (np.array([1.0, 10, 20]),)), np.zeros(1, np.int32)
    first, second = (Points(rng.random((256, 3)) + x * np.eye(3)[0]) for x in (0, 10))
    count = partial(ax.get_backend("kdtree").count, geometry, first, second, Execution(stop=stop))
    assert count().sum() == 256**2
    stop[0] = 1
    assert count().sum() == 0


def test_regions(tree, always, rng):
    points = np.concatenate([clumps(rng, 2), clumps(rng, 2)])
    labels = (points[:, 0] // 16 % 2).astype(int)
    options = {"bins": BINS, "period": PERIOD, "regions": [labels], "backend": tree}
    found = ax.count_pairs(cartesian(points), **options).regions
    lengths, own = separations(points, points, "y", PERIOD), labels == 1
    for counts, keep in ((found.within, own[:, None] & own), (found.across, own[:, None] ^ own)):
        np.testing.assert_array_equal(counts[1], histogram(BINS, *lengths, keep * 1, auto=True))


def test_wide_angles_across_ra_0(tree, always, variants, rng):
    coords = SkyCoord(rng.uniform(-20, 20, 1500), rng.uniform(59.5, 60.5, 1500), unit="deg")
    bins = ax.Bins(theta=np.geomspace(0.1, 18, 12) * u.deg)
    angles = coords[:, None].separation(coords[None]).deg
    expected = np.histogram(angles, bins.theta.value)[0]
    np.testing.assert_array_equal(ax.count_pairs(coords, bins=bins, backend=tree).counts, expected)
    assert took_runs(variants) == {True}


@pytest.mark.slow_except(case="plain")
@pytest.mark.parametrize("case", ["plain", "weighted", "short reach", "mean separation"])
def test_only_a_plain_count_of_wide_bins_takes_runs(variants, case):
    """On a line of whole numbers, 2 (N - k) pairs are k apart."""
    size, edges = 100_000, np.array([1, 10, 100, 1000, 5000][: 3 if case == "short reach" else 5])
    line = np.arange(size)[:, None] * np.array([1.0, 0, 0])
    catalog = cartesian(line, weight=np.ones(size) if case == "weighted" else None)
    options = {"bins": ax.Bins(s=edges), "mean_separation": case == "mean separation"}
    found = ax.count_pairs(catalog, **options, progress=False).counts
    expected = np.add.reduceat(2 * (size - np.arange(edges[-1])), edges[:-1])
    np.testing.assert_array_equal(found, expected)
    assert took_runs(variants) == {case == "plain"}
