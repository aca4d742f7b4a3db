import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import astro_xi as ax
from astro_xi._util.expressions import MAX_DEPTH, MAX_LENGTH, Expression, quote

COLUMNS = {
    "a": np.array([1.0, 2, 3]),
    "flag": np.array([4, 5, 120], np.int8),
    "kind": np.array(["LRG", "ELG", "a`b"]),
    "g-r": np.array([0.5, 1, 2]),
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a * (a + `g-r` - 1)", [0.5, 4, 12]),
        ("1 < a <= 2", [False, True, False]),
        ("not a > 2 and kind != 'LRG'", [False, True, False]),
        ("(a < 2) | ~(a < 3)", [True, False, True]),
        ("flag & 1 == 0", [True, False, True]),
        ("flag * flag", [16, 25, 14400]),
        ("where(kind == 'a`b', -a ** 2, sqrt(a * a))", [1, 2, -9]),
        ("(a > 1) + (a > 2)", [0, 1, 2]),
        ("9 ** 9 ** 9 ** 9", np.inf),
        ("9" * 400, np.inf),
        ("flag & 2**2 > 0", [True, True, False]),
        ("-(2**60 + 1) == -(2**60)", False),
        ("isfinite(8 % (flag & 1))", [False, True, False]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, expected):
    np.testing.assert_array_equal(Expression(text)(COLUMNS), expected)


def test_the_boss_weight():
    table = {"x": [0, 1], "y": [0, 1], "WEIGHT_FKP": [0.5, 0.2], "WEIGHT_SYSTOT": [1.1, 1]}
    table |= {"WEIGHT_CP": [2, 1], "WEIGHT_NOZ": [2, 1]}
    weight = "weight_fkp * WEIGHT_SYSTOT * (WEIGHT_CP + WEIGHT_NOZ - 1)"
    np.testing.assert_allclose(ax.Catalog.from_table(table, weight=weight).weight, [1.65, 0.2])


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')", "a.real", "[a for a in a]", "lambda: 1", "a if a else a", "f'{a}'",
        "open('x')", "a[a]", "(b := 1)", "sqrt(a, a)", "a in a", "kind * 9", "a > 1 && a < 2",
        "a > 1 & a < 3", "a & 1", "", "a # b", "a\0", "-" * (MAX_DEPTH + 1) + "a",
        "(" * 900 + "a" + ")" * 900, "a" + " " * MAX_LENGTH,
    ],
    ids=lambda text: repr(text[:20]),
)  # fmt: skip
def test_refused(text):
    with pytest.raises(ax.InputError):
        Expression(text)(COLUMNS)


@given(st.text(min_size=1, max_size=12))
def test_any_name_can_be_quoted(name):
    assert Expression(f"2 * {quote(name)}")({name: 4}) == 8
