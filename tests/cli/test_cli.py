import shlex

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, Planck18, wCDM
from astropy.table import Table
from support.helpers import FEW_BINS_OF_MU, REFERENCE, cap_survey

import astro_xi as ax
from astro_xi.cli import main
from astro_xi.cli.options import parsing
from astro_xi.datasets.downloading import sources

pytestmark = FEW_BINS_OF_MU

SKY = "--cosmology Planck18 --unit Mpc/h --s 20:60:2"
BINS = ax.Bins(s=[20, 40, 60] * ax.Mpc_h)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    survey = cap_survey()
    for name, size in (("a", 800), ("b", 700), ("randoms", 3000)):
        drawn = survey.draw_randoms(size, rng=size)
        columns = {"ra": drawn.coords.ra.deg, "dec": drawn.coords.dec.deg, "z": drawn.redshift}
        Table(columns | {"fkp": rng.uniform(1, 2, size), "patch": columns["dec"] // 20}).write(
            f"{name}.fits"
        )
    mask = np.zeros(3072)
    mask[survey.footprint.pixels] = survey.footprint.values
    healpy.write_map("mask.fits", mask, dtype=float)
    np.savetxt("nz.txt", [[0.1, 0.15, 2], [0.15, 0.2, 5], [0.2, 0.25, 3]])
    np.save("points.npy", rng.uniform(0, 10, (900, 3)))


def measured(words):
    assert main(["measure", *shlex.split(words), "-o", "xi.fits", "--overwrite"]) == 0
    return ax.Correlation.read("xi.fits")


@pytest.mark.slow
def test_randoms_with_expressions_and_regions():
    data, data2, randoms = (
        ax.Catalog.read(f"{x}.fits", weight="2 * fkp", select="z < 0.24")
        for x in ("a", "b", "randoms")
    )
    words = f"--randoms randoms.fits --weight '2 * fkp' --select 'z < 0.24' {SKY}"
    options = {"bins": ax.Bins(s=BINS.s, mu=[-1, 0, 1]), "window": randoms, "cosmology": Planck18}
    assert measured(f"a.fits b.fits {words} --mu -1:1:2 --los first --regions 5") == ax.correlate(
        data, data2, los="first", regions=5, **options
    )
    by_patch = measured(f"a.fits {words} --regions patch --covariance bootstrap --backend grid")
    assert (by_patch.covariance_kind, len(by_patch.counts["RR"].regions.within)) == ("bootstrap", 4)


@pytest.mark.parametrize(
    ("words", "window"),
    [
        ("--periodic 10", ax.PeriodicBox(10)),
        ("--box 12,11,11 --origin -1,0,0", ax.Box([12, 11, 11], [-1, 0, 0])),
        ("--ball 9 --center 5,5,5", ax.Ball(9, [5, 5, 5])),
        ("--box 10 --selection '1 + x'", ax.Selection(lambda p: 1 + p[:, 0], ax.Box([10] * 3))),
    ],
)
def test_regular_windows(words, window):
    expected = ax.correlate("points.npy", bins=ax.Bins(s=[1, 2, 4]), window=window, check=False)
    assert measured(f"points.npy {words} --s 1,2,4 --no-check") == expected
    assert measured(f"points.npy {words} --s 1,2,4 --no-check --unit kpc").bins.unit == u.kpc


def test_a_mask_with_method_options():
    method = ax.get_method("qmc", tolerance=0.01, rng=5)
    expected = ax.correlate(
        ax.Catalog.read("a.fits"), bins=BINS, window=cap_survey(), cosmology=Planck18, method=method
    )
    assert (
        measured(
            f"a.fits --mask mask.fits --nz nz.txt {SKY} "
            "--method qmc --method-option tolerance=0.01,rng=5"
        )
        == expected
    )
    assert np.abs(measured("a.fits --mask mask.fits --theta 2:8:2").xi).max() < 0.1


def test_a_saved_survey():
    ax.Survey.from_randoms("randoms.fits").write("survey.fits")
    assert measured(f"a.fits --survey survey.fits {SKY}") == measured(
        f"a.fits --randoms randoms.fits --method factorized {SKY}"
    )


def test_edges_and_cosmologies():
    np.savetxt("column", [1, 2, 4])
    np.savetxt("pairs", [[1, 2], [2, 4]])
    for text in ("1:4:2:log", "log:1:4:2", "1,2,4", "column", "@pairs"):
        np.testing.assert_allclose(parsing.edges(text, "--s"), [1, 2, 4])
    assert parsing.cosmology("planck18") is Planck18
    assert parsing.cosmology("H0=70,Om0=0.3") == FlatLambdaCDM(70, 0.3)
    assert parsing.cosmology("H0=70,Om0=0.3,Ode0=0.6,w0=-0.9") == wCDM(70, 0.3, 0.6, w0=-0.9)
    assert (
        parsing.cosmology("FlatLambdaCDM:H0=70,Om0=0.3,Tcmb0=2.7,m_nu=0,0,0.06").m_nu[2]
        == 0.06 * u.eV
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"absent.fits --randoms randoms.fits {SKY}", "absent.fits"),
        (f"a.fits {SKY}", "exactly one window"),
        (f"a.fits --randoms randoms.fits {SKY} --weight w", "no column 'w'"),
        (f"a.fits --randoms randoms.fits {SKY} -o b.fits", "exists"),
        (f"a.fits --randoms randoms.fits {SKY} -o no/xi.fits", "does not exist"),
        (f"a.fits --randoms randoms.fits {SKY} -o xi.png", "must end in"),
        (f"a.fits --randoms randoms.fits {SKY} --estimator DD/QQ", "needs QQ"),
        (f"a.fits --randoms randoms.fits {SKY} --method analytic", "cannot do this"),
        (f"a.fits --randoms randoms.fits {SKY} --nz nz.txt", "goes with --mask"),
        (f"a.fits --randoms randoms.fits {SKY} --covariance bootstrap", "needs --regions"),
        (f"a.fits --randoms randoms.fits {SKY} --mu 99999999999", "limit"),
        (f"a.fits --randoms randoms.fits {SKY} --unit furlongs", "not a known unit"),
        (f"a.fits --randoms randoms.fits {SKY} --cosmology H0=70", "Om0"),
        ("a.fits --randoms randoms.fits --s 1:9:2 --unit Mpc", "--cosmology"),
        ("a.fits --randoms randoms.fits --s 1:9:2 --cosmology WMAP9", "--unit"),
        ("points.npy --periodic 10 --s 1:9:2", "half the period"),
        ("points.npy --periodic 10 --s 1:2", "start:stop:count"),
        ("points.npy --periodic 10 --s 0:2:4:log", "above 0"),
        ("points.npy --periodic 10 --s 1:2:2 --backend fast", "choices are"),
        ("points.npy --periodic 10 --s 1:2:2 --thread 2", "unrecognized"),
    ],
)
def test_a_mistake_is_one_line_before_any_counting(words, message, capsys, monkeypatch):
    monkeypatch.setattr(ax.context.Context, "execution", lambda *_: pytest.fail("work began"))
    assert main(["measure", *shlex.split(words)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


TOML = """
cosmology = {H0 = 70, Om0 = 0.3}
unit = "Mpc/h"
s = [20, 40, 60]
randoms = "randoms.fits"
[tracers.A]
data = "a.fits"
weight = "fkp"
random_weight = 1
[tracers.B]
data = "b.fits"
columns = {redshift = "z"}
[[correlations]]
tracers = ["A"]
output = "aa.ecsv"
[[correlations]]
tracers = ["A", "B"]
output = "ab.fits"
"""


def test_a_toml_file(tmp_path, monkeypatch, capsys):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    for wrong, message in (
        (TOML.replace("b.fits", "c.fits", 1), "c.fits"),
        ("colour = 1" + TOML, "colour"),
        ("=", "run.toml"),
    ):
        (tmp_path / "run.toml").write_text(wrong)
        assert main(["run", "../run.toml"]) == 2
        assert message in capsys.readouterr().err
    (tmp_path / "run.toml").write_text(TOML)
    assert main(["run", "../run.toml"]) == 0
    a, b, randoms = (
        ax.Catalog.read(f"../{x}.fits", weight=w)
        for x, w in (("a", "fkp"), ("b", 1), ("randoms", 1))
    )
    options = {"bins": BINS, "window": randoms, "cosmology": FlatLambdaCDM(70, 0.3)}
    assert ax.Correlation.read("../ab.fits") == ax.correlate(a, b, **options)
    assert str(ax.correlate(a, **options).xi[0]) in (tmp_path / "aa.ecsv").read_text()


def test_show(capsys, tmp_path):
    result = measured(f"a.fits --randoms randoms.fits {SKY} --mu 4 --regions 4")
    assert main(["show", "xi.fits"]) == 0
    assert f"{result.multipoles()['xi_2_error'][1]:.6g}" in capsys.readouterr().out
    assert [main(["show", "xi.fits", "--plot", "xi.png"]) for _ in range(2)] == [0, 2]
    assert (tmp_path / "xi.png").read_bytes().startswith(b"\x89PNG")
    assert main(["show", "a.fits"]) == 2


@pytest.mark.slow
def test_the_demo_recovers_the_peak_and_overwrites_nothing(capsys, tmp_path):
    (tmp_path / "astro_xi_demo.png").write_text("mine")
    assert main(["demo"]) == 0
    rows = np.array([line.split() for line in capsys.readouterr().out.splitlines()[4:24]], float)
    assert (np.abs(rows[:, 1] - rows[:, 3]) < 4 * rows[:, 2]).all()
    assert rows[rows[:, 1].argmax(), 0] in (102.5, 107.5)
    assert (tmp_path / "astro_xi_demo.png").read_text() == "mine"
    assert (tmp_path / "astro_xi_demo_2.png").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("default::astro_xi.XiWarning")
@pytest.mark.parametrize(
    "words",
    [
        "2dflens/galaxies.pqt --randoms 2dflens/randoms.pqt "
        "--weight wei --cosmology Planck18 --s 5:150:29 --mu 10 --unit Mpc/h",
        "2dflens/galaxies.pqt --randoms 2dflens/randoms.pqt --weight wei "
        "--cosmology Planck18 --rp mr19/bins --pi 0:40:1 --unit Mpc/h --regions patch",
        "sdss_lrg/galaxies.fits --randoms sdss_lrg/randoms_radians.dat "
        f"--random-units ra=rad,dec=rad {SKY}",
        f"sdss_lrg/galaxies.fits --mask boss/cmass_north_mask.fits {SKY}",
        "sdss_lrg/galaxies.fits --mask boss/lowz_north_completeness.fits "
        f"--nz lowz_window_nz.csv {SKY}",
        "eagle/subhaloes.npy --periodic 50 --s 0.01:5:15:log --unit Mpc",
        "pycorr/catalogs/data_1.txt pycorr/catalogs/data_2.txt "
        "--randoms pycorr/catalogs/randoms_1.txt "
        "--randoms2 pycorr/catalogs/randoms_2.txt --weight individual_weight --s 1:41:8",
    ],
)  # fmt: skip
@pytest.mark.remote_data
def test_the_public_files_as_they_are(words, tmp_path, monkeypatch):
    monkeypatch.chdir(REFERENCE)
    arguments = [str(ax.datasets.fetch(x)) if x in sources() else x for x in words.split()]
    assert main(["measure", *arguments, "--output", str(tmp_path / "xi.fits")]) == 0
    xi = ax.Correlation.read(tmp_path / "xi.fits").xi
    assert np.isfinite(xi).all()
    assert np.abs(xi).max() < 0.1 if "pycorr" in words else xi[:5].mean() > 0.05


def test_a_file_of_redshift_bins_without_counts_is_refused(tmp_path, capsys):
    (tmp_path / "edges.csv").write_text("z_lo,z_hi\n0.1,0.2\n0.2,0.3\n")
    assert main(["measure", *f"a.fits --mask mask.fits --nz edges.csv {SKY}".split()]) == 2
    assert "z_lo z_hi count" in capsys.readouterr().err
