"""RR counted within subsets of the randoms, as DESI counts it, against double loops."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from support.cubes import AS_DESI, EDGES, FILES, QUICK, SIGNED, D, R, cube, joined, normalized
from support.helpers import cartesian, double_loop

import astro_xi as ax


def split_rr(files):
    """Return the counts and norms that DESI's pipeline has."""
    pooled, is_split = np.vstack(files), (EDGES[:-1] >= 6)[:, None]
    counts = np.where(
        is_split, sum(double_loop(x, bins=SIGNED) for x in files), double_loop(pooled, bins=SIGNED)
    )
    norms = np.where(
        is_split, sum(len(x) * (len(x) - 1) for x in files), len(pooled) * (len(pooled) - 1)
    )
    return counts, np.broadcast_to(norms, SIGNED.shape)


@pytest.fixture(scope="module")
def north():
    options = {"method": AS_DESI, "regions": 4, "mean_separation": True, **QUICK}
    return ax.correlate(cartesian(D), bins=SIGNED, window=joined(FILES), **options)


def test_randoms_split_by_file_above_a_separation(north, tmp_path):
    rr, (counts, norms) = north.counts["RR"], split_rr(FILES)
    np.testing.assert_array_equal(rr.counts, counts)
    np.testing.assert_array_equal(rr.norm, norms)
    np.testing.assert_allclose(north.counts["DR"].normalized, normalized(D, np.vstack(FILES)))
    assert ((EDGES[:-1, None] < rr.mean_separation) & (rr.mean_separation < EDGES[1:, None])).all()
    kept = [x[north.regions.labels(cartesian(x)) != 1] for x in (D, *FILES)]
    without = ax.correlate(
        cartesian(kept[0]), bins=SIGNED, window=joined(kept[1:]), method=AS_DESI, **QUICK
    )
    np.testing.assert_allclose(north.with_jackknife(1).samples[1], without.xi, atol=1e-12)
    north.write(tmp_path / "xi.fits")
    assert ax.Correlation.read(tmp_path / "xi.fits") == north == pickle.loads(pickle.dumps(north))


def test_rebinning_adds_normalised_counts_and_averages_norms(north):
    (counts, norms), merged = split_rr(FILES), north[::2].counts["RR"]
    np.testing.assert_allclose(merged.normalized, (counts / norms).reshape(3, 2, 3).sum(axis=1))
    np.testing.assert_allclose(merged.norm, norms.reshape(3, 2, 3).mean(axis=1))
    np.testing.assert_allclose(merged.regions.total(), merged.counts)
    np.testing.assert_allclose(north[3:].samples, north.samples[:, 3:], atol=1e-13)
    assert north[3:].counts["RR"].norm == norms[-1, -1]
    assert north[2::2, ::3] == north.rebin(ax.Bins(s=[4, 8, 12], mu=[-1, 1]))
    with pytest.raises(ax.InputError, match=r"6 bins of s cannot be merged by 4.*\[:4:4\]"):
        north[::4]
    with pytest.raises(IndexError):
        north[::-1]


def test_split_caps_combine_with_their_jackknife(north):
    low = (-60, 0, 0)
    files = [cube(20 + k, 200, low) for k in range(2)]
    south = ax.correlate(
        cartesian(cube(9, 90, low)),
        bins=SIGNED,
        window=joined(files),
        method=AS_DESI,
        regions=4,
        **QUICK,
    )
    both, caps = ax.Correlation.combine([north, south]), (north, south)
    weights, alpha = [x.counts["DD"].norm for x in caps], 4 / (2 + 3 * np.sqrt(2))

    def term(name, removed):
        sums = 0
        for cap, weight in zip(caps, weights, strict=True):
            own = cap.counts[name]
            within, across, within_norm, across_norm = (x[0] for x in own.regions)
            parts = (
                own.counts - removed * (within + alpha * across),
                own.norm - removed * (within_norm + across_norm),
            )
            sums = sums + np.array(np.broadcast_arrays(*parts)) * weight / own.norm
        return sums[0] / sums[1]

    for removed, found in ((0, both.xi), (1, both.samples[0])):
        dd, dr, rd, rr = (term(name, removed) for name in ("DD", "DR", "RD", "RR"))
        np.testing.assert_allclose(found, (dd - dr - rd + rr) / rr, atol=1e-12)


def test_files_are_paired_one_to_one_across_two_samples():
    others, method = [cube(30 + k, 100) for k in range(3)], ax.get_method("randoms", split="files")
    options = {"bins": SIGNED, "method": method, "backend": "brute"}
    rr = ax.expected_pairs(joined(FILES), window2=joined(others), **options)
    np.testing.assert_array_equal(
        rr.counts, sum(double_loop(*x, bins=SIGNED) for x in zip(FILES, others, strict=True))
    )
    assert rr.norm == 450 * 100
    with pytest.raises(ax.InputError, match="they have 3 and 2"):
        ax.expected_pairs(joined(FILES), window2=joined(others[:2]), **options)
    with pytest.warns(ax.XiWarning, match=r"do not each fill the whole window.* about [89]\d\.\d%"):
        ax.expected_pairs(joined([R, cube(1, 400, (-60, 0, 0))]), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "file"}, "a whole number or 'files'"),
        ({"split_above": 20}, "needs split too"),
        ({"split": 2, "split_above": [1, 2]}, "one separation"),
        ({"split": 2, "split_above": 2 * u.Mpc}, "split_above: Mpc, but the bin edges: plain"),
    ],
)
def test_a_wrong_split_is_named(options, message):
    with pytest.raises(ax.InputError, match=message):
        ax.expected_pairs(cartesian(R), bins=SIGNED, method=ax.get_method("randoms", **options))
