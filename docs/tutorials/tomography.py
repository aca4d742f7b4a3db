"""
Tomographic w(theta), from a mask to a SACC file
================================================

*How do we hand the clustering of a photometric survey to a likelihood code?*

A photometric survey knows each galaxy's redshift only roughly. So it sorts the galaxies into a few
bins of redshift, and measures the angular correlation w(theta) within each bin and between them.
A fit needs all of those, their joint covariance, and each bin's n(z). A SACC file holds the three.
"""

# %%
# The mask and the galaxies
# -------------------------
# We take the outline of the Dark Energy Survey, and fill it with mock galaxies. Each of three thick
# shells of the universe has its own lognormal density.

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import sacc

import astro_xi as ax

mask = ax.datasets.load("des")
mask.plot()

galaxies = ax.mocks.Lognormal(
    12 / u.deg**2, lambda ell: 3e-4 / (1 + ell / 30) ** 1.4, cell_size=0.23 * u.deg
)
shells = [galaxies.draw(mask, rng=seed) for seed in range(3)]

# %%
# Errors in redshift put some galaxies in the wrong bin. Here the bins "near" and "middle" swap a
# fifth of theirs, and "far" is clean. ``shares`` says where each bin's galaxies really lie, which
# gives its n(z).

shares = {"near": [0.8, 0.2, 0], "middle": [0.2, 0.8, 0], "far": [0, 0, 1]}
rng = np.random.default_rng(3)
strays = [rng.random(len(shell)) < 0.2 for shell in shells]
samples = {
    "near": ax.Catalog.concatenate([shells[0][~strays[0]], shells[1][strays[1]]]),
    "middle": ax.Catalog.concatenate([shells[1][~strays[1]], shells[0][strays[0]]]),
    "far": shells[2],
}
nz = {name: ax.RedshiftDistribution([0.2, 0.4, 0.6, 0.8], x) for name, x in shares.items()}

# %%
# Every pair of bins
# ------------------
# One call measures the three auto-correlations and the three cross-correlations. It needs no
# randoms, and works on the mask only once. If each bin had a mask of its own, ``window`` would be a
# dict with the names of the samples.

bins = ax.Bins(theta=np.geomspace(15, 240, 9) * u.arcmin)
vector = ax.correlate_all(samples, bins=bins, window=mask, covariance="analytic")

axes = plt.subplots(layout="constrained")[1]
for other in samples:
    vector["near", other].plot(ax=axes, label=f"near with {other}")
axes.set_yscale("linear")
plt.show()

# %%
# Bins that share a shell are correlated, and the others are not. That makes the cross-correlations
# a test of the redshifts. We expect "near" with "middle" to be 2 x 0.8 x 0.2 = 0.32 of a shell's w,
# and "near" with itself to be 0.8² + 0.2² = 0.68. Their ratio is 0.47.

ratio = vector.derive(lambda w: w["near", "middle"][:4].sum() / w["near", "near"][:4].sum())
value, error = ratio.values[0], ratio.covariance[0, 0] ** 0.5
print(f"{value:.3f} +- {error:.3f}")

# %%
# That error needs the covariance *between* two parts, since both follow the same structures. The
# :ref:`joint matrix <joint-analytic>` has every such block, and took no mocks.

# sphinx_gallery_thumbnail_number = 3
vector.plot("correlation")
plt.show()

# %%
# The file
# --------
# We keep the angles that our model would be trusted at, and write the file. Then we open it as a
# likelihood code would.

vector.cut(theta=(20 * u.arcmin, None)).write("w.sacc", format="sacc", nz=nz, overwrite=True)

saved = sacc.Sacc.load_fits("w.sacc")
theta, w = saved.get_theta_xi("galaxy_density_xi", "near", "middle")
print(list(saved.tracers), saved.covariance.dense.shape)
print("theta in arcminutes:", theta.round(1))

# sphinx_gallery_start_ignore
assert abs(value - 0.32 / 0.68) < 3 * error < 0.15
apart = vector["near", "far"]
assert apart.xi @ apart.inverse_covariance() @ apart.xi < 20
assert np.array_equal(w, vector["near", "middle"].xi[1:])
assert saved.covariance.dense.shape == (42, 42)
# sphinx_gallery_end_ignore
