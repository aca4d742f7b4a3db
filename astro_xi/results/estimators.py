"""Estimators of xi: arithmetic on normalised pair counts."""

from collections.abc import Collection, Mapping
from functools import cache, cached_property

import numpy as np

from .._util.arrays import Floats
from .._util.expressions import Expression
from ..errors import InputError
from .mirrors import other_order
from .statistics import STATISTICS

Sources = Mapping[str, list[str]]

# With two samples, DR is D1 R2 and RD is R1 D2.
FORMULAS = {
    "landy-szalay": "(DD - DR - RD + RR) / RR",  # for two samples, Szapudi and Szalay's
    "natural": "DD / RR - 1",
    "davis-peebles": "DD / DR - 1",
    "hamilton": "DD * RR / (DR * RD) - 1",
    "hewett": "(DD - DR) / RR",
    # After reconstruction. S are the shifted randoms.
    "reconstructed": "(DD - DS - SD + SS) / RR",
    "reconstructed-natural": "(DD - SS) / RR",
}
WITH_SHIFTED = {"landy-szalay": "reconstructed", "natural": "reconstructed-natural"}
_ALIASES = {"szapudi-szalay": "landy-szalay", "ls": "landy-szalay", "peebles-hauser": "natural"}


@cache
def _formula(text: str) -> Expression:
    return Expression(text)


class Estimator:
    """A named estimator, an expression of named counts, or a `Statistic` that is not xi."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"estimator must be a name or an expression, not {text!r}")
        name = text.strip().lower().replace("_", "-").replace(" ", "-")
        name = _ALIASES.get(name, name)
        self.is_named, self.statistic = name in FORMULAS, STATISTICS.get(name)
        self.text = name if self.is_named or self.statistic else text
        if self.statistic:
            expressions = list(map(_formula, self.statistic.columns.values()))
        else:
            expressions = [_formula(FORMULAS[name]) if self.is_named else Expression(text)]
        self._expression = expressions[0]
        self.terms = tuple(dict.fromkeys(name for x in expressions for name in x.names))
        if not self.terms:
            raise InputError(f"the estimator {text!r} uses no pair counts")

    def with_shifted(self) -> "Estimator":
        """Return the estimator that takes this one's place after reconstruction."""
        return Estimator(WITH_SHIFTED.get(self.text, self.text))

    def within_groups(self) -> "Estimator":
        """Return the one for the pairs within groups. Those between groups take the terms DR."""
        is_additive = self.is_named and self.text not in ("davis-peebles", "hamilton")
        return Estimator("natural") if is_additive else self

    @property
    def uses_shifted(self) -> bool:
        return bool({"DS", "SD", "SS"} & set(self.terms))

    @property
    def cancels_edges(self) -> bool:
        return self.text in ("landy-szalay", "hamilton", "reconstructed")

    @property
    def has_usual_terms(self) -> bool:
        return set(self.terms) <= {"DD", "DR", "RD", "RR", "DS", "SD", "SS"}

    @cached_property
    def data_term(self) -> str:
        """DD; or in a statistic, or a formula with other names, the first term."""
        return "DD" if "DD" in self.terms and not self.statistic else self.terms[0]

    @cached_property
    def one_sided(self) -> list[str]:
        """The terms that the formula has in one order only, such as DR without RD."""
        return [x for x in self.terms if x != self.data_term and other_order(x) not in self.terms]

    @cached_property
    def doubled(self) -> list[str]:
        """The one-sided terms that do duty for both orders, as in ``2*DS`` or ``DR**2``."""

        def slope(term: str) -> float:
            values = dict.fromkeys(self.terms, 1.0) | {term: np.array([0.999, 1.001])}
            with np.errstate(invalid="ignore"):
                return float(np.ptp(np.asarray(self._expression(values), np.float64)))

        return [x for x in self.one_sided if not slope(x) <= 1.5 * slope(self.data_term)]

    def sources(self, available: Collection[str], *, symmetric: bool, signed: bool) -> Sources:
        """Map each term to the counts whose mean it is.

        If ``symmetric``, DR may stand for RD, and DS for SD. If ``signed``, a doubled term takes
        both orders.
        """
        sources = {term: [term] for term in self.terms}
        for term in ("RD", "SD"):
            if symmetric and term in sources and term not in available:
                sources[term] = [other_order(term)]
        if missing := [name for (name,) in sources.values() if name not in available]:
            named = "" if self.is_named else f" The named estimators are {', '.join(FORMULAS)}."
            raise InputError(
                f"the estimator {self.text!r} needs {', '.join(dict.fromkeys(missing))}, but the "
                f"counts are {', '.join(available)}.{named}"
            )
        if signed:
            sources |= {
                x: [*sources[x], other_order(x)]
                for x in self.doubled
                if other_order(x) in available
            }
        return sources

    def __call__(self, values: Mapping[str, Floats], sources: Sources) -> Floats:
        """Return xi; NaN where the formula divides by zero."""
        means = {k: sum(values[x] for x in names) / len(names) for k, names in sources.items()}
        xi = self._expression(means)
        return np.where(np.isfinite(xi), xi, np.nan)
