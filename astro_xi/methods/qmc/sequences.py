"""Independent scramblings of a low-discrepancy sequence, and the estimate that they give."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import qmc
from ...results.counts import standard_error

SCRAMBLINGS = 32  # enough that the error estimate is itself good to 13%
SEQUENCES = ("sobol", "halton")


class Scramblings:
    """`SCRAMBLINGS` sequences in the unit cube. Each may be used by one thread at a time."""

    def __init__(self, kind: str, dimensions: int, seed: tuple[int, ...]) -> None:
        self._kind, self._dimensions, self._seed = kind, dimensions, seed
        self._engines: dict[int, object] = {}

    def chunks(self, scrambling: int, start: int, stop: int, size: int) -> Iterator[Floats]:
        """Yield the points from ``start`` to ``stop``; ``size`` is 2^k."""
        if scrambling not in self._engines:
            engine_class = qmc.Sobol if self._kind == "sobol" else qmc.Halton
            rng = np.random.default_rng([*self._seed, scrambling])
            self._engines[scrambling] = engine_class(self._dimensions, rng=rng)
        engine: qmc.QMCEngine = self._engines[scrambling]
        if engine.num_generated > start:
            engine.reset()
        if engine.num_generated < start:
            engine.fast_forward(start - engine.num_generated)
        size = min(size, 1 << (stop - start - 1).bit_length())
        for first in range(start, stop, size):
            # By column, numpy works on long rows rather than on many rows of a few numbers.
            yield np.asfortranarray(engine.random(size)[: stop - first])

    def points(self, scrambling: int, count: int) -> Floats:
        """Return the first ``count`` points."""
        return np.concatenate(list(self.chunks(scrambling, 0, count, 1 << 16)))


class Estimate(NamedTuple):
    """Flattened bins. ``grain``, what one more point would add, is the floor of the error."""

    replicates: Floats
    grain: Floats

    @property
    def value(self) -> Floats:
        return self.replicates.mean(axis=0)

    @property
    def error(self) -> Floats:
        return np.hypot(standard_error(self.replicates), self.grain)

    @property
    def relative_error(self) -> Floats:
        """0 for a bin in which nothing was found."""
        value = np.abs(self.value)
        return np.divide(self.error, value, out=np.zeros_like(value), where=value > 0)
