"""Windows that are not one map times one n(z). Each function draws unclustered points."""

import numpy as np

import astro_xi as ax


def on_sky(ra, dec, z, weight=None):
    table = {"ra": ra, "dec": dec, "z": z, "w": np.ones(len(z)) if weight is None else weight}
    return ax.Catalog.from_table(table, weight="w")


def two_depths(size, seed):
    """A field across RA = 0, whose northern half is deeper."""
    ra, dec, z = np.random.default_rng(seed).random((3, size))
    return on_sky(12 * ra - 6, 12 * dec - 6, 0.3 + 0.2 * z ** np.where(dec > 0.5, 0.7, 1.2))


def wandering_depth(size, seed):
    """The depth changes smoothly, and the weights with both position and redshift."""
    rng = np.random.default_rng(seed)
    ra, dec, z = rng.random((3, 4 * size)) * [[12], [12], [0.2]]
    depth = 0.13 + 0.03 * np.sin(ra) * np.cos(dec / 2)
    kept = np.flatnonzero(rng.random(len(z)) < 1 / (1 + np.exp((z - depth) / 0.02)))[:size]
    return on_sky(ra[kept], dec[kept], 0.3 + z[kept], 1 + (z * dec)[kept])


def grid_of_fields(size, seed, spikes=0):
    """36 equal fields, each with its own n(z). ``spikes`` in each hold 40% of its points."""
    layout, rng = np.random.default_rng(1), np.random.default_rng(seed)
    (a, b), k = layout.uniform(2, 6, (2, 36)), rng.integers(36, size=size)
    z, (x, y) = rng.beta(a[k], b[k]), rng.uniform(0, 1.7, (2, size))
    if spikes:
        peaks = layout.uniform(0.1, 0.9, (100, spikes))
        patch = (2 * (k % 6) + x) // 1.2 * 10 + (2 * (k // 6) + y) // 1.2
        spiked = rng.normal(peaks[patch.astype(int), rng.integers(spikes, size=size)], 0.002)
        z = np.where(rng.random(size) < 0.4, spiked, z)
    return on_sky(2 * (k % 6) + x, 2 * (k // 6) + y, 0.3 + 0.3 * z)
