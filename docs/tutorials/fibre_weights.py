"""
Fibre weights and two caps, as in DESI
======================================

*How can we measure close pairs that the telescope could not observe?*

DESI takes each spectrum through an optical fibre, and two targets that are close on the sky compete
for one. So its catalogues lack close pairs. Its cure is to rerun the assignment of fibres many
times on a computer. A pair that is observed in a quarter of the runs then counts four times. These
are the *pairwise inverse probability* weights, or PIP.

We will observe real galaxies with a toy instrument, so that we know the right answer.
"""

# %%
# A toy instrument
# ----------------
# Each fibre patrols one square of sky, 0.1 degrees wide, and picks one target there at random. A
# second pass then revisits half of the squares.

import warnings

import matplotlib.pyplot as plt
import numpy as np
from astropy.cosmology import FlatLambdaCDM

import astro_xi as ax

rng = np.random.default_rng(1)


def assign_fibres(degrees):
    """Return whether each target gets a fibre, in one run. ``degrees`` has rows of RA and Dec."""
    square = ((degrees + rng.random(2)) // 0.1).astype(int) @ [10_000, 1]
    queue = np.lexsort([rng.random(len(square)), square])
    _, starts, sizes = np.unique(square[queue], return_index=True, return_counts=True)
    place = np.arange(len(queue)) - np.repeat(starts, sizes)
    fibres = np.repeat(rng.integers(1, 3, len(sizes)), sizes)
    return (place < fibres)[np.argsort(queue)]


# %%
# Two caps
# --------
# DESI sees the sky on both sides of the Milky Way, and measures each *cap* by itself. Two fields of
# SDSS galaxies will stand in for those.
#
# For each cap we make what DESI publishes. The data are the targets that got a fibre in the real
# run. Each has 128 *bits*, which say whether it got one in each of 128 further runs. The randoms
# come in four files. With DESI's own files, ``Catalog.read(path, bitweights="BITWEIGHTS")`` takes
# the place of this step.

galaxies = ax.datasets.load("sdss_main")
fields = {"east": ([190, 235], [8, 50]), "west": ([135, 180], [8, 50])}
targets, data, randoms = {}, {}, {}
for cap, (ra, dec) in fields.items():
    footprint = ax.Footprint.from_rectangle(ra, dec)
    targets[cap] = found = galaxies[footprint.contains(galaxies)]
    degrees = np.column_stack([found.coords.ra.deg, found.coords.dec.deg])
    fibred, *reruns = (assign_fibres(degrees) for _ in range(129))
    bits = np.packbits(np.transpose(reruns), axis=1)
    data[cap] = ax.Catalog.from_sky(found.coords, redshift=found.redshift, bitweights=bits)[fibred]

    survey = ax.Survey(footprint, ax.RedshiftDistribution.from_catalog(found))
    files = [survey.draw_randoms(2 * len(found), rng=rng) for _ in range(4)]
    randoms[cap] = ax.Catalog.concatenate(files)
    print(f"{cap}: {fibred.mean():.0%} of {len(found)} targets got a fibre")

data["east"]

# %%
# The measurement
# ---------------
# A catalogue that has bits gets PIP weights by itself. To save time, we count the wide pairs of
# randoms within each file only, as DESI does. ``Correlation.combine`` then joins the two caps, with
# their jackknife errors. These fields are small, so those errors are only a rough guide, and we
# silence the warning that says so.

cosmology = FlatLambdaCDM(H0=70, Om0=0.3)
bins = ax.Bins(rp=np.geomspace(0.1, 20, 13) * ax.Mpc_h, pi=np.linspace(0, 40, 9) * ax.Mpc_h)
method = ax.get_method("randoms", split="files", split_above=2 * ax.Mpc_h)


def measure(catalogs, **options):
    options |= {"bins": bins, "cosmology": cosmology, "method": method, "regions": 25}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the regions are not independent")
        caps = [ax.correlate(catalogs[cap], window=randoms[cap], **options) for cap in fields]
        return ax.Correlation.combine(caps)


weighted = measure(data)
weighted

# %%
# For comparison we measure all the targets, which a real survey cannot, and the observed galaxies
# without their bits.

truth = measure(targets)
bare = {cap: ax.Catalog.from_sky(x.coords, redshift=x.redshift) for cap, x in data.items()}
unweighted = measure(bare)

# %%
# Without weights, about half of the signal is missing in the first bins. The loss reaches far
# beyond the patrol area, which is about 0.4 Mpc/h wide here, because crowded clusters lose the most
# galaxies. The weights restore it.

figure, (top, bottom) = plt.subplots(
    nrows=2, sharex=True, height_ratios=[2, 1], figsize=(5.5, 5.2), layout="constrained"
)
true_wp = truth.projected()
truth.plot(ax=top, power=1, label="all targets", color="k", marker="")
for result, label in ((unweighted, "with fibres, no weights"), (weighted, "with PIP weights")):
    result.plot(ax=top, power=1, label=label, linestyle="")
    ratio = result.projected()["wp"] / true_wp["wp"]
    bottom.plot(true_wp["rp"].value, ratio, marker=".")
bottom.axhline(1, color="k", linewidth=1)
bottom.set(xlabel=top.get_xlabel(), ylabel="ratio to all targets")
top.label_outer()
plt.show()

# sphinx_gallery_start_ignore
assert np.abs(ratio - 1).max() < 0.08
assert 0.4 < unweighted.projected()["wp"][0] / true_wp["wp"][0] < 0.6
# sphinx_gallery_end_ignore

# %%
# DESI has a second cure, for large scales: it leaves out every pair that is closer than 0.05
# degrees, from the measurement and from the model. For that, pass
# ``pairs=ax.PairRule(min_theta=0.05 * u.deg)``. :doc:`/pair_rules` explains both cures, and
# :doc:`/desi` runs DESI's own files from one short configuration.
