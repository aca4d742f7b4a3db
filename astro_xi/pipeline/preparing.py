"""The steps that every correlation starts with. None of them counts anything."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Number

from .._util.spelling import option
from ..backends.bits import BitWeights
from ..catalog import Catalog, as_catalog
from ..context import Context, coordinates_of
from ..errors import InputError
from ..methods import Partition, Request
from ..regions import labelling
from ..results.estimators import Estimator
from ..rules.pip import bit_weights_for, with_individual_weights
from ..windows.regions import Regions, drawn_in
from .checks import check_tracers
from .inputs import Inputs, synchronize
from .settings import Settings, make_context
from .tracers import Tracer, assign_regions, make_tracers, requests


@dataclass(frozen=True, eq=False)
class Setup:
    tracers: list[Tracer]
    context: Context  # with the rules that hold for every term
    partition: Partition | None
    regions: Regions | None  # the same, unless it follows the user's labels
    pip: BitWeights | None
    requests: dict[str, Request]  # of the terms besides DD
    shifted_requests: dict[str, Request]  # the same of the shifted windows, if there are any

    @property
    def catalogs(self) -> tuple[Catalog, ...]:
        return tuple(tracer.data for tracer in self.tracers)


def _checked_inputs(inputs: Inputs) -> Inputs:
    as_catalog(inputs.data, "data")  # raises if no rank gave any
    inputs = inputs.with_distinct_windows()
    if (inputs.window2 is not None or inputs.shifted2 is not None) and inputs.data2 is None:
        raise InputError("window2 belongs to a second sample; give a different catalogue as data2")
    return inputs


def _pip(inputs: Inputs, settings: Settings) -> BitWeights | None:
    catalogs = {name: x for name, x in inputs.catalogs().items() if name.startswith("data")}
    pip = bit_weights_for(settings.rule.pip, catalogs)
    if pip is None and settings.rule.pip is not None:
        raise InputError(
            "PIP weights need bits, and the data have none; name their column, as in "
            + option("bitweights", "BITWEIGHTS")
        )
    return pip


def _with_individual_weights(
    tracers: Sequence[Tracer], pip: BitWeights | None, context: Context | None
) -> list[Tracer]:
    """Methods and the check see each object's own weight, and never its bits."""
    return [replace(x, data=with_individual_weights(x.data, pip, context)) for x in tracers]


def prepare(inputs: Inputs, settings: Settings) -> Setup:
    inputs, region_count = _checked_inputs(synchronize(inputs, settings)), 0
    given, pip = inputs.regions, _pip(inputs, settings)
    if given is not None:
        own, region_count = labelling.parse_regions(given, inputs.catalogs(), settings.bins)
        inputs = replace(inputs, **own)  # type: ignore[arg-type]
    context = make_context(list(inputs.members().values()), settings, region_count)
    tracers = make_tracers(inputs, context, Estimator(settings.estimator).terms)
    partition, regions = None, None
    if settings.check:
        check_tracers(_with_individual_weights(tracers, pip, None), context)
    if given is not None:
        tracers, partition = assign_regions(tracers, given, context)
        regions = given if isinstance(given, Regions) else None
        if isinstance(given, Number):
            regions = drawn_in(coordinates_of(context), partition, region_count)
    singles = _with_individual_weights(tracers, pip, context)
    moved = [Tracer(x.data, x.shifted) for x in singles if x.shifted is not None]
    by_window = requests(singles, context), requests(moved, context) if moved else {}
    return Setup(tracers, context, partition, regions, pip, *by_window)
