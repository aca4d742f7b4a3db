"""The contract of a method's optional members: what it declares must be true."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from ..bins import Bins
from ..catalog import Catalog
from ..context import Context
from ..errors import UnsupportedError, muting_warnings
from ..methods import Method, Request
from ..methods.protocol import hook
from ..physics.cosmologies import Cosmology
from ..pipeline.measure import correlate, expected_pairs
from ..pipeline.settings import Settings, make_context
from ..windows import Survey, Window

_CLOSE = Bins(s=[0, 1] * u.Mpc)  # chance puts few pairs this close


def _require(is_true: Any, fault: str) -> None:
    if not is_true:
        raise AssertionError(fault)


def _check_types(method: Method, data: Catalog, window: Window | Catalog, context: Context) -> None:
    for name in ("smooths_randoms", "removes_self_pairs", "follows_fits"):
        _require(isinstance(hook(method, name), bool), f"{name} must be True or False")
    requests = {"DR": Request("DR", window, context, data), "RR": Request("RR", window, context)}
    before = dict(getattr(method, "__dict__", {}))
    told = hook(method, "for_measurement")(requests)
    is_unchanged = all(x is before.get(k) for k, x in getattr(method, "__dict__", {}).items())
    _require(is_unchanged, "for_measurement must change a copy")
    for request in requests.values():
        _require(not told.declines(request), "what for_measurement returns declines a term")
        for own, catalogs, share in hook(told, "counts_needed")(request):
            is_sound = isinstance(own, Context) and all(isinstance(x, Catalog) for x in catalogs)
            _require(
                is_sound and len(catalogs) in (1, 2) and 0 < share <= 1,
                "counts_needed must list (context, one or two catalogues, a fraction)",
            )


def _check_claims(method: Method, window: Window | Catalog, cosmology: Cosmology) -> None:
    """Give it a window in which a false claim is off by a factor of 1.5 or more."""

    def ratio(found: Any, counted: Catalog, data: Catalog | None, bins: Bins) -> float:
        own, exact = (
            expected_pairs(x, data, bins=bins, cosmology=cosmology, method=by).normalized[0]
            for x, by in ((found, method), (counted, "randoms"))
        )
        return float(own / exact)

    def check(claim: str, measure: Callable[[], float], margin: float) -> None:
        with suppress(UnsupportedError):
            _require(
                1 / margin < (found := measure()) < margin, f"{claim}, but is off by x {found:.2g}"
            )

    if isinstance(window, Catalog) and hook(method, "removes_self_pairs"):
        check("it has removes_self_pairs", lambda: ratio(window, window, window[::4], _CLOSE), 2)
    if isinstance(window, Catalog) and not hook(method, "smooths_randoms"):
        some = window[::4]
        assert some.redshift is not None
        pairs = Catalog.concatenate([some, replace(some, _redshift=some.redshift + 1e-4)])
        pairs = pairs[np.random.default_rng(0).permutation(len(pairs))]
        check("it denies smooths_randoms", lambda: ratio(pairs, pairs, None, _CLOSE), 2)
    if isinstance(window, Survey) and hook(method, "follows_fits"):
        drawn = window.draw_randoms(40_000, rng=0)
        assert drawn.redshift is not None
        halves = drawn[(drawn.redshift > 0.035) == (drawn.directions()[:, 0] > 0)]
        fit, bins = Survey.from_randoms(halves), Bins(s=[4, 8] * u.Mpc)
        check("it has follows_fits", lambda: ratio(fit, halves, None, bins), 1.15)


def check_hooks(
    method: Method, data: Catalog, window: Window | Catalog, bins: Bins, cosmology: Cosmology
) -> None:
    with muting_warnings():
        context = make_context([data, window], Settings(bins=bins, cosmology=cosmology))
        _check_types(method, data, window, context)
        _check_claims(method, window, cosmology)
        if getattr(type(method), "by_region", Method.by_region) is not Method.by_region:
            options: Any = {"bins": bins, "window": window, "cosmology": cosmology}
            result = correlate(data, method=method, regions=4, check=False, **options)
            _require(np.isfinite(np.asarray(result.samples)).all(), "by_region gives no covariance")
