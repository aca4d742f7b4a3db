"""A model as it would be measured; the effective redshift; densities and FKP weights."""

import astropy.units as u
import healpy
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import eval_legendre
from support.helpers import cap_survey

import astro_xi as ax

pytestmark = pytest.mark.filterwarnings("ignore:.*not Gaussian")

H = ax.Mpc_h


def squashed(s, mu):
    return (s / 8) ** -1.5 * (1 - 0.8 * mu**2)


@pytest.mark.parametrize(
    ("bins", "cut"),
    [
        (ax.Bins(s=[5, 20, 60, 150] * H), ""),
        (ax.Bins(s=[5, 20, 60] * H), "theta"),
        (ax.Bins(s=[8, 30, 90] * H, mu=2), "rp"),
        (ax.Bins(rp=[4, 15, 60] * H, pi=[0, 20, 100] * H), ""),
    ],
)
def test_bins_are_weighted_as_the_pairs_of_randoms_are(bins, cut, cosmology):
    ra, dec = healpy.pix2ang(64, np.arange(12 * 64**2), lonlat=True)
    redshifts = ax.RedshiftDistribution([0.1, 0.12, 0.14], [3, 1])
    survey = ax.Survey(ax.Footprint((ra < 25) & (np.abs(dec) < 8)), redshifts)
    randoms = survey.draw_randoms(50_000, rng=0)
    directions = randoms.coords.cartesian.xyz.value.T
    x = directions * cosmology.comoving_distance(randoms.redshift).value[:, None] * cosmology.h
    i = np.tile(np.arange(len(x)), 30)
    j = (i + np.arange(len(i)) // len(x) + 1) % len(x)  # many points make a fair sample of pairs
    offset, sight = x[j] - x[i], x[j] + x[i]
    s = np.linalg.norm(offset, axis=1)
    pi = np.abs(np.sum(offset * sight, axis=1)) / np.linalg.norm(sight, axis=1)
    rp, cosine = np.sqrt(s**2 - pi**2), np.sum(directions[i] * directions[j], axis=1)
    kept = {"": s > 0, "rp": rp > 6, "theta": cosine < np.cos(np.radians(1.5))}[cut]
    rule = {"rp": ax.PairRule(min_rp=6 * H), "theta": ax.PairRule(min_theta=1.5 * u.deg)}.get(cut)
    places, xi = [s, pi / s] if bins.pi is None else [rp, pi], squashed(s, pi / s)
    sums = [
        np.histogramdd(places[: len(bins.axes)], bins.values, weights=kept * y)[0] for y in (xi, 1)
    ]
    found = ax.forecast(survey, size=1e4, bins=bins, xi=squashed, cosmology=cosmology, pairs=rule)
    unconstrained = found.predict(squashed, integral_constraint=False).xi
    assert np.allclose(unconstrained, sums[0] / sums[1], rtol=0.02, atol=0)
    assert np.allclose((1 + unconstrained) / (1 + found.xi) - 1, xi.mean(), rtol=0.02, atol=0)


@pytest.mark.slow
def test_mean_of_mocks_in_a_small_field():
    box, bins = ax.Box([100, 80, 60]), ax.Bins(s=np.linspace(4, 44, 6))
    process, volume = ax.mocks.Thomas(4e-3, 20, 6.0), (144 * np.pi) ** 1.5
    mocks = [
        ax.correlate(process.draw(box, rng=k), bins=bins, window=box, check=False)
        for k in range(600)
    ]
    mean, model = ax.Correlation.mean(mocks), lambda s: 5000 * np.exp(-(s**2) / 144) / volume
    errors = np.sqrt(np.diag(mean.covariance))
    assert np.abs((mean.xi - mocks[0].predict(model).xi) / errors).max() < 3.5
    assert np.abs((mean.xi - mean.predict(model, integral_constraint=False).xi) / errors).max() > 8


@pytest.mark.slow
def test_randoms_with_the_depths_of_the_data():
    """Each mock is measured twice, so that its own clustering cancels."""
    box, process = ax.Box([120, 120, 400]), ax.mocks.Thomas(6e-4, 4, 5.0)
    options = {"bins": ax.Bins(s=np.linspace(10, 70, 4), mu=40), "los": "z", "check": False}

    def poles(result):
        return np.array([result.multipoles((0, 2))[k] for k in ("xi_0", "xi_2")])

    shifts, rng = [], np.random.default_rng(0)
    for seed in range(100):
        data, points = process.draw(box, rng=seed), rng.random((20_000, 3)) * [120, 120, 400]
        copied = np.column_stack([points[:, :2], rng.choice(data.positions[:, 2], len(points))])
        true, shuffled = (
            ax.correlate(data, window=ax.Catalog.from_cartesian(x), **options)
            for x in (points, copied)
        )
        shifts.append(poles(shuffled) - poles(true))

    def model(s):
        return 4 / 6e-4 * np.exp(-(s**2) / 100) / (100 * np.pi) ** 1.5

    both = [poles(true.predict(model, integral_constraint=x)) for x in ("radial", True)]
    assert np.allclose(np.mean(shifts, axis=0), both[0] - both[1], rtol=0.15, atol=0)


def test_the_radial_constraint_needs_a_depth():
    planned = ax.forecast(ax.PeriodicBox(100), size=1e3, bins=ax.Bins(s=[5, 9]), xi=lambda s: 0)
    with pytest.raises(ax.InputError, match="is for a survey with an n"):
        planned.predict(lambda s: 0, integral_constraint="radial")
    with pytest.raises(ax.InputError, match="True, False or 'radial'"):
        planned.predict(lambda s: 0, integral_constraint="angular")


def test_window_matrix_of_lsstypes(tmp_path, cosmology):
    h5py = pytest.importorskip("h5py")
    bins, rule = ax.Bins(s=np.linspace(10, 60, 6) * H, mu=50), ax.PairRule(min_rp=5 * H)
    poles = {0: lambda s: 30 / s**1.5, 2: lambda s: -9 / s, 4: lambda s: 1 / s}

    def model(s, mu):
        return sum(x(s) * eval_legendre(ell, mu) for ell, x in poles.items())

    found = ax.forecast(
        cap_survey(), size=1e4, bins=bins, xi=model, cosmology=cosmology, pairs=rule
    )
    found.write(tmp_path / "window.h5", format="lsstypes-window", ells=(0, 2))
    with h5py.File(tmp_path / "window.h5") as file:
        theory = np.concatenate([x(file[f"theory/{ell}/s"][()]) for ell, x in poles.items()])
        applied, mixing = file["value"][()] @ theory, file["value"][5, : len(theory) // 3].sum()
    expected = found.predict(model, integral_constraint=False).multipoles((0, 2))
    assert np.allclose(applied, np.append(expected["xi_0"], expected["xi_2"]), rtol=2e-3)
    assert abs(mixing) > 0.05  # the cut turns some of the monopole into a quadrupole


def test_effective_redshift(cosmology, tmp_path):
    edges, counts = [0.1, 0.2, 0.3, 0.5], [2, 5, 4]
    survey, bins = cap_survey(redshifts=(edges, counts)), ax.Bins(s=[10, 30] * H)

    def moment(power):
        volume = cosmology.differential_comoving_volume
        return sum(
            quad(lambda z: z**power / volume(z).value, a, b)[0] * (n / (b - a)) ** 2
            for a, b, n in zip(edges, edges[1:], counts, strict=False)
        )

    data, expected = survey.draw_randoms(2000, rng=0), moment(1) / moment(0)
    options = {"bins": bins, "cosmology": cosmology, "check": False}
    found = ax.correlate(data, window=survey, **options)
    assert found.effective_redshift == pytest.approx(expected, rel=1e-3)
    counted = ax.correlate(data, window=survey.draw_randoms(20_000, rng=1), **options)
    assert counted.effective_redshift == pytest.approx(expected, rel=0.02)
    ax.Correlation.combine([found, found[:]]).write(tmp_path / "xi.fits")
    assert ax.Correlation.read(tmp_path / "xi.fits").effective_redshift == pytest.approx(
        expected, rel=1e-3
    )
    angles = options | {"bins": ax.Bins(theta=[1, 2] * u.deg)}
    assert ax.correlate(data, window=survey, **angles).effective_redshift is None


def test_density_and_fkp_weights(cosmology):
    survey = ax.Survey(
        ax.Footprint(np.arange(48) < 12), ax.RedshiftDistribution([0.4, 0.5, 0.6], [3, 1])
    )
    volumes = np.diff(cosmology.comoving_volume([0.4, 0.5, 0.6]).value) / 4 * cosmology.h**3
    options, expected = {"size": 4e5, "cosmology": cosmology}, np.append([3e5, 1e5] / volumes, 0)
    density = survey.number_density([0.45, 0.6, 0.7], **options)
    assert np.allclose(density.to_value(H**-3), expected, rtol=1e-4, atol=0)
    weights = survey.fkp_weights([0.45, 0.6, 0.7], power=2e4 * u.Mpc**3, **options)
    assert np.allclose(weights, 1 / (1 + expected * 2e4 * cosmology.h**3), rtol=1e-4)
    with pytest.raises(ax.InputError, match="one volume"):
        survey.fkp_weights(0.5, power=2e4 * u.Mpc, **options)
    with pytest.raises(ax.InputError, match="need a cosmology"):
        survey.number_density(0.5, size=9, cosmology=None)
