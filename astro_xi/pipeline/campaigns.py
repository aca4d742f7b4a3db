"""The calls that measure many catalogues, and share the work on their windows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

from ..bins import Bins
from ..catalog import CatalogLike
from ..results.correlation import Correlation
from ..results.vectors.data_vector import DataVector
from ..windows import Reconstructed
from .inputs import WindowLike
from .measure import correlate


class Measurement:
    """The settings of `correlate`, to be called with any number of catalogues."""

    def __init__(
        self, *, bins: Bins, window: WindowLike | Reconstructed | None, **options: Any
    ) -> None:
        self._options = {"bins": bins, "window": window, **options}

    def __call__(
        self, data: CatalogLike | None, data2: CatalogLike | None = None, *, regions: Any = None
    ) -> Correlation:
        own = {} if regions is None else {"regions": regions}
        return correlate(data, data2, **self._options | own)


def correlate_all(
    samples: Mapping[str, CatalogLike],
    *,
    cross: bool | Sequence[tuple[str, str]] = True,
    window: Any,
    **options: Any,
) -> DataVector:
    """Measure several samples, and their cross-correlations."""
    by_name = isinstance(window, Mapping) and set(window) == set(samples)
    windows = window if by_name else dict.fromkeys(samples, window)
    pairs = [
        (a, b)
        for a, b in combinations_with_replacement(samples, 2)
        if a == b or cross is True or (cross and (a, b) in cross)
    ]
    parts: dict[Any, Correlation] = {
        (a, b): correlate(samples[a], samples[b], window=windows[a], window2=windows[b], **options)
        for a, b in pairs
    }
    return DataVector(parts)
