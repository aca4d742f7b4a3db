"""The pixels of a map as a catalogue, against healpy and astropy."""

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from support.mask_cases import healsparse

import astro_xi as ax

NSIDE = 4
VALUES = np.arange(12.0 * NSIDE**2) - 20  # each pixel's RING number can be told from its value
SEEN = np.arange(len(VALUES)) % 3 != 1


def ring_pixels(catalog, frame="icrs", nside=NSIDE):
    """Return the pixel that each object is in, and check that it is at the centre."""
    sky = catalog.coords.transform_to(frame).spherical
    pixels = healpy.ang2pix(nside, sky.lon.deg, sky.lat.deg, lonlat=True)
    centres = SkyCoord(*healpy.pix2ang(nside, pixels, lonlat=True), unit="deg", frame=frame)
    assert centres.separation(catalog.coords).deg.max() < 1e-9
    return pixels


def assert_is_the_map(catalog, frame="icrs", seen=SEEN):
    pixels = ring_pixels(catalog, frame)
    assert sorted(pixels) == list(np.flatnonzero(seen))
    assert np.array_equal(catalog.value, VALUES[pixels])


@pytest.mark.parametrize(
    "values",
    [
        np.where(SEEN, VALUES, healpy.UNSEEN).astype(">f4"),
        np.where(SEEN, VALUES, np.nan) * u.K,
        np.ma.array(VALUES.astype(int), mask=~SEEN),
    ],
)
def test_arrays(values):
    found = ax.Catalog.from_map(values)
    assert_is_the_map(found)
    assert (found.weight, found._value_unit) == (None, getattr(values, "unit", None))
    assert found[:3]._pixel_size == pytest.approx(healpy.nside2resol(NSIDE, arcmin=True) / 60)
    joined = ax.Catalog.concatenate([ax.Catalog.from_map(np.tile(values, 4)), found])
    assert joined._pixel_size == found._pixel_size


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize(
    ("nest", "coord", "frame"), [(False, "C", "icrs"), (True, "G", "galactic")]
)
def test_healpix_files(partial, nest, coord, frame, tmp_path):
    values, path = np.where(SEEN, VALUES, healpy.UNSEEN), tmp_path / "map.fits.gz"
    values = healpy.reorder(values, r2n=True) if nest else values
    options = {"nest": nest, "coord": coord, "partial": partial, "column_units": ["", "mK"]}
    healpy.write_map(path, [values, values], column_names=["I", "Q"], dtype=np.float32, **options)
    found = ax.Catalog.from_map(path, column="q")
    assert_is_the_map(found, frame)
    assert found._value_unit == u.mK
    assert_is_the_map(
        ax.Catalog.from_map(path, column=0, frame="ecliptic"), "barycentricmeanecliptic"
    )
    with pytest.raises(ax.InputError, match="name the one to use with column="):
        ax.Catalog.from_map(path)


@pytest.mark.parametrize("kind", ["f4", "f8", "records", "i4", "bits"])
def test_healsparse_files(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("astro_xi.io.maps.healsparse._PIXELS_AT_ONCE", 32)
    seen = SEEN & (VALUES < 100)
    nested = healpy.reorder(np.where(seen, VALUES + 21, 0), r2n=True)
    file = healsparse(nested, 1, kind, np.random.default_rng(1))
    if kind in ("f4", "f8"):  # to have zero and negative values
        file[1].data = file[1].data - 21
    file.writeto(path := tmp_path / "map.hsp")
    found = ax.Catalog.from_map(path, column="depth" if kind == "records" else None)
    pixels = ring_pixels(found)
    assert sorted(pixels) == list(np.flatnonzero(seen))
    expected = {"records": VALUES[pixels] + 41, "i4": 1, "bits": 1}.get(kind, VALUES[pixels])
    assert np.all(found.value == expected)
    if kind == "bits":
        assert_is_the_map(ax.Catalog.from_map(VALUES, path), seen=seen)


def test_a_sparse_map_is_not_made_dense(tmp_path):
    nside, pixels = 1 << 24, [5, 10**15]
    table = fits.BinTableHDU(np.rec.fromarrays([pixels, [0.0, -2.0]], names="PIXEL,SIGNAL"))
    table.header.update(NSIDE=nside, ORDERING="RING", INDXSCHM="EXPLICIT")
    table.writeto(path := tmp_path / "fine.fits")
    found = ax.Catalog.from_map(path, np.full(12, 0.5))
    assert ring_pixels(found, nside=nside).tolist() == pixels
    assert (found.value.tolist(), found.weight.tolist()) == ([0, -2], [0.5, 0.5])


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.sampled_from([1, 2, 4, 8, 32]), st.booleans(), st.integers(0, 999))
def test_a_mask_of_any_nside(nside, nest, seed):
    mask = np.random.default_rng(seed).choice([0, 0, 0.25, 1], 12 * nside**2)
    mask[0], order = 1, "NESTED" if nest else "RING"
    expected = healpy.ud_grade(mask, NSIDE)
    arrays = (healpy.reorder(x, inp="RING", out=order) for x in (VALUES, mask))
    found = ax.Catalog.from_map(*arrays, nest=nest, frame="galactic")
    assert_is_the_map(found, "galactic", expected > 0)
    weight = 1 if found.weight is None else found.weight
    np.testing.assert_allclose(weight, expected[ring_pixels(found, "galactic")])


@pytest.mark.parametrize("as_footprint", [False, True])
def test_a_mask_in_another_frame(as_footprint, tmp_path):
    mask, path = np.random.default_rng(2).choice([0, 0.5, 1], 768), tmp_path / "mask.fits"
    healpy.write_map(path, mask, nest=True, coord="G", dtype=float)
    found = ax.Catalog.from_map(VALUES, ax.Footprint.read(path) if as_footprint else path)
    sky = ax.Catalog.from_map(VALUES).coords.galactic
    expected = mask[healpy.ang2pix(8, sky.l.deg, sky.b.deg, lonlat=True, nest=True)]
    assert_is_the_map(found, seen=expected > 0)
    assert np.array_equal(found.weight, expected[expected > 0])


def test_exact_shapes_as_a_mask():
    found = ax.Catalog.from_map(VALUES, ax.Footprint.from_rectangle([10, 100], [-25, 45]))
    ra, dec = healpy.pix2ang(NSIDE, np.arange(len(VALUES)), lonlat=True)
    assert_is_the_map(found, seen=(abs(ra - 55) < 45) & (abs(dec - 10) < 35))
    assert found.weight is None


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (VALUES[1:], {}, "12 nside"),
        ([VALUES, VALUES], {}, "1-D array"),
        (VALUES * np.nan, {}, "the map is empty"),
        (np.where(SEEN, 1, -np.inf), {}, "infinite in 64"),
        (VALUES, {"nest": "ring"}, "nest must be"),
        (VALUES, {"column": 1}, "no columns"),
        (VALUES, {"frame": "fk4"}, "frame must be"),
        (VALUES, {"mask": VALUES}, "negative or infinite"),
        (VALUES, {"mask": np.zeros(12)}, "leaves none"),
        (VALUES, {"mask": __file__}, "not FITS.*Footprint.read"),
    ],
)
def test_bad_input(values, options, message):
    with pytest.raises(ax.InputError, match=message):
        ax.Catalog.from_map(values, **options)


def test_doubtful_masks(tmp_path):
    healpy.write_map(path := tmp_path / "mask.fits", SEEN, dtype=np.int16)
    with pytest.raises(ax.InputError, match="states no frame"):
        ax.Catalog.from_map(VALUES, path, frame="galactic")
    with pytest.warns(UserWarning, match="taken as weights"):
        ax.Catalog.from_map(VALUES, np.arange(12))
