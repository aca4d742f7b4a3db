"""Shifted randoms, against double loops."""

import astropy.units as u
import numpy as np
import pytest
from support.cubes import D2, EDGES, QUICK, R2, S2, SIGNED, D, R, S, normalized
from support.helpers import cap_survey, cartesian, double_loop

import astro_xi as ax


def window(randoms, shifted):
    return ax.Reconstructed(cartesian(randoms), cartesian(shifted))


@pytest.mark.parametrize("bins", [SIGNED, ax.Bins(s=EDGES)])
def test_reconstruction(bins):
    result = ax.correlate(cartesian(D), bins=bins, window=window(R, S), **QUICK)
    dd, ds, sd, ss, rr = (normalized(*x, bins=bins) for x in ([D], [D, S], [S, D], [S], [R]))
    np.testing.assert_allclose(result.xi, (dd - ds - sd + ss) / rr, atol=1e-13)
    np.testing.assert_allclose(result.with_estimator("natural").xi, (dd - ss) / rr, atol=1e-13)
    assert ax.Correlation.from_counts(result.counts) == result
    assert "DR" not in result.counts


def test_reconstruction_across_two_samples():
    dd, rr = normalized(D, D2), normalized(R, R2)
    for second, moved in ((window(R2, S2), S2), (cartesian(R2), R2)):
        result = ax.correlate(
            cartesian(D), cartesian(D2), bins=SIGNED, window=window(R, S), window2=second, **QUICK
        )
        others = normalized(S, moved) - normalized(D, moved) - normalized(S, D2)
        np.testing.assert_allclose(result.xi, (dd + others) / rr, atol=1e-13)


def test_the_jackknife_of_reconstruction_leaves_a_region_out_of_every_catalogue(tmp_path):
    result = ax.correlate(cartesian(D), bins=SIGNED, window=window(R, S), regions=4, **QUICK)
    d, r, s = (x[result.regions.labels(cartesian(x)) != 2] for x in (D, R, S))
    without = ax.correlate(cartesian(d), bins=SIGNED, window=window(r, s), **QUICK)
    np.testing.assert_allclose(result.with_jackknife(1).samples[2], without.xi, atol=1e-12)
    result.write(tmp_path / "xi.fits")
    assert ax.Correlation.read(tmp_path / "xi.fits") == result


def test_shifted_randoms_get_cuts_and_no_upweights():
    rule = ax.PairRule(min_rp=1, upweights=ax.AngularWeights([0, 90] * u.deg, [2, 2]))
    ruled, cut = (
        ax.correlate(cartesian(D), bins=SIGNED, window=window(R, S), pairs=x, **QUICK).counts
        for x in (rule, ax.PairRule(min_rp=1))
    )
    for term, counts in ruled.items():
        np.testing.assert_allclose(counts.counts, cut[term].counts * (2 if term == "DD" else 1))
        assert counts.counts.sum() < counts.norm * normalized(R).sum() * (
            2.4 if term == "DD" else 1.2
        )
    assert cut["SS"].counts.sum() < double_loop(S, bins=SIGNED).sum()


def test_a_reconstructed_box_counts_the_shifted_randoms_alone():
    box, bins = ax.PeriodicBox(20), ax.Bins(s=[2, 5, 9])
    options = {"bins": bins, "window": ax.Reconstructed(box, cartesian(S)), "regions": 8, **QUICK}
    result = ax.correlate(cartesian(D), method="randoms", **options)
    dd, ds, ss = (normalized(*x, bins=bins, period=20) for x in ([D], [D, S], [S]))
    shells = 4 / 3 * np.pi * np.diff(bins.values[0] ** 3) / 20**3
    np.testing.assert_allclose(result.xi, (dd - 2 * ds + ss) / shells, atol=1e-13)
    assert result.method == "analytic+randoms"
    natural = ax.correlate(cartesian(D), estimator="natural", **options)
    np.testing.assert_allclose(natural.covariance, result.covariance)
    with pytest.raises(ax.InputError, match="does not use the shifted randoms"):
        ax.correlate(cartesian(D), estimator="hamilton", **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the map made from randoms")
def test_shifted_randoms_are_never_smoothed_and_are_what_the_data_must_fit(cosmology):
    data, randoms, shifted = (cap_survey().draw_randoms(n, rng=n) for n in (5000, 50_000, 20_000))
    options = {"bins": ax.Bins(s=[30, 60] * ax.Mpc_h), "cosmology": cosmology}
    result = ax.correlate(
        data, window=ax.Reconstructed(randoms, shifted), method="factorized", **options
    )
    assert [x.method for x in result.counts.values()] == [None, "randoms", "randoms", "factorized"]
    near = ax.Reconstructed(randoms, shifted[shifted.redshift < 0.2])
    assert not ax.check(data, near)
    with pytest.warns(ax.XiWarning, match="do not fit their window"):
        ax.correlate(data, window=near, **options)
