"""Several files, and repeated options, on the command line."""

import shlex

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table, vstack
from support.helpers import cap_survey

import astro_xi as ax
from astro_xi.cli import _parser, main

pytestmark = pytest.mark.filterwarnings("always::astro_xi.XiWarning")
THETA = "--theta 4,8,12 --backend brute"


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = {}
    for seed, name in enumerate(("gal", "qso", "r0", "r1")):
        drawn = cap_survey().draw_randoms(400, rng=seed)
        found[name] = Table([drawn.coords.ra.deg, drawn.coords.dec.deg, drawn.redshift],
                            names=["ra", "dec", "z"])  # fmt: skip
        found[name].write(f"{name}.fits")
    return found


def measured(words):
    assert main(["measure", *shlex.split(f"{words} {THETA} -o xi.fits --overwrite")]) == 0
    return ax.Correlation.read("xi.fits")


def expected(*data, **windows):
    return ax.correlate(*data, **windows, bins=ax.Bins(theta=[4, 8, 12] * u.deg), backend="brute")


@pytest.mark.parametrize(
    "words",
    [
        "gal.fits --randoms r0.fits --randoms r1.fits",
        "gal.fits --randoms 'r?.fits'",
        "gal.fits --randoms r0.fits r1.fits",
        "--randoms r0.fits r1.fits gal.fits",
    ],
)
def test_randoms_add_up(words, tables, capsys):
    assert measured(words) == expected(tables["gal"], window=vstack([tables["r0"], tables["r1"]]))
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "roles", "ambiguous"),
    [
        ("--randoms r gal qso", ("gal", "qso", ["r"], None), None),
        ("--randoms lrg_ran lrg_gal elg_gal", ("lrg_gal", "elg_gal", ["lrg_ran"], None), None),
        ("--randoms N.ran S.ran gal", ("gal", None, ["N.ran", "S.ran"], None), None),
        ("--randoms 9/r 10/r --overwrite gal", ("gal", None, ["9/r", "10/r"], None), None),
        ("a b --randoms r0 r1 --randoms2 s0 s1", ("a", "b", ["r0", "r1"], ["s0", "s1"]), None),
        ("--randoms cat0 -- cat1", ("cat1", None, ["cat0"], None), None),
        ("--randoms r0 -- r1 r2", ("r1", "r2", ["r0"], None), None),
        ("--randoms mock_a --randoms mock_b gal", ("gal", None, ["mock_a", "mock_b"], None), None),
        ("--randoms cat0 cat1", ("cat1", None, ["cat0"], None), "cat1"),
        ("--randoms mock_a mock_b gal", ("mock_b", "gal", ["mock_a"], None), "mock_b"),
    ],
)
def test_files_after_the_randoms(words, roles, ambiguous, recwarn):
    options = _parser().parse_args(["measure", *words.split()])
    assert (options.data, options.data2, options.randoms, options.randoms2) == roles
    assert [str(x.message).split()[0] for x in recwarn] == ([ambiguous] if ambiguous else [])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--randoms a b c gal.fits", "repeat --randoms"),
        ("gal.fits qso.fits --mask a b", "repeat an option"),
        ("gal.fits --randoms r0.fits --randoms 'r*.fits'", "named twice"),
        ("gal.fits --randoms 'none*.fits'", "no file matches"),
    ],
)
def test_files_with_no_clear_meaning(words, message, capsys):
    assert main(["measure", *shlex.split(f"{words} {THETA}")]) == 2
    assert message in capsys.readouterr().err


def test_cuts_add_up(tables):
    gal, randoms = (tables[x][tables[x]["z"] > 0.13] for x in ("gal", "r0"))
    words = "gal.fits --randoms r0.fits --select 'z > 0.13 or z > 5' --select 'z < 0.22'"
    gal = gal[gal["z"] < 0.22]
    assert measured(words) == expected(gal, window=randoms[randoms["z"] < 0.22])
    assert measured(f"{words} --random-select 'z > 0.13' --random-select 'z < 0.24'") == expected(
        gal, window=randoms[randoms["z"] < 0.24]
    )


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--weight z --weight 1", "--weight is given more than once, so z is dropped and 1 is"),
        ("--columns ra=dec --columns ra=ra", "--columns ra is given more than once"),
        ("--method auto --method randoms", "auto is dropped"),
        ("--weight 1 --weight 1 --columns ra=ra --columns dec=dec", ""),
    ],
)
def test_a_dropped_value_is_named(words, said, tables, capsys):
    assert measured(f"gal.fits --randoms r0.fits {words}") == expected("gal.fits", window="r0.fits")
    error = capsys.readouterr().err
    assert said in error if said else not error


TOML = """
theta = [4, 8, 12]
backend = "brute"
randoms = ["r0.fits", "r1.fits"]
select = ["z > 0.13", "z < 0.22"]
weight = "z"
columns = {ra = "ra + 1", dec = "dec + 1"}
[tracers.A]
data = ["gal.fits", "qso.fits"]
[tracers.B]
data = "gal.fits"
randoms = "r1*"
select = "z > 0.2"
weight = 1
columns = {dec = "-dec"}
[[correlations]]
tracers = ["A"]
output = "a.fits"
[[correlations]]
tracers = ["B"]
output = "b.fits"
"""


def test_lists_and_overrides_in_a_toml_file(tmp_path, capsys):
    (tmp_path / "run.toml").write_text(TOML)
    assert main(["run", "run.toml"]) == 0
    assert not capsys.readouterr().err
    for output, files, dec, options in (
        ("a.fits", ("[gq]*", "r?.fits"), "dec + 1", {"select": "0.13 < z < 0.22", "weight": "z"}),
        ("b.fits", ("gal.fits", "r1.fits"), "-dec", {"select": "z > 0.2"}),
    ):
        columns = {"ra": "ra + 1", "dec": dec}
        data, randoms = (ax.Catalog.read(x, columns=columns, **options) for x in files)
        assert ax.Correlation.read(output) == expected(data, window=randoms)


@pytest.mark.parametrize("flag", [-99, 99, np.nan])
def test_angles_keep_objects_without_a_redshift(flag, tables, capsys):
    right = expected(tables["gal"], window=tables["r0"])
    tables["gal"]["z"][:100] = flag
    tables["gal"].write("flagged.fits")
    assert measured("flagged.fits --randoms r0.fits") == right
    assert not capsys.readouterr().err
