"""Time and memory for masks as large as those of SDSS and DES, each in a process of its own."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import astropy.units as u
import healpy
import numpy as np
from astropy.io import fits
from scaling import resident_bytes
from workloads import COSMOLOGY, best_of

import astro_xi as ax

RA, SIN_DEC = (110.0, 260.0), (-0.1, 0.85)  # 8,165 square degrees
NSIDE, COVERAGE_NSIDE, SQUARE_DEGREES = 32768, 32, 5000
HOLES = 0.08  # of the pixels, each on its own: no layout packs worse
REDSHIFTS = ax.RedshiftDistribution([0.4, 0.5, 0.6, 0.7], [1, 2, 1.5])


def write_polygons(path, rng):
    """250,000 cells of uneven size and weight, then 50,000 round holes."""
    ra = np.radians(np.sort(np.r_[RA, rng.uniform(*RA, 499)]))
    with path.open("w") as file:
        file.write("300000 polygons\n")
        for k in range(500):
            z = np.sort(np.r_[SIN_DEC, rng.uniform(*SIN_DEC, 499)])
            (s0, s1), (c0, c1) = np.sin(ra[k : k + 2]), np.cos(ra[k : k + 2])
            for j, weight in enumerate(rng.uniform(0.7, 1, 500)):
                file.write(
                    f"polygon {500 * k + j} ( 4 caps, {weight:.7f} weight, 0 pixel, 0 str):\n"
                    f" {-s0} {c0} 0 1\n {-s1} {c1} 0 -1\n 0 0 1 {1 - z[j]}\n 0 0 1 {z[j + 1] - 1}\n"
                )
        radii = np.radians(rng.uniform(0.5, 4, 50_000) / 60)
        for (x, y, z), radius in zip(scattered(50_000, rng).directions(), radii, strict=True):
            file.write(f"polygon 0 ( 1 caps, 0 weight):\n {x} {y} {z} {1 - np.cos(radius)}\n")


def write_healsparse(path, kind, rng):
    radius = np.arccos(1 - np.radians(1) ** 2 * SQUARE_DEGREES / (2 * np.pi))
    covered = healpy.query_disc(COVERAGE_NSIDE, healpy.ang2vec(185, 25, True), radius, nest=True)
    block = (NSIDE // COVERAGE_NSIDE) ** 2
    offsets = -block * np.arange(12 * COVERAGE_NSIDE**2)
    offsets[covered] += block * np.arange(1, len(covered) + 1)
    dtype, sentinel = {"bits": ("u1", False), "bool": ("i2", False), "float": ("f4", -1.0)}[kind]
    values = np.full((len(covered) + 1, block // 8 if kind == "bits" else block), sentinel, dtype)
    for row in values[1:]:
        valid = rng.random(block, np.float32) > HOLES
        if kind == "float":
            row[valid] = rng.uniform(0.99, 1, valid.sum())
        else:
            row[:] = np.packbits(valid, bitorder="little") if kind == "bits" else valid
    if kind == "float":  # noise does not compress
        sparse = fits.ImageHDU(values.ravel())
    else:
        sparse = fits.CompImageHDU(values.ravel(), tile_shape=values.shape[1:])
    sparse.header.update(NSIDE=NSIDE, SENTINEL=sentinel, BITPACK=kind == "bits")
    coverage = fits.PrimaryHDU(offsets)
    coverage.header.update(PIXTYPE="HEALSPARSE", NSIDE=COVERAGE_NSIDE)
    fits.HDUList([coverage, sparse]).writeto(path)


def scattered(size, rng):
    dec = np.degrees(np.arcsin(rng.uniform(*SIN_DEC, size)))
    return ax.Catalog.from_table({"ra": rng.uniform(*RA, size), "dec": dec})


def use(path):
    def timed(label, step):
        seconds, result = best_of(step, 1)
        print(
            f"  {label}: {seconds:.1f} s, peak {resident_bytes('VmHWM') / 1e9:.2f} GB", flush=True
        )
        return result

    mask = timed("read and index", lambda: ax.Footprint.read(path))
    points = scattered(10**7, np.random.default_rng(1))
    timed("test 1e7 points", lambda: mask.contains(points))
    print(" ", timed("map and area", lambda: repr(mask)))
    survey = ax.Survey(mask, REDSHIFTS)
    data = timed("draw 300,000 randoms", lambda: survey.draw_randoms(300_000, rng=2))
    options = {"bins": ax.Bins(s=np.linspace(0, 150, 31) * ax.Mpc_h, mu=20), "cosmology": COSMOLOGY}
    result = timed("their xi(s, mu)", lambda: ax.correlate(data, window=survey, **options))
    print(f"  chi-squared a bin: {np.mean(result.xi**2 * result.counts['DD'].counts / 2):.2f}")
    stars = ax.Footprint.from_circles(points[:10_000], 3 * u.arcmin)
    timed("less 10,000 stars, and its area", lambda: mask.without(stars).area)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["polygons", "bits", "bool", "float"])
    parser.add_argument("--use", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.use:
        return use(options.use)
    for case in options.cases:
        with tempfile.TemporaryDirectory() as folder:
            path, rng = Path(folder, case), np.random.default_rng(0)
            write_polygons(path, rng) if case == "polygons" else write_healsparse(path, case, rng)
            print(f"{case}: {path.stat().st_size / 1e6:.0f} MB", flush=True)
            subprocess.run([sys.executable, __file__, "--use", path], check=True)


if __name__ == "__main__":
    main()
