"""No field of a value is left out of its equality, its sum or its record."""

from dataclasses import dataclass, fields, replace

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import WMAP9, Planck18

import astro_xi as ax
from astro_xi.results.cuts import Cuts
from astro_xi.results.region_counts import RegionCounts
from astro_xi.results.roles import roles_of
from astro_xi.results.unlike_windows import Parts


def by_region(value):
    return RegionCounts(np.full((2, 2, 1), value), np.ones((2, 2, 1)), np.ones(2), np.ones(2))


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
    "_squares": [[[3], [5]], [[3], [6]], [[6], [10]]],
    "_twins": [[[1], [2]], [[1], [1]], [[2], [4]]],
    "_parts": [None, Parts(*np.ones((4, 2))), None],
    "_separations": [[[1], [x]] * u.Mpc for x in (4, 5)] + [[[2e3], [8e3]] * u.kpc],
    "_cuts": [Cuts(0.05, x * u.Mpc) for x in (2, 3, 2)],
    "_sizes": [(3, 4), (3, 5), (6, 8)],
    "_drawn": ["a", "b", "a"],
}
COUNTS = ax.PairCounts(**{name: values[0] for name, values in VALUES.items()})


@pytest.mark.parametrize("name", [x.name for x in fields(ax.PairCounts)])
def test_each_field_is_compared_stored_and_added(name, tmp_path):
    changed = replace(COUNTS, **{name: VALUES[name][1]})
    changed.write(tmp_path / "counts.fits")
    loaded = ax.PairCounts.read(tmp_path / "counts.fits")
    assert loaded == changed
    # A sum equals the same count made in one go, whose private fields are not the same.
    is_remark = name.startswith("_") and name not in ("_separations", "_cuts")
    assert (loaded == COUNTS) == is_remark
    assert not is_remark or np.array_equal(getattr(loaded, name), VALUES[name][1])
    total = COUNTS + COUNTS
    assert replace(total, **{name: VALUES[name][2]}) == total
    assert name not in ("_squares", "_twins") or getattr(total, name).tolist() == VALUES[name][2]


def test_a_field_without_a_role_is_refused():
    @dataclass(frozen=True)
    class Extended(ax.PairCounts):
        mean_weight: float = 0.0

    with pytest.raises(TypeError, match="mean_weight.* need a Role"):
        roles_of(Extended)
