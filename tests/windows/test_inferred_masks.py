"""Footprints from the objects alone, in masks that are known."""

import astropy.units as u
import numpy as np
import pytest
from support.mask_cases import disc_area, rectangle_area, scattered

import astro_xi as ax

FIELD, HOLE = (
    ax.Footprint.from_rectangle([-15, 15], [50, 70]),
    ax.Footprint.from_circles([0, 60], 2),
)


def clustered(rng, groups, members, spread, ra=(-17, 17), dec=(48, 72)):
    centres = scattered(groups, rng, ra, dec)
    return ax.Catalog.from_table(
        {k: rng.normal(x.repeat(members), spread) for k, x in centres.items()}
    )


def test_edges_and_holes_are_found_and_voids_are_not(rng, tmp_path):
    truth, objects = FIELD.without(HOLE), clustered(rng, 8000, 5, 0.05)
    objects = objects[truth.contains(objects)]
    found = ax.Footprint.infer(objects)
    assert found.area.value == pytest.approx(rectangle_area(30, 50, 70) - disc_area(2), rel=0.02)
    assert found.contains(objects).all()
    assert np.mean(found.contains(scattered(9000, rng, (-12, 12), (51, 57)))) > 0.999
    assert not found.contains(ax.Footprint.from_circles([0, 60], 1.5).draw_randoms(99, rng=0)).any()
    assert f"inferred from {len(objects)} objects" in found.assumptions in repr(found)
    found.without(HOLE).write(tmp_path / "mask")
    assert ax.Footprint.read(tmp_path / "mask").assumptions == found.assumptions
    assert truth.assumptions is None


def test_a_radius_sets_the_smallest_hole():
    objects = FIELD.without(HOLE).draw_randoms(10_000, rng=0)
    with pytest.warns(ax.XiWarning, match="under 5 deg across"):
        found = ax.Footprint.infer(objects, radius=2.5 * u.deg)
    assert found.contains({"ra": [0.0], "dec": [60.0]}).all()


@pytest.mark.slow
@pytest.mark.parametrize(("ra", "dec"), [((0, 360), (-90, 90)), ((150, 150.1), (2, 2.1))])
def test_the_whole_sky_and_a_pencil_beam(ra, dec, rng):
    found = ax.Footprint.infer(
        ax.Catalog.from_table(scattered(100_000, rng, ra, dec), units={"ra": "deg", "dec": "deg"})
    )
    assert found.area.value == pytest.approx(rectangle_area(np.ptp(ra), *dec), rel=2e-3)


@pytest.mark.parametrize(
    ("groups", "members"), [(400, 1), pytest.param(60, 300, marks=pytest.mark.slow)]
)
def test_a_sparse_or_clumpy_catalogue_warns(groups, members, rng):
    with pytest.warns(ax.XiWarning, match="too sparse or too clumpy"):
        ax.Footprint.infer(clustered(rng, groups, members, 0.1))


def test_catalogues_that_show_no_area():
    with pytest.raises(ax.InputError, match="3 distinct positions are too few"):
        ax.Footprint.infer({"ra": [10.0, 20, 30] * 50, "dec": [15.0] * 150})
    with pytest.raises(ax.InputError, match="enclose no area"):
        ax.Footprint.infer(FIELD.draw_randoms(99, rng=0), radius=0.01)
    with pytest.raises(ax.InputError, match="radius must be"):
        ax.Footprint.infer(FIELD.draw_randoms(99, rng=0), radius=-1)


@pytest.mark.slow
@pytest.mark.remote_data
def test_the_sdss_main_sample_without_its_mask(cosmology):
    data = ax.Catalog.read(ax.datasets.fetch("sdss_main"), select="0.02 < z < 0.1064", weight=1)
    window = ax.Survey(ax.Footprint.infer(data), ax.RedshiftDistribution.from_catalog(data))
    rp = 10 ** (-0.875 + 0.2 * np.arange(14))
    bins = ax.Bins(rp=rp * ax.Mpc_h, pi=np.linspace(0, 60, 31) * ax.Mpc_h)
    found = ax.correlate(data, window=window, bins=bins, cosmology=cosmology).projected()
    published = ax.datasets.load("zehavi2011_wp")
    assert (np.abs(found["wp"] - published["wp"]) < 2 * published["wp_error"]).all()
