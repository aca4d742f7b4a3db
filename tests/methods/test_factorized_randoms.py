"""The factorized method with randoms as its window, against the same randoms counted."""

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, LambdaCDM
from support.awkward_windows import grid_of_fields, on_sky, two_depths, wandering_depth
from support.helpers import assert_within, double_loop

import astro_xi as ax

FLAT = FlatLambdaCDM(70, 0.3)
BINS = ax.Bins(s=np.linspace(0, 60, 7) * ax.Mpc_h, mu=3)
OPTIONS = {"bins": BINS, "cosmology": FLAT, "check": False}
# For the cases of the quick run.
SMALL, NEAR = 3000, ax.Bins(s=[0, 10, 20] * ax.Mpc_h, mu=3)
ONE_ROUND = {"bins": NEAR, "method": ax.get_method("factorized", tolerance=0.9)}


def both(*samples, **options):
    options = OPTIONS | options
    return [ax.correlate(*samples, method=x, **options) for x in ("factorized", "randoms")]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def assert_as_right_as_counting(found, counted, ratio):
    """Counting leaves sqrt(2 / ratio) of the shot noise, which the two results do not share."""
    noise = np.sqrt(2 / counted.counts["DD"].counts * counted.counts["DD"].pair_weight)
    scores = (found.xi - counted.xi) / np.hypot(found.error, noise * np.sqrt(2 / ratio))
    assert rms(scores) < 1.5
    assert np.abs(scores).max() < 4
    assert rms(found.error / noise) < 0.6


@pytest.mark.slow_except(size=SMALL)
@pytest.mark.parametrize(
    ("window", "size"),
    [
        (two_depths, 20_000),
        (wandering_depth, 20_000),
        (grid_of_fields, 20_000),
        (two_depths, SMALL),
    ],
)
def test_it_is_as_right_as_counting(window, size):
    data, randoms = window(size, 1), window(10 * size, 2)
    found, counted = both(data, window=randoms)
    assert_as_right_as_counting(found, counted, 10)
    fit = ax.Survey.from_randoms(randoms)
    assert found == ax.correlate(data, window=fit, **OPTIONS)
    options = OPTIONS | {"method": ONE_ROUND["method"] if size == SMALL else "auto"}
    one_map = ax.correlate(data, window=ax.Survey(fit.footprint, fit.redshifts), **options)
    assert rms(one_map.xi - counted.xi) > 2 * rms(found.xi - counted.xi)


@pytest.mark.slow
def test_a_regular_grid_of_fields_gets_finer_maps():
    """With the usual pixels, RR is 0.5% off where the gaps between fields line up."""
    randoms, bins = (
        grid_of_fields(300_000, 2),
        ax.Bins(s=np.linspace(20, 80, 13) * ax.Mpc_h, mu=[0, 0.3]),
    )
    options = {"bins": bins, "cosmology": FLAT}
    method = ax.get_method("factorized", tolerance=3e-3)
    found = ax.expected_pairs(randoms, method=method, **options)
    counted = ax.count_pairs(randoms, **options).normalized
    np.testing.assert_allclose(found.normalized, counted, rtol=2e-3)


@pytest.mark.slow
def test_redshifts_that_are_shuffled_from_clustered_data(rng):
    cap = ax.Footprint(np.arange(12 * 32**2) < 40)
    survey = ax.Survey(cap, ax.RedshiftDistribution([0.3, 0.4], [1]))
    data = ax.mocks.Thomas(2e-3, 10, 3 * ax.Mpc_h).draw(survey, cosmology=FLAT, rng=1)
    sky = survey.draw_randoms(20 * len(data), rng=2).coords
    randoms = ax.Catalog.from_sky(sky, redshift=rng.choice(data.redshift, len(sky)))
    found, counted = both(data, window=randoms)
    for term in ("DR", "RR"):
        a, b = found.counts[term], counted.counts[term]
        # The objects of a cluster share their neighbours, so DR is noisier than Poisson.
        assert_within(a.normalized, b.normalized, np.hypot(a.error, 3 * b.counts**0.5 / b.norm), 4)
    assert np.abs(np.median(found.xi - counted.xi)) < 1e-3


@pytest.mark.slow_except(size=SMALL)
@pytest.mark.parametrize(("size", "bins"), [(SMALL, NEAR), (20_000, BINS)])
def test_what_the_modes_cannot_follow_is_named_and_in_the_error(size, bins):
    data, randoms = grid_of_fields(size, 1, 12), grid_of_fields(10 * size, 2, 12)
    with pytest.warns(ax.XiWarning, match="cannot follow.* Use method='randoms'"):
        found, counted = both(data, window=randoms, bins=bins)
    noise = np.sqrt(2 / counted.counts["DD"].counts)
    assert rms((found.xi - counted.xi) / noise) > 2
    assert_within(found.xi, counted.xi, np.hypot(found.error, noise / 2), 3.5)


def test_an_estimator_without_rr_is_warned_of_it_too():
    data, randoms = grid_of_fields(SMALL, 1, 12), grid_of_fields(10 * SMALL, 2, 12)
    with pytest.warns(ax.XiWarning, match="cannot follow.* includes only half"):
        both(data, window=randoms, bins=NEAR, estimator="davis-peebles")


def test_a_tolerance_beyond_the_randoms_names_the_alternative():
    method = ax.get_method("factorized", tolerance=1e-5)
    with pytest.warns(ax.XiWarning, match="reached a relative error .* Use method='randoms'"):
        ax.expected_pairs(two_depths(5000, 1), bins=BINS, cosmology=FLAT, method=method)


@pytest.mark.slow_except(size=1000)
@pytest.mark.parametrize("size", [1000, 3000])
def test_small_angles_are_counted_exactly(size):
    data, randoms = wandering_depth(400, 1), wandering_depth(size, 2)
    edges = np.array([0.01, 0.1, 0.3, 1])
    chords = ax.Bins(s=2 * np.sin(np.radians(edges) / 2))
    found = ax.correlate(
        data, window=randoms, bins=ax.Bins(theta=edges * u.deg), method="factorized", check=False
    )
    vectors, w = randoms.directions(), randoms.weight / randoms.weight.sum()
    dr = double_loop(data.directions(), vectors, bins=chords, w1=data.weight, w2=w)
    rr = double_loop(vectors, bins=chords, w1=w) / (1 - (w**2).sum())
    np.testing.assert_allclose(found.counts["DR"].normalized, dr / data.weight.sum(), rtol=2e-4)
    np.testing.assert_allclose(found.counts["RR"].normalized, rr, rtol=2e-4)


SIGNED = ax.Bins(s=BINS.s, mu=[-1, -0.4, 0.4, 1])
CASES = {
    "rp and pi": {
        "bins": ax.Bins(rp=np.geomspace(0.5, 40, 7) * ax.Mpc_h, pi=[0, 15, 40] * ax.Mpc_h)
    },
    "log": {"bins": ax.Bins(s=np.geomspace(1, 60, 16) * ax.Mpc_h)},
    "theta": {"bins": ax.Bins(theta=np.geomspace(0.01, 2, 16) * u.deg)},
    "curved": {"cosmology": LambdaCDM(70, 0.3, 0.1)},
    "theta cut": {"pairs": ax.PairRule(min_theta=0.2 * u.deg)},
    "rp cut": {"pairs": ax.PairRule(min_rp=4 * ax.Mpc_h)},
    "signed": {"bins": SIGNED},
    "first": {"bins": SIGNED, "los": "first"},
}


@pytest.fixture(scope="module", params=[SMALL, 15_000])
def samples(request):
    return wandering_depth(request.param, 3), wandering_depth(10 * request.param, 4)


@pytest.mark.slow_except(samples=SMALL, case="rp and pi")
@pytest.mark.slow_except(samples=SMALL, case="theta cut")
@pytest.mark.slow_except(samples=SMALL, case="first")
@pytest.mark.parametrize("case", CASES)
def test_every_binning_cut_and_geometry(case, samples):
    found, counted = both(samples[0], window=samples[1], **CASES[case])
    assert_as_right_as_counting(found, counted, 10)
    for term in set(found.counts) - {"DD"}:
        a, b = found.counts[term], counted.counts[term]
        noise = np.sqrt(2 * b.counts * b.pair_weight) / b.norm
        assert_within(a.normalized, b.normalized, np.hypot(a.error, noise), 4)


@pytest.mark.slow_except(samples=SMALL)
def test_a_cross_correlation_of_two_fits(samples):
    deeper = [
        on_sky(x.coords.ra.deg % 360, x.coords.dec.deg, x.redshift + 0.02)
        for x in (wandering_depth(len(samples[0]), 5), wandering_depth(len(samples[1]), 6))
    ]
    found, counted = both(samples[0], deeper[0], window=samples[1], window2=deeper[1], bins=SIGNED)
    for term in ("DR", "RD", "RR"):
        a, b = found.counts[term], counted.counts[term]
        assert_within(
            a.normalized,
            b.normalized,
            np.hypot(a.error, np.sqrt(b.counts * b.pair_weight) / b.norm),
            4,
        )


@pytest.mark.slow_except(samples=SMALL)
def test_the_jackknife_follows_the_modes(samples):
    """Split by one map, the depth's wandering would pass for variance."""
    found, counted = both(samples[0], window=samples[1], regions=25)
    ratios = np.diag(found.covariance) / np.diag(counted.covariance)
    assert 0.7 < ratios.mean() < 1.1  # counting adds its own noise
    assert ratios.max() < 1.6
    np.testing.assert_allclose(found.xi, both(samples[0], window=samples[1])[0].xi, atol=1e-10)


@pytest.mark.slow_except(options=ONE_ROUND)
@pytest.mark.parametrize("options", [ONE_ROUND, {}], ids=["one round", "default"])
def test_a_result_does_not_depend_on_earlier_calls_or_threads(options, tmp_path):
    data, randoms = two_depths(2000, 1), two_depths(20_000, 2)
    survey = ax.Survey.from_randoms(randoms)
    survey.write(tmp_path / "survey.fits")
    changes = [{}, {"cosmology": FlatLambdaCDM(70, 0.2)}, {"los": "first"}, {"bins": SIGNED}, {}]
    for change in changes:
        fresh = ax.Survey.read(tmp_path / "survey.fits")
        found, expected = (
            ax.correlate(data, window=x, threads=n, **OPTIONS | options | change)
            for n, x in ((1, survey), (2, fresh))
        )
        assert found == expected


def test_an_auto_correlation_has_no_dipole():
    options = OPTIONS | {"bins": SIGNED, "method": "factorized"}
    xi = ax.correlate(two_depths(2000, 1), window=two_depths(20_000, 2), **options).xi
    np.testing.assert_allclose(xi, xi[:, ::-1], atol=1e-7)


@pytest.mark.slow_except(options=ONE_ROUND)
@pytest.mark.parametrize("options", [ONE_ROUND, {}], ids=["one round", "default"])
def test_one_cached_rr_serves_mocks_of_like_size(options, tmp_path):
    survey = ax.Survey.from_randoms(two_depths(20_000, 0))
    options = OPTIONS | options | {"window": survey, "regions": 4}
    results = [ax.correlate(two_depths(x, x), cache=tmp_path, **options) for x in (2000, 2100)]
    assert len(list(tmp_path.glob("RR*"))) == 1
    assert results[1] == ax.correlate(two_depths(2100, 2100), **options)


@pytest.mark.slow_except(samples=SMALL)
def test_histograms_of_a_fit_serve_another_cosmology(samples, tmp_path):
    other, options = FlatLambdaCDM(70, 0.2), {"bins": SIGNED, "window": samples[1], "check": False}
    built = ax.Histograms.build(samples[0], cosmologies=[FLAT, other], **options)
    built.write(tmp_path / "histograms.fits")
    loaded = ax.Histograms.read(tmp_path / "histograms.fits")
    assert loaded == built
    counted = ax.correlate(samples[0], cosmology=other, **options)
    assert_as_right_as_counting(loaded.correlate(other, exact=True), counted, 10)


@pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")
@pytest.mark.parametrize("size", [2, 30])
def test_a_handful_of_randoms(size):
    bins = ax.Bins(theta=[0, 180] * u.deg)
    found = ax.expected_pairs(two_depths(size, 1), bins=bins, method="factorized")
    assert found.normalized[0] == pytest.approx(1, abs=min(3 * found.error[0] + 1e-6, 0.01))
    assert np.isfinite(
        both(two_depths(50, 2), window=two_depths(size, 1))[0].counts["DR"].counts
    ).all()


@pytest.mark.slow
@pytest.mark.remote_data
def test_2dflens():
    data, randoms = map(ax.datasets.load, ("2dflens", "2dflens_randoms"))
    found, counted = both(
        data, window=randoms, bins=ax.Bins(s=np.linspace(5, 150, 30) * ax.Mpc_h, mu=10)
    )
    assert abs(np.median(found.xi - counted.xi)) < 1e-3
