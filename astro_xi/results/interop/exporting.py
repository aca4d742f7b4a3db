"""Results as the files of lsstypes and pycorr, and what those cannot hold."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Floats
from ...bins import Bins
from ...errors import InputError, muting_warnings, one_of, warn
from ...io.paths import AnyPath
from ...physics.units import Length, mpc_h, unit_label
from .. import mirrors, projections
from ..analytic.attaching import fields_of
from ..analytic.prediction import window_matrix
from ..channels import SEPARATION
from ..counts import PairCounts
from ..covariance.inverses import warn_of_export
from ..covariance.models import CovarianceModel, Jackknife
from ..estimators import FORMULAS, Estimator
from ..measured import Measured, first_recorded, groups_of, no_covariance
from ..region_counts import for_each_bin
from ..tables import separations
from . import foreign, lsstypes, pycorr_text
from .importing import ESTIMATORS, LABELS, Labels

FORMATS = (
    "fits",
    "lsstypes",
    "lsstypes-multipoles",
    "lsstypes-covariance",
    "lsstypes-window",
    "pycorr",
    "pycorr-bins",
)

BY_SUFFIX = {".h5": "lsstypes", ".hdf5": "lsstypes", ".txt": "pycorr"}
NO_PICKLES = (
    "pycorr's .npy files are pickles, which astro_xi never writes; choose .h5 for the counts of "
    "lsstypes, or .txt for pycorr's table"
)

_LSSTYPES_NAMES = {ours: name for name in ("landyszalay", "natural") for ours in ESTIMATORS[name]}
_SHELLS = 400  # about how many a window matrix takes the model in
_ORDER = ("DD", "RR", "DR", "RD", "DS", "SD", "SS")
_LINES_OF_SIGHT: dict[str | None, str] = {"first": "firstpoint", "second": "endpoint"}


class Projection(NamedTuple):
    """The arguments of `Correlation.write` that choose a table's columns."""

    ells: Sequence[int] | int | None = None
    wedges: ArrayLike | None = None
    pi_max: Length | None = None

    @property
    def given(self) -> list[str]:
        return [name for name, value in self._asdict().items() if value is not None]


def _plain(values: Any, result: Measured) -> Floats:
    """Return separations as the other formats have them: in the unit of the bins, or in degrees."""
    unit = u.deg if result.bins.theta is not None else result.bins.unit
    return np.asarray(
        values.to_value(unit) if isinstance(values, u.Quantity) else values, np.float64
    )


def _labels(result: Measured) -> Labels:
    return Labels(
        unit=None if result.bins.theta is not None else result.bins.unit,
        cosmology=result.cosmology,
        los=result.los,
        period=first_recorded(result.counts, "period"),
        cuts=first_recorded(result.counts, "_cuts"),
        cross=bool(next(iter(_terms(result).values())).cross),
        methods={name: x.method for name, x in result.counts.items()},
        convention=getattr(result._covariance_model, "convention", None),
    )


def _terms(result: Measured) -> dict[str, PairCounts]:
    """Return the terms of the estimator, in both orders, as the other packages list them."""
    names = sorted(Estimator(result.estimator).terms, key=lambda x: (*_ORDER, x).index(x))
    return {x: result.counts[x if x in result.counts else mirrors.other_order(x)] for x in names}


def _sizes(result: Measured, name: str, counts: PairCounts) -> tuple[int, ...] | None:
    return counts._sizes and counts._sizes[:: 1 if name in result.counts else -1]


def _count(result: Measured, name: str, counts: PairCounts) -> foreign.Count:
    shape, means = counts.bins.shape, None
    if SEPARATION in counts._channels:
        means = np.broadcast_to(_plain(separations.row_means(counts), result), shape[::-1]).T
    total = foreign.Histogram(counts.counts, np.full(shape, counts.norm, np.float64), means)
    if (regions := counts.regions) is None:
        return foreign.Count(total, _sizes(result, name, counts))
    within, across = (
        list(map(foreign.Histogram, x, np.broadcast_to(for_each_bin(norms, x), x.shape)))
        for x, norms in (regions[::2], regions[1::2])
    )
    return foreign.Count(total, _sizes(result, name, counts), within, across)


def _counts(result: Measured) -> foreign.Counts:
    if result.estimator not in FORMULAS:
        raise InputError(
            "lsstypes runs the text of an estimator as code, so only named ones are written; "
            "choose one with with_estimator"
        )
    if result.bins.pi is not None and not mirrors.is_signed(result.bins):
        warn(
            "lsstypes takes pi as signed, so its wp of these bins in |pi| will be half the true one"
        )
    return foreign.Counts(
        {name: _plain(x, result) for name, x in result.bins.edges.items()},
        _LSSTYPES_NAMES.get(result.estimator, FORMULAS[result.estimator]),
        {name: _count(result, name, x) for name, x in _terms(result).items()},
        LABELS.encode(_labels(result)),
    )


def _ells(projection: Projection) -> list[int]:
    return np.atleast_1d((0, 2, 4) if projection.ells is None else projection.ells).tolist()


def _poles(result: Measured, projection: Projection, *, covariance: bool) -> foreign.Poles:
    table = result.multipoles(ells := _ells(projection))
    if covariance and "covariance" not in table.meta:
        raise no_covariance()
    if not {"DD", "RR"} <= set(result.counts):
        raise InputError("the multipoles of lsstypes are weighted by DD and RR, which this lacks")
    kept = ~np.isnan(result.xi) | (first_recorded(result.counts, "_cuts") is None)
    sums = {"RR0": result.counts["RR"].normalized, "norm": result.counts["DD"].norm}
    labels = replace(_labels(result), samples=table.meta.get("samples"))
    if covariance:
        warn_of_export(len(ells) * len(table), labels.samples)
    return foreign.Poles(
        np.asarray(table["s"]),
        result.bins.values[0],
        {ell: np.asarray(table[f"xi_{ell}"]) for ell in ells},
        {name: np.sum(kept * np.float64(1) * x, axis=1) for name, x in sums.items()},
        table.meta.get("covariance") if covariance else None,
        LABELS.encode(labels),
    )


def _window(
    result: Measured, projection: Projection
) -> tuple[Floats, foreign.Poles, foreign.Poles]:
    """Return the matrix that takes a model's multipoles in thin shells to the measured ones."""
    poles, ells = _poles(result, projection, covariance=False), _ells(projection)
    with muting_warnings():  # the multipoles have just given theirs
        view = projections.multipoles(result.bins, ells)._replace(skips_empty=result._may_be_cut)
    orders, rows = sorted({0, 2, 4, *ells}), len(result.xi)
    parts = int(np.clip(_SHELLS // rows, 2, 10))
    edges, shares = window_matrix(result.bins, fields_of(result), orders, parts)
    matrix = np.einsum("oij,lipj,ik->oilkp", view.by_row(result.xi), shares, np.eye(rows))
    s, zeros = (edges[1:] + edges[:-1]) / 2, np.zeros(len(edges) - 1)
    others = {"RR0": zeros + 1, "norm": zeros + 1}
    theory = foreign.Poles(s, edges, dict.fromkeys(orders, zeros), others, None, {})
    return matrix.reshape(len(ells) * rows, -1), poles, theory


def _header(result: Measured) -> dict[str, object]:
    terms, widths = _terms(result), np.diff(result.bins.values[0])
    header: dict[str, object] = {
        "mode": "".join(result.bins.axes),
        "autocorr": not _labels(result).cross,
    }
    for name in (x for x in ("DD", "DR", "RD", "DS", "SD", "SS", "RR") if x in terms):
        for k, size in enumerate(_sizes(result, name, terms[name]) or (None, None), start=1):
            header[f"{name[0]}1{name[1]}2.size{k}"] = size
    header["los_type"] = _LINES_OF_SIGHT.get(result.los, result.los or "midpoint")
    return header | {"bin_type": "lin" if np.allclose(widths, widths[0]) else "custom"}


def _with_errors(table: Any, labels: Mapping[str, str]) -> dict[str, Floats]:
    """Return the outputs and then their errors, under pycorr's names."""
    return {
        kind + label: np.asarray(table[name + suffix])
        for kind, suffix in (("corr", ""), ("std", "_error"))
        for name, label in labels.items()
        if name + suffix in table.colnames
    }


def _bin_columns(result: Measured) -> dict[str, Floats]:
    table, columns = result.to_table(), {}
    for axis in result.bins.axes:
        columns[f"{axis}mid"] = _plain((table[f"{axis}_lo"] + table[f"{axis}_hi"]) / 2, result)
        columns[f"{axis}avg"] = _plain(table[axis], result)
    return columns | _with_errors(table, {"xi": f"({','.join(result.bins.axes)})"})


def _projected_columns(result: Measured, projection: Projection) -> dict[str, Floats]:
    axis = result.bins.axes[0]
    if projection.wedges is not None:
        table, limits = (
            result.wedges(projection.wedges),
            pairwise(Bins(s=[0, 1], mu=projection.wedges).mu),
        )
        labels = {f"wedge_{k}": f"(s,[{a:.2f},{b:.2f}])" for k, (a, b) in enumerate(limits)}
    elif projection.pi_max is not None or (axis == "rp" and projection.ells is None):
        table, labels = result.projected(projection.pi_max), {"wp": "(rp)"}
    else:
        table = result.multipoles(ells := _ells(projection))
        labels = {f"xi_{ell}": f"{ell}(s)" for ell in ells}
    places = {f"{axis}mid": result.bins.centers[axis], f"{axis}avg": table[axis]}
    return {name: _plain(x, result) for name, x in places.items()} | _with_errors(table, labels)


def checked_format(path: AnyPath, format: str | None, projection: Projection) -> str:
    given, suffix = projection.given, os.path.splitext(str(path))[1].lower()
    if format is None and suffix in BY_SUFFIX and not given:
        other = BY_SUFFIX[suffix]
        warn(f"{path} is written as FITS, despite its name; did you mean format={other!r}?")
    format = "fits" if format is None else one_of("format", format, FORMATS)
    if suffix == ".npy" and format.startswith("pycorr"):
        raise InputError(NO_PICKLES)
    of_multipoles = ["ells"] if format.startswith("lsstypes-") else []
    allowed = given[:1] if format == "pycorr" else of_multipoles
    if unused := [name for name in given if name not in allowed]:
        beside = f" beside {allowed[0]}" if format == "pycorr" else ""
        raise InputError(f"the format {format!r} takes no {unused[0]}{beside}")
    return format


def warn_of_lost_covariance(model: CovarianceModel | None) -> None:
    if model is not None and not (isinstance(model, Jackknife) and model.cross_weight is None):
        warn(
            f"the counts of lsstypes hold the usual jackknife only, and not the covariance from "
            f"{model.label}; write that with format='lsstypes-covariance'"
        )


def write(
    result: Measured, path: AnyPath, format: str, projection: Projection, *, overwrite: bool
) -> None:
    if (
        Estimator(result.estimator).statistic
        or groups_of(result.counts)
        or result.bins.transverse is not None
    ):
        raise InputError(
            f"a file of {format.split('-')[0]} would be taken for a plain xi, and cannot say that "
            "this has values, groups or transverse bins; write FITS, or the result's table"
        )
    if format == "lsstypes":
        lsstypes.write_counts(path, _counts(result), overwrite=overwrite)
    elif format == "lsstypes-window":
        lsstypes.write_window(path, *_window(result, projection), overwrite=overwrite)
    elif format.startswith("lsstypes"):
        poles = _poles(result, projection, covariance=format == "lsstypes-covariance")
        lsstypes.write_poles(path, poles, overwrite=overwrite)
    else:
        is_flat = len(result.bins.axes) == 1 and not projection.given
        by_bin = format == "pycorr-bins" or is_flat
        columns = _bin_columns(result) if by_bin else _projected_columns(result, projection)
        pycorr_text.write(path, _header(result), columns, overwrite=overwrite)


def write_table_of_multipoles(table: Any, path: AnyPath, *, overwrite: bool) -> None:
    """Write what `read_multipoles` gave as pycorr's text."""
    middles = (table["s_lo"] + table["s_hi"]) / 2 if "s_lo" in table.colnames else table["s"]
    labels = {x: f"{x[3:]}(s)" for x in table.colnames if x.startswith("xi_") and x[3:].isdecimal()}
    columns = {"smid": np.asarray(middles), "savg": np.asarray(table["s"])}
    pycorr_text.write(
        path, {"mode": "smu"}, columns | _with_errors(table, labels), overwrite=overwrite
    )


def losses(result: Measured, format: str) -> list[str]:
    """Return what a file of this format will not hold of the result. "table" is astropy's."""
    kind, unit, has_counts = result.covariance_kind, result.bins.unit, format == "lsstypes"
    is_text, spare = not format.startswith("lsstypes"), set(result.counts) - set(_terms(result))
    per_bin = separations.source(result) is not None and len(result.bins.axes) == 2
    is_unusual = unit not in (None, mpc_h()) and result.bins.theta is None
    found = {
        "the pair counts, so it cannot be rebinned or read as a result": not has_counts,
        f"the counts {', '.join(sorted(spare))}": has_counts and bool(spare),
        "the covariance; write that as lsstypes-covariance": (
            format in ("lsstypes-multipoles", "lsstypes-window") and kind is not None
        ),
        "our errors, in lsstypes: it will compute those of convention='pycorr'": (
            has_counts and kind == "jackknife" and _labels(result).convention is None
        ),
        "the covariance, but for its diagonal": is_text and kind is not None,
        "the numerical errors of RR and DR": result.error is not None and format != "table",
        "the squared weights, which Poisson errors need": (
            has_counts and not np.isnan(next(iter(_terms(result).values()))._summed_squares()).any()
        ),
        "the mean separation of each bin, but only that of each row": has_counts and per_bin,
        f"the unit {unit_label(unit)}, where DESI's codes assume Mpc/h": is_unusual
        and format != "table",
        "the cosmology": format.startswith("pycorr") and result.cosmology is not None,
    }
    return [] if format == "fits" else [what for what, is_lost in found.items() if is_lost]
