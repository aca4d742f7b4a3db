"""Messages name options as flags, and leave the user's own text alone."""

import shlex
from pathlib import Path

import pytest

import astro_xi as ax
from astro_xi.cli import main

REST = ["--periodic", "10", "--s", "1,2"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("x,y,z,weight,select= {'a': b}\n1,2,3,1,1\n4,5,6,,1\n")


def error_of(words, capsys):
    assert main(words) == 2
    return capsys.readouterr().err


@pytest.mark.parametrize(
    "name", ["weight=1/{'a': b}.fits", "two  spaces/a.fits", "weighted=False/cosmology=3"]
)
def test_a_path_comes_out_unchanged(name, capsys):
    Path(name).parent.mkdir()
    Path(name).write_text("a,b\n1,2\n")
    for given in (name, "*/*"):
        error = error_of(["measure", given, *REST], capsys)
        assert error.startswith(f"astro-xi: error: {name}: found no coordinates")
        assert "--columns ra=...,dec=...,redshift=... or --columns x=...,y=..." in error


def test_columns_and_expressions_come_out_unchanged(capsys):
    error = error_of(["measure", "a.csv", *REST, "--columns", "x=x,y=y,z=w"], capsys)
    assert "select= {'a': b}" in error
    error = error_of(["measure", "a.csv", *REST, "--weight", "(weight==1)  * weight"], capsys)
    assert "column (weight==1)  * weight is NaN" in error
    advice = shlex.split(error.partition("drop them with")[2])
    assert advice == ["--select", "isfinite((weight==1)  * weight)"]


def test_python_has_its_keywords_again_after_a_command(capsys):
    assert "--hdu is for FITS" in error_of(["measure", "a.csv", *REST, "--hdu", "1"], capsys)
    with pytest.raises(ax.InputError, match="hdu= is for FITS"):
        ax.Catalog.read("a.csv", hdu=1)


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("--mu 2 --los midpoint", "--los midpoint has no meaning"),
        ("--method randoms", "Try --method auto"),
        ("--regions-spread direction", "--regions-spread needs --regions with a column"),
        ("--regions x --regions-spread direction", "must be one of position"),
    ],
)
def test_the_advice_of_a_measurement_names_flags(words, advice, capsys):
    assert advice in error_of(["measure", "a.csv", *REST, "--weight", "1", *words.split()], capsys)


@pytest.mark.parametrize(
    "words", ["--debug measure a.csv", "measure --debug a.csv", "measure a.csv"]
)
def test_debug_shows_where_an_error_arose(words, capsys):
    *trace, message = error_of([*words.split(), *REST, "--weight", "w"], capsys).splitlines()
    assert message.startswith("astro-xi: error: a.csv: there is no column 'w'")
    assert any("selected_rows.py" in line for line in trace) if "--debug" in words else not trace
