"""Each inner loop of the kernel equals a double loop, and is the one that ran."""

import platform
import re

import astropy.units as u
import numba
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import LambdaCDM
from hypothesis import given, settings
from hypothesis import strategies as st
from support.helpers import cartesian, double_loop, histogram, separations
from support.rule_oracle import assert_matches, ruled_loop, sample
from test_counting_properties import FASTEST, partners_near_edges, seeds

import astro_xi as ax
from astro_xi.backends import Execution, Points
from astro_xi.backends.kernel import plan
from astro_xi.backends.kernel.count import counter
from astro_xi.backends.kernel.instructions import divides_quickly
from astro_xi.backends.trees import counting
from astro_xi.backends.trees.tree import LEAF_SIZE, WEIGHT

FEW = np.sqrt([0, 1, 2, 4, 5, 9, 16, 25])  # each is a distance on the lattice
ONE_AXIS = {
    "s": ("shells", ax.Bins(s=FEW)),
    "wp": ("shells", ax.Bins(rp=FEW, pi=[0, 4])),
    "linear": ("linear", ax.Bins(s=np.arange(41) / 8)),
    "log": ("log", ax.Bins(s=4 * 2 ** (np.arange(-24, 1) / 8))),
    "table": ("table", ax.Bins(s=np.sqrt(np.arange(26.0)))),
}
each_path = pytest.mark.parametrize("path", ONE_AXIS)


def loops_of(variants):
    return {variant.first_lookup for variant in variants}


def halves(rng, size, weighted):
    """Weights that add up exactly, in any order."""
    return rng.integers(-2, 5, size) * 0.5 if weighted else None


@pytest.mark.slow_except(kernel=FASTEST, los="z", weighted=False)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("path", "los"), [*((x, "z") for x in ONE_AXIS), ("wp", "midpoint"), ("wp", "first")]
)
@given(seed=seeds, auto=st.booleans(), distance=st.sampled_from([0, 30, 3000]))
def test_pairs_next_to_edges(kernel, variants, path, los, weighted, seed, auto, distance):
    rng, (loop, bins) = np.random.default_rng(seed), ONE_AXIS[path]
    period = 12.0 if los == "z" and rng.random() < 0.5 else None
    centres = rng.uniform(-6, 6, (rng.integers(1, 300), 3)) + distance
    sets = [x % period if period else x for x in partners_near_edges(centres, bins, los, rng)]
    sets = [np.concatenate(sets)] if auto else sets
    weights = dict(zip(("w1", "w2"), [halves(rng, len(x), weighted) for x in sets], strict=False))
    catalogs = [cartesian(x, weight=w) for x, w in zip(sets, weights.values(), strict=True)]
    options = {"bins": bins, "los": los, "period": period}
    found = ax.count_pairs(*catalogs, backend=kernel, **options).counts
    np.testing.assert_array_equal(found, double_loop(*sets, **weights, **options))
    assert loops_of(variants) == {loop}


@pytest.mark.slow_except(kernel=FASTEST)
@pytest.mark.parametrize("weighted", [False, True])
@each_path
@settings(max_examples=10)
@given(seed=seeds, period=st.sampled_from([None, 10.0]), sites=st.sampled_from([3, 100, 700]))
def test_duplicates_on_a_lattice(kernel, variants, path, weighted, seed, period, sites):
    rng, (loop, bins) = np.random.default_rng(seed), ONE_AXIS[path]
    points = rng.choice(rng.integers(-5, 5, (sites, 3)), 700).astype(float)
    weights, options = halves(rng, 700, weighted), {"bins": bins, "los": "z", "period": period}
    found = ax.count_pairs(cartesian(points, weight=weights), backend=kernel, **options).counts
    np.testing.assert_array_equal(found, double_loop(points, w1=weights, **options))
    assert loops_of(variants) == {loop}


@pytest.mark.slow_except(kernel=FASTEST, weighted=False)
@pytest.mark.parametrize("weighted", [False, True])
@settings(max_examples=8)
@given(
    seed=seeds,
    period=st.sampled_from([None, 64.0]),
    auto=st.booleans(),
    jitter=st.sampled_from([0, 1e-7, 0.3]),
)
def test_bins_wider_than_groups_of_leaves(kernel, weighted, seed, period, auto, jitter):
    """Most pairs are then counted a team at a time, and the corners of its box lie on edges."""
    rng, bins = np.random.default_rng(seed), ax.Bins(s=[0, 1, 5, 6, 10, 25, 30][seed % 2 :])
    size = 1500 + seed % 32
    sets = [rng.integers(0, [64, 6], (size, 2)) + rng.normal(0, jitter, (size, 2))]
    sets += [] if auto else [rng.integers(0, [64, 6], (size, 2)) + 0.0]
    weights = dict(zip(("w1", "w2"), [halves(rng, size, weighted) for _ in sets], strict=False))
    catalogs = [cartesian(x, weight=w) for x, w in zip(sets, weights.values(), strict=True)]
    found = ax.count_pairs(*catalogs, bins=bins, period=period, backend=kernel).counts
    np.testing.assert_array_equal(found, double_loop(*sets, bins=bins, period=period, **weights))


@each_path
def test_regions_on_a_lattice(tree, variants, path, rng):
    (loop, bins), labels = ONE_AXIS[path], rng.integers(0, 3, 900)
    points = rng.integers(0, 12, (900, 3)).astype(float)
    options = {"bins": bins, "period": 12, "regions": [labels], "backend": tree}
    found = ax.count_pairs(cartesian(points), **options).regions
    lengths, own = separations(points, points, "z", 12), labels == 1
    for counts, keep in ((found.within, own[:, None] & own), (found.across, own[:, None] ^ own)):
        np.testing.assert_array_equal(counts[1], histogram(bins, *lengths, keep * 1, auto=True))
    assert loops_of(variants) == {loop}


@pytest.mark.slow_except(kernel=FASTEST, rule="rp cut")
@pytest.mark.parametrize("rule", ["none", "theta cut", "rp cut", "bits"])
@pytest.mark.parametrize("path", ["s", "wp"])
def test_few_bins_under_most_rules_take_the_general_loop(kernel, variants, rng, path, rule):
    bins, points = ONE_AXIS[path][1], sample(rng, 400, bits=rule == "bits")
    points.positions[:200] = points.positions[:200].round()
    cuts = {"theta cut": {"min_theta": 2 * u.deg}, "rp cut": {"min_rp": 1.5}}.get(rule, {})
    options = {"bins": bins, "los": "z" if rule == "rp cut" else "midpoint"}
    found = ax.count_pairs(points.catalog, pairs=ax.PairRule(**cuts), backend=kernel, **options)
    assert_matches(found, ruled_loop(points, rule=ax.PairRule(**cuts), **options))
    assert (loops_of(variants) == {"shells"}) == (rule in ("none", "theta cut"))


@pytest.mark.slow
@pytest.mark.parametrize("Ode0", [0.0, 1.3])
def test_one_bin_of_pi_in_curved_space(kernel, variants, rng, Ode0):
    cosmology, z = LambdaCDM(70, 0.3, Ode0), rng.uniform(0.98, 1.02, 800)
    coords = SkyCoord(*rng.uniform(0, 1.5, (2, 800)), unit="deg")
    r, t = cosmology.comoving_distance(z).value, cosmology.comoving_transverse_distance(z).value
    half = coords[:, None].separation(coords[None]).rad / 2
    rp, pi = (t[:, None] + t) * np.sin(half), (r - r[:, None]) * np.cos(half)
    bins = ax.Bins(rp=np.geomspace(1, 50, 9) * u.Mpc, pi=[0, 40] * u.Mpc)
    catalog = ax.Catalog.from_sky(coords, redshift=z)
    found = ax.count_pairs(catalog, bins=bins, cosmology=cosmology, backend=kernel).counts
    expected = histogram(bins, np.hypot(rp, pi), rp, pi, np.ones(pi.shape, int), auto=True)
    np.testing.assert_array_equal(found, expected)
    assert loops_of(variants) == {"shells"}


@pytest.mark.slow_except(kernel=FASTEST, los="midpoint", axes="mu")
@pytest.mark.parametrize("los", ["z", "midpoint"])
@pytest.mark.parametrize("axes", ["mu", "pi"])
@given(seed=seeds, distance=st.sampled_from([0, 30, 3000]))
def test_the_other_processors_way_to_divide(
    kernel, variants, monkeypatch, los, axes, seed, distance
):
    """Every other test takes the way that suits this one."""
    monkeypatch.setattr(plan, "divides_quickly", lambda simd: not divides_quickly(simd))
    rng, steps = np.random.default_rng(seed), np.arange(9) / 2
    bins = ax.Bins(s=steps, mu=10) if axes == "mu" else ax.Bins(rp=steps, pi=steps)
    sets = partners_near_edges(rng.uniform(-6, 6, (300, 3)) + distance, bins, los, rng)
    found = ax.count_pairs(*map(cartesian, sets), bins=bins, los=los, backend=kernel).counts
    np.testing.assert_array_equal(found, double_loop(*sets, bins=bins, los=los))
    assert variants[-1].divides != divides_quickly(kernel.simd)


AWKWARD_POINTS = {
    "an outlier": lambda rng, size: np.r_[rng.random((size - 1, 3)), [[1e30, 0, -1e30]]],
    "ties": lambda rng, size: rng.integers(0, 3, (size, 3)).astype(float),
    "one place": lambda rng, size: np.full((size, 3), 7.0),
    "a plane": lambda rng, size: rng.random((size, 2)),
    "every scale": lambda rng, size: 10 ** rng.uniform(-100, 100, (size, 3)),
}


@pytest.mark.parametrize("kind", AWKWARD_POINTS)
@settings(max_examples=10)
@given(seed=seeds, size=st.sampled_from([1, 31, 32, 33, 64, 1000, 70_001]))
def test_the_kd_tree_holds_each_point_once_within_its_boxes(kernel, kind, seed, size):
    positions = AWKWARD_POINTS[kind](np.random.default_rng(seed), size)
    tree = kernel.build(Points(positions, np.arange(size) + 0.0), Execution(threads=2))
    rows = tree.leaves.transpose(0, 2, 1).reshape(-1, 4)
    assert np.isnan(rows[size:, :3]).all()
    numbers = rows[:size, WEIGHT].astype(int)
    np.testing.assert_array_equal(np.sort(numbers), np.arange(size))
    np.testing.assert_array_equal(rows[:size, : positions.shape[1]], positions[numbers])
    for node in tree.nodes[:: 1 + len(tree.nodes) // 100]:
        own = rows[:size][LEAF_SIZE * node["first_leaf"] :][: LEAF_SIZE * node["leaves"]]
        np.testing.assert_array_equal(node["low"], own[:, :3].min(axis=0))
        np.testing.assert_array_equal(node["high"], own[:, :3].max(axis=0))
        assert node["weight"] == own[:, WEIGHT].sum()


def test_an_outlier_leaves_the_other_leaves_compact(kernel, rng):
    """Keys that span the outlier cannot tell the other points apart."""
    positions = AWKWARD_POINTS["an outlier"](rng, 32 * 512)
    nodes = kernel.build(Points(positions, None), Execution()).nodes
    assert np.median(nodes["diameter"][nodes["leaves"] == 1]) < 1.5 * np.sqrt(3) / 8


@pytest.mark.skipif(platform.machine() not in ("aarch64", "arm64"), reason="needs an ARM processor")
@pytest.mark.parametrize("bins", [ax.Bins(s=FEW), ax.Bins(s=np.arange(6.0), mu=5)], ids=repr)
def test_arm_gets_neon_vector_instructions(monkeypatch, rng, bins):
    def compile_afresh(variant):  # numba shows no code that it took from its cache
        kernels.append(numba.njit(_nrt=False)(counter(variant).py_func))
        return kernels[-1]

    kernels = []
    monkeypatch.setattr(counting, "counter", compile_afresh)
    ax.count_pairs(cartesian(rng.random((50, 3))), bins=bins, los="z")
    (assembly,) = kernels[0].inspect_asm().values()
    for instruction in ["fsub", "fmla", *["fsqrt"] * (bins.mu is not None)]:
        assert re.search(rf"{instruction}(\.4s|\s+v\d+\.4s)", assembly), instruction
