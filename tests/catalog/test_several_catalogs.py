"""Several files or catalogues give the catalogue that one table of all their rows would."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

import astro_xi as ax
from astro_xi.catalog.reading import Request, read_files
from astro_xi.io.tables.detection import expand


@pytest.fixture
def table(rng):
    return Table(
        rng.uniform([100, -20, 0.1, 1], [140, 20, 0.5, 2], (30, 4)), names=["ra", "dec", "z", "w"]
    )


@pytest.fixture
def files(table, tmp_path):
    folder = tmp_path / "run[1]"
    folder.mkdir()
    paths = [folder / name for name in ("r0.fits", "r1.csv", "r2.fits")]
    for k in (2, 0, 1):
        table[10 * k : 10 * k + 10].write(paths[k])
    return paths


def test_a_list_a_pattern_and_an_iterator(table, files):
    folder, kept = files[0].parent, table[table["z"] > 0.2]
    for paths in (
        files,
        folder / "r*",
        f"{folder}/r[012].*",
        (files[0], folder / "r[12]*"),
        folder.iterdir(),
    ):
        catalog = ax.Catalog.read(paths, weight="w", select="z > 0.2")
        assert catalog.redshift.tolist() == list(kept["z"])
        assert catalog.weight.tolist() == list(kept["w"])


def test_a_name_that_looks_like_a_pattern(tmp_path):
    for name in ("a[1]", "a1"):
        (tmp_path / name).touch()
    assert expand(tmp_path / "a[1]") == [tmp_path / "a[1]"]


def test_mistakes_in_the_list(files, tmp_path):
    (tmp_path / "link").symlink_to(files[0])
    for paths, options, message in [
        (tmp_path / "*.h5", {}, "no file matches"),
        ([], {}, "empty"),
        ([files[0], files[0].parent / "r*"], {}, "named twice"),
        ([files[0], tmp_path / "link"], {}, "named twice"),
        (files, {"weight": np.ones(10)}, "fits one file, not 3"),
        (files, {"select": np.ones(30, bool)}, "fits one file, not 3"),
        ([files[0], 3], {}, "a path is needed"),
    ]:
        with pytest.raises(ax.InputError, match=message):
            ax.Catalog.read(paths, **options)
    with pytest.raises(FileNotFoundError) as caught:
        ax.Catalog.read([files[0], tmp_path / "absent"], weight=1)
    assert isinstance(caught.value, ax.InputError)
    assert caught.value.filename == str(tmp_path / "absent")


def test_a_warning_comes_once(files):
    with pytest.warns(ax.XiWarning, match="look like weights") as caught:
        ax.Catalog.read(files)
    assert len(caught) == 1


def read_angles(files, **options):
    return ax.Catalog(**read_files(files, Request(**options), angular=True))


def test_flags_in_one_file_do_not_stop_an_angular_reading(table, files):
    table["z"][3] = -1
    table[:10].write(files[0], overwrite=True)
    with pytest.raises(ax.InputError, match=r"r0.fits: column z is negative.*'redshift': None"):
        ax.Catalog.read(files, weight="w")
    for role in ("redshift", "distance"):
        catalog = read_angles(files, weight="w", columns={role: "z"})
        np.testing.assert_allclose(catalog.coords.ra.deg, table["ra"], rtol=1e-14)
        assert catalog.redshift is None
    assert read_angles(files[1:], weight=1).redshift.tolist() == list(table["z"][10:])


def test_lengths_are_converted():
    parts = [ax.Catalog.from_cartesian(x) for x in ([[1, 2]] * u.Mpc, [[3000, 4000]] * u.kpc)]
    assert u.allclose(ax.Catalog.concatenate(parts).positions, [[1, 2], [3, 4]] * u.Mpc)


def test_different_kinds_are_refused():
    kinds = [
        {"ra": [50], "dec": [5]},
        {"ra": [50], "dec": [5], "z": [1]},
        SkyCoord([50] * u.deg, [5] * u.deg, [1] * u.Mpc),
        {"x": [1], "y": [1]},
        *(ax.Catalog.from_cartesian(np.ones((1, 3)) * unit) for unit in (1, u.Mpc, ax.Mpc_h)),
    ]
    for k, first in enumerate(kinds):
        for second in kinds[:k]:
            with pytest.raises(ax.InputError, match=r"catalogs\[0\] .*, but catalogs\[1\]"):
                ax.Catalog.concatenate([first, second])
    for not_a_list in (kinds[0], kinds[-1], "a.fits"):
        with pytest.raises(ax.InputError, match="takes a list"):
            ax.Catalog.concatenate(not_a_list)


def test_missing_weights_are_1():
    parts = [ax.Catalog.from_cartesian([[k, 0]], weight=w) for k, w in enumerate([None, 3])]
    with pytest.warns(ax.XiWarning, match=r"catalogs\[0\] came without weights"):
        assert ax.Catalog.concatenate(parts).weight.tolist() == [1, 3]


def test_repeated_objects_are_named(table):
    table.remove_column("w")
    with pytest.warns(ax.XiWarning, match=r"2 of the 32 .*catalogs\[0\] and catalogs\[2\]"):
        ax.Catalog.concatenate([table[:12], table[20:], table[10:20]])
    redrawn = {"ra": table["ra"], "dec": table["dec"], "z": np.roll(table["z"], 1)}
    assert len(ax.Catalog.concatenate([table, redrawn])) == 60


def test_rounded_positions_that_meet_by_chance_are_no_repeats(rng):
    parts = [ax.Catalog.from_cartesian(rng.random((20_000, 2)).round(3)) for _ in range(3)]
    assert len(ax.Catalog.concatenate(parts)) == 60_000
    with pytest.warns(ax.XiWarning, match="repeat an object"):
        ax.Catalog.concatenate([*parts, parts[0][:2000]])
