"""The Gauss panels of the factorized method, against closed forms and plain quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from astro_xi.backends import Geometry
from astro_xi.methods.factorized.integrate.cut_panels import halve, nodes, split_at_cuts
from astro_xi.methods.factorized.integrate.panels import (
    first_panels,
    split_wide_panels,
    too_coarse_axes,
)


def edges(low, high):
    values = st.lists(st.integers(low, high), min_size=2, max_size=4, unique=True)
    return values.map(lambda x: np.sort(x) / 10)


def integral(function, panels, geometry):
    sigma, pi, volume = nodes(panels, polar=geometry.mode != "rppi")
    sums = (function(sigma, pi) * volume).sum(axis=(1, 2))
    return np.bincount(panels.bin, sums, np.prod(geometry.shape)).reshape(geometry.shape)


def halve_at_random(panels, seed):
    rng = np.random.default_rng(seed)
    for _ in range(3):
        panels = halve(panels, rng.random((len(panels.bin), 2)) < 0.5)
    return panels


@given(edges(0, 50), edges(-30, 30), st.booleans(), st.integers(0, 99))
def test_polynomials_in_a_cylinder_are_exact(rp, pi, even, seed):
    geometry = Geometry("rppi", (rp, pi), "midpoint")
    panels = halve_at_random(first_panels(geometry, even=even), seed)
    sides = 1 if pi[0] < 0 else 2
    expected = 2 * np.pi * sides * np.outer(np.diff(rp**5) / 5, np.diff(pi**5) / 5)
    found = integral(lambda sigma, pi: sigma**3 * pi**4, panels, geometry)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@given(edges(0, 50), edges(-10, 10))
def test_an_odd_density_keeps_its_sign_only_in_signed_bins(s, mu):
    geometry = Geometry("smu", (s, mu), "first")
    panels = split_wide_panels(first_panels(geometry, even=False), polar=True)
    assert (panels.high - panels.low)[:, 1].max() <= 0.1
    expected = 2 * np.pi * np.outer(np.diff(s**4) / 4, np.diff(mu**2) / 2) * (mu[0] < 0)
    found = integral(lambda sigma, pi: pi, panels, geometry)
    np.testing.assert_allclose(found, expected, atol=1e-8 * s[-1] ** 4)


@given(edges(0, 50), st.floats(0.05, 5), st.integers(0, 99))
def test_a_cut_in_rp_leaves_a_sphere_with_a_hole_drilled(s, min_rp, seed):
    geometry = Geometry("s", (s,), None)
    panels = split_wide_panels(first_panels(geometry, even=True), polar=True)
    panels = halve_at_random(split_at_cuts(panels, np.zeros(2), min_rp, polar=True), seed)
    expected = np.diff(4 * np.pi / 3 * np.maximum(s**2 - min_rp**2, 0) ** 1.5)
    found = integral(lambda sigma, pi: 1, panels, geometry)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("mode", ["smu", "rppi"])
def test_the_ramp_of_a_cut_in_theta_against_quadrature(mode):
    def density(sigma, pi):
        return np.clip((sigma - 0.7) / 0.6, 0, 1) * np.exp(-sigma / 4 + pi / 5)

    geometry = Geometry(mode, (np.array([0.5, 2]), np.array([-0.9, 1])), "midpoint")
    panels = split_wide_panels(first_panels(geometry, even=False), polar=mode == "smu")
    panels = split_at_cuts(panels, np.array([0.7, 1.3]), 0.0, polar=mode == "smu")
    steps = (np.arange(600) + 0.5) / 600
    a, b = 0.5 + 1.5 * steps[:, None], -0.9 + 1.9 * steps
    values = a * density(a, b) if mode == "rppi" else a**2 * density(a * np.sqrt(1 - b * b), a * b)
    expected = 2 * np.pi * 1.5 * 1.9 * values.mean()
    assert integral(density, panels, geometry).item() == pytest.approx(expected, rel=2e-5)


def test_a_panel_is_too_coarse_along_the_axis_that_spans_its_scale():
    geometry = Geometry("rppi", (np.array([0.0, 10, 11]), np.array([0.0, 10])), "midpoint")
    sigma, pi, _ = nodes(first_panels(geometry, even=True), polar=False)
    assert too_coarse_axes(sigma, pi, (1, 100)).tolist() == [[True, False], [False, False]]
    assert too_coarse_axes(sigma, pi, (100, 1)).tolist() == [[False, True], [False, True]]
