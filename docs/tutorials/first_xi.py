"""
A first correlation function
============================

*Do galaxies lie at random, or do they cluster?*

Pick a galaxy, and look a distance s away from it. If galaxies lay at random, you would find
another there as often as anywhere else. The correlation function xi(s) is the excess over that:
xi = 1 means twice as many neighbours as chance gives, and xi = 0 means no excess.

We will measure it, with error bars, for the galaxies of the 2dFLenS survey.
"""

# %%
# The galaxies
# ------------
# The first call downloads the catalogue, and later calls find it in a cache.

import matplotlib.pyplot as plt
import numpy as np
from astropy.cosmology import FlatLambdaCDM

import astro_xi as ax

galaxies = ax.datasets.load("2dflens")
galaxies

# %%
# Each galaxy has a position on the sky, a redshift, and a weight that the survey gave it. For a
# file of your own, use `Catalog.read <astro_xi.Catalog.read>`. If you publish anything from a
# dataset, cite its makers:

print(ax.datasets.describe("2dflens").citation)

# %%
# The randoms
# -----------
# To see an excess of pairs, we must know how many pairs chance would give. That depends on the
# shape of the survey: a galaxy near an edge has fewer neighbours in the catalogue. So surveys
# publish *randoms*, which are unclustered points with the same edges, holes and spread of redshift.
#
# The randoms must match the galaxies, or xi will be wrong. Look at the two before you measure.

randoms = ax.datasets.load("2dflens_randoms")
report = ax.check(galaxies, randoms)
print(report)
report.plot()

# %%
# The *window* in these panels is the randoms. The galaxies are lumpier, but follow the same outline
# and the same curves.
#
# The measurement
# ---------------
# Two more choices are yours. A cosmology turns redshifts into distances. The bins say at which
# separations to count pairs: here 12 bins from 1 to 60 Mpc/h, evenly spaced in the logarithm.
# ``ax.Mpc_h`` is the unit Mpc/h, in which distances do not depend on the Hubble constant.
#
# ``regions=50`` asks for error bars. The sky is cut into 50 patches, and the error follows from how
# much xi changes when each is left out in turn. This is called a *jackknife*.

cosmology = FlatLambdaCDM(H0=70, Om0=0.3)
bins = ax.Bins(s=np.geomspace(1, 60, 13) * ax.Mpc_h)

result = ax.correlate(galaxies, bins=bins, window=randoms, cosmology=cosmology, regions=50)
result

# %%
# The very first measurement takes some seconds longer, while the pair counter is compiled for your
# processor.
#
# What was counted
# ----------------
# DD is the fraction of all galaxy pairs that falls in each bin. RR is the same for pairs of
# randoms, and DR for pairs of a galaxy and a random. xi is close to DD / RR - 1. The formula that
# is used, that of Landy and Szalay, is less noisy. We can apply it by hand:

dd, dr, rr = (result.counts[name].normalized for name in ("DD", "DR", "RR"))
print(((dd - 2 * dr + rr) / rr).round(2))

# %%
# The answer
# ----------
# Galaxies cluster strongly. The separation at which xi falls to 1 is a common way to say how much:

table = result.to_table()
s, xi = table["s"].value, table["xi"]
correlation_length = np.exp(np.interp(0, -np.log(xi), np.log(s)))
print(f"xi = 1 at s = {correlation_length:.1f} Mpc/h")

# %%
# Save the result, which `Correlation.read <astro_xi.Correlation.read>` loads again, and draw it.

result.write("2dflens_xi.fits", overwrite=True)

# sphinx_gallery_thumbnail_number = 2
axes = result.plot(label="2dFLenS")
axes.axhline(1, color="0.6", linestyle=":")
axes.figure.savefig("2dflens_xi.pdf")
plt.show()

# sphinx_gallery_start_ignore
assert report
assert np.allclose((dd - 2 * dr + rr) / rr, result.xi)
assert (np.diff(xi) < 0).all()
assert 8 < correlation_length < 12
# sphinx_gallery_end_ignore

# %%
# Next, try bins in both s and the angle to the line of sight, with ``ax.Bins(s=..., mu=50)``.
# :doc:`/theory` explains what those show. If a result of your own surprises you, see
# :doc:`/troubleshooting`.
