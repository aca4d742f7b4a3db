"""mangle's files, against a loop over every polygon and against closed forms."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from support.mask_cases import (
    DEG2,
    by_every_polygon,
    disc_area,
    mangle_text,
    random_polygons,
    rectangle_area,
    scattered,
    weighted_area,
    weights_at,
    with_card,
)

import astro_xi as ax

SEEDS = st.integers(0, 2**32 - 1)
POLYGONS = random_polygons(np.random.default_rng(0), 3, 0.1)
CAP = " 0 0 1 0.5\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("mangle") / "mask"

    def save_and_read(content, **options):
        if isinstance(content, Table):
            content.write(path, format="fits", overwrite=True)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ax.Footprint.read(path, **{"nside": 16} | options)

    return save_and_read


def as_table(polygons, rng):
    """One more cap in each row is switched off, and the rest of the row is rubbish."""
    table = rng.normal(size=(len(polygons), 6, 4))
    counts, flags = np.array([len(caps) + 1 for caps, _ in polygons]), []
    for row, (caps, _) in zip(table, polygons, strict=True):
        unused = rng.integers(len(caps) + 1)
        row[np.delete(np.arange(len(caps) + 1), unused)] = caps
        flags.append(2**32 - 1 - 2**unused)
    columns = table[..., :3], table[..., 3], counts, [x for _, x in polygons], np.uint32(flags)
    return Table(columns, names=["XCAPS", "CMCAPS", "NCAPS", "WEIGHT", "USE_CAPS"])


@settings(max_examples=25)
@given(SEEDS, st.integers(1, 60), st.sampled_from([1e-4, 0.02, 1.0]))
def test_the_last_polygon_gives_the_weight(read, seed, count, size):
    rng = np.random.default_rng(seed)
    polygons, reach = random_polygons(rng, count, size), min(150 * size, 90)
    points = scattered(2000, rng, (-2 * reach, 2 * reach), (-reach, reach))
    footprint = read(mangle_text(polygons))
    np.testing.assert_array_equal(weights_at(footprint, points), by_every_polygon(polygons, points))
    assert read(as_table(polygons, rng)) == footprint


@settings(max_examples=25)
@given(st.floats(-180, 360), st.floats(1, 359), st.floats(-90, 80), st.sampled_from("rdms"))
def test_any_rectangle_in_any_unit(read, start, width, low, unit):
    scale = {"r": np.pi / 180, "d": 1, "m": 60, "s": 3600}[unit]
    limits = np.array([start, start + width - 360 * (start + width > 360), low, low + 10])
    footprint = read(f"unit {unit}\nrectangle\n" + " ".join(map(str, scale * limits)))
    points = scattered(2000, np.random.default_rng(0), dec=(max(low - 5, -90), min(low + 15, 90)))
    wanted = ((points["ra"] - start) % 360 < width) & (np.abs(points["dec"] - low - 5) < 5)
    np.testing.assert_array_equal(footprint.contains(points), wanted)


@settings(max_examples=25)
@given(SEEDS, st.integers(3, 8), st.booleans())
def test_vertices_go_either_way_round(read, seed, count, is_reversed):
    """Great circles are straight lines in the gnomonic projection."""
    rng = np.random.default_rng(seed)
    turns = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.4, count)) / count
    x, y = 0.3 * np.cos(turns), 0.3 * np.sin(turns)
    corners = np.degrees([np.arctan(x), np.arctan(y / np.hypot(1, x))]).T
    row = " ".join(map(str, corners[:: -1 if is_reversed else 1].ravel()))
    points = scattered(1000, rng, (-20, 20), (-20, 20))
    ra, dec = np.radians([points["ra"], points["dec"]])[..., None]
    u, v = np.tan(ra) - x, np.tan(dec) / np.cos(ra) - y
    wanted = ((np.roll(x, -1) - x) * v > (np.roll(y, -1) - y) * u).all(axis=1)
    np.testing.assert_array_equal(read(f"vertices\n{row}").contains(points), wanted)


@pytest.mark.parametrize(
    ("text", "area", "weighted"),
    [
        ("polygon 0 0", 4 * np.pi * DEG2, None),
        ("circle 0 0\ncircle 1 1 0\n0 90 60", 3 * np.pi * DEG2, None),
        ("polygon 0 (2 caps, 9 pixel):\n 0 0 0 2\n 0 0 1 5D-1", np.pi * DEG2, None),
        (f"polygon 0 1\n{CAP}polygon 0 1\n 1 0 0 0\npolygon 0 1\n 1 0 0 -2", np.pi * DEG2, None),
        ("circle\n10 20 5  10 20 -2 # a ring", disc_area(5) - disc_area(2), None),
        (
            "circle 1 1 0.5\n9 0 5\ncircle 2 1 1\n9 1 2",
            disc_area(5),
            (disc_area(5) + disc_area(2)) / 2,
        ),
        (
            "Two words\nvertices 7 4\nr 0 0 0 90 0 90 90 0 an octant\nxr 1 2 3 4 5 6 7 8",
            np.pi / 2 * DEG2,
            None,
        ),
        ("rectangle\nunit d\nra0 ra1 dec0 dec1\n0 360 30 90\n5 9 3 3", np.pi * DEG2, None),
        ("unit h\nrectangle\n23 0 0 1 30 0 -0 30 0 2 0 36", rectangle_area(37.5, -0.5, 2.01), None),
        ("skip 4\nend 14\ncircle\nM31 10 41 3.0 7", disc_area(3), None),
        (f"skip 4\npolygon 0 1\n{CAP}", np.pi * DEG2, None),
        # A keyword is known by its start, and a sentence in capitals is a comment.
        ("units r\ncircles\n1 0.5 0.1", disc_area(np.degrees(0.1)), None),
        ("units are degrees\npolygons of a disc\ncircle:\n1 2 3", disc_area(3), None),
        ("vertices\nRectangle of the plate\nRectangles\n0 0 90 0 0 90", np.pi / 2 * DEG2, None),
        # What follows the numbers that a heading asks for is ignored.
        ("rectangle\n10 14 0 3 77 2,5 plate", rectangle_area(4, 0, 3), None),
        ("vertices 0 3\n0 0 90 0 0 90 1 2", np.pi / 2 * DEG2, None),
        ("unit h\ncircle 0 1\n1 2 3 -4 5 6 3 12.5 7", disc_area(3), None),
        ("polygon 0 1\n 0 0 1 0.5 17", np.pi * DEG2, None),
        (f"1 polygons\npolygon 0 1\n{CAP}circle\n0 -90 60", 2 * np.pi * DEG2, None),
        (
            f"2 polygons\nreal 10\n7 1 0.5 0 3.14\n{CAP}8 1\n0 0 -1 .5",
            2 * np.pi * DEG2,
            1.5 * np.pi * DEG2,
        ),
    ],
)
def test_areas_in_closed_form(read, text, area, weighted):
    footprint = read(text)
    assert footprint.area.value == pytest.approx(area, rel=5e-6)
    assert weighted_area(footprint) == pytest.approx(weighted or area, rel=5e-6)


@pytest.mark.parametrize(
    "saved",
    [
        lambda x: x.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda x: x.replace("\n", "\r").upper().encode("utf-16"),
        lambda x: ("# 5\xb0 from M\xfcnchen\n" + x.replace(" ", "\t").replace("\n", "\n\n")).encode(
            "cp1252"
        ),
        lambda x: x.title().rstrip().encode("utf-16-be"),
        *(lambda x, module=module: module.compress(x.encode()) for module in (gzip, bz2, lzma)),
    ],
)
def test_however_it_is_saved(read, saved):
    assert read(saved(mangle_text(POLYGONS))) == read(mangle_text(POLYGONS))


@settings(max_examples=60)
@given(st.data())
def test_a_lost_or_repeated_line_is_noticed(read, data):
    lines = mangle_text(POLYGONS).splitlines(keepends=True)
    place = data.draw(st.integers(3, len(lines) - 1))
    rest = data.draw(
        st.sampled_from([[], lines[place + 1 :], lines[place : place + 1] + lines[place:]])
    )
    with pytest.raises(ax.InputError, match=r"line \d+"):
        read("".join(lines[:place] + rest))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no mask"),
        ("ra dec\n1.5 2.5\n", "line 2: numbers come before"),
        ("1 polygons\npolgon 0 ( 1 caps):\n" + CAP, "line 3: numbers come before"),
        ("99999999999 polygons\n", "line 1: .* above the limit of 100000000"),
        ("polygon 0 ( 4000000000 caps):\n", "line 1: .* above the limit of 10000"),
        ("polygon 0 ( -1 caps):\n", "line 1: -1 is not a number of caps"),
        ("polygon 0\n" + CAP, "line 1: .* number of caps"),
        ("polygon 0 ( 1 caps, -1 weight):\n" + CAP, "line 1: a weight is negative"),
        ("polygon 0 ( 1 caps, 0,85 weight):\n" + CAP, "line 1: its weight"),
        ("polygon 0 2\n" + CAP + " 0 0 1 nan\n", "line 3: a cap is not finite"),
        ("polygon 0 1\n 0 0 3 0.5\n", "line 2: .* not a unit vector"),
        ("rectangle\n1 2 3 4\n1 2 3\n", "line 3: .* 3 angles where 4"),
        ("rectangle\n1 2 3 4\nx 2 3 4\n", "line 3: .* 0 angles where 4"),
        ("rectangle\n1,2,3,4\n", "line 2: '1,2,3,4' is not a number"),
        ("rectangle\n1 2 4 3\n", "line 2: the lower declination"),
        ("unit r\ncircle\n10 20 1\n", "line 3: a declination is beyond 90"),
        ("unit parsec\n", "line 1: the unit"),
        ("units: arcmin\n", "line 1: the unit"),
        ("vertices\n0 0 5 5 5 0 0 5\n", "line 2: .* convex"),
        ("edges 0 2 3\n", "line 1: .* poly2poly"),
        ("polygon 0 1\n 0 0 1 0\n", "empty"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\x08\x08", "binary, but not FITS.* healsparse"),
        (gzip.compress(b"polygon 0 0", mtime=0)[:-6], "truncated"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ax.InputError, match=message):
        read(text)


def test_a_cut_within_the_last_number(read):
    text = f"polygon 0 ( 1 caps, 1 weight, {2 * np.pi * 1.5e-3} str):\n 0 0 1 1.5e-3"
    assert read(text) == read(text + "\n")
    with pytest.warns(ax.XiWarning, match="line 2 has no ending"):
        read(text[:-3])


@pytest.mark.parametrize("row", ["", "1 2", "1 2 3 4"])
def test_a_polygon_without_an_outline_is_left_out(read, row):
    """mangle writes a disc or a lens so, and drops it when it reads the file."""
    text = f"vertices 0 ( {len(row.split()) // 2} vertices, 1 weight, 100 0 mid):\n{row}\n"
    with pytest.warns(ax.XiWarning, match="1 polygon.* left out, the first at line 2"):
        footprint = read(f"2 polygons\n{text}vertices 1 3\n0 0 90 0 0 90")
    assert footprint.area.value == pytest.approx(np.pi / 2 * DEG2, rel=5e-6)


def test_a_setting_ends_the_weight_of_a_heading(read):
    with pytest.warns(ax.XiWarning, match="line 3 sets the weight of the rows after it back to 1"):
        footprint = read("circle 0 1 0.5\n0 0 1\nunit m\n600 0 60")
    assert weights_at(footprint, {"ra": [0, 10], "dec": [0, 0]}).tolist() == [0.5, 1]


def test_a_veto_of_weight_zero(read):
    veto, field = read("circle 0 1 0\n0 0 1"), read("circle\n0 0 3")
    assert field.without(veto | veto).area.value == pytest.approx(disc_area(3) - disc_area(1), 1e-5)
    assert read("circle 0 1 0\n0 0 3", weighted=False) == field
    assert "weight 0" in repr(veto)
    with pytest.raises(ax.InputError, match="weighted=False"):
        veto.draw_randoms(5)


def test_faults_of_a_table(read, rng, tmp_path):
    for name, value, message in [("NCAPS", 7, "NCAPS"), ("WEIGHT", np.nan, "a weight")]:
        table = as_table(POLYGONS, rng)
        table[name][1] = value
        with pytest.raises(ax.InputError, match=f"HDU 1: row 2: {message}"):
            read(table)
    with pytest.raises(ax.InputError, match="HDU 1: .* no column NCAPS"):
        read(table["XCAPS", "CMCAPS"])
    path = tmp_path / "polygons.fits"
    fits.table_to_hdu(as_table(POLYGONS, rng)).writeto(path)
    whole = path.read_bytes()
    for content, message in [
        (whole[:-2000], "HDU 1: it is truncated"),
        (whole[:4000], "HDU 1: it is damaged or truncated"),
        (
            gzip.compress(with_card(path, "NAXIS2", 10**10).read_bytes()),
            "HDU 1: .* above the limit",
        ),
        (with_card(path, "TFIELDS", 10**9).read_bytes(), "HDU 1: its TFIELDS"),
    ]:
        with pytest.raises(ax.InputError, match=message):
            read(content)


def test_reading_reports_its_progress(read):
    heard = []
    read(mangle_text(POLYGONS), progress=lambda *x: heard.append(x))
    assert {("reading polygons", 1), ("indexing polygons", 1)} <= set(heard)
