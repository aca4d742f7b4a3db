"""Masks of HEALPix cells, against the full maps that they stand for."""

import gzip

import healpy
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from support.mask_cases import DEG2, healsparse, scattered, vectors, weights_at, with_card

import astro_xi as ax
from astro_xi.windows.sky.readers import healsparse as reader

SEEDS = st.integers(0, 2**32 - 1)
WEIGHTED = ["old", "f4", "f8", "reshaped", "records"]
KINDS = [*WEIGHTED, "u2", "i4", "i8", "bool", "bits", "wide"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("cells") / "mask"

    def save(hdus):
        hdus.writeto(path, overwrite=True)
        return path

    return save


@pytest.fixture
def in_tiles(monkeypatch):
    """Treat a small map as a huge one."""
    monkeypatch.setattr(reader, "_MOST_AS_RUNS", 0)
    monkeypatch.setattr("astro_xi.io.maps.healsparse._PIXELS_AT_ONCE", 1 << 12)


def moc(numbers, ordering, **header):
    hdu = fits.table_to_hdu(Table({"UNIQ" if ordering == "NUNIQ" else "RANGE": numbers}))
    hdu.header.update(header, ORDERING=ordering, COORDSYS="C")
    return hdu


def patchy_map(rng, nside, kind):
    """Blocks that are empty, full and even, and full of holes."""
    nested = (rng.integers(1, 9, (48, nside**2 // 4)) / 8) ** (kind in WEIGHTED)
    nested *= rng.random(nested.shape) < rng.choice([0, 0, 0.7, 1], (48, 1))
    nested[5] = 1
    return nested.ravel()


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([3, 13, 16, 29]))
def test_a_moc_in_either_ordering(saved, seed, deepest):
    """The cells may overlap, and come in any order."""
    rng = np.random.default_rng(seed)
    points, orders = scattered(300, rng), np.append(rng.integers(1, deepest + 1, 39), deepest)
    keys = healpy.vec2pix(2**29, *vectors(points).T, nest=True)
    pixels = keys[:40] >> 2 * (29 - orders)
    ranges = np.stack([pixels, pixels + 1], axis=1) << 2 * (29 - orders)[:, None]
    uniq = (4 * 4**orders + pixels).astype("i4" if deepest <= 13 else "i8")
    first = ax.Footprint.read(saved(moc(uniq, "NUNIQ", PIXTYPE="HEALPIX", MOCORDER=29)), nside=4)
    second = ax.Footprint.read(saved(moc(ranges.ravel(), "range", MOCDIM="SPACE")), nside=4)
    inside = ((keys[:, None] >= ranges[:, 0]) & (keys[:, None] < ranges[:, 1])).any(axis=1)
    distinct = {tuple(x) for x in ranges.tolist()}
    outer = [
        x for x in distinct if not any(y != x and y[0] <= x[0] < x[1] <= y[1] for y in distinct)
    ]
    assert first == second
    np.testing.assert_array_equal(first.contains(points), inside)
    assert first.area.value == pytest.approx(np.diff(outer).sum() * np.pi / 3 / 4**29 * DEG2, 1e-12)


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ([0, 4, 8], "in pairs"),
        ([8, 4], "runs backwards"),
        ([0, 13 * 4**29], "off the sky"),
        (np.int16([0, 13 * 4**5]), "off the sky"),
        (np.uint8([0, 4]), "not I, J or K"),
    ],
)
def test_faulty_ranges(saved, numbers, message):
    with pytest.raises(ax.InputError, match=f"HDU 1: .*{message}"):
        ax.Footprint.read(saved(moc(numbers, "RANGE")))


def without_cards(path, *keys):
    content = path.read_bytes()
    for key in keys:
        start = content.index(f"{key:8}=".encode())
        content = content[:start] + b" " * 80 + content[start + 80 :]
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("numbers", "ordering"),
    [
        (np.int16([10, 12]) * 4**2, "RANGE"),
        (np.int32([10, 12]) * 4**10, "RANGE"),
        (np.int64([10, 12]) * 4**26, "RANGE"),
        (np.int16([4**4 + 10, 4**4 + 11, 0]), "NUNIQ"),
    ],
)
def test_a_moc_as_the_programs_of_the_cds_write_it(saved, numbers, ordering):
    """They use the narrowest integers, may pad with 0, and need not name the column."""
    path = without_cards(saved(moc(numbers, ordering, MOC=True, TIMESYS="TCB")), "TTYPE1")
    assert ax.Footprint.read(path) == ax.Footprint(np.isin(np.arange(768), [10, 11]), nest=True)


@pytest.mark.parametrize(
    ("ordering", "header", "absent"),
    [
        ("RANGE", {"MOCDIM": "TIME"}, []),
        ("RANGE", {"MOCDIM": "TIME.SPACE"}, ["TTYPE1"]),
        ("RANGE29", {"TIMESYS": "JD"}, ["TTYPE1"]),
        ("NUNIQ", {"TIMESYS": "JD"}, ["COORDSYS"]),
    ],
)
def test_a_moc_of_times_is_no_mask(saved, ordering, header, absent):
    with pytest.raises(ax.InputError, match="a MOC of TIME"):
        ax.Footprint.read(without_cards(saved(moc([4, 8], ordering, **header)), *absent))


def test_an_empty_moc(saved):
    with pytest.raises(ax.InputError, match="empty"):
        ax.Footprint.read(saved(moc(np.int64([]), "NUNIQ")))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(SEEDS, st.sampled_from([1, 2, 4]))
def test_every_kind_of_healsparse_map(saved, kind, seed, coverage):
    rng = np.random.default_rng(seed)
    nested = patchy_map(rng, 16, kind)
    found = ax.Footprint.read(saved(healsparse(nested, coverage, kind, rng)))
    assert found == ax.Footprint(nested, nest=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["reshaped", "records", "i4", "bits", "wide"])
@pytest.mark.parametrize(("coverage", "nside"), [(1, 1), (2, 32), (16, 64), (2, 256)])
def test_a_huge_map_keeps_every_pixel(saved, in_tiles, kind, coverage, nside, rng):
    nested, points = patchy_map(rng, 128, kind), scattered(5000, rng)
    path, plain = saved(healsparse(nested, coverage, kind, rng)), ax.Footprint(nested, nest=True)
    found = ax.Footprint.read(path, nside=nside)
    np.testing.assert_array_equal(weights_at(found, points), weights_at(plain, points))
    means = healpy.ud_grade(nested, nside, order_in="NESTED", order_out="RING")
    np.testing.assert_array_equal(found.pixels, np.flatnonzero(means))
    np.testing.assert_allclose(found.values, means[means > 0], rtol=1e-12)
    assert found.area.value == pytest.approx(plain.area.value, rel=1e-12)
    found.write(path, overwrite=True)
    assert ax.Footprint.read(path) == found


def test_weights_that_do_not_fit_in_memory(saved, in_tiles, monkeypatch, rng):
    monkeypatch.setattr(reader, "_MOST_WEIGHTS", 1000)
    nested, points = patchy_map(rng, 64, "f4"), scattered(5000, rng)
    with pytest.warns(ax.XiWarning, match="averaged within pixels of nside 8"):
        found = ax.Footprint.read(saved(healsparse(nested, 2, "f4", rng)), nside=8)
    np.testing.assert_array_equal(
        found.contains(points), ax.Footprint(nested, nest=True).contains(points)
    )
    assert found.values.sum() * 64 == pytest.approx(nested.sum(), rel=1e-6)


def test_records_of_unsigned_words(saved, rng):
    nested = patchy_map(rng, 8, "records")
    coverage, sparse = healsparse(nested, 2, "records", rng)
    values = sparse.data[sparse.header["PRIMARY"]]
    words = fits.table_to_hdu(Table({"FLAG": (values > 0).astype("u8")}))
    words.header.update(PIXTYPE="HEALSPARSE", NSIDE=8, PRIMARY="FLAG", SENTINEL=0)
    found = ax.Footprint.read(saved(fits.HDUList([coverage, words])))
    assert found == ax.Footprint(nested > 0, nest=True)


def test_the_checksum_of_a_compressed_map(saved, rng, tmp_path):
    nested, path = patchy_map(rng, 16, "bits"), tmp_path / "summed"
    with fits.open(saved(healsparse(nested, 2, "bits", rng)), disable_image_compression=True) as x:
        x.writeto(path, checksum=True)
    assert ax.Footprint.read(path) == ax.Footprint(nested, nest=True)
    path.write_bytes(path.read_bytes()[:-1] + b"\1")
    with pytest.warns(ax.XiWarning, match="DATASUM"):
        ax.Footprint.read(path)


def test_values_that_may_not_be_weights(saved, rng):
    nested = patchy_map(rng, 8, "records")
    path, valid = saved(healsparse(nested, 2, "records", rng)), ax.Footprint(nested > 0, nest=True)
    with pytest.warns(ax.XiWarning, match="from 20.12 to 21, are taken as weights"):
        depths = ax.Footprint.read(path, column="DEPTH")
    assert ax.Footprint.read(path, column="depth", weighted=True) == depths != valid
    hdus = healsparse(nested, 2, "old", rng)
    hdus[1].data[hdus[1].data > 0] -= 0.5
    with pytest.raises(ax.InputError, match="HDU 1: it has negative"):
        ax.Footprint.read(saved(hdus))
    assert ax.Footprint.read(saved(hdus), weighted=False) == valid


@pytest.mark.parametrize(
    ("kind", "key", "value", "occurrence", "message"),
    [
        ("f4", "NSIDE", 32, 1, "HDU 0: .* do not match"),
        ("f4", "NSIDE", 12, 1, "HDU 1: .* no power of two"),
        ("f4", "NSIDE", 1, 1, "HDU 1: its NSIDE is below"),
        ("f4", "NSIDE", 2**29, 1, "HDU 1: .* above the limit"),
        ("f4", "NSIDE", 2**40, 0, "HDU 0: .* above the limit"),
        ("f4", "NSIDE", 4, 0, "HDU 0: it must hold 192 integers"),
        ("f4", "ZNAXIS1", 10**13, 0, "HDU 1: .* above the limit"),
        ("old", "NAXIS1", 10**9, 1, "HDU 1: it is truncated"),
        ("i4", "SENTINEL", -1, 0, "HDU 1: its first block"),
        ("wide", "WWIDTH", 2, 0, "HDU [01]: .* not match"),
        ("records", "PRIMARY", "none", 0, "HDU 1: its PRIMARY"),
    ],
)
def test_an_inconsistent_header(saved, kind, key, value, occurrence, message, rng):
    path = saved(healsparse(patchy_map(rng, 16, kind), 2, kind, rng))
    with pytest.raises(ax.InputError, match=message):
        ax.Footprint.read(with_card(path, key, value, occurrence))


@settings(max_examples=40)
@given(st.sampled_from(["f4", "bits", "records"]), st.floats(0.001, 0.999), st.booleans())
def test_a_truncated_map(saved, kind, fraction, is_packed):
    rng = np.random.default_rng(0)
    path = saved(healsparse(patchy_map(rng, 16, kind), 2, kind, rng))
    content = path.read_bytes()[: int(fraction * path.stat().st_size)]
    path.write_bytes(gzip.compress(content) if is_packed else content)
    with pytest.raises(ax.InputError, match=r"HDU [01]"):
        ax.Footprint.read(path)
