"""The pairs within groups and between them."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.carried_oracle import SIDE, objects, pair_sum
from support.helpers import ROUGH_JACKKNIFE, cartesian

import astro_xi as ax

pytestmark = ROUGH_JACKKNIFE

SAME, DIFFERENT = (ax.PairRule(groups=x) for x in ("same", "different"))
S = ax.Bins(s=[0, 1, 2, 5, 10])
CASES = {
    "s": {"bins": S, "period": SIDE},
    "smu": {"bins": ax.Bins(s=[0, 2, 5], mu=np.linspace(-1, 1, 5)), "los": "midpoint"},
    "rppi": {"bins": ax.Bins(rp=[0, 1, 5], pi=[0, 3]), "period": SIDE},
    "theta": {"bins": ax.Bins(theta=[0, 3.1, 9.3, 70.7] * u.deg)},
}


def assert_exact(first, second, backend, how, *, weighted):
    if not weighted:
        first, second = (x and x._replace(w=np.ones(len(x.w), int)) for x in (first, second))
    catalogs = [x.catalog(weight=x.w if weighted else None) for x in (first, second) if x]
    same = first.group[:, None] == (second or first).group
    for rule, counted in ((SAME, same), (DIFFERENT, ~same)):
        found = ax.count_pairs(*catalogs, pairs=rule, backend=backend, **how).counts
        expected = pair_sum(first, second, counted, **how)
        assert found.dtype == expected.dtype
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.slow_except(backend="brute")
@pytest.mark.slow_except(case="s", weighted=False)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("backend", ["brute", "kdtree", "balltree", "grid"])
@pytest.mark.parametrize("case", CASES)
def test_every_binning_and_backend(case, backend, weighted, rng):
    for lattice in (False, True):
        first, second = (objects(rng, size, lattice=lattice) for size in (200, 150))
        assert_exact(first, None, backend, CASES[case], weighted=weighted)
        assert_exact(first, second, backend, CASES[case], weighted=weighted)


@pytest.mark.slow
def test_each_instruction_set(kernel, rng):
    assert_exact(objects(rng, 1500), None, kernel, CASES["smu"], weighted=False)


@given(st.integers(0, 2**32), st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1, max_size=9))
def test_any_ids(seed, ids):
    """Some have the bits of a NaN, or of -0.0."""
    rng = np.random.default_rng(seed)
    first = objects(rng, 90)._replace(group=rng.choice([*ids, -1, -(2**63), 0], 90))
    assert_exact(first, None, "kdtree", CASES["s"], weighted=False)


@given(st.integers(0, 2**32), st.floats(0, 1.5), st.sampled_from(["s", "rppi", "theta"]))
def test_compact_groups_spare_the_outer_bins_and_lose_no_pair(seed, size, case):
    rng = np.random.default_rng(seed)
    first, centres = objects(rng, 60), rng.uniform(0, SIDE, (9, 3))
    first = first._replace(x=(centres[first.group % 9] + rng.uniform(0, size, (60, 3))) % SIDE)
    assert_exact(
        first.take(slice(25)), first.take(slice(25, None)), "brute", CASES[case], weighted=True
    )
    assert_exact(first, None, "brute", CASES[case], weighted=False)


def haloes(rng, count=300, members=5):
    ids = np.repeat(np.arange(count), members)
    x = rng.uniform(0, 60, (count, 3))[ids] + rng.normal(0, 0.5, (len(ids), 3))
    return cartesian(x % 60, group=ids + 1)


@pytest.mark.parametrize(
    "estimator", ["landy-szalay", "natural", "davis-peebles", "hamilton", "hewett"]
)
def test_the_two_terms_and_1_add_up_to_xi_in_any_window(estimator, rng):
    data = haloes(rng)
    how = {"bins": S, "window": ax.Box([60] * 3), "estimator": estimator, "check": False}
    whole, one, two = (ax.correlate(data, pairs=x, **how) for x in (None, SAME, DIFFERENT))
    assert one.xi + two.xi + 1 == pytest.approx(whole.xi, rel=1e-12, abs=1e-12)
    assert one.xi[-1] == -1


def test_beyond_the_haloes_the_one_halo_term_has_no_error_and_a_file_says_which_it_is(
    rng, tmp_path
):
    how = {"bins": S, "window": ax.PeriodicBox(60), "regions": 8}
    one, two = (ax.correlate(haloes(rng), pairs=x, **how) for x in (SAME, DIFFERENT))
    assert one.covariance[-1, -1] == 0 < one.covariance[0, 0]
    two.write(tmp_path / "two.fits")
    read = ax.Correlation.read(tmp_path / "two.fits")
    assert "groups: different" in repr(read)
    with pytest.raises(ax.InputError, match="different cuts"):
        ax.Correlation.mean([read, ax.correlate(haloes(rng), **how)])
    with pytest.raises(ax.InputError, match="has groups"):
        two.predict(lambda s, mu: 0 * s)


def test_objects_that_two_samples_share_never_pair_with_themselves(rng):
    data, how = haloes(rng), {"bins": S, "window": ax.PeriodicBox(60)}
    for rule in (SAME, DIFFERENT):
        auto, cross = (ax.correlate(data, x, pairs=rule, **how) for x in (None, data[::-1]))
        assert cross.xi == pytest.approx(auto.xi, rel=1e-12)


def test_bad_input(rng):
    data, box = haloes(rng), ax.PeriodicBox(60)
    with pytest.raises(ax.InputError, match="data2 has none; give it group="):
        ax.correlate(data, cartesian(data.positions + 1), bins=S, window=box, pairs=SAME)
    with pytest.raises(ax.InputError, match="groups must be"):
        ax.PairRule(groups="one-halo")
    with pytest.raises(ax.UnsupportedError, match="chosen by their groups"):
        ax.correlate(data, bins=S, window=box, pairs=SAME, covariance="analytic")
    with pytest.raises(ax.InputError, match="negative groups"):
        ax.count_pairs(
            *(cartesian([[0, 0]], group=[x]) for x in (-1, 2**64 - 1)), bins=S, pairs=SAME
        )
    flagged = cartesian(data.positions, group=np.where(data.group > 200, -1, data.group))
    with pytest.warns(ax.XiWarning, match="500 objects of first have the group -1"):
        ax.count_pairs(flagged, bins=S, pairs=SAME)
