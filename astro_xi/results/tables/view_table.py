"""A table whose metadata hold the covariance of the rows and columns that it has now."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import QTable
from astropy.units import Quantity

from ..._util.arrays import Array, Floats
from ...errors import InputError
from ...physics.units import with_own_little_h
from ..covariance.inverses import hartlap_factor, inverse, is_singular, warn_if_singular

# The columns as they were when the covariance last matched them: the axis, and then the outputs.
_LABELS = "covariance_of"
_SAMPLES = "samples"


class _WarningMeta(dict[str, Any]):
    """Warns those who take a singular covariance, and not those who only want error bars."""

    def __getitem__(self, key: str) -> Any:
        value = super().__getitem__(key)
        if key == "covariance":
            warn_if_singular(len(value), self.get(_SAMPLES))
        return value

    def __reduce__(self) -> tuple[Any, ...]:  # a copy is a plain dict, which astropy can write
        return dict, (self.copy(),)


def _rows(columns: Mapping[str, Array], labels: Mapping[str, Array]) -> Array | None:
    """Return where each row used to be, by any column that still tells; the axis is tried last."""
    for name, values in reversed(list(labels.items())):
        places = {value: k for k, value in enumerate(np.asarray(values).tolist())}
        if name in columns and columns[name].ndim == 1 and len(places) == len(values):
            rows = np.array([places.get(x, -1) for x in columns[name].tolist()], int)
            if (rows >= 0).all():
                return rows
    return None


def _updated(meta: Mapping[str, Any], columns: Mapping[str, Array]) -> dict[str, Any]:
    """Return the metadata for these columns; with no covariance, if their rows are unknown."""
    found = dict(meta.items())
    labels, covariance = found[_LABELS], np.asarray(found["covariance"])
    axis, *outputs = labels
    rows, size = _rows(columns, labels), len(labels[axis])
    if rows is not None and covariance.shape == (size * len(outputs),) * 2:
        labels = {name: np.asarray(values)[rows] for name, values in labels.items()}
        if kept := _outputs_among(columns, {name: labels[name] for name in outputs}):
            index = np.add.outer([size * outputs.index(name) for name in kept], rows).ravel()
            if not np.array_equal(index, np.arange(len(covariance))):
                found["covariance"] = covariance[np.ix_(index, index)]
                found[_LABELS] = {name: labels[name] for name in (axis, *kept)}
            return found
    return {k: x for k, x in found.items() if k not in ("covariance", _LABELS, _SAMPLES)}


def _outputs_among(columns: Mapping[str, Array], outputs: Mapping[str, Array]) -> list[str]:
    """Return the outputs that are still there, perhaps renamed, in the order of the columns."""
    gone = {name: values for name, values in outputs.items() if name not in columns}
    found = []
    for name, column in columns.items():
        found += [name] if name in outputs else [k for k in gone if np.array_equal(gone[k], column)]
    return list(dict.fromkeys(found))


class ViewTable(QTable):
    """A `~astropy.table.QTable` whose ``meta["covariance"]`` follows its rows and columns.

    astropy has many ways to cut and sort a table, and all of them keep its class and metadata. So
    the covariance is brought up to date whenever the metadata are read.
    """

    _meta: dict[str, Any]

    @property
    def meta(self) -> dict[str, Any]:
        meta = self._meta = getattr(self, "_meta", {})
        if _LABELS in meta and "covariance" in meta and self.columns:
            updated = _updated(meta, {k: np.asarray(x) for k, x in self.columns.items()})
            singular = is_singular(len(updated.get("covariance", ())), updated.get(_SAMPLES))
            unchanged = updated.get("covariance") is meta.get("covariance")
            if not unchanged or singular != isinstance(meta, _WarningMeta):
                self._meta = _WarningMeta(updated) if singular else updated
        return self._meta

    @meta.setter
    def meta(self, value: dict[str, Any] | None) -> None:
        self._meta = {} if value is None else value

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
        columns, meta = state
        for name, column in columns.items():
            if isinstance(column, Quantity):
                columns[name] = column.value << with_own_little_h(column.unit)
        super().__setstate__((columns, meta))

    @property
    def write(self) -> Any:
        """Write as any `~astropy.table.QTable` is written."""
        return QTable(self).write

    def _set_covariance(self, covariance: Floats, outputs: list[str], samples: int | None) -> None:
        """Keep the covariance of these columns, end to end."""
        labels = {name: np.array(self[name]) for name in (self.colnames[0], *outputs)}
        self.meta |= {"covariance": covariance, _LABELS: labels}
        self.meta.update({} if samples is None else {_SAMPLES: samples})

    def inverse_covariance(self) -> Floats:
        """Return the inverse of ``meta["covariance"]``, times the Hartlap factor."""
        if (covariance := self.meta.get("covariance")) is None:
            raise InputError(
                "this table has no covariance: its result had none, or its rows are no longer "
                "those that were measured"
            )
        return hartlap_factor(len(covariance), self.meta.get(_SAMPLES)) * inverse(covariance)
