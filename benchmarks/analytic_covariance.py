"""The analytic covariance and predictions beside mocks, for docs/accuracy.rst; and their cost.

Name some of the parts to run only those. The lognormal mocks take about 20 minutes at first, and
are kept in the folder $MOCKS, or else in ./mocks. "boss" and "speed" need
$ASTRO_XI_TEST_DATA.

With C the analytic covariance and M that of n mocks in p bins, chi2 is tr(C^-1 M) / p, and
KL = [tr(C^-1 M) - p - ln det(C^-1 M)] / 2. Its excess is what lies above p (p + 1) / [4 (n - 1)].
"""

import copy
import os
import re
import sys
import time
import warnings
from pathlib import Path

import astropy.units as u
import covariance_mocks as mocks
import numpy as np
from astropy.cosmology import FlatLambdaCDM
from scipy.interpolate import CubicSpline
from scipy.special import eval_legendre
from workloads import COSMOLOGY

import astro_xi as ax

H, FOLDER, CATALOGUES = ax.Mpc_h, os.environ.get("MOCKS", "mocks"), 8


def score(covariance, samples):
    """Return the excess KL, and chi2."""
    n, p = samples.shape
    ratios = np.linalg.eigvals(np.linalg.solve(covariance, np.cov(samples.T))).real
    return np.sum(ratios - 1 - np.log(ratios)) / 2 - p * (p + 1) / 4 / (n - 1), ratios.mean()


def as_results(bins, values):
    return [ax.Correlation({"DD": ax.PairCounts(bins, x, 1)}, "DD") for x in values]


def fit_errors(s, samples, covariance):
    """Return the stated error over the scatter, of a fitted amplitude and of a fitted BAO scale.

    The template is the mocks' mean. The scale is fitted above 50 Mpc/h, beside an amplitude and
    the broad band a + b / s + c / s^2.
    """
    mean, inverse = samples.mean(axis=0), np.linalg.inv(covariance)
    fisher = mean @ inverse @ mean
    amplitude = fisher**-0.5 / np.std(samples @ inverse @ mean / fisher)
    slope, kept = s * CubicSpline(s, mean)(s, 1), s > 50
    design = np.array([slope, mean, s**0, 100 / s, 1e4 / s**2])[:, kept]
    weighted = design @ np.linalg.inv(covariance[np.ix_(kept, kept)])
    errors = np.linalg.inv(weighted @ design.T)
    return amplitude, errors[0, 0] ** 0.5 / np.std(samples[:, kept] @ (errors @ weighted)[0])


def span(values):
    return f"{min(values):.2f} to {max(values):.2f}"


def boss_north():
    """Return a catalogue without clustering in the window of BOSS North, and the mocks' model."""
    folder = Path(os.environ["ASTRO_XI_TEST_DATA"], "data/boss")
    low, high, counts, fkp = np.loadtxt(folder / "north_z3_nz.csv", delimiter=",", skiprows=1).T
    mask, z = ax.Footprint.read(folder / "cmass_north_mask.fits"), np.append(low, high[-1])
    drawn = ax.Survey(mask, ax.RedshiftDistribution(z, counts)).draw_randoms(
        int(sum(counts)), rng=1
    )
    weights = fkp[np.searchsorted(z, drawn.redshift) - 1]
    data = ax.Catalog.from_sky(drawn.coords, redshift=drawn.redshift, weight=weights)
    monopoles = np.load(folder / "north_z3_mock_monopoles.npy").astype(float)
    at, *poles = np.loadtxt(folder / "cmass_model_multipoles.csv", delimiter=",", skiprows=1).T
    centres = np.arange(2.5, 200, 5)

    def model(s, mu):
        found = [
            0.956 * np.interp(s, at, x * at**2, right=0) / np.maximum(s, 0.5) ** 2 for x in poles
        ]
        mean = np.interp(s, centres, monopoles.mean(axis=0) * centres**2, right=0) / s**2
        found[0] = np.where(s > 10, mean, found[0])
        return sum(x * eval_legendre(2 * k, mu) for k, x in enumerate(found))

    return data, ax.Survey(mask, ax.RedshiftDistribution(z, counts * fkp)), model, monopoles[:, 4:]


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def boss():
    data, survey, model, monopoles = boss_north()
    bins = ax.Bins(s=np.arange(20, 201, 5) * H)
    options = {"bins": bins, "window": survey, "cosmology": FlatLambdaCDM(67.6, 0.31)}
    plain = ax.correlate(data, covariance="analytic", **options).with_analytic_covariance(model)
    few = as_results(bins, monopoles)
    for noise in (1, few[:20], few):
        result = plain.with_analytic_covariance(shot_noise=noise)
        print(
            "BOSS North, shot_noise {:.2f} from {} mocks: excess KL {:.3f}, chi2 {:.3f}; "
            "error over scatter of the amplitude {:.2f}, of the BAO scale {:.2f}".format(
                result.shot_noise,
                np.size(noise) * (noise != 1),
                *score(result.covariance, monopoles),
                *fit_errors(bins.centers["s"].value, monopoles, result.covariance),
            )
        )


def lognormal(*, on_sky):
    """Each row is the range over some catalogues, each of which gives its own model."""
    bins = mocks.ANGLES if on_sky else mocks.BINS
    for name, values in mocks.measured_xi(FOLDER, on_sky=on_sky).items():
        others, rows = as_results(bins, values), []
        views = (lambda x: x) if on_sky else (lambda x: x.multipoles())
        samples = np.array([ax.DataVector({"": views(x)}).values for x in others])
        for seed in range(CATALOGUES):
            plain = mocks.measure(name, seed, on_sky=on_sky, covariance="analytic")
            fitted = plain.with_analytic_covariance(shot_noise=others)
            one, two = (ax.DataVector({"": views(x)}).covariance for x in (plain, fitted))
            size, s = bins.shape[0], bins.centers[bins.axes[0]].value
            errors = () if on_sky else fit_errors(s, samples[:, :size], two[:size, :size])
            rows.append([*score(one, samples), fitted.shot_noise, *score(two, samples), *errors])
        labels = "excess KL", "chi2", "fitted shot_noise", "KL", "chi2", "amplitude", "BAO scale"
        columns = zip(labels, np.transpose(rows), strict=False)
        print(f"{name}: " + "; ".join(f"{k} {span(x)}" for k, x in columns))


def two_samples():
    """w(theta) of two samples and their cross. Each row is the range over some catalogues."""
    for name, samples in mocks.measured_pairs(FOLDER).items():
        rows, blocks = [], np.kron(np.eye(3), np.ones((samples.shape[1] // 3,) * 2))
        for seed in range(CATALOGUES):
            joint = mocks.measure_pair(name, seed, covariance="analytic").covariance
            rows.append([*score(joint, samples), score(joint * blocks, samples)[0]])
        labels = "excess KL", "chi2", "KL without the blocks between parts"
        columns = zip(labels, np.transpose(rows), strict=True)
        print(f"{name}: " + "; ".join(f"{k} {span(x)}" for k, x in columns))


def haloes():
    """The error over the scatter of 400 boxes. A star marks bins that most catalogues warn of."""
    box, bins = ax.PeriodicBox(400 * H), ax.Bins(s=[0.5, 1, 2, 4, 8, 12, 16, 24, 32, 48] * H)
    density = 3e-4 / H**3
    processes = {
        "haloes of 1": ax.mocks.Thomas(density, 1, 1 * H),
        "haloes of 3": ax.mocks.Thomas(density, 3, 1 * H),
        "haloes of 20": ax.mocks.Thomas(density, 20, 1 * H),
        "wide haloes of 5": ax.mocks.Thomas(density, 5, 5 * H),
        "lognormal": ax.mocks.Lognormal(density, mocks.power, cell_size=5 * H),
        "weak lognormal": ax.mocks.Lognormal(density, mocks.power, bias=0.5, cell_size=5 * H),
    }
    for name, process in processes.items():
        options = {"bins": bins, "window": box, "check": False}
        values = [ax.correlate(process.draw(box, rng=k), **options).xi for k in range(400)]
        variances, limits = [], []
        for seed in range(CATALOGUES):
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                found = ax.correlate(process.draw(box, rng=seed), covariance="analytic", **options)
            limit = re.search(r"below s = ([\d.]+)", " ".join(str(x.message) for x in said))
            variances.append(np.diag(found.covariance))
            limits.append(float(limit[1]) if limit else 0)
        ratios = np.sqrt(np.mean(variances, axis=0)) / np.std(values, axis=0)
        stars = np.where(bins.values[0][:-1] < np.median(limits), "*", " ")
        print(f"{name:17}", *(f"{x:.2f}{star}" for x, star in zip(ratios, stars, strict=True)))


def small_field():
    """The mean of 2,000 mocks less the prediction, in units of one mock's error and the mean's."""
    box, bins = ax.Box([100, 80, 60]), ax.Bins(s=np.linspace(4, 64, 11))
    process, options = ax.mocks.Thomas(4e-3, 5, 6.0), {"bins": bins, "window": box, "check": False}
    results = [ax.correlate(process.draw(box, rng=k), **options) for k in range(2000)]
    values = np.array([x.xi for x in results])
    for constrained in (True, False):
        model = results[0].predict(
            lambda s: 1250 * np.exp(-(s**2) / 144) / (144 * np.pi) ** 1.5,
            integral_constraint=constrained,
        )
        worst = np.max(np.abs(values.mean(axis=0) - model.xi) / values.std(axis=0))
        print(f"{constrained=}: the worst bin is off by {worst:.2f}, {worst * 2000**0.5:.1f}")


def radial():
    """The largest mean shift of a bin of xi_0 and of xi_2, in sigma, when n(z) is the data's."""

    def poles(result):
        return np.array([result.multipoles((0, 2))[k] for k in ("xi_0", "xi_2")])

    def kaiser(k, mu):
        return (1 + 0.35 * mu**2) ** 2 * mocks.power(k)

    options = {"bins": mocks.BINS, "cosmology": COSMOLOGY, "check": False}
    options["method"] = ax.get_method("factorized", samples=1 << 15)
    catalogs = [
        mocks.GALAXIES.draw(mocks.SURVEYS["cone"], cosmology=COSMOLOGY, rng=k) for k in range(60)
    ]
    for name in ("cone", "stripes"):
        mask, found = mocks.MASKS[name], []
        for data in (x[mask.contains(x)] for x in catalogs):
            own = ax.RedshiftDistribution.from_catalog(data)
            windows = [ax.Survey(mask, x) for x in (mocks.REDSHIFTS, own)]
            results = [ax.correlate(data, window=x, **options) for x in windows]
            found.append(list(map(poles, results)))
        true, histogram = np.mean(found, axis=0)
        both = [results[0].predict(power=kaiser, integral_constraint=x) for x in (True, "radial")]
        others = as_results(mocks.BINS, mocks.measured_xi(FOLDER, on_sky=False)[name])
        sigmas = np.std(list(map(poles, others)), axis=0)
        corrected = histogram - poles(both[1]) + poles(both[0])
        for kind, x in {"as it is": histogram, "less the prediction": corrected}.items():
            print(f"{name}, {kind}:", *np.abs((x - true) / sigmas).max(axis=1).round(2))


def speed():
    data, survey, model, _ = boss_north()
    box, cosmology = ax.PeriodicBox(1000 * H), FlatLambdaCDM(67.6, 0.31)
    lrgs = ax.mocks.Thomas(3e-4 / H**3, 2, 3 * H).draw(box, rng=0)
    small = mocks.GALAXIES.draw(mocks.SURVEYS["cone"], cosmology=COSMOLOGY, rng=0)
    smu = ax.Bins(s=np.linspace(0, 200, 41) * H, mu=100)
    desi = ax.Bins(s=np.linspace(0, 200, 201) * H, mu=np.linspace(-1, 1, 201))
    rppi = ax.Bins(rp=np.geomspace(0.1, 30, 21) * H, pi=np.linspace(0, 40, 41) * H)
    angles = ax.Bins(theta=np.geomspace(0.01, 3, 21) * u.deg)
    lens = ax.datasets.load("2dflens"), ax.datasets.load("2dflens_randoms")
    cases = {
        "BOSS North, multipoles": (data, survey, smu, cosmology),
        "BOSS North, 40,000 bins": (data, survey, desi, cosmology),
        "BOSS North, wp": (data, survey, rppi, cosmology),
        "BOSS North, w(theta)": (data, survey, angles, cosmology),
        "2dFLenS with its randoms": (
            *lens,
            ax.Bins(s=np.linspace(5, 65, 13) * H, mu=50),
            cosmology,
        ),
        "25,000 in a cone, multipoles": (small, mocks.SURVEYS["cone"], mocks.BINS, COSMOLOGY),
        "300,000 in a box, multipoles": (lrgs, box, smu, None),
        "300,000 in a box, wp": (lrgs, box, rppi, None),
    }

    def view(result):
        if result.bins.theta is not None:
            return result, result.covariance
        return result, result.projected() if result.bins.mu is None else result.multipoles()

    def measured(objects, window, bins, cosmology, **options):
        return view(ax.correlate(objects, bins=bins, window=window, cosmology=cosmology, **options))

    def remodelled(result):
        other = (lambda theta: 0.01 * theta**-0.7) if result.bins.theta is not None else model
        return view(result.with_analytic_covariance(other, shot_noise=1.1))

    for name, case in cases.items():
        times = []
        for _ in range(3):  # Each call gets a fresh window, as in a first measurement.
            without = timed(measured, *copy.deepcopy(case))[1]
            (result, _), total = timed(measured, *copy.deepcopy(case), covariance="analytic")
            times.append([without, total, timed(remodelled, result)[1]])
        without, total, again = np.min(times, axis=0)
        print(
            f"{name}: {without:.2f} s, with it {total:.2f} s ({total / without:.1f} times); "
            f"another model {again:.2f} s"
        )


PARTS = {
    "boss": boss,
    "surveys": lambda: lognormal(on_sky=False),
    "skies": lambda: lognormal(on_sky=True),
    "two-samples": two_samples,
    "haloes": haloes,
    "small-field": small_field,
    "radial": radial,
    "speed": speed,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ax.XiWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
