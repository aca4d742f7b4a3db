import astropy.units as u
import numpy as np
import pytest
from helpers import cap_survey
from matplotlib.figure import Figure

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
