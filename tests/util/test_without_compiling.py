"""A numba cache that is damaged or cannot be written, and numba switched off."""

import errno
import importlib.util
import json
import os
import sys
import tempfile

import numba
import numpy as np
import pytest
from support.helpers import python, succeeds

from astro_xi._util.jit import compiled


@pytest.fixture
def restart(tmp_path, monkeypatch):
    """Return a call that runs a function as a new process would, and says if it was loaded."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "tripling.py").write_text("def triple(x):\n    return 3 * x\n")
    spec = importlib.util.spec_from_file_location("tripling", tmp_path / "tripling.py")
    monkeypatch.setitem(sys.modules, "tripling", module := importlib.util.module_from_spec(spec))

    def was_loaded(value=7):
        spec.loader.exec_module(module)
        triple = compiled(module.triple)
        assert triple(value) == 3 * value
        return bool(triple.stats.cache_hits)

    return was_loaded


def flip_a_bit(content):
    middle = len(content) // 3
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "junk": lambda content: np.random.default_rng(0).bytes(len(content)),
    "one bit": flip_a_bit,
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(damage, suffix, restart, tmp_path):
    assert (restart(), restart()) == (False, True)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert (restart(), restart()) == (False, True)


def test_code_for_other_arguments_is_not_loaded(restart, tmp_path):
    restart(7), restart(0.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert (restart(7), restart(0.5), restart(0.5)) == (True, False, True)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("error", [errno.ENOSPC, errno.EROFS, errno.EACCES])
def test_a_write_that_fails(error, suffix, restart, tmp_path, monkeypatch):
    def replace(source, target, replace=os.replace):
        if str(target).endswith(suffix):
            raise OSError(error, os.strerror(error))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        assert (restart(), restart()) == (False, False)
    assert not list(tmp_path.rglob("*.tmp*"))
    assert (restart(), restart()) == (False, True)


@pytest.mark.parametrize("chosen", [True, False])
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_image_is_read(chosen, home_is_writable, restart, tmp_path, monkeypatch):
    """Permissions do not stop the superuser, so numba's own probe is made to fail."""

    def probe(dir, real=tempfile.TemporaryFile):
        if not (home_is_writable and dir.startswith(str(tmp_path / "home"))):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return real(dir=dir)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache") * chosen)
    assert not restart()
    os.utime(tmp_path / "tripling.py", (1e9, 1e9))
    monkeypatch.setattr(tempfile, "TemporaryFile", probe)
    assert (restart(), restart(0.5), restart(0.5)) == (True, False, home_is_writable)


COUNT = """
points = ax.Catalog.from_cartesian(np.random.default_rng(0).uniform(0, 20, (500, 3)))
found, expected = (
    ax.count_pairs(points, bins=ax.Bins(s=[0, 1, 2]), backend=x) for x in ("kdtree", "brute")
)
print(found.counts.tolist() == expected.counts.tolist())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
def test_the_kernel_survives_a_full_disk_and_then_a_damaged_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    assert succeeds(python(full + COUNT, env=environment)).strip() == "True"
    assert not list(tmp_path.rglob("*count_node_pairs*.nbc"))
    assert succeeds(python(COUNT, env=environment)).strip() == "True"
    files = list(tmp_path.rglob("*.nbc"))
    assert len(files) > 1
    for path in files:
        path.write_bytes(flip_a_bit(path.read_bytes()))
    assert succeeds(python(COUNT, env=environment)).strip() == "True"


def test_a_rename_in_numba_costs_only_the_repair_of_the_cache(restart, monkeypatch):
    monkeypatch.delitem(sys.modules, "astro_xi._util.jit_cache", raising=False)
    monkeypatch.setitem(sys.modules, "numba.core.caching", os)  # which has none of its names
    assert (restart(), restart()) == (False, True)


MEASURE = """
import json, warnings
import astropy.units as u
from astropy.cosmology import Planck18

data = ax.Catalog.from_cartesian(np.random.default_rng(0).uniform(0, 20, (300, 3)))
box, bins = ax.Box([20] * 3), ax.Bins(s=[2, 4, 7], mu=2)
survey = ax.Survey(ax.Footprint(np.arange(48) < 4), ax.RedshiftDistribution([0.02, 0.04], [1]))
rough = ax.get_method("qmc", tolerance=3e-3)
with warnings.catch_warnings(record=True) as heard:
    warnings.simplefilter("always")
    exact = [ax.correlate(data, bins=bins, window=x).xi for x in (box, ax.PeriodicBox(20))]
    sampled = [
        ax.expected_pairs(box, bins=bins, method=rough).normalized,
        ax.expected_pairs(survey, bins=ax.Bins(s=[5, 20] * u.Mpc), cosmology=Planck18).normalized,
    ]
    try:
        refusal = repr(ax.count_pairs(data, bins=bins, backend="kdtree"))
    except ax.UnsupportedError as error:
        refusal = str(error)
numbers = [np.concatenate(group, axis=None).tolist() for group in (exact, sampled)]
print(json.dumps([*numbers, refusal, [str(x.message) for x in heard]]))
"""


@pytest.fixture(scope="module")
def interpreted():
    return json.loads(succeeds(python(MEASURE, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})))


@pytest.mark.slow
def test_with_numba_switched_off_it_runs_and_says_so_once(interpreted):
    *_, refusal, (warning,) = interpreted
    assert "NUMBA_DISABLE_JIT is set. Try backend='auto'" in refusal
    assert "NUMBA_DISABLE_JIT is set, so" in warning


@pytest.mark.slow
def test_with_numba_switched_off_the_numbers_are_the_same(interpreted):
    exact, sampled, _, warnings = json.loads(succeeds(python(MEASURE)))
    np.testing.assert_allclose(interpreted[0], exact, atol=1e-10)
    np.testing.assert_allclose(interpreted[1], sampled, rtol=0.015)
    assert not warnings
