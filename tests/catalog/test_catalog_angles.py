"""Angles in the unit and the frame that their table states, and warnings where it states none."""

import h5py
import numpy as np
import pytest
from astropy.coordinates import FK4, FK5, ICRS, FK4NoETerms, SkyCoord
from astropy.io import fits, votable
from astropy.table import Column, Table

import astro_xi as ax

RA, DEC = np.array([30.0, 150, 345]), np.array([-20.0, 5, 60])


def assert_in(frame, catalog):
    assert catalog.coords.separation(SkyCoord(RA, DEC, unit="deg", frame=frame).icrs).max().mas < 1


@pytest.mark.parametrize(
    ("header", "frame"),
    [
        ({"RADESYS": "FK4"}, FK4()),
        ({"EQUINOX": 1950.0}, FK4()),
        ({"EQUINOX": "B1900", "RADECSYS": "fk4"}, FK4(equinox="B1900")),
        ({"EPOCH": 1950}, FK4()),
        ({"RADESYS": "FK4-NO-E"}, FK4NoETerms()),
        ({"RADESYS": "FK5", "EQUINOX": 1975.0}, FK5(equinox="J1975")),
        ({"EQUINOX": 2025.0}, FK5(equinox="J2025")),
        ({"RADESYS": "FK5", "EQUINOX": 2000.0}, ICRS()),
        ({"RADESYS": "ICRS", "EQUINOX": 2000.0}, ICRS()),
        ({"EPOCH": 2015.5, "EQUINOX": 0, "FRAME": 12, "COORDSYS": "C"}, ICRS()),
    ],
)
def test_a_stated_frame(header, frame, tmp_path):
    table = Table({"RA": RA, "DEC": DEC}, meta=header)
    assert_in(frame, ax.Catalog.from_table(table))
    table.write(tmp_path / "a.fits")
    table.write(tmp_path / "a.ecsv")
    table.write(tmp_path / "a.parquet")
    table.write(tmp_path / "a.h5", path="t", serialize_meta=True)
    bare = fits.table_to_hdu(Table({"RA": RA, "DEC": DEC}))
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(header)), bare]).writeto(tmp_path / "b.fits")
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["g/RA"], file["g/DEC"] = RA, DEC
        file["g"].attrs.update(header)
    comments = "".join(f"# {key} = {value!r}\n" for key, value in header.items())
    np.savetxt(tmp_path / "a.txt", np.c_[RA, DEC], header=comments + "RA DEC", comments="")
    for path in tmp_path.iterdir():
        assert_in(frame, ax.Catalog.read(path))


def test_the_frame_of_one_column(tmp_path):
    for names in (["RA_B1950", "DEC_B1950"], ["RA1950", "DE1950"], ["RA (B1950)", "Dec (B1950)"]):
        assert_in(FK4(), ax.Catalog.from_table(Table([RA, DEC], names=names)))
    both = {"RA1950": DEC, "DE1950": DEC, "RAJ2000": RA, "DEJ2000": DEC}
    assert_in(ICRS(), ax.Catalog.from_table(Table(both, meta={"EQUINOX": 1950})))
    table = Table({"RA": RA, "DEC": DEC})
    hdu = fits.table_to_hdu(table)
    hdu.header.update(RADESYS="ICRS", RADE1="FK4", EQUI1=1950.0)
    hdu.writeto(tmp_path / "a.fits")
    document = votable.from_table(table)
    system = votable.tree.CooSys(ID="old", system="eq_FK4", equinox="B1950")
    document.resources[0].coordinate_systems.append(system)
    document.to_xml(str(tmp_path / "a.xml"))
    for path in tmp_path.iterdir():
        assert_in(FK4(), ax.Catalog.read(path))


@pytest.mark.parametrize(
    "meta", [{"RADESYS": "GAPPT"}, {"COORDSYS": "G"}, {"RADESYS": "ICRS", "EQUINOX": 1950}]
)
def test_a_frame_that_cannot_be_used_is_named(meta):
    with pytest.warns(ax.XiWarning, match="the header states .* taken as ICRS"):
        assert_in(ICRS(), ax.Catalog.from_table(Table({"RA": RA, "DEC": DEC}, meta=meta)))


@pytest.mark.parametrize(
    "name", ["RA_hours", "RAhr", "ra hrs", "RA (h)", "RA [hrs]", "RA (Hours)", "RA[HOUR]"]
)
def test_a_name_that_says_hours(name):
    assert_in(ICRS(), ax.Catalog.from_table({name: RA / 15, "dec": DEC}))
    with pytest.raises(ax.InputError, match="said to be in hours, but reaches 345"):
        ax.Catalog.from_table({name: RA, "dec": DEC})


def test_other_statements_of_the_unit():
    hours = Table({"ra": Column(RA / 15, unit="h"), "dec": DEC})
    assert_in(ICRS(), ax.Catalog.from_table(hours, units={"ra": "hourangle"}))
    assert_in(ICRS(), ax.Catalog.from_table({"ra_hours": RA, "dec": DEC}, units={"ra": "deg"}))
    assert_in(ICRS(), ax.Catalog.from_table({"ra_hours": RA / 15, "ra": RA, "dec": DEC}))
    assert_in(ICRS(), ax.Catalog.from_table({"RA_RAD": np.radians(RA), "DEC_RAD": np.radians(DEC)}))


def test_a_header_that_speaks_of_hours(tmp_path):
    table = Table({"RA": Column(RA / 15, description="in decimal hours"), "DEC": DEC})
    table.write(tmp_path / "a.ecsv")
    hdu = fits.table_to_hdu(Table({"RA": RA / 15, "DEC": DEC}))
    hdu.header.comments["TTYPE1"] = "Right ascension [hr]"
    hdu.writeto(tmp_path / "a.fits")
    np.savetxt(tmp_path / "a.txt", np.c_[RA / 15, DEC], header="RA is in hours\nra dec")
    np.savetxt(tmp_path / "b.txt", np.c_[RA / 15, DEC], header="RAh dec")
    for path in tmp_path.iterdir():
        with pytest.warns(ax.XiWarning, match="(header says|name suggests).*hourangle"):
            ax.Catalog.read(path)
        assert_in(ICRS(), ax.Catalog.read(path, units={"ra": "hourangle"}))


def field(rng, ra, dec):
    return {"ra": rng.uniform(*ra, 500) % 360, "dec": rng.uniform(*dec, 500)}


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        ((0, 360), (-90, 90)),
        ((0, 360), (-20, 20)),
        ((110, 260), (-4, 70)),
        ((149, 151), (1, 3)),
        ((-35, 50), (-36, -26)),
    ],
)
def test_unlabelled_hours(ra, dec, rng):
    table = field(rng, ra, dec)
    table["ra"] /= 15
    with pytest.warns(ax.XiWarning, match="looks like hours"):
        ax.Catalog.from_table(table)
    assert ax.Catalog.from_table(table, units={"ra": "deg"}).coords.ra.deg.max() < 24


@pytest.mark.parametrize(
    ("ra", "dec"),
    [((2, 18), (-8, 8)), ((0, 24), (-12, 12)), ((0, 20), (-30, 30)), ((30, 33), (-60, 60))],
)
def test_real_fields_draw_no_warning(ra, dec, rng):
    table = field(rng, ra, dec)
    assert ax.Catalog.from_table(table).coords.ra.deg.tolist() == table["ra"].tolist()


def test_swapped_angles():
    table = {"ra": DEC, "dec": RA}
    with pytest.raises(ax.InputError, match="swapped, pass columns={'ra': 'dec', 'dec': 'ra'}"):
        ax.Catalog.from_table(table)
    assert_in(ICRS(), ax.Catalog.from_table(table, columns={"ra": "dec", "dec": "ra"}))
    with pytest.raises(ax.InputError, match="1 of 3 rows; drop"):
        ax.Catalog.from_table({"ra": RA, "dec": [1, 2, -99]})
