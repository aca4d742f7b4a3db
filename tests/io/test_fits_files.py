"""Nulls and checksums in FITS files, and damage to saved results."""

import gzip
import json
import warnings

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

import astro_xi as ax

X = [10.0, 20, 30]


def table_with(column, kind=fits.BinTableHDU):
    form = "D" if kind is fits.BinTableHDU else "F8.3"
    return kind.from_columns([*(fits.Column(name, form, array=X) for name in "xy"), column])


def assert_second_row_is_null(path, first):
    with pytest.raises(ax.InputError, match="masked in 1 of 3 rows"):
        ax.Catalog.read(path, weight="n")
    catalog = ax.Catalog.read(path, weight="n", select="isfinite(n)")
    assert (catalog.positions[:, 0].tolist(), catalog.weight[0]) == ([10, 30], first)


@pytest.mark.parametrize("form", ["I8", "F8.0"])
@pytest.mark.parametrize("null", ["-9999", "*", "INDEF", ""])
def test_nulls_of_an_ascii_table(form, null, tmp_path):
    path = tmp_path / "a"
    hdu = table_with(fits.Column("n", form, array=[11111, 22222, 0]), fits.TableHDU)
    assert ax.Catalog.from_table(hdu.data, weight="n").weight.tolist() == [11111, 22222, 0]
    hdu.header.update({"TNULL3": null} if null else {})
    hdu.writeto(path)
    field = b"   22222" if form == "I8" else b"  22222."
    path.write_bytes(path.read_bytes().replace(field, null.rjust(8).encode()))
    assert_second_row_is_null(path, 11111)


@pytest.mark.parametrize(
    ("header", "stored", "first"),
    [
        ({"TNULL3": -1}, [5, -1, 0], 5),
        ({"TNULL3": 7, "TSCAL3": 0.1, "TZERO3": 3.0}, [5, 7, 0], 3.5),
        ({"TNULL3": 0, "TZERO3": 32768}, [5, 0, -32768], 32773),
        ({"TNULL3": 65535, "TZERO3": 32768}, [5, 32767, 0], 32773),
    ],
)
def test_nulls_of_scaled_integers(header, stored, first, tmp_path):
    table_with(fits.Column("n", "I", array=stored)).writeto(tmp_path / "a")
    with fits.open(tmp_path / "a", mode="update") as file:
        file[1].header.update(header)
    assert_second_row_is_null(tmp_path / "a", first)


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "u8", "i2", "i8"])
def test_nulls_as_astropy_writes_them(dtype, tmp_path):
    n = MaskedColumn([5, 6, 0], mask=[0, 1, 0], dtype=dtype)
    Table({"x": X, "y": X, "n": n}).write(tmp_path / "a.fits")
    assert_second_row_is_null(tmp_path / "a.fits", 5)


def test_a_null_truth_is_not_false(tmp_path):
    path, hdu = tmp_path / "a", table_with(fits.Column("n", "L", array=[True, False, False]))
    assert len(ax.Catalog.from_table(hdu.data, select="not n")) == 2
    hdu.writeto(path)
    content = bytearray(path.read_bytes())
    content[2 * 2880 + 2 * 17 - 1] = 0
    path.write_bytes(content)
    assert_second_row_is_null(path, 1)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", [fits.BinTableHDU, fits.TableHDU])
def test_checksums_of_a_catalogue(kind, pack, tmp_path):
    path = tmp_path / "a"
    table_with(fits.Column("n", "A3", array=["abc"] * 3), kind).writeto(path, checksum=True)
    whole = path.read_bytes()
    path.write_bytes(pack(whole))
    assert ax.Catalog.read(path).positions[:, 0].tolist() == X
    for old, new, keyword in [(b"abc", b"abd", "DATASUM"), (b"'n  ", b"'m  ", "CHECKSUM")]:
        path.write_bytes(pack(whole.replace(old, new, 1)))
        with pytest.warns(ax.XiWarning, match=f"damaged.*{keyword}"):
            ax.Catalog.read(path)


def test_a_table_that_was_cut_and_saved_is_not_damaged(tmp_path):
    table_with(fits.Column("n", "J", array=[1, 2, 3])).writeto(tmp_path / "a", checksum=True)
    Table.read(tmp_path / "a")[:2].write(tmp_path / "b.fits")
    assert len(ax.Catalog.read(tmp_path / "b.fits")) == 2


def test_a_checksum_without_a_datasum_is_sound(tmp_path):
    hdu = table_with(fits.Column("n", "J", array=[1, 2, 3]))
    hdu.add_checksum()
    card = hdu.header.cards["DATASUM"].image.encode()
    hdu.writeto(tmp_path / "a", checksum=False)
    # Exchanging two words of a card keeps the sum, and hides the keyword.
    hidden = card[4:8] + card[:4] + card[8:]
    content = (tmp_path / "a").read_bytes()
    assert card in content
    (tmp_path / "a").write_bytes(content.replace(card, hidden))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        assert len(ax.Catalog.read(tmp_path / "a")) == 3


@pytest.fixture
def saved(tmp_path):
    counts = ax.PairCounts(ax.Bins(s=[1, 2, 3]), [3, 4], 6)
    counts.write(tmp_path / "counts.fits")
    return counts, tmp_path / "counts.fits"


@pytest.mark.parametrize("step", [pytest.param(1, marks=pytest.mark.slow), 23])
def test_no_changed_byte_changes_a_result(saved, step, rng):
    counts, path = saved
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    places, refused = np.flatnonzero((whole != 0) & (whole != ord(" ")))[::step], 0
    for place in places:
        content = whole.copy()
        content[place] ^= 1 << rng.integers(8)
        path.write_bytes(content.tobytes())
        try:
            assert ax.PairCounts.read(path) == counts
        except ax.InputError:
            refused += 1
    assert refused > 0.9 * len(places)


def test_any_malformed_record_is_an_input_error(saved):
    _, path = saved
    with fits.open(path, memmap=False) as file:
        hdus, record = fits.HDUList([x.copy() for x in file]), json.loads(file[-1].data.tobytes())
    wrong = [{"$hdu": k} for k in (0, -1, 99, 1.5, True, "RECORD", len(hdus) - 1)]
    changes = [{"counts": x} for x in [*wrong, "text", {}, 10**400]]
    changes += [{"bins": x} for x in (None, 3, [], {"edges": [], "unit": None})]
    for text in ["[" * 100_000, "[]", "null", "{", *(json.dumps(record | x) for x in changes)]:
        hdus["RECORD"].data = np.frombuffer(text.encode(), np.uint8).copy()
        hdus.writeto(path, overwrite=True, checksum=True)
        with pytest.raises(ax.InputError):
            ax.PairCounts.read(path)


def test_signed_bytes_stay_integers(tmp_path):
    """FITS stores them as bytes with TZERO = -128."""
    columns = [fits.Column(name, "D", array=[10.0, 20, 30]) for name in ("RA", "DEC")]
    table = fits.BinTableHDU.from_columns([*columns, fits.Column("B", "B", array=[0, 125, 255])])
    table.header["TZERO3"] = -128
    table.writeto(tmp_path / "bytes.fits")
    found = ax.Catalog.read(tmp_path / "bytes.fits", bitweights="B", weight="B * B")
    assert found.bitweights.ravel().tolist() == [128, 253, 127]
    assert found.weight.tolist() == [128**2, 9, 127**2]
