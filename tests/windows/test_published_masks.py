"""The masks of real surveys, against the areas that their own programs give."""

import pytest
from support.mask_cases import DEG2, weighted_area

import astro_xi as ax

pytestmark = pytest.mark.remote_data

SKY = 41252.96125


@pytest.mark.parametrize(
    ("name", "area", "weighted"),
    [
        ("gama_g09", 47.983, None),
        ("des", 5069.96, None),
        ("example_moc", 0.002950033 * SKY, None),
        ("sdss_dr8_patch", 3.3572, 3.2971),
        pytest.param("example_polygons", 3.3688e-5 * DEG2, None, marks=pytest.mark.slow),
        pytest.param("sdss_dr9_imaging", 0.362437963 * SKY, None, marks=pytest.mark.slow),
        pytest.param("sdss_dr6_window", 210.54 - 25.28, 177.97, marks=pytest.mark.slow),
    ],
)
def test_areas(name, area, weighted):
    footprint = ax.datasets.load(name)
    assert footprint.area.value == pytest.approx(area, rel=6e-5)
    assert weighted_area(footprint) == pytest.approx(weighted or area, rel=6e-5)


def test_the_area_of_a_moc_is_exact():
    area = ax.datasets.load("example_moc").area.value
    assert area / SKY == pytest.approx(0.002950033, rel=1e-6)


@pytest.mark.slow
def test_the_sdss_window_and_its_veto():
    window, veto = (ax.datasets.fetch(f"sdss_dr6_{x}") for x in ("window", "veto"))
    galaxies = ax.datasets.load("sdss_lrg")
    assert (
        ax.Footprint.read(window).without(ax.Footprint.read(veto)).contains(galaxies).sum() == 2339
    )
    # A fifth of the veto has weight 0, and must cut holes all the same.
    left = ax.Footprint.read(window, weighted=False).without(ax.Footprint.read(veto))
    assert left.area.value == pytest.approx(210.54 - 5.09, abs=0.015)
