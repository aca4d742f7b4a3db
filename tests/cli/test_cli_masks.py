"""Masks, vetoes and randoms on the command line."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table

import astro_xi as ax
from astro_xi.cli import main

MASK = ["--mask", "field.ply", "--veto", "star.ply", "--veto", "strip.ply", "--mask-nside", "64"]
BINS = ["--theta", "0.5,1", "--unit", "deg"]


@pytest.fixture(autouse=True)
def footprint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("field.ply").write_text("rectangle\n350 10 10 25\n")
    Path("star.ply").write_text("circle 0 1 0\n0 15 2\n")
    Path("strip.ply").write_text("rectangle\n0 360 24 30\n")
    Path("nz.txt").write_text("# z count\n0.1 1\n0.2 3\n0.3 1\n")
    field, star, strip = map(ax.Footprint.read, ("field.ply", "star.ply", "strip.ply"))
    return field.without(star).without(strip)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["r.fits", "r.csv", "r.txt"])
def test_randoms_are_those_of_the_library(name, footprint, capsys):
    assert main(["randoms", *MASK, "--nz", "nz.txt", "-n", "2e3", "--seed", "5", "-o", name]) == 0
    assert "2000 rows of RA, DEC, Z" in capsys.readouterr().out
    field = ax.Footprint.read("field.ply", nside=64)
    for veto in ("star.ply", "strip.ply"):
        field = field.without(ax.Footprint.read(veto))
    wanted = ax.Survey(field, ax.RedshiftDistribution.read("nz.txt")).draw_randoms(2000, rng=5)
    found = ax.Catalog.read(name)
    np.testing.assert_array_equal(found.angles(), wanted.angles())
    np.testing.assert_array_equal(found.redshift, wanted.redshift)
    assert footprint.contains(found).all()


@pytest.mark.slow
def test_a_measurement_with_vetoes(footprint):
    assert main(["randoms", *MASK, "-n", "3000", "--seed", "1", "-o", "data.fits"]) == 0
    assert main(["measure", "data.fits", *MASK, *BINS, "-o", "xi.fits"]) == 0
    Path("run.toml").write_text(
        'theta = [0.5, 1]\nunit = "deg"\nmask = "field.ply"\nveto = "star.ply"\nmask_nside = 64\n'
        '[tracers.a]\ndata = "data.fits"\nveto = ["strip.ply"]\n'
        '[[correlations]]\ntracers = ["a"]\noutput = "run.fits"\n'
    )
    assert main(["run", "run.toml"]) == 0
    wanted = ax.expected_pairs(footprint, bins=ax.Bins(theta=[0.5, 1] * u.deg)).normalized
    for path in ("xi.fits", "run.fits"):
        np.testing.assert_allclose(ax.Correlation.read(path).counts["RR"].normalized, wanted, 2e-3)


@pytest.mark.slow
def test_a_catalogue_that_is_wider_than_its_mask(capsys):
    assert (
        main(["randoms", "--mask", "field.ply", "-n", "4000", "--seed", "1", "-o", "d.fits"]) == 0
    )
    words = ["measure", "d.fits", "--mask", "strip.ply", *BINS, "--no-check", "-o", "xi.fits"]
    assert main(words) == 2
    assert "--outside drop" in capsys.readouterr().err
    assert main([*words, "--outside", "drop"]) == 0
    kept = np.count_nonzero(Table.read("d.fits")["DEC"] > 24)
    assert ax.Correlation.read("xi.fits").counts["DD"].norm == kept * (kept - 1)
    assert main(["check", "d.fits", "--mask", "d.fits"]) == 2
    assert "If it is a catalogue" in capsys.readouterr().err


@pytest.mark.slow
def test_an_inferred_mask(footprint, capsys):
    assert (
        main(["randoms", *MASK, "--nz", "nz.txt", "-n", "20000", "--seed", "1", "-o", "d.fits"])
        == 0
    )
    assert main(["measure", "d.fits", "--mask", "infer", *BINS, "-o", "xi.fits"]) == 0
    assert "inferred from 20000 objects" in capsys.readouterr().err
    assert np.abs(ax.Correlation.read("xi.fits").xi) < 0.01
    words = ["--data", "d.fits", "--select", "z < 0.2", "-n", "500", "--seed", "2", "-o", "r.fits"]
    assert main(["randoms", "--mask", "infer", *words]) == 0
    assert Table.read("r.fits")["Z"].max() < 0.201
    assert footprint.contains("r.fits").mean() > 0.97


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-n 5 -o r.fits", "with --mask"),
        ("--mask field.ply -n 5 -o r.npy", "must end in"),
        ("--mask field.ply -n 5 -o nz.txt", "exists"),
        ("--mask field.ply -n 2.5 -o r.fits", "--size must be an integer"),
        ("--mask infer -n 5 -o r.fits", "--data"),
        ("--mask field.ply --mask strip.ply -n 5 -o r.fits", "need --data"),
        ("--mask field.ply --select z<1 -n 5 -o r.fits", "--select goes with --data"),
        ("--mask star.ply -n 5 -o r.fits", "--mask-weights ignore"),
        ("--mask field.ply --veto nz.txt -n 5 -o r.fits", "nz.txt: line 2"),
    ],
)
def test_mistakes(words, message, capsys):
    assert main(["randoms", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not Path("r.fits").exists()
