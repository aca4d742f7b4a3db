"""Results that other codes have published for public catalogues."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from scipy.io import FortranFile

import astro_xi as ax


@pytest.mark.slow_except(tree="kdtree")
def test_2dflens(public, cosmology, tree):
    reference = Table.read(public / "reference/2dflens_smu.csv")
    data, randoms = (
        ax.Catalog.read(public / f"data/2dflens/{x}.fits", weight="wei")
        for x in ("galaxies", "randoms")
    )
    bins = ax.Bins(s=np.unique([reference["s_lo"], reference["s_hi"]]) * ax.Mpc_h, mu=10)
    result = ax.correlate(data, bins=bins, window=randoms, cosmology=cosmology, backend=tree)
    for term in ("DD", "DR", "RR"):
        np.testing.assert_allclose(result.counts[term].counts.ravel(), reference[term], rtol=1e-6)
    np.testing.assert_allclose(result.xi.ravel(), reference["xi"], rtol=1e-6)


@pytest.mark.slow
def test_eagle(public, tree):
    reference = Table.read(public / "reference/eagle_periodic.csv")
    data = ax.Catalog.read(public / "data/eagle/subhaloes.npy")
    bins = ax.Bins(s=np.unique([reference["s_lo"], reference["s_hi"]]))
    result = ax.correlate(data, bins=bins, window=ax.PeriodicBox(50), backend=tree)
    np.testing.assert_array_equal(result.counts["DD"].counts, reference["DD"])
    np.testing.assert_allclose(result.xi, reference["xi"], rtol=1e-10)


@pytest.mark.slow
def test_mr19(public):
    folder = public / "data/mr19"
    with FortranFile(folder / "Mr19_mock_northonly.rdcz.ff") as file:
        _, _, _, ra, dec, cz = (file.read_record("u1" if k < 3 else "f8") for k in range(6))
    catalog = ax.Catalog.from_sky(SkyCoord(ra, dec, unit="deg"), redshift=cz / 299800)
    unit, rp = ax.Mpc_h * 299792.458 / 299800, np.loadtxt(folder / "bins")
    bins = ax.Bins(rp=np.append(rp[:, 0], rp[-1, 1]) * unit, pi=np.arange(41) * u.Quantity(unit))
    counts = ax.count_pairs(catalog, bins=bins, cosmology=FlatLambdaCDM(100, 0.25)).counts
    # Corrfunc interpolates its distances from a coarse table.
    np.testing.assert_allclose(
        counts.ravel(), np.loadtxt(folder / "Mr19_mock.DD")[:, 0], atol=4, rtol=0
    )


PYCORR_BINS = {
    "s": ax.Bins(s=np.logspace(-0.5, 1, 31)),
    "smu": ax.Bins(s=np.linspace(1, 41, 41), mu=np.linspace(-1, 1, 21)),
    "rppi": ax.Bins(rp=np.linspace(1, 41, 41), pi=np.linspace(-20, 20, 41)),
}


@pytest.mark.filterwarnings("ignore:xi is NaN")
@pytest.mark.parametrize("mode", PYCORR_BINS)
@pytest.mark.parametrize(("pair", "name"), [("D1D1", "auto1"), ("D1D2", "cross")])
def test_pycorr(public, mode, pair, name):
    data, data2, randoms, randoms2 = (
        ax.Catalog.read(public / f"data/pycorr/catalogs/{x}.txt", weight="individual_weight")
        for x in ("data_1", "data_2", "randoms_1", "randoms_2")
    )
    second = {"data2": data2, "window2": randoms2} if name == "cross" else {}
    result = ax.correlate(data, bins=PYCORR_BINS[mode], window=randoms, **second)
    folder = public / f"data/pycorr/twopoint_{mode}"
    counts = folder / f"counts_{pair}_individual_weights.txt"
    assert result.counts["DD"].norm == pytest.approx(
        float(counts.read_text().split()[2]), rel=1e-12
    )
    np.testing.assert_allclose(
        result.counts["DD"].counts.ravel(), np.loadtxt(counts)[:, -1], rtol=1e-10
    )
    xi = np.loadtxt(folder / f"correlation_function_{name}_individual_weights.txt")[:, -1]
    np.testing.assert_allclose(result.xi.ravel(), xi, rtol=1e-9, atol=1e-11)
