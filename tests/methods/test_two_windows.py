"""Cross-correlations of samples in different windows, where each may lie outside the other's."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.stats import qmc
from support.helpers import assert_within, cartesian, double_loop

import astro_xi as ax

CUBE, SMALL = ax.Box([1, 1, 1]), ax.Box([0.4, 0.5, 0.3], [0.1, 0.2, 0.3])
SHIFTED = ax.Box([1, 1, 1], [0.6, 0.3, 0])
PAIRS = {
    "shifted": (CUBE, SHIFTED),
    "nested": (CUBE, SMALL),
    "nested, small first": (SMALL, CUBE),
    "disjoint": (CUBE, ax.Box([1, 1, 1], [1.05, 0, 0])),
    "ball and box": (ax.Ball(0.6, [1, 0.5, 0.5]), CUBE),
    "balls": (ax.Ball(0.5, [0, 0, 0]), ax.Ball(0.7, [0.6, 0, 0])),
    "rectangles": (ax.Box([1, 1]), ax.Box([1, 0.5], [0.5, 0.8])),
    "discs": (ax.Ball(0.5, [0, 0]), ax.Ball(0.3, [0.6, 0])),
}
EDGES = np.array([0.1, 0.35, 0.7])
BINS, ROUGH = ax.Bins(s=EDGES), ax.get_method("qmc", tolerance=3e-3)


def evenly(window, size, seed):
    """Return about ``size`` points, less noisy than random ones."""
    uniform = qmc.Halton(window.ndim, rng=seed).random(size)
    if isinstance(window, ax.Box):
        return window.origin + uniform * window.size
    offsets = 2 * uniform - 1
    return window.center + window.radius * offsets[np.linalg.norm(offsets, axis=1) < 1]


def counted(first, second):
    pairs = cKDTree(first).count_neighbors(cKDTree(second), EDGES)
    return np.diff(pairs) / (len(first) * len(second))


def assert_matches(term, samples):
    noise = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    noise = np.hypot(noise, 0 if term.error is None else term.error)
    assert (noise < 0.02 * term.normalized).all()
    assert_within(term.normalized, np.mean(samples, axis=0), noise)


@pytest.mark.slow
@pytest.mark.parametrize("case", PAIRS)
def test_each_term_agrees_with_counted_points(case):
    first, second = PAIRS[case]
    data, data2 = evenly(first, 400, 100), evenly(second, 400, 101)
    result = ax.correlate(
        cartesian(data), cartesian(data2), window=first, window2=second, bins=BINS, backend="brute"
    )
    randoms = [(evenly(first, 1500, k), evenly(second, 1500, 50 + k)) for k in range(12)]
    assert_matches(result.counts["DR"], [counted(data, x) for _, x in randoms])
    assert_matches(result.counts["RD"], [counted(x, data2) for x, _ in randoms])
    assert_matches(result.counts["RR"], [counted(*pair) for pair in randoms])
    assert np.abs(result.xi).max() < 0.03


def test_closed_forms_serve_only_the_sample_that_is_inside():
    samples = cartesian(evenly(CUBE, 100, 0)), cartesian(evenly(SMALL, 100, 1))
    options = {"window": CUBE, "window2": SMALL, "bins": ax.Bins(s=[0.1, 0.5]), "backend": "brute"}
    counts = ax.correlate(*samples, **options).counts
    assert (counts["DR"].method, counts["RD"].method) == ("qmc", "analytic")
    with pytest.raises(
        ax.UnsupportedError, match=r"DR .* \d+ of 100 objects lie outside Box.*auto"
    ):
        ax.correlate(*samples, method="analytic", estimator="DD / DR - 1", **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the regions divide the first window")
@pytest.mark.parametrize("case", ["shifted", "balls", "rectangles"])
def test_the_jackknife_follows_the_scatter_of_unclustered_samples(case):
    first, second = PAIRS[case]
    options = {"window": first, "window2": second, "bins": ax.Bins(s=[0.02, 0.06])}
    mock = ax.mocks.Poisson(2000, ndim=first.ndim)
    samples = [(mock.draw(first, rng=k), mock.draw(second, rng=99 + k)) for k in range(20)]
    results = [ax.correlate(*x, regions=27, method=ROUGH, **options) for x in samples]
    assert results[0].xi == ax.correlate(*samples[0], method=ROUGH, **options).xi
    xi, stated = np.array([(x.xi[0], np.sqrt(x.covariance[0, 0])) for x in results]).T
    assert_within(xi.mean(), 0, xi.std() / np.sqrt(len(xi)))
    assert 0.6 < stated.mean() / xi.std(ddof=1) < 1.6


def test_cylinders_reach_a_window_that_is_much_nearer_the_observer():
    near, far = ax.Box([0.6, 0.6], [-0.3, -0.3]), ax.Box([0.5, 0.5], [2, 0])
    bins, data = ax.Bins(rp=[0, 1.5, 3], pi=[0, 3]), evenly(far, 200, 100)
    options = {"window": far, "window2": near, "bins": bins, "los": "second", "backend": "brute"}
    method = ax.get_method("qmc", points=1 << 14)
    counts = ax.correlate(
        cartesian(data), cartesian(evenly(near, 200, 101)), method=method, **options
    ).counts
    for term in ("DR", "RR"):
        firsts = [data if term == "DR" else evenly(far, 200, 50 + k) for k in range(12)]
        samples = [
            double_loop(x, evenly(near, 200, k), bins=bins, los="second") / 200**2
            for k, x in enumerate(firsts)
        ]
        assert_matches(counts[term], samples)


def test_a_second_sample_in_few_regions_is_named(rng):
    wide, narrow = cartesian(rng.random((600, 3))), cartesian(0.3 * rng.random((300, 3)))
    corner, options = (
        ax.Box([0.3] * 3),
        {"bins": ax.Bins(s=EDGES[:2]), "regions": 8, "method": ROUGH},
    )
    with pytest.warns(ax.XiWarning, match="lies in only 1 of the 8"):
        ax.correlate(wide, narrow, window=CUBE, window2=corner, **options)
    assert ax.correlate(narrow, wide, window=corner, window2=CUBE, **options).covariance > 0
