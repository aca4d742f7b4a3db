"""Many mocks: their loop, their mean and covariance, joint vectors, and runs that go on."""

import os
import shlex
import shutil
import signal
import tracemalloc
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from support.helpers import FEW_BINS_OF_MU, NOISY_EXPORTS, ROUGH_JACKKNIFE, python

import astro_xi as ax
from astro_xi.cli import main
from astro_xi.cli.options import mocks

pytestmark = [FEW_BINS_OF_MU, NOISY_EXPORTS, ROUGH_JACKKNIFE]
SPOKEN = pytest.mark.filterwarnings("default::astro_xi.XiWarning")

COUNT = 6
HOW = {"bins": ax.Bins(theta=[0.5, 1.5, 3] * u.deg), "backend": "brute", "check": False}
FLAGS = "--theta 0.5,1.5,3 --backend brute --no-check"
TOP = 'theta = "0.5,1.5,3"\nbackend = "brute"\ncheck = false\n'
LOOP = "a_N_{mock:02d}.fits --randoms ran_N.fits"
TOML = """
randoms = "ran_N.fits"
tracers.a.data = "a_N_{mock:02d}.fits"
[[correlations]]
tracers = "a"
output = "xi_{mock}.fits"
mock_mean = "mean.fits"
"""


def draw(path, size, seed, ra=0):
    x, y = np.random.default_rng(seed).uniform(0, 12, (2, size))
    Table({"RA": x + ra, "DEC": y, "C": 1 + y / 12}).write(path, overwrite=True)


@pytest.fixture(scope="module")
def catalogues(tmp_path_factory):
    folder, seeds = tmp_path_factory.mktemp("mocks"), iter(range(999))
    for cap, ra in {"N": 0, "S": 90}.items():
        draw(folder / f"ran_{cap}.fits", 300, next(seeds), ra)
        for k in range(COUNT):
            for name, size in {"a": 100 + k, "b": 90, "ran": 200}.items():
                draw(folder / f"{name}_{cap}_{k:02d}.fits", size, next(seeds), ra)
    return folder


@pytest.fixture(autouse=True)
def here(catalogues, tmp_path, monkeypatch):
    shutil.copytree(catalogues, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def counted(monkeypatch):
    """The size of the first catalogue of every count: 100 + k for mock k, 300 for the randoms."""
    sizes, count = [], ax.methods.Context.count

    def counting(self, first, second, label):
        if second is None:
            sizes.append(len(first.positions))
        return count(self, first, second, label)

    monkeypatch.setattr(ax.methods.Context, "count", counting)
    return sizes


def mocks_in(counted):
    found = [x - 100 for x in counted if 100 <= x < 200]
    counted.clear()
    return found


def measure(words):
    return main(["measure", *shlex.split(f"{words} {FLAGS}")])


def run(text, *flags):
    Path("run.toml").write_text(TOP + text)
    return main(["run", "run.toml", *flags])


def expected(name="a", other=None, **options):
    options = HOW | {"window": "ran_N.fits"} | options
    files = ([f"{x}_N_{k:02d}.fits" if x else None for x in (name, other)] for k in range(COUNT))
    return [ax.correlate(*x, **options) for x in files]


def test_each_mock_equals_its_own_call_and_rr_is_counted_once(counted, capsys):
    words = "-o out/{mock}/xi.fits --mock-mean mean.fits --mock-covariance cov.fits --regions 4"
    os.mkdir("out")
    assert measure(f"{LOOP} {words}") == 0
    assert counted.count(300) == 1
    results = expected(regions=4)
    assert [ax.Correlation.read(f"out/{k}/xi.fits") for k in range(COUNT)] == results
    mean, cov = map(ax.Correlation.read, ["mean.fits", "cov.fits"])
    scatter = np.cov([x.xi for x in results], rowvar=False)
    np.testing.assert_allclose([mean.xi, cov.xi], [ax.Correlation.mean(results).xi] * 2, rtol=1e-10)
    np.testing.assert_allclose(cov.covariance, scatter, rtol=1e-10)
    np.testing.assert_allclose(mean.covariance, scatter / COUNT, rtol=1e-8)
    np.testing.assert_allclose(cov.inverse_covariance(), 2 / 5 * np.linalg.inv(scatter), rtol=1e-9)
    err = capsys.readouterr().err
    assert "2 of 6 mocks done, about" in err
    assert err.endswith("6 of 6 mocks done\n")


def test_caps_tracers_own_randoms_and_own_bins(capsys):
    text = """
    mocks = [1, "3-4"]
    caps = ["N", "S"]
    tracers.a = {data = "a_{cap}_{mock:02d}.fits", randoms = "ran_{cap}_{mock:02d}.fits"}
    tracers.b = {data = "b_{cap}_0{mock}.fits", randoms = "ran_{cap}.fits"}
    [[correlations]]
    tracers = ["a", "b"]
    select = "DEC < 11"
    theta = [30, 60, 90, 120, 150]
    unit = "arcmin"
    mock_mean = {path = "mean_{cap}.fits", rebin = 2}
    """
    assert run(text) == 0
    options = HOW | {"bins": ax.Bins(theta=[30, 90, 150] * u.arcmin)}

    def cross(cap, k):
        names = f"a_{cap}_0{k}", f"b_{cap}_0{k}", f"ran_{cap}_0{k}", f"ran_{cap}"
        a, b, first, second = (ax.Catalog.read(f"{x}.fits", select="DEC < 11") for x in names)
        return ax.correlate(a, b, window=first, window2=second, **options)

    by_cap = {cap: [cross(cap, k) for k in (1, 3, 4)] for cap in "NS"}
    by_cap["GCcomb"] = list(map(ax.Correlation.combine, zip(*by_cap.values(), strict=True)))
    for cap, results in by_cap.items():
        found = ax.Correlation.read(f"mean_{cap}.fits")
        assert found.bins == options["bins"]
        np.testing.assert_allclose(found.xi, ax.Correlation.mean(results).xi, rtol=1e-10)
    out = capsys.readouterr().out
    assert "a x b, S, DEC < 11, mock 3:" in out
    assert "a x b, GCcomb, DEC < 11, mean of 3 mocks:" in out


@pytest.mark.slow
def test_own_bins_replace_all_those_at_the_top(rng, capsys):
    np.save("p.npy", points := rng.uniform(0, 10, (200, 3)))
    Path("run.toml").write_text("""
        s = "1:3:2"
        mu = 3
        unit = "Mpc"
        regions = 27
        tracers.p = {data = "p.npy", periodic = 10}
        correlations = [
            {tracers = "p", name = "poles"},
            {tracers = "p", name = "wp", rp = [1, 2], pi = "0:2:2"},
        ]
        vectors = [{output = "v.fits", parts = ["wp", {name = "poles", ells = [0, 2]}]}]
    """)
    assert main(["run", "run.toml"]) == 0
    bins = (
        ax.Bins(rp=[1, 2] * u.Mpc, pi=[0, 1, 2] * u.Mpc),
        ax.Bins(s=[1, 2, 3] * u.Mpc, mu=3),
    )
    data, box = ax.Catalog.from_cartesian(points * u.Mpc), ax.PeriodicBox(10 * u.Mpc)
    wp, poles = (ax.correlate(data, bins=x, window=box, regions=27) for x in bins)
    joint = ax.DataVector({"wp": wp.projected(), "poles": poles.multipoles((0, 2))})
    assert ax.DataVector.read("v.fits") == joint
    capsys.readouterr()
    assert main(["show", "v.fits"]) == 0
    assert capsys.readouterr().out.startswith(repr(joint))


VECTORS = """
randoms = "ran_N.fits"
tracers.a.data = "a_N_{mock:02d}.fits"
tracers.b.data = "b_N_{mock:02d}.fits"
tracers.A.data = "ran_N_00.fits"
tracers.B.data = "ran_N_01.fits"
correlations = [{tracers = "A"}, {tracers = ["A", "B"]}, {tracers = "a"}, {tracers = ["a", "b"]}]
[[vectors]]
output = "mocks.fits"
parts = ["a", "a x b"]
[[vectors]]
parts = ["A", "A x B"]
covariance_from = ["a", "a x b"]
"""


def joint_values_and_covariance():
    samples = np.hstack([[x.xi for x in expected("a", other)] for other in (None, "b")])
    data = [
        ax.correlate("ran_N_00.fits", x, window="ran_N.fits", **HOW).xi
        for x in (None, "ran_N_01.fits")
    ]
    return np.concatenate(data), samples


def test_a_vector_of_mocks_and_one_of_data_with_their_covariance(counted):
    assert run(VECTORS + 'output = "data.fits"') == 0
    assert counted.count(300) == 1
    values, samples = joint_values_and_covariance()
    of_mocks, of_data = map(ax.DataVector.read, ["mocks.fits", "data.fits"])
    assert list(of_data) == [("A", "A"), ("A", "B")]
    np.testing.assert_allclose(of_data.values, values, rtol=1e-12)
    np.testing.assert_allclose(of_mocks.samples, samples, rtol=1e-10)
    np.testing.assert_allclose(of_data.covariance, np.cov(samples, rowvar=False), rtol=1e-9)


def test_a_vector_as_sacc():
    sacc = pytest.importorskip("sacc")
    for name, low in {"A": 0.1, "B": 0.5}.items():
        np.savetxt(f"{name}.txt", [[low, low + 0.1, 5], [low + 0.1, low + 0.2, 5]])
    assert run(VECTORS + 'output = "w.sacc"\nnz = {A = "A.txt", B = "B.txt"}') == 0
    found, (values, samples) = sacc.Sacc.load_fits("w.sacc"), joint_values_and_covariance()
    np.testing.assert_allclose(found.mean, values, rtol=1e-12)
    np.testing.assert_allclose(found.covariance.dense, np.cov(samples, rowvar=False), rtol=1e-9)
    assert np.average(found.tracers["B"].z, weights=found.tracers["B"].nz) == pytest.approx(0.6)


def test_only_what_is_missing_or_has_changed_is_measured_again(counted):
    assert run(TOML) == 0
    assert mocks_in(counted) == list(range(COUNT))
    written = Path("mean.fits").stat().st_mtime_ns
    os.utime("a_N_02.fits", (1, 1))
    assert run("threads = 1" + TOML) == 0
    assert (counted, Path("mean.fits").stat().st_mtime_ns) == ([], written)

    before = Path("a_N_04.fits").stat()
    draw("a_N_04.fits", 104, 777)
    os.utime("a_N_04.fits", ns=(before.st_atime_ns, before.st_mtime_ns))
    Path("xi_1.fits").unlink()
    assert run(TOML) == 0
    assert mocks_in(counted) == [1, 4]
    mean = ax.Correlation.mean(expected())
    np.testing.assert_allclose(ax.Correlation.read("mean.fits").xi, mean.xi, rtol=1e-12)

    counted.clear()
    assert (
        run('mocks = "0-2"' + TOML.replace('"xi_{mock}.fits"', '["xi_{mock}.fits", "{mock}.csv"]'))
        == 0
    )
    assert (counted, len(ax.Correlation.read("mean.fits").samples)) == ([], 3)
    assert Table.read("2.csv")["xi"].tolist() == ax.Correlation.read("xi_2.fits").xi.tolist()


@pytest.mark.parametrize(
    "change", ['weight = "C"', "min_theta = 1", "edges", "randoms", "--overwrite"]
)
def test_any_change_of_the_inputs_measures_all_again(change, counted):
    np.savetxt("edges", [0.5, 1.5, 3])
    text = 'mocks = "0-1"' + TOML + 'theta = "edges"'
    assert run(text) == 0
    counted.clear()
    np.savetxt("edges", [0.5, 1.5, 3.5 if change == "edges" else 3])
    if change == "randoms":
        draw("ran_N.fits", 300, 777)
    flags = [change] if change.startswith("--") else []
    assert run(f"{change}\n{text}" if "=" in change else text, *flags) == 0
    assert mocks_in(counted) == [0, 1]


def test_randoms_that_change_during_a_run_leave_no_mock_finished(monkeypatch):
    write = ax.Correlation.write
    with monkeypatch.context() as patch:
        patch.setattr(
            ax.Correlation, "write", lambda *x, **y: write(*x, **y) or draw("ran_N.fits", 300, 777)
        )
        assert measure(f"{LOOP} -o xi_{{mock}}.fits") == 0
    assert measure(f"{LOOP} -o xi_{{mock}}.fits") == 0
    assert [ax.Correlation.read(f"xi_{k}.fits") for k in range(COUNT)] == expected()


def test_a_mean_can_be_added_later_to_outputs_that_hold_no_counts(counted):
    assert measure(f"{LOOP} -o xi_{{mock}}.txt --regions 4") == 0
    counted.clear()
    assert measure(f"{LOOP} -o xi_{{mock}}.txt --regions 4 --mock-covariance cov.fits") == 0
    assert counted == []
    assert ax.Correlation.read("cov.fits").samples.tolist() == [x.xi.tolist() for x in expected()]


def test_one_correlation_may_be_listed_twice():
    text = TOML.replace('}.fits"\nmock_mean', '}.csv"\nmock_mean')
    assert run(text + '[[correlations]]\ntracers = "a"\nmock_mean = "again.fits"') == 0
    assert ax.Correlation.read("again.fits") == ax.Correlation.read("mean.fits")


def test_a_run_without_mocks_goes_on_too_unless_its_regions_move(counted):
    text = """
    regions = 4
    caps = ["N", "S"]
    tracers.a = {data = "a_{cap}_00.fits", randoms = "ran_{cap}.fits"}
    tracers.b = {data = "a_{cap}_01.fits", randoms = "ran_{cap}_00.fits"}
    correlations = [{tracers = "a", output = "a{cap}.fits"}, {tracers = "b", output = "b.fits"}]
    """
    assert run(text) == 0
    whole = ax.Correlation.read("aGCcomb.fits")
    for name in ("aS.fits", "aGCcomb.fits"):
        Path(name).unlink()
    counted.clear()
    assert run(text) == 0
    assert mocks_in(counted) == [0]
    assert ax.Correlation.read("aGCcomb.fits") == whole
    draw("ran_N_00.fits", 200, 777)
    assert run(text) == 0
    assert mocks_in(counted) == [0, 1, 1]


@pytest.mark.parametrize("harm", ["foreign", "truncated", "record"])
def test_a_file_that_is_not_as_we_left_it_is_neither_used_nor_replaced(harm, capsys, counted):
    assert run(TOML) == 0
    file = Path(".astro-xi/xi_3.fits.json" if harm == "record" else "xi_3.fits")
    file.write_bytes(b"mine" if harm == "foreign" else file.read_bytes()[:-9])
    content = Path("xi_3.fits").read_bytes()
    Path("xi_0.fits").unlink()
    counted.clear()
    assert run(TOML) == 2
    assert "xi_3.fits exists" in capsys.readouterr().err
    assert (counted, Path("xi_3.fits").read_bytes()) == ([], content)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize(("moment", "first"), [("before", 2), ("after", 3)])
def test_a_run_that_is_killed_as_it_names_a_file_goes_on(moment, first, counted):
    Path("run.toml").write_text(TOP + TOML)
    code = f"""
    import os
    from astro_xi.cli import main
    link = os.link
    def dying(draft, file):
        if file.name != "xi_2.fits" or {moment == "after"}:
            link(draft, file)
        if file.name == "xi_2.fits":
            os.kill(os.getpid(), 9)
    os.link = dying
    main(["run", "run.toml"])
    """
    assert python(code).returncode == -signal.SIGKILL
    assert run(TOML) == 0
    assert mocks_in(counted) == list(range(first, COUNT))
    assert (
        ax.Correlation.read("mean.fits").xi.tolist() == ax.Correlation.mean(expected()).xi.tolist()
    )
    assert not list(Path().glob(".*.part")) or moment == "after"


def test_mocks_that_cannot_be_read_cost_no_others_and_leave_no_mean(capsys, counted, catalogues):
    Path("a_N_00.fits").write_bytes(Path("a_N_00.fits").read_bytes()[:6000])
    Path("a_N_03.fits").unlink()
    Table({"RA": [1.0, np.nan], "DEC": [1.0, 2]}).write("a_N_04.fits", overwrite=True)
    assert run('mocks = "0-5"' + TOML) == 1
    *_, zero, three, four, last = capsys.readouterr().err.splitlines()
    assert ["a_N_00" in zero, "a_N_03" in three, "NaN" in four] == [True] * 3
    assert "not measured: 0,3-4; so these were not written or updated: mean.fits" in last
    assert mocks_in(counted) == [1, 2, 5]
    assert not Path("mean.fits").exists()
    shutil.copytree(catalogues, ".", dirs_exist_ok=True)
    assert run('mocks = "0-5"' + TOML) == 0
    assert mocks_in(counted) == [0, 3, 4]
    assert len(ax.Correlation.read("mean.fits").samples) == COUNT


@SPOKEN
def test_gaps_copies_and_the_warnings_of_a_mock_are_named(capsys):
    Path("a_N_02.fits").unlink()
    shutil.copy("a_N_00.fits", "a_N_01.fits")
    draw("a_N_05.fits", 500, 0, ra=6)
    words = f"measure {LOOP} --theta 1,2 --backend brute --mock-mean mean.fits"
    assert main(words.split()) == 0
    err = capsys.readouterr().err
    assert "no file was found for the mocks 2;" in err
    assert "the mocks 0 and 1 are equal" in err
    assert "warning: mock 5: the data do not fit" in err


def test_the_names_of_mocks():
    assert mocks.names("08-10, 3,ph1") == ["08", "09", "10", "3", "ph1"]
    assert mocks.path_of("7", "{x}/{mock}_{mock:03d}{0}") == "{x}/7_007{0}"
    for name in ("7/v2/m_7.fits", "10/v2/m_10.fits", "old/v2/m_3.fits", "2b/v2/m_2.fits"):
        Path("[1]", name).parent.mkdir(parents=True)
        Path("[1]", name).touch()
    assert mocks.found_in(["[1]/{mock}/v?/m_{mock}.fits"]) == ["7", "10"]
    assert mocks.found_in(["a_N_{mock}.fits", "b_*_{mock:02d}.fits"])[-2:] == ["04", "05"]


@SPOKEN
@pytest.mark.parametrize(
    ("pattern", "is_questioned"), [("a_N_*.fits", True), ("a_?_00.fits", False), ("slab*", False)]
)
def test_a_pattern_that_joins_mocks_is_questioned(pattern, is_questioned, capsys):
    whole = Table.read("ran_N.fits")
    for k in range(4):
        whole[whole["RA"] // 3 == k].write(f"slab{k}.fits")
    assert measure(f"{pattern} --randoms ran_N_0[0-2].fits") == 0
    assert ("If they are mocks" in capsys.readouterr().err) == is_questioned


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"{LOOP} -o xi.fits", "each mock would overwrite xi.fits"),
        (f"{LOOP} -o xi.fits --overwrite", "each mock would overwrite xi.fits"),
        (f"{LOOP} -o no/{{mock}}/xi.fits", "does not exist"),
        (f"{LOOP} -o b_N_0{{mock}}.fits --mocks 5-9", "b_N_05.fits exists"),
        (f"{LOOP} -o x{{mock}}.fits --mock-mean x3.fits", "the same output"),
        (f"{LOOP} --mock-mean m{{mock}}.fits", "made of all mocks"),
        (f"{LOOP} --mock-mean m.fits --mocks 5", "two mocks or more"),
        (f"{LOOP} --mock-mean m.fits --rebin 3", "cannot be merged by 3"),
        (f"{LOOP} --mock-covariance m.txt", "could not hold a covariance"),
        (f"{LOOP} --mocks x", "no number"),
        ("a_N_{mock}.fits --randoms ran_N.fits --mocks 0-5", "for leading zeros"),
        (f"{LOOP} --mocks 0:5", "such as 0-999"),
        (f"{LOOP} --mocks 5-0", "rising range"),
        (f"{LOOP} --mocks 0-3,02", "mock 2 twice"),
        (f"{LOOP} --randoms absent.fits", "absent.fits"),
        (f"{LOOP} --random-weight absent", "no column 'absent'"),
        (f"{LOOP} --periodic 5", "exactly one window"),
        ("c_{mock}.fits --randoms ran_N.fits", "no file matches c_{mock}.fits"),
        ("a_{mock.real}.fits --randoms ran_N.fits", "write {mock}, or {mock:04d}"),
        ("a_{mock:999999999d}.fits --randoms ran_N.fits", "write {mock}, or {mock:04d}"),
        ("a_N_00.fits --randoms ran_N.fits --mocks 0-3", "needs {mock}"),
        ("a_N_00.fits --randoms ran_N.fits -o {mock}.fits", "no input of it does"),
        ("a_N_00.fits --randoms ran_N.fits --mock-mean m.fits", "needs mocks"),
    ],
)
def test_a_mistake_is_named_before_any_counting(words, message, capsys, counted):
    assert measure(words) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert counted == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOML + 'mean = "m.fits"', "; not mean"),
        (TOML + 'unit = "arcmin"', "its own bins"),
        (TOML + '[[correlations]]\ntracers = "a"', "an output"),
        (TOML + '[[vectors]]\noutput = "v.fits"\nparts = "c"', "0 correlations are called 'c'"),
        (TOML + '[[vectors]]\noutput = "v.fits"\nparts = ["a", "a"]', "two parts"),
        (TOML + '[[vectors]]\noutput = "v.txt"', "one of fits, sacc"),
        (VECTORS + 'output = "v.fits"\n[[vectors]]\noutput = "all.fits"', "all of mocks"),
        (VECTORS.replace('from = ["a", ', 'from = ["A", ') + 'output = "v.fits"', "of mocks for"),
        (VECTORS + 'output = "v.sacc"', "sacc"),
        (
            'covariance = "poisson"'
            + VECTORS.replace("covariance_from", "#")
            + 'output = "v.fits"',
            "from regions or mocks",
        ),
    ],
)
def test_a_mistake_in_a_file_is_named_before_any_counting(text, message, capsys, counted):
    assert run(text) == 2
    assert message in capsys.readouterr().err
    assert counted == []


def test_a_mask_takes_each_mocks_own_n_of_z_and_is_read_once(monkeypatch, cosmology):
    healpy.write_map("mask.fits", np.arange(48) < 20, dtype=float)
    mask, reads, read = ax.Footprint.read("mask.fits"), [], ax.Footprint.read
    monkeypatch.setattr(ax.Footprint, "read", lambda *x, **y: reads.append(x) or read(*x, **y))
    for k in range(2):
        survey = ax.Survey(mask, ax.RedshiftDistribution([0.02, 0.04 + 0.02 * k], [1]))
        drawn = survey.draw_randoms(300, rng=k)
        Table([*drawn.angles().T, drawn.redshift], names=["RA", "DEC", "Z"]).write(f"z{k}.fits")
    words = "--mask mask.fits --s 20,40 --unit Mpc --cosmology Planck18 --no-check --method qmc "
    words += "--method-option tolerance=0.03"
    assert main(f"measure z{{mock}}.fits {words} -o xi{{mock}}.fits".split()) == 0
    assert len(reads) == 1
    assert main(f"measure z1.fits {words} -o alone.fits".split()) == 0
    assert ax.Correlation.read("xi1.fits") == ax.Correlation.read("alone.fits")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tracers", "mocks", "mocks with their own randoms"])
def test_memory_does_not_grow(kind):
    size = 300_000
    for k in range(COUNT):
        draw(f"big{k}.fits", size, k)
    top = 'theta = "0.001,0.002"\nregions = 4\ncheck = false\nestimator = "natural"\nthreads = 1\n'
    top += f'randoms = "big{"{mock}" if "own" in kind else 0}.fits"\n'

    def peak(count):
        names = range(count) if kind == "tracers" else ["{mock}"]
        text = top if kind == "tracers" else f'{top}mocks = "0-{count - 1}"\n'
        for k, x in enumerate(names):
            text += f'[tracers.t{k}]\ndata = "a_N_0{x}.fits"\n'
            text += f'[[correlations]]\ntracers = "t{k}"\noutput = "xi{x}.fits"\n'
        Path("run.toml").write_text(text)
        tracemalloc.start()
        try:
            assert main(["run", "run.toml", "--overwrite"]) == 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    _, few, many = map(peak, (2, 2, COUNT))  # the first imports and compiles
    assert (many - few) / (COUNT - 2) < size  # under a byte a random for each
