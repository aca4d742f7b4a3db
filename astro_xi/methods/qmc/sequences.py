"""Independent scramblings of a low-discrepancy sequence."""

from collections.abc import Iterator

import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import qmc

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
