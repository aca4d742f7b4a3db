import astropy.units as u
import numpy as np
import pytest
from support.helpers import FEW_BINS_OF_MU, ROUGH_JACKKNIFE, cap_survey, cartesian, separations
from support.small_survey import DATA, RANDOMS, measure

import astro_xi as ax
from astro_xi.backends import Points
from astro_xi.windows.partitions import equal_patches, grid_shape

pytestmark = FEW_BINS_OF_MU

SMU = ax.Bins(s=[0.5, 2, 4], mu=2)


@pytest.mark.slow_except(bins=SMU)
@pytest.mark.parametrize("backend", ["kdtree", "balltree", "grid", "brute"])
@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize(
    "bins", [SMU, ax.Bins(s=SMU.s, mu=[-1, 0, 1]), ax.Bins(rp=SMU.s, pi=[-3, 1, 2])], ids=repr
)
def test_the_jackknife_equals_leave_one_out_recounts(backend, cross, bins, rng):
    names = ["data", "data2", "window", "window2"] if cross else ["data", "window"]
    points = {name: rng.uniform(10, 22, (400, 3)) for name in names}
    catalogs = {name: cartesian(x, weight=rng.uniform(0.5, 2, 400)) for name, x in points.items()}
    labels = {
        name: np.array(list("abcde"))[np.digitize(x[:, 0], [11, 15, 16, 20])]
        for name, x in points.items()
    }
    result = ax.correlate(**catalogs, bins=bins, regions=labels, backend=backend).with_jackknife(
        cross_weight=1
    )
    recounts = np.array(
        [
            ax.correlate(**{k: x[labels[k] != left] for k, x in catalogs.items()}, bins=bins).xi
            for left in "abcde"
        ]
    )
    np.testing.assert_allclose(result.samples, recounts, atol=1e-11)
    np.testing.assert_allclose(
        result.covariance, 4 * np.cov(recounts.reshape(5, -1).T, ddof=0), atol=1e-12
    )
    np.testing.assert_allclose(result.xi, ax.correlate(**catalogs, bins=bins).xi, atol=1e-12)


@pytest.mark.parametrize("convention", [None, "pycorr"])
@ROUGH_JACKKNIFE
def test_crossing_pairs_are_weighted_as_mohammad_and_percival_say(convention, rng):
    data, randoms = (rng.uniform(0, 9, (300, 3)) for _ in range(2))
    labels = [(x[:, 0] // 3).astype(int) for x in (data, randoms)]
    bins, alpha = ax.Bins(s=[1, 4]), 3 / (2 + np.sqrt(2) * 2)

    def resampled(points, label):
        inside = (label == 1).astype(int)
        weights = np.array([1, 1 - alpha, 0])[inside[:, None] + inside] * ~np.eye(300, dtype=bool)
        distance, left = np.linalg.norm(points[:, None] - points, axis=2), np.sum(label != 1)
        norm = weights.sum() if convention else left * (left - 1)
        return weights[(distance >= 1) & (distance < 4)].sum() / norm

    result = ax.correlate(
        cartesian(data), bins=bins, window=cartesian(randoms), regions=labels, estimator="natural"
    )
    assert result.with_jackknife(convention=convention).samples[1, 0] == pytest.approx(
        resampled(data, labels[0]) / resampled(randoms, labels[1]) - 1
    )
    with pytest.raises(ax.InputError, match="convention must be one of pycorr"):
        result.with_jackknife(convention="treecorr")


@pytest.mark.slow
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("regions", [2, 12, 64])
@ROUGH_JACKKNIFE
def test_sub_box_splits_match_counted_points(ndim, regions, rng):
    box, bins = ax.PeriodicBox([20, 16, 24][:ndim]), ax.Bins(s=[0.5, 3, 8], mu=[-1, 0.3, 1])
    data = ax.mocks.Thomas(6000 / np.prod(box.size), 30, 0.7, ndim=ndim).draw(box, rng=1)
    found = ax.correlate(data, bins=bins, window=box, regions=regions)
    shape = grid_shape(regions, box.size)
    randoms = cartesian(
        ax.mocks.Poisson(200_000 / np.prod(box.size), ndim=ndim).draw(box, rng=2).positions
    )

    def in_first(catalog):
        return np.all(catalog.positions < box.size / shape, axis=1)

    for term, members in (("DR", (data, randoms)), ("RD", (randoms, data))):
        a, b = members
        within, across1, across2 = (
            ax.count_pairs(a[in_first(a) == p], b[in_first(b) == q], bins=bins, period=box).counts
            / len(a)
            / len(b)
            for p, q in ((True, True), (True, False), (False, True))
        )
        by_region = found.counts[term].regions
        scale = found.counts[term].normalized / regions
        np.testing.assert_allclose(by_region.within[0] / scale, within / scale, atol=0.04)
        np.testing.assert_allclose(
            by_region.across[0] / scale, (across1 + across2) / scale, atol=0.04
        )


def assert_same_split(found, counted):
    for term in counted.counts.keys() - {"DD"}:
        for part in ("within", "across"):
            ours, theirs = (
                getattr(x.counts[term].regions, part) / x.counts[term].counts
                for x in (found, counted)
            )
            np.testing.assert_allclose(ours, theirs, atol=0.006, err_msg=f"{term} {part}")


@pytest.mark.slow
def test_the_split_of_an_open_box_matches_counted_randoms(rng):
    box, bins = ax.Box([20, 16, 24]), ax.Bins(s=[0.5, 3, 7], mu=[-1, 0.3, 1])
    data = ax.mocks.Thomas(0.8, 10, 0.7).draw(box, rng=1)
    randoms = cartesian(rng.random((100_000, 3)) * box.size)
    octants = {
        name: (x.positions >= box.size / 2) @ [4, 2, 1]
        for name, x in (("data", data), ("window", randoms))
    }
    assert_same_split(
        ax.correlate(data, bins=bins, window=box, regions=8),
        ax.correlate(data, bins=bins, window=randoms, regions=octants, los="z"),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "bins",
    [ax.Bins(s=[10, 50, 120] * u.Mpc, mu=[-1, 0.3, 1]), ax.Bins(theta=[0.5, 3, 9] * u.deg)],
    ids=repr,
)
def test_the_split_of_a_survey_matches_counted_randoms(bins, cosmology):
    survey = cap_survey()
    data = ax.mocks.Thomas(4e-5 / u.Mpc**3, 10, 5 * u.Mpc).draw(survey, cosmology=cosmology, rng=1)
    stripes = np.digitize(data.coords.dec.deg, [-18, -10, -4, 0, 5, 12, 20])
    options = {"bins": bins, "regions": stripes, "cosmology": cosmology}
    method = ax.get_method("factorized", samples=1 << 19)
    assert_same_split(
        ax.correlate(data, window=survey, method=method, **options),
        ax.correlate(data, window=survey.draw_randoms(150_000, rng=2), **options),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("window", "regions"), [(ax.PeriodicBox(100), 64), (ax.Ball(62, [0, 0, 0]), 40)], ids=repr
)
def test_the_variance_agrees_with_the_scatter_of_200_mocks(window, regions):
    mock, bins = ax.mocks.Thomas(4e-3, 2, 1.0), ax.Bins(s=[1, 3, 6, 10, 15])
    catalogs = [mock.draw(window, rng=seed) for seed in range(200)]
    mocks = [ax.correlate(x, bins=bins, window=window) for x in catalogs]
    scatter = np.var([x.xi for x in mocks], axis=0, ddof=1)
    np.testing.assert_allclose(np.diag(mocks[0].with_mock_covariance(mocks).covariance), scatter)
    results = [ax.correlate(x, bins=bins, window=window, regions=regions) for x in catalogs[:20]]
    for kind in (results, [x.with_bootstrap() for x in results]):
        variance = np.mean([np.diag(x.covariance) for x in kind], axis=0)
        np.testing.assert_allclose(variance, scatter, rtol=0.3)  # the scatter is good to 10%


SPELLINGS = ["natural", "davis-peebles", "hamilton", "DD / RR - 1", "DD / DR"]


@pytest.mark.slow
def test_in_a_periodic_box_every_estimator_has_the_scatter_of_mocks():
    """Resampled as it is written, DD / RR - 1 has ten times the variance in the last bin."""
    box, mock, bins = ax.PeriodicBox(100), ax.mocks.Thomas(4e-3, 2, 1.0), ax.Bins(s=[3, 6, 10, 15])
    catalogs = [mock.draw(box, rng=seed) for seed in range(200)]
    options = {"bins": bins, "window": box, "estimator": "natural"}
    scatter = np.var([ax.correlate(x, **options).xi for x in catalogs], axis=0, ddof=1)
    results = [ax.correlate(x, regions=27, **options) for x in catalogs[:20]]
    for estimator in SPELLINGS:
        again = [ax.Correlation.from_counts(x.counts, estimator) for x in results]
        variance = np.mean([np.diag(x.covariance) for x in again], axis=0)
        np.testing.assert_allclose(variance, scatter, rtol=0.3)  # the scatter is good to 10%


def test_in_a_periodic_box_the_covariance_survives_any_route(tmp_path):
    box = ax.PeriodicBox(50)
    data = ax.mocks.Thomas(0.05, 3, 1.0).draw(box, rng=1)
    usual = ax.correlate(data, bins=SMU, window=box, regions=8)
    for name, counts in usual.counts.items():
        counts.write(tmp_path / name)
    loaded = {name: ax.PairCounts.read(tmp_path / name) for name in usual.counts}
    doubled = {name: counts + counts for name, counts in usual.counts.items()}
    for estimator in SPELLINGS:
        routes = [ax.Correlation.from_counts(x, estimator) for x in (loaded, doubled)]
        routes.append(ax.correlate(data, bins=SMU, window=box, regions=8, estimator=estimator))
        for result in routes:
            np.testing.assert_allclose(result.covariance, usual.covariance, rtol=1e-9)
    with pytest.warns(ax.XiWarning, match="many times too large"):
        ax.Correlation.from_counts({k: loaded[k] for k in ("DD", "RR")}, "natural")


BOX = ax.Box([300, 300, 300] * u.Mpc, [100, 0, 0] * u.Mpc)


@pytest.mark.slow_except(name="box")
@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("box", "auto"),
        ("selection", "auto"),
        ("survey", "factorized"),
        ("survey", "qmc"),
        ("randoms", "randoms"),
        ("randoms", "factorized"),
    ],
)
def test_every_window_gives_the_poisson_variance_of_unclustered_points_and_the_same_xi(
    name, method, cosmology
):
    source = {"box": BOX, "selection": ax.Selection(lambda x: x[:, 0] / 400, BOX)}.get(
        name, cap_survey()
    )
    data = ax.mocks.Poisson(1.5e-4 / u.Mpc**3).draw(source, cosmology=cosmology, rng=1)
    window = source.draw_randoms(30 * len(data), rng=2) if name == "randoms" else source
    settings = {
        "factorized": {"samples": 1 << 19},
        "qmc": {"tolerance": 3e-3},
        "randoms": {"split": 3},
    }
    options = {
        "bins": ax.Bins(s=np.linspace(10, 40, 7) * u.Mpc),
        "window": window,
        "cosmology": cosmology,
    }
    options["method"] = ax.get_method(method, **settings[method]) if method in settings else method
    plain, divided = (ax.correlate(data, regions=regions, **options) for regions in (None, 60))
    np.testing.assert_array_equal(divided.xi, plain.xi)
    assert (plain.covariance, divided.covariance_kind) == (None, "jackknife")
    ratio = np.diag(divided.covariance) / np.diag(plain.with_poisson_errors().covariance)
    assert 0.75 < ratio.mean() < 1.3


def test_labels_of_the_data_alone_spread_to_the_randoms(rng):
    data, randoms = (cartesian(rng.uniform(0, 12, (size, 3))) for size in (3000, 6000))
    labels = [x.positions[:, 0] // 3 for x in (data, randoms)]
    given, spread = (
        ax.correlate(data, bins=SMU, window=randoms, regions=x) for x in (labels, labels[0])
    )
    assert given.counts["DD"] == spread.counts["DD"]
    np.testing.assert_allclose(
        spread.counts["RR"].regions.within, given.counts["RR"].regions.within, rtol=0.15
    )


def slabs(catalog, count, stripes=1):
    """Number the redshift slabs of the small survey, each cut into stripes."""
    slab = np.digitize(catalog.redshift, np.linspace(0.1, 0.25, count + 1)[1:-1])
    return slab * stripes + np.digitize(
        catalog.coords.dec.deg, np.linspace(-20, 20, stripes + 1)[1:-1]
    )


@pytest.mark.parametrize(("shape", "tolerance"), [((8, 1), 0.03), ((40, 1), 0.03), ((20, 2), 0.15)])
def test_radial_slabs_spread_to_the_randoms(shape, tolerance, cosmology):
    data, randoms = (cap_survey().draw_randoms(size, rng=size) for size in (6000, 30_000))
    options = {"bins": ax.Bins(s=[6, 12, 25, 50] * u.Mpc), "cosmology": cosmology}
    labels = [slabs(x, *shape) for x in (data, randoms)]
    given, spread = (
        np.diag(ax.correlate(data, window=randoms, regions=x, **options).covariance)
        for x in (labels, labels[0])
    )
    np.testing.assert_allclose(spread, given, rtol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["factorized", "qmc"])
@pytest.mark.parametrize("window", ["survey", "randoms", "labelled randoms"])
def test_radial_slabs_give_the_same_covariance_with_every_method(window, method, cosmology):
    survey = cap_survey()
    data = ax.mocks.Thomas(2e-5 / u.Mpc**3, 5, 5 * u.Mpc).draw(survey, cosmology=cosmology, rng=1)
    randoms = survey.draw_randoms(200_000, rng=2)
    labels = [slabs(x, 10) for x in (data, randoms)]
    options = {"bins": ax.Bins(s=[10, 20, 40] * u.Mpc), "cosmology": cosmology}
    expected = ax.correlate(data, window=randoms, regions=labels, **options)
    if window != "survey" and method == "qmc":
        method = ax.get_method("randoms", split=4)
    found = ax.correlate(
        data,
        window=survey if window == "survey" else randoms,
        regions=labels if window == "labelled randoms" else labels[0],
        method=method,
        **options,
    )
    np.testing.assert_allclose(np.diag(found.covariance), np.diag(expected.covariance), rtol=0.15)


def test_labels_that_follow_no_position_are_refused_unless_all_have_them(rng):
    scattered = [rng.integers(8, size=len(x)) for x in (DATA, RANDOMS)]
    for options in (
        {"regions": scattered[0]},
        {"regions": slabs(DATA, 8), "bins": ax.Bins(theta=[1, 3] * u.deg)},
    ):
        with pytest.raises(ax.InputError, match="cannot be spread"):
            measure(**options)
    assert measure(regions=scattered).covariance_kind == "jackknife"


@pytest.mark.parametrize("way", ["direction", "distance", "position"])
def test_the_user_can_choose_how_labels_spread(way, cosmology):
    labels = slabs(DATA, 4)
    data, randoms = (
        x.directions() * cosmology.comoving_distance(x.redshift).value[:, None]
        for x in (DATA, RANDOMS)
    )
    if way != "position":
        lengths = [np.linalg.norm(x, axis=1, keepdims=True) for x in (data, randoms)]
        data, randoms = lengths if way == "distance" else (data / lengths[0], randoms / lengths[1])
    nearest = np.linalg.norm(randoms[:, None] - data, axis=2).argmin(axis=1)
    chosen = measure(regions={"data": labels, "spread": way}, cosmology=cosmology)
    assert chosen == measure(regions=[labels, labels[nearest]], cosmology=cosmology)
    with pytest.raises(ax.InputError, match="spread of the regions must be one of direction, pos"):
        measure(regions={"data": labels, "spread": "radial"})


def test_regions_are_grids_or_compact_patches_of_equal_weight(rng):
    assert grid_shape(27, np.array([9.0, 1, 1])) == (3, 3, 3)
    assert sorted(grid_shape(100, np.ones(3))) == [4, 5, 5]
    assert grid_shape(12, np.array([1.0, 3])) == (2, 6)
    directions = cap_survey().draw_randoms(50_000, rng=1).directions()
    weights = 1.2 + directions[:, 2]
    labels = equal_patches(
        Points(directions * rng.uniform(1, 2, (50_000, 1)), weights), 37, on_sky=True
    )(directions)
    np.testing.assert_allclose(np.bincount(labels, weights), weights.sum() / 37, rtol=0.01)
    sizes = [np.linalg.norm(directions[labels == k].std(axis=0)) for k in range(37)]
    assert max(sizes) < 2 * np.linalg.norm(directions.std(axis=0)) / np.sqrt(37)


@pytest.mark.parametrize("kind", ["jackknife", "bootstrap", "mocks", "poisson"])
def test_the_covariance_follows_rebinning_and_views(kind):
    box, mock = ax.PeriodicBox(40), ax.mocks.Thomas(0.05, 3, 1.0)

    def measure(**axes):
        options = {"bins": ax.Bins(**axes), "window": box}
        result = ax.correlate(mock.draw(box, rng=0), regions=8, **options)
        if kind == "mocks":
            return result.with_mock_covariance(
                ax.correlate(mock.draw(box, rng=k), **options) for k in range(5)
            )
        return {"bootstrap": result.with_bootstrap(), "poisson": result.with_poisson_errors()}.get(
            kind, result
        )

    fine, coarse = measure(s=[1, 2, 3, 5], mu=np.linspace(-1, 1, 5)), measure(s=[1, 3, 5], mu=2)
    assert fine.covariance_kind == kind
    rebinned = fine.rebin(coarse.bins)
    # Sub-box splits are integrated anew for each binning; the rest is exact.
    np.testing.assert_allclose(
        rebinned.covariance, coarse.covariance, atol=1e-3 * coarse.covariance.max()
    )
    np.testing.assert_allclose(rebinned[1:].covariance, rebinned.covariance[2:, 2:])
    table, mean = coarse.multipoles((0, 2)), np.kron(np.eye(2), [0.5, 0.5])
    np.testing.assert_allclose(table.meta["covariance"][:2, :2], mean @ coarse.covariance @ mean.T)
    np.testing.assert_allclose(table["xi_2_error"] ** 2, np.diag(table.meta["covariance"])[2:])
    np.testing.assert_allclose(coarse.wedges([0, 1])["wedge_0_error"], table["xi_0_error"])
    cylinders = measure(rp=[1, 2], pi=[0, 1, 2])
    assert cylinders.projected()["wp_error"][0] == pytest.approx(
        2 * np.sqrt(cylinders.covariance.sum())
    )


@pytest.mark.slow
def test_poisson_errors_match_the_scatter_of_weighted_points(rng):
    box, bins = ax.PeriodicBox(30), ax.Bins(s=[1, 2, 3], mu=[-1, 0, 1])
    for count in (1, 2):
        results = [
            ax.correlate(
                *(
                    cartesian(rng.uniform(0, 30, (500, 3)), weight=rng.uniform(0, 2, 500))
                    for _ in range(count)
                ),
                bins=bins,
                window=box,
            )
            for _ in range(300)
        ]
        scatter = np.cov([x.xi.ravel() for x in results], rowvar=False)
        predicted = np.mean([x.with_poisson_errors().covariance for x in results], axis=0)
        np.testing.assert_allclose(predicted, scatter, atol=0.2 * scatter.max())


@pytest.mark.parametrize(
    "axes",
    [
        {"s": [2, 5, 8], "mu": [-1, -0.5, 0.5, 1]},
        {"s": [2, 5, 8], "mu": [-1, -0.2]},
        {"s": [2, 5, 8], "mu": [-0.8, -0.3, 0.1, 1]},
        {"rp": [2, 5, 8], "pi": [-6, -1, 3]},
    ],
    ids=str,
)
def test_poisson_errors_in_signed_bins_follow_from_the_two_orders_of_each_pair(axes, rng):
    points, bins = rng.uniform(0, 40, (1500, 3)), ax.Bins(**axes)
    result = ax.correlate(cartesian(points), bins=bins, window=ax.PeriodicBox(40), backend="brute")
    s, rp, pi = (x[np.triu_indices(1500, 1)] for x in separations(points, points, "z", 40))
    first, second = (s, pi / s) if "s" in axes else (rp, pi)
    near = first < 8

    def indicator(values, edges):
        return (edges[:-1] <= values[near, None]) & (values[near, None] < edges[1:])

    columns = 1.0 * indicator(second, bins.values[1]) + indicator(-second, bins.values[1])
    added = (indicator(first, bins.values[0])[:, :, None] * columns[:, None]).reshape(
        near.sum(), -1
    )
    added /= result.counts["DD"].norm * result.counts["RR"].normalized.ravel()
    exact, found = added.T @ added, result.with_poisson_errors()
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    np.testing.assert_allclose(found.covariance / scale, exact / scale, atol=0.03)
    np.testing.assert_allclose(
        np.diag(found[:, :1].covariance), np.diag(found.covariance)[:: bins.shape[1]]
    )


@pytest.mark.parametrize(
    "regions", [1, 2.5, True, 10**6, [0, 1], np.zeros(50), np.full(50, np.nan), {"window": [0]}]
)
def test_bad_regions(regions, rng):
    with pytest.raises(ax.InputError, match="region"):
        ax.correlate(
            cartesian(rng.random((50, 3)) * 9), bins=SMU, window=ax.PeriodicBox(9), regions=regions
        )
