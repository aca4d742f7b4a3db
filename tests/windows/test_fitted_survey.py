"""`Survey.from_randoms`: its modes, its labels, its files and its plot."""

import pickle

import numpy as np
import pytest
from astropy.cosmology import Planck18
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.awkward_windows import on_sky, two_depths
from support.helpers import SAMPLES, cap_survey

import astro_xi as ax
from astro_xi.io.saved import container

BINS = ax.Bins(s=[10, 30, 60] * ax.Mpc_h, mu=2)


def fit_of(randoms, **options):
    return ax.Survey.from_randoms(randoms, **options).components[0].fit


@pytest.fixture(scope="module")
def survey():
    return ax.Survey.from_randoms(two_depths(100_000, 1))


def test_it_measures_how_much_n_of_z_varies(survey):
    """Two halves with densities p and q differ from their mean by ((p - q) / (p + q))^2."""
    p, q = (np.diff(np.linspace(0, 1, 93) ** (1 / x)) for x in (0.7, 1.2))
    exact = ((p - q) ** 2 / (p + q)).sum() / 2
    assert survey.components[0].fit.variation == pytest.approx(exact, rel=0.1)
    assert "n(z) varies by 2" in repr(survey)


def test_weights_that_factorize_are_no_variation():
    randoms = cap_survey().draw_randoms(100_000, rng=1)
    weight = (1 + 9 * randoms.redshift) * (1 + randoms.coords.dec.deg / 60)
    weighted = ax.Catalog.from_sky(randoms.coords, redshift=randoms.redshift, weight=weight)
    assert "is the same over the sky" in repr(ax.Survey.from_randoms(weighted))


def test_its_randoms_follow_the_local_n_of_z(survey):
    drawn = survey.draw_randoms(6000, rng=2)
    depth, dec = (drawn.redshift - 0.3) / 0.2, drawn.coords.dec.deg
    for rows, power in ((dec > 2, 0.7), (dec < -2, 1.2)):
        assert stats.kstest(depth[rows].clip(0, 1) ** (1 / power), "uniform").pvalue > 1e-3


@pytest.fixture(scope="module")
def table():
    """Two classes are mixed all over the sky, so that only their labels can tell them apart."""
    ra, dec, z, kind = np.random.default_rng(3).random((4, 40_000))
    z = 0.3 + 0.2 * z ** np.where(kind > 0.5, 0.9, 1.1)
    names = np.where(kind > 0.5, "N", "S")
    return Table({"RA": 9 * ra, "DEC": 9 * dec, "Z": z, "PHOTSYS": names, "NTILE": (3 * ra) // 1})


def test_labels_reveal_what_the_sky_does_not(table):
    assert fit_of(table).variation == 0
    assert fit_of(table, labels="PHOTSYS").variation == pytest.approx(0.01, rel=0.3)


def test_labels_in_every_form(table, tmp_path):
    table.write(tmp_path / "randoms.fits")
    names = ["PHOTSYS", "NTILE"]
    expected = ax.Survey.from_randoms(table, labels=names)
    assert expected == ax.Survey.from_randoms(
        tmp_path / "randoms.fits", labels=["photsys", "NTILE"]
    )
    for labels in (table[names], [table[x] for x in names]):
        assert expected == ax.Survey.from_randoms(ax.Catalog.from_table(table), labels=labels)


def test_mistaken_labels_and_randoms(table):
    catalog = ax.Catalog.from_table(table)
    for randoms, labels, message in (
        (table, "REGION", "no column 'REGION'"),
        (catalog, "PHOTSYS", "give the values"),
        (catalog[:100], table["NTILE"], "one value for each of the 100"),
        (table, "Z", "bin a continuous quantity"),
        (on_sky([1, 2], [1, 2], [0.1, 0.2], [2, -1]), None, "positive or 0"),
        (ax.Catalog.from_cartesian(np.ones((5, 3))), None, "on the sky"),
    ):
        with pytest.raises(ValueError, match=message):
            ax.Survey.from_randoms(randoms, labels=labels)


@given(st.integers(9, 3000), st.integers(0, 99), st.sampled_from([1e-3, 1, 90]), st.integers(1, 6))
def test_any_randoms_give_modes_that_keep_their_mean(size, seed, width, digits):
    ra, dec, z, weight = np.random.default_rng(seed).random((4, size))
    fit = fit_of(on_sky(width * (ra - 0.5), 90 - width * dec, 0.1 + z.round(digits), 0.1 + weight))
    masses = fit.redshifts.counts / fit.redshifts.counts.sum()
    products = fit.modes.T @ (masses[:, None] * fit.modes)
    assert (fit.modes[:, 0] == 1).all()
    np.testing.assert_allclose(products, np.diag(np.diag(products).round()), atol=1e-5)


def test_a_method_that_takes_the_mean_window_says_so(survey, cosmology):
    method = ax.get_method("qmc", points=256)
    with pytest.warns(ax.XiWarning, match="varies over the sky by 2.* 'qmc' ignores"):
        ax.expected_pairs(survey, bins=BINS, cosmology=cosmology, method=method)


def test_every_kind_of_survey_is_saved_whole(survey, tmp_path):
    randoms = cap_survey().draw_randoms(2000, rng=1)
    of_randoms = ax.Footprint.from_catalog(randoms), ax.RedshiftDistribution.from_catalog(randoms)
    for saved in (
        survey,
        cap_survey(frame="galactic"),
        ax.Survey(cap_survey().footprint),
        ax.Survey.from_randoms(randoms.coords),
        ax.Survey.combine([survey, ax.Survey(*of_randoms)], [2, 1]),
    ):
        saved.write(tmp_path / "survey.fits", overwrite=True)
        loaded = ax.Survey.read(tmp_path / "survey.fits")
        assert loaded == saved == pickle.loads(pickle.dumps(saved))
        assert repr(loaded) == repr(saved)
    with pytest.raises(FileExistsError):
        survey.write(tmp_path / "survey.fits")
    for other in (ax.Correlation, ax.Catalog, ax.Footprint):
        with pytest.raises(ValueError, match="load it with Survey.read"):
            other.read(tmp_path / "survey.fits")


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("keys", lambda x: x[::-1]),
        ("keys", lambda x: x - x[1]),
        ("bins", lambda x: x + 60_000),
        ("weights", lambda x: x[1:]),
        ("weights", lambda x: x * np.nan),
        ("modes", lambda x: x[:, :3]),
        ("modes", lambda x: x * np.nan),
        ("edges", lambda x: x[::-1]),
        ("rotation", lambda x: 2 * x),
    ],
)
def test_a_fit_whose_arrays_are_unsound_is_refused(name, spoil, survey, tmp_path):
    survey.write(tmp_path / "sound.fits")
    record = container.read_record(tmp_path / "sound.fits", "Survey")
    fit = record["parts"][0]["fit"]
    fit[name] = spoil(fit[name])
    container.write(tmp_path / "unsound.fits", "Survey", record, overwrite=False)
    with pytest.raises(ValueError, match="damaged"):
        ax.Survey.read(tmp_path / "unsound.fits")


def test_a_stored_survey_of_format_2():
    path = SAMPLES / "format_2/survey.fits.gz"
    (fitted, plain), randoms = ax.Survey.read(path).parts, two_depths(1000, 1)
    assert fits.getval(path, "XIFORMAT") == 2
    assert (plain.footprint, plain.share) == (cap_survey().footprint, 0.25)
    assert fitted.footprint.contains(randoms).all()
    assert np.array_equal(
        fitted.redshifts.counts, np.histogram(randoms.redshift, fitted.redshifts.edges)[0]
    )


def test_stored_histograms_of_a_fit():
    stored = ax.Histograms.read(SAMPLES / "format_2/histograms_of_a_fit.fits.gz")
    found = stored.correlate(Planck18).counts["RR"]
    counted = ax.count_pairs(two_depths(1000, 1), bins=stored.bins, cosmology=Planck18)
    assert found.normalized[0] == pytest.approx(counted.normalized[0], rel=0.1)
    assert 0 < found.error[0] < 0.1 * found.normalized[0]


def test_the_plot_shows_the_range_of_n_of_z(survey):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    band = survey.plot(ax=figure.subplots(ncols=2))[1].patches[-1].get_data()
    # At the far end the two halves have dN/dz = 5 / 0.7 and 5 / 1.2.
    assert band.values[-10:].mean() == pytest.approx(5 / 0.7, rel=0.25)
    assert band.baseline[-10:].mean() == pytest.approx(5 / 1.2, rel=0.25)
