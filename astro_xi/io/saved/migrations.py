"""From the records of older files to those of today. Each step raises the format by one."""

from typing import Any

import numpy as np

Record = dict[str, Any]


def _from_format_1(kind: str, record: Record) -> None:
    if kind == "Correlation":
        record["covariance_model"] = record.pop("errors")
        if record.pop("periodic"):  # it said that the box was periodic, but not how large
            for _, counts in record["counts"]:
                counts["period"] = np.full(1, np.nan)
    if kind == "Histograms":
        record["blocks"] = list(record["blocks"].items())


_STEPS = (_from_format_1,)
FORMAT_VERSION = 1 + len(_STEPS)


def migrated(kind: str, record: Record, version: int) -> Record:
    for step in _STEPS[version - 1 :]:
        step(kind, record)
    return record
