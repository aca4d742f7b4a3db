"""Values survive pickle and deepcopy, in Mpc/h too, as multiprocessing and MPI need."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from astropy.cosmology import Planck18
from support.helpers import cap_survey, cartesian

import astro_xi as ax

BINS = ax.Bins(s=[20, 40, 60] * ax.Mpc_h)
BOX = ax.Box([200, 200, 150] * ax.Mpc_h, [1, 0, 0] * ax.Mpc_h)
IN_BOX = cartesian(np.random.default_rng(1).uniform(1, 150, (300, 3)) * ax.Mpc_h)
DATA, RANDOMS = (cap_survey().draw_randoms(size, rng=size) for size in (500, 20_000))


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def slope(positions):
    return positions[:, 0]


@pytest.fixture(params=[pickled, copy.deepcopy])
def duplicate(request):
    return request.param


CASES = {
    "PeriodicBox": (IN_BOX, ax.PeriodicBox(150 * ax.Mpc_h), ax.get_method("analytic")),
    "Box": (IN_BOX, BOX, ax.get_method("analytic")),
    "Ball": (IN_BOX, ax.Ball(140 * ax.Mpc_h, [75] * 3 * ax.Mpc_h), ax.get_method("analytic")),
    "Selection": (IN_BOX, ax.Selection(slope, BOX), ax.get_method("qmc", points=64, rng=None)),
    "Survey": (DATA, cap_survey(), ax.get_method("factorized", samples=1 << 17)),
    "randoms": (DATA, RANDOMS[:2000], ax.get_method("randoms", split=2, rng=None)),
    "randoms, factorized": (DATA, RANDOMS, ax.get_method("factorized", samples=1 << 17)),
}


@pytest.mark.parametrize("name", CASES)
def test_copies_of_the_arguments_give_the_same_result(name, duplicate):
    given = dict(zip(("data", "window", "method"), CASES[name], strict=True))
    given |= {"bins": BINS, "cosmology": Planck18, "backend": ax.get_backend("kdtree")}
    given["check"] = name not in ("Box", "Ball", "Selection")  # which the data do not fill
    result = ax.correlate(**given)  # first, so that the method has been used
    copies = {key: duplicate(value) for key, value in given.items()}
    assert ax.correlate(**copies) == result == duplicate(result)
    assert copies["bins"] == BINS
    assert isinstance(given["window"], ax.Catalog) or copies["window"] == given["window"]


def test_a_copied_result_works_with_the_original(duplicate):
    bins = ax.Bins(rp=BINS.s, pi=[0, 10, 30] * ax.Mpc_h)
    result = ax.correlate(
        IN_BOX, bins=bins, window=CASES["PeriodicBox"][1], regions=8, backend="brute"
    )
    again = duplicate(result.with_bootstrap(10))
    assert again == result.with_bootstrap(10) != result
    assert (again.counts["DD"] + result.counts["DD"]).period[0] == 150 * ax.Mpc_h
    wp = [x.with_jackknife().projected(10 * ax.Mpc_h)["wp_error"] for x in (again, result)]
    assert (wp[0] == wp[1]).all()
    for values in (again.counts["DD"].counts, again.bins.values[0], duplicate(BOX).size):
        assert not values.flags.writeable


@pytest.mark.slow
def test_copies_of_histograms_and_mocks(duplicate):
    options = {"bins": BINS, "window": cap_survey(), "samples": 1 << 14}
    histograms = ax.Histograms.build(DATA, cosmologies=[Planck18], **options)
    assert duplicate(histograms) == histograms
    assert duplicate(histograms).correlate(Planck18) == histograms.correlate(Planck18)
    mock = ax.mocks.Thomas(1e-4, 3, 2 * ax.Mpc_h)
    assert (duplicate(mock).draw(BOX, rng=1).positions == mock.draw(BOX, rng=1).positions).all()


def test_lengths_that_were_pickled_are_still_in_mpc_h():
    assert ax.Bins(s=pickled(BINS.s)) == BINS
    assert ax.Box(pickled(BOX.size), BOX.origin) == BOX


@pytest.mark.slow
def test_through_a_pool_of_new_processes():
    measure = partial(ax.correlate, bins=BINS, window=BOX, regions=4, check=False)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(measure, IN_BOX).result() == measure(IN_BOX)
