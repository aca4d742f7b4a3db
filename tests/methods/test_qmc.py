import astropy.units as u
import numpy as np
import pytest
from scipy import stats
from support.helpers import assert_within, cartesian

import astro_xi as ax

BOX, BINS = ax.Box([1, 0.8, 0.6]), ax.Bins(s=[0.01, 0.05, 0.2, 0.5])
ALONG_AN_AXIS = [
    {"s": [0, 0.3, 0.9], "mu": [-1, -0.3, 0.6, 1]},
    {"rp": [0.1, 0.3, 0.7], "pi": [-0.5, 0.1, 0.2]},
]


def qmc(**options):
    return ax.get_method("qmc", **options)


@pytest.fixture(scope="module")
def data():
    return ax.mocks.Thomas(4000, 5, 0.02).draw(BOX, rng=1)


@pytest.mark.slow
@pytest.mark.parametrize("with_data", [False, True])
@pytest.mark.parametrize("form", ["auto", "shell", "pairs"])
def test_error_bars_are_calibrated(data, with_data, form):
    data, bins = data[:200] if with_data else None, ax.Bins(s=[0.1, 0.2, 0.35, 0.5], mu=2)
    exact, scores = ax.expected_pairs(BOX, data, bins=bins).normalized, []
    for seed in range(25):
        found = ax.expected_pairs(
            BOX, data, bins=bins, method=qmc(tolerance=2e-3, rng=seed, rr=form, dr=form)
        )
        assert (found.error <= 2e-3 * found.normalized).all()
        scores.append((found.normalized - exact) / found.error)
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.25
    assert abs(np.mean(scores)) < 0.35


@pytest.mark.slow
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("los", ["x", "y"])
@pytest.mark.parametrize("axes", ALONG_AN_AXIS)
def test_it_confirms_the_analytic_terms_along_an_axis(ndim, los, axes, rng):
    box = ax.Box(BOX.size[:ndim])
    lopsided = cartesian(box.size * rng.random((300, ndim)) ** 2, weight=rng.random(300))
    exact, found = (
        ax.correlate(lopsided, bins=ax.Bins(**axes), window=box, los=los, method=method)
        for method in ("analytic", qmc(tolerance=1e-3))
    )
    for term in ("DR", "RD", "RR"):
        assert_within(
            found.counts[term].normalized, exact.counts[term].normalized, found.counts[term].error
        )
    assert_within(found.xi, exact.xi, found.error)


@pytest.mark.slow
def test_the_error_of_xi_is_calibrated_and_survives_rebinning(data):
    bins, coarse = ax.Bins(s=[0.1, 0.2, 0.3], mu=4), ax.Bins(s=[0.1, 0.3])
    results = [
        ax.correlate(data, bins=bins, window=BOX, method=qmc(points=1024, rng=k)) for k in range(40)
    ]
    for group in (results, [x.rebin(coarse) for x in results]):
        ratio = np.std([x.xi for x in group], axis=0) / np.mean([x.error for x in group], axis=0)
        assert 0.7 < ratio.mean() < 1.3


@pytest.mark.parametrize("sequence", ["sobol", "halton"])
def test_a_seed_fixes_the_result_on_any_number_of_threads(data, sequence):
    first, again, other = (
        ax.expected_pairs(
            BOX,
            data,
            bins=BINS,
            threads=threads,
            method=qmc(tolerance=3e-3, rng=seed, sequence=sequence),
        )
        for seed, threads in ((3, 1), (3, 3), (4, 1))
    )
    assert first == again != other
    assert_within(first.normalized, ax.expected_pairs(BOX, data, bins=BINS).normalized, first.error)


def test_the_cap_gives_a_warning_with_the_accuracy_reached():
    with pytest.warns(ax.XiWarning, match="cap .* relative error of up to") as caught:
        found = ax.expected_pairs(BOX, bins=BINS, method=qmc(tolerance=1e-7, max_points=2048))
    assert f"{(found.error / found.normalized).max():.2g}" in str(caught[0].message)


def test_objects_whose_shell_is_inside_cost_nothing():
    found = ax.expected_pairs(
        BOX, cartesian([[0.5, 0.4, 0.3]]), bins=ax.Bins(s=[0, 0.1]), method="qmc"
    )
    assert found.normalized[0] == pytest.approx(4 / 3 * np.pi * 0.1**3 / 0.48, rel=1e-14)
    assert found.error[0] < 1e-17


def test_bins_beyond_the_diameter_are_empty():
    found = ax.expected_pairs(BOX, bins=ax.Bins(s=[0.2, 0.4, 2, 3]), method=qmc(tolerance=1e-2))
    assert (found.normalized > 0).tolist() == [True, True, False]


def test_a_selection_that_is_a_ball_in_another_unit():
    inside = ax.Selection(
        lambda x: 0.3 * (np.linalg.norm(x, axis=1) < 1000),
        ax.Box([2000] * 3 * u.kpc, [-1000] * 3 * u.kpc),
    )
    bins, point = ax.Bins(s=[0.1, 0.6, 1.5] * u.Mpc), cartesian([[0.7, 0, 0.1]] * u.Mpc)
    for data in (None, point):
        found = ax.expected_pairs(inside, data, bins=bins, method=qmc(tolerance=1e-3))
        assert_within(
            found.normalized,
            ax.expected_pairs(ax.Ball(1 * u.Mpc, [0, 0, 0]), data, bins=bins).normalized,
            found.error,
        )


@pytest.mark.parametrize("data", [None, cartesian([[0.1, 0.1], [0.9, 0.05]])])
@pytest.mark.parametrize("form", ["auto", "pairs"])
def test_the_scale_of_a_selection_changes_neither_counts_nor_errors(data, form):
    def measured(scale):
        strips = ax.Selection(
            lambda x: scale * (np.abs(x[:, 0] - 0.5) > 0.35) * (1 + x[:, 1]), ax.Box([1, 0.2])
        )
        method, bins = qmc(points=256, rr=form, dr=form), ax.Bins(s=[0, 0.3, 0.6, 1])
        found = ax.expected_pairs(strips, data, bins=bins, method=method, backend="brute")
        return found.normalized, found.error

    value, error = measured(1)
    assert (value > 0).tolist() == [True, False, True]  # no pair spans a part of the gap
    for scale in (1e-200, 1e-6, 1e6, 1e200):
        np.testing.assert_allclose(measured(scale), (value, error), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("with_data", [False, True])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_error_of_a_gaussian_selection_is_calibrated(with_data, scale):
    window = ax.Selection(lambda x: scale * np.exp(-(x**2).sum(1) / 2), ax.Box([12, 12], [-6, -6]))
    edges, data = np.array([0, 0.2, 1, 2.5, 4]), cartesian([[1.0, 1.0]]) if with_data else None
    squared_separation = stats.ncx2(2, 2) if with_data else stats.chi2(2, scale=2)
    exact, scores = np.diff(squared_separation.cdf(edges**2)), []
    for seed in range(20):
        method = qmc(points=1024, rng=seed)
        found = ax.expected_pairs(window, data, bins=ax.Bins(s=edges), method=method)
        scores.append((found.normalized - exact) / found.error)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.35


@pytest.mark.slow
def test_a_mock_thinned_by_a_selection():
    def probability(x):
        return (0.2 + 0.8 * x[:, 0]) * (np.hypot(x[:, 1] - 0.4, x[:, 2] - 0.3) > 0.15)

    mock, window = ax.mocks.Thomas(40_000, 3, 0.004), ax.Selection(probability, BOX)
    bins = ax.Bins(s=[0.002, 0.008, 0.02, 0.1])
    results = [
        ax.correlate(
            mock.draw(window, rng=k), bins=bins, window=window, method=qmc(tolerance=1e-3, rng=k)
        )
        for k in range(12)
    ]
    xi = np.array([result.xi for result in results])
    assert_within(xi.mean(axis=0), mock.binned_xi(bins), xi.std(axis=0, ddof=1) / np.sqrt(12))


def test_two_different_windows():
    left, right = ax.Box([1, 1]), ax.Box([1, 1], [1, 0])
    bins = ax.Bins(s=[0.2, 0.7, 1.4])
    both, one = (ax.expected_pairs(x, bins=bins).normalized for x in (ax.Box([2, 1]), left))
    found = ax.expected_pairs(left, window2=right, bins=bins)
    assert found.method == "qmc"
    assert_within(found.normalized, 2 * both - one, found.error)


@pytest.mark.parametrize(
    ("probability", "message"),
    [
        (lambda x: x[:, 0] - 0.5, r"negative or not finite at \d+ of \d+"),
        (lambda x: np.full(len(x), np.nan), r"negative or not finite at \d+ of \d+"),
        (lambda x: x, "one value per position"),
        (lambda x: 0 * x[:, 0], "0 everywhere"),
    ],
)
def test_bad_selections(probability, message):
    with pytest.raises(ValueError, match=message):
        ax.expected_pairs(ax.Selection(probability, BOX), bins=BINS, method=qmc(max_points=1 << 14))


def test_auto_takes_the_most_accurate_method(data):
    smu = ax.Bins(s=[0.1, 0.2], mu=1)
    for window, options, method in (
        (BOX, {}, "analytic"),
        (BOX, {"los": "midpoint"}, "qmc"),
        (ax.Ball(1, [0.5, 0.4, 0.3]), {}, "qmc"),
        (data[::2], {}, "randoms"),
    ):
        result = ax.correlate(data[1::2], bins=smu, window=window, check=False, **options)
        assert result.method == method
    with pytest.raises(ax.UnsupportedError, match="'analytic' cannot do this: .* in a box only"):
        ax.correlate(data, bins=smu, window=BOX, los="first", method="analytic")


@pytest.mark.parametrize(
    "options", [{"tolerance": 0}, {"points": 0}, {"rr": "x"}, {"sequence": "r2"}, {"tol": 0.1}]
)
def test_bad_options(options):
    with pytest.raises(ax.InputError):
        qmc(**options)


class Doubled(ax.Window):
    """A user's own window, with only the members that the manual asks for."""

    ndim = 2

    def __init__(self, side):
        self._side = side

    def domain(self, space):
        return DoubledDomain(float(space.length(self._side)))

    def definition(self):
        return (self._side,)


class DoubledDomain(ax.Domain):
    def __init__(self, side):
        self.low, self.high = np.zeros(2), np.array([2 * side, side])
        self.volume, self.dimensions = 2 * side**2, 2

    def sample(self, uniform):
        return ax.backends.Points(uniform * self.high)

    def density(self, positions):
        return 1.0 * ((positions >= 0) & (positions <= self.high)).all(axis=1)


def test_a_window_of_the_users_own(rng, tmp_path):
    data, options = cartesian(rng.random((500, 2)) * [2, 1]), {"bins": ax.Bins(s=[0.1, 0.2, 0.4])}
    found = ax.correlate(data, window=Doubled(1), regions=4, cache=tmp_path, **options)
    assert_within(found.xi, ax.correlate(data, window=ax.Box([2, 1]), **options).xi, found.error)
    assert (found.method, found.covariance_kind) == ("qmc", "jackknife")
    assert len(list(tmp_path.iterdir())) == 3
