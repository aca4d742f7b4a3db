"""Jackknife regions that are drawn once, and given to several counts."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from support.cubes import EDGES, QUICK, D, R
from support.helpers import cap_survey, cartesian, double_loop

import astro_xi as ax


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
