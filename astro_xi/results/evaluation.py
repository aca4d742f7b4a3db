"""Which counts an estimator takes, xi as a function of them, and warnings of unsound ones."""

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations

import numpy as np

from .._util.arrays import Floats
from ..errors import InputError, warn
from .counts import PairCounts
from .covariance.likeness import same_marks
from .covariance.models import Evaluate, sensitivity, without_edges
from .cuts import of_every_term, same_cuts, unlike_cuts
from .estimators import Estimator
from .measured import Measured, first_recorded
from .mirrors import is_signed

Terms = tuple[dict[str, PairCounts], Evaluate]


class Evaluation:
    def __init__(self, counts: Mapping[str, PairCounts], estimator: Estimator) -> None:
        self._counts, self._estimator = counts, estimator

    @property
    def is_cross(self) -> bool:
        data_pairs = self._counts.get("DD", self._counts.get(self._estimator.data_term))
        return data_pairs is not None and data_pairs.cross

    def _terms(self, estimator: Estimator) -> Terms:
        bins, los = (first_recorded(self._counts, name) for name in ("bins", "los"))
        signed, cross = is_signed(bins), "DD" in self._counts and self.is_cross
        symmetric = not (
            signed or cross or los in ("first", "second") or bins.axes[0] == "transverse"
        )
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

    def slopes(self) -> Floats:
        """Return the change of the data's normalised pairs with xi; 0 where xi is NaN."""
        (used, evaluate), name = self.own, self._estimator.data_term
        step = np.max([np.abs(x.normalized) for x in used.values()], axis=0)
        change = sensitivity(evaluate, name, used[name].normalized, step)
        return np.nan_to_num(step / np.where(change, change, np.nan))

    def in_periodic_box(self, *, any_formula: bool) -> Terms:
        # In a periodic box DR is RR, and all named estimators are equal. But with a region removed
        # the box has edges, and only Landy and Szalay's stays free of the noise that edges bring.
        # That mends DD alone, so it would spoil a formula such as WW / DD, whose edges cancel.
        if self.landy_szalay is None or not (any_formula or self._estimator.has_usual_terms):
            return self.own
        if self._estimator.is_named:
            return self.landy_szalay
        (own_terms, own), (terms, landy_szalay) = self.own, self.landy_szalay
        return own_terms | terms, without_edges(own, landy_szalay)


def warn_of_empty_bins(result: Measured) -> None:
    empty = np.count_nonzero(np.isnan(result.xi))
    if empty and Estimator(result.estimator).statistic:
        warn(
            f"{empty} of {result.xi.size} bins hold no pairs, so their mean is NaN; use wider bins"
        )
    elif empty:
        warn(
            f"xi is NaN in {empty} of {result.xi.size} bins, where the estimator divides by a "
            "count of 0 (usually RR); so is any multipole, wedge or wp that uses them, unless "
            "you pass skip_empty=True. Use wider bins or more randoms"
        )


def warn_of_unlike_terms(used: Mapping[str, PairCounts]) -> None:
    for (name1, first), (name2, second) in combinations(used.items(), 2):
        if not same_cuts(of_every_term(first._cuts), of_every_term(second._cuts)):
            warn(
                f"{name1} and {name2} were counted with {unlike_cuts(first._cuts, second._cuts)}, "
                "so xi is wrong; give every term the same cut with pairs="
            )
            break
    if any(same_marks(a._drawn, b._drawn) is False for a, b in combinations(used.values(), 2)):
        warn(
            "each of these counts drew jackknife regions of its own, so the covariance is wrong. "
            "Draw them once with make_regions(randoms, count), and pass that as regions= every time"
        )
