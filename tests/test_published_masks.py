"""The masks of real surveys, against the areas that their own programs give."""

import pytest
from mask_cases import DEG2, weighted_area

import astro_xi as ax

SKY = 41252.96125


@pytest.mark.parametrize(
    ("name", "area", "weighted"),
    [
        ("angularGeometryG09.ply", 47.983, None),
        ("darkEnergySurvey.ply", 5069.96, None),
        ("polygon_moc.fits", 0.002950033 * SKY, None),
        ("test_dr8_mask_hs.fit", 3.3572, 3.2971),
        pytest.param("polygon.fits", 3.3688e-5 * DEG2, None, marks=pytest.mark.slow),
        pytest.param("P-SDSS9-r.fits", 0.362437963 * SKY, None, marks=pytest.mark.slow),
        pytest.param("window.dr6safe0.slice.ply", 210.54 - 25.28, 177.97, marks=pytest.mark.slow),
    ],
)
def test_areas(public, name, area, weighted):
    footprint = ax.Footprint.read(public / "data/masks" / name)
    assert footprint.area.value == pytest.approx(area, rel=6e-5)
    assert weighted_area(footprint) == pytest.approx(weighted or area, rel=6e-5)


def test_the_area_of_a_moc_is_exact(public):
    area = ax.Footprint.read(public / "data/masks/polygon_moc.fits").area.value
    assert area / SKY == pytest.approx(0.002950033, rel=1e-6)


@pytest.mark.slow
def test_the_sdss_window_and_its_veto(public):
    window, veto = (public / f"data/masks/{x}.dr6safe0.slice.ply" for x in ("window", "mask"))
    galaxies = ax.Catalog.read(public / "data/sdss_lrg/galaxies.fits", weight=1)
    assert (
        ax.Footprint.read(window).without(ax.Footprint.read(veto)).contains(galaxies).sum() == 2339
    )
    # A fifth of the veto has weight 0, and must cut holes all the same.
    left = ax.Footprint.read(window, weighted=False).without(ax.Footprint.read(veto))
    assert left.area.value == pytest.approx(210.54 - 5.09, abs=0.015)
