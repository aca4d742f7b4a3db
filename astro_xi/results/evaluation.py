"""Which counts an estimator takes, and xi as a function of them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ..errors import InputError
from .counts import PairCounts
from .covariance.models import Evaluate, without_edges
from .estimators import Estimator
from .mirrors import is_signed

Terms = tuple[dict[str, PairCounts], Evaluate]


class Evaluation:
    def __init__(self, counts: Mapping[str, PairCounts], estimator: Estimator) -> None:
        self._counts, self._estimator = counts, estimator

    def recorded(self, attribute: str) -> Any:
        values = (getattr(counts, attribute) for counts in self._counts.values())
        return next((value for value in values if value is not None), None)

    @property
    def is_cross(self) -> bool:
        data_pairs = self._counts.get("DD", self._counts.get(self._estimator.data_term))
        return data_pairs is not None and data_pairs.cross

    def _terms(self, estimator: Estimator) -> Terms:
        signed, cross = is_signed(self.recorded("bins")), "DD" in self._counts and self.is_cross
        symmetric = not (signed or cross or self.recorded("los") in ("first", "second"))
        sources = estimator.sources(self._counts, symmetric=symmetric, signed=signed)
        used = {name: self._counts[name] for names in sources.values() for name in names}
        values = {name: counts.normalized for name, counts in used.items()}
        return used, lambda changed: estimator({**values, **changed}, sources)

    @cached_property
    def own(self) -> Terms:
        """The counts that the estimator uses, and xi as a function of changes to them."""
        return self._terms(self._estimator)

    @cached_property
    def landy_szalay(self) -> Terms | None:
        """The same for Landy and Szalay's estimator, if all that it needs is there by region."""
        # A formula of the user's may have S terms beside DR, and then follows DR.
        shifted = self._estimator.uses_shifted and "DR" not in self._counts
        try:
            used, evaluate = self._terms(Estimator("reconstructed" if shifted else "landy-szalay"))
        except InputError:
            return None
        return (used, evaluate) if all(x.regions for x in used.values()) else None

    def resampled(self, *, periodic: bool) -> Terms:
        # In a periodic box DR is RR, and all named estimators are equal. But with a region removed
        # the box has edges, and only Landy and Szalay's stays free of the noise that edges bring.
        if not periodic or self.landy_szalay is None:
            return self.own
        if self._estimator.is_named:
            return self.landy_szalay
        (own_terms, own), (terms, landy_szalay) = self.own, self.landy_szalay
        return own_terms | terms, without_edges(own, landy_szalay)
