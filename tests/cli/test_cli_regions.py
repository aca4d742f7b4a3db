"""One set of regions for a whole run, and regions from a file."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import astro_xi as ax
from astro_xi.cli import main

TOP = 'theta = "0.5:3:2"\nbackend = "brute"\ncheck = false\n'
MEASURE = "measure a.fits --randoms a_r.fits --theta 0.5:3:2 --backend brute --no-check"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, rng):
    """Samples a and b have one footprint, and c is far from it."""
    monkeypatch.chdir(tmp_path)
    for name, size in {"a": 300, "a_r": 500, "b_r": 600, "c": 300, "c_r": 900}.items():
        ra, dec = rng.uniform(0, 20, (2, size))
        table = Table({"RA": ra + 90 * name.startswith("c"), "DEC": dec, "patch": dec // 7})
        table.write(f"{name}.fits")


def run(top, correlations, file="run.toml", **tracers):
    """Return the results. Each tracer is the stems of its data and randoms."""
    text, outputs = f"{TOP}{top}\n", [f"xi_{names}.fits" for names in correlations]
    for name, (data, randoms) in tracers.items():
        text += f'[tracers.{name}]\ndata = "{data}.fits"\nrandoms = "{randoms}.fits"\n'
    for names, output in zip(correlations, outputs, strict=True):
        text += f'[[correlations]]\ntracers = {list(names)}\noutput = "{output}"\n'
    Path(file).write_text(text)
    assert main(["run", file]) == 0
    return [ax.Correlation.read(Path(file).with_name(x)) for x in outputs]


def sizes(result, term="DD"):
    """Return the number of objects in each region, from their n (n - 1) pairs."""
    return np.sqrt(result.counts[term].regions.within_norm + 0.25) + 0.5


def test_tracers_with_their_own_randoms_share_regions():
    a, b, cross = run("regions = 6", ["a", "b", "ba"], a=("a", "a_r"), b=("a", "b_r"))
    # They have the same data, so only other regions could split DD differently.
    np.testing.assert_array_equal(a.counts["DD"].regions.within, b.counts["DD"].regions.within)
    first, second = sizes(a, "RR"), sizes(b, "RR")
    np.testing.assert_allclose(cross.counts["RR"].regions.within_norm, first * second)
    np.testing.assert_allclose(first / 500 + second / 600, 2 / 6, rtol=0.03)


@pytest.mark.slow
def test_a_run_with_one_window_draws_the_regions_of_measure():
    assert main(f"{MEASURE} --regions 6 -o alone.fits".split()) == 0
    found, _ = run("regions = 6", ["a", "b"], a=("a", "a_r"), b=("b_r", "a_r"))
    assert found == ax.Correlation.read("alone.fits")


@pytest.mark.filterwarnings("default::astro_xi.XiWarning")
def test_disjoint_tracers_get_equal_shares_and_a_true_warning(capsys):
    a, c = run("regions = 8", ["a", "c"], a=("a", "a_r"), c=("c", "c_r"))
    assert [np.count_nonzero(sizes(x) > 1) for x in (a, c)] == [4, 4]
    assert "lie in only 4 of the 8 regions" in capsys.readouterr().err


@pytest.mark.slow
def test_open_boxes_share_regions_and_a_periodic_one_keeps_its_own(rng):
    np.save("p.npy", points := rng.uniform(0, 10, (200, 3)))
    windows = {"a": 'box = "10"', "b": 'box = "10,10,12"', "c": 'periodic = "10"'}
    text = 's = "1:3:1"\nregions = 8\ncheck = false\n'
    for name, window in windows.items():
        text += f'[tracers.{name}]\ndata = "p.npy"\n{window}\n'
        text += f'[[correlations]]\ntracers = "{name}"\noutput = "{name}.xi.fits"\n'
    Path("run.toml").write_text(text)
    assert main(["run", "run.toml"]) == 0
    a, b, c = (sizes(ax.Correlation.read(f"{name}.xi.fits")) for name in windows)
    np.testing.assert_array_equal(a, b)
    np.testing.assert_allclose(c, np.bincount((points > 5) @ [4, 2, 1]))


def test_regions_from_files_beside_the_toml_file():
    Path("job").mkdir()
    centers = {cap: ax.Catalog.read(f"{cap}.fits")[:4].directions() for cap in "ac"}
    ax.Regions.from_centers(centers["a"]).write("job/regions_a")
    np.savetxt("job/regions_c", np.c_[range(4), centers["c"]], header="patch x y z")
    top = 'regions = "regions_{cap}"\ncaps = ["a", "c"]'
    (found,) = run(top, ["t"], "job/run.toml", t=("../{cap}", "../{cap}_r"))
    options, caps = {"bins": found.bins, "backend": "brute", "check": False}, []
    for cap, own in centers.items():
        names = {"data": f"{cap}.fits", "window": f"{cap}_r.fits"}
        labels = {k: (ax.Catalog.read(x).directions() @ own.T).argmax(1) for k, x in names.items()}
        caps.append(ax.correlate(**names, regions=labels, **options))
    np.testing.assert_allclose(found.samples, ax.Correlation.combine(caps).samples, rtol=1e-12)


def test_a_bare_name_is_a_column_even_beside_such_a_file(capsys):
    ax.make_regions("a_r.fits", 5).write("patch")
    for text, count in (("patch", 3), ("floor(DEC/5.0)", 4), ("./patch", 5)):
        assert main([*MEASURE.split(), "--regions", text]) == 0
        assert f"jackknife, {count} regions" in capsys.readouterr().out
    assert main(["show", "patch"]) == 0
    assert "5 on the sky" in capsys.readouterr().out
    for words, message in {
        "show patch --plot x.png": "holds regions",
        f"{MEASURE} --regions missing.fits": "No such file",
        f"{MEASURE} --regions r_{{cap}}.fits": "name the caps",
        f"{MEASURE} --regions ./patch --regions-spread direction": "with a column",
    }.items():
        assert main(words.split()) == 2
        assert message in capsys.readouterr().err
