"""Naming the objects that the two members of a term share, if its method cannot leave them out."""

import numpy as np

from ..catalog import Catalog
from ..counting.self_pairs import SelfPairs
from ..errors import warn
from ..methods import Method, Request
from ..methods.protocol import hook
from ..registry import METHODS

_SAMPLE = 1 << 18  # such a method may never need the positions of all its randoms


def _sample(catalog: Catalog, seed: int) -> Catalog:
    if len(catalog) <= _SAMPLE:
        return catalog
    starts = np.arange(_SAMPLE + 1) * len(catalog) // _SAMPLE
    return catalog[np.random.default_rng(seed).integers(starts[:-1], starts[1:])]


def warn_of_shared_objects(request: Request, method: Method) -> None:
    catalogs = [x for x in (request.data, *request.windows) if isinstance(x, Catalog)]
    if len(catalogs) < 2 or hook(method, "removes_self_pairs"):
        return
    samples = [_sample(x, seed) for seed, x in enumerate(catalogs)]
    if found := SelfPairs.between(*map(request.context.points, samples)).size:
        shared = found * np.prod([len(x) / len(y) for x, y in zip(catalogs, samples, strict=True)])
        members = "two sets of randoms" if request.data is None else "data and the randoms"
        warn(
            f"the {members} share about {shared:.0f} objects, whose pairs with themselves the "
            f"method {METHODS.name_of(method)!r} cannot leave out of {request.term}, so xi is "
            "biased at small separations. Remove them from one catalogue, or use method='randoms'"
        )
