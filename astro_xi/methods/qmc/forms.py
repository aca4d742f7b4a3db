"""Set up the estimators that can serve a request."""

import numpy as np

from ..._util.arrays import Array, Floats
from ...backends import Execution, Points
from ...errors import InputError
from ...results.counts import standard_error
from ...windows import Domain, Window
from ..protocol import Request
from .origins import CHUNK, DataOrigins, WindowOrigins, data_origins, in_spatial_order
from .pairs import PairForm, domain_of
from .sequences import SCRAMBLINGS, Scramblings
from .shells import ShellForm, Weigh
from .strata import AngleStrata, LengthStrata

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


def rescale(domain: Domain, most_points: int) -> Domain:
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


class Forms:
    """The domains of a request, and the estimators built on them."""

    def __init__(self, request: Request, sequence: str, seed: int, cap: int) -> None:
        self._request, self._sequence = request, sequence
        self._seed = (seed, ("RR", "DR", "RD").index(request.term))
        context = request.context
        windows = [w for w in request.windows if isinstance(w, Window)]
        if context.geometry.rules.transverse:
            domains = [domain_of(w, context) for w in windows]
        else:
            domains = [rescale(w.domain(context.space(w)), cap) for w in windows]
        self.domains = domains[0], domains[-1]

    def _scramblings(self, dimensions: int, purpose: int) -> Scramblings:
        return Scramblings(self._sequence, dimensions, (*self._seed, purpose))

    def possible_bins(self) -> Array:
        """Flag the flattened bins that are not plainly beyond the windows' size."""
        geometry = self._request.context.geometry
        low, high = (
            np.minimum(*(x.low for x in self.domains)),
            np.maximum(*(x.high for x in self.domains)),
        )
        nearest = geometry.edges[0][:-1, None] + np.zeros((*geometry.shape, 1)[1])
        if geometry.mode == "rppi":
            nearest = np.hypot(nearest, np.clip(0, geometry.edges[1][:-1], geometry.edges[1][1:]))
        return (self._request.context.angular | (nearest < np.linalg.norm(high - low))).ravel()

    def _farthest(self) -> float:
        """Return the greatest distance from the origin of a point about which shells are drawn."""
        if self._request.data is None:
            return self.domains[0].farthest
        positions = self._request.context.points(self._request.data).positions
        return float(np.sqrt(np.einsum("ij,ij->i", positions, positions).max()))

    def pairs(self) -> PairForm:
        request = self._request
        members: list[Domain | Points] = list(self.domains)
        if request.data is not None:
            members[request.term.index("D")] = request.context.points(request.data)
        dimensions = sum(x.dimensions for x in members if isinstance(x, Domain))
        return PairForm(members, request.context, self._scramblings(dimensions, 0))

    def shells(
        self,
        tolerance: float,
        cap: int,
        execution: Execution,
        *,
        common: bool,
        weigh: Weigh | None = None,
    ) -> ShellForm:
        request, context, (first, second) = self._request, self._request.context, self.domains
        reverse, same_window = request.term == "RD", request.data is None and first is second
        strata: LengthStrata | AngleStrata
        if context.angular:
            strata = AngleStrata(context.geometry, second)
        else:
            strata = LengthStrata(
                context.geometry, second, reverse=reverse, plain=common, farthest=self._farthest()
            )

        origins: list[WindowOrigins] | list[DataOrigins]
        scale = 1 / self._volume(second, 2, tolerance, cap, execution)
        if request.data is None:
            origins = [WindowOrigins(first)] * len(strata.measures)
            if first.volume is None:
                box, own = np.prod(first.high - first.low), scale
                if first is not second:
                    own = 1 / self._volume(first, 3, tolerance, cap, execution)
                scale = scale * box * own
        else:
            data = in_spatial_order(context.points(request.data))
            can_skip = strata.exact and not context.angular and weigh is None
            depth = second.depth(data.positions) if can_skip else np.zeros(len(data.positions))
            origins = data_origins(data, depth, strata.reaches, common=common)
        scramblings = self._scramblings(origins[0].dimensions + 3, 1)
        return ShellForm(
            origins,
            strata,
            second,
            context,
            scramblings,
            scale,
            same_window=same_window,
            reverse=reverse,
            weigh=weigh,
        )

    def _volume(
        self, domain: Domain, purpose: int, tolerance: float, cap: int, execution: Execution
    ) -> Floats:
        """Return the integral of the density per scrambling, well within the tolerance."""
        if domain.volume is not None:
            return np.full(SCRAMBLINGS, domain.volume)
        scramblings = self._scramblings(domain.dimensions, purpose)
        sides = domain.high - domain.low
        sums, start, stop = np.zeros(SCRAMBLINGS), 0, CHUNK

        def total(scrambling: int) -> float:
            chunks = scramblings.chunks(scrambling, start, stop, CHUNK)
            return sum(float(domain.density(domain.low + x * sides).sum()) for x in chunks)

        while True:
            sums += execution.gather(total, range(SCRAMBLINGS))
            if stop >= cap or standard_error(sums) < tolerance / 4 * sums.mean():
                break
            start, stop = stop, 2 * stop
        if not sums.all():
            raise InputError(NEARLY_EMPTY)
        return sums / stop * np.prod(sides)
