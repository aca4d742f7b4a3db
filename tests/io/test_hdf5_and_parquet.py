"""Tables that are spread over several files, and files that are packed or compressed."""

import bz2
import gzip
import lzma
import subprocess
import sys

import astropy.units as u
import h5py
import hdf5plugin
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.table import Table

import astro_xi as ax

XYZ = np.arange(1.0, 13).reshape(4, 3)


def positions(path, **options):
    return ax.Catalog.read(path, **options).positions.tolist()


def test_links(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file["PartType1/Coordinates"] = XYZ
        file["DM"], file["hard"] = h5py.SoftLink("/PartType1"), file["PartType1"]
        file["PartType1/up"], file["circle"] = h5py.SoftLink("/"), h5py.SoftLink("/circle")
    with h5py.File(tmp_path / "b", "w") as file:
        file["halos"] = h5py.ExternalLink("a", "/PartType1")
    with h5py.File(tmp_path / "c", "w") as file:
        file["pos"] = h5py.ExternalLink("a", "/PartType1/Coordinates")
    for name, hdu in [("a", None), ("a", "DM"), ("b", "halos"), ("b", None), ("c", None)]:
        assert positions(tmp_path / name, hdu=hdu) == XYZ.tolist()
    (tmp_path / "a").unlink()
    for name, hdu in [("b", "halos"), ("b", None), ("c", None)]:
        with pytest.raises(ax.InputError, match="link to /PartType1.* in a, which is missing"):
            ax.Catalog.read(tmp_path / name, hdu=hdu)


def test_a_linked_table_keeps_its_units(tmp_path):
    table = Table(XYZ, names=list("xyz"), units=["kpc"] * 3)
    table.write(tmp_path / "a.h5", path="g/t", serialize_meta=True)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["soft"] = h5py.SoftLink("g/t")
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["far"] = h5py.ExternalLink("a.h5", "g/t")
    for name, hdu in [("a.h5", "soft"), ("a.h5", None), ("b.h5", "far")]:
        assert ax.Catalog.read(tmp_path / name, hdu=hdu).positions.unit == u.kpc


def write_virtual(path, sources, rows=4):
    layout = h5py.VirtualLayout((rows, 3), "f8")
    for k, (name, dataset) in enumerate(sources):
        layout[2 * k : 2 * k + 2] = h5py.VirtualSource(name, dataset, (2, 3))
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("pos", layout)
    return path


def test_virtual_datasets(tmp_path):
    for k in (0, 1):
        with h5py.File(tmp_path / f"part{k}", "w") as file:
            file["p"], file["short"] = XYZ[2 * k : 2 * k + 2], XYZ[:1]
    path, first = tmp_path / "whole", ("part0", "p")
    for second in ("part1", str(tmp_path / "part1"), str(tmp_path / "moved" / "part1")):
        assert positions(write_virtual(path, [first, (second, "p")])) == XYZ.tolist()
    write_virtual(tmp_path / "inner", [("part2", "p")], rows=2)
    for second, message in [
        (("part2", "p"), "part2, which is missing"),
        (("inner", "pos"), "part2, which is missing"),
        (("part1", "q"), "q in part1, which is missing"),
        (("part1", "short"), "of another size"),
    ]:
        with pytest.raises(ax.InputError, match=message):
            ax.Catalog.read(write_virtual(path, [first, second]))
    with pytest.raises(ax.InputError, match="masked in 2 of 4 rows"):
        ax.Catalog.read(write_virtual(path, [first]))
    assert positions(path, select="isfinite(pos[0])") == XYZ[:2].tolist()


def test_the_folder_of_virtual_sources_can_be_named(tmp_path, monkeypatch):
    (tmp_path / "parts").mkdir()
    with h5py.File(tmp_path / "parts/a", "w") as file:
        file["p"] = XYZ[:2]
    path = write_virtual(tmp_path / "whole", [("a", "p")], rows=2)
    monkeypatch.setenv("HDF5_VDS_PREFIX", "/absent:${ORIGIN}/parts")  # HDF5 would read zeros
    with pytest.raises(ax.InputError, match="missing.*HDF5_VDS_PREFIX"):
        ax.Catalog.read(path)
    monkeypatch.setenv("HDF5_VDS_PREFIX", str(tmp_path / "parts"))
    assert positions(path) == XYZ[:2].tolist()
    monkeypatch.setenv("HDF5_VDS_PREFIX", "${ORIGIN}/parts")  # which HDF5 reads as it starts
    code = f"import astro_xi as ax; print(ax.Catalog.read({str(path)!r}).positions.sum())"
    assert float(subprocess.check_output([sys.executable, "-c", code])) == XYZ[:2].sum()


@pytest.mark.parametrize("chunks", [None, (2, 3)])
def test_rows_that_were_never_written(chunks, tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        dataset = file.create_dataset("pos", (4, 3), "f8", chunks=chunks)
        if chunks:
            dataset[:2] = XYZ[:2]
    with pytest.warns(ax.XiWarning, match="never written"):
        ax.Catalog.read(tmp_path / "a")


def test_a_user_block_and_attributes_of_any_shape(tmp_path):
    with h5py.File(tmp_path / "a", "w", userblock_size=4096) as file:
        file["pos"], file["m"] = XYZ, [1, -99, 2, 3]
        file["m"].attrs["_FillValue"] = [-99]
    with (tmp_path / "a").open("r+b") as stream:
        stream.write(b"made by,a program\n")
    for unit in (["kpc"] * 3, np.array([b"kpc"]), np.bytes_(b"kpc"), ["kpc", "kpc", "Mpc"]):
        with h5py.File(tmp_path / "a", "a") as file:
            file["pos"].attrs["Units"] = unit
        if "Mpc" in list(unit):
            with pytest.raises(ax.InputError, match="one unit"):
                ax.Catalog.read(tmp_path / "a")
        else:
            found = ax.Catalog.read(tmp_path / "a", select="isfinite(m)").positions
            assert found.to_value(u.kpc).tolist() == XYZ[[0, 2, 3]].tolist()


_READ_BLOSC = """
import sys, astro_xi as ax
sys.modules["hdf5plugin"] = None
try:
    ax.Catalog.read(sys.argv[1])
except ImportError as error:
    print(error)
del sys.modules["hdf5plugin"]
print(ax.Catalog.read(sys.argv[1]).redshift.sum())
"""


def test_blosc_as_desi_writes_it(tmp_path):
    """In a process of its own, since this one has imported hdf5plugin."""
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, value in {"RA": 150.0, "DEC": 2.0, "Z": 0.5}.items():
            blosc = hdf5plugin.Blosc(cname="zstd")
            file.create_dataset(f"LSS/{name}", data=np.full(1000, value), **blosc)
    command = [sys.executable, "-c", _READ_BLOSC, tmp_path / "a.h5"]
    message, total = subprocess.check_output(command, text=True).splitlines()
    assert "pip install hdf5plugin" in message
    assert float(total) == 500


@pytest.mark.parametrize("pack", [gzip.compress, lambda x: bz2.compress(x, 3), lzma.compress])
@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "h5", "parquet", "npy"])
def test_any_format_may_be_compressed(suffix, pack, tmp_path):
    table, path = Table(XYZ, names=list("xyz")), tmp_path / f"a.{suffix}"
    if suffix == "npy":
        np.save(path, XYZ)
    else:
        table.write(path, **{"path": "t"} if suffix == "h5" else {})
    path.write_bytes(pack(path.read_bytes()))
    assert positions(path) == XYZ.tolist()


@pytest.fixture
def folder(tmp_path):
    columns = dict(zip("xyz", XYZ.T, strict=True))
    table = pa.table(columns | {"cap": ["N", "N", "S/1", None], "_tile": [1, 2, 2, 10]})
    pq.write_to_dataset(table, tmp_path / "set", partition_cols=["cap", "_tile"])
    (tmp_path / "set/_temporary").mkdir()
    for name in ("_metadata", "_temporary/a.parquet", ".a.parquet"):
        pq.write_table(table, tmp_path / "set" / name)
    pq.write_table(pa.table({}), tmp_path / "set/empty.parquet")
    (tmp_path / "set/_SUCCESS").touch()
    (tmp_path / "set/README").write_text("x y z\n1 2 3\n")
    return tmp_path / "set"


def test_a_folder_of_parquet_files(folder):
    assert positions(folder) == XYZ.tolist()
    for select, rows in {"cap == 'S/1'": [2], "cap == ''": [3], "_tile & 2 > 0": [1, 2, 3]}.items():
        assert positions(folder, select=select) == XYZ[rows].tolist()
    assert ax.Catalog.read(folder, weight=[4, 3, 2, 1]).weight.tolist() == [4, 3, 2, 1]
    pq.write_table(pa.table({"z": [30], "y": [2], "x": [1]}), folder / "more")
    assert positions(folder)[-1] == [1, 2, 30]


def test_links_in_a_folder_neither_repeat_nor_lose_rows(folder):
    (folder / "latest").symlink_to(folder / "cap=N")
    assert positions(folder) == XYZ.tolist()
    (folder / "lost.parquet").symlink_to(folder / "absent")
    with pytest.raises(FileNotFoundError, match="lost.parquet"):
        ax.Catalog.read(folder)


def test_a_folder_that_is_not_one_table(folder):
    in_kpc = pa.schema([pa.field(name, pa.int64(), metadata={"unit": "kpc"}) for name in "xyz"])
    for table, message in [
        (pa.table({"x": [1], "y": [2]}), "odd.parquet has no column 'z'"),
        (pa.table({"x": ["a"], "y": [2], "z": [3]}), "do not make one table"),
        (pa.table([[1], [2], [3]], schema=in_kpc), "give x the units"),
    ]:
        pq.write_table(table, folder / "odd.parquet")
        with pytest.raises(ax.InputError, match=message):
            ax.Catalog.read(folder)
    (folder / "odd.parquet").write_bytes(b"")
    with pytest.raises(ax.InputError, match="odd.parquet: it is damaged"):
        ax.Catalog.read(folder)
    (folder / "_delta_log").mkdir()
    for path, message in [(folder, "Delta"), (folder / "_delta_log", "without Parquet files")]:
        with pytest.raises(ax.InputError, match=message):
            ax.Catalog.read(path)


def test_the_checksum_of_a_parquet_page(tmp_path):
    path, table = tmp_path / "a", pa.table({"x": [1.0, 2, 3], "y": [4.0, 5, 6]})
    pq.write_table(table, path, compression="none", write_page_checksum=True)
    path.write_bytes(path.read_bytes().replace(np.float64(5).tobytes(), bytes(8)))
    with pytest.raises(ax.InputError, match="damaged"):
        ax.Catalog.read(path)
