"""Threads, forks, signals, the environment and the compiled-code cache."""

import contextlib
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support.helpers import cartesian, python, succeeds

import astro_xi as ax
from astro_xi._util import progress
from astro_xi.backends import Execution, Geometry, Points
from astro_xi.backends.execution import thread_count
from astro_xi.backends.trees.counting import Count
from astro_xi.backends.trees.dealing import make_tasks
from astro_xi.backends.trees.forest import Forest

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
COUNT = """
points = ax.Catalog.from_cartesian(np.random.default_rng(0).uniform(0, 20, (2000, 3)))
def count(**options):
    return ax.count_pairs(points, bins=ax.Bins(s=[0, 1, 2]), **options).counts.tolist()
"""


@pytest.mark.parametrize(
    "variable", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"]
)
def test_thread_limits_in_the_environment(variable, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setattr("astro_xi.backends.execution.cpu_quota", lambda: None)
    for other in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(other, raising=False)
    assert thread_count(None) == 6
    monkeypatch.setenv(variable, "3")
    assert (thread_count(None), thread_count(5)) == (3, 5)
    monkeypatch.setenv(variable, "64")
    assert thread_count(None) == 6


def test_one_dense_clump_is_spread_over_many_tasks(rng):
    points = Points(np.vstack([rng.uniform(0, 1000, (100_000, 3)), rng.normal(500, 1, (4000, 3))]))
    backend, execution = ax.get_backend("kdtree"), Execution()
    forest = Forest(backend.build, points, execution)
    count = Count(
        Geometry("s", (np.linspace(0, 5, 6),)), forest, forest, backend.simd, weighted=False
    )
    tasks = make_tasks(forest.tree, count.node_pairs_by_rank(1, execution)[0], 256)
    pairs = np.array([count.run(task, execution.stop)[2].sum() for task in tasks])
    assert pairs.max() < 0.06 * pairs.sum()


def test_calls_from_several_threads(rng):
    catalogs = [cartesian(rng.uniform(0, 20, (3000, 3))) for _ in range(6)]

    def count(catalog):
        return ax.count_pairs(catalog, bins=ax.Bins(s=[0, 1, 2]))

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(count, catalogs)) == list(map(count, catalogs))


@posix
def test_calls_after_a_fork():
    code = """
import multiprocessing
before = count()
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.apply(count) == before)
"""
    assert succeeds(python(COUNT + code)).strip() == "True"


@pytest.mark.slow
@posix
def test_ctrl_c_stops_a_count_that_would_take_hours():
    code = """
import os, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
bins = ax.Bins(s=np.linspace(0, 1, 11), mu=3)
ax.count_pairs(points, bins=bins, los="z")
many = ax.Catalog.from_cartesian(np.random.default_rng(0).random((4_000_000, 3)))
threading.Timer(2, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    ax.count_pairs(many, bins=bins, los="z")
except KeyboardInterrupt:
    left_running = [thread for thread in threading.enumerate() if "astro_xi" in thread.name]
    print(left_running, count() == count(backend="brute"))
"""
    assert succeeds(python(COUNT + code)).strip() == "[] True"


@pytest.mark.slow
@pytest.mark.parametrize("features", ["+avx,+avx2,+fma", ""])
def test_cpus_without_avx512(features):
    from astro_xi.backends.kernel.instructions import usable_instruction_sets

    if features and "avx2" not in usable_instruction_sets():
        pytest.skip("this CPU has no AVX2")
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    code = """
from astro_xi.testing import check_backend
print(ax.get_backend("kdtree").simd, check_backend("kdtree", only="smu, midpoint"))
"""
    expected = f"{'avx2' if features else 'portable'} ['smu, midpoint']"
    assert succeeds(python(code, env=environment)).strip() == expected


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(
        Path(ax.__file__).parent,
        tmp_path / "astro_xi",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    return tmp_path


@pytest.mark.slow
def test_no_cache_folder_is_writable(copy):
    """A file where each folder should be stops even the superuser."""
    for folder in [copy / "astro_xi", *(x for x in (copy / "astro_xi").rglob("*") if x.is_dir())]:
        (folder / "__pycache__").touch()
    (copy / "blocked").touch()
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(copy / "blocked"))
    code = "print(ax.__file__, count() == count(backend='brute'))"
    output = succeeds(python(COUNT + code, cwd=copy, env=os.environ | blocked))
    assert output.split() == [str(copy / "astro_xi/__init__.py"), "True"]
    assert not list(copy.rglob("*.nbi"))


@pytest.mark.slow
def test_the_cache_is_reused_but_not_after_a_helper_changes(copy):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(copy / "cache")}

    def cached_after_a_run():
        succeeds(python(COUNT + "count()", cwd=copy, env=environment))
        return {
            path: path.stat().st_mtime_ns
            for path in (copy / "cache").rglob("*count_node_pairs*.nbc")
        }

    first = cached_after_a_run()
    assert len(first) == 1  # only the variant in use
    assert cached_after_a_run() == first
    # Neither in the kernel's own folder, nor among the backends.
    with (copy / "astro_xi/_util/arrays.py").open("a") as file:
        file.write("# changed\n")
    assert len(cached_after_a_run()) == 2


def test_backends_import_nothing_from_astropy_and_healpy_waits():
    sources = (Path(ax.__file__).parent / "backends").rglob("*.py")
    assert not [
        path
        for path in sources
        if "import astropy" in path.read_text() or "from astropy" in path.read_text()
    ]
    code = "count(); import sys; print({'healpy', 'matplotlib', 'mpi4py'} & set(sys.modules))"
    assert succeeds(python(COUNT + code)).strip() == "set()"


@pytest.mark.parametrize("threads", [1, 3])
def test_brief_tasks_keep_their_order_and_their_errors(threads):
    execution = ax.backends.Execution(threads=threads)
    assert execution.map_briefly(lambda x: -x, range(50)) == [-x for x in range(50)]
    assert execution.map_briefly(abs, []) == []
    with pytest.raises(ZeroDivisionError):
        execution.map_briefly(lambda x: 1 / (x - 30), range(50))


def fail(_):
    raise ZeroDivisionError


@pytest.mark.parametrize("ending", ["abandoned", "a task fails", "the report fails"])
def test_a_map_that_ends_early_does_not_stop_later_counts(ending):
    execution = ax.backends.Execution(2, fail if ending == "the report fails" else abs)
    with contextlib.suppress(ZeroDivisionError):
        next(execution.map(fail if ending == "a task fails" else abs, range(50)))
    geometry, corners = ax.backends.Geometry("s", (np.array([0.0, 2]),)), np.eye(3)
    points, quiet = ax.backends.Points(corners), execution.silent()
    assert ax.get_backend("brute").count(geometry, points, None, quiet).tolist() == [6]


def test_progress(rng, capsys, monkeypatch):
    catalog, bins, seen = cartesian(rng.uniform(0, 20, (5000, 3))), ax.Bins(s=[0, 1]), []
    ax.count_pairs(catalog, bins=bins, progress=lambda *step: seen.append(step))
    assert seen == sorted(seen)
    assert seen[-1] == ("pairs", 1.0)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    ax.count_pairs(catalog, bins=bins)
    assert capsys.readouterr().err == ""  # nobody is watching
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    ax.count_pairs(catalog, bins=bins)
    assert "100%" in capsys.readouterr().err
    ax.count_pairs(catalog, bins=bins, progress=False)
    assert capsys.readouterr().err == ""
