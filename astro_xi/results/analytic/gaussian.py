"""The Gaussian covariance of sums of xi over bins. docs/derivations.rst derives it.

With P the transform of xi R, N = alpha (data's noise) + (randoms' noise), and E[AB] the transform
of a number's pair weight f times the root of the pairs of A and B,

    C_ab = int d^3k / (2 pi)^3 (P1 P2 E_a[UU] E_b[UU]* + P1 N2 E_a[US] E_b[US]* + N1 P2 ...)
           + N1 N2 int d^3r f_a f_b (1 + xi) (pairs of S and S),

plus the same of the cross spectrum and shared objects, with one of the two separations reversed.
Mocks may call for one term that is not Gaussian: beta xi_a xi_b (P + 1 / n) / V.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats, frozen, slices
from ...io.saved import schema
from ...io.saved.schema import ARRAY, BOOLEAN
from ..counts import PairCounts
from ..covariance.matrices import without_negative_variances
from . import window
from .grids import VOLUME, Cells, base_edges, membership, signed_columns
from .modes import Cylinders, Modes, Rings, Shells
from .window import WindowTables

Term = tuple[Floats, Floats]  # the factors of 1, alpha, alpha^2 and beta, and what they multiply

_COLUMNS, _NODES_IN_A_ROW = 24, 6
_ENOUGH_PAIRS = 200  # in a bin, for its own DD to give its shot noise better than the smooth xi
_WEIGHTS_AT_ONCE = 1 << 21


def powers(alpha: float, beta: float) -> Floats:
    return np.array([1, alpha, alpha**2, beta])


class Outputs(NamedTuple):
    """Measured numbers. Each weighs the pairs of one row, by their signed mu or pi."""

    rows: Floats  # the two edges of each
    columns: Floats  # the edges of mu or pi
    weights: Floats  # by (output, column); NaN if a bin is empty
    noise_weights: Floats  # the same for the shot noise of DD, where the tables lack detail
    along: Floats | None  # the bins' edges of |pi|

    def take(self, index: Array) -> Outputs:
        rows, weights, noise = (x[index] for x in (self.rows, self.weights, self.noise_weights))
        return self._replace(rows=rows, weights=weights, noise_weights=noise)

    @classmethod
    def joined(cls, parts: Sequence[Outputs]) -> Outputs:
        columns = np.unique(np.concatenate([x.columns for x in parts]))
        places = [membership(columns, x.columns).T for x in parts]
        weights = np.vstack([x.weights @ y for x, y in zip(parts, places, strict=True)])
        noise = np.vstack([x.noise_weights @ y for x, y in zip(parts, places, strict=True)])
        along = [x.along for x in parts if x.along is not None]
        widest = max(along, key=lambda x: x[-1], default=None)
        return cls(np.vstack([x.rows for x in parts]), columns, weights, noise, widest)


class MeasuredPairs(NamedTuple):
    """They know each bin in more detail than the tables do, so they set its level."""

    dd: PairCounts
    rr: Floats  # normalised


class _Integrals:
    """Integrals over the cells of one field, by (row, signed column)."""

    def __init__(self, field: WindowTables, edges: Floats, columns: Floats, cylinder: bool) -> None:
        half = columns[len(columns) // 2 :]
        cells = Cells.of(edges, half, field.space, cylinder=cylinder, count=_NODES_IN_A_ROW)
        density, kept = field.pair_density(cells)
        xi = field.xi[field.middle](cells.s, cells.mu)
        sums = [cells.integral(x) for x in (1, density, density * kept, density * kept * xi)]
        volume, uncut, pairs, clustered = (np.hstack([x[:, ::-1], x]) for x in sums)
        s, mu = (cells.integral(x) / sums[0] for x in (cells.s, cells.mu))
        self._field, self._places = field, [np.hstack([x[:, ::-1], x]) for x in (s, mu)]
        self.sizes = np.array([volume, uncut, pairs]) * [[[1]], [[field.share]], [[field.share]]]
        self.pairs, self.xi = self.sizes[2], np.maximum(clustered / pairs, -1)
        self.subsets = np.where(edges[:-1, None] < field.split_above * (1 - 1e-9), 1, field.subsets)

    def overlap(self, name: str) -> Floats:
        """Return the pairs of two of U and S."""
        ratio = self._field.overlaps[name](*self._places)
        return self._field.share * self.pairs * np.maximum(ratio, 0)


class _Half(NamedTuple):
    """One of the two ways in which the members of one pair can be matched with another's."""

    names: tuple[str, str]  # of the samples' densities
    pairs: tuple[int, int]  # their places in the field's lists
    factors: tuple[int, int]  # of the parts that are even and odd in the separation


_ONE_SAMPLE = (_Half(("1", "2"), (0, 0), (2, 0)),)
_TWO_SAMPLES = _Half(("1", "2"), (0, 2), (1, 1)), _Half(("12", "12"), (1, 1), (1, -1))


def _halves(field: WindowTables) -> tuple[_Half, ...]:
    return _TWO_SAMPLES if field.middle else _ONE_SAMPLE


class _Evaluation:
    """The terms of the covariance of some outputs; or only their ``diagonal``."""

    def __init__(self, outputs: Outputs, *, diagonal: bool) -> None:
        self._outputs, self._diagonal, self._edges = outputs, diagonal, np.unique(outputs.rows)
        spans, self._span_of = np.unique(outputs.rows, axis=0, return_inverse=True)
        self._low, self._high = np.searchsorted(self._edges, spans).T
        rows = np.arange(len(self._edges) - 1)
        self._covers = (self._low[:, None] <= rows) & (rows < self._high[:, None])
        self._weights = np.nan_to_num(outputs.weights)

    def _modes(self, field: WindowTables, profiles: Floats) -> Modes:
        columns, along = self._outputs.columns, self._outputs.along
        odd = bool(field.middle) and not np.allclose(profiles, profiles[:, ::-1], atol=0)
        if field.space != VOLUME:
            return Rings(self._edges, columns, field.space)
        if along is None:
            return Shells(self._edges, columns, profiles, odd=odd)
        return Cylinders(self._edges, columns, profiles, along, odd=odd)

    def _profiles(self, cells: _Integrals, name: str) -> Floats:
        """Return each output's weight, times the root of the density of these pairs.

        A cut thins the pairs, and not the waves that move them, so it stands outside the root.
        """
        volume, uncut, pairs = self._covers @ cells.sizes
        roots = np.sqrt(self._covers @ cells.overlap(name) * pairs / (uncut * volume))
        return self._weights * roots[self._span_of.ravel()]

    def _in_modes(self, modes: Modes, profiles: Floats, product: Floats, half: _Half) -> Floats:
        """Return the integral over k of a product of spectra times E_a E_b."""
        coefficients, span = profiles @ modes.angular, self._span_of.ravel()
        size, count = coefficients.shape
        radial = cache(lambda m: modes.radial[m][self._high] - modes.radial[m][self._low])
        sums = np.zeros(size if self._diagonal else (len(self._low), count, size))
        for m, n, weights in modes.couplings(product):
            # The sum below is added to its transpose, which supplies the couplings of n with m.
            left = radial(m) * (weights * half.factors[int(modes.is_odd[m])] / (1 + (m == n)))
            if self._diagonal:
                by_span = np.einsum("ik,ik->i", left, radial(n))
                sums += coefficients[:, m] * by_span[span] * coefficients[:, n]
            else:
                sums[:, m] += (left @ radial(n).T)[:, span] * coefficients[:, n]
        if self._diagonal:
            return 2 * sums
        matrix = np.empty((size, size))
        for k, block in enumerate(sums):
            matrix[span == k] = coefficients[span == k] @ block
        return matrix + matrix.T

    def _in_cells(self, weights: Floats, variances: Floats, half: _Half) -> Floats:
        """Return the integral over the separation of a variance times f_a f_b."""
        weights, span = np.nan_to_num(weights), self._span_of.ravel()
        others = (weights * sum(half.factors) + weights[:, ::-1] * np.subtract(*half.factors)) / 2
        if self._diagonal:
            return np.sum(weights * others * (self._covers @ variances)[span], axis=1)
        matrix = np.zeros((len(weights),) * 2)
        for covers, values in zip(self._covers.T, variances, strict=True):
            inside = np.flatnonzero(covers[span])
            matrix[np.ix_(inside, inside)] += (weights[inside] * values) @ others[inside].T
        return (matrix + matrix.T) / 2

    def terms(self, field: WindowTables) -> Iterator[Term]:
        outputs = self._outputs
        cells = _Integrals(field, self._edges, outputs.columns, outputs.along is not None)
        modes = self._modes(field, self._profiles(cells, "U1 U2"))
        spectra = [modes.sample(x) for x in field.spectra]
        for half in _halves(field):
            (one, two), pairs = half.names, list(half.pairs)
            (p1, p2), (d1, d2) = (spectra[k] for k in pairs), field.data_noise[pairs]
            r1, r2 = field.random_noise[pairs]
            waves = [(f"U{one} U{two}", p1 * p2, [1, 0]), (f"U{one} S{two}", p1, [r2, d2])]
            if pairs[0] == pairs[1]:
                waves[1] = f"U{one} S{two}", 2 * p1, [r2, d2]
            else:
                waves.append((f"S{one} U{two}", p2, [r1, d1]))
            for name, product, factors in waves:
                if any(factors):
                    profiles = self._profiles(cells, name)
                    yield np.array([*factors, 0, 0]), self._in_modes(modes, profiles, product, half)
            noise = cells.overlap(f"S{one} S{two}") if d1 or r1 else 0 * cells.pairs
            # Landy and Szalay's xi changes with RR by (1 - xi) / RR.
            for weights, variances, factors in (
                (outputs.noise_weights, noise * (1 + cells.xi), [0, 0, d1 * d2]),
                (outputs.weights, noise, [0, d1 * r2 + r1 * d2, 0]),
                (outputs.weights, noise * cells.subsets * (1 - cells.xi) ** 2, [r1 * r2, 0, 0]),
            ):
                if any(factors):
                    yield np.array([*factors, 0]), self._in_cells(weights, variances, half)
        signal = (self._covers @ (cells.pairs * cells.xi))[self._span_of.ravel()]
        xi = np.sum(self._weights * signal, axis=1)
        products = xi**2 if self._diagonal else np.outer(xi, xi)
        yield np.array([0, 0, 0, field.density_variance]), products


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Independent fields, each with its model of xi."""

    fields: tuple[WindowTables, ...]
    follows_data: bool = False  # whether xi is the data's own

    def with_factors(self, **factors: Any) -> Gaussian:
        return replace(self, fields=tuple(replace(x, **factors) for x in self.fields))

    def outputs(self, measured: MeasuredPairs, rows: Array, weights: Floats) -> Outputs:
        """Return sums of xi, given by their rows and their weights by (output, bin of the row)."""
        (pairs, rr), bins = measured, measured.dd.bins
        (edges, second), cylinder = base_edges(bins), bins.pi is not None
        finest = edges[edges > 0][0] / 2 if cylinder else None
        columns = signed_columns(second, finest, _COLUMNS * (self.fields[0].space == VOLUME))
        used, inside = slice(rows.min(), rows.max() + 1), membership(columns, second)
        sums = np.zeros((3, used.stop - used.start, len(second) - 1))
        for field in self.fields:
            cells = _Integrals(field, edges[used.start : used.stop + 1], columns, cylinder)
            squares = cells.overlap("S1 S2") * field.data_noise[0] * field.data_noise[-1]
            sums += (
                np.array([cells.pairs, *(x * (1 + cells.xi) for x in (cells.pairs, squares))])
                @ inside
            )
        rr, dd, squares = (
            x.reshape(len(x), -1)[used]
            for x in (rr, pairs.normalized, pairs._summed_squares() / np.square(pairs.norm))
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            expected, pair_weight = sums[1] * rr / sums[0], sums[2] / sums[1]
            excess = np.ones(rr.shape)
            if any(x.weighs_pairs for x in self.fields):
                excess *= np.where(dd > 0, squares / dd / pair_weight, 1)
            if self.follows_data:
                prior = _ENOUGH_PAIRS * pair_weight
                excess *= (dd + prior) / (expected + prior)
            scaled = weights / np.sqrt(np.where(rr > 0, rr, np.nan) * sums[0])[rows - used.start]
        scaled, excess = np.where(weights == 0, 0, scaled), np.nan_to_num(excess, nan=1).clip(0)
        noise = scaled * np.sqrt(excess)[rows - used.start]
        along = np.unique(np.append(np.abs(second), 0).round(12)) if cylinder else None
        ends = np.column_stack([edges[rows], edges[rows + 1]])
        return Outputs(ends, columns, scaled @ inside.T, noise @ inside.T, along)

    def terms(self, outputs: Outputs, *, diagonal: bool = False) -> Iterator[Term]:
        """Yield the terms of a polynomial in further factors on alpha and beta."""
        evaluation = _Evaluation(outputs, diagonal=diagonal)
        for field in self.fields:
            scales = field.repeats * powers(field.shot_noise, field.scatter)
            yield from ((x * scales, values) for x, values in evaluation.terms(field))

    def _total(self, outputs: Outputs, *, diagonal: bool) -> Any:
        return sum(x.sum() * values for x, values in self.terms(outputs, diagonal=diagonal))

    def covariance(self, outputs: Outputs) -> Floats:
        matrix = without_negative_variances(self._total(outputs, diagonal=False))
        empty = np.isnan(outputs.weights).any(axis=1)
        matrix[empty], matrix[:, empty] = np.nan, np.nan
        return frozen(matrix)

    def variances(self, outputs: Outputs) -> Floats:
        empty = np.isnan(outputs.weights).any(axis=1)
        return np.where(empty, np.nan, np.maximum(self._total(outputs, diagonal=True), 0))

    def of_bins(self, measured: MeasuredPairs, rows: slice = slice(None)) -> Outputs:
        """Return every bin of these rows as an output."""
        numbers, count = np.arange(len(measured.rr))[rows], measured.rr[0].size
        weights = np.tile(np.eye(count), (len(numbers), 1))
        return self.outputs(measured, np.repeat(numbers, count), weights)

    def bin_variances(self, measured: MeasuredPairs) -> Floats:
        """Return the variance of every bin, a few rows at a time."""
        count = measured.rr[0].size
        parts = slices(len(measured.rr), max(_WEIGHTS_AT_ONCE // (count * (count + 100)), 1))
        return np.concatenate([self.variances(self.of_bins(measured, x)) for x in parts])


SCHEMA = schema.record(Gaussian, fields=window.SCHEMA, follows_data=BOOLEAN)


class Origin(NamedTuple):
    """All that a matrix came from, so that its covariance with another view can be found."""

    model: Gaussian
    outputs: Outputs


ORIGIN = schema.record(
    Origin,
    model=SCHEMA,
    outputs=schema.record(
        Outputs,
        rows=ARRAY,
        columns=ARRAY,
        weights=ARRAY,
        noise_weights=ARRAY,
        along=schema.or_none(ARRAY),
    ),
)
