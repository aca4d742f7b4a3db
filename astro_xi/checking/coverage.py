"""Does a catalogue of randoms cover the data?"""

import numpy as np

from .._util.arrays import Floats
from ..catalog import Catalog
from ..context import Context
from ..errors import warn

_DATA_SAMPLE, _RANDOM_SAMPLE, _PROBES = 2000, 20000, 1000
_NEIGHBOUR = 8
_TOLERATED_FRACTION = 0.01


def _sample(catalog: Catalog, size: int) -> Catalog:
    if len(catalog) <= size:
        return catalog
    return catalog[np.random.default_rng(0).choice(len(catalog), size, replace=False)]


def _far_from(randoms: Floats, data: Floats) -> np.ndarray:
    """Flag the data that are farther from any random than randoms ever are from each other."""
    from scipy.spatial import cKDTree

    distinct = np.unique(randoms, axis=0)  # surveys often reuse a sky position
    if len(distinct) <= 4 * _NEIGHBOUR:
        return np.zeros(len(data), bool)
    tree = cKDTree(distinct, balanced_tree=False)
    probes = distinct[:: max(1, len(distinct) // _PROBES)]
    spacing = np.percentile(tree.query(probes, [_NEIGHBOUR + 1])[0], 99)
    return np.asarray(np.isinf(tree.query(data, distance_upper_bound=1.5 * spacing)[0]))


def check_covered(data: Catalog, randoms: Catalog, context: Context) -> None:
    """Warn if data lie where there are no randoms. Differences in density are not a mismatch."""
    data, sample = _sample(data, _DATA_SAMPLE), _sample(randoms, _RANDOM_SAMPLE)
    if data.positions is None and sample.positions is None:
        outside = _far_from(sample.directions(), data.directions())
        if not context.angular and data.redshift is not None and randoms.redshift is not None:
            low, high = randoms.redshift.min(), randoms.redshift.max()
            margin = (high - low) * max(0.01, 2 * len(randoms) ** -0.5)
            outside |= (data.redshift < low - margin) | (data.redshift > high + margin)
    else:
        positions = [context.points(catalog).positions for catalog in (sample, data)]
        if context.geometry.period is not None:
            positions = [np.mod(xyz, context.geometry.period) for xyz in positions]
        outside = _far_from(*positions)
    if outside.mean() > _TOLERATED_FRACTION:
        warn(
            f"about {outside.mean():.0%} of the data lie outside the region that the randoms "
            "cover; check that both are from one field, with the same cuts and units"
        )
