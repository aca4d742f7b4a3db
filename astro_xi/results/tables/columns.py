"""A result as astropy tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import QTable, Table, deferred_class, fits
from ..._util.process_state import isolated_filters
from ..._util.summaries import as_html
from ...errors import InputError
from ...physics import cosmologies
from ...physics.units import Unit, unit_label, with_unit
from ..covariance.errors import Errors, can_be_formed, gram
from ..covariance.models import Analytic, ByRegion
from ..estimators import Estimator
from ..measured import Measured
from ..projections import View
from . import separations

if TYPE_CHECKING:
    from .view_table import ViewTable as ViewTable
else:
    ViewTable = deferred_class(f"{__package__}.view_table", "ViewTable")


def _unit(result: Measured) -> Unit | None:
    """Return that of a statistic, which is its first term over its second."""
    if not (estimator := Estimator(result.estimator)).statistic:
        return None
    top, bottom = (result.counts[name]._unit for name in estimator.terms[:2])
    return top if bottom is None else (top or u.one) / bottom


def facts(result: Measured) -> dict[str, str]:
    """Return what a reader needs to know of a result. The keys fit a FITS header."""
    model = result._covariance_model
    errors = str(model) if isinstance(model, Analytic) else result.covariance_kind
    region_count = next((len(x.regions.within) for x in result.counts.values() if x.regions), 0)
    found = {
        "bins": result.bins._in_words(),
        "formula": result.estimator,
        "unit": unit_label(_unit(result)),
        "counts": ", ".join(result.counts),
        "method": result.method,
        "los": result.los,
        "cuts": next(
            (str(x._cuts) for x in result.counts.values() if x._cuts and x._cuts.known), ""
        ),
        "cosmo": result.cosmology and cosmologies.label(result.cosmology),
        "errors": f"{errors}, {region_count} regions" if isinstance(model, ByRegion) else errors,
    }
    return {name: text for name, text in found.items() if text}


def _header(result: Measured) -> dict[str, Any]:
    return {name: text.encode("unicode_escape").decode() for name, text in facts(result).items()}


def view_table(result: Measured, view: View, errors: Errors | None) -> ViewTable:
    axis, rows = result.bins.axes[0], result.bins.shape[0]
    columns, outputs = (
        {axis: separations.by_row(result, view.columns)},
        {"": view.values(result.xi)},
    )
    if errors is not None:
        outputs["_error"] = errors.spread()
    for suffix, values in outputs.items():
        for name, column in zip(view.weights, values.reshape(-1, rows), strict=True):
            columns[name + suffix] = with_unit(column, view.unit)
    table = ViewTable(columns, meta=_header(result), copy=False)
    if errors is not None:
        table._set_errors(errors, list(view.weights))
    return table


def _rows(result: Measured) -> ViewTable:
    bins, table = result.bins, ViewTable(meta=_header(result))
    for name, index in zip(
        bins.axes, np.indices(bins.shape).reshape(len(bins.axes), -1), strict=True
    ):
        table[name] = bins.centers[name][index]
        table[f"{name}_lo"], table[f"{name}_hi"] = (
            bins.edges[name][index],
            bins.edges[name][index + 1],
        )
    table[bins.axes[0]] = separations.by_bin(result).ravel()
    return table


def has_own_table(result: Measured) -> bool:
    statistic = Estimator(result.estimator).statistic
    return statistic is not None and "xi" not in statistic.columns


def statistic_table(result: Measured, spread: Floats | None) -> ViewTable:
    """Return velocities or a lensing signal. A given covariance is that of the first column."""
    table, statistic = _rows(result), Estimator(result.estimator).statistic
    assert statistic is not None
    views = {name: result._with_formula(x) for name, x in statistic.columns.items()}
    for name, view in views.items():
        table[name] = with_unit(view.xi.ravel(), _unit(result))
    if found := [y for x in views.values() if (y := x._resamples)]:
        joint = found[0]._replace(values=np.hstack([x.values for x in found]))
        matrix = gram(joint.deviations) if can_be_formed(joint.values.shape[1]) else None
        table._set_errors(errors := Errors(matrix, result._independent_samples, joint), [*views])
        spread = errors.spread()
    if spread is not None:
        for name, column in zip(views, spread.reshape(-1, len(table)), strict=False):
            table[f"{name}_error"] = with_unit(column, _unit(result))
    table["DD"] = with_unit(result.counts["DD"].counts.ravel(), result.counts["DD"]._unit)
    return table


def full_table(result: Measured, errors: Floats | None) -> ViewTable:
    table = _rows(result)
    table["xi"] = result.xi.ravel()
    if errors is not None:
        table["xi_error"] = errors
    if result.error is not None:
        table["xi_numerical_error"] = result.error.ravel()
    for name, counts in result.counts.items():
        table.add_column(counts.normalized.ravel(), name=name, rename_duplicate=True)
    return table


def main_table(result: Measured) -> QTable:
    """Return what is usually looked at: the multipoles, wp, or else xi."""
    if Estimator(result.estimator).statistic and result.bins.mu is None:  # means add up to no wp
        return result.to_table()
    try:
        if result.bins.mu is not None:
            return result.multipoles((0, 2, 4))
        return result.to_table() if result.bins.pi is None else result.projected(None)
    except InputError:  # the bins cover only part of mu or pi
        return result.to_table()


def summary(result: Measured) -> str:
    """Return the facts and the main table as HTML."""
    table, columns = main_table(result), {}
    for name in table.colnames:
        if name not in result.counts and not name.endswith(("_lo", "_hi")):
            unit = unit_label(table[name].unit)
            columns[f"{name} [{unit}]" if unit else name] = np.asarray(table[name])
    words = {"formula": "estimator", "los": "line of sight", "cosmo": "cosmology"}
    return as_html("Correlation", {words.get(k, k): x for k, x in facts(result).items()}, columns)


def viewer_table(result: Measured) -> fits.BinTableHDU:
    """Return the main columns for any FITS viewer. FITS knows no little h, so units are text."""
    table = result.to_table()
    names = table.colnames[: -1 if has_own_table(result) else -len(result.counts)]
    with isolated_filters():
        hdu = fits.table_to_hdu(Table({name: np.asarray(table[name]) for name in names}))
    hdu.name = "XI"
    for number, name in enumerate(names, start=1):
        if table[name].unit is not None:
            hdu.header[f"TUNIT{number}"] = unit_label(table[name].unit)
    return hdu
