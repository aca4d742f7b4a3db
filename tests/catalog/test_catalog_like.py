"""Whatever holds the columns, the catalogue is the same."""

from decimal import Decimal

import astropy.units as u
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table

import astro_xi as ax
from astro_xi.catalog import as_catalog, is_catalog_like

SKY = {"ra": [50.0, 200, 355], "dec": [-20.0, 5, 60]}
COLUMNS = SKY | {"z": [0.125, 0.25, 0.5]}


def polars(columns):
    return pytest.importorskip("polars").DataFrame(columns)


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pd.DataFrame,
        pa.table,
        pa.record_batch,
        polars,
        lambda x: pd.DataFrame(x, index=[7, 7, 1]).convert_dtypes(),
        lambda x: pd.DataFrame(x).convert_dtypes(dtype_backend="pyarrow"),
        lambda x: pd.DataFrame(x).astype(object),
        lambda x: pd.DataFrame(x).astype("category"),
        lambda x: {k: pd.Series(v) for k, v in x.items()},
        lambda x: Table(x).as_array(),
        lambda x: fits.table_to_hdu(Table(x)).data,
        lambda x: Table(x).write("a.fits") or "a.fits",
        lambda x: [Table(x)[k : k + 1].write(f"{k}.csv") or f"{k}.csv" for k in range(3)],
    ],
)
def test_holders_of_columns(make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value = make(COLUMNS)
    assert is_catalog_like(value)
    catalog = as_catalog(value, "data")
    found = catalog.coords.ra.deg, catalog.coords.dec.deg, catalog.redshift
    assert np.array(found).tolist() == list(COLUMNS.values())


@pytest.mark.parametrize("value", [None, 3, [], np.ones((4, 3)), [[1, 2]], pd.Series([1])])
def test_other_things_are_refused(value):
    assert not is_catalog_like(value)
    with pytest.raises(ax.InputError, match="data must be a Catalog"):
        as_catalog(value, "data")


NULLS = {
    "big": [2**60 + 1, None, 2**60],
    "ok": [True, None, False],
    "kind": ["LRG", None, "ELG"],
    "w": [0.5, None, 2.0],
}


def masked_table(columns):
    return Table(
        {
            name: MaskedColumn([x[0] if v is None else v for v in x], mask=[v is None for v in x])
            for name, x in columns.items()
        }
    )


def saved(write):
    def make(columns):
        write(columns, "table")
        return "table"

    return make


HOLDERS = {
    "dict": dict,
    "masked": masked_table,
    "pandas": lambda x: pd.DataFrame({k: pd.array(v) for k, v in x.items()}),
    "pandas objects": lambda x: pd.DataFrame(x, dtype=object),
    "pandas on arrow": lambda x: pa.table(x).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": polars,
    "arrow": pa.table,
    "parquet": saved(lambda x, path: pq.write_table(pa.table(x), path)),
    "ecsv": saved(lambda x, path: masked_table(x).write(path, format="ascii.ecsv")),
    "hdf5": saved(
        lambda x, path: masked_table(x).write(path, format="hdf5", path="t", serialize_meta=True)
    ),
    "fits": saved(
        lambda x, path: masked_table(x).write(path, format="fits", serialize_method="data_mask")
    ),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_nulls_mean_the_same_everywhere(holder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value = HOLDERS[holder](COLUMNS | NULLS)
    read = ax.Catalog.read if isinstance(value, str) else ax.Catalog.from_table
    for select, rows in {
        f"big == {2**60}": [2],
        "big & 1 == 0": [2],
        "isfinite(big)": [0, 2],
        "ok": [0],
        "not ok": [2],
        "~ok": [2],
        "ok and z > 0": [0],
        "ok or z < 0.3": [0, 1],
        "kind != ''": [0, 2],
        "w > 0": [0, 2],
    }.items():
        found = read(value, select=select, weight=1).redshift.tolist()
        assert found == [COLUMNS["z"][k] for k in rows], select
    for weight in ("big", "ok", "w", "where(ok, 1, 2)", "big % 2"):
        with pytest.raises(ax.InputError, match="NaN, infinite or masked in 1 of 3"):
            read(value, weight=weight)


@pytest.mark.parametrize("holder", ["dict", "pandas objects", "arrow", "polars"])
def test_decimals_and_vectors(holder):
    make = HOLDERS[holder]
    decimals = make(SKY | {"z": [Decimal("0.1"), None, Decimal("0.3")]})
    assert ax.Catalog.from_table(decimals, select="z > 0").redshift.tolist() == [0.1, 0.3]
    if holder != "dict":
        vectors = make({"pos": [[1.0, 2, 3], None, [4.0, 5, 6]]})
        found = ax.Catalog.from_table(vectors, select="isfinite(pos[0])").positions
        assert found.tolist() == [[1, 2, 3], [4, 5, 6]]
        with pytest.raises(ax.InputError, match="lists of"):
            ax.Catalog.from_table(make({"pos": [[1.0, 2], [3.0, 4, 5, 6]]}))


def test_a_series_with_nulls_as_the_selection():
    frame = HOLDERS["pandas"](COLUMNS | NULLS)
    catalog = ax.Catalog.from_table(frame, select=frame["w"] > 0, weight=frame["w"])
    assert catalog.weight.tolist() == [0.5, 2]


@pytest.mark.parametrize(
    "radial",
    [
        {"z": [0.1, -1, 0.2]},
        {"z": [0.1, np.nan, 0.2]},
        {"z": ["0.1", "star", "0.2"]},
        {"cz": MaskedColumn([1, 2, 3], mask=[0, 1, 0])},
        {"dist": [1, 0, 2]},
        {"z": [1, 2, 3] * u.mag},
        {"z": [1, 2, 3], "zspec": [1, 2, 3]},
        {"x": [1, 2, 3], "y": [1, 2, 3], "z": [1, 2, 3]},
    ],
)
def test_angles_alone_keep_every_row(radial):
    for catalog in (
        as_catalog(SKY | radial, "data", angular=True),
        ax.Catalog.from_table(SKY | radial, columns={"redshift": None}),
    ):
        assert (catalog.coords.ra.deg.tolist(), catalog.redshift) == (SKY["ra"], None)


def test_angular_reading_hides_nothing_else():
    assert as_catalog(COLUMNS, "data", angular=True).redshift.tolist() == COLUMNS["z"]
    with pytest.raises(ax.InputError, match="column ra is NaN"):
        as_catalog(COLUMNS | {"ra": [1, np.nan, 3]}, "data", angular=True)
    coords = SkyCoord(SKY["ra"] * u.deg, SKY["dec"] * u.deg, [1, np.nan, 0] * u.Mpc)
    for value in (coords, Table({"where": coords})):
        assert as_catalog(value, "data", angular=True).coords.ra.deg.tolist() == SKY["ra"]
