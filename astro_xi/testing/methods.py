"""The contract of a method: whatever it accepts, it agrees with counted random points."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FlatLambdaCDM

from .._util.arrays import Floats
from ..bins import Bins
from ..catalog import Catalog
from ..errors import UnsupportedError, muting_warnings, relative_error
from ..methods import Method
from ..mocks import Poisson
from ..pipeline.measure import correlate, count_pairs
from ..registry import METHODS
from ..results.correlation import Correlation
from ..results.counts import standard_error
from ..rules import PairRule
from ..windows import Ball, Box, Footprint, PeriodicBox, RedshiftDistribution, Selection, Survey
from .backends import run_cases
from .hooks import check_hooks

COSMOLOGY = FlatLambdaCDM(70, 0.3)
_SETS, _POINTS, _SIGMAS = 16, 5000, 7
_REFERENCE_SEED = 8191  # not the default, so that qmc is not compared with its own points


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
_RULES = {
    "PeriodicBox, s, min_rp": PairRule(min_rp=6 * u.Mpc),
    "Survey, s, min_rp": PairRule(min_rp=6 * u.Mpc),
    "Survey, s, min_theta": PairRule(min_theta=2 * u.deg),
}
_CASES |= {case: (case.partition(",")[0], "s") for case in _RULES}
METHOD_CASES = tuple(_CASES)


def _source(window_name: str) -> Any:
    return _survey() if window_name == "randoms" else WINDOWS[window_name]()


@cache
def _lopsided_data(window_name: str) -> Catalog:
    """Return data for which DR, RD and RR all differ."""
    data = _draw(_source(window_name), 1)
    distance = data.redshift if data.positions is None else np.asarray(data.positions[:, -1])
    assert distance is not None
    near = data[distance < np.median(distance)] if window_name != "PeriodicBox" else data
    return replace(near, _weight=np.linspace(0.5, 2, len(near)))


def _measured(method: Method | str, case: str) -> Correlation:
    window_name, bins_name = _CASES[case]
    with muting_warnings():
        return correlate(
            _lopsided_data(window_name),
            bins=BINS[bins_name],
            window=WINDOWS[window_name](),
            cosmology=COSMOLOGY,
            method=method,
            pairs=_RULES.get(case),
        )


@cache
def _counted(case: str, term: str, los: str | None) -> tuple[Floats, Floats]:
    """Return a term from sets of random points, and the noise to expect against it."""
    window_name, bins_name = _CASES[case]
    source, data, found = _source(window_name), _lopsided_data(window_name), []
    period = source if isinstance(source, PeriodicBox) else None
    for seed in range(2, 2 + _SETS):
        randoms = _draw(source, seed)
        members = [randoms] if term == "RR" else [data if x == "D" else randoms for x in term]
        counted = count_pairs(
            *members,
            bins=BINS[bins_name],
            cosmology=COSMOLOGY,
            los=los,
            period=period,
            pairs=_RULES.get(case),
        )
        found.append(counted.normalized)
    noise = standard_error(np.array(found)) * np.sqrt(1 + _SETS / 8 * (window_name == "randoms"))
    return np.mean(found, axis=0), noise


def _check_against_randoms(result: Correlation, case: str) -> None:
    for term, found in result.counts.items():
        if term == "DD":
            continue
        expected, noise = _counted(case, term, result.los)
        noise = np.hypot(noise, 0 if found.error is None else found.error)
        deviation = np.abs(found.normalized - expected) / noise
        if not (deviation < _SIGMAS).all():
            raise AssertionError(
                f"{term} is {np.max(deviation):.1f} standard errors from counted randoms"
            )


def _precise(method: Method | str, case: str, tolerance: float) -> Correlation:
    """Return closed forms where there are any, unless they are what is being checked."""
    if type(method) is not type(analytic := METHODS.get("analytic")):
        with suppress(UnsupportedError):
            return _measured(analytic, case)
    return _measured(METHODS.get("qmc", tolerance=tolerance / 8, rng=_REFERENCE_SEED), case)


def _check_closely(result: Correlation, reference: Correlation, tolerance: float) -> None:
    for term, expected in reference.counts.items():
        offset = np.abs(result.counts[term].normalized - expected.normalized)
        noise = 0 if expected.error is None else 4 * expected.error
        if not (offset <= tolerance * expected.normalized + noise).all():
            raise AssertionError(
                f"{term} is off by up to {np.max(offset / expected.normalized):.2g} of the value "
                f"from {expected.method}"
            )


def check_method(
    method: Method | str, *, only: str | None = None, tolerance: float | None = None
) -> list[str]:
    """Check a method's RR, DR and RD. A mismatch raises `AssertionError`.

    They are compared with counts of random points, which finds errors of a few percent. In bins of
    s, each optional member of `~astro_xi.methods.Method` is checked too.

    Parameters
    ----------
    method : str or method
        Its name, or the object itself.
    only : str, optional
        One of ``METHOD_CASES``. By default every window and binning there is tried.
    tolerance : float, optional
        Also require this relative error beside a closed form, or else beside ``qmc``, whose own
        noise may add half as much again. A catalogue of randoms has neither.

    Returns
    -------
    list of str
        The cases that the method did not decline.

    Examples
    --------
    >>> from astro_xi.testing import check_method
    >>> check_method("analytic", only="Ball, s")
    ['Ball, s']
    """
    if tolerance is not None:
        tolerance = relative_error("tolerance", tolerance)
    method = METHODS.resolve(method)

    def check(case: str) -> None:
        result = _measured(method, case)
        _check_against_randoms(result, case)
        if case.endswith(", s"):
            window = _CASES[case][0]
            check_hooks(method, _lopsided_data(window), WINDOWS[window](), BINS["s"], COSMOLOGY)
        if tolerance is not None and _CASES[case][0] != "randoms":
            _check_closely(result, _precise(method, case, tolerance), tolerance)

    return run_cases(METHOD_CASES, only, check)
