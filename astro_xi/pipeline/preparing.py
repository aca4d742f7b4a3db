"""The steps that every correlation starts with. None of them counts anything."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Number

from .._util.spelling import option
from ..backends.bits import BitWeights
from ..catalog import Catalog, as_catalog
from ..context import Context, coordinates_of, kept_of
from ..errors import InputError
from ..methods import Partition, Request
from ..prepared import PreparedWindow
from ..regions import labelling
from ..regions.labelling import RegionsLike
from ..results.estimators import Estimator
from ..rules.pip import bit_weights_for, with_individual_weights
from ..windows.regions import Regions, drawn_in
from .checks import check_tracers
from .inputs import Inputs, synchronize
from .keeping import place_of
from .settings import Settings, make_context
from .tracers import Tracer, assign_regions, make_tracers, requests, warn_of_few_regions


@dataclass(frozen=True, eq=False)
class Setup:
    tracers: list[Tracer]
    singles: list[Tracer]  # the same, with each object's own PIP weight in place of its bits
    context: Context  # with the rules that hold for every term
    partition: Partition | None
    regions: Regions | None  # the same, unless it follows the user's labels
    pip: BitWeights | None
    unknown: int | None = None  # the tracer that has no window of its own

    def of(self, numbers: Iterable[int]) -> "Setup":
        """Return the setup of one or two of many tracers."""
        tracers, singles = zip(*((self.tracers[k], self.singles[k]) for k in numbers), strict=True)
        return replace(self, tracers=list(tracers), singles=list(singles))

    @cached_property
    def requests(self) -> dict[str, Request]:
        """Those of the terms besides DD."""
        return requests(self.singles, self.context)

    @cached_property
    def shifted_requests(self) -> dict[str, Request]:
        """The same of the shifted windows, if there are any."""
        if all(x.shifted is None for x in self.singles):
            return {}
        return requests([Tracer(x.data, x.followed) for x in self.singles], self.context)

    @property
    def catalogs(self) -> tuple[Catalog, ...]:
        return tuple(tracer.data for tracer in self.tracers)


def _checked_inputs(inputs: Inputs) -> Inputs:
    as_catalog(inputs.data, "data")  # raises if no rank gave any
    inputs = inputs.with_distinct_windows()
    if (inputs.window2 is not None or inputs.shifted2 is not None) and inputs.data2 is None:
        raise InputError("window2 belongs to a second sample; give a different catalogue as data2")
    if inputs.unknown is not None and inputs.data2 is None:
        raise InputError("a window can be UNKNOWN only in a cross-correlation; give data2")
    return inputs


def estimator_of(settings: Settings, unknown: int | None) -> Estimator:
    """Return the one asked for, or what takes its place if a sample's window is unknown."""
    estimator = Estimator(settings.estimator)
    if estimator.statistic:
        raise InputError(f"{estimator.text!r} is measured by {estimator.statistic.call}")
    if unknown is None:
        return estimator
    if estimator.text in ("landy-szalay", "davis-peebles"):
        return Estimator("DD / RD - 1" if unknown else "davis-peebles")
    if lacking := [x for x in estimator.terms if x[unknown : unknown + 1] in ("R", "S")]:
        raise InputError(
            f"the estimator {estimator.text!r} needs {lacking[0]}, which takes the window that is "
            f"UNKNOWN; leave {option('estimator')} out"
        )
    return estimator


def bit_weights(catalogs: Mapping[str, Catalog], settings: Settings) -> BitWeights | None:
    pip = bit_weights_for(settings.rule.pip, catalogs)
    if pip is None and settings.rule.pip is not None:
        raise InputError(
            "PIP weights need bits, and the data have none; name their column, as in "
            + option("bitweights", "BITWEIGHTS")
        )
    return pip


def individually_weighted(
    tracers: Sequence[Tracer], pip: BitWeights | None, context: Context | None
) -> list[Tracer]:
    """Methods and the check see each object's own weight, and never its bits."""
    return [replace(x, data=with_individual_weights(x.data, pip, context)) for x in tracers]


def checked_tracers(
    inputs: Inputs, settings: Settings, pip: BitWeights | None, context: Context
) -> list[Tracer]:
    tracers = make_tracers(inputs, context, estimator_of(settings, inputs.unknown).terms)
    if settings.check:
        check_tracers(individually_weighted(tracers, pip, None), context)
    return tracers


def set_up(
    tracers: list[Tracer],
    given: RegionsLike | None,
    pip: BitWeights | None,
    context: Context,
    settings: Settings,
) -> Setup:
    """Give the regions, if there are any, to checked tracers."""
    partition, regions = None, None
    if given is not None:
        tracers, partition = assign_regions(tracers, given, context, settings.method)
        regions = given if isinstance(given, Regions) else None
        if isinstance(given, Number):
            regions = drawn_in(coordinates_of(context), partition, context.regions)
    if (kept := kept_of(context)) is not None:
        for window in (y for x in tracers for y in (x.window, x.shifted) if isinstance(y, Catalog)):
            coordinates_of(context).keep_in(kept.part(("points", place_of(window))), window)
    singles = individually_weighted(tracers, pip, context)
    return Setup(tracers, singles, context, partition, regions, pip)


def prepare(inputs: Inputs, settings: Settings, kept: PreparedWindow | None = None) -> Setup:
    """``kept`` must be of these settings and windows alone."""
    inputs, region_count = _checked_inputs(synchronize(inputs, settings)), 0
    data = {name: x for name, x in inputs.catalogs().items() if name.startswith("data")}
    given, pip = inputs.regions, bit_weights(data, settings)
    if inputs.unknown == 0 and isinstance(given, Mapping):  # window2 has become the only window
        given = {"window" if k == "window2" else k: x for k, x in given.items()}
    if given is not None:
        own, region_count = labelling.parse_regions(given, inputs.catalogs(), settings.bins)
        inputs = replace(inputs, **own)  # type: ignore[arg-type]
    context = make_context(list(inputs.members().values()), settings, region_count, kept)
    setup = set_up(checked_tracers(inputs, settings, pip, context), given, pip, context, settings)
    if given is not None:
        warn_of_few_regions(setup.tracers, given, context)
    return replace(setup, unknown=inputs.unknown)
