"""RR of a mask beside that of randoms drawn in its exact shapes; and the manual's pictures."""

import argparse

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from workloads import best_of

import astro_xi as ax
from astro_xi.datasets import load

RANDOMS, SETS = 1_500_000, 4


def sdss():
    return load("sdss_dr6_window").without(load("sdss_dr6_veto"))


def starry_des():
    des, radii = load("des"), np.random.default_rng(0).uniform(0.5, 5, 200_000)
    return des.without(
        ax.Footprint.from_circles(des.draw_randoms(len(radii), rng=1), radii * u.arcmin)
    )


def map_alone(mask):
    full = np.zeros(12 * mask.nside**2, np.float32)
    full[mask.pixels] = mask.values
    return ax.Footprint(full)


def terms():
    for mask, arcmin in (
        (sdss(), np.geomspace(0.1, 30, 7)),
        (starry_des(), np.geomspace(0.5, 150, 7)),
    ):
        bins = ax.Bins(theta=arcmin * u.arcmin)
        sets = (mask.draw_randoms(RANDOMS, rng=10 + seed) for seed in range(SETS))
        counted = np.array([ax.count_pairs(x, bins=bins).normalized for x in sets])
        seconds, found = best_of(lambda x=mask, y=bins: ax.expected_pairs(x, bins=y), 1)
        columns = {
            "from arcmin": arcmin[:-1],
            "mask / randoms - 1": found.normalized / counted.mean(0) - 1,
            "stated error": found.error / found.counts,
            "noise of randoms": counted.std(0, ddof=1) / counted.mean(0) / np.sqrt(SETS),
            "its map alone": ax.expected_pairs(map_alone(mask), bins=bins).normalized
            / counted.mean(0)
            - 1,
        }
        table = Table(columns)
        table.round(5)
        print(f"{mask}: {seconds:.1f} s", table, sep="\n")


def pictures():
    patch = ax.Footprint.from_rectangle([316, 319], [8.5, 10.5])
    plane = ax.Footprint.from_rectangle([0, 360], [-25, 25], frame="galactic")
    shown = {
        "SDSS DR6 polygons, less their veto, & a rectangle": sdss() & patch,
        "A healsparse map of SDSS DR8": load("sdss_dr8_patch"),
        "SDSS's MOC | DES's polygons, less the Galaxy": (
            load("sdss_dr9_imaging") | load("des")
        ).without(plane),
        "Inferred from 120,606 SDSS galaxies": ax.Footprint.infer(load("sdss_main")),
    }
    figure = Figure(figsize=(11, 7), layout="constrained")
    for axes, (title, mask) in zip(figure.subplots(2, 2).flat, shown.items(), strict=True):
        mask.plot(ax=axes).set_title(title)
    figure.savefig("docs/_static/masks.png", dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["terms", "pictures"])
    {"terms": terms, "pictures": pictures}[parser.parse_args().case]()
