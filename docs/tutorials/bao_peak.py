"""
The BAO peak, in two cosmologies
================================

*Can we see the sound waves of the early universe in the positions of galaxies?*

Before atoms formed, sound waves carried matter outwards from every dense spot. They stopped after
about 100 Mpc/h. So galaxies are still a little more likely to lie that far apart, and xi has a
small peak there. These are the baryon acoustic oscillations, or BAO. The peak was found in the
luminous red galaxies (LRGs) of SDSS, which we will use.
"""

# %%
# The galaxies and the mask
# -------------------------
# LRGs are bright, so they map a large volume. The mask that we have is that of BOSS, a later survey
# of the same sky.

import warnings

import matplotlib.pyplot as plt
import numpy as np
from astropy.cosmology import FlatLambdaCDM

import astro_xi as ax

lrgs = ax.datasets.load("sdss_lrg")
boss = ax.datasets.load("boss_cmass_north")


def within(mask):
    """Return the LRGs in a mask, and the window made of that mask and their n(z)."""
    inside = lrgs[mask.contains(lrgs)]
    return inside, ax.Survey(mask, ax.RedshiftDistribution.from_catalog(inside))


print(ax.check(*within(boss)))

# %%
# The mask does not fit: BOSS covered some sky that these galaxies do not. That matters, because the
# peak is only about 0.01 high. So we keep the part of the mask that the LRGs fill.

mask = boss & ax.Footprint.infer(lrgs)
galaxies, survey = within(mask)
print(f"{len(galaxies)} galaxies in {mask.area / boss.area:.0%} of the mask")
print(ax.check(galaxies, survey))
survey.plot()

# %%
# The peak
# --------
# At these separations, randoms would cost far more time than the galaxies. With a mask and an n(z)
# we need none.

fiducial = FlatLambdaCDM(H0=70, Om0=0.3)
bins = ax.Bins(s=np.linspace(20, 164, 19) * ax.Mpc_h)

with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always", ax.XiWarning)
    result = ax.correlate(galaxies, bins=bins, window=survey, cosmology=fiducial, regions=100)
print(*(x.message for x in said))
result

# %%
# The warning is usual at these scales. A jackknife gives rough error bars here, and a fit of the
# BAO needs :doc:`mocks </covariance>`.
#
# Another cosmology
# -----------------
# We observe angles and redshifts, and the cosmology turns them into distances. So in another
# cosmology, the peak lands at another separation. Its true size is known from the microwave
# background, which is how the BAO measures the expansion of the universe.
#
# `~astro_xi.Histograms` counts the pairs once, by angle and redshift. Give it the extremes of the
# range that you want, with the likeliest first. Any cosmology in that range then takes a moment,
# and no pair is counted again. The price is a small error, which grows with the change of
# cosmology. Here it is about a twentieth of the peak's height.

dense = FlatLambdaCDM(H0=70, Om0=1.0)  # matter alone, with no dark energy
histograms = ax.Histograms.build(galaxies, bins=bins, window=survey, cosmologies=[fiducial, dense])
other = histograms.correlate(dense)

z = np.median(galaxies.redshift)
across = dense.comoving_distance(z) / fiducial.comoving_distance(z)
along = fiducial.H(z) / dense.H(z)
shrinkage = float(across**2 * along) ** (1 / 3)
print(f"At z = {z:.2f}, separations should shrink by a factor of {shrinkage:.2f}")

# %%
# Multiplying xi by s squared makes the peak easier to see. The curve dips near 80 Mpc/h, and then
# climbs to the peak at just over 100. In the other cosmology the whole pattern moves inwards. The
# grey line is the first curve, shrunk by the predicted factor.

# sphinx_gallery_thumbnail_number = 2
figure, (left, right) = plt.subplots(ncols=2, figsize=(9.5, 3.8), layout="constrained")
s = bins.centers["s"].value
left.plot(shrinkage * s, (shrinkage * s) ** 2 * result.xi, color="0.75", linewidth=3)
result.plot(ax=left, power=2, label=r"$\Omega_m = 0.3$")
other.plot(ax=left, power=2, label=r"$\Omega_m = 1$", linestyle="")
result.plot("correlation", ax=right)
plt.show()

# sphinx_gallery_start_ignore
assert ["not independent" in str(x.message) for x in said] == [True]
assert s[np.argmin((s**2 * result.xi)[s < 140])] == 80
assert s[s > 75][np.argmax(result.xi[s > 75])] == 104
assert np.allclose(other.xi, histograms.correlate(dense, exact=True).xi, rtol=0, atol=1e-3)
predicted = np.interp(s, shrinkage * s, (shrinkage * s) ** 2 * result.xi)
assert np.allclose((s**2 * other.xi)[s < 60], predicted[s < 60], rtol=0.1)
assert not ax.check(*within(boss))
assert ax.check(galaxies, survey)
# sphinx_gallery_end_ignore

# %%
# The right panel shows that neighbouring bins rise and fall together. A fit must therefore use the
# whole :doc:`covariance </covariance>`, and not only the error bars.
#
# Beyond the peak, theory expects xi to fall to zero, and ours stays high. Since those bins move
# together, one chance fluctuation can lift them all. So can an error in the window, and this
# catalogue has no weights for its completeness. A measurement for a paper would need those.
