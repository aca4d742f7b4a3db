"""From the records of older files to those of today. Each step raises the format by one."""

import numpy as np

from .schema import Record

OLD_MARK = "format 2: "  # it hashed regions in another way, so its marks compare only with its own


def _from_format_1(kind: str, record: Record) -> None:
    if kind == "Correlation":
        record["covariance_model"] = record.pop("errors")
        if record.pop("periodic"):  # it said that the box was periodic, but not how large
            for _, counts in record["counts"]:
                counts["period"] = np.full(1, np.nan)
    if kind == "Histograms":
        record["blocks"] = [list(x) for x in record["blocks"].items()]
        for catalog in record["catalogs"]:
            catalog.update(xyz=None, regions=None, unit=None, from_sky=False)


def _fill(record: Record, *keys: str) -> None:
    record.update({key: None for key in keys if key not in record})


def _counts_from_format_2(counts: Record) -> None:
    _fill(counts, "period", "cuts", "parts", "sizes", "drawn", "centroids", "unit")
    if counts["cuts"] is not None:
        _fill(counts["cuts"], "groups")
    counts["channels"] = []
    if isinstance(counts["drawn"], str):
        counts["drawn"] = OLD_MARK + counts["drawn"]
    names = {"separations": "separation", "squares": "squares", "twins": "shared_squares"}
    for key, name in names.items():
        if (total := counts.pop(key, None)) is not None:
            total = total["value"] if isinstance(total, Record) else total  # in the bins' unit
            counts["channels"].append([name, Record(total=total, by_region=None)])


def _from_format_2(kind: str, record: Record) -> None:
    """It left out some keys while they were null, and had a key for each channel."""
    if kind == "PairCounts":
        _counts_from_format_2(record)
    if kind == "Correlation":
        for _, counts in record["counts"]:
            _counts_from_format_2(counts)
        _fill(record, "regions", "window", "redshift")
        if (model := record["covariance_model"]) is not None:
            model.update(convention="pycorr", sizes=None)  # each kind reads only its own keys
    if kind == "Histograms":
        ratios = {"squares": record.get("squares"), "shared_squares": record.get("twins")}
        record["variances"] = [[name, x] for name, x in ratios.items() if x is not None]
        record["u"].update(grids=[], excess=1.0)  # its cells were too coarse, so DD is counted
        for catalog in record["catalogs"]:
            _fill(catalog, "bits", "files", "moved_along", "value", "velocity", "group")
            _fill(catalog, "weight_unit", "value_unit", "velocity_unit", "pixel_size")
        for block in (block for _, blocks in record["blocks"] for block in blocks):
            _fill(block, "uncertainty")


_STEPS = (_from_format_1, _from_format_2)
FORMAT_VERSION = 1 + len(_STEPS)


def migrate(kind: str, record: Record, version: int) -> None:
    for step in _STEPS[version - 1 :]:
        step(kind, record)
