"""Saved results, tables, and the cache."""

import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, LambdaCDM, Planck18, w0waCDM
from astropy.io import fits
from astropy.table import QTable, Table
from helpers import cap_survey, cartesian, python, succeeds

import astro_xi as ax
from astro_xi.results.formats.migrations import FORMAT_VERSION

DATA, RANDOMS = (cap_survey().draw_randoms(size, rng=size) for size in (1000, 3000))
BINS = ax.Bins(s=[20, 40, 60] * ax.Mpc_h, mu=2)


class Custom(FlatLambdaCDM):
    """A cosmology that a file cannot rebuild."""


def file_id(path):
    return f"{path.parent.name}/{path.name}"


def measure(data=DATA, **options):
    return ax.correlate(data, **{"bins": BINS, "window": RANDOMS, "cosmology": Planck18} | options)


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
    ),
    "custom cosmology": lambda: measure(cosmology=Custom(70, 0.3)),
    "plain, periodic": lambda: ax.correlate(
        cartesian(DATA.directions()),
        bins=ax.Bins(s=[0.1, 0.2]),
        window=ax.PeriodicBox(0.5),
        regions=8,
    ),
    "odd names": lambda: ax.Correlation.from_counts(
        {"dé'ta\n": measure().counts["DD"], "xi": measure().counts["RR"]}, "`dé'ta\n` / xi - 1"
    ),
}


@pytest.mark.filterwarnings("ignore:the positions span", "ignore:the data span")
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
    folder = Path(__file__).parent / "format_1"
    result = ax.Correlation.read(folder / "correlation.fits")
    assert (result.bins, result.cosmology, result.covariance_kind) == (BINS, Planck18, "jackknife")
    stored = fits.getdata(folder / "correlation.fits", "XI")
    np.testing.assert_allclose(result.xi.ravel(), stored["xi"], rtol=1e-12)
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance)), stored["xi_error"], rtol=1e-9)
    assert ax.PairCounts.read(folder / "counts.fits") == result.counts["RR"]
    histograms = ax.Histograms.read(folder / "histograms.fits.gz")
    binned, exact = (histograms.correlate(Planck18, exact=x) for x in (False, True))
    np.testing.assert_allclose(binned.xi, exact.xi, atol=1e-6)


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("format_*/*")), ids=file_id)
def test_an_older_file_can_be_saved_again(path, tmp_path):
    kind = getattr(ax, fits.getval(path, "XIKIND"))
    kind.read(path).write(tmp_path / "again.fits")
    assert fits.getval(tmp_path / "again.fits", "XIFORMAT") == 2
    assert kind.read(tmp_path / "again.fits") == kind.read(path)


def test_a_file_of_format_2_holds_its_period():
    path = Path(__file__).parent / "format_2/periodic.fits.gz"
    result, stored = ax.Correlation.read(path), fits.getdata(path, "XI")
    assert u.allclose(result.counts["DD"].period, [12, 10, 10] * ax.Mpc_h)
    np.testing.assert_allclose(result.xi.ravel(), stored["xi"], rtol=1e-12)
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance)), stored["xi_error"], rtol=1e-9)


def test_a_new_field_is_not_stored_under_the_old_version(tmp_path):
    def keys(path):
        return set(re.findall(r'"(\w+)":', fits.getdata(path, "RECORD").tobytes().decode()))

    for path in Path(__file__).parent.glob(f"format_{FORMAT_VERSION}/*"):
        getattr(ax, fits.getval(path, "XIKIND")).read(path).write(tmp_path / path.stem)
        assert keys(tmp_path / path.stem) == keys(path)
    assert len(list(tmp_path.iterdir())) == 2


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
    fits.setval(path, "XIFORMAT", value=3)
    with pytest.raises(ValueError, match="format version 3, newer"):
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


def computed_terms(folder, **options):
    labels = set()
    result = measure(cache=folder, progress=lambda label, _: labels.add(label[:2]), **options)
    return labels, result


def test_the_cache_recomputes_just_what_changed(tmp_path):
    assert computed_terms(tmp_path) == ({"DD", "DR", "RR"}, measure())
    assert computed_terms(tmp_path, backend="grid", threads=1, estimator="hamilton")[0] == set()
    assert computed_terms(tmp_path, data=DATA[1:]) == ({"DD", "DR"}, measure(DATA[1:]))
    assert computed_terms(tmp_path, window=RANDOMS[1:])[0] == {"DR", "RR"}
    assert computed_terms(tmp_path, method=ax.get_method("randoms", split=2))[0] == {"DR", "RR"}
    for changed in (
        {"cosmology": LambdaCDM(70, 0.3, 0.7)},
        {"los": "bisector"},
        {"regions": 4},
        {"regions": 5},
        {"bins": ax.Bins(s=[20, 40, 60] * u.Mpc, mu=2)},
    ):
        assert computed_terms(tmp_path, **changed) == ({"DD", "DR", "RR"}, measure(**changed))


def test_one_rr_with_regions_serves_many_mocks(tmp_path):
    options = {
        "window": cap_survey(),
        "regions": 4,
        "method": ax.get_method("factorized", samples=1 << 18),
    }
    assert "RR" in computed_terms(tmp_path, **options)[0]
    assert computed_terms(tmp_path, data=DATA[10:], **options) == (
        {"DD", "DR"},
        measure(DATA[10:], **options),
    )


def test_a_function_is_never_cached(tmp_path, rng):
    data, options = (
        cartesian(rng.random((200, 2))),
        {"bins": ax.Bins(s=[0.1, 0.3]), "cache": tmp_path},
    )
    with pytest.warns(ax.XiWarning, match="is not cached"):
        ax.correlate(data, window=ax.Selection(lambda x: 1 + x[:, 0], ax.Box([1, 1])), **options)
    assert [path.name[:2] for path in tmp_path.iterdir()] == ["DD"]


def test_a_damaged_entry_is_replaced_and_jobs_can_share_the_folder(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: measure(cache=tmp_path), range(4))) == [measure()] * 4
    next(tmp_path.glob("RR*")).write_bytes(b"SIMPLE  =")
    with pytest.warns(ax.XiWarning, match="computed again"):
        assert computed_terms(tmp_path) == ({"RR"}, measure())
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    code = """
    import os
    rng, steps = np.random.default_rng(0), set()
    both = ax.Catalog.from_cartesian(rng.random((6000, 3)), weight=rng.random(6000))
    data, randoms = both[:900], both[900:]
    def progress(step, fraction):
        steps.add(step)
        if step == "RR" and not os.path.exists("killed"):
            open("killed", "w").close()
            os.kill(os.getpid(), 9)
    options = dict(bins=ax.Bins(s=[0.1, 0.2]), window=randoms, regions=4)
    resumed = ax.correlate(data, cache="cache", progress=progress, **options)
    print(resumed == ax.correlate(data, **options), steps)
    """
    assert python(code, cwd=tmp_path).returncode == -9
    assert succeeds(python(code, cwd=tmp_path)).strip() == "True {'RR'}"
