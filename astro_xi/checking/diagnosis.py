"""Compare data with their window, and try the usual mistakes to name the cause of a mismatch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._util.arrays import Array
from ..backends import Points
from ..catalog import Catalog
from ..catalog.sky import alternative_readings, angles_of, unit_vectors
from ..windows import Survey, Window
from ..windows.base import Converter
from ..windows.sky.misreadings import FRAMES, out_of
from .cells.charts import RADIAL, Chart
from .cells.samples import Sampler, dither, spread_rows
from .detectors.holes import find_hole
from .detectors.parts import LEAST_OFFSET, find_part
from .detectors.sizes import find_wrong_size
from .findings import distinct_findings, effective_size, raw_findings
from .places import describe, describe_part
from .problems import Problem, format_ranges, percent
from .reference import Reference, reference_of

_MOST_OBJECTS, _FEWEST_OBJECTS = 1 << 15, 100
_PROBED_OBJECTS = 1500
_FEWEST_FOR_A_PART = 1000  # among fewer, one cluster can be most of a narrow field
_TOLERATED_OUTSIDE = 0.01
_SLANTED = 1.3  # chosen


def _with_angles(points: Points, angles: Array) -> Points:
    return points._replace(positions=np.column_stack([angles, points.positions[:, 2:]]))


def _readings(angles: Array) -> Iterator[tuple[str, Array]]:
    yield from alternative_readings(angles)
    for frame in ("galactic", "ecliptic"):
        meant = angles_of(out_of(frame, unit_vectors(angles)))
        yield f"{FRAMES[frame]} coordinates that were taken for RA and Dec", meant


def _corrections(data: Points, reference: Reference) -> Iterator[tuple[str, Points, Reference]]:
    """Yield each usual mistake, with the data and the window as they would be without it."""
    window = reference.points
    if reference.kind != "space":
        for mistake, meant in _readings(data.positions[:, :2]):
            yield f"that the data have {mistake}", _with_angles(data, meant), reference
        for mistake, meant in _readings(window.positions[:, :2]):
            repaired = replace(reference, points=_with_angles(window, meant))
            yield f"that the window has {mistake}", data, repaired
    plain = replace(reference, points=Points(window.positions))
    if data.weights is not None:
        cause = "a weight that the data have and the window lacks; without it they fit"
        yield cause, Points(data.positions), reference
    if window.weights is not None:
        yield "a weight that the window has and the data lack; without it they fit", data, plain
    if data.weights is not None and window.weights is not None:
        cause = "that data and window are weighted differently; without weights they fit"
        yield cause, Points(data.positions), plain


def _probes(data: Points) -> Points:
    return data.take(spread_rows(len(data.positions), _PROBED_OBJECTS))


def _are_large_enough(*samples: Points) -> bool:
    return min(len(x.positions) for x in samples) >= _FEWEST_OBJECTS


def _odd_part(data: Points, reference: Reference) -> Problem | None:
    """Return the problem, if a part of the sky is unlike the rest, whatever its shape."""
    if not reference.on_sky or len(data.positions) < _FEWEST_FOR_A_PART:
        return None
    patches = reference.patches
    shares = patches.shares_of(reference.directions(data))
    part = find_part(patches, shares, effective_size(data), reference.randoms)
    return part and describe_part(part, shares, patches)


def _is_consistent(data: Points, reference: Reference) -> bool:
    if reference.coverage.outside(_probes(data).positions).mean() > 5 * _TOLERATED_OUTSIDE:
        return False
    if not _are_large_enough(data, reference.points):
        return True
    return not raw_findings(data, reference) and _odd_part(data, reference) is None


def _outliers(data: Points, outside: Array, chart: Chart, what: str) -> list[Problem]:
    if (fraction := float(outside.mean())) <= _TOLERATED_OUTSIDE:
        return []
    where = format_ranges(chart, data.positions[outside], tuple(chart.scales)[:3])
    place = f"about {percent(fraction)} of the data lie outside {what}, at {where}"
    cause = "a cut that was made on the window alone, or data of another field or in another unit"
    return [Problem(place, fraction, cause)]


def _mismatches(data: Points, reference: Reference) -> list[Problem]:
    if not _are_large_enough(data, reference.points):
        return []
    if reference.box is not None and (problem := find_wrong_size(data.positions, reference.box[1])):
        return [problem]
    found, part = raw_findings(data, reference), _odd_part(data, reference)
    may_have_hole = not found and reference.kind != "space"
    if may_have_hole and reference.tables[0].has_empty_patch(data.positions):
        hole = find_hole(data, reference.points)
        if hole and not (part and part.offset > _SLANTED * hole.offset):
            return [hole]
    if not (found or part):
        return []
    # A lattice or rounded values leave rows empty, and are no mismatch.
    smooth, window = dither(data), dither(reference.points)
    if smooth is not data or window is not reference.points:
        data, reference = smooth, replace(reference, points=window)
        found, part = raw_findings(data, reference), _odd_part(data, reference)
    found = distinct_findings(found, reference) if found else []
    seen = max((x.offset for x in found if not set(x.coordinates) <= RADIAL), default=0)
    # The tables see a slanted part only in pieces, which add up to less.
    if part is None or (seen and part.offset < max(_SLANTED * seen, seen + LEAST_OFFSET)):
        return [describe(x, data, reference) for x in found]
    return [part, *(describe(x, data, reference) for x in found if set(x.coordinates) <= RADIAL)]


class Comparison:
    """Samples of one catalogue and its window."""

    def __init__(self, data: Catalog, window: Window | Catalog, converter: Converter) -> None:
        self._data, self._window = data, window
        self.sampler = Sampler.common_to(data, window, converter)
        self._points = self.sampler(data, _MOST_OBJECTS)
        self.reference = reference_of(window, self.sampler, len(self._points.positions))

    def uncovered(self) -> list[Problem]:
        """Return the problem, if data lie where there are no randoms."""
        data, chart = _probes(self._points), self.reference.charts[0]
        outside = self.reference.coverage.outside(data.positions)
        return _outliers(data, outside, chart, "the region that the randoms cover")

    def _against_randoms(self) -> list[Problem]:
        found = self.uncovered()
        if (outside := sum(x.offset for x in found)) >= 0.5:
            return found
        inside = _mismatches(self._points, self.reference)
        # What is outside also crowds the rows at the edge.
        return found + [x for x in inside if x.offset > 4 * outside]

    def _against(self, window: Window) -> list[Problem]:
        """Return the problems. Data outside never reach a count, so they add nothing to xi."""
        part = self._data[spread_rows(len(self._data), _MOST_OBJECTS)]
        outside = window.outside(part, self.sampler.converter)
        what = "the survey" if isinstance(window, Survey) else repr(window)
        found = _outliers(self._points, outside, self.reference.charts[0], what)
        found = [x._replace(offset=0) for x in found]
        if outside.mean() >= 0.5:
            return found
        return found + _mismatches(self._points.take(np.flatnonzero(~outside)), self.reference)

    def problems(self, *, outside_removed: bool) -> list[Problem]:
        """Return what is wrong. ``outside_removed``: a `Window` has dealt with data outside it."""
        if isinstance(self._window, Catalog):
            found = self._against_randoms()
        elif outside_removed:
            found = _mismatches(self._points, self.reference)
        else:
            found = self._against(self._window)
        if not found:
            return []
        if isinstance(self._window, Survey) and (cause := self._window.mix_up(self._data)):
            return [found[0]._replace(cause=cause)]
        for cause, data, reference in _corrections(self._points, self.reference):
            if _is_consistent(data, reference):
                return [x._replace(cause=cause) for x in found]
        return found
