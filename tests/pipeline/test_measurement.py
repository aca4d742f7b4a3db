"""A Measurement gives what correlate does, and works on its window once."""

import gc
import multiprocessing
import pickle
import re
import threading
import tracemalloc
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import Planck18
from support.helpers import ROUGH_JACKKNIFE, cap_survey, cartesian, double_loop
from support.tallies import TallyingMethod, TallyingTree

import astro_xi as ax
from astro_xi.context import kept_of
from astro_xi.pipeline import terms
from astro_xi.prepared import PreparedWindow

pytestmark = ROUGH_JACKKNIFE

BINS, BOX = ax.Bins(s=[2, 5, 10]), ax.Box([100, 100, 100])
FAR = {"bins": ax.Bins(s=[40, 60, 80] * ax.Mpc_h), "cosmology": Planck18}


def cube(size, seed, *, weighted=False, bits=False):
    rng = np.random.default_rng(seed)
    return cartesian(
        rng.random((size, 3)) * 100,
        weight=rng.uniform(0.5, 1.5, size) if weighted else None,
        bitweights=rng.integers(1, 256, size).astype(np.uint8) if bits else None,
    )


def on_sky(size, seed):
    return cap_survey().draw_randoms(size, rng=seed)


def slabs(catalog):
    return (catalog.positions[:, 0] // 25).astype(int)


RANDOMS = cube(4000, 100)
CASES = {
    "randoms": lambda: (cube, {"window": cube(4000, 100, weighted=True), "regions": 4}),
    "weighted data": lambda: (lambda *x: cube(*x, weighted=True), {"window": RANDOMS}),
    "split": lambda: (cube, {"window": RANDOMS, "method": ax.get_method("randoms", split=2)}),
    "signed": lambda: (
        cube,
        {"window": RANDOMS, "bins": ax.Bins(s=[2, 9], mu=[-1, 0, 1]), "regions": 4},
    ),
    "rules": lambda: (
        lambda *x: cube(*x, bits=True),
        {
            "window": RANDOMS,
            "mean_separation": True,
            "regions": 4,
            "pairs": ax.PairRule(
                min_theta=1 * u.deg, upweights=ax.AngularWeights([0, 3] * u.deg, [2, 1])
            ),
        },
    ),
    "reconstructed": lambda: (
        cube,
        {"window": ax.Reconstructed(RANDOMS, cube(3000, 101)), "regions": 4},
    ),
    "reconstructed in a box": lambda: (
        cube,
        {"window": ax.Reconstructed(ax.PeriodicBox(100), RANDOMS), "regions": 8},
    ),
    "periodic": lambda: (cube, {"window": ax.PeriodicBox(100), "regions": 8}),
    "bootstrap": lambda: (cube, {"window": BOX, "regions": 8, "covariance": "bootstrap"}),
    "analytic covariance": lambda: (cube, {"window": BOX, "covariance": "analytic"}),
    "qmc": lambda: (
        cube,
        {"window": BOX, "method": ax.get_method("qmc", points=256), "regions": 4},
    ),
    "survey": lambda: (on_sky, {"window": cap_survey(), "regions": 3, **FAR}),
    "fitted": lambda: (on_sky, {"window": on_sky(20_000, 100), "method": "factorized", **FAR}),
    "footprint": lambda: (
        on_sky,
        {"window": cap_survey().footprint, "bins": ax.Bins(theta=[3, 5, 8] * u.deg)},
    ),
}


@pytest.mark.slow_except(case="randoms")
@pytest.mark.slow_except(case="weighted data")
@pytest.mark.slow_except(case="reconstructed")
@pytest.mark.slow_except(case="periodic")
@pytest.mark.parametrize("case", CASES)
def test_each_result_is_that_of_correlate_whatever_came_before(case):
    draw, options = CASES[case]()
    options = {"bins": BINS, **options}
    measure = ax.Measurement(**options)
    # Methods suit their accuracy to the size, so one RR must not serve both.
    mocks = [draw(size, seed) for seed, size in enumerate([400, 1700, 410])]
    results = [measure(x) for x in mocks]
    for data, found in zip(mocks[1:], results[1:], strict=True):
        fresh = ax.correlate(data, **{"bins": BINS, **CASES[case]()[1]})
        assert found.effective_redshift == fresh.effective_redshift
        assert found.regions == fresh.regions
        if "factorized" in found.method:  # which may keep tables, with errors of their own
            noise = (1 + fresh.xi) * np.sqrt(2 / fresh.counts["DD"].counts)
            assert (abs(found.xi - fresh.xi) < 0.3 * noise).all()
            assert found == ax.Measurement(**options)(data)
        else:
            assert found == fresh


def test_two_samples_in_two_windows_give_their_cross_correlation():
    options = {"bins": BINS, "window": RANDOMS, "window2": cube(3000, 101), "regions": 4}
    measure = ax.Measurement(**options)
    for seed in (1, 3):
        pair = cube(500, seed), cube(600, seed + 1, weighted=True)
        assert measure(*pair) == ax.correlate(*pair, **options)


def test_a_kept_tree_pairs_with_weighted_and_plain_data(tree):
    measure = ax.Measurement(bins=BINS, window=RANDOMS[:900], backend=tree, check=False)
    for weighted in (False, True, False):
        data = cube(300, 1, weighted=weighted)
        pairs = double_loop(data.positions, RANDOMS.positions[:900], bins=BINS, w1=data.weight)
        np.testing.assert_allclose(measure(data).counts["DR"].counts, pairs, rtol=1e-12)


@pytest.mark.parametrize("regions", [None, 4])
def test_randoms_are_read_indexed_and_counted_once(regions, tmp_path):
    np.savetxt(path := tmp_path / "shifted.txt", cube(3000, 101).positions, header="x y z")
    with_a_void = cartesian(RANDOMS.positions, weight=np.arange(4000) > 0)
    backend, window = TallyingTree(), ax.Reconstructed(with_a_void, path)
    measure = ax.Measurement(bins=BINS, window=window, regions=regions, backend=backend)
    path.unlink()
    measure(cube(500, 1, weighted=True))
    assert {(3999,), (3000,)} <= set(backend.counted)
    del backend.counted[:], backend.built[:]
    measure(cube(1100, 2))
    assert backend.counted == [(1100,), (1100, 3000)]
    assert sum(backend.built) == 2 * 1100


def test_any_methods_rr_and_its_split_are_kept():
    method, steps = TallyingMethod("qmc", points=256), []
    options = {"bins": BINS, "window": ax.Ball(87, [50, 50, 50]), "regions": 4, "check": False}
    measure = ax.Measurement(method=method, progress=lambda x, _: steps.append(x), **options)
    for size in (500, 2000):
        measure(cube(size, 1))
    assert "RR by region" in steps
    steps.clear()
    for size in (501, 2001):
        measure(cube(size, 2))
    assert method.terms == {"RR": 1, "DR": 4}
    assert "DR by region" in steps
    assert "RR by region" not in steps


@pytest.mark.parametrize("window", [RANDOMS, BOX], ids=["randoms", "box"])
def test_each_call_may_bring_its_own_regions(window):
    measure = ax.Measurement(bins=BINS, window=window, regions=3)
    one, two = cube(900, 1), cube(900, 2)
    others = ax.make_regions(BOX, 4)
    calls = [(one, slabs(one)), (two, 3 - slabs(two)), (two, 4), (two, others), (two, None)]
    for data, regions in calls:
        given = 3 if regions is None else regions
        expected = ax.correlate(data, bins=BINS, window=window, regions=given)
        assert measure(data, regions=regions) == expected


def test_rr_is_kept_for_as_long_as_the_randoms_have_the_same_labels():
    measure = ax.Measurement(bins=BINS, window=RANDOMS, backend=(backend := TallyingTree()))
    labels = slabs(RANDOMS)
    for seed, counted in enumerate([1, 1, 2]):
        if counted == 2:
            labels[:] = 3 - labels
        data = cube(500, seed)
        regions = {"data": slabs(data), "window": labels}
        expected = ax.correlate(data, bins=BINS, window=RANDOMS, regions=regions)
        assert measure(data, regions=regions) == expected
        assert backend.counted.count((4000,)) == counted


def test_rr_follows_the_line_of_sight_of_each_mock():
    box, options = ax.PeriodicBox(100), {"bins": ax.Bins(s=[2, 9], mu=3), "regions": 8}
    measure = ax.Measurement(window=ax.Reconstructed(box, RANDOMS), **options)
    for axis in "xz":
        data = replace(cube(500, 1), _moved_along=axis)
        found = measure(data)
        assert found.los == axis
        assert found == ax.correlate(data, window=ax.Reconstructed(box, RANDOMS), **options)


def test_methods_meet_the_same_window_partition_and_owner_in_each_call():
    seen = []

    class Watching(TallyingMethod):
        def by_region(self, requests, partition):
            seen.append((requests["RR"].window, partition, kept_of(requests["RR"].context)))

    options = {"bins": BINS, "window": RANDOMS, "regions": 4, "method": Watching("randoms")}
    measure = ax.Measurement(**options)
    measure(cube(500, 1)), measure(cube(500, 2)), ax.correlate(cube(500, 1), **options)
    assert all(x is y is not None for x, y in zip(*seen[:2], strict=True))
    assert seen[2][2] is None


@pytest.mark.parametrize("cached", [False, True])
def test_the_warnings_of_what_is_kept_come_once_in_each_call(cached, tmp_path):
    options = {"bins": BINS, "check": False, "cache": tmp_path if cached else None}
    cancelling = cartesian(RANDOMS.positions, weight=np.where(np.arange(4000) < 1900, -1, 1))
    for window, method, text in [
        (BOX, ax.get_method("qmc", tolerance=1e-6, max_points=64), "RR reached the cap"),
        (cancelling, "auto", "the weights of window cancel"),
    ]:
        measure = ax.Measurement(window=window, method=method, **options)
        for call in (measure, measure, pickle.loads(pickle.dumps(measure))):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                call(cube(300, 1))
            assert sum(str(x.message).startswith(text) for x in caught) == 1


def test_only_a_mock_that_is_among_the_randoms_is_said_to_share_objects(monkeypatch):
    monkeypatch.setattr(terms, "_SAMPLE", 2000)
    method = TallyingMethod("randoms")  # which does not say that it removes self pairs
    measure = ax.Measurement(bins=BINS, window=RANDOMS, method=method, check=False)
    measure(cube(500, 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        measure(RANDOMS[:3000])
    shared = re.search(r"share about (\d+) objects", str(caught[0].message))
    assert int(shared[1]) == pytest.approx(3000, rel=0.1)


def test_the_cache_is_shared_with_correlate(tmp_path):
    backend = TallyingTree()
    options = {"bins": BINS, "window": RANDOMS, "regions": 4, "cache": tmp_path, "backend": backend}
    found = ax.Measurement(**options)(cube(500, 1))
    backend.counted.clear()
    assert ax.correlate(cube(500, 1), **options) == found == ax.Measurement(**options)(cube(500, 1))
    assert not backend.counted


def test_a_result_cannot_change_the_next_ones_rr():
    found = ax.Measurement(bins=BINS, window=RANDOMS, regions=4)(cube(500, 1))
    with pytest.raises(ValueError, match="read-only"):
        found.counts["RR"].regions.within[0] = 0


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"bins": [1, 2]}, "bins must be a Bins"),
        ({"window": None}, "window must be"),
        ({"window": ax.PeriodicBox(15)}, "half the period"),
        ({"window": on_sky(9, 1), "bins": FAR["bins"]}, "need a cosmology"),
        ({"bins": FAR["bins"]}, "unit"),
        ({"method": "analytic"}, "cannot do this"),
        ({"estimator": "DD / XX"}, "needs XX"),
        ({"regions": 1}, "number of regions"),
        ({"threads": 0}, "threads"),
        ({"covariance": "mocks"}, "covariance must be"),
    ],
)
def test_bad_settings_are_refused_before_any_data_come(options, text):
    with pytest.raises((ax.InputError, u.UnitsError), match=text):
        ax.Measurement(**{"bins": BINS, "window": RANDOMS, **options})


@pytest.mark.parametrize("name", ["period", "data", "cosmo"])
def test_only_the_keywords_of_correlate_are_taken(name):
    with pytest.raises(TypeError, match=f"Measurement got an unexpected keyword argument '{name}'"):
        ax.Measurement(bins=BINS, window=BOX, **{name: 1})


def test_a_mock_that_fails_costs_the_next_one_nothing():
    measure = ax.Measurement(bins=BINS, window=BOX, regions=4)
    with pytest.raises(ax.InputError, match="outside"):
        measure(cartesian(2 * cube(500, 1).positions))
    assert measure(cube(500, 1)) == ax.correlate(cube(500, 1), bins=BINS, window=BOX, regions=4)


def test_a_pickle_holds_neither_what_was_kept_nor_a_progress_function():
    steps = []
    measure = ax.Measurement(bins=BINS, window=RANDOMS, progress=lambda x, _: steps.append(x))
    size, found = len(pickle.dumps(measure)), measure(cube(500, 1))
    assert len(pickle.dumps(measure)) < size + 500
    steps.clear()
    assert pickle.loads(pickle.dumps(measure))(cube(500, 1)) == found
    assert not steps
    measure(cube(500, 1))
    assert steps


@pytest.mark.slow
def test_other_processes_give_the_same_results():
    measure, mocks = ax.Measurement(window=on_sky(3000, 9), **FAR), [on_sky(300, k) for k in (1, 2)]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(measure, mocks) == list(map(measure, mocks))


def test_threads_share_one_preparation():
    options, backend = {"bins": BINS, "window": RANDOMS, "regions": 4}, TallyingTree()
    measure, start = ax.Measurement(backend=backend, **options), threading.Barrier(6)
    mocks = [cube(500, k) for k in range(6)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda x: (start.wait(), measure(x))[1], mocks))
    assert results == [ax.correlate(x, **options) for x in mocks]
    assert backend.counted.count((4000,)) == 1
    assert sum(backend.built) == 4000 + 6 * 2 * 500


@pytest.mark.filterwarnings("ignore:.*multi-threaded, use of fork")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_fork_does_not_wait_for_a_thread_that_it_left_behind():
    owner, started, done = PreparedWindow(), threading.Event(), threading.Event()
    thread = threading.Thread(target=owner.get, args=("RR", lambda: (started.set(), done.wait())))
    thread.start()
    started.wait()
    child = multiprocessing.get_context("fork").Process(target=owner.get, args=("RR", int))
    child.start()
    child.join(30)
    child.kill()
    done.set()
    thread.join()
    assert child.exitcode == 0


@pytest.mark.parametrize("window", [RANDOMS, BOX], ids=["randoms", "box"])
def test_neither_the_measurement_nor_a_result_holds_on_to_the_rest(window):
    measure, data = ax.Measurement(bins=BINS, window=window, regions=4), cube(500, 1)
    result, mock, kept = measure(data), weakref.ref(data._xyz.base), weakref.ref(measure._kept)
    del data
    gc.collect()
    assert mock() is None
    del measure
    gc.collect()
    assert kept() is None
    assert result.with_analytic_covariance(lambda s, mu: 0 * s).covariance.shape == (2, 2)


@pytest.mark.slow
def test_memory_does_not_grow_even_if_every_mock_has_its_own_regions():
    measure, used = ax.Measurement(bins=BINS, window=RANDOMS, check=False), []
    tracemalloc.start()
    try:
        for seed in range(14):
            measure(data := cube(2000, seed), regions=slabs(data))
            gc.collect()
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used[-1] - used[5] < 2000 * 24  # less than one mock
