import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.cosmology import LambdaCDM
from support.helpers import assert_within, cap_survey, reference_table

import astro_xi as ax
from astro_xi.backends import Execution
from astro_xi.methods.factorized.maps.lattice import make_lattice
from astro_xi.methods.factorized.maps.rings import Centres, ring_means
from astro_xi.methods.factorized.maps.spirals import Spirals
from astro_xi.windows.sky.density import SkyDensity
from astro_xi.windows.sky.healpix import SparseMap

QUICK = ax.get_method("factorized", samples=1 << 20)
BINS = {
    "s": ax.Bins(s=[2, 20, 100, 300] * ax.Mpc_h),
    "smu": ax.Bins(s=[10, 80, 250] * ax.Mpc_h, mu=[-1, -0.2, 0.5, 1]),
    "rppi": ax.Bins(rp=[1, 30, 200] * ax.Mpc_h, pi=[-100, 0, 40] * ax.Mpc_h),
    "theta": ax.Bins(theta=[0.01, 1, 10, 40] * u.deg),
}


@pytest.mark.slow
@pytest.mark.remote_data
def test_the_lowz_window(cosmology):
    reference, nz = (reference_table(f"lowz_window{x}") for x in ("", "_nz"))
    footprint = ax.datasets.load("boss_lowz_north")
    survey = ax.Survey(
        footprint, ax.RedshiftDistribution([*nz["z_lo"], nz["z_hi"][-1]], nz["count"])
    )
    data = ax.datasets.load("sdss_lrg")
    data = data[footprint.contains(data)]
    assert len(data) == 83_708
    bins = ax.Bins(s=np.unique([reference["s_lo"], reference["s_hi"]]) * ax.Mpc_h, mu=4)
    with pytest.warns(ax.XiWarning, match="there are no data"):  # DR7 covers less than DR12
        result = ax.correlate(data, bins=bins, window=survey, cosmology=cosmology)
    assert result.method == "factorized"
    for term in ("RR", "DR"):
        excess = (
            np.abs(result.counts[term].normalized.ravel() - reference[term])
            - 4 * reference[f"{term}_error"]
        )
        assert (excess < 2e-4 * reference[term]).all()


def test_a_full_sky_of_uniform_density_is_the_analytic_sphere(cosmology):
    redshifts = ax.RedshiftDistribution.from_tabulated([0, 0.1], [1, 1], cosmology=cosmology)
    survey, ball = (
        ax.Survey(ax.Footprint(np.ones(12)), redshifts),
        ax.Ball(cosmology.comoving_distance(0.1), [0, 0, 0]),
    )
    for data, top in ((None, 800), (survey.draw_randoms(20_000, rng=1), 400)):
        options = {"bins": ax.Bins(s=np.linspace(0, top, 21) * u.Mpc), "cosmology": cosmology}
        found, exact = (ax.expected_pairs(x, data, **options).normalized for x in (survey, ball))
        np.testing.assert_allclose(found, exact, rtol=1e-4)


@pytest.mark.parametrize("nside", [1, 6, 256])
def test_the_lattice_finds_healpys_pixels(nside, rng):
    sky = SkyDensity(ax.Footprint(rng.uniform(1, 2, 12 * nside**2)))
    vectors = rng.normal(size=(20_000, 3)) * rng.choice([1, 1e-3], (20_000, 3))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    centres = Centres(vectors, np.ones(20_000), np.arange(20_000), np.zeros(20_000))
    found, _ = ring_means(centres, 20_000, make_lattice(sky, 1e9), np.zeros(1), 40_000, Execution())
    np.testing.assert_allclose(
        found[:, 0], sky.values[healpy.vec2pix(nside, *vectors.T)], rtol=1e-6
    )


@pytest.mark.parametrize("nside", [1, 6, 256])
def test_float32_finds_healpys_pixels_up_to_longitude_360(nside, rng):
    values = rng.uniform(1, 2, 12 * nside**2)
    lattice = make_lattice(SparseMap(nside, np.arange(len(values)), values[:, None]), 1e9)
    longitudes = np.append(rng.uniform(0, 360, 20_000), [360 - 1e-7] * 20_000)
    vectors = healpy.ang2vec(longitudes, rng.uniform(-89, 89, 40_000), lonlat=True)
    point = Spirals(np.zeros(2), 2)
    found = point.means(vectors, np.zeros(40_000), lattice, rng, Execution().stop)[:, 0, 0]
    assert np.mean(np.abs(found - values[healpy.vec2pix(nside, *vectors.T)]) > 1e-6) < 3e-4


def across_two_surveys(bins, los, Ode0, *methods):
    """The second survey is in another frame, and has two parts with their own n(z)."""
    _, y, z = healpy.pix2vec(8, np.arange(768))
    caps = [(z < -0.6) * (2 + y), (y > 0.5) & (z < 0)]
    second = ax.Survey.combine(
        [
            ax.Survey(
                ax.Footprint(cap, frame="galactic"), ax.RedshiftDistribution([0.05, top], [1])
            )
            for cap, top in zip(caps, (0.2, 0.3), strict=True)
        ],
        [2, 1],
    )
    first = cap_survey()
    options = {
        "bins": bins,
        "window": first,
        "window2": second,
        "los": los,
        "cosmology": LambdaCDM(70, 0.3, Ode0),
    }
    samples = first.draw_randoms(3000, rng=1), second.draw_randoms(3000, rng=2)
    return [ax.correlate(*samples, method=method, **options) for method in methods]


CASES = [
    ("s", None, 0.7), ("s", None, 0.1), ("theta", None, 0.7), ("smu", "midpoint", 0.7),
    ("smu", "bisector", 1.3), ("smu", "first", 0.7), ("smu", "second", 0.1),
    ("rppi", "midpoint", 1.3), ("rppi", "bisector", 0.7), ("rppi", "first", 0.7),
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "los", "Ode0"), CASES)
def test_it_agrees_with_qmc_across_two_surveys(mode, los, Ode0):
    found, check = across_two_surveys(
        BINS[mode], los, Ode0, "factorized", ax.get_method("qmc", tolerance=3e-3)
    )
    for term in ("DR", "RD", "RR"):
        a, b = found.counts[term], check.counts[term]
        assert_within(a.normalized, b.normalized, np.hypot(a.error, b.error))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "los", "Ode0"),
    [
        ({"rp": [20, 120] * ax.Mpc_h, "pi": [-60, 0, 40] * ax.Mpc_h}, "midpoint", 0.7),
        ({"s": [30, 150] * ax.Mpc_h, "mu": [-1, 0.3, 1]}, "bisector", 0.1),
    ],
)
def test_it_agrees_with_qmc_run_to_1e_4(axes, los, Ode0):
    precise = ax.get_method("qmc", tolerance=1e-4)
    found, check = across_two_surveys(ax.Bins(**axes), los, Ode0, "factorized", precise)
    for term in ("DR", "RD", "RR"):
        np.testing.assert_allclose(
            found.counts[term].normalized, check.counts[term].normalized, rtol=5e-4
        )


@pytest.mark.slow
def test_an_unclustered_mock_has_no_signal_in_any_mu_bin(cosmology):
    survey, bins = cap_survey(), ax.Bins(s=[0, 5, 20, 60] * ax.Mpc_h, mu=20)
    result = ax.correlate(
        survey.draw_randoms(150_000, rng=3), bins=bins, window=survey, cosmology=cosmology
    )
    error = np.hypot(np.sqrt(2 / result.counts["DD"].counts), result.error)
    assert_within(result.xi, 0, error, sigmas=4)
    assert error[-1].max() < 7e-4


def test_a_narrow_field_and_a_thin_shell(cosmology):
    field = np.isin(np.arange(12 * 256**2), healpy.query_disc(256, [1, 0, 0], np.radians(0.3)))
    bins = ax.Bins(s=[0, 30, 200] * u.Mpc)
    for survey in (
        ax.Survey(ax.Footprint(field), ax.RedshiftDistribution([0.3, 0.5], [1])),
        cap_survey(redshifts=([0.2, 0.2003], [1])),
    ):
        counted = ax.count_pairs(survey.draw_randoms(30_000, rng=1), bins=bins, cosmology=cosmology)
        np.testing.assert_allclose(
            ax.expected_pairs(survey, bins=bins, cosmology=cosmology, method=QUICK).normalized,
            counted.normalized,
            rtol=6e-3,
        )


def test_a_map_of_randoms_warns_of_bins_near_its_pixels(cosmology):
    footprint = ax.Footprint.from_catalog(cap_survey().draw_randoms(100_000, rng=2))
    survey, bins = ax.Survey(footprint, cap_survey().redshifts), ax.Bins(s=[1, 2, 40] * ax.Mpc_h)
    with pytest.warns(ax.XiWarning, match="pixels of .* Mpc/h"):
        ax.expected_pairs(survey, bins=bins, cosmology=cosmology, method=QUICK)


@pytest.mark.slow_except(tolerance=1e-3)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_a_tolerance_is_reached_in_a_hemisphere(tolerance):
    """A plane parts a pair with the chance theta / pi. The equator's pixels are half full."""
    north = (1 + np.sign(healpy.pix2vec(256, np.arange(12 * 256**2))[2])) / 2
    edges = np.radians([5, 20, 60, 120])
    survey, method = (
        ax.Survey(ax.Footprint(north)),
        ax.get_method("factorized", tolerance=tolerance),
    )
    found = ax.expected_pairs(survey, bins=ax.Bins(theta=edges * u.rad), method=method)
    exact = np.diff(-np.cos(edges) - (np.sin(edges) - edges * np.cos(edges)) / np.pi)
    assert (found.error < tolerance * exact).all()
    np.testing.assert_allclose(found.normalized, exact, rtol=3 * tolerance)


def test_a_tolerance_that_is_missed_or_makes_no_sense():
    capped = ax.get_method("factorized", tolerance=1e-5, samples=1 << 12)
    with pytest.warns(ax.XiWarning, match=r"reached a relative error of 0.0\d+ .* raise samples"):
        ax.expected_pairs(cap_survey(), bins=BINS["theta"], method=capped)
    for tolerance in (0, -1e-3, 1, np.nan, "tight"):
        with pytest.raises(ValueError, match="tolerance must be"):
            ax.get_method("factorized", tolerance=tolerance)


def test_too_few_samples_give_a_warning(cosmology):
    with pytest.warns(ax.XiWarning, match="raise samples"):
        ax.expected_pairs(
            cap_survey(), bins=BINS["theta"], method=ax.get_method("factorized", samples=1024)
        )


def test_what_it_refuses(cosmology):
    options = {"bins": BINS["smu"], "cosmology": cosmology}
    with pytest.raises(ax.UnsupportedError, match="fixed axis"):
        ax.expected_pairs(cap_survey(), los="z", method="factorized", **options)
    with pytest.raises(ValueError, match="raise memory_limit"):
        ax.expected_pairs(
            cap_survey(), method=ax.get_method("factorized", memory_limit=1 * u.kB), **options
        )
    with pytest.raises(ValueError, match="no redshift distribution"):
        ax.expected_pairs(ax.Survey(cap_survey().footprint), **options)
