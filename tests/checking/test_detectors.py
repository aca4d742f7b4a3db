"""The detectors of empty parts, weights, sizes and data outside, and the cells that they use."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from astro_xi.backends import Points
from astro_xi.checking.cells.bisection import MedianBisection
from astro_xi.checking.cells.cell_tables import Cells, Tables
from astro_xi.checking.cells.charts import SpaceChart
from astro_xi.checking.detectors.coverage import Coverage
from astro_xi.checking.detectors.holes import find_hole
from astro_xi.checking.detectors.parts import deviance, dispersion
from astro_xi.checking.detectors.sizes import find_wrong_size, wrapped_variance
from astro_xi.checking.detectors.voids import clumps_per_row, has_cut, surprisal
from astro_xi.checking.detectors.weights import one_sided_offset

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(1, 3))
def test_the_pieces_of_a_bisection_have_equal_weight(seed, ndim):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(ndim, 8192))
    weights = np.exp(points[0] / 2)
    pieces = MedianBisection(list(points), weights.cumsum(), [1.0] * ndim, 8)(list(points))
    np.testing.assert_allclose(np.bincount(pieces >> 6, weights) / weights.sum(), 1 / 4, rtol=0.1)


def test_the_table_of_a_box_is_its_histogram(rng):
    points, weights = rng.uniform(1, 3, (5000, 2)), rng.random(5000)
    tables = Tables(SpaceChart(2), (np.ones(2), np.full(2, 2.0)), 4)
    found = tables.tables[0].histogram(tables.pieces(points), weights)
    for cells, w in zip(found, (weights, None), strict=True):
        expected = np.histogram2d(*points.T, (16, 32), [(1, 3)] * 2, weights=w)[0]
        np.testing.assert_allclose(cells, expected / expected.sum())


def test_separate_fields_share_every_column(rng):
    points = rng.random((40_000, 2)) + 5 * rng.integers(2, size=(40_000, 1))
    table = Tables(SpaceChart(2), Points(points), 3).tables[0].cells.weighted
    np.testing.assert_allclose(table.reshape(8, 4, -1).sum(axis=2), 1 / 32, rtol=0.25)


ROWS = 128
EVEN = np.full(ROWS, 1 / ROWS)


@pytest.mark.parametrize("clumps", [30, 300])
def test_the_scatter_of_rows_gives_their_clumps(clumps, rng):
    assert 0.7 < clumps_per_row(rng.poisson(clumps, 4000) * 7.0) / clumps < 1.05


@pytest.mark.parametrize(("clumps", "run"), [(3, 1), (6, 1), (3, 2)])
def test_the_surprisal_never_understates_the_chance_of_a_void(clumps, run, rng):
    empty = rng.poisson(clumps, (20_000, 4, run)).sum(axis=2) == 0
    assert np.exp(-surprisal(clumps, np.array([run]), 4)) >= empty.any(axis=1).mean()


def test_voids_among_clumps_are_no_cut(rng):
    voids = alarms = 0
    for clumps in rng.uniform(1, 8, 300):
        rows = rng.poisson(clumps, ROWS)
        voids += not rows.all()
        alarms += has_cut(rows / rows.sum(), EVEN, 100 * rows.sum())
    assert voids > 150
    assert alarms == 0


@pytest.mark.parametrize(
    ("clumps", "run", "is_found"), [(50, 1, True), (16, 4, True), (12, 1, False)]
)
def test_an_empty_run_is_a_cut_if_the_other_rows_are_smooth(clumps, run, is_found, rng):
    rows = rng.poisson(clumps, ROWS)
    rows[41 : 41 + run] = 0
    assert has_cut(rows / rows.sum(), EVEN, 100 * rows.sum()) == is_found


def cells(counts, weights=1.0):
    return Cells(counts * weights / (counts * weights).sum(), counts / counts.sum())


def test_a_weight_on_one_side_gives_about_its_variance(rng):
    window, weights = cells(np.ones((256, 32))), rng.choice([0.8, 1.2], (256, 1))
    counts = rng.poisson(20, (256, 32))
    assert one_sided_offset(cells(counts, weights), window) == pytest.approx(0.04, rel=0.1)
    weighted = cells(np.ones((256, 32)), weights)
    assert one_sided_offset(cells(counts), weighted) == pytest.approx(0.04, rel=0.1)
    assert not one_sided_offset(cells(counts, weights), weighted)
    assert not one_sided_offset(cells(rng.poisson(20 / weights, (256, 32)), weights), window)
    uneven = cells(rng.poisson(20 * weights**3, (256, 32)), weights)
    assert not one_sided_offset(uneven, window)  # mostly not due to the weights


def test_weights_that_follow_the_clustering_are_no_mismatch(rng):
    window = cells(np.ones((256, 32)))
    for _ in range(30):
        weights = rng.lognormal(0, 1, (256, 32))  # as where fibres collide in clusters
        assert not one_sided_offset(cells(rng.poisson(5 * weights**0.2), weights), window)


@given(st.lists(st.integers(3, 40), min_size=1, max_size=3))
def test_the_variance_of_a_wrapped_box(tenths):
    indices = np.indices(tenths).reshape(len(tenths), -1) % 10
    density = np.histogramdd(indices.T, [np.arange(11)] * len(tenths))[0]
    expected = density.var() / density.mean() ** 2
    assert wrapped_variance(np.array(tenths) / 10) == pytest.approx(expected, abs=1e-12)


def test_a_wrong_size_is_told_from_an_overhang_and_from_sparse_data(rng):
    points, sides = rng.random((3000, 3)), np.ones(3)
    assert find_wrong_size(0.9 * points, sides).offset == pytest.approx(0.9**-3 - 1, rel=0.02)
    assert "wrapped onto each other" in find_wrong_size(1.1 * points, sides).place
    assert not find_wrong_size(rng.normal(points, 0.03), sides)
    assert not any(find_wrong_size(x, sides) for x in points.reshape(100, 30, 3))


def on_a_field(size, rng):
    """Return RA and Dec in a square of 400 square degrees."""
    return rng.uniform([10, -10], [30, 10], (size, 2))


def test_the_place_and_the_size_of_a_hole(rng):
    data, window = on_a_field(10_000, rng), Points(on_a_field(20_000, rng))
    distances = np.linalg.norm(data - [22, 3], axis=1)
    problem = find_hole(Points(data[distances > 2.5]), window)
    radius, ra, dec = map(float, re.findall(r"\d+\.?\d*", problem.place)[:3])
    assert (radius, ra, dec) == pytest.approx((2.5, 22, 3), abs=0.35)
    assert problem.offset == pytest.approx(np.pi * radius**2 / (400 - np.pi * radius**2), rel=0.1)
    assert not find_hole(Points(data), window)
    void = rng.random(len(data)) < ((distances - 2.5) / 3).clip(0, 1) ** 2
    assert not find_hole(Points(data[void]), window)  # its rim is thin


def test_randoms_cover_their_own_window_and_little_more(rng):
    coverage = Coverage(Points(rng.random((10_000, 2))), "space")
    assert not coverage.outside(rng.random((20_000, 2))).any()
    # Of uniform points, 99% have their 8th neighbour within an area that holds 16 on average.
    reach, along = 1.5 * np.sqrt(16 / (np.pi * 10_000)), rng.random(500)
    assert coverage.outside(np.column_stack([along, np.full(500, -1.3 * reach)])).all()
    assert coverage.outside(np.column_stack([along, np.full(500, -0.5 * reach)])).mean() < 0.02


def test_randoms_that_reuse_their_directions_cover_as_much(rng):
    angles = on_a_field(500, rng).repeat(20, axis=0)
    coverage = Coverage(Points(np.column_stack([angles, rng.uniform(1, 2, 10_000)])), "redshift")
    redshifts = np.repeat([0.9, 1.0, 2.0, 2.1], 500)
    outside = coverage.outside(np.column_stack([on_a_field(2000, rng), redshifts]))
    assert outside.reshape(4, -1).mean(axis=1).tolist() == [1, 0, 0, 1]


def test_the_deviance_of_an_empty_part_is_twice_the_surprisal_of_finding_it_empty():
    counts, shares, part = np.array([0.0, 30, 70]), np.array([0.2, 0.3, 0.5]), np.arange(3) == 0
    assert deviance(counts, shares, part, ~part) == pytest.approx(-2 * np.log(0.8**100))


def test_the_dispersion_of_clumps_is_their_size(rng):
    shares = rng.uniform(1, 3, 8192)
    counts, part = 5.0 * rng.poisson(shares), np.arange(8192) % 3 > 0
    assert dispersion(counts, shares, part, 4)[0] == pytest.approx(5, rel=0.1)
