"""Results as records of plain values and arrays. docs/files.rst describes the format."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._util.files import AnyPath
from ..bins import Bins
from ..physics import cosmologies
from ..physics.units import parse_unit, unit_label, with_unit
from .correlation import Correlation
from .counts import PairCounts
from .covariance import ErrorModel
from .formats import native as container
from .regions import RegionCounts

CONVENTIONS = {
    "bins": "[lo, hi); the last mu bin includes 1",
    "sign": "mu and pi are absolute unless their first edge is negative; then second - first",
    "pairs": "ordered; an auto count holds each pair twice and no object with itself",
    "normalized": "counts / norm is the probability that a pair falls in the bin",
}
_PLAIN_FIELDS = ("counts", "norm", "error", "los", "method", "replicates", "cross", "pair_weight")


def bins_record(bins: Bins) -> dict[str, Any]:
    unit = bins.unit
    return {
        "edges": dict(zip(bins.axes, bins.values, strict=True)),
        "unit": None if unit is None else u.CompositeUnit(1, unit.bases, unit.powers).to_string(),
        "scale": 1.0 if unit is None else float(unit.scale),
    }


def bins_from(record: dict[str, Any]) -> Bins:
    unit = record["unit"] and u.Unit(record["scale"] * parse_unit(record["unit"]))
    return Bins(
        **{k: with_unit(x, None if k == "mu" else unit) for k, x in record["edges"].items()}
    )


def _counts_record(counts: PairCounts) -> dict[str, Any]:
    return {name: getattr(counts, name) for name in _PLAIN_FIELDS} | {
        "bins": bins_record(counts.bins),
        "cosmology": cosmologies.describe(counts.cosmology),
        "regions": counts.regions and counts.regions._asdict(),
    }


def _counts_from(record: dict[str, Any]) -> PairCounts:
    return PairCounts(
        bins=bins_from(record["bins"]),
        cosmology=cosmologies.restore(record["cosmology"]),
        regions=record["regions"] and RegionCounts(**record["regions"]),
        **{name: record[name] for name in _PLAIN_FIELDS},
    )


def write_counts(counts: PairCounts, path: AnyPath, *, overwrite: bool) -> None:
    record = {"conventions": CONVENTIONS, **_counts_record(counts)}
    container.write(path, "PairCounts", record, overwrite=overwrite)


def read_counts(path: AnyPath) -> PairCounts:
    with container.opened(path, "PairCounts") as record:
        return _counts_from(record)


def _readable_table(result: Correlation) -> fits.BinTableHDU:
    """Return the main columns for any FITS viewer. FITS knows no little h, so units are text."""
    table = result.to_table()
    names = table.colnames[: -len(result.counts)]
    hdu = fits.table_to_hdu(Table({name: np.asarray(table[name]) for name in names}))
    hdu.name = "XI"
    for number, name in enumerate(names, start=1):
        if table[name].unit is not None:
            hdu.header[f"TUNIT{number}"] = unit_label(table[name].unit)
    return hdu


def write_correlation(result: Correlation, path: AnyPath, *, overwrite: bool) -> None:
    errors = result._errors
    record = {
        "conventions": CONVENTIONS,
        "estimator": result.estimator,
        "periodic": result._periodic,
        "counts": [[name, _counts_record(counts)] for name, counts in result.counts.items()],
        "errors": errors and vars(errors) | {"mocks": list(errors.mocks.items())},
    }
    container.write(
        path, "Correlation", record, overwrite=overwrite, extras=[_readable_table(result)]
    )


def read_correlation(path: AnyPath) -> Correlation:
    with container.opened(path, "Correlation") as record:
        errors = record["errors"]
        return Correlation(
            {name: _counts_from(counts) for name, counts in record["counts"]},
            record["estimator"],
            _errors=errors and ErrorModel(**errors | {"mocks": dict(errors["mocks"])}),
            _periodic=record["periodic"],
        )
