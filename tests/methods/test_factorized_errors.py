"""Each part of the factorized method's error, and the plan that samples until it is small."""

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0
from support.helpers import cap_survey

import astro_xi as ax
from astro_xi.backends import Execution, Geometry
from astro_xi.methods.factorized.blocks import Block, Uncertainty
from astro_xi.methods.factorized.errors.accuracy import Goal, warn_if_short
from astro_xi.methods.factorized.errors.blur import measured_blur, squared_blur
from astro_xi.methods.factorized.errors.budget import Budget, Response, budget
from astro_xi.methods.factorized.integrate.integration import integrate
from astro_xi.methods.factorized.limits import Shelf
from astro_xi.methods.factorized.maps.annuli import Band, at_nodes
from astro_xi.methods.factorized.tabulate.layers import Field, MapLayer
from astro_xi.methods.factorized.tabulate.refinement import blurred_bands, growth_factors, refine
from astro_xi.methods.factorized.tabulate.sampling import Effort, sample
from astro_xi.methods.factorized.tabulate.sources import MapSource
from astro_xi.methods.factorized.tabulate.tabulation import Tabulation
from astro_xi.physics.distances import DistanceSpline
from astro_xi.windows.survey.fit.misfit import Misfit, measure
from astro_xi.windows.survey.fit.modes import CosineBasis
from astro_xi.windows.survey.fit.moments import by_label
from astro_xi.windows.survey.fit.radial import SubBins

FLAT = FlatLambdaCDM(100, 0.3)
DISTANCE = DistanceSpline(FLAT, u.Mpc, 1)
EDGES = np.linspace(0, 0.08, 81)  # of the annuli
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
SMU = Geometry("smu", (np.array([10.0, 30, 60]), np.array([0, 0.5, 1])), "midpoint")
RPPI = Geometry("rppi", (np.array([5.0, 20, 50]), np.array([-40.0, 10, 30])), "midpoint")
THETA = Geometry("s", (EDGES[[3, 20, 70]],), None)


def map_layer():
    (part,) = cap_survey().parts
    return MapLayer(part, Field(part.footprint, Shelf(1e9)), angular=True)


def uncertainty(means, **changes):
    """Return that of an exact table in four bands."""
    zeros = np.zeros(len(means))
    bands = np.arange(len(means)) * 4 // len(means)
    exact = Uncertainty(EDGES, bands, means, np.diag(zeros), zeros, np.ones(1), 0.0, [], 1e-6)
    return exact._replace(**changes)


def block(table=lambda chord: 3 * np.exp(-chord / 0.05), **changes):
    """Return the pairs of a window with this table, and an n(z) that rises from 0.3 to 0.4."""
    edges, masses = np.linspace(0.3, 0.4, 41), np.linspace(1, 3, 40) / 80
    known = uncertainty(table(MIDDLES), first_masses=masses, **changes)
    tables, labels = np.outer(masses, table(EDGES)), np.arange(40)
    return Block(EDGES, tables, 0 * EDGES, edges, edges, masses, labels, labels, np.ones(40), known)


def budget_of(blocks, geometry):
    distance = None if geometry is THETA else DISTANCE
    responses = [Response(x, geometry, distance) for x in blocks]
    return budget(blocks, responses, angular=distance is None)


@pytest.mark.parametrize("geometry", [SMU, RPPI, THETA], ids=["smu", "rppi", "theta"])
def test_the_rough_probability_is_near_the_full_integral(geometry):
    distance = None if geometry is THETA else DISTANCE
    full, _, _ = integrate([block()], geometry, distance, Execution(), reverse=False)
    np.testing.assert_allclose(budget_of([block()], geometry).probability, full.ravel(), rtol=0.02)


def test_the_sampling_error_is_the_scatter_of_perturbed_tables(rng):
    bands = block().known.bands
    root = 0.01 * rng.random((80, 80)) * (bands == bands[:, None])
    blocks = [block(covariance=root @ root.T)] * 2
    noise = (root @ rng.normal(size=(2, 80, 4000))).sum(axis=0)
    areas = np.pi * np.diff(EDGES**2)
    in_bins = np.array([areas[x] @ noise[x] for x in (slice(3, 20), slice(20, 70))])
    found = budget_of(blocks, THETA)
    np.testing.assert_allclose(found.sampling * found.probability, in_bins.std(axis=1), rtol=0.04)


def test_two_probes_measure_the_noise_of_a_band():
    layer = map_layer()
    source, band = MapSource(layer.part, layer.field, layer, angular=True), Band(1, (0.1, 0.2, 0.3))
    found = [sample(source, layer, band, Effort(64, 16), seed, Execution()) for seed in range(300)]
    stated = np.sqrt(np.mean([x.covariance.diagonal() for x in found], axis=0))
    scatter = np.std([x.means for x in found], axis=0)
    np.testing.assert_allclose(stated / scatter, 0.6 / 0.5, rtol=0.1)


def test_the_misfit_of_each_fit_counts_half_at_the_lag_of_the_bin():
    lags = np.linspace(0, 0.1, 2001)
    misfit = Misfit(np.array([0.01]), lags, lags[None], np.zeros((1, 2001)), 1e-3)
    geometry = Geometry("rppi", (np.array([5.0, 20]), np.array([0.0, 10, 40])), "midpoint")
    expected = np.array([5, 25]) * FLAT.efunc(0.358) / 2997.9
    for fits in (1, 2):
        found = budget_of([block(misfits=[misfit] * fits)], geometry)
        np.testing.assert_allclose(found.misfit, expected * fits / 2, rtol=0.01)


def test_the_noise_of_the_misfit_is_taken_out_of_the_error(rng):
    ones = np.ones(20_000)
    found = Budget(ones, 0.4 * ones, 1.2 * ones, rng.normal(3, 1, len(ones)), ones)
    assert np.mean(found.fit_error**2) == pytest.approx(9, rel=0.02)
    assert np.mean(found.total**2) == pytest.approx(9 + 0.16 + 1.44, rel=0.02)
    assert np.mean(found._replace(misfit=found.misfit - 3).significant_misfit > 0) < 0.005


def misfit_of_one_mode(field, redshift):
    """Return the misfit of unweighted randoms from z = 1 to 1.1, with each field as a patch."""
    counts = np.histogram(redshift, 64 * 4, (1, 1.1))[0].reshape(64, 4).astype(float)
    bins, totals = ((redshift - 1) * 640).astype(int), counts.sum(axis=1)
    moments = by_label(field, bins, np.ones(len(bins)), totals)._replace(side=0.01)
    waves, edges = CosineBasis(totals, totals), np.linspace(1, 1.1, 65)
    scales = [(moments, waves.variance(moments))]
    found = measure(edges, SubBins(counts, counts), waves, np.eye(64)[:, :1], scales)
    at_lags = np.searchsorted(found.lags, (np.arange(16) - 1e-6) / 640)
    return found.values[0, at_lags], found.noise[0, at_lags]


def test_the_misfit_of_fields_that_each_have_a_wave_in_redshift(rng):
    """The correlation of 1 + a cos(k z + phase) is a^2 cos(k lag) / 2."""
    field, redshift = rng.integers(200, size=200_000), rng.uniform(1, 1.1, 200_000)
    wave, phases = 2 * np.pi * 40, np.linspace(0, 2 * np.pi, 200, endpoint=False)
    kept = rng.uniform(0, 1.5, len(field)) < 1 + 0.5 * np.cos(wave * redshift + phases[field])
    found, _ = misfit_of_one_mode(field[kept], redshift[kept])
    np.testing.assert_allclose(found, 0.5**2 / 2 * np.cos(wave * np.arange(16) / 640), atol=0.006)


def test_the_misfit_of_uniform_randoms_is_its_stated_noise(rng):
    draws = ((rng.integers(100, size=5000), rng.uniform(1, 1.1, 5000)) for _ in range(150))
    scores = np.array([np.divide(*misfit_of_one_mode(*x)) for x in draws])
    assert abs(scores.mean()) < 0.1
    assert scores.std() == pytest.approx(1, rel=0.07)
    assert scores[:, 0].std() == pytest.approx(1, rel=0.17)


def test_spreading_objects_over_their_cells_is_within_its_error(rng):
    """The data and the window fill one slab, so n(z) jumps at its faces."""
    size, geometry = 400, Geometry("rppi", (np.array([5.0, 20]), np.array([0.0, 20])), "first")
    stated = Response(block(smearing=size**-0.5), geometry, DISTANCE).redshift_error
    length = np.ptp(DISTANCE(np.array([0.3, 0.4])))
    depths, cell = rng.uniform(0, length, (1000, size)), length / 40

    def pairs(depths):
        return (np.clip(depths + 20, 0, length) - np.clip(depths - 20, 0, length)).mean(axis=1)

    spread = np.mean([pairs((depths // cell + x) * cell) for x in np.arange(0.05, 1, 0.1)], axis=0)
    assert 1 < stated / np.std(spread / pairs(depths)) < 3


def test_the_error_of_interpolating_between_annuli_is_covered():
    def table(chord):
        return 2 + np.cos(1500 * chord)

    def integral(chords, values):
        masses = rough.known.first_masses
        changed = rough._replace(chords=chords, table=np.outer(masses, values), error=0 * chords)
        return integrate([changed], geometry, DISTANCE, Execution(), reverse=False)[0].ravel()

    geometry = Geometry("rppi", (np.linspace(2, 8, 13), np.array([0.0, 20])), "midpoint")
    fine = np.linspace(0, 0.08, 8001)
    inner = ((fine[1:] + fine[:-1]) / 2).reshape(80, -1)
    means = np.average(table(inner), axis=1, weights=inner)
    rough = block(lambda chord: np.interp(chord, MIDDLES, means))
    nodes, values = at_nodes(EDGES, means[None, :, None], smooth=True)
    errors = integral(nodes, values.ravel()) / integral(fine, table(fine)) - 1
    stated = budget_of([rough], geometry).resolution
    assert 1 < np.linalg.norm(stated) / np.linalg.norm(errors) < 4


PIXEL, ROWS = 0.004, np.eye(80)[20:60]


def pixel_window(wave, side):
    """Return the factor on a plane wave along an axis, if it is read from the means of pixels."""
    return np.sinc(wave * side / (2 * np.pi)) ** 2


def test_the_blur_of_a_plain_map_is_the_square_of_its_pixel_window():
    wave = 25
    table = j0(wave * MIDDLES)  # the mean of a plane wave on rings
    known = uncertainty(table, pixels=np.full(80, PIXEL), is_sharpened=False)
    expected = (pixel_window(wave, PIXEL) ** 2 - 1) * table[15:40]
    np.testing.assert_allclose(measured_blur(np.eye(80)[15:40], known)[0], expected, rtol=0.2)


def test_the_blur_of_a_deblurred_map_is_what_richardson_leaves():
    wave = 100
    table = np.cos(wave * MIDDLES)
    left = (4 * pixel_window(wave, PIXEL) - pixel_window(wave, 2 * PIXEL)) / 3 - 1
    found, _ = measured_blur(ROWS, uncertainty(table, pixels=np.full(80, PIXEL)))
    # A Gaussian leaves k^4 / 72 where a square leaves k^4 / 90.
    np.testing.assert_allclose(found, 1.4 * 90 / 72 * left * table[20:60], rtol=0.02)


def test_noise_does_not_pass_for_blur(rng):
    known = uncertainty(np.zeros(80), pixels=np.full(80, PIXEL), covariance=np.eye(80))
    noisy = [known._replace(means=rng.normal(size=80)) for _ in range(200)]
    found, variance = np.array([measured_blur(ROWS, x) for x in noisy]).transpose(1, 0, 2)
    assert np.mean(found**2 / variance) == pytest.approx(1, rel=0.06)
    # The mean of max(chi^2 - 1, 0) is sqrt(2 / (pi e)).
    left = np.mean([squared_blur(ROWS, x) for x in noisy] / variance)
    assert left == pytest.approx(np.sqrt(2 / (np.pi * np.e)), rel=0.12)
    assert sum(blurred_bands([ROWS], [x], np.zeros(40)).any() for x in noisy) < 10


def test_only_the_band_with_a_pattern_gets_finer_pixels():
    table = 1 + 0.3 * np.cos(500 * MIDDLES) * np.exp(-(((MIDDLES - 0.05) / 0.004) ** 2))
    known = [uncertainty(table + 1e-3 * np.cos(500 * MIDDLES), pixels=np.full(80, PIXEL))]
    bins = ROWS + 0.01  # each draws a little on every band
    assert blurred_bands([bins], known, np.full(40, 0.01)).tolist() == [False, False, True, False]
    assert not blurred_bands([bins], known, np.full(40, 0.3)).any()


def test_the_default_aim_is_the_noise_of_twenty_randoms_per_object(rng):
    def fraction(first, second):
        apart = np.abs(rng.random((first, 1)) - rng.random(second))
        return np.mean(np.minimum(apart, 1 - apart) < 0.005)

    goal, probability = Goal(None, None, 20), np.array(0.01)
    found = np.std([fraction(20, 400) for _ in range(1000)]) / probability
    assert goal.allowed(probability) == pytest.approx(found, rel=0.06)
    assert goal.shot_noise(probability) == pytest.approx((20**2 / 2 * probability) ** -0.5)


@given(st.integers(0, 2**32), st.floats(1, 1.6), st.floats(1e-3, 0.3))
def test_one_round_of_growth_meets_the_target_without_waste(seed, convergence, allowed):
    rng = np.random.default_rng(seed)
    jacobian, means = rng.random((6, 80)) ** 8, rng.uniform(0.5, 1, 80)
    variances = rng.lognormal(-3, 2, 4).repeat(20)
    known = uncertainty(means, covariance=np.diag(variances))

    def worst_error(growth):
        variance = jacobian**2 @ (variances / growth.repeat(20) ** convergence)
        return np.max(np.sqrt(variance) / (jacobian @ means))

    growth = growth_factors([jacobian], [known], np.full(6, allowed), np.full(4, convergence))
    assert worst_error(growth) <= allowed
    if worst_error(np.ones(4)) <= allowed:
        assert (growth == 1).all()
    else:
        assert worst_error(growth) > allowed / 3


def test_rounds_stop_at_the_tolerance_or_at_the_most_samples():
    layer = map_layer()
    source, geometry = (
        MapSource(layer.part, layer.field, layer, angular=True),
        Geometry("s", (np.array([0.3, 0.35]),), None),
    )

    def errors(goal):
        table = Tabulation(source, layer, goal, 0.35, geometry.edges[0])
        responses = refine([table], goal, geometry, None, Execution())
        found = budget([table.block(with_table=True)], responses, angular=True)
        return found.sampling.item(), table.points.max()

    first, points = errors(Goal(0.1, None, 1))
    error, more = errors(Goal(first / 3, None, 1))
    assert first / 6 < error < first / 3
    assert 3 * points < more < 16 * points
    assert errors(Goal(first / 3, 2 * points, 1))[1] == 2 * points


def test_an_error_above_the_shot_noise_is_warned_of_only_with_data():
    geometry, one = Geometry("s", (np.array([1.0, 2.0]),)), np.ones(1)
    rough = Budget(0.1 * one, 0.01 * one, 0 * one, 0 * one, 0 * one)
    warn_if_short("RR", rough.total, rough, Goal(None, None, 1e5, has_data=False), geometry, one)
    with pytest.warns(ax.XiWarning, match="above the shot noise"):
        warn_if_short("RR", rough.total, rough, Goal(None, None, 1e5), geometry, one)
    window = cap_survey()
    heard = []

    class Listening(type(ax.get_method("factorized"))):
        def expected(self, request):
            heard.append(self._goal(request).has_data)
            return request.context.result(np.ones(1))

    options = {"bins": ax.Bins(theta=[1, 2] * u.deg), "method": Listening()}
    ax.expected_pairs(window, **options)
    ax.correlate(window.draw_randoms(100, rng=1), window=window, **options)
    assert heard == [False, True, True]
