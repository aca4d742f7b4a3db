"""correlate_values, against a double loop."""

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st
from support.carried_oracle import SIDE, objects, pair_mean, pair_sum
from support.helpers import FEW_BINS_OF_MU, ROUGH_JACKKNIFE, cartesian
from support.rule_oracle import pip_terms, sample

import astro_xi as ax
from astro_xi.backends.brute import BruteForce

pytestmark = [ROUGH_JACKKNIFE, pytest.mark.filterwarnings("ignore:.* bins hold no pairs")]

WIDE = ax.Bins(s=[0, 1, 2, 5, 10])
CASES = {
    "wide": {"bins": WIDE, "period": SIDE},
    "fine": {"bins": ax.Bins(s=np.arange(0, 9.1, 0.25))},
    "smu": {"bins": ax.Bins(s=[0, 2, 5], mu=np.linspace(-1, 1, 5)), "los": "midpoint"},
    "rppi": {"bins": ax.Bins(rp=[0, 1, 5], pi=[0, 2, 3]), "period": SIDE},
    "cylinder": {"bins": ax.Bins(rp=[0, 1, 5], pi=[0, 3]), "los": "x"},
    "theta": {"bins": ax.Bins(theta=[0, 3.1, 9.3, 70.7] * u.deg)},
}


def products(first, second):
    return np.outer(first.value, (second or first).value)


def assert_exact(first, second, backend, how):
    found = ax.correlate_values(
        first.catalog(), second and second.catalog(), backend=backend, **how
    )
    expected = pair_mean(first, second, products(first, second), **how)
    np.testing.assert_allclose(found.xi, expected, rtol=1e-10, atol=1e-13)


@pytest.mark.slow_except(backend="brute")
@pytest.mark.slow_except(case="wide")
@pytest.mark.parametrize("backend", ["brute", "kdtree", "balltree", "grid"])
@pytest.mark.parametrize("case", CASES)
def test_every_binning_and_backend(case, backend, rng):
    for lattice in (False, True):
        first, second = (objects(rng, size, lattice=lattice) for size in (500, 350))
        assert_exact(first, None, backend, CASES[case])
        assert_exact(first, second, backend, CASES[case])


@pytest.mark.slow
@pytest.mark.parametrize("edges", [[0, 2, 12, 40], np.linspace(0, 12, 41)])
def test_shortcuts_of_wide_bins_keep_the_values_with_each_instruction_set(edges, kernel, rng):
    first = objects(rng, 2500)
    first = first._replace(x=first.x * [1, 0.3, 0.02])
    assert_exact(first, None, kernel, {"bins": ax.Bins(s=edges)})


@given(st.integers(0, 2**32), st.integers(5, 150), st.booleans(), st.sampled_from([2, 3]))
def test_any_catalogue(seed, size, lattice, ndim):
    first = objects(np.random.default_rng(seed), size, lattice=lattice, ndim=ndim)
    assert_exact(first, None, "kdtree", CASES["wide"] | {"los": "x"})


def test_the_mean_of_a_value_around_objects_that_have_none(rng):
    first, second = objects(rng, 200), objects(rng, 300)
    found = ax.correlate_values(first.catalog(value=None), second.catalog(), **CASES["wide"])
    assert found.xi == pytest.approx(pair_mean(first, second, second.value, **CASES["wide"]), 1e-10)


def test_a_catalogue_given_twice_is_one(rng):
    catalog = objects(rng, 100).catalog()
    assert ax.correlate_values(catalog, catalog, bins=WIDE) == ax.correlate_values(
        catalog, bins=WIDE
    )


@pytest.mark.parametrize("normalize", [False, True])
def test_each_resample_is_the_measurement_without_that_region(normalize, rng):
    marked = objects(rng, 400)
    marked, labels = marked._replace(value=np.exp(marked.value)), np.arange(400) % 5

    def expected(own):
        distinct = np.outer(own.w, own.w) * (1 - np.eye(len(own.w)))
        overall = np.average(products(own, None), weights=distinct) if normalize else 1
        return pair_mean(own, None, products(own, None), **CASES["wide"]) / overall

    found = ax.correlate_values(
        marked.catalog(), normalize=normalize, regions=labels, **CASES["wide"]
    ).with_jackknife(cross_weight=1)
    np.testing.assert_allclose(found.xi, expected(marked), rtol=1e-10)
    without = [expected(marked.take(labels != k)) for k in range(5)]
    np.testing.assert_allclose(found.samples, without, rtol=1e-10)


@pytest.mark.slow_except(backend="brute")
@pytest.mark.parametrize("backend", ["brute", "kdtree"])
def test_values_under_other_rules(backend, rng):
    first = objects(rng, 150)
    fibres, rule = sample(rng, 150), ax.PairRule(groups="different", pip=ax.PIP())
    factors = pip_terms(fibres, fibres, rule.pip)[0] * (first.group[:, None] != first.group)
    found = ax.correlate_values(
        first.catalog(bitweights=fibres.words),
        bins=WIDE,
        pairs=rule,
        mean_separation=True,
        backend=backend,
    )
    s = np.linalg.norm(first.x[:, None] - first.x, axis=-1)
    pairs, values, lengths = (
        pair_sum(first, None, factors * x, bins=WIDE) for x in (1, products(first, None), s)
    )
    np.testing.assert_allclose([found.xi, found.mean_separation], [values, lengths] / pairs, 1e-10)


@FEW_BINS_OF_MU
def test_a_result_is_rebinned_joined_and_saved_as_a_ratio_of_sums(rng, tmp_path):
    fields, bins = [objects(rng, size) for size in (200, 300)], ax.Bins(s=[0, 2, 5], mu=4)
    results = [
        ax.correlate_values(
            x.catalog(value=x.value * u.K), bins=bins, los="z", regions=4, backend="brute"
        )
        for x in fields
    ]
    one = ax.Bins(s=[0, 5])
    top, bottom = (
        sum(pair_sum(x, None, products(x, None) ** k, bins=one) for x in fields) for k in (1, 0)
    )
    assert ax.Correlation.combine(results).rebin(one).xi == pytest.approx(top / bottom, 1e-10)
    results[0].write(tmp_path / "values.fits")
    read = ax.Correlation.read(tmp_path / "values.fits")
    assert read == results[0]
    assert read.to_table().meta["unit"] == "K2"
    vector = ax.DataVector({"bins": read, "monopole": read.multipoles(0)})
    assert vector.samples.shape == (4, 10)
    cooler = ax.correlate_values(
        fields[0].catalog(value=fields[0].value * u.mK),
        bins=bins,
        los="z",
        regions=4,
        backend="brute",
    )
    with pytest.raises(ax.InputError, match="K2 and in mK2"):
        ax.Correlation.combine([read, cooler])
    with pytest.raises(ax.InputError, match="K2 and in mK2"):
        read.with_mock_covariance([cooler, cooler])


def test_a_given_covariance_follows_the_pairs_into_wider_bins(rng):
    result = ax.correlate_values(objects(rng, 100).catalog(), bins=WIDE)
    shares = result.counts["DD"].counts / result.counts["DD"].counts.sum()
    assert result.with_covariance(np.eye(4))[::4].covariance == pytest.approx(shares @ shares)


def test_a_map_around_points_is_its_legendre_polynomial():
    pixels = np.transpose(healpy.pix2vec(32, np.arange(12 * 32**2)))
    dipole, pole = ax.Catalog.from_map(pixels[:, 0]), SkyCoord([0], [0], unit="deg")
    edges = np.linspace(0, 180, 7) * u.deg
    found = ax.correlate_values(pole, dipole, bins=ax.Bins(theta=edges))
    assert found.xi == pytest.approx((np.cos(edges[1:]) + np.cos(edges[:-1])).value / 2, abs=3e-3)
    with pytest.warns(ax.XiWarning, match="1 of the bins are narrower than .* 110 arcmin"):
        ax.correlate_values(pole, dipole, bins=ax.Bins(theta=[0, 100, 400] * u.arcmin))


def test_regions_divide_the_objects_and_not_a_larger_map(rng):
    patch, pixels = objects(rng, 300).catalog(), ax.Catalog.from_map(rng.normal(size=12 * 16**2))
    how = {"bins": ax.Bins(theta=[0, 5] * u.deg), "backend": "brute"}
    assert np.diff(np.sort(ax.correlate_values(patch, pixels, regions=12, **how).samples.T)).all()
    with pytest.warns(ax.XiWarning, match="lies in only . of the 12 regions"):
        ax.correlate_values(patch, pixels, regions=ax.make_regions(pixels, 12), **how)


def test_a_map_as_the_data_of_correlate_draws_a_warning():
    pixels, bins = ax.Catalog.from_map(np.ones(48)), ax.Bins(theta=[0, 90] * u.deg)
    with pytest.warns(ax.XiWarning, match="ignores their values"):
        ax.correlate(
            pixels, bins=bins, window=cartesian(np.eye(3) + 1), check=False, backend="brute"
        )


def test_what_would_mislead_is_refused(rng, tmp_path):
    catalog = objects(rng, 100).catalog()
    result = ax.correlate_values(catalog, bins=ax.Bins(theta=[0, 9] * u.deg))
    refusals = {
        "scatter of values": result.with_poisson_errors,
        "knows nothing of its window": result.with_analytic_covariance,
        "taken for a plain xi": lambda: result.write(tmp_path / "a", format="pycorr"),
        "no catalogue has values": lambda: ax.correlate_values(cartesian(np.eye(3)), bins=WIDE),
        "mean, which is 0": lambda: ax.correlate_values(
            cartesian(np.eye(3), value=[1, -1, 0]), bins=WIDE, normalize=True
        ),
        "measured by correlate_values": lambda: ax.correlate(
            catalog, bins=WIDE, window=ax.PeriodicBox(SIDE), estimator="mark-correlation"
        ),
    }
    for message, call in refusals.items():
        with pytest.raises(ax.InputError, match=message):
            call()
    with pytest.warns(ax.XiWarning, match="the values cancel"):
        ax.correlate_values(cartesian(np.eye(3), value=[1, -1, 0.1]), bins=WIDE, normalize=True)


class Released(BruteForce):
    abilities = frozenset({"min_theta", "min_rp", "upweights", "pip", "mean_separation"})


def test_a_released_backend_declines_all_that_objects_carry(rng):
    catalog, how = objects(rng, 30).catalog(), {"backend": Released()}
    calls = {
        "values": lambda: ax.correlate_values(catalog, bins=WIDE, **how),
        "radial_velocity": lambda: ax.pair_velocities(catalog, bins=WIDE, **how),
        "groups": lambda: ax.count_pairs(
            catalog, bins=WIDE, pairs=ax.PairRule(groups="same"), **how
        ),
        "transverse": lambda: ax.count_pairs(catalog, bins=ax.Bins(transverse=[1, 2]), **how),
        "log_separation": lambda: ax.delta_sigma(
            catalog, catalog, bins=ax.Bins(s=[1, 2]), window=ax.PeriodicBox(SIDE), **how
        ),
    }
    for name, call in calls.items():
        with pytest.raises(ax.UnsupportedError, match=f"does not apply {name}"):
            call()


def test_a_backend_that_drops_a_channel_is_caught(rng):
    class Forgetful(BruteForce):
        abilities = frozenset({"values"})

        def count_sums(self, *arguments):
            return tuple(super().count_sums(*arguments))

    with pytest.raises(ax.PluginError, match="declares values, but gave none"):
        ax.correlate_values(objects(rng, 30).catalog(), bins=WIDE, backend=Forgetful())
