"""The steps that every correlation starts with. None of them counts anything."""

from dataclasses import dataclass, replace

from ..catalog import Catalog, as_catalog
from ..context import Context
from ..errors import InputError
from ..methods import Partition, Request
from ..regions import labelling
from .checks import check_tracers
from .inputs import Inputs
from .ranks import synchronized
from .settings import Settings, make_context
from .tracers import Tracer, divided, make_tracers, requests


@dataclass(frozen=True, eq=False)
class Measurement:
    tracers: list[Tracer]
    context: Context
    partition: Partition | None
    requests: dict[str, Request]  # of the terms besides DD

    @property
    def catalogs(self) -> tuple[Catalog, ...]:
        return tuple(tracer.data for tracer in self.tracers)


def _paired(inputs: Inputs) -> Inputs:
    as_catalog(inputs.data, "data")  # raises if no rank gave any
    inputs = inputs.matched()
    if inputs.window2 is not None and inputs.data2 is None:
        raise InputError("window2 belongs to a second sample; give a different catalogue as data2")
    return inputs


def prepare(inputs: Inputs, settings: Settings) -> Measurement:
    inputs, region_count = _paired(synchronized(inputs, settings)), 0
    if inputs.regions is not None:
        own, region_count = labelling.parse_regions(
            inputs.regions, inputs.catalogs(), settings.bins
        )
        inputs = replace(inputs, **own)  # type: ignore[arg-type]
    context = make_context(list(inputs.members().values()), settings, region_count)
    tracers, partition = make_tracers(inputs, context), None
    if settings.check:
        check_tracers(tracers, context)
    if region_count:
        tracers, partition = divided(tracers, context)
    return Measurement(tracers, context, partition, requests(tracers, context))
