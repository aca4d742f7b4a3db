"""Columns and numbers that cannot be what they are taken for."""

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

import astro_xi as ax

RNG = np.random.default_rng(4)
SKY = {"ra": RNG.uniform(150, 170, 200), "dec": RNG.uniform(10, 25, 200)}
Z, SINE = RNG.uniform(0.03, 0.2, 200), np.sin(np.radians(SKY["dec"]))
BANDS = {band: np.r_[-9999, RNG.normal(17, 1, 199)] for band in "griz"}
THETA = ax.Bins(theta=[1, 5] * u.deg)


@pytest.mark.parametrize(
    "columns",
    [
        BANDS | {"redshift": Z},
        BANDS | {"z": Z},
        BANDS | {"z": Z, "dist": 4000 * Z},
        {"cx": SINE, "cy": SINE, "cz": SINE, "z": Z},
        {"x": SINE, "y": SINE, "z": SINE, "zspec": Z},
    ],
    ids=["beside a magnitude", "beside other bands", "before a distance", "cz", "z"],
)
def test_the_one_column_that_can_be_the_redshift_is_taken(columns):
    np.testing.assert_allclose(ax.Catalog.from_table(SKY | columns).redshift, Z)


@pytest.mark.parametrize(
    ("columns", "nature"),
    [
        (BANDS | {"zphot": Z}, "z cannot be the redshift, since it is a magnitude"),
        ({"z": BANDS["z"] * u.ABmag}, "since it is in mag"),
        ({"x": Z, "y": Z, "z": SINE}, "unit vector"),
        ({"cz": SINE.astype("f4")}, "unit vector"),
        ({"cz": Z}, "unlike a velocity"),
    ],
)
def test_a_column_that_cannot_be_the_redshift_is_named_and_not_used(columns, nature):
    with pytest.warns(ax.XiWarning, match=nature):
        assert ax.Catalog.from_table(SKY | columns).redshift is None
    role, name = ("cz", "cz") if "cz" in columns else ("redshift", "z")
    with pytest.raises(ax.InputError, match=nature):
        ax.Catalog.from_table(SKY | columns, columns={role: name})
    options = {"bins": THETA, "backend": "brute"}
    assert ax.count_pairs(SKY | columns, **options) == ax.count_pairs(SKY, **options)


@pytest.mark.parametrize("columns", [{"dist": Z * u.arcsec}, {"cx": Z, "cy": Z, "cz": SINE}])
def test_what_archives_add_to_a_query_is_passed_over(columns):
    assert repr(ax.Catalog.from_table(SKY | columns)) == "<Catalog: 200 objects on the sky>"


@pytest.mark.parametrize("wild", [3612.5, -999, 1e30])
def test_a_right_ascension_of_many_turns_is_named(wild):
    table = {"ra": [-10, 370, wild], "dec": [5, 6, 7]}
    with pytest.warns(ax.XiWarning, match="column ra is no longitude in 1 of 3 rows"):
        ax.Catalog.from_table(table)
    assert ax.Catalog.from_table(table, select="-360 < ra < 720").coords.ra.deg.tolist() == [
        350,
        10,
    ]


def test_weights_that_cancel_are_named_and_a_few_negative_ones_are_not():
    options = {"window": SKY, "bins": THETA, "backend": "brute", "check": False}
    moved, field = SKY | {"ra": SKY["ra"][::-1]}, np.sin(3 * SKY["ra"])
    with pytest.warns(ax.XiWarning, match="the weights of data cancel"):
        ax.correlate(ax.Catalog.from_table(moved, weight=field), **options)
    assert np.isfinite(ax.correlate(ax.Catalog.from_table(moved, weight=0.6 + field), **options).xi)


def test_a_hubble_constant_given_as_h_is_named():
    options = {"bins": ax.Bins(s=[1, 50] * u.Mpc), "backend": "brute"}
    with pytest.warns(ax.XiWarning, match="looks like h .* give H0 = 67.7"):
        ax.count_pairs(SKY | {"z": Z}, cosmology=FlatLambdaCDM(0.677, 0.3), **options)
