"""
Your own backend
================

*Would an independent pair counter give the same xi?*

A *backend* is the part of astro_xi that counts pairs. Anyone can add one, as a small package of its
own. We will write one in plain numpy and scipy, install it, test it, and then use it to check the
built-in counter on a simulation.
"""

# %%
# The counter
# -----------
# A backend is a class with two methods. ``declines`` says what it cannot do exactly, and ``count``
# returns the pairs in each bin. It sees only plain arrays: astro_xi deals with units, cosmologies,
# randoms and error bars.
#
# Ours sorts the points along x. It then compares each block of points with the slab of others that
# lies within reach. ``execution.sum`` spreads the blocks over threads.

import subprocess
import sys
import tempfile
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import astro_xi as ax
from astro_xi.testing import check_backend

package = Path(tempfile.mkdtemp())
source = """
import numpy as np
from scipy.spatial.distance import cdist


class Slabs:
    def declines(self, geometry, first, second):
        if geometry.mode != "s" or geometry.period or geometry.curvature:
            return "it counts in s only, in flat and open space"

    def count(self, geometry, first, second, execution):
        ones = first.take(np.argsort(first.positions[:, 0]))
        others = ones if second is None else second.take(np.argsort(second.positions[:, 0]))
        edges, reach = geometry.edges[0], 1.001 * geometry.max_separation
        weighted = ones.weights is not None

        def count_block(start):
            block = ones.take(slice(start, start + 100))
            limits = block.positions[[0, -1], 0] + [-reach, reach]
            low, high = np.searchsorted(others.positions[:, 0], limits)
            slab = others.take(slice(low, high))
            s = cdist(block.positions, slab.positions)
            if second is None:  # a point does not pair with itself
                np.fill_diagonal(s[:, start - low :], np.inf)
            kept = (edges[0] <= s) & (s < edges[-1])  # bins include their lower edge only
            weights = np.outer(block.weights, slab.weights)[kept] if weighted else None
            return np.histogram(s[kept], edges, weights=weights)[0]

        zero = np.zeros(geometry.shape, float if weighted else int)
        return execution.local().sum(count_block, range(0, len(ones.positions), 100), zero)
"""
_ = (package / "xi_slabs.py").write_text(source)

# %%
# The package
# -----------
# One more file makes it a package. The *entry point* at its end tells astro_xi the backend's name,
# and where to find it.

settings = """
[build-system]
requires = ["setuptools>=68"]
build-backend = "setuptools.build_meta"

[project]
name = "xi-slabs"
version = "1.0"

[project.entry-points."astro_xi.backends"]
slabs = "xi_slabs:Slabs"
"""
_ = (package / "pyproject.toml").write_text(settings)

# %%
# You would now run ``pip install .`` in that folder. So as to leave your environment as it is, we
# install into a temporary folder instead. The backend is then found by its name.

target = tempfile.mkdtemp()
subprocess.run([sys.executable, "-m", "pip", "install", "-q", "-t", target, package], check=True)
sys.path.append(target)
print(ax.available_backends())
slabs = ax.get_backend("slabs")

# %%
# The test
# --------
# `~astro_xi.testing.check_backend` tries awkward cases, such as pairs on the very edge of a bin. It
# raises an error if any count is wrong, and returns the cases that the backend accepted. Angles
# work too, because they reach a backend as distances between unit vectors.

print(check_backend(slabs))

# %%
# What it declines, astro_xi will not ask of it:

subhaloes = ax.datasets.load("eagle")[::15]
bins = ax.Bins(s=np.geomspace(0.05, 5, 13) * u.Mpc)
try:
    ax.correlate(subhaloes, bins=bins, window=ax.PeriodicBox(50 * u.Mpc), backend=slabs)
except ax.UnsupportedError as error:
    print(error)

# %%
# The comparison
# --------------
# So we take the cube as an open box. Our backend knows nothing of jackknife regions, and gets error
# bars all the same.

options = {"bins": bins, "window": ax.Box([50, 50, 50] * u.Mpc), "regions": 8}
ours = ax.correlate(subhaloes, backend=slabs, **options)
built_in = ax.correlate(subhaloes, backend="kdtree", **options)
print(ours.counts["DD"].counts)
print("The same counts:", np.array_equal(ours.counts["DD"].counts, built_in.counts["DD"].counts))

axes = built_in.plot(label="kdtree", marker="")
ours.plot(ax=axes, label="slabs", linestyle="")
plt.show()

# sphinx_gallery_start_ignore
assert np.array_equal(ours.counts["DD"].counts, built_in.counts["DD"].counts)
assert np.allclose(ours.samples, built_in.samples)
# sphinx_gallery_end_ignore

# %%
# They agree to the last pair. :doc:`/plugins` has the rest of the protocol, and shows how to add a
# *method*, which replaces the randoms.
