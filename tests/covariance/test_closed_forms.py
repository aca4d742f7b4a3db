"""The analytic covariance beside closed forms: in a periodic box, and on the whole sky."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import eval_legendre, j1, spherical_jn
from support.gaussian_oracle import Blobs, auto_covariance, covariance, misfit

import astro_xi as ax
from astro_xi.results.analytic.modes import _ball_integrals

pytestmark = pytest.mark.filterwarnings("ignore:.*not Gaussian")

SIDE, SIZE = 600.0, 100_000
BOX, MODEL = ax.PeriodicBox([SIDE] * 3), Blobs((1.5, 5, 7), (0.08, 20, 14))
LAYOUTS = {
    "s": (ax.Bins(s=np.linspace(0, 60, 7)), (5, 24)),
    "log s": (ax.Bins(s=np.geomspace(0.05, 50, 10)), (8, 20)),
    "s, mu": (ax.Bins(s=np.linspace(10, 70, 5), mu=5), (6, 7)),
    "signed mu": (ax.Bins(s=np.linspace(10, 50, 4), mu=np.linspace(-1, 1, 7)), (6, 7)),
    "part of mu": (ax.Bins(s=np.linspace(10, 50, 4), mu=[0, 0.3, 0.7]), (6, 7)),
    "rp, pi": (ax.Bins(rp=np.geomspace(0.5, 40, 6), pi=np.linspace(0, 40, 5)), (7, 4)),
    "signed pi": (ax.Bins(rp=[0, 5, 15], pi=np.linspace(-30, 30, 7)), (5, 5)),
}


@pytest.mark.slow_except(layout="signed pi")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", ["xi", "power"])
def test_box_in_every_layout(layout, form):
    bins, count = LAYOUTS[layout]
    found = ax.forecast(BOX, size=SIZE, bins=bins, **{form: getattr(MODEL, form)})
    expected = auto_covariance(bins, SIDE**3, SIZE, MODEL, count)
    assert misfit(found.covariance, expected) < 0.01
    errors = found.to_table()["xi_error"]
    assert np.allclose(errors**2, np.diag(expected), rtol=0.01, atol=0)


def linear_power(k):
    return 4e4 * (k / 0.02) / (1 + (k / 0.025) ** 1.25) ** 2 * np.exp(-((k / 2) ** 2))


def test_multipoles_are_those_of_grieb():
    """Grieb et al. (2016) eqs. 15-18, with the factor 1 + xi on the shot noise."""
    edges, ells, noise = np.linspace(20, 160, 15), (0, 2, 4), SIDE**3 / SIZE
    k = np.arange(0.0002, 6, 0.0004)
    mu, weights = (x[20:] for x in np.polynomial.legendre.leggauss(40))
    legendre = np.array([(2 * ell + 1) * eval_legendre(ell, mu) for ell in ells])

    def kaiser(k, mu):
        return (1 + 0.4 * mu**2) ** 2 * linear_power(k)

    s = (
        edges[:-1, None]
        + np.diff(edges)[:, None] * (np.polynomial.legendre.leggauss(40)[0] + 1) / 2
    )
    shells = s**2 * np.polynomial.legendre.leggauss(40)[1]
    bessel = [
        np.einsum(
            "ink,in->ik", spherical_jn(ell, s[..., None] * k), shells / shells.sum(1)[:, None]
        )
        * (-1) ** (ell // 2)
        for ell in ells
    ]
    power, measure = kaiser(k[:, None], mu), k**2 * 0.0004 / (2 * np.pi**2)
    poles = [(x * measure) @ power @ (y * weights) for x, y in zip(bessel, legendre, strict=True)]
    xi = sum(np.outer(x, eval_legendre(ell, mu)) for ell, x in zip(ells, poles, strict=True))
    volumes = 4 * np.pi / 3 * np.diff(edges**3)

    def block(a, b):
        angles = legendre[a] * legendre[b] * weights
        waves = (bessel[a] * measure * ((power**2 + 2 * noise * power) @ angles)) @ bessel[b].T
        return 2 / SIDE**3 * (waves + np.diag(noise**2 * (1 + xi) @ angles / volumes))

    expected = np.block([[block(a, b) for b in range(3)] for a in range(3)])
    found = ax.forecast(BOX, size=SIZE, bins=ax.Bins(s=edges, mu=100), power=kaiser)
    assert misfit(found.multipoles(ells).meta["covariance"], expected) < 0.005


@pytest.mark.slow
def test_wp_and_wedges_are_those_of_the_bins():
    bins, count = LAYOUTS["rp, pi"]
    view = np.kron(np.eye(5), [20, 20, 20, 0])
    found = ax.forecast(BOX, size=SIZE, bins=bins, xi=MODEL.xi).projected(30).meta["covariance"]
    expected = view @ auto_covariance(bins, SIDE**3, SIZE, MODEL, count) @ view.T
    assert misfit(found, expected) < 0.01

    bins, count = LAYOUTS["s, mu"]
    view = np.vstack([np.kron(np.eye(4), x) for x in ([0.5, 0.5, 0, 0, 0], [0, 0, *[1 / 3] * 3])])
    found = ax.forecast(BOX, size=SIZE, bins=bins, xi=MODEL.xi).wedges([0, 0.4, 1])
    expected = view @ auto_covariance(bins, SIDE**3, SIZE, MODEL, count) @ view.T
    assert misfit(found.meta["covariance"], expected) < 0.01


@pytest.mark.slow_except(layout="signed pi")
@pytest.mark.parametrize("layout", ["signed mu", "signed pi", "s"])
@pytest.mark.parametrize("shared", [0, 3000])
def test_cross_correlation_with_its_odd_part(layout, shared):
    (bins, count), points = LAYOUTS[layout], np.random.default_rng(0).random((24_000, 3)) * SIDE
    one, two = (ax.Catalog.from_cartesian(x) for x in (points[:8000], points[8000 - shared :]))
    models = [MODEL.scaled(x) for x in (4, 1.8, 1)]
    found = ax.correlate(one, two, bins=bins, window=BOX)
    found = found.with_analytic_covariance([x.xi for x in models])
    noise = SIDE**3 * np.array([1 / len(one), shared / len(one) / len(two), 1 / len(two)])
    assert misfit(found.covariance, covariance(bins, SIDE**3, *models, noise, count)) < 0.01


def test_square():
    edges, size, width = np.linspace(0, 50, 6), 20_000, 6.0
    k, noise = np.arange(0.0005, 2, 0.001), SIDE**2 / size
    power = 2 * np.pi * width**2 * np.exp(-((k * width) ** 2) / 2)
    areas = np.pi * np.diff(edges**2)
    rings = (
        2 * np.pi * np.diff(edges[:, None] * j1(edges[:, None] * k), axis=0) / k / areas[:, None]
    )
    xi = -2 * np.pi * width**2 * np.diff(np.exp(-((edges / width) ** 2) / 2)) / areas
    expected = (rings * (power**2 + 2 * noise * power) * k * 0.001 / (2 * np.pi)) @ rings.T
    expected = 2 / SIDE**2 * (expected + np.diag(noise**2 * (1 + xi) / areas))
    found = ax.forecast(
        ax.PeriodicBox([SIDE] * 2),
        size=size,
        bins=ax.Bins(s=edges),
        xi=lambda s: np.exp(-((s / width) ** 2) / 2),
    )
    assert misfit(found.covariance, expected) < 0.005


@pytest.mark.parametrize("degrees", [np.geomspace(0.05, 10, 8), np.linspace(0, 180, 7)])
def test_whole_sky(degrees):
    size, ell = 200_000, np.arange(1, 4000)
    spectrum = lambda ell: 2e-4 / (1 + ell / 10) ** 1.3 * np.exp(-((ell / 1000) ** 2))  # noqa: E731
    cosines, noise = np.cos(np.radians(degrees))[:, None], 4 * np.pi / size
    means = np.diff(eval_legendre(ell + 1, cosines) - eval_legendre(ell - 1, cosines), axis=0)
    means /= np.diff(cosines, axis=0) * (2 * ell + 1)
    power, modes = spectrum(ell), (2 * ell + 1) / (4 * np.pi)
    w = means @ (modes * power)
    shot = noise**2 * (1 + w) / (-2 * np.pi * np.diff(cosines[:, 0]))
    expected = (
        ((means * modes * (power**2 + 2 * noise * power)) @ means.T + np.diag(shot)) / 2 / np.pi
    )
    sky, bins = ax.Footprint(np.ones(12)), ax.Bins(theta=degrees * u.deg)
    found = ax.forecast(sky, size=size, bins=bins, power=spectrum)
    assert misfit(found.covariance, expected) < 0.03
    assert np.allclose(found.xi, w, rtol=0.005, atol=0.03 * np.sqrt(np.diag(expected)))


@given(st.integers(0, 80), st.floats(0.01, 150))
@settings(max_examples=30, deadline=None)
def test_integral_of_a_bessel_function(order, x):
    expected = quad(lambda t: t**2 * spherical_jn(order, t), 0, x, limit=300)[0]
    found = _ball_integrals(np.array([x]), np.array([order]))[0, 0]
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-4 * min(x, 1) ** 3)
