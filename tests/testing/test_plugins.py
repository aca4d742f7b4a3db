"""The registry, through real entry points, and the contracts that plugins must keep."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from support.helpers import cartesian

import astro_xi as ax
from astro_xi.cli import main
from astro_xi.testing import BACKEND_CASES, METHOD_CASES, check_backend, check_method

POINTS, BINS = cartesian(np.eye(3)), ax.Bins(s=[1, 2])
PLUGIN = '''
from astro_xi.backends.brute import BruteForce

class OnlyS(BruteForce):
    """Counts in s alone."""
    priority = 10**6
    def declines(self, geometry, first, second):
        return None if geometry.mode == "s" else "it has no line of sight"
'''


@pytest.fixture
def install(tmp_path, monkeypatch):
    (tmp_path / "example_plugin.py").write_text(PLUGIN)
    (tmp_path / "broken_plugin.py").write_text("import a_library_that_is_missing")
    monkeypatch.syspath_prepend(tmp_path)

    def install(distribution, entries, group="astro_xi.backends"):
        folder = tmp_path / f"{distribution}-1.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(
            f"Metadata-Version: 2.1\nName: {distribution}\nVersion: 1.0\n"
        )
        (folder / "entry_points.txt").write_text(f"[{group}]\n{entries}\n")
        ax.registry._scan.cache_clear()

    yield install
    sys.modules.pop("example_plugin", None)


def test_built_ins_are_entry_points():
    assert {"balltree", "brute", "grid", "kdtree"} <= set(ax.available_backends())
    assert {"analytic", "factorized", "qmc", "randoms"} <= set(ax.available_methods())
    with pytest.raises(ax.PluginError, match="no backend 'kd'; the choices are balltree, brute"):
        ax.count_pairs(POINTS, bins=BINS, backend="kd")
    with pytest.raises(ax.InputError, match="object with the methods declines and count"):
        ax.count_pairs(POINTS, bins=BINS, backend=ax.get_method("qmc"))


def test_a_plugin_loads_only_when_asked_for(install):
    install("example", "only_s = example_plugin:OnlyS")
    assert "only_s" in ax.available_backends()
    expected = ax.count_pairs(POINTS, bins=BINS)
    assert "example_plugin" not in sys.modules
    assert ax.count_pairs(POINTS, bins=BINS, backend="only_s") == expected
    with pytest.raises(
        ax.UnsupportedError, match="'only_s' cannot do this: it has no line of sight"
    ):
        ax.count_pairs(POINTS, bins=ax.Bins(s=[1, 2], mu=1), backend="only_s")


def test_a_broken_plugin_breaks_nothing_else(install, capsys):
    install("broken", "broken = broken_plugin:Backend")
    install("example", "only_s = example_plugin:OnlyS")
    with pytest.raises(
        ax.PluginError, match="'broken' of broken failed to load: .*a_library_that_is_missing"
    ):
        ax.get_backend("broken")
    assert ax.count_pairs(POINTS, bins=BINS, backend="only_s").counts == [6]
    assert main(["plugins"]) == 0
    listing = capsys.readouterr().out
    assert "BROKEN" in listing
    assert "Counts in s alone.\n      bins: s, theta\n" in listing


def test_two_plugins_with_one_name(install):
    install("example", "kdtree = example_plugin:OnlyS")
    with pytest.raises(ax.PluginError, match="'astro-xi:kdtree' or 'example:kdtree'"):
        ax.get_backend("kdtree")
    assert type(ax.get_backend("example:kdtree")).__name__ == "OnlyS"
    assert ax.count_pairs(POINTS, bins=BINS).counts == [6]


def test_odd_metadata_elsewhere_is_survived(install):
    for spelling in ("my_example", "My.Example"):
        install(spelling, "only_s = example_plugin:OnlyS")
    assert type(ax.get_backend("only_s")).__name__ == "OnlyS"
    install("unrelated", "tool = a:b\ntool = a:c", group="console_scripts")
    assert type(ax.get_backend("only_s")).__name__ == "OnlyS"
    assert ax.count_pairs(POINTS, bins=BINS).counts == [6]


@pytest.mark.slow_except(case="s, periodic")
@pytest.mark.slow_except(tree="kdtree", case="smu, midpoint")
@pytest.mark.parametrize("case", BACKEND_CASES)
def test_built_in_backends_keep_the_contract(tree, case):
    assert check_backend(tree, only=case) == [case]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "served"),
    [
        ("randoms", {}, 4),
        ("analytic", {}, 11),
        ("qmc", {"tolerance": 2e-3}, 25),
        ("factorized", {"samples": 1 << 19}, 10),
    ],
)
def test_built_in_methods_keep_the_contract(name, options, served):
    passed = check_method(ax.get_method(name, **options))
    assert len(passed) == served
    assert set(passed) <= set(METHOD_CASES)


@pytest.mark.parametrize(
    ("name", "options", "case"),
    [
        ("randoms", {}, "randoms, s"),
        ("qmc", {"tolerance": 2e-3}, "Ball, s"),
        ("factorized", {"samples": 1 << 19}, "randoms, s"),
    ],
)
def test_built_in_methods_keep_one_case_of_the_contract(name, options, case):
    assert check_method(ax.get_method(name, **options), only=case) == [case]


@pytest.mark.slow
def test_the_contracts_catch_mistakes():
    class WithSelfPairs(type(ax.get_backend("brute"))):
        def count(self, geometry, first, second, execution):
            return super().count(geometry, first, second or first, execution)

    class ForgetsRD(type(ax.get_method("analytic"))):
        def expected(self, request):
            return super().expected(replace(request, term=request.term.replace("RD", "DR")))

    with pytest.raises(AssertionError, match="the case 's' failed"):
        check_backend(WithSelfPairs())
    with pytest.raises(AssertionError, match="RD is .* standard errors"):
        check_method(ForgetsRD(), only="Box, (s, mu)")


def test_the_contract_catches_mistakes_in_the_first_bin_of_rp():
    class SelfPairsRemovedTwice(type(ax.get_backend("brute"))):
        def count(self, geometry, first, second, execution):
            counts = super().count(geometry, first, second, execution)
            if second is None and first.weights is not None and geometry.edges[0][0] == 0:
                counts[0, 0] -= np.sum(first.weights**2)
            return counts

    class NoCrossPairsAtZero(type(ax.get_backend("brute"))):
        def count(self, geometry, first, second, execution):
            if second is not None:
                rp, pi = geometry.edges
                geometry = replace(geometry, edges=(np.maximum(rp, 1e-12), pi))
            return super().count(geometry, first, second, execution)

    for backend in (SelfPairsRemovedTwice(), NoCrossPairsAtZero()):
        with pytest.raises(AssertionError, match="'rppi, columns from zero' failed"):
            check_backend(backend, only="rppi, columns from zero")


def test_the_contract_catches_wrong_regions():
    class NoPairs(type(ax.get_backend("brute"))):
        def count_regions(self, geometry, first, second, regions, execution):
            return np.zeros((2, regions, *geometry.shape))

    class Reversed(type(ax.get_backend("kdtree"))):
        def count_regions(self, *arguments):
            return super().count_regions(*arguments)[:, ::-1]

    for backend in (NoPairs(), Reversed()):
        with pytest.raises(AssertionError, match="in count_regions"):
            check_backend(backend, only="s")


@pytest.mark.slow_except(case="Ball, s")
@pytest.mark.parametrize("case", ["Box, s", "Ball, s"])
def test_a_tolerance_catches_an_error_of_one_percent(case):
    class TooHigh(type(ax.get_method("analytic"))):
        def expected(self, request):
            return request.context.result(1.01 * super().expected(request).normalized)

    assert check_method("analytic", only=case, tolerance=2e-3) == [case]
    with pytest.raises(AssertionError, match="off by up to 0.01 of the value from analytic"):
        check_method(TooHigh(), only=case, tolerance=2e-3)
    with pytest.raises(ax.InputError, match="relative error"):
        check_method("analytic", only=case, tolerance=5)


class Forwarding:
    """It hands its work to a built-in method, and declares what it is told to."""

    def __init__(self, name, **hooks):
        self._inner = ax.get_method(name, **({"points": 4096} if name == "qmc" else {}))
        vars(self).update(hooks)

    def declines(self, request):
        return self._inner.declines(request)

    def expected(self, request):
        return self._inner.expected(request)


class KeepingSelfPairs(Forwarding):
    def expected(self, request):
        if request.data is None:
            return super().expected(request)
        context = request.context
        return context.count(context.points(request.data), context.points(request.window), "DR")


class ChangingItself(Forwarding):
    def for_measurement(self, requests):
        self.calls += 1
        return self


class SplittingWrongly(Forwarding):
    def by_region(self, requests, partition):
        return lambda request: ax.methods.RegionCounts(*np.ones((4, 2)))


FALSE_CLAIMS = {
    "must be True or False": (Forwarding("analytic", follows_fits="no"), "Box, s"),
    "counts_needed must": (Forwarding("analytic", counts_needed=lambda x: [(x, [], 1)]), "Box, s"),
    "must change a copy": (ChangingItself("analytic", calls=0), "Box, s"),
    "must return RegionCounts": (SplittingWrongly("analytic"), "Box, s"),
    "has removes_self_pairs": (KeepingSelfPairs("randoms", removes_self_pairs=True), "randoms, s"),
    "denies smooths_randoms": (Forwarding("factorized", smooths_randoms=False), "randoms, s"),
    "has follows_fits": (Forwarding("qmc", follows_fits=True), "Survey, s"),
}


@pytest.mark.slow_except(fault="must be True or False")
@pytest.mark.slow_except(fault="counts_needed must")
@pytest.mark.slow_except(fault="must change a copy")
@pytest.mark.slow_except(fault="has removes_self_pairs")
@pytest.mark.parametrize("fault", FALSE_CLAIMS)
def test_the_contract_catches_a_false_hook(fault):
    method, case = FALSE_CLAIMS[fault]
    with pytest.raises((AssertionError, ax.PluginError), match=fault):
        check_method(method, only=case)


def test_a_method_that_declares_nothing_is_not_given_shifted_randoms():
    data, *windows = (cartesian(np.random.default_rng(n).random((n, 3))) for n in (50, 200, 300))
    options = {"bins": ax.Bins(s=[0.1, 0.3]), "window": ax.Reconstructed(*windows), "check": False}
    for hooks, expected in [({}, "randoms"), ({"smooths_randoms": False}, "Forwarding")]:
        counts = ax.correlate(data, method=Forwarding("randoms", **hooks), **options).counts
        assert (counts["SS"].method, counts["RR"].method) == (expected, "Forwarding")
