import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from support.helpers import assert_within, cartesian, reference_table

import astro_xi as ax

EAGLE_WINDOWS = {
    "cube": ax.Box([50, 50, 50]),
    "slab": ax.Box([50, 20, 8]),
    "rectangle": ax.Box([50, 20]),
    "ball": ax.Ball(25, [25, 25, 25]),
    "disc": ax.Ball(25, [25, 25]),
}


def expected(window, points=None, **options):
    data = None if points is None else cartesian(points)
    return ax.expected_pairs(window, data, method="analytic", **options).normalized


@pytest.mark.slow
@pytest.mark.parametrize("name", EAGLE_WINDOWS)
@pytest.mark.remote_data
def test_eagle_by_both_methods(name):
    reference, window = reference_table("eagle_analytic"), EAGLE_WINDOWS[name]
    reference = reference[reference["window"] == name]
    points = ax.datasets.load("eagle").positions.value[:, : window.ndim]
    inside = (
        np.all(points <= window.size, 1)
        if isinstance(window, ax.Box)
        else np.linalg.norm(points - 25, axis=1) <= 25
    )
    assert inside.sum() == reference["n"][0]
    bins = ax.Bins(s=np.unique([reference["s_lo"], reference["s_hi"]]))
    for term, data in (("RR", None), ("DR", cartesian(points[inside]))):
        exact = ax.expected_pairs(window, data, bins=bins)
        assert (exact.method, exact.error) == ("analytic", None)
        np.testing.assert_allclose(exact.normalized, reference[term], rtol=1e-9)
        sampled = ax.expected_pairs(
            window, data, bins=bins, method=ax.get_method("qmc", tolerance=1e-3)
        )
        assert_within(sampled.normalized, reference[term], sampled.error, sigmas=4)


@pytest.mark.parametrize(
    ("window", "unbounded", "percent"),
    [
        (ax.Box([1, 1]), lambda r: 2 * np.pi * r, [0.13, 1.3, 14, 32, 85]),
        (ax.Box([1, 1, 1]), lambda r: 4 * np.pi * r**2, [0.15, 1.5, 17, 38, 100]),
        (ax.Ball(1, [0, 0]), lambda r: 2 * r, [0.064, 0.64, 6.8, 15, 34]),
        (ax.Ball(1, [0, 0, 0]), lambda r: 3 * r**2, [0.075, 0.76, 8.1, 18, 42]),
    ],
)
def test_the_rows_without_corrections_in_table_1_of_he(window, unbounded, percent):
    found = []
    for r in (0.001, 0.01, 0.1, 0.2, 0.4):
        density = expected(window, bins=ax.Bins(s=[r - 1e-9, r + 1e-9]))[0] / 2e-9
        found.append(float(f"{100 * (unbounded(r) / density - 1):.2g}"))
    assert found == percent


@given(
    seed=st.integers(0, 2**32),
    ndim=st.sampled_from([2, 3]),
    kind=st.sampled_from(["ball", "s", "mu", "pi"]),
)
def test_probabilities_add_up_to_one_and_none_is_negative(seed, ndim, kind):
    rng = np.random.default_rng(seed)
    sides, origin = 10 ** rng.uniform(-1, 1, ndim), rng.normal(size=ndim)
    window = ax.Ball(sides[0] / 2, origin) if kind == "ball" else ax.Box(sides, origin)
    shares = np.where(
        rng.random((20, ndim)) < 0.5, rng.choice([0, 0.5, 1], (20, ndim)), rng.random((20, ndim))
    )
    points = (
        origin + sides[0] * (shares - 0.5) / np.sqrt(ndim)
        if kind == "ball"
        else origin + sides * shares
    )
    top, low = 1.01 * np.linalg.norm(sides), rng.choice([0, -1])
    first, second = (np.r_[start, np.sort(rng.uniform(start, 1, 5)), 1] for start in (0, low))
    axes = {"mu": {"s": top * first, "mu": second}, "pi": {"rp": top * first, "pi": top * second}}
    for data in (None, points):
        found = expected(window, data, bins=ax.Bins(**axes.get(kind, {"s": top * first})))
        assert found.sum() == pytest.approx(1, abs=1e-10)
        assert found.min() > -1e-12


@pytest.mark.parametrize("ndim", [2, 3])
def test_points_at_the_centre_or_on_a_face_edge_or_corner(ndim):
    bins = ax.Bins(s=[0, 1e-9, 2e-9, 0.3, 0.3 + 1e-12, 1])
    low, high = bins.s[:-1], bins.s[1:]
    whole = (high - low) * (
        np.pi * (high + low) if ndim == 2 else 4 / 3 * np.pi * (high**2 + high * low + low**2)
    )
    for faces in range(ndim + 1):
        point = [[0.0, 2.0, 0.0][k] if k < faces else 1.0 for k in range(ndim)]
        np.testing.assert_allclose(
            expected(ax.Box([2] * ndim), [point], bins=bins), whole / 2**faces / 2**ndim, rtol=1e-12
        )
    ball, volume = ax.Ball(1, [0] * ndim), np.pi if ndim == 2 else 4 * np.pi / 3
    np.testing.assert_allclose(expected(ball, [[0] * ndim], bins=bins), whole / volume, rtol=1e-12)
    rim = (
        (lambda r: 2 * r * np.arccos(r / 2))
        if ndim == 2
        else (lambda r: 2 * np.pi * r**2 * (1 - r / 2))
    )
    on_the_rim = [quad(rim, a, b, epsabs=0)[0] / volume for a, b in zip(low, high, strict=True)]
    np.testing.assert_allclose(expected(ball, np.eye(ndim)[:1], bins=bins), on_the_rim, rtol=1e-11)


def test_rr_keeps_its_digits_in_tiny_thin_and_last_bins():
    for low, high in ((0, 1e-10), (0.7, 0.7 + 1e-12)):
        cube = quad(
            lambda r: r**2 * (4 * np.pi - 6 * np.pi * r + 8 * r**2 - r**3), low, high, epsabs=0
        )[0]
        assert expected(ax.Box([1, 1, 1]), bins=ax.Bins(s=[low, high]))[0] == pytest.approx(
            cube, rel=1e-9, abs=0
        )
    gap = 1e-4  # only opposite corners are this far apart: the integral over a simplex
    last = expected(ax.Box([1, 1, 1]), bins=ax.Bins(s=[np.sqrt(3) - gap, 2]))[0]
    assert last == pytest.approx(8 * (np.sqrt(3) * gap) ** 6 / 720, rel=1e-3, abs=0)


def test_weights_units_and_position(rng):
    points, weight, edges = rng.uniform(0, 3, (5, 3)), rng.uniform(-1, 3, 5), np.array([0.5, 2, 4])
    singly = [expected(ax.Box([3, 3, 3]), [x], bins=ax.Bins(s=edges)) for x in points]
    moved = cartesian((points - 7) * u.Mpc, weight=weight)
    found = ax.expected_pairs(
        ax.Box([3000] * 3 * u.kpc, [-7] * 3 * u.Mpc), moved, bins=ax.Bins(s=edges * 1e6 * u.pc)
    )
    np.testing.assert_allclose(found.normalized, np.average(singly, 0, weight), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_periodic_box_is_unbiased_for_few_points(ndim, rng):
    """With N^2 in place of N(N - 1), the mean would be -0.1."""
    edges = np.array([0.1, 0.3, 0.5])
    for bins in (ax.Bins(s=edges, mu=[-1, 0.3, 1]), ax.Bins(rp=edges, pi=edges)):
        options = {"bins": bins, "window": ax.PeriodicBox(1), "backend": "brute"}
        xi = np.array(
            [ax.correlate(cartesian(rng.random((10, ndim))), **options).xi for _ in range(400)]
        )
        assert_within(xi.mean(axis=0), 0, xi.std(axis=0) / 20, sigmas=4)
        assert xi.std(axis=0).min() / 20 < 0.025


@pytest.mark.slow
@pytest.mark.parametrize("window", [*EAGLE_WINDOWS.values(), ax.PeriodicBox(50)], ids=repr)
def test_the_known_xi_of_a_mock_is_recovered(window):
    ndim, bins = window.ndim or 3, ax.Bins(s=[0.05, 0.2, 0.5, 1, 3])
    mock = ax.mocks.Thomas(0.5 if ndim == 3 else 4, 3, 0.15, ndim=ndim)
    xi = np.array(
        [ax.correlate(mock.draw(window, rng=k), bins=bins, window=window).xi for k in range(16)]
    )
    assert_within(xi.mean(axis=0), mock.binned_xi(bins), xi.std(axis=0, ddof=1) / 4)


@pytest.mark.slow
def test_a_bao_shell_is_recovered_in_a_cross_correlation():
    mock, window = (
        ax.mocks.Shell(2e-4, 105 * ax.Mpc_h, 5 * ax.Mpc_h, paired=0.8),
        ax.Box([900] * 3 * ax.Mpc_h),
    )
    bins, galaxies = ax.Bins(s=np.linspace(85, 125, 9) * ax.Mpc_h), mock.draw(window, rng=1)
    result = ax.correlate(
        galaxies[::2], galaxies[1::2], bins=bins, window=window
    ).with_poisson_errors()
    error = np.sqrt(np.diag(result.covariance))
    assert_within(result.xi, mock.binned_xi(bins), error, sigmas=4)
    assert (result.xi / error).max() > 4


@pytest.mark.parametrize(
    "window",
    [ax.Box([1, 1]), ax.Ball(1, [0.5, 0.5]), ax.Selection(lambda x: x[:, 0] < 2, ax.Box([9, 9]))],
)
def test_objects_outside_are_an_error(window):
    with pytest.raises(ValueError, match="2 of 4 objects"):
        ax.correlate(
            cartesian([[0.5, 0.5], [1, 1], [2, 1], [3, 1]]), bins=ax.Bins(s=[0, 1]), window=window
        )


@pytest.mark.parametrize(
    "make",
    [
        lambda: ax.Box(5), lambda: ax.Box([1, 0]), lambda: ax.Box([1, 1], [0, 0, 0]),
        lambda: ax.Box([1, 1] * u.Mpc, [1, 1]), lambda: ax.Ball(np.nan, [0, 0]),
        lambda: ax.Ball(1, 0), lambda: ax.PeriodicBox([1] * 4),
        lambda: ax.Selection(1, ax.Box([1, 1])),
    ],
)  # fmt: skip
def test_bad_windows(make):
    with pytest.raises(ValueError, match="must|give"):
        make()
