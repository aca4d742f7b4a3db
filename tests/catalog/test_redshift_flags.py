"""Flags and velocities among redshifts, and the default bins of n(z)."""

import astropy.units as u
import numpy as np
import pytest
from support.helpers import cap_survey

import astro_xi as ax

BINS = ax.Bins(s=[20, 60, 100] * u.Mpc)


def at(z):
    return ax.Catalog.from_table({"ra": 0 * z + 10, "dec": 0 * z + 10, "z": z})


def changed(catalog, redshift):
    return ax.Catalog.from_sky(catalog.coords, redshift=redshift)


def flagged(catalog, flag, count):
    return changed(catalog, np.r_[[flag] * count, catalog.redshift[count:]])


@pytest.mark.parametrize(
    ("flag", "count"),
    [(9.99, 3), (np.float32(9.999), 1), (9, 2), (10, 1), (99, 5000), (999, 3), (1e30, 2), (0, 30),
     (15234.7, 1)],
)  # fmt: skip
def test_flags_are_named_and_left_out_of_n_of_z(flag, count, rng):
    z = rng.triangular(0.4, 0.5, 0.7, 3000)
    catalog = at(rng.permutation(np.r_[z, [flag] * count]))
    for bins in (None, 12):
        with pytest.warns(ax.XiWarning) as heard:
            found = ax.RedshiftDistribution.from_catalog(catalog, bins)
        assert f"{count} at z = {flag:.6g}" in str(heard[0].message)
        assert found == ax.RedshiftDistribution.from_catalog(at(z), bins)
    assert ax.RedshiftDistribution.from_catalog(catalog, [0.3, 0.8]).counts == [3000]


@pytest.mark.parametrize(("shell", "highest"), [(1, 0.4), (5, 0.4), (11, 7)])
def test_a_pile_that_could_be_real_is_named_and_kept(shell, highest, rng):
    z = np.r_[rng.uniform(0.2, highest, 800), [shell] * 200]
    with pytest.warns(ax.XiWarning, match=f"200 at z = {shell}. They could be real, and are kept"):
        assert ax.RedshiftDistribution.from_catalog(at(z)).counts.sum() == 1000


@pytest.mark.parametrize("flag", [0, 9.99, 10])
def test_flags_are_kept_as_the_warning_says(flag, rng):
    z = np.r_[rng.uniform(0.2, 0.4, 800), [flag] * 20]
    with pytest.warns(ax.XiWarning, match=r"To keep them, .*Z \+ 1e-5"):
        ax.RedshiftDistribution.from_catalog(at(z))
    assert ax.RedshiftDistribution.from_catalog(at(z + 1e-5)).counts.sum() == 820


def test_magnitudes_are_named_where_distances_are_needed(cosmology, rng):
    with pytest.warns(ax.XiWarning, match="typically 17, as magnitudes"):
        ax.count_pairs(at(rng.normal(17, 0.1, 50)), bins=BINS, cosmology=cosmology, backend="brute")


def test_a_flag_is_told_from_a_tail_of_quasars(rng):
    with pytest.warns(ax.XiWarning, match="2 of the 3004 .*: 2 at z = 9.99"):
        ax.RedshiftDistribution.from_catalog(at(np.r_[rng.gamma(9, 0.2, 3000), 7, 7.5, 9.99, 9.99]))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: np.r_[rng.gamma(9, 0.2, 5000), 5, 6.1, 7],
        lambda rng: np.r_[rng.uniform(0.1, 0.2, 4000), rng.uniform(2, 2.2, 100)],
        lambda rng: rng.uniform(0.01, 2, 5000).round(2),
        lambda rng: rng.uniform(0, 0.05, 5000).round(4),
        lambda rng: np.r_[rng.uniform(6, 13, 300), 9, 9.99],
        lambda rng: rng.uniform(20, 60, 500),
        lambda rng: np.repeat([0.5, 2.0], 500),
    ],
    ids=["quasars", "slices", "rounded", "nearby", "first galaxies", "dark ages", "shells"],
)
def test_real_redshifts_are_all_kept_in_silence(draw, rng):
    z = draw(rng)
    found = ax.RedshiftDistribution.from_catalog(at(z))
    assert found.counts.sum() == len(z)
    assert found.contains(z).all()


@pytest.mark.parametrize(
    "others", [[0.93], [3.217], [0.01, 1.4, 6.3], np.linspace(0.01, 4.9, 100)], ids=len
)
def test_outliers_do_not_blur_the_bulk(others, rng):
    z = np.r_[rng.uniform(0.4, 0.7, 10_000), others]
    found = ax.RedshiftDistribution.from_catalog(at(z))
    grid = np.linspace(0.3, 0.8, 501)
    cumulative = np.interp(grid, found.edges, np.r_[0, found.counts.cumsum()])
    assert np.abs(cumulative - np.searchsorted(np.sort(z), grid)).max() < 0.01 * len(z)


def test_an_even_sample_has_equal_bins(rng):
    z = rng.triangular(0.4, 0.5, 0.7, 7900)
    counts, edges = np.histogram(z, 40)
    assert ax.RedshiftDistribution.from_catalog(at(z)) == ax.RedshiftDistribution(edges, counts)


@pytest.mark.parametrize("flag", [0, 9.99])
def test_correlate_leaves_flags_out_of_the_norms(flag, cosmology):
    data, randoms = (cap_survey().draw_randoms(size, rng=size) for size in (300, 600))
    options = {"bins": BINS, "cosmology": cosmology, "backend": "brute"}
    with pytest.warns(ax.XiWarning) as heard:
        found = ax.correlate(flagged(data, flag, 30), window=flagged(randoms, flag, 9), **options)
    assert [str(x.message).partition(" look")[0] for x in heard] == [
        "30 of the 300 redshifts of data",
        "9 of the 600 redshifts of window",
    ]
    assert found == ax.correlate(data[30:], window=randoms[9:], **options)
    with pytest.warns(ax.XiWarning, match="redshifts of first"):
        assert ax.count_pairs(flagged(data, flag, 30), **options) == found.counts["DD"]


def test_a_survey_of_randoms_leaves_flags_out():
    randoms = cap_survey().draw_randoms(3000, rng=1)
    with pytest.warns(ax.XiWarning, match="5 at z = 99"):
        found = ax.Survey.from_randoms(flagged(randoms, 99, 5))
    assert found == ax.Survey.from_randoms(randoms[5:])


def test_velocities_are_refused_where_distances_are_needed(cosmology):
    true = cap_survey().draw_randoms(400, rng=1)
    fast = changed(true, (true.redshift * 299792.458).round())
    survey, options = ax.Survey.from_randoms(fast), {"bins": BINS, "cosmology": cosmology}
    for call in (
        lambda: ax.correlate(fast, window=true, **options),
        lambda: ax.correlate(true, window=fast, **options),
        lambda: ax.correlate(true, window=survey, **options),
        lambda: ax.count_pairs(fast, **options),
        lambda: ax.RedshiftDistribution.from_catalog(fast),
    ):
        with pytest.raises(ax.InputError, match="divide them by c"):
            call()


@pytest.mark.filterwarnings("ignore:the map made from randoms", "ignore:the factorized")
@pytest.mark.slow_except(method="randoms")
@pytest.mark.parametrize("method", ["randoms", "factorized"])
def test_angles_ignore_the_redshifts(method):
    data, randoms = (cap_survey().draw_randoms(size, rng=size) for size in (300, 900))
    method = ax.get_method(method, **({"samples": 4096} if method == "factorized" else {}))
    options = {"bins": ax.Bins(theta=[5, 10] * u.deg), "method": method, "backend": "brute"}
    expected = ax.correlate(data.coords, window=randoms.coords, **options)
    fast = changed(data, data.redshift * 3e5)
    assert ax.correlate(fast, window=flagged(randoms, 99, 200), **options) == expected
