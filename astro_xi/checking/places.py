"""Say where a finding is, and what kind of mistake gives one of its shape."""

import numpy as np

from .._util.arrays import Floats, sums_by_index
from .._util.deferred import ndimage
from ..backends import Points
from ..catalog.sky import angles_of
from .cells.charts import RADIAL, SKY, SkyChart
from .cells.patches import Patches
from .detectors.parts import Part, offset_of
from .detectors.voids import true_runs
from .findings import Finding
from .problems import CUT, Problem, format_ranges, percent
from .reference import Reference

_FIELD_GRID = 48


def _strongest_run(data: Floats, window: Floats) -> slice:
    """Return the consecutive rows whose difference from all the others adds the most to xi."""
    excess, weight = (np.concatenate([[0], x.cumsum()]) for x in (data - window, window))
    excess, weight = excess - excess[:, None], weight - weight[:, None]
    sizeable = (weight > 1e-6) & (weight < 0.75)
    merit = np.where(sizeable, excess**2 / np.where(sizeable, weight * (1 - weight), 1), 0)
    start, stop = np.unravel_index((merit * (1 - weight / 100)).argmax(), merit.shape)
    return slice(start, stop)


def _widest_gap(data: Floats, window: Floats) -> slice:
    return max((slice(*run) for run in true_runs(data == 0)), key=lambda run: window[run].sum())


def _shares(where: str, data: float, window: float) -> str:
    if not data:
        return f"at {where} there are no data, and the window has {percent(window)} of its weight"
    return (
        f"at {where} the data have {percent(data)} of their weight, and the window "
        f"{percent(window)}"
    )


def _unequal_fields(finding: Finding, data: Points, window: Points) -> Problem | None:
    """Return the problem, if it is that separate patches of sky have unequal ratios."""
    chart = finding.tables.chart
    angles = [np.array([chart.coordinates(x.positions)[k] for k in SKY]) for x in (data, window)]
    low, step = angles[1].min(axis=1, keepdims=True), np.ptp(angles[1], axis=1).max() / _FIELD_GRID
    cells = [tuple(np.clip((x - low) / step, 0, _FIELD_GRID).astype(int)) for x in angles]
    occupied = np.zeros((_FIELD_GRID + 1,) * 2, bool)
    occupied[cells[1]] = True
    fields, count = ndimage.label(occupied, np.ones((3, 3)))
    sums = [
        sums_by_index(fields[c], x.weights, count + 1)
        for c, x in zip(cells, (data, window), strict=True)
    ]
    found, expected = (x[1:] / max(x[1:].sum(), 1e-300) for x in sums)
    offsets = np.where(expected > 0.01, (found - expected) ** 2 / np.maximum(expected, 0.01), 0)
    if offsets.sum() < 0.6 * ((finding.data - finding.window) ** 2 / (finding.window + 1e-4)).sum():
        return None
    worst = offsets.argmax()
    where = format_ranges(chart, window.positions[fields[cells[1]] == worst + 1], SKY)
    return Problem(
        _shares(f"the field of {where}", found[worst], expected[worst]),
        finding.offset,
        "fields that were joined with unequal numbers of randoms per object; weight each field's "
        "randoms to match its data, or measure them apart and use Correlation.combine",
    )


def _cause(finding: Finding, reference: Reference) -> str:
    names = set(finding.coordinates)
    if finding.is_cut:
        if names <= RADIAL:
            return f"a cut in {finding.coordinates[0]} that was made on the data alone"
        if reference.space is None:
            return CUT
        return "a window that is too large or in another unit, or a missing part of the data"
    if names <= RADIAL:
        return "an n(z) that is not the data's, or a cut or a weight such as FKP on one side only"
    if reference.space is not None:
        return "a cut or a weight that depends on position, or a window of the wrong size"
    if names & RADIAL:
        return "parts of the sky that have their own n(z), in the data or the window alone"
    return (
        "a completeness, a veto or a weight on one side only, or fields that were joined with "
        "unequal numbers of randoms per object"
    )


def describe(finding: Finding, data: Points, reference: Reference) -> Problem:
    names, window = finding.coordinates, reference.points
    by_field = not finding.is_cut and set(names) <= set(SKY)
    if by_field and (problem := _unequal_fields(finding, data, window)):
        return problem
    run = (_widest_gap if finding.is_cut else _strongest_run)(finding.data, finding.window)
    rows = finding.rows(window.positions)
    inside = (rows >= run.start) & (rows < run.stop)
    points = window.positions[inside] if inside.any() else window.positions
    where = format_ranges(finding.tables.chart, points, names)
    place = _shares(where, finding.data[run].sum(), finding.window[run].sum())
    if finding.is_cut:
        empty = finding.window[finding.data == 0].sum()
        elsewhere = " and elsewhere" if empty > 1.2 * finding.window[run].sum() else ""
        place = _shares(where + elsewhere, 0, empty)
    return Problem(place, finding.offset, _cause(finding, reference))


def _whereabouts(part: Part, patches: Patches) -> str:
    if part.axis is None:
        angles = angles_of(patches.centres.T[part.patches])
        chart = SkyChart.around(angles, None)
        return f"a part of the sky within {format_ranges(chart, angles, SKY)}"
    far, near = np.degrees(np.arccos(np.clip(part.cosines, -1, 1)))
    decimals = max(1 - int(np.floor(np.log10(far - near))), 0)
    if part.name and part.name.endswith("latitude"):
        return f"{part.name} {90 - far:.{decimals}f} to {90 - near:.{decimals}f}"
    centre = part.name or "RA {:.2f}, Dec {:.2f}".format(*angles_of(part.axis[None])[0])
    return f"{near:.{decimals}f} to {far:.{decimals}f} degrees from {centre}"


def describe_part(part: Part, data: Floats, patches: Patches) -> Problem:
    """``data`` are their shares in the patches."""
    chosen, where = part.patches, _whereabouts(part, patches)
    if part.axis is not None and chosen.mean() > 0.5:  # the smaller side says more
        chosen, where = ~chosen, f"all but {where}"
    found, expected = data[chosen].sum(), patches.shares[chosen].sum()
    is_cut = min(found / expected, (1 - found) / (1 - expected)) < 0.25
    cause = CUT if is_cut else "a completeness, a veto, stars or a weight on one side only"
    place = _shares(where, found, expected)
    return Problem(place, offset_of(found, expected), cause)
