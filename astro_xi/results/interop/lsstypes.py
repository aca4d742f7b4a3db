"""The HDF5 files of lsstypes: trees of groups, in which every field is a dataset."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import optional
from ...errors import InputError
from ...io.paths import AnyPath, write_atomically
from ...io.saved.schema import Record
from .foreign import AXES, Count, Counts, Histogram, Poles, add_histograms, in_common_regions

_NOTES = "astro_xi"  # an attribute, which lsstypes carries along and never reads
_OF_ALL_REGIONS = "total_"
_MOST_ITEMS = 1 << 21
_LARGEST_MATRIX = 20_000
_COUNTS = ("count2_correlation", "count2_jackknife_correlation")
_POLE, _POLES, _COVARIANCE = (
    "count2_correlation_pole",
    "count2_correlation_poles",
    "covariance_matrix",
)
_LIKELIHOOD, _JACKKNIFE = "gaussian_likelihood", "count2_jackknife"
_OF_POLES = (_POLE, _POLES, _COVARIANCE, _LIKELIHOOD)
_EARLY_NAMES = {x.replace("_", ""): x for x in (*_COUNTS, *_OF_POLES, _JACKKNIFE)}


def _h5py() -> Any:
    return optional("h5py", "hdf5")


def _put(group: Any, **fields: Any) -> None:
    for key, value in fields.items():
        is_text = isinstance(value, str | list)
        group.create_dataset(key, data=value, dtype=_h5py().string_dtype() if is_text else None)


def _put_tree(group: Any, name: str, kind: str, labels: list[str]) -> None:
    _put(group, name=name, labels_names=kind, labels_values=labels)


def _put_axes(group: Any, name: str, edges: Mapping[str, Floats], first: Floats | None) -> None:
    _put(group, name=name, coords_names=list(edges))
    for k, (axis, x) in enumerate(edges.items()):
        places = (x[1:] + x[:-1]) / 2 if k or first is None else first
        _put(group, **{axis: places, f"{axis}_edges": np.column_stack([x[:-1], x[1:]])})


def _put_histogram(group: Any, found: Histogram, edges: Mapping[str, Floats], means: Any) -> None:
    _put_axes(group, "count2", edges, means)
    normalized = found.counts / np.where(found.norm != 0, found.norm, np.inf)
    _put(group, values_names=["normalized_counts", "norm"], normalized_counts=normalized)
    packing = {"compression": "gzip", "compression_opts": 1} if found.norm.size > 1000 else {}
    group.create_dataset("norm", data=found.norm, **packing)


def _put_count(group: Any, count: Count, edges: Mapping[str, Floats]) -> None:
    means = count.total.means
    means = None if means is None else means.reshape(len(means), -1)[:, 0]
    if count.sizes:  # with these names, a jackknife would have to give each region's size too
        prefix = "" if count.within is None else _OF_ALL_REGIONS
        group.attrs.update({f"{prefix}size{k}": x for k, x in enumerate(count.sizes, start=1)})
    if count.within is None or count.across is None:
        _put_histogram(group, count.total, edges, means)
        return
    labels = [f"{kind}-{k}" for kind in ("ii", "ij", "ji") for k in range(len(count.within))]
    _put_tree(group, _JACKKNIFE, "cross-realization", labels)
    for k, (within, across) in enumerate(zip(count.within, count.across, strict=True)):
        # Totals and resamples need only the sum of ij and ji, which is all that was counted.
        half = Histogram(across.counts / 2, across.norm / 2)
        for kind, found in (("ii", within), ("ij", half)):
            _put_histogram(group.create_group(f"{kind}-{k}"), found, edges, means)
        group[f"ji-{k}"] = group[f"ij-{k}"]


def _put_poles(group: Any, poles: Poles) -> None:
    assert poles.edges is not None
    _put_tree(group, _POLES, "ells", list(map(str, poles.values)))
    for ell, value in poles.values.items():
        pole = group.create_group(str(ell))
        _put_axes(pole, _POLE, {"s": poles.edges}, poles.s)
        _put(pole, values_names=["value", *poles.others], value=value, **poles.others)
        _put(pole.create_group("meta"), ell=ell)


def _write(path: AnyPath, fill: Callable[[Any], None], notes: Any, *, overwrite: bool) -> None:
    def write(stream: Any) -> None:
        with _h5py().File(stream.name, "w", track_order=True) as file:
            file.attrs[_NOTES] = json.dumps(notes, default=lambda x: x.tolist())
            fill(file)

    write_atomically(path, write, overwrite=overwrite)


def write_counts(path: AnyPath, result: Counts, *, overwrite: bool) -> None:
    def fill(file: Any) -> None:
        by_region = all(x.within for x in result.terms.values())
        _put_tree(file, _COUNTS[by_region], "count_names", list(result.terms))
        _put(file.create_group("meta"), estimator=result.estimator)
        for name, count in result.terms.items():
            whole = count if by_region else Count(count.total, count.sizes)
            _put_count(file.create_group(name), whole, result.edges)

    _write(path, fill, result.notes, overwrite=overwrite)


def write_poles(path: AnyPath, poles: Poles, *, overwrite: bool) -> None:
    def fill(file: Any) -> None:
        if poles.covariance is not None:
            _put(file, name=_COVARIANCE, value=poles.covariance)
        _put_poles(file if poles.covariance is None else file.create_group("observable"), poles)

    _write(path, fill, poles.notes, overwrite=overwrite)


def write_window(
    path: AnyPath, matrix: Floats, observable: Poles, theory: Poles, *, overwrite: bool
) -> None:
    def fill(file: Any) -> None:
        _put(file, name="window_matrix", value=matrix)
        _put_poles(file.create_group("observable"), observable)
        _put_poles(file.create_group("theory"), theory)

    _write(path, fill, observable.notes, overwrite=overwrite)


def _child(group: Any, name: str) -> Any:
    """Links and datasets that lead to other files are not followed."""
    link = None if "/" in name else group.get(name, getlink=True)
    if not isinstance(link, _h5py().HardLink):
        raise InputError(f"it is damaged: the group {group.name} has no {name!r} of its own")
    item = group[name]
    if getattr(item, "is_virtual", False) or getattr(item, "external", None):
        raise InputError(f"it keeps {item.name} in another file, which lsstypes never does")
    return item


def _field(group: Any, name: str, shape: tuple[int, ...] | None = None) -> Any:
    dataset = _child(group, name)
    if dataset.size > _MOST_ITEMS if shape is None else dataset.shape != shape:
        raise InputError(f"it is damaged: {dataset.name} has the shape {dataset.shape}")
    if dataset.dtype.kind in "OS":
        return np.asarray(dataset.asstr()[()]).tolist()
    return np.asarray(dataset[()], np.float64)


def _name(group: Any) -> str:
    name = str(_field(group, "name"))
    return _EARLY_NAMES.get(name, name)


def _edges(leaf: Any) -> dict[str, Floats]:
    axes = tuple(_field(leaf, "coords_names"))
    if axes not in AXES.values():
        raise InputError(f"its bins are in {axes}, and not in one of {list(AXES.values())}")
    found = {}
    for axis in axes:
        low, high = _field(leaf, f"{axis}_edges").T
        if not np.allclose(low[1:], high[:-1], rtol=1e-9, atol=1e-12):
            raise InputError(f"its bins of {axis} have gaps between them, or overlap")
        found[axis] = np.append(low, high[-1])
    return found


def _histogram(leaf: Any, edges: Mapping[str, Floats]) -> Histogram:
    own, shape = _edges(leaf), tuple(len(x) - 1 for x in edges.values())
    if list(own) != list(edges) or not all(np.allclose(own[k], x) for k, x in edges.items()):
        raise InputError("its counts are in different bins")
    if np.prod(shape) > _MOST_ITEMS:
        raise InputError(f"it has {np.prod(shape)} bins, which is too many")
    norm, (axis, first) = _field(leaf, "norm", shape), next(iter(edges.items()))
    counts = np.where(norm != 0, _field(leaf, "normalized_counts", shape), 0) * norm
    means = _field(leaf, axis, shape[:1])
    if np.all(
        np.isclose(means, (first[1:] + first[:-1]) / 2, rtol=1e-12, atol=0) | np.isnan(means)
    ):
        return Histogram(counts, norm)
    return Histogram(counts, norm, np.broadcast_to(means, shape[::-1]).T)


def _sizes(groups: list[Any], prefix: str = "") -> tuple[int, ...] | None:
    names = f"{prefix}size1", f"{prefix}size2"
    if not all(name in x.attrs for x in groups for name in names):
        return None
    return tuple(sum(int(x.attrs[name]) for x in groups) for name in names)


def _regions(group: Any) -> list[str] | None:
    if (name := _name(group)) == "count2":
        return None
    if name != _JACKKNIFE:
        raise InputError(f"{group.name} is a {name[:60]!r}, and no count of pairs in bins")
    labels = [x.removeprefix("ii-") for x in _field(group, "labels_values") if x.startswith("ii-")]
    return sorted(labels, key=lambda label: (len(label), label))


def _count(group: Any, edges: Mapping[str, Floats]) -> Count:
    if (regions := _regions(group)) is None:
        return Count(_histogram(group, edges), _sizes([group]))
    ii, ij, ji = (
        [_histogram(_child(group, f"{kind}-{k}"), edges) for k in regions]
        for kind in ("ii", "ij", "ji")
    )
    sizes = _sizes([group], _OF_ALL_REGIONS) or _sizes([group[f"ii-{k}"] for k in regions])
    return Count(
        add_histograms(ii + ij),
        sizes,
        ii,
        [add_histograms(list(x)) for x in zip(ij, ji, strict=True)],
    )


def _kind(file: Any, wanted: tuple[str, ...]) -> str:
    if getattr(file.get("name"), "shape", None) != ():
        raise InputError("it is an HDF5 file, but not one of lsstypes")
    if (kind := _name(file)) in wanted:
        return kind
    if kind in _COUNTS:
        raise InputError("it holds pair counts; load it with Correlation.read, and project that")
    if kind in _OF_POLES:
        raise InputError("it holds multipoles and no pair counts; load it with read_multipoles")
    raise InputError(
        f"it holds a {kind[:60]!r} of lsstypes, and we read only pair counts and their multipoles"
    )


def _notes(file: Any) -> dict[str, Any]:
    return Record(json.loads(file.attrs.get(_NOTES, "{}"), object_hook=Record))


def holds_poles(file: Path) -> bool:
    with _h5py().File(file, "r") as root:
        return _kind(root, (*_COUNTS, *_OF_POLES)) not in _COUNTS


def read_counts(file: Path) -> Counts:
    with _h5py().File(file, "r") as root:
        _kind(root, _COUNTS)
        groups = {name: _child(root, name) for name in _field(root, "labels_values")}
        regions = {name: found for name, x in groups.items() if (found := _regions(x))}
        name, first = next(iter(groups.items()))
        edges = _edges(_child(first, f"ii-{regions[name][0]}") if name in regions else first)
        terms = in_common_regions({name: _count(x, edges) for name, x in groups.items()}, regions)
        return Counts(edges, str(_field(_child(root, "meta"), "estimator")), terms, _notes(root))


def _poles_by_order(tree: Any) -> dict[int, Any]:
    if _name(tree) == "tree_base" and len(labels := _field(tree, "labels_values")) == 1:
        tree = _child(tree, labels[0])  # a list of observables that has only one
    if _kind(tree, (_POLE, _POLES)) == _POLE:
        return {int(_field(_child(tree, "meta"), "ell")): tree}
    return {int(label): _child(tree, label) for label in _field(tree, "labels_values")}


def read_poles(file: Path) -> Poles:
    with _h5py().File(file, "r") as root:
        has_matrix = (kind := _kind(root, _OF_POLES)) in (_COVARIANCE, _LIKELIHOOD)
        poles = _poles_by_order(_child(root, "observable") if has_matrix else root)
        first, *_ = poles.values()
        s, edges = _field(first, "s"), _edges(first)["s"] if "s_edges" in first else None
        key = "s" if edges is None else "s_edges"
        if not all(np.array_equal(_field(x, key), _field(first, key)) for x in poles.values()):
            raise InputError("its multipoles are in different bins, so they make no one table")
        values = {ell: _field(x, "value", s.shape) for ell, x in poles.items()}
        stored = {name: _field(first, name) for name in ("RR0", "norm") if name in first}
        others = {name: x for name, x in stored.items() if x.shape == s.shape}  # once one number
        size = min(len(poles) * len(s), _LARGEST_MATRIX)
        matrix = _child(root, "covariance") if kind == _LIKELIHOOD else root
        covariance = _field(matrix, "value", (size, size)) if has_matrix else None
        return Poles(s, edges, values, others, covariance, _notes(root))
