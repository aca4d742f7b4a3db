"""Programs, plugins and files of every release keep working, and give the same numbers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.cosmology import LambdaCDM
from support.helpers import python, succeeds

import astro_xi as ax
from astro_xi.testing import check_backend, check_method
from released import surface
from released.record import RELEASES
from released.v0_1 import cases, third_party
from released.v0_2 import third_party as later_third_party

TESTS = Path(__file__).parent.parent
NUMBERS = RELEASES["0.1.0"].load("numbers")


def each_record(kind, but=(), slow=()):
    """Parametrize a test by every release's entries of one kind."""
    found = [
        pytest.param(
            release,
            name,
            recorded,
            id=f"{version}-{name}",
            marks=pytest.mark.slow if name in slow else (),
        )
        for version, release in RELEASES.items()
        for name, recorded in release.load(kind).items()
        if (version, name) not in but
    ]
    return pytest.mark.parametrize(("release", "name", "recorded"), found)


# The factorized method chooses its samples, unless it is given a number. A catalogue may bring its
# own velocities into redshift space.
NEW_DEFAULTS = {
    "samples KEYWORD_ONLY 8388608": "samples KEYWORD_ONLY None",
    "velocities POSITIONAL_OR_KEYWORD required": "velocities POSITIONAL_OR_KEYWORD None",
}


def assert_accepts_the_same_calls(now, released):
    """New parameters are optional, and come after the old ones or are keywords."""
    released = [NEW_DEFAULTS.get(x, x) for x in released]
    positional = [x for x in released if "KEYWORD_ONLY" not in x and "VAR_" not in x]
    assert now[: len(positional)] == positional
    assert set(released) <= set(now)
    assert not [x for x in set(now) - set(released) if x.endswith("required") and "VAR_" not in x]


@each_record("names")
def test_every_name_keeps_its_members_and_parameters(release, name, recorded):
    now = surface.describe(name)
    assert name in surface.public_paths()
    assert set(recorded) <= set(now)
    for member, released in recorded.items():
        if member == "(bases)":
            assert set(released) <= set(now[member])
        elif released is None:
            assert now[member] is None, f"{member} is no longer an attribute"
        else:
            assert_accepts_the_same_calls(now[member], released)


def test_the_recorded_names_are_still_in_the_manual():
    page = (TESTS.parent / "docs/api.rst").read_text()
    assert set(surface.MODULES) <= set(re.findall(r"automodapi:: (\S+)", page))
    assert set(re.findall(r"autoclass:: (\S+)", page)) <= set(surface.PLUGINS)


def test_a_bare_import_reaches_the_plugin_protocols():
    code = "print(ax.backends.Points.__name__, ax.methods.Context.__name__, ax.mocks.__name__)"
    assert succeeds(python(code)).split() == ["Points", "Context", "astro_xi.mocks"]


@each_record("flags")
def test_every_flag_is_still_taken(release, name, recorded):
    now = surface.flags()[name]
    for flag, released in recorded.items():
        assert set(released["choices"]) <= set(now[flag]["choices"])
        assert now[flag] | {"choices": released["choices"]} == released


def assert_same(found, recorded, tolerance, where=""):
    """Numbers may differ by ``tolerance`` times the largest in their array."""
    if isinstance(recorded, dict):
        assert list(found) == list(recorded), where
        for key, value in recorded.items():
            assert_same(found[key], value, tolerance, f"{where}/{key}")
    elif where.endswith(("/edges", "/regions")) and recorded:
        assert_same(dict(enumerate(found)), dict(enumerate(recorded)), tolerance, f"{where}/")
    elif isinstance(recorded, list | float):
        assert np.shape(found) == np.shape(recorded), where
        limit = tolerance * np.nan_to_num(np.abs(recorded)).max() + 1e-15
        np.testing.assert_allclose(found, recorded, rtol=0, atol=limit, err_msg=where)
    else:
        assert found == recorded, where


def as_released(result):
    """The releases resampled the norms as pycorr does."""
    if result.covariance_kind == "bootstrap":
        return result.with_bootstrap(len(result.samples), convention="pycorr")
    if result.covariance_kind == "jackknife":
        return result.with_jackknife(result._covariance_model.cross_weight, convention="pycorr")
    return result


# Version 0.1 took a fixed number of samples by default, and blurred randoms into one map.
RESAMPLED, CORRECTED = (
    "factorized, Survey, curved",
    ["factorized, randoms", "auto, Survey and randoms"],
)


# A survey's terms are now split among regions with other samples, and with all the modes of a fit.
SPLIT_ANEW = re.compile(
    r"factorized, (Survey|two parts|cuts|shapes|randoms|fit)|qmc, (Survey|cuts)"
    r"|plugin, (method in a Survey|subclassed factorized)"
)


def assert_same_but_for_the_split(result, found, recorded):
    """The noise of either split may be a fifth of the shot noise."""
    assert_same(found | {"covariance": None}, recorded | {"covariance": None}, 1e-6)
    new, old = (np.sqrt(np.diag(x["covariance"])) for x in (found, recorded))
    noise = np.sqrt(np.diag(result.with_poisson_errors().covariance))
    assert (abs(new - old) < 0.2 * noise).all()


@pytest.mark.slow_except(name="analytic, PeriodicBox, natural")
@pytest.mark.slow_except(name="analytic, Box")
@pytest.mark.slow_except(name="qmc, Selection")
@pytest.mark.slow_except(name="randoms, on the sky")
@pytest.mark.slow_except(name="factorized, Survey")
@pytest.mark.slow_except(name="plugin, full backend")
@pytest.mark.slow_except(name="plugin, method in a Box")
@pytest.mark.slow_except(name="plugin, backend with abilities")
@pytest.mark.slow_except(name="randoms, split above")
@pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")
@each_record("numbers", but=[("0.1.0", x) for x in (RESAMPLED, *CORRECTED)])
def test_xi_and_its_covariance_are_unchanged(release, name, recorded):
    # Quasi-random azimuths and maps are in float32, whose last bit depends on the CPU.
    found = release.cases.numbers(result := as_released(release.cases.MEASUREMENTS[name]()))
    if SPLIT_ANEW.match(name) and result.covariance_kind == "jackknife":
        assert_same_but_for_the_split(result, found, recorded)
    else:
        assert_same(found, recorded, 1e-11 if name.startswith("randoms") else 1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")
def test_the_old_number_of_samples_gives_the_old_result():
    method = ax.get_method("factorized", samples=1 << 23)
    measure = cases._surveyed(cases.survey(), method, cosmology=LambdaCDM(70, 0.3, 0.5))
    result = as_released(measure())
    assert_same_but_for_the_split(result, cases.numbers(result), NUMBERS[RESAMPLED])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")
@pytest.mark.parametrize("name", [RESAMPLED, *CORRECTED])
def test_a_default_or_corrected_result_stays_near_the_old_one(name):
    found, old = as_released(cases.MEASUREMENTS[name]()), NUMBERS[name]
    scatter = np.sqrt(np.diag(old["covariance"]))
    # The modes take in some of the randoms' own noise, which is 0.4 of the data's.
    xi_limit, scatter_limit = (0.01, 1e-3) if name == RESAMPLED else (0.3, 0.2)
    assert (np.abs(found.xi - old["xi"]).ravel() < xi_limit * scatter).all()
    np.testing.assert_allclose(np.sqrt(np.diag(found.covariance)), scatter, rtol=scatter_limit)


@pytest.mark.filterwarnings("ignore::astro_xi.XiWarning")
@each_record("files", slow=["footprint.fits.gz"])  # its shapes take long to map
def test_stored_files_hold_the_same_values(release, name, recorded):
    recomputed = name.startswith(("histograms", "footprint", "survey", "map"))
    found = release.cases.content(release.files / name)
    if "variance" in (dd := recorded.get("binned", {}).get("counts", {}).get("DD", {})):
        dd["variance"] = recorded["exact"]["counts"]["DD"]["variance"]  # old cells are not used
    assert_same(found, recorded, 1e-7 if recomputed else 1e-12)


def test_a_stored_result_equals_the_same_measurement_today():
    stored = ax.Correlation.read(TESTS / "data/format_1/periodic.fits.gz")
    fresh = as_released(cases.STORED["periodic"]())
    np.testing.assert_allclose(stored.covariance, fresh.covariance, rtol=1e-6)
    for term, counts in fresh.counts.items():  # sums of weights may differ in their last bits
        sums = {
            name: getattr(counts, name) for name in ("counts", "norm", "regions", "pair_weight")
        }
        assert replace(stored.counts[term], **sums) == counts


@pytest.mark.parametrize("name", ["RowByRow", "WithEveryOption", "Subclassed"])
def test_a_released_backend_keeps_the_contract(name):
    assert check_backend(getattr(third_party, name)(), only="s, periodic") == ["s, periodic"]


def test_a_released_method_keeps_the_contract():
    assert check_method(third_party.Sampled(size=20_000), only="Box, s") == ["Box, s"]
    assert check_method(third_party.ByPosition(), only="randoms, s") == ["randoms, s"]


@pytest.mark.parametrize(
    ("name", "case"),
    [("EveryRule", "s"), ("Forwarding", "rules, pip"), ("Forwarding", "rules, mean_separation")],
)
def test_a_released_backend_with_abilities_keeps_the_contract(name, case):
    assert check_backend(getattr(later_third_party, name)(), only=case) == [case]


@pytest.mark.slow
def test_a_released_method_with_abilities_keeps_the_contract():
    method, case = later_third_party.SampledUnderRules(size=8000), "PeriodicBox, s, min_rp"
    assert check_method(method, only=case) == [case]


def test_the_factorized_method_still_gives_the_survey_of_a_window():
    method, survey, randoms = ax.get_method("factorized", nside=8), cases.survey(), cases.on_sky(2)
    assert method.survey(survey) is survey
    assert method.survey(randoms) == ax.Survey.from_randoms(randoms, nside=8)
    assert method.survey(randoms).footprint.nside == 8
