"""Moving a box into redshift space, against closed forms and Kaiser's formula."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM, LambdaCDM
from astropy.table import QTable
from hypothesis import given
from hypothesis import strategies as st
from support.helpers import cartesian, double_loop

import astro_xi as ax

KM_S = u.km / u.s
BOX = ax.PeriodicBox(100 * ax.Mpc_h)
SNAPSHOT = {"redshift": 1, "cosmology": FlatLambdaCDM(70, 0.3)}
STEP = 2 / (100 * np.sqrt(0.3 * 8 + 0.7))  # in Mpc/h, for 1 km/s
SMU = ax.Bins(s=np.linspace(0, 20, 5) * ax.Mpc_h, mu=4)


@pytest.fixture
def halos(rng):
    return rng.uniform(0, 100, (400, 3)) * ax.Mpc_h, rng.normal(0, 500, (400, 3)) * KM_S


@given(seed=st.integers(0, 99), los=st.sampled_from("xyz"), origin=st.sampled_from([0, -0.5]))
def test_objects_move_along_one_axis_and_are_wrapped(seed, los, origin):
    rng, sides = np.random.default_rng(seed), np.array([100, 120, 150])
    xyz, v = (rng.random((50, 3)) + origin) * sides, rng.normal(0, 900, (50, 3))
    box, axis = ax.PeriodicBox(sides * ax.Mpc_h), "xyz".index(los)
    expected = (xyz + STEP * v * np.eye(3)[axis]) % sides
    for velocities in (v * KM_S, v[:, axis] * 1000 * u.m / u.s):
        moved = box.redshift_space(xyz * ax.Mpc_h, velocities, los=los, **SNAPSHOT)
        np.testing.assert_allclose(moved.positions.to_value(ax.Mpc_h), expected, atol=1e-11)


def test_the_step_is_that_of_the_observed_redshift():
    cosmology, z, v = LambdaCDM(67, 0.25, 0.6), 0.8, 3.0
    observed = (1 + z) * (1 + v / 299792.458) - 1
    step = cosmology.comoving_distance(observed) - cosmology.comoving_distance(z)
    moved = BOX.redshift_space([[0, 0, 0]] * u.kpc, [v] * KM_S, redshift=z, cosmology=cosmology)
    assert u.allclose(moved.positions[0, 2], step, rtol=2e-5)


def test_little_h_may_be_mixed(halos):
    positions, velocities = halos
    expected = BOX.redshift_space(*halos, **SNAPSHOT).positions.value
    moved = BOX.redshift_space(positions.value / 0.7 * u.Mpc, velocities, **SNAPSHOT)
    np.testing.assert_allclose(moved.positions.to_value(u.Mpc) * 0.7, expected)


def test_no_object_lands_on_the_far_face():
    moved = BOX.redshift_space([[100, 0, 0]] * ax.Mpc_h, [-1e-18] * KM_S, **SNAPSHOT)
    assert moved.positions.value.tolist() == [[0, 0, 0]]


def test_catalogues_tables_planes_and_empty_boxes(halos):
    positions, velocities = halos
    before = positions.copy()
    expected = BOX.redshift_space(*halos, **SNAPSHOT).positions
    weighted = BOX.redshift_space(
        cartesian(positions, weight=np.arange(400)), velocities, **SNAPSHOT
    )
    table = BOX.redshift_space(QTable(list(positions.T), names=list("xyz")), velocities, **SNAPSHOT)
    plane = BOX.redshift_space(positions[:, 1:], velocities[:, 1:], **SNAPSHOT)
    assert weighted.weight.tolist() == list(range(400))
    assert (weighted.positions == expected).all()
    assert (table.positions == expected).all()
    assert (plane.positions == expected[:, 1:]).all()
    assert len(BOX.redshift_space(positions[:0], velocities[:0], **SNAPSHOT)) == 0
    assert (positions == before).all()


def test_a_measurement_follows_the_axis(halos):
    moved = BOX.redshift_space(*halos, los="x", **SNAPSHOT)
    expected = double_loop(moved.positions.value, bins=SMU, los="x", period=100)
    for same in (moved, ax.Catalog.concatenate([moved[:100], moved[100:]])):
        result = ax.correlate(same, bins=SMU, window=BOX)
        np.testing.assert_array_equal(result.counts["DD"].counts, expected)
        np.testing.assert_array_equal(
            ax.count_pairs(same, bins=SMU, period=BOX.size).counts, expected
        )
    with pytest.warns(ax.XiWarning, match="los='z', but .* along x"):
        ax.correlate(moved, bins=SMU, window=BOX, los="z")
    other = BOX.redshift_space(*halos, **SNAPSHOT)
    with pytest.raises(ax.InputError, match="along x and z"):
        ax.correlate(moved, other, bins=SMU, window=BOX)
    with pytest.raises(ax.InputError, match="along x and z"):
        ax.Catalog.concatenate([moved, other])


def test_infall_strengthens_a_wave_as_kaiser_found():
    """Along the line of sight, a linear wave grows by 1 + f."""
    q, k, amplitude, f = np.arange(2000) / 20, 2 * np.pi / 100, 1e-3, 0.8
    shift = -amplitude / k * np.sin(k * q)
    positions = np.column_stack([q, q, q + shift]) * ax.Mpc_h
    moved = BOX.redshift_space(positions, f * shift / STEP * KM_S, **SNAPSHOT).positions.value
    assert 2 * np.cos(k * moved[:, 2]).mean() == pytest.approx((1 + f) * amplitude, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"velocities": np.ones((3, 3))}, "velocities have no unit"),
        ({"velocities": np.ones((3, 3)) * u.km}, "velocities have the unit km"),
        ({"velocities": np.ones((2, 3)) * KM_S}, r"shape \(3, 3\) or \(3,\)"),
        ({"velocities": 1 * KM_S}, "must have shape"),
        ({"velocities": [1, np.nan, 4e5] * KM_S}, "2 of the velocities"),
        ({"positions": np.eye(3)}, "positions have no unit"),
        ({"positions": SkyCoord([1, 2, 3], [1, 2, 3], unit="deg")}, "Cartesian"),
        ({"box": ax.PeriodicBox(100)}, "the box has no unit"),
        ({"box": ax.PeriodicBox([9, 9] * u.Mpc)}, "2 sides"),
        ({"los": "midpoint"}, "one of the axes"),
        ({"los": 2}, "one of the axes"),
        ({"redshift": [0.1, 0.2, 0.3]}, "one number"),
        ({"redshift": -1}, "one number"),
        ({"redshift": None}, "real numbers"),
        ({"cosmology": None}, "cosmology"),
        ({"cosmology": "Planck18"}, "astropy cosmology"),
        ({"cosmology": LambdaCDM(70, 0.01, 2)}, "never reaches"),
    ],
)
def test_bad_input(change, message):
    given = {"positions": np.eye(3) * ax.Mpc_h, "velocities": np.eye(3) * KM_S} | SNAPSHOT | change
    with pytest.raises(ax.InputError, match=message):
        given.pop("box", BOX).redshift_space(**given)


def test_slips_that_would_be_wrapped_out_of_sight(halos):
    positions, velocities = halos
    with pytest.warns(ax.XiWarning, match="span 99. periods"):
        BOX.redshift_space(positions * 1000, velocities, **SNAPSHOT)
    with pytest.warns(ax.XiWarning, match=r"span 1.4\d periods"):
        BOX.redshift_space(positions / 0.7, velocities, **SNAPSHOT)
    with pytest.warns(ax.XiWarning, match="move by up to"):
        BOX.redshift_space(positions, velocities * 100, **SNAPSHOT)
    with pytest.raises(ax.InputError, match="in redshift space already"):
        BOX.redshift_space(BOX.redshift_space(*halos, **SNAPSHOT), velocities, **SNAPSHOT)
