"""What a fit needs: a covariance that matches its table, and an unbiased inverse."""

import copy
import pickle
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, vstack
from support.helpers import FEW_BINS_OF_MU

import astro_xi as ax

pytestmark = FEW_BINS_OF_MU

BINS = ax.Bins(s=[1, 2, 3, 4, 5] * u.Mpc, mu=2)


def from_xi(xi, bins):
    return ax.Correlation.from_counts({"DD": ax.PairCounts(bins, xi, 1)}, "DD")


def with_mocks(count, rng, bins=BINS):
    results = [from_xi(rng.normal(size=bins.shape), bins) for _ in range(count + 1)]
    return results[0].with_mock_covariance(results[1:])


def test_the_inverse_is_unbiased(rng):
    """Without the factor, the diagonal would be 11 / 6."""
    bins = ax.Bins(s=[1, 2, 3, 4, 5])
    inverses = [with_mocks(12, rng, bins).inverse_covariance() for _ in range(150)]
    assert np.diag(np.mean(inverses, axis=0)).mean() == pytest.approx(1, abs=0.08)


def test_the_factor_counts_the_bins_in_use_and_the_independent_samples():
    box = ax.PeriodicBox(40 * u.Mpc)
    data = ax.mocks.Thomas(0.03 / u.Mpc**3, 3, 1 * u.Mpc).draw(box, rng=0)
    result = ax.correlate(data, bins=BINS, window=box, regions=27)
    for found, factor in [
        (result, 17 / 26),
        (result[1:], 19 / 26),
        (result.with_bootstrap(500), 17 / 26),
        (result.with_bootstrap(20), 10 / 19),
        (result.with_poisson_errors(), 1),
    ]:
        expected = factor * np.linalg.inv(found.covariance)
        np.testing.assert_allclose(found.inverse_covariance(), expected, rtol=1e-8, atol=1e-9)
    for table, factor in [(result.multipoles(0), 21 / 26), (result.wedges([0, 1])[2:], 23 / 26)]:
        expected = factor * np.linalg.inv(table.meta["covariance"])
        np.testing.assert_allclose(table.inverse_covariance(), expected)


def test_too_few_samples_warn_only_those_who_take_the_matrix(rng, tmp_path):
    result = with_mocks(8, rng)
    result.write(tmp_path / "xi.fits")
    table = result.multipoles((0, 2))
    assert (result.to_table()["xi_error"] > 0).all()
    assert (table.copy()[::-1]["xi_2_error"] > 0).all()
    for take in (lambda: result.covariance, lambda: table.copy().meta["covariance"]):
        with pytest.warns(ax.XiWarning, match="8 bins comes from only 8 samples"):
            assert np.linalg.matrix_rank(take()) == 7
    assert table[1:].meta["covariance"].shape == result[1:].covariance.shape == (6, 6)
    for few in (result, table, table[1:]):
        with pytest.raises(ax.InputError, match="takes more than"):
            few.inverse_covariance()


def test_what_has_no_inverse_is_refused(rng):
    plain = from_xi(np.ones(BINS.shape), BINS)
    signed = ax.Bins(s=BINS.s, mu=[-1, 0, 1])
    even = from_xi(np.ones(BINS.shape), signed).with_poisson_errors()
    for result, reason in [
        (plain, "no covariance"),
        (plain.multipoles(), "no covariance"),
        (even, "fold signed mu"),
        (even.multipoles((0, 1)), "odd multipoles"),
        (with_mocks(40, rng).multipoles((0, 2, 4)), "singular"),
    ]:
        with pytest.raises(ax.InputError, match=reason):
            result.inverse_covariance()


def in_place(name, *arguments, **options):
    def change(table):
        getattr(table, name)(*arguments, **options)
        return table

    return change


def with_mean_separations(table):
    table["s"] = table["s"] * 1.01
    return table[1:]


CHANGES = {
    "slice": lambda t: t[1:3],
    "mask": lambda t: t[t["s"] != 2.5 * u.Mpc],
    "rows": lambda t: t[[3, 0, 2]][::-1],
    "none": lambda t: t[:0],
    "sort": in_place("sort", "xi_2"),
    "reverse": in_place("reverse"),
    "remove_rows": in_place("remove_rows", [0, 2]),
    "remove_column": in_place("remove_column", "xi_0"),
    "columns": lambda t: t["xi_2", "xi_0", "xi_0_error", "xi_2_error"][2:],
    "group": lambda t: t.group_by(np.array([1, 0, 1, 0])).groups[1],
    "another axis": with_mean_separations,
    "copies": lambda t: copy.deepcopy(pickle.loads(pickle.dumps(t)))[1:].copy(),
    "plain table": lambda t: QTable(t[1:]),
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_covariance_follows_the_table(name, rng):
    result = with_mocks(30, rng)
    whole, table = result.multipoles((0, 2)), CHANGES[name](result.multipoles((0, 2)))
    values = [*whole["xi_0"], *whole["xi_2"]]
    outputs = [x for x in table.colnames if x in ("xi_0", "xi_2")]
    index = np.array([values.index(x) for output in outputs for x in table[output]], int)
    expected = whole.meta["covariance"][np.ix_(index, index)]
    np.testing.assert_array_equal(table.meta["covariance"], expected)


def test_a_slice_leaves_its_parent_alone_and_unknown_rows_have_no_covariance(rng):
    table = with_mocks(30, rng).multipoles((0, 2))
    table.rename_column("xi_0", "monopole")
    assert (table[1:].meta["covariance"].shape, table.meta["covariance"].shape) == ((6, 6), (8, 8))
    with warnings.catch_warnings(action="ignore"):
        assert "covariance" not in vstack([table, with_mocks(30, rng).multipoles((0, 2))]).meta
    table.add_row([9 * u.Mpc, 0, 0, 0, 0])
    assert "covariance" not in table.meta


@pytest.mark.filterwarnings("ignore:the covariance of .* so it is singular")
@pytest.mark.parametrize("mocks", [4, 30])
@pytest.mark.parametrize("unit", [1, u.Mpc])
@pytest.mark.parametrize("suffix", ["ecsv", "h5"])
def test_a_cut_table_is_written_with_its_own_covariance(suffix, unit, mocks, rng, tmp_path):
    result = with_mocks(mocks, rng, ax.Bins(s=np.arange(5) * unit, mu=2))
    options = {"h5": {"path": "xi", "serialize_meta": True}}.get(suffix, {})
    result.multipoles((0, 2))[1:].write(tmp_path / f"table.{suffix}", **options)
    table = QTable.read(tmp_path / f"table.{suffix}")
    errors = np.array([*table["xi_0_error"], *table["xi_2_error"]])
    np.testing.assert_allclose(np.diag(table.meta["covariance"]), errors**2)
