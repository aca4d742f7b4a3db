"""The figure that opens the README and the manual. Run this from the top of the project."""

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from matplotlib.figure import Figure

import astro_xi as ax

COSMOLOGY = FlatLambdaCDM(H0=70, Om0=0.3)


def measured(galaxies, mask, bins):
    survey = ax.Survey(mask, ax.RedshiftDistribution.from_catalog(galaxies))
    return ax.correlate(galaxies, bins=bins, window=survey, cosmology=COSMOLOGY, regions=60)


def main():
    figure = Figure(figsize=(12, 3.5), layout="constrained")
    left, middle, right = figure.subplots(ncols=3, width_ratios=[1, 0.85, 1])

    galaxies, published = map(ax.datasets.load, ("sdss_main", "zehavi2011_wp"))
    mask = ax.Footprint.infer(galaxies)
    galaxies = galaxies[(galaxies.redshift > 0.02) & (galaxies.redshift < 0.1064)]
    rp, wp, error = (column.value for column in published.itercols())
    left.fill_between(rp, wp - error, wp + error, color="0.8", label="Zehavi et al. (2011)")
    edges = 10 ** (-0.875 + 0.2 * np.arange(14)) * ax.Mpc_h
    bins = ax.Bins(rp=edges, pi=np.linspace(0, 60, 31) * ax.Mpc_h)
    measured(galaxies, mask, bins).plot(ax=left, label="astro_xi", color="C0")
    left.set_title("SDSS main galaxies")

    edges = np.linspace(0, 20, 41) * ax.Mpc_h
    measured(galaxies, mask, ax.Bins(rp=edges, pi=edges)).plot("plane", ax=middle)
    middle.set_title("The same, in two dimensions")

    lrgs, boss = map(ax.datasets.load, ("sdss_lrg", "boss_cmass_north"))
    mask, bins = boss & ax.Footprint.infer(lrgs), ax.Bins(s=np.linspace(20, 164, 19) * ax.Mpc_h)
    measured(lrgs[mask.contains(lrgs)], mask, bins).plot(ax=right, power=2)
    right.set_title("The BAO peak of the SDSS LRGs")
    figure.savefig("docs/_static/sdss.png", dpi=110)


if __name__ == "__main__":
    main()
