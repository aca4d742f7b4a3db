"""Summaries for notebooks, as HTML. Every piece of text is escaped, since some is the user's."""

from collections.abc import Iterable, Mapping
from html import escape

import numpy as np

from .arrays import Array, Floats

Facts = Mapping[str, object]

_MOST_ROWS = 12
_BARS, _BAR_COUNT = "▁▂▃▄▅▆▇█", 24


def _row(cells: Iterable[object], tag: str) -> str:
    return "".join(f'<{tag} style="text-align: left">{escape(str(x))}</{tag}>' for x in cells)


def _table(rows: Iterable[str]) -> str:
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def as_html(title: str, facts: Facts, columns: Mapping[str, Array] | None = None) -> str:
    """Return a title, the facts that are not None, and the first and last rows of some columns."""
    listed = (_row([k], "th") + _row([x], "td") for k, x in facts.items() if x is not None)
    tables = _table(listed)
    if columns:
        rows = [[f"{x:.4g}" for x in row] for row in np.column_stack(list(columns.values()))]
        if len(rows) > _MOST_ROWS:
            rows[_MOST_ROWS // 2 : -_MOST_ROWS // 2] = [["…"] * len(columns)]
        tables += _table([_row(columns, "th"), *(_row(row, "td") for row in rows)])
    return f"<div><b>{escape(title)}</b>{tables}</div>"


def span(values: Floats, unit: str = "") -> str:
    return f"{values.min():.4g} to {values.max():.4g} {unit}".strip()


def profile(edges: Floats, counts: Floats) -> str:
    """Return the range of a histogram, and its shape as a row of bars."""
    steps = np.linspace(edges[0], edges[-1], _BAR_COUNT + 1)
    heights = np.diff(np.interp(steps, edges, np.append(0, np.cumsum(counts)))).clip(0)
    levels = np.round(heights / (heights.max() or 1) * (len(_BARS) - 1)).astype(int)
    return f"{span(edges)}  {''.join(_BARS[k] for k in levels)}"


def distribution(values: Floats, weights: Floats | None) -> str:
    """Do as `profile`, for a sample."""
    if values.min() == values.max():
        return f"{values[0]:.4g}"
    counts, edges = np.histogram(values, _BAR_COUNT, weights=weights)
    return profile(edges, counts)
