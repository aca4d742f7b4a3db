"""The jackknife and the bootstrap against the scatter of mocks, and the warnings of limits."""

from contextlib import nullcontext

import numpy as np
import pytest

import astro_xi as ax

BOX, OPEN = ax.PeriodicBox(250), ax.Box([250, 250, 250])
EDGES = [1, 2, 4, 8, 14]
PROCESSES = {
    "Poisson": ax.mocks.Poisson(5e-4),
    "haloes of 3": ax.mocks.Thomas(5e-4, 3, 1.0),
    "haloes of 20": ax.mocks.Thomas(5e-4, 20, 1.0),
    "lognormal": ax.mocks.Lognormal(
        5e-4, lambda k: 4e3 * np.exp(-((5 * k) ** 2)), growth_rate=0.5, cell_size=5
    ),
}


def measure(process, seed, window=BOX, edges=EDGES, **options):
    return ax.correlate(
        process.draw(window, rng=seed), bins=ax.Bins(s=edges), window=window, check=False, **options
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "window", "second"),
    [
        ("Poisson", "periodic", "mu"),
        ("haloes of 20", "periodic", "pi"),
        ("lognormal", "periodic", "mu"),
        ("haloes of 3", "open", "pi"),
        ("haloes of 20", "randoms", None),
    ],
)
def test_errors_are_within_15_percent_of_the_scatter_of_400_mocks(process, window, second):
    bins = {"mu": ax.Bins(s=EDGES, mu=8), "pi": ax.Bins(rp=EDGES, pi=[0, 5, 10])}.get(
        second, ax.Bins(s=EDGES)
    )
    box, results = BOX if window == "periodic" else OPEN, []
    for seed in range(400):
        given = ax.mocks.Poisson(4e-3).draw(box, rng=seed + 400) if window == "randoms" else box
        regions = ax.make_regions(box, 27) if seed < 60 else None
        data = PROCESSES[process].draw(box, rng=seed)
        results.append(ax.correlate(data, bins=bins, window=given, regions=regions, check=False))

    def vector(result):
        if len(result.bins.axes) == 2:
            result = result.multipoles((0, 2)) if second == "mu" else result.projected()
        return ax.DataVector({"view": result})

    scatter = np.std([vector(x).values for x in results], axis=0, ddof=1)
    for kind in (results[:60], [x.with_bootstrap(200) for x in results[:60]]):
        variance = np.mean([vector(x).covariance.diagonal() for x in kind], axis=0)
        np.testing.assert_allclose(np.sqrt(variance), scatter, rtol=0.15)


def test_within_haloes_the_error_is_that_of_the_number_of_haloes():
    """xi goes as 1 / N, and N haloes of m have the relative variance (1 + O(1 / m)) / N."""
    result = measure(ax.mocks.Thomas(2e-3, 40, 1.0), 0, edges=[0, 4], regions=216)
    expected = result.xi[0] / np.sqrt(2e-3 * 250**3 / 40)
    for kind in (result, result.with_bootstrap()):
        assert np.sqrt(kind.covariance[0, 0]) == pytest.approx(expected, rel=0.15)
    assert np.sqrt(result.with_jackknife(convention="pycorr").covariance[0, 0]) < 0.6 * expected


def test_regions_that_are_not_independent_draw_a_warning():
    wide = ax.mocks.Thomas(3e-4, 40, 12.0)
    with pytest.warns(ax.XiWarning, match="clustering reaches across.*larger regions.*mocks"):
        measure(wide, 0, edges=[4, 14, 22, 32], regions=125)
    with pytest.warns(ax.XiWarning, match="no larger than the separations from s = 30 on"):
        measure(wide, 0, edges=[30, 45, 60], regions=125)
    for process in (PROCESSES["Poisson"], PROCESSES["haloes of 20"]):  # whose errors are right
        measure(process, 0, edges=[4, 14, 22, 32], regions=125)
    measure(PROCESSES["Poisson"], 0, edges=[30, 45, 60], regions=125)


@pytest.mark.parametrize("estimator", ["natural", "davis-peebles", "hewett"])
def test_an_estimator_that_sees_the_borders_draws_a_warning(estimator):
    result = measure(ax.mocks.Poisson(1e-3), 0, OPEN, [1, 2, 4, 22, 32], regions=64)
    assert (result.with_estimator("hamilton").covariance.diagonal() > 0).all()
    with pytest.warns(ax.XiWarning, match="too large from s = (4|22) on.*landy-szalay"):
        noisy = result.with_estimator(estimator)
    assert noisy.covariance[-1, -1] > 1.5 * result.covariance[-1, -1]
    result[:2].with_estimator(estimator)


def test_counts_that_a_formula_does_not_use_leave_its_errors_alone(rng):
    data = PROCESSES["haloes of 3"].draw(BOX, rng=0)
    plain = measure(PROCESSES["haloes of 3"], 0, edges=[1, 2, 4], regions=27)
    marked = ax.Catalog.from_cartesian(data.positions, weight=rng.uniform(0.5, 1.5, len(data)))
    counts = {"WW": ax.count_pairs(marked, bins=plain.bins, period=250, regions=plain.regions)}
    alone, among = (
        ax.Correlation.from_counts(counts | x, "WW / DD")
        for x in ({"DD": plain.counts["DD"]}, dict(plain.counts))
    )
    np.testing.assert_array_equal(among.covariance, alone.covariance)


@pytest.mark.parametrize("convention", [None, "pycorr"])
@pytest.mark.parametrize("format", ["fits", "lsstypes"])
def test_a_file_keeps_the_convention(convention, format, tmp_path):
    result = measure(PROCESSES["haloes of 20"], 0, regions=27).with_jackknife(convention=convention)
    result.write(tmp_path / "xi", format=format)
    np.testing.assert_allclose(ax.Correlation.read(tmp_path / "xi").covariance, result.covariance)


@pytest.mark.parametrize(
    ("mu", "warned"), [(5, True), (10, True), (30, False), (np.linspace(-1, 1, 21), True)]
)
def test_multipoles_from_few_bins_of_mu_are_warned_of_or_corrected(mu, warned):
    bins, truth = ax.Bins(s=[24, 30], mu=mu), np.polynomial.Legendre([0.2, 0, -0.15, 0, 0.02])
    xi = np.diff(truth.integ()(bins.mu)) / np.diff(bins.mu)
    result = ax.Correlation({"DD": ax.PairCounts(bins, xi[None], 1)}, "DD")
    corrected = result.multipoles(corrected=True)
    np.testing.assert_allclose([corrected[f"xi_{k}"][0] for k in (0, 2, 4)], truth.coef[::2])
    with pytest.warns(ax.XiWarning, match="bins of mu.*xi_4") if warned else nullcontext():
        plain = result.multipoles()
    assert (abs(plain["xi_4"][0] / 0.02 - 1) > 0.02) == warned
    assert result.multipoles(0)["xi_0"][0] == pytest.approx(0.2)


def test_empty_regions_are_no_samples():
    part, regions = ax.Box([250, 250, 250 * 2 / 3]), ax.make_regions(OPEN, 27)
    data, randoms = (ax.mocks.Poisson(x).draw(part, rng=k) for k, x in enumerate((5e-4, 2e-3)))
    result = ax.correlate(data, bins=ax.Bins(s=[8, 14]), window=randoms, regions=regions)
    assert result.inverse_covariance() @ result.covariance == pytest.approx(15 / 17)
