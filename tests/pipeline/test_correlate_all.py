"""Each part of correlate_all is that of correlate, and no term is counted twice."""

from collections import Counter

import astropy.units as u
import numpy as np
import pytest
from support.helpers import ROUGH_JACKKNIFE, cap_survey, cartesian
from support.tallies import TallyingMethod, TallyingTree

import astro_xi as ax
from astro_xi.pipeline import preparing
from astro_xi.regions import labelling
from astro_xi.windows.coordinates import Coordinates

pytestmark = ROUGH_JACKKNIFE

BINS, BOX = ax.Bins(s=[2, 5, 10]), ax.Box([100, 100, 100])


def cube(size, **columns):
    return cartesian(np.random.default_rng(size).random((size, 3)) * 100, **columns)


# Each is known by its size.
SAMPLES = {"a": cube(500), "b": cube(600), "c": cube(700)}
ONE, TWO, THREE = cube(3000), cube(3100), cube(3200)
WINDOWS = {
    "one": ONE,
    "own": {"a": ONE, "b": TWO, "c": THREE},
    "first and last alike": {"a": ONE, "b": TWO, "c": cube(3000)},
    "one moved": {"a": ONE, "b": ax.Reconstructed(ONE, TWO), "c": ONE},
    "periodic": ax.PeriodicBox(100),
    "box": BOX,
}


def assert_parts_are_those_of_correlate(vector, samples, window, **options):
    windows = window if isinstance(window, dict) else dict.fromkeys(samples, window)
    for a, b in vector:
        own = {"window": windows[a], "window2": windows[b], "regions": vector["a", "a"].regions}
        found, expected = vector[a, b], ax.correlate(samples[a], samples[b], **own, **options)
        if a == b or found.method == "randoms" or found.regions is None:
            assert found == expected, (a, b)
        else:  # the split of RD is that of DR, to within the method's errors
            noise = expected.samples.std(axis=0)
            assert (abs(found.samples - expected.samples) < 1e-3 * noise).all()
        assert all(x._sizes == expected.counts[k]._sizes for k, x in found.counts.items())


@pytest.mark.parametrize("regions", [None, 8])
@pytest.mark.parametrize("kind", WINDOWS)
def test_each_part_is_that_of_correlate(kind, regions):
    vector = ax.correlate_all(SAMPLES, bins=BINS, window=WINDOWS[kind], regions=regions)
    assert ["".join(x) for x in vector] == ["aa", "ab", "ac", "bb", "bc", "cc"]
    assert_parts_are_those_of_correlate(vector, SAMPLES, WINDOWS[kind], bins=BINS)
    assert regions is None or vector.samples.shape == (8, 12)


@pytest.mark.parametrize(
    "options",
    [
        {"bins": ax.Bins(s=[2, 9], mu=[-1, 0, 1])},
        {"bins": ax.Bins(s=[2, 9], mu=2), "los": "first"},
        {"bins": BINS, "estimator": "davis-peebles"},
    ],
    ids=["signed", "first", "one-sided"],
)
def test_the_order_of_a_pair_is_kept_where_it_matters(options):
    window, cross = WINDOWS["first and last alike"], [("b", "a"), ("b", "c"), ("a", "c")]
    vector = ax.correlate_all(SAMPLES, cross=cross, window=window, **options)
    assert ["".join(x) for x in vector] == ["aa", "ba", "ac", "bb", "bc", "cc"]
    assert_parts_are_those_of_correlate(vector, SAMPLES, window, **options)
    vector = ax.correlate_all(SAMPLES, window=window, **options)
    assert_parts_are_those_of_correlate(vector, SAMPLES, window, **options)


@pytest.mark.slow
def test_bits_and_upweights_by_term_reach_the_right_counts(rng):
    samples = SAMPLES | {"a": cube(500, bitweights=rng.integers(1, 256, 500).astype(np.uint8))}
    up = {
        k: ax.AngularWeights([0, 3] * u.deg, [x, 1]) for k, x in (("DD", 2), ("DR", 3), ("RD", 3))
    }
    options = {"bins": BINS, "pairs": ax.PairRule(upweights=up)}
    vector = ax.correlate_all(samples, window=ONE, **options)
    for a, b in vector:
        expected = ax.correlate(samples[a], samples[b], window=ONE, **options)
        np.testing.assert_allclose(vector[a, b].xi, expected.xi, atol=1e-12)


@pytest.mark.slow
def test_bins_of_redshift_in_one_mask_give_their_angular_correlations():
    mask, bins = cap_survey().footprint, ax.Bins(theta=[3, 5, 8] * u.deg)
    samples = {k: cap_survey().draw_randoms(x, rng=x) for k, x in (("a", 900), ("b", 2500))}
    vector = ax.correlate_all(samples, bins=bins, window=mask, regions=4)
    for a, b in vector:
        expected = ax.correlate(samples[a], samples[b], bins=bins, window=mask, regions=4)
        noise = np.sqrt(1 / expected.counts["DD"].counts)
        assert (abs(vector[a, b].xi - expected.xi) < 0.3 * noise).all()
        assert vector[a, b].regions == expected.regions


@pytest.mark.parametrize("regions", [None, 4])
@pytest.mark.parametrize(
    ("kind", "rr", "dr"), [("one", 1, 3), ("first and last alike", 3, 6), ("own", 6, 9)]
)
def test_no_pairs_are_counted_twice(kind, rr, dr, regions):
    backend = TallyingTree()
    ax.correlate_all(SAMPLES, bins=BINS, window=WINDOWS[kind], regions=regions, backend=backend)
    assert len(set(backend.counted)) == len(backend.counted)
    kinds = Counter("DR"[x[0] > 999] + "DR"[x[-1] > 999] for x in backend.counted)
    assert kinds == {"DD": 6, "DR": dr, "RR": rr}


def test_a_method_is_asked_for_each_term_once():
    method = TallyingMethod("analytic")
    windows = {name: ax.Box([100, 100, 100]) for name in SAMPLES}
    ax.correlate_all(SAMPLES, bins=BINS, window=windows, method=method)
    assert (method.terms["RR"], method.terms["DR"] + method.terms["RD"]) == (1, 3)


def test_each_sample_is_checked_converted_and_labelled_once(monkeypatch):
    def sizes_met_by(owner, name, size):
        met, function = Counter(), getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *x: met.update([size(*x)]) or function(*x))
        return met

    checked = sizes_met_by(preparing, "check_tracers", lambda x, _: len(x[0].data))
    converted = sizes_met_by(Coordinates, "_positions", lambda _, x: len(x))
    labelled = sizes_met_by(labelling, "labels_of", lambda _, x: len(x.positions))
    ax.correlate_all(SAMPLES, bins=BINS, window=ONE, regions=4)
    assert checked == {500: 1, 600: 1, 700: 1}
    assert labelled == {500: 1, 600: 1, 700: 1, 3000: 1}
    assert [converted[x] for x in checked] == [1, 1, 1]


def test_regions_divide_all_the_windows_together():
    def half(catalog, side):
        return catalog[(catalog.positions[:, 0] < 50) == side]

    samples, windows = (
        {"a": half(x, True), "b": half(y, False)} for x, y in ((cube(900),) * 2, (ONE, cube(9000)))
    )
    options = {"cross": False, "bins": BINS, "window": windows}
    with pytest.warns(ax.XiWarning, match="sample '[ab]': the data lie in only 4 of the 8"):
        ax.correlate_all(samples, regions=ax.make_regions(BOX, 8), **options)
    vector = ax.correlate_all(samples, regions=8, **options)
    assert list(vector) == [("a", "a"), ("b", "b")]
    shares = np.bincount(vector["b", "b"].regions.labels(TWO)) / len(TWO)
    np.testing.assert_allclose(shares, 1 / 8, rtol=0.25)


def test_labels_are_given_by_the_name_of_their_sample():
    a, b = samples = SAMPLES["a"], SAMPLES["b"]
    first, second = (x.positions[:, 0] // 25 for x in samples)
    options = {"bins": BINS, "window": ONE}
    vector = ax.correlate_all({"a": a, "b": b}, regions={"a": first, "b": second}, **options)
    assert vector["a", "b"] == ax.correlate(a, b, regions=[first, second], **options)
    assert vector.samples.shape == (4, 6)


def test_one_catalogue_under_two_names_has_its_own_xi_as_their_cross():
    columns = dict(zip("xyz", ONE.positions.T, strict=True))  # a dict that is not by name
    vector = ax.correlate_all(dict.fromkeys("xy", SAMPLES["a"]), bins=BINS, window=columns)
    np.testing.assert_allclose(vector["x", "y"].xi, vector["x", "x"].xi, rtol=1e-12)


def test_warnings_name_their_sample_but_not_in_the_cache(tmp_path):
    crowded = cartesian(cube(2000).positions * [0.5, 1, 1])
    with pytest.warns(ax.XiWarning, match="^sample 'b': the data do not fit") as caught:
        ax.correlate_all(SAMPLES | {"b": crowded}, bins=BINS, window=BOX)
    assert len(caught) == 1
    rough = ax.get_method("qmc", tolerance=1e-6, max_points=64)
    options = {"bins": BINS, "window": BOX, "method": rough, "cache": tmp_path}
    with pytest.warns(ax.XiWarning, match="^sample 'a': [DR]R reached the cap"):
        ax.correlate_all({"a": SAMPLES["a"]}, **options)
    with pytest.warns(ax.XiWarning, match="^[DR]R reached the cap"):
        ax.correlate(SAMPLES["a"], **options)


@pytest.mark.parametrize(
    ("changed", "text"),
    [
        ({"samples": list(SAMPLES.values())}, "catalogues by name"),
        ({"samples": {}}, "catalogues by name"),
        ({"samples": SAMPLES | {"b": None}}, "sample 'b': data must be a Catalog"),
        ({"samples": SAMPLES | {"c": cartesian(2 * ONE.positions)}}, "sample 'c': .* outside"),
        ({"cross": ("a", "b")}, "list of pairs"),
        ({"cross": [("a", "d")]}, "list of pairs"),
        ({"cross": None}, "True, False or a list"),
        ({"cross": [("a", "b"), ("b", "a")]}, "both orders"),
        ({"window": {"a": BOX, "b": BOX}}, "names of the samples"),
        ({"window": {"a": BOX, "b": BOX, "c": 3}}, "sample 'c': window must be"),
        ({"window": {"a": BOX, "b": BOX, "c": ax.PeriodicBox(100)}}, "'a' and 'c' .* period"),
        ({"window": {"a": BOX, "b": ONE, "c": BOX}}, "'a' and 'b' .* line of sight"),
        ({"regions": {"d": [1, 2]}}, r"labels for \['a', 'b', 'c'\]"),
        ({"method": "randoms"}, "sample 'a': the method 'randoms' cannot"),
    ],
)
def test_mistakes_are_named_before_anything_is_counted(changed, text):
    given = {"samples": SAMPLES, "bins": ax.Bins(s=[2, 9], mu=2), "window": BOX} | changed
    with pytest.raises(ax.InputError, match=text):
        ax.correlate_all(**given, backend=(backend := TallyingTree()))
    assert not backend.counted
