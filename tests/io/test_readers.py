"""A file gives the same catalogue however it was saved, or an error that names the cause."""

import gzip

import astropy.units as u
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

import astro_xi as ax
from astro_xi.io.tables.fits_tables import FitsTableSource
from astro_xi.io.tables.in_memory import TableSource

ROWS = np.array([[187.5, -0.25, 0.125, 1.5], [15.0, 45.5, 0.5, 2], [300.75, -60.0, 0.0625, 0.25]])
NAMES = ["RA", "Dec", "z", "wei"]
BODY = "187.5,-0.25,0.125,1.5\n15,45.5,0.5,2\n300.75,-60,0.0625,0.25\n"
CSV = "RA,Dec,z,wei\n" + BODY
SPACED = BODY.replace(",", "  ")


def assert_reads(path, **options):
    catalog = ax.Catalog.read(path, **{"weight": "wei"} | options)
    found = [catalog.coords.ra.deg, catalog.coords.dec.deg, catalog.redshift, catalog.weight]
    np.testing.assert_allclose(np.transpose(found), ROWS, rtol=1e-12)


TEXTS = {
    "csv": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "code page": ("# Catalogue é\nRA[°],Dec[°],z,wei\n" + BODY).encode("cp1252"),
    "gzip": gzip.compress(CSV.encode()),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "padded": CSV.replace(",", " , "),
    "trailing delimiter": CSV.replace("\n", ",\n"),
    "quoted": '"' + CSV.replace(",", '","').replace("\n", '"\n"')[:-1],
    "semicolons and decimal commas": "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CSV.replace(",", " ").replace(".", ","),
    "blank rows": "\n" + CSV.replace("\n", "\n\n,,,\n"),
    "title": "Survey release 2, final,,,\n\n" + CSV,
    "title of four words": "Data release 12 galaxies\nRA Dec z wei\n" + SPACED,
    "code fence": f"```csv\n{CSV}```\n",
    "padded with zero bytes": CSV.replace("wei\n", "wei\0\0\n"),
    "letter case": CSV.swapcase(),
    "commented header": "# made in May 2020\n# RA Dec z wei\n# four more words here\n" + SPACED,
    "bare header with a rule": "RA Dec z wei\n---- ---- ---- ----\n" + SPACED,
    "units in the header": "# RA [deg] Dec (deg) z wei\n" + SPACED,
    "row of units": "RA,Dec,z,wei\narcmin,deg,,\n"
    + BODY.replace("187.5", "11250").replace("15,", "900,").replace("300.75", "18045"),
    "text column": "name RA Dec z wei\n"
    + "".join(f'"NGC {k}" {x}\n' for k, x in enumerate(SPACED.splitlines())),
    "fortran": CSV.replace("187.5", "1.875D+02").replace("0.0625", "6.25d-2"),
    "typographic minus": CSV.replace("-", "−"),
    "sexagesimal": "RA,Dec,z,wei\n12:30:00,-00:15:00,0.125,1.5\n"
    "01:00:00,+45:30:00,0.5,2\n20:03:00.0,-60:00:00,0.0625,0.25",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TEXTS)
def test_text_as_people_save_it(name, tmp_path):
    content = TEXTS[name]
    (tmp_path / "catalog").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_reads(tmp_path / "catalog")


def test_text_without_a_header(tmp_path):
    (tmp_path / "a").write_text(SPACED)
    assert_reads(
        tmp_path / "a", columns={"ra": "col1", "dec": "col2", "redshift": "col3"}, weight="col4"
    )
    with pytest.raises(ValueError, match="col1, col2"):
        ax.Catalog.read(tmp_path / "a")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV + "1,2,3\n", "line 5 has 3 fields"),
        (CSV.replace("187.5", "#DIV/0!"), "column RA is NaN.* in 1 of 3 rows"),
        (CSV + "1,2,3,4,5\n", "line 5 has 5 fields"),
        (CSV.replace("187.5", "18x"), "'18x' in row 1"),
        (CSV.replace("187.5,-0.25,0.125", ",,"), "NaN.* in 1 of 3 rows"),
        (CSV.replace(",", "\t").replace("\t2\n", "\t1,234\n"), "decimals or thousands"),
        ("RA Dec z\n" + SPACED, "3 names, but the rows have 4"),
        ("RA,Dec,z,z,wei\n1,20,3,4,5\n", "several columns are called"),
        ("\n\n", "empty"),
        (CSV + "\0" * 512, "zero bytes"),
        ("\0\1\2\0\0\0\7", "binary"),
    ],
)
def test_broken_text(content, message, tmp_path):
    (tmp_path / "a").write_text(content)
    with pytest.raises(ValueError, match=message) as caught:
        ax.Catalog.read(tmp_path / "a", weight="wei")
    assert str(tmp_path) in str(caught.value)


def test_a_long_text_file_and_a_header_alone(tmp_path, rng):
    xyz = np.vstack([np.ones((40_000, 3)), rng.normal(size=(40_000, 3))])
    np.savetxt(tmp_path / "a", xyz, "%.17g", header="x y z")
    np.testing.assert_array_equal(ax.Catalog.read(tmp_path / "a").positions, xyz)
    (tmp_path / "b").write_text("ra,dec,z\n")
    assert len(ax.Catalog.read(tmp_path / "b")) == 0
    assert len(ax.Catalog.read(tmp_path / "b", select="z")) == 0


@pytest.fixture
def table():
    table = Table(ROWS, names=NAMES)
    table["RA"] = np.radians(table["RA"]) * u.rad
    return table


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.fits", {}),
        ("a.fits.gz", {}),
        ("a.ecsv", {}),
        ("a.xml", {"format": "votable"}),
        ("a.h5", {"path": "g/t", "serialize_meta": True}),
    ],
)
def test_formats_that_astropy_writes(table, name, options, tmp_path):
    table.write(tmp_path / name, **options)
    assert_reads(tmp_path / name)


def test_a_votable_in_a_code_page(table, tmp_path):
    table["name"], path = "é", tmp_path / "a.xml"
    table.write(path, format="votable")
    path.write_bytes(path.read_text("utf-8").replace("utf-8", "cp1252").encode("cp1252"))
    assert_reads(path, select="name == 'é'")


@pytest.mark.parametrize("kind", [TypeError, AttributeError, KeyError, ValueError])
@pytest.mark.parametrize("name", ["a.ecsv", "a.fits"])
@pytest.mark.parametrize("step", ["read", "__init__"])
def test_an_error_of_ours_is_not_blamed_on_the_file(kind, name, step, table, tmp_path, monkeypatch):
    def fail(*_):
        raise kind("a bug")

    table.write(tmp_path / name)
    for source in (TableSource, FitsTableSource):
        monkeypatch.setattr(source, step, fail)
    with pytest.raises(kind, match="a bug") as caught:
        ax.Catalog.read(tmp_path / name)
    assert not isinstance(caught.value, ax.InputError)


def test_what_astropy_cannot_parse_is_blamed_on_the_file(tmp_path):
    (tmp_path / "a").write_text("# %ECSV 1.0\n# ---\n# meta: {}\nra dec\n1 2\n")
    with pytest.raises(ax.InputError, match="not valid ecsv"):
        ax.Catalog.read(tmp_path / "a")


def test_any_hdu(table, tmp_path):
    log, data = fits.table_to_hdu(Table({"note": ["a"]})), fits.table_to_hdu(table)
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(np.ones((2, 2))), log, data]
    fits.HDUList(hdus).writeto(tmp_path / "one")
    assert_reads(tmp_path / "one")
    data.name = "WANTED"
    fits.HDUList([*hdus, fits.table_to_hdu(table[:1])]).writeto(tmp_path / "two")
    assert_reads(tmp_path / "two", hdu="wanted")
    assert_reads(tmp_path / "two", hdu=3)
    for hdu, message in (
        (None, "choose one with hdu="),
        (1, "not a table"),
        ("absent", "not a table"),
    ):
        with pytest.raises(ValueError, match=message):
            ax.Catalog.read(tmp_path / "two", hdu=hdu)


def test_fits_nulls_little_h_and_truncation(tmp_path):
    hdu = fits.table_to_hdu(
        Table({"x": [1.0, 2], "y": [3.0, 4], "n": MaskedColumn([1, 2], mask=[0, 1])})
    )
    hdu.header["TUNIT1"], hdu.header["TUNIT2"] = "Mpc/h", "h^-1 Mpc"
    hdu.writeto(tmp_path / "a")
    assert ax.Catalog.read(tmp_path / "a").positions.unit == ax.Mpc_h
    with pytest.raises(ValueError, match="column n is NaN"):
        ax.Catalog.read(tmp_path / "a", weight="n")
    (tmp_path / "b").write_bytes((tmp_path / "a").read_bytes()[:-2870])
    with pytest.raises(ValueError, match="truncated"):
        ax.Catalog.read(tmp_path / "b")


def test_hdf5_with_one_dataset_per_column(table, tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        for name in NAMES:
            file[f"galaxies/{name}"] = table[name]
        file["galaxies/RA"].attrs["units"] = "radians"
        file["halos/Position"] = ROWS[:, :3]
    assert_reads(tmp_path / "a", hdu="galaxies")
    np.testing.assert_array_equal(
        ax.Catalog.read(tmp_path / "a", hdu="halos").positions, ROWS[:, :3]
    )


def test_parquet_reads_only_the_columns_needed(tmp_path, monkeypatch):
    columns = {"RA[rad]": np.radians(ROWS[:, 0]), **dict(zip(NAMES[1:], ROWS.T[1:], strict=True))}
    pq.write_table(pa.table(columns | {"unused": [1, None, 3]}), tmp_path / "a")
    asked, read = [], pq.ParquetFile.read
    monkeypatch.setattr(
        pq.ParquetFile, "read", lambda self, columns: asked.extend(columns) or read(self, columns)
    )
    assert_reads(tmp_path / "a")
    assert sorted(asked) == sorted(columns)


def test_npy(tmp_path, rng):
    np.save(tmp_path / "named.npy", Table(ROWS, names=NAMES).as_array())
    assert_reads(tmp_path / "named.npy")
    xyz = rng.normal(size=(10, 3))
    for array in (xyz, xyz.T):
        np.save(tmp_path / "plain.npy", array)
        np.testing.assert_array_equal(ax.Catalog.read(tmp_path / "plain.npy").positions, xyz)
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(ax.InputError):
        ax.Catalog.read(tmp_path / "objects.npy")
