"""Small sets of points in a cube: two each of data, randoms and shifted randoms."""

import numpy as np

import astro_xi as ax
from support.helpers import cartesian, double_loop

EDGES = np.linspace(0, 12, 7)
SIGNED = ax.Bins(s=EDGES, mu=[-1, -0.3, 0.3, 1])
QUICK = {"backend": "brute", "check": False}


def cube(seed, size, low=(30, 0, 0)):
    return np.random.default_rng(seed).uniform(0, 20, (size, 3)) + low


def normalized(first, second=None, bins=SIGNED, **options):
    pairs = len(first) * (len(first) - 1 if second is None else len(second))
    return double_loop(first, second, bins=bins, **options) / pairs


D, D2, R, R2, S, S2 = (cube(k, size) for k, size in enumerate((150, 120, 400, 350, 300, 280)))

FILES = [cube(10 + k, size) for k, size in enumerate((150, 170, 130))]
AS_DESI = ax.get_method("randoms", split="files", split_above=6)


def joined(files):
    return ax.Catalog.concatenate(map(cartesian, files))
