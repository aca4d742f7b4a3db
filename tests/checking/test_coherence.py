"""The analysis of variance of one table, against closed forms and simulated tables."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from astro_xi.checking.detectors.coherence import CoherenceTest

ROWS, COLUMNS, OBJECTS = 32, 32, 200_000
EVEN = np.full((ROWS, COLUMNS), 1 / (ROWS * COLUMNS))
seeds = st.integers(0, 2**32)


def coherence(window=EVEN, *, elongated=False, sky_axes=0):
    return CoherenceTest(window, np.full(len(window).bit_length() - 1, elongated), sky_axes)


def normalized(table):
    return table / table.sum()


def poisson_table(window, rng, objects=OBJECTS):
    return rng.poisson(objects * window) / objects


def steps(variance, rows_per_step=ROWS // 2):
    """Return a column of ratios that are high and low in turn."""
    return 1 + np.sqrt(variance) * (-1.0) ** (np.arange(ROWS) // rows_per_step)[:, None]


@given(seeds)
def test_the_signals_add_up_to_the_variance_of_the_ratio(seed):
    rng = np.random.default_rng(seed)
    window = normalized(np.outer(rng.uniform(0.1, 1, ROWS), rng.uniform(0.5, 1, COLUMNS)))
    ratio = rng.uniform(0, 2, ROWS)
    signal, narrow, wide = coherence(window).mean_squares(window * ratio[:, None])
    assert signal.sum() == pytest.approx(np.cov(ratio, aweights=window.sum(axis=1), ddof=0))
    np.testing.assert_allclose([narrow, wide], 0, atol=1e-20)


@given(seeds)
def test_a_pattern_in_the_columns_alone_is_no_signal(seed):
    rng = np.random.default_rng(seed)
    window = normalized(rng.uniform(0.1, 1, (ROWS, COLUMNS)))
    found = coherence(window).mean_squares(window * rng.uniform(0, 2, COLUMNS))
    np.testing.assert_allclose(found, 0, atol=1e-20)


def test_one_cut_in_an_even_table_is_the_paired_t_test(rng):
    data = normalized(rng.uniform(1, 2, (2, 8)))
    test = coherence(np.full((2, 8), 1 / 16))
    signal, narrow, _ = test.mean_squares(data)
    paired = stats.ttest_rel(*data)
    assert signal / narrow == pytest.approx(paired.statistic**2)
    assert test.single_p_values(signal, narrow) == pytest.approx(paired.pvalue)
    assert test.pooled_f_test(signal, narrow)[1] == pytest.approx(paired.pvalue)


def test_shot_noise_gives_every_mean_square_one_over_the_objects(rng):
    window = normalized(rng.uniform(0.1, 1, (ROWS, 8)))
    test = coherence(window)
    found = np.mean([test.mean_squares(poisson_table(window, rng)) for _ in range(1000)], (0, 2))
    np.testing.assert_allclose(found * OBJECTS, 1, rtol=0.03)


def test_p_values_are_uniform_without_a_mismatch(rng):
    window = np.full((ROWS, 8), 1 / (8 * ROWS))  # few columns, so that their number matters
    test, single, pooled = coherence(window), [], []
    for _ in range(2000):
        signal, narrow, _ = test.mean_squares(poisson_table(window, rng))
        single.append(test.single_p_values(signal, narrow))
        pooled.append(test.pooled_f_test(signal, narrow)[1][-1])
    assert np.mean(np.array(single) < 0.01) == pytest.approx(0.01, rel=0.12)
    # The degrees of freedom come from the noisy mean squares, which errs on the safe side.
    assert 0.02 < np.mean(np.array(pooled) < 0.05) < 0.06


@pytest.mark.parametrize(("rows_per_step", "depth"), [(16, 1), (4, 3), (1, 5)])
def test_the_offset_and_the_depth_of_a_mismatch(rows_per_step, depth, rng):
    found = coherence()(poisson_table(EVEN * steps(0.03, rows_per_step), rng), OBJECTS, 0)
    assert found.depth == depth
    assert found.offset == pytest.approx(0.03, rel=0.08)


def test_many_weak_cuts_are_found_together(rng):
    test, objects = coherence(), 4000
    data = poisson_table(EVEN * steps(0.04, 1), rng, objects)
    assert test.single_p_values(*test.mean_squares(data)[:2]).min() > 1e-5 / 5 / 16
    assert test(data, objects, 0).offset == pytest.approx(0.04, rel=0.3)


def test_shot_noise_is_taken_out_of_the_offset(rng):
    test, objects = coherence(), 4000  # the noise of 31 cuts is then 0.008
    tables = (poisson_table(EVEN * steps(0.05, 1), rng, objects) for _ in range(50))
    assert np.mean([test(x, objects, 0).offset for x in tables]) == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize(("sky_axes", "least"), [(0, 0.014), (2, 0.014), (1, 0.021)])
def test_the_least_offset_is_higher_for_thin_stripes_on_the_sky(sky_axes, least):
    jitter = 1 + 1e-3 * np.random.default_rng(0).normal(size=EVEN.shape)
    test = coherence(sky_axes=sky_axes)
    assert test(EVEN * jitter * steps(1.03 * least, 1), OBJECTS, 0)
    assert not test(EVEN * jitter * steps(0.97 * least, 1), OBJECTS, 0)


def test_the_noise_of_a_map_of_randoms_is_no_mismatch(rng):
    randoms = 500
    data = poisson_table(EVEN * rng.poisson(randoms / ROWS, (ROWS, 1)) * ROWS / randoms, rng)
    assert coherence()(data, OBJECTS, 0)
    assert not coherence()(data, OBJECTS, 1 / randoms)


def test_clustering_that_neighbouring_columns_share_draws_no_alarm(rng):
    """Eight columns are alike, so a row has 4 independent parts and not 32."""
    test, alarms, naive = coherence(), 0, 0
    for _ in range(300):
        density = rng.lognormal(0, 0.3, (ROWS, 4)).repeat(8, axis=1)
        data = poisson_table(normalized(density), rng)
        alarms += test(data, OBJECTS, 0) is not None
        naive += test.pooled_f_test(*test.mean_squares(data)[:2])[1][-1] < 1e-4
    assert naive > 290
    assert alarms == 0


def test_the_inflation_follows_its_equation():
    ones = np.ones(ROWS - 1)
    shot, clustered = ones / OBJECTS, ones * (1 / OBJECTS + 7e-4)
    assert coherence().inflation(shot, shot, shot, OBJECTS) == pytest.approx(1)
    assert coherence().inflation(shot, shot, 4 * shot, OBJECTS) == pytest.approx(8)
    assert coherence().inflation(shot, clustered, clustered, OBJECTS) == pytest.approx(3)
    pencil = coherence(elongated=True).inflation(
        5 * stats.chi2.median(1) * shot, shot, shot, OBJECTS
    )
    assert pencil[:-1] == pytest.approx(5, rel=1e-3)
