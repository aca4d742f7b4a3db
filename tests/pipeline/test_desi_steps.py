"""Reconstruction, split randoms, reusable regions and rebinning, against double loops."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from support.helpers import cap_survey, cartesian, double_loop

import astro_xi as ax
from astro_xi.pipeline import time_estimate

EDGES = np.linspace(0, 12, 7)
SIGNED = ax.Bins(s=EDGES, mu=[-1, -0.3, 0.3, 1])
QUICK = {"backend": "brute", "check": False}


def cube(seed, size, low=(30, 0, 0)):
    return np.random.default_rng(seed).uniform(0, 20, (size, 3)) + low


def normalized(first, second=None, bins=SIGNED, **options):
    pairs = len(first) * (len(first) - 1 if second is None else len(second))
    return double_loop(first, second, bins=bins, **options) / pairs


D, D2, R, R2, S, S2 = (cube(k, size) for k, size in enumerate((150, 120, 400, 350, 300, 280)))


def window(randoms, shifted):
    return ax.Reconstructed(cartesian(randoms), cartesian(shifted))


@pytest.mark.parametrize("bins", [SIGNED, ax.Bins(s=EDGES)])
def test_reconstruction(bins):
    result = ax.correlate(cartesian(D), bins=bins, window=window(R, S), **QUICK)
    dd, ds, sd, ss, rr = (normalized(*x, bins=bins) for x in ([D], [D, S], [S, D], [S], [R]))
    np.testing.assert_allclose(result.xi, (dd - ds - sd + ss) / rr, atol=1e-13)
    np.testing.assert_allclose(result.with_estimator("natural").xi, (dd - ss) / rr, atol=1e-13)
    assert ax.Correlation.from_counts(result.counts) == result
    assert "DR" not in result.counts


def test_reconstruction_across_two_samples():
    dd, rr = normalized(D, D2), normalized(R, R2)
    for second, moved in ((window(R2, S2), S2), (cartesian(R2), R2)):
        result = ax.correlate(
            cartesian(D), cartesian(D2), bins=SIGNED, window=window(R, S), window2=second, **QUICK
        )
        others = normalized(S, moved) - normalized(D, moved) - normalized(S, D2)
        np.testing.assert_allclose(result.xi, (dd + others) / rr, atol=1e-13)


def test_the_jackknife_of_reconstruction_leaves_a_region_out_of_every_catalogue(tmp_path):
    result = ax.correlate(cartesian(D), bins=SIGNED, window=window(R, S), regions=4, **QUICK)
    d, r, s = (x[result.regions.labels(cartesian(x)) != 2] for x in (D, R, S))
    without = ax.correlate(cartesian(d), bins=SIGNED, window=window(r, s), **QUICK)
    np.testing.assert_allclose(result.with_jackknife(1).samples[2], without.xi, atol=1e-12)
    result.write(tmp_path / "xi.fits")
    assert ax.Correlation.read(tmp_path / "xi.fits") == result


def test_shifted_randoms_get_cuts_and_no_upweights():
    rule = ax.PairRule(min_rp=1, upweights=ax.AngularWeights([0, 90] * u.deg, [2, 2]))
    ruled, cut = (
        ax.correlate(cartesian(D), bins=SIGNED, window=window(R, S), pairs=x, **QUICK).counts
        for x in (rule, ax.PairRule(min_rp=1))
    )
    for term, counts in ruled.items():
        np.testing.assert_allclose(counts.counts, cut[term].counts * (2 if term == "DD" else 1))
        assert counts.counts.sum() < counts.norm * normalized(R).sum() * (
            2.4 if term == "DD" else 1.2
        )
    assert cut["SS"].counts.sum() < double_loop(S, bins=SIGNED).sum()


def test_a_reconstructed_box_counts_the_shifted_randoms_alone():
    box, bins = ax.PeriodicBox(20), ax.Bins(s=[2, 5, 9])
    options = {"bins": bins, "window": ax.Reconstructed(box, cartesian(S)), "regions": 8, **QUICK}
    result = ax.correlate(cartesian(D), method="randoms", **options)
    dd, ds, ss = (normalized(*x, bins=bins, period=20) for x in ([D], [D, S], [S]))
    shells = 4 / 3 * np.pi * np.diff(bins.values[0] ** 3) / 20**3
    np.testing.assert_allclose(result.xi, (dd - 2 * ds + ss) / shells, atol=1e-13)
    assert result.method == "analytic+randoms"
    natural = ax.correlate(cartesian(D), estimator="natural", **options)
    np.testing.assert_allclose(natural.covariance, result.covariance)
    with pytest.raises(ax.InputError, match="does not use the shifted randoms"):
        ax.correlate(cartesian(D), estimator="hamilton", **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the map made from randoms")
def test_shifted_randoms_are_never_smoothed_and_are_what_the_data_must_fit(cosmology):
    data, randoms, shifted = (cap_survey().draw_randoms(n, rng=n) for n in (5000, 50_000, 20_000))
    options = {"bins": ax.Bins(s=[30, 60] * ax.Mpc_h), "cosmology": cosmology}
    result = ax.correlate(
        data, window=ax.Reconstructed(randoms, shifted), method="factorized", **options
    )
    assert [x.method for x in result.counts.values()] == [None, "randoms", "randoms", "factorized"]
    near = ax.Reconstructed(randoms, shifted[shifted.redshift < 0.2])
    assert not ax.check(data, near)
    with pytest.warns(ax.XiWarning, match="do not fit their window"):
        ax.correlate(data, window=near, **options)


FILES = [cube(10 + k, size) for k, size in enumerate((150, 170, 130))]
AS_DESI = ax.get_method("randoms", split="files", split_above=6)


def joined(files):
    return ax.Catalog.concatenate(map(cartesian, files))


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
                own.norm - removed * (within_norm + alpha * across_norm),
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


def test_counts_by_region_make_the_same_result_as_one_call():
    data, randoms, bins = cartesian(D), cartesian(R), ax.Bins(s=EDGES[1:])
    whole = ax.correlate(data, bins=bins, window=randoms, regions=8, **QUICK)
    members = {"DD": [data], "DR": [data, randoms], "RR": [randoms]}

    def by_hand(regions):
        counts = {
            k: ax.count_pairs(*x, bins=bins, regions=regions, backend="brute")
            for k, x in members.items()
        }
        return ax.Correlation.from_counts(counts)

    for regions in (
        whole.regions,
        ax.make_regions(randoms, 8),
        pickle.loads(pickle.dumps(whole[::5])).regions,
    ):
        np.testing.assert_allclose(by_hand(regions).covariance, whole.covariance, rtol=1e-12)
    with pytest.warns(ax.XiWarning, match="drew jackknife regions of its own"):
        by_hand(8)
    boxed = ax.count_pairs(data, bins=ax.Bins(s=[1, 9]), period=20, regions=8, backend="brute")
    corner = D[(np.mod(D, 20) < 10).all(axis=1)]
    assert boxed.regions.within[0] == double_loop(corner, bins=boxed.bins, period=20)


def test_regions_of_the_sky_serve_another_sample_binning_and_cosmology(cosmology):
    data, other, randoms = (cap_survey().draw_randoms(n, rng=n) for n in (300, 400, 900))
    options = {"window": randoms, "cosmology": cosmology, **QUICK}
    regions = ax.correlate(data, bins=ax.Bins(s=[20, 60] * ax.Mpc_h), regions=5, **options).regions
    labels = {"data": regions.labels(other), "window": regions.labels(randoms.coords)}
    assert len(regions) == 5
    assert np.ptp(np.bincount(labels["window"])) <= 1
    for bins in (ax.Bins(theta=[1, 5] * u.deg), ax.Bins(s=[20e3, 60e3] * u.kpc)):
        given, labelled = (
            ax.correlate(other, bins=bins, regions=x, **options) for x in (regions, labels)
        )
        assert given == labelled
        assert (given.regions, labelled.regions) == (regions, None)
    axes = regions.plot(randoms)
    ra = axes.collections[0].get_offsets()[:, 0]
    assert np.ptp(ra) < 80  # in one piece, though it crosses RA = 0
    assert len(np.unique(axes.collections[0].get_array())) == 5
    one_patch = other[labels["data"] == 0]
    with pytest.warns(ax.XiWarning, match="lie in only 1 of the 5 regions"):
        ax.correlate(one_patch, bins=bins, regions=regions, **options)


def test_sub_boxes_follow_their_unit_and_need_not_match_the_window():
    regions = ax.make_regions(ax.Box([20, 20, 20] * u.Mpc, [30, 0, 0] * u.Mpc), 8)
    data, wider = cartesian(D * u.Mpc), ax.Box([24, 20, 20] * u.Mpc, [28, 0, 0] * u.Mpc)
    shares = []
    for unit in (u.Mpc, u.kpc):
        result = ax.correlate(
            data, bins=ax.Bins(s=([2, 6] * u.Mpc).to(unit)), window=wider, regions=regions, **QUICK
        )
        assert result.counts["DD"].regions.within[7] == double_loop(
            D[(D - [30, 0, 0] > 10).all(axis=1)], bins=ax.Bins(s=[2, 6])
        )
        shares.append(result.counts["RR"].regions.within)
    np.testing.assert_allclose(*shares, rtol=1e-3)
    with pytest.raises(ax.InputError, match="cannot label directions"):
        ax.count_pairs(data, bins=ax.Bins(theta=[1, 2] * u.deg), regions=regions)


def test_a_long_run_says_first_how_long_and_a_cached_one_does_not(monkeypatch, capsys, tmp_path):
    options = {
        "bins": SIGNED,
        "window": joined(FILES),
        "method": AS_DESI,
        "progress": True,
        **QUICK,
    }
    ax.correlate(cartesian(D), **options)
    assert "should take" not in capsys.readouterr().err
    monkeypatch.setattr(time_estimate, "LONG_SECONDS", 1e-9)
    for is_cached in (False, True):
        ax.correlate(cartesian(D), cache=tmp_path, **options)
        assert capsys.readouterr().err.startswith("counting should take about") != is_cached
    monkeypatch.setattr(time_estimate, "_seconds_per_pair", lambda count, pairs: 1.0)
    result = ax.correlate(cartesian(D), **options)
    pairs = sum(x.counts.sum() / (1 if x.cross else 2) for x in result.counts.values())
    hours = float(capsys.readouterr().err.split()[4])
    assert hours == pytest.approx(pairs / 3600, rel=0.15)
