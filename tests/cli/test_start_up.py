"""What a new process imports and compiles, and the command that compiles ahead."""

import os

import pytest
from support.helpers import python, succeeds

from astro_xi.registry import BACKENDS, METHODS

HALO_MODEL = """
positions = np.random.default_rng(0).uniform(0, 100, (3000, 3))
bins = ax.Bins(rp=np.geomspace(0.1, 25, 16), pi=[0, 40])
ax.correlate(ax.Catalog.from_cartesian(positions), bins=bins, window=ax.PeriodicBox(100))
"""


def command(*arguments, **variables):
    code = f"from astro_xi.cli import main; raise SystemExit(main({list(arguments)}))"
    return python(code, env=os.environ | {name: str(x) for name, x in variables.items()})


def test_a_box_needs_none_of_the_slow_imports():
    slow = ["astropy.coordinates", "astropy.cosmology", "astropy.io.fits", "astropy.table"]
    slow += ["astropy.utils.data"]
    code = f"import sys; print([name for name in {slow} if name in sys.modules])"
    assert succeeds(python(HALO_MODEL + code)).strip() == "[]"


@pytest.mark.parametrize("registry", [BACKENDS, METHODS], ids=lambda x: x.kind)
def test_every_built_in_plugin_is_tried_in_the_order_of_priority(registry):
    plugins = list(registry.built_ins())
    assert len(plugins) == sum(entry.built_in for entry in registry.entries())
    assert plugins == sorted(plugins, key=lambda plugin: -plugin.priority)


@pytest.mark.slow
def test_nothing_usual_is_compiled_after_a_warm_up(tmp_path):
    assert str(tmp_path) in succeeds(command("warm-up", NUMBA_CACHE_DIR=tmp_path))
    compiled = set(tmp_path.rglob("*.nbc"))
    succeeds(command("demo", NUMBA_CACHE_DIR=tmp_path))
    succeeds(python(HALO_MODEL, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}))
    assert "already" in succeeds(command("warm-up", "--only", "box", NUMBA_CACHE_DIR=tmp_path))
    assert set(tmp_path.rglob("*.nbc")) == compiled


def test_a_warm_up_without_a_compiler_is_an_error():
    finished = command("warm-up", NUMBA_DISABLE_JIT=1)
    assert finished.returncode == 2
    assert "NUMBA_DISABLE_JIT" in finished.stderr


@pytest.mark.slow
def test_a_warm_up_that_cannot_be_saved_is_an_error(tmp_path):
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
    code = "from astro_xi.cli import main; raise SystemExit(main(['warm-up']))"
    finished = python(full_disk + code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert finished.returncode == 2
    assert "cannot be saved" in finished.stderr
