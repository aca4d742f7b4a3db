"""The user's own covariance, exports of a noisy one, and the mean of results."""

from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
from astropy.table import QTable

import astro_xi as ax

BOX, PROCESS = ax.PeriodicBox(120), ax.mocks.Thomas(1e-3, 4, 1.0)
BINS = ax.Bins(s=[1, 2, 3, 5, 7], mu=10)


@cache
def measure(seed=0, los="z", regions=None):
    data = PROCESS.draw(BOX, rng=seed)
    return ax.correlate(data, bins=BINS, window=BOX, los=los, regions=regions, check=False)


def with_mocks(result, first=1):
    return result.with_mock_covariance(measure(k) for k in range(first, first + 45))


def test_a_given_matrix_follows_the_result_as_its_mocks_would(tmp_path):
    north, south = with_mocks(measure()), with_mocks(measure(99), 50)
    own = [x.with_covariance(x.covariance, samples=45) for x in (north, south)]
    np.testing.assert_array_equal(own[0].covariance, north.covariance)
    own[0].write(tmp_path / "xi.fits")
    loaded = ax.Correlation.read(tmp_path / "xi.fits")
    assert (loaded == own[0], loaded.covariance_kind, loaded.samples) == (True, "given", None)
    for change in (
        lambda x: x[1:, 2:8],
        lambda x: x[::2, ::5],
        lambda x: x.rebin(ax.Bins(s=[1, 7])),
    ):
        np.testing.assert_allclose(
            change(loaded).inverse_covariance(), change(north).inverse_covariance()
        )
    ours, theirs = (x.multipoles((0, 2)).meta["covariance"] for x in (loaded, north))
    np.testing.assert_allclose(ours, theirs)
    norms = np.array([x.counts["DD"].norm for x in own])
    joined = np.tensordot((norms / norms.sum()) ** 2, [north.covariance, south.covariance], 1)
    np.testing.assert_allclose(ax.Correlation.combine(own).covariance, joined)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(3), r"shape \(2, 2\), not \(3, 3\)"),
        ([1, 1], "np.diag"),
        ([[1e-12, 5e-13], [4e-13, 1e-12]], "not symmetric"),
        ([[1, 0], [0, -1e-20]], "negative variances"),
        ([[1e10, 2], [2, 1e-10]], "not positive semi-definite"),
        ([[0, 1e-3], [1e-3, 1]], "not positive semi-definite"),
        ([[1, np.nan], [np.nan, 1]], "NaN"),
        (np.ma.masked_equal(np.eye(2), 0), "masked"),
        ("cov.txt", "matrix of numbers"),
    ],
)
def test_a_matrix_that_is_no_covariance_is_refused(matrix, message):
    result = measure()[:2, :1]
    for holder in (result, ax.DataVector({"a": result})):
        with pytest.raises(ax.InputError, match=message):
            holder.with_covariance(matrix)


def test_fitted_parameters_get_errors_that_match_their_scatter(rng):
    """The fits' variance grows by (n - 2) / (n - p + k - 2) = 2.125, and 1 + B (p - k) = 2.4.

    So the errors are 6% on the safe side. With Hartlap's factor alone they are 25% too small.
    """
    size, mocks, design = 20, 36, np.vander(np.linspace(-1, 1, 20), 2)
    pairs = ax.PairCounts(ax.Bins(s=np.arange(size + 1)), np.ones(size), 1)
    result, fits, variances = ax.Correlation({"DD": pairs}, "DD"), [], []
    for _ in range(1500):
        noisy = result.with_covariance(np.cov(rng.normal(size=(size, mocks))), samples=mocks)
        weights = design.T @ noisy.inverse_covariance(parameters=2)
        variances.append((covariance := np.linalg.inv(weights @ design)).diagonal())
        fits.append(np.sum((covariance @ weights) ** 2, axis=1))  # the variance over all data
    ratios = np.sqrt(np.mean(variances, 0) / np.mean(fits, 0))
    np.testing.assert_allclose(ratios, np.sqrt(2.4 / 2.125), rtol=0.02)
    for parameters, message in ((0, "from 1 to 20"), (21, "from 1 to 20"), (2, "more than 24")):
        with pytest.raises(ax.InputError, match=message):
            result.with_covariance(np.eye(size), samples=24).inverse_covariance(
                parameters=parameters
            )


EXPORTS = {
    "lsstypes": lambda x, path: x.write(path / "c.h5", format="lsstypes-covariance", ells=(0, 2)),
    "table": lambda x, path: x.multipoles((0, 2)).write(path / "c.ecsv"),
    "vector": lambda x, path: ax.DataVector({"a": x.multipoles((0, 2))}).write(path / "c.fits"),
}


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize(
    ("mocks", "message"), [(8, "singular"), (20, "noisy.*20 samples"), (45, "")]
)
def test_an_export_says_if_its_covariance_is_singular_or_noisy(export, mocks, message, tmp_path):
    result = measure().with_mock_covariance(measure(k) for k in range(1, 1 + mocks))
    with pytest.warns(ax.XiWarning, match=message) if message else nullcontext():
        EXPORTS[export](result, tmp_path)
    result.multipoles((0, 2)).write(tmp_path / "errors_alone.csv")
    if export == "table":
        assert QTable.read(tmp_path / "c.ecsv").meta["samples"] == mocks


def test_the_mean_of_mocks_has_the_error_of_a_mean():
    mocks = [measure(k) for k in range(1, 46)]
    xi = np.array([x.xi.ravel() for x in mocks])
    with_errors = [x.with_mock_covariance(mocks) for x in mocks[:5]]
    for mean, count in (
        (ax.Correlation.mean(iter(mocks)), 45),
        (ax.Correlation.mean(with_errors), 5),
    ):
        np.testing.assert_allclose(mean.xi.ravel(), xi[:count].mean(axis=0))
        np.testing.assert_allclose(mean.covariance, np.cov(xi.T) / count)
    poisson = [x.with_poisson_errors() for x in mocks[:4]]
    np.testing.assert_allclose(
        ax.Correlation.mean(poisson).covariance, sum(x.covariance for x in poisson) / 16
    )


def test_the_mean_of_three_axes_keeps_their_correlation():
    axes = [measure(0, los, 64) for los in "xyz"]
    mean = ax.Correlation.mean(axes)
    np.testing.assert_allclose(mean.xi, np.mean([x.xi for x in axes], axis=0))
    np.testing.assert_allclose(mean.samples, np.mean([x.samples for x in axes], axis=0), atol=0.02)
    ours, one = (x.multipoles((0, 2)) for x in (mean, axes[0]))
    np.testing.assert_allclose(ours["xi_0_error"], one["xi_0_error"], rtol=0.01)  # the same pairs
    assert (ours["xi_2_error"] < 0.1 * one["xi_2_error"]).all()  # P_2 sums to 0 over the axes
    assert (mean.regions, mean.los) == (axes[0].regions, None)
    with pytest.raises(ax.InputError, match="different regions"):
        ax.Correlation.mean([axes[0], measure(0, "y", 27)])


def test_three_axes_are_not_taken_for_three_mocks():
    axes = [measure(0, los) for los in "xyz"]
    assert ax.Correlation.mean(axes).covariance is None
    with pytest.warns(ax.XiWarning, match="keeps the errors of one"):
        mean = ax.Correlation.mean(x.with_poisson_errors() for x in axes)
    ours, one = (x.multipoles(0)["xi_0_error"] for x in (mean, axes[0].with_poisson_errors()))
    np.testing.assert_allclose(ours, one)
    monopoles = [x.rebin(ax.Bins(s=BINS.s)) for x in axes]
    with pytest.warns(ax.XiWarning, match="independent="):
        assert ax.Correlation.mean(monopoles).covariance is None
    assert ax.Correlation.mean(monopoles, independent=True).covariance_kind == "mocks"
    for bad in ([], measure(), [measure(), measure()[1:]]):
        with pytest.raises(ax.InputError):
            ax.Correlation.mean(bad)
