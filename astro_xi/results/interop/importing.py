"""Results from the files of lsstypes and pycorr."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import astropy.units as u
import numpy as np

from ..._util.arrays import Floats
from ...bins import Bins
from ...errors import InputError
from ...io.fits import damaged
from ...io.paths import AnyPath, naming_file
from ...io.saved import schema
from ...io.saved.schema import or_none
from ...physics.cosmologies import AnyCosmology
from ...physics.units import Unit, UnitError, is_length, parse_unit, unit_label, with_unit
from .. import mirrors
from ..channels import SEPARATION, SQUARES, Channel
from ..counts import CUTS_SCHEMA, PairCounts
from ..covariance.errors import Errors
from ..covariance.models import CONVENTION, PYCORR, Jackknife
from ..cuts import Cuts
from ..estimators import FORMULAS, Estimator
from ..region_counts import RegionCounts
from ..tables.columns import ViewTable
from . import foreign, lsstypes, pycorr_npy, pycorr_text

# By the name in a file: without shifted randoms, and with.
ESTIMATORS = {
    "landyszalay": ("landy-szalay", "reconstructed"),
    "natural": ("natural", "reconstructed-natural"),
    "davispeebles": ("davis-peebles", "(DD - DS) / DR"),
    "weight": ("where(DD == 0, 1, RR / DD)",) * 2,
}
_NOTES_VERSION = 3
_SIGNS_OF_DAMAGE = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RuntimeError,
    StopIteration,
    TypeError,
)

Value = TypeVar("Value")


@dataclass(frozen=True)
class Labels:
    """What the other formats have no field for. We put it in the notes of an lsstypes file."""

    format: int = _NOTES_VERSION
    unit: Unit | None = None
    cosmology: AnyCosmology | None = None
    los: str | None = None
    period: Floats | u.Quantity | None = None
    cuts: Cuts | None = None
    cross: bool = False
    methods: Mapping[str, str | None] | None = None  # by the terms that the result had
    samples: int | None = None  # behind a covariance
    convention: str | None = PYCORR  # of the jackknife


LABELS = schema.record(
    Labels,
    format=schema.NUMBER,
    unit=schema.UNIT,
    cosmology=schema.COSMOLOGY,
    los=or_none(schema.TEXT),
    period=or_none(schema.LENGTHS),
    cuts=CUTS_SCHEMA,
    cross=schema.BOOLEAN,
    methods=or_none(schema.by_name(or_none(schema.TEXT))),
    samples=or_none(schema.NUMBER),
    convention=CONVENTION,
)


def _parse(parser: Callable[[Path], Value], file: Path) -> Value:
    """Run a parser, which walks a tree that only the file describes, and so may meet anything."""
    try:
        return parser(file)
    except _SIGNS_OF_DAMAGE as error:
        raise damaged(error) from error


def format_of(path: AnyPath) -> str | None:
    """Return the name of another package's format, or None for ours."""
    with naming_file(path) as file:
        return foreign.detect_format(file)


def holds_multipoles(path: AnyPath) -> bool:
    with naming_file(path) as file:
        kind = foreign.detect_format(file)
        return _parse(lsstypes.holds_poles, file) if kind == "lsstypes" else kind == "pycorr text"


def _stored_labels(notes: dict[str, Any]) -> Labels:
    if schema.NUMBER.decode(notes["format"]) > _NOTES_VERSION:
        raise InputError(f"its notes have format version {notes['format']}; upgrade astro_xi")
    if notes["format"] < 3:
        notes["convention"] = PYCORR
    if isinstance(notes["cuts"], dict):
        notes["cuts"]["groups"] = None  # such results are never written in other formats
    return LABELS.decode(notes)


def _length_unit(given: str | Unit | None, stored: Unit | None) -> Unit | None:
    if given is None:
        return stored
    if not is_length(unit := parse_unit(given)):
        raise UnitError(f"unit= is that of the file's lengths, such as Mpc/h, and not {unit}")
    if stored is not None and stored != unit:
        raise UnitError(f"it says that its lengths are in {unit_label(stored)}; leave unit= out")
    return unit


def _labels(found: foreign.Counts, kind: str, unit: str | Unit | None) -> Labels:
    notes, is_angular = found.notes, "theta" in found.edges
    if kind == "pycorr":
        lengths = None if is_angular else _length_unit(unit, None)
        return Labels(
            unit=lengths,
            los=notes["los"],
            period=None if notes["period"] is None else with_unit(notes["period"], lengths),
            cross=notes["cross"],
        )
    sizes = next(iter(found.terms.values())).sizes or (0, 0)
    guessed = Labels(cuts=Cuts(known=False), cross=sizes[0] != sizes[1])
    labels = _stored_labels(notes) if notes else guessed
    return labels if is_angular else replace(labels, unit=_length_unit(unit, labels.unit))


def _by_region(within: list[foreign.Histogram], across: list[foreign.Histogram]) -> RegionCounts:
    counts, norms = ([np.array([x[k] for x in part]) for part in (within, across)] for k in (0, 1))
    flat = [x.reshape(len(x), -1) for x in norms]
    is_even = all((x == x[:, :1]).all() for x in flat)
    return RegionCounts(*counts, *([x[:, 0].copy() for x in flat] if is_even else norms))


def _pair_counts(name: str, count: foreign.Count, bins: Bins, labels: Labels) -> PairCounts:
    counts, norm, means = count.total
    if not (np.isfinite(counts).all() and np.isfinite(norm).all()):
        raise InputError(f"its {name} holds NaN or infinity")
    channels = {SQUARES: Channel(np.full(bins.shape, np.nan))} if name == "DD" else {}
    if means is not None:
        channels[SEPARATION] = Channel(np.nan_to_num(means) * counts)
    theta, rp = count.cuts or (0, 0)
    return PairCounts(
        bins,
        counts,
        norm,
        cosmology=labels.cosmology,
        los=labels.los if len(bins.axes) == 2 else None,
        method=(labels.methods or {}).get(name),
        regions=_by_region(count.within, count.across) if count.within and count.across else None,
        cross=labels.cross or len(set(name)) > 1,
        period=labels.period,
        _channels=channels,
        _cuts=Cuts(theta, with_unit(rp, labels.unit)) if theta or rp else labels.cuts,
        _sizes=count.sizes,
    )


def _estimator(text: str, terms: Mapping[str, PairCounts]) -> str:
    if text in ESTIMATORS:
        return ESTIMATORS[text][any("S" in name for name in terms)]
    try:
        estimator = Estimator(next((k for k, x in FORMULAS.items() if x == text), text))
        estimator.sources(terms, symmetric=False, signed=False)
    except InputError:
        raise InputError(
            f"its estimator {text[:80]!r} is neither a known name nor arithmetic on its counts"
        ) from None
    return estimator.text


def read_counts(
    file: Path, unit: str | Unit | None
) -> tuple[dict[str, PairCounts], str, Jackknife | None]:
    """Return the terms, the estimator and any jackknife."""
    if (kind := str(foreign.detect_format(file))) == "pycorr text":
        raise InputError(
            "it is a text table, which holds no edges and no pair counts; load pycorr's "
            "multipoles with read_multipoles"
        )
    found = _parse(pycorr_npy.read if kind == "pycorr" else lsstypes.read_counts, file)
    labels = _labels(found, kind, unit)
    units = {"mu": None, "theta": u.deg}
    # pycorr's users put the outer edges of mu just beyond 1, so that no pair is left out.
    edges = {k: x.clip(-1, 1) if k == "mu" else x for k, x in found.edges.items()}
    bins = Bins(**{k: with_unit(x, units.get(k, labels.unit)) for k, x in edges.items()})
    terms = {name: _pair_counts(name, x, bins, labels) for name, x in found.terms.items()}
    estimator = _estimator(found.estimator, terms)
    if labels.methods and not mirrors.is_signed(bins):  # lsstypes wants RD even if it is DR
        terms = {name: terms[name] for name in labels.methods if name in terms}
    elif not labels.cross and mirrors.has_mirror_images(bins, labels.los):
        terms = mirrors.with_mirror_images(terms, ["DR", "DS"], mirrors.mirror_image)
    by_region = all(x.regions for x in terms.values())
    return terms, estimator, Jackknife(convention=labels.convention) if by_region else None


def read_multipoles(path: AnyPath, *, unit: str | Unit | None = None) -> ViewTable:
    """Read a file of multipoles: one of lsstypes, with or without a covariance, or pycorr's text.

    Such a file holds no pair counts, and so gives a table like that of `Correlation.multipoles`.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    unit : astropy unit or str, optional
        That of s, which other packages do not record.

    Returns
    -------
    astropy.table.QTable
        The columns s, xi_0, xi_2, ..., and any errors. A covariance is in ``meta["covariance"]``.

    Examples
    --------
    >>> box = ax.PeriodicBox(200)
    >>> data = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1)
    >>> result = ax.correlate(data, bins=ax.Bins(s=[1, 3, 9], mu=50), window=box)
    >>> result.write("poles.txt", format="pycorr", ells=(0, 2))
    >>> poles = ax.read_multipoles("poles.txt", unit=ax.Mpc_h)
    >>> np.allclose(poles["xi_0"], result.multipoles()["xi_0"])
    True
    """
    with naming_file(path) as file:
        if (kind := foreign.detect_format(file)) not in ("lsstypes", "pycorr text"):
            raise InputError("it is no file of multipoles; load pair counts with Correlation.read")
        poles = _parse(lsstypes.read_poles if kind == "lsstypes" else pycorr_text.read_poles, file)
        labels = _stored_labels(poles.notes) if poles.notes else Labels()
        lengths = _length_unit(unit, labels.unit)
        outputs = {f"xi_{ell}": values for ell, values in poles.values.items()}
        table = ViewTable({"s": with_unit(poles.s, lengths), **outputs})
        if poles.covariance is not None:
            errors = np.sqrt(np.abs(np.diag(poles.covariance))).reshape(len(outputs), -1)
            table.update({f"{name}_error": x for name, x in zip(outputs, errors, strict=True)})
        if poles.edges is not None:
            table["s_lo"], table["s_hi"] = (
                with_unit(x, lengths) for x in (poles.edges[:-1], poles.edges[1:])
            )
        table.update(poles.others)
        if poles.covariance is not None:
            table._set_errors(Errors(poles.covariance, labels.samples), list(outputs))
        return table
