"""The errors of a vector of values, such as a table's, and the joint errors of several."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, Floats
from ..._util.fields import same
from ..._util.memory import check_fits
from ...errors import InputError, warn
from ...io.saved import schema
from ...io.saved.schema import ARRAY, NUMBER, TEXT, or_none
from ..analytic.gaussian import ORIGIN, Origin, Outputs
from ..analytic.joint import go_together, joint_covariance
from ..names import Name
from .inverses import inverse, inverse_factor
from .likeness import same_marks, same_places

_MOST_BINS_IN_A_MATRIX = 20_000


def gram(deviations: Any) -> Floats:
    check_size(deviations.shape[1])
    product = deviations.T @ deviations
    return product if isinstance(product, np.ndarray) else product.toarray()


def spread(deviations: Any) -> Floats:
    """Return the square root of the diagonal of `gram`."""
    return np.sqrt(np.asarray((deviations * deviations).sum(axis=0)))


class Resamples(NamedTuple):
    """The values in each resample or mock, and what tells whether two sets go together."""

    values: Floats  # by (sample, value)
    factor: float
    kind: str  # of the model
    label: str
    sizes: Array | None = None  # of the mocks
    draws: str | None = None  # a hash of a bootstrap's
    regions: str | None = None  # the `_drawn` of the counts
    centroids: Floats | None = None

    @property
    def deviations(self) -> Floats:
        return (self.values - self.values.mean(axis=0)) * np.sqrt(self.factor)


class Errors(NamedTuple):
    """A covariance, or the resamples that give one, or both."""

    matrix: Floats | None
    sample_count: int | None  # None if the covariance has no noise
    resamples: Resamples | None = None
    analytic: Mapping[str, Any] | None = None  # the record of an `Origin`

    @classmethod
    def of(cls, origin: Origin) -> Errors:
        check_size(len(origin.outputs.rows))
        return cls(origin.model.covariance(origin.outputs), None, None, ORIGIN.encode(origin))

    def covariance(self) -> Floats:
        if self.matrix is not None:
            return self.matrix
        assert self.resamples is not None
        return gram(self.resamples.deviations)

    def inverse(self, size: int, parameters: int | None) -> Floats:
        """Return the inverse for so many values, corrected for the noise of the samples."""
        return inverse_factor(size, self.sample_count, parameters) * inverse(self.covariance())

    def spread(self) -> Floats:
        if self.resamples is None:
            return np.sqrt(np.diag(self.covariance()))
        return spread(self.resamples.deviations)

    def fits(self, size: int) -> bool:
        """Whether these can be the errors of so many values."""
        if self.resamples is not None and self.resamples.values.shape[1:] != (size,):
            return False
        return (
            self.resamples is not None
            if self.matrix is None
            else np.shape(self.matrix) == (size,) * 2
        )

    def take(self, index: Array) -> Errors:
        matrix, found = self.matrix, self.resamples
        origin = self.analytic and ORIGIN.decode(self.analytic)
        return Errors(
            None if matrix is None else np.asarray(matrix)[np.ix_(index, index)],
            self.sample_count,
            found and found._replace(values=found.values[:, index]),
            origin and ORIGIN.encode(origin._replace(outputs=origin.outputs.take(index))),
        )


def can_be_formed(size: int) -> bool:
    """Whether a matrix is small enough to be made before anyone asks for it."""
    return size <= _MOST_BINS_IN_A_MATRIX // 10


def check_size(size: int) -> None:
    if size > _MOST_BINS_IN_A_MATRIX:
        raise InputError(
            f"the covariance of {size} values is too large to form, since the limit is "
            f"{_MOST_BINS_IN_A_MATRIX}; rebin first, or take that of fewer multipoles, or of wp"
        )
    check_fits(f"the covariance of {size} values", 8 * size**2, "rebin first")


def _check_mocks(names: str, one: Resamples, two: Resamples) -> None:
    cure = "give each the same mocks, in the same order"
    if len(one.values) != len(two.values):
        raise InputError(f"{names} have {one.label} and {two.label}; {cure}")
    # Only two views of one sample can show their order.
    left, right = (np.zeros(0) if x.sizes is None else x.sizes for x in (one, two))
    if np.array_equal(np.sort(left), np.sort(right)) and (left != right).any():
        raise InputError(f"{names} have their mocks in different orders; {cure}")


def _check_regions(names: str, one: Resamples, two: Resamples) -> None:
    alike = one.draws is not None or len(one.values) == len(two.values)
    if (marks := same_marks(one.regions, two.regions)) is not None:
        alike = marks
    elif one.centroids is not None and two.centroids is not None:
        alike = same_places(one.centroids, two.centroids)
    elif alike:
        warn(
            f"{names} do not both record their regions, as other packages' and older files do not. "
            "Their joint covariance is right only if they were measured with the same ones"
        )
    if not alike:
        raise InputError(
            f"{names} were measured with different regions, so their resamples do not go together. "
            "Measure the second with regions=first.regions, or both with those of make_regions"
        )
    if one.draws != two.draws:
        raise InputError(
            f"{names} have different bootstrap samples; call with_bootstrap on each with the same "
            "number of samples, and the same integer as rng"
        )


def check_alike(names: str, one: Resamples, two: Resamples) -> None:
    """Raise unless sample k of one goes with sample k of the other."""
    if one.kind == two.kind == "mocks":
        _check_mocks(names, one, two)
    elif one.label == two.label:
        _check_regions(names, one, two)
    else:
        raise InputError(
            f"{names} have unlike covariances ({one.label}; {two.label}). Give each the same kind, "
            "by with_jackknife, with_bootstrap or with_mock_covariance"
        )


def _joint_analytic(parts: Mapping[Name, Errors]) -> Errors:
    origins = {name: ORIGIN.decode(x.analytic) for name, x in parts.items()}
    groups: dict[Name, list[Name]] = {}  # the views of each result, by the first of them
    for name, origin in origins.items():
        first = next((k for k in groups if same(origins[k].model, origin.model)), name)
        groups.setdefault(first, []).append(name)
    for one, two in combinations(groups, 2):
        if not go_together(origins[one].model, origins[two].model):
            raise InputError(
                f"the analytic covariance between {one!r} and {two!r} is not known. They must be "
                "views of one result, or of parts of one call of correlate_all, with one number "
                "as their shot_noise and no fitted scatter. Otherwise measure all parts with the "
                "same regions= or mocks, or pass the joint matrix as covariance="
            )
    joined = [
        Origin(origins[first].model, Outputs.joined([origins[k].outputs for k in names]))
        for first, names in groups.items()
    ]
    if len(joined) == 1:
        return Errors.of(joined[0])
    owners = np.repeat(np.arange(len(parts)), [len(x.outputs.rows) for x in origins.values()])
    check_size(len(owners))
    blocks = [
        (Errors.of(origin) if names[1:] else parts[names[0]]).covariance()
        for origin, names in zip(joined, groups.values(), strict=True)
    ]
    ranks = np.array([list(chain(*groups.values())).index(name) for name in parts])
    grouped = Errors(joint_covariance(joined, blocks), None)
    return grouped.take(np.argsort(np.argsort(ranks[owners], kind="stable")))


def joint_errors(parts: Mapping[Name, Errors | None]) -> Errors | None:
    """Return the errors of the parts end to end."""
    first, *others = parts.values()
    if not others or all(x is None for x in parts.values()):
        return first
    analytic = {name: x for name, x in parts.items() if x and x.analytic}
    if len(analytic) == len(parts):
        return _joint_analytic(analytic)
    found = {name: x.resamples for name, x in parts.items() if x and x.resamples}
    if lacking := [name for name in parts if name not in found]:
        raise InputError(
            f"{lacking[0]!r} has no jackknife, bootstrap or mocks, so its covariance with the "
            "other parts is not known. Measure all parts with the same regions= or mocks, or pass "
            "the joint matrix as covariance="
        )
    for (name1, one), (name2, two) in combinations(found.items(), 2):
        check_alike(f"{name1!r} and {name2!r}", one, two)
    values = np.hstack([x.values for x in found.values()])
    joined = next(iter(found.values()))._replace(values=values)
    return Errors(None, min(x.sample_count or 0 for x in parts.values() if x), joined)


SCHEMA = schema.record(
    Errors,
    matrix=or_none(ARRAY),
    sample_count=or_none(NUMBER),
    analytic=or_none(schema.Codec(dict, lambda stored: ORIGIN.encode(ORIGIN.decode(stored)))),
    resamples=or_none(
        schema.record(
            Resamples,
            values=ARRAY,
            factor=NUMBER,
            kind=TEXT,
            label=TEXT,
            sizes=or_none(ARRAY),
            draws=or_none(TEXT),
            regions=or_none(TEXT),
            centroids=or_none(ARRAY),
        )
    ),
)
