"""No field of a value is left out of its equality, its sum or its record."""

from dataclasses import dataclass, fields, replace

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import WMAP9, Planck18

import astro_xi as ax
from astro_xi.io.saved import schema
from astro_xi.results.channels import Channel
from astro_xi.results.cuts import Cuts
from astro_xi.results.region_counts import RegionCounts
from astro_xi.results.unlike_windows import Parts


def by_region(value):
    return RegionCounts(np.full((2, 2, 1), value), np.ones((2, 2, 1)), np.ones(2), np.ones(2))


def channels(last, times=1):
    sums = {"separation": [[1.0], [last]], "squares": [[3], [5]], "shared_squares": [[1], [2]]}
    return {name: Channel(times * np.array(x)) for name, x in sums.items()}


# Two values of every field, and that of the sum of two counts with the first.
VALUES = {
    "bins": [ax.Bins(s=[1, 2, x] * u.Mpc, mu=1) for x in (3, 4, 3)],
    "counts": [[[1], [2]], [[1], [3]], [[2], [4]]],
    "norm": [10, 11, 20],
    "error": [[[0.5], [0.25]], [[0.5], [0.5]], [[0.5], [0.25]]],
    "cosmology": [Planck18, WMAP9, Planck18],
    "los": ["x", "y", "x"],
    "method": ["a", "b", "a"],
    "replicates": [np.ones((3, 2, 1)), np.zeros((3, 2, 1)), None],
    "regions": [by_region(1.0), by_region(2.0), RegionCounts(*(2 * x for x in by_region(1.0)))],
    "cross": [True, False, True],
    "pair_weight": [2.0, 3.0, 2.0],
    "period": [[9, 9, x] * u.kpc for x in (9, 8, 9)],
    "_channels": [channels(4), channels(5), channels(4, times=2)],
    "_parts": [None, Parts(*np.ones((4, 2))), None],
    "_cuts": [Cuts(0.05, x * u.Mpc) for x in (2, 3, 2)],
    "_unit": [u.km / u.s, u.K, u.km / u.s],
    "_sizes": [(3, 4), (3, 5), (6, 8)],
    "_drawn": ["a", "b", "a"],
    "_centroids": [np.full((2, 5), x) for x in (1.0, 3.0, 2.0)],
}
COUNTS = ax.PairCounts(**{name: values[0] for name, values in VALUES.items()})


@pytest.mark.parametrize("name", [x.name for x in fields(ax.PairCounts)])
def test_each_field_is_compared_stored_and_added(name, tmp_path):
    changed = replace(COUNTS, **{name: VALUES[name][1]})
    changed.write(tmp_path / "counts.fits")
    loaded = ax.PairCounts.read(tmp_path / "counts.fits")
    assert loaded == changed
    # A sum equals the same count made in one go, whose private fields are not the same.
    is_remark = name.startswith("_") and name not in ("_channels", "_cuts", "_unit")
    assert (loaded == COUNTS) == is_remark
    assert not is_remark or np.array_equal(getattr(loaded, name), VALUES[name][1])
    total = COUNTS + COUNTS
    assert replace(total, **{name: VALUES[name][2]}) == total


def test_variances_are_stored_and_added_but_never_compared(tmp_path):
    (COUNTS + COUNTS).write(tmp_path / "counts.fits")
    total = ax.PairCounts.read(tmp_path / "counts.fits")
    assert total._channels["squares"].total.tolist() == [[6], [10]]
    assert total._channels["shared_squares"].total.tolist() == [[2], [4]]
    assert replace(COUNTS, _channels={"separation": channels(4)["separation"]}) == COUNTS


def test_separations_follow_the_unit_of_the_bins():
    in_kpc = COUNTS.rebin(ax.Bins(s=[1000, 2000, 3000] * u.kpc, mu=1))
    assert u.allclose(in_kpc.mean_separation, [[1000], [2000]] * u.kpc)
    assert u.allclose((COUNTS + in_kpc).mean_separation, [[1], [2]] * u.Mpc)


def test_a_field_that_the_schema_does_not_state_is_refused():
    @dataclass
    class Extended:
        norm: float
        mean_weight: float = 0.0

    with pytest.raises(TypeError, match="differ in.*mean_weight"):
        schema.record(Extended, norm=schema.NUMBER)
