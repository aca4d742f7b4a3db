"""Lognormal mocks against closed forms, Kaiser's formula, and the pairs of many mocks."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import LambdaCDM, Planck18
from astropy.table import QTable, Table
from numpy.polynomial.legendre import Legendre, legint, legval
from scipy import ndimage, special

import astro_xi as ax
from astro_xi.errors import InputError
from astro_xi.mocks import Lognormal, memory

WIDTH, PER_VOLUME = 6.0, ax.Mpc_h**-3
K = np.geomspace(1e-5, 10, 400)
BOX, CAP = ax.PeriodicBox(60), ax.Footprint(np.arange(12 * 8**2) < 40)
SURVEY = ax.Survey(CAP, ax.RedshiftDistribution([0.03, 0.04], [1]))


def gaussian(k, ndim=3):
    """The transform of xi = exp(-s^2 / 4 WIDTH^2) / 4."""
    return (4 * np.pi * WIDTH**2) ** (ndim / 2) * np.exp(-((k * WIDTH) ** 2)) / 4


def gaussian_within(s, ndim):
    return gaussian(0, ndim) * special.gammainc(ndim / 2, (s / 2 / WIDTH) ** 2)


def flat_gaussian(k):
    return gaussian(k, 2)


def cdm_like(k):
    return 2.5e6 * k / (1 + (k / 0.02) ** 2) ** 1.5 / (1 + k)


def multipoles(xi, ells=(0, 2, 4)):
    mu = np.linspace(0, 1, xi.shape[-1] + 1)
    return np.array([(2 * ell + 1) * xi @ np.diff(Legendre.basis(ell).integ()(mu)) for ell in ells])


def pair_fractions(catalog, bins, **options):
    pairs = ax.count_pairs(catalog, bins=bins, threads=1, **options)
    return pairs.counts / pairs.norm


def box_xi(catalog, bins, box):
    return ax.correlate(catalog, bins=bins, window=box, threads=1, check=False).xi


def assert_mean(samples, truth, precision):
    """The mean is within 4 errors of the truth, and those are small enough to tell."""
    error = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    assert (np.abs(np.mean(samples, axis=0) - truth) < 4 * error).all()
    assert (error < precision * np.abs(truth)).all()


@pytest.mark.slow_except(ndim=2)
@pytest.mark.parametrize("ndim", [2, 3])
def test_xi_is_that_of_a_gaussian_spectrum(ndim):
    mock = Lognormal(1, lambda k: gaussian(k, ndim), bias=0.8, cell_size=2, ndim=ndim)
    s = np.linspace(0, 24, 7)
    volumes = np.diff(s**ndim) * np.pi * (4 / 3 if ndim == 3 else 1)
    expected = 0.8**2 * np.diff(gaussian_within(s, ndim)) / volumes
    np.testing.assert_allclose(mock.binned_xi(ax.Bins(s=s)), expected, rtol=0.005, atol=1e-4)


def test_bins_in_rp_and_pi_of_either_sign():
    rp, pi = np.array([0, 3, 10]), np.array([-9, -1, 4, 12])
    mock = Lognormal(1, flat_gaussian, cell_size=1, ndim=2)
    means = (
        np.diff(special.erf(x / 2 / WIDTH)) / np.diff(x) * WIDTH * np.pi**0.5 for x in (rp, pi)
    )
    found = mock.binned_xi(ax.Bins(rp=rp, pi=pi))
    np.testing.assert_allclose(found, np.outer(*means) / 4, rtol=0.002)


@pytest.mark.slow
def test_a_power_law_has_kaisers_multipoles_from_3_to_200_cells():
    bias, beta, s = 2, 0.4, np.array([3, 4, 6, 10, 20, 40, 60, 100, 200])
    mock = Lognormal(1, lambda k: 1 / k**2, bias=bias, growth_rate=beta * bias, cell_size=1)
    real = bias**2 / (4 * np.pi) * 1.5 * np.diff(s**2) / np.diff(s**3)  # xi = 1 / (4 pi s)
    # For xi ~ 1 / s, the Hankel transforms of order 2 and 4 are 1 / 2 and 3 / 8 of that of order 0.
    kaiser = [1 + 2 * beta / 3 + beta**2 / 5, -(2 * beta / 3 + 2 * beta**2 / 7), 3 * beta**2 / 35]
    errors = multipoles(mock.binned_xi(ax.Bins(s=s, mu=200))) / np.outer(kaiser, real) - 1
    assert (np.abs(errors).max(axis=1) < [0.005, 0.01, 0.35]).all()
    assert np.abs(errors[2, 2:]).max() < 0.01


def test_w_is_the_legendre_series_above_three_pixels():
    theta, ell = np.array([3, 4, 6, 10, 20]) * 0.92, np.arange(1.0, 4000)
    series = np.append(0, 4e-2 / ell * (2 * ell + 1) / (4 * np.pi) * np.exp(-((ell / 2000) ** 4)))
    x = np.cos(np.radians(theta))
    mock = Lognormal(1 / u.deg**2, lambda ell: 1e-2 / ell, bias=2, cell_size=0.92 * u.deg)
    found = mock.binned_xi(ax.Bins(theta=theta * u.deg))
    np.testing.assert_allclose(found, np.diff(legval(x, legint(series))) / np.diff(x), rtol=0.015)


@pytest.mark.slow
def test_mocks_in_a_periodic_box_have_the_true_multipoles():
    mock = Lognormal(1e-3, cdm_like, bias=1.5, growth_rate=1, cell_size=8)
    box, bins = ax.PeriodicBox([400, 480, 360]), ax.Bins(s=[0, 4, 8, 12, 20], mu=10)
    found = [box_xi(mock.draw(box, rng=seed), bins, box) for seed in range(60)]
    found, truth = np.array([multipoles(x) for x in found]), multipoles(mock.binned_xi(bins))
    assert_mean(found[:, 0], truth[0], 0.015)
    assert_mean(found[:, 1, 1:], truth[1, 1:], 0.02)


@pytest.mark.slow
def test_the_true_xi_includes_the_clipped_power():
    def ring(k):  # xi(0) = 1.4, and xi dips to about -0.5
        return 1.4 * np.sqrt(2 * np.pi) / (0.5 * 0.05) * np.exp(-0.5 * ((k - 0.5) / 0.05) ** 2)

    mock = Lognormal(0.02, ring, cell_size=1, ndim=2)
    box, bins = ax.PeriodicBox(800), ax.Bins(rp=[0, 1, 2], pi=[0, 1, 2])
    with pytest.warns(ax.XiWarning, match="no lognormal field has this power"):
        truth, _ = mock.binned_xi(bins), mock.draw(box, rng=0)
    assert truth[0, 0] > 1.5 * 1.4
    assert_mean([box_xi(mock.draw(box, rng=x), bins, box) for x in range(30)], truth, 0.04)


@pytest.mark.slow
def test_mocks_in_a_survey_are_distorted_radially():
    field = ax.Footprint.from_rectangle([10, 60], [10, 50])
    z = np.linspace(0.15, 0.25, 11)
    survey = ax.Survey(field, ax.RedshiftDistribution(z, np.diff(z**3)))
    mock = Lognormal(5e-4 * PER_VOLUME, gaussian, bias=1.5, growth_rate=1, cell_size=8 * ax.Mpc_h)
    bins = ax.Bins(s=[0, 10, 16, 22] * ax.Mpc_h, mu=10)
    rr = pair_fractions(survey.draw_randoms(250_000, rng=0), bins, cosmology=Planck18)
    catalogs = (mock.draw(survey, cosmology=Planck18, rng=seed) for seed in range(25))
    found = np.array(
        [multipoles(pair_fractions(x, bins, cosmology=Planck18) / rr - 1) for x in catalogs]
    )
    truth = multipoles(mock.binned_xi(bins))
    assert_mean(found[:, 0], truth[0], 0.045)
    assert_mean(found[:, 1, 1:], truth[1, 1:], 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("sight", [(0, 0, 1), (1 / 3, 2 / 3, 2 / 3)])
def test_a_radial_line_of_sight_gives_nearly_the_xi_of_a_box(sight):
    mock = Lognormal(1, cdm_like, bias=2, growth_rate=0.8, cell_size=5)
    model = mock._in_space(3)
    mesh = model._cube(96, 5.0)
    base, slope = (mesh.unfolded(x) for x in model._radial_amplitudes(mesh))
    k = np.array(np.meshgrid(*[np.fft.fftfreq(96)] * 2, np.fft.rfftfreq(96), indexing="ij"))
    mu2 = np.tensordot(sight, k, 1) ** 2 / np.maximum((k**2).sum(axis=0), 1e-30)
    radial = np.expm1(mesh.field((base + slope * mu2) ** 2))
    plane = np.expm1(mesh.field(mesh.unfolded(model._variances(mesh))))

    def measure(xi, axis, low, high):
        mu, phi = (np.arange(50) + 0.5) / 50, np.linspace(0, 2 * np.pi, 60, endpoint=False)
        ring = np.linalg.svd([axis])[2][1:].T @ [np.cos(phi), np.sin(phi)]
        unit = np.multiply.outer(ring, np.sqrt(1 - mu**2)) + np.outer(axis, mu)[:, None]
        lags = np.multiply.outer(unit, np.linspace(low, high, 9))
        return multipoles(ndimage.map_coordinates(xi, lags, order=1, mode="grid-wrap").mean((0, 2)))

    for shell, limits in {
        (0, 2): [0.01],
        (3, 5): [0.01, 0.02],
        (8, 12): [0.01, 0.02, 0.35],
    }.items():
        errors = measure(radial, sight, *shell) / measure(plane, (0, 0, 1), *shell) - 1
        assert (np.abs(errors[: len(limits)]) < limits).all()


def test_the_mean_density_is_the_same_in_all_directions():
    mock = Lognormal(0.2, lambda k: 0.3, growth_rate=3, cell_size=2, ndim=2)
    disc = ax.Ball(60, [0, 0])
    angles = (np.arctan2(*mock.draw(disc, rng=seed).positions.T) for seed in range(100))
    counts = [np.bincount(np.round(x * 4 / np.pi).astype(int) % 4) for x in angles]
    assert_mean(counts, 0.2 * np.pi * 60**2 / 4, 0.008)


@pytest.mark.slow
def test_mocks_on_the_sky_have_the_true_w():
    mock = Lognormal(1 / u.deg**2, lambda ell: 0.02 / (ell + 30), cell_size=1.8 * u.deg)
    sky, bins = ax.Footprint(np.ones(12)), ax.Bins(theta=[0, 0.6, 1.2, 2.4, 4] * u.deg)
    rr = -np.diff(np.cos(bins.theta)).value / 2
    found = [pair_fractions(mock.draw(sky, rng=seed), bins) / rr - 1 for seed in range(30)]
    assert_mean(found, mock.binned_xi(bins), 0.03)


def test_a_footprint_is_filled_and_a_plain_density_is_per_square_degree():
    mock = Lognormal(3, lambda ell: 1e-3 / ell, cell_size=4)
    catalogs = [mock.draw(CAP, rng=seed) for seed in range(10)]
    assert CAP.contains(catalogs[0]).all()
    assert_mean([len(x) for x in catalogs], 3 * CAP.area.value, 0.02)
    same = Lognormal((3 / u.deg**2).to(u.sr**-1), lambda ell: 1e-3 / ell, cell_size=4 * u.deg)
    assert len(same.draw(ax.Survey(CAP), rng=0)) == len(catalogs[0])


@pytest.mark.parametrize(
    ("window", "area"),
    [
        (ax.PeriodicBox([101, 57]), 101 * 57),
        (ax.PeriodicBox([2, 900]), 1800),
        (ax.Box([101, 57], [-500, 20]), 101 * 57),
        (ax.Selection(lambda x: x[:, 0] / 100, ax.Box([100, 80])), 4000),
    ],
)
def test_the_mean_number(window, area):
    mock = Lognormal(0.1, flat_gaussian, growth_rate=0.5, cell_size=5, ndim=2)
    assert_mean([len(mock.draw(window, rng=seed)) for seed in range(100)], 0.1 * area, 0.03)


def test_opposite_faces_of_an_open_box_are_independent():
    mock, box = Lognormal(0.5, flat_gaussian, cell_size=2, ndim=2), ax.Box([60, 60])
    strips = [np.histogram(mock.draw(box, rng=x).positions[:, 0], 15)[0] for x in range(200)]
    correlation = np.corrcoef(np.transpose(strips))[0]
    assert correlation[1] > 0.6
    assert abs(correlation[-1]) < 0.2


@pytest.mark.parametrize(
    "table",
    [
        (K, flat_gaussian(K)),
        (np.append(K, 0)[::-1], np.append(flat_gaussian(K), np.nan)[::-1]),
        np.column_stack([K, flat_gaussian(K)]),
        Table({"P": flat_gaussian(K), "k": K}),
        QTable({"k": K / 1e3 / u.kpc, "P": flat_gaussian(K) * u.Mpc**2}),
        lambda k: flat_gaussian(k) * 1e6 * u.kpc**2,
    ],
)
def test_the_forms_of_power_agree(table):
    plain = Lognormal(0.01, flat_gaussian, ndim=2).binned_xi(ax.Bins(s=[0, 5, 15]))
    found = Lognormal(0.01 / u.Mpc**2, table).binned_xi(ax.Bins(s=[0, 5e3, 15e3] * u.kpc))
    np.testing.assert_allclose(found, plain, rtol=1e-4)


def test_a_short_table_is_warned_of():
    with pytest.warns(ax.XiWarning, match="covers only"):
        Lognormal(1e-3, (K[K < 0.1], gaussian(K[K < 0.1]))).draw(BOX)


def test_no_power_gives_no_clustering():
    mock = Lognormal(0.1, lambda k: 0, growth_rate=1, ndim=2)
    assert len(mock.draw(ax.Ball(20, [0, 0]), rng=0))
    assert not mock.binned_xi(ax.Bins(s=[0, 5])).any()


def test_a_plain_density_follows_a_flat_window_but_then_asks_for_ndim():
    mock = Lognormal(0.01, flat_gaussian)
    assert mock.draw(ax.PeriodicBox([50, 50])).ndim == 2
    with pytest.raises(InputError, match="ndim=2"):
        mock.binned_xi(ax.Bins(s=[0, 5]))


def test_a_seed_gives_one_catalogue_in_copies_and_threads():
    mock = Lognormal(1e-2 * ax.Mpc_h**-2, (K / ax.Mpc_h, flat_gaussian(K)), growth_rate=0.5)
    windows = [ax.PeriodicBox(99 * ax.Mpc_h), ax.Ball(40 * ax.Mpc_h, [0, 0])] * 6
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda x: mock.draw(x, rng=1).positions, windows))
    for window, positions in zip(windows, found, strict=True):
        assert (pickle.loads(pickle.dumps(mock)).draw(window, rng=1).positions == positions).all()


@pytest.mark.parametrize(
    ("mock", "window", "message"),
    [
        (Lognormal(1e-9, gaussian, cell_size=1), ax.PeriodicBox(1e5), "memory.*raise cell_size"),
        (Lognormal(1, gaussian, cell_size=1 * u.arcsec), CAP, "memory.*raise cell_size"),
        (Lognormal(1e9, gaussian, cell_size=5), BOX, "memory.*lower the density"),
        (Lognormal(1e-3, lambda k: np.cos(9 * k)), BOX, "not negative"),
        (Lognormal(1e-3, lambda k: np.sqrt(k - 0.2)), BOX, "is nan"),
        (Lognormal(1e-3, lambda k: k[:2]), BOX, "one value for each k"),
        (Lognormal(1e-3, lambda k: 1 if k < 1 else 0), BOX, "plain array"),
        (Lognormal(1e-3, lambda k: 1e6 * (abs(k - 0.3) < 0.05)), BOX, "xi > -1"),
        (Lognormal(1e-3, gaussian), SURVEY, "give the density one"),
        (Lognormal(1e-3, gaussian, ndim=3), ax.Box([9, 9]), "ndim=3"),
        (Lognormal(1e-3 * PER_VOLUME, gaussian), SURVEY, "flat cosmologies"),
        (Lognormal(1e-3 * PER_VOLUME, gaussian), CAP, "per solid angle"),
        (Lognormal(1e-3 * PER_VOLUME, (K / u.Mpc, gaussian(K))), SURVEY, "little h"),
        (Lognormal(1 / u.deg**2, gaussian), BOX, "needs a Footprint"),
    ],
)
def test_what_cannot_be_drawn_is_refused(mock, window, message):
    with pytest.raises(InputError, match=message):
        mock.draw(window, cosmology=LambdaCDM(70, 0.3, 0.6))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": K}, "two columns"),
        ({"power": "pk.txt"}, "two columns"),
        ({"power": (K, K[1:])}, "equally long"),
        ({"power": (K, -K)}, "not negative"),
        ({"power": ([1, 1, 2], [1, 1, 1])}, "all different"),
        ({"power": (K * u.Mpc, K)}, "k must be per length"),
        ({"bias": np.nan}, "bias"),
        ({"growth_rate": -1}, "growth_rate"),
        ({"cell_size": 0}, "cell_size"),
        ({"density": 0}, "density"),
        ({"density": 1 * u.Mpc}, "per volume"),
        ({"density": 1 / u.Mpc**3, "ndim": 2}, "ndim=2"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Lognormal(**({"density": 1, "power": gaussian} | options))


@pytest.mark.slow
@pytest.mark.parametrize("window", [ax.PeriodicBox(400), ax.Ball(200, [0, 0, 0]), CAP])
def test_the_estimate_of_memory_is_enough(window, monkeypatch):
    def draw():
        cell = 0.5 if window is CAP else 4
        Lognormal(1e-5, lambda k: 1e-3 / k, growth_rate=0.5, cell_size=cell).draw(window, rng=0)

    draw()  # imports are not to be counted
    tracemalloc.start()
    draw()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(memory, "machine_memory", lambda: 2 * peak)
    with pytest.raises(InputError, match="would not fit in memory"):
        draw()
