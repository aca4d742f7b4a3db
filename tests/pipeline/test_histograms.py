"""`Histograms` give DD in any cosmology of their range to 0.3 of its shot noise."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, LambdaCDM
from support.helpers import assert_within, cap_survey

import astro_xi as ax
from astro_xi.methods.factorized import data_histogram

H = ax.Mpc_h
RANGE = [FlatLambdaCDM(70, 0.3), FlatLambdaCDM(70, 0.2), FlatLambdaCDM(70, 0.4)]
BETWEEN = LambdaCDM(60, 0.3, 0.65)
QUICK = {"window": cap_survey(), "samples": 1 << 14, "check": False}
pytestmark = pytest.mark.filterwarnings("ignore:the factorized .. has a relative error")


@pytest.fixture(scope="module")
def galaxies():
    return ax.mocks.Thomas(1e-3, 8, 2 * H).draw(cap_survey(), cosmology=RANGE[0], rng=1)


@pytest.fixture
def with_cells(monkeypatch):
    """Keep cells even for samples that are quicker to count."""
    monkeypatch.setattr(data_histogram, "_FEWEST_PAIRS", 0)
    monkeypatch.setattr(data_histogram, "_PAIRS_PER_CELL", 1e-6)


def weighted(catalog, weight):
    return ax.Catalog.from_sky(catalog.coords, redshift=catalog.redshift, weight=weight)


def errors_of_dd(histograms, samples, cosmology):
    """Return the true and the stated error of each bin, in shot noises."""
    options = {"bins": histograms.bins, "cosmology": cosmology, "los": histograms.los}
    exact = ax.count_pairs(*samples, **options)
    squared = [x if x.weight is None else weighted(x, x.weight**2) for x in samples]
    orders = 1 if len(samples) > 1 or histograms.bins.values[-1][0] < 0 else 2
    noise = np.sqrt(orders * ax.count_pairs(*squared, **options).counts) + 1e-9
    found = histograms.correlate(cosmology).counts["DD"]
    assert found.norm == pytest.approx(exact.norm)
    stated = 0 * noise if found.error is None else found.error * found.norm
    return (found.counts - exact.counts) / noise, stated / noise


BINNINGS = {
    "s": ({"s": np.linspace(0, 60, 25) * H}, None),
    "s, mu": ({"s": np.linspace(0, 60, 7) * H, "mu": 5}, "bisector"),
    "part of mu": ({"s": np.linspace(10, 60, 11) * H, "mu": [0.2, 0.5, 0.8]}, "bisector"),
    "signed mu": ({"s": np.linspace(10, 60, 6) * H, "mu": np.linspace(-1, 1, 6)}, "first"),
    "from the second": ({"s": np.linspace(10, 60, 6) * H, "mu": 4}, "second"),
    "rp, pi": ({"rp": np.geomspace(0.1, 30, 12) * H, "pi": np.linspace(0, 40, 5) * H}, "midpoint"),
    "signed pi": ({"rp": np.linspace(0, 30, 7) * H, "pi": [-30, -5, 0, 10, 20] * H}, "bisector"),
}


@pytest.mark.slow_except(binning="s", kind="weighted")
@pytest.mark.parametrize("kind", ["plain", "weighted", "cross"])
@pytest.mark.parametrize("binning", BINNINGS)
def test_the_cells_are_right_and_state_their_error(galaxies, with_cells, binning, kind, rng):
    (axes, los), samples = BINNINGS[binning], [galaxies]
    if kind != "plain":
        samples = [weighted(galaxies, rng.uniform(0.2, 1, len(galaxies)))]
    if kind == "cross":
        samples = [samples[0][::2], galaxies[1::2]]
    built = ax.Histograms.build(*samples, bins=ax.Bins(**axes), los=los, cosmologies=RANGE, **QUICK)
    others = [FlatLambdaCDM(70, 0.22), FlatLambdaCDM(70, 0.37)]
    others += [BETWEEN] * (los in (None, "bisector"))
    true, stated = np.moveaxis([errors_of_dd(built, samples, x) for x in others], 1, 0)
    assert np.abs(true).max() < 0.3
    assert (stated[:, -1] > 0).all()  # the outer row came from the cells
    assert np.abs(true[stated == 0]).max(initial=0) < 1e-6
    assert 0.4 < np.sqrt(np.mean((true[stated > 0] / stated[stated > 0]) ** 2)) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("case", ["stacks", "negative weights", "little memory", "at the observer"])
def test_what_the_cells_cannot_give_is_counted(galaxies, with_cells, case, rng):
    data, options = galaxies, QUICK | {"bins": ax.Bins(s=np.linspace(5, 60, 23) * H)}
    if case == "stacks":  # 900 pairs cross an edge together
        data = galaxies[np.arange(len(galaxies))[::30].repeat(30)]
    if case == "negative weights":
        data = weighted(galaxies, rng.normal(0.5, 1, len(galaxies)))
    if case == "little memory":
        options["memory_limit"] = 4e6
    if case == "at the observer":
        options["window"] = cap_survey(redshifts=((0, 0.01, 0.03), (1, 8)))
        data = options["window"].draw_randoms(20_000, rng=1)
    built = ax.Histograms.build(data, cosmologies=RANGE, **options)
    for cosmology in (FlatLambdaCDM(70, 0.22), FlatLambdaCDM(70, 0.39)):
        assert np.abs(errors_of_dd(built, [data], cosmology)[0]).max() < 0.3


def test_a_clustered_sample_in_a_distant_cosmology(galaxies):
    far, bins = LambdaCDM(70, 0.3, 0), ax.Bins(s=[5, 10, 15, 20] * H)
    built = ax.Histograms.build(galaxies, bins=bins, cosmologies=[RANGE[0], far], **QUICK)
    assert np.abs(errors_of_dd(built, [galaxies], far)[0]).max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("binning", ["s", "s, mu", "signed mu", "rp, pi"])
def test_stored_histograms_give_what_a_fresh_measurement_does(
    galaxies, with_cells, binning, tmp_path
):
    axes, los = BINNINGS[binning]
    options = {"bins": ax.Bins(**axes), "window": cap_survey(), "los": los}
    built = ax.Histograms.build(galaxies, cosmologies=RANGE, samples=1 << 20, **options)
    built.write(tmp_path / "histograms.fits")
    histograms = ax.Histograms.read(tmp_path / "histograms.fits")
    assert histograms.correlate(RANGE[1]) == built.correlate(RANGE[1])
    method = ax.get_method("factorized", samples=1 << 20)
    fresh = ax.correlate(galaxies, cosmology=RANGE[2], method=method, **options)
    exact, binned = (histograms.correlate(RANGE[2], exact=x) for x in (True, False))
    assert exact.counts["DD"] == fresh.counts["DD"]
    assert_within(exact.xi, fresh.xi, np.hypot(exact.error, fresh.error))
    assert_within(binned.xi, exact.xi, binned.error)


def test_a_cosmology_beyond_the_range(galaxies):
    bins = ax.Bins(s=[10, 20] * H)
    histograms = ax.Histograms.build(galaxies[:2000], bins=bins, cosmologies=RANGE[:1], **QUICK)
    with pytest.raises(ValueError, match="wider angles"):
        histograms.correlate(FlatLambdaCDM(70, 0.6), exact=True)
    with pytest.raises(ValueError, match="beyond the range"):
        histograms.correlate(RANGE[1])
