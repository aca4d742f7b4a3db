"""An object that is in two catalogues does not pair with itself."""

from collections import Counter

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import Planck18
from support.helpers import cap_survey, cartesian, histogram, separations
from support.small_survey import DATA, RANDOMS, measure

import astro_xi as ax
from astro_xi.counting.self_pairs import shared_rows


@pytest.mark.parametrize("sizes", [(0, 0), (0, 5), (1, 1), (40, 3000), (3000, 40), (900, 900)])
@pytest.mark.parametrize("values", [3, 25, 1000])
def test_the_shared_rows_are_the_intersection_of_two_multisets(sizes, values, rng):
    first, second = (rng.integers(-1, values, (size, 3)) * 0.1 for size in sizes)
    second[second == 0] = -0.0
    rows1, rows2 = shared_rows(first, second)
    np.testing.assert_array_equal(first[rows1], second[rows2])
    assert len(set(rows1)) == len(set(rows2)) == len(rows1)
    common = Counter(map(tuple, first)) & Counter(map(tuple, second))
    assert Counter(map(tuple, first[rows1])) == common


POOL = np.random.default_rng(1).uniform(10, 20, (900, 3))
POOL[1] = POOL[0]  # two objects at one place, which are a pair
ROWS = {
    "data": np.arange(1, 90),
    "data2": np.arange(200),
    "window": np.arange(88, 500),
    "window2": np.arange(400, 900),
}
MEMBERS = {"DD": ("data", "data2"), "DR": ("data", "window2"), "RD": ("window", "data2")}
MEMBERS["RR"] = "window", "window2"


def without_self_pairs(bins, rows, weights):
    """Return a count and its norm, from the objects' identities."""
    products = np.outer(*weights) * (rows[0][:, None] != rows[1])
    pairs = separations(POOL[rows[0]], POOL[rows[1]], "midpoint", None)
    return histogram(bins, *pairs, products, auto=False), products.sum()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "axes",
    [
        {"s": [0, 1, 3]},
        {"s": [1, 3]},
        {"s": [0, 2, 3], "mu": [-1, 0, 1]},
        {"rp": [0, 2], "pi": [-2, -1, 1, 2]},
        {"rp": [0, 2], "pi": [1, 2]},
    ],
    ids=str,
)
def test_no_term_or_jackknife_sample_holds_a_self_pair(axes, weighted, rng):
    bins = ax.Bins(**axes)
    weights = {k: rng.uniform(1, 2, 900) if weighted else np.ones(900, int) for k in ROWS}
    labels = {name: (POOL[:, 0] + k / 3) // 4 % 3 for k, name in enumerate(ROWS)}
    for values in weights.values():
        values[1] = values[0]
    result = ax.correlate(
        **{
            k: cartesian(POOL[x], weight=weights[k][x] if weighted else None)
            for k, x in ROWS.items()
        },
        regions={name: labels[name][rows] for name, rows in ROWS.items()},
        bins=bins,
        backend="brute",
    )

    def term(name, left_out=None):
        rows = {k: ROWS[k][labels[k][ROWS[k]] != left_out] for k in MEMBERS[name]}
        own = [weights[k][x] for k, x in rows.items()]
        return without_self_pairs(bins, list(rows.values()), own)

    for name, counts in result.counts.items():
        expected, norm = term(name)
        np.testing.assert_allclose(counts.counts, expected, rtol=1e-12)
        assert (counts.norm, counts.counts.dtype) == (pytest.approx(norm), expected.dtype)
    for region, sample in enumerate(result.with_jackknife(cross_weight=1).samples):
        dd, dr, rd, rr = (np.divide(*term(name, region)) for name in MEMBERS)
        np.testing.assert_allclose(sample, (dd - dr - rd + rr) / rr, atol=1e-11)


def test_count_pairs_stays_raw_and_expected_pairs_does_not():
    part, whole, bins = cartesian(POOL[2:102]), cartesian(POOL[2:]), ax.Bins(s=[0, 1e-6])
    assert ax.count_pairs(part, whole, bins=bins).counts == 100
    weighted = cartesian(POOL[2:102], weight=POOL[2:102, 0])
    for method in ("randoms", ax.get_method("randoms", split=3)):
        assert ax.expected_pairs(weighted, window2=whole, bins=bins, method=method).counts == 0
    assert ax.expected_pairs(whole, part, bins=bins).norm == 100 * 897


def test_a_subsample_of_a_periodic_box_is_as_unclustered_as_its_parent(rng):
    parent = cartesian(rng.uniform(0, 100, (4000, 2)))
    result = ax.correlate(parent[::3], parent, bins=ax.Bins(s=[0, 1]), window=ax.PeriodicBox(100))
    assert abs(result.xi[0]) < 0.1  # the self pairs would add 0.8


def test_only_the_whole_position_makes_an_object(rng):
    shuffled = ax.Catalog.from_sky(DATA.coords, redshift=rng.permutation(RANDOMS.redshift)[:1000])
    borrowed = ax.Catalog.from_sky(RANDOMS.coords[:1000], redshift=DATA.redshift)
    for other in (shuffled, borrowed):
        assert measure(data2=other, estimator="DD").counts["DD"].norm == 1000**2
    angles = measure(data2=shuffled, estimator="DD", bins=ax.Bins(theta=[0, 1e-6] * u.deg))
    assert (angles.counts["DD"].counts, angles.counts["DD"].norm) == (0, 1000 * 999)


def test_clustered_data_among_the_randoms_are_named(rng):
    box, bins = ax.Box([40] * 3), ax.Bins(s=[0, 1, 3])
    data = ax.mocks.Thomas(0.01, 5, 0.5).draw(box, rng=1)
    randoms = cartesian(np.concatenate([data.positions, rng.uniform(0, 40, (9 * len(data), 3))]))
    with pytest.warns(ax.XiWarning, match="10.0% of them.* by about 19%"):
        mixed = ax.correlate(data, bins=bins, window=randoms)
    right = ax.correlate(data, bins=bins, window=box)
    np.testing.assert_allclose(mixed.counts["DD"].normalized, right.counts["DD"].normalized)
    assert mixed.xi[1] / right.xi[1] == pytest.approx(0.81, abs=0.03)
    assert abs(ax.correlate(randoms[-900:], bins=bins, window=randoms[len(data) :]).xi[1]) < 0.1


class Raw:
    def declines(self, request):
        return None

    def expected(self, request):
        members = [x for x in (request.data, *request.windows) if x is not None]
        return request.context.count(*map(request.context.points, members), request.term)


def test_a_method_that_keeps_self_pairs_has_them_named():
    options = {"bins": ax.Bins(s=[0, 20] * u.Mpc), "cosmology": Planck18, "method": Raw()}
    with pytest.warns(ax.XiWarning, match="data and the randoms share about 500 objects"):
        ax.expected_pairs(RANDOMS, RANDOMS[:500], **options)
    with pytest.warns(ax.XiWarning, match="two sets of randoms share about 100 objects"):
        ax.expected_pairs(RANDOMS[:600], window2=RANDOMS[500:], **options)
    assert ax.expected_pairs(RANDOMS, DATA, **options).norm == 3000 * 1000


@pytest.mark.slow
def test_histograms_leave_self_pairs_out():
    options = {"bins": ax.Bins(s=[0, 20, 40] * u.Mpc), "window": cap_survey()}
    histograms = ax.Histograms.build(
        DATA[:400], DATA, cosmologies=[Planck18], samples=1 << 18, **options
    )
    expected = measure(DATA[:400], data2=DATA, estimator="DD", **options).counts["DD"]
    for exact in (False, True):
        found = histograms.correlate(Planck18, exact=exact).counts["DD"]
        assert found.norm == 400 * 999
        np.testing.assert_allclose(found.counts, expected.counts, rtol=1e-4)
