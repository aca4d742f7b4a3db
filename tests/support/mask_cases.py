"""Points, plainly right rules, and files for the tests of masks."""

import healpy
import numpy as np
from astropy.io import fits

import astro_xi as ax

DEG2 = np.degrees(1) ** 2


def scattered(size, rng, ra=(0, 360), dec=(-90, 90)):
    sines = rng.uniform(*np.sin(np.radians(dec)), size)
    return {"ra": rng.uniform(*ra, size), "dec": np.degrees(np.arcsin(sines))}


def vectors(points):
    return healpy.ang2vec(points["ra"], points["dec"], lonlat=True)


def weights_at(footprint, points):
    if footprint.exact is not None:
        return footprint.exact.shape.at(vectors(points))
    full = np.zeros(12 * footprint.nside**2)
    full[footprint.pixels] = footprint.values
    return full[healpy.vec2pix(footprint.nside, *vectors(points).T)]


def weighted_area(footprint):
    return footprint.values.sum() * healpy.nside2pixarea(footprint.nside, degrees=True)


def disc_area(degrees):
    return 2 * np.pi * (1 - np.cos(np.radians(degrees))) * DEG2


def rectangle_area(width, low, high):
    return width * np.degrees(np.sin(np.radians(high)) - np.sin(np.radians(low)))


def random_polygons(rng, count, size):
    """Return (caps, weight) of polygons that overlap near (0, 0); the first cap bounds each."""
    polygons = []
    for _ in range(count):
        axes = rng.normal([1, 0, 0], size, (rng.integers(1, 5), 3))
        cm = np.minimum(size**2 * rng.uniform(0.1, 1.5, len(axes)), 1.9)
        cm[1:] *= rng.choice([-1, 1], len(axes) - 1)
        caps = np.column_stack([axes / np.linalg.norm(axes, axis=1)[:, None], cm])
        polygons.append((caps, float(rng.choice([0, 0.25, 1]))))
    return [*polygons, (np.array([[1, 0, 0, size**2 / 100]]), 0.5)]


def by_every_polygon(polygons, points):
    weights = np.zeros(len(points["ra"]))
    for caps, weight in polygons:
        versines = 1 - vectors(points) @ caps[:, :3].T
        is_inside = np.where(caps[:, 3] > 0, versines <= caps[:, 3], versines > -caps[:, 3])
        weights[is_inside.all(axis=1)] = weight
    return weights


def mangle_text(polygons):
    lines = [f"{len(polygons)} polygons", "pixelization 6s", "snapped"]
    for number, (caps, weight) in enumerate(polygons):
        lines.append(f"polygon {number} ( {len(caps)} caps, {weight} weight, 3 pixel, 0 str):")
        lines += [" " + " ".join(f"{x:.17e}" for x in cap) for cap in caps]
    return "\n".join(lines) + "\n"


def healsparse(nested, coverage_nside, kind, rng):
    """Lay out a full NESTED map as healsparse does, with its blocks in any order."""
    blocks = nested.reshape(12 * coverage_nside**2, -1)
    covered, block = rng.permutation(np.flatnonzero(blocks.any(axis=1))), blocks.shape[1]
    offsets = -block * np.arange(len(blocks))
    offsets[covered] += block * np.arange(1, len(covered) + 1)
    values = np.append(np.zeros(block), blocks[covered])
    valid, keys = values > 0, {"SENTINEL": False}
    if kind in ("old", "f4", "f8", "reshaped", "records"):
        stored = np.where(valid, values, healpy.UNSEEN).astype("f8" if kind == "f8" else "f4")
        keys = {} if kind == "old" else {"SENTINEL": healpy.UNSEEN}
    elif kind in ("u2", "i4", "i8"):
        stored = np.where(valid, 1, np.iinfo(kind).min).astype(kind)
        keys = {"SENTINEL": int(np.iinfo(kind).min)}
    elif kind == "wide":
        stored = np.zeros((len(values), 3), "u1")
        stored[valid, rng.integers(3, size=valid.sum())] = 64
        stored, keys = stored.ravel(), {"SENTINEL": 0, "WIDEMASK": True, "WWIDTH": 3}
    else:
        stored = np.packbits(valid, bitorder="little") if kind == "bits" else valid.astype("i2")
        keys["BITPACK"] = kind == "bits"
    if kind == "records":
        depth = np.where(valid, 20 + values, healpy.UNSEEN)
        sparse = fits.BinTableHDU(np.rec.fromarrays([depth, stored], names="depth,good"))
        keys["PRIMARY"] = "good"
    elif kind in ("old", "i8"):
        sparse = fits.ImageHDU(stored)
    else:
        rows = stored.reshape(len(covered) + 1, -1)
        stored, tile = (rows, (1, block)) if kind == "reshaped" else (stored, rows.shape[1:])
        how = "GZIP_2" if stored.dtype.kind == "f" else "RICE_1"
        sparse = fits.CompImageHDU(stored, compression_type=how, tile_shape=tile, quantize_level=0)
    coverage = fits.PrimaryHDU(offsets)
    coverage.header.update(PIXTYPE="HEALSPARSE", NSIDE=coverage_nside)
    sparse.header.update(keys, PIXTYPE="HEALSPARSE", NSIDE=healpy.npix2nside(len(nested)))
    return fits.HDUList([coverage, sparse])


def with_card(path, key, value, occurrence=0):
    """Change a header as damage would, without astropy's mending it."""
    content, start = bytearray(path.read_bytes()), -1
    for _ in range(occurrence + 1):
        start = content.index(f"{key:8}=".encode(), start + 1)
    content[start : start + 80] = str(fits.Card(key, value)).encode()
    path.write_bytes(content)
    return path


def starry_field(rng, nside=None):
    """Ten square degrees, of which small holes take a sixth."""
    field = ax.Footprint.from_rectangle([-2, 2], [10, 12.5], nside=nside)
    stars = scattered(600, rng, (-2, 2), (10, 12.5))
    return field.without(ax.Footprint.from_circles(stars, rng.uniform(0.01, 0.045, 600)))
