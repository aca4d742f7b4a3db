"""Named extras on points, and named channels on sums, against a double loop."""

import pickle

import numpy as np
import pytest
from released.v0_2.third_party import EveryRule
from support.helpers import ROUGH_JACKKNIFE, cartesian, separations

import astro_xi as ax
from astro_xi.backends import Execution, Points, Sums
from astro_xi.backends.trees.forest import Forest
from astro_xi.backends.trees.tree import WEIGHT

BINS = ax.Bins(s=[0, 2, 4, 7, 9])


def test_extras_follow_their_points_and_are_no_item_of_the_tuple():
    points = Points(np.eye(3), extras={"mass": np.array([1, 2, 3])})
    changed = pickle.loads(pickle.dumps(points.take([2, 0])._replace(weights=np.ones(2))))
    assert changed.extras["mass"].tolist() == [3, 1]
    assert (len(changed), len(Sums(0, 0, channels={"mass": 0}))) == (3, 3)
    assert not hasattr(points, "bits")


@pytest.mark.parametrize("regions", [None, np.arange(500) % 3])
def test_a_tree_knows_the_row_of_each_of_its_points(tree, regions, rng):
    positions, weights = rng.random((500, 3)), rng.random(500)
    points = Points(positions, weights, regions, extras={"x": np.arange(500.0)})
    forest = Forest(ax.get_backend(tree).build, points, Execution())
    places = forest.tree.leaves.transpose(0, 2, 1).reshape(-1, 4)
    is_point = ~np.isnan(places[:, 0])
    rows = forest.columns[0, is_point].astype(int)
    assert sorted(rows) == list(range(500))
    assert np.array_equal(places[is_point, :WEIGHT], positions[rows])
    assert np.array_equal(places[is_point, WEIGHT], weights[rows])
    assert forest.tree.nodes["weight"][forest.roots].sum() == pytest.approx(weights.sum())


def counted(rng, region_count, **options):
    """Return a count, and the summed separation by (within or across, region, bin)."""
    x, w, labels = rng.uniform(1, 11, (200, 3)), rng.random(200), np.arange(200) % region_count
    s, products = separations(x, x, "z", None)[0], np.outer(w, w)
    members = [(labels == k)[:, None].astype(int) + (labels == k) for k in range(region_count)]
    expected = [
        [np.histogram(s, BINS.s, weights=products * s * (inside == n))[0] for inside in members]
        for n in (2, 1)
    ]
    options |= {"bins": BINS, "regions": labels, "mean_separation": True}
    return ax.count_pairs(cartesian(x, weight=w), **options), np.array(expected)


def by_region(counts):
    return counts._channels["separation"].by_region


@pytest.mark.parametrize("backend", ["brute", "kdtree"])
def test_a_channel_is_kept_by_region_through_every_change(backend, rng, tmp_path):
    counts, expected = counted(rng, 3, backend=backend)
    (counts + counts)[::2].write(tmp_path / "dd.fits")
    np.testing.assert_allclose(by_region(counts), expected, rtol=1e-12)
    np.testing.assert_allclose(
        by_region(ax.PairCounts.read(tmp_path / "dd.fits")),
        2 * expected.reshape(2, 3, 2, 2).sum(axis=-1),
        rtol=1e-12,
    )


@ROUGH_JACKKNIFE
def test_combined_caps_keep_the_channel_of_each_region(rng):
    caps = [counted(rng, size, backend="brute") for size in (2, 3)]
    both = ax.Correlation.combine(ax.Correlation({"DD": x}, "DD") for x, _ in caps)
    expected = np.concatenate([x for _, x in caps], axis=1)
    np.testing.assert_allclose(by_region(both.counts["DD"]), expected, rtol=1e-12)


def test_a_backend_that_gives_only_the_total_claims_nothing_by_region(rng):
    counts, expected = counted(rng, 3, backend=EveryRule())
    assert by_region(counts) is None
    total = expected[0].sum(axis=0) + expected[1].sum(axis=0) / 2
    np.testing.assert_allclose(counts.mean_separation * counts.counts, total, rtol=1e-12)
