"""The analytic covariance beside the scatter of mocks, for each kind of window, weight and cut."""

import os
from pathlib import Path

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from scipy.special import eval_legendre

import astro_xi as ax

pytestmark = pytest.mark.filterwarnings("ignore:.*not Gaussian")

H, COSMOLOGY = ax.Mpc_h, FlatLambdaCDM(70, 0.3)
RA, DEC = healpy.pix2ang(64, np.arange(12 * 64**2), lonlat=True)
REDSHIFTS = ax.RedshiftDistribution([0.05, 0.07, 0.09, 0.11], [3, 3, 1])
SURVEY = ax.Survey(ax.Footprint((RA < 50) & (np.abs(DEC) < 20) & (RA % 10 < 8)), REDSHIFTS)
SMU = ax.Bins(s=np.linspace(2, 30, 8) * H, mu=4)
RPPI = ax.Bins(rp=np.geomspace(1, 15, 7) * H, pi=np.linspace(0, 20, 5) * H)
ANGLES = ax.Bins(theta=np.geomspace(0.2, 3, 25) * u.deg)
OPTIONS = {"cosmology": COSMOLOGY, "check": False, "threads": 1}


def weighted(catalog, rng, **more):
    """Weights that rise with redshift, as FKP's do, and scatter."""
    weight = (catalog.redshift / 0.07) ** 3 * rng.uniform(0.5, 1.5, len(catalog))
    return ax.Catalog.from_sky(catalog.coords, redshift=catalog.redshift, weight=weight, **more)


def poisson(rng, size=1500):
    return SURVEY.draw_randoms(size, rng=rng)


def with_fibres(rng):
    """Each object gets a fibre in 30% to 100% of the runs."""
    drawn = poisson(rng)
    bits = np.packbits(rng.random((len(drawn), 64)) < rng.uniform(0.3, 1, (len(drawn), 1)), axis=1)
    return ax.Catalog.from_sky(drawn.coords, redshift=drawn.redshift, bitweights=bits)


def overlapping(rng):
    drawn = poisson(rng, 2000)
    return {"data": drawn[:1500], "data2": drawn[800:], "window": poisson(rng, 4000)}


def two_depths(rng):
    near, far = poisson(rng, 8000), poisson(rng, 8000)
    near, far = near[near.redshift < 0.08], far[far.redshift > 0.065]
    return {"data": near[:1200], "data2": far[:1200], "window": near[1200:], "window2": far[1200:]}


def displaced(rng):
    """One wave moves the data and the randoms, and clusters both. That must cancel."""
    phase = rng.uniform(0, 7)

    def moved(catalog):
        z = catalog.redshift
        return ax.Catalog.from_sky(catalog.coords, redshift=z + 6e-4 * np.sin(600 * z + phase))

    window = ax.Reconstructed(poisson(rng, 6000), moved(poisson(rng, 3000)))
    return {"data": moved(poisson(rng)), "window": window}


NOISE_ONLY = {
    "as many randoms": lambda rng: {"window": poisson(rng)},
    "split randoms": lambda rng: {
        "window": poisson(rng, 3000),
        "method": ax.get_method("randoms", split=6, split_above=14 * H),
    },
    "weights": lambda rng: {
        "data": weighted(poisson(rng), rng),
        "window": weighted(poisson(rng, 3000), rng),
    },
    "theta cut": lambda rng: {"pairs": ax.PairRule(min_theta=0.5 * u.deg)},
    "rp cut": lambda rng: {"pairs": ax.PairRule(min_rp=1.2 * H), "bins": RPPI},
    "pip": lambda rng: {"data": with_fibres(rng)},
    "angles": lambda rng: {"bins": ANGLES},
    "shared objects": overlapping,
    "two windows": two_depths,
    "reconstructed": displaced,
}


def chi2(covariance, samples):
    return np.trace(np.linalg.solve(covariance, np.cov(np.transpose(samples)))) / len(covariance)


@pytest.mark.slow_except(case="weights")
@pytest.mark.parametrize("case", NOISE_ONLY)
def test_shot_noise(case):
    """With 150 mocks in 24 bins or more, chi2 scatters by 0.024. The randoms alone add 50%."""

    def measure(seed, **more):
        rng = np.random.default_rng(seed)
        given = {"data": poisson(rng), "window": poisson(rng, 4000), "bins": SMU}
        return ax.correlate(**given | NOISE_ONLY[case](rng), **OPTIONS, **more)

    samples = [measure(seed).xi.ravel() for seed in range(150)]
    assert chi2(measure(0, covariance="analytic").covariance, samples) == pytest.approx(1, abs=0.09)


def power(k):
    return 1500 * np.exp(-((5 * k) ** 2))


def gradient(positions):
    return 0.2 + 0.8 * positions[:, 0] / 300


GALAXIES = ax.mocks.Lognormal(6e-4, lambda k: 0.6 * power(k), cell_size=7.5)
CLUSTERED = {
    "slab": ax.Box([400, 400, 60]),
    "ball": ax.Ball(150, [0, 0, 0]),
    "gradient": ax.Selection(gradient, ax.Box([300, 300, 200])),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CLUSTERED)
def test_clustering_in_open_windows(name):
    """Clustering more than doubles the variance here."""
    window, bins = CLUSTERED[name], ax.Bins(s=np.linspace(20, 70, 11), mu=2)

    def measure(seed, **more):
        data = GALAXIES.draw(window, rng=seed)
        randoms = ax.mocks.Poisson(2e-3).draw(window, rng=[1, seed])
        return ax.correlate(data, bins=bins, window=randoms, check=False, **more)

    samples = np.array([measure(seed).xi.ravel() for seed in range(200)])
    found = np.mean([measure(k, covariance="analytic").covariance for k in range(3)], axis=0)
    assert chi2(found, samples) == pytest.approx(1, abs=0.1)
    assert np.mean(np.diag(found) / samples.var(axis=0)) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_clustering_in_a_survey_with_gaps():
    """One set of mocks serves cylinders with a cut, weights, and two depths."""
    galaxies = ax.mocks.Lognormal(
        4e-3 / H**3, lambda k: 0.3 * power(k), growth_rate=0.5, cell_size=5 * H
    )
    cylinders = ax.Bins(rp=np.linspace(2, 34, 9) * H, pi=[0, 15, 30] * H)
    shells = ax.Bins(s=np.linspace(12, 44, 9) * H, mu=2)

    def measure(seed, **more):
        rng, options = np.random.default_rng(seed), OPTIONS | more
        data = galaxies.draw(SURVEY, cosmology=COSMOLOGY, rng=seed)
        randoms, cut = poisson(rng, 2 * len(data)), ax.PairRule(min_theta=1.5 * u.deg)
        near, far = (
            [x[k::2][(x[k::2].redshift - z) * sign > 0] for x in (data, randoms)]
            for k, z, sign in ((0, 0.085, -1), (1, 0.065, 1))
        )
        heavy = weighted(data, rng), weighted(randoms, rng)
        return [
            ax.correlate(data, bins=cylinders, window=randoms, pairs=cut, **options),
            ax.correlate(heavy[0], bins=shells, window=heavy[1], **options),
            ax.correlate(near[0], far[0], bins=shells, window=near[1], window2=far[1], **options),
        ]

    samples = np.array([[x.xi.ravel() for x in measure(seed)] for seed in range(200)])
    found = [[x.covariance for x in measure(k, covariance="analytic")] for k in range(4)]
    for matrix, values in zip(np.mean(found, axis=0), samples.swapaxes(0, 1), strict=True):
        assert chi2(matrix, values) == pytest.approx(1, abs=0.1)
        assert np.mean(np.diag(matrix) / values.var(axis=0)) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_boss_mocks():
    if "ASTRO_XI_TEST_DATA" not in os.environ:
        pytest.skip("ASTRO_XI_TEST_DATA is not set")
    folder = Path(os.environ["ASTRO_XI_TEST_DATA"], "data/boss")
    low, high, counts, fkp = np.loadtxt(folder / "north_z3_nz.csv", delimiter=",", skiprows=1).T
    at, *poles = np.loadtxt(folder / "cmass_model_multipoles.csv", delimiter=",", skiprows=1).T
    mocks = np.load(folder / "north_z3_mock_monopoles.npy").astype(float)[:, 4:]
    z, bins = np.append(low, high[-1]), ax.Bins(s=np.arange(20, 201, 5) * H)

    def model(s, mu):
        scaled = (np.interp(s, at, x * at**2, right=0) / np.maximum(s, 0.5) ** 2 for x in poles)
        return 0.956 * sum(x * eval_legendre(2 * k, mu) for k, x in enumerate(scaled))

    planned = ax.forecast(
        ax.Survey(
            ax.Footprint.read(folder / "cmass_north_mask.fits"), ax.RedshiftDistribution(z, counts)
        ),
        size=counts.sum(),
        bins=bins,
        xi=model,
        cosmology=FlatLambdaCDM(67.6, 0.31),
        weight=lambda redshift: fkp[np.searchsorted(z, redshift) - 1],
    )
    results = [ax.Correlation({"DD": ax.PairCounts(bins, x, 1)}, "DD") for x in mocks]
    fitted = planned.with_analytic_covariance(shot_noise=results)
    ratios = np.linalg.eigvals(np.linalg.solve(fitted.covariance, np.cov(mocks.T))).real
    assert np.sum(ratios - 1 - np.log(ratios)) / 2 - 36 * 37 / 4 / 2047 < 0.06
    assert ratios.mean() == pytest.approx(1, abs=0.03)
    assert 1.05 < fitted.shot_noise < 1.2
