"""
wp of SDSS galaxies, without a mask
===================================

*Can we reproduce a published measurement from nothing but a list of galaxies?*

Zehavi et al. (2011) measured the clustering of SDSS galaxies, with the survey's detailed mask and
millions of randoms. Our catalogue has only positions and redshifts. We will work out the rest from
the galaxies themselves.
"""

# %%
# The sample
# ----------
# The catalogue is *volume-limited*: it holds the galaxies that are bright enough to be seen
# throughout its volume. We cut it to the redshifts of the paper's sample with M_r < -20.

import warnings

import matplotlib.pyplot as plt
import numpy as np
from astropy.cosmology import FlatLambdaCDM

import astro_xi as ax

galaxies = ax.datasets.load("sdss_main")
sample = galaxies[(galaxies.redshift > 0.02) & (galaxies.redshift < 0.1064)]
sample

# %%
# The window
# ----------
# A *window* says where galaxies could have been observed. In place of randoms, we can give its two
# parts: the footprint on the sky, and the distribution of redshifts, n(z).
#
# `Footprint.infer <astro_xi.Footprint.infer>` takes any large empty patch of sky for a hole in the
# survey. It is a fallback, so prefer the survey's own mask when you have it. The summary says what
# was assumed.
#
# The n(z) is the galaxies' own, so it absorbs some of their clustering along the line of sight. To
# fit a model, above all to the quadrupole, give it :ref:`the same shift <radial-constraint>`.

footprint = ax.Footprint.infer(galaxies)
survey = ax.Survey(footprint, ax.RedshiftDistribution.from_catalog(sample))
survey.plot()
survey

# %%
# The measurement
# ---------------
# A galaxy's own motion adds to its redshift, and so shifts it along the line of sight. To remove
# that, we split each separation into rp across the line of sight and pi along it, and integrate xi
# over pi. The integral is the *projected* correlation function, wp(rp).
#
# The bins and the cosmology are those of the paper.

bins = ax.Bins(
    rp=10 ** (-0.875 + 0.2 * np.arange(14)) * ax.Mpc_h,
    pi=np.linspace(0, 60, 31) * ax.Mpc_h,
)
cosmology = FlatLambdaCDM(H0=70, Om0=0.3)

with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always", ax.XiWarning)
    result = ax.correlate(sample, bins=bins, window=survey, cosmology=cosmology, regions=60)
print(*(x.message for x in said))
result

# %%
# No randoms were drawn. The method, ``factorized``, found the expected pairs from the footprint and
# the n(z). The warning says that this volume is too small for a jackknife of its widest bins, whose
# error bars are therefore :doc:`lower limits </covariance>`.
#
# The comparison
# --------------
# The two measurements share most of their galaxies, so they should agree within their errors.

published = ax.datasets.load("zehavi2011_wp")
ours = result.projected()
sigmas = (ours["wp"] - published["wp"]) / published["wp_error"]
for rp, ratio, sigma in zip(published["rp"], ours["wp"] / published["wp"], sigmas, strict=True):
    print(f"rp = {rp.value:5.2f} Mpc/h: ours / theirs = {ratio:.2f}, off by {sigma:+.1f} sigma")

# %%
# The first bin is the hardest. Two SDSS fibres could not be placed within 55 arcseconds of each
# other, which is about 0.08 Mpc/h at the far end of this sample. The closest pairs therefore depend
# on how a catalogue makes up for the missing redshifts.

# sphinx_gallery_thumbnail_number = 2
axes = result.plot(label="astro_xi, with no mask")
rp, wp, error = (published[name].value for name in ("rp", "wp", "wp_error"))
axes.fill_between(rp, wp - error, wp + error, color="0.8", label="Zehavi et al. (2011)")
axes.legend(frameon=False)
plt.show()

# sphinx_gallery_start_ignore
assert ["not independent" in str(x.message) for x in said] == [True]
assert np.abs(sigmas[1:]).max() < 1
assert np.argmax(np.abs(sigmas)) == 0
# sphinx_gallery_end_ignore
