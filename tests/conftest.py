import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from hypothesis import HealthCheck, settings

import astro_xi as ax
from astro_xi.backends.kernel.count import counter
from astro_xi.backends.kernel.instructions import (
    INSTRUCTION_SETS,
    Portable,
    usable_instruction_sets,
)
from astro_xi.backends.trees import counting

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    """Mark as slow each case whose parameters match none of its test's ``slow_except`` marks."""
    for item in items:
        quick = [mark.kwargs for mark in item.iter_markers("slow_except")]
        if quick and not any(
            all(item.callspec.params[k] == x for k, x in case.items()) for case in quick
        ):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def cosmology():
    return FlatLambdaCDM(H0=70, Om0=0.3)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


class SixteenLanes(Portable):
    lanes = 16


@pytest.fixture(
    params=[
        pytest.param(name, marks=() if name in usable_instruction_sets() else pytest.mark.slow)
        for name in INSTRUCTION_SETS
    ]
)
def kernel(request, monkeypatch):
    """The k-d tree with each instruction set. Without AVX-512, portable code has its 16 lanes."""
    if request.param in usable_instruction_sets():
        return ax.get_backend("kdtree", simd=request.param)
    if request.param != "avx512":
        pytest.skip(f"this CPU has no {request.param}")
    monkeypatch.setitem(INSTRUCTION_SETS, "sixteen", SixteenLanes())
    backend = ax.get_backend("kdtree", simd="portable")
    backend.simd = "sixteen"
    return backend


@pytest.fixture
def variants(monkeypatch):
    """The variants of the kernel that have been run."""
    asked = []
    monkeypatch.setattr(counting, "counter", lambda x: asked.append(x) or counter(x))
    return asked


@pytest.fixture
def always_runs(monkeypatch):
    """A count that a double loop can check is too short to take sorted runs by itself."""
    monkeypatch.setattr(counting, "_SECONDS_FOR_RUNS", -1)
    monkeypatch.setattr(counting.runs, "pay", lambda *arguments: True)


@pytest.fixture(params=["kdtree", "balltree", "grid"])
def tree(request):
    return request.param
