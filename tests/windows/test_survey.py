"""Footprints, redshift distributions and surveys."""

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from scipy import stats
from support.helpers import assert_within, cap_survey

import astro_xi as ax

NSIDE = 8
RING = np.where(np.arange(12 * NSIDE**2) % 7 < 3, np.linspace(0.2, 1, 12 * NSIDE**2), 0)
NESTED = healpy.reorder(RING, r2n=True)


def save(path, columns, **header):
    hdu = fits.table_to_hdu(Table(columns))
    hdu.header.update(header)
    hdu.writeto(path)
    return path


@pytest.mark.parametrize("ordering", ["NESTED", "NEST", "nested", " Nest"])
def test_nested_however_it_is_spelled(ordering, tmp_path):
    path = save(tmp_path / "map", {"T": NESTED.reshape(-1, 64)}, ORDERING=ordering)
    assert ax.Footprint.read(path) == ax.Footprint(RING) == ax.Footprint(NESTED, nest=True)


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("nest", [False, True])
def test_maps_that_healpy_writes(partial, nest, tmp_path):
    values = NESTED if nest else RING
    healpy.write_map(
        tmp_path / "map",
        np.where(values > 0, values, healpy.UNSEEN),
        nest=nest,
        partial=partial,
        coord="G",
        dtype=float,
    )
    assert ax.Footprint.read(tmp_path / "map") == ax.Footprint(RING, frame="galactic")
    assert ax.Footprint(healpy.ma(np.where(RING > 0, RING, healpy.UNSEEN))) == ax.Footprint(RING)


def test_what_a_map_file_leaves_open_must_be_said(tmp_path):
    path = save(tmp_path / "map", {"depth": 1 + RING, "mask": RING})
    with pytest.raises(ValueError, match="column="):
        ax.Footprint.read(path, nest=False)
    with pytest.raises(ValueError, match="ORDERING is missing"):
        ax.Footprint.read(path, column="MASK")
    assert ax.Footprint.read(path, column="MASK", nest=False) == ax.Footprint(RING)


def test_a_galactic_map(rng):
    coords = SkyCoord(rng.uniform(0, 360, 500), rng.uniform(-90, 90, 500), unit="deg")
    pixels = healpy.ang2pix(NSIDE, coords.galactic.l.deg, coords.galactic.b.deg, lonlat=True)
    np.testing.assert_array_equal(
        ax.Footprint(RING, frame="galactic").contains(coords), RING[pixels] > 0
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ax.Footprint(0 * RING), "empty: 100%"),
        (lambda: ax.Footprint(RING[1:]), "12 nside"),
        (lambda: ax.Footprint(-RING), "negative or not finite in 330"),
        (lambda: ax.Footprint(RING, frame="fk4"), "frame must be"),
        (lambda: ax.RedshiftDistribution([0, 1], [0]), "empty: 100%"),
        (lambda: ax.RedshiftDistribution([0, 1], [1, 1]), "one more edge"),
        (lambda: ax.RedshiftDistribution([1, 0], [1]), "increasing"),
        (lambda: ax.RedshiftDistribution([0, 1], [np.nan]), "not finite"),
        (
            lambda: ax.RedshiftDistribution.from_tabulated([0, 1], [1, 1] / u.Mpc**3),
            "needs cosmology",
        ),
        (lambda: ax.Survey(RING, None), "must be a Footprint"),
        (lambda: ax.Survey.combine([cap_survey()], [1, 2]), "one positive weight"),
    ],
)
def test_bad_surveys(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_randoms_follow_the_map_and_the_redshifts():
    redshifts = ax.RedshiftDistribution.from_tabulated([0.2, 0.4], [0, 1])
    randoms = ax.Survey(ax.Footprint(RING), redshifts).draw_randoms(200_000, rng=1)
    fine = healpy.ud_grade(RING, 2 * NSIDE)  # so that evenness within a pixel is tested too
    found = np.bincount(healpy.vec2pix(2 * NSIDE, *randoms.directions().T), minlength=len(fine))
    assert found[fine == 0].sum() == 0
    assert stats.chisquare(found[fine > 0], fine[fine > 0] * 200_000 / fine.sum()).pvalue > 1e-3
    assert stats.kstest(randoms.redshift, lambda z: ((z - 0.2) / 0.2) ** 2).pvalue > 1e-3


def test_a_tabulated_density_and_a_weighted_catalogue(cosmology):
    uniform = ax.RedshiftDistribution.from_tabulated([0, 1], [2, 2], cosmology=cosmology)
    volumes = np.diff(cosmology.comoving_volume(uniform.edges).value)
    np.testing.assert_allclose(
        uniform.counts / uniform.counts.sum(), volumes / volumes.sum(), rtol=1e-6
    )
    catalog = ax.Catalog.from_sky(
        SkyCoord([0] * 3, [0] * 3, unit="deg"), redshift=[0.1, 0.15, 0.3], weight=[1, 2, 4]
    )
    weighted = ax.RedshiftDistribution.from_catalog(catalog, 2)
    assert weighted.counts.tolist() == [3, 4]
    assert weighted.contains([0.09, 0.1, 0.3, 0.31]).tolist() == [False, True, True, False]


def test_galaxies_outside_are_reported_and_left_out(cosmology):
    survey, wider = cap_survey(), cap_survey(redshifts=([0.1, 0.25, 0.3], [9, 1]))
    inside = wider.draw_randoms(950, rng=1)
    ra, dec = np.r_[inside.coords.ra.deg, [180] * 50], np.r_[inside.coords.dec.deg, [0] * 50]
    data = ax.Catalog.from_sky(
        SkyCoord(ra, dec, unit="deg"), redshift=np.r_[inside.redshift, [0.2] * 50]
    )
    options = {"bins": ax.Bins(s=[20, 50] * u.Mpc), "window": survey, "cosmology": cosmology}
    options |= {"method": ax.get_method("factorized", samples=1 << 17), "check": False}
    beyond = np.mean(data.redshift > 0.25)
    with pytest.warns(
        ax.XiWarning, match=f"5.00% outside its footprint, {beyond:.2%} outside its n"
    ):
        result = ax.correlate(data, **options)
    assert result == ax.correlate(data[survey.contains(data)], **options)
    with pytest.raises(ValueError, match="100.00%"):
        ax.correlate(data[-50:], **options)


def test_the_resolution_follows_the_density_of_randoms():
    nsides = [
        ax.Footprint.from_catalog(cap_survey().draw_randoms(size, rng=1)).nside
        for size in (5000, 80_000)
    ]
    assert nsides == [32, 128]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["factorized", "qmc"])
def test_a_survey_of_weighted_randoms_has_no_self_pair_term(method, cosmology):
    """Left in, the self pairs would raise RR by over 20% in the first bin."""
    true = cap_survey()
    even = ax.Survey(
        ax.Footprint(np.isin(np.arange(3072), true.footprint.pixels)),
        ax.RedshiftDistribution([0.1, 0.25], [1]),
    )
    options = {"bins": ax.Bins(s=[0, 8, 40] * u.Mpc), "cosmology": cosmology}
    quick = ax.get_method("factorized", samples=1 << 20)
    method = quick if method == "factorized" else ax.get_method("qmc", tolerance=2e-3)
    found = []
    for seed in range(8):
        randoms = even.draw_randoms(20_000, rng=seed)
        pixel = np.searchsorted(true.footprint.pixels, healpy.vec2pix(16, *randoms.directions().T))
        weight = (
            true.footprint.values[pixel]
            * np.array([2, 5, 3])[np.digitize(randoms.redshift, [0.15, 0.2])]
        )
        survey = ax.Survey.from_randoms(
            ax.Catalog.from_sky(randoms.coords, redshift=randoms.redshift, weight=weight), nside=64
        )
        found.append(ax.expected_pairs(survey, method=method, **options).normalized)
    truth = ax.expected_pairs(true, method=quick, **options).normalized
    assert_within(np.mean(found, axis=0), truth, 0.002 * truth)
