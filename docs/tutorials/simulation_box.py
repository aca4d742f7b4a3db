"""
A simulation, in real and redshift space
========================================

*How do the motions of galaxies distort what a survey sees?*

A survey infers each distance from a redshift, and a galaxy's own motion adds to that. The map that
results is said to be in *redshift space*. In a simulation we know the true positions, in *real
space*, so we can compare the two.
"""

# %%
# Real space
# ----------
# These are the subhaloes of the EAGLE simulation: the clumps of dark matter that galaxies live in.
# Its box is periodic, so that what leaves through one face comes back through the opposite one.
# With no edges, the expected pairs follow from the volume of a shell, and no randoms are needed.

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.cosmology import FlatLambdaCDM
from scipy.ndimage import gaussian_filter

import astro_xi as ax

subhaloes = ax.datasets.load("eagle")
box = ax.PeriodicBox(50 * u.Mpc)
bins = ax.Bins(s=np.geomspace(0.1, 15, 16) * u.Mpc, mu=50)

real = ax.correlate(subhaloes, bins=bins, window=box)
real

# %%
# mu is the cosine of the angle between a pair and the line of sight, which in a box is the z axis.
# The table gives the *multipoles*: xi_0 is the mean of xi over directions, and xi_2 says how much
# it is stretched along the line of sight. Here xi_2 is small beside xi_0.
#
# Velocities
# ----------
# A simulation normally gives you velocities. This file has none, so we model them, in two parts.
# Matter falls towards dense regions, at a speed that linear theory gives from the density. And
# within clusters it moves at random, faster where it is denser. Skip this step with your own data.

cosmology = FlatLambdaCDM(H0=67.77, Om0=0.307)
cells = tuple((subhaloes.positions.value % 50).astype(int).T)  # of 1 Mpc
density = np.zeros((50, 50, 50))
np.add.at(density, cells, 50**3 / len(subhaloes))

k = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(50)] * 3, indexing="ij")
k_squared = np.maximum(sum(x**2 for x in k), 1e-9)
smoothed = np.fft.fftn(gaussian_filter(density, 2, mode="wrap"))
displacement = np.fft.ifftn(1j * k[2] / k_squared * smoothed).real * u.Mpc
infall = cosmology.Om0**0.55 * cosmology.H0 * displacement[cells]

dispersion = np.minimum(30 * np.sqrt(density[cells]), 300) * u.km / u.s
velocities = infall + dispersion * np.random.default_rng(1).normal(size=len(subhaloes))
print(f"The rms velocity along z is {velocities.std():.0f}")

# %%
# Redshift space
# --------------
# `~astro_xi.PeriodicBox.redshift_space` moves each object along z by its velocity over the Hubble
# rate, and wraps it back into the box.

observed = box.redshift_space(subhaloes, velocities, redshift=0, cosmology=cosmology)
distorted = ax.correlate(observed, bins=bins, window=box)

figure, (left, right) = plt.subplots(ncols=2, figsize=(9.5, 3.8), layout="constrained")
for result, label in ((real, "real space"), (distorted, "redshift space")):
    result.plot("xi", ax=left, label=label)
    result.plot("multipoles", ax=right, ells=2, label=label)

# %%
# Random motions pull close pairs apart, so xi is much lower at small separations. They also make
# the quadrupole positive there. Farther out the infall wins, and the quadrupole is negative.
#
# Both effects show in two dimensions, with rp across the line of sight and pi along it. In real
# space the contours are round, apart from the chance shapes of a few large clusters. In redshift
# space the centre is drawn out into a "finger of God", and the outer contours are squashed.

edges = np.linspace(0, 10, 41) * u.Mpc
grid = ax.Bins(rp=edges, pi=edges)

# sphinx_gallery_thumbnail_number = 2
figure, panels = plt.subplots(ncols=2, figsize=(9.5, 3.9), layout="constrained")
for axes, title, catalog in zip(panels, ("real", "redshift"), (subhaloes, observed), strict=True):
    ax.correlate(catalog, bins=grid, window=box).plot("plane", ax=axes)
    axes.set_title(f"{title} space")
plt.show()

# sphinx_gallery_start_ignore
before, after = real.multipoles(), distorted.multipoles()
assert after["xi_0"][0] < before["xi_0"][0] / 2
assert after["xi_2"][5] > 0 > after["xi_2"][-1]
# sphinx_gallery_end_ignore
