"""An analytic covariance through all that is done with a result, and what it refuses."""

import gc
import pickle
import warnings
import weakref

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import Planck18
from astropy.table import QTable
from support.gaussian_oracle import Blobs, misfit
from support.helpers import cap_survey

import astro_xi as ax

pytestmark = pytest.mark.filterwarnings("ignore:.*not Gaussian")

H, BOX, MODEL = ax.Mpc_h, ax.PeriodicBox(300 * ax.Mpc_h), Blobs((0.8, 7, 7))
BINS = ax.Bins(s=np.linspace(0, 48, 9) * H, mu=30)
GALAXIES = ax.mocks.Thomas(8e-4 / H**3, 2, 5 * H)


@pytest.fixture(scope="module")
def data():
    return GALAXIES.draw(BOX, rng=0)


@pytest.fixture(scope="module")
def result(data):
    return ax.correlate(data, bins=BINS, window=BOX, covariance="analytic")


@pytest.fixture(scope="module")
def survey():
    bins = ax.Bins(s=np.linspace(8, 56, 7) * H, mu=4)
    return ax.forecast(cap_survey(), size=30_000, bins=bins, xi=MODEL.xi, cosmology=Planck18)


def thomas_xi(s):
    return 2 / 8e-4 * np.exp(-(s**2) / 100) / (100 * np.pi) ** 1.5


def poles(result):
    return result.multipoles().meta["covariance"]


def test_the_data_give_the_model(result, data):
    """One catalogue's variances scatter by 10%. Without the damping of noise they are 20% high."""
    true = result.with_analytic_covariance(thomas_xi)
    options = {"bins": BINS, "window": BOX, "covariance": "analytic"}
    found = [poles(ax.correlate(GALAXIES.draw(BOX, rng=k), **options)) for k in range(1, 6)]
    assert misfit(np.mean([poles(result), *found], axis=0), poles(true)) < 0.1
    assert "analytic, from the data's own xi, with shot_noise=1" in repr(result)
    assert "from a given model" in repr(true)
    far = ax.correlate(data, bins=result[4:].bins, window=BOX, covariance="analytic")
    assert misfit(poles(far), poles(result[4:])) < 0.03


@pytest.mark.filterwarnings("ignore:the model is about")
def test_a_result_is_a_model(result, data):
    true = poles(result.with_analytic_covariance(thomas_xi))
    assert misfit(poles(result.with_analytic_covariance(result.predict(thomas_xi))), true) < 0.03
    plain = ax.correlate(data, bins=BINS, window=BOX)
    assert misfit(*(poles(plain.with_analytic_covariance(x)) for x in (None, plain))) < 0.05
    with pytest.warns(ax.XiWarning, match="starts too far out"):
        result.with_analytic_covariance(result[2:])
    for rows in (1, 2):
        with pytest.warns(ax.XiWarning, match="ends where xi is still large"):
            result.with_analytic_covariance(result[:rows])


def test_rebinning_and_slicing(survey):
    merged = survey[1:5:2, ::2]
    rr, merge = survey.counts["RR"].normalized.ravel(), np.eye(6)[[1, 3]] + np.eye(6)[[2, 4]]
    merge = np.kron(merge, [[1, 1, 0, 0], [0, 0, 1, 1]]) * rr
    merge /= merge.sum(axis=1, keepdims=True)
    assert misfit(merged.covariance, merge @ survey.covariance @ merge.T) < 0.01
    in_kpc = survey.rebin(ax.Bins(s=survey.bins.s.to(H / 1000), mu=4))
    assert misfit(in_kpc.covariance, survey.covariance) < 1e-6


def test_files_and_copies(result, tmp_path):
    changed = result.with_analytic_covariance(thomas_xi, shot_noise=1.2)
    changed.write(tmp_path / "xi.fits")
    for copy in ax.Correlation.read(tmp_path / "xi.fits"), pickle.loads(pickle.dumps(changed)):
        assert copy == changed != result
        assert (repr(copy), copy.shot_noise) == (repr(changed), 1.2)
        assert np.array_equal(poles(copy), poles(changed))
        assert np.array_equal(copy.predict(thomas_xi).xi, changed.predict(thomas_xi).xi)
        assert np.allclose(
            poles(copy.with_poisson_errors().with_analytic_covariance()), poles(result)
        )
    table = changed.multipoles()
    for written in table, QTable(table):
        written.write(tmp_path / "poles.ecsv", overwrite=True)


def test_lsstypes(result, tmp_path):
    pytest.importorskip("h5py")
    result.write(tmp_path / "c.h5", format="lsstypes-covariance")
    assert np.array_equal(ax.read_multipoles(tmp_path / "c.h5").meta["covariance"], poles(result))


def test_views_of_one_result_have_every_block(result, tmp_path):
    vector = ax.DataVector({"0": result.multipoles(0), "2": result.multipoles(2)[3:]})
    kept = np.r_[0:8, 11:16]
    assert misfit(vector.covariance, poles(result)[np.ix_(kept, kept)]) < 0.005
    vector.cut(s=(10, 40)).write(tmp_path / "vector.fits")
    assert ax.DataVector.read(tmp_path / "vector.fits") == vector.cut(s=(10, 40))

    fine = result.rebin(ax.Bins(s=BINS.s))
    merge = np.kron(np.eye(4), [1, 1]) * fine.counts["RR"].normalized
    both = np.vstack([np.eye(8), merge / merge.sum(axis=1, keepdims=True)])
    joint = ax.DataVector({"fine": fine, "wide": fine[::2]}).covariance
    assert misfit(joint, both @ fine.covariance @ both.T) < 0.03


def test_unknown_blocks_are_refused(result, data):
    def modelled(catalog):
        return ax.correlate(catalog, bins=BINS, window=BOX).with_analytic_covariance(thomas_xi)

    halves = {str(k): modelled(data[k:20_000:2]).multipoles() for k in (0, 1)}
    with pytest.raises(ax.InputError, match="analytic covariance between '0' and '1' is not known"):
        ax.DataVector(halves)
    with pytest.raises(ax.InputError, match="not known"):
        ax.DataVector({"a": result, "b": result.with_poisson_errors()})


def test_combined_fields_and_means():
    boxes = [(ax.Box([x] * 3), x**3 * n) for x, n in ((300, 1e-3), (400, 3e-4))]
    bins = ax.Bins(s=[10, 20, 30, 50])
    caps = [ax.forecast(box, size=n, bins=bins, xi=MODEL.xi) for box, n in boxes]
    caps[1] = caps[1].with_analytic_covariance(shot_noise=1.5)
    pairs = np.array([x.counts["DD"].norm * x.counts["RR"].normalized for x in caps])
    shares = pairs / pairs.sum(axis=0)
    expected = sum(np.outer(w, w) * x.covariance for w, x in zip(shares, caps, strict=True))
    combined = ax.Correlation.combine(caps)
    assert misfit(combined.covariance, expected) < 0.02
    assert "shot_noise=1 and 1.5" in repr(combined)

    mean = ax.Correlation.mean([caps[0]] * 5)
    assert misfit(5 * mean.covariance, caps[0].covariance) < 1e-6
    assert misfit(5 * mean.with_analytic_covariance(MODEL.xi).covariance, caps[0].covariance) < 1e-6
    with pytest.warns(ax.XiWarning, match="keeps the errors of one"):
        mean = ax.Correlation.mean([caps[0]] * 2, independent=False)
    assert misfit(mean.covariance, caps[0].covariance) < 1e-6


@pytest.mark.slow
def test_desi_bins_need_no_matrix(tmp_path):
    bins = ax.Bins(s=np.linspace(0, 200, 201), mu=np.linspace(-1, 1, 201))
    options = {"size": 500_000, "xi": MODEL.xi, "window": ax.PeriodicBox(1000)}
    fine = ax.forecast(bins=bins, **options)
    fine.write(tmp_path / "xi.fits")
    coarse = ax.forecast(bins=ax.Bins(s=bins.s[::4], mu=100), **options)
    assert misfit(poles(ax.Correlation.read(tmp_path / "xi.fits")[::4]), poles(coarse)) < 0.003
    errors = fine.to_table()["xi_error"].reshape(200, 200)[150]
    assert np.allclose(errors**2, np.diag(fine[150:151].covariance), rtol=0.01, atol=0)
    with pytest.raises(ax.InputError, match="too large to form"):
        _ = fine.covariance


def test_shot_noise_is_recovered_from_mocks(survey, rng):
    true = survey.with_analytic_covariance(shot_noise=1.4)[1:]
    draws = rng.multivariate_normal(true.xi.ravel(), true.covariance, 400).reshape(
        -1, *true.xi.shape
    )
    mocks = [ax.Correlation({"DD": ax.PairCounts(true.bins, x, 1)}, "DD") for x in draws]
    fitted = survey.with_analytic_covariance(shot_noise=mocks)
    assert fitted.shot_noise == pytest.approx(1.4, abs=0.05)
    assert "amplitude" not in repr(fitted)
    assert "fitted to 400 mocks" in repr(fitted.with_analytic_covariance(MODEL.xi))
    assert fitted.with_analytic_covariance(MODEL.xi).shot_noise == fitted.shot_noise
    assert survey.with_analytic_covariance(shot_noise=mocks[:5]).shot_noise == pytest.approx(
        1.4, abs=0.4
    )


def test_haloes_are_warned_of_and_mocks_supply_what_is_missing():
    haloes, bins = ax.mocks.Thomas(3e-4 / H**3, 8, 1 * H), ax.Bins(s=[0.5, 1, 2, 4, 8, 16, 32] * H)
    options = {"bins": bins, "window": BOX, "check": False}
    mocks = [ax.correlate(haloes.draw(BOX, rng=k), **options) for k in range(200)]
    scatter = np.std([x.xi for x in mocks], axis=0)
    with pytest.warns(ax.XiWarning, match="below s = 4 Mpc/h the covariance is not Gaussian"):
        found = ax.correlate(haloes.draw(BOX, rng=0), covariance="analytic", **options)
    ratios = np.sqrt(np.diag(found.covariance)) / scatter
    assert ratios[:3].max() < 0.6
    assert np.allclose(ratios[3:], 1, atol=0.2)
    fitted = found.with_analytic_covariance(shot_noise=mocks)
    ratios = np.sqrt(np.diag(fitted.covariance)) / scatter
    assert np.allclose(ratios, 1, atol=[0.1] * 3 + [0.2] * 3)
    assert "% in amplitude, fitted to 200 mocks" in repr(fitted)
    assert fitted.with_analytic_covariance(shot_noise=1) == found
    with warnings.catch_warnings(action="error"):
        found[4:].with_poisson_errors().with_analytic_covariance()


def test_shot_noise_from_the_jackknife(rng):
    """Objects that come in twos have twice the noise of as many single ones."""
    points = np.repeat(rng.random((6000, 3)) * 300, 2, axis=0) * H
    bins = ax.Bins(s=np.linspace(4, 24, 11) * H, mu=3)
    found = ax.correlate(ax.Catalog.from_cartesian(points), bins=bins, window=BOX, regions=64)
    found = found.with_analytic_covariance(lambda s: 0, shot_noise="jackknife")
    assert found.shot_noise == pytest.approx(2, rel=0.07)


@pytest.mark.filterwarnings("ignore:the model is about")
@pytest.mark.parametrize("seed", range(8))
def test_no_model_gives_a_negative_variance(survey, seed):
    draw = np.random.default_rng(seed).uniform
    height, width, frequency, quadrupole = draw([-3, 2, 0, -3], [30, 40, 1, 3])

    def model(s, mu):
        return height * (s < width) * np.cos(frequency * s) * (1 + quadrupole * mu**2)

    matrix = survey.with_analytic_covariance(model).covariance
    assert np.linalg.eigvalsh(matrix).min() > -1e-12 * matrix.max()


K = np.geomspace(1e-3, 5, 50)
BAD = [
    ({"xi": lambda s, mu: np.where(s > 100, np.nan, 0)}, "NaN or infinite for s from 10"),
    ({"xi": lambda s, mu: np.zeros(3)}, r"shape \(3,\)"),
    ({"xi": lambda s, mu: s.to("Mpc")}, "failed for plain arrays"),
    ({"xi": lambda s, mu: s * u.Mpc}, "xi has no unit"),
    ({"xi": lambda rp: 1 / rp}, "wp does not hold"),
    ({"xi": np.zeros(8)}, "must be a function"),
    ({"xi": thomas_xi, "power": (K, K)}, "either xi or power"),
    ({"power": lambda k: -k}, "negative"),
    ({"power": (K / u.Mpc, K * u.Mpc**3)}, "the k of power is in 1 / Mpc"),
    ({"power": (K / H, K * H**2)}, "power is in"),
    ({"power": lambda k, mu: k * u.Mpc**3}, "power is in Mpc3"),
    ({"power": (K * 1e-4, K)}, "check the unit of k"),
    ({"shot_noise": -1}, "a number above 0"),
    ({"shot_noise": np.nan}, "a number above 0"),
    ({"shot_noise": "mocks"}, "a number above 0"),
    ({"shot_noise": "jackknife"}, "regions="),
]


@pytest.mark.parametrize(("options", "message"), BAD)
def test_bad_models(result, options, message):
    with pytest.raises(ax.InputError, match=message):
        result.with_analytic_covariance(**options)


def test_doubtful_models(result):
    with pytest.warns(ax.XiWarning, match="grows to"):
        result.with_analytic_covariance(lambda s: thomas_xi(s) + 1e-9 * s**3 * (s > 100))
    with pytest.warns(ax.XiWarning, match="times the data's xi"):
        result.with_analytic_covariance(lambda s: 3 * thomas_xi(s))
    with pytest.warns(ax.XiWarning, match="not 1 / n; got 3000"):
        result.with_analytic_covariance(shot_noise=3000)


def test_refusals(data, survey, tmp_path):
    box, options = ax.Box([300] * 3 * H), {"bins": BINS, "covariance": "analytic"}
    with pytest.raises(ax.InputError, match="150 objects, too few"):
        ax.correlate(data[:150], window=box, check=False, **options)
    with pytest.raises(ax.UnsupportedError, match="estimator 'natural'"):
        ax.correlate(data, window=box, estimator="natural", **options)
    with pytest.raises(ax.UnsupportedError, match="estimator 'hewett'"):
        survey.with_estimator("hewett")
    with pytest.raises(ax.UnsupportedError, match="two dimensions"):
        ax.forecast(ax.PeriodicBox([99, 99]), size=99, bins=ax.Bins(s=[1, 2], mu=2), xi=MODEL.xi)
    with pytest.raises(ax.UnsupportedError, match="wide angles"):
        ax.correlate(
            data, window=box, los="first", **options | {"bins": ax.Bins(s=BINS.s, mu=[-1, 1])}
        )
    with pytest.raises(ax.InputError, match="covariance must be one of analytic"):
        ax.correlate(data, window=BOX, bins=BINS, covariance=True)
    with pytest.raises(ax.InputError, match="list of three"):
        ax.correlate(data[::2], data[1::2], window=BOX, bins=BINS).with_analytic_covariance(
            MODEL.xi
        )
    with pytest.raises(ax.InputError, match="needs a model"):
        ax.forecast(BOX, size=1e4, bins=BINS)
    with pytest.raises(ax.InputError, match="number of objects"):
        ax.forecast(BOX, size=3e-4, bins=BINS, xi=MODEL.xi)
    ax.correlate(data, window=BOX, bins=BINS).write(tmp_path / "xi.fits")
    with pytest.raises(ax.InputError, match="knows nothing of its window"):
        ax.Correlation.read(tmp_path / "xi.fits").with_analytic_covariance(thomas_xi)


def test_a_result_keeps_no_catalogue_alive():
    data, randoms = (ax.mocks.Poisson(n).draw(ax.Box([99] * 3), rng=1) for n in (1e-3, 2e-3))
    found = ax.correlate(data, bins=ax.Bins(s=[5, 10]), window=randoms[1000:], check=False)
    references = [weakref.ref(x) for x in (data, randoms)]
    del data, randoms
    gc.collect()
    assert [x() for x in references] == [None, None]
    assert found.with_analytic_covariance(lambda s: 0).covariance > 0
