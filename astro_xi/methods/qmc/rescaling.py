"""Take the arbitrary scale out of a density whose integral is unknown, such as a selection."""

from ..._util.arrays import Floats
from ...backends import Points
from ...errors import InputError
from ...windows import Domain
from .origins import CHUNK
from .sequences import SCRAMBLINGS, Scramblings

NEARLY_EMPTY = "the selection is 0 everywhere, or nearly; tighten its bounds"


class _Rescaled(Domain):
    """A domain whose density is divided by ``highest``, so that its ``peak`` is about 1."""

    volume = None

    def __init__(self, domain: Domain, highest: float) -> None:
        self._domain, self._highest = domain, highest
        self.low, self.high, self.dimensions = domain.low, domain.high, domain.dimensions
        self.on_sphere, self.shot_noise = domain.on_sphere, domain.shot_noise

    @property
    def farthest(self) -> float:
        return self._domain.farthest

    def sample(self, uniform: Floats) -> Points:
        points = self._domain.sample(uniform)
        if points.weights is None:
            return points
        return points._replace(weights=points.weights / self._highest)

    def density(self, positions: Floats) -> Floats:
        return self._domain.density(positions) / self._highest

    def density_beside(self, first: Floats, positions: Floats) -> Floats:
        return self._domain.density_beside(first, positions) / self._highest


def rescaled(domain: Domain, most_points: int) -> Domain:
    """Return a domain in which the highest density found is 1; or as it is, if it has a volume.

    The error of a bin in which nothing was found rests on the peak, and products of densities
    must neither overflow nor vanish.
    """
    if domain.volume is not None:
        return domain
    search = Scramblings("sobol", domain.dimensions, (0,))
    for uniform in search.chunks(0, 0, max(most_points, SCRAMBLINGS * CHUNK), CHUNK):
        if highest := float(domain.density(domain.sample(uniform).positions).max()):
            return domain if highest == 1 else _Rescaled(domain, highest)
    raise InputError(NEARLY_EMPTY)
