"""Several samples and their cross-correlations, with no step taken twice."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement
from numbers import Number
from typing import Any, TypeAlias

import numpy as np

from .._util.progress import shows_bars
from ..bins import Bins
from ..catalog import Catalog, CatalogLike, as_catalog, is_catalog_like
from ..context import Context, coordinates_of
from ..errors import InputError, muting_warnings, naming
from ..prepared import PreparedWindow
from ..regions import labelling
from ..regions.labelling import RegionsLike
from ..results.vectors.data_vector import DataVector
from ..windows import Footprint, Reconstructed, Window
from ..windows.regions import drawn_in
from .inputs import Inputs, WindowLike, _same_window, fails_on_all_ranks, synchronize
from .kept_terms import KeptTerms
from .measure import settings_of
from .planning import Plan, announce, finished
from .preparing import Setup, bit_weights, checked_tracers, set_up
from .settings import Settings, make_context
from .tracers import warn_of_few_regions

AnyWindow: TypeAlias = WindowLike | Reconstructed | None
Pair: TypeAlias = tuple[str, str]


@dataclass(frozen=True, eq=False)
class _Given:
    """By the name of the sample. None is left to MPI rank 0."""

    samples: dict[str, Catalog] | None
    windows: dict[str, Inputs] | None
    regions: RegionsLike | None
    parts: list[Pair]


def _is_left_to_root(given: object, settings: Settings) -> bool:
    values = given.values() if isinstance(given, Mapping) else [given]
    return settings.comm is not None and settings.comm.rank > 0 and any(x is None for x in values)


def _naming(*names: str) -> AbstractContextManager[None]:
    first, *others = dict.fromkeys(names)
    return naming(f"samples {first!r} and {others[0]!r}" if others else f"sample {first!r}")


def _pairs(names: list[str], cross: bool | Iterable[Pair]) -> list[Pair]:
    """Return the parts row by row. A pair that the user lists keeps its own order."""
    if isinstance(cross, bool | np.bool_):
        cross = combinations(names, 2) if cross else ()
    if not isinstance(cross, Iterable):
        raise InputError(f"cross must be True, False or a list of pairs of names, not {cross!r}")
    wanted = {frozenset([x]): (x, x) for x in names}
    for pair in cross:
        if not (
            isinstance(pair, tuple | list) and len(pair) == 2 and all(x in names for x in pair)
        ):
            raise InputError(f"cross takes a list of pairs of the names {names}; got {pair!r}")
        if wanted.setdefault(frozenset(pair), (pair[0], pair[1])) != tuple(pair):
            raise InputError(f"cross has {tuple(pair)} in both orders; give one of them")
    return [
        wanted[x] for x in map(frozenset, combinations_with_replacement(names, 2)) if x in wanted
    ]


def _catalogs(samples: Mapping[str, CatalogLike | None], settings: Settings) -> dict[str, Catalog]:
    found = {}
    for name, x in samples.items():
        with _naming(name):  # a view, so that one catalogue under two names is two samples
            found[name] = as_catalog(x, "data", angular=settings.bins.theta is not None)[:]
    return found


def _is_by_name(window: object) -> bool:
    """A dict may also hold the columns of one catalogue of randoms."""
    return isinstance(window, Mapping) and any(
        isinstance(x, Window | Footprint | Reconstructed) or is_catalog_like(x)
        for x in window.values()
    )


def _windows(window: Any, names: list[str], bins: Bins) -> dict[str, Inputs]:
    """Convert each window once. Those that are alike become one object, and so share terms."""
    by_name = window if _is_by_name(window) else dict.fromkeys(names, window)
    if set(by_name) != set(names):
        raise InputError(f"window must have the names of the samples, {names}; got {list(by_name)}")
    known: list[Window | Catalog] = []

    def shared(member: Window | Catalog) -> Window | Catalog:
        known.append(next((x for x in known if x is member or _same_window(x, member)), member))
        return known[-1]

    found: dict[int, Inputs] = {}
    for name, given in by_name.items():
        if id(given) not in found:
            with _naming(name):
                own = Inputs.from_arguments(None, None, given, None, bins=bins)
                members = own.with_distinct_windows().members()
            found[id(given)] = replace(own, **{k: shared(x) for k, x in members.items()})  # type: ignore[arg-type]
    return {name: found[id(by_name[name])] for name in names}


def _common_context(inputs: Mapping[str, Inputs], settings: Settings, count: int) -> Context:
    """Refuse samples that `correlate` would measure in different ways."""
    ways = {}
    for name, own in inputs.items():
        with _naming(name), muting_warnings():
            geometry = make_context(list(own.members().values()), settings).geometry
        ways[name] = geometry.period, geometry.curvature, geometry.los
    first, *others = ways
    cures = (
        "period; give all the same PeriodicBox",
        "curvature of space; give redshifts to both, or to neither",
        "line of sight; choose one with los=",
    )
    for name in others:
        for one, other, cure in zip(ways[first], ways[name], cures, strict=True):
            if one != other:
                raise InputError(f"the samples {first!r} and {name!r} differ in their {cure}")
    members = [x for own in inputs.values() for x in own.members().values()]
    return make_context(members, settings, count, PreparedWindow())


def _prepare_all(given: _Given, settings: Settings) -> Setup:
    """Check, convert and label each sample once. The setup has a tracer for each."""
    assert given.samples is not None
    assert given.windows is not None
    samples, regions, count, tracers = given.samples, given.regions, 0, {}
    pip = bit_weights({f"sample {k!r}": x for k, x in samples.items()}, settings)
    if regions is not None:
        labelled, count = labelling.parse_regions(regions, samples, settings.bins)
        samples = samples | labelled
    inputs = {name: replace(given.windows[name], data=x) for name, x in samples.items()}
    context = _common_context(inputs, settings, count)
    for name, own in inputs.items():
        with _naming(name):
            (tracers[name],) = checked_tracers(own, settings, pip, context)
    if isinstance(regions, Number) and len({id(x.window) for x in tracers.values()}) > 1:
        windows, coordinates = (
            [[tracers[k].window] for k in sorted(tracers)],
            coordinates_of(context),
        )
        regions = drawn_in(
            coordinates, labelling.shared_patches(windows, coordinates, count), count
        )
    setup = set_up(list(tracers.values()), regions, pip, context, settings)
    if regions is not None:
        for name, tracer in zip(tracers, setup.tracers, strict=True):
            with _naming(name):
                warn_of_few_regions([tracer], regions, context)
    return setup


@fails_on_all_ranks
def correlate_all(
    samples: Mapping[str, CatalogLike | None],
    *,
    cross: bool | Iterable[Pair] = True,
    bins: Bins,
    window: AnyWindow | Mapping[str, AnyWindow],
    regions: RegionsLike | None = None,
    **options: Any,
) -> DataVector:
    """Measure several samples, such as bins of redshift, and their cross-correlations.

    Terms that several correlations have in common are counted once. See :doc:`/campaigns`.

    Parameters
    ----------
    samples : dict
        By name, each a catalogue as `correlate` takes it.
    cross : bool or list of pairs of names
        Which cross-correlations to measure beside the auto-correlations: all, none, or these.
    bins
        As for `correlate`.
    window : window, or dict of windows
        One for all, or each sample's by its name.
    regions : int, Regions or dict of labels, optional
        One set of regions for all. A number divides the windows together. Labels are arrays by the
        name of their sample.
    **options
        The other keywords of `correlate`, except ``window2``.

    Returns
    -------
    DataVector
        Its parts are ``vector["a", "a"]``, ``vector["a", "b"]`` and ``vector["b", "b"]``, in that
        order, and each is a `Correlation`.

    Examples
    --------
    >>> box = ax.PeriodicBox(200)
    >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
    >>> samples = {"red": data[::2], "blue": data[1::2]}
    >>> vector = ax.correlate_all(samples, bins=ax.Bins(s=[1, 2, 4]), window=box, regions=27)
    >>> list(vector), vector.covariance.shape
    ([('red', 'red'), ('red', 'blue'), ('blue', 'blue')], (6, 6))
    """
    settings = settings_of({"bins": bins, **options}, "correlate_all")
    if not (isinstance(samples, Mapping) and samples and all(isinstance(x, str) for x in samples)):
        raise InputError('samples must be catalogues by name, as in {"near": a, "far": b}')
    names = list(samples)
    pairs = _pairs(names, cross)
    given = _Given(
        None if _is_left_to_root(samples, settings) else _catalogs(samples, settings),
        None if _is_left_to_root(window, settings) else _windows(window, names, bins),
        regions,
        pairs,
    )
    setup = _prepare_all(synchronize(given, settings), settings)

    plans, counted, kept = {}, {}, KeptTerms(settings.method, with_data=True)
    for pair in pairs:
        with _naming(*pair):
            plans[pair] = Plan(setup.of(map(names.index, dict.fromkeys(pair))), settings, kept)
    if shows_bars(settings.progress):
        announce(list(plans.values()))
    # A method's RD equals its DR only to within its errors. So let the autos compute it, as DR.
    for pair in sorted(pairs, key=lambda x: x[0] != x[1]):
        with _naming(*pair):
            counted[pair] = plans.pop(pair).count()  # a plan may hold large maps
    numbered = {(names.index(a), names.index(b)): counted[a, b] for a, b in pairs}
    results, parts = finished(setup, numbered, settings.covariance), {}
    for pair in pairs:
        with _naming(*pair):
            parts[pair] = next(results)
    return DataVector(parts)
