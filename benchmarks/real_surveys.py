"""The factorized method on public surveys: 2dFLenS against its randoms, and the SDSS LRGs."""

import resource

import healpy
import numpy as np
from matplotlib.figure import Figure
from workloads import COSMOLOGY, best_of, data_folder, shot_noise

import astro_xi as ax


def twodflens():
    folder = data_folder() / "data/2dflens"
    data, randoms = (
        ax.Catalog.read(folder / f"{x}.fits", weight="wei") for x in ("galaxies", "randoms")
    )
    options = {"bins": ax.Bins(s=np.linspace(5, 150, 30) * ax.Mpc_h, mu=10), "cosmology": COSMOLOGY}
    (counting, counted), (seconds, found) = (
        best_of(lambda x=x: ax.correlate(data, window=randoms[:], method=x, **options))
        for x in ("randoms", "factorized")
    )
    difference, shot = found.xi - counted.xi, shot_noise(data, options["bins"])
    print(f"2dFLenS: {ax.Survey.from_randoms(randoms)}; {seconds:.1f} s, counted {counting:.1f} s")
    print(f"factorized - counted has a median of {np.median(difference):.1e} (target 1e-3)")
    print(
        f"in shot noise: rms {np.sqrt(np.mean((difference / shot) ** 2)):.2f}, where counting "
        f"leaves {np.sqrt(2 * len(data) / len(randoms)):.2f}; "
        f"stated {np.median(found.error / shot):.2f}"
    )
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


def lrgs():
    folder = data_folder() / "data"
    data = ax.Catalog.read(folder / "sdss_lrg/galaxies.fits")
    footprint = ax.Footprint.read(folder / "boss/cmass_north_mask.fits")
    data = data[footprint.contains(data)]
    bins = ax.Bins(s=np.linspace(20, 180, 21) * ax.Mpc_h)
    # The mask is of BOSS, which went farther than DR7. Keep the large cells that DR7 filled too.
    mask = np.zeros(12 * footprint.nside**2)
    mask[footprint.pixels] = 1
    found = np.bincount(healpy.vec2pix(32, *data.directions().T), minlength=12 * 32**2)
    expected = healpy.ud_grade(mask, 32) * 16 * len(data) / mask.sum()
    trimmed = ax.Footprint(mask * healpy.ud_grade(1.0 * (found > 0.4 * expected), footprint.nside))
    print(f"{len(data)} LRGs; they fill {(trimmed.area / footprint.area).value:.1%} of the mask")

    axes = Figure(layout="constrained").subplots()
    for name, area in (("CMASS North mask", footprint), ("its part that DR7 covers", trimmed)):
        inside = data[area.contains(data)]
        survey = ax.Survey(area, ax.RedshiftDistribution.from_catalog(inside))
        result = ax.correlate(inside, bins=bins, window=survey, cosmology=COSMOLOGY, regions=100)
        result.plot(ax=axes, power=2, label=name)
        print(name, (bins.centers["s"].value ** 2 * result.xi).round())
    axes.legend()
    axes.figure.savefig("lrgs.png", dpi=90)
    print("wrote lrgs.png")


if __name__ == "__main__":
    twodflens()
    lrgs()
