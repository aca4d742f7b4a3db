"""Saved results and tables."""

import json
import re
import warnings

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, Planck18, w0waCDM
from astropy.io import fits
from astropy.table import QTable, Table
from support.helpers import FEW_BINS_OF_MU, SAMPLES, cap_survey, cartesian
from support.small_survey import BINS, DATA, measure

import astro_xi as ax
from astro_xi.io.saved.migrations import FORMAT_VERSION

pytestmark = FEW_BINS_OF_MU


class Custom(FlatLambdaCDM):
    """A cosmology that a file cannot rebuild."""


def file_id(path):
    return f"{path.parent.name}/{path.name}"


RESULTS = {
    "jackknife": lambda: measure(regions=5),
    "bootstrap": lambda: measure(regions=5).with_bootstrap(20),
    "mocks": lambda: measure().with_mock_covariance([measure(DATA[::2]), measure(DATA[1::2])]),
    "poisson, cross": lambda: measure(DATA[::2], data2=DATA[1::2]).with_poisson_errors(),
    "qmc": lambda: measure(window=cap_survey(), method=ax.get_method("qmc", tolerance=0.02)),
    "theta": lambda: measure(bins=ax.Bins(theta=[60, 90, 200] * u.arcmin)),
    "curved, kpc": lambda: measure(
        cosmology=w0waCDM(70, 0.3, 0.6, name="ünïcode\n'"),
        bins=ax.Bins(rp=[1e4, 5e4] * u.kpc, pi=[-9, 50] * u.Mpc),
        backend="brute",
    ),
    "custom cosmology": lambda: measure(cosmology=Custom(70, 0.3)),
    "plain, periodic": lambda: ax.correlate(
        cartesian(DATA.directions()),
        bins=ax.Bins(s=[0.1, 0.2]),
        window=ax.PeriodicBox(0.5),
        regions=8,
        check=False,
    ),
    "odd names": lambda: ax.Correlation.from_counts(
        {"dé'ta\n": measure().counts["DD"], "xi": measure().counts["RR"]}, "`dé'ta\n` / xi - 1"
    ),
}


@pytest.mark.filterwarnings("ignore:the covariance of 4 bins comes from only 2")
@pytest.mark.parametrize("name", RESULTS)
def test_a_result_loads_back_equal(name, tmp_path):
    result = RESULTS[name]()
    result.write(tmp_path / "xi.fits")
    loaded = ax.Correlation.read(tmp_path / "xi.fits")
    assert loaded == result
    assert (loaded.bins.unit, repr(loaded).count("\n")) == (
        result.bins.unit,
        repr(result).count("\n"),
    )
    for attribute in ("xi", "covariance", "error"):
        np.testing.assert_array_equal(getattr(loaded, attribute), getattr(result, attribute))
    np.testing.assert_array_equal(fits.getdata(tmp_path / "xi.fits", "XI")["xi"], result.xi.ravel())
    for term, counts in result.counts.items():
        counts.write(tmp_path / "counts.fits", overwrite=True)
        again = ax.PairCounts.read(tmp_path / "counts.fits")
        assert (again, again.counts.dtype) == (counts, loaded.counts[term].counts.dtype)


def test_files_of_format_1_agree_with_the_table_in_them_and_with_each_other():
    """Their values are held in test_released.py."""
    folder = SAMPLES / "format_1"
    result = ax.Correlation.read(folder / "correlation.fits")
    assert (result.bins, result.cosmology, result.covariance_kind) == (BINS, Planck18, "jackknife")
    stored = fits.getdata(folder / "correlation.fits", "XI")
    np.testing.assert_allclose(result.xi.ravel(), stored["xi"], rtol=1e-12)
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance)), stored["xi_error"], rtol=1e-9)
    assert ax.PairCounts.read(folder / "counts.fits") == result.counts["RR"]
    histograms = ax.Histograms.read(folder / "histograms.fits.gz")
    binned, exact = (histograms.correlate(Planck18, exact=x) for x in (False, True))
    np.testing.assert_allclose(binned.xi, exact.xi, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SAMPLES.glob("format_*/*")), ids=file_id)
def test_an_older_file_can_be_saved_again(path, tmp_path):
    kind = getattr(ax, fits.getval(path, "XIKIND"))
    kind.read(path).write(tmp_path / "again.fits")
    assert fits.getval(tmp_path / "again.fits", "XIFORMAT") == FORMAT_VERSION
    assert kind.read(tmp_path / "again.fits") == kind.read(path)


def test_a_file_of_format_2_holds_its_period():
    path = SAMPLES / "format_2/periodic.fits.gz"
    result, stored = ax.Correlation.read(path), fits.getdata(path, "XI")
    assert u.allclose(result.counts["DD"].period, [12, 10, 10] * ax.Mpc_h)
    np.testing.assert_allclose(result.xi.ravel(), stored["xi"], rtol=1e-12)
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance)), stored["xi_error"], rtol=1e-9)


def test_a_file_of_format_2_holds_its_cuts_means_and_split_norms():
    path = SAMPLES / "format_2/pair_rules.fits.gz"
    result, stored = ax.Correlation.read(path), fits.getdata(path, "XI")
    assert "theta >= 1 deg, rp >= 1 Mpc/h" in repr(result)
    assert result.counts["RR"].norm[:, 0].tolist() == [400 * 399, 2 * 200 * 199]
    np.testing.assert_allclose(result.mean_separation.value.ravel(), stored["s"], rtol=1e-12)
    np.testing.assert_allclose(result.to_table()["xi_error"], stored["xi_error"], rtol=1e-9)


def keys_of(path):
    return set(re.findall(r'"(\w+)":', fits.getdata(path, "RECORD").tobytes().decode()))


def test_the_keys_of_todays_format_are_those_recorded(tmp_path):
    """A change here needs a new format version and a migration, once this one is released."""
    found = {}
    for path in sorted(SAMPLES.glob("format_2/*")):
        kind = fits.getval(path, "XIKIND")
        getattr(ax, kind).read(path).write(tmp_path / path.stem)
        found[kind] = sorted({*found.get(kind, ()), *keys_of(tmp_path / path.stem)})
    assert found == json.loads((SAMPLES / f"keys_of_format_{FORMAT_VERSION}.json").read_text())


def test_a_missing_key_takes_no_default(tmp_path):
    measure().counts["DD"].write(path := tmp_path / "dd.fits")
    with fits.open(path, memmap=False) as file:
        hdus, record = fits.HDUList([x.copy() for x in file]), json.loads(file[-1].data.tobytes())
    for key in set(record) - {"conventions"}:
        text = json.dumps({k: x for k, x in record.items() if k != key})
        hdus["RECORD"].data = np.frombuffer(text.encode(), np.uint8).copy()
        hdus.writeto(path, overwrite=True, checksum=True)
        with pytest.raises(ax.InputError, match=f"lacks the key '{key}'"):
            ax.PairCounts.read(path)


@pytest.mark.parametrize("format", ["fits", "lsstypes"])
def test_a_fault_of_ours_is_not_blamed_on_the_file(format, tmp_path, monkeypatch):
    measure(bins=ax.Bins(s=BINS.s)).write(tmp_path / "xi", format=format)
    monkeypatch.setattr(ax.PairCounts, "__post_init__", lambda self: self.misspelt)
    with pytest.raises(AttributeError, match="misspelt"):
        ax.Correlation.read(tmp_path / "xi")


def test_loading_needs_no_plugin(tmp_path, monkeypatch):
    result = RESULTS["qmc"]()
    result.write(tmp_path / "xi.fits")
    monkeypatch.setattr(ax.registry, "_scan", lambda *_: [])
    assert ax.Correlation.read(tmp_path / "xi.fits").multipoles().meta["method"] == "qmc"


def test_a_write_is_atomic_and_never_overwrites_unasked(tmp_path, monkeypatch):
    path, result = tmp_path / "xi.fits", measure()
    path.write_text("precious")
    with pytest.raises(FileExistsError):
        result.write(path)

    def fail_midway(self, stream, **_):
        stream.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(fits.HDUList, "writeto", fail_midway)
    with pytest.raises(OSError, match="disk full"):
        result.write(path, overwrite=True)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["precious"]


def test_truncated_damaged_newer_and_foreign_files(tmp_path):
    path = tmp_path / "xi.fits"
    measure().write(path)
    whole = path.read_bytes()
    with pytest.raises(ValueError, match="Correlation.read"):
        ax.PairCounts.read(path)
    for size in [*range(0, len(whole), 2880), *range(100, len(whole), 2880)]:
        path.write_bytes(whole[:size])
        with pytest.raises(ax.InputError, match="truncated"):
            ax.Correlation.read(path)
    path.write_bytes(whole.replace(b"landy-szalay", b"landy-szalax"))
    with pytest.raises(ValueError, match="checksum"):
        ax.Correlation.read(path)
    path.write_bytes(whole)
    fits.setval(path, "XIFORMAT", value=FORMAT_VERSION + 1)
    with pytest.raises(ValueError, match=f"format version {FORMAT_VERSION + 1}, newer"):
        ax.Correlation.read(path)
    Table({"a": [1]}).write(path, overwrite=True)
    with pytest.raises(ValueError, match="not written by astro_xi"):
        ax.Correlation.read(path)


@pytest.mark.parametrize("suffix", ["ecsv", "csv", "fits", "h5", "vot", "html"])
def test_tables_write_to_astropy_formats(suffix, tmp_path):
    result, path = measure(regions=5), tmp_path / f"table.{suffix}"
    options = {"h5": {"path": "xi", "serialize_meta": True}, "vot": {"format": "votable"}}.get(
        suffix, {}
    )
    with warnings.catch_warnings(), u.add_enabled_units(cu):
        warnings.simplefilter(
            "ignore" if suffix in ("fits", "vot") else "error"
        )  # no little h there
        result.to_table().write(path, **options)
        table = QTable.read(path)
    np.testing.assert_allclose(table["xi"], result.xi.ravel())
    np.testing.assert_allclose(table["xi_error"] ** 2, np.diag(result.covariance))
    assert suffix not in ("ecsv", "h5") or u.allclose(table["s_hi"], [40, 40, 60, 60] * ax.Mpc_h)
