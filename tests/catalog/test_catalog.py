import ast

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked

import astro_xi as ax

RA, DEC, Z = [10.0, 200, 355], [-20.0, 5, 60], [0.1, 0.2, 0.3]
COORDS = SkyCoord(RA, DEC, unit="deg")


def assert_on_sky(catalog, redshift=Z):
    assert catalog.coords.separation(COORDS).max() < 1e-6 * u.arcsec
    np.testing.assert_allclose(catalog.redshift, redshift)


@pytest.mark.parametrize(
    "frame", ["icrs", "galactic", "fk5", "supergalactic", "barycentricmeanecliptic"]
)
def test_any_frame(frame):
    assert_on_sky(ax.Catalog.from_sky(COORDS.transform_to(frame), redshift=Z * cu.redshift))
    far = SkyCoord(RA * u.deg, DEC * u.deg, distance=[1, 2, 3] * u.Mpc)
    assert u.allclose(ax.Catalog.from_sky(far.transform_to(frame)).positions, far.cartesian.xyz.T)


@pytest.mark.parametrize(
    "table",
    [
        Table({"RA": RA, "Dec": DEC, "Z": Z}),
        Table({"RAJ2000": RA, "DEJ2000": DEC, "Redshift": Z, "x": Z, "y": Z, "z": RA}),
        Table({"ra[rad]": np.radians(RA), "dec (arcmin)": np.multiply(DEC, 60), "z": Z}),
        Table({"glon": COORDS.galactic.l.deg, "glat": COORDS.galactic.b.deg, "z": Z}),
        Table(
            {
                "ra": ["00:40:00", "13 20 00", "23h40m"],
                "dec": ["-20:00:00", "+5 0 0", "60d0m"],
                "z": Z,
            }
        ),
        QTable(
            {
                "ra": COORDS.ra.to(u.hourangle),
                "dec": COORDS.dec,
                "cz": np.multiply(Z, 299792458) * u.m / u.s,
            }
        ),
        QTable({"where": COORDS.galactic, "z": Z}),
        {"ra": RA, "dec": DEC, "cz": np.multiply(Z, 299792.458)},
    ],
)
def test_usual_names_and_units(table):
    assert_on_sky(ax.Catalog.from_table(table))


def test_cartesian_tables():
    table = Table(
        {"X": [1.0, 2], "Y": [3000.0, 4000], "Z": [5.0, 6]},
        units=["Mpc/h", u.kpc / cu.littleh, "Mpc/h"],
    )
    assert u.allclose(ax.Catalog.from_table(table).positions, [[1, 3, 5], [2, 4, 6]] * ax.Mpc_h)
    assert ax.Catalog.from_table(table["X", "Y"]).ndim == 2
    far = ax.Catalog.from_table({"ra": [90], "dec": [0], "dist": [7]}, units={"distance": "Gpc"})
    assert u.allclose(far.positions, [[0, 7, 0]] * u.Gpc, atol=1 * u.pc)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("ra dec x y z", "column z could be a redshift or a Cartesian"),
        ("ra dec z redshift", "redshift and z could each be the redshift"),
        ("ra RA dec", "ra and RA could each be"),
        ("x y redshift", "a redshift but no z"),
        ("alpha delta", "no coordinates among the columns alpha, delta"),
    ],
)
def test_ambiguous_names_are_refused(names, message):
    with pytest.raises(ValueError, match=message):
        ax.Catalog.from_table(Table({name: [20.0] for name in names.split()}))


def test_none_leaves_a_column_out():
    table = {"ra": RA, "dec": DEC, "x": RA, "y": DEC, "z": Z, "cz": [-1, 0, 1]}
    assert_on_sky(ax.Catalog.from_table(table, columns={"cz": None, "x": None}))
    for held in (table, {"pos": np.transpose([RA, DEC, Z])}):
        flat = ax.Catalog.from_table(held, columns={"ra": None, "z": None})
        assert flat.positions.T.tolist() == [RA, DEC]


def test_columns_settle_an_ambiguity():
    table = Table({"ra": RA, "dec": DEC, "x": RA, "y": DEC, "z": Z})
    assert_on_sky(ax.Catalog.from_table(table, columns={"redshift": "Z"}))
    assert ax.Catalog.from_table(table, columns={"z": "z + 1"}).positions[0].tolist() == [
        10,
        -20,
        1.1,
    ]


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("Z", [0.1, np.nan, np.inf], r"column Z is NaN.* in 2 of 3 rows"),
        ("Z", MaskedColumn(Z, mask=[0, 1, 0]), r"column Z is NaN.* in 1 of 3 rows"),
        ("Z", [0.1, -0.01, 0.3], "column Z is negative in 1 of 3 rows"),
        ("Dec", [0, 91, 0], "column Dec is beyond"),
        ("odd w", MaskedColumn([1, 2, 3], mask=[0, 1, 0]), "column `odd w` is NaN"),
    ],
)
def test_bad_rows_are_named_with_the_selection_that_drops_them(column, values, message):
    table = Table({"RA": RA, "Dec": DEC, "Z": Z, "odd w": Z} | {column: values})
    with pytest.raises(ValueError, match=message) as caught:
        ax.Catalog.from_table(table, weight="odd w")
    cure = ast.literal_eval(str(caught.value).split("select=")[1])
    assert 0 < len(ax.Catalog.from_table(table, weight="odd w", select=cure)) < 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: ax.Catalog.from_sky(COORDS, redshift=[0.1, -1, 0.2]),
        lambda: ax.Catalog.from_sky(COORDS, redshift=[0.1, 0.2]),
        lambda: ax.Catalog.from_sky(COORDS, weight=np.ma.array(Z, mask=[0, 0, 1])),
        lambda: ax.Catalog.from_sky(SkyCoord([1, np.nan], [1, 1], unit="deg")),
        lambda: ax.Catalog.from_sky(RA),
        lambda: ax.Catalog.from_cartesian(np.ones((3, 9))),
        lambda: ax.Catalog.from_cartesian(Masked(np.eye(3) * u.Mpc, mask=np.eye(3) > 0)),
        lambda: ax.Catalog.from_cartesian(np.eye(3) * 1j),
        lambda: ax.Catalog.from_table({"ra": RA, "dec": DEC}, select="ra + 1"),
        lambda: ax.Catalog.from_table({"ra": RA, "dec": DEC}, columns={"rah": "ra"}),
        lambda: ax.Catalog.from_table({"ra": ["25:00:00"], "dec": [3]}),
        ax.Catalog,
    ],
)
def test_bad_input(make):
    with pytest.raises(ax.InputError):
        make()


@pytest.mark.parametrize(
    "make",
    [
        lambda: ax.Catalog.from_cartesian(np.eye(3) * u.Unit("Mpc/h")),
        lambda: ax.Catalog.from_sky(COORDS, redshift=Z * u.km / u.s),
        lambda: ax.Catalog.from_table(QTable({"ra": RA, "dec": DEC, "z": Z * u.Mpc})),
        lambda: ax.Catalog.from_table(QTable({"ra": RA * u.deg, "dec": DEC}), units={"ra": "rad"}),
        lambda: ax.Catalog.from_table(
            QTable({"x": RA * u.kpc, "y": DEC * u.kpc}), columns={"x": "x / 2"}
        ),
    ],
)
def test_unit_mistakes(make):
    with pytest.raises(u.UnitsError):
        make()


def test_radians_get_a_warning():
    table = Table({"ra": np.radians(RA), "dec": np.radians(DEC), "z": Z})
    with pytest.warns(ax.XiWarning, match="look like radians"):
        assert ax.Catalog.from_table(table).coords.ra.max() < 7 * u.deg
    assert_on_sky(ax.Catalog.from_table(table, units={"ra": "rad", "dec": u.rad}))


def test_no_weight_is_used_unless_named():
    table = Table({"ra": RA, "dec": DEC, "WEIGHT_FKP": Z, "w": Z})
    with pytest.warns(ax.XiWarning, match="WEIGHT_FKP") as caught:
        assert ax.Catalog.from_table(table).weight is None
    assert [warning.filename for warning in caught] == [__file__]
    assert ax.Catalog.from_table(table, weight=1).weight is None
    assert ax.Catalog.from_table(table, weight=[4, 5, 6], select="ra > 100").weight.tolist() == [
        5,
        6,
    ]


def test_indexing():
    catalog = ax.Catalog.from_sky(COORDS, redshift=Z, weight=[1, 2, 3])
    assert catalog[catalog.redshift > 0.15].weight.tolist() == [2, 3]
    assert catalog[::-2].redshift.tolist() == [0.3, 0.1]
    assert (len(catalog[0]), len(catalog[[]])) == (1, 0)
    with pytest.raises(ValueError, match="read-only"):
        catalog.weight[0] = 9


def test_redshifts_need_a_cosmology_and_angles_need_distances(cosmology):
    bins = ax.Bins(s=[0, 1] * u.Mpc)
    with pytest.raises(ValueError, match="pass cosmology="):
        ax.count_pairs(ax.Catalog.from_sky(COORDS, redshift=Z), bins=bins)
    with pytest.raises(ValueError, match="no redshifts or distances"):
        ax.count_pairs(COORDS, bins=bins, cosmology=cosmology)
