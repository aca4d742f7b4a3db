"""Real runs under mpiexec."""

import importlib.util
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support.helpers import python, succeeds

import astro_xi as ax
from astro_xi.backends import Execution, Geometry, Points
from astro_xi.backends.trees.counting import Count
from astro_xi.backends.trees.forest import Forest

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
needs_mpi = pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("mpi4py")), reason="needs mpi4py and mpiexec"
)

SETUP = """
import astropy.units as u
from astropy.cosmology import Planck18
from mpi4py import MPI
comm = MPI.COMM_WORLD
box, bins = ax.Box([60, 60, 60]), ax.Bins(s=[0, 2, 5, 9], mu=2)
data = ax.mocks.Thomas(0.02, 40, 1.5).draw(box, rng=1)
def at_root(value):
    return value if comm.rank == 0 else None
"""


def run(ranks, code, **options):
    return python(SETUP + code, launcher=[MPIEXEC, "-n", str(ranks)], **options)


@pytest.mark.slow
@needs_mpi
def test_what_objects_carry_is_averaged_as_in_one_process():
    code = """
from astro_xi.backends.brute import BruteForce

class Alone(BruteForce):
    shares_work, abilities = False, BruteForce.abilities

rng, size = np.random.default_rng(0), 600
carried = dict(value=rng.random(size), velocity=rng.random((size, 3)), group=np.arange(size) // 9)
one = ax.Catalog.from_cartesian(rng.uniform(1, 30, (size, 3)), **carried)
two, randoms = one[::2], ax.Catalog.from_cartesian(rng.uniform(1, 30, (size, 3)))
box, bins, rule = ax.PeriodicBox(29), ax.Bins(s=[1, 2, 4]), ax.PairRule(groups="different")
unknown = dict(bins=ax.Bins(transverse=[1, 2, 4]), window=randoms, window2=ax.UNKNOWN)
calls = [
    (ax.correlate_values, [one], dict(bins=bins, normalize=True)),
    (ax.pair_velocities, [one, two], dict(bins=bins, period=29)),
    (ax.delta_sigma, [two, one], dict(bins=bins, window=box)),
    (ax.correlate, [one], dict(bins=bins, window=box, pairs=rule)),
    (ax.correlate, [two, one], unknown),
]
for call, catalogs, options in calls:
    serial = ax.DataVector({"": call(*catalogs, regions=4, **options)})
    for backend in ("kdtree", "brute", Alone()):
        shared = call(*map(at_root, catalogs), regions=4, comm=comm, backend=backend, **options)
        found = ax.DataVector({"": shared})
        np.testing.assert_allclose(found.values, serial.values, rtol=1e-9)
        np.testing.assert_allclose(found.samples, serial.samples, rtol=1e-9)
"""
    succeeds(run(3, code))


@pytest.mark.slow
@needs_mpi
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_every_rank_gets_the_serial_result(ranks, tmp_path):
    code = """
from dataclasses import replace
from astro_xi.backends import mpi
mpi.MESSAGE_BYTES = 1000  # so that every array goes in pieces, as one above 2 GB must

class Plain:
    "A backend that knows nothing of MPI."
    def declines(self, *arguments):
        return None
    def count(self, geometry, first, second, execution):
        assert execution.comm is None
        return ax.get_backend("kdtree").count(geometry, first, second, execution)

def same(function, *catalogs, **options):
    serial = function(*catalogs, **options)
    for given in (catalogs, map(at_root, catalogs)):
        found = function(*given, comm=comm, threads=2 + comm.rank, **options)
        terms = found.counts if isinstance(found, ax.Correlation) else {"": found}
        for name, counts in terms.items():
            expected = serial.counts[name] if name else serial
            np.testing.assert_allclose(counts.counts, expected.counts, rtol=1e-12)
            if counts.mean_separation is not None:  # a sum of floats, even without weights
                means = counts.mean_separation, expected.mean_separation
                np.testing.assert_allclose(*means, rtol=1e-12)
                counts = replace(counts, _channels=expected._channels)
            assert counts.counts.dtype.kind == "f" or counts == expected
    return found

for backend in ("kdtree", "balltree", "grid", "brute", Plain()):
    same(ax.count_pairs, data, bins=bins, period=60, backend=backend)
    same(ax.count_pairs, data[:3], data[3:], bins=bins, period=60, backend=backend)
same(ax.expected_pairs, box, data, bins=bins)
same(ax.expected_pairs, box, data, bins=bins, method=ax.get_method("qmc", tolerance=3e-3))
same(ax.expected_pairs, box, bins=bins, method=ax.get_method("qmc", points=512, rr="pairs"))
def with_randoms(data, randoms, **options):
    return ax.correlate(data, window=randoms, **options)
same(with_randoms, data[::2], data[1::2], bins=bins, regions=5)
survey = ax.Survey(ax.Footprint(np.arange(768) < 60), ax.RedshiftDistribution([0.1, 0.2], [1]))
options = dict(bins=ax.Bins(s=[10, 50] * u.Mpc), window=survey, cosmology=Planck18)
options["method"] = ax.get_method("factorized", samples=1 << 18)
galaxies = survey.draw_randoms(2000, rng=1)
same(ax.correlate, galaxies, **options)
options["bins"] = ax.Bins(s=[10, 50] * ax.Mpc_h)
result = same(ax.correlate, galaxies, **options)
same(ax.count_pairs, ax.Catalog.from_cartesian(data.positions * ax.Mpc_h), bins=options["bins"])
for _ in range(2):
    cached = ax.correlate(at_root(galaxies), comm=comm, cache="cache", **options)
    assert np.allclose(cached.xi, result.xi) and cached.bins == result.bins
randoms = survey.draw_randoms(20_000, rng=2)
fitted = dict(bins=options["bins"], cosmology=Planck18, method="factorized", regions=4)
same(lambda x, y, **more: with_randoms(x, y and y[:], **more), galaxies, randoms, **fitted)
same(with_randoms, galaxies, ax.Survey.from_randoms(randoms), **fitted)
bits = np.random.default_rng(0).integers(0, 256, (2, 900, 16), np.uint8)
fibred = ax.Catalog.from_cartesian(data.positions[:900] + 50, bitweights=bits[0] & bits[1])
table, pip = ax.AngularWeights([0, 2] * u.deg, [3, 1]), ax.PIP(normalization="brute_force")
rule = ax.PairRule(min_theta=0.3 * u.deg, min_rp=0.5, pip=pip, upweights=table)

class Ruled(Plain):
    abilities = frozenset({"min_theta", "min_rp", "pip", "upweights", "mean_separation"})
    def count_sums(self, *arguments):
        assert arguments[-1].comm is None
        return ax.get_backend("brute").count_sums(*arguments)

options = dict(bins=ax.Bins(s=[0, 2, 5, 9], mu=[-1, 0.2, 1]), pairs=rule)
options |= dict(mean_separation=True, regions=3)
serial = ax.count_pairs(fibred, backend="brute", **options)
for backend in ("kdtree", "balltree", "grid", "brute", Ruled()):
    found = ax.count_pairs(at_root(fibred), backend=backend, comm=comm, **options)
    for a, b in zip(*([*x.regions, x.mean_separation] for x in (found, serial))):
        np.testing.assert_allclose(a, b, rtol=1e-11)
files = list(map(ax.Catalog.from_cartesian, np.random.default_rng(1).uniform(50, 110, (3, 800, 3))))
window = ax.Reconstructed(ax.Catalog.concatenate(files[:2]), files[2])
split = ax.get_method("randoms", split="files", split_above=5)
same(with_randoms, fibred, window, method=split, backend="brute", check=False, **options)
done = comm.gather("ok")
if comm.rank == 0:
    print(*done)
"""
    assert succeeds(run(ranks, code, cwd=tmp_path)).split() == ["ok"] * ranks


@pytest.mark.slow
@needs_mpi
def test_an_error_on_one_rank_is_raised_on_all():
    code = """
def on_rank_1(x):
    if comm.rank == 1:
        raise ZeroDivisionError("the selection broke")
    return 1 + x[:, 0]

calls = [
    lambda: ax.expected_pairs(ax.Selection(on_rank_1, box), bins=bins, comm=comm),
    lambda: ax.count_pairs(3.5 if comm.rank == 2 else data, bins=bins, comm=comm),
    lambda: ax.count_pairs(data[comm.rank::3], bins=bins, comm=comm),
    lambda: ax.count_pairs(data, bins=ax.Bins(s=[0, 1 + comm.rank]), comm=comm),
    lambda: ax.count_pairs(data, bins=bins, backend="grid" if comm.rank else "kdtree", comm=comm),
    lambda: ax.count_pairs(None, bins=bins, comm=comm),
]
for call in calls:
    try:
        call()
    except Exception as error:
        messages = comm.gather(f"{type(error).__name__} {error}")
        if comm.rank == 0:
            print(*messages, sep="\\n", flush=True)
calls[0]()
"""
    finished = run(3, code)
    assert finished.returncode != 0
    assert "the selection broke" in finished.stderr
    lines = finished.stdout.splitlines()
    expected = [
        "the selection broke",
        "must be a Catalog",
        "differ in first",
        "differ in the settings",
        "differ in the settings",
        "not NoneType",
    ]
    assert [expected[k // 3] in line for k, line in enumerate(lines[:18])] == [True] * 18
    assert lines[0] == "ZeroDivisionError on rank 1: the selection broke"


@pytest.mark.slow
@needs_mpi
def test_the_command_line(tmp_path, rng):
    np.save(tmp_path / "points.npy", rng.uniform(0, 30, (3000, 3)))
    code = """
from astro_xi.cli import main
words = "measure points.npy --periodic 30 --s 1:5:4 --regions 8 --mpi -o xi.fits".split()
statuses = comm.gather([main(words), main(words)])
if comm.rank == 0:
    print(statuses)
"""
    finished = run(2, code, cwd=tmp_path)
    assert succeeds(finished).endswith("[[0, 2], [0, 2]]\n")
    assert finished.stderr.count("exists") == 1
    serial = ax.correlate(
        ax.Catalog.read(tmp_path / "points.npy"),
        bins=ax.Bins(s=[1, 2, 3, 4, 5]),
        window=ax.PeriodicBox(30),
    )
    np.testing.assert_array_equal(ax.Correlation.read(tmp_path / "xi.fits").xi, serial.xi)


@pytest.mark.slow
@needs_mpi
def test_whole_mocks_are_dealt_to_the_ranks_and_give_the_files_of_one(tmp_path, rng):
    for name in (*range(5), "randoms"):
        np.save(tmp_path / f"{name}.npy", rng.uniform(0, 30, (500, 3)))
    (tmp_path / "3.npy").rename(tmp_path / "late.npy")
    code = """
import os
from astro_xi.cli import main
from astro_xi.cli.options import tracers
read, load = [], tracers.load
tracers.load = lambda paths, *others: read.append(paths[0][0]) or load(paths, *others)
def measure(name, *more):
    words = "measure {mock}.npy --mocks 0-4 --randoms randoms.npy --s 1:5:2 --regions 8".split()
    return main([*words, "-o", name + "{mock}.fits", "--mock-covariance", name + ".fits", *more])
statuses = [measure("ranks", "--mpi"), os.path.exists("ranks.fits")]
comm.barrier()
if comm.rank == 0:
    os.rename("late.npy", "3.npy")
comm.barrier()
found = comm.gather([*statuses, measure("ranks", "--mpi"), "".join(read)])
if comm.rank == 0:
    print(measure("one"), found)
"""
    finished = run(2, code, cwd=tmp_path)
    assert "0 [[1, False, 0, '0243'], [1, False, 0, '1']]" in succeeds(finished)
    assert finished.stderr.count("error: mock 3: ") == 1
    for name in (*range(5), ""):
        one, ranks = (ax.Correlation.read(tmp_path / f"{x}{name}.fits") for x in ("one", "ranks"))
        assert one == ranks


@pytest.mark.slow
@needs_mpi
def test_ranks_share_the_counts_of_a_file_without_mocks_and_go_on(tmp_path, rng):
    for name in ("a", "b", "randoms"):
        np.save(tmp_path / f"{name}.npy", rng.uniform(0, 30, (500, 3)))
    (tmp_path / "run.toml").write_text("""
        s = [1, 3, 5]
        regions = 16
        randoms = "randoms.npy"
        tracers = {a.data = "a.npy", b.data = "b.npy"}
        correlations = [{tracers = "a", output = "a.fits"}, {tracers = ["a", "b"]}]
        vectors = [{output = "joint.fits"}]
    """)
    code = """
import os
from astro_xi.cli import main
assert main(["run", "run.toml", "--mpi"]) == 0
if comm.rank == 0:
    os.remove("a.fits"), os.remove("joint.fits")
assert main(["run", "run.toml", "--mpi"]) == 0
"""
    assert succeeds(run(2, code, cwd=tmp_path)).count("a x b:") == 1
    a, b, randoms = (tmp_path / f"{x}.npy" for x in ("a", "b", "randoms"))
    options = {"bins": ax.Bins(s=[1, 3, 5]), "window": randoms, "regions": 16}
    serial = np.hstack([ax.correlate(a, x, **options).samples for x in (None, b)])
    np.testing.assert_allclose(ax.DataVector.read(tmp_path / "joint.fits").samples, serial)


@pytest.mark.parametrize("ranks", [7, 200])
def test_work_is_balanced_on_clustered_data_and_no_pair_is_lost(ranks, rng):
    positions = np.vstack([rng.uniform(0, 300, (20_000, 3)), rng.normal(50, 1, (10_000, 3))])
    backend, execution = ax.get_backend("kdtree"), Execution()
    forest = Forest(backend.build, Points(positions), execution)
    geometry = Geometry("smu", (np.linspace(0, 9, 4), np.array([0.0, 1.0])), "z")
    count = Count(geometry, forest, forest, backend.simd, weighted=False)
    node_pairs, owners = count.node_pairs_by_rank(ranks, execution)
    pairs = np.array(
        [count.run(node_pairs[owners == rank], execution.stop)[2].sum() for rank in range(ranks)]
    )
    assert pairs.sum() == backend.count(geometry, Points(positions), None, execution).sum()
    assert pairs.max() < 1.2 * pairs.mean()
    assert np.bincount(owners).max() < len(node_pairs) / 4


@pytest.mark.slow
@needs_mpi
def test_campaigns_give_every_rank_the_serial_results():
    code = """
randoms, samples = ax.mocks.Poisson(0.04).draw(box, rng=2), {"a": data[::2], "b": data[1::2]}
options = {"bins": bins, "regions": 8, "check": False}
serial = ax.correlate_all(samples, window=randoms, **options)
measure = ax.Measurement(window=at_root(randoms), comm=comm, **options)
for name, sample in samples.items():
    assert measure(at_root(sample)) == serial[name, name]
    try:
        measure(at_root(sample) if comm.rank == 0 else 3)
    except ax.InputError:
        print("refused", flush=True)
given = {name: at_root(x) for name, x in samples.items()}
found = ax.correlate_all(given, window=at_root(randoms), comm=comm, **options)
assert all(found[x] == serial[x] for x in serial)
"""
    assert succeeds(run(2, code)).count("refused") == 4
