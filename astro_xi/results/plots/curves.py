"""Values against separation, with a model or mocks. Several results may share the axes."""

from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError
from .comparisons import mock_values, model_values
from .quantities import Curves
from .residuals import existing_panel, panel_below
from .style import SYMBOLS, is_logarithmic, log_x

_MARKERS, _LINES = "osD^v<>", ("-", "--", ":", "-.")
_MOST_MARKERS = 60  # more would merge into a thick line
_LOG_RANGE = 5  # values that span less are clearer on a linear scale
_STEPS = 0, 1, -1, 2, -2, 3, -3  # sideways, of each result in turn
_STEP_IN_BINS, _STEP_IN_RANGE = 0.15, 0.015  # the lesser keeps a point in its bin, and near it
_BAND = {"alpha": 0.25, "linewidth": 0}
_GREY, _MOCKS = "0.3", r"mocks, $\pm 1\sigma$"
_TAG = "_astro_xi_drawn"


class _Drawn(NamedTuple):
    """Kept on each curve, so that a later result can tell what the axes hold."""

    number: int  # of the result, among those on the axes
    labels: tuple[str, str]


def _earlier(ax: Any, labels: tuple[str, str]) -> int:
    """Return how many results the axes hold. Unlike ones would be drawn under wrong labels."""
    drawn = [getattr(x, _TAG) for x in ax.containers if hasattr(x, _TAG)]
    if drawn and drawn[-1].labels != labels:
        held, new = (" against ".join(x[::-1]) for x in (drawn[-1].labels, labels))
        raise InputError(
            f"these axes show {held}, and this would be {new}; use the same unit of the bins, "
            "kind and power, or other axes"
        )
    return drawn[-1].number + 1 if drawn else 0


def _suits_log(values: Floats) -> bool:
    positive = values[values > 0]
    mostly = len(positive) > 2 * np.count_nonzero(values <= 0)
    return bool(mostly and positive.max() > _LOG_RANGE * positive.min())


def _choose_scales(ax: Any, curves: Curves, power: float) -> None:
    edges = curves.x if curves.bins is None else curves.bins.values[0]
    if curves.axis == "index":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    elif len(edges) > 1 and is_logarithmic(edges):
        log_x(ax)
        if not power and _suits_log(curves.values[0]):
            ax.set_yscale("log")


def _shifted(ax: Any, x: Floats, number: int) -> Floats:
    """Move points sideways by steps that look alike on the scale of the axes."""
    if not (steps := _STEPS[number % len(_STEPS)]):
        return x
    scale = ax.xaxis.get_transform()
    seen = scale.transform(x)
    span = np.ptp(scale.transform(ax.get_xlim()))
    spacing = np.abs(np.gradient(seen)) if len(x) > 1 else span
    step = np.minimum(_STEP_IN_BINS * spacing, _STEP_IN_RANGE * span)
    return scale.inverted().transform(seen + steps * step)


def _look(curves: Curves, k: int, number: int, is_joined: bool, style: dict[str, Any]) -> Any:
    """Return the style of one curve. Lines that join points would pass for a model."""
    look: dict[str, Any] = {"markersize": 3.5, "linewidth": 1, "capsize": 1.5}
    if len(curves.entries) > 1:  # colours tell the multipoles apart, and lines the results
        look |= {"color": f"C{k}", "linestyle": _LINES[number % len(_LINES)]}
    if "fmt" in style:
        return look | style
    marker = _MARKERS[number % len(_MARKERS)]
    if len(curves.x) > _MOST_MARKERS:
        marker, look["markersize"] = "" if is_joined else marker, 1.5
    return look | {"marker": marker} | ({} if is_joined else {"linestyle": ""}) | style


def _model_look(curves: Curves, number: int) -> dict[str, Any]:
    if curves.axis == "index" or len(curves.x) == 1:  # there is nothing between the points
        return {"linestyle": "", "marker": "_", "markersize": 14, "zorder": 1.8}
    dashes = _LINES[number % len(_LINES)] if len(curves.entries) > 1 else "-"
    return {"linestyle": dashes, "linewidth": 1.2, "zorder": 1.8}


def _residuals(curves: Curves, expected: Floats | None) -> Floats:
    if expected is None:
        raise InputError("residuals are differences from a model; pass model= too")
    if (errors := curves.errors) is None:
        raise InputError(
            "residuals are in units of the errors, and there are none; measure the result with "
            "regions=, or use with_mock_covariance or with_poisson_errors"
        )
    return (curves.values - expected) / np.where(errors > 0, errors, np.nan)


def _draw_band(ax: Any, x: Floats, mocks: Floats, colour: Any) -> None:
    mean, sigma = mocks.mean(axis=0), mocks.std(axis=0, ddof=1)
    ax.fill_between(x, mean - sigma, mean + sigma, color=colour, **_BAND)
    ax.plot(x, mean, color=colour, linewidth=0.7, alpha=0.6, zorder=1.5)


def _shares_entry(ax: Any, text: str) -> bool:
    """Tell whether a model or band has this name already. A key for several colours turns grey."""
    keys = [x for x in (*ax.lines, *ax.collections) if getattr(x, _TAG, None) == text]
    for key in keys:
        key.set_color(_GREY)
    return bool(keys)


def draw_curves(
    ax: Any,
    curves: Curves,
    *,
    power: float | None = None,
    label: str | None = None,
    model: Any = None,
    model_label: str | None = None,
    residuals: bool | None = None,
    mocks: Any = None,
    mocks_label: str | None = None,
    shift: bool = True,
    **style: Any,
) -> None:
    """Draw all but the legend. Nothing is drawn until all the input has been checked."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    power = 0 if curves.axis not in SYMBOLS else curves.power if power is None else power
    labels, style = curves.labels(power), normalize_kwargs(style, Line2D)
    number, x, errors = _earlier(ax, labels), curves.x, curves.errors
    expected = None if model is None else model_values(model, curves)
    samples = None if mocks is None or mocks is False else mock_values(mocks, curves)
    if residuals is None:
        residuals = all(part is not None for part in (existing_panel(ax), expected, errors))
    sigmas = _residuals(curves, expected) if residuals else None

    if not number:
        _choose_scales(ax, curves, power)
    places, factor = _shifted(ax, x, number if shift else 0), x**power
    is_joined = expected is None and samples is None and curves.axis != "index"
    line = _model_look(curves, number)
    for k, (entry, y) in enumerate(zip(curves.entries.values(), curves.values, strict=True)):
        text = ", ".join(str(part) for part in (label, entry) if part) or None
        error = None if errors is None else errors[k] * factor
        look = _look(curves, k, number, is_joined, style)
        bars = ax.errorbar(places, y * factor, error, **look, label=text)
        setattr(bars, _TAG, _Drawn(number, labels))
        points = bars.lines[0] or Line2D([], [], color=look.get("color"), marker=".")  # fmt="none"
        colour = points.get_color()
        if samples is not None:
            _draw_band(ax, x, samples[:, k] * factor, colour)
        if expected is not None:
            ax.plot(x, expected[k] * factor, color=colour, **line)
        if sigmas is not None:
            dots = {"marker": points.get_marker() or ".", "ms": points.get_markersize(), "ls": ""}
            face = points.get_markerfacecolor()
            panel_below(ax).plot(places, sigmas[k], color=colour, mfc=face, **dots)

    if not number and ax.get_yscale() == "linear":  # now, so that the values are the first line
        ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    key = colour if len(curves.entries) == 1 else _GREY
    if expected is not None and not _shares_entry(ax, text := model_label or "model"):
        setattr(ax.plot([], [], color=key, label=text, **line)[0], _TAG, text)
    if samples is not None and not _shares_entry(ax, text := mocks_label or _MOCKS):
        setattr(ax.fill_between([], [], color=key, label=text, **_BAND), _TAG, text)
    ax.set(xlabel="", ylabel=labels[1])
    (existing_panel(ax) or ax).set_xlabel(labels[0])
