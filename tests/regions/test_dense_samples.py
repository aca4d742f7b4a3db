"""The jackknife without randoms, for samples whose split by region must be very precise.

The points are unclustered, so the truth is their shot noise, or the jackknife of counted randoms.
"""

import astropy.units as u
import healpy
import numpy as np
import pytest
from support.helpers import cartesian

import astro_xi as ax
from astro_xi.methods.analytic import by_region
from astro_xi.regions.stand_ins import StandInSplitter

QUICK = {"check": False, "threads": 1}
ROUGH = ax.get_method("factorized", samples=1 << 16)
CAP = ax.Footprint.from_circles([0, 0], 10)
IN_THETA = ax.Bins(theta=np.linspace(0, 1, 6) * u.deg)

pytestmark = pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")


def with_holes():
    disc, values = healpy.query_disc(512, [1, 0, 0], np.radians(4)), np.zeros(12 * 512**2)
    values[disc] = np.random.default_rng(0).random(len(disc)) > 0.3
    return ax.Footprint(values)


def over_shot_noise(result):
    """The mean of five bins from 64 regions scatters by about 0.1."""
    return np.mean(np.diag(result.covariance) / np.diag(result.with_poisson_errors().covariance))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mask", "fit", "cross", "mask and randoms"])
def test_a_dense_sample_among_holes_has_the_error_of_its_shot_noise(kind, rng):
    mask = with_holes()
    options = {"window": mask, "method": ROUGH}
    if kind == "fit":
        options["window"] = mask.draw_randoms(600_000, rng=2)
    if kind in ("cross", "mask and randoms"):
        options["data2"] = mask.draw_randoms(8000, rng=3)
    if kind == "mask and randoms":
        options |= {"window2": mask.draw_randoms(120_000, rng=2), "method": "auto"}
    data = mask.draw_randoms(20_000, rng=1)
    if kind == "cross":
        data = ax.Catalog.from_sky(data.coords, weight=rng.uniform(0.5, 2, len(data)))
    result = ax.correlate(data, bins=IN_THETA, regions=64, **options, **QUICK)
    assert 0.75 < over_shot_noise(result) < 1.35


@pytest.mark.slow
def test_near_the_observer_the_errors_are_those_of_counted_randoms(cosmology):
    survey = ax.Survey(CAP, ax.RedshiftDistribution([0, 0.1], [1]))
    data, randoms = survey.draw_randoms(2000, rng=1), survey.draw_randoms(100_000, rng=2)
    options = {"bins": ax.Bins(s=[1, 3, 6] * u.Mpc), "cosmology": cosmology, **QUICK}
    found = ax.correlate(data, window=survey, regions=30, method=ROUGH, **options)
    counting = ax.get_method("randoms", split=10)
    counted = ax.correlate(data, window=randoms, regions=found.regions, method=counting, **options)
    np.testing.assert_allclose(np.diag(found.covariance), np.diag(counted.covariance), rtol=0.2)


@pytest.mark.slow
def test_signed_multipoles_of_a_dense_survey_have_the_error_of_their_shot_noise(cosmology):
    survey = ax.Survey(with_holes(), ax.RedshiftDistribution([0.1, 0.12, 0.14], [1, 3]))
    bins = ax.Bins(s=np.linspace(2, 14, 5) * u.Mpc, mu=np.linspace(-1, 1, 21))
    options = {"bins": bins, "window": survey, "cosmology": cosmology, "method": ROUGH, **QUICK}
    result = ax.correlate(survey.draw_randoms(30_000, rng=1), regions=64, **options)
    found, noise = (x.multipoles((0, 1, 2)) for x in (result, result.with_poisson_errors()))
    for name in ("xi_0_error", "xi_2_error"):
        assert np.mean(found[name] / noise[name]) == pytest.approx(1, abs=0.15)
    assert (found["xi_1_error"] < 1e-6 * found["xi_0_error"]).all()  # one sample has no dipole


@pytest.mark.slow
def test_a_clustered_survey_is_spared_the_stand_ins(monkeypatch, cosmology):
    """Its variance is far above the shot noise, and hides the errors of the quick split."""
    survey = ax.Survey(CAP, ax.RedshiftDistribution([0.2, 0.22], [1]))
    data = ax.mocks.Thomas(2e-3 / u.Mpc**3, 30, 2 * u.Mpc).draw(survey, cosmology=cosmology, rng=1)
    options = {"bins": ax.Bins(s=[10, 40, 70] * u.Mpc), "cosmology": cosmology, **QUICK}
    counting = ax.get_method("randoms", split=5)
    randoms = survey.draw_randoms(5 * len(data), rng=2)
    counted = ax.correlate(data, window=randoms, regions=20, method=counting, **options)
    monkeypatch.delattr(StandInSplitter, "_pairs")
    found = ax.correlate(data, window=survey, regions=counted.regions, method=ROUGH, **options)
    np.testing.assert_allclose(np.diag(found.covariance), np.diag(counted.covariance), rtol=0.15)


@pytest.mark.slow
def test_a_selection_that_fills_little_of_its_bounds_has_enough_stand_ins(rng):
    def bump(positions):
        return np.exp(-np.sum((positions - 50) ** 2, axis=1) / (2 * 4**2))

    window = ax.Selection(bump, ax.Box([100, 100]))
    data, bins = cartesian(rng.normal(50, 4, (4000, 2))), ax.Bins(s=np.linspace(0, 0.5, 6))
    method = ax.get_method("qmc", points=1 << 14)
    result = ax.correlate(data, bins=bins, window=window, regions=64, method=method, **QUICK)
    assert 0.75 < over_shot_noise(result) < 1.35


@pytest.mark.slow
def test_a_dense_box_keeps_its_errors_when_fine_bins_are_merged(rng):
    box, data = ax.PeriodicBox(100), cartesian(rng.random((33_000, 3)) * 100)
    fine = ax.correlate(
        data, bins=ax.Bins(s=np.linspace(20, 45, 251)), window=box, regions=125, **QUICK
    )
    assert 0.75 < over_shot_noise(fine.rebin(ax.Bins(s=fine.bins.s[::50]))) < 1.35


@pytest.mark.parametrize("window", [ax.Box([20, 16, 24]), ax.PeriodicBox([20, 16, 24])], ids=repr)
def test_many_sub_boxes_split_alike_with_and_without_an_fft(window, monkeypatch, rng):
    data, bins = cartesian(rng.random((500, 3)) * window.size), ax.Bins(s=[1, 8], mu=[-1, 0.3, 1])
    monkeypatch.setattr(by_region, "_OFFSETS", (64, 32))
    monkeypatch.setattr(by_region, "_FINE_OFFSETS", (64, 32))
    samples = []
    for widest in (0, np.inf):
        monkeypatch.setattr(by_region, "_WIDEST_PATCH", widest)
        samples.append(ax.correlate(data, bins=bins, window=window, regions=24, **QUICK).samples)
    np.testing.assert_allclose(*samples, atol=1e-12)


def test_many_scattered_regions_are_counted_as_by_brute_force(rng):
    positions, bins = rng.random((600, 3)) * 20, ax.Bins(s=[0, 2, 4])
    labels = rng.permutation(216)[(positions * 0.3).astype(int) @ [36, 6, 1]]
    found = ax.count_pairs(cartesian(positions), bins=bins, period=20, regions=labels)
    gaps = np.abs(positions[:, None] - positions)
    distances = np.linalg.norm(np.minimum(gaps, 20 - gaps), axis=2)
    crossing = ((distances < 4) & (labels[:, None] != labels)).sum(axis=1)
    expected = 2 * np.bincount(np.unique(labels, return_inverse=True)[1], crossing)
    np.testing.assert_array_equal(found.regions.across.sum(axis=1), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("randoms", "is_counted"), [(30_000, True), (600_000, False)])
def test_stand_ins_split_a_fit_whose_cells_are_too_coarse(randoms, is_counted):
    mask, labels = with_holes(), set()
    options = {"bins": ax.Bins(theta=IN_THETA.theta / 4), "method": ROUGH, "regions": 64, **QUICK}
    data, window = mask.draw_randoms(15_000, rng=1), mask.draw_randoms(randoms, rng=2)
    ax.correlate(data, window=window, progress=lambda label, _: labels.add(label), **options)
    assert ("DR by cell" not in labels) == is_counted
