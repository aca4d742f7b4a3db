import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from support.helpers import cap_survey

import astro_xi as ax
from astro_xi.results.plots.panels import plot_blocks, plot_panels
from astro_xi.results.tables.view_table import ViewTable

EDGES = np.array([10, 30, 50, 70]) * ax.Mpc_h
AXES = {
    "s": {"s": EDGES},
    "smu": {"s": EDGES, "mu": 60},
    "rppi": {"rp": EDGES, "pi": EDGES - EDGES[0]},
    "theta": {"theta": [1, 2, 4] * u.deg},
}
S, SMU, RPPI, THETA = (ax.Bins(**x) for x in AXES.values())
CENTRES, LOW, HIGH = np.array([20, 40, 60]), EDGES.value[:-1], EDGES.value[1:]


def made_up(bins, xi):
    """A result whose xi is what it is told to be."""
    pairs = {"DD": 1 + np.broadcast_to(xi, bins.shape), "RR": np.ones(bins.shape)}
    counts = {name: ax.PairCounts(bins, x, 1.0) for name, x in pairs.items()}
    return ax.Correlation.from_counts(counts, "natural")


def with_errors(bins, xi, error=0.1):
    """Three mocks, whose mean is xi and whose standard deviation is the error."""
    mocks = [made_up(bins, np.add(xi, k * np.asarray(error))) for k in (-1, 0, 1)]
    return made_up(bins, xi).with_mock_covariance(mocks)


def bare(result, *arguments, **options):
    """Plot without a legend, whose layout takes most of the time."""
    return result.plot(*arguments, **{"ax": Figure().subplots(), "legend": False} | options)


def points(axes):
    return np.array([x.lines[0].get_xydata().T for x in axes.containers])


def lines(axes):
    """The values of models and of the means of mocks."""
    bars = [part for x in axes.containers for part in x.get_children()]
    found = (x for x in axes.lines if x not in bars and x.get_transform() is axes.transData)
    return np.array([x.get_ydata() for x in found if len(x.get_ydata())])


def entries(axes):
    return [x.get_text() for x in axes.get_legend().get_texts()]


def drawn(mode, *arguments, **options):
    bins, axes = ax.Bins(**AXES[mode]), Figure().subplots()
    result = with_errors(bins, np.random.default_rng(1).random(bins.shape))
    assert result.plot(*arguments, ax=axes, **options) is axes
    axes.figure.draw_without_rendering()
    return result, axes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "xlabel", "ylabel", "curve"),
    [
        ("s", "$s$ [Mpc/h]", r"$\xi(s)$", lambda x: x.xi),
        ("theta", r"$\theta$ [deg]", r"$w(\theta)$", lambda x: x.xi),
        ("rppi", "$r_p$ [Mpc/h]", "$w_p(r_p)$ [Mpc/h]", lambda x: x.projected()["wp"].value),
        (
            "smu",
            "$s$ [Mpc/h]",
            r"$s^{2}\,\xi_\ell(s)$ [(Mpc/h)$^{2}$]",
            lambda x: x.multipoles()["xi_0"] * [400, 1600, 3600],
        ),
    ],
)
def test_curves_have_their_values_units_and_error_bars(mode, xlabel, ylabel, curve):
    result, axes = drawn(mode)
    assert (axes.get_xlabel(), axes.get_ylabel()) == (xlabel, ylabel)
    np.testing.assert_allclose(axes.containers[0].lines[0].get_ydata().astype(float), curve(result))
    assert axes.containers[0].has_yerr


def test_the_map_and_the_correlation_matrix():
    result, axes = drawn("rppi", "map")
    np.testing.assert_array_equal(axes.collections[0].get_array(), result.xi.T)
    matrix = drawn("smu", "correlation", ells=0)[1].images[0].get_array()
    np.testing.assert_allclose(matrix, np.ones((3, 3)))  # the mocks move every bin together
    with pytest.raises(ValueError, match="a map needs"):
        drawn("s", "map")


def test_a_survey_across_ra_0():
    sky, redshifts = cap_survey().plot(ax=Figure().subplots(ncols=2))
    np.testing.assert_allclose(sky.get_xlim(), [38, -38], atol=3)
    np.testing.assert_allclose(redshifts.patches[0].get_data().values, [4, 10, 6])


def test_several_results_share_axes_and_a_legend():
    bins = ax.Bins(s=EDGES, mu=60)
    axes = made_up(bins, np.full(bins.shape, 0.5)).plot(ells=(0, 2), label="north")
    made_up(bins, np.full(bins.shape, 2.0)).plot(ax=axes, ells=(0, 2), label="south", lw=2)
    assert [x.get_text() for x in axes.get_legend().get_texts()] == [
        rf"{cap}, $\ell = {ell}$" for cap in ("north", "south") for ell in (0, 2)
    ]
    curves = [x.lines[0] for x in axes.containers]
    assert len({(x.get_color(), x.get_marker()) for x in curves}) == 4
    np.testing.assert_allclose(curves[2].get_ydata().astype(float), [800, 3200, 7200])


@pytest.mark.parametrize(("unit", "power"), [(u.Mpc, 0), (ax.Mpc_h, 2)])
def test_unlike_results_are_not_drawn_under_one_label(unit, power):
    axes = made_up(ax.Bins(s=EDGES), [3, 2, 1]).plot()
    with pytest.raises(ax.InputError, match="these axes show"):
        made_up(ax.Bins(s=EDGES.value * unit), [3, 2, 1]).plot(ax=axes, power=power)
    assert len(axes.containers) == 1


@pytest.mark.parametrize("wrong", [Figure(), Figure().subplots(ncols=2)])
def test_a_figure_or_several_axes_are_refused(wrong):
    with pytest.raises(ax.InputError, match="one set of matplotlib axes"):
        made_up(ax.Bins(s=EDGES), [3, 2, 1]).plot(ax=wrong)


@pytest.mark.parametrize(
    ("edges", "xi", "scales"),
    [
        ([1, 2, 4, 8, 16], [100, 10, 1, -0.1], ("log", "log")),
        ([1, 2, 4, 8, 16], [0.1, -0.1, 0.01, -0.1], ("log", "linear")),
        ([1, 2, 3, 4, 5], [100, 10, 1, 0.1], ("linear", "linear")),
    ],
)
def test_scales_suit_the_bins_and_the_values(edges, xi, scales):
    axes = made_up(ax.Bins(s=edges), xi).plot()
    assert (axes.get_xscale(), axes.get_yscale()) == scales
    np.testing.assert_allclose(axes.containers[0].lines[0].get_ydata().astype(float), xi)


@pytest.mark.parametrize(
    "bins",
    [
        ax.Bins(s=np.linspace(0, 10, 41), mu=100),
        ax.Bins(s=np.linspace(0, 10, 41), mu=np.linspace(-1, 1, 201)),
        ax.Bins(rp=np.linspace(0, 10, 41), pi=np.linspace(0, 10, 41)),
    ],
)
def test_the_plane_puts_the_line_of_sight_upwards(bins):
    def model(across, along):
        return 9 * np.exp(-(across**2) / 4 - along**2 / 25)

    first, second = np.meshgrid(*bins.centers.values(), indexing="ij")
    if bins.mu is not None:
        first, second = first * np.sqrt(1 - second**2), first * second
    axes = made_up(bins, model(first, second)).plot("plane")
    axes.figure.draw_without_rendering()
    assert axes.get_xlim() + axes.get_ylim() == pytest.approx((-10, 10) * 2, abs=0.01)
    for mesh in (x for x in axes.collections if isinstance(x, QuadMesh)):
        corners = mesh.get_coordinates()
        centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
        np.testing.assert_allclose(mesh.get_array(), model(*centres.T).T, atol=0.3)
    contours = axes.collections[-1]
    assert contours.levels[-3:].tolist() == [2, 4, 8]
    np.testing.assert_allclose(model(*contours.get_paths()[-2].vertices.T), 4, rtol=0.05)


def test_the_matrix_of_multipoles_has_a_block_for_each(rng):
    xi = rng.random((9, *SMU.shape))
    result = made_up(SMU, 1).with_mock_covariance([made_up(SMU, x) for x in xi])
    axes = result.plot("correlation", ax=Figure().subplots(), ells=(0, 2))
    matrix = axes.images[0].get_array()
    assert matrix.shape == (6, 6)
    np.testing.assert_allclose(matrix[:3, :3], np.corrcoef(xi.mean(axis=2).T))
    assert axes.lines[0].get_ydata()[0] == 2.5


@pytest.mark.parametrize(
    ("mu", "options", "edges", "first"),
    [
        (60, {"kind": "wedges"}, [0, 0.5, 1], r"$0 < |\mu| < 0.5$"),
        (60, {"mu_edges": 3}, [0, 1 / 3, 2 / 3, 1], r"$0 < |\mu| < 0.333$"),
        ([0, 0.2, 0.6, 1], {"kind": "wedges"}, [0, 0.6, 1], r"$0 < |\mu| < 0.6$"),
        (np.linspace(-1, 1, 9), {"mu_edges": [-1, 0, 1]}, [-1, 0, 1], r"$-1 < \mu < 0$"),
    ],
)
def test_wedges_are_named_by_their_ranges(mu, options, edges, first):
    bins = ax.Bins(s=EDGES, mu=mu)
    axes = bare(made_up(bins, bins.centers["mu"]), **options)
    means = (np.array(edges[1:]) + edges[:-1]) / 2
    np.testing.assert_allclose(points(axes)[:, 1], np.outer(means, CENTRES**2))
    assert axes.containers[0].get_label() == first


MEAN_INVERSE_S = 1.5 * (HIGH**2 - LOW**2) / (HIGH**3 - LOW**3)


def anisotropic(s, mu):
    return mu**2 / s


def projectable(rp, pi):
    return (rp**2 + pi**2) ** -1.5


def mean_wp(pi_max):
    """wp = 2 pi_max / (rp^2 hypot(rp, pi_max)), averaged over each annulus."""
    return 4 * (np.arcsinh(pi_max / LOW) - np.arcsinh(pi_max / HIGH)) / (HIGH**2 - LOW**2)


@pytest.mark.parametrize(
    ("bins", "options", "model", "expected"),
    [
        (S, {}, lambda s, r0=1: r0 / s, [MEAN_INVERSE_S]),
        (S, {}, anisotropic, [MEAN_INVERSE_S / 3]),
        (SMU, {"ells": (0, 2)}, lambda s: 1 / s, np.outer([1, 0], MEAN_INVERSE_S)),
        (SMU, {"ells": (0, 2)}, anisotropic, np.outer([1 / 3, 2 / 3], MEAN_INVERSE_S)),
        (SMU, {"kind": "wedges"}, anisotropic, np.outer([1 / 12, 7 / 12], MEAN_INVERSE_S)),
        (RPPI, {}, lambda rp: 1 / rp, [1 / CENTRES]),
        (RPPI, {"pi_max": 40 * ax.Mpc_h}, projectable, [mean_wp(40)]),
        (THETA, {}, lambda theta: 1 / theta, [[1 / 1.5, 1 / 3]]),
        (SMU, {"ells": (0, 2)}, np.arange(6), [[0, 1, 2], [3, 4, 5]]),
        (RPPI, {}, [1000, 2000, 3000] * (ax.Mpc_h * u.kpc / u.Mpc), [[1, 2, 3]]),
        (S, {}, QTable({"s": [21, 41, 61], "xi": [3, 2, 1]}), [[3, 2, 1]]),
        (S, {}, made_up(ax.Bins(s=np.arange(8) * 10 * ax.Mpc_h), np.arange(7)), [[1.5, 3.5, 5.5]]),
        (RPPI, {}, made_up(ax.Bins(rp=EDGES, pi=[0, 60, 99] * ax.Mpc_h), 2), [[240] * 3]),
    ],
)
def test_a_model_takes_the_form_of_the_data(bins, options, model, expected):
    axes = bare(made_up(bins, 1), model=model, power=0, **options)
    np.testing.assert_allclose(lines(axes), expected, rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize("make", [Figure.subplots, lambda x: x.add_axes([0.2, 0.2, 0.7, 0.7])])
def test_results_share_a_panel_of_residuals_within_the_place_of_the_axes(make):
    axes = make(Figure())
    before = axes.get_position().frozen()
    assert bare(with_errors(S, 2), ax=axes, power=2, model=[1, 2, 3], residuals=True) is axes
    bare(with_errors(S, 3, 0.5), ax=axes, power=2, model=[1, 2, 3])
    _, panel = axes.figure.axes
    np.testing.assert_allclose(lines(axes)[0], [400, 3200, 10800])
    np.testing.assert_allclose(lines(panel), [[10, 0, -10], [4, 2, 0]])
    np.testing.assert_allclose(panel.lines[-1].get_xdata(), points(axes)[1, 0])
    top, foot = axes.get_position(), panel.get_position()
    assert (foot.x0, foot.y0, top.x1, top.y1) == pytest.approx(before.extents)
    assert foot.y1 == pytest.approx(top.y0)
    assert (axes.get_xlabel(), panel.get_xlabel()) == ("", "$s$ [Mpc/h]")
    assert panel.get_xlim() == axes.get_xlim()
    assert axes.get_legend_handles_labels()[1] == ["model"]


def assert_band(axes, mean, sigma):
    np.testing.assert_allclose(lines(axes)[0], mean)
    x, y = axes.collections[1].get_paths()[0].vertices.T  # the first has the error bars
    ranges = [(y[x == s].min(), y[x == s].max()) for s in CENTRES]
    np.testing.assert_allclose(ranges, np.transpose([mean - sigma, mean + sigma]))


def test_mocks_are_a_mean_and_a_band():
    mocks = [made_up(SMU, xi) for xi in (1, 3, 5)]
    assert_band(bare(with_errors(SMU, 1), mocks=mocks), 3 * CENTRES**2, 2 * CENTRES**2)


@pytest.mark.parametrize("kind", ["xi", "multipoles", "wedges"])
def test_the_mocks_of_the_covariance_are_a_band(kind):
    assert_band(bare(with_errors(SMU, 3, 2), kind, mocks=True, power=1), 3 * CENTRES, 2 * CENTRES)


@pytest.mark.parametrize(
    ("bins", "options", "message"),
    [
        (S, {"model": [1, 2]}, r"shape \(2,\), but 3 values"),
        (S, {"model": [1, 2, 3] * u.Mpc}, "is in Mpc, but the data are plain"),
        (RPPI, {"model": [1, 2, 3] * u.Mpc}, "is in Mpc, but the data are in Mpc/h"),
        (S, {"model": made_up(ax.Bins(s=EDGES.value * u.Mpc), 1)}, "in the bins of the data"),
        (SMU, {"model": made_up(S, 1)}, "in the bins of the data"),
        (S, {"model": QTable({"s": [30, 50, 70], "xi": [3, 2, 1]})}, "give it the same bins"),
        (SMU, {"model": made_up(SMU, 1).multipoles(0)}, "lacks the columns"),
        (S, {"model": lambda s: s[:2]}, "one value for each"),
        (RPPI, {"model": anisotropic}, r"wp\(rp\) or xi\(rp, pi\)"),
        (THETA, {"model": anisotropic}, "function of theta alone"),
        (S, {"residuals": True}, "pass model="),
        (S, {"residuals": True, "model": [1, 2, 3]}, "with_poisson_errors"),
        (S, {"mocks": True}, "with_mock_covariance"),
        (S, {"mocks": [made_up(S, 1)]}, "two or more"),
        (S, {"mocks": [made_up(S, 1), made_up(S, 1)[1:]]}, "mock 1 has .* same bins"),
        (S, {"kind": "wedges"}, r"wedges need \(s, mu\)"),
        (SMU, {"kind": "xi", "mu_edges": 2}, "use wedges"),
        (SMU, {"kind": "plane", "model": anisotropic}, "model= is not for the kind 'plane'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_drawn(bins, options, message, unused_axes):
    with pytest.raises(ax.InputError, match=message):
        made_up(bins, 1).plot(ax=unused_axes, **options)
    assert not unused_axes.has_data()


@pytest.fixture(scope="module")
def unused_axes():
    return Figure().subplots()


@pytest.mark.parametrize("edges", [np.linspace(0, 100, 11), np.geomspace(0.1, 100, 11)])
def test_later_results_are_moved_aside_but_keep_their_values(edges):
    result, x = with_errors(ax.Bins(s=edges), 2), (edges[1:] + edges[:-1]) / 2
    axes = bare(result, power=2)
    for shift in (True, True, False):
        bare(result, ax=axes, power=2, shift=shift)
    places, values = points(axes).transpose(1, 0, 2)
    np.testing.assert_allclose(values, [2 * x**2] * 4)
    np.testing.assert_allclose(places[[0, 3]], [x, x])
    assert ((edges[:-1] < places) & (places < edges[1:])).all()
    axes.get_xlim()  # brings the limits up to date
    first, right, left, _ = (axes.transData.transform(x.T)[:, 0] for x in points(axes))
    for pixels in (right - first, first - left):  # a marker is 5 wide
        assert 5 < pixels.min() <= pixels.max() < 9


def assert_legend_hides_nothing(axes):
    axes.figure.draw_without_rendering()
    box = axes.get_legend().get_window_extent()
    for bars in axes.containers:
        for bar in bars.lines[2][0].get_segments():
            (x, low), (_, high) = axes.transData.transform(bar)
            assert not (box.x0 <= x <= box.x1 and low <= box.y1 and high >= box.y0)
    assert axes.figure.bbox.contains(*box.min)
    assert axes.figure.bbox.contains(*box.max)
    return box


@pytest.mark.parametrize("is_fixed", [False, True])
def test_the_legend_makes_room_or_leaves_axes_that_error_bars_fill(is_fixed):
    result = with_errors(ax.Bins(s=np.arange(31)), 1, error=1)
    axes = result.plot(label="north", legend=False)
    if is_fixed:
        axes.set_ylim(0, 2)
    result.plot(ax=axes, label="south", model=np.ones(30), residuals=True)
    box = assert_legend_hides_nothing(axes)
    assert entries(axes) == ["north", "south", "model"]
    assert (box.x0 > axes.bbox.x1) == is_fixed
    assert (axes.get_ylim() == (0, 2)) == is_fixed
    assert axes.bbox.width > 3.5 * axes.figure.dpi


@pytest.mark.slow
def test_a_long_legend_is_whole():
    axes, result = None, with_errors(SMU, 1)
    for k in range(9):
        axes = result.plot(ax=axes, label=f"the sample with the number {k}", legend=k == 8)
    assert_legend_hides_nothing(axes)
    assert len(entries(axes)) == 27


def test_each_part_has_a_panel():
    ratios = QTable({"index": [0, 1], "value": [4.0, 5], "value_error": [1, 0.5]})
    parts = {
        "poles": with_errors(SMU, 2).multipoles((0, 2))[1:],
        "wp": with_errors(RPPI, 2),
        "xi": with_errors(S, 3).to_table(),
        "ratios": ViewTable(ratios),
    }
    options = {"model": {"poles": anisotropic, "ratios": [3, 3]}, "residuals": True}
    axes = poles, wp, xi, values = plot_panels(parts, None, options | {"legend": False})
    assert [x.get_title() for x in axes] == list(parts)
    np.testing.assert_allclose(points(poles)[0], [[40, 60], [3200, 7200]])
    np.testing.assert_allclose(lines(poles), np.outer([1 / 3, 2 / 3], [40, 60]), rtol=1e-4)
    np.testing.assert_allclose(points(wp), [[CENTRES, [240] * 3]])
    np.testing.assert_allclose(points(xi), [[CENTRES, [3] * 3]])
    assert wp.get_ylabel() == "$w_p(r_p)$ [Mpc/h]"
    assert len(values.figure.axes) == 6
    np.testing.assert_allclose(lines(values.figure.axes[-1]), [[1, 4]])
    for wrong, message in [
        ({"model": {"pole": 1}}, "keys among"),
        ({"model": {"poles": [1]}}, "poles: the model has the shape"),
        ({"residuals": True}, "pass model="),
    ]:
        with pytest.raises(ax.InputError, match=message):
            plot_panels(parts, axes, wrong)
    with pytest.raises(ax.InputError, match="4 matplotlib axes"):
        plot_panels(parts, axes[:2], {})


def test_blocks_are_marked_and_named(rng):
    samples = rng.normal(size=(5, 20))
    axes = plot_blocks(np.cov(samples), {"the quadrupole": 3, "wp": 2}, None, {})
    np.testing.assert_allclose(axes.images[0].get_array(), np.corrcoef(samples))
    axes.figure.draw_without_rendering()
    names = axes.get_yticklabels()
    assert {x.get_text(): x.get_position()[1] for x in names} == {"the quadrupole": 1, "wp": 3.5}
    assert names[0].get_window_extent().x0 >= 0
    assert axes.lines[0].get_ydata()[0] == 2.5
    with pytest.raises(ax.InputError, match="parts have 3 values"):
        plot_blocks(np.cov(samples), {"wp": 3}, axes, {})
