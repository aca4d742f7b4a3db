"""Estimators, rebinning, and the views of xi."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM, Planck18
from support.helpers import FEW_BINS_OF_MU, assert_within, cap_survey, cartesian, double_loop

import astro_xi as ax

pytestmark = FEW_BINS_OF_MU

SIGNED = ax.Bins(s=[1, 2, 3, 5], mu=np.linspace(-1, 1, 5))
FORMULAS = {
    "landy-szalay": (lambda DD, DR, RD, RR: (DD - DR - RD + RR) / RR, "DD DR RD RR"),
    "natural": (lambda DD, DR, RD, RR: DD / RR - 1, "DD RR"),
    "davis-peebles": (lambda DD, DR, RD, RR: DD / DR - 1, "DD DR"),
    "hamilton": (lambda DD, DR, RD, RR: DD * RR / (DR * RD) - 1, "DD DR RD RR"),
    "hewett": (lambda DD, DR, RD, RR: (DD - DR) / RR, "DD DR RR"),
    "(DD - RD) / RR": (lambda DD, DR, RD, RR: (DD - RD) / RR, "DD RD RR"),
}


@pytest.fixture
def sets(rng):
    return [rng.uniform(10, 20, (size, 3)) for size in (150, 170, 300, 310)]


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("cross", [False, True])
def test_estimators_use_just_their_terms(name, cross, sets):
    d1, d2, r1, r2 = sets if cross else (sets[0], None, sets[2], None)

    def normalized(a, b):
        pairs = len(a) * (len(a) - 1 if b is None else len(b))
        return double_loop(a, b, bins=SIGNED) / pairs

    terms = [(d1, d2), (d1, r2 if cross else r1), (r1, d2 if cross else d1), (r1, r2)]
    data, data2, window, window2 = (None if x is None else cartesian(x) for x in (d1, d2, r1, r2))
    result = ax.correlate(data, data2, bins=SIGNED, window=window, window2=window2, estimator=name)
    assert list(result.counts) == FORMULAS[name][1].split()
    np.testing.assert_allclose(
        result.xi, FORMULAS[name][0](*(normalized(*x) for x in terms)), atol=1e-13
    )


def test_dr_stands_for_rd_only_where_they_are_equal(sets):
    data, data2, randoms = map(cartesian, sets[:3])
    assert list(ax.correlate(data, bins=ax.Bins(s=SIGNED.s, mu=2), window=randoms).counts) == [
        "DD",
        "DR",
        "RR",
    ]
    for options in ({"los": "first", "backend": "brute"}, {"data2": data2}):
        counts = dict(
            ax.correlate(data, bins=ax.Bins(s=SIGNED.s, mu=2), window=randoms, **options).counts
        )
        del counts["RD"]
        with pytest.raises(ValueError, match="needs RD"):
            ax.Correlation.from_counts(counts)


def test_two_copies_of_the_randoms_are_one_window(sets):
    data, data2, bins = cartesian(sets[0]), cartesian(sets[1]), ax.Bins(s=[0, 1, 2])
    shared = ax.correlate(data, data2, bins=bins, window=cartesian(sets[2]))
    assert shared == ax.correlate(
        data, data2, bins=bins, window=cartesian(sets[2]), window2=cartesian(sets[2])
    )
    assert shared.counts["RR"].norm == 300 * 299


def test_shifted_randoms(sets):
    data, shifted, randoms = map(cartesian, sets[1:])
    pairs = {"DD": [data], "DS": [data, shifted], "SS": [shifted], "RR": [randoms]}
    counts = {name: ax.count_pairs(*members, bins=SIGNED) for name, members in pairs.items()}
    dd, ds, ss, rr = (x.normalized for x in counts.values())
    result = ax.Correlation.from_counts(counts, "(DD - 2*DS + SS) / RR")
    sd = ax.count_pairs(shifted, data, bins=SIGNED).normalized
    np.testing.assert_allclose(result.xi, (dd - ds - sd + ss) / rr)
    np.testing.assert_allclose(result.with_estimator("natural").xi, dd / rr - 1)
    with pytest.raises(ValueError, match="landy-szalay, natural"):
        result.with_estimator("landy")


@pytest.mark.parametrize(
    ("estimator", "in_full"),
    [
        ("(DD - 2*DR + RR) / RR", "landy-szalay"),
        ("1 + DD/RR - RD/RR - RD/RR", "landy-szalay"),
        ("DD * RR / DR**2 - 1", "4 * DD * RR / (DR + RD)**2 - 1"),
    ],
)
@pytest.mark.parametrize("case", ["mirrored", "uneven bins", "first", "cross"])
def test_a_doubled_term_stands_for_both_orders(estimator, in_full, case, sets):
    options = {"bins": SIGNED, "window": cartesian(sets[2]), "regions": 3, "backend": "brute"} | {
        "uneven bins": {"bins": ax.Bins(rp=[1, 3], pi=[-3, 1, 2])},
        "first": {"los": "first"},
        "cross": {"data2": cartesian(sets[1])},
    }.get(case, {})
    found, expected = (
        ax.correlate(cartesian(sets[0]), estimator=x, **options) for x in (estimator, in_full)
    )
    for cut in (np.s_[:], np.s_[:, :1]):
        np.testing.assert_allclose(found[cut].xi, expected[cut].xi, atol=1e-12)
        np.testing.assert_allclose(found[cut].samples, expected[cut].samples, atol=1e-12)


@pytest.mark.parametrize("names", ["DD DS SS", "D1D2 D1S2 S1S2", "data mixed shifted"])
def test_no_spelling_makes_a_false_dipole(names, sets, tmp_path):
    dd, ds, ss = names.split()
    formula = f"({dd} - 2*{ds} + {ss}) / {ss}"

    def counted(data):
        members = {dd: [data], ds: [data, sets[2]], ss: [sets[2]]}
        return {k: ax.count_pairs(*map(cartesian, x), bins=SIGNED) for k, x in members.items()}

    mocks = [ax.Correlation.from_counts(counted(sets[k]), dd) for k in (0, 1, 3)]
    result = ax.Correlation.from_counts(counted(sets[0]), formula).with_mock_covariance(mocks)
    result.write(tmp_path / "xi.fits")
    table = ax.Correlation.read(tmp_path / "xi.fits").multipoles(1)
    np.testing.assert_allclose([table["xi_1"], table["xi_1_error"]], 0, atol=1e-12)
    with pytest.warns(ax.XiWarning, match="false dipole; add the count"):
        ax.Correlation.from_counts({k: x[:, :3] for k, x in counted(sets[0]).items()}, formula)


def test_the_odd_multipoles_of_a_one_sided_estimator_draw_a_warning(sets):
    data, randoms = cartesian(sets[0]), cartesian(sets[2])
    result = ax.correlate(data, bins=SIGNED, window=randoms, estimator="davis-peebles")
    assert len(result.multipoles((0, 2))) == 3
    with pytest.warns(ax.XiWarning, match="DR without RD"):
        result.multipoles((0, 1))


def test_rescaling_the_weights_of_randoms_changes_nothing(sets, rng):
    weight = rng.uniform(1, 2, 300)
    one, two = (
        ax.correlate(cartesian(sets[0]), bins=SIGNED, window=cartesian(sets[2], weight=weight * k))
        for k in (1, 1e-7)
    )
    np.testing.assert_allclose(one.xi, two.xi, atol=1e-12)


def test_split_randoms_are_a_fair_sample_even_if_sorted(rng):
    points, bins = rng.uniform(0, 1, (20_000, 3)), ax.Bins(s=[0.02, 0.1, 0.3])
    randoms = cartesian(points[np.argsort(points[:, 0])])
    split = ax.expected_pairs(randoms, bins=bins, method=ax.get_method("randoms", split=10))
    assert split.norm == 10 * 2000 * 1999
    whole = ax.expected_pairs(randoms, bins=bins).normalized
    assert_within(split.normalized, whole, whole * np.sqrt(2 / split.counts))


def test_randoms_from_another_field_or_depth(cosmology):
    survey, options = cap_survey(), {"bins": ax.Bins(s=[10, 40] * u.Mpc), "cosmology": cosmology}
    data, randoms = survey.draw_randoms(2000, rng=1), survey.draw_randoms(10_000, rng=2)
    for part in (randoms[randoms.coords.dec > 0], randoms[randoms.redshift < 0.19]):
        with pytest.warns(ax.XiWarning, match=r"about [345]\d% of the data lie outside"):
            ax.correlate(data, window=part, **options)
    height = data.redshift + data.directions()[:, 1:] @ [0.3, 0.4]
    wall = data[(np.abs(height - np.median(height)) < 0.004) | (np.arange(2000) % 5 == 0)]
    assert ax.correlate(wall, window=randoms, **options).xi > 0  # real structure is no mismatch


def test_an_empty_rr_bin_is_nan_with_one_warning():
    bins = ax.Bins(s=[0, 1, 2], mu=2)
    counts = {
        "DD": ax.PairCounts(bins, [[2, 2], [4, 6]], 10),
        "RR": ax.PairCounts(bins, [[0, 1], [2, 2]], 10),
    }
    with pytest.warns(ax.XiWarning, match="NaN in 1 of 4 bins") as caught:
        result = ax.Correlation.from_counts(counts, "natural")
    assert len(caught) == 1
    np.testing.assert_allclose(result.multipoles(0)["xi_0"], [np.nan, 1.5])
    np.testing.assert_allclose(result.wedges([0.5, 1])["wedge_0"], [1, 2])
    np.testing.assert_allclose(result.rebin(ax.Bins(s=[0, 1, 2])).xi, [3, 1.5])


def from_xi(bins, xi):
    counts = {
        "DD": ax.PairCounts(bins, 1 + xi, 1),
        "RR": ax.PairCounts(bins, np.ones(bins.shape), 1),
    }
    return ax.Correlation.from_counts(counts, "natural")


def test_multipoles_and_wedges_of_a_known_function():
    bins = ax.Bins(s=[1, 3] * ax.Mpc_h, mu=np.linspace(-1, 1, 2001))
    mu = bins.centers["mu"][None]
    result = from_xi(bins, 2 + 0.5 * mu + 3 * (3 * mu**2 - 1) / 2)
    table = result.multipoles((0, 1, 2, 4))
    assert table["s"] == 2 * ax.Mpc_h
    np.testing.assert_allclose(
        [table[f"xi_{k}"][0] for k in (0, 1, 2, 4)], [2, 0.5, 3, 0], atol=2e-5
    )
    assert result.wedges([0, 0.5, 1])["wedge_0"][0] == pytest.approx(2.125 - 1.125, abs=1e-5)
    coarse = from_xi(ax.Bins(s=[1, 3], mu=[0, 0.1, 1]), np.full((1, 2), 7.0)).multipoles()
    np.testing.assert_allclose(list(coarse[0])[1:], [7, 0, 0], atol=1e-13)  # P_l is integrated


@pytest.mark.parametrize("low", [0, -40])
def test_wp(low):
    bins = ax.Bins(rp=[1, 2] * u.Mpc, pi=np.arange(low, 41) * u.Mpc)
    result = from_xi(bins, np.abs(bins.centers["pi"].value[None]))
    assert u.allclose(result.projected()["wp"], 1600 * u.Mpc)
    assert u.allclose(result.projected(1e4 * u.kpc)["wp"], 100 * u.Mpc)
    with pytest.raises(ValueError, match="not one of the measured edges"):
        result.projected(10.5 * u.Mpc)


@pytest.mark.parametrize(
    ("axes", "view"),
    [
        ({"s": [1, 2]}, lambda x: x.multipoles()),
        ({"s": [1, 2], "mu": [0, 0.5]}, lambda x: x.multipoles()),
        ({"s": [1, 2], "mu": 4}, lambda x: x.multipoles(1)),
        ({"s": [1, 2], "mu": 4}, lambda x: x.wedges([0, 0.3])),
        ({"s": [1, 2], "mu": 4}, lambda x: x.projected()),
        ({"rp": [1, 2], "pi": [1, 2]}, lambda x: x.projected()),
        ({"s": [1, 2]}, lambda x: x.rebin(ax.Bins(s=[1, 1.5]))),
        ({"s": [1, 2], "mu": [-1, 0, 1]}, lambda x: x[:, 1:]),
    ],
)
def test_views_that_the_bins_cannot_give(axes, view):
    bins = ax.Bins(**axes)
    with pytest.raises(ax.InputError):
        view(from_xi(bins, np.zeros(bins.shape)))


def test_rebinning_cutting_and_adding_equal_a_recount(sets):
    first, second = map(cartesian, sets[:2])
    fine = ax.count_pairs(first, second, bins=SIGNED)
    for axes in ({"s": [2, 5], "mu": [-1, 0.5, 1]}, {"s": [1, 3], "mu": 2}, {"s": [1, 2, 5]}):
        assert fine.rebin(ax.Bins(**axes)) == ax.count_pairs(first, second, bins=ax.Bins(**axes))
    assert fine[1:, :3] == ax.count_pairs(
        first, second, bins=ax.Bins(s=[2, 3, 5], mu=[-1, -0.5, 0, 0.5])
    )
    assert (
        sum(ax.count_pairs(part, second, bins=SIGNED) for part in (first[:40], first[40:])) == fine
    )


def test_unlike_counts_cannot_be_combined(cosmology):
    catalog = ax.Catalog.from_sky(SkyCoord([1, 2], [1, 2], unit="deg"), redshift=[0.1, 0.1])
    options = {"bins": ax.Bins(s=[0, 50] * u.Mpc, mu=1), "cosmology": cosmology}
    counts = ax.count_pairs(catalog, **options)
    assert (
        counts
        + ax.count_pairs(catalog, **options | {"cosmology": FlatLambdaCDM(70, 0.3, name="b")})
    ).counts == 4
    for changed in (
        {"bins": ax.Bins(s=[0, 50] * ax.Mpc_h, mu=1)},
        {"cosmology": Planck18},
        {"los": "first", "backend": "brute"},
    ):
        other = ax.count_pairs(catalog, **options | changed)
        with pytest.raises(ValueError, match="cannot combine"):
            counts + other
        with pytest.raises(ValueError, match="cannot combine"):
            ax.Correlation.from_counts({"DD": counts, "RR": other}, "natural")


def test_counts_know_their_period(rng):
    points, bins = rng.uniform(0, 20, (200, 3)) * u.Mpc, ax.Bins(s=[1, 3] * u.Mpc)
    small, large = (
        ax.correlate(cartesian(points), bins=bins, window=ax.PeriodicBox(x * u.Mpc))
        for x in (20, 21)
    )
    in_kpc = small.counts["DD"].rebin(ax.Bins(s=bins.s.to(u.kpc)))
    assert u.allclose(in_kpc.period, [20] * 3 * u.Mpc)
    assert ax.count_pairs(cartesian(points), bins=bins).period is None
    with pytest.raises(ax.InputError, match="different periodic boxes"):
        ax.Correlation.from_counts({"DD": in_kpc, "RR": large.counts["RR"]}, "natural")
    assert np.isnan((small.counts["DD"] + large.counts["DD"]).period).all()
    assert small.with_mock_covariance([small, large]).covariance > 0
