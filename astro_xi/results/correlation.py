"""The measured correlation function."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from astropy.table import QTable

from ..arrays import Floats, frozen
from ..bins import Bins
from ..errors import InputError, warn
from ..units import with_unit
from . import views
from .counts import PairCounts
from .estimators import Estimator


@dataclass(frozen=True, eq=False, repr=False)
class Correlation:
    """A correlation function, with the pair counts that it came from.

    Attributes
    ----------
    counts : mapping of str to PairCounts
        DD, DR, RR and so on. With two samples, DR is D1 R2 and RD is R1 D2.
    estimator : str
    cross : bool
        Whether two different samples were correlated.

    Examples
    --------
    >>> mock = ax.mocks.Thomas(1e-3, 5, 2.0)
    >>> box = ax.PeriodicBox(200)
    >>> result = ax.correlate(mock.draw(box, rng=1), bins=ax.Bins(s=[1, 3, 9], mu=5), window=box)
    >>> result.xi.shape, result.method
    ((2, 5), 'analytic')
    >>> result.multipoles((0, 2)).colnames
    ['s', 'xi_0', 'xi_2']
    """

    counts: Mapping[str, PairCounts]
    estimator: str = "landy-szalay"
    _: KW_ONLY
    cross: bool = False

    def __post_init__(self) -> None:
        counts = dict(self.counts)
        if not counts or not all(
            isinstance(k, str) and isinstance(v, PairCounts) for k, v in counts.items()
        ):
            raise InputError("counts must map names, such as 'DD', to PairCounts")
        object.__setattr__(self, "counts", MappingProxyType(counts))
        object.__setattr__(self, "estimator", self._estimator.text)
        for first in counts.values():
            for second in counts.values():
                first.check_compatible(second)
        for name in self._sources.values():
            if not counts[name].norm:
                raise InputError(
                    f"{name} has no pairs to normalise by: a catalogue has fewer than two objects, "
                    "or its weights sum to zero"
                )

    @classmethod
    def from_counts(
        cls, counts: Mapping[str, PairCounts], estimator: str = "landy-szalay"
    ) -> Correlation:
        """Combine named counts by a named estimator, or an expression such as ``"DD / RR - 1"``."""
        return cls(counts, estimator)._warned()

    def _warned(self) -> Correlation:
        if empty := np.count_nonzero(np.isnan(self.xi)):
            warn(
                f"xi is NaN in {empty} of {self.xi.size} bins, where the estimator divides by a "
                "count of 0 (usually RR); so is any multipole, wedge or wp that uses them. Use "
                "wider bins or more randoms"
            )
        return self

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self.estimator)

    @cached_property
    def _sources(self) -> dict[str, str]:
        symmetric = self.bins.values[-1][0] >= 0 and self.los not in ("first", "second")
        return self._estimator.sources(self.counts, symmetric=symmetric and not self.cross)

    def _evaluate(self, **changed: Floats) -> Floats:
        values = {name: self.counts[name].normalized for name in self._sources.values()}
        return self._estimator(values | changed, self._sources)

    def _recorded(self, attribute: str) -> Any:
        values = (getattr(counts, attribute) for counts in self.counts.values())
        return next((value for value in values if value is not None), None)

    @property
    def bins(self) -> Bins:
        """The bins."""
        return next(iter(self.counts.values())).bins

    @property
    def cosmology(self) -> Any:
        """The cosmology that was used, or None."""
        return self._recorded("cosmology")

    @property
    def los(self) -> Any:
        """The line of sight; None for bins in s or theta."""
        return self._recorded("los")

    @property
    def method(self) -> str | None:
        """The method that gave RR and DR. Several are joined by "+"."""
        names = sorted({counts.method for counts in self.counts.values() if counts.method})
        return "+".join(names) or None

    @cached_property
    def xi(self) -> Floats:
        """The correlation function, with shape ``bins.shape``."""
        return frozen(self._evaluate())

    @cached_property
    def error(self) -> Floats | None:
        """The numerical error of xi, from that of RR and DR; None if they are exact.

        This is not the statistical error, which is in ``covariance``.
        """
        squares = []
        for name in dict.fromkeys(self._sources.values()):
            if (error := self.counts[name].error) is not None:
                value, step = self.counts[name].normalized, 1e-2 * error
                up, down = (self._evaluate(**{name: value + sign * step}) for sign in (1, -1))
                squares.append(((up - down) / 2e-2) ** 2)
        return frozen(np.sqrt(np.sum(squares, axis=0))) if squares else None

    def with_estimator(self, estimator: str) -> Correlation:
        """Return the result of another estimator on the same counts."""
        return replace(self, estimator=estimator)._warned()

    def rebin(self, bins: Bins) -> Correlation:
        """Return the result in wider or fewer bins; see `PairCounts.rebin`."""
        return self._with_counts(lambda counts: counts.rebin(bins))

    def __getitem__(self, slices: Any) -> Correlation:
        return self._with_counts(lambda counts: counts[slices])

    def _with_counts(self, change: Callable[[PairCounts], PairCounts]) -> Correlation:
        return replace(self, counts={name: change(counts) for name, counts in self.counts.items()})

    def multipoles(self, ells: Sequence[int] | int = (0, 2, 4)) -> QTable:
        """Return the Legendre multipoles as the columns s, xi_0, xi_2, ..."""
        return self._table(views.multipoles(self.bins, ells))

    def wedges(self, mu_edges: Any) -> QTable:
        """Return the mean of xi between each pair of mu edges, as s, wedge_0, wedge_1, ..."""
        return self._table(views.wedges(self.bins, mu_edges))

    def projected(self, pi_max: Any = None) -> QTable:
        """Return the projected correlation function as the columns rp and wp."""
        return self._table(views.projection(self.bins, pi_max, self.cosmology))

    def _table(self, view: views.View) -> QTable:
        axis = self.bins.axes[0]
        table = QTable({axis: self.bins.centers[axis]})
        for name, values in zip(view.weights, view(self.xi), strict=True):
            table[name] = with_unit(values, view.unit)
        return table
