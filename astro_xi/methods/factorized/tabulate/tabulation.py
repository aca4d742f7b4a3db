"""The table of one source against one layer, whose bands can each be sampled more finely."""

from functools import partial

import numpy as np

from ...._util.arrays import Floats
from ...._util.deferred import linalg
from ....backends import Execution
from ....windows.survey.fit.misfit import Misfit
from ....windows.survey.parts import FittedPart
from ..blocks import Block, Uncertainty
from ..errors.accuracy import Goal
from ..maps.annuli import at_nodes, bands_to
from .layers import FitLayer, Layer, MapLayer
from .sampling import Effort, Estimate, sample
from .sources import Source

# Tuned: the least, usual and most power of the points as which a variance falls. It is 1 for
# independent points, and more for stratified ones. A fit's maps are noisy, and so gain less.
_CONVERGENCE = {MapLayer: (1.0, 1.3, 1.6), FitLayer: (1.0, 1.2, 1.25)}
MOST_PLANNED_BINS = 3000  # without a tolerance, about so many stand for all


class Tabulation:
    most_points = 1 << 26  # in each annulus, unless there is a tolerance
    error_if_wide = 0.0  # if above 0, that allowed in bins merged into wide ones, in shot noises

    def __init__(
        self, source: Source, layer: Layer, goal: Goal, reach: float, bin_edges: Floats | None
    ) -> None:
        """``bin_edges`` are the chords of bins in theta."""
        self.source, self.layer, self._goal = source, layer, goal
        self._angular = bin_edges is not None
        self.bands = bands_to(reach, layer.inner, bin_edges)
        self.points = np.zeros(len(self.bands), np.int64)
        self.convergence = np.full(len(self.bands), _CONVERGENCE[type(layer)][1])
        self._estimates: dict[int, Estimate] = {}
        self._exact: set[int] = set()
        self.edges = np.concatenate([self.bands[0].edges[:1], *(x.edges[1:] for x in self.bands)])

    @property
    def has_own_noise(self) -> bool:
        """Whether more precision than the shot noise asks for would be of little use."""
        return isinstance(self.layer, FitLayer)

    @property
    def size(self) -> float:
        """About the bytes of the table."""
        return 16.0 * len(self.source.masses) * len(self.edges) * self.layer.cells.modes.shape[1]

    def size_of_errors(self, bins: int) -> float:
        """Return about the bytes of its covariance, its response and its part in the plan."""
        annuli = len(self.edges)
        planned = bins if self._goal.tolerance else min(bins, MOST_PLANNED_BINS)
        return 8.0 * (2 * annuli**2 + bins * annuli + 8 * planned * len(self.bands))

    def sample(self, k: int, points: int, execution: Execution) -> None:
        """Add to a band's samples, until they are worth this many points per annulus."""
        source, layer, band = self.source, self.layer, self.bands[k]
        before, self.points[k], power = int(self.points[k]), points, self.convergence[k]
        if k in self._exact:
            return
        more = max(int(points * (1 - (before / points) ** power) ** (1 / power)), points // 8)
        effort = Effort.of(more, band, source, layer)
        draw = partial(sample, source, layer, band, effort, before, execution)
        if isinstance(layer, FitLayer) and source.key is not None:  # it serves later catalogues
            key = source.key, layer.inner, band, effort, before
            found = layer.prepared.get(key, draw, comm=execution.comm)
        else:
            found = draw()
        if effort.is_exact(source):
            self._exact.add(k)
        elif before:
            if more >= 4 * before and found.variance > 0:
                gain = np.log(self._estimates[k].variance / found.variance + 1e-300)
                least, _, most = _CONVERGENCE[type(layer)]
                self.convergence[k] = np.clip(gain / np.log(more / before), least, most)
            share = 1 / (1 + (before / more) ** self.convergence[k])  # by inverse variance
            found = self._estimates[k].combine(found, share)
        self._estimates[k] = found

    def refine_pixels(self, k: int) -> None:
        """Give a band finer pixels or exact shapes, if there are any, to be sampled afresh."""
        finer = self.bands[k]._replace(finer=self.bands[k].finer + 1)
        if self.layer.pixel(finer) < self.layer.pixel(self.bands[k]):
            self.bands[k], self.points[k] = finer, 0

    def _misfits(self) -> list[Misfit]:
        fits = [x.part.fit for x in (self.source, self.layer) if isinstance(x.part, FittedPart)]
        return [] if self._angular else [x.misfit for x in fits if x.misfit is not None]

    def block(self, *, with_table: bool) -> Block:
        source, cells, share = self.source, self.layer.cells, self.layer.part.share
        parts = [self._estimates[k] for k in range(len(self.bands))]
        bands = np.repeat(np.arange(len(parts)), [len(x.means) for x in parts])
        chords, table = self.edges, np.zeros((0, 0, 0))
        if with_table:
            table = np.concatenate([x.table for x in parts], axis=1) / source.distinct
            chords, table = at_nodes(self.edges, table, smooth=not self._angular)
            table = source.by_cell(table)
        known = Uncertainty(
            self.edges,
            bands,
            np.concatenate([x.means for x in parts]),
            linalg.block_diag(*(x.covariance for x in parts)),
            np.array([self.layer.pixel(band) for band in self.bands])[bands],
            source.masses,
            source.smearing,
            self._misfits(),
            self._goal.precision,
            isinstance(self.layer, FitLayer),
        )
        return Block(
            chords,
            table,
            np.zeros(len(chords)),
            source.edges,
            cells.edges,
            cells.by_mode * share,
            source.labels,
            cells.labels,
            1 - cells.self_pairs,
            known,
        )
