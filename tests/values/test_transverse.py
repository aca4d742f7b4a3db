"""Bins in the angle times the first object's distance, and samples that have no window."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import LambdaCDM
from hypothesis import given
from hypothesis import strategies as st
from support.carried_oracle import angles
from support.helpers import ROUGH_JACKKNIFE, cap_survey, cartesian

import astro_xi as ax

pytestmark = ROUGH_JACKKNIFE

CURVED = LambdaCDM(70, 0.3, 0.5)
EDGES = {
    "wide": np.array([0, 0.3, 1, 5, 30]),
    "linear": np.linspace(0, 20, 41),
    "logarithmic": np.geomspace(0.1, 20, 90),
    "to the antipodes": np.array([1, 100, 1000, 9000]),
}


def field(rng, size, width=2.0, redshifts=(0.02, 1), **columns):
    """A patch across RA = 0, with a stack of objects at one place and many redshifts."""
    places = rng.uniform(-width / 2, width / 2, (2, size))
    places[:, : size // 5] = 0.1
    redshift = None if redshifts is None else rng.uniform(*redshifts, size)
    return ax.Catalog.from_sky(SkyCoord(*places, unit="deg"), redshift=redshift, **columns)


def double_loop(first, second, bins, terms=1):
    other, z = first if second is None else second, first.redshift
    distances = CURVED.comoving_transverse_distance(z) / (1 + z * bins.physical)
    r = angles(first.directions(), other.directions()) * distances.to_value(bins.unit)[:, None]
    weights = np.outer(*(np.ones(len(x)) if x.weight is None else x.weight for x in (first, other)))
    weights *= 1 - np.eye(len(first)) if second is None else 1
    return np.histogram(r, bins.values[0], weights=weights * (r if terms is None else terms))[0]


def assert_exact(first, second, bins, backend):
    found = ax.count_pairs(first, second, bins=bins, cosmology=CURVED, backend=backend)
    np.testing.assert_allclose(found.counts, double_loop(first, second, bins), rtol=1e-9)


@pytest.mark.slow_except(backend="brute", weighted=True)
@pytest.mark.slow_except(edges="wide", weighted=False)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("backend", ["brute", "kdtree", "balltree", "grid"])
@pytest.mark.parametrize("edges", EDGES)
def test_every_backend(edges, backend, weighted, rng):
    width = 170 if edges == "to the antipodes" else 2
    first = field(rng, 500, width, weight=rng.uniform(-1, 2, 500) if weighted else None)
    for second, physical in ((None, False), (field(rng, 700, width, None), True)):
        assert_exact(
            first, second, ax.Bins(transverse=EDGES[edges] * u.Mpc, physical=physical), backend
        )


@pytest.mark.slow
@pytest.mark.parametrize("edges", ["wide", "linear", "logarithmic"])
@pytest.mark.parametrize(("width", "scale"), [(0.02, 0.01), (1, 1), (40, 40)])
def test_dense_fields_with_each_instruction_set(edges, width, scale, kernel, rng):
    bins = ax.Bins(transverse=scale * EDGES[edges] * u.Mpc)
    first, second = field(rng, 3000, width, (0.3, 0.5)), field(rng, 6000, width)
    how = {"bins": bins, "cosmology": CURVED, "regions": 3}
    found, expected = (ax.count_pairs(first, second, backend=x, **how) for x in (kernel, "brute"))
    assert found == expected


@given(st.integers(0, 2**32), st.integers(5, 200), st.floats(-5, -0.5), st.floats(-2, 2))
def test_any_field(seed, size, nearest, width):
    rng = np.random.default_rng(seed)
    first, second = field(rng, size, 10**width, (10**nearest, 0.5)), field(rng, 99, 10**width)
    assert_exact(first, second, ax.Bins(transverse=EDGES["wide"] * u.Mpc), "kdtree")


@pytest.mark.parametrize("redshift", [1e-9, 1e-13, 1e-30])
def test_an_object_next_to_the_observer_disturbs_no_other(redshift, rng):
    first, second = field(rng, 600), field(rng, 600)
    first = ax.Catalog.from_sky(first.coords, redshift=[redshift, *first.redshift[1:]])
    assert_exact(first, second, ax.Bins(transverse=EDGES["wide"] * u.Mpc), "kdtree")


def test_pairs_on_edges_are_where_brute_force_puts_them(tree, rng):
    """The edges are separations of pairs, each to its last bit."""
    first, second = (cartesian(rng.normal([50, 0, 0], [9, 1, 1], (n, 3))) for n in (200, 300))
    how = {"bins": ax.Bins(transverse=[0, 99]), "mean_separation": True, "backend": "brute"}
    edges = [ax.count_pairs(first[k], second[k], **how).mean_separation[0] for k in range(8)]
    bins = ax.Bins(transverse=sorted(edges))
    found, expected = (ax.count_pairs(first, second, bins=bins, backend=x) for x in (tree, "brute"))
    assert found == expected


@pytest.mark.slow_except(backend="brute")
@pytest.mark.parametrize("backend", ["brute", "kdtree"])
def test_values_groups_cuts_and_mean_separations(backend, rng):
    first = field(rng, 300, group=rng.integers(1, 4, 300))
    second = field(rng, 400, value=rng.normal(size=400), group=rng.integers(1, 4, 400))
    bins = ax.Bins(transverse=EDGES["wide"] * 1000 * u.kpc)
    how = {"bins": bins, "cosmology": CURVED, "backend": backend}
    expected = double_loop(first, second, bins, second.value) / double_loop(first, second, bins)
    assert ax.correlate_values(first, second, **how).xi == pytest.approx(expected, 1e-9)
    rule = ax.PairRule(groups="different", min_theta=3 * u.arcsec)
    theta = angles(first.directions(), second.directions()) * u.rad
    kept = (first.group[:, None] != second.group) & (theta >= rule.min_theta)
    found = ax.count_pairs(first, second, pairs=rule, mean_separation=True, **how)
    r = (theta.value.T * CURVED.comoving_transverse_distance(first.redshift)).T.to_value(u.kpc)
    pairs, lengths = (double_loop(first, second, bins, x) for x in (kept, kept * r))
    assert np.array_equal(found.counts, pairs)
    assert found.mean_separation.value == pytest.approx(lengths / pairs, 1e-8)


@pytest.fixture(scope="module")
def samples():
    survey = cap_survey()
    first, randoms, second = (survey.draw_randoms(n, rng=n) for n in (300, 2000, 1000))
    return first, randoms, ax.Catalog.from_sky(second.coords)


BINS = ax.Bins(transverse=[5, 20, 60] * u.Mpc, physical=True)
HOW = {"bins": BINS, "cosmology": CURVED}


def test_the_estimator_takes_the_window_that_is_known(samples, tmp_path):
    first, randoms, second = samples
    dd, rd = (double_loop(x, second, BINS) / len(x) for x in (first, randoms))
    found = ax.correlate(first, second, window=randoms, window2=ax.UNKNOWN, regions=5, **HOW)
    assert found.xi == pytest.approx(dd / rd - 1, 1e-9)
    found.write(tmp_path / "w.fits")
    read = ax.Correlation.read(tmp_path / "w.fits")
    assert read == found
    assert read[::2].bins == ax.Bins(transverse=[5, 60] * u.Mpc, physical=True)
    assert read.bins != ax.Bins(transverse=BINS.transverse)
    assert len(ax.DataVector({"w": read.to_table()}).cut(transverse=(20, None)).values) == 1

    angles_alone = ax.Catalog.from_sky(randoms.coords)
    found = ax.Measurement(window=ax.UNKNOWN, window2=angles_alone, **HOW)(first, second)
    dr = double_loop(first, randoms, BINS) / len(randoms) * len(second) / len(first)
    assert found.xi == pytest.approx(dd / dr - 1, 1e-9)


def test_labels_of_the_only_window_go_by_its_name(samples):
    first, randoms, second = samples
    labels = {"window2": randoms.angles()[:, 1] > 0}
    found = ax.correlate(first, second, window=ax.UNKNOWN, window2=randoms, regions=labels, **HOW)
    north = [x[x.angles()[:, 1] > 0] for x in (first, randoms)]
    assert found.counts["DR"].regions.within[1] == pytest.approx(double_loop(*north, BINS), rel=0.1)


def test_landy_and_szalay_take_both_orders_of_one_catalogue(samples):
    data, randoms = samples[0], samples[1][:700]
    dd, rr = (double_loop(x, None, BINS) / len(x) / (len(x) - 1) for x in (data, randoms))
    mixed = double_loop(data, randoms, BINS) + double_loop(randoms, data, BINS)
    expected = (dd - mixed / len(data) / len(randoms) + rr) / rr
    assert ax.correlate(data, window=randoms, **HOW).xi == pytest.approx(expected, 1e-9)


@pytest.mark.slow_except(unknown="window2")
@pytest.mark.parametrize("unknown", ["window", "window2", None])
def test_a_survey_needs_no_randoms(unknown, samples):
    survey, (first, _, second) = cap_survey(), samples
    how = HOW | {"regions": ax.make_regions(survey, 5)}
    found, counted = (
        ax.correlate(
            first,
            second,
            **{"window": x} | ({"window2": x, unknown: ax.UNKNOWN} if unknown else {}),
            **how,
            **method,
        )
        for x, method in (
            (survey, {"method": ax.get_method("qmc", tolerance=3e-3)}),
            (survey.draw_randoms(200_000, rng=1), {}),
        )
    )
    assert found.xi == pytest.approx(counted.xi, abs=0.015)
    assert np.diag(found.covariance) == pytest.approx(np.diag(counted.covariance), rel=0.4)


def test_a_sample_with_no_window_may_lie_anywhere(rng):
    inside, anywhere = (
        cartesian(rng.uniform(0, 10, (300, 3))),
        cartesian(rng.uniform(-9, 19, (3000, 3))),
    )
    how = {"bins": ax.Bins(s=[1, 3]), "window": ax.Box([10] * 3), "window2": ax.UNKNOWN}
    assert ax.correlate(inside, anywhere, **how).xi == pytest.approx(0, abs=0.1)


def test_the_redshifts_of_the_randoms_are_checked(samples):
    survey = cap_survey(redshifts=((0.1, 0.15, 0.2, 0.25), (5, 1, 0.2)))
    first, second = cap_survey().draw_randoms(3000, rng=1), samples[2]
    with pytest.warns(ax.XiWarning, match="the first data do not fit their window"):
        ax.correlate(
            first, second, window=survey.draw_randoms(9000, rng=2), window2=ax.UNKNOWN, **HOW
        )


def test_data_beyond_the_redshifts_of_their_survey_are_named(samples):
    nearer = cap_survey(redshifts=((0.1, 0.15, 0.2), (2, 5)))
    with pytest.warns(ax.XiWarning, match=r"outside its n\(z\). They are left out"):
        ax.correlate(samples[0], samples[2], window=nearer, window2=ax.UNKNOWN, **HOW)


def test_bad_input(samples):
    first, randoms, second = samples
    usual = {"data": first, "data2": second, "window": randoms, "window2": ax.UNKNOWN} | HOW
    at_home = ax.Catalog.from_sky(first.coords, redshift=np.arange(300) / 1000)
    mistakes = {
        "a transverse scale needs a cosmology": {"cosmology": None},
        "put the sample that has them first": {"data": second, "data2": first},
        "and of its randoms": {"window": ax.Catalog.from_sky(randoms.coords)},
        "1 object.* at redshift 0": {"data": at_home, "check": False},
        "only in a cross-correlation": {"data2": None},
        "the other sample's must be given": {"window": ax.UNKNOWN},
        "'hamilton' needs RR, which takes the window that is UNKNOWN": {"estimator": "hamilton"},
        "does not serve transverse": {"covariance": "analytic"},
        "a cut in rp needs distances": {"pairs": ax.PairRule(min_rp=1 * u.Mpc)},
    }
    for message, changed in mistakes.items():
        with pytest.raises((ax.InputError, ax.UnsupportedError), match=message):
            ax.correlate(**usual | changed)
    with pytest.raises(ax.InputError, match="goes with transverse bins only"):
        ax.Bins(s=[1, 2], physical=True)
    with pytest.raises(u.UnitTypeError, match="must be lengths"):
        ax.Bins(transverse=[1, 2] * u.arcmin)
    with pytest.raises(ax.InputError, match="must have physical=True"):
        ax.count_pairs(first, **HOW).rebin(ax.Bins(transverse=BINS.transverse))
