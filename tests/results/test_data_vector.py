"""Joint covariances, against numpy on the samples themselves."""

import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from hypothesis import given
from hypothesis import strategies as st
from support.helpers import NOISY_EXPORTS, ROUGH_JACKKNIFE
from support.small_survey import DATA, RANDOMS

import astro_xi as ax

pytestmark = NOISY_EXPORTS

BOX = ax.PeriodicBox(120 * u.Mpc)
PROCESS = ax.mocks.Thomas(2e-3 / u.Mpc**3, 8, 1 * u.Mpc)
SMU = ax.Bins(s=[1, 2, 3, 5] * u.Mpc, mu=10)
RPPI = ax.Bins(rp=[1, 2, 3, 5] * u.Mpc, pi=[0, 3, 6] * u.Mpc)


@cache
def measure(bins=SMU, half=0, regions=64, seed=0):
    data = PROCESS.draw(BOX, rng=seed)[half::2]
    return ax.correlate(data, bins=bins, window=BOX, regions=regions, check=False)


def measure_by(kind, bins, half):
    result = measure(bins, half)
    if kind == "mocks":
        return result.with_mock_covariance(measure(bins, half, None, k) for k in range(1, 21))
    return result.with_bootstrap(50) if kind == "bootstrap" else result


def vector_of(kind="jackknife"):
    a, b = measure_by(kind, RPPI, 0), measure_by(kind, SMU, 1)
    return ax.DataVector(
        {
            "wp": a.projected(),
            "poles": b.multipoles((0, 2)),
            "xi": a[:, :1],
            "wedge": b.wedges([0, 0.5]),
        }
    )


@pytest.mark.parametrize(
    ("kind", "factor"), [("jackknife", 63**2 / 64), ("bootstrap", 64 / 63), ("mocks", 1)]
)
def test_the_joint_covariance_is_that_of_the_samples_side_by_side(kind, factor):
    a, b, vector = measure_by(kind, RPPI, 0), measure_by(kind, SMU, 1), vector_of(kind)
    quadrupole = 2.5 * np.diff(SMU.mu**3 - SMU.mu)

    def views(a, b):
        parts = 6 * a.sum(-1), b.mean(-1), b @ quadrupole, a[..., 0], b[..., :5].mean(-1)
        return np.concatenate(parts, -1)

    samples = views(a.samples, b.samples)
    np.testing.assert_allclose(vector.values, views(a.xi, b.xi))
    np.testing.assert_allclose(vector.samples, samples)
    np.testing.assert_allclose(vector.covariance, factor * np.cov(samples.T), atol=1e-9)
    assert list(vector) == ["wp", "poles", "xi", "wedge"]
    np.testing.assert_allclose(vector["poles"].samples, samples[:, vector.slices["poles"]])


@pytest.mark.slow
def test_two_samples_of_the_same_haloes_correlate_as_their_mocks_do():
    def joined(seed, regions):
        parts = (
            measure(RPPI, 0, regions, seed).projected(),
            measure(SMU, 1, regions, seed).wedges([0, 1]),
        )
        return ax.DataVector(dict(zip("ab", parts, strict=True)))

    truth = np.corrcoef([joined(k, None).values for k in range(300)], rowvar=False)
    found = np.mean([joined(k, 64).covariance for k in range(20)], axis=0)
    assert truth[0, 3] > 0.5
    np.testing.assert_allclose(found / np.outer(*[found.diagonal() ** 0.5] * 2), truth, atol=0.15)


def test_a_table_gives_the_resamples_of_its_rows_and_columns(tmp_path):
    result = measure()
    table = result.multipoles((0, 2))
    np.testing.assert_allclose(table["s", "xi_2"][::-1].samples, table.samples[:, :2:-1])
    rows = result.to_table()
    kept = np.asarray(rows["mu"] > 0.5)
    np.testing.assert_array_equal(rows[kept].samples, result.samples.reshape(64, -1)[:, kept])
    assert measure(regions=None).with_poisson_errors().multipoles(0).samples is None
    for name, written in {"poles.ecsv": table, "rows.ecsv": rows}.items():
        written.write(tmp_path / name)
        assert "resamples" not in (tmp_path / name).read_text()
        assert written.samples is not None


UNLIKE = {
    "different regions.*first.regions": lambda: measure(regions=27),
    "unlike covariances.*with_jackknife": lambda: measure().with_bootstrap(),
    "pycorr's convention": lambda: measure().with_jackknife(convention="pycorr"),
    "cross_weight=1": lambda: measure().with_jackknife(1),
    "has no jackknife.*covariance=": lambda: measure(regions=None),
    "'b' has no jackknife": lambda: measure().with_poisson_errors(),
    "must be a Correlation": lambda: measure().xi,
    "or a table": lambda: QTable({"x": [1.0]}),
}


@pytest.mark.parametrize("message", UNLIKE)
def test_unlike_parts_are_refused(message):
    with pytest.raises(ax.InputError, match=message):
        ax.DataVector({"a": measure(), "b": UNLIKE[message]()})


def test_unlike_mocks_and_draws_and_changed_values_are_refused():
    result, mocks = measure(), [measure(SMU, 0, None, k) for k in range(1, 8)]
    for others, message in ((mocks[1:], "7 mocks and 6 mocks"), (mocks[::-1], "different orders")):
        with pytest.raises(ax.InputError, match=message):
            ax.DataVector(
                {"a": result.with_mock_covariance(mocks), "b": result.with_mock_covariance(others)}
            )
    with pytest.raises(ax.InputError, match="same integer as rng"):
        ax.DataVector({"a": result.with_bootstrap(9), "b": result.with_bootstrap(9, rng=1)})
    table = result.multipoles(0)
    table["xi_0"] *= 2
    with pytest.raises(ax.InputError, match="were changed.*derive"):
        ax.DataVector({"a": table})


def test_regions_are_told_apart_by_any_route(cosmology, tmp_path):
    angles, lengths = ax.Bins(theta=[1, 2] * u.deg), ax.Bins(s=[5, 15] * u.Mpc)

    def on_sky(bins, regions, window=RANDOMS):
        return ax.correlate(DATA, bins=bins, window=window, regions=regions, cosmology=cosmology)

    first = on_sky(angles, 8)
    first.write(tmp_path / "w.fits")
    labels, counted = first.regions.labels(DATA), {"bins": angles, "regions": first.regions}
    members = {"DD": [DATA], "DR": [DATA, RANDOMS], "RR": [RANDOMS]}
    alike = [
        on_sky(lengths, 8),
        on_sky(lengths, ax.Correlation.read(tmp_path / "w.fits").regions, RANDOMS[::2]),
        on_sky(lengths, labels),
        ax.Correlation.read(tmp_path / "w.fits"),
        ax.Correlation.from_counts({k: ax.count_pairs(*x, **counted) for k, x in members.items()}),
    ]
    for other in alike:
        assert ax.DataVector({"a": first, "b": other}).samples.shape == (8, 2)
    other_randoms = on_sky(angles, 8, RANDOMS[::2])
    for other in (other_randoms, on_sky(lengths, (labels + 1) % 8)):
        with pytest.raises(ax.InputError, match="different regions"):
            ax.DataVector({"a": first, "b": other})

    caps = ax.Correlation.combine([first, other_randoms])
    ax.DataVector({"a": caps, "b": ax.Correlation.combine([other_randoms, first])})
    with pytest.raises(ax.InputError, match="different regions"):
        ax.DataVector({"a": caps, "b": first})
    first.write(tmp_path / "w.h5", format="lsstypes")
    with pytest.warns(ax.XiWarning, match="do not both record their regions"):
        ax.DataVector({"a": first, "b": ax.Correlation.read(tmp_path / "w.h5")})


@ROUGH_JACKKNIFE
def test_the_stored_mark_of_regions_stays_the_same():
    assert measure().counts["DD"]._drawn == "c4d07984632afcec"
    packed = Path(__file__).parent.parent / "data/format_2/counts_by_region.fits.gz"
    old = ax.PairCounts.read(packed)
    terms = {"DD": old, "RR": replace(old, _drawn=measure().counts["DD"]._drawn)}
    assert ax.Correlation.from_counts(terms, "DD / RR").covariance_kind == "jackknife"  # unwarned


@given(st.floats(0, 2.4), st.floats(2.6, 9), st.booleans())
def test_a_cut_keeps_those_rows_of_everything(low, high, own_matrix):
    vector = vector_of()
    vector = vector.with_covariance(vector.covariance) if own_matrix else vector
    kept = (low <= np.array([1.5, 2.5, 4])) & (np.array([1.5, 2.5, 4]) <= high)
    flags = np.concatenate([kept, [True] * 6, kept, [True] * 3])
    cut = vector.cut(rp=(low * u.Mpc, (high * u.Mpc).to(u.kpc) * (1 + 1e-12)))
    np.testing.assert_allclose(cut.values, vector.values[flags])
    np.testing.assert_allclose(cut.covariance, vector.covariance[np.ix_(flags, flags)], atol=1e-9)
    np.testing.assert_allclose(
        cut["wp"].meta["covariance"], cut.covariance[: kept.sum(), : kept.sum()]
    )


def test_cuts_of_named_parts_and_bad_cuts():
    vector = vector_of()
    assert repr(vector.cut("poles", s=(2, None))) == (
        "<DataVector of 13 values ('wp': 3, 'poles': 4, 'xi': 3, 'wedge': 3), with 64 samples "
        "(jackknife)>"
    )
    bad = [
        ({"theta": (1, 2)}, "no axis 'theta'"),
        ({"rp": 3}, r"takes \(low, high\)"),
        ({"rp": (7, 9)}, "leaves nothing of 'wp', which has rp from 1.5 Mpc to 4 Mpc"),
        ({"rp": [1, 2] * ax.Mpc_h}, "rp is in Mpc, not"),
    ]
    for limits, message in bad:
        with pytest.raises(ax.InputError, match=message):
            vector.cut(**limits)


def test_errors_go_through_a_function():
    parts = {name: measure(RPPI, k).projected() for k, name in enumerate("ab")}
    vector = ax.DataVector(parts)
    (a, b), samples = vector.values.reshape(2, 3), vector.samples
    ratio = vector.derive(lambda x: np.sqrt(x["a"] / x["b"]), like="a")
    assert ratio == vector.derive(lambda x: np.sqrt(x[:3] / x[3:]), like="b")
    np.testing.assert_allclose(ratio.values, np.sqrt(a / b))
    np.testing.assert_allclose(ratio.samples, np.sqrt(samples[:, :3] / samples[:, 3:]))
    jacobian = np.hstack([np.diag(1 / a), np.diag(-1 / b)]) * ratio.values[:, None] / 2
    linear = jacobian @ vector.covariance @ jacobian.T
    np.testing.assert_allclose(ratio["derived"]["value_error"] ** 2, linear.diagonal(), rtol=0.05)
    given = vector.with_covariance(vector.covariance).derive(lambda x: np.sqrt(x[:3] / x[3:]))
    np.testing.assert_allclose(given.covariance, linear, rtol=1e-6)
    assert len(ratio.cut(rp=(2, 9)).values) == 2
    named = vector.derive(lambda x: {"sum": x.sum(), "twice": 2 * x})
    np.testing.assert_allclose(named.covariance[0, 0], vector.covariance.sum())
    with pytest.raises(ax.InputError, match="no part 'c'"):
        vector.derive(lambda x: x["c"])
    with pytest.warns(ax.XiWarning, match="not finite in every sample"):
        vector.derive(lambda x: np.where(x >= vector.values, x, np.nan))


@pytest.mark.parametrize("kind", ["jackknife", "bootstrap", "mocks", "given", "derived"])
def test_a_vector_is_saved_and_pickled_whole(kind, tmp_path):
    vector = vector_of(kind)
    if kind == "given":
        vector = vector.with_covariance(np.diag(np.arange(1.0, 16)), samples=500)
    vector = vector.derive(np.square) if kind == "derived" else vector
    vector.write(tmp_path / "vector.fits")
    for loaded in (
        ax.DataVector.read(tmp_path / "vector.fits"),
        pickle.loads(pickle.dumps(vector)),
    ):
        assert loaded == vector != vector.cut(**{"index" if kind == "derived" else "s": (2, 9)})
        np.testing.assert_array_equal(loaded.covariance, vector.covariance)
        for name in set(vector) - {"xi"}:
            assert loaded[name].pformat() == vector[name].pformat()
        if kind not in ("given", "derived"):
            assert loaded["xi"] == vector["xi"]
            assert ax.DataVector({name: loaded[name] for name in loaded}) == vector
    with pytest.raises(ax.InputError, match="DataVector.read"):
        ax.Correlation.read(tmp_path / "vector.fits")


def test_a_vector_plots_its_parts_and_their_correlations():
    vector = vector_of("mocks")
    axes = vector.plot(mocks=True)
    assert [x.get_title() for x in axes] == list(vector)
    np.testing.assert_allclose(axes[0].containers[0].lines[0].get_ydata(), vector.values[:3])
    image = vector.plot("correlation").images[0].get_array()
    np.testing.assert_allclose(image, np.corrcoef(vector.samples.T), atol=1e-12)


def test_parts_without_errors_join_and_take_a_matrix():
    parts = {"a": measure(RPPI, 0, None).projected(), "b": measure(RPPI, 1, None)[:, :1]}
    bare, matrix = ax.DataVector(parts), np.eye(6) + 1
    assert (bare.covariance, bare.samples) == (None, None)
    with pytest.raises(ax.InputError, match="no covariance"):
        bare.inverse_covariance()
    vector = bare.with_covariance(matrix, samples=41)
    np.testing.assert_allclose(
        vector.inverse_covariance() @ matrix, 33 / 40 * np.eye(6), atol=1e-12
    )
    np.testing.assert_allclose(vector["a"]["wp_error"], np.sqrt(2) * u.Mpc)
    np.testing.assert_array_equal(vector["b"].covariance, matrix[3:, 3:])
    assert "wp_error" not in parts["a"].colnames


def test_parts_may_be_named_by_pairs_of_samples(tmp_path):
    names = [("1", "1"), ("1", "b, c"), "1"]
    parts = measure(RPPI, 0), measure(RPPI, 1), measure(RPPI, 0).projected()
    vector = ax.DataVector(dict(zip(names, parts, strict=True)))
    assert vector["1", "b, c"] is parts[1]
    assert len(vector.cut(("1", "1"), rp=(2, None)).values) == 4 + 6 + 3
    ratio = vector.derive(lambda x: {("x", "y"): x["1", "1"][::2] / x[-3:]}, like=("1", "1"))
    np.testing.assert_allclose(ratio["x", "y"]["value"], parts[0].xi[:, 0] / parts[2]["wp"].value)
    vector.write(tmp_path / "v.fits")
    loaded = ax.DataVector.read(tmp_path / "v.fits")
    assert list(loaded) == names
    assert loaded == vector
    with pytest.raises(ax.InputError, match=r"no part \('b, c', '1'\); it has \[\('1', '1"):
        vector.cut(("b, c", "1"), rp=(2, None))
    with pytest.raises(ax.InputError, match="a text, or a pair of texts"):
        ax.DataVector({(1, 2): parts[0]})
    labels = ["1 \N{MULTIPLICATION SIGN} 1", "1 \N{MULTIPLICATION SIGN} b, c", "1"]
    assert [x.get_title() for x in vector.plot(model={("1", "1"): parts[1]})] == labels
    assert [x.get_text() for x in vector.plot("correlation").get_yticklabels()] == labels
