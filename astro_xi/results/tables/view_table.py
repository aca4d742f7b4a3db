"""A table whose metadata hold the errors of the rows and columns that it has now."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import QTable
from astropy.table.connect import TableWrite
from astropy.units import Quantity

from ..._util.arrays import Array, Floats
from ...errors import InputError
from ...io.paths import naming_failed_write
from ...physics.units import with_own_little_h
from ..covariance.errors import Errors, Resamples
from ..covariance.inverses import (
    is_singular,
    warn_if_singular,
    warn_of_export,
)

# The columns as they were when the errors last matched them: the axes, and then the outputs.
_LABELS = "covariance_of"
_ERRORS = "covariance", "samples", "resamples", "analytic"
_COVARIANCE, _SAMPLES, _RESAMPLES, _ANALYTIC = _ERRORS
_OUTPUT = re.compile(r"xi|wp|value|mean|dispersion|delta_sigma|(xi|wedge)_\d+")
_KEEPS_METADATA = re.compile(r"(ecsv|hdf5|h5|parq|parquet|asdf)(\.gz)?$")


class _WarningMeta(dict[str, Any]):
    """Warns those who take a singular covariance, and not those who only want error bars."""

    def __getitem__(self, key: str) -> Any:
        value = super().__getitem__(key)
        if key == _COVARIANCE:
            warn_if_singular(len(value), self.get(_SAMPLES))
        return value

    def __reduce__(self) -> tuple[Any, ...]:  # a copy is a plain dict, which astropy can write
        return dict, (self.copy(),)


def _errors_in(meta: Mapping[str, Any]) -> Errors | None:
    matrix, count, resamples, analytic = map(meta.get, _ERRORS)
    if _LABELS not in meta or (matrix is None and resamples is None):
        return None
    return Errors(matrix, count, resamples and Resamples(**resamples), analytic)


def _as_metadata(errors: Errors, labels: Mapping[str, Array]) -> dict[str, Any]:
    """Plain values only, which astropy can copy and write."""
    matrix, count, resamples, analytic = errors
    found = {_COVARIANCE: matrix, _LABELS: labels, _SAMPLES: count, _ANALYTIC: analytic}
    found[_RESAMPLES] = resamples and resamples._asdict()
    return {key: x for key, x in found.items() if x is not None}


def _without_errors(meta: Mapping[str, Any]) -> dict[str, Any]:
    return {k: x for k, x in meta.items() if k not in (_LABELS, *_ERRORS)}


def _equal(left: Array, right: Array) -> bool:
    return left.dtype.kind == "f" and np.array_equal(left, right, equal_nan=True)


def _split(labels: Mapping[str, Array]) -> tuple[list[str], list[str]]:
    """Return the names of the axes, and of the outputs."""
    names = list(labels)
    count = 2 if names[1:2] in (["mu"], ["pi"]) else 1
    return names[:count], names[count:]


def _rows(columns: Mapping[str, Array], labels: Mapping[str, Array]) -> Array | None:
    """Return where each row used to be, by any output that still tells, or else by the axes."""
    axes, outputs = _split(labels)
    if all(name in columns and _equal(columns[name], x) for name, x in labels.items()):
        return np.arange(len(labels[axes[0]]))
    for names in (*([name] for name in reversed(outputs)), axes):
        if all(name in columns and columns[name].ndim == 1 for name in names):
            then, now = (np.column_stack([x[k] for k in names]).tolist() for x in (labels, columns))
            places = {tuple(row): k for k, row in enumerate(then)}
            rows = np.array([places.get(tuple(row), -1) for row in now], int)
            if len(places) == len(then) and (rows >= 0).all():
                return rows
    return None


def _updated(meta: dict[str, Any], errors: Errors, columns: Mapping[str, Array]) -> dict[str, Any]:
    """Return the metadata for these columns; with no errors, if their rows are unknown."""
    labels = meta[_LABELS]
    axes, outputs = _split(labels)
    rows, size = _rows(columns, labels), len(labels[axes[0]])
    if rows is not None and errors.fits(whole := size * len(outputs)):
        labels = {name: np.asarray(values)[rows] for name, values in labels.items()}
        if kept := _outputs_among(columns, {name: labels[name] for name in outputs}):
            index = np.add.outer([size * outputs.index(name) for name in kept], rows).ravel()
            if np.array_equal(index, np.arange(whole)):
                return meta
            labels = {name: labels[name] for name in (*axes, *kept)}
            return dict(meta.items()) | _as_metadata(errors.take(index), labels)
    return _without_errors(meta)


def _outputs_among(columns: Mapping[str, Array], outputs: Mapping[str, Array]) -> dict[str, str]:
    """Return the present name of each output that is still there, in the order of the columns."""
    gone = {name: values for name, values in outputs.items() if name not in columns}
    found: dict[str, str] = {}
    for name, column in columns.items():
        for old in [name] if name in outputs else [k for k in gone if _equal(column, gone[k])]:
            found.setdefault(old, name)
    return found


class _Write(TableWrite):
    def __call__(self, *arguments: Any, **options: Any) -> None:
        meta, kind = self._instance.meta, options.get("format") or (*arguments, "")[0]
        if _COVARIANCE in meta and _KEEPS_METADATA.search(str(kind).lower()):
            warn_of_export(len(meta[_COVARIANCE]), meta.get(_SAMPLES))
        with naming_failed_write(arguments[0] if arguments else "the table"):
            super().__call__(*arguments, **options)


class ViewTable(QTable):
    """A `~astropy.table.QTable` whose covariance and resamples follow its rows and columns.

    astropy has many ways to cut and sort a table, and all of them keep its class and metadata. So
    the errors are brought up to date whenever the metadata are read.
    """

    _meta: dict[str, Any]

    @property
    def meta(self) -> dict[str, Any]:
        meta = self._meta = getattr(self, "_meta", {})
        if (errors := _errors_in(meta)) and self.columns:
            updated = _updated(meta, errors, self._arrays())
            singular = is_singular(len(updated.get(_COVARIANCE, ())), updated.get(_SAMPLES))
            if updated is not meta or singular != isinstance(meta, _WarningMeta):
                self._meta = (_WarningMeta if singular else dict)(updated.items())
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
        """Write as any `~astropy.table.QTable` is written, but without the resamples."""
        plain = QTable(self)
        plain.meta.pop(_RESAMPLES, None)
        plain.meta.pop(_ANALYTIC, None)
        if _RESAMPLES in self.meta and _COVARIANCE not in self.meta:
            plain.meta = _without_errors(plain.meta)
        return _Write(plain, QTable)

    def _arrays(self) -> dict[str, Array]:
        return {name: np.asarray(x) for name, x in self.columns.items()}

    @property
    def _errors(self) -> Errors | None:
        return _errors_in(self.meta)

    def _set_errors(self, errors: Errors, outputs: list[str]) -> None:
        """Keep the errors of these columns, end to end."""
        axes = self.colnames[0], *(name for name in ("mu", "pi") if name in self.colnames)
        labels = {name: np.array(self[name]) for name in (*axes, *outputs)}
        self.meta = _without_errors(self.meta) | _as_metadata(errors, labels)

    def _measured_outputs(self) -> dict[str, Array]:
        labels = self.meta[_LABELS] if self._errors else {}
        return {name: labels[name] for name in _split(labels)[1]}

    @property
    def _outputs(self) -> list[str]:
        """The columns of values, as against separations and errors."""
        if measured := self._measured_outputs():
            return list(_outputs_among(self._arrays(), measured).values())
        return list(filter(_OUTPUT.fullmatch, self.colnames))

    @property
    def _is_as_measured(self) -> bool:
        """False if a column of values has been changed, which its errors do not follow."""
        now = (np.asarray(self[name]) for name in self._outputs)
        return all(map(_equal, now, self._measured_outputs().values()))

    @property
    def samples(self) -> Floats | None:
        """The columns of values end to end, with a row for each resample or mock; or None."""
        found = self._errors and self._errors.resamples
        return found.values.copy() if found else None

    def inverse_covariance(self, *, parameters: int | None = None) -> Floats:
        """Return the inverse of the covariance, as `Correlation.inverse_covariance` does."""
        if (errors := self._errors) is None:
            raise InputError(
                "this table has no covariance: its result had none, or its rows are no longer "
                "those that were measured"
            )
        return errors.inverse(len(self) * len(self._outputs), parameters)
