import astro_xi as ax
from astro_xi.testing import BACKEND_CASES, check_backend


def test_it_is_found_through_its_entry_point():
    assert "scipy" in ax.available_backends()


def test_it_keeps_the_contract():
    assert check_backend("scipy") == [x for x in BACKEND_CASES if x.split(",")[0] in ("s", "theta")]
