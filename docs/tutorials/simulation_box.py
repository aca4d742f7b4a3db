"""
A simulation, in real and redshift space
========================================

*How do the motions of galaxies distort what a survey sees?*

A survey infers each distance from a redshift, and a galaxy's own motion adds to that. The map that
results is said to be in *redshift space*. In a simulation we know the true positions, in *real
space*, so we can compare the two. We then measure pairwise velocities, a marked correlation, the
one-halo and two-halo terms, and the lensing signal.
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
displacement = np.stack([np.fft.ifftn(1j * x / k_squared * smoothed).real for x in k], -1) * u.Mpc
infall = cosmology.Om0**0.55 * cosmology.H0 * displacement[cells]

rng = np.random.default_rng(1)
dispersion = np.minimum(30 * np.sqrt(density[cells]), 300) * u.km / u.s
velocities = infall + dispersion[:, None] * rng.normal(size=(len(subhaloes), 3))
print(f"The rms velocity along z is {velocities[:, 2].std():.0f}")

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

# %%
# Pairwise velocities
# -------------------
# We can also measure the two motions directly. Give a catalogue a ``velocity``, and
# `~astro_xi.pair_velocities` finds how fast the members of a pair move apart: the mean and the
# dispersion in each bin. An average over pairs needs no window, only the box's ``period``. One
# subhalo in ten is enough here.

positions = subhaloes.positions[::10]
moving = ax.Catalog.from_cartesian(positions, velocity=velocities[::10])
radial = ax.Bins(s=np.geomspace(0.1, 10, 13) * u.Mpc)
motions = ax.pair_velocities(moving, bins=radial, period=box)

axes = plt.subplots(figsize=(5.5, 3.8), layout="constrained")[1]
for column in ("mean", "dispersion"):
    axes.plot(motions["s"], motions[column], "o-", label=column)
axes.axhline(0, color="grey", linewidth=0.5)
axes.set(xscale="log", xlabel="s [Mpc]", ylabel="radial relative velocity [km/s]")
axes.legend(frameon=False)
plt.show()

# %%
# The mean is negative, so pairs approach each other: that is the infall. The Hubble flow is not
# included. Close pairs are mostly in clusters, where the dispersion is far larger than the mean.
#
# A marked correlation
# --------------------
# *Do galaxies with close neighbours differ from the rest?* Give each a ``value``, or *mark*.
# `~astro_xi.correlate_values` averages the product of the two marks over the pairs in each bin, and
# ``normalize=True`` divides that by its average over all pairs. We make up a rate of star formation
# that is lower in dense places. As a control, we shuffle the same rates among the galaxies.

rate = rng.lognormal(sigma=0.5, size=len(positions)) / density[cells][::10] ** 0.2

axes = plt.subplots(figsize=(5.5, 3.8), layout="constrained")[1]
marked = {}
for label, marks in (("star formation", rate), ("shuffled", rng.permutation(rate))):
    catalog = ax.Catalog.from_cartesian(positions, value=marks)
    marked[label] = ax.correlate_values(catalog, bins=radial, period=box, normalize=True)
    marked[label].plot(ax=axes, label=label)
axes.set_ylabel("marked correlation")
plt.show()

# %%
# Marks that have nothing to do with position give 1. Our rates give about half of that within
# 1 Mpc, since close pairs form few stars, and approach 1 farther out.
#
# One halo and two
# ----------------
# Two galaxies are either in the same halo or in different ones, which splits xi into a *one-halo*
# and a *two-halo* term. The file does not say which halo a subhalo is in, so we make up a
# catalogue. It has 3,000 haloes, centred on subhaloes picked at random. Each holds 20 points in a
# Gaussian ball, and a point's ``group`` is the number of its halo.

centres = rng.choice(subhaloes.positions.value, 3000, replace=False) * u.Mpc
halo = np.repeat(np.arange(3000), 20)
sigma = 0.1 * u.Mpc
points = centres[halo] + sigma * rng.normal(size=(len(halo), 3))
members = ax.Catalog.from_cartesian(points, group=halo)

shells = ax.Bins(s=np.geomspace(0.03, 5, 16) * u.Mpc)
total = ax.correlate(members, bins=shells, window=box)
one = ax.correlate(members, bins=shells, window=box, pairs=ax.PairRule(groups="same"))
two = ax.correlate(members, bins=shells, window=box, pairs=ax.PairRule(groups="different"))

s = total.to_table()["s"]
axes = plt.subplots(figsize=(5.5, 3.8), layout="constrained")[1]
for label, result, style in (("all", total, "k"), ("one halo", one, "o"), ("two haloes", two, "s")):
    axes.loglog(s, 1 + result.xi, style, label=label)
axes.set(xlabel="s [Mpc]", ylabel=r"$1 + \xi$", ylim=(0.5, None))
axes.legend(frameon=False)
plt.show()

# %%
# It is the pairs that add up, and they are in proportion to 1 + xi. So the terms add up as
# xi = xi_1h + xi_2h + 1. Beyond the size of a halo no pair shares one, and xi_1h is -1, not 0.

print("The terms add up:", np.allclose(total.xi, one.xi + two.xi + 1))
print("xi_1h in the last bin:", one.xi[-1])

# %%
# The lensing signal
# ------------------
# The mass around a galaxy distorts the images of those behind it. That measures Delta Sigma: the
# mean surface density within a projected radius R, less the density at R. `~astro_xi.delta_sigma`
# predicts it from lenses and particles, whose weights are their masses. Our lenses are the centres
# of the haloes, and our particles their points, with a made-up mass of 1e12 suns for each halo.

mass = 1e12 * u.Msun
lenses = ax.Catalog.from_cartesian(centres, group=np.arange(3000))
particles = ax.Catalog.from_cartesian(points, weight=mass / 20, group=halo)

annuli = ax.Bins(s=np.geomspace(0.05, 3, 15) * u.Mpc)
signal = ax.delta_sigma(lenses, particles, bins=annuli, window=box)
own = ax.delta_sigma(lenses, particles, bins=annuli, window=box, pairs=ax.PairRule(groups="same"))
signal["s", "delta_sigma"][:3]

# %%
# The result has the unit of the masses over that of the bins squared, and astropy converts it to
# the usual solar masses per square parsec. Lengths are comoving. For a lens's own halo we know the
# answer, which is that of a Gaussian ball.

R = signal["s"]
x = (R / sigma) ** 2 / 2
exact = mass / (np.pi * R**2) * (1 - (1 + x) * np.exp(-x))

axes = plt.subplots(figsize=(5.5, 3.8), layout="constrained")[1]
axes.loglog(R, signal["delta_sigma"].to("Msun / pc2"), "s", label="all the mass")
axes.loglog(R, own["delta_sigma"].to("Msun / pc2"), "o", label="the lens's own halo")
axes.loglog(R, exact.to("Msun / pc2"), "k", label="a Gaussian ball")
axes.set(xlabel="R [Mpc]", ylabel=r"$\Delta\Sigma$ [$M_\odot$ / pc$^2$]")
axes.legend(frameon=False)
plt.show()

# %%
# Outside the halo its own signal falls as that of a point mass, M / (pi R^2), and by 3 Mpc the
# neighbouring haloes give most of the total. :doc:`/values` has the formulas of these four
# measurements. For their errors, add ``regions=``.

# sphinx_gallery_start_ignore
before, after = real.multipoles(), distorted.multipoles()
assert after["xi_0"][0] < before["xi_0"][0] / 2
assert after["xi_2"][5] > 0 > after["xi_2"][-1]
assert (motions["mean"][4:] < 0).all()
assert (motions["dispersion"][:4] > 5 * abs(motions["mean"][:4])).all()
assert np.allclose(marked["shuffled"].xi, 1, atol=0.05)
assert np.allclose(marked["star formation"].xi[:6], 0.5, atol=0.1)
assert 0.85 < marked["star formation"].xi[-1] < 1.05
assert np.allclose(total.xi, one.xi + two.xi + 1, rtol=1e-12)
assert one.xi[-1] == -1
assert u.allclose(own["delta_sigma"][3:], exact[3:], rtol=0.05)
assert u.allclose(own["delta_sigma"][-1], mass / (np.pi * R[-1] ** 2), rtol=0.03)
assert signal["delta_sigma"][-1] > 3 * own["delta_sigma"][-1]
# sphinx_gallery_end_ignore
