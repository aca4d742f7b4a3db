"""A map is the same however its nulls and its pixels are stored."""

import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import FK5, BarycentricMeanEcliptic
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked
from support.mask_cases import weights_at

import astro_xi as ax

SEEN = np.arange(192) % 5 == 0
WANTED = ax.Footprint(2 * SEEN)


@pytest.fixture
def read(tmp_path):
    def save_and_read(columns, options=None, **header):
        hdu = fits.table_to_hdu(Table(columns))
        hdu.header.update({"ORDERING": "RING", "NSIDE": 4} | header)
        hdu.writeto(tmp_path / "map", overwrite=True, checksum=True)
        return ax.Footprint.read(tmp_path / "map", **options or {})

    return save_and_read


def test_masks_in_memory():
    column = MaskedColumn(np.full(192, 2), mask=~SEEN, unit="")
    for values in (
        column,
        QTable({"m": column})["m"],
        Masked(column.data.data, mask=~SEEN),
        pd.Series(column.data.data, dtype="Int64").where(SEEN),
        [2 if seen else None for seen in SEEN],
    ):
        assert ax.Footprint(values) == WANTED


@pytest.mark.parametrize(
    ("key", "null", "dtype"),
    [
        ("TNULL1", 255, "u1"),
        ("TNULL1", -32768, "i2"),
        ("TNULL1", 65535, "u2"),
        ("BAD_DATA", 255, "u1"),
        ("BAD_DATA", -1, "i4"),
        ("BAD_DATA", 99.9, "f4"),
        ("BAD_DATA", 1.6375e30, "f4"),
        (None, np.nan, "f8"),
    ],
)
def test_nulls_in_a_file(key, null, dtype, read):
    values = np.where(SEEN, 2, null).astype(dtype)
    header = {key: null} if key else {}
    assert read({"T": values.reshape(-1, 64)}, **header) == WANTED


@pytest.mark.parametrize("scheme", [{}, {"INDXSCHM": "EXPLICIT"}])
@pytest.mark.parametrize("name", ["PIXEL", "ipix", "HPXPIXEL"])
def test_the_pixels_may_be_in_any_column(name, scheme, read):
    pixels = WANTED.pixels[::-1]
    twos = np.full(len(pixels), 2)
    assert read({"N": twos, name: pixels}, **scheme) == WANTED
    assert read({"A": 0 * twos, name: pixels, "B": twos}, {"column": 1}, **scheme) == WANTED


def test_partial_maps_of_other_shapes(read):
    pixels, explicit = WANTED.pixels, {"INDXSCHM": "EXPLICIT"}
    assert read({"T": WANTED.values, "cell": pixels}, **explicit) == WANTED
    assert read({"cell": pixels, "T": WANTED.values}, OBJECT="PARTIAL", NSIDE="4") == WANTED
    assert read({"PIXEL": pixels}, **explicit) == ax.Footprint(SEEN)
    for columns, message in [
        ({"T": WANTED.values, "a": pixels, "b": pixels}, "could each list the pixels"),
        ({"a": pixels + 0.5, "T": WANTED.values}, "does not hold pixel numbers"),
    ]:
        with pytest.raises(ax.InputError, match=message):
            read(columns, **explicit)


@pytest.mark.parametrize("ordering", ["RING", "NESTED"])
def test_a_partial_map_of_any_fineness(ordering, read):
    nside, pixels, values = 2**17, 2**36 + np.arange(0, 600, 3), np.linspace(0, 1, 200)
    found = read({"PIXEL": pixels, "SIGNAL": values}, NSIDE=nside, ORDERING=ordering)
    ra, dec = healpy.pix2ang(nside, [*pixels, *pixels + 1], nest=ordering != "RING", lonlat=True)
    assert weights_at(found, {"ra": ra, "dec": dec}).tolist() == [*values, *0 * values]
    assert found.area.value == pytest.approx(199 * healpy.nside2pixarea(nside, degrees=True))


@pytest.mark.parametrize("nest", [None, True])
def test_a_moc(nest, read):
    nested = np.zeros(192)
    nested[[*range(16, 32), *range(40, 44), 191]] = 1
    uniq = np.array([4 + 1, 16 + 10, 64 + 191], np.int32)
    ranges = np.array([16, 32, 40, 44, 191, 192]) * 4**27
    wanted = ax.Footprint(healpy.reorder(nested, n2r=True))
    assert read({"UNIQ": uniq}, {"nest": nest}, ORDERING="NUNIQ", MOCORDER=29) == wanted
    assert read({"RANGE": ranges}, {"nest": nest}, ORDERING="RANGE") == wanted
    valued = {"C": [0.5, 0, 1], "UNIQ": uniq}
    assert read(valued, {"column": "C"}, ORDERING="NUNIQ").values.sum() == 16 * 0.5 + 1
    for columns, message in [
        (valued, "size of a cell"),
        ({"UNIQ": [3]}, "name no cell"),
    ]:
        with pytest.raises(ax.InputError, match=message):
            read(columns, ORDERING="NUNIQ")


def test_the_frame_of_a_map(read):
    columns = {"T": 2 * SEEN}
    assert ax.Footprint(2 * SEEN, frame=FK5()) == WANTED
    assert read(columns, COORDSYS="C", RADESYS="FK5", EQUINOX=2000.0) == WANTED
    assert read(columns, {"frame": "icrs"}, EQUINOX=1950.0) == WANTED
    assert read(columns, SKYCOORD="Galactic", EQUINOX=1950.0).frame == "galactic"
    assert read(columns, COORD="G").frame == "galactic"
    assert read(columns, COORDSYS="unknown", COORD="RA-DEC") == WANTED
    with pytest.raises(ax.InputError, match="states the frame SUPERGAL.* frame="):
        read(columns, COORDSYS="SUPERGAL")
    for frame in (FK5(equinox="J1950"), BarycentricMeanEcliptic(equinox="J2025")):
        with pytest.raises(ax.InputError, match="equinox must be J2000"):
            ax.Footprint(SEEN, frame=frame)
    for header in ({"COORDSYS": "C", "RADESYS": "FK4"}, {"COORDSYS": "E", "EQUINOX": 1950.0}):
        with pytest.raises(ax.InputError, match="B1950"):
            read(columns, **header)


def test_a_damaged_map(read, tmp_path):
    read({"T": 2 * SEEN})
    content = bytearray((tmp_path / "map").read_bytes())
    content[2 * 2880 + 15] = 1
    (tmp_path / "map").write_bytes(content)
    with pytest.warns(ax.XiWarning, match="DATASUM"):
        ax.Footprint.read(tmp_path / "map")
