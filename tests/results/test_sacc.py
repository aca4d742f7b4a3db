"""SACC files, as the package sacc reads them."""

import sys
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from support.helpers import NOISY_EXPORTS, ROUGH_JACKKNIFE
from support.small_survey import DATA, RANDOMS

import astro_xi as ax

sacc = pytest.importorskip("sacc")
pytestmark = [NOISY_EXPORTS, ROUGH_JACKKNIFE]

BINS = ax.Bins(theta=[1, 2, 4, 5] * u.deg)
Z = np.linspace(0, 1, 101)
BELL = np.exp(-(((Z - 0.4) / 0.1) ** 2) / 2)
NZ = {"2": (Z, BELL), "1": (Z, BELL[::-1])}


@cache
def measured(**options):
    samples = {"2": DATA[::2], "1": DATA[1::2]}
    options = {"bins": BINS, "regions": 16, "method": "randoms", "check": False} | options
    return ax.correlate_all(samples, window=RANDOMS, **options)


def read_back(vector, folder, nz=NZ):
    vector.write(folder / "w.sacc", format="sacc", nz=nz, overwrite=True)
    return sacc.Sacc.load_fits(str(folder / "w.sacc"))


def test_sacc_finds_each_part_with_its_angles_and_blocks(tmp_path):
    vector = measured().cut(("2", "1"), theta=(2, None))
    found = read_back(vector, tmp_path)
    assert found.get_data_types() == [sacc.standard_types.galaxy_density_xi]
    assert found.get_tracer_combinations() == [("2", "2"), ("2", "1"), ("1", "1")]
    np.testing.assert_array_equal(found.mean, vector.values)
    np.testing.assert_array_equal(found.covariance.dense, vector.covariance)
    theta, xi, block = found.get_theta_xi("galaxy_density_xi", "2", "1", return_cov=True)
    np.testing.assert_allclose(theta, vector["2", "1"].bins.centers["theta"].value * 60)
    np.testing.assert_array_equal(xi, vector["2", "1"].xi)
    np.testing.assert_allclose(block, vector["2", "1"].covariance)
    whole = [(60, 120), (120, 240), (240, 300)]
    windows = [(x.min, x.max) for x in found.get_tag("window")]
    np.testing.assert_allclose(windows, whole + whole[1:] + whole)
    for name, (z, n) in NZ.items():
        np.testing.assert_array_equal([found.tracers[name].z, found.tracers[name].nz], [z, n])
    assert found.metadata["covariance_samples"] == 16


def test_one_sample_with_mean_angles_and_no_errors(tmp_path):
    result = measured(mean_separation=True, regions=None)["1", "1"]
    ax.DataVector({"1": result}).write(tmp_path / "w.sacc", nz={"1": NZ["1"]})
    found = sacc.Sacc.load_fits(str(tmp_path / "w.sacc"))
    theta, _ = found.get_theta_xi("galaxy_density_xi", "1", "1")
    np.testing.assert_allclose(theta, result.mean_separation.to_value(u.arcmin))
    assert not found.has_covariance()


@pytest.mark.parametrize("form", ["object", "table", "file"])
def test_lines_between_the_points_follow_a_coarse_histogram(form, tmp_path):
    table = Table({"z_lo": [0.2, 0.3], "z_hi": [0.3, 0.6], "count": [1.0, 1.0]})
    table.write(tmp_path / "nz.csv")
    nz = ax.RedshiftDistribution([0.2, 0.3, 0.6], [1, 1])
    given = {"object": nz, "table": table, "file": tmp_path / "nz.csv"}[form]
    tracer = read_back(measured(), tmp_path, NZ | {"1": given}).tracers["1"]
    z = np.arange(0, 1, 1e-5)
    n = np.interp(z, tracer.z, tracer.nz, left=0, right=0)
    assert np.average(z, weights=n) == pytest.approx(0.35, abs=0.002)
    assert np.mean(n**2) / np.mean(n) ** 2 == pytest.approx(0.25 / 0.1 + 0.25 / 0.3, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nz": None}, r"needs the n\(z\) of each of \['2', '1'\]"),
        ({"nz": {"1": NZ["1"]}}, r"lacks \['2'\]"),
        ({"nz": NZ | {"3": NZ["1"]}}, r"names \['3'\], but the samples are"),
        ({"nz": NZ | {"1": BELL}}, r"n\(z\) of '1': it must be a RedshiftDistribution"),
        ({"nz": NZ | {"1": (Z, -BELL)}}, r"n\(z\) of '1': n\(z\) is negative"),
        ({"nz": NZ | {"1": (Z, BELL / u.Mpc**3)}}, "a number density"),
        ({"format": "fits"}, "nz= is only for"),
        ({"format": "SACC2"}, "must be one of fits, sacc"),
        ({"path": "w.hdf5"}, "plain FITS"),
    ],
)
def test_bad_arguments(options, message, tmp_path):
    options = {"path": "w.sacc", "format": "sacc", "nz": NZ} | options
    with pytest.raises(ax.InputError, match=message):
        measured().write(tmp_path / options.pop("path"), **options)
    assert not list(tmp_path.iterdir())


def test_parts_that_sacc_cannot_hold(tmp_path):
    auto, cross = (measured(regions=None)[x] for x in (("1", "1"), ("2", "1")))
    lengths = ax.Correlation({"DD": ax.PairCounts(ax.Bins(s=[1, 2]), [6], 2)}, "DD")
    empty = ax.Correlation({"DD": ax.PairCounts(BINS, [0, 1, 1], 2)}, "DD / DD")
    for parts, message in [
        ({"1": lengths}, r"only w\(theta\)"),
        ({"1": empty}, "NaN in some bins"),
        ({"1": cross}, "name it by its two samples"),
        ({"1": auto, ("1", "1"): auto}, "each pair of samples once"),
        ({"é": auto}, "use ASCII"),
    ]:
        with pytest.raises(ax.InputError, match=message):
            read_back(ax.DataVector(parts), tmp_path)


def test_an_existing_file_is_kept(tmp_path):
    (path := tmp_path / "w.sacc").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite"):
        measured().write(path, format="sacc", nz=NZ)
    assert path.read_text() == "mine"


def test_without_sacc(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sacc", None)
    with pytest.raises(ImportError, match=r"extra \[sacc\]"):
        measured().write(tmp_path / "w.sacc", format="sacc", nz=NZ)
