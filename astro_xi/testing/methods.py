"""The contract of a method: whatever it accepts, it agrees with counted random points."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FlatLambdaCDM

from ..bins import Bins
from ..catalog import Catalog
from ..errors import XiWarning
from ..mocks import Poisson
from ..pipeline.measure import correlate, count_pairs
from ..registry import METHODS
from ..results.roles import standard_error
from ..windows import Ball, Box, Footprint, PeriodicBox, RedshiftDistribution, Selection, Survey
from .running import run_cases

COSMOLOGY = FlatLambdaCDM(70, 0.3)
_SETS, _POINTS, _SIGMAS = 16, 5000, 7


def _survey() -> Survey:
    completeness = (np.arange(12 * 8**2) < 40) * np.linspace(1, 10, 12 * 8**2)
    return Survey(Footprint(completeness), RedshiftDistribution([0.02, 0.03, 0.05], [1, 2]))


def _draw(window: Any, seed: int) -> Catalog:
    if isinstance(window, Survey):
        return window.draw_randoms(_POINTS, rng=seed)
    ndim = window.ndim or 3
    return Poisson(_POINTS / (100 * u.Mpc) ** ndim, ndim=ndim).draw(window, rng=seed)


_BOX = Box([100, 120, 80] * u.Mpc, [10, -60, 50] * u.Mpc)
WINDOWS: dict[str, Callable[[], Any]] = {
    "randoms": lambda: _survey().draw_randoms(8 * _POINTS, rng=0),
    "PeriodicBox": lambda: PeriodicBox(100 * u.Mpc),
    "Box": lambda: _BOX,
    "Box (2-D)": lambda: Box([100, 80] * u.Mpc),
    "Ball": lambda: Ball(60 * u.Mpc, [0, 0, 100] * u.Mpc),
    "Selection": lambda: Selection(lambda x: (x[:, 2] - 50) / 80, _BOX),
    "Survey": _survey,
}
BINS = {
    "s": Bins(s=[0, 10, 25, 45] * u.Mpc),
    "(s, mu)": Bins(s=[5, 20, 45] * u.Mpc, mu=[-1, -0.4, 0.2, 1]),
    "(rp, pi)": Bins(rp=[2, 15, 40] * u.Mpc, pi=[0, 10, 30] * u.Mpc),
    "theta": Bins(theta=[1, 5, 15] * u.deg),
}
_CASES = {
    f"{window}, {bins}": (window, bins)
    for window in WINDOWS
    for bins in BINS
    if bins != "theta" or window not in ("PeriodicBox", "Box (2-D)")
}
METHOD_CASES = tuple(_CASES)


def _check(method: Any, window_name: str, bins: Bins) -> None:
    window = WINDOWS[window_name]()
    source = _survey() if isinstance(window, Catalog) else window
    data = _draw(source, 1)
    distance = data.redshift if data.positions is None else np.asarray(data.positions[:, -1])
    assert distance is not None
    near = data[distance < np.median(distance)] if window_name != "PeriodicBox" else data
    data = replace(
        near, _weight=np.linspace(0.5, 2, len(near))
    )  # lopsided, so that DR, RD and RR differ
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XiWarning)
        result = correlate(data, bins=bins, window=window, cosmology=COSMOLOGY, method=method)

    period = window if isinstance(window, PeriodicBox) else None
    for term in set(result.counts) - {"DD"}:
        samples = []
        for seed in range(2, 2 + _SETS):
            randoms = _draw(source, seed)
            members = [randoms] if term == "RR" else [data if x == "D" else randoms for x in term]
            counted = count_pairs(
                *members, bins=bins, cosmology=COSMOLOGY, los=result.los, period=period
            )
            samples.append(counted.normalized)
        found, noise = result.counts[term], standard_error(np.array(samples))
        noise *= np.sqrt(1 + _SETS / 8 * isinstance(window, Catalog))
        noise = np.hypot(noise, 0 if found.error is None else found.error)
        deviation = np.abs(found.normalized - np.mean(samples, axis=0)) / noise
        if not (deviation < _SIGMAS).all():
            raise AssertionError(
                f"{term} is {np.max(deviation):.1f} standard errors from counted randoms"
            )


def check_method(method: Any, *, only: str | None = None) -> list[str]:
    """Check a method, given by name or as an object; return the cases that it did not decline.

    For every window and binning in ``METHOD_CASES``, or the one named by ``only``, RR, DR and RD
    are compared with counts of random points, to about 1%. A mismatch raises `AssertionError`.

    Examples
    --------
    >>> from astro_xi.testing import check_method
    >>> check_method("analytic", only="Ball, s")
    ['Ball, s']
    """
    method = METHODS.resolve(method)
    return run_cases(
        METHOD_CASES, only, lambda case: _check(method, _CASES[case][0], BINS[_CASES[case][1]])
    )
