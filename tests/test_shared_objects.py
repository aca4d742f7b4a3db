"""An object that is in two catalogues does not pair with itself."""

from collections import Counter

import numpy as np
import pytest

from astro_xi.results.coincidences import shared_rows


@pytest.mark.parametrize("sizes", [(0, 0), (0, 5), (1, 1), (40, 3000), (3000, 40), (900, 900)])
@pytest.mark.parametrize("values", [3, 25, 1000])
def test_the_shared_rows_are_the_intersection_of_two_multisets(sizes, values, rng):
    first, second = (rng.integers(-1, values, (size, 3)) * 0.1 for size in sizes)
    second[second == 0] = -0.0
    rows1, rows2 = shared_rows(first, second)
    np.testing.assert_array_equal(first[rows1], second[rows2])
    assert len(set(rows1)) == len(set(rows2)) == len(rows1)
    common = Counter(map(tuple, first)) & Counter(map(tuple, second))
    assert Counter(map(tuple, first[rows1])) == common
