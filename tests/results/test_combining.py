"""Joining caps or fields, by `Correlation.combine` and by hand."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import WMAP9
from scipy.spatial import cKDTree
from support.helpers import cartesian
from support.small_survey import DATA, measure

import astro_xi as ax

BINS = ax.Bins(s=[0.5, 1.5, 3])
BOXES = ax.Box([14, 12, 12]), ax.Box([8, 8, 9], [100, 0, 0])


def uniform(box, size, rng, *, weighted=True):
    positions = rng.random((size, 3)) * box.size + (100 * (box is BOXES[1]), 0, 0)
    return cartesian(positions, weight=rng.uniform(0.5, 2, size) if weighted else None)


def by_scipy(first, second):
    """Return a normalised count, and its norm."""
    trees = [cKDTree(x.positions) for x in (first, second)]
    weights, edges = (first.weight.copy(), second.weight.copy()), BINS.s.copy()
    norm = weights[0].sum() * weights[1].sum() - (first is second) * (weights[0] ** 2).sum()
    return np.diff(trees[0].count_neighbors(trees[1], edges, weights=weights)) / norm, norm


@pytest.mark.parametrize("cross", [False, True])
def test_each_term_is_weighted_by_the_norm_of_dd(cross, rng):
    results, terms, weights = [], [], []
    for box, size in zip(BOXES, (400, 150), strict=True):
        d1, d2, r1, r2 = (uniform(box, n, rng) for n in (size, 200, 500, 450))
        d2, r2 = (d2, r2) if cross else (d1, r1)
        results.append(ax.correlate(d1, d2, window=r1, window2=r2, bins=BINS))
        terms.append([by_scipy(*x)[0] for x in ((d1, d2), (d1, r2), (r1, d2), (r1, r2))])
        weights.append(by_scipy(d1, d2)[1])
    dd, dr, rd, rr = np.average(terms, axis=0, weights=weights)
    combined = ax.Correlation.combine(results)
    np.testing.assert_allclose(combined.xi, (dd - dr - rd + rr) / rr, atol=1e-12)
    np.testing.assert_allclose(combined.counts["RR"].normalized, rr)
    again = ax.Correlation.combine([combined, results[0]])
    np.testing.assert_allclose(again.xi, ax.Correlation.combine([*results, results[0]]).xi)


def test_terms_of_any_method_are_joined_and_the_result_is_like_any_other(rng, tmp_path):
    data = [uniform(box, n, rng) for box, n in zip(BOXES, (500, 200), strict=True)]
    options = [
        {"window": BOXES[0], "method": ax.get_method("qmc", points=64)},
        {"window": uniform(BOXES[1], 900, rng)},
    ]
    caps = [ax.correlate(x, bins=BINS, regions=4, **k) for x, k in zip(data, options, strict=True)]
    combined, weights = ax.Correlation.combine(iter(caps)), [x.counts["DD"].norm for x in caps]
    for name, counts in combined.counts.items():
        parts = [x.counts[name].normalized for x in caps]
        np.testing.assert_allclose(counts.normalized, np.average(parts, 0, weights))
        np.testing.assert_allclose(counts.regions.total(), counts.counts)
    share = weights[0] / sum(weights)
    np.testing.assert_allclose(combined.counts["RR"].error, share * caps[0].counts["RR"].error)
    assert combined.method == "qmc+randoms"
    for change in (lambda x: x[1:], lambda x: x.rebin(ax.Bins(s=[0.5, 3]))):
        expected = ax.Correlation.combine(map(change, caps))
        np.testing.assert_allclose(change(combined).xi, expected.xi)
        np.testing.assert_allclose(change(combined).covariance, expected.covariance)
    combined.write(tmp_path / "xi.fits")
    assert ax.Correlation.read(tmp_path / "xi.fits") == combined


@pytest.mark.parametrize("counts", [(4, 4), (4, 2)])
def test_the_jackknife_merges_equally_many_regions_and_else_keeps_them_apart(counts, rng):
    caps, results = [], []
    for box, size, count in zip(BOXES, (400, 150), counts, strict=True):
        sets = [uniform(box, n, rng) for n in (size, 500)]
        labels = [(x.positions[:, 1] / box.size[1] * count).astype(int) for x in sets]
        result = ax.correlate(sets[0], window=sets[1], bins=BINS, regions=labels)
        results.append(result.with_jackknife(cross_weight=1))
        first = 0 if counts[0] == counts[1] or not caps else counts[0]
        caps.append((sets, [first + x for x in labels]))

    def without(region, a, b):
        pairs = norms = 0
        for sets, labels in caps:
            kept = [x[own != region] for x, own in zip(sets, labels, strict=True)]
            value, norm = by_scipy(kept[a], kept[b])
            norm *= by_scipy(sets[0], sets[0])[1] / by_scipy(sets[a], sets[b])[1]
            pairs, norms = pairs + value * norm, norms + norm
        return pairs / norms

    expected = [
        (without(k, 0, 0) - 2 * without(k, 0, 1)) / without(k, 1, 1) + 1
        for k in range(caps[1][1][0].max() + 1)
    ]
    np.testing.assert_allclose(ax.Correlation.combine(results).samples, expected, atol=1e-11)
    bootstrap = ax.Correlation.combine(x.with_bootstrap(30) for x in results)
    assert bootstrap.covariance_kind == "bootstrap"
    np.testing.assert_array_equal(bootstrap.samples, bootstrap.with_bootstrap(30).samples)


@pytest.mark.slow
@pytest.mark.parametrize("regions", [(27, 27), (27, 8)])
def test_the_variance_of_joined_fields_agrees_with_the_scatter_of_mocks(regions):
    boxes, mock = (ax.Box([90] * 3), ax.Box([60] * 3)), ax.mocks.Thomas(4e-3, 2, 1.0)

    def joined(seed, counts):
        return ax.Correlation.combine(
            ax.correlate(mock.draw(x, rng=[seed, k]), bins=BINS, window=x, regions=counts[k])
            for k, x in enumerate(boxes)
        )

    scatter = np.var([joined(seed, (None, None)).xi for seed in range(200)], axis=0, ddof=1)
    variance = np.mean([np.diag(joined(seed, regions).covariance) for seed in range(20)], axis=0)
    np.testing.assert_allclose(variance, scatter, rtol=0.3)  # the scatter is good to 10%


def fields(rng, sizes=(400, 150), **options):
    return [
        ax.correlate(uniform(box, size, rng), bins=BINS, window=box, **options)
        for box, size in zip(BOXES, sizes, strict=True)
    ]


def test_poisson_errors_and_mocks_are_joined_too(rng):
    caps, mocks = fields(rng), [fields(rng) for _ in range(4)]
    pairs = np.array([x.counts["DD"].norm * x.counts["RR"].normalized for x in caps])
    shares, poisson = pairs / pairs.sum(axis=0), [x.with_poisson_errors() for x in caps]
    np.testing.assert_allclose(
        np.diag(ax.Correlation.combine(poisson).covariance),
        (shares**2 * [np.diag(x.covariance) for x in poisson]).sum(axis=0),
    )
    with_mocks = [x.with_mock_covariance(m[k] for m in mocks) for k, x in enumerate(caps)]
    np.testing.assert_allclose(
        ax.Correlation.combine(with_mocks).samples,
        [(shares * [x.xi for x in mock]).sum(axis=0) for mock in mocks],
    )


def test_a_cap_without_regions_leaves_no_covariance_and_a_warning():
    with pytest.warns(ax.XiWarning, match=r"\(jackknife, none\), so their combination has none"):
        combined = ax.Correlation.combine([measure(regions=3), measure(DATA[::2])])
    assert combined.covariance is None


def test_unlike_results_are_refused():
    usual = measure()
    periodic = {k: replace(x, period=[900] * 3 * u.Mpc) for k, x in usual.counts.items()}
    for other, reason in [
        (usual[1:], "different bins"),
        (measure(cosmology=WMAP9), "different cosmologies"),
        (measure(los="bisector", backend="brute"), "lines of sight"),
        (usual.with_estimator("natural"), "with_estimator"),
        (measure(DATA[::2], data2=DATA[1::2]), "cross-correlation"),
        (measure(estimator="DR / RR"), "without a count DD"),
        (ax.Correlation.from_counts(periodic), "periodic box"),
        (usual.counts["DD"], "list of Correlations"),
    ]:
        with pytest.raises(ax.InputError, match=reason):
            ax.Correlation.combine([usual, other])
    for wrong in ([], usual):
        with pytest.raises(ax.InputError, match="list of Correlations"):
            ax.Correlation.combine(wrong)


def added(results, estimator="landy-szalay"):
    terms = {name: sum(x.counts[name] for x in results) for name in results[0].counts}
    return ax.Correlation.from_counts(terms, estimator)


@pytest.mark.parametrize("estimator", ["landy-szalay", "natural", "davis-peebles"])
@pytest.mark.parametrize("randoms", [False, True])
def test_adding_unequal_caps_by_hand_draws_a_warning(estimator, randoms, rng):
    caps = [
        ax.correlate(
            uniform(box, size, rng),
            bins=BINS,
            window=uniform(box, 1500, rng) if randoms else box,
            estimator=estimator,
        )
        for box, size in zip(BOXES, (700, 200), strict=True)
    ]
    with pytest.warns(ax.XiWarning, match="Correlation.combine"):
        added(caps, estimator)


def test_the_warning_outlives_files_slices_and_several_random_files_a_cap(rng, tmp_path):
    caps = fields(rng)
    for name in ("DD", "RR"):
        (caps[0].counts[name] + caps[1].counts[name]).write(tmp_path / name)
    loaded = {name: ax.PairCounts.read(tmp_path / name)[1:] for name in ("DD", "RR")}
    files = [ax.count_pairs(uniform(x, 900, rng), bins=BINS)[1:] for x in BOXES * 2]
    for terms in (loaded, loaded | {"RR": sum(files)}):
        with pytest.warns(ax.XiWarning, match="Correlation.combine"):
            ax.Correlation.from_counts(terms, "natural")


def test_caps_with_randoms_in_proportion_may_be_added(rng):
    caps = []
    for box, size in zip(BOXES, (900, 300), strict=True):
        data, randoms = (uniform(box, n, rng, weighted=False) for n in (size, 3 * size))
        caps.append(ax.correlate(data, bins=BINS, window=randoms))
    np.testing.assert_allclose(added(caps).xi, ax.Correlation.combine(caps).xi, atol=2e-3)


@pytest.mark.parametrize("randoms", [False, True])
def test_sums_over_mocks_of_one_window_are_pooled_in_silence(randoms, rng):
    box, mock = BOXES[0], ax.mocks.Thomas(0.2, 10, 0.5)
    for seed in range(5):
        mocks = [
            ax.correlate(
                mock.draw(box, rng=[seed, size]),
                bins=BINS,
                window=uniform(box, size, rng) if randoms else box,
            )
            for size in (200, 500, 900)
        ]
        dd, dr, rr = (
            sum(x.counts[name].counts for x in mocks) / sum(x.counts[name].norm for x in mocks)
            for name in ("DD", "DR", "RR")
        )
        np.testing.assert_allclose(added(mocks).xi, (dd - 2 * dr + rr) / rr)


def test_random_files_and_tiles_of_one_window_are_pooled_in_silence(rng):
    data, *files = (uniform(BOXES[0], n, rng) for n in (300, 200, 500, 900))
    dd, rr = ax.count_pairs(data, bins=BINS), sum(ax.count_pairs(x, bins=BINS) for x in files)
    assert np.abs(ax.Correlation.from_counts({"DD": dd, "RR": rr}, "natural").xi).max() < 0.2
    a, b = (files[2][(files[2].positions[:, 0] < 3) == side] for side in (True, False))
    tiles = sum(ax.count_pairs(*x, bins=BINS) for x in ([a], [b], [a, b], [b, a]))
    np.testing.assert_allclose(
        ax.Correlation.from_counts({"DD": dd, "RR": tiles}, "natural").xi,
        ax.correlate(data, bins=BINS, window=files[2], estimator="natural").xi,
    )
