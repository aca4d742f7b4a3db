"""Jackknife regions that are drawn once, and given to several counts."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from support.cubes import EDGES, QUICK, D, R, cube
from support.helpers import ROUGH_JACKKNIFE, cap_survey, cartesian, double_loop

import astro_xi as ax
from astro_xi.io.saved import container
from astro_xi.pipeline.fingerprints import fingerprint
from astro_xi.regions import labelling
from astro_xi.windows.regions import SCHEMA


@ROUGH_JACKKNIFE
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
    "centers": lambda: ax.Regions.from_centers(R[:9]),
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
        ("centers", "centers", np.ones((9, 2))),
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


def test_regions_are_read_from_the_record_of_a_result(cosmology, tmp_path):
    regions = ax.make_regions(ax.Box([900] * 3 * u.Mpc), 8, cosmology=cosmology)
    record = {"regions": SCHEMA.encode(regions)}
    container.write(tmp_path / "xi.fits", "Correlation", record, overwrite=False)
    found, data = ax.Regions.read(tmp_path / "xi.fits"), cap_survey().draw_randoms(50, rng=1)
    assert found == regions
    np.testing.assert_array_equal(found.labels(data), regions.labels(data))


def nearest(positions, centers):
    return ((positions[:, None] - centers) ** 2).sum(axis=2).argmin(axis=1)


def unit_vectors(positions):
    return positions / np.linalg.norm(positions, axis=1, keepdims=True)


@pytest.mark.parametrize("kind", ["sky", "3-D", "flat"])
def test_centres_as_treecorr_keeps_them(kind, tmp_path):
    positions = D[:, :2] if kind == "flat" else D
    centers = {"sky": unit_vectors(R), "3-D": R, "flat": R[:, :2]}[kind][:11]
    names = ["patch", *"xyz"[: centers.shape[1]]]
    rows = np.column_stack([np.arange(11), centers])
    np.savetxt(tmp_path / "centers.dat", rows, "%24.16e", header="   ".join(names))
    Table(rows, names=names).write(tmp_path / "centers.fits")
    expected = nearest(unit_vectors(positions) if kind == "sky" else positions, centers)
    for given in (centers, Table(rows, names=names), *tmp_path.iterdir()):
        regions = ax.Regions.from_centers(given)
        assert ("on the sky" in repr(regions)) == (kind == "sky")
        np.testing.assert_array_equal(regions.labels(cartesian(positions)), expected)
    with pytest.raises(ax.InputError, match=r"use Regions\.from_centers"):
        ax.Regions.read(tmp_path / "centers.dat")


def test_the_first_of_equally_near_centres_wins(rng):
    lattice = np.indices((7, 7, 7)).reshape(3, -1).T
    centers = rng.permutation(lattice[(lattice % 2 == 0).all(axis=1)])
    labels = ax.Regions.from_centers(centers).labels(cartesian(lattice))
    np.testing.assert_array_equal(labels, nearest(lattice, centers))


def test_centres_with_distances_follow_on_sky_and_their_unit():
    centers = SkyCoord(*R[:9].T, unit="Mpc", representation_type="cartesian")
    angles, data = (
        SkyCoord(centers.spherical.lon, centers.spherical.lat),
        cartesian(1000 * D * u.kpc),
    )
    by_direction = nearest(unit_vectors(D), unit_vectors(R[:9]))
    for coords, options, expected in (
        (centers, {"on_sky": True}, by_direction),
        (angles.galactic, {}, by_direction),
        (centers, {"on_sky": False}, nearest(D, R[:9])),
        (R[:9], {"unit": "Mpc"}, nearest(D, R[:9])),
    ):
        regions = ax.Regions.from_centers(coords, **options)
        np.testing.assert_array_equal(regions.labels(data), expected)
    with pytest.raises(ax.InputError, match="no cosmology"):
        regions.labels(ax.Catalog.from_sky(angles, redshift=np.ones(9)))


@pytest.mark.parametrize(
    ("coords", "options", "message"),
    [
        ([[0, 1]], {}, "from 2 to 10000"),
        (np.arange(20_002).reshape(-1, 2), {}, "got 10001"),
        ([[0, 1], [2, np.nan]], {}, "NaN"),
        ([[0, 1], [2, 2], [0, 1]], {}, "number 2 repeats number 0"),
        ([[1, 0, 0], [2, 0, 0]], {"on_sky": True}, "number 1 repeats"),
        ([[0, 1], [2, 2]], {"on_sky": True}, "give a SkyCoord"),
        ([[0, 1], [2, 2]], {"unit": "deg"}, "must be a length"),
        ({"RA": [1, 2], "DEC": [3, 4], "Z": [1, 1]}, {}, "on_sky=True or False"),
        ({"RA": [1, 2], "DEC": [3, 4]}, {"on_sky": False}, "no distances"),
    ],
)
def test_unusable_centres_are_refused(coords, options, message):
    with pytest.raises(ax.InputError, match=message):
        ax.Regions.from_centers(coords, **options)


@pytest.mark.parametrize("low", [0, -10])
def test_centres_in_a_periodic_box_label_every_image_alike(low):
    inside, centers = cube(1, 150, low), cube(2, 6, low)
    labels, bins = nearest(inside, centers), ax.Bins(s=[1, 5])
    expected = [double_loop(inside[labels == k], bins=bins, period=20) for k in range(6)]

    def within(positions, centers):
        options = {"bins": ax.Bins(s=[1, 5] * u.Mpc), "period": 20 * u.Mpc, "backend": "brute"}
        regions = ax.Regions.from_centers(centers)
        return ax.count_pairs(
            cartesian(positions * u.Mpc), regions=regions, **options
        ).regions.within

    for images in (inside, inside - 20, inside % 20):
        np.testing.assert_array_equal(within(images, 1000 * centers * u.kpc), expected)
    for wrong, message in ((centers * u.Gpc, "check their unit"), (np.eye(3), "has no sky")):
        with pytest.raises(ax.InputError, match=message):
            within(inside, wrong)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["factorized", "qmc", "analytic"])
def test_centres_split_a_window_as_they_split_its_randoms(method, cosmology, tmp_path):
    if method == "analytic":  # whose own origin is not that of the data
        window, how = ax.PeriodicBox(20), {"bins": ax.Bins(s=[2, 5]), "period": 20}
        data, randoms = (cartesian(cube(n, n, low=-10)) for n in (1500, 20_000))
        regions = ax.Regions.from_centers(data[:5])
    else:
        window, how = cap_survey(), {"bins": ax.Bins(s=[20, 60] * ax.Mpc_h), "cosmology": cosmology}
        data, randoms = (window.draw_randoms(n, rng=n) for n in (1500, 20_000))
        regions = ax.Regions.from_centers(data[:5], on_sky=True)
    options = {"bins": how["bins"], "window": window, "method": method, "cache": tmp_path}
    options |= {"cosmology": cosmology, "check": False}
    result = ax.correlate(data, regions=regions, **options)
    for term, second in (("RR", None), ("DR", data)):
        counted = ax.count_pairs(randoms, second, regions=regions, **how)
        shares = (x.regions.within / x.counts for x in (result.counts[term], counted))
        np.testing.assert_allclose(*shares, atol=0.015)
    regions.write(path := tmp_path / "regions.fits")
    stored = set(tmp_path.iterdir())
    assert ax.correlate(data, regions=ax.Regions.read(path), **options) == result
    assert set(tmp_path.iterdir()) == stored


def test_a_catalogue_that_is_labelled_in_pieces_keeps_its_order(monkeypatch, rng):
    monkeypatch.setattr(labelling, "_ROWS", 70)
    data, box = ax.Catalog.from_cartesian(rng.random((500, 2))), ax.Box([1, 1])
    options = {"bins": ax.Bins(s=[0, 0.1]), "threads": 3}
    x, y = data.positions.T > 0.5
    found = ax.count_pairs(data, regions=ax.make_regions(box, 4), **options)
    assert found == ax.count_pairs(data, regions=2 * x + y, **options)
