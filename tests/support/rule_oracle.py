"""Pair rules from their definitions, with Python's integers and no code of the package."""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np

import astro_xi as ax
from support.helpers import histogram, separations


class Sample(NamedTuple):
    positions: np.ndarray
    weights: np.ndarray
    words: np.ndarray | None

    @property
    def catalog(self):
        return ax.Catalog.from_cartesian(self.positions, weight=self.weights, bitweights=self.words)

    @property
    def strings(self):
        width = 8 * self.words.itemsize
        return [
            sum((int(word) % 2**width) << (width * k) for k, word in enumerate(row))
            for row in self.words
        ]

    def take(self, rows):
        return Sample(*(None if x is None else x[rows] for x in self))


def sample(rng, size, *, dtype="<i8", words=2, chance=0.15, bits=True):
    """A cube near the observer, with some repeated positions and sparse bits."""
    positions = rng.uniform(0, 20, (size, 3)) + np.array([25, -10, -5])
    positions[-5:] = positions[:5]
    flags = rng.random((size, 8 * words * np.dtype(dtype).itemsize))
    packed = np.packbits(flags < chance * rng.uniform(0.3, 2, (size, 1)), axis=1).view(dtype)
    return Sample(positions, rng.uniform(0.5, 2, size), packed if bits else None)


def pip_terms(first, second, pip):
    """Return each pair's factor in the counts, and in the norm."""
    stored = next(8 * x.words[0].nbytes for x in (first, second) if x.words is not None)
    runs = pip.realizations or stored + 1

    def f(c):
        return runs / (pip.offset + c) if pip.offset + c else pip.default

    @cache
    def g(c1, c2):
        n, k1, k2 = runs - pip.offset - pip.always, c1 - pip.always, c2 - pip.always
        shared = range(min(k1, k2) + 1)
        return sum(
            f(pip.always + k) * comb(k1, k) * comb(n - k1, k2 - k) / comb(n, k2) for k in shared
        )

    def terms(a, b):
        c1, c2, both = a.bit_count(), b.bit_count(), (a & b).bit_count()
        if pip.normalization != "counter":
            return f(both), g(c1, c2) if pip.normalization == "total" else f(both)
        is_default = pip.offset + both == 0
        return f(both) if is_default else f(both) * f(c1) * f(c2) / g(c1, c2), f(c1) * f(c2)

    if first.words is None or second.words is None:
        own = [
            np.ones(len(x.weights)) if x.words is None else [f(a.bit_count()) for a in x.strings]
            for x in (first, second)
        ]
        return np.outer(*own), np.outer(*own)
    others = second.strings
    return np.moveaxis([[terms(a, b) for b in others] for a in first.strings], -1, 0)


def angles(first, second):
    """In degrees, from the cross product, which keeps small ones."""
    sines = np.linalg.norm(np.cross(first[:, None], second[None]), axis=-1)
    return np.degrees(np.arctan2(sines, first @ second.T))


def ruled_loop(first, second=None, *, bins, rule, los="midpoint", period=None, keep=True):
    """Return the counts, the norm and the summed separation. ``keep`` flags pairs."""
    other, auto = second or first, second is None
    weights = in_norm = np.outer(first.weights, other.weights) * keep
    if first.words is not None or other.words is not None:
        weights, in_norm = weights * pip_terms(first, other, rule.pip or ax.PIP())
    s, rp, pi = separations(first.positions, other.positions, los, period)
    theta = angles(first.positions, other.positions)
    if rule.upweights is not None:
        nodes = rule.upweights.theta.to_value("deg")
        versines = (np.sin(np.radians(x) / 2) ** 2 for x in (theta, nodes))
        factors = np.interp(*versines, rule.upweights.values)
        weights = weights * np.where((nodes[0] <= theta) & (theta < nodes[-1]), factors, 1)
    if rule.min_theta is not None:
        weights = weights * (theta >= rule.min_theta.to_value("deg"))
    if rule.min_rp is not None:
        weights = weights * (rp >= rule.min_rp)
    s = theta if bins.theta is not None else s
    lengths = rp if bins.rp is not None else s
    counts, summed = (
        histogram(bins, s, rp, pi, x, auto=auto) for x in (weights, weights * lengths)
    )
    return counts, in_norm.sum() - auto * np.trace(in_norm), summed


def assert_matches(found, expected):
    counts, norm, summed = expected
    np.testing.assert_allclose(
        found.counts, counts, rtol=1e-10
    )  # a small angle's cosine has 11 digits
    np.testing.assert_allclose(found.norm, norm, rtol=1e-12)
    if found.mean_separation is not None:
        means = summed / np.where(counts != 0, counts, np.nan)
        np.testing.assert_allclose(np.asarray(found.mean_separation), means, rtol=1e-10, atol=1e-13)
