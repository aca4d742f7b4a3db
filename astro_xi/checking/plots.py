"""Data and window side by side: as maps, and along each coordinate."""

from typing import Any

import numpy as np

from .._util.arrays import Floats
from .._util.deferred import axes_or_new
from ..backends import Points
from ..errors import InputError
from .cells.charts import Chart

_LABELS = {"RA": "RA [deg]", "Dec": "Dec [deg]"}
_OBJECTS_PER_PIXEL, _PROFILE_BINS = 12, 60


def _edges(samples: list[Floats], bins: int) -> Floats:
    """Return bins that hold both samples, but for strays."""
    ends = np.array([np.quantile(x, [5e-4, 1 - 5e-4]) for x in samples])
    margin = 0.03 * np.ptp(ends) or 0.5
    return np.linspace(ends.min() - margin, ends.max() + margin, bins + 1)


def _label(ax: Any, name: str) -> None:
    ax.set_xlabel(_LABELS.get(name, name))
    if name == "RA":
        ax.invert_xaxis()
        ax.xaxis.set_major_formatter(lambda value, _: f"{value % 360:g}")


def _draw_maps(axes: Any, coordinates: list[dict[str, Floats]], weights: list[Floats]) -> None:
    names = list(coordinates[0])[:2]
    bins = int(np.clip(np.sqrt(min(map(len, weights)) / _OBJECTS_PER_PIXEL), 8, 120))
    edges = [_edges([x[name] for x in coordinates], bins) for name in names]
    data, window = (
        np.ma.masked_equal(np.histogram2d(x[names[0]], x[names[1]], edges, weights=w)[0].T, 0)
        for x, w in zip(coordinates, weights, strict=True)
    )
    top = 1.2 * max(np.quantile(x.compressed(), 0.9) for x in (data, window))
    ratio = data.filled(0) / window
    panels = [("data", data, top, None), ("window", window, top, None)]
    for ax, (title, values, high, colours) in zip(
        axes, [*panels, ("data / window", ratio, 2, "coolwarm")], strict=True
    ):
        image = ax.pcolormesh(*edges, values, vmin=0, vmax=high, cmap=colours, rasterized=True)
        ax.set(title=title, ylabel=_LABELS.get(names[1], names[1]))
        _label(ax, names[0])
    axes[2].figure.colorbar(image, ax=axes[2])


def plot_comparison(chart: Chart, data: Points, window: Points, ax: Any) -> Any:
    ax = axes_or_new(ax, nrows=2, ncols=3, figsize=(13, 7))
    if np.shape(ax) != (2, 3):
        raise InputError("the check is drawn on 2 x 3 axes: three maps, and three profiles")
    coordinates = [chart.coordinates(x.positions) for x in (data, window)]
    weights = [
        np.ones(len(x.positions)) if x.weights is None else x.weights for x in (data, window)
    ]
    weights = [x / x.sum() for x in weights]
    _draw_maps(ax[0], coordinates, weights)
    for panel, name in zip(ax[1], coordinates[0], strict=False):
        edges = _edges([x[name] for x in coordinates], _PROFILE_BINS)
        found, expected = (
            np.histogram(x[name], edges, weights=w)[0] / np.diff(edges)
            for x, w in zip(coordinates, weights, strict=True)
        )
        panel.stairs(expected, edges, fill=True, color="0.8", label="window")
        panel.stairs(found, edges, label="data")
        panel.set_ylabel(f"fraction of the weight per unit {name}")
        _label(panel, name)
    ax[1][0].legend()
    ax[1][2].set_visible(len(coordinates[0]) > 2)
    return ax
