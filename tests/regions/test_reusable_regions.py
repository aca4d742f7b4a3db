"""Jackknife regions that are drawn once, and given to several counts."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from support.cubes import EDGES, QUICK, D, R
from support.helpers import cap_survey, cartesian, double_loop

import astro_xi as ax
from astro_xi.io.saved import container
from astro_xi.pipeline.fingerprints import fingerprint
from astro_xi.windows.regions import SCHEMA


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


KINDS = {
    "periodic": lambda: ax.make_regions(ax.PeriodicBox(20), 6),
    "boxes": lambda: ax.make_regions(ax.Box([20, 20, 20] * ax.Mpc_h, [30, 0, 0] * ax.Mpc_h), 12),
    "patches": lambda: ax.make_regions(cartesian(R), 7),
    "sky": lambda: ax.make_regions(ax.Catalog.from_sky(SkyCoord(*R[:, :2].T, unit="deg")), 7),
}


@pytest.mark.parametrize("kind", KINDS)
def test_saved_and_pickled_regions_are_the_same(kind, tmp_path):
    regions, data = KINDS[kind](), cartesian(D * ax.Mpc_h if kind == "boxes" else D)
    regions.write(path := tmp_path / "regions.fits")
    labels = regions.labels(data)
    for copy in (ax.Regions.read(path), pickle.loads(pickle.dumps(regions))):
        assert len({copy, regions}) == 1
        assert fingerprint(copy) == fingerprint(regions)
        np.testing.assert_array_equal(copy.labels(data), labels)
    assert [name for name, make in KINDS.items() if make() == regions] == [kind]
    with pytest.raises(FileExistsError):
        regions.write(path)
    regions.write(path, overwrite=True)


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("boxes", "count", 11),
        ("boxes", "ndim", 2),
        ("boxes", "shape", [-3, -2, 2]),
        ("boxes", "shape", [3.0, 2, 2]),
        ("boxes", "sides", np.zeros(3)),
        ("boxes", "unit", {"unit": "deg", "scale": 1}),
        ("patches", "kind", "os.system"),
        ("patches", "levels", np.full(6, np.nan)),
        ("patches", "normals", np.ones((5, 3))),
        ("patches", "partition", None),
    ],
)
def test_a_damaged_record_is_refused(kind, key, value, tmp_path):
    record = SCHEMA.encode(KINDS[kind]())
    (record if key in record else record["partition"])[key] = value
    container.write(tmp_path / "bad.fits", "Regions", {"regions": record}, overwrite=False)
    with pytest.raises(ax.InputError, match=r"bad\.fits: it is damaged"):
        ax.Regions.read(tmp_path / "bad.fits")


def test_a_result_without_regions_has_none_to_read(tmp_path):
    result = ax.correlate(cartesian(D), bins=ax.Bins(s=[1, 5]), window=cartesian(R), **QUICK)
    result.write(tmp_path / "xi.fits")
    with pytest.raises(ax.InputError, match="holds no regions"):
        ax.Regions.read(tmp_path / "xi.fits")
