"""Values, velocities, groups, maps and transverse bins give the numbers of the Python calls."""

import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.cosmology import Planck18
from astropy.table import QTable, Table

import astro_xi as ax
from astro_xi.backends import dispatch
from astro_xi.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")
BOX, IN_BOX = "--periodic 10 --s 1,2,4 --unit Mpc", {"bins": ax.Bins(s=[1, 2, 4] * u.Mpc)}
PERIOD, XYZ = ax.PeriodicBox(10 * u.Mpc), dict.fromkeys("xyz", "Mpc")
ACROSS = "--transverse 20,60,120 --unit Mpc --cosmology Planck18"
VALUES, THETA = "--statistic value-correlation", {"bins": ax.Bins(theta=[4, 8, 14] * u.deg)}
BRUTE = {"backend": "brute"}


def read(name, **options):
    return ax.Catalog.read(f"{name}.fits", **options)


def in_box(name, units=(), **options):
    return read(name, units=XYZ | dict(units), **options)


def across(*, physical=False):
    bins = ax.Bins(transverse=[20, 60, 120] * u.Mpc, physical=physical)
    return {"bins": bins, "cosmology": Planck18, **BRUTE}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("values"), np.random.default_rng(30)
    for name in ("box0", "box1", "box2", "dust"):
        table = Table(rng.uniform(0, 10, (120, 3)), names=[*"xyz"])
        if name == "dust":
            table["mass"] = rng.uniform(1, 2, 120)
        else:
            table["m"], table["patch"] = rng.uniform(1, 2, 120), table["x"] // 3
            table["vx"], table["vy"], table["vz"] = rng.normal(size=(3, 120))
        table["halo"] = 2**60 + rng.integers(4, size=120)
        table.write(folder / f"{name}.fits")
    for name in ("spec", "randoms", "photo", "photo_randoms"):
        table = Table(rng.uniform(0, 30, (150, 2)), names=["ra", "dec"])
        table["patch"] = table["ra"] // 10
        if name.startswith("photo"):
            table.rename_columns(["ra", "dec"], ["a", "d"])
            table["T"] = rng.normal(size=150)
        else:
            table["z"], table["w"] = rng.uniform(0.1, 0.2, (2, 150))
        table.write(folder / f"{name}.fits")
    healpy.write_map(folder / "map.fits", rng.normal(size=(2, 3072)), column_names=["A", "B"])
    near = healpy.ang2vec(15, 15, lonlat=True) @ healpy.pix2vec(16, np.arange(3072)) > 0.85
    healpy.write_map(folder / "mask.fits", near, dtype=float)
    return folder


@pytest.fixture(autouse=True)
def files(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "work"))


def command(words):
    return main(shlex.split(words))


def measured(words):
    assert command(f"measure {words} --backend brute --overwrite -o out.fits") == 0
    return ax.Correlation.read("out.fits")


def assert_same(found, expected):
    found, expected = (
        x.to_table() if isinstance(x, ax.Correlation) else x for x in (found, expected)
    )
    assert found.colnames == expected.colnames
    for name in expected.colnames:
        assert np.isfinite(expected[name]).all()
        assert found[name].unit == expected[name].unit
        np.testing.assert_allclose(np.array(found[name]), np.array(expected[name]), rtol=1e-10)


def photo(name="photo", **options):
    return read(name, columns={"ra": "a", "dec": "d"}, **options)


def test_marks_with_a_bootstrap_of_labelled_regions():
    words = f"box0.fits {BOX} --statistic mark-correlation --value m --regions patch"
    data, labels = in_box("box0", value="m"), Table.read("box0.fits")["patch"]
    how = IN_BOX | BRUTE | {"period": PERIOD, "regions": labels}
    expected = ax.correlate_values(data, normalize=True, **how).with_bootstrap()
    assert_same(measured(f"{words} --covariance bootstrap"), expected)


@pytest.mark.parametrize("component", ["radial", "los"])
def test_velocities_in_a_table(component):
    words = f"measure box0.fits {BOX} --statistic {component}-velocity --regions 8 --backend brute"
    words += " --velocity 'vx,where(m > 0, vy, 0),vz' --units velocity=km/s -o out.ecsv"
    assert command(words) == 0
    data = in_box("box0", {"velocity": "km/s"}, velocity=["vx", "vy", "vz"])
    how = IN_BOX | BRUTE | {"period": PERIOD, "regions": 8}
    assert_same(QTable.read("out.ecsv"), ax.pair_velocities(data, component=component, **how))


@pytest.mark.parametrize(("axis", "regions"), [("s", "4"), ("transverse", "patch")])
def test_lenses_without_masses_and_particles_with(axis, regions):
    words = f"box0.fits dust.fits --statistic delta-sigma --periodic 10 --{axis} 1,2,4 --unit Mpc"
    found = measured(f"{words} --weight2 mass --units2 weight=Msun --regions {regions}")
    samples = in_box("box0"), in_box("dust", {"weight": "Msun"}, weight="mass")
    given = 4 if regions == "4" else Table.read("box0.fits")["patch"]
    assert_same(found, ax.delta_sigma(*samples, window=PERIOD, regions=given, **IN_BOX, **BRUTE))


def test_the_value_of_a_second_catalogue_around_the_first():
    words = f"spec.fits photo.fits {VALUES} {ACROSS} --physical --weight w --select z<0.18"
    found = measured(f"{words} --value2 T --weight2 1 --select2 True --columns2 ra=a,dec=d")
    samples = read("spec", weight="w", select="z<0.18"), photo(value="T")
    assert_same(found, ax.correlate_values(*samples, **across(physical=True)))


def test_a_map_with_its_mask():
    words = f"spec.fits {VALUES} --theta 4,8,14 --weight w --regions patch --map map.fits"
    found = measured(f"{words} --map-column B --map-mask mask.fits")
    samples = read("spec", weight="w"), ax.Catalog.from_map("map.fits", "mask.fits", column="B")
    labels = Table.read("spec.fits")["patch"]
    assert_same(found, ax.correlate_values(*samples, regions=labels, **THETA, **BRUTE))


def test_clustering_redshifts_with_either_window_unknown():
    words = f"spec.fits photo.fits {ACROSS} --weight w --weight2 1 --columns2 ra=a,dec=d --no-check"
    samples, how = (read("spec", weight="w"), photo()), across() | {"check": False}
    known = read("randoms", weight="w")
    expected = ax.correlate(*samples, window=known, window2=ax.UNKNOWN, regions=3, **how)
    assert_same(measured(f"{words} --randoms randoms.fits --unknown second --regions 3"), expected)
    labels = {"data": "spec", "data2": "photo", "window": "photo_randoms"}
    how["regions"] = {k: Table.read(f"{x}.fits")["patch"] for k, x in labels.items()}
    expected = ax.correlate(*samples, window=ax.UNKNOWN, window2=photo("photo_randoms"), **how)
    found = measured(f"{words} --randoms photo_randoms.fits --unknown first --regions patch")
    assert_same(found, expected)


def test_the_randoms_inherit_no_group():
    words = "box0.fits --randoms dust.fits --s 1,2,4 --unit Mpc --no-check"
    found = measured(f"{words} --group patch --groups different")
    how = IN_BOX | BRUTE | {"pairs": ax.PairRule(groups="different"), "check": False}
    assert_same(found, ax.correlate(in_box("box0", group="patch"), window=in_box("dust"), **how))


@pytest.fixture
def never_counts(monkeypatch):
    monkeypatch.setattr(dispatch, "count", lambda *_: pytest.fail("pairs were counted"))


MARKS = f"box0.fits {BOX} {VALUES} --value m"
MAP = f"spec.fits --map map.fits {VALUES}"
LENSES = "box0.fits dust.fits --statistic delta-sigma"


@pytest.mark.usefixtures("never_counts")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"box0.fits {BOX} --value m", "--value goes with --statistic"),
        (f"box0.fits dust.fits {BOX} --value2 mass", "--value2 goes with --statistic"),
        (f"box0.fits {BOX} --group halo", "--group goes with --groups"),
        (f"box0.fits {BOX} --groups same", "needs --group"),
        (f"box0.fits {BOX} --group halo --groups same -o x.h5", "x.h5: a file of lsstypes"),
        (f"box0.fits {BOX} --physical", "--physical goes with --transverse"),
        (f"box0.fits {BOX} --weight2 m", "--weight2 goes with a second"),
        (f"box0.fits {BOX} --unknown first", "--unknown goes with a second"),
        (f"box0.fits {BOX} --estimator delta-sigma", "as --statistic"),
        (f"box0.fits {BOX} {VALUES}", "as --value"),
        (f"box0.fits {BOX} --statistic los-velocity", "needs --velocity"),
        (f"{MARKS} --velocity vx,vy,vz", "--velocity goes with"),
        (f"{MARKS} --randoms dust.fits", "--randoms describes a window"),
        (f"{MARKS} --estimator natural", "--estimator goes with xi"),
        (f"{MARKS} --cache terms", "--cache goes with xi"),
        (f"{MARKS} --covariance poisson", "no --covariance poisson"),
        (f"{MARKS} -o x.h5", "x.h5: a file of lsstypes"),
        (f"box0.fits dust.fits {BOX} {VALUES} --value m", "--value2"),
        (f"{LENSES} --s 1,2", "and --periodic"),
        (f"{LENSES} --periodic 10 --rp 1,2 --pi 0,1,2 --rebin 1,2 -o x.fits", "x.fits"),
        (f"{MAP} --s 1,2", "--map needs bins in --theta"),
        ("spec.fits --map map.fits --theta 1,2", "--map goes with --statistic"),
        (f"{MARKS} --map-mask mask.fits", "--map-mask goes with --map"),
        ("spec.fits --randoms randoms.fits --weight w --transverse 1,2 --unit Mpc", "--cosmology"),
    ],
)
def test_a_mistake_is_one_line_that_names_the_flag(words, message, capsys):
    assert command(f"measure {words} --backend brute") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def run(text):
    Path("run.toml").write_text(f'backend = "brute"\ncheck = false\n{text}')
    return command("run run.toml")


HALOES = """
unit = "Mpc"
rp = "1,2,4"
pi = "0,3"
periodic = 10
regions = 8
cache = "terms"
group = "halo"
units = {velocity = "km/s"}
tracers.a = {data = "box0.fits", value = "m", velocity = ["vx", "vy", "vz"]}
tracers.dust = {data = "dust.fits", weight = "mass"}
correlations = [
    {tracers = "a", name = "one", groups = "same", output = "one.fits"},
    {tracers = "a", name = "marks", statistic = "mark-correlation", output = "marks.fits"},
    {tracers = "a", name = "infall", statistic = "los-velocity"},
    {tracers = ["a", "dust"], name = "lensing", statistic = "delta-sigma", output = "ds.fits"},
]
vectors = [{output = "joint.fits"}]
"""


def test_one_tracer_serves_every_kind_of_correlation(capsys):
    warnings.filterwarnings("always", ".*no correlation uses")
    assert run(HALOES) == 0
    assert "no correlation uses" not in capsys.readouterr().err
    carried = {"value": "m", "velocity": ["vx", "vy", "vz"], "group": "halo"}
    data = in_box("box0", {"velocity": "km/s"}, **carried)
    how = {"bins": ax.Bins(rp=[1, 2, 4] * u.Mpc, pi=[0, 3] * u.Mpc), "regions": 8, **BRUTE}
    parts = {
        "one": ax.correlate(data, window=PERIOD, pairs=ax.PairRule(groups="same"), **how),
        "marks": ax.correlate_values(data, normalize=True, period=PERIOD, **how),
        "infall": ax.pair_velocities(data, period=PERIOD, **how),
        "lensing": ax.delta_sigma(data, in_box("dust", weight="mass"), window=PERIOD, **how),
    }
    expected = ax.DataVector(parts | {"one": parts["one"].projected()})
    np.testing.assert_allclose(ax.DataVector.read("joint.fits").covariance, expected.covariance)


@pytest.mark.usefixtures("never_counts")
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"delta-sigma"', '"delta-sigma", rp = "0,1", pi = "0,1"', "diverges at 0"),
        ('"delta-sigma"', '"delta-sigma", s = "1,2"', "columns through the box"),
        ('"delta-sigma"', '"lensing"', "statistic must be one of"),
        ('"delta-sigma"', '"delta-sigma", select = {b = "x > 1"}', "select names b"),
        ('weight = "mass"', "periodic = 20", "the same --periodic"),
        ('weight = "mass"', 'unknown = true, randoms = "x"', "takes no randoms"),
        ("periodic = 10", "box = 10", "name it with --los"),
    ],
)
def test_a_mistake_in_any_correlation_stops_them_all(old, new, message, capsys):
    assert run(HALOES.replace(old, new)) == 2
    assert message in capsys.readouterr().err


SURVEY = """
unit = "Mpc"
cosmology = "Planck18"
transverse = "20,60,120"
physical = true
regions = 3
randoms = "randoms.fits"
weight = "w"
tracers.spec = {data = "spec.fits", velocity = "v"}
tracers.photo = {data = "photo.fits", unknown = true, weight = 1, columns = {ra = "a", dec = "d"}}
tracers.kappa = {map = "map.fits", map_mask = "mask.fits", map_column = "A"}
correlations = [
    {tracers = ["spec", "photo"], select = {spec = "z < 0.17"}, output = "nz.fits"},
    {tracers = ["spec", "kappa"], statistic = "value-correlation", output = "kappa.fits"},
]
vectors = [{output = "joint.fits"}]
"""


def test_a_statistic_takes_the_regions_of_the_window_and_follows_its_files(capsys):
    warnings.filterwarnings("always", ".*no correlation uses")
    assert run(SURVEY) == 0
    assert "no correlation uses velocity" in capsys.readouterr().err
    data, known = (read(x, weight="w", select="z < 0.17") for x in ("spec", "randoms"))
    how = across(physical=True) | {"check": False, "regions": 3}
    expected = ax.correlate(data, photo(), window=known, window2=ax.UNKNOWN, **how)
    assert_same(ax.Correlation.read("nz.fits"), expected)
    healpy.write_map("mask.fits", np.ones(3072), overwrite=True)
    assert run(SURVEY) == 0
    samples = read("spec", weight="w"), ax.Catalog.from_map("map.fits", column="A")
    expected = ax.correlate_values(*samples, regions=expected.regions, **across(physical=True))
    assert_same(ax.Correlation.read("kappa.fits"), expected)


def test_mocks_are_averaged_and_measured_again_if_an_option_changes(capsys):
    words = f"measure box{{mock}}.fits {BOX} --backend brute --mock-covariance mean.fits"
    words += " --statistic value-correlation --value"
    assert command(f"{words} vx") == command(f"{words} m") == 0
    mocks = [in_box(f"box{k}", value="m") for k in range(3)]
    each = [ax.correlate_values(x, period=PERIOD, **IN_BOX, **BRUTE) for x in mocks]
    assert_same(
        ax.Correlation.read("mean.fits"), ax.Correlation.mean(each).with_mock_covariance(each)
    )
    capsys.readouterr()
    assert command(f"{words} m") == 0
    assert "wrote" not in capsys.readouterr().out


def test_caps_share_one_map():
    shutil.copy("spec.fits", "north.fits")
    shutil.copy("randoms.fits", "south.fits")
    words = f"{{cap}}.fits --caps north,south {VALUES} --theta 4,8,14 --weight 1 --map mask.fits"
    pixels = ax.Catalog.from_map("mask.fits")
    each = [ax.correlate_values(read(x), pixels, **THETA, **BRUTE) for x in ("north", "south")]
    assert_same(measured(words), ax.Correlation.combine(each))


def test_a_result_is_shown_and_converted(capsys):
    found = measured(f"box0.fits {BOX} --statistic radial-velocity --velocity vx,vy,vz")
    assert command("show out.fits") == command("convert out.fits out.ecsv --rebin 2") == 0
    assert "dispersion" in capsys.readouterr().out
    assert_same(QTable.read("out.ecsv"), found[::2])


@pytest.mark.slow
def test_mpi_ranks_share_each_count():
    pytest.importorskip("mpi4py")
    if not (launcher := shutil.which("mpiexec", path=Path(sys.executable).parent)):
        pytest.skip("needs mpiexec")
    assert run(SURVEY) == 0
    alone = ax.DataVector.read("joint.fits")
    code = "from astro_xi.cli import main; raise SystemExit(main())"
    words = [launcher, "-n", "2", sys.executable, "-c", code, "run", "run.toml", "--overwrite"]
    subprocess.run([*words, "--mpi"], check=True, timeout=300)
    np.testing.assert_allclose(ax.DataVector.read("joint.fits").covariance, alone.covariance)
