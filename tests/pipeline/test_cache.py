"""The cache of finished terms."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import LambdaCDM, Planck18
from support.helpers import cap_survey, cartesian, python, succeeds
from support.small_survey import DATA, RANDOMS, measure

import astro_xi as ax
from astro_xi.backends import Geometry
from astro_xi.methods import Context, Request
from astro_xi.pipeline.cache import Cache
from astro_xi.pipeline.terms import WindowTerm
from astro_xi.prepared import PreparedWindow


def computed_terms(folder, **options):
    labels = set()
    result = measure(cache=folder, progress=lambda label, _: labels.add(label[:2]), **options)
    return labels, result


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


IN_BOX = cartesian(np.random.default_rng(0).uniform(0, 10, (200, 3)))


def in_box(folder, method):
    options = {"bins": ax.Bins(s=[1, 3]), "window": ax.PeriodicBox(10), "estimator": "natural"}
    return ax.correlate(IN_BOX, method=method, cache=folder, **options)


def accepts(self, request):
    return None


def scaled(self, request):
    return request.context.result(np.full(request.context.bins.shape, self.factor))


@dataclass(frozen=True, slots=True)
class InSlots:
    factor: float
    declines, expected = accepts, scaled


class InInheritedSlots(InSlots):
    pass


class InATuple(NamedTuple):
    factor: float
    declines, expected = accepts, scaled


class BehindAProperty:
    declines, expected = accepts, scaled
    factor = property(lambda self: self._factor)

    def __init__(self, factor):
        self._factor, self._scratch = factor, object()


class Wrapping:
    declines = accepts

    def __init__(self, factor):
        self.inner = InSlots(factor)

    def expected(self, request):
        return self.inner.expected(request)


@dataclass
class Config:
    name: str = ""


class BesideTheFieldsOfAnOption:
    declines, expected = accepts, scaled
    factor = property(lambda self: self.config.factor)

    def __init__(self, factor):
        self.config = Config()
        self.config.factor = factor


@pytest.mark.parametrize(
    "kind",
    [InSlots, InInheritedSlots, InATuple, BehindAProperty, Wrapping, BesideTheFieldsOfAnOption],
)
def test_a_changed_option_is_noticed_wherever_a_plugin_keeps_it(kind, tmp_path):
    for factor in (0.1, 0.2, 0.1):
        assert in_box(tmp_path, kind(factor)).counts["RR"].normalized == factor
    assert len(list(tmp_path.glob("RR*"))) == 2


GEOMETRY = Geometry("smu", (np.array([1.0, 2]), np.array([0.0, 1])), "z")
CONTEXT = Context(ax.Bins(s=[1, 2], mu=1), None, GEOMETRY, 3, "auto", 1, False)
REQUEST = Request("RR", ax.Box([5, 5, 5]), CONTEXT)
OTHER_VALUES = {
    "rules": ax.backends.Rules(min_rp=1.5),
    "mode": "rppi", "edges": (np.array([1.0, 3]), np.array([0.0, 1])), "los": "x",
    "period": (9.0, 9.0, 9.0), "curvature": 1e-9, "bins": ax.Bins(s=[1, 2] * u.Mpc, mu=1),
    "cosmology": Planck18, "ndim": 2, "regions": 4, "term": "DR", "window": ax.Box([5, 5, 6]),
    "data": IN_BOX, "window2": IN_BOX, "backend": "grid", "threads": 2, "progress": None,
    "_kept": PreparedWindow(),
}  # fmt: skip


@pytest.mark.parametrize(
    "name",
    sorted(
        {x.name for kind in (Geometry, Context, Request) for x in fields(kind)}
        - {"geometry", "context", "comm", "_coordinates"}
    ),
)
def test_every_field_of_a_request_but_its_resources_is_in_the_key(name, tmp_path):
    def changed(value, **inner):
        own = {name: OTHER_VALUES[name]} if name in {x.name for x in fields(value)} else {}
        return replace(value, **own, **inner)

    other = changed(REQUEST, context=changed(CONTEXT, geometry=changed(GEOMETRY)))
    for request in (REQUEST, other):
        Cache(tmp_path, CONTEXT).fetch("RR", WindowTerm(request, InSlots(1.0)))
    is_resource = name in ("backend", "threads", "progress", "_kept")
    assert len(list(tmp_path.iterdir())) == (1 if is_resource else 2)


def test_a_selection_is_not_cached_even_as_a_dataclass(tmp_path):
    @dataclass(frozen=True)
    class Slope:
        def __call__(self, positions):
            return 1 + positions[:, 0]

    window, method = ax.Selection(Slope(), ax.Box([10] * 3)), ax.get_method("qmc", points=64)
    with pytest.warns(ax.XiWarning, match="is not cached"):
        ax.correlate(IN_BOX, bins=ax.Bins(s=[1, 3]), window=window, method=method, cache=tmp_path)
    assert [path.name[:2] for path in tmp_path.iterdir()] == ["DD"]


class OwnWarning(ax.XiWarning):
    pass


@dataclass(frozen=True)
class Doubtful:
    factor: float
    declines = accepts

    def expected(self, request):
        warnings.warn(f"doubt {self.factor}", ax.XiWarning, stacklevel=1)
        with request.context.execution("RR") as execution:
            list(
                execution.map(lambda _: warnings.warn("ünsure", OwnWarning, stacklevel=1), range(3))
            )
        return scaled(self, request)


def raised_by(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [(x.category, str(x.message)) for x in caught]


def test_warnings_come_again_from_the_cache(tmp_path):
    doubt = (ax.XiWarning, "doubt 0.1")
    assert raised_by(in_box, tmp_path, Doubtful(0.1)) == [doubt] + 3 * [(OwnWarning, "ünsure")]
    assert raised_by(in_box, tmp_path, Doubtful(0.1)) == [doubt, (ax.XiWarning, "ünsure")]
    with pytest.raises(ax.XiWarning, match="doubt 0.2"):  # the tests' filter makes it an error
        in_box(tmp_path, Doubtful(0.2))
    with warnings.catch_warnings(action="ignore"):
        in_box(tmp_path, Doubtful(0.2))
    assert (ax.XiWarning, "doubt 0.2") in raised_by(in_box, tmp_path, Doubtful(0.2))


def test_threads_keep_their_warnings_apart(tmp_path):
    both_inside = threading.Barrier(2, timeout=60)

    class Meeting(Doubtful):
        def expected(self, request):
            both_inside.wait()
            counts = super().expected(request)
            both_inside.wait()
            return counts

    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda factor: in_box(tmp_path, Meeting(factor)), (0.1, 0.2)))
    for factor in (0.1, 0.2):
        texts = [text for _, text in raised_by(in_box, tmp_path, Meeting(factor))]
        assert texts == [f"doubt {factor}", "ünsure"]


@pytest.mark.slow
def test_a_doubt_about_the_randoms_stays_with_each_term(tmp_path):
    options = {"window": cap_survey().draw_randoms(3000, rng=1), "cache": tmp_path}
    options["method"] = ax.get_method("factorized", tolerance=1e-4, samples=1 << 14)
    for estimator in ("landy-szalay", "natural"):
        texts = [text for _, text in raised_by(measure, estimator=estimator, **options)]
        assert any("RR reached a relative error" in text for text in texts)
