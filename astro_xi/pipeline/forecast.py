"""The errors of a survey or a box that has no data yet."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arrays import Floats
from .._util.progress import Progress
from ..bins import Bins
from ..catalog import Catalog, validation
from ..covariance.redshift import effective_redshift
from ..covariance.samples import Sample
from ..covariance.tables import Tabulation
from ..errors import InputError, UnsupportedError
from ..physics.cosmologies import Cosmology
from ..physics.units import split_unit
from ..registry import get_method
from ..results.correlation import Correlation
from ..rules import PairRule
from ..windows import RedshiftDistribution, Survey, Window
from ..windows.radial.histograms import subdivided
from ..windows.survey.parts import Part
from .analytic import shot_noise_of, unmodelled
from .inputs import WindowLike, as_window
from .measure import expected_pairs
from .settings import Settings, make_context, with_line_of_sight
from .tracers import usable_objects

_DRAWN, _STEPS = 1 << 16, 256
_TOLERANCE = 2e-3  # of RR, which here sets only the size of the errors


def _weighted(window: Window | Catalog, weight: Callable[[Floats], Any]) -> tuple[Survey, Catalog]:
    """Return the window of objects with weights that depend on redshift, and some such objects."""
    if not (isinstance(window, Survey) and window.parts[0].redshifts and callable(weight)):
        raise InputError(
            "weight= is a function of redshift, for a Survey with an n(z); randoms bring their own"
        )

    def at(redshift: Floats) -> Any:
        return validation.weights(weight(redshift.copy()), len(redshift))

    def weighted(part: Part) -> tuple[Survey, float]:
        assert part.redshifts is not None
        edges, counts = part.redshifts.edges, part.redshifts.counts
        steps = -(-_STEPS // len(counts))
        edges = subdivided(edges, np.full(len(counts), steps))
        shares = np.repeat(counts / counts.sum() / steps, steps) * at((edges[1:] + edges[:-1]) / 2)
        return Survey(
            part.footprint, RedshiftDistribution(edges, shares)
        ), part.share * shares.sum()

    objects = window.draw_randoms(_DRAWN, rng=0)
    assert objects.redshift is not None
    surveys, shares = zip(*map(weighted, window.parts), strict=True)
    return Survey.combine(surveys, shares), replace(objects, _weight=at(objects.redshift))


def forecast(
    window: WindowLike,
    *,
    size: float,
    bins: Bins,
    xi: Any = None,
    power: Any = None,
    cosmology: Cosmology | None = None,
    weight: Callable[[Floats], Any] | None = None,
    los: str | None = None,
    pairs: PairRule | None = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Correlation:
    """Return what a planned survey or box would measure, with its analytic covariance.

    Parameters
    ----------
    window : Window, Footprint or Catalog
        As for `correlate`. Randoms only give its shape and the objects' weights, and add no noise.
    size : int
        The number of objects.
    xi, power
        The model of their clustering, as for `Correlation.with_analytic_covariance`.
    weight : callable, optional
        In a `Survey`, the weight of an object as a function of its redshift, such as FKP's. The
        survey's n(z) is then that of the objects without weights.
    bins, cosmology, los, pairs, threads, progress
        As for `correlate`.

    Returns
    -------
    Correlation
        Its xi is the model, as `Correlation.predict` gives it.

    Examples
    --------
    >>> box, bins = ax.PeriodicBox(1000), ax.Bins(s=[95, 105])
    >>> planned = ax.forecast(box, size=300_000, bins=bins, xi=lambda s, mu: 0)
    >>> np.sqrt(planned.covariance).round(6)  # the noise of 57 million pairs
    array([[0.000133]])
    """
    settings = Settings.from_arguments(locals())
    if what := unmodelled(settings):
        raise UnsupportedError(f"a forecast does not serve {what}")
    number, unit = split_unit(size, "size")
    if unit is not None or number.ndim or not 2 <= number < np.inf:
        raise InputError(f"size is the number of objects, which must be 2 or more; got {size!r}")
    if xi is None and power is None:
        raise InputError("a forecast needs a model of the clustering, as xi= or power=")
    found, objects = as_window(window, "window", angular=bins.theta is not None), None
    context = with_line_of_sight(make_context([found], settings), [found])
    if isinstance(found, Catalog):
        found = objects = usable_objects(found, "window", context, fewest=2)
    if weight is not None:
        found, objects = _weighted(found, weight)
    sample = Sample(int(number), found, None)
    noise = np.ones(1) / number
    if objects is not None:
        sample = replace(Sample.of(objects, found, light=False), size=sample.size)
        noise *= shot_noise_of(objects) * len(objects)
    options = {"cosmology": cosmology, "los": los, "pairs": pairs, "threads": threads}
    method = get_method("factorized", tolerance=_TOLERANCE) if isinstance(found, Survey) else "auto"
    rr = expected_pairs(found, bins=bins, method=method, progress=progress, **options)  # type: ignore[arg-type]
    blank = Correlation(
        {"DD": rr._with_norm(float(number * (number - 1))), "DR": rr, "RD": rr, "RR": rr},
        _window=tuple(Tabulation([sample], context, noise, np.zeros(1)).tables()),
        _redshift=None if context.angular else effective_redshift(found, found, cosmology),
    )
    return blank.predict(xi, power=power).with_analytic_covariance(xi, power=power)
