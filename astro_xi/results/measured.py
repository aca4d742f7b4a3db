"""What tables and plots need of a `Correlation`, which itself calls on them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, Self

from numpy.typing import ArrayLike

from .._util.arrays import Floats
from .._util.deferred import QTable
from .._util.spelling import option
from ..bins import Bins
from ..errors import InputError
from ..physics.cosmologies import AnyCosmology
from ..physics.units import Length
from .analytic.gaussian import MeasuredPairs
from .analytic.window import Fields
from .counts import PairCounts
from .covariance.errors import Resamples
from .covariance.models import CovarianceModel
from .cuts import of_every_term


class Measured(Protocol):
    @property
    def counts(self) -> Mapping[str, PairCounts]: ...
    @property
    def estimator(self) -> str: ...
    @property
    def bins(self) -> Bins: ...
    @property
    def cosmology(self) -> AnyCosmology | None: ...
    @property
    def los(self) -> str | None: ...
    @property
    def method(self) -> str | None: ...
    @property
    def xi(self) -> Floats: ...
    @property
    def error(self) -> Floats | None: ...
    @property
    def covariance(self) -> Floats | None: ...
    @property
    def covariance_kind(self) -> str | None: ...

    @property
    def _covariance_model(self) -> CovarianceModel | None: ...
    @property
    def _independent_samples(self) -> int | None: ...
    @property
    def _resamples(self) -> Resamples | None: ...

    @property
    def _window(self) -> Fields | Callable[[], Fields] | None: ...
    @property
    def _measured(self) -> MeasuredPairs: ...
    @property
    def _may_be_cut(self) -> bool: ...
    @property
    def effective_redshift(self) -> float | None: ...

    def _with_formula(self, formula: str) -> Self: ...
    def with_jackknife(self) -> Self: ...
    def rebin(self, bins: Bins) -> Self: ...
    def multipoles(self, ells: Sequence[int] | int) -> QTable: ...
    def wedges(self, mu_edges: ArrayLike) -> QTable: ...
    def projected(self, pi_max: Length | None) -> QTable: ...
    def to_table(self) -> QTable: ...


def no_covariance() -> InputError:
    cures = f"{option('regions')} or {option('covariance', 'analytic')}"
    return InputError(f"this result has no covariance; measure it with {cures}")


def groups_of(counts: Mapping[str, PairCounts]) -> str | None:
    """Return "same" or "different" if the pairs of the data were chosen by their groups."""
    return next((x._cuts.groups for x in counts.values() if x._cuts and x._cuts.groups), None)


def may_be_cut(counts: Mapping[str, PairCounts]) -> bool:
    return any(of_every_term(x._cuts) for x in counts.values())


def first_recorded(counts: Mapping[str, PairCounts], attribute: str) -> Any:
    """Return an attribute of the first term that has it, or None."""
    values = (getattr(term, attribute) for term in counts.values())
    return next((value for value in values if value is not None), None)
