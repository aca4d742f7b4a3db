"""A lognormal density on a Cartesian mesh (Coles and Jones 1991).

If g is Gaussian with covariance ln(1 + xi), then exp(g - var(g) / 2) has mean 1 and covariance xi.
It is constant within a cell, and the mesh is shifted at random. So between the lags of the mesh,
the points' xi is exactly the multilinear interpolation of that of the cells.

Spectra and covariances are even along each axis, so only one octant of them is held.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, Floats, sums_by_index
from .._util.deferred import fft, ndimage
from ..backends.execution import thread_count
from ..errors import InputError, warn
from ..prepared import PreparedWindow
from .memory import check_memory, check_points

# The k = 0 mode of an open mesh stands for all longer waves, with the power at this fraction of the
# fundamental. Sums over modes then give the xi of P = k^-2 with no offset, since the
# regularised sum of 1 / n^2 over the cubic lattice is -8.914. Other slopes need nearly the same.
_ZERO_MODE = 8.914**-0.5
_NEGLIGIBLE_XI = 1e-3  # between opposite faces; relative to the variance, if that is below 1
_MOST_EXCESS = 1.5  # of 1 + xi(0) over the target's, without a warning
_BYTES_PER_CELL = 32  # the arrays take up to 23, and the FFT has its own

# The true xi is tabulated on meshes of this side, out to this lag. Each has cells this many times
# wider than the one before.
_TABLE_SIDE, _TABLE_REACH, _COARSER = 160, 64, 4
_AZIMUTHS = (np.arange(12) + 0.5) * np.pi / 48  # by symmetry, 45 degrees are enough


def log_covariance(xi: Floats) -> Floats:
    """Return ln(1 + xi), the covariance of the Gaussian field."""
    if not xi.min() > -1:
        raise InputError(
            f"this power gives xi = {xi.min():.3g}, but a density has xi > -1; "
            "raise cell_size, or lower the power, bias or growth_rate"
        )
    return np.log1p(xi)


def clipped(spectrum: Floats, weights: Floats) -> Floats:
    """Set negative Gaussian power to 0. The field's variance is the sum of weights times power."""
    if (excess := np.exp((weights * np.maximum(-spectrum, 0)).sum())) > _MOST_EXCESS:
        warn(
            f"no lognormal field has this power: the mocks' 1 + xi(0) is {excess:.2g} times too "
            "high, as binned_xi shows; raise cell_size, or lower the power or the bias"
        )
    return np.maximum(spectrum, 0)


def poisson_cells(means: Array, rng: np.random.Generator) -> Array:
    """Return the flat index of each point's cell, for Poisson counts with these means."""
    # Most cells are empty, so this is quicker than a draw for each.
    totals = np.cumsum(means, dtype=np.float64)
    return np.searchsorted(totals, np.sort(rng.uniform(0, totals[-1], rng.poisson(totals[-1]))))


def _interpolated(table: Floats, lags: list[Floats]) -> Floats:
    return ndimage.map_coordinates(table, np.broadcast_arrays(*lags), order=1, mode="nearest")


class Mesh(NamedTuple):
    shape: tuple[int, ...]
    cell: tuple[float, ...]
    periodic: bool = False

    def wavenumbers(self) -> list[Floats]:
        axes = (2 * np.pi * fft.rfftfreq(n, x) for n, x in zip(self.shape, self.cell, strict=True))
        return list(np.ix_(*axes))

    def cosines_squared(self) -> list[Floats]:
        """Return mu^2 about each axis. The mode k = 0 has the mean."""
        squares = [k**2 for k in self.wavenumbers()]
        total = reduce(np.add, squares)
        even = np.full(total.shape, 1 / len(squares))
        return [np.divide(x, total, out=even.copy(), where=total > 0) for x in squares]

    def multiplicity(self) -> Floats:
        """Return how many modes each one of the octant stands for."""
        return reduce(np.multiply, np.ix_(*(np.bincount(_folded(n)) * 1.0 for n in self.shape)))

    def cosine_sums(self, octant: Floats) -> Floats:
        """Return the Fourier transform, with no norm, which is the same in both directions."""
        for axis, n in enumerate(self.shape):
            octant = fft.irfft(octant, n, axis, norm="forward").take(range(n // 2 + 1), axis)
        return octant

    def unfolded(self, octant: Floats) -> Array:
        """Return the values in the layout of a real FFT."""
        return octant.astype(np.float32)[np.ix_(*map(_folded, self.shape[:-1]))]

    def noise(self, rng: np.random.Generator) -> Array:
        """Return modes, each of which adds a variance of 1 to the field."""
        *others, last = self.shape
        modes = rng.standard_normal((*others, 2 * (last // 2 + 1)), np.float32).view(np.complex64)
        modes[..., 1 : (last + 1) // 2] *= np.float32(0.5**0.5)  # these enter with their conjugates
        return modes

    def field(self, modes: Array) -> Array:
        workers = thread_count(None)
        return fft.irfftn(modes, self.shape, norm="forward", overwrite_x=True, workers=workers)


def _folded(n: int) -> Array:
    return np.minimum(np.arange(n), n - np.arange(n))


class MeshModel:
    """The galaxies' density in cells of about ``cell``."""

    def __init__(
        self,
        power: Callable[[Floats], Floats],
        bias: float,
        growth_rate: float,
        cell: float,
        ndim: int,
    ) -> None:
        self._power, self._bias, self._growth_rate = power, bias, growth_rate
        self.cell, self._ndim, self._kept = cell, ndim, PreparedWindow()

    def _cube(self, side: int, cell: float) -> Mesh:
        return Mesh((side,) * self._ndim, (cell,) * self._ndim)

    def _target(self, mesh: Mesh, axis: int = -1) -> Floats:
        """Return the xi of (b + f mu^2)^2 P(k) (Kaiser 1987), at the lags of a mesh."""
        vectors, volume = mesh.wavenumbers(), np.prod(np.multiply(mesh.shape, mesh.cell))
        k = np.sqrt(sum(x**2 for x in vectors))
        k.flat[0] = _ZERO_MODE * 2 * np.pi / volume ** (1 / self._ndim)
        power = (
            self._power(k) * (self._bias + self._growth_rate * mesh.cosines_squared()[axis]) ** 2
        )
        power.flat[0] *= not mesh.periodic
        # The cells multiply the power by sinc^2(k cell / 2). This undoes that to second order.
        sines = (np.sin(x * y / 2) ** 2 for x, y in zip(vectors, mesh.cell, strict=True))
        power *= 1 + sum(sines) / 3
        return mesh.cosine_sums(power / volume)

    def _variances(self, mesh: Mesh, axis: int = -1) -> Floats:
        """Return the variance of each Gaussian mode."""
        sums = mesh.cosine_sums(log_covariance(self._target(mesh, axis)))
        return clipped(sums / np.prod(mesh.shape), mesh.multiplicity())

    def _padding(self, extent: float) -> float:
        """Return the separation beyond which xi is negligible, or else ``extent``."""
        variance = self._target(self._cube(32, self.cell)).flat[0]
        cell = max(self.cell, extent / 32)
        xi = self._target(self._cube(96, cell))
        lags = np.argwhere(np.abs(xi) > _NEGLIGIBLE_XI * min(variance, 1))
        return min((np.linalg.norm(lags, axis=1).max(initial=0) + 1) * cell, extent)

    def _mesh(self, sides: Floats, periodic: bool) -> Mesh:
        # Padding has two more cells: one for the shift, and one that the cells' own width spans.
        spans = sides / self.cell
        if not periodic:
            spans += self._padding(sides.max()) / self.cell + 2
        size = _BYTES_PER_CELL * math.prod(np.maximum(spans, 1).tolist())
        what = f"a mesh of {' x '.join(f'{x:.0f}' for x in spans)} cells of side {self.cell:g}"
        check_memory(what, size, "raise cell_size, or use a smaller window")
        if periodic:
            shape = [max(round(x), 1) for x in spans]
            return Mesh(tuple(shape), tuple(sides / shape), True)
        shape = [fft.next_fast_len(int(np.ceil(x))) for x in spans]
        return Mesh(tuple(shape), (self.cell,) * self._ndim)

    def _radial_amplitudes(self, mesh: Mesh) -> tuple[Floats, Floats]:
        """Fit A + B mu^2 to the modes' amplitudes, for a line of sight along each axis in turn.

        Kaiser's formula has that form, and the logarithm bends it only a little.
        """
        amplitudes = [np.sqrt(self._variances(mesh, axis)) for axis in range(self._ndim)]
        offsets = [x - 1 / self._ndim for x in mesh.cosines_squared()]
        mean, spread = np.mean(amplitudes, axis=0), sum(x**2 for x in offsets)
        moment = sum(x * y for x, y in zip(amplitudes, offsets, strict=True))
        # One mode alone may have the same mu about all axes, so the slope is that of its shell.
        k = np.sqrt(sum(x**2 for x in mesh.wavenumbers()))
        shell = (k * max(mesh.shape) * self.cell / (2 * np.pi)).round().astype(int)
        above, below = (
            sums_by_index(shell.ravel(), (mean * x).ravel(), 0) for x in (moment, mean * spread)
        )
        slope = (above / np.maximum(below, 1e-300))[shell]
        scale = np.sqrt(sum(x**2 for x in amplitudes) / (self._ndim + slope**2 * spread))
        return scale * (1 - slope / self._ndim), scale * slope

    def _plane_field(self, mesh: Mesh, cells: list[Array], rng: np.random.Generator) -> Array:
        """Return g - var(g) / 2, seen along the last axis."""

        def prepare() -> tuple[Array, float]:
            variances = self._variances(mesh)
            return mesh.unfolded(np.sqrt(variances)), float((variances * mesh.multiplicity()).sum())

        amplitudes, variance = self._kept.get("amplitudes", prepare, settings=(mesh, "plane"))
        return mesh.field(mesh.noise(rng) * amplitudes)[_corner(cells)] - variance / 2

    def _radial_terms(self, mesh: Mesh) -> tuple[dict[tuple[int, int], Floats], Floats]:
        """Write A + B (k.n / k)^2 as a sum over i <= j of n_i n_j times a term.

        Return the terms' octants, and the matrix M for which var(g) = sum M_ij n_i^2 n_j^2.
        """
        (base, slope), squares = self._radial_amplitudes(mesh), mesh.cosines_squared()
        weight, axes = mesh.multiplicity(), range(self._ndim)
        terms = {(i, i): base + slope * squares[i] for i in axes}
        matrix = np.array(
            [[(weight * terms[i, i] * terms[j, j]).sum() for j in axes] for i in axes]
        )
        for i, j in combinations(axes, 2):
            signs = _signs(mesh, i, j)[tuple(slice(n // 2 + 1) for n in mesh.shape)]
            terms[i, j] = 2 * slope * np.sqrt(squares[i] * squares[j])
            matrix[i, j] += (weight * (signs * terms[i, j]) ** 2).sum()
        return terms, matrix

    def _radial_field(self, mesh: Mesh, centres: list[Array], rng: np.random.Generator) -> Array:
        """Return g - var(g) / 2, seen from the origin: each cell has its own line of sight n."""
        terms, matrix = self._kept.get(
            "amplitudes", lambda: self._radial_terms(mesh), settings=(mesh, "radial")
        )
        x = np.ix_(*((axis / self.cell).astype(np.float32) for axis in centres))
        inverse = 1 / np.maximum(sum(axis**2 for axis in x), np.float32(1e-12))
        noise, field = mesh.noise(rng), np.zeros(inverse.shape, np.float32)
        for i, j in combinations_with_replacement(range(self._ndim), 2):
            amplitudes = mesh.unfolded(terms[i, j])
            if i != j:
                amplitudes *= _signs(mesh, i, j)
            term, product = mesh.field(noise * amplitudes)[_corner(centres)], x[i] * x[j] * inverse
            term -= float(matrix[i, j] + (i != j) * matrix[j, i]) / 2 * product
            term *= product
            field += term
            del term, product  # before the next transform needs their memory
        return field

    def draw(
        self,
        density: float,
        low: Floats,
        high: Floats,
        rng: np.random.Generator,
        *,
        periodic: bool,
        radial: bool,
    ) -> Floats:
        """Return points that cover a box, and may lie up to a cell beyond it."""
        sides = high - low
        mesh = self._kept.get(
            "mesh", lambda: self._mesh(sides, periodic), settings=(*sides, periodic)
        )
        check_points(density * np.prod(sides))
        start = low - rng.random(self._ndim) * mesh.cell
        counts = mesh.shape if periodic else np.ceil((high - start) / mesh.cell)
        centres = [x + (np.arange(n) + 0.5) * self.cell for x, n in zip(start, counts, strict=True)]
        make = self._radial_field if radial and self._growth_rate else self._plane_field
        means = make(mesh, centres, rng)
        np.exp(means, out=means)
        means *= density * np.prod(mesh.cell)
        cells = np.column_stack(np.unravel_index(poisson_cells(means, rng), means.shape))
        return start + (cells + rng.random(cells.shape)) * mesh.cell

    def _table(self, level: int) -> Floats:
        """Return xi in unbounded space, at the lags of cells ``_COARSER**level`` times as wide."""
        cell = self.cell * _COARSER**level
        mesh = self._cube(_TABLE_SIDE, cell)
        xi = self._target(mesh) if level else np.expm1(mesh.cosine_sums(self._variances(mesh)))
        # What the mesh's periodic images add is smooth, so coarse meshes of two sizes can find it.
        small, large = (
            self._target(self._cube(side, cell * _COARSER))
            for side in (_TABLE_SIDE // _COARSER, 3 * _TABLE_SIDE // _COARSER)
        )
        lags = list(np.ix_(*(np.arange(n) / _COARSER for n in xi.shape)))
        return xi + _interpolated(large, lags) - _interpolated(small, lags)

    def xi(self, rp: Floats, pi: Floats) -> Floats:
        """Return the points' xi, averaged around the line of sight."""
        rp, pi = np.broadcast_arrays(rp / self.cell, np.abs(pi) / self.cell)
        reach = np.maximum(np.hypot(rp, pi) / _TABLE_REACH, 1)
        levels, xi = np.ceil(np.log(reach) / np.log(_COARSER)).astype(int), np.zeros(rp.shape)
        across = np.column_stack([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)])
        across = across if self._ndim == 3 else np.ones((1, 1))
        for level in np.unique(levels).tolist():
            table, rows = self._kept.get(level, partial(self._table, level)), levels == level
            x, z = rp[rows] / _COARSER**level, pi[rows] / _COARSER**level
            xi[rows] = sum(_interpolated(table, [*np.outer(n, x), z]) for n in across) / len(across)
        return xi


def _corner(centres: list[Array]) -> tuple[slice, ...]:
    return tuple(slice(len(axis)) for axis in centres)


def _signs(mesh: Mesh, i: int, j: int) -> Array:
    """Return the sign of k_i k_j in the layout of a real FFT. The Nyquist modes have none."""
    axes = [np.sign(n - 2 * np.arange(n)) * (np.arange(n) > 0) for n in mesh.shape]
    axes[-1] = axes[-1][: mesh.shape[-1] // 2 + 1]
    signs = np.ix_(*axes)
    return (signs[i] * signs[j]).astype(np.float32)
