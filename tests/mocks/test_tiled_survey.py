import astropy.units as u
import numpy as np
import pytest

import astro_xi as ax

FIELD = {"layout": 2, "ra": (-10, 10), "dec": (20, 40), "border": 30}


def test_its_points_have_the_stated_columns_and_limits():
    survey = ax.mocks.TiledSurvey(**FIELD)
    table = survey.draw(20_000, rng=1)
    assert len(table) == 20_000
    assert (np.abs((table["RA"] + 180) % 360 - 180) <= 10).all()
    assert ((table["PHOTSYS"] == "N") == (table["DEC"] > 30)).all()
    assert table["NTILE"].min() == 1
    assert table["Z"][table["DEC"] < 30].mean() > table["Z"][table["DEC"] > 30].mean() + 0.005
    with_units = ax.mocks.TiledSurvey(**FIELD | {"border": 1800 * u.arcmin})
    assert (with_units.draw(20_000, rng=1) == table).all()


@pytest.mark.parametrize(
    "field", [{"ra": (350, 10)}, {"dec": (0, 100)}, {"ra": (0, 0.1)}, {"ra": 5}]
)
def test_a_field_that_cannot_be(field):
    with pytest.raises(ValueError, match="ra |square degrees"):
        ax.mocks.TiledSurvey(**field)


@pytest.mark.slow
def test_the_factorized_method_finds_no_clustering(cosmology):
    survey = ax.mocks.TiledSurvey(**FIELD)
    data, randoms = (
        ax.Catalog.from_table(survey.draw(x, rng=x), weight="WEIGHT * WEIGHT_FKP")
        for x in (40_000, 400_000)
    )
    options = {"bins": ax.Bins(s=np.linspace(0, 100, 11) * ax.Mpc_h), "cosmology": cosmology}

    def chi_squared(window):
        result = ax.correlate(data, window=window, method="factorized", **options)
        return np.mean(result.xi**2 / np.diag(result.with_poisson_errors().covariance))

    fit = ax.Survey.from_randoms(randoms)
    assert chi_squared(randoms) < 2.5 < chi_squared(ax.Survey(fit.footprint, fit.redshifts)) / 1.5
