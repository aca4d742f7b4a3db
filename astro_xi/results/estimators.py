"""Estimators of xi: arithmetic on normalised pair counts."""

from collections.abc import Collection, Mapping

import numpy as np

from .._util.arrays import Floats
from .._util.expressions import Expression
from ..errors import InputError

# With two samples, DR is D1 R2 and RD is R1 D2.
FORMULAS = {
    "landy-szalay": "(DD - DR - RD + RR) / RR",  # for two samples, Szapudi and Szalay's
    "natural": "DD / RR - 1",
    "davis-peebles": "DD / DR - 1",
    "hamilton": "DD * RR / (DR * RD) - 1",
    "hewett": "(DD - DR) / RR",
}
_ALIASES = {"szapudi-szalay": "landy-szalay", "ls": "landy-szalay", "peebles-hauser": "natural"}


class Estimator:
    """A named estimator, or an expression of named counts."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"estimator must be a name or an expression, not {text!r}")
        name = text.strip().lower().replace("_", "-").replace(" ", "-")
        name = _ALIASES.get(name, name)
        self.is_named = name in FORMULAS
        self.text = name if self.is_named else text
        self._expression = Expression(FORMULAS.get(name, text))
        self.terms = self._expression.names
        if not self.terms:
            raise InputError(f"the estimator {text!r} uses no pair counts")

    def sources(self, available: Collection[str], *, symmetric: bool) -> dict[str, str]:
        """Map each term to the count that supplies it. If ``symmetric``, DR may stand for RD."""
        sources = {term: term for term in self.terms}
        if symmetric and "RD" in sources and "RD" not in available:
            sources["RD"] = "DR"
        if missing := [name for name in sources.values() if name not in available]:
            named = "" if self.is_named else f" The named estimators are {', '.join(FORMULAS)}."
            raise InputError(
                f"the estimator {self.text!r} needs {', '.join(dict.fromkeys(missing))}, but the "
                f"counts are {', '.join(available)}.{named}"
            )
        return sources

    def __call__(self, values: Mapping[str, Floats], sources: Mapping[str, str]) -> Floats:
        """Return xi; NaN where the formula divides by zero."""
        xi = self._expression({term: values[source] for term, source in sources.items()})
        return np.where(np.isfinite(xi), xi, np.nan)
