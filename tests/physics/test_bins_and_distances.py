import astropy.units as u
import numpy as np
import pytest
from astropy import cosmology as cosmologies
from scipy.integrate import quad

import astro_xi as ax
from astro_xi.physics.distances import DistanceSpline


@pytest.mark.parametrize(
    "axes",
    [
        {}, {"mu": 3}, {"s": [0, 1], "pi": [0, 1]}, {"s": 10}, {"s": [1, 1]}, {"s": [2, 1]},
        {"s": [-1, 1]}, {"s": [0, np.inf]}, {"s": [0, 1], "mu": 0}, {"s": [0, 1], "mu": 2.5},
        {"s": [0, 1], "mu": [0, 1.1]}, {"theta": [0, 181] * u.deg}, {"s": [0, 1], "mu": 10**12},
        {"s": np.arange(2000), "mu": 2000},
    ],
)  # fmt: skip
def test_bad_bins(axes):
    with pytest.raises(ax.InputError):
        ax.Bins(**axes)


@pytest.mark.parametrize(
    "axes",
    [
        {"theta": [0, 1]},
        {"s": [0, 1] * u.deg},
        {"s": [0, 1] * u.Unit("Mpc/h")},
        {"rp": [0, 1] * u.Mpc, "pi": [0, 1]},
        {"rp": [0, 1] * u.Mpc, "pi": [0, 1] * ax.Mpc_h},
    ],
)
def test_bad_units(axes):
    with pytest.raises(u.UnitsError):
        ax.Bins(**axes)


def test_bins_are_equal_across_units():
    bins = ax.Bins(rp=[1, 2] * u.Mpc, pi=[0, 3000] * u.kpc)
    assert bins == ax.Bins(rp=[1000, 2000] * u.kpc, pi=[0, 3] * u.Mpc)
    assert bins != ax.Bins(rp=[1, 2] * ax.Mpc_h, pi=[0, 3] * ax.Mpc_h)
    assert bins != ax.Bins(rp=[1, 2], pi=[0, 3])
    assert ax.Bins(s=[0, 1], mu=np.cumsum([0] + [0.1] * 10)).mu[-1] == 1


COSMOLOGIES = [
    cosmologies.Planck18,
    cosmologies.LambdaCDM(60, 0.3, 0.0),
    cosmologies.LambdaCDM(70, 0.5, 0.9),
    cosmologies.w0waCDM(70, 0.3, 0.68, w0=-0.8, wa=-0.7),
]


@pytest.mark.parametrize("cosmology", COSMOLOGIES)
def test_the_spline_is_good_to_1e_9(cosmology):
    z = np.geomspace(1e-7, 1100, 40)
    integrals = [
        quad(lambda x: np.exp(x) * cosmology.inv_efunc(np.expm1(x)), 0, np.log1p(k), epsrel=1e-12)[
            0
        ]
        for k in z
    ]
    spline = DistanceSpline(cosmology, u.Mpc, z[-1])
    np.testing.assert_allclose(
        spline(z), cosmology.hubble_distance.value * np.array(integrals), rtol=1e-9
    )
    np.testing.assert_allclose(
        spline.transverse(z[15:30]),
        cosmology.comoving_transverse_distance(z[15:30]).value,
        rtol=1e-8,
    )
    np.testing.assert_allclose(spline.redshift(spline(z)), z, rtol=1e-7)


def test_a_distance_does_not_depend_on_the_rest_of_the_catalogue(cosmology):
    z = np.linspace(0, 0.3, 50)
    near, far = (DistanceSpline(cosmology, ax.Mpc_h, top)(z) for top in (0.3, 7))
    np.testing.assert_array_equal(near, far)
    np.testing.assert_allclose(near, 0.7 * cosmology.comoving_distance(z).value, rtol=1e-9)


def test_a_cosmology_without_a_big_bang():
    with pytest.raises(ValueError, match="no finite distance"):
        DistanceSpline(cosmologies.LambdaCDM(70, 0.1, 2.0), u.Mpc, 3)
