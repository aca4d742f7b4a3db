"""The Gaussian covariance of sums of xi over bins. docs/derivations.rst derives it.

With P the transform of xi R, N = alpha (data's noise) + (randoms' noise), and E[AB] the transform
of a number's pair weight f times the root of the pairs of A and B,

    C_ab = int d^3k / (2 pi)^3 (P1 P2 E_a[UU] E_b[UU]* + P1 N2 E_a[US] E_b[US]* + N1 P2 ...)
           + N1 N2 int d^3r f_a f_b (1 + xi) (pairs of S and S),

plus the same of the cross spectrum and shared objects, with one of the two separations reversed.
``matchings.py`` lists the terms, also between two different correlations.
Mocks may call for one term that is not Gaussian: beta xi_a xi_b (P + 1 / n) / V.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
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
from .matchings import matchings, overlap_name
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
        xi = field.xi[field.own](cells.s, cells.mu)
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


class _Part(NamedTuple):
    """The outputs of one correlation, in one field."""

    field: WindowTables
    cells: _Integrals
    weights: Floats
    noise_weights: Floats
    spans: Array  # the number of each output's row


class Evaluation:
    """The terms of the covariance of some outputs; or only their ``diagonal``."""

    def __init__(self, outputs: Outputs, *, diagonal: bool) -> None:
        self._outputs, self._diagonal, self._edges = outputs, diagonal, np.unique(outputs.rows)
        spans, self._span_of = np.unique(outputs.rows, axis=0, return_inverse=True)
        self._low, self._high = np.searchsorted(self._edges, spans).T
        rows = np.arange(len(self._edges) - 1)
        self._covers = (self._low[:, None] <= rows) & (rows < self._high[:, None])

    def part(self, field: WindowTables, chosen: Array | slice = slice(None)) -> _Part:
        outputs = self._outputs
        cells = _Integrals(field, self._edges, outputs.columns, outputs.along is not None)
        weights, noise = (
            np.nan_to_num(x[chosen]) for x in (outputs.weights, outputs.noise_weights)
        )
        return _Part(field, cells, weights, noise, self._span_of.ravel()[chosen])

    def modes(self, parts: Sequence[_Part]) -> Modes:
        columns, along, space = self._outputs.columns, self._outputs.along, parts[0].field.space
        if space != VOLUME:
            return Rings(self._edges, columns, space)
        profiles = np.vstack([self._profiles(x, _own_name(x.field, "UU")) for x in parts])
        is_even = np.allclose(profiles, profiles[:, ::-1], atol=0)
        odd = any(x.field.is_cross for x in parts) and not is_even
        if along is None:
            return Shells(self._edges, columns, profiles, odd=odd)
        return Cylinders(self._edges, columns, profiles, along, odd=odd)

    def _profiles(self, part: _Part, name: str) -> Floats:
        """Return each output's weight, times the root of the density of these pairs.

        A cut thins the pairs, and not the waves that move them, so it stands outside the root.
        """
        volume, uncut, pairs = self._covers @ part.cells.sizes
        roots = np.sqrt(self._covers @ part.cells.overlap(name) * pairs / (uncut * volume))
        return part.weights * roots[part.spans]

    def wave_terms(
        self, one: _Part, two: _Part, modes: Modes, spectra: Mapping[int, Floats]
    ) -> Iterator[Term]:
        """Yield the integrals over k of one or two spectra, times E_a E_b."""
        radial = cache(lambda m: modes.radial[m][self._high] - modes.radial[m][self._low])

        def integral(names: tuple[str, str], product: Floats, parities: tuple[int, int]) -> Floats:
            left, right = (
                self._profiles(*x) @ modes.angular for x in zip((one, two), names, strict=True)
            )
            sums = np.zeros(len(left) if self._diagonal else (len(self._low), *right.T.shape))
            for m, n, weights in modes.couplings(product):
                # Each coupling stands for that of n with m too.
                weighted = radial(m) * (weights * parities[int(modes.is_odd[m])] / (1 + (m == n)))
                if self._diagonal:
                    by_span = np.einsum("ik,ik->i", weighted, radial(n))[one.spans]
                    sums += by_span * (left[:, m] * right[:, n] + left[:, n] * right[:, m])
                else:
                    by_spans = weighted @ radial(n).T
                    sums[:, m] += by_spans[:, two.spans] * right[:, n]
                    sums[:, n] += by_spans.T[:, two.spans] * right[:, m]
            if self._diagonal:
                return sums
            matrix = np.empty((len(left), len(right)))
            for k, block in enumerate(sums):
                matrix[one.spans == k] = left[one.spans == k] @ block
            return matrix

        data, randoms = _noises(one.field, two.field)
        for (names, links), parities in matchings(one.field.measured, two.field.measured).items():
            (kind, p), (other_kind, q) = links
            if kind == "U":
                yield np.array([1, 0, 0, 0]), integral(names, spectra[p] * spectra[q], parities)
            elif other_kind == "U" and (data[p] or randoms[p]):
                yield np.array([randoms[p], data[p], 0, 0]), integral(names, spectra[q], parities)

    def noise_terms(self, one: _Part, two: _Part) -> Iterator[Term]:
        """Yield the integrals over r of the variance of DD, DR or RR, times f_a f_b."""

        def integral(left: Floats, right: Floats, noise: Floats, even: int, odd: int) -> Floats:
            right = (right * (even + odd) + right[:, ::-1] * (even - odd)) / 2
            if self._diagonal:
                return np.sum(left * right * (self._covers @ noise)[one.spans], axis=1)
            matrix = np.zeros((len(left), len(right)))
            for covers, values in zip(self._covers.T, noise, strict=True):
                rows, columns = (np.flatnonzero(covers[x.spans]) for x in (one, two))
                matrix[np.ix_(rows, columns)] += (left[rows] * values) @ right[columns].T
            return matrix

        (data, randoms), xi1, xi2 = _noises(one.field, two.field), one.cells.xi, two.cells.xi
        for (names, links), parities in matchings(one.field.measured, two.field.measured).items():
            places = [k for kind, k in links if kind == "S" and (data[k] or randoms[k])]
            if len(places) < 2:
                continue
            (d1, d2), (r1, r2) = data[places], randoms[places]
            noise = np.sqrt(one.cells.overlap(names[0]) * two.cells.overlap(names[1]))
            clustered = noise * np.sqrt((1 + xi1) * (1 + xi2))
            # Landy and Szalay's xi changes with RR by (1 - xi) / RR.
            split = noise * np.minimum(one.cells.subsets, two.cells.subsets) * (1 - xi1) * (1 - xi2)
            for left, right, variances, factors in (
                (one.noise_weights, two.noise_weights, clustered, [0, 0, d1 * d2]),
                (one.weights, two.weights, noise, [0, d1 * r2 + r1 * d2, 0]),
                (one.weights, two.weights, split, [r1 * r2, 0, 0]),
            ):
                if any(factors):
                    yield np.array([*factors, 0]), integral(left, right, variances, *parities)

    def terms(self, field: WindowTables) -> Iterator[Term]:
        """Yield every term of one correlation with itself."""
        part = self.part(field)
        modes = self.modes([part])
        spectra = {k: modes.sample(x) for k, x in field.spectra.items()}
        yield from self.wave_terms(part, part, modes, spectra)
        yield from self.noise_terms(part, part)
        signal = (self._covers @ (part.cells.pairs * part.cells.xi))[part.spans]
        xi = np.sum(part.weights * signal, axis=1)
        products = xi**2 if self._diagonal else np.outer(xi, xi)
        yield np.array([0, 0, 0, field.density_variance]), products


def _own_name(field: WindowTables, kinds: str) -> str:
    return overlap_name(field.measured, kinds, field.measured)


def _noises(one: WindowTables, two: WindowTables) -> tuple[Floats, Floats]:
    """Return the noise of the data, and that of the randoms if both correlations counted them."""
    return one.data_noise, np.minimum(one.random_noise, two.random_noise)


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
            noise = field.data_noise[field.own_places]
            squares = cells.overlap(_own_name(field, "SS")) * noise[0] * noise[-1]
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
        evaluation = Evaluation(outputs, diagonal=diagonal)
        for field in self.fields:
            scales = field.repeats * powers(field.shot_noise, field.scatter)
            yield from ((x * scales, values) for x, values in evaluation.terms(field))

    def _total(self, outputs: Outputs, *, diagonal: bool) -> Any:
        return sum(x.sum() * values for x, values in self.terms(outputs, diagonal=diagonal))

    def covariance(self, outputs: Outputs) -> Floats:
        total = self._total(outputs, diagonal=False)
        matrix = without_negative_variances((total + total.T) / 2)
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
