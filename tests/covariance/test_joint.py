"""The analytic covariance between the correlations of several samples."""

from functools import cache

import astropy.units as u
import healpy
import numpy as np
import pytest
from support.gaussian_oracle import Blobs, misfit, nodes

import astro_xi as ax

pytestmark = pytest.mark.filterwarnings("ignore:.*not Gaussian")

SIDE = 600.0
BOX, POINTS = ax.PeriodicBox([SIDE] * 3), np.random.default_rng(0).random((30_000, 3)) * SIDE
ROWS = {"a": range(12_000), "b": range(6000, 21_000), "c": range(21_000, 30_000)}
# Each sample follows two independent fields, and c avoids the first.
FIELDS = Blobs((1.5, 5, 7)), Blobs((0.1, 16, 12))
BIASES = {"a": (1.5, 1), "b": (1, 0.3), "c": (-0.5, 1.4)}
LAYOUTS = {
    "s": (ax.Bins(s=np.linspace(0, 45, 4)), (5, 24)),
    "signed mu": (ax.Bins(s=[10, 25, 40], mu=np.linspace(-1, 1, 5)), (6, 8)),
    "signed pi": (ax.Bins(rp=[0, 5, 15], pi=np.linspace(-24, 24, 5)), (5, 5)),
}


def model(one, two):
    scaled = map(Blobs.scaled, FIELDS, np.multiply(BIASES[one], BIASES[two]))
    return Blobs(*(blob for x in scaled for blob in x.blobs))


def noise(one, two):
    return SIDE**3 * len(set(ROWS[one]) & set(ROWS[two])) / len(ROWS[one]) / len(ROWS[two])


def closed_form(layout, pairs):
    """As in support/gaussian_oracle.py, for any four samples."""
    bins, count = LAYOUTS[layout]
    rp, pi, volumes, means = nodes(bins, count)
    mirrored = np.arange(len(rp)).reshape(count[0] * bins.shape[0], -1)[:, ::-1].ravel()
    unit_blob = cache(lambda *widths: means @ Blobs((1, *widths)).between_rings(rp, pi))

    def half(a, b, c, d):
        one, two, n1, n2 = model(a, c), model(b, d), noise(a, c), noise(b, d)
        blobs = (*one.convolved(two).blobs, *one.scaled(n2).blobs, *two.scaled(n1).blobs)
        xi = [model(*x).xi(np.hypot(rp, pi), pi / np.hypot(rp, pi)) for x in ((a, b), (c, d))]
        shot = means * np.sqrt((1 + xi[0]) * (1 + xi[1])) / volumes
        return sum(height * unit_blob(*widths) for height, *widths in blobs) + n1 * n2 * shot

    blocks = [[half(*x, c, d) + half(*x, d, c)[:, mirrored] for c, d in pairs] for x in pairs]
    return np.block([[x @ means.T for x in row] for row in blocks]) / SIDE**3


@pytest.mark.slow_except(layout="s")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_block_of_three_samples_in_a_box(layout):
    samples = {k: ax.Catalog.from_cartesian(POINTS[x]) for k, x in ROWS.items()}
    found = ax.correlate_all(samples, bins=LAYOUTS[layout][0], window=BOX, covariance="analytic")
    parts = {}
    for a, b in found:
        models = [model(*x).xi for x in ((a, a), (a, b), (b, b))]
        parts[a, b] = found[a, b].with_analytic_covariance(models[0] if a == b else models)
    assert misfit(ax.DataVector(parts).covariance, closed_form(layout, parts)) < 0.01


SMU = ax.Bins(s=np.linspace(10, 40, 4), mu=10)
THOMAS = ax.mocks.Thomas(1e-3, 4, 5.0)


@cache
def halves(seed=0, cross=True):
    data = THOMAS.draw(box := ax.PeriodicBox([250] * 3), rng=seed)
    samples = {"a": data[::2], "b": data[1::2]}
    return ax.correlate_all(samples, cross=cross, bins=SMU, window=box, covariance="analytic")


def poles(vector):
    return ax.DataVector({k: vector[k].multipoles((0, 2)) for k in vector})


def test_the_blocks_are_the_parts_own_and_survive_cuts_and_files(tmp_path):
    vector = halves()
    np.testing.assert_array_equal(vector.covariance, vector.covariance.T)
    assert np.linalg.eigvalsh(vector.covariance)[0] > 0
    for name, rows in vector.slices.items():
        np.testing.assert_array_equal(vector.covariance[rows, rows], vector[name].covariance)
    vector.cut(s=(20, None)).write(tmp_path / "v.fits")
    loaded, kept = ax.DataVector.read(tmp_path / "v.fits"), np.arange(90) % 30 >= 10
    np.testing.assert_array_equal(loaded.covariance, vector.covariance[np.ix_(kept, kept)])
    assert misfit(poles(loaded).covariance, poles(vector).cut(s=(20, None)).covariance) < 0.005


def test_views_in_any_order_are_sums_of_the_bins():
    vector = halves()
    aa, ab, bb = (vector[k] for k in vector)
    views = {"1": bb.multipoles(0), "2": aa.multipoles(2), "3": bb.wedges([0, 0.5]), "4": ab[1:]}
    quadrupole, eye = 2.5 * np.diff(SMU.mu**3 - SMU.mu), np.eye(9)
    weights = (eye[6:], np.full(10, 0.1)), (eye[:3], quadrupole), (eye[6:], np.repeat([0.2, 0], 5))
    matrix = np.vstack([*(np.kron(*x) for x in weights), np.eye(90)[40:60]])
    assert misfit(ax.DataVector(views).covariance, matrix @ vector.covariance @ matrix.T) < 0.01


def test_samples_that_are_not_crossed_still_go_together():
    kept = np.r_[:6, 12:18]
    found, expected = poles(halves(cross=False)).covariance, poles(halves()).covariance
    assert found[0, 6] > 0.3 * found[0, 0]
    assert misfit(found, expected[np.ix_(kept, kept)]) < 0.02


def test_a_part_has_the_covariance_that_it_would_have_alone():
    data = THOMAS.draw(box := ax.PeriodicBox([250] * 3), rng=0)
    alone = ax.correlate(data[1::2], bins=SMU, window=box, covariance="analytic")
    assert misfit(halves()["b", "b"].covariance, alone.covariance) < 0.03


def test_fields_are_combined_part_by_part():
    north, south = halves(0), halves(1)
    both = ax.DataVector({k: ax.Correlation.combine([north[k], south[k]]) for k in north})
    assert misfit(both.covariance, (north.covariance + south.covariance) / 4) < 0.03


def test_one_shot_noise_serves_all_parts_and_the_rest_is_refused():
    vector = halves()
    raised = {k: vector[k].with_analytic_covariance(shot_noise=2) for k in vector}
    # Samples that share no objects have no noise in common, so that block stays as it is.
    block = np.ix_(range(6), range(12, 18))
    found, expected = poles(ax.DataVector(raised)).covariance, poles(vector).covariance
    np.testing.assert_allclose(found[block].diagonal(), expected[block].diagonal(), rtol=0.03)
    for other in raised["b", "b"], halves(1)["b", "b"]:
        with pytest.raises(ax.InputError, match="between 'x' and 'y' is not known"):
            ax.DataVector({"x": vector["a", "a"], "y": other})


RA, DEC = healpy.pix2ang(64, np.arange(12 * 64**2), lonlat=True)
ANGLES = ax.Bins(theta=np.geomspace(0.25, 2, 7) * u.deg)
SKY = ax.mocks.Lognormal(
    20 / u.deg**2, lambda ell: 3e-4 / (1 + ell / 30) ** 1.4, cell_size=0.9 * u.deg
)


def strip(low, high):
    return ax.Footprint((low < RA) & (high > RA) & (np.abs(DEC) < 12))


def test_samples_far_apart_are_independent():
    windows = {"a": strip(0, 20), "b": strip(100, 120)}
    samples = {k: SKY.draw(x, rng=0) for k, x in windows.items()}
    options = {"bins": ANGLES, "window": windows, "covariance": "analytic"}
    found = ax.correlate_all(samples, cross=False, **options).covariance
    assert misfit(found, found * np.kron(np.eye(2), np.ones((6, 6)))) < 0.01
    with pytest.warns(ax.XiWarning):
        crossed = ax.correlate_all(samples, **options).covariance
    assert np.isnan(crossed[6:12]).all()
    assert misfit(crossed[np.ix_(np.r_[:6, 12:18], np.r_[:6, 12:18])], found) < 0.02


def on_the_sky(case, seed, **more):
    rng, whole = np.random.default_rng([seed, 1]), strip(0, 30)
    data, randoms = SKY.draw(whole, rng=seed), ax.Survey(whole).draw_randoms(24_000, rng=rng)
    lots = rng.random(len(data))
    samples, window = {"a": data[lots < 0.6], "b": data[lots > 0.6]}, randoms
    if case == "a subsample":
        samples["b"] = data[lots < 0.3]
    elif case != "one window":
        masks = {"a": strip(0, 21), "b": strip(9, 30)}
        own = {"a": randoms[::2], "b": randoms[1::2]}
        if case == "two cuts of one catalogue":
            samples, own = dict.fromkeys(masks, data), dict.fromkeys(masks, randoms)
        samples, window = (
            {k: x[masks[k].contains(x)] for k, x in y.items()} for y in (samples, own)
        )
    return ax.correlate_all(samples, bins=ANGLES, window=window, method="randoms", **more)


SLAB = ax.Box([330, 330, 120])
GALAXIES = ax.mocks.Lognormal(2e-3, lambda k: 1200 * np.exp(-((5 * k) ** 2)), cell_size=7.5)


def in_a_slab(case, seed, **more):
    """Two samples with weights, in two thirds of it each."""
    rng = np.random.default_rng([seed, 1])
    data, randoms = GALAXIES.draw(SLAB, rng=seed), ax.mocks.Poisson(4e-3).draw(SLAB, rng=rng)

    def part(catalog, k):
        x = catalog.positions[k::2]
        x = x[np.abs(x[:, 0] - 110 * (k + 1)) < 110]
        return ax.Catalog.from_cartesian(x, weight=rng.uniform(0.5, 1.5, len(x)) * (k + 1))

    samples, window = ({"a": part(x, 0), "b": part(x, 1)} for x in (data, randoms))
    edges = np.linspace(12, 36, 4)
    bins = ax.Bins(s=edges, mu=8) if case == "multipoles" else ax.Bins(rp=edges, pi=[0, 10, 20])
    found = ax.correlate_all(samples, bins=bins, window=window, los="z", **more)
    return (
        poles(found)
        if case == "multipoles"
        else ax.DataVector({k: found[k].projected() for k in found})
    )


CASES = {
    "one window": on_the_sky,
    "a subsample": on_the_sky,
    "two windows": on_the_sky,
    "two cuts of one catalogue": on_the_sky,
    "multipoles": in_a_slab,
    "wp": in_a_slab,
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_scatter_of_mocks(case):
    """The model of one catalogue has the cosmic variance of a small field, so eight are used."""

    def measure(seed, **more):
        return CASES[case](case, seed, check=False, threads=1, **more)

    scatter = np.cov([measure(seed).values for seed in range(300)], rowvar=False)
    found = np.mean([measure(k, covariance="analytic").covariance for k in range(8)], axis=0)
    size = len(found)

    def excess_kl_and_chi2(covariance):
        ratios = np.linalg.eigvals(np.linalg.solve(covariance, scatter)).real
        return np.sum(ratios - 1 - np.log(ratios)) / 2 - size * (size + 1) / 4 / 299, ratios.mean()

    excess, chi2 = excess_kl_and_chi2(found)
    without = excess_kl_and_chi2(found * np.kron(np.eye(3), np.ones((size // 3,) * 2)))[0]
    # A subsample differs little from its parent, so there the noise of the models counts most.
    is_nested = case == "a subsample"
    assert excess < (0.3 if is_nested else 0.1) < without
    assert chi2 == pytest.approx(1, abs=0.13 if is_nested else 0.08)
