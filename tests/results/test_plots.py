import astropy.units as u
import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from support.helpers import cap_survey

import astro_xi as ax

DATA, RANDOMS = (cap_survey().draw_randoms(size, rng=size) for size in (1000, 3000))
EDGES = np.array([10, 30, 50, 70]) * ax.Mpc_h
AXES = {
    "s": {"s": EDGES},
    "smu": {"s": EDGES, "mu": 3},
    "rppi": {"rp": EDGES, "pi": EDGES - EDGES[0]},
    "theta": {"theta": [1, 2, 4] * u.deg},
}


def drawn(mode, cosmology, *arguments, **options):
    result = ax.correlate(
        DATA, bins=ax.Bins(**AXES[mode]), window=RANDOMS, cosmology=cosmology, regions=6
    )
    axes = Figure().subplots()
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
def test_curves_have_their_values_units_and_error_bars(mode, xlabel, ylabel, curve, cosmology):
    result, axes = drawn(mode, cosmology)
    assert (axes.get_xlabel(), axes.get_ylabel()) == (xlabel, ylabel)
    np.testing.assert_allclose(axes.containers[0].lines[0].get_ydata().astype(float), curve(result))
    assert axes.containers[0].has_yerr


def test_the_map_and_the_correlation_matrix(cosmology):
    result, axes = drawn("rppi", cosmology, "map")
    np.testing.assert_array_equal(axes.collections[0].get_array(), result.xi.T)
    matrix = drawn("smu", cosmology, "correlation", ells=(0, 2))[1].images[0].get_array()
    np.testing.assert_allclose(np.diag(matrix), np.ones(6))
    with pytest.raises(ValueError, match="a map needs"):
        drawn("s", cosmology, "map")


def test_a_survey_across_ra_0():
    sky, redshifts = cap_survey().plot(ax=Figure().subplots(ncols=2))
    np.testing.assert_allclose(sky.get_xlim(), [38, -38], atol=3)
    np.testing.assert_allclose(redshifts.patches[0].get_data().values, [4, 10, 6])


def made_up(bins, xi):
    """A result whose xi is what it is told to be."""
    pairs = {"DD": 1 + np.asarray(xi, float), "RR": np.ones(bins.shape)}
    counts = {name: ax.PairCounts(bins, x, 1.0) for name, x in pairs.items()}
    return ax.Correlation.from_counts(counts, "natural")


def test_several_results_share_axes_and_a_legend():
    bins = ax.Bins(s=EDGES, mu=4)
    axes = made_up(bins, np.full(bins.shape, 0.5)).plot(ells=(0, 2), label="north")
    made_up(bins, np.full(bins.shape, 2.0)).plot(ax=axes, ells=(0, 2), label="south", lw=2)
    assert [x.get_text() for x in axes.get_legend().get_texts()] == [
        rf"{cap}, $\ell = {ell}$" for cap in ("north", "south") for ell in (0, 2)
    ]
    lines = [x.lines[0] for x in axes.containers]
    assert len({(x.get_color(), x.get_marker()) for x in lines}) == 4
    np.testing.assert_allclose(lines[2].get_ydata().astype(float), [800, 3200, 7200])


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
