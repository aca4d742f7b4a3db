"""The cache of finished terms."""

import sys
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import pytest
from astropy.cosmology import LambdaCDM
from helpers import cap_survey, cartesian, python, succeeds
from small_survey import DATA, RANDOMS, measure

import astro_xi as ax


def computed_terms(folder, **options):
    labels = set()
    result = measure(cache=folder, progress=lambda label, _: labels.add(label[:2]), **options)
    return labels, result


def test_the_cache_recomputes_just_what_changed(tmp_path):
    assert computed_terms(tmp_path) == ({"DD", "DR", "RR"}, measure())
    assert computed_terms(tmp_path, backend="grid", threads=1, estimator="hamilton")[0] == set()
    assert computed_terms(tmp_path, data=DATA[1:]) == ({"DD", "DR"}, measure(DATA[1:]))
    assert computed_terms(tmp_path, window=RANDOMS[1:])[0] == {"DR", "RR"}
    assert computed_terms(tmp_path, method=ax.get_method("randoms", split=2))[0] == {"DR", "RR"}
    for changed in (
        {"cosmology": LambdaCDM(70, 0.3, 0.7)},
        {"los": "bisector"},
        {"regions": 4},
        {"regions": 5},
        {"bins": ax.Bins(s=[20, 40, 60] * u.Mpc, mu=2)},
    ):
        assert computed_terms(tmp_path, **changed) == ({"DD", "DR", "RR"}, measure(**changed))


def test_one_rr_with_regions_serves_many_mocks(tmp_path):
    options = {
        "window": cap_survey(),
        "regions": 4,
        "method": ax.get_method("factorized", samples=1 << 18),
    }
    assert "RR" in computed_terms(tmp_path, **options)[0]
    assert computed_terms(tmp_path, data=DATA[10:], **options) == (
        {"DD", "DR"},
        measure(DATA[10:], **options),
    )


def test_a_function_is_never_cached(tmp_path, rng):
    data, options = (
        cartesian(rng.random((200, 2))),
        {"bins": ax.Bins(s=[0.1, 0.3]), "cache": tmp_path},
    )
    with pytest.warns(ax.XiWarning, match="is not cached"):
        ax.correlate(data, window=ax.Selection(lambda x: 1 + x[:, 0], ax.Box([1, 1])), **options)
    assert [path.name[:2] for path in tmp_path.iterdir()] == ["DD"]


def test_a_damaged_entry_is_replaced_and_jobs_can_share_the_folder(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: measure(cache=tmp_path), range(4))) == [measure()] * 4
    next(tmp_path.glob("RR*")).write_bytes(b"SIMPLE  =")
    with pytest.warns(ax.XiWarning, match="computed again"):
        assert computed_terms(tmp_path) == ({"RR"}, measure())
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    code = """
    import os
    rng, steps = np.random.default_rng(0), set()
    both = ax.Catalog.from_cartesian(rng.random((6000, 3)), weight=rng.random(6000))
    data, randoms = both[:900], both[900:]
    def progress(step, fraction):
        steps.add(step)
        if step == "RR" and not os.path.exists("killed"):
            open("killed", "w").close()
            os.kill(os.getpid(), 9)
    options = dict(bins=ax.Bins(s=[0.1, 0.2]), window=randoms, regions=4)
    resumed = ax.correlate(data, cache="cache", progress=progress, **options)
    print(resumed == ax.correlate(data, **options), steps)
    """
    assert python(code, cwd=tmp_path).returncode == -9
    assert succeeds(python(code, cwd=tmp_path)).strip() == "True {'RR'}"
