"""Values, velocities and groups: from every kind of input, and through every copy."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18
from astropy.cosmology.units import littleh
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given, settings
from hypothesis import strategies as st

import astro_xi as ax
from astro_xi.catalog.groups import common_groups
from astro_xi.catalog.reading import Request, read_files
from astro_xi.io.tables.text import reader
from astro_xi.methods.factorized.storage import CATALOG
from astro_xi.physics.units import parse_unit

KMS = u.km / u.s
XYZ = np.arange(12.0).reshape(4, 3)
VELOCITY = 100 - 7 * XYZ
SIGNED = [-(2**63), 2**63 - 1, 2**53 + 1, -1]
UNSIGNED = [3, 2**53 + 1, 2**63 + 1, 2**64 - 1]
PLACES = dict(zip("xyz", XYZ.T, strict=True))


def full(rows=slice(None), **changed):
    given = {
        "weight": [1, 2, 3, 4] * u.Msun / u.h,
        "value": [-1, 0, 2, 5] * u.K,
        "velocity": VELOCITY * KMS,
        "group": UNSIGNED,
    }
    return ax.Catalog.from_cartesian(XYZ * ax.Mpc_h, **given | changed)[rows]


def groups_of(expression, **columns):
    size = len(next(iter(columns.values())))
    table = {"x": np.arange(size), "y": np.zeros(size)} | columns
    return ax.Catalog.from_table(table, group=expression).group.tolist()


@pytest.mark.parametrize(
    "copy",
    [
        lambda x: x[[0, 1, 2, 3]],
        lambda x: pickle.loads(pickle.dumps(x)),
        lambda x: CATALOG.decode(CATALOG.encode(x)),
        lambda x: ax.Catalog.concatenate([x[:2], x[2:]]),
        lambda x: ax.PeriodicBox(99 * ax.Mpc_h).redshift_space(x, redshift=0, cosmology=Planck18),
    ],
)
def test_copies_keep_everything(copy):
    found = copy(full())
    assert (found.value.tolist(), found._value_unit) == ([-1, 0, 2, 5], u.K)
    assert (found.weight.tolist(), found._weight_unit) == ([1, 2, 3, 4], u.Msun / littleh)
    assert np.array_equal(found.velocity, VELOCITY * KMS)
    assert found.group.tolist() == UNSIGNED
    assert found[:2].group.dtype == np.int64
    assert "in solMass/h, with values in K, with velocities in km / s, with groups" in repr(found)


def test_redshift_space_takes_the_own_velocities():
    box, options = ax.PeriodicBox(99 * ax.Mpc_h), {"redshift": 0, "cosmology": Planck18}
    moved = box.redshift_space(full(), **options).positions.value
    np.testing.assert_allclose(moved[:, 2], XYZ[:, 2] + VELOCITY[:, 2] / 100)
    with pytest.raises(ax.InputError, match="pass velocities"):
        box.redshift_space(full(velocity=None), **options)


@pytest.mark.parametrize("distance", [None, [1, 2] * u.Mpc])
def test_on_the_sky(distance):
    coords = SkyCoord([1, 2] * u.deg, [3, 4] * u.deg, distance=distance)
    found = ax.Catalog.from_sky(coords, value=[-1, 1], group=[5.0, 6.0], weight=1 * u.Msun)
    assert (found.value.tolist(), found.group.tolist()) == ([-1, 1], [5, 6])
    assert (found.weight, found._weight_unit, found.velocity) == (None, u.Msun, None)
    with pytest.raises(ax.InputError, match="needs Cartesian positions"):
        ax.Catalog.from_table(Table({"c": coords, "v": np.ones((2, 3))}), velocity="v")


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Msun/h", u.Msun / littleh),
        ("h^-1 Msun", u.Msun / littleh),
        ("1e10 Msun/h", u.Unit(1e10 * u.Msun / littleh)),
        ("h Msun / pc2", u.Msun * littleh / u.pc**2),
        ("km/h", u.km / u.hour),
        ("dex(solMass)", u.dex),
    ],
)
def test_little_h_in_masses(text, unit):
    assert parse_unit(text) == unit


def test_units_that_no_file_could_restore_are_dropped():
    assert full(weight=2 * u.def_unit("fibres"))._weight_unit is None


def test_joining_converts_units():
    other = full(
        slice(2, 4), weight=1 * u.Unit("10 Msun/h"), value=3 * u.mK, velocity=VELOCITY * u.m / u.s
    )
    both = ax.Catalog.concatenate([full(slice(2)), other])
    np.testing.assert_allclose(both.weight, [1, 2, 10, 10])
    np.testing.assert_allclose(both.value, [-1, 0, 0.003, 0.003])
    np.testing.assert_allclose(both.velocity[2:].value, VELOCITY[2:] / 1000)
    mixed = ax.Catalog.concatenate([full(slice(2)), full(slice(2, 4), weight=7)])
    assert (mixed.weight.tolist(), mixed._weight_unit) == ([1, 2, 7, 7], None)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"value": None}, r"catalogs\[0\] has a value, but catalogs\[1\] has none"),
        ({"velocity": None}, "has a velocity"),
        ({"group": None}, "has a group"),
        ({"value": 1}, "is in K, but .* in plain numbers"),
        ({"weight": 2 * u.Msun}, "is in solMass/h, but .* in solMass;"),
        ({"group": -1}, "negative groups"),
    ],
)
def test_parts_that_cannot_be_joined(changed, message):
    with pytest.raises(ax.InputError, match=message):
        ax.Catalog.concatenate([full(slice(2, 4)), full(slice(2), **changed)])


def test_common_groups():
    small, large = np.array([3, 2**53]), np.array(UNSIGNED, np.uint64)
    first, second = common_groups([small, large])
    assert np.argwhere(first[:, None] == second).tolist() == [[0, 0]]
    assert second.dtype == np.int64
    assert np.shares_memory(second, large)


@pytest.mark.parametrize("from_table", [False, True])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"value": [1, np.nan, 2, 3]}, "value is NaN, infinite or masked in 1 of 4"),
        ({"value": np.ma.masked_equal([1, 2, 3, 4], 2)}, "value is NaN"),
        ({"value": [1, 2]}, r"shape \(2,\), but there are 4"),
        ({"velocity": VELOCITY.T * KMS}, "transpose"),
        ({"velocity": VELOCITY[:, :2] * KMS}, "shape of the positions"),
        ({"velocity": VELOCITY * np.inf * KMS}, "velocity is NaN"),
        ({"velocity": VELOCITY * u.km}, "unit of speed"),
        ({"velocity": VELOCITY}, "plain velocities go with plain positions"),
        ({"group": [1, 2, 3, 4.5]}, "whole numbers, not such as 4.5"),
        ({"group": [1, 2, 3, 2.0**53]}, r"2\*\*53 or more as float64"),
        ({"group": np.float32([1, 2, 3, 2**24])}, r"2\*\*24 or more as float32"),
        ({"group": [1, 2, -1, 2**63]}, "all signed or all unsigned"),
        ({"group": [1, 2, None, 4]}, "group is NaN"),
        ({"group": np.ma.masked_equal([1, 2, 3, 4], 2)}, "group is NaN"),
        ({"group": np.array(list("abcd"))}, "not labels such as 'a'"),
    ],
)
def test_bad_arrays(given, message, from_table):
    make = ax.Catalog.from_table if from_table else ax.Catalog.from_cartesian
    with pytest.raises(ax.InputError, match=message):
        make({"pos": XYZ * u.Mpc} if from_table else XYZ * u.Mpc, **given)


@pytest.mark.parametrize(
    "velocity", ["v", ["v[0]", "vy", "vz"], VELOCITY * KMS, ["v[0]", "2 * v[1] / 2", "vz"]]
)
def test_columns_and_arrays_follow_the_selection(velocity):
    table = QTable(PLACES | {"v": VELOCITY * KMS, "vy": VELOCITY[:, 1] * KMS})
    table["vz"], table["weighty"] = VELOCITY[:, 2], [np.nan, 2, 3, 4] * u.K
    found = ax.Catalog.from_table(
        table,
        select="x > 0",
        velocity=velocity,
        value="weighty",
        group=UNSIGNED,
        weight=[1, 2, 3, 4],
        units={"velocity": "km/s", "weight": "Msun/h"},
    )
    assert np.array_equal(found.velocity, VELOCITY[1:] * KMS)
    assert found.value.tolist() == found.weight.tolist() == [2, 3, 4]
    assert (found._value_unit, found._weight_unit) == (u.K, u.Msun / littleh)
    assert found.group.tolist() == UNSIGNED[1:]


def test_units_of_columns():
    table = Table(PLACES | {"a": np.ones(4) * KMS, "b": np.ones(4) * u.m / u.s, "c": np.ones(4)})
    table["odd"] = MaskedColumn(np.ones(4), unit="nanomaggies per fibre")
    found = ax.Catalog.from_table(table, velocity=["a", "b", "a"], weight="odd", value="a * a")
    np.testing.assert_allclose(found.velocity[0].value, [1, 0.001, 1])
    assert found._weight_unit is found._value_unit is None
    for options, message in [
        ({"velocity": ["a", "a", "c"]}, "only some"),
        ({"velocity": ["a", "a", "2 * a"]}, "drops the unit"),
        ({"velocity": "a"}, "one column for each axis"),
        ({"value": ["a", "b"]}, "takes one column"),
        ({"value": "a", "units": {"value": "K"}}, "is in km / s, but units= says K"),
        ({"value": "c", "units": {"value": "furlongs"}}, "not a known unit"),
    ]:
        with pytest.raises(ax.InputError, match=message):
            ax.Catalog.from_table(table, **options)


@pytest.mark.parametrize("ids", [np.array(SIGNED), np.array(UNSIGNED, np.uint64)])
@pytest.mark.parametrize(
    "holder", ["list", "objects", "pandas", "fits", "hdf5", "parquet", "npy", "csv", "ecsv"]
)
def test_ids_keep_every_digit(ids, holder, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_ROWS", 2)  # so that blocks differ in type
    table, path = Table(PLACES | {"id": ids}), tmp_path / f"haloes.{holder}"
    swapped = table.as_array().astype(table.dtype.newbyteorder(">"))
    if holder in ("list", "objects"):
        source = PLACES | {"id": ids.tolist() if holder == "list" else ids.astype(object)}
    elif holder == "pandas":
        source = pytest.importorskip("pandas").DataFrame(table.as_array()).convert_dtypes()
    elif holder == "npy":
        np.save(path, swapped)
    elif holder == "hdf5":
        with pytest.importorskip("h5py").File(path, "w") as file:
            file["haloes"] = swapped
    elif holder == "parquet":
        pytest.importorskip("pyarrow.parquet").write_table(
            pytest.importorskip("pyarrow").table(PLACES | {"id": ids}), path
        )
    else:
        table.write(path)
    make, source = (ax.Catalog.read, path) if path.exists() else (ax.Catalog.from_table, source)
    assert make(source, group="id").group.tolist() == ids.tolist()
    assert make(source, group="id // 10").group.tolist() == [x // 10 for x in ids.tolist()]


def test_several_files(tmp_path):
    (tmp_path / "a.csv").write_text("ra,dec,redshift,m[K],id\n10,20,0.1,-1,5\n")
    (tmp_path / "b.csv").write_text(f"ra,dec,m[mK],id\n30,40,2,{2**64 - 1}\n")
    found = ax.Catalog(
        **read_files(tmp_path / "*.csv", Request(value="m", group="id"), angular=True)
    )
    assert (found.value.tolist(), found.group.tolist()) == ([-1, 0.002], [5, 2**64 - 1])
    with pytest.raises(ax.InputError, match="an array as group= fits one file"):
        ax.Catalog.read(tmp_path / "*.csv", group=[1])


IDS = st.integers(-(2**63), 2**63 - 1) | st.integers(2**63, 2**64 - 1) | st.integers(-9, 9)
IN_PYTHON = {
    "a + b": lambda a, b: a + b,
    "a - b": lambda a, b: a - b,
    "a * b": lambda a, b: a * b,
    "a // b": lambda a, b: a // b if b else None,
    "a % b": lambda a, b: a % b if b else None,
    "a << 3": lambda a, b: a << 3,
    "abs(a)": lambda a, b: abs(a),
    "maximum(a, b)": max,
    "where(b < 0, a, b)": lambda a, b: a if b < 0 else b,
}


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(list(IN_PYTHON)), IDS, IDS)
def test_expressions_are_as_exact_as_python(text, a, b):
    expected = IN_PYTHON[text](a, b)
    if expected is not None and -(2**63) <= expected < 2**64:
        assert groups_of(text, a=[a], b=[b]) == [expected]
    else:
        with pytest.raises(ax.InputError, match=r"64 bits|masked"):
            groups_of(text, a=[a], b=[b])


@pytest.mark.parametrize(
    "text", ["single", "single // 1000", "floor(big / 1000)", "big * 1.0 % 7", "where(1, big, 0.0)"]
)
def test_expressions_do_not_hide_lost_digits(text):
    with pytest.raises(ax.InputError, match="lost their last digits"):
        groups_of(text, single=np.float32([2**24 + 1]), big=[2**53 + 1])


def test_floats_and_nulls_that_only_decide():
    columns = {"mass": np.float32([1e14, 1e10]), "id": [2**60 + 1, 2**60 + 3]}
    columns["host"] = MaskedColumn([0, 2**60 + 1], mask=[True, False])
    assert groups_of("where(mass / 2 > 1e12, id, host)", **columns) == [2**60 + 1] * 2
    assert groups_of("where(isfinite(host), host, id)", **columns) == [2**60 + 1] * 2
    assert groups_of("floor(log10(mass) + 0.5)", **columns) == [14, 10]
    with pytest.raises(ax.InputError, match=r"select='isfinite\(host \+ 1\)'"):
        groups_of("host + 1", **columns)
