"""Results that other codes have published for public catalogues."""

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from support.helpers import reference_table

import astro_xi as ax
from astro_xi.backends.bits import BitWeights
from astro_xi.datasets import fetch, load

pytestmark = pytest.mark.remote_data


@pytest.mark.slow_except(tree="kdtree")
def test_2dflens(cosmology, tree):
    reference = reference_table("2dflens_smu")
    data, randoms = map(load, ("2dflens", "2dflens_randoms"))
    bins = ax.Bins(s=np.unique([reference["s_lo"], reference["s_hi"]]) * ax.Mpc_h, mu=10)
    result = ax.correlate(data, bins=bins, window=randoms, cosmology=cosmology, backend=tree)
    for term in ("DD", "DR", "RR"):
        np.testing.assert_allclose(result.counts[term].counts.ravel(), reference[term], rtol=1e-6)
    np.testing.assert_allclose(result.xi.ravel(), reference["xi"], rtol=1e-6)


@pytest.mark.slow
def test_eagle(tree):
    reference = reference_table("eagle_periodic")
    data = load("eagle")
    bins = ax.Bins(s=np.unique([reference["s_lo"], reference["s_hi"]]) * u.Mpc)
    result = ax.correlate(data, bins=bins, window=ax.PeriodicBox(50 * u.Mpc), backend=tree)
    np.testing.assert_array_equal(result.counts["DD"].counts, reference["DD"])
    np.testing.assert_allclose(result.xi, reference["xi"], rtol=1e-10)


@pytest.mark.slow
def test_mr19():
    unit, rp = ax.Mpc_h * 299792.458 / 299800, np.loadtxt(fetch("mr19/bins"))
    bins = ax.Bins(rp=np.append(rp[:, 0], rp[-1, 1]) * unit, pi=np.arange(41) * u.Quantity(unit))
    counts = ax.count_pairs(load("mr19"), bins=bins, cosmology=FlatLambdaCDM(100, 0.25)).counts
    # Corrfunc interpolates its distances from a coarse table.
    np.testing.assert_allclose(
        counts.ravel(), np.loadtxt(fetch("mr19/Mr19_mock.DD"))[:, 0], atol=4, rtol=0
    )


PYCORR_BINS = {
    "s": ax.Bins(s=np.logspace(-0.5, 1, 31)),
    "smu": ax.Bins(s=np.linspace(1, 41, 41), mu=np.linspace(-1, 1, 21)),
    "rppi": ax.Bins(rp=np.linspace(1, 41, 41), pi=np.linspace(-20, 20, 41)),
}


@pytest.mark.filterwarnings("ignore:xi is NaN")
@pytest.mark.parametrize("mode", ["s", "smu", "rppi"])
@pytest.mark.parametrize(("pair", "name"), [("D1D1", "auto1"), ("D1D2", "cross")])
def test_pycorr(mode, pair, name):
    data, data2, randoms, randoms2 = (
        ax.Catalog.read(fetch(f"pycorr_{x}"), weight="individual_weight")
        for x in ("data_1", "data_2", "randoms_1", "randoms_2")
    )
    second = {"data2": data2, "window2": randoms2} if name == "cross" else {}
    result = ax.correlate(data, bins=PYCORR_BINS[mode], window=randoms, **second)
    counts = fetch(f"pycorr/twopoint_{mode}/counts_{pair}_individual_weights.txt")
    assert result.counts["DD"].norm == pytest.approx(
        float(counts.read_text().split()[2]), rel=1e-12
    )
    np.testing.assert_allclose(
        result.counts["DD"].counts.ravel(), np.loadtxt(counts)[:, -1], rtol=1e-10
    )
    table = fetch(f"pycorr/twopoint_{mode}/correlation_function_{name}_individual_weights.txt")
    xi = np.loadtxt(table)[:, -1]
    np.testing.assert_allclose(result.xi.ravel(), xi, rtol=1e-9, atol=1e-11)


PIP_OF_THE_TABLES = {"realizations": 64, "offset": 0, "always": 1, "normalization": "total"}
PYCORR_BINS["theta"] = ax.Bins(theta=np.logspace(-2, 0, 31) * u.deg)


def pycorr_catalog(name, *, weighted=True):
    found = load(f"pycorr_{name}")
    if weighted:
        return found
    return ax.Catalog.from_cartesian(found.positions, bitweights=found.bitweights)


@pytest.mark.filterwarnings("ignore:xi is NaN")
@pytest.mark.slow_except(mode="s", name="auto1", weights="individual_bitwise_weights")
@pytest.mark.parametrize(
    ("mode", "name", "weights"),
    [
        (mode, name, weights)
        for mode in ("s", "theta", "smu")
        for name in ("auto1", "cross")
        for weights in (
            "bitwise_weights",
            "individual_bitwise_weights",
            "individual_bitwise_angular_upweights",
        )
        if mode != "smu" or (name == "auto1" and weights != "bitwise_weights")
    ],
)
def test_pycorr_with_pair_weights(mode, name, weights):
    weighted = weights != "bitwise_weights"
    data, data2, randoms, randoms2 = (
        pycorr_catalog(x, weighted=weighted) for x in ("data_1", "data_2", "randoms_1", "randoms_2")
    )
    theta, values = np.loadtxt(fetch("pycorr/custom_angular_upweights.txt")).T
    table = ax.AngularWeights(theta * u.deg, values) if "upweights" in weights else None
    result = ax.correlate(
        data,
        bins=PYCORR_BINS[mode],
        window=randoms,
        pairs=ax.PairRule(pip=ax.PIP(**PIP_OF_THE_TABLES), upweights=table),
        mean_separation=True,
        backend="brute" if table is None else "kdtree",
        **({"data2": data2, "window2": randoms2} if name == "cross" else {}),
    )
    terms = (
        {"DD": "D1D2", "DR": "D1R2", "RD": "R1D2"}
        if name == "cross"
        else {"DD": "D1D1", "DR": "D1R1"}
    )
    for term, pair in terms.items():
        path = fetch(f"pycorr/twopoint_{mode}/counts_{pair}_{weights}.txt")
        rows, counts = np.loadtxt(path), result.counts[term]
        assert counts.norm == pytest.approx(float(path.read_text().split()[2]), rel=2e-15)
        np.testing.assert_allclose(
            counts.counts.ravel(), rows[:, -1], rtol=8e-10 if table else 5e-12
        )
        means = rows[:, 4 if mode == "smu" else 2]
        np.testing.assert_allclose(np.asarray(counts.mean_separation).ravel(), means, rtol=6e-7)
    rows = np.loadtxt(fetch(f"pycorr/twopoint_{mode}/correlation_function_{name}_{weights}.txt"))
    np.testing.assert_allclose(result.xi.ravel(), rows[:, -1], rtol=0, atol=1e-9)
    means = rows[:, 4 if mode == "smu" else 2]
    np.testing.assert_allclose(np.asarray(result.mean_separation).ravel(), means, rtol=6e-7)


def test_pycorrs_three_norms():
    data, norms = pycorr_catalog("data_1"), {"total": 2283668.2799985}
    norms |= {"counter": 2283668.3353868, "brute_force": 2283131.4011222}
    for name, norm in norms.items():
        rule = ax.PairRule(pip=ax.PIP(**PIP_OF_THE_TABLES | {"normalization": name}))
        found = ax.count_pairs(data, bins=ax.Bins(s=[0, 1]), pairs=rule, backend="brute")
        assert found.norm == pytest.approx(norm, abs=1e-7)


@pytest.mark.parametrize(("name", "numbers"), [("con", (64, 0, 1)), ("eff", (65, 1, 0))])
def test_pycorrs_mean_weights_of_independent_bits(name, numbers):
    rows = np.loadtxt(fetch(f"pycorr/pc_analytic_nbits64_{name}.dat"))
    rows = rows[rows[:, 0] >= numbers[2]]
    table = BitWeights(*numbers, 0.0, "total").if_independent(np.arange(65), np.arange(65))
    np.testing.assert_allclose(table[tuple(rows[:, :2].T.astype(int))], rows[:, 3], rtol=7e-16)


@pytest.mark.slow_except(pair="D1D2")
@pytest.mark.parametrize("pair", ["D1D2", "D1R2"])
def test_pycorrs_upweights_from_the_parents(pair):
    names = (
        {"parent2": "parent_data_2", "data2": "data_2"}
        if pair == "D1D2"
        else {"randoms": "randoms_2"}
    )
    names |= {"parent": "parent_data_1", "data": "data_1"}
    found = ax.AngularWeights.from_parent(
        **{role: pycorr_catalog(x, weighted=False) for role, x in names.items()},
        theta=np.logspace(-2.5, 0, 31) * u.deg,
        pip=ax.PIP(**PIP_OF_THE_TABLES),
        backend="brute",
    )
    rows = np.loadtxt(fetch(f"pycorr/angular_upweights/weights_for_{pair}_bitwise_weights.txt"))
    np.testing.assert_allclose(found.values, rows[:, 3], rtol=5e-12)
    np.testing.assert_allclose(found.theta.to_value(u.deg), rows[:, 2], rtol=6e-7)
