"""pair_velocities, against a double loop and flows whose answer is known."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from hypothesis import given
from hypothesis import strategies as st
from support.carried_oracle import SIDE, objects, pair_mean, velocities
from support.helpers import NOISY_EXPORTS, ROUGH_JACKKNIFE, cartesian

import astro_xi as ax

pytestmark = [ROUGH_JACKKNIFE, pytest.mark.filterwarnings("ignore:.* bins hold no pairs")]

KM_S = u.km / u.s
S, RPPI = ax.Bins(s=[0, 1, 2, 5, 10]), ax.Bins(rp=[0, 1, 5], pi=[-3, 0, 2, 3])
CASES = {
    "s": ("radial", {"bins": S, "period": SIDE}),
    "s, los": ("los", {"bins": S, "los": "bisector"}),
    "smu": ("radial", {"bins": ax.Bins(s=[0, 2, 5], mu=np.linspace(-1, 1, 5)), "los": "x"}),
    "smu, los": ("los", {"bins": ax.Bins(s=[0, 2, 5], mu=3), "los": "first"}),
    "rppi": ("radial", {"bins": RPPI, "los": "y"}),
    "rppi, los": ("los", {"bins": RPPI, "period": SIDE}),
    "cylinder, los": ("los", {"bins": ax.Bins(rp=[0, 1, 5], pi=[0, 3]), "los": "midpoint"}),
}


def moments(first, second, component, how):
    where = {k: x for k, x in how.items() if k != "bins"}
    found = velocities(first, second or first, component, **where)
    mean, square = (pair_mean(first, second, x, **how).ravel() for x in found)
    return mean, square - mean**2


def assert_exact(first, second, backend, component, how):
    catalogs = first.catalog(), second and second.catalog()
    table = ax.pair_velocities(*catalogs, component=component, backend=backend, **how)
    mean, variance = moments(first, second, component, how)
    np.testing.assert_allclose(table["mean"], mean, rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(table["dispersion"] ** 2, variance, rtol=1e-10, atol=1e-7)


@pytest.mark.slow_except(backend="brute")
@pytest.mark.slow_except(case="s")
@pytest.mark.parametrize("backend", ["brute", "kdtree", "balltree", "grid"])
@pytest.mark.parametrize("case", CASES)
def test_every_binning_and_backend(case, backend, rng):
    # Off an axis, the sign of a pi of 0 on a lattice is that of a rounding.
    for lattice in {False, CASES[case][1].get("los", "z") in "xyz"}:
        first, second = (objects(rng, size, lattice=lattice) for size in (300, 250))
        assert_exact(first, None, backend, *CASES[case])
        assert_exact(first, second, backend, *CASES[case])


@pytest.mark.slow
def test_each_instruction_set(kernel, rng):
    assert_exact(objects(rng, 1500), None, kernel, *CASES["rppi, los"])


@given(st.integers(0, 2**32), st.integers(5, 150), st.booleans(), st.sampled_from([2, 3]))
def test_any_catalogue(seed, size, lattice, ndim):
    first = objects(np.random.default_rng(seed), size, lattice=lattice, ndim=ndim)
    assert_exact(first, None, "kdtree", "radial", {"bins": S, "period": SIDE, "los": "x"})


def test_a_collapse_is_negative_whatever_the_bulk_flow_and_the_units(rng):
    x = rng.uniform(0, 10, (300, 3))
    flow = ([900, 0, -400] - 70 * x) * KM_S
    first = cartesian(x[:150] * u.Mpc, velocity=flow[:150])
    second = cartesian(x[150:] * u.Mpc, velocity=flow[150:].to(u.m / u.s))
    how = {"mean_separation": True, "backend": "brute"}
    table = ax.pair_velocities(first, second, bins=ax.Bins(s=[1e3, 2e3, 4e3] * u.kpc), **how)
    assert u.allclose(table["mean"], -70 * KM_S / u.Mpc * table["s"], rtol=1e-12)
    # In (rp, pi) the default is the line of sight, here with pi spread evenly over (0, 0.2).
    table = ax.pair_velocities(
        first, bins=ax.Bins(rp=[0, 9] * u.Mpc, pi=[0, 0.2] * u.Mpc), los="z", **how
    )
    assert u.allclose([table["mean"], table["dispersion"]], [[-7], [14 / 12**0.5]] * KM_S, rtol=0.1)


def test_one_pair_has_no_dispersion(rng):
    for _ in range(10):
        pair = cartesian(
            rng.random((2, 3)), velocity=rng.normal(0, 300, (2, 3)), weight=rng.random(2)
        )
        assert ax.pair_velocities(pair, bins=ax.Bins(s=[0, 2]), backend="brute")["dispersion"] == 0


@NOISY_EXPORTS
def test_errors_reach_a_vector_and_its_file(rng, tmp_path):
    moving, how = objects(rng, 400), CASES["s"][1]
    catalog = moving.catalog(velocity=moving.velocity * KM_S)
    table = ax.pair_velocities(catalog, regions=27, **how)
    assert table.samples.shape == (27, 8)
    errors = np.concatenate([table["mean_error"], table["dispersion_error"]]).to_value(KM_S)
    assert errors == pytest.approx(np.sqrt(26 * table.samples.var(axis=0)))
    assert np.diag(table.meta["covariance"]) == pytest.approx(errors**2)
    marks = ax.correlate_values(catalog, regions=27, **how)
    vector = ax.DataVector({"v": table, "marks": marks}).cut(s=(1, None))
    vector.write(tmp_path / "vector.fits")
    read = ax.DataVector.read(tmp_path / "vector.fits")
    assert read == vector
    assert np.array_equal(read.samples[:, :3], table.samples[:, 1:4])
    table.write(tmp_path / "v.ecsv")
    assert u.allclose(QTable.read(tmp_path / "v.ecsv")["dispersion"], table["dispersion"])


def test_bad_input(rng):
    moving = objects(rng, 30)
    plain, with_unit = moving.catalog(), moving.catalog(velocity=moving.velocity * KM_S)
    with pytest.raises(ax.InputError, match="second has no velocities"):
        ax.pair_velocities(plain, moving.catalog(velocity=None), bins=S)
    with pytest.raises(ax.InputError, match="km / s, and the other's are plain"):
        ax.pair_velocities(plain, with_unit, bins=S)
    with pytest.raises(ax.UnsupportedError, match="bins in theta drop the distances"):
        ax.pair_velocities(plain, bins=ax.Bins(theta=[0, 1] * u.deg))
    with pytest.raises(ax.InputError, match="component"):
        ax.pair_velocities(plain, bins=S, component="tangential")
