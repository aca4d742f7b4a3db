"""The covariance of a periodic box whose xi is a sum of Gaussians, with no Fourier transform.

C_ab = (2 / V) int int f_a(r) f_b(r') [xi * xi + (2 / n) xi](r - r') + the shot noise. Those kernels
are Gaussians too, so the azimuth has a closed form, and the rest is a double sum over nodes.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import i0e


class Blobs:
    """Each is (height, width across the line of sight, width along it)."""

    def __init__(self, *blobs):
        self.blobs = blobs

    def xi(self, s, mu):
        rp, pi = s * np.sqrt(1 - mu**2), s * mu
        return sum(h * np.exp(-((rp / a) ** 2 + (pi / b) ** 2) / 2) for h, a, b in self.blobs)

    def power(self, k, mu):
        across, along = k**2 * (1 - mu**2), (k * mu) ** 2
        return sum(
            h * (2 * np.pi) ** 1.5 * a * a * b * np.exp(-(across * a * a + along * b * b) / 2)
            for h, a, b in self.blobs
        )

    def scaled(self, factor):
        return Blobs(*[(h * factor, a, b) for h, a, b in self.blobs])

    def convolved(self, other):
        found = []
        for h1, a1, b1 in self.blobs:
            for h2, a2, b2 in other.blobs:
                a, b = np.hypot(a1, a2), np.hypot(b1, b2)
                found.append(
                    (h1 * h2 * (2 * np.pi) ** 1.5 * (a1 * a2 / a) ** 2 * b1 * b2 / b, a, b)
                )
        return Blobs(*found)

    def between_rings(self, rp, pi):
        """Return the mean over the azimuth, for every two nodes."""
        across, along, product = (rp - rp[:, None]) ** 2, (pi - pi[:, None]) ** 2, np.outer(rp, rp)
        return sum(
            h * np.exp(-(across / a**2 + along / b**2) / 2) * i0e(product / a**2)
            for h, a, b in self.blobs
        )


def _rule(edges, count):
    x, w = leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (x + 1)).ravel(), (halves * w).ravel()


def nodes(bins, count=(5, 4)):
    """Return rp, pi and the volume of nodes with both signs of pi, and each bin's mean of them."""
    first, second = (*bins.values, np.linspace(0, 1, 2))[:2]
    signed = second if second[0] < 0 else np.append(-second[:0:-1], second)
    (x, dx), (y, dy) = _rule(first, count[0]), _rule(signed, count[1])
    rows, columns = np.searchsorted(first, x), np.searchsorted(second, y if second[0] else abs(y))
    index = np.add.outer((rows - 1) * (len(second) - 1), columns - 1).ravel()
    x, y, areas = np.repeat(x, len(y)), np.tile(y, len(x)), np.outer(dx, dy).ravel()
    if bins.pi is None:
        x, y, areas = x * np.sqrt(1 - y**2), x * y, areas * x / np.sqrt(1 - y**2)
    volumes = 2 * np.pi * x * areas
    means = (np.arange(index.max() + 1)[:, None] == index) * volumes
    return x, y, volumes, means / means.sum(axis=1, keepdims=True)


def covariance(bins, volume, first, cross, second, noise, count=(5, 4)):
    """``noise`` holds 1 / n of the first sample, of the shared objects, and of the second."""
    rp, pi, volumes, means = nodes(bins, count)
    mirrored = np.arange(len(rp)).reshape(count[0] * bins.shape[0], -1)[:, ::-1].ravel()
    shot = np.diag((1 + cross.xi(np.hypot(rp, pi), pi / np.hypot(rp, pi))) / volumes)

    def half(one, two, n1, n2):
        blobs = (*one.convolved(two).blobs, *one.scaled(n2).blobs, *two.scaled(n1).blobs)
        return Blobs(*blobs).between_rings(rp, pi) + n1 * n2 * shot

    kernel = half(first, second, noise[0], noise[2])
    kernel += half(cross, cross, noise[1], noise[1])[:, mirrored]
    return means @ kernel @ means.T / volume


def auto_covariance(bins, volume, size, model, count=(5, 4)):
    return covariance(bins, volume, model, model, model, [volume / size] * 3, count)


def misfit(found, expected):
    """Return the largest difference of two matrices, relative to the diagonal."""
    errors = np.sqrt(np.diag(expected))
    return np.abs((found - expected) / np.outer(errors, errors)).max()
