"""Warnings of counts that give a xi, but perhaps not the one that was meant."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from ..errors import warn
from .counts import PairCounts
from .cuts import same_cuts, unlike_cuts
from .measured import Measured


def warn_of_empty_bins(result: Measured) -> None:
    if empty := np.count_nonzero(np.isnan(result.xi)):
        warn(
            f"xi is NaN in {empty} of {result.xi.size} bins, where the estimator divides by a "
            "count of 0 (usually RR); so is any multipole, wedge or wp that uses them, unless "
            "you pass skip_empty=True. Use wider bins or more randoms"
        )


def warn_of_unlike_terms(used: Mapping[str, PairCounts]) -> None:
    for (name1, first), (name2, second) in combinations(used.items(), 2):
        if not same_cuts(first._cuts, second._cuts):
            warn(
                f"{name1} and {name2} were counted with {unlike_cuts(first._cuts, second._cuts)}, "
                "so xi is wrong; give every term the same cut with pairs="
            )
            break
    if len({x._drawn for x in used.values()} - {None}) > 1:
        warn(
            "each of these counts drew jackknife regions of its own, so the covariance is wrong. "
            "Draw them once with make_regions(randoms, count), and pass that as regions= every time"
        )
