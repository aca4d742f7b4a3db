"""g of each cell of sky: the mean of a layer in the annuli about the cell's points, by region.

DR is linear in the data, so any catalogue's table is the sum of its objects' cells. The window's
own sum is RR, and the errors that it shares with DR cancel. docs/derivations.rst has the noise.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...._util.arrays import Array, Floats, slices, sums_and_squares
from ....backends import Execution
from ....windows.sky.healpix import rotated
from ....windows.survey.fit.fit import Fit
from ....windows.survey.parts import Component, FittedPart
from ..blocks import Block
from ..errors.accuracy import Goal
from ..errors.budget import quantiles
from ..maps.annuli import Band
from ..maps.lattice import bytes_of
from ..maps.mode_maps import modes_of
from ..maps.spirals import ByRegion, Spirals
from ..tabulate.layers import FitLayer, Layer, MapLayer
from ..tabulate.sampling import Estimate
from ..tabulate.tables import Layout
from ..tabulate.tabulation import Tabulation
from .lookup import BandTable, Lookup, Members
from .region_maps import RegionMap
from .sky_cells import Probes, SkyCells

# Sums over two pairs of probes: a cell's value, and three whose variances are those of that value,
# of one probe, and of one probe's samples alone.
_MEAN = np.array([0.5, 0.5])
_TRIALS = (
    ([0, 1], _MEAN),
    ([0, 1, 2, 3], np.array([1, 1, -1, -1]) / 8**0.5),
    ([0, 2], np.array([1, -1]) / 2**0.5),
    ([0, 0], np.array([1, -1]) / 2**0.5),
)
_ACROSS = 1.37  # (2 alpha)^2: the jackknife takes out more than half of a pair across a border
# The rest are tuned: benchmarks/region_splits.py and many_mocks.py show their effect.
_ERROR_IF_WIDE = {MapLayer: 0.18, FitLayer: 0.31}  # the noise of a fit's modes is overstated
_COHERENCE = 2  # about so many bands add up the error of an object's place in its cells
_CONVERGENCE = 1.8  # above the true one: a trial is cheap, and a band that overshoots is not
_FIRST_SAMPLES, _COUNTED_SAMPLES, _MOST_SAMPLES = 24, 16, 1 << 12
_TRIAL_SAMPLES, _CELLS_AT_ONCE, _VALUES_AT_ONCE = 1 << 16, 1 << 12, 1 << 23
_ENTRIES_AT_ONCE = 1 << 8  # too few for BLAS to start threads, which would then spin
_POINTS_PER_OBJECT, _AFFORDABLE_POINTS, _DEPTHS = 128, 1 << 23, 64
_SHARE_OF_MEMORY = 1 / 3  # of the limit, for one band

# Takes probes by (cell, probe, axis), a scale for each probe, and the region of each cell.
Evaluate = Callable[[Floats, Floats, Array, np.random.Generator], ByRegion]


class Source(NamedTuple):
    """The first member: its cells, and what a `Tabulation` needs to plan with."""

    cells: Callable[[], SkyCells]
    part: Component | None  # or else it is objects
    edges: Floats  # of redshift
    masses: Floats
    labels: Array
    smearing: float = 1.0


def _joined(parts: Sequence[ByRegion], execution: Execution) -> ByRegion:
    counts = np.concatenate([[0], *(np.diff(x.starts) for x in parts)])
    ends = np.cumsum([0, *(len(x.values) for x in parts)])
    values = np.empty((ends[-1], *parts[0].values.shape[1:]), np.float32)
    execution.map_briefly(
        lambda k: np.copyto(values[ends[k] : ends[k + 1]], parts[k].values), range(len(parts))
    )
    return ByRegion(np.cumsum(counts), np.concatenate([x.regions for x in parts]), values)


def _totals(found: ByRegion) -> Floats:
    return np.add.reduceat(found.values, found.starts[:-1])


def _covariances(errors: ByRegion, masses: Floats) -> Floats:
    """Return the sums over cells of m e e^T, and of m^2 e e^T for the first mode alone.

    A jackknife takes out half of a region's pairs as first member, and half as second.
    """
    halves = errors.values / 2
    halves[errors.starts[:-1]] += _totals(errors) / 2
    weighted = masses.repeat(np.diff(errors.starts))[:, None, None] * halves
    members = (weighted, halves), (weighted[:, :, :1],) * 2
    pieces = slices(len(halves), _ENTRIES_AT_ONCE)
    return np.array(
        [sum(np.tensordot(x[k], y[k], ([0, 2], [0, 2])) for k in pieces) for x, y in members]
    )


def _crowding(source: Source, layer: Layer, layout: Layout, chord: float) -> float:
    """Return <m^2> / <m>^2 over the objects, for their number m of neighbours at a chord."""
    if (distance := layout.distance) is None:
        return 1.0
    depths, edges = distance(quantiles(source.edges, source.masses, _DEPTHS)), layout.geometry.edges
    along = np.sqrt(np.maximum(edges[0][-1] ** 2 - (chord * depths) ** 2, 0))
    if layout.geometry.mode == "rppi":
        along = np.abs(edges[1]).max() * (along > 0)
    below = distance(layer.cells.edges), np.append(0, np.cumsum(layer.cells.masses))
    found = np.interp(depths + along, *below) - np.interp(depths - along, *below)
    return float(np.mean(found**2) / found.mean() ** 2) if found.any() else 1.0


def _noise_of_modes(fit: Fit, *, angular: bool) -> Floats:
    """Return the covariance of a random's u_k, over the share of pairs that are of one position."""
    modes = modes_of(fit, angular=angular)
    squares = sums_and_squares(fit.bins, fit.weights, len(modes))[1] / fit.total_weight**2
    centred = modes - squares @ modes / squares.sum()
    return (centred.T * squares) @ centred / (1 - fit.distinct)


def _undo_self_pairs(
    found: BandTable, sums: Floats, band: Band, probes: Probes, labels: Array, noise: Floats
) -> None:
    """Correct a fit's table with itself, and its ``sums``, for the randoms within each cell.

    A probe does not see itself, but an object in its cell does, as far off as another random. And
    it sees those others, which are in the cell's masses too: that pairs their modes' ``noise``.
    """
    edges, table = np.array(band.edges), found.table
    rows = np.flatnonzero((probes.chords >= edges[0]) & (probes.chords < edges[-1]))
    annuli = edges.searchsorted(probes.chords[rows], "right") - 1
    densities = probes.unseen[rows] / (np.pi * np.diff(edges**2))[annuli]
    table.values[table.starts[rows], annuli, 0] += densities
    excess = np.zeros((len(sums), len(edges) - 1))
    np.add.at(excess, (labels[rows], annuli), probes.others[rows] * densities)
    sums[:, 0] -= np.einsum("ra,kl->rkal", excess, noise)


class CellTable(Tabulation):
    """`refine` plans it from a few cells of each band, and `fill` then does them all."""

    has_own_noise = True
    source: Source  # type: ignore[assignment]

    def __init__(
        self,
        source: Source,
        layer: Layer,
        goal: Goal,
        layout: Layout,
        regions: Callable[[Component], RegionMap] | None,
    ) -> None:
        super().__init__(source, layer, goal, layout.reach, layout.theta_edges)  # type: ignore[arg-type]
        if isinstance(layer, FitLayer):  # blur that averages out of RR still shows in each cell
            self.bands = [x._replace(finer=1) for x in self.bands]
        if regions is not None:  # beyond this, stand-ins are counted sooner
            most = _POINTS_PER_OBJECT * goal.objects
            self.most_points = int(np.clip(most, _AFFORDABLE_POINTS, self.most_points))
        self._regions, self._shelf = regions, layout.shelf
        self._region_count = 1 if regions is None else len(regions(layer.part).weights)
        self._share = 1.0 if source.part is None else source.part.share
        self.convergence[:], self.error_if_wide = _CONVERGENCE, _ERROR_IF_WIDE[type(layer)]
        is_counted = list(map(layer.is_counted, self.bands))
        self._samples = np.where(is_counted, _COUNTED_SAMPLES, float(_FIRST_SAMPLES))
        self._share_of_samples = np.zeros(len(self.bands))  # in the noise
        self._crowding = [_crowding(source, layer, layout, x.edges[0]) for x in self.bands]
        self._entries = np.ones(len(self.bands))  # of a cell, on average
        self._noises: dict[int, tuple[Floats, Floats]] = {}

    def block(self, *, with_table: bool) -> Block:
        """Blur and misfit are those of RR, which has its own tables."""
        block = super().block(with_table=with_table)
        known = block.known._replace(pixels=0 * block.known.pixels, misfits=[])
        return block._replace(uncertainty=known)

    def _width(self, k: int) -> int:
        return (len(self.bands[k].edges) - 1) * self.layer.cells.modes.shape[1]

    def _effort(self, k: int) -> tuple[Array, int]:
        """Return the runs that are a band's cells, and the samples about each of their probes."""
        cells, size = self.source.cells(), 4 * self._entries[k] * self._width(k)
        most = min(_SHARE_OF_MEMORY * self._shelf.memory_limit / size, len(cells))
        count = min(self.points[k] / (2 * self._samples[k]), most)
        return cells.runs(count), int(np.clip(self.points[k] / (2 * count), 2, _MOST_SAMPLES))

    def _by_region(self, band: Band, samples: int, stop: Array) -> tuple[Evaluate, bool]:
        """Sample the map of regions. Return too whether that is fine enough for all the pairs."""
        assert self._regions is not None
        layer, regions, order = self.layer, self._regions(self.layer.part), None
        is_fine = not layer.is_counted(band) and layer.cost(band) == 1
        if isinstance(layer, FitLayer) and is_fine:
            is_fine = layer.order(band._replace(finer=0)) <= regions.pixels.order
            order = layer.order(band) if layer.order(band) < regions.pixels.order else None
        limit, spirals = self._shelf.memory_limit, Spirals(np.array(band.edges), samples)
        lattice = self._shelf.get((layer, order), lambda: regions.lattice(limit, order), bytes_of)

        def evaluate(
            probes: Floats, scales: Floats, own: Array, rng: np.random.Generator
        ) -> ByRegion:
            turned = rotated(probes.reshape(-1, 3), regions.pixels.curve.rotation).reshape(
                probes.shape
            )
            return spirals.by_region(turned, scales, own, lattice, self._region_count, rng, stop)

        return evaluate, is_fine

    def _evaluator(self, band: Band, samples: int, execution: Execution) -> Evaluate:
        """Return a function for the sum of some scales times the means about each cell's probes."""
        by_region = None
        if self._regions is not None:
            by_region, is_fine = self._by_region(band, samples, execution.stop)
            if is_fine:
                return by_region
        average = self.layer.averager(band, samples, execution)

        def evaluate(
            probes: Floats, scales: Floats, own: Array, rng: np.random.Generator
        ) -> ByRegion:
            means = average(probes.reshape(-1, 3), np.zeros(probes.size // 3), rng)
            means = means.reshape(*probes.shape[:2], *means.shape[1:])
            totals = np.einsum("p,cpak->cak", scales, means).astype(np.float32)
            if by_region is None:
                return ByRegion(np.arange(len(own) + 1), own, totals)
            found = by_region(probes, scales, own, rng)  # which gives the pairs across borders
            found.values[found.starts[:-1]] += totals - _totals(found)
            return found

        return evaluate

    def sample(self, k: int, points: int, execution: Execution) -> None:
        """Find the noise that a band would have with so many points.

        They go to more samples as far as those make the noise, and else to smaller cells.
        """
        self._samples[k] *= (points / (self.points[k] or points)) ** self._share_of_samples[k]
        self.points[k], cells = points, self.source.cells()
        runs, samples = self._effort(k)
        evaluate = self._evaluator(self.bands[k], samples, execution.local())
        is_counted = self.layer.is_counted(self.bands[k])
        count = _TRIAL_SAMPLES // np.clip(samples * (8 if is_counted else 1), 32, 256)
        portion = max(self.layer.part.share, 1 / 8)  # the errors of many fields' trials average out
        count = min(int(portion * count), len(runs) - 1)
        chosen = ((np.arange(count) + 0.5) * (len(runs) - 1) / count).astype(int)
        first, last, rng = runs[chosen], runs[chosen + 1], np.random.default_rng([k, points])
        probes = np.hstack([cells.probes(first, last, rng).directions for _ in range(2)])
        mean, *errors = execution.map_briefly(
            lambda x: evaluate(
                probes[:, x[0]], x[1], cells.labels[first], np.random.default_rng(points)
            ),
            _TRIALS,
        )
        masses, scale = self._share * cells.mass_between(first, last), (len(runs) - 1) / count
        (of_table, shared), (of_probe, _), (of_samples, _) = (
            scale * _covariances(x, masses) for x in errors
        )
        self._entries[k], self._noises[k] = (
            len(mean.regions) / count,
            (of_table, of_probe - of_samples),
        )
        of_objects = of_table + _COHERENCE * (of_probe - of_samples)
        if not is_counted:
            share = of_samples.sum() / 2 / (of_objects.sum() + 1e-300)
            self._share_of_samples[k] = np.clip(share, 0, 1) ** 0.75  # they are the cheaper
        covariance = self._crowding[k] * of_objects / self._goal.objects
        if self._regions is not None:  # the mean error is left once, or twice if RR has its own
            covariance = _ACROSS * (covariance + shared / (4 if self.source.part else 1))
        means = scale * masses @ _totals(mean)[:, :, 0]
        self._estimates[k] = Estimate(np.zeros(0), means, covariance)

    def _fill_band(self, k: int, execution: Execution) -> tuple[Array, ByRegion, Probes]:
        band, cells = self.bands[k], self.source.cells()
        runs, samples = self._effort(k)
        evaluate = self._evaluator(band, samples, execution)
        room = self._width(k) * min(self._region_count, 2 * samples * len(band.edges))

        def run(chosen: slice) -> tuple[ByRegion, Floats, Floats, Floats]:
            rng = np.random.default_rng([band.number, chosen.start])
            probes = cells.probes(runs[chosen], runs[1:][chosen], rng)
            return evaluate(probes.directions, _MEAN, cells.labels[runs[chosen]], rng), *probes[1:]

        tasks = slices(len(runs) - 1, int(np.clip(_VALUES_AT_ONCE // room, 1, _CELLS_AT_ONCE)))
        parts, *others = zip(*execution.gather(run, tasks), strict=True)
        return runs, _joined(parts, execution), Probes(np.zeros(0), *map(np.concatenate, others))

    def fill(self, execution: Execution) -> tuple[Lookup, Floats]:
        """Return the table, and its sum over the source with a row for each mode of that."""
        cells, parts, bands, sums = self.source.cells(), (self.source.part, self.layer.part), [], []
        fits = [x.fit for x in parts if isinstance(x, FittedPart)]
        noise = None
        if len(fits) == 2 and fits[0].is_the_same_as(fits[1]):
            noise = self._share * _noise_of_modes(fits[0], angular=self._angular)
        for k, band in enumerate(self.bands):
            runs, table, probes = self._fill_band(k, execution.silent())
            firsts, numbers = runs[:-1], np.arange(len(runs) - 1, dtype=np.int32)
            masses = self._share * np.add.reduceat(cells.masses, firsts)
            found = BandTable(
                numbers.repeat(np.diff(runs)), masses[:, 0].copy(), table, self._noises[k]
            )
            members = Members(firsts, cells.labels[firsts], 0 * firsts, masses)
            sums.append(found.sum(members, self._region_count, masses.shape[1]))
            if noise is not None:
                _undo_self_pairs(found, sums[-1], band, probes, members.regions, noise)
                sums[-1] /= fits[0].distinct
            bands.append(found)
            execution.report((k + 1) / len(self.bands))
        return Lookup(bands, self._region_count), np.concatenate(sums, axis=3)
