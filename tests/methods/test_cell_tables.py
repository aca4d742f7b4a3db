"""The tables by cell of sky: their parts, the split by region, and the DR of further mocks."""

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, LambdaCDM
from hypothesis import given
from hypothesis import strategies as st

import astro_xi as ax
from astro_xi.methods.factorized.blocks import redshift_cells
from astro_xi.methods.factorized.cells.curve import Pixels
from astro_xi.methods.factorized.cells.further_mocks import FurtherMocks
from astro_xi.methods.factorized.cells.lookup import BandTable, Members
from astro_xi.methods.factorized.cells.rows import Rows
from astro_xi.methods.factorized.cells.sky_cells import SkyCells
from astro_xi.methods.factorized.maps.spirals import ByRegion
from astro_xi.methods.factorized.tabulate import tables
from astro_xi.windows.sky.density import SkyDensity

FLAT = FlatLambdaCDM(70, 0.3)
QUICK = {"cosmology": FLAT, "check": False}
NZ = ax.RedshiftDistribution([0.1, 0.13, 0.16, 0.2], [1, 4, 2])
SMU = ax.Bins(s=[5, 15, 30, 50] * u.Mpc, mu=4)
SIGNED = ax.Bins(s=SMU.s, mu=np.linspace(-1, 1, 5))
THETA = ax.Bins(theta=np.geomspace(0.1, 4, 9) * u.deg)

pytestmark = pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")


def ragged(nside=48, frame="galactic", centre=(1, 0, 0)):
    rng, values = np.random.default_rng(0), np.zeros(12 * nside**2)
    disc = healpy.query_disc(nside, centre, np.radians(12))
    values[disc] = rng.uniform(0.4, 1, len(disc)) * (rng.random(len(disc)) > 0.1)
    return ax.Footprint(values, frame=frame)


def starry(nside=None):
    field = ax.Footprint.from_rectangle([-10, 10], [-8, 8], nside=nside)
    holes = ax.Footprint.from_circles(field.draw_randoms(300, rng=0), 0.3, nside=nside)
    return field.without(holes)


@given(st.integers(1, 40), st.integers(0, 2), st.integers(0, 2**32))
def test_a_direction_has_the_key_of_its_own_pixel_at_any_nside(nside, depth, seed):
    rng = np.random.default_rng(seed)
    sky = SkyDensity(ax.Footprint(rng.uniform(0.1, 1, 12 * nside**2), frame="galactic"))
    whole = Pixels.of(sky)
    curve, order, keys, masses = whole.at_order(whole.order + depth)
    directions = rng.normal(size=(50, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    found = keys.searchsorted(curve.keys(directions), "right") - 1
    density = masses[found, 0] / healpy.nside2pixarea(nside << depth)
    np.testing.assert_allclose(density, sky.at(directions))
    apart = np.linalg.norm(curve.directions(keys[found], order) - directions, axis=1)
    assert apart.max() <= healpy.max_pixrad(nside << depth) * 1.001


def test_the_two_probes_of_an_even_cell_lie_opposite_each_other(rng):
    cells = SkyCells.of_map(SkyDensity(ax.Footprint(np.ones(12 * 32**2))), 1e5, None)
    runs = cells.runs(12 * 32**2)
    probes = cells.probes(runs[:-1], runs[1:], rng).directions
    centres = np.transpose(healpy.pix2vec(32, np.arange(12 * 32**2), nest=True))
    off = np.linalg.norm([probes[:, 0] - centres, probes.mean(axis=1) - centres], axis=2)
    assert np.median(off[0]) == pytest.approx(0.4 * healpy.nside2resol(32), rel=0.1)
    assert np.median(off[1]) < 0.02 * np.median(off[0])


def test_probes_keep_out_of_holes_that_are_smaller_than_the_pixels(rng):
    sky = SkyDensity(starry(64))
    cells = SkyCells.of_map(sky, 1e4, None)
    runs = cells.runs(1e4)
    probes = cells.probes(runs[:-1], runs[1:], rng).directions
    masses = cells.mass_between(runs[:-1], runs[1:])
    assert masses @ (sky.at(probes[:, 0]) == 0) < 0.01  # the holes are 0.23 of the field


@given(st.integers(0, 2**32))
def test_rows_keep_the_weight_and_the_mean_redshift_of_a_window(seed):
    rng = np.random.default_rng(seed)
    edges, counts = np.cumsum(rng.uniform(0.01, 0.1, 8)), rng.uniform(0.1, 1, 7)
    part = ax.Survey(ax.Footprint(np.ones(12)), ax.RedshiftDistribution(edges, counts)).components
    rows = Rows.of_parts(part, 200)
    masses = rows.of_modes(redshift_cells(part[0], angular=False))[:, 0]
    mean = np.average((edges[1:] + edges[:-1]) / 2, weights=counts)
    assert masses.sum() == pytest.approx(1)
    assert masses @ (rows.edges[1:] + rows.edges[:-1]) / 2 == pytest.approx(mean, abs=1e-5)


@given(st.integers(0, 2**32))
def test_the_sum_over_objects_is_that_of_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    seen = [rng.permutation(4)[: rng.integers(1, 4)] for _ in range(6)]
    starts, regions = np.cumsum([0, *map(len, seen)]), np.concatenate(seen).astype(np.uint16)
    table = ByRegion(starts, regions, rng.random((len(regions), 3, 2), np.float32))
    cells, own, rows = np.sort(rng.integers(6, size=30)), *rng.integers(4, size=(2, 30))
    members, expected = (
        Members(cells, own, rows, rng.normal(size=(30, 2))),
        np.zeros((4, 2, 5, 3, 2)),
    )
    for cell, first, row, weights in zip(*members, strict=True):
        for entry in range(starts[cell], starts[cell + 1]):
            for region in {first, int(regions[entry])}:
                across = int(first != regions[entry])
                expected[region, across, row : row + 2] += (
                    weights[:, None, None] * table.values[entry]
                )
    found = BandTable(np.arange(6), np.ones(6), table, ()).sum(members, 4, 5)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def fields():
    low, high = (ax.RedshiftDistribution(x, [1]) for x in ([0.1, 0.17], [0.14, 0.2]))
    first, second = (ax.Footprint.from_rectangle(x, [-8, 8]) for x in ([-10, 2], [-3, 10]))
    return ax.Survey.combine([ax.Survey(first, low), ax.Survey(second, high)], [1, 2])


def shifted():
    return ax.Survey(ragged(32, centre=(1, 0.15, 0)), ax.RedshiftDistribution([0.12, 0.22], [1]))


@pytest.mark.slow_except(case="map")
@pytest.mark.parametrize("case", ["map", "shapes", "fields", "two windows", "strays", "first"])
def test_each_region_has_the_pairs_that_randoms_give_it(case):
    windows = [ax.Survey(starry() if case == "shapes" else ragged(), NZ)]
    windows = [fields()] if case == "fields" else windows + [shifted()] * (case == "two windows")
    samples = [x.draw_randoms(1000, rng=1) for x in windows]
    randoms = [x.draw_randoms(40_000, rng=2) for x in windows]
    options = QUICK | {"bins": SIGNED, "los": "first" if case == "first" else None}
    if case == "strays":  # a fifth of the data lie beyond the window in depth
        deeper = ax.Survey(ragged(), ax.RedshiftDistribution([0.1, 0.225], [1]))
        samples = [deeper.draw_randoms(1000, rng=1)]
        windows = [randoms[0]]
    regions = ax.make_regions(windows[0], 6, cosmology=FLAT)
    rough = ax.get_method("factorized", samples=1 << 16)
    found, counted = (
        ax.correlate(*samples, window=x[0], window2=x[-1], regions=regions, method=y, **options)
        for x, y in ((windows, rough), (randoms, "randoms"))
    )
    for name, term in counted.counts.items():
        for part in ("within", "across"):
            one, two = (
                getattr(x.regions, part).sum(axis=1) / x.counts.sum(axis=0)
                for x in (found.counts[name], term)
            )
            # The randoms' noise is 1.2% of a region's weight, and so 2.4% of its pairs.
            np.testing.assert_allclose(one, two, rtol=0.08, atol=0.002, err_msg=f"{name} {part}")


FURTHER = {
    "map": lambda: ([ax.Survey(ragged(), NZ)], {"bins": SMU}),
    "theta": lambda: ([ragged()], {"bins": THETA}),
    "shapes": lambda: ([starry()], {"bins": THETA}),
    "first": lambda: ([ax.Survey(ragged(), NZ)], {"bins": SIGNED, "los": "first"}),
    "two windows": lambda: ([ax.Survey(ragged(), NZ), shifted()], {"bins": SIGNED}),
    "curved": lambda: (
        [ax.Survey(ragged(), NZ)],
        {"bins": SMU, "cosmology": LambdaCDM(70, 0.3, 0.4), "estimator": "davis-peebles"},
    ),
    "cuts": lambda: (
        [ax.Survey(ragged(), NZ)],
        {
            "bins": ax.Bins(rp=np.geomspace(0.5, 30, 7) * u.Mpc, pi=[0, 5, 20, 40] * u.Mpc),
            "pairs": ax.PairRule(min_theta=0.2 * u.deg, min_rp=0.7 * u.Mpc),
            "mean_separation": True,
        },
    ),
}


@pytest.mark.slow_except(case="theta")
@pytest.mark.parametrize("case", FURTHER)
def test_a_further_mock_is_not_sampled_and_is_as_good_as_it_states(case, monkeypatch):
    windows, options = FURTHER[case]()
    options = QUICK | options | {"window": windows[0], "window2": windows[-1]}
    mocks = [
        [x.draw_randoms(4000, rng=[seed, k]) for k, x in enumerate(windows)] for seed in range(3)
    ]
    precise = [ax.correlate(*x, **options) for x in mocks]  # a map gets 5e-5 by default
    monkeypatch.delattr(tables, "DataSource")
    found = [ax.Measurement(**options)(*x) for x in mocks[:1]]
    measure = ax.Measurement(**options)
    found += [measure(*x) for x in mocks[:0:-1]][::-1]
    assert measure(*mocks[0]) == found[0]
    apart, stated, noise = np.transpose(
        [
            (x.xi - y.xi, np.hypot(x.error, y.error), np.sqrt(2 / y.counts["DD"].counts.clip(1)))
            for x, y in zip(found, precise, strict=True)
        ],
        (1, 0, *range(2, 2 + found[0].xi.ndim)),
    )
    used = np.isfinite(apart)
    assert np.sqrt(np.mean((apart / noise)[used] ** 2)) < 0.15
    assert 0.3 < np.sqrt(np.mean((apart / stated)[used] ** 2)) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 3])
def test_a_mock_sees_all_the_randoms_of_its_own_cell(copies):
    """A probe is one of the randoms, and leaves itself out: up to an eighth of those in a cell."""
    mask = ax.Footprint.from_rectangle([0, 8], [-4, 4])
    randoms = mask.draw_randoms(100_000, rng=0)[np.arange(100_000).repeat(copies)]
    data, bins = mask.draw_randoms(100_000, rng=1), ax.Bins(theta=[0.02, 0.05, 0.1] * u.deg)
    found = ax.Measurement(bins=bins, window=randoms, method="factorized", check=False)(data)
    counted = ax.count_pairs(data, randoms, bins=bins)
    np.testing.assert_allclose(found.counts["DR"].normalized, counted.normalized, rtol=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["deeper", "wider", "fields", "tolerance"])
def test_a_mock_that_the_table_cannot_serve_is_sampled_as_correlate_would(case):
    window = survey = fields() if case == "fields" else ax.Survey(ragged(), NZ)
    method = ax.get_method("factorized", tolerance=1e-4 if case == "tolerance" else None)
    if case in ("deeper", "wider"):
        window = survey.draw_randoms(50_000, rng=2)
        deeper = ax.Survey(ragged(), ax.RedshiftDistribution([0.1, 0.21], [1]))
        survey = deeper if case == "deeper" else ax.Survey(shifted().footprint, NZ)
    data, options = survey.draw_randoms(500, rng=1), {"bins": SMU, "window": window, **QUICK}
    found, fresh = (
        ax.Measurement(method=method, **options)(data),
        ax.correlate(data, method=method, **options),
    )
    np.testing.assert_array_equal(found.counts["DR"].counts, fresh.counts["DR"].counts)


@pytest.mark.slow
def test_a_table_is_the_same_on_any_number_of_threads():
    survey = ax.Survey(ragged(), NZ)
    data, options = survey.draw_randoms(2000, rng=1), {"bins": SMU, "window": survey, "regions": 5}
    assert ax.Measurement(threads=1, **options, **QUICK)(data) == ax.Measurement(
        threads=3, **options, **QUICK
    )(data)


@pytest.mark.slow
def test_the_modes_of_few_randoms_do_not_pair_with_themselves(monkeypatch):
    """With eight modes and few randoms in a cell, that would show near the line of sight."""
    survey = ax.Survey(ax.Footprint.from_rectangle([0, 20], [-10, 10]), NZ)
    data, randoms = survey.draw_randoms(8000, rng=1), survey.draw_randoms(30_000, rng=2)
    monkeypatch.setattr(FurtherMocks, "_is_precise", lambda *_: True)  # so few would be sampled
    bins = ax.Bins(rp=[0.2, 2, 5] * u.Mpc, pi=[0, 20] * u.Mpc)
    options = {"bins": bins, "window": randoms, "method": "factorized", **QUICK}
    found, fresh = (
        ax.Measurement(**options)(data).counts["DR"],
        ax.correlate(data, **options).counts["DR"],
    )
    assert (found.counts != fresh.counts).all()  # it is from the table
    np.testing.assert_allclose(found.counts, fresh.counts, rtol=0.015)
