"""The Poisson variance of a weighted count is the sum of (w1 w2)^2 over its pairs."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import Planck18
from support.helpers import ROUGH_JACKKNIFE, cap_survey, cartesian, double_loop, separations
from support.small_survey import DATA

import astro_xi as ax

WEIGHTS = {
    "mild": lambda depth, rng: 1 / (1 + depth),
    "fkp": lambda depth, rng: 1 / (1 + 8 * depth),
    "step": lambda depth, rng: np.where(depth < 0.15, 1, 0.15),
    "independent": lambda depth, rng: rng.lognormal(0, 0.6, len(depth)),
    "signed": lambda depth, rng: depth - 0.2,
}


def variance_of(counts):
    """Return the variance of the count itself, in each bin."""
    result = ax.Correlation.from_counts({"DD": counts}, "DD").with_poisson_errors()
    return (np.asarray(result.to_table()["xi_error"]) * counts.norm).reshape(counts.bins.shape) ** 2


@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("name", WEIGHTS)
def test_the_variance_is_the_sum_of_squares(name, cross, rng):
    """The sets are large enough to be sampled, and a count with w^2 is the exact answer."""
    sets = [rng.random((30_000, 3)) for _ in range(1 + cross)]
    weights = [WEIGHTS[name](x[:, 2], rng) for x in sets]
    options = {"bins": ax.Bins(s=[0.01, 0.03, 0.06, 0.1, 0.15, 0.2], mu=2)}
    found, exact = (
        ax.count_pairs(
            *(cartesian(x, weight=w**k) for x, w in zip(sets, weights, strict=True)), **options
        )
        for k in (1, 2)
    )
    np.testing.assert_allclose(variance_of(found), exact.counts * (2 - cross), rtol=0.05)


class Watching(type(ax.get_backend("kdtree"))):
    def __init__(self):
        super().__init__()
        self.pairs = []

    def count(self, geometry, first, second, execution):
        plain = first._replace(weights=None)
        self.pairs.append(super().count(geometry, plain, second, execution).sum())
        return super().count(geometry, first, second, execution)


@pytest.mark.parametrize("name", ["mild", "fkp", "equal"])
def test_few_pairs_of_a_large_count_are_counted_again(name, rng):
    points, backend = rng.random((60_000, 3)), Watching()
    weight = WEIGHTS[name](points[:, 2], rng) if name in WEIGHTS else np.full(len(points), 3.0)
    bins = ax.Bins(s=np.linspace(0, 0.2, 11))
    ax.count_pairs(cartesian(points, weight=weight), bins=bins, backend=backend)
    assert (
        sum(backend.pairs[1:]) <= {"mild": 0.05, "fkp": 0.15, "equal": 0}[name] * backend.pairs[0]
    )


@ROUGH_JACKKNIFE
def test_the_variance_survives_slices_sums_files_and_the_cache(rng, tmp_path):
    points, bins = rng.uniform(0, 10, (500, 3)), ax.Bins(s=[0, 1, 2, 3])
    weight = WEIGHTS["step"](points[:, 2] / 10, rng)
    exact = 2 * double_loop(points, bins=bins, w1=weight**2)
    options = {"bins": bins, "window": ax.Box([10] * 3), "cache": tmp_path, "regions": 2}
    for _ in range(2):
        result = ax.correlate(cartesian(points, weight=weight), check=False, **options)
    result.write(tmp_path / "xi.fits")
    dd = ax.Correlation.read(tmp_path / "xi.fits").counts["DD"]
    np.testing.assert_allclose(variance_of(dd), exact)
    np.testing.assert_allclose(variance_of(dd[1:]), exact[1:])
    np.testing.assert_allclose(variance_of(dd.rebin(ax.Bins(s=[0, 3]))), exact.sum())
    plain = ax.count_pairs(cartesian(points), bins=bins)
    np.testing.assert_allclose(
        variance_of(replace(dd, regions=None) + plain), exact + 2 * plain.counts
    )
    bare = ax.PairCounts(bins, dd.counts, dd.norm, pair_weight=dd.pair_weight)
    np.testing.assert_allclose(variance_of(bare), 2 * dd.counts * dd.pair_weight)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("pi", [[0, 3], [-3, 0, 3]], ids=str)
def test_a_pair_of_two_shared_objects_is_one_pair_in_both_orders(pi, weighted, rng):
    points, bins = rng.uniform(0, 12, (600, 3)), ax.Bins(rp=[0, 3], pi=pi)
    w1, w2 = (rng.uniform(1, 3, 600) if weighted else np.ones(600) for _ in range(2))
    w1[400:] = 0
    result = ax.correlate(
        cartesian(points[:400], weight=w1[:400] if weighted else None),
        cartesian(points, weight=w2 if weighted else None),
        bins=bins,
        window=ax.PeriodicBox(12),
        estimator="DD",
        backend="brute",
    )
    _, rp, along = separations(points, points, "z", 12)
    along = along if pi[0] < 0 else np.abs(along)
    inside = (rp < 3)[..., None] & (pi[:-1] <= along[..., None]) & (along[..., None] < pi[1:])
    added = np.outer(w1, w2)[..., None] * inside
    by_pair = (added + added.swapaxes(0, 1))[np.triu_indices(600, 1)] / result.counts["DD"].norm
    np.testing.assert_allclose(result.with_poisson_errors().covariance, by_pair.T @ by_pair, 1e-6)


@pytest.mark.slow
def test_histograms_keep_the_variance(tmp_path):
    weight = np.where(DATA.redshift > 0.22, 1, 0.15)
    data = ax.Catalog.from_sky(DATA.coords, redshift=DATA.redshift, weight=weight)
    options = {"bins": ax.Bins(s=[20, 40, 60] * u.Mpc), "window": cap_survey(), "samples": 1 << 18}
    options["check"] = False  # the window lacks the weights
    ax.Histograms.build(data, cosmologies=[Planck18], **options).write(tmp_path / "h.fits")
    histograms = ax.Histograms.read(tmp_path / "h.fits")
    binned, exact = (histograms.correlate(Planck18, exact=x).counts["DD"] for x in (False, True))
    np.testing.assert_allclose(variance_of(binned), variance_of(exact), rtol=1e-6)
