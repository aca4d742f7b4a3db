"""Plugins that do as the built-in ones, and note down each time that they are asked."""

from collections import Counter

import astro_xi as ax
from astro_xi.backends.kdtree import KDTree


class TallyingTree(KDTree):
    """``counted`` has the sizes of the sets of each count, and ``built`` the size of each tree."""

    abilities = KDTree.abilities

    def __init__(self):
        super().__init__()
        self.counted, self.built = [], []

    def build(self, points, execution):
        self.built.append(len(points.positions))
        return super().build(points, execution)

    def count_regions(self, geometry, first, second, regions, execution):
        self.counted.append(tuple(sorted(len(x.positions) for x in (first, second) if x)))
        return super().count_regions(geometry, first, second, regions, execution)


class TallyingMethod:
    def __init__(self, name, **options):
        self.inner, self.terms = ax.get_method(name, **options), Counter()

    def declines(self, request):
        return self.inner.declines(request)

    def expected(self, request):
        self.terms[request.term] += 1
        return self.inner.expected(request)
