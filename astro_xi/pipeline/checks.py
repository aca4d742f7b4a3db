"""The check of data against their window: by itself, and as a step of a measurement."""

from collections.abc import Sequence

from ..catalog import Catalog, CatalogLike, as_catalog
from ..checking.diagnosis import Comparison
from ..checking.report import WindowCheck
from ..context import Context
from ..errors import warn
from ..physics.cosmologies import Cosmology
from ..rules import PIP, PairRule
from ..rules.pip import fold_pip_weights
from ..windows import Footprint, Reconstructed
from .inputs import WindowLike, as_window
from .settings import make_coordinates
from .tracers import Tracer, compared_in, usable_objects

_PLOTTED = 1 << 18


def check_tracers(tracers: Sequence[Tracer], context: Context) -> None:
    """Warn of each sample that does not fit its window, if the estimator uses that."""
    names = ["the data"] if len(tracers) == 1 else ["the first data", "the second data"]
    for name, tracer in zip(names, tracers, strict=True):
        if not tracer.uses_window:
            continue
        where = compared_in(tracer, context, is_first=tracer is tracers[0])
        if problems := Comparison(tracer.data, tracer.followed, where).problems(
            outside_removed=True
        ):
            warn(
                f"{name} do not fit their window: {'. Also, '.join(map(str, problems))}. To see "
                "both, use astro_xi.check(data, window).plot() or astro-xi check; to turn this "
                "off, check=False or --no-check"
            )


def check_covered(tracer: Tracer, context: Context) -> None:
    """Warn if data lie where there are no randoms. For DR they need not fill the window."""
    if isinstance(tracer.window, Catalog):
        for problem in Comparison(tracer.data, tracer.window, context).uncovered():
            warn(f"{problem.place}. The likely cause is {problem.cause}")


def check(
    data: CatalogLike,
    window: WindowLike | Reconstructed,
    *,
    cosmology: Cosmology | None = None,
    angular: bool = False,
    pip: PIP | None = None,
) -> WindowCheck:
    """Test whether data could have been drawn from a window, as `correlate` does before it counts.

    Parameters
    ----------
    data, window
        As for `correlate`.
    cosmology : astropy cosmology, optional
        Needed only to compare redshifts with lengths, or to convert little h.
    angular : bool
        Compare directions alone, as for w(theta). That is also done if either has no redshifts.
    pip : PIP, optional
        How the data's ``bitweights`` become weights, if not in the default way.

    Returns
    -------
    WindowCheck
        True if the data fit. Print it to read what was found, or call its ``plot``.

    Examples
    --------
    >>> data = ax.mocks.Poisson(0.01).draw(ax.PeriodicBox(70), rng=1)
    >>> print(ax.check(data, ax.PeriodicBox(100)))
    The data do not fit the window.
    - The data span only 70.0% of each side of the box. This adds roughly 1.9 to xi. The likely
      cause is a factor h = 0.70: one is in Mpc, and the other in Mpc/h.
    """
    window = window.shifted if isinstance(window, Reconstructed) else window
    angular = angular or isinstance(window, Footprint)
    catalog = as_catalog(data, "data", angular=angular)
    catalog = fold_pip_weights(catalog, PairRule(pip=pip).pip)
    members = [catalog, found := as_window(window, "window", angular=angular)]
    coordinates = make_coordinates(members, cosmology, angular=angular)
    catalog = usable_objects(catalog, "data", coordinates, fewest=1)
    if isinstance(found, Catalog):
        found = usable_objects(found, "window", coordinates, fewest=2)
    comparison = Comparison(catalog, found, coordinates)
    samples = (comparison.sampler(x, _PLOTTED) for x in (catalog, found))
    chart = comparison.reference.charts[0]
    return WindowCheck(comparison.problems(outside_removed=False), chart, *samples)
