"""The same files and options give the same xi in Python and on the command line."""

import shlex
from pathlib import Path

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, Planck18
from astropy.table import Table

import astro_xi as ax
from astro_xi.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")
H = ax.Mpc_h
SKY = "--cosmology Planck18 --unit Mpc/h --s 20:60:2"
IN_3D = {"bins": ax.Bins(s=[20, 40, 60] * H), "cosmology": Planck18}
ANGLES = {"bins": ax.Bins(theta=[2, 5, 8] * u.deg)}
QMC = "--method qmc --method-option tolerance=0.02,rng=5"
CAPS = {"north": np.arange(192) < 12, "south": np.arange(192) >= 180}
read = ax.Catalog.read


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    rows = [[0.1, 0.15, 2], [0.15, 0.2, 5], [0.2, 0.25, 3]]
    np.savetxt("nz.txt", rows, header="z_lo z_hi count")
    sky = ax.Footprint(CAPS["north"] + 0.5 * CAPS["south"])
    survey = ax.Survey(sky, ax.RedshiftDistribution.read("nz.txt"))
    for name, size in (("a", 900), ("b", 700), ("randoms", 1500)):
        drawn = survey.draw_randoms(size, rng=size)
        table = Table([*drawn.angles().T, z := drawn.redshift], names=["ra", "dec", "z"])
        table["fkp"], table["comp"], table["mag"] = 1 / z, 1 + 4 * z, 4 * z + rng.random(size)
        table["patch"], table["flagged"] = table["ra"] // 90, np.where(table["ra"] < 20, 99, z)
        table["failed"] = np.where(table["ra"] < 20, -1, z)
        table.write(f"{name}.txt", format="ascii.basic", delimiter=";")
        table["bits"] = np.packbits(rng.random((size, 64)) < 4 * z[:, None], axis=1).view("i8")
        table.write(f"{name}.fits")
    for name, cap in CAPS.items():
        healpy.write_map(f"{name}.fits", cap, dtype=float)
    np.save("points.npy", rng.uniform(0, 10, (500, 3)))


def assert_same(words, *data, **options):
    assert main(["measure", *shlex.split(f"{words} --backend brute --no-check -o xi.fits")]) == 0
    found = ax.Correlation.read("xi.fits")
    expected = ax.correlate(*data, backend="brute", check=False, **options)
    assert np.isfinite(expected.xi).all()
    np.testing.assert_array_equal(found.xi, expected.xi)
    return found, expected


@pytest.mark.parametrize(
    ("words", "reading", "options"),
    [
        (SKY, {}, IN_3D),
        (
            f"{SKY} --weight fkp*comp --select mag<1",
            {"weight": "fkp*comp", "select": "mag<1"},
            IN_3D,
        ),
        (f"{SKY} --columns redshift=flagged", {"columns": {"redshift": "flagged"}}, IN_3D),
        (f"{SKY} --estimator hamilton", {}, IN_3D | {"estimator": "hamilton"}),
        (
            "--cosmology H0=70,Om0=0.3 --unit Mpc --s 20:80:2:log --mu 2",
            {},
            {"bins": ax.Bins(s=np.geomspace(20, 80, 3) * u.Mpc, mu=2)}
            | {"cosmology": FlatLambdaCDM(70, 0.3)},
        ),
        ("--theta 2:8:2", {}, ANGLES),
        ("--theta 2:8:2 --columns redshift=failed", {"columns": {"redshift": None}}, ANGLES),
        ("--theta 2:8:2 --columns redshift=None", {"columns": {"redshift": None}}, ANGLES),
        (
            f"{SKY} --columns distance=3000*z --units distance=Mpc",
            {"columns": {"distance": "3000*z"}, "units": {"distance": "Mpc"}},
            IN_3D,
        ),
        (
            f"{SKY} --columns distance=3000*z",
            {"columns": {"distance": "3000*z"}, "units": {"distance": H}},
            IN_3D,
        ),
    ],
)
def test_randoms_are_read_as_the_data_are(words, reading, options):
    data, randoms = (read(f"{name}.fits", **reading) for name in ("a", "randoms"))
    assert_same(f"a.fits --randoms randoms.fits {words}", data, window=randoms, **options)


def test_a_delimiter_holds_for_the_text_files_among_others():
    data = read("a.txt", delimiter=";")
    words = f"a.txt --randoms randoms.fits --delimiter ';' {SKY}"
    assert_same(words, data, window=read("randoms.fits", delimiter=";"), **IN_3D)


def test_plain_positions_take_the_unit_of_the_bins():
    bins, box = ax.Bins(s=[1, 2, 4] * H), ax.PeriodicBox(10 * H)
    data = read("points.npy", units=dict.fromkeys("xyz", H))
    assert_same("points.npy --periodic 10 --s 1,2,4 --unit Mpc/h", data, window=box, bins=bins)


def test_a_file_that_is_named_twice():
    words = f"a.fits a.fits --randoms randoms.fits {SKY}"
    assert_same(words, read("a.fits"), read("a.fits"), window="randoms.fits", **IN_3D)


def test_regions_from_a_column():
    labels = {
        k: Table.read(f"{x}.fits")["patch"] for k, x in (("data", "a"), ("window", "randoms"))
    }
    words = f"a.fits --randoms randoms.fits {SKY} --regions patch --covariance bootstrap"
    found, expected = assert_same(words, "a.fits", window="randoms.fits", regions=labels, **IN_3D)
    np.testing.assert_array_equal(found.samples, expected.with_bootstrap().samples)


def assert_same_with_masks(words, data, surveys):
    options = {"method": ax.get_method("qmc", tolerance=0.02, rng=5)} | IN_3D
    if len(surveys) > 1:
        shares = [data.weight[x.contains(data)].sum() for x in surveys]
        surveys = [ax.Survey.combine(surveys, shares)]
    data = data[surveys[0].contains(data)]
    assert_same(f"{words} {SKY} {QMC} --outside drop", data, window=surveys[0], **options)


@pytest.mark.slow_except(words="--weight 'comp * fkp' --select 'z > 0.12' --select 'mag < 1.2'")
@pytest.mark.parametrize(
    ("words", "reading", "of_table"),
    [
        ("--weight 1", {"weight": 1}, {}),
        ("--weight fkp", {"weight": "fkp"}, {}),
        (
            "--weight 'comp * fkp' --select 'z > 0.12' --select 'mag < 1.2'",
            {"weight": "comp * fkp", "select": "z > 0.12 and mag < 1.2"},
            {},
        ),
        ("--columns redshift=flagged", {"columns": {"redshift": "flagged"}}, {}),
        ("--bitweights bits", {"bitweights": "bits"}, {"pip": ax.PIP()}),
        ("--weight comp*fkp --nz-weight 1", {"weight": "comp*fkp"}, {"table_weight": "1"}),
        ("--select mag<1 --nz-select mag<1", {"select": "mag<1"}, {"table_select": "mag<1"}),
        ("--weight fkp --nz-use as-is", {"weight": "fkp"}, None),
    ],
)
def test_a_mask_and_a_table(words, reading, of_table):
    mask, nz = ax.Footprint.read("north.fits"), ax.RedshiftDistribution.read("nz.txt")
    nz = nz if of_table is None else nz.for_sample("a.fits", mask, **reading, **of_table)
    words = f"a.fits --mask north.fits --nz nz.txt {words}"
    assert_same_with_masks(words, read("a.fits", **reading), [ax.Survey(mask, nz)])


@pytest.mark.slow
@pytest.mark.parametrize("tables", ["", "--nz nz.txt --nz nz.txt"])
def test_two_masks(tables):
    data, surveys = read("a.fits", weight="fkp"), []
    for mask in (ax.Footprint.read(f"{name}.fits") for name in CAPS):
        if tables:
            nz = ax.RedshiftDistribution.read("nz.txt").for_sample("a.fits", mask, weight="fkp")
        else:
            nz = ax.RedshiftDistribution.from_catalog(data[mask.contains(data)])
        surveys.append(ax.Survey(mask, nz))
    words = f"a.fits --weight fkp --mask north.fits --mask south.fits {tables}"
    assert_same_with_masks(words, data, surveys)


def test_the_overrides_in_a_toml_file():
    Path("run.toml").write_text("""
        cosmology = "Planck18"
        unit = "Mpc/h"
        s = "20:60:2"
        backend = "brute"
        method = "qmc"
        method_option = {tolerance = 0.02, rng = 5}
        correlations = [{tracers = "A", output = "xi.fits"}]
        [tracers.A]
        data = "a.txt"
        delimiter = ";"
        weight = "comp * fkp"
        mask = "north.fits"
        outside = "drop"
        nz = "nz.txt"
        nz_delimiter = " "
        nz_weight = 1
        nz_select = ["z < 0.24", "mag < 1.5"]
    """)
    assert main(["run", "run.toml"]) == 0
    mask, reading = ax.Footprint.read("north.fits"), {"weight": "comp * fkp", "delimiter": ";"}
    nz = ax.RedshiftDistribution.read("nz.txt", delimiter=" ").for_sample(
        "a.txt", mask, table_weight="1", table_select="z < 0.24 and mag < 1.5", **reading
    )
    data, survey = read("a.txt", **reading), ax.Survey(mask, nz)
    how = {"method": ax.get_method("qmc", tolerance=0.02, rng=5), "backend": "brute"}
    expected = ax.correlate(data[survey.contains(data)], window=survey, **how, **IN_3D)
    np.testing.assert_array_equal(ax.Correlation.read("xi.fits").xi, expected.xi)


def test_analytic_covariance_with_a_mask():
    data, mask = read("a.fits"), ax.Footprint.read("north.fits")
    data = data[mask.contains(data)]
    survey = ax.Survey(mask, ax.RedshiftDistribution.from_catalog(data))
    words = f"a.fits --mask north.fits --outside drop {SKY} {QMC}"
    found, expected = assert_same(
        f"{words} --covariance analytic --shot-noise 1.2",
        data,
        window=survey,
        method=ax.get_method("qmc", tolerance=0.02, rng=5),
        covariance="analytic",
        **IN_3D,
    )
    expected = expected.with_analytic_covariance(shot_noise=1.2)
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-9)


@pytest.mark.slow
def test_analytic_covariance_in_a_toml_file():
    pytest.importorskip("h5py")
    Path("run.toml").write_text(
        'cosmology = "Planck18"\nunit = "Mpc/h"\ns = "20:60:2"\nmu = 20\nregions = 12\n'
        'covariance = "analytic"\nshot_noise = "jackknife"\n'
        '[tracers.A]\ndata = "a.fits"\nrandoms = "randoms.fits"\n'
        '[[correlations]]\ntracers = "A"\noutput = ["xi.fits",'
        '{path = "c.h5", format = "lsstypes-covariance", ells = [0, 2]},'
        '{path = "w.h5", format = "lsstypes-window", ells = [0, 2]}]\n'
    )
    assert main(["run", "run.toml"]) == 0
    options = IN_3D | {"bins": ax.Bins(s=[20, 40, 60] * H, mu=20), "regions": 12}
    expected = ax.correlate("a.fits", window="randoms.fits", covariance="analytic", **options)
    expected = expected.with_analytic_covariance(shot_noise="jackknife")
    assert ax.Correlation.read("xi.fits").shot_noise == pytest.approx(expected.shot_noise)
    matrices = (
        x.meta["covariance"] for x in (ax.read_multipoles("c.h5"), expected.multipoles((0, 2)))
    )
    np.testing.assert_allclose(*matrices, rtol=1e-6)
    assert Path("w.h5").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--shot-noise 1.1", "goes with --covariance analytic"),
        ("--covariance analytic --shot-noise 0", "a number above 0, or jackknife"),
        ("--covariance analytic --shot-noise jackknife", "needs --regions"),
        ("--covariance analytic --estimator natural", "does not serve the estimator"),
        ("--covariance analytic --select z<0.11", "too few to measure"),
    ],
)
def test_mistakes_with_the_analytic_covariance(words, message, capsys):
    assert main(["measure", *f"a.fits --randoms randoms.fits {SKY} {words}".split()]) == 2
    assert message in capsys.readouterr().err
