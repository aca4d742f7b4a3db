"""PIP weights, upweights, cuts and mean separations, against a double loop."""

import copy
import pickle
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import LambdaCDM
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from released.v0_1 import third_party
from support.helpers import cartesian
from support.rule_oracle import Sample, assert_matches, pip_terms, ruled_loop, sample

import astro_xi as ax
from astro_xi.backends.brute import BruteForce

EDGES = np.linspace(0, 12, 7)
SMU = ax.Bins(s=EDGES, mu=np.linspace(-1, 1, 6))
TABLE = ax.AngularWeights([0, 0.3, 2, 9] * u.deg, [5, 3, 0.5, 1.7])
OTHER_TABLE = ax.AngularWeights([1, 12] * u.deg, [2, 3])
EVERYTHING = ax.PairRule(min_theta=1.5 * u.deg, min_rp=1.2, upweights=TABLE)
NORMALIZATIONS = ["counter", "total", "brute_force"]


def count(*samples, backend="brute", **options):
    return ax.count_pairs(*(x.catalog for x in samples), backend=backend, **options)


def correlate(*samples, **options):
    options = {k: x.catalog if isinstance(x, Sample) else x for k, x in options.items()}
    options = {"bins": SMU, "backend": "brute", "check": False} | options
    return ax.correlate(*(x.catalog for x in samples), **options)


@given(
    dtype=st.sampled_from(["u1", "i1", "<i2", ">u2", ">i4", "<u4", "<i8", ">i8", "<u8"]),
    words=st.integers(1, 3),
    normalization=st.sampled_from(NORMALIZATIONS),
    offset=st.integers(0, 1),
    always=st.integers(0, 1),
    default=st.sampled_from([0.0, 2.5]),
    partner=st.sampled_from(["itself", "data", "randoms", "randoms first"]),
    seed=st.integers(0, 99),
)
def test_pip_on_sparse_bits(dtype, words, normalization, offset, always, default, partner, seed):
    rng = np.random.default_rng(seed)
    first, second = (sample(rng, size, dtype=dtype, words=words) for size in (40, 30))
    for x in (first, second):
        x.words[:, 0] |= always
    bare = second._replace(words=None)
    sets = {"itself": [first], "data": [first, second], "randoms": [first, bare]}
    members = sets.get(partner, [bare, first])
    rule = ax.PairRule(pip=ax.PIP(None, offset, always, default, normalization))
    found = count(*members, bins=SMU, pairs=rule, mean_separation=True)
    assert_matches(found, ruled_loop(*members, bins=SMU, rule=rule))


@pytest.mark.parametrize("words", [2, 8])
@pytest.mark.parametrize("normalization", ["counter", "total"])
def test_pip_on_nearly_full_strings(words, normalization, rng):
    """Most objects of a survey get a fibre in almost every run."""
    data = sample(rng, 50, words=words, chance=0.02)
    data, rule = (
        data._replace(words=~data.words),
        ax.PairRule(pip=ax.PIP(normalization=normalization)),
    )
    assert_matches(count(data, bins=SMU, pairs=rule), ruled_loop(data, bins=SMU, rule=rule))


def test_a_catalogue_with_bits_gets_desis_weights_unasked(rng):
    data = sample(rng, 60)
    desi = ax.PairRule(pip=ax.PIP(realizations=129, offset=1, normalization="counter"))
    assert_matches(count(data, bins=SMU), ruled_loop(data, bins=SMU, rule=desi))
    own = data.weights * [129 / (1 + x.bit_count()) for x in data.strings]
    np.testing.assert_allclose(ax.PIP().individual_weights(data.catalog), own)


BINNINGS = {
    "smu": (SMU, "midpoint"),
    "s": (ax.Bins(s=np.geomspace(0.5, 12, 6)), "first"),
    "rppi": (ax.Bins(rp=[0, 1, 2, 5, 9], pi=[-8, -1, 0, 3]), "bisector"),
    "theta": (ax.Bins(theta=[0, 2, 3, 10, 25] * u.deg), "midpoint"),
}


@pytest.mark.slow_except(backend="brute")
@pytest.mark.parametrize("backend", ["brute", "kdtree", "balltree", "grid"])
@pytest.mark.parametrize("binning", BINNINGS)
def test_all_rules_at_once_by_region(backend, binning, rng):
    (bins, los), first, second = BINNINGS[binning], sample(rng, 150), sample(rng, 90)
    rule = replace(EVERYTHING, min_rp=None) if binning == "theta" else EVERYTHING
    options = {"bins": bins, "los": los}
    for members in ([first], [first, second]):
        labels = [rng.integers(0, 3, len(x.weights)) for x in members]
        found = count(
            *members, pairs=rule, mean_separation=True, regions=labels, backend=backend, **options
        )
        assert_matches(found, ruled_loop(*members, rule=rule, **options))
        one, two = labels[0][:, None] == 1, labels[-1] == 1
        for keep, counts, norms in (
            (one & two, *found.regions[::2]),
            (one ^ two, *found.regions[1::2]),
        ):
            expected = ruled_loop(*members, rule=rule, keep=keep, **options)
            np.testing.assert_allclose(counts[1], expected[0], rtol=1e-10)
            assert norms[1] == pytest.approx(expected[1], rel=1e-12)


@pytest.mark.parametrize("normalization", ["total", "brute_force"])
def test_the_norms_of_regions(normalization, rng):
    data, labels = sample(rng, 60), rng.integers(0, 3, 60)
    rule = ax.PairRule(pip=ax.PIP(normalization=normalization))
    found, own = count(data, bins=SMU, pairs=rule, regions=labels).regions, labels == 2
    for keep, norms in (
        (own[:, None] & own, found.within_norm),
        (own[:, None] ^ own, found.across_norm),
    ):
        assert norms[2] == pytest.approx(
            ruled_loop(data, bins=SMU, rule=rule, keep=keep)[1], rel=1e-12
        )


@pytest.mark.slow
def test_each_instruction_set_with_long_strings_and_stacks_of_copies(kernel, rng):
    data = sample(rng, 260, words=3)
    data.positions[:70], data.positions[70:140] = data.positions[0], data.positions[70]
    rule = replace(EVERYTHING, pip=ax.PIP(offset=0, default=3.0))
    found = count(data, bins=SMU, pairs=rule, mean_separation=True, backend=kernel)
    assert_matches(found, ruled_loop(data, bins=SMU, rule=rule))


@pytest.mark.slow
def test_dense_clumps_are_not_counted_whole(tree, rng):
    """Two stacks of copies, and two tight clumps whose pairs all share a bin."""
    centres = np.repeat([[30, 0, 0], [33, 0.8, 0], [30, 4, 1], [35, 4.7, 1]], 100, axis=0)
    scatter = rng.normal(0, 0.05, centres.shape) * (np.arange(400) >= 200)[:, None]
    data = Sample(centres + scatter, rng.uniform(0.5, 2, 400), None)
    bins, rule = ax.Bins(s=EDGES), ax.PairRule(min_theta=0.2 * u.deg, upweights=TABLE)
    found = count(data, bins=bins, pairs=rule, mean_separation=True, backend=tree)
    assert_matches(found, ruled_loop(data, bins=bins, rule=rule))


@pytest.mark.slow
@given(
    distance=st.sampled_from([0, 30, 3e3, 1e6]),
    size=st.sampled_from([1e-3, 1, 20]),
    cut=st.sampled_from([1e-3, 0.1, 0.7]),
    nudge=st.sampled_from([1e-9, 1e-7, 1e-5]),
    seed=st.integers(0, 99),
)
def test_float32_never_decides_a_pair_beside_a_cut(distance, size, cut, nudge, seed):
    """Each point has partners just inside and just outside the cut, at any depth."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-size, size, (150, 3)) + distance * np.array([0.6, 0.48, 0.64])
    radii = np.linalg.norm(points, axis=1, keepdims=True)
    across = np.cross(points, rng.normal(size=(150, 3)))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    factors = 1 + nudge * rng.choice([-1, 1], (150, 1))
    angle, depths = 2 * cut * size / (distance + size), radii + size * rng.random((150, 1))
    turned = np.cos(angle * factors) * points / radii + np.sin(angle * factors) * across
    partners = {
        ax.PairRule(min_theta=angle * u.rad): depths * turned,
        ax.PairRule(min_rp=cut * size): depths * points / radii + cut * size * factors * across,
    }
    bins = ax.Bins(s=np.linspace(0, 3 * size, 4), mu=3)
    for rule, others in partners.items():
        catalog = cartesian(np.vstack([points, others]))
        tree, brute = (
            ax.count_pairs(catalog, bins=bins, pairs=rule, los="first", backend=x).counts
            for x in ("kdtree", "brute")
        )
        np.testing.assert_array_equal(tree, brute)


@pytest.mark.slow
def test_curved_space(rng):
    coords = SkyCoord(*rng.uniform(0, 20, (2, 500)), unit="deg")
    catalog = ax.Catalog.from_sky(coords, redshift=rng.uniform(0.5, 0.7, 500))
    options = {"cosmology": LambdaCDM(70, 0.3, 0.2), "mean_separation": True}
    rule = ax.PairRule(min_theta=1 * u.deg, min_rp=40 * u.Mpc)
    bins = ax.Bins(s=np.linspace(0, 300, 5) * u.Mpc, mu=4)
    tree, brute = (
        ax.count_pairs(catalog, bins=bins, pairs=rule, backend=x, **options)
        for x in ("kdtree", "brute")
    )
    np.testing.assert_array_equal(tree.counts, brute.counts)
    assert u.allclose(tree.mean_separation[1:], brute.mean_separation[1:], rtol=1e-12)


@pytest.mark.slow_except(backend="brute")
@pytest.mark.parametrize("backend", ["brute", "kdtree"])
def test_a_periodic_lattice_keeps_the_pairs_on_the_cut(backend):
    lattice = Sample(np.indices((6, 6, 6)).reshape(3, -1).T * 1.0, np.ones(216), None)
    bins, rule = ax.Bins(s=[0, 1.5, 2.5, 3]), ax.PairRule(min_rp=2)
    found = ax.count_pairs(
        cartesian(lattice.positions),
        bins=bins,
        period=6,
        pairs=rule,
        mean_separation=True,
        backend=backend,
    )
    assert_matches(found, ruled_loop(lattice, bins=bins, rule=rule, los="z", period=6))
    assert found.counts.dtype == np.int64
    assert found.counts[1] == 216 * (4 + 8 + 8 + 16)


def test_a_pair_on_the_theta_cut_or_the_first_node_is_inside_and_on_the_last_outside():
    bins = ax.Bins(theta=[0, 1] * u.deg)
    table = ax.AngularWeights([0.05, 0.3] * u.deg, [3, 7])
    for ra in np.linspace(0, 359, 12):
        for step, rule, expected in (
            (0.05, ax.PairRule(min_theta=3 * u.arcmin), 2),
            (0.05 - 1e-10, ax.PairRule(min_theta=3 * u.arcmin), 0),
            (0.05, ax.PairRule(upweights=table), 6),
            (0.3, ax.PairRule(upweights=table), 2),
        ):
            pair = SkyCoord([ra, ra], [10, 10 + step], unit="deg")
            found = ax.count_pairs(pair, bins=bins, pairs=rule, backend="brute").counts
            assert found == pytest.approx([expected])


def test_each_term_of_a_cross_correlation_gets_its_own_rules(rng):
    d1, d2, r1, r2 = (sample(rng, 70, bits=bits) for bits in (True, True, False, False))
    tables = {"DD": TABLE, "DR": OTHER_TABLE, "RD": ax.AngularWeights([0, 20] * u.deg, [1, 4])}
    rule = replace(EVERYTHING, upweights=tables)
    result = correlate(d1, d2, window=r1, window2=r2, pairs=rule, mean_separation=True)
    members = {"DD": (d1, d2), "DR": (d1, r2), "RD": (r1, d2), "RR": (r1, r2)}
    for term, pair in members.items():
        own = replace(rule, upweights=tables.get(term))
        assert_matches(result.counts[term], ruled_loop(*pair, bins=SMU, rule=own))
    for term in ("DD", "DR", "RD"):  # count_pairs tells the term by the bits
        alone = count(*members[term], bins=SMU, pairs=rule)
        np.testing.assert_allclose(alone.counts, result.counts[term].counts, rtol=1e-13)
    with pytest.warns(ax.XiWarning, match="for DR but none for RD"):
        correlate(d1, d2, window=r1, pairs=replace(rule, upweights={"DR": TABLE}))


def test_with_one_sample_rd_follows_dr(rng):
    data, randoms = sample(rng, 70), sample(rng, 90, bits=False)
    rule = ax.PairRule(min_theta=1 * u.deg, upweights={"DR": TABLE})
    counts = correlate(data, window=randoms, pairs=rule).counts
    assert_matches(
        counts["RD"], ruled_loop(randoms, data, bins=SMU, rule=replace(rule, upweights=TABLE))
    )
    assert_matches(counts["DD"], ruled_loop(data, bins=SMU, rule=replace(rule, upweights=None)))
    with pytest.raises(ax.InputError, match="DR and RD are the same pairs"):
        correlate(
            data, window=randoms, pairs=ax.PairRule(upweights={"DR": TABLE, "RD": OTHER_TABLE})
        )


@pytest.mark.filterwarnings("ignore:xi is NaN")
@pytest.mark.parametrize("normalization", NORMALIZATIONS)
def test_an_object_in_both_samples_does_not_pair_with_itself(normalization, rng):
    first, randoms = sample(rng, 60).take(slice(55)), sample(rng, 90, bits=False)
    second = first.take(slice(20, 50))
    rule = ax.PairRule(pip=ax.PIP(normalization=normalization), upweights=TABLE)
    found = correlate(first, second, window=randoms, pairs=rule, regions=3).counts["DD"]
    distinct = np.arange(55)[:, None] != np.arange(20, 50)
    assert_matches(found, ruled_loop(first, second, bins=SMU, rule=rule, keep=distinct))
    np.testing.assert_allclose(found.regions.total(), found.counts, rtol=1e-11)


@pytest.mark.filterwarnings("ignore:xi is NaN")
def test_poisson_errors_square_the_weight_of_the_pair(rng):
    data, randoms, bins = sample(rng, 80), sample(rng, 200, bits=False), ax.Bins(s=EDGES)
    result = correlate(data, window=randoms, bins=bins, estimator="natural").with_poisson_errors()
    weights = np.outer(data.weights, data.weights) * pip_terms(data, data, ax.PIP())[0]
    squares = ruled_loop(data, bins=bins, rule=ax.PairRule(), keep=weights)[0]
    dd, rr = result.counts["DD"], result.counts["RR"]
    np.testing.assert_allclose(
        np.diag(result.covariance), 2 * squares / (dd.norm * rr.normalized) ** 2, rtol=1e-6
    )


def test_upweights_from_the_parent_restore_its_angular_counts(rng):
    parent, randoms = sample(rng, 200, bits=False), sample(rng, 100, bits=False)
    data = parent.take(slice(120))._replace(words=sample(rng, 120, chance=0.5).words)
    bins, plain = ax.Bins(theta=[1e-6, 1e-5, 3, 9, 20] * u.deg), ax.PairRule()
    for others in ([], [randoms]):
        partner = {"randoms": randoms.catalog} if others else {}
        found = ax.AngularWeights.from_parent(
            parent.catalog, data.catalog, theta=bins.theta, backend="brute", **partner
        )
        (pp, norm, summed), (dd, dd_norm, _) = (
            ruled_loop(x, *others, bins=bins, rule=plain) for x in (parent, data)
        )
        np.testing.assert_allclose(
            found.values, [1, *(pp[1:] / norm / (dd[1:] / dd_norm))], rtol=1e-11
        )
        np.testing.assert_allclose(found.theta.value, [5.5e-6, *(summed[1:] / pp[1:])], rtol=1e-11)
    with pytest.raises(ax.InputError, match="give the parent before the data"):
        ax.AngularWeights.from_parent(data.catalog, parent.catalog, theta=bins.theta)


RULES = {
    "min_theta": {"pairs": ax.PairRule(min_theta=1 * u.deg)},
    "min_rp": {"pairs": ax.PairRule(min_rp=1)},
    "upweights": {"pairs": ax.PairRule(upweights=TABLE)},
    "mean_separation": {"mean_separation": True},
    "pip": {},
}


@pytest.mark.parametrize("name", RULES)
def test_a_released_plugin_declines_every_rule(name, rng):
    data, randoms = sample(rng, 30, bits=name == "pip"), sample(rng, 40, bits=False)
    options = {"bins": ax.Bins(s=[1, 9]), **RULES[name]}
    for backend in (third_party.RowByRow, third_party.WithEveryOption, third_party.Subclassed):
        with pytest.raises(ax.UnsupportedError, match=f"does not apply {name}"):
            count(data, backend=backend(), **options)
    method = third_party.ByPosition()
    if name == "pip":  # which reaches a method as individual weights
        found = correlate(data, window=randoms, method=method, **options).counts["DR"]
        assert_matches(found, ruled_loop(data, randoms, bins=options["bins"], rule=ax.PairRule()))
    else:
        with pytest.raises(ax.UnsupportedError, match=f"does not apply {name}"):
            correlate(data, window=randoms, method=method, **options)


def test_a_plugin_gets_the_rules_that_its_own_class_declares(rng):
    class Declaring(BruteForce):
        abilities = frozenset({"min_rp"})

    class Boasting:
        abilities = frozenset({"min_rp"})
        declines, count = BruteForce.declines, BruteForce.count

    data, rule = sample(rng, 30, bits=False), ax.PairRule(min_rp=3)
    assert_matches(
        count(data, bins=SMU, pairs=rule, backend=Declaring()),
        ruled_loop(data, bins=SMU, rule=rule),
    )
    with pytest.raises(ax.UnsupportedError, match="does not apply min_theta or upweights"):
        count(data, bins=SMU, pairs=EVERYTHING, backend=Declaring())
    with pytest.raises(ax.PluginError, match="has no count_sums"):
        count(data, bins=SMU, pairs=rule, backend=Boasting())


@pytest.mark.filterwarnings("ignore:xi is NaN")
def test_the_cache_tells_rules_apart_and_shares_what_they_leave_alone(rng, tmp_path):
    data, randoms = sample(rng, 40), sample(rng, 60, bits=False)
    steps = [
        (data, ax.PairRule(), {"DD", "DR", "RR"}),
        (data, ax.PairRule(pip=ax.PIP(normalization="total")), {"DD"}),
        (data, ax.PairRule(upweights={"DR": TABLE}), {"DR"}),
        (data, ax.PairRule(upweights={"DR": OTHER_TABLE}), {"DR"}),
        (data._replace(words=data.words[::-1]), ax.PairRule(), {"DD", "DR"}),
        (data, ax.PairRule(min_theta=1 * u.deg), {"DD", "DR", "RR"}),
    ]
    for own, rule, counted in steps:
        before, options = (
            set(tmp_path.iterdir()),
            {"window": randoms, "pairs": rule, "bins": ax.Bins(s=EDGES)},
        )
        assert correlate(own, cache=tmp_path, **options) == correlate(
            own, cache=tmp_path, **options
        )
        assert {x.name[:2] for x in set(tmp_path.iterdir()) - before} == counted


def test_rules_survive_copying():
    rule = ax.PairRule(
        min_theta=3 * u.arcmin, min_rp=2 * ax.Mpc_h, pip=ax.PIP(65), upweights={"DD": TABLE}
    )
    assert pickle.loads(pickle.dumps(rule)) == copy.deepcopy(rule) == rule


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "hdf5", "parquet"])
@pytest.mark.parametrize("dtype", ["i8", "u8", "u1", ">i4"])
def test_bits_come_whole_from_files_and_follow_their_rows(suffix, dtype, rng, tmp_path):
    words = sample(rng, 12, dtype=dtype, chance=0.5).words
    native = words.astype(words.dtype.newbyteorder("="))
    table = Table({"RA": np.arange(12.0), "DEC": np.full(12, 30.0), "BITWEIGHTS": native})
    table["W0"], table["W1"] = native.T
    paths = [tmp_path / f"{k}.{suffix}" for k in (0, 1)]
    for path, rows in zip(paths, (slice(6), slice(6, 12)), strict=True):
        table[rows].write(path, **({"path": "LSS"} if suffix == "hdf5" else {}))
    for columns in ("bitweights", ["W0", "W1"]):
        catalog = ax.Catalog.read(paths, bitweights=columns, select="RA > 2", weight=1)
        np.testing.assert_array_equal(
            catalog[::2].bitweights, native.view(f"u{native.itemsize}")[3::2]
        )
    given = ax.Catalog.from_table(table, bitweights=words, select="RA > 2", weight=1)
    np.testing.assert_array_equal(given.bitweights, catalog.bitweights)


def test_words_of_different_widths_are_one_string_if_equally_long(rng):
    first, second = sample(rng, 40, words=1), sample(rng, 40, dtype=">u2", words=4)
    assert_matches(
        count(first, second, bins=SMU), ruled_loop(first, second, bins=SMU, rule=ax.PairRule())
    )
    joined = ax.Catalog.concatenate([first.catalog, second.catalog])
    found = ax.count_pairs(joined[:40], joined[40:], bins=SMU, backend="brute")
    assert found == count(first, second, bins=SMU)


POINTS = np.eye(3) + 5
WITH_BITS = cartesian(POINTS, bitweights=[1, 2, 3])
THETA_CUT = ax.PairRule(min_theta=1 * u.deg)


def counting(catalog=None, *others, bins=SMU, **options):
    return lambda: ax.count_pairs(
        catalog or cartesian(POINTS), *others, bins=bins, backend="brute", **options
    )


def correlating(data=WITH_BITS, window=None, **options):
    return lambda: ax.correlate(data, bins=SMU, window=window or cartesian(POINTS + 1), **options)


MISTAKES = {
    "holds floats": lambda: cartesian(POINTS, bitweights=[1.0, 2.0, 3.0]),
    "column B holds floats": lambda: ax.Catalog.from_table(
        {"x": [1], "y": [2], "B": [3.0]}, bitweights="B"
    ),
    "packbits": lambda: cartesian(POINTS, bitweights=np.ones((3, 8), bool)),
    "strings in bitweights are of unequal length": lambda: cartesian(
        POINTS, bitweights=[[1], [2, 3], [4]]
    ),
    "transpose it": lambda: cartesian(POINTS, bitweights=np.ones((2, 3), int)),
    "masked in 1 of 3": lambda: cartesian(POINTS, bitweights=np.ma.masked_equal([1, 2, 3], 2)),
    "first has 64 bits, and second has 8": counting(
        WITH_BITS, cartesian(POINTS, bitweights=np.uint8([1, 2, 3]))
    ),
    r"catalogs\[1\] has none": lambda: ax.Catalog.concatenate([WITH_BITS, cartesian(POINTS + 1)]),
    "the limit is 2048": counting(cartesian(POINTS, bitweights=np.ones((3, 128), int))),
    "0.1 deg follows 0.2 deg": lambda: ax.AngularWeights([0, 0.2, 0.1] * u.deg, [1, 1, 1]),
    "must increase strictly": lambda: ax.AngularWeights([1, 1] * u.deg, [1, 1]),
    "one value for each": lambda: ax.AngularWeights([1, 2] * u.deg, [1, 1, 1]),
    "finite, and not negative": lambda: ax.AngularWeights([1, 2] * u.deg, [1, np.nan]),
    "nodes theta has no unit": lambda: ax.AngularWeights([1, 2], [1, 1]),
    "min_theta has no unit": lambda: ax.PairRule(min_theta=0.05),
    "min_theta has the unit Mpc": lambda: ax.PairRule(min_theta=1 * u.Mpc),
    "one angle from 0": lambda: ax.PairRule(min_theta=-1 * u.deg),
    "min_rp must be lengths": lambda: ax.PairRule(min_rp=1 * u.deg),
    "min_rp: plain numbers": counting(
        cartesian(POINTS * u.Mpc), bins=ax.Bins(s=EDGES * u.Mpc), pairs=ax.PairRule(min_rp=1)
    ),
    "a periodic box has none": counting(pairs=THETA_CUT, period=50),
    "upweights need an observer": counting(pairs=ax.PairRule(upweights=TABLE), period=50),
    "two-dimensional positions have none": counting(cartesian(POINTS[:, :2]), pairs=THETA_CUT),
    "lie at the observer": counting(cartesian(POINTS - POINTS[0]), pairs=THETA_CUT),
    "needs distances": counting(bins=ax.Bins(theta=[0, 1] * u.deg), pairs=ax.PairRule(min_rp=1)),
    "not to 'RR'": lambda: ax.PairRule(upweights={"RR": TABLE}),
    "upweights must be AngularWeights": lambda: ax.PairRule(upweights=([1, 2], [1, 1])),
    "cannot tell which term": counting(
        None, cartesian(POINTS), pairs=ax.PairRule(upweights={"DD": TABLE})
    ),
    "pairs must be a PairRule": counting(pairs=ax.PIP()),
    "normalization must be one of": lambda: ax.PIP(normalization="mean"),
    "realizations must be an integer": lambda: ax.PIP(realizations=64.5),
    "the data have none": correlating(cartesian(POINTS), pairs=ax.PairRule(pip=ax.PIP())),
    "randoms go through no fibre assignment": correlating(window=WITH_BITS[:]),
    "Histograms hold neither": lambda: ax.Histograms.build(
        WITH_BITS, bins=SMU, window=WITH_BITS, cosmologies=[None]
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(ax.InputError, match=message):
        MISTAKES[message]()


def test_doubtful_rules_draw_warnings(rng):
    with pytest.warns(
        ax.XiWarning, match="1 objects of first have a number of bits set that cannot"
    ):
        counting(WITH_BITS, pairs=ax.PairRule(pip=ax.PIP(realizations=2)))()
    with pytest.warns(ax.XiWarning, match="PIP rule does nothing"):
        counting(pairs=ax.PairRule(pip=ax.PIP()))()
    with pytest.warns(ax.XiWarning, match="taken to be at the origin"):
        counting(pairs=THETA_CUT, los="z")()
    narrow = sample(rng, 60, dtype="i4", chance=0.5)
    with pytest.warns(ax.XiWarning, match="none uses more than 32 bits"):
        count(narrow._replace(words=narrow.words.astype("i8")), bins=SMU)
