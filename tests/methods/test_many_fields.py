"""A survey of many fields has tables only for the pairs of them that are within reach."""

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from support.helpers import assert_within

import astro_xi as ax
from astro_xi.methods.factorized import limits
from astro_xi.methods.factorized.neighbourhoods import fields_in_reach, objects_in_reach
from astro_xi.methods.factorized.tabulate import tables

H = ax.Mpc_h
NZ = ax.RedshiftDistribution([0.2, 0.26, 0.32], [1, 2])
BINS = ax.Bins(s=[5, 15, 30] * H, mu=2)
NSIDE = 32


def strips(count, gap=0, frame="icrs"):
    """Return maps 8 degrees wide and 20 high, side by side across longitude 0."""
    lon, lat = healpy.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)
    column, within = np.divmod((lon + 20.1) % 360, 8 + gap)
    inside = (np.abs(lat - 20) < 10) & (within < 8)
    return [ax.Footprint(inside & (column == k), frame=frame) for k in range(count)]


def joined(footprints, redshifts=None):
    surveys = [ax.Survey(x, z) for x, z in zip(footprints, redshifts or [NZ] * 99, strict=False)]
    return ax.Survey.combine(surveys, [x.area.value for x in footprints])


def as_one(footprints):
    inside = np.isin(np.arange(12 * NSIDE**2), np.concatenate([x.pixels for x in footprints]))
    return ax.Survey(ax.Footprint(inside, frame=footprints[0].frame), NZ)


@pytest.fixture
def pairings(monkeypatch):
    """Record how many tables each term gets."""
    counts, original = [], tables._pairings

    def recording(*arguments):
        counts.append(len(found := original(*arguments)))
        return found

    monkeypatch.setattr(tables, "_pairings", recording)
    return counts


@pytest.mark.slow_except(gap=12, samples=None, term="RR")
@pytest.mark.parametrize("term", ["RR", "DR"])
@pytest.mark.parametrize("samples", [None, 1 << 18])
@pytest.mark.parametrize("gap", [0, 1.5, 12])
def test_fields_give_the_terms_of_their_union(gap, samples, term, pairings, cosmology, rng):
    fields, data = strips(6, gap, "galactic"), None
    if term == "DR":
        drawn = as_one(fields).draw_randoms(5000, rng=1)
        data = ax.Catalog.from_sky(drawn.coords, redshift=drawn.redshift, weight=rng.random(5000))
    method = ax.get_method("factorized", samples=samples)
    found, whole = (
        ax.expected_pairs(x, data, bins=BINS, cosmology=cosmology, method=method)
        for x in (joined(fields), as_one(fields))
    )
    assert pairings[0] in (range(16, 20) if term == "RR" and gap < 12 else [6])
    assert (found.error < 3e-3 * found.normalized).all()
    assert_within(found.normalized, whole.normalized, np.hypot(found.error, whole.error))


@pytest.mark.slow
@pytest.mark.parametrize("bins", [BINS, ax.Bins(theta=[0.3, 1] * u.deg)], ids=["s", "theta"])
def test_fields_give_the_jackknife_of_their_union(bins, cosmology):
    fields = strips(6, 1.5)
    data = as_one(fields).draw_randoms(20_000, rng=1)
    options = {"bins": bins, "cosmology": cosmology}
    options["regions"] = ax.make_regions(as_one(fields), 12)
    found, whole = (
        ax.correlate(data, window=x, **options) for x in (joined(fields), as_one(fields))
    )
    for term in ("RR", "DR"):
        ours, theirs = found.counts[term].regions, whole.counts[term].regions
        np.testing.assert_allclose(ours.within, theirs.within, rtol=5e-3)
        np.testing.assert_allclose(ours.across_norm, theirs.across_norm, rtol=5e-3)
    np.testing.assert_allclose(np.diag(found.covariance), np.diag(whole.covariance), rtol=0.15)


@pytest.mark.slow
def test_fitted_fields_agree_with_their_counted_randoms(pairings, cosmology):
    randoms = [ax.Survey(x, NZ).draw_randoms(20_000, rng=k) for k, x in enumerate(strips(5, 1.5))]
    survey = ax.Survey.combine([ax.Survey.from_randoms(x) for x in randoms], [1] * 5)
    options = {"bins": BINS, "cosmology": cosmology}
    found = ax.expected_pairs(survey, **options)
    assert pairings[0] < 25
    np.testing.assert_allclose(
        found.normalized,
        ax.count_pairs(ax.Catalog.concatenate(randoms), **options).normalized,
        5e-3,
    )


def test_slices_far_apart_in_depth_get_no_table(pairings, cosmology):
    redshifts = [ax.RedshiftDistribution([z, z + 0.02], [1]) for z in (0.2, 0.225, 0.4)]
    method = ax.get_method("factorized", samples=1 << 18)
    ax.expected_pairs(
        joined(strips(1) * 3, redshifts), bins=BINS, cosmology=cosmology, method=method
    )
    assert pairings == [5]


def test_windows_out_of_each_others_reach_have_no_pairs(cosmology):
    fields = strips(4, 30)
    first, second = joined(fields[:2]), joined(fields[2:])
    options = {"bins": BINS, "cosmology": cosmology}
    assert not ax.expected_pairs(first, window2=second, **options).counts.any()


@pytest.mark.parametrize("reach", [0.003, 0.05, 0.2])
def test_nothing_within_reach_is_left_out(reach):
    footprints = [
        *strips(2, 3),
        *strips(2, 3, "galactic"),
        *strips(2, 5, "barycentricmeanecliptic"),
    ]
    surveys = [ax.Survey(x, NZ) for x in footprints]
    surveys.append(ax.Survey.from_randoms(surveys[0].draw_randoms(3000, rng=1)))
    survey = ax.Survey.combine(surveys, [1] * 7)
    points = [x.draw_randoms(500, rng=2).directions() for x in surveys]
    data, parts = survey.draw_randoms(1000, rng=3), survey.components

    def gaps(these, those):
        return np.sqrt(np.maximum(2 - 2 * (these @ those.T).max(axis=1), 0))

    least = np.array([[gaps(a, b).min() for b in points] for a in points])
    near = fields_in_reach(parts, parts, reach)
    assert near[least <= reach].all()
    assert not near[least > reach + 0.2].any()
    for rows, own in zip(objects_in_reach(data, parts, reach), points, strict=True):
        assert set(np.flatnonzero(gaps(data.directions(), own) <= reach)) <= set(rows)


def test_the_tables_of_many_fields_share_the_memory_limit(cosmology):
    method = ax.get_method("factorized", memory_limit=1e6)
    with pytest.raises(ax.InputError, match=r"tables of 2. pairs of fields .* raise memory_limit"):
        ax.expected_pairs(joined(strips(8)), bins=BINS, cosmology=cosmology, method=method)


@pytest.mark.slow
def test_maps_that_are_made_again_give_the_same_result(monkeypatch, cosmology):
    survey = joined(strips(6, 1.5))
    data, options = survey.draw_randoms(3000, rng=1), {"bins": BINS, "cosmology": cosmology}
    kept = ax.correlate(data, window=survey, regions=6, **options)
    monkeypatch.setattr(limits, "_SHELVED_SHARE", 0)
    monkeypatch.setattr(limits, "_ALWAYS_SHELVED", 3)
    assert ax.correlate(data, window=survey, regions=6, **options) == kept


def test_the_effective_redshift_of_fields_is_that_of_their_union(cosmology):
    fields, method = strips(3, 5), ax.get_method("factorized", samples=1 << 18)
    data = as_one(fields).draw_randoms(1000, rng=1)
    found, whole = (
        ax.correlate(data, window=x, bins=BINS, cosmology=cosmology, method=method)
        for x in (joined(fields), as_one(fields))
    )
    assert found.effective_redshift == pytest.approx(whole.effective_redshift, rel=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")
@pytest.mark.parametrize("samples", [None, 1 << 18])
def test_fields_with_one_object_or_a_weightless_one_or_none(samples, cosmology):
    fields = strips(6, 12)
    drawn = [
        ax.Survey(x, NZ).draw_randoms(n, rng=1) for x, n in zip(fields, (2000, 1, 1), strict=False)
    ]
    drawn = ax.Catalog.concatenate(drawn)
    data = ax.Catalog.from_sky(drawn.coords, redshift=drawn.redshift, weight=[1] * 2000 + [50, 0])
    options = {"bins": BINS, "cosmology": cosmology, "check": False, "regions": 6}
    options["method"] = ax.get_method("factorized", samples=samples)
    found, whole = (
        ax.correlate(data, window=x, **options).counts["DR"]
        for x in (joined(fields), as_one(fields))
    )
    assert_within(found.normalized, whole.normalized, np.hypot(found.error, whole.error))
    assert np.isfinite(found.regions.within).all()


@pytest.mark.slow
def test_histograms_of_fields_reach_far_enough_for_every_cosmology(cosmology):
    fields, other = strips(6, 1.5), FlatLambdaCDM(70, 1)
    data = as_one(fields).draw_randoms(5000, rng=1)
    built = ax.Histograms.build(
        data, bins=BINS, window=joined(fields), cosmologies=[cosmology, other]
    )
    found = built.correlate(other)
    whole = ax.correlate(data, bins=BINS, window=as_one(fields), cosmology=other)
    assert_within(found.xi, whole.xi, np.hypot(found.error, whole.error))
