"""The steps of a measurement: converting the data, and finding who splits terms by region."""

from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
import pytest
from support.helpers import cap_survey, cartesian

import astro_xi as ax
from astro_xi.methods import RegionCounts
from astro_xi.windows.coordinates import Coordinates

BOX, BINS = ax.Box([10, 10, 10]), ax.Bins(s=[1, 2, 3])
DATA = cartesian(np.random.default_rng(0).uniform(0, 10, (300, 3)))


@pytest.mark.parametrize(
    "regions", [None, 8, DATA.positions[:, 0] // 4], ids=["none", "8", "labels"]
)
def test_the_data_are_converted_once(regions, monkeypatch):
    sizes, convert = [], Coordinates._positions
    monkeypatch.setattr(
        Coordinates, "_positions", lambda c, x: sizes.append(len(x)) or convert(c, x)
    )
    ax.correlate(DATA, bins=ax.Bins(s=[1, 2], mu=[-1, 0, 1]), window=BOX, regions=regions)
    assert sizes.count(len(DATA)) == 1


def test_a_context_with_other_settings_converts_afresh():
    class InKiloparsecs(type(ax.get_method("analytic"))):
        def expected(self, request):
            if request.data is not None:
                other = replace(request.context, bins=ax.Bins(s=[1, 2] * u.kpc))
                found.extend(x.points(request.data).positions for x in (request.context, other))
            return super().expected(request)

    found, data = [], cartesian(DATA.positions * u.Mpc)
    ax.correlate(
        data,
        bins=ax.Bins(s=[1, 2] * u.Mpc),
        window=ax.Box(BOX.size * u.Mpc),
        method=InKiloparsecs(),
    )
    np.testing.assert_allclose(found[1], 1000 * found[0])


@dataclass(frozen=True)
class ByNumber:
    """Gives region k a part of every term that goes as (k + 1)^power."""

    power: float

    def __call__(self, request):
        weights = np.arange(1.0, request.context.regions + 1) ** self.power
        within = np.multiply.outer(weights, np.ones(request.context.bins.shape))
        return RegionCounts(within, 0 * within, weights, 0 * weights)


class Offering:
    def __init__(self, splitter):
        self._offer = splitter

    def declines(self, request):
        return None

    def expected(self, request):
        return ax.get_method("analytic").expected(request)

    def by_region(self, requests, partition):
        assert set(requests) == {"DR", "RR"}
        assert partition(np.array([[1.0, 1, 1], [9, 9, 9]])).tolist() == [0, 1]
        return self._offer


def measure(method, **options):
    return ax.correlate(DATA, bins=BINS, window=BOX, regions=2, method=method, **options)


def test_a_plugin_splits_its_own_terms_and_its_splitter_is_in_the_key(tmp_path):
    for power, fractions in ((1, [1 / 3, 2 / 3]), (2, [1 / 5, 4 / 5])):
        result = measure(Offering(ByNumber(power)), cache=tmp_path)
        np.testing.assert_array_equal(result.xi, measure("analytic").xi)
        for counts in (result.counts["DR"], result.counts["RR"]):
            np.testing.assert_allclose(counts.regions.within, np.outer(fractions, counts.counts))


def test_a_plugin_that_offers_nothing_gets_the_quick_way_of_a_built_in():
    steps = set()
    result = measure(Offering(None), progress=lambda step, _: steps.add(step))
    np.testing.assert_array_equal(result.samples, measure("analytic").samples)
    assert "RR by region" not in steps  # which is the name of counting stand-ins


def test_a_splitter_that_is_a_function_is_not_cached_and_a_wrong_one_is_refused(tmp_path):
    with pytest.warns(ax.XiWarning, match="not cached"):
        measure(Offering(lambda request: ByNumber(1)(request)), cache=tmp_path)
    with pytest.raises(ax.PluginError, match="must return RegionCounts with the shapes"):
        measure(Offering(lambda request: RegionCounts(*np.ones((4, 2)))))


def test_histograms_check_their_inputs_as_correlate_does(cosmology):
    survey = cap_survey()
    data, bins = survey.draw_randoms(100, rng=1), ax.Bins(s=[10, 20] * u.Mpc)
    for arguments, options in (
        ([data[:1]], {"window": survey}),
        ([None], {"window": survey}),
        ([data], {"window": None}),
        ([data], {"window": survey, "window2": cap_survey(8)}),
        ([data], {"window": cap_survey(redshifts=([0.5, 0.6], [1]))}),
        ([data], {"window": survey, "los": "up"}),
    ):
        with pytest.raises(ax.InputError) as usual:
            ax.correlate(*arguments, bins=bins, cosmology=cosmology, **options)
        with pytest.raises(ax.InputError) as found:
            ax.Histograms.build(*arguments, bins=bins, cosmologies=[cosmology], **options)
        assert str(found.value) == str(usual.value)
