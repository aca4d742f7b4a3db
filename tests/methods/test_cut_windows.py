"""RR and DR without randoms under cuts, their mean separations, and the views of a cut xi."""

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import LambdaCDM
from numpy.polynomial import Legendre
from scipy.integrate import quad
from support.helpers import FEW_BINS_OF_MU, assert_within, cap_survey

import astro_xi as ax

pytestmark = FEW_BINS_OF_MU

H = ax.Mpc_h
SURVEY = cap_survey()
S_EDGES = np.array([0.0, 2, 4, 9])


def kept_integral(power, s, mu, cut, ndim):
    """Integrate s^power over the offsets of a bin in |mu| that have rp >= cut."""

    def ring(radius):
        top = np.sqrt(max(1 - (cut / radius) ** 2, 0))
        low, high = np.minimum(mu, top)
        angle = 4 * np.pi * (high - low) if ndim == 3 else 4 * (np.arcsin(high) - np.arcsin(low))
        return angle * radius ** (ndim - 1 + power)

    kinks = [x for m in (0, *mu) if m < 1 and s[0] < (x := cut / np.sqrt(1 - m * m)) < s[1]]
    return quad(ring, *s, points=kinks or None, epsabs=0, epsrel=1e-11)[0]


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("cut", [0, 3])
@pytest.mark.parametrize("mu", [None, [0, 0.5, 0.8, 1], [-1, -0.8, -0.5, 0, 0.5, 0.8, 1]])
def test_a_periodic_box_in_closed_form(ndim, cut, mu):
    bins, rule = ax.Bins(s=S_EDGES, mu=mu), ax.PairRule(min_rp=cut)
    rr = ax.expected_pairs(ax.PeriodicBox([50] * ndim), bins=bins, pairs=rule, mean_separation=True)
    columns = [
        np.sort(np.abs(x)) for x in zip((mu or [0, 1])[:-1], (mu or [0, 1])[1:], strict=True)
    ]
    volumes, sums = (
        np.reshape(
            [
                [kept_integral(k, S_EDGES[i : i + 2], x, cut, ndim) for x in columns]
                for i in range(3)
            ],
            bins.shape,
        )
        for k in (0, 1)
    )
    share = 0.5 if mu and mu[0] < 0 else 1
    assert rr.method == "analytic"
    np.testing.assert_allclose(rr.counts, share * volumes / 50**ndim, rtol=1e-9)
    means = sums / np.where(volumes > 0, volumes, np.nan)
    np.testing.assert_allclose(rr.mean_separation, means, rtol=2e-4 if cut else 1e-12)


def test_a_periodic_cylinder_in_closed_form():
    bins, rule = ax.Bins(rp=S_EDGES, pi=[0, 5]), ax.PairRule(min_rp=3)
    rr = ax.expected_pairs(ax.PeriodicBox(50), bins=bins, pairs=rule, mean_separation=True)
    np.testing.assert_allclose(rr.counts[:, 0], np.pi * np.array([0, 7, 65]) * 10 / 50**3)
    np.testing.assert_allclose(rr.mean_separation[:, 0], [np.nan, 2 / 3 * 37 / 7, 2 / 3 * 665 / 65])


def test_the_mean_separation_in_an_open_ball():
    def density(s):
        return s**2 * (1 - 0.75 * s / 5 + (s / 5) ** 3 / 16)

    bins, ball = ax.Bins(s=S_EDGES), ax.Ball(5, [0, 0, 0])
    expected = [
        quad(lambda s: s * density(s), *x)[0] / quad(density, *x)[0]
        for x in ([0, 2], [2, 4], [4, 9])
    ]
    for method, tolerance in (("analytic", 1e-12), (ax.get_method("qmc", tolerance=0.01), 3e-3)):
        found = ax.expected_pairs(ball, bins=bins, method=method, mean_separation=True)
        np.testing.assert_allclose(found.mean_separation, expected, rtol=tolerance)


def test_a_method_that_cannot_apply_a_rule_says_so_and_auto_takes_another():
    box, bins = ax.Box([20, 20, 20], [30, 0, 0]), ax.Bins(s=[2, 6])
    for rule, reason in (
        (ax.PairRule(min_theta=2 * u.deg), "does not apply min_theta"),
        (ax.PairRule(min_rp=1), "in a periodic box only"),
    ):
        with pytest.raises(ax.UnsupportedError, match=reason):
            ax.expected_pairs(box, bins=bins, pairs=rule, method="analytic")
    cut, whole = (ax.expected_pairs(box, bins=bins, pairs=x) for x in (rule, None))
    assert cut.method == "qmc"
    assert 0.96 < cut.counts[0] / whole.counts[0] < 0.98


CASES = {
    "smu, theta": (
        ax.Bins(s=[0, 4, 8, 20] * H, mu=[-1, -0.9, 0, 0.9, 1]),
        {"min_theta": 0.5 * u.deg},
        {},
    ),
    "smu, rp": (ax.Bins(s=[0, 4, 8, 20] * H, mu=3), {"min_rp": 5 * H}, {}),
    "s, both": (
        ax.Bins(s=[0, 2, 20] * H),
        {"min_rp": 3 * H, "min_theta": 0.4 * u.deg},
        {"los": "first"},
    ),
    "rppi, curved": (
        ax.Bins(rp=[0.5, 1, 3, 12] * H, pi=[0, 5, 15] * H),
        {"min_theta": 0.3 * u.deg},
        {"cosmology": LambdaCDM(70, 0.3, 0.3)},
    ),
    "theta": (ax.Bins(theta=[0, 6, 18, 36] * u.arcmin), {"min_theta": 0.2 * u.deg}, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("term", ["RR", "DR"])
@pytest.mark.parametrize("case", CASES)
def test_a_cut_survey_against_counted_randoms(case, term, cosmology):
    """The share that a cut keeps is compared, since the randoms' own noise cancels in it."""
    bins, rule, more = CASES[case]
    data = SURVEY.draw_randoms(100_000, rng=2) if term == "DR" else None
    options = {"bins": bins, "cosmology": cosmology, "mean_separation": True} | more
    pairs, randoms = ax.PairRule(**rule), SURVEY.draw_randoms(500_000, rng=1)
    counted, whole = (ax.expected_pairs(randoms, data, pairs=x, **options) for x in (pairs, None))
    share, full = counted.counts / whole.counts, counted.counts > 1e4
    assert 0 in share
    assert ((share > 0) & (share < 0.99)).any()
    uncut = ax.expected_pairs(SURVEY, data, method="factorized", **options).counts
    noise = np.sqrt(2 * share * (1 - share) / whole.counts) + 3e-4
    for method in ("factorized", ax.get_method("qmc", tolerance=4e-3)):
        found = ax.expected_pairs(SURVEY, data, pairs=pairs, method=method, **options)
        assert_within(found.counts / uncut, share, np.hypot(noise, found.error / uncut))
        np.testing.assert_array_equal(found.counts == 0, share == 0)
        widths = np.diff(bins.values[0]).reshape(-1, *[1] * (len(bins.axes) - 1))
        offsets = np.asarray(found.mean_separation - counted.mean_separation) / widths
        assert np.abs(offsets[full]).max() < (0.01 if method == "factorized" else 0.02)


def test_the_factorized_rp_cut_keeps_the_share_that_geometry_gives(cosmology):
    """In thin bins far inside the survey, the density of pairs is even."""
    edges, method = np.array([0.2, 0.3, 0.4, 0.6]), ax.get_method("factorized", samples=1 << 16)
    options = {
        "bins": ax.Bins(s=edges * H, mu=[0, 0.6, 1]),
        "cosmology": cosmology,
        "method": method,
    }
    cut, whole = (
        ax.expected_pairs(SURVEY, pairs=x, **options) for x in (ax.PairRule(min_rp=0.35 * H), None)
    )
    shares = [
        [
            kept_integral(0, s, mu, 0.35, 3) / kept_integral(0, s, mu, 0, 3)
            for mu in ([0, 0.6], [0.6, 1])
        ]
        for s in (edges[:2], edges[1:3], edges[2:])
    ]
    np.testing.assert_allclose(cut.counts / whole.counts, shares, rtol=1e-3)


@pytest.mark.slow
def test_upweights_of_dr_go_to_qmc_and_the_jackknife_follows_a_cut(cosmology):
    data, randoms = SURVEY.draw_randoms(20_000, rng=1), SURVEY.draw_randoms(600_000, rng=2)
    options = {"bins": ax.Bins(s=[4, 10, 20] * H), "cosmology": cosmology}
    rule = ax.PairRule(upweights=ax.AngularWeights([0, 2] * u.deg, [3, 1]))
    with pytest.raises(ax.UnsupportedError, match="does not apply upweights"):
        ax.expected_pairs(SURVEY, data, pairs=rule, method="factorized", **options)
    qmc = ax.get_method("qmc", tolerance=2e-3)
    found = ax.expected_pairs(SURVEY, data, pairs=rule, method=qmc, **options)
    counted = ax.expected_pairs(randoms, data, pairs=rule, **options)
    np.testing.assert_allclose(found.normalized, counted.normalized, rtol=0.01)

    options |= {"pairs": ax.PairRule(min_theta=0.7 * u.deg), "regions": ax.make_regions(SURVEY, 20)}
    smooth, exact = (ax.correlate(data, window=x, **options) for x in (SURVEY, randoms))
    assert smooth.method == "factorized"
    np.testing.assert_allclose(np.diag(smooth.covariance), np.diag(exact.covariance), rtol=0.25)


@pytest.fixture(scope="module")
def cut_result(cosmology):
    data, randoms = (SURVEY.draw_randoms(n, rng=n) for n in (700, 1500))
    bins = ax.Bins(s=[0, 5, 20, 35, 50] * H, mu=np.linspace(-1, 1, 11))
    options = {"pairs": ax.PairRule(min_rp=18 * H), "mean_separation": True, "backend": "brute"}
    return ax.correlate(data, bins=bins, window=randoms, cosmology=cosmology, regions=8, **options)


def desi_multipole(xi, ell):
    integrals = np.diff(Legendre.basis(ell).integ()(np.linspace(-1, 1, 11)))
    kept = ~np.isnan(xi)
    return (2 * ell + 1) * np.nansum(xi * integrals, -1) / (0.2 * kept.sum(-1))


def test_the_multipoles_of_a_cut_xi_skip_empty_bins(cut_result):
    table, xi = cut_result.multipoles((0, 2)), cut_result.xi
    assert np.isnan(xi[0]).all()
    assert 0 < np.isnan(xi[1]).sum() < 10
    assert np.isnan(table["xi_0"][0])
    np.testing.assert_allclose(table["xi_2"][1:], desi_multipole(xi[1:], 2))
    resampled = desi_multipole(cut_result.samples[:, 1:], 0)
    np.testing.assert_allclose(table["xi_0_error"][1:], np.sqrt(7 * resampled.var(axis=0)))
    np.testing.assert_allclose(cut_result.wedges([0, 1])["wedge_0"][1], np.nanmean(xi[1, 5:]))
    assert np.isnan(cut_result.multipoles(skip_empty=False)["xi_0"][1])
    assert np.isfinite(cut_result.with_poisson_errors().multipoles()["xi_2_error"][1:]).all()
    assert "rp >= 18 Mpc/h" in repr(cut_result)


def test_the_mean_separation_survives_every_operation(cut_result, tmp_path):
    rr = cut_result.counts["RR"]
    sums = np.nan_to_num(rr.mean_separation.value) * rr.counts
    assert cut_result.mean_separation.unit == H
    np.testing.assert_array_equal(cut_result.mean_separation, rr.mean_separation)
    by_row = sums[1:].sum(axis=1) / rr.counts[1:].sum(axis=1)
    np.testing.assert_allclose(cut_result.multipoles()["s"].value, [2.5, *by_row])
    in_kpc = cut_result.rebin(ax.Bins(s=[5e3, 5e4] * (H / 1000)))
    assert u.allclose(in_kpc.mean_separation, sums.sum() / rr.counts.sum() * H)
    assert u.allclose(cut_result[::4, ::10].mean_separation, in_kpc.mean_separation)
    assert u.allclose(cut_result.to_table()["s"][[0, -1]], [2.5 * H, rr.mean_separation[-1, -1]])
    np.testing.assert_allclose(cut_result.plot().lines[0].get_xdata()[1:], by_row)

    dd = cut_result.counts["DD"][2:]
    pooled = (dd + rr[2:]).mean_separation.value * (dd.counts + rr.counts[2:])
    np.testing.assert_allclose(
        pooled, np.nan_to_num(dd.mean_separation.value) * dd.counts + sums[2:]
    )
    cut_result.write(tmp_path / "xi.fits")
    for other in (
        ax.Correlation.read(tmp_path / "xi.fits"),
        ax.Correlation.combine([cut_result] * 2),
    ):
        np.testing.assert_allclose(other.mean_separation.value, rr.mean_separation.value)
        np.testing.assert_allclose(other.multipoles()["xi_0"], cut_result.multipoles()["xi_0"])


def test_counts_with_different_cuts_do_not_mix(cut_result, cosmology):
    randoms = SURVEY.draw_randoms(1500, rng=1)
    uncut = ax.count_pairs(randoms, bins=cut_result.bins, cosmology=cosmology, backend="brute")
    assert uncut.mean_separation is None
    plain = cut_result.counts["DD"]
    with pytest.warns(ax.XiWarning, match=r"different cuts \(rp >= 18 Mpc/h; none\)"):
        ax.Correlation.from_counts({"DD": plain, "RR": uncut}, "natural")
    by_region = ax.count_pairs(
        randoms, bins=plain.bins, cosmology=cosmology, backend="brute", regions=8
    )
    with pytest.raises(ax.InputError, match="cannot add counts made with different cuts"):
        plain + by_region
