"""In signed bins, one count gives DR and RD of a sample, each as a double loop has it."""

import numpy as np
import pytest
from hypothesis import given, settings
from support.helpers import cartesian, double_loop
from test_counting_properties import FASTEST, seeds

import astro_xi as ax
from astro_xi.backends import dispatch

pytestmark = pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")  # lattices are odd surveys

BINS = {
    "mu": ax.Bins(s=np.arange(1.0, 7), mu=np.linspace(-1, 1, 11)),  # 3/5 and 4/5 are edges, nearly
    "some mu": ax.Bins(s=np.arange(1.0, 7), mu=[-0.8, -0.6, 0, 0.6, 0.8]),
    "pi": ax.Bins(rp=np.arange(1.0, 6), pi=np.arange(-4.0, 5)),
    "uneven pi": ax.Bins(rp=np.arange(1.0, 6), pi=[-5, -1, 1, 5]),
}


@pytest.fixture
def crossings(monkeypatch):
    """The sizes of the two sets in each count between two."""
    sizes, count = [], dispatch.count

    def spy(backend, geometry, first, second, *others):
        if second is not None:
            sizes.append((len(first.positions), len(second.positions)))
        return count(backend, geometry, first, second, *others)

    monkeypatch.setattr(dispatch, "count", spy)
    return sizes


def lattice(rng, size):
    """Some sites are taken twice, but no two calls share one."""
    return rng.integers(0, 8, (size, 3)) + np.array([size % 2 * 8 - 4, -4, 20.0])


@pytest.mark.slow_except(kernel=FASTEST, los="z")
@pytest.mark.parametrize("los", ["z", "midpoint"])
@pytest.mark.parametrize("name", BINS)
@settings(max_examples=4)
@given(seed=seeds)
def test_pairs_on_edges_are_right_in_both_orders(kernel, crossings, name, los, seed):
    rng, options = np.random.default_rng(seed), {"bins": BINS[name], "los": los}
    data, randoms, weights = lattice(rng, 200), lattice(rng, 301), rng.integers(1, 5, 200) / 2
    crossings.clear()
    found = ax.correlate(
        cartesian(data, weight=weights),
        window=cartesian(randoms),
        backend=kernel,
        check=False,
        **options,
    ).counts
    assert crossings == [(200, 301)]
    dr, rd = found["DR"].counts, found["RD"].counts
    np.testing.assert_array_equal(dr, double_loop(data, randoms, w1=weights, **options))
    np.testing.assert_array_equal(rd, double_loop(randoms, data, w2=weights, **options))
    assert los != "z" or (dr != rd[:, ::-1]).any()


def test_regions_means_and_norms_are_those_of_a_count_of_its_own(rng):
    data, randoms = (cartesian(lattice(rng, n), weight=rng.uniform(1, 2, n)) for n in (200, 301))
    regions = ax.make_regions(randoms, 3)
    options = {"bins": BINS["pi"], "los": "z", "mean_separation": True, "regions": regions}
    found = ax.correlate(data, window=randoms, check=False, **options).counts
    for name, members in {"DR": (data, randoms), "RD": (randoms, data)}.items():
        own, alone = found[name], ax.count_pairs(*members, **options)
        for x, y in zip(
            (own.norm, own.mean_separation, *own.regions),
            (alone.norm, alone.mean_separation, *alone.regions),
            strict=True,
        ):
            np.testing.assert_allclose(x, y, rtol=1e-12)


@pytest.mark.parametrize(
    "options",
    [{"bins": ax.Bins(rp=[1, 3], pi=[-2, 0, 4]), "los": "z"}, {"bins": BINS["pi"], "los": "first"}],
    ids=["lopsided bins", "one end's line of sight"],
)
def test_orders_that_are_no_mirror_images_are_each_counted(crossings, rng, options):
    data, randoms = lattice(rng, 200), lattice(rng, 301)
    found = ax.correlate(cartesian(data), window=cartesian(randoms), check=False, **options).counts
    assert crossings == [(200, 301), (301, 200)]
    np.testing.assert_array_equal(found["RD"].counts, double_loop(randoms, data, **options))


def test_a_backend_that_declines_slivers_counts_twice(crossings, rng):
    class EvenBins:
        count = ax.get_backend("brute").count

        def declines(self, geometry, first, second):
            return "it needs even bins" if np.ptp(np.diff(geometry.edges[1])) else None

    data, randoms, options = lattice(rng, 200), lattice(rng, 301), {"bins": BINS["pi"], "los": "z"}
    found = ax.correlate(
        cartesian(data), window=cartesian(randoms), backend=EvenBins(), check=False, **options
    ).counts
    assert crossings == [(200, 301), (301, 200)]
    np.testing.assert_array_equal(found["RD"].counts, double_loop(randoms, data, **options))


@pytest.mark.parametrize(
    "edges",
    [{"mu": [-1, 0, 1e-13, 1]}, {"mu": [-1e-14, 0, 0.5, 1]}],
    ids=["above 0", "below 0"],
)
def test_a_users_own_slivers_get_their_pairs(rng, edges):
    points, options = lattice(rng, 400), {"bins": ax.Bins(s=[1, 3, 6], **edges), "los": "z"}
    found = ax.count_pairs(cartesian(points), **options).counts
    np.testing.assert_array_equal(found, double_loop(points, **options))
