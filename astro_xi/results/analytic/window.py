"""What the covariance and the prediction need to know of one field of a survey."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError, one_of
from ...io.saved import schema
from ...io.saved.schema import ARRAY, BOOLEAN, NUMBER, TEXT
from ...windows.radial.histograms import default_bin_count
from .grids import PLANE, SKY, VOLUME, Cells, Table, directions, log_grid, surface
from .matchings import Pair, place
from .transforms import Power, power_of

_LEAST_KEPT = 1e-9  # so that a bin with any pairs has a weight


@dataclass(frozen=True, eq=False, kw_only=True)
class WindowTables:
    """Lists by pair of samples hold all that were tabulated together, as in `pairs_among`.

    W is the weighted density, U is W times a smooth copy of W, and S is the density of shot noise.
    Each has an integral of 1.
    """

    space: str
    periodic: bool
    extent: float  # no two points are farther apart. In a periodic box, the radius of its volume.
    measured: Pair
    pairs: tuple[Table, ...]  # R, the probability of a pair per unit volume of separation
    overlaps: Mapping[str, Table]  # by `overlap_name`: the pairs of those two, over the measured R
    data_noise: Floats  # the sum of w1 w2 over shared objects, over (sum of w1) (sum of w2)
    random_noise: Floats  # the same of counted randoms
    cut: Floats  # evenly spaced quantiles of the least rp that is kept
    subsets: float = 1.0  # into which RR was split,
    split_above: float = 0.0  # from this row edge on
    weighs_pairs: bool = False  # by PIP or upweights
    xi: tuple[Table, ...] = ()  # the data's own, if it was measured; or a model
    mark: str = ""  # tells one catalogue from another
    share: float = 1.0  # of the norm, among combined fields
    shot_noise: float = 1.0  # alpha, the factor on the data's noise
    scatter: float = 0.0  # beta, the factor on the variance of xi's amplitude
    repeats: float = 1.0  # the factor on its covariance, if other fields share its fluctuations

    @property
    def own(self) -> int:
        """The place of the measured pair of samples in the lists."""
        return place(*self.measured)

    @property
    def is_cross(self) -> bool:
        return self.measured[0] != self.measured[1]

    @property
    def _own_pairs(self) -> list[Pair]:
        return list(dict.fromkeys(combinations_with_replacement(self.measured, 2)))

    @property
    def own_places(self) -> list[int]:
        """Those of the measured sample; or of the first, the cross and the second."""
        return [place(*x) for x in self._own_pairs]

    def pair_density(self, cells: Cells) -> tuple[Floats, Floats]:
        """Return R at the nodes, and the share of those pairs that the cuts keep."""
        pairs = self.pairs[self.own]
        density = np.maximum(pairs(cells.s, cells.mu), _LEAST_KEPT * pairs.values.max())
        if not self.cut.any():
            return density, np.ones(1)
        rp, shares = cells.s * np.sqrt(1 - cells.mu**2), np.linspace(_LEAST_KEPT, 1, len(self.cut))
        return density, np.interp(rp, self.cut, shares)

    def mean_xi(self, xi: Table, pair: int) -> float:
        """Return the integral constraint, I: the mean of xi over all pairs of the window."""
        s, (mu, weights) = log_grid(xi.s[0], self.extent)[:, None], directions(self.space)
        shares = self.pairs[pair](s, mu) * surface(s, self.space) * s * weights
        return float(np.sum(xi(s, mu) * shares) / np.sum(shares))

    def radial_mean_xi(self, xi: Table, pi: Floats) -> Floats:
        """Return I(pi), the mean of xi over all pairs that lie so far apart in distance."""
        rp = log_grid(xi.s[0], self.extent)
        nodes = np.append(0, rp[rp < self.extent / 2][::2])
        s = np.hypot(rp, nodes[:, None])
        places = s, nodes[:, None] / s
        pairs = self.pairs[self.own](*places) * surface(rp, PLANE) * np.gradient(rp)
        shares = pairs.sum(axis=1)  # of all pairs, per unit of pi
        means = np.sum(xi(*places) * pairs, axis=1) / np.maximum(shares, 1e-3 * shares[0])
        # Each object is in its own bin of n(z), as `from_catalog` makes them.
        count = default_bin_count(1 / self.data_noise[self.own_places].max())
        own = self.data_noise[self.own] * count * np.maximum(1 - pi * shares[0] * count, 0)
        return np.interp(pi, nodes, means) + own

    def spectra_of(self, pairs: Sequence[Pair]) -> dict[int, Power]:
        """Return by place the transforms of (xi - I) R. No sample varies about its own mean."""
        models = [self.xi[place(*x)] for x in pairs]
        low = min(x.s[0] for x in models)
        reach = max(x.s[-1] for x in models) if self.periodic else self.extent

        def spectrum(pair: Pair, xi: Table) -> Power:
            offset = xi.values[-1].mean() if self.periodic else self.mean_xi(xi, place(*pair))
            density = self.pairs[place(*pair)]
            power = power_of(
                lambda s, mu: (xi(s, mu) - offset) * density(s, mu), low, reach, self.space
            )
            return power._replace(is_cross=pair[0] != pair[1])

        return {place(*x): spectrum(x, xi) for x, xi in zip(pairs, models, strict=True)}

    @cached_property
    def spectra(self) -> dict[int, Power]:
        return self.spectra_of(self._own_pairs)

    @property
    def density_variance(self) -> float:
        """(P + 1 / n) / V, at the peak of P. In haloes, xi's amplitude has about that variance."""
        noise = self.data_noise[self.own_places].mean()
        return float(self.spectra[self.own].poles[:, 0].max() + noise)


Fields = tuple[WindowTables, ...]


def joined_fields(caps: Sequence[Fields], weights: Floats, repeats: float = 1) -> Fields:
    shares = zip(caps, weights / weights.sum(), strict=True)
    return tuple(
        replace(x, share=float(x.share * share), repeats=x.repeats * repeats)
        for cap, share in shares
        for x in cap
    )


def _table(stored: object) -> Table:
    table = _TABLE.decode(stored)
    if table.values.shape != (*table.s.shape, *table.mu.shape) or table.values.ndim != 2:
        raise InputError("it is damaged: a table of its window does not match its nodes")
    return table


_TABLE = schema.record(Table, s=ARRAY, mu=ARRAY, values=ARRAY)
_CHECKED = schema.Codec(_TABLE.encode, _table)
SCHEMA = schema.list_of(
    schema.record(
        WindowTables,
        space=schema.Codec(str, lambda x: one_of("space", x, (SKY, PLANE, VOLUME))),
        periodic=BOOLEAN,
        extent=NUMBER,
        measured=schema.list_of(NUMBER, tuple),
        pairs=schema.list_of(_CHECKED, tuple),
        overlaps=schema.by_name(_CHECKED),
        data_noise=ARRAY,
        random_noise=ARRAY,
        cut=ARRAY,
        subsets=NUMBER,
        split_above=NUMBER,
        weighs_pairs=BOOLEAN,
        xi=schema.list_of(_CHECKED, tuple),
        mark=TEXT,
        share=NUMBER,
        shot_noise=NUMBER,
        scatter=NUMBER,
        repeats=NUMBER,
    ),
    tuple,
)
