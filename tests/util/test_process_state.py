"""astro_xi as one part of a larger program: it leaves the process as it found it."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from support.helpers import cartesian, python, succeeds

import astro_xi as ax

# A first use of most things, which is when libraries are imported and kernels are loaded.
FIRST_CALLS = """
import sys, warnings, astropy.units as u
from concurrent.futures import ThreadPoolExecutor

def in_a_box(k):
    data = ax.mocks.Thomas(1e-3, 3, 2.0).draw(ax.PeriodicBox(60), rng=k)
    options = {"bins": ax.Bins(s=[2, 4, 8], mu=2), "regions": 8, "cache": f"terms{k}"}
    ax.correlate(data, window=ax.PeriodicBox(60), **options).write(f"xi{k}.fits")
    ax.Correlation.read(f"xi{k}.fits").with_poisson_errors().multipoles((0, 2))

def on_the_sky(k):
    field = ax.Footprint.from_rectangle([0, 20], [0, 20], frame="galactic")
    field.write(f"mask{k}.fits")
    survey = ax.Survey(ax.Footprint.read(f"mask{k}.fits"), ax.RedshiftDistribution([0.1, 0.2], [1]))
    ax.check(survey.draw_randoms(500, rng=k), survey.draw_randoms(2000, rng=9))

def from_files(k):
    with open(f"{k}.csv", "w") as file:
        file.write("x,y,z\\n1,2,3\\n4,5,6\\n")
    ax.Catalog.read(f"{k}.csv", units=dict.fromkeys("xyz", "Mpc/h"))
    ax.Catalog.from_table({"ra": [1, 2], "dec": [3, 4]})

def state():
    units = set(u.get_current_unit_registry().all_units)
    return list(warnings.filters), warnings.showwarning, units

before, calls = state(), [in_a_box, on_the_sky, from_files]
"""


def test_first_calls_from_threads_leave_the_filters_and_the_units_alone(tmp_path):
    code = """
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(6) as pool:
    list(pool.map(lambda k: calls[k % 3](k), range(6)))
print(state() == before)
"""
    assert succeeds(python(FIRST_CALLS + code, cwd=tmp_path)).strip() == "True"


@pytest.mark.slow
def test_no_library_saves_the_filters_outside_the_lock(tmp_path):
    """The race itself is rare, so look for its cause."""
    code = """
import traceback
from numba.core.compiler_lock import global_compiler_lock
enter = warnings.catch_warnings.__enter__
def watched(self):
    if not global_compiler_lock.is_locked():
        print([x for x in traceback.format_stack() if "astro_xi" in x][-1])
    return enter(self)
warnings.catch_warnings.__enter__ = watched
for k, call in enumerate(calls):
    call(k)
"""
    assert succeeds(python(FIRST_CALLS + code, cwd=tmp_path)) == ""


@pytest.mark.parametrize("view", ["projected", "to_table"])
def test_a_table_from_another_process_is_in_our_own_little_h(view, rng):
    data = cartesian(rng.uniform(0, 100, (300, 3)) * ax.Mpc_h)
    bins = ax.Bins(rp=[1, 3, 9] * ax.Mpc_h, pi=[0, 20] * ax.Mpc_h)
    result = ax.correlate(data, bins=bins, window=ax.PeriodicBox(100 * ax.Mpc_h), backend="brute")
    table = getattr(result.with_poisson_errors(), view)()
    copy = pickle.loads(pickle.dumps(table))
    assert u.allclose(copy["rp"] + table["rp"], 2 * table["rp"])
    assert np.array_equal(copy.meta.get("covariance"), table.meta.get("covariance"))
