"""delta_sigma, against its definition and a sphere whose signal is known."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import qmc
from support.carried_oracle import SIDE, objects
from support.helpers import ROUGH_JACKKNIFE, cartesian, separations

import astro_xi as ax

pytestmark = ROUGH_JACKKNIFE

BOX, EDGES = ax.PeriodicBox(SIDE), np.array([1e-3, 1, 2, 5, 10])


def by_lens(lenses, particles, los="z", depth=np.inf, kept=1):
    _, r, pi = separations(lenses.x, particles.x, los, SIDE)
    masses, inner, outer = particles.w * (np.abs(pi) < depth) * kept, EDGES[:-1], EDGES[1:]
    r = r[..., None]
    within = np.log(outer**2 / np.maximum(r, inner) ** 2) - 1
    kernel = np.where(r < inner, 2 * np.log(outer / inner), np.where(r < outer, within, 0))
    return np.einsum("ij,ijk->ik", masses, kernel) / (np.pi * (outer**2 - inner**2))


def assert_exact(lenses, particles, backend, los="z", depth=np.inf):
    bins = ax.Bins(s=EDGES) if np.isinf(depth) else ax.Bins(rp=EDGES, pi=[0, 1, depth])
    how = {"bins": bins, "window": BOX, "los": los, "backend": backend}
    found = ax.delta_sigma(lenses.catalog(), particles.catalog(), **how)["delta_sigma"]
    expected = np.average(by_lens(lenses, particles, los, depth), 0, lenses.w)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.slow_except(backend="brute")
@pytest.mark.slow_except(depth=np.inf)
@pytest.mark.parametrize("backend", ["brute", "kdtree", "balltree", "grid"])
@pytest.mark.parametrize(("los", "depth"), [("z", np.inf), ("x", np.inf), ("y", 4)])
def test_every_backend(los, depth, backend, rng):
    for lattice in (False, True):
        assert_exact(*(objects(rng, n, lattice=lattice) for n in (100, 600)), backend, los, depth)


@pytest.mark.slow
def test_each_instruction_set(kernel, rng):
    assert_exact(objects(rng, 500), objects(rng, 3000), kernel)


@given(st.integers(0, 2**32), st.integers(5, 100), st.booleans())
def test_any_catalogue(seed, size, lattice):
    rng = np.random.default_rng(seed)
    assert_exact(objects(rng, size, lattice=lattice), objects(rng, 99, lattice=lattice), "kdtree")


def test_a_gaussian_cloud_across_the_faces_in_any_units(rng, cosmology):
    mass, size = 1e14 * u.Msun * ax.Mpc_h / u.Mpc, 200_000
    particles = cartesian(rng.normal(0, 1, (size, 3)) % 30 * ax.Mpc_h, weight=mass / size)
    lens, edges = cartesian([[0, 30, 7]] * ax.Mpc_h), np.array([1, 2, 4, 8])

    def ring(r):
        inside = 1 - np.exp(-r * r / 2)
        return 2 * np.pi * r * (inside / (np.pi * r * r) - (1 - inside) / (2 * np.pi))

    expected = [quad(ring, a, 2 * a)[0] / (3 * np.pi * a * a) for a in edges[:-1]] * mass
    how = {"window": ax.PeriodicBox(30 * ax.Mpc_h), "cosmology": cosmology}
    for bins, h in (
        (ax.Bins(s=edges * ax.Mpc_h), 1),
        (ax.Bins(transverse=edges / 0.7 * u.Mpc), 0.7),
    ):
        found = ax.delta_sigma(lens, particles, bins=bins, **how)["delta_sigma"]
        assert u.allclose(found, expected * h**2 / bins.unit**2, rtol=0.01)


@pytest.mark.parametrize(
    ("regions", "depth"), [(9, np.inf), (ax.make_regions(BOX, 8), np.inf), (8, 5)]
)
def test_a_resample_leaves_out_a_region_s_lenses_and_what_any_would_see_there(regions, depth, rng):
    lenses, particles, edges = objects(rng, 200), objects(rng, 60), slice(1, None)
    bins = ax.Bins(s=EDGES[edges]) if np.isinf(depth) else ax.Bins(rp=EDGES[edges], pi=[0, depth])
    how = {"bins": bins, "window": BOX, "los": "x", "backend": "brute"}
    table = ax.delta_sigma(lenses.catalog(), particles.catalog(), regions=regions, **how)
    anywhere = lenses._replace(x=qmc.Sobol(3, seed=1).random(2**14) * SIDE)
    shape = (1, 3, 3) if regions == 9 else (2, 2, 2)

    def by_region(own, weights):
        labels = np.ravel_multi_index((own.x % SIDE * shape // SIDE).astype(int).T, shape)
        members = (labels == np.arange(np.prod(shape))[:, None]) * weights / weights.sum()
        return members @ by_lens(own, particles, "x", depth)[:, edges], members.sum(1)[:, None]

    (found, shares), (chance, _) = by_region(lenses, lenses.w), by_region(anywhere, np.ones(2**14))
    expected = (found.sum(axis=0) - found + chance) / (1 - shares)
    assert np.abs(table.samples - expected).max() < 0.15 * np.abs(chance).max()
    assert np.asarray(table["delta_sigma"]) == pytest.approx(found.sum(axis=0), 1e-10)


def test_labels_join_it_to_other_statistics_in_two_dimensions_too(rng):
    lenses, particles = (objects(rng, n, ndim=2).catalog() for n in (200, 300))
    how = {"bins": ax.Bins(s=EDGES), "regions": lenses.positions[:, 0] // 7, "backend": "brute"}
    lensing = ax.delta_sigma(lenses, particles, window=BOX, **how)
    vector = ax.DataVector({"a": lensing, "b": ax.correlate_values(lenses, period=SIDE, **how)})
    assert np.array_equal(vector.samples[:, :4], lensing.samples)


def test_the_signal_of_each_lens_s_own_halo(rng):
    lenses, particles, rule = objects(rng, 50), objects(rng, 300), ax.PairRule(groups="same")
    how = {"bins": ax.Bins(s=EDGES), "window": BOX, "pairs": rule, "backend": "brute"}
    found = ax.delta_sigma(lenses.catalog(), particles.catalog(), **how)["delta_sigma"]
    each = by_lens(lenses, particles, kept=lenses.group[:, None] == particles.group)
    np.testing.assert_allclose(found, np.average(each, 0, lenses.w), rtol=1e-10)


@pytest.mark.parametrize("side", [0.7 * SIDE, SIDE / 0.7])
def test_a_box_that_is_off_by_h_draws_a_warning(side, rng):
    particles, how = objects(rng, 1500).catalog(), {"bins": ax.Bins(s=[1, 2]), "backend": "brute"}
    with pytest.warns(ax.XiWarning, match="The likely cause is a factor h"):
        ax.delta_sigma(particles[:9], particles, window=ax.PeriodicBox(side), **how)


def test_bad_input(rng):
    catalog = objects(rng, 30).catalog()
    usual = {"lenses": catalog, "particles": catalog, "bins": ax.Bins(s=EDGES), "window": BOX}
    mistakes = {
        "must be a PeriodicBox": {"window": ax.Box([SIDE] * 3)},
        "diverges at 0": {"bins": ax.Bins(s=[0, 1])},
        "projected radius": {"bins": ax.Bins(s=EDGES, mu=2)},
        "exceed half the period": {"bins": ax.Bins(s=[1, 11])},
        "no pair rule but groups": {"pairs": ax.PairRule(min_rp=1)},
        "particles as a second": {"particles": None},
        "no pairs to normalise by": {"lenses": catalog[:0]},
    }
    for message, changed in mistakes.items():
        with pytest.raises((ax.InputError, ax.UnsupportedError), match=message):
            ax.delta_sigma(**usual | changed)
