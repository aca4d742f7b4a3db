"""Counts equal a float64 double loop, on every kernel path, with pairs on and next to edges."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import LambdaCDM
from hypothesis import given
from hypothesis import strategies as st
from support.helpers import cartesian, double_loop, histogram

import astro_xi as ax
from astro_xi.backends.kernel.instructions import usable_instruction_sets

seeds = st.integers(0, 2**32)
SIDE = 40.0
FASTEST = usable_instruction_sets()[0]


def edges_of(kind, rng, top):
    count = rng.integers(3, 40)
    if kind == "linear":
        return np.linspace(rng.choice([0, 0.3 * top]), top, count)
    if kind == "log":
        return np.r_[
            [0] * rng.integers(2), np.geomspace(top * 10 ** -rng.uniform(1, 2), top, count)
        ]
    uneven = top * rng.uniform(0, 1, count) ** rng.uniform(1, 4)
    return np.unique([*uneven, uneven[0] * (1 + 1e-9), top])


def second_edges(kind, rng, top):
    low = rng.choice([0, -top, -0.4 * top])
    if kind == "linear":
        return np.linspace(low, top, rng.integers(2, 30))
    return np.unique([low, *rng.uniform(low, top, 6), top * rng.choice([1, 0.9])])


def make_bins(mode, first, second, rng):
    edges = edges_of(first, rng, 12.0)
    if mode == "s":
        return ax.Bins(s=edges)
    if mode == "smu":
        return ax.Bins(s=edges, mu=second_edges(second, rng, 1.0))
    return ax.Bins(rp=edges, pi=second_edges(second, rng, 15.0))


def partners_near_edges(points, bins, los, rng):
    """Put a partner by each point, off an edge of one axis by 1e-11 to 1e-5 of its value."""
    size = len(points)
    nudged = []
    for edges in (*bins.values, np.array([0.0, 1.0]))[:2]:
        near = rng.choice(edges, size) * (
            1 + rng.choice([-1, 1], size) * 10 ** rng.uniform(-11, -5, size)
        )
        nudged.append(
            np.where(rng.random(size) < 0.6, near, rng.uniform(edges[0], edges[-1], size))
        )
    a, b = nudged
    b = np.where(b == 0, 1e-9, b)
    b = b if bins.pi is not None else np.clip(b, -1 + 1e-9, 1 - 1e-9)
    sigma, pi = (a, b) if bins.pi is not None else (a * np.sqrt(1 - b**2), a * b)
    along = np.eye(3)["xyz".index(los)] + 0 * points if los in "xyz" else points.copy()
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across = np.cross(along, rng.normal(size=(size, 3)))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    offset = sigma[:, None] * across + pi[:, None] * along
    share = {"midpoint": 0.5, "second": 1.0}.get(los, 0.0)
    if los == "bisector":
        share = (0.5 - pi / np.linalg.norm(points, axis=1) / 4)[:, None]
        tilt = (sigma * pi / np.linalg.norm(points, axis=1) / 4)[:, None]
        return points - offset / 2 + tilt * across, points + offset / 2 + tilt * across
    return points - share * offset, points + (1 - share) * offset


# Between them, these compile every line of sight, lookup and weighting in every mode.
VARIANTS = [
    ("s", "z", "linear", None, False),
    ("s", "z", "log", None, True),
    ("s", "z", "table", None, False),
    ("smu", "z", "linear", "linear", False),
    ("smu", "x", "log", "table", True),
    ("smu", "midpoint", "linear", "linear", True),
    ("smu", "bisector", "table", "linear", False),
    ("smu", "first", "log", "linear", False),
    ("smu", "second", "linear", "table", False),
    ("rppi", "z", "log", "linear", False),
    ("rppi", "y", "linear", "table", True),
    ("rppi", "midpoint", "log", "linear", False),
    ("rppi", "bisector", "linear", "linear", False),
    ("rppi", "first", "table", "table", True),
    ("rppi", "second", "linear", "linear", False),
]


@pytest.mark.slow_except(kernel=FASTEST, los="z")
@pytest.mark.slow_except(mode="smu", los="midpoint")
@pytest.mark.parametrize(("mode", "los", "first", "second", "weighted"), VARIANTS)
@given(seed=seeds, auto=st.booleans(), distance=st.sampled_from([0, 30, 3000]))
def test_pairs_next_to_edges(kernel, mode, los, first, second, weighted, seed, auto, distance):
    rng = np.random.default_rng(seed)
    bins = make_bins(mode, first, second, rng)
    period = np.array([SIDE, 1.5 * SIDE, SIDE]) if los in "xyz" and rng.random() < 0.5 else None
    centres = rng.uniform(-SIDE / 2, SIDE / 2, (rng.integers(1, 200), 3)) + distance
    sets = partners_near_edges(centres, bins, los, rng)
    sets = [x % period for x in sets] if period is not None else sets
    sets = [np.concatenate(sets), None] if auto else sets
    # Small whole weights add up exactly, in any order.
    w1, w2 = (
        rng.integers(-2, 5, len(x)) * 0.5 if weighted and x is not None else None for x in sets
    )
    catalogs = [
        None if x is None else cartesian(x, weight=w) for x, w in zip(sets, (w1, w2), strict=True)
    ]
    found = ax.count_pairs(*catalogs, bins=bins, los=los, period=period, backend=kernel)
    expected = double_loop(*sets, bins=bins, los=los, period=period, w1=w1, w2=w2)
    assert found.counts.dtype == expected.dtype
    np.testing.assert_array_equal(found.counts, expected)


LATTICE_BINS = [
    ax.Bins(s=np.arange(6.0)),
    ax.Bins(s=np.sqrt(np.arange(0, 26.0))),
    ax.Bins(s=np.arange(6.0), mu=np.linspace(-1, 1, 11)),
    ax.Bins(rp=np.arange(6.0), pi=np.arange(-5.0, 6)),
    ax.Bins(rp=np.arange(6.0), pi=np.arange(6.0)),
]


@pytest.mark.slow_except(kernel=FASTEST, bins=LATTICE_BINS[0])
@pytest.mark.slow_except(kernel=FASTEST, bins=LATTICE_BINS[2])
@pytest.mark.parametrize("bins", LATTICE_BINS, ids=repr)
@given(seed=seeds, period=st.sampled_from([None, 10.0]), los=st.sampled_from(["z", "midpoint"]))
def test_pairs_exactly_on_edges(kernel, bins, seed, period, los):
    points = np.random.default_rng(seed).integers(-5, 5, (300, 3)).astype(float)
    los = "z" if period or bins.mu is None else los
    found = ax.count_pairs(cartesian(points), bins=bins, period=period, los=los, backend=kernel)
    np.testing.assert_array_equal(
        found.counts, double_loop(points, bins=bins, los=los, period=period)
    )


@pytest.mark.slow
@given(seed=seeds, ndim=st.sampled_from([2, 3]), periodic=st.booleans(), scale=st.integers(-12, 12))
def test_every_tree_on_clumpy_data(tree, seed, ndim, periodic, scale):
    rng, unit = np.random.default_rng(seed), 10.0**scale
    clumps = [
        rng.normal(rng.uniform(0, 30, ndim), 10 ** rng.uniform(-6, 1), (rng.integers(1, 300), ndim))
        for _ in range(5)
    ]
    points, period = np.concatenate(clumps) % 30 * unit, 30 * unit if periodic else None
    bins = ax.Bins(
        s=np.geomspace(10 ** rng.uniform(-7, -1), 10 ** rng.uniform(-0.5, 1.17), 14) * unit
    )
    for sets in ([points], [points[::2], points[1::2]]):
        found = ax.count_pairs(*map(cartesian, sets), bins=bins, period=period, backend=tree)
        np.testing.assert_array_equal(found.counts, double_loop(*sets, bins=bins, period=period))


@pytest.mark.slow_except(kernel=FASTEST)
@given(seed=seeds, top=st.sampled_from([1e-6, 1e-2, 3, 180]), log=st.booleans())
def test_theta_from_milliarcseconds_to_antipodes(kernel, seed, top, log):
    rng = np.random.default_rng(seed)
    offsets = top * rng.uniform(0, 1, 400) * u.deg
    coords = SkyCoord(359.9, 89.5 * rng.random(), unit="deg").directional_offset_by(
        rng.uniform(0, 360, 400) * u.deg, offsets
    )
    bins = ax.Bins(
        theta=(np.geomspace(top / 100, top, 9) if log else np.linspace(0, top, 9)) * u.deg
    )
    angles = coords[:, None].separation(coords[None]).deg
    expected = histogram(bins, angles, angles, angles, np.ones(angles.shape, int), auto=True)
    found = ax.count_pairs(coords, bins=bins, backend=kernel).counts
    # At 1e-6 degrees, the rounding of the coordinates themselves can move a pair across an edge.
    np.testing.assert_allclose(found, expected, atol=2 if top < 1e-5 else 0)


@pytest.mark.slow_except(kernel=FASTEST, mode="smu")
@pytest.mark.parametrize("mode", ["s", "smu", "rppi"])
@given(seed=seeds, Ode0=st.sampled_from([0.0, 0.69, 1.3]), depth=st.sampled_from([0.05, 1.0, 6.0]))
def test_curved_space_follows_demina(kernel, mode, seed, Ode0, depth):
    rng, cosmology = np.random.default_rng(seed), LambdaCDM(70, 0.3, Ode0)
    coords = SkyCoord(*rng.uniform(0, 1.5 / depth, (2, 150)), unit="deg")
    z = depth + rng.uniform(-0.04, 0.04, 150)
    r, t = cosmology.comoving_distance(z).value, cosmology.comoving_transverse_distance(z).value
    half = coords[:, None].separation(coords[None]).rad / 2
    sigma, pi = (t[:, None] + t) * np.sin(half), (r - r[:, None]) * np.cos(half)
    edges = np.linspace(0, 120, 13)
    axes = {"s": {"s": edges * u.Mpc}, "smu": {"s": edges * u.Mpc, "mu": np.linspace(-1, 1, 9)}}
    bins = ax.Bins(**axes.get(mode, {"rp": edges * u.Mpc, "pi": edges * u.Mpc}))
    expected = histogram(bins, np.hypot(sigma, pi), sigma, pi, np.ones(pi.shape, int), auto=True)
    found = ax.count_pairs(
        ax.Catalog.from_sky(coords, redshift=z), bins=bins, cosmology=cosmology, backend=kernel
    )
    assert expected.sum() > 0
    np.testing.assert_array_equal(found.counts, expected)


@pytest.mark.slow_except(mode="smu", Ode0=1.3)
@pytest.mark.parametrize("mode", ["smu", "rppi"])
@pytest.mark.parametrize("Ode0", [0.0, 0.69, 1.3])
def test_curved_kernel_decides_no_close_call_wrongly(mode, Ode0, rng):
    """With 10^7 pairs and narrow bins, hundreds of pairs are within float32 error of an edge."""
    coords = SkyCoord(*rng.uniform(0, 12, (2, 3200)), unit="deg")
    catalog = ax.Catalog.from_sky(coords, redshift=rng.uniform(1.5, 1.9, 3200))
    edges = np.linspace(0, 1000, 301) * u.Mpc
    bins = ax.Bins(s=edges, mu=200) if mode == "smu" else ax.Bins(rp=edges, pi=edges)
    options = {"bins": bins, "cosmology": LambdaCDM(70, 0.3, Ode0)}
    assert ax.count_pairs(catalog, **options) == ax.count_pairs(catalog, backend="brute", **options)
