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

import matplotlib.pyplot as plt
import numpy as np
from astropy.cosmology import FlatLambdaCDM
from scipy.optimize import curve_fit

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
# we need none. Nor do we need mocks for the errors, which we :doc:`calculate
# </analytic_covariance>` from the window and from the galaxies' own clustering.

fiducial = FlatLambdaCDM(H0=70, Om0=0.3)
bins = ax.Bins(s=np.linspace(20, 164, 19) * ax.Mpc_h)
options = {"bins": bins, "cosmology": fiducial, "covariance": "analytic"}
result = ax.correlate(galaxies, window=survey, **options)
result

# %%
# Another cosmology
# -----------------
# We observe angles and redshifts, and the cosmology turns them into distances. So in another
# cosmology, the peak lands at another separation. Its true size is known from the microwave
# background, which is how the BAO measures the expansion of the universe.
#
# `~astro_xi.Histograms` counts the pairs once, by angle and redshift. Give it the extremes of the
# range that you want, with the likeliest first. Any cosmology in that range then takes a moment,
# and its DD is right to 0.3 of the shot noise.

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
#
# The scale of the peak
# ---------------------
# For the fit we add :doc:`FKP weights </redshifts>`, which favour the sparse far end of the sample.
#
# Our n(z) is the galaxies' own, so it absorbs some of their clustering along the line of sight.
# That changes xi smoothly, and does not move the peak. A fit of the whole shape, or of the
# quadrupole, must give its model :ref:`the same shift <radial-constraint>`.

fkp = survey.fkp_weights(galaxies.redshift, size=len(galaxies), cosmology=fiducial, power=4e4)
weighted = ax.Catalog.from_sky(galaxies.coords, redshift=galaxies.redshift, weight=fkp)
window = ax.Survey(mask, ax.RedshiftDistribution.from_catalog(weighted))
measured = ax.correlate(weighted, window=window, **options)[1:]  # above 28 Mpc/h
s = measured.bins.centers["s"].value

# %%
# The model is a bump 10 Mpc/h wide, on a smooth curve that takes up any offset. ``predict``
# averages the bump over the pairs in each bin.


def model(s, scale, height, a, b, c):
    bump = measured.predict(lambda r: np.exp(-(((r - scale) / 10) ** 2) / 2))
    return height * bump.xi + a + b / s + c / s**2


best, covariance = curve_fit(
    model, s, measured.xi, [100, 0.01, 0, 0, 0], sigma=measured.covariance, absolute_sigma=True
)
scale, error = best[0], covariance[0, 0] ** 0.5
offsets = measured.xi - model(s, *best)
chi2 = offsets @ measured.inverse_covariance() @ offsets
print(f"chi-squared is {chi2:.1f}, for {len(s) - len(best)} degrees of freedom")

measured.plot(power=2).plot(s, s**2 * model(s, *best), color="0.3")
plt.show()

# %%
# Two papers fitted the LRGs of the same survey. They give the distance :math:`D_V` to the sample in
# units of the BAO scale, so our cosmology's :math:`D_V` turns that into Mpc/h.


def volume_distance(z):
    hubble_distance = fiducial.hubble_distance * fiducial.inv_efunc(z)
    return (z * hubble_distance * fiducial.comoving_distance(z) ** 2).value ** (1 / 3) * fiducial.h


scales = {
    "Kazin et al. (2010)": (0.278, volume_distance(0.278) * 0.1389, 0.0043 / 0.1389),
    "Padmanabhan et al. (2012)": (0.35, volume_distance(0.35) / 8.88, 0.17 / 8.88),
    "This fit": (measured.effective_redshift, scale, error / scale),
}
for name, (z, value, fraction) in scales.items():
    print(f"{name:26} z = {z:.2f}: {value:.1f} +- {value * fraction:.1f} Mpc/h")

# sphinx_gallery_start_ignore
assert 2.5 < error < 4
assert 5 < chi2 < 20
assert all(abs(value - scale) < 1.5 * error for _, value, _ in scales.values())
# sphinx_gallery_end_ignore

# %%
# They agree. The papers fit the whole shape that theory predicts, whose scale is about 2% larger
# than the centre of a bump. Padmanabhan et al. also sharpened the peak by :doc:`reconstruction
# </desi>`, which took their error from 3.5% to 1.9%.
