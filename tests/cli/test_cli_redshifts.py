"""The n(z) that the command line gives a mask."""

import shlex

import healpy
import numpy as np
import pytest
from astropy.cosmology import Planck18
from astropy.table import Table
from scipy.integrate import cumulative_trapezoid

import astro_xi as ax
from astro_xi._util import expressions
from astro_xi.cli import _parser, campaign, main
from astro_xi.cli.options import tracers
from astro_xi.windows.radial.histograms import Histogram
from astro_xi.windows.radial.matching import match_to_sample

EDGES = np.linspace(0.3, 0.8, 26)
COUNTS = 1e4 * np.exp(-(((EDGES[1:] - 0.55) / 0.2) ** 2))
GRID = np.linspace(0.3, 0.8, 5001)
DN_DZ = COUNTS[np.searchsorted(EDGES[1:-1], GRID)]
SIZE = 40_000


def fkp(z):
    return 0.2 + 12 * (z - 0.5) ** 2


def completeness(z):
    return 1 + 4 * (z - 0.3)


def save_table(factor=1.0):
    below = cumulative_trapezoid(DN_DZ * factor, GRID, initial=0)[::200]
    np.savetxt("nz.txt", np.c_[EDGES[:-1], EDGES[1:], np.diff(below)], header="z_lo z_hi count")


@pytest.fixture(autouse=True)
def galaxies(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    survey = ax.Survey(ax.Footprint(np.ones(12)), ax.RedshiftDistribution(EDGES, COUNTS))
    z = survey.draw_randoms(SIZE, rng=1).redshift
    table = Table({"RA": rng.uniform(0, 360, SIZE), "DEC": rng.uniform(-80, 80, SIZE), "Z": z})
    table["W_FKP"], table["COMP"] = fkp(z), completeness(z)
    table["NOISE"], table["MAG"] = rng.uniform(0.5, 1.5, SIZE), z + rng.random(SIZE)
    table.write("gal.fits")
    healpy.write_map("mask.fits", np.ones(12), dtype=float)
    np.savetxt("nz.txt", np.c_[EDGES[:-1], EDGES[1:], COUNTS])
    return table


def window(words, data="gal.fits"):
    words += "" if "--weight" in words else " --weight=1"
    options = _parser().parse_args(["measure", data, "--mask", "mask.fits", *shlex.split(words)])
    return tracers.load([data], options, None, Planck18).window


def assert_follows(survey, factor, tolerance):
    """Compare the fraction of the objects below each redshift with an integral."""
    found, expected = survey.redshifts, cumulative_trapezoid(DN_DZ * factor, GRID, initial=0)
    below = np.interp(GRID, found.edges, np.r_[0, found.counts.cumsum()])
    np.testing.assert_allclose(below / below[-1], expected / expected[-1], atol=tolerance)


@pytest.mark.parametrize(
    ("words", "factor", "tolerance"),
    [
        ("--select '0.43 < Z < 0.7'", (GRID > 0.43) & (GRID < 0.7), 4e-4),
        ("--select '(z > 0.43) & (NOISE < 1)' --select 'Z < 0.7'", abs(GRID - 0.565) < 0.135, 4e-4),
        ("--select 'abs(Z - 0.5) > 0.033'", abs(GRID - 0.5) > 0.033, 4e-4),
        ("--weight W_FKP", fkp(GRID), 1e-3),
        ("--weight 'COMP * W_FKP'", completeness(GRID) * fkp(GRID), 1e-3),
        ("--weight 'Z > 0.62'", GRID > 0.62, 1e-3),
        ("--select 'MAG < 1'", 1 - GRID, 8e-3),
        (
            "--select 'MAG < 1 and Z > 0.41' --weight W_FKP",
            (1 - GRID) * fkp(GRID) * (GRID > 0.41),
            8e-3,
        ),
    ],
)
def test_a_table_takes_the_cuts_and_weights_that_it_lacks(words, factor, tolerance):
    assert_follows(window(f"--nz nz.txt {words}"), factor, tolerance)


@pytest.mark.parametrize(
    ("words", "in_table", "wanted"),
    [
        ("--weight W_FKP", fkp(GRID), fkp(GRID)),
        ("--weight 'COMP * W_FKP'", completeness(GRID), completeness(GRID) * fkp(GRID)),
        (
            "--weight 'COMP * (0.2 + 12 * (Z - 0.5)**2)'",
            completeness(GRID),
            completeness(GRID) * fkp(GRID),
        ),
        ("--select 'MAG < 1'", 1 - GRID, 1 - GRID),
        ("--select 'Z > 0.51'", GRID > 0.51, GRID > 0.51),
    ],
)
def test_nothing_is_applied_twice(words, in_table, wanted):
    save_table(in_table)
    assert_follows(window(f"--nz nz.txt {words}"), wanted, 1.5e-3)


@pytest.mark.parametrize(
    ("words", "in_table", "wanted", "tolerance"),
    [
        ("--weight W_FKP --nz-weight 1", 1, fkp(GRID), 1e-3),
        ("--nz-weight COMP", completeness(GRID), 1, 1e-3),
        ("--weight W_FKP --nz-weight COMP", completeness(GRID), fkp(GRID), 1e-3),
        ("--select 'MAG < 1' --nz-select True", 1, 1 - GRID, 8e-3),
        ("--nz-select 'MAG < 1'", 1 - GRID, 1, 8e-3),
        ("--select 'Z > 0.51' --nz-select 'Z > 0.51'", GRID > 0.51, GRID > 0.51, 4e-4),
        ("--select 'Z > 0.515' --nz-select 'Z > 0.51'", GRID > 0.51, GRID > 0.515, 4e-4),
        # What is stated holds, even against the data.
        ("--weight W_FKP --nz-weight W_FKP", 1, 1, 4e-4),
        ("--weight W_FKP --nz-weight 1", fkp(GRID), fkp(GRID) ** 2, 2e-3),
        ("--select 'MAG < 1' --nz-select 'MAG < 1'", 1, 1, 4e-4),
        ("--select 'Z > 0.5' --weight W_FKP --nz-use as-is", 1, 1, 4e-4),
    ],
)
def test_what_a_table_includes_can_be_stated(words, in_table, wanted, tolerance):
    save_table(in_table)
    assert_follows(window(f"--nz nz.txt {words}"), wanted, tolerance)


def test_a_stated_weight_lacks_the_pip_weights(galaxies, rng):
    chance = 1 / completeness(galaxies["Z"].value)
    galaxies["BITS"] = np.packbits(rng.random((SIZE, 512)) < chance[:, None], axis=1).view("i8")
    galaxies.write("bits.fits")
    words = "--nz nz.txt --bitweights BITS --weight 'NOISE * W_FKP' --nz-weight NOISE"
    assert_follows(window(words, "bits.fits"), completeness(GRID) * fkp(GRID), 2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table_weight": "ABSENT"}, "no column 'ABSENT'"),
        ({"table_select": "ABSENT > 1"}, "no column 'ABSENT'"),
        ({"weight": np.ones(SIZE)}, "as expressions"),
        ({"bitweights": "BITS"}, "pip="),
    ],
)
def test_a_sample_that_cannot_be_followed_in_python(options, message):
    table, sky = ax.RedshiftDistribution(EDGES, COUNTS), ax.Footprint(np.ones(12))
    with pytest.raises(ax.InputError, match=message):
        table.for_sample("gal.fits", sky, **options)


@pytest.mark.parametrize("words", ["", "--weight NOISE", "--select 'NOISE < 1 and Z < 5'"])
def test_a_table_that_fits_is_left_as_it_is(words):
    assert window(f"--nz nz.txt {words}").redshifts == ax.RedshiftDistribution.read("nz.txt")


def test_a_file_that_was_cut_before_or_holds_velocities(galaxies):
    kept = (GRID > 0.43) & (GRID < 0.7)
    galaxies[(galaxies["Z"] > 0.43) & (galaxies["Z"] < 0.7)].write("cut.fits")
    assert_follows(window("--nz nz.txt", "cut.fits"), kept, 4e-4)
    galaxies["Z"] *= 299792.458
    galaxies.write("fast.fits")
    words = "--nz nz.txt --columns cz=Z --select '128911 < Z < 209855'"
    assert_follows(window(words, "fast.fits"), kept, 4e-4)
    with pytest.raises(ax.InputError, match="velocities"):
        window("--nz nz.txt", "fast.fits")


def test_a_cut_that_cannot_be_followed_is_named(galaxies):
    galaxies["RA"][galaxies["MAG"] > 1] = np.nan
    galaxies.write("holes.fits")
    with pytest.warns(ax.XiWarning, match="cannot follow the cut MAG < 1"):
        window("--nz nz.txt --select 'MAG < 1'", "holes.fits")
    window("--nz nz.txt --select 'MAG < 1' --nz-select 'MAG < 1'", "holes.fits")


def test_flags_stay_out_of_n_of_z_and_angles_need_none(galaxies):
    expected = ax.RedshiftDistribution.from_catalog(galaxies["RA", "DEC", "Z"][90:])
    galaxies["Z"][:90] = 99
    galaxies.write("flags.fits")
    assert window("", "flags.fits").redshifts == expected
    assert window("--nz nz.txt --theta 1,2", "flags.fits").redshifts is None


def test_what_a_table_holds_can_be_stated(capsys):
    density = COUNTS / np.diff(Planck18.comoving_volume(EDGES).value)
    np.savetxt("nz.txt", np.c_[EDGES[:-1], EDGES[1:], density])
    words = "measure gal.fits --weight 1 --mask mask.fits --nz nz.txt --s 1,2"
    assert main(words.split()) == 2
    assert "--nz-holds density" in capsys.readouterr().err
    assert_follows(window("--nz nz.txt --nz-holds density"), 1, 4e-4)


def test_a_toml_file_follows_each_tracer(tmp_path, monkeypatch):
    (tmp_path / "run.toml").write_text("""
        mask = "mask.fits"
        nz = "nz.txt"
        data = "gal.fits"
        s = [1, 2]
        tracers.A = {weight = "W_FKP"}
        tracers.B = {weight = 1, select = ["Z > 0.45", "Z < 0.6"]}
        correlations = [{tracers = ["A", "B"], output = "ab.fits"}]
    """)
    jobs = []
    monkeypatch.setattr(campaign, "run_all", lambda _, given, *__, **___: jobs.extend(given))
    assert main(["run", "run.toml"]) == 0
    first, second = (tracers.load(x.data, x, None, Planck18) for x in jobs[0].tracers.values())
    assert_follows(first.window, fkp(GRID), 1e-3)
    assert_follows(second.window, (GRID > 0.45) & (GRID < 0.6), 6e-4)


def test_the_terms_of_an_expression():
    text = "(`é and` > 1) & (T == 'a and b') and (Z < 1 or Z > 2) and FLAG & 4"
    assert expressions.conditions(text) == [
        "`é and` > 1",
        "T == 'a and b'",
        "Z < 1 or Z > 2",
        "FLAG & 4",
    ]
    assert expressions.factors("é * (B + C * D - 1) * E**2") == ["é", "B + C * D - 1", "E**2"]


def test_the_voids_of_a_clustered_sample_are_no_cut(galaxies, rng):
    for first in range(0, 300, 60):
        clusters = galaxies[np.repeat(np.arange(first, first + 60), 100)]
        clusters["Z"] += rng.normal(0, 1e-4, len(clusters))
        clusters.write("clusters.fits", overwrite=True)
        assert_follows(window("--nz nz.txt", "clusters.fits"), 1, 4e-4)


def test_a_sample_that_cannot_decide_says_so(galaxies):
    """These objects lie between the two readings of the table, and fit neither."""
    z = np.sort(galaxies["Z"])
    weight = np.where(z > 0.56, 2.0, 1.0)
    survives = np.where(z > 0.56, 0.66, 1) * (1 + 0.5 * np.cos((z - 0.56) * 60))
    rows = np.diff(np.floor(np.cumsum(survives / 1.5)), prepend=0) > 0
    table, counted = Histogram(EDGES, COUNTS), [weight[rows] ** k for k in (0, 1)]
    with pytest.warns(ax.XiWarning, match="too clustered to tell"):
        found = ax.RedshiftDistribution(
            *match_to_sample(table, np.isfinite, z[rows], weight[rows], counted)
        )
    assert_follows(ax.Survey(ax.Footprint(np.ones(12)), found), 1 + (GRID > 0.56), 3e-3)
