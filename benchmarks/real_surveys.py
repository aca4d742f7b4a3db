"""The factorized method on public surveys: 2dFLenS against its randoms, and the SDSS LRGs."""

import healpy
import numpy as np
from matplotlib.figure import Figure
from workloads import COSMOLOGY, data_folder

import astro_xi as ax

DRAWS = 40


def twodflens():
    folder = data_folder() / "data/2dflens"
    data, randoms = (
        ax.Catalog.read(folder / f"{x}.fits", weight="wei") for x in ("galaxies", "randoms")
    )
    options = {"bins": ax.Bins(s=np.linspace(5, 150, 30) * ax.Mpc_h, mu=10), "cosmology": COSMOLOGY}
    _, first = np.unique(randoms.directions(), axis=0, return_index=True)
    distinct, rng = randoms[first], np.random.default_rng(0)
    print(f"{len(randoms)} randoms at {len(distinct)} sky positions")

    def shuffled():
        """Deal the redshifts out afresh, which makes the randoms factorize by construction."""
        order = rng.permutation(len(distinct))
        return ax.Catalog.from_sky(
            distinct.coords, redshift=distinct.redshift[order], weight=distinct.weight[order]
        )

    noise = np.std(
        [ax.correlate(data, window=shuffled(), **options).xi for _ in range(DRAWS)], axis=0, ddof=1
    )
    for name, window in (("as published", randoms), ("redshifts shuffled", shuffled())):
        counted, factorized = (
            ax.correlate(data, window=window, method=x, **options).xi
            for x in ("randoms", "factorized")
        )
        scores = (factorized - counted) / noise
        print(f"{name}: factorized - counted has a median of {np.median(factorized - counted):.1e}")
        print(
            f"  in the randoms' noise: rms {np.sqrt(np.mean(scores**2)):.2f}, "
            f"mean {scores.mean():.2f}"
        )
        print("  mean by mu bin:", scores.mean(axis=0).round(1))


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
