"""A theta cut keeps the kernel's shortcuts, and still equals a double loop."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given, settings
from hypothesis import strategies as st
from support.helpers import cartesian
from support.rule_oracle import Sample, assert_matches, ruled_loop
from test_counting_properties import FASTEST, seeds

import astro_xi as ax

BINS = {
    "s": ax.Bins(s=[0, 2, 5, 12, 30, 60]),
    "wp": ax.Bins(rp=[0, 0.5, 2, 5, 12, 30], pi=[0, 40]),
    "smu": ax.Bins(s=np.linspace(0, 60, 13), mu=5),
}


def clumps(rng, distance):
    """Tight groups, some behind others and some far to the side, with a few duplicates."""
    centres = rng.choice([0, 0, 3, 25], (5, 1, 3)) * rng.uniform(-1, 1, (5, 1, 3))
    centres[..., 0] = distance + rng.uniform(-25, 25, (5, 1))
    points = (centres + rng.normal(0, rng.choice([0.05, 1], (5, 1, 1)), (5, 256, 3))).reshape(-1, 3)
    points[-5:] = points[:5]
    return Sample(points, rng.uniform(0.5, 2, len(points)), None)


@pytest.mark.slow_except(kernel=FASTEST, path="s")
@pytest.mark.parametrize("path", BINS)
@settings(max_examples=8)
@given(
    seed=seeds,
    auto=st.booleans(),
    distance=st.sampled_from([0, 60, 3000]),
    degrees=st.sampled_from([0.02, 1, 20, 100]),
)
def test_clumps_behind_each_other(
    kernel, variants, always_runs, path, seed, auto, distance, degrees
):
    rng, rule = np.random.default_rng(seed), ax.PairRule(min_theta=degrees * u.deg)
    sets = [clumps(rng, distance) for _ in range(2 - auto)]
    found = ax.count_pairs(*(x.catalog for x in sets), bins=BINS[path], pairs=rule, backend=kernel)
    assert_matches(found, ruled_loop(*sets, bins=BINS[path], rule=rule))
    assert (variants[0].first_lookup == "shells", variants[0].runs) == (path != "smu", path == "s")


@pytest.mark.slow_except(kernel=FASTEST, path="wp")
@pytest.mark.parametrize("path", BINS)
def test_pairs_on_the_cut_and_beside_it(kernel, always_runs, path, rng):
    """Sight lines are half a cut apart, give or take less than float32 can tell."""
    angles = np.radians(rng.integers(0, 40, 1200) / 2 + rng.choice([0, 1e-12, -1e-7], 1200))
    points = rng.integers(90, 130, (1200, 1)) * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    options = {"bins": BINS[path], "pairs": ax.PairRule(min_theta=1 * u.deg)}
    found, expected = (
        ax.count_pairs(cartesian(points), backend=x, **options).counts for x in (kernel, "brute")
    )
    np.testing.assert_array_equal(found, expected)


@pytest.mark.slow_except(tree="kdtree")
def test_a_cut_within_a_bin_of_wide_angles(tree, always_runs, rng):
    coords = SkyCoord(rng.uniform(-20, 20, 2500), rng.uniform(59.9, 60.1, 2500), unit="deg")
    bins, rule = ax.Bins(theta=[0, 1, 8, 18] * u.deg), ax.PairRule(min_theta=5 * u.deg)
    angles = coords[:, None].separation(coords[None]).deg
    found = ax.count_pairs(coords, bins=bins, pairs=rule, backend=tree).counts
    np.testing.assert_array_equal(found, np.histogram(angles[angles >= 5], bins.theta.value)[0])
