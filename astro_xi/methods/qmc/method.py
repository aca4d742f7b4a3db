"""The method ``qmc``: RR and DR to a stated accuracy."""

from __future__ import annotations

import numpy as np

from ..._util.arrays import Seed
from ..._util.jit import INTERPRETED
from ...backends import Execution
from ...backends.rules import WINDOW_RULES
from ...errors import InputError, one_of, relative_error, warn, whole_number
from ...results.counts import PairCounts
from ...windows import Survey, Window
from ..protocol import Request
from .forms import Forms
from .refinement import Refinement
from .ruled import Pilot, weigher
from .sequences import SCRAMBLINGS, SEQUENCES, Estimate

_MOST_POINTS = 1 << 29
_FORMS = ("auto", "shell", "pairs")


class QuasiMonteCarlo:
    """RR and DR for any window but a catalogue, with errors from 32 independent scramblings.

    Parameters
    ----------
    tolerance : float
        Points are added until the relative standard error of every bin is below this. A bin that
        keeps a share p of its pairs under a cut is allowed this over the root of p.
    rng : int, numpy.random.Generator or None
        The same seed gives the same result; None draws a fresh one.
    max_points : int
        The cap on the points per scrambling (and per shell). Reaching it gives a warning.
    points : int, optional
        Use exactly this many points per scrambling, and ignore the tolerance.
    sequence : {"sobol", "halton"}
        The quasi-random sequence.
    rr, dr : {"auto", "shell", "pairs"}
        Kerscher's estimators are ``rr="pairs"`` (RR_2x3d, counted by the backend) and
        ``dr="shell"`` (DR_shell). "auto" gives each object offsets of its own, and each range of
        separation to the form that is forecast to finish sooner.

    Examples
    --------
    >>> method = ax.get_method("qmc", tolerance=1e-4, rng=1)
    """

    priority = 10
    abilities = WINDOW_RULES | {"transverse"}

    def __init__(
        self,
        *,
        tolerance: float = 3e-4,
        rng: Seed = 0,
        max_points: int = 1 << 22,
        points: int | None = None,
        sequence: str = "sobol",
        rr: str = "auto",
        dr: str = "auto",
    ) -> None:
        self.tolerance = relative_error("tolerance", tolerance)
        self.seed = int(np.random.default_rng(rng).integers(2**63))
        self.max_points = whole_number("max_points", max_points, 1, _MOST_POINTS)
        self.points = None if points is None else whole_number("points", points, 1, _MOST_POINTS)
        self.sequence = one_of("sequence", sequence, SEQUENCES)
        self.rr = one_of("rr", rr, _FORMS)
        self.dr = one_of("dr", dr, _FORMS)

    def declines(self, request: Request) -> str | None:
        if not all(isinstance(window, Window) for window in request.windows):
            return "it needs a window that can be evaluated, not a catalogue of randoms"
        if request.context.angular and request.context.ndim == 2:
            return "angles need three dimensions"
        if (rules := request.context.geometry.rules).transverse:
            if not all(isinstance(window, Survey) for window in request.windows):
                return "in transverse bins it needs a Survey or a Footprint"
            if rules.mean_separation or "shell" in (self.rr, self.dr):
                return "in transverse bins it has no shells, and so no mean separation"
        return None

    def expected(self, request: Request) -> PairCounts:
        context = request.context
        forms = Forms(request, self.sequence, self.seed, self.points or self.max_points)
        with context.execution(request.term) as execution:
            pilot = Pilot(forms, context.geometry, execution.silent())
            shares = pilot.kept_shares()
            tolerance = self.tolerance / np.sqrt(np.maximum(shares, 1e-12))
            possible = forms.possible_bins() & (shares > 0)
            refinement = Refinement(tolerance, self.max_points, possible, execution)
            estimate = self._estimate(request, forms, refinement, execution)
            means = pilot.mean_separations()
        if self.points is None and (missed := estimate.relative_error > tolerance).any():
            warn(
                f"{request.term} reached the cap on quasi-random points with a relative error of "
                f"up to {estimate.relative_error[missed].max():.2g}, above the tolerance "
                f"{self.tolerance:g} in {missed.sum()} bin(s); raise max_points or the tolerance"
            )
        shape = context.bins.shape
        return context.result(
            estimate.value.reshape(shape),
            separation=None if means is None else (means * estimate.value).reshape(shape),
            error=estimate.error.reshape(shape),
            replicates=estimate.replicates.reshape(SCRAMBLINGS, *shape),
        )

    def _estimate(
        self, request: Request, forms: Forms, refinement: Refinement, execution: Execution
    ) -> Estimate:
        form = self.rr if request.data is None else self.dr
        can_count = request.data is not None or not any(x.shot_noise for x in forms.domains)
        if form == "pairs" or request.context.geometry.rules.transverse:
            if not can_count:
                raise InputError(
                    "rr='pairs', which transverse bins take too, cannot remove the shot noise of a "
                    "map of randoms"
                )
            pairs = forms.pairs()
            return (
                pairs.extend(self.points, execution) if self.points else refinement.of_pairs(pairs)
            )
        shells = forms.shells(
            self.tolerance,
            self.points or self.max_points,
            execution.silent(),
            common=form == "shell",
            weigh=weigher(request.context.geometry),
        )
        if self.points:
            return shells.extend(np.full(len(shells.sizes), self.points), execution)
        # The forecasts that favour counting are those of the compiled kernel.
        may_count = form == "auto" and can_count and not INTERPRETED
        return refinement.of_shells(shells, forms.pairs() if may_count else None)
